"""A two-objective front as points in order with gaps between some of them, and the places that would cover it evenly.

With both objectives as shares of their ranges, the place of a point is first − second. The distance between two
places is then the length of the front between them, measured along the axes.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from pyomo_mal.search.smooth.cover.probes import GAP, Finding, Misses

_SAME_PLACE = 1e-6  # a miss this near a point was the error of a run, and marks no gap
_LEVEL = 1.5  # times the least weight: a step that is flatter holds only points that the archive would drop
_VISIBLE = 1e-3  # a shorter step can be level by the errors of its ends
_SHORT_PIECE = 1 / 3  # spacings: a shorter piece gets one point, not one at each end
EDGE = 0.3  # spacings: how closely the edge of a gap is looked for


@dataclass
class Outline:
    order: np.ndarray  # the points' numbers in the archive
    points: np.ndarray  # (points, 2)
    places: np.ndarray
    gaps: np.ndarray  # (intervals, 2): the part of each interval between neighbours that holds no point, or NaN

    @classmethod
    def of(cls, scaled: np.ndarray, misses: Misses, least_weight: float) -> "Outline":
        order = np.argsort(scaled[:, 0] - scaled[:, 1])
        points = scaled[order]
        outline = cls(order, points, points[:, 0] - points[:, 1], np.full((len(order) - 1, 2), np.nan))
        steps = np.abs(np.diff(points, axis=0))
        level = (steps.min(axis=1) < _LEVEL * least_weight * steps.max(axis=1)) & (steps.max(axis=1) > _VISIBLE)
        outline.gaps[level] = np.column_stack([outline.places[:-1], outline.places[1:]])[level]
        if len(misses):
            outline._open_gaps(misses[misses.are(*GAP) & (outline.distance(misses.place) > _SAME_PLACE)])
        return outline

    def _open_gaps(self, misses: Misses) -> None:
        """No point beats the nearer neighbour on an empty ray, so there is none between the two either."""
        k, is_empty = self.interval(misses.place), misses.finding == Finding.EMPTY
        before_corner = misses.place < self.points[k + 1, 0] - self.points[k, 1]
        np.fmin.at(self.gaps[:, 0], k, np.where(is_empty & before_corner, self.places[k], misses.place))
        np.fmax.at(self.gaps[:, 1], k, np.where(is_empty & ~before_corner, self.places[k + 1], misses.place))

    @property
    def has_gap(self) -> np.ndarray:
        return ~np.isnan(self.gaps[:, 0])

    def interval(self, places: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.places, places) - 1, 0, len(self.places) - 2)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Marks the intervals in which any of these places lies."""
        return np.bincount(self.interval(places), minlength=len(self.gaps)) > 0

    def nearest(self, places: np.ndarray) -> np.ndarray:
        left = self.interval(places)
        return left + (self.places[left + 1] - places < places - self.places[left])

    def distance(self, places: np.ndarray) -> np.ndarray:
        return np.abs(self.places[self.nearest(places)] - places)

    def is_below(self, points: np.ndarray, places: np.ndarray, margin: float) -> np.ndarray:
        """Marks the points that get farther down the ray at their place than either of its neighbours does."""
        k = self.interval(places)
        tables = (points, self.points[k], self.points[k + 1])
        own, left, right = (np.maximum(table[:, 0] - places, table[:, 1]) for table in tables)
        return own < np.minimum(left, right) - margin

    def pieces(self) -> np.ndarray:
        """(pieces, 2): the first and last place of each stretch between gaps."""
        gaps = np.flatnonzero(self.has_gap)
        return np.column_stack([self.places[np.append(0, gaps + 1)], self.places[np.append(gaps, -1)]])

    def edge_places(self, spacing: float, most: int) -> np.ndarray:
        """Up to `most` places between each gap and each of its neighbours, to narrow down where it begins and ends."""
        k = np.flatnonzero(self.has_gap)
        lows, highs = np.append(self.places[k], self.gaps[k, 1]), np.append(self.gaps[k, 0], self.places[k + 1])
        counts = np.minimum(most, (highs - lows) // (EDGE * spacing)).astype(int)
        cuts = [np.linspace(low, high, n + 2)[1:-1] for low, high, n in zip(lows, highs, counts, strict=True) if n > 0]
        return np.concatenate([np.empty(0), *cuts])

    def behind(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """For each of these points, the one that lies as far behind it as its place lies ahead, within its piece."""
        mirrored, piece = 2 * self.places[points] - places, np.append(0, np.cumsum(self.has_gap))
        before = self.interval(mirrored)
        first, last = (np.searchsorted(piece, piece[points], side) for side in ("left", "right"))
        return np.clip(before + (places < self.places[points]), first, last - 1)

    def middles(self, places: np.ndarray, each: int) -> np.ndarray:
        """Of these sorted places, `each` in every interval, evenly picked."""
        _, first, counts = np.unique(self.interval(places), return_index=True, return_counts=True)
        return places[np.unique(first[:, None] + counts[:, None] * np.arange(1, each + 1) // (each + 1))]

    def paired_middles(self, places: np.ndarray) -> np.ndarray:
        """Gives the middles, with two in the fullest interval if one run would otherwise leave a second core idle."""
        intervals, middles = self.interval(places), self.middles(places, 1)
        if len(middles) % 2 == 0:
            return middles
        is_fullest = intervals == np.bincount(intervals).argmax()
        return np.union1d(self.middles(places[~is_fullest], 1), self.middles(places[is_fullest], 2))


def share_out(pieces: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """`count` places over the pieces, with their ends where there are enough, and the widest spacing."""
    lengths = pieces[:, 1] - pieces[:, 0]
    spacing = lengths.sum() / max(count - len(pieces), 1)
    counts = np.ones(len(pieces), int)
    if count > len(pieces) and spacing > 0:
        counts += np.floor(lengths / spacing).astype(int)
    # The pieces that still have one point come first, and among them the longest.
    widest = [
        (n > 1, -length / max(n - 1, 1), k)
        for k, (length, n) in enumerate(zip(lengths, counts, strict=True))
        if length > _SHORT_PIECE * spacing
    ]
    heapq.heapify(widest)
    for _ in range(count - counts.sum() if widest else 0):
        k = widest[0][-1]
        counts[k] += 1
        heapq.heapreplace(widest, (True, -lengths[k] / (counts[k] - 1), k))
    rows = [np.linspace(first, last, n) for (first, last), n in zip(pieces, counts, strict=True)]
    rows[-1][-1] = pieces[-1, 1]
    return np.concatenate(rows), spacing
