"""What to ask next, and what an answer adds to what is known.

First come the ends. With two objectives, evenly spaced rays then cover a long front. After that the deepest box is
opened until there are enough points or no box is left, and last each point is shown to be non-dominated.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.gaps import PROVEN
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.boxes import questions
from pyomo_mal.search.boxes.known.exclusions import Exclusions
from pyomo_mal.search.boxes.known.frame import FAR, Frame
from pyomo_mal.search.boxes.known.open_boxes import OpenBoxes, front_gap
from pyomo_mal.search.boxes.known.pool import APART, Pool
from pyomo_mal.search.boxes.known.whole import representatives
from pyomo_mal.search.boxes.lattice import Lattice, evenly_spaced, places_of
from pyomo_mal.search.boxes.tolerances import BOUND_ERROR, FIRST, LEAST_AUGMENTATION, TIE_BREAK, Tolerances
from pyomo_mal.subsolvers.protocol import Answer, Method

_DEEP_ENOUGH = {True: 0.35, False: 0.6}  # of the deepest box's bound, with two objectives or more: the point is taken
_ASTRAY = 0.5  # an end with this depth was solved in the wrong units, and its ties are not worth breaking
_EARLY = 0.25  # of the points: with more answers than this, the boxes between them need fewer solves than rays
_FREE_TRIES = 4  # hasty subproblems are asked only while about half of them save their ray
_SOLVES_PER_POINT = 3  # beyond this many, points are taken however shallow they are


@dataclass(frozen=True)
class Request:
    asked: Scalarisation
    key: tuple  # its kind first


class Planner:
    def __init__(self, pool: Pool, options: Options, first_span: np.ndarray, method: Method) -> None:
        self.pool, self.exclusions = pool, Exclusions.none(len(first_span))
        self.lattice, self._has_lattice = Lattice(0, np.empty((0, 2))), False
        self.has_segment = False  # some plan has been seen to give more than one point
        self.is_hard, self._method = False, method
        self.knows_all = False  # the pool is the whole front
        self.asked: set[tuple] = set()
        self.pending: set[tuple] = set()
        self._options, self._first_span, self._q = options, first_span, len(first_span)
        self._wanted = options.points
        self._is_counted = not options.all_points and options.gap is None
        self.tolerance = Tolerances.for_subproblems(options)
        self._boxes: OpenBoxes | None = None
        self._was_whole, self._has_sums, self._saved_rays = False, False, 0
        self._solves: Counter[object] = Counter()  # by kind

    @property
    def _tolerances(self) -> Tolerances:
        return Tolerances(self.tolerance, self._method.is_exact and not self.is_hard, self._method.has_milps)

    def _request(self, asked: Scalarisation, *key: object) -> Request:
        self.asked.add(key)
        self._solves[key[0]] += 1
        self.pending.add(key)
        return Request(asked, key)

    def absorb(self, request: Request, answer: Answer) -> None:
        asked, pool = request.asked, self.pool.added(answer.points)
        self.pending.discard(request.key)
        self._solves["slide"] += request.key[0] == "box" and pool.has_slid_from(self.pool)
        if request.key[0] == "hasty":
            self.lattice.waiting.append(request.key[1])
        elif len(pool):
            scores = asked.scores(pool.values, pool.noise + asked.slack(True))
            if scores.min() < np.inf:
                pool = pool.marked(answered=[best := int(scores.argmin())])
                if request.key[0] == "ray":
                    pool = self.lattice.after_ray(pool, request.key[1], best)
                if request.key[0] == "sum":
                    self.lattice.after_sum(pool, request.key[1], best, asked, answer.finished)
        self.pool, self.has_segment = pool, self.has_segment or pool.has_segment
        self.knows_all |= answer.exhaustive
        self._exclude(asked, answer)

    def _exclude(self, asked: Scalarisation, answer: Answer) -> None:
        """A bound that a feasible point contradicts is dropped, so that a solver's error is not passed on as proof."""
        new, pool = Exclusions.of(asked, answer.bound - BOUND_ERROR * self._method.has_milps), self.pool
        is_checked = self._method.proves and len(pool) > 0
        if is_checked and (wrong := self.exclusions.refuted_by(answer.points.inner, pool.frame)).any():
            self.exclusions, self._boxes = self.exclusions[~wrong], None
        if answer.bound > -np.inf and not (is_checked and new.refuted_by(pool.values, pool.frame)[0]):
            self.exclusions = Exclusions.join([self.exclusions, new])

    def begin_again(self) -> None:
        """So that what a time limit has cut short is asked once more."""
        self.asked.clear()
        self._solves.clear()
        self.lattice.waiting, self.lattice.deferred = self.lattice.deferred, []

    def forget(self, rows: np.ndarray) -> None:
        self.pool, self._boxes = self.pool.only(~np.isin(np.arange(len(self.pool)), rows)), None

    def first_end(self) -> Request | None:
        for j in range(self._q):
            if ("first", j) not in self.asked and not self._is_bounded(j):
                tolerance = self._tolerances.of_lone_objective(self._options.gap if self._q == 1 else None)[0]
                return self._request(questions.end(j, self._first_span, tolerance, relative=True), "first", j)
        return None

    def _is_bounded(self, objective: int) -> bool:
        return len(self.pool) > 0 and self.end_depths()[objective] < np.inf

    def end_depths(self) -> np.ndarray:
        """For each objective, by how much its best value could still fall."""
        corners = np.where(np.eye(self._q, dtype=bool), self.pool.values.min(axis=0), FAR)
        return self.exclusions.depths(corners, self.pool.frame)

    def _ends(self) -> list[int]:
        scaled = self.pool.scaled
        return list(dict.fromkeys(int(np.lexsort([scaled.sum(axis=1), column])[0]) for column in scaled.T))

    def sharper_end(self) -> Request | None:
        """Ties at the ends are broken, which gives the ranges, and then each end is proven in units of its range."""
        tolerance, enough = self.tolerance, self._tolerances.point
        if self._q == 1:
            tolerance, enough = self._tolerances.of_lone_objective(self._options.gap)
        return (
            self._end(tolerance, max(enough, _ASTRAY))
            or self._unsettled(np.array(self._ends()), self.pool.frame, ties_only=True)
            or self._end(tolerance, enough)
            or self._stretched_end()
        )

    def _stretched_end(self) -> Request | None:
        """Where a penalty sets an objective's range, its end is solved once more in units of its own value."""
        frame, best = self.pool.frame, self.pool.values.min(axis=0)
        for j in np.flatnonzero(frame.has_penalty_range).tolist() if not self.pending and not self.knows_all else ():
            if (key := ("end", j, "own", np.log2(abs(best[j])).round())) not in self.asked:
                span = np.where(np.arange(self._q) == j, np.abs(best), frame.inner_span)
                return self._request(questions.end(j, span, FIRST, relative=False), *key)
        return None

    def _end(self, tolerance: float, enough: float) -> Request | None:
        """For an objective whose best value may yet fall by more than `enough`; once for each size of its range."""
        frame, best = self.pool.frame, self.pool.values.min(axis=0)
        for j in np.flatnonzero(self.end_depths() > enough).tolist() if not self.pending else ():
            if (key := ("end", j, np.log2(frame.span[j]).round())) not in self.asked:
                return self._request(questions.end(j, frame.span_at(best, tolerance), tolerance, relative=False), *key)
        return None

    def _unsettled(self, rows: np.ndarray, frame: Frame, ties_only: bool = False) -> Request | None:
        """For the first of these points that another may beat by more than the tolerance, or tie and clearly beat."""
        if (
            self.knows_all
            or self._q == 1
            or self._solves["settle"] > _SOLVES_PER_POINT * (self.pool.taken.sum() + 2 * self._q)
        ):
            return None  # a search without bounds may find a better point every time
        values = self.pool.values[rows]
        is_open = ~ties_only & (self.exclusions.depths(values, frame) > self._tolerances.point)
        lowered = np.minimum(frame.lowered(values, self._tolerances.tie), values - frame.step)
        may_tie = np.zeros(len(rows), bool)
        for j in range(self._q):
            place = np.where(np.arange(self._q) == j, lowered, values)
            may_tie |= ~self.exclusions.covers(place, frame)
        for k in np.flatnonzero(is_open | may_tie):
            if (key := ("settle", bool(is_open[k]), values[k].tobytes())) not in self.asked:
                tolerance = self.tolerance if is_open[k] else TIE_BREAK / self._q
                return self._request(questions.better_than(frame, values[k], tolerance), *key)
        return None

    def unsettled_point(self) -> Request | None:
        rows = np.flatnonzero(self.pool.taken)
        return self._unsettled(rows, self.pool.frame_of(rows))

    @property
    def is_whole(self) -> bool:
        """Whether every known point belongs to the front, as far as can be seen."""
        fits = self._options.gap is None and len(self.pool) <= self._wanted
        return self._options.all_points or (fits and not self.has_segment)

    def cover(self) -> Request | None:
        if self.knows_all:
            rows = representatives(self.pool, self._wanted, self._options.gap)
            self.pool = replace(self.pool, taken=np.isin(np.arange(len(self.pool)), rows))
            return None
        self._take_what_is_due()
        if self._wanted == 1 or self._q == 1:
            return None
        if request := self._ray():
            self._has_sums |= request.key[0] == "sum"
            return request
        if self.lattice.deferred or any(key[0] in ("ray", "sum", "hasty") for key in self.pending):
            return None
        if self._has_sums:
            self._has_sums = False
            self._space_evenly()
        return self._box()

    def _take_what_is_due(self) -> None:
        pool = self.pool
        if self._was_whole and not self.is_whole:  # the front has outgrown `points`, so now they must be chosen
            pool, self._boxes = replace(pool, taken=np.zeros(len(pool), bool)), None
        self._was_whole = self.is_whole
        best = pool.scaled[pool.taken].min(axis=0, initial=np.inf)
        ends = [
            k for k in self._ends() if (pool.scaled[k] < best - self.tolerance * ~pool.frame.has_penalty_range).any()
        ]
        if (self.is_whole and not pool.taken.all()) or ends:
            pool = pool.marked(taken=np.arange(len(pool)) if self.is_whole else ends)
        self.pool = pool

    @property
    def due(self) -> int:
        """About how many subproblems are still to be solved in this round."""
        return self._wanted - int(self.pool.taken.sum()) - len(self.lattice.deferred)

    def _has_room(self) -> bool:
        return self.is_whole or self.pool.taken.sum() + len(self.pending) < self._wanted

    def _ray(self) -> Request | None:
        if not self._has_lattice:
            if self._q != 2 or not self._is_counted or self.is_whole or len(self.pool) < 2:
                return None
            is_early = self.pool.answered.sum() <= 2 * self._q + _EARLY * self._wanted or len(self.lattice.passed)
            self._has_lattice, self.lattice = True, Lattice(self._wanted if is_early else 0, self.lattice.passed)
        lattice, known = self.lattice, self.exclusions
        while lattice.waiting and self._has_room():
            if lattice.is_passed(place := lattice.waiting.pop(0)):
                continue
            if self.is_hard and (pool := lattice.served(self.pool, known, place, self._tolerances.point)):
                self.pool, self._saved_rays = pool, self._saved_rays + (("hasty", place) in self.asked)
            elif self.is_hard and (asked := lattice.weighted_sum(self.pool, known, place, self.tolerance)):
                return self._request(asked, "sum", place)
            elif not (self.is_hard and lattice.is_bridged(self.pool, known, place, self._tolerances.point)):
                asked = lattice.ray(self.pool, place, self._tolerances.augmentation, self.tolerance)
                is_paying = self._solves["hasty"] < _FREE_TRIES + 2 * self._saved_rays
                if self._has_sums and is_paying and ("hasty", place) not in self.asked:  # the hull may prove its point
                    return self._request(replace(asked, heuristic=True), "hasty", place)
                return self._request(asked, "ray", place)
        return None

    def _space_evenly(self) -> None:
        """Sums leave more proven points than places, and not quite at them."""
        pool = self.pool
        rows = np.flatnonzero(pool.taken | (self.exclusions.depths(pool.values, pool.frame) <= self._tolerances.point))
        taken = rows[evenly_spaced(places_of(pool.scaled[rows]), self._wanted)]
        self.pool, self._boxes = replace(pool, taken=np.isin(np.arange(len(pool)), taken)), None

    def _open_boxes(self) -> OpenBoxes:
        if self._boxes is None or not self._boxes.suits(self.pool.frame) or self._boxes.has_run_dry:
            self._boxes = OpenBoxes(self.pool.frame, self.exclusions)
        self._boxes.update(self.pool.values[self.pool.taken], self.exclusions)
        return self._boxes

    def _box(self) -> Request | None:
        while self._has_room():
            boxes, request, deepest = self._open_boxes(), None, 0.0
            if boxes.has_run_dry:
                boxes = self._open_boxes()
            if self._meets_gap(boxes):
                return None
            least = self._least_depth()
            for corner, depth in zip(boxes.corners, boxes.depths, strict=True):
                keys = [("box", augmentation, corner.tobytes()) for augmentation in (True, False)]
                is_pending, unasked = not self.pending.isdisjoint(keys), [k for k in keys if k not in self.asked]
                if depth < least:
                    break
                deepest = max(deepest, depth * (is_pending or bool(unasked)))
                if unasked and not is_pending:
                    augmentation = self._tolerances.augmentation if unasked[0][1] else LEAST_AUGMENTATION
                    request = questions.deepest_in(boxes.frame, corner, depth, augmentation, self.tolerance), unasked[0]
                    break
            if not self._take_deepest(deepest):
                if request is None:
                    return None
                return self._request(request[0], *request[1])
        return None

    def _least_depth(self) -> float:
        """Of a box that is worth opening. On a nearly flat stretch, a shallow one only moves its point a little."""
        if self._solves["slide"] > _SOLVES_PER_POINT * self._q:
            return min(PROVEN, self._options.gap or PROVEN)
        return APART / 2 if self.has_segment and self.pool.has_segment and self._options.gap is None else 0.0

    def _meets_gap(self, boxes: OpenBoxes) -> bool:
        wanted, rows = self._options.gap, self.pool.taken
        if wanted is None or boxes.depths.max(initial=0.0) > 2 * wanted:
            return False
        return front_gap(self.exclusions, self.pool.values[rows], self.pool.frame_of(rows))[0] <= wanted

    def _take_deepest(self, bound: float) -> bool:
        """Takes the known point that the front lacks most, unless a box with this bound may hold a much deeper one."""
        pool = self.pool
        rows = np.flatnonzero(~pool.taken & (pool.answered | (bound == 0)))
        if not len(rows):
            return False
        worse = pool.scaled[pool.taken] - pool.scaled[rows, None]
        depths = worse.max(axis=2).min(axis=1)
        if pool.has_segment:
            depths[np.abs(worse).max(axis=2).min(axis=1) < min(APART, self.tolerance)] = -np.inf
        is_slow = self._solves["box"] > _SOLVES_PER_POINT * (pool.taken.sum() + self._q)
        if depths.max() < (0.0 if is_slow else _DEEP_ENOUGH[self._q == 2] * bound):
            return False
        self.pool = pool.marked(taken=[int(rows[depths.argmax()])])
        return True
