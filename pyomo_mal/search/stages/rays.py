"""Evenly spaced places along a front of two objectives, and how a point is found for each.

A place is y₁ − y₂, in shares of the ranges. It runs from −1 to 1, and it is the length along any front, measured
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

_WINDOW = 0.4  # of the spacing: a proven point this near to a place stands for it
_TWIN = 0.25  # of the spacing: a ray that ends this near to a point of the front adds nothing to it
_WIDEST = 1.7  # spacings between two points: on a straight front that leaves a gap of 0.85/points
_SUMS = 3  # tried for one place
_SUM_SHARE = 0.5  # of the tolerance, so that points beside the sum's own are proven with it
_REACH = 0.08  # along the front: the plan of a sum is also solved at the places this near, and at the next ones
_APART_SUMS = 0.4  # along the front: nearer sums that are aimed from the same supports often find the same point
_LEAST_SHARE = 1e-3  # of the weights
_EARLY = 0.25  # of the points: with more answers than this, the boxes between them need fewer solves than rays
_FREE_TRIES = 4  # heuristic subproblems are asked only while about half of them save their ray


def coarse_to_fine(count: int) -> Iterator[int]:
    """The numbers between 0 and count − 1, in such an order that those so far are always about evenly spread."""
    intervals = [(0, count - 1)]
    for low, high in intervals:
        if high - low > 1:
            yield (middle := (low + high) // 2)
            intervals += [(low, middle), (middle, high)]


def places_of(scaled: np.ndarray) -> np.ndarray:
    return scaled[..., 0] - scaled[..., 1]


def aimed_share(chord_share: float, end_shares: tuple[float, float], fraction: float) -> float:
    """The first objective's share of the weights that touch a parabola at this fraction of its chord."""
    turn = min(end_shares[0] - chord_share, chord_share - end_shares[1])
    return float(np.clip(chord_share + max(turn, 0.0) * (1 - 2 * fraction), _LEAST_SHARE, 1 - _LEAST_SHARE))


