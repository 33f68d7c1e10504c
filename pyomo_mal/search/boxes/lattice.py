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
from pyomo_mal.search.boxes import questions
from pyomo_mal.search.boxes.known.exclusions import Exclusions
from pyomo_mal.search.boxes.known.pool import APART, Pool
from pyomo_mal.search.spacing import filled_up

_WINDOW = 0.4  # of the spacing: a proven point this near to a place stands for it
_TWIN = 0.25  # of the spacing: a ray that ends this near to a point of the front adds nothing to it
_WIDEST = 1.7  # spacings between two points: on a straight front that leaves a gap of 0.85/points
_SUMS = 3  # tried for one place
_SUM_SHARE = 0.5  # of the tolerance, so that points beside the sum's own are proven with it
_REACH = 0.08  # along the front: the plan of a sum is also solved at the places this near, and at the next ones
_LEAST_SHARE = 1e-3  # of the weights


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


class Lattice:
    def __init__(self, count: int, passed: np.ndarray) -> None:
        self._spacing = 2 / max(count - 1, 1)
        self.waiting = [k * self._spacing - 1 for k in coarse_to_fine(count)]
        self.deferred: list[float] = []
        self.passed = passed  # intervals of places whose ray has a known answer
        self._supports: list[tuple[np.ndarray, float]] = []  # the values that sums gave, and their shares
        self._sums: Counter[float] = Counter()

    def is_passed(self, place: float) -> bool:
        return bool(((self.passed[:, 0] <= place) & (place <= self.passed[:, 1])).any())

    def _pass(self, *places: float) -> None:
        margin = self._spacing * _LEAST_SHARE
        self.passed = np.vstack([self.passed, [min(places) - margin, max(places) + margin]])

    def ray(self, pool: Pool, place: float, augmentation: float, tolerance: float) -> Scalarisation:
        places = places_of(pool.scaled)
        order = np.argsort(places)
        through = np.array([np.interp(place, places[order], column) for column in pool.scaled[order].T])
        return questions.ray(pool.frame, pool.frame.unscaled(through), augmentation, tolerance)

    def after_ray(self, pool: Pool, place: float, row: int) -> Pool:
        """A ray that falls into a jump of the front ends at its edge, and so do all rays between the two."""
        places = places_of(pool.scaled)
        self._pass(place, places[row])
        is_new = np.abs(places[pool.taken] - places[row]).min(initial=np.inf) > _TWIN * self._spacing
        return pool.marked(taken=[row]) if is_new else pool

    def served(self, pool: Pool, exclusions: Exclusions, place: float, proven: float) -> Pool | None:
        """With a known point taken for this place, if one is near it and has no more depth than `proven`."""
        distances = np.abs(places_of(pool.scaled) - place)
        rows = np.flatnonzero(distances <= _WINDOW * self._spacing)
        rows = rows[exclusions.depths(pool.values[rows], pool.frame) <= proven]
        if not len(rows):
            return None
        self._pass(place)
        return pool if pool.taken[rows].any() else pool.marked(taken=[rows[distances[rows].argmin()]])

    def is_bridged(self, pool: Pool, exclusions: Exclusions, place: float, proven: float) -> bool:
        """Whether the proven points on both sides are so close together that the cover can do without this place."""
        offsets = places_of(pool.scaled) - place
        rows = np.flatnonzero(np.abs(offsets) < _WIDEST * self._spacing)
        offsets = offsets[rows[exclusions.depths(pool.values[rows], pool.frame) <= proven]]
        width = offsets[offsets > 0].min(initial=np.inf) - offsets[offsets < 0].max(initial=-np.inf)
        return bool(width <= _WIDEST * self._spacing)

    def weighted_sum(self, pool: Pool, exclusions: Exclusions, place: float, tolerance: float) -> Scalarisation | None:
        """None where the hull is known to pass the place without touching the front, or sums have kept missing it."""
        frame = pool.frame
        ends = pool.values[pool.values.argmin(axis=0)]
        scaled = frame.scaled(np.array([ends[0], *(values for values, _ in self._supports), ends[1]]))
        shares, places = [1.0, *(share for _, share in self._supports), 0.0], places_of(scaled)
        before, after = (
            np.where(places < place, places, -np.inf).argmax(),
            np.where(places > place, places, np.inf).argmin(),
        )
        if self._sums[place] >= _SUMS or not places[before] < place < places[after]:
            return None
        chord, length = scaled[after] - scaled[before], places[after] - places[before]
        fraction = (place - places[before]) / length
        middle = frame.unscaled(scaled[before] + fraction * chord)
        if exclusions.depths(middle[None], frame)[0] <= tolerance:
            return None
        aim = 1 / 2 if self._sums[place] else fraction  # the chord's own normal shows whether the hull is straight here
        share = aimed_share(-chord[1] / length, (shares[before], shares[after]), aim)
        self._sums[place] += 1
        span = frame.span_at(middle, tolerance)
        near = [other for other in (place, *self.waiting) if abs(other - place) <= max(_REACH, _WIDEST * self._spacing)]
        probes = tuple(self.ray(pool, other, _LEAST_SHARE, tolerance) for other in near)
        return replace(weighted(np.array([share, 1 - share]) / span, span, None, _SUM_SHARE * tolerance), probes=probes)

    def after_sum(self, pool: Pool, place: float, row: int, asked: Scalarisation, finished: bool) -> None:
        """A place whose sum ran out of time waits until all others have had their turn."""
        self._supports.append((pool.values[row], float(asked.weights[0] * asked.span[0])))
        (self.waiting if finished else self.deferred).append(place)
        self._sums[place] -= not finished
