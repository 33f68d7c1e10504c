"""Evenly spaced points on a front of two objectives, by the scalarisation of Pascoletti and Serafini (1984).

A *place* is y₁ − y₂, in shares of the ranges. It runs from −1 to 1, and it is the length along any front, measured
along the axes. So evenly spaced diagonal rays cover a front evenly, whatever its shape, and are independent jobs.

Where subproblems are hard, the rows of a ray make them up to five times as hard. There a weighted sum is tried first.
It reaches only the front's convex hull, and cannot be aimed exactly, so a point near the place will do.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.search.archive import APART, Archive
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.spacing import filled_up
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.stage import Stage
from pyomo_mal.subsolvers.protocol import Answer

_STAND_IN_SPACINGS = 0.4  # a proven point this near to a place stands for it
_DUPLICATE_SPACINGS = 0.25  # a ray that ends this near to a point of the front adds nothing to it
_WIDEST_SPACINGS = 1.7  # between two points: on a straight front that leaves a gap of 0.85/points
_PASSED_SPACINGS = 1e-3  # the margin around a passed place, so that rounding does not put the place outside it
_SUMS_PER_PLACE = 3  # after so many misses the place is left to a ray
_SUM_SHARE = 0.5  # of the tolerance, so that points beside the sum's own are proven with it
_PROBE_DISTANCE = 0.08  # along the front: the plan of a sum is also solved at the places this near, and the next ones
_SUM_SEPARATION = 0.4  # along the front: nearer sums that are aimed from the same supports often find the same point
_LEAST_SHARE = 1e-3  # of the weights, for each objective, so that no answer is weakly dominated
_BISECTION_TOLERANCE = 1e-3  # relative, for the longest step of an even subset
_EARLY_SHARE = 0.25  # of the points: with more answers than this, the boxes between them need fewer solves than rays
_FREE_HEURISTICS = 4  # after these, heuristic subproblems are asked only while about half of them save their ray


def coarse_to_fine(count: int) -> Iterator[int]:
    """Yields the numbers strictly between 0 and count − 1, so that those so far are always evenly spread."""
    intervals = [(0, count - 1)]
    for low, high in intervals:
        if high - low > 1:
            middle = (low + high) // 2
            yield middle
            intervals += [(low, middle), (middle, high)]


def places_of(scaled: np.ndarray) -> np.ndarray:
    return scaled[..., 0] - scaled[..., 1]


def aimed_share(chord_share: float, end_shares: tuple[float, float], fraction: float) -> float:
    """Returns the first objective's share of the weights that touch a parabola at this fraction of its chord."""
    turn = min(end_shares[0] - chord_share, chord_share - end_shares[1])
    return float(np.clip(chord_share + max(turn, 0.0) * (1 - 2 * fraction), _LEAST_SHARE, 1 - _LEAST_SHARE))


def evenly_spaced(places: np.ndarray, count: int) -> np.ndarray:
    """Returns up to `count` rows, with both ends, such that the longest step that skips a row is least."""
    order = np.argsort(places)

    def walk(longest: float) -> list[int]:
        reach = np.searchsorted(places[order], places[order] + longest, "right") - 1
        steps = [0]
        while steps[-1] < len(order) - 1:
            steps.append(max(int(reach[steps[-1]]), steps[-1] + 1))
        return steps

    short, long = APART, float(np.ptp(places)) + APART
    while long > (1 + _BISECTION_TOLERANCE) * short:
        middle = np.sqrt(short * long)
        if len(walk(middle)) <= count:
            long = middle
        else:
            short = middle
    return np.array(filled_up(places[:, None], order[walk(long)].tolist(), count, _DUPLICATE_SPACINGS * 2 / count))


def ray_at(archive: Archive, place: float, augmentation: float, tolerance: float) -> Scalarisation:
    """Returns the diagonal ray at this place, through the polyline of the archive's points."""
    places = places_of(archive.scaled)
    order = np.argsort(places)
    through = np.array([np.interp(place, places[order], column) for column in archive.scaled[order].T])
    return scalarisations.ray(archive.frame, archive.frame.unscaled(through), augmentation, tolerance)