def evenly_spaced(places: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the rows, with both ends, such that the longest step that skips a row is least."""
    order = np.argsort(places)

    def walk(longest: float) -> list[int]:
        reach, steps = np.searchsorted(places[order], places[order] + longest, "right") - 1, [0]
        while steps[-1] < len(order) - 1:
            steps.append(max(int(reach[steps[-1]]), steps[-1] + 1))
        return steps

    short, long = APART, float(np.ptp(places)) + APART
    while long > (1 + _LEAST_SHARE) * short:
        middle = np.sqrt(short * long)
        short, long = (short, middle) if len(walk(middle)) <= count else (middle, long)
    return np.array(filled_up(places[:, None], order[walk(long)].tolist(), count, _TWIN * 2 / count))


def ray_at(archive: Archive, place: float, augmentation: float, tolerance: float) -> Scalarisation:
    places = places_of(archive.scaled)
    order = np.argsort(places)
    through = np.array([np.interp(place, places[order], column) for column in archive.scaled[order].T])
    return scalarisations.ray(archive.frame, archive.frame.unscaled(through), augmentation, tolerance)


class HullSums:
    """Weighted sums that are aimed at places, by the normals at the points that earlier ones gave."""

    def __init__(self) -> None:
        self._supports: list[tuple[np.ndarray, float]] = []  # the values that sums gave, and their shares
        self._tries: Counter[float] = Counter()
        self._stretches: dict[float, tuple[float, float]] = {}  # the supports' places between which each was last aimed

    def aimed_at(self, known: Knowledge, place: float, probed: list[float]) -> Scalarisation | None:
        """None where the hull is known to pass the place without touching the front, or sums have kept missing it."""
        archive, frame, tolerance = known.archive, known.archive.frame, known.tolerances.subproblem
        ends = archive.transformed[archive.transformed.argmin(axis=0)]
        scaled = frame.scaled(np.array([ends[0], *(values for values, _ in self._supports), ends[1]]))
        shares, places = [1.0, *(share for _, share in self._supports), 0.0], places_of(scaled)
        before = np.where(places < place, places, -np.inf).argmax()
        after = np.where(places > place, places, np.inf).argmin()
        if self._tries[place] >= _SUMS or not places[before] < place < places[after]:
            return None
        chord, length = scaled[after] - scaled[before], places[after] - places[before]
        fraction = (place - places[before]) / length
        middle = frame.unscaled(scaled[before] + fraction * chord)
        if known.bounds.depths(middle[None], frame)[0] <= tolerance:
            return None
        aim = 1 / 2 if self._tries[place] else fraction  # the chord's own normal shows whether the hull is straight
        share = aimed_share(-chord[1] / length, (shares[before], shares[after]), aim)
        self._tries[place] += 1
        self._stretches[place] = places[before], places[after]
        span = frame.span_at(middle, tolerance)
        probes = tuple(ray_at(archive, other, _LEAST_SHARE, tolerance) for other in probed)
        return replace(weighted(np.array([share, 1 - share]) / span, span, None, _SUM_SHARE * tolerance), probes=probes)

    def informs(self, running: float, place: float) -> bool:
        """Whether the sum that is aimed at `running` will change the aim at this place."""
        low, high = self._stretches[running]
        return low < place < high and (self._tries[place] > 0 or abs(place - running) < _APART_SUMS)

    def note(self, place: float, asked: Scalarisation, values: np.ndarray, finished: bool) -> None:
        self._supports.append((values, float(asked.weights[0] * asked.span[0])))
        self._tries[place] -= not finished


class EvenRays(Stage):
    def __init__(self, count: int, is_repeat: bool = False) -> None:
        """A repeat follows another subsolver, and leaves the places which that one has proven."""
        super().__init__()
        self._count, self._spacing, self._sums, self._is_repeat = count, 2 / max(count - 1, 1), HullSums(), is_repeat
        self.passed = np.empty((0, 2))  # intervals of places whose ray has a known answer
        self._waiting: list[float] | None = None  # None until the front has outgrown the points
        self._deferred: list[float] = []  # places whose sum ran out of time wait until all others have had their turn
        self._has_sums, self._heuristics_left = False, _FREE_TRIES

    @property
    def is_busy(self) -> bool:
        return bool(self._pending or self._deferred)

    def begin_again(self) -> None:
        super().begin_again()
        if self._waiting is not None:
            self._waiting, self._deferred = self._deferred, []

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, options = known.archive, known.options
        if self._waiting is None:
            is_counted = options.gap is None and not known.takes_all and not known.has_everything
            if known.objectives != 2 or not is_counted or len(archive) < 2 or self._count == 1:
                return None
            is_early = archive.answered.sum() <= 2 * known.objectives + _EARLY * self._count or len(self.passed)
            self._waiting = [k * self._spacing - 1 for k in coarse_to_fine(self._count if is_early else 0)]
        while archive.taken.sum() + len(self._pending) < self._count and (place := self._next_place()) is not None:
            is_passed = ((self.passed[:, 0] <= place) & (place <= self.passed[:, 1])).any()
            if is_passed or ((known.is_hard or self._is_repeat) and self._takes_proven_point(known, place)):
                continue
            if asked := self._cheaply(known, place) if known.is_hard else self._ray(known, place):
                return asked
        if self._has_sums and not self.is_busy:  # they leave more proven points than places, and not quite at them
            self._has_sums, rows = False, np.flatnonzero(archive.taken | self._is_proven(known, slice(None)))
            archive.take_only(rows[evenly_spaced(places_of(archive.scaled[rows]), self._count)])
        return None

    def _next_place(self) -> float | None:
        """Takes the first waiting place that no running sum is about to tell more of."""
        assert self._waiting is not None
        running = [place for kind, place in self._pending.values() if kind == "sum"]
        for k, place in enumerate(self._waiting):
            if not any(self._sums.informs(other, place) for other in running):
                return self._waiting.pop(k)
        return None

    def _ray(self, known: Knowledge, place: float) -> Scalarisation:
        asked = ray_at(known.archive, place, known.tolerances.augmentation, known.tolerances.subproblem)
        if self._has_sums and self._heuristics_left > 0 and ("heuristic", place) not in self._asked:
            self._heuristics_left -= 1  # the hull may prove its point
            return self._ask(replace(asked, heuristic=True), ("heuristic", place))
        return self._ask(asked, ("ray", place))

    def _proven_near(self, known: Knowledge, place: float, spacings: float) -> tuple[np.ndarray, np.ndarray]:
        """Their rows, and how far beyond the place they are."""
        offsets = places_of(known.archive.scaled) - place
        rows = np.flatnonzero(np.abs(offsets) <= spacings * self._spacing)
        return (rows := rows[self._is_proven(known, rows)]), offsets[rows]

    def _takes_proven_point(self, known: Knowledge, place: float) -> bool:
        rows, offsets = self._proven_near(known, place, _WINDOW)
        if len(rows):
            self._pass(place)
            known.archive.mark(taken=[] if known.archive.taken[rows].any() else [rows[np.abs(offsets).argmin()]])
            self._heuristics_left += 2 * (("heuristic", place) in self._asked)
        return bool(len(rows))

    def _cheaply(self, known: Knowledge, place: float) -> Scalarisation | None:
        """A weighted sum will do, and then proven points close on both sides."""
        reach, offsets = _WIDEST * self._spacing, self._proven_near(known, place, _WIDEST)[1]
        probed = [other for other in (place, *(self._waiting or ())) if abs(other - place) <= max(_REACH, reach)]
        if asked := self._sums.aimed_at(known, place, probed):
            self._has_sums = True
            return self._ask(asked, ("sum", place))
        width = offsets[offsets > 0].min(initial=np.inf) - offsets[offsets < 0].max(initial=-np.inf)
        return None if width <= reach else self._ray(known, place)

    @staticmethod
    def _is_proven(known: Knowledge, rows: np.ndarray | slice) -> np.ndarray:
        return known.bounds.depths(known.archive.transformed[rows], known.archive.frame) <= known.tolerances.point

    def _pass(self, *places: float) -> None:
        margin = self._spacing * _LEAST_SHARE
        self.passed = np.vstack([self.passed, [min(places) - margin, max(places) + margin]])

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        (kind, place), archive = self._pending.pop(asked), known.archive
        assert self._waiting is not None
        row = int(asked.scores(archive.transformed).argmin())
        if kind == "ray":  # one that falls into a discontinuity ends at its edge, and so do all rays between the two
            places = places_of(archive.scaled)
            self._pass(place, places[row])
            if np.abs(places[archive.taken] - places[row]).min(initial=np.inf) > _TWIN * self._spacing:
                archive.mark(taken=[row])
            return
        if kind == "sum":
            self._sums.note(place, asked, archive.transformed[row], answer.finished)
        (self._waiting if answer.finished or kind != "sum" else self._deferred).append(place)