class HullSums:
    """Aims weighted sums at places, by the normals at the *supports*: the points that earlier sums gave."""

    def __init__(self) -> None:
        self._supports: list[tuple[np.ndarray, float]] = []  # the values that sums gave, and their shares
        self._tries: Counter[float] = Counter()
        self._intervals: dict[float, tuple[float, float]] = {}  # the supports' places between which each was last aimed

    def aimed_at(self, known: Knowledge, place: float, probed: list[float]) -> Scalarisation | None:
        """Returns a sum for this place, whose plan is also to be solved at the `probed` places.

        Returns None if the hull is known to pass the place without touching the front, or if sums have kept missing it.
        """
        archive = known.archive
        frame = archive.frame
        tolerance = known.tolerances.subproblem
        ends = archive.transformed[archive.transformed.argmin(axis=0)]
        scaled = frame.scaled(np.array([ends[0], *(values for values, _ in self._supports), ends[1]]))
        shares = [1.0, *(share for _, share in self._supports), 0.0]
        places = places_of(scaled)
        before = np.where(places < place, places, -np.inf).argmax()
        after = np.where(places > place, places, np.inf).argmin()
        if self._tries[place] >= _SUMS_PER_PLACE or not places[before] < place < places[after]:
            return None
        chord = scaled[after] - scaled[before]
        length = places[after] - places[before]
        fraction = (place - places[before]) / length
        middle = frame.unscaled(scaled[before] + fraction * chord)
        if known.bounds.depths(middle[None], frame)[0] <= tolerance:
            return None
        aim = 1 / 2 if self._tries[place] else fraction  # the chord's own normal shows whether the hull is straight
        share = aimed_share(-chord[1] / length, (shares[before], shares[after]), aim)
        self._tries[place] += 1
        self._intervals[place] = places[before], places[after]
        span = frame.span_at(middle, tolerance)
        probes = tuple(ray_at(archive, other, _LEAST_SHARE, tolerance) for other in probed)
        return replace(weighted(np.array([share, 1 - share]) / span, span, None, _SUM_SHARE * tolerance), probes=probes)

    def informs(self, running: float, place: float) -> bool:
        """Returns whether the pending sum that is aimed at `running` will change the aim at this place."""
        low, high = self._intervals[running]
        return low < place < high and (self._tries[place] > 0 or abs(place - running) < _SUM_SEPARATION)

    def note(self, place: float, asked: Scalarisation, values: np.ndarray, finished: bool) -> None:
        """Records a sum's answer as a support. A sum that ran out of time does not count as a try."""
        self._supports.append((values, float(asked.weights[0] * asked.span[0])))
        if not finished:
            self._tries[place] -= 1


class EvenRays(Stage):
    """A stage that finds a point for each of `count` even places, coarse to fine."""

    def __init__(self, count: int, is_repeat: bool = False) -> None:
        """With `is_repeat` the stage follows another subsolver, and skips the places which that one has proven."""
        super().__init__()
        self._count = count
        self._spacing = 2 / max(count - 1, 1)
        self._is_repeat = is_repeat
        self._sums = HullSums()
        self.passed = np.empty((0, 2))  # intervals of places whose ray has a known answer
        self._waiting: list[float] | None = None  # None until the front has outgrown the points
        self._deferred: list[float] = []  # places whose sum ran out of time wait until all others have had their turn
        self._has_sums = False
        self._heuristics_left = _FREE_HEURISTICS

    @property
    def is_busy(self) -> bool:
        return bool(self._pending or self._deferred)

    def begin_again(self) -> None:
        super().begin_again()
        if self._waiting is not None:
            self._waiting = self._deferred
            self._deferred = []

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive = known.archive
        if self._waiting is None:
            self._waiting = self._first_places(known)
            if self._waiting is None:
                return None
        while archive.taken.sum() + len(self._pending) < self._count:
            place = self._next_place()
            if place is None:
                break
            is_passed = ((self.passed[:, 0] <= place) & (place <= self.passed[:, 1])).any()
            if is_passed or ((known.is_hard or self._is_repeat) and self._takes_proven_point(known, place)):
                continue
            asked = self._sum_or_ray(known, place) if known.is_hard else self._ray(known, place)
            if asked is not None:
                return asked
        if self._has_sums and not self.is_busy:  # sums leave more proven points than places, and not quite at them
            self._has_sums = False
            rows = np.flatnonzero(archive.taken | self._is_proven(known, slice(None)))
            archive.take_only(rows[evenly_spaced(places_of(archive.scaled[rows]), self._count)])
        return None

    def _first_places(self, known: Knowledge) -> list[float] | None:
        """Returns the places to visit, or None as long as the front is not one to choose `count` points from."""
        archive = known.archive
        is_counted = known.options.gap is None and not known.takes_all and not known.has_complete_front
        if known.objectives != 2 or not is_counted or len(archive) < 2 or self._count == 1:
            return None
        is_early = archive.answered.sum() <= 2 * known.objectives + _EARLY_SHARE * self._count
        if not is_early and not len(self.passed):
            return []
        return [k * self._spacing - 1 for k in coarse_to_fine(self._count)]

    def _next_place(self) -> float | None:
        """Removes and returns the first waiting place whose aim no pending sum is about to change."""
        assert self._waiting is not None
        running = [place for kind, place in self._pending.values() if kind == "sum"]
        for k, place in enumerate(self._waiting):
            if not any(self._sums.informs(other, place) for other in running):
                return self._waiting.pop(k)
        return None

    def _ray(self, known: Knowledge, place: float) -> Scalarisation:
        """Asks the ray at this place. After weighted sums it is first asked as a heuristic, without a bound."""
        asked = ray_at(known.archive, place, known.tolerances.augmentation, known.tolerances.subproblem)
        if self._has_sums and self._heuristics_left > 0 and ("heuristic", place) not in self._asked:
            self._heuristics_left -= 1  # the hull may prove its point
            return self._ask(replace(asked, heuristic=True), ("heuristic", place))
        return self._ask(asked, ("ray", place))

    def _proven_near(self, known: Knowledge, place: float, spacings: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the rows of the proven points within so many spacings, and their offsets from the place."""
        offsets = places_of(known.archive.scaled) - place
        rows = np.flatnonzero(np.abs(offsets) <= spacings * self._spacing)
        rows = rows[self._is_proven(known, rows)]
        return rows, offsets[rows]

    def _takes_proven_point(self, known: Knowledge, place: float) -> bool:
        """Lets a proven point near the place stand for it. Returns whether there is one."""
        rows, offsets = self._proven_near(known, place, _STAND_IN_SPACINGS)
        if not len(rows):
            return False
        self._mark_passed(place)
        if not known.archive.taken[rows].any():
            known.archive.mark(taken=[rows[np.abs(offsets).argmin()]])
        if ("heuristic", place) in self._asked:  # the heuristic has saved a ray
            self._heuristics_left += 2
        return True

    def _sum_or_ray(self, known: Knowledge, place: float) -> Scalarisation | None:
        """Asks a weighted sum if one can be aimed here, else a ray, unless proven points lie close on both sides."""
        widest = _WIDEST_SPACINGS * self._spacing
        reach = max(_PROBE_DISTANCE, widest)
        probed = [other for other in (place, *(self._waiting or ())) if abs(other - place) <= reach]
        asked = self._sums.aimed_at(known, place, probed)
        if asked is not None:
            self._has_sums = True
            return self._ask(asked, ("sum", place))
        _, offsets = self._proven_near(known, place, _WIDEST_SPACINGS)
        width = offsets[offsets > 0].min(initial=np.inf) - offsets[offsets < 0].max(initial=-np.inf)
        return None if width <= widest else self._ray(known, place)

    @staticmethod
    def _is_proven(known: Knowledge, rows: np.ndarray | slice) -> np.ndarray:
        return known.bounds.depths(known.archive.transformed[rows], known.archive.frame) <= known.tolerances.point

    def _mark_passed(self, *places: float) -> None:
        """Records that the interval around these places needs no more rays."""
        margin = self._spacing * _PASSED_SPACINGS
        self.passed = np.vstack([self.passed, [min(places) - margin, max(places) + margin]])

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        kind, place = self._pending.pop(asked)
        archive = known.archive
        assert self._waiting is not None
        row = int(asked.scores(archive.transformed).argmin())
        if kind == "ray":  # one that falls into a discontinuity ends at its edge, and so do all rays between the two
            places = places_of(archive.scaled)
            self._mark_passed(place, places[row])
            if np.abs(places[archive.taken] - places[row]).min(initial=np.inf) > _DUPLICATE_SPACINGS * self._spacing:
                archive.mark(taken=[row])
            return
        if kind == "sum":
            self._sums.note(place, asked, archive.transformed[row], answer.finished)
        if kind == "sum" and not answer.finished:
            self._deferred.append(place)
        else:
            self._waiting.append(place)
