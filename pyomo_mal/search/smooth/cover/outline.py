"""A two-objective front as points in order with breaks between some of them, and the places that would cover it evenly.

With both objectives as shares of their ranges, the place of a point is first − second. The distance between two
places is then the length of the front between them, measured along the axes. An interval lies between two neighbouring
points, a break is a stretch of places without a point of the front, and a piece is what lies between breaks.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from pyomo_mal.search.smooth.cover.probes import BREAK, Finding, Misses

_LEAST_MISS_DISTANCE = 1e-6  # a miss this near a point was the error of a run, and marks no break
_FLAT_SLOPE = 1.5  # times the least weight: a flatter interval holds only points that the archive would drop
_SHORTEST_FLAT = 1e-3  # of the ranges: a shorter interval can be flat by the errors of its ends
_SHORT_PIECE = 1 / 3  # spacings: a shorter piece gets one point, not one at each end
_EDGE_ACCURACY = 0.3  # spacings: how closely the edge of a break is looked for


@dataclass
class Outline:
    """The points of a two-objective front in the order of their places, with the breaks between them."""

    order: np.ndarray  # the points' rows in the archive
    points: np.ndarray  # (points, 2)
    places: np.ndarray
    breaks: np.ndarray  # (intervals, 2): the part of each interval between neighbours that holds no point, or NaN

    @classmethod
    def of(cls, scaled: np.ndarray, misses: Misses, least_weight: float) -> "Outline":
        """Orders these points. Flat intervals become breaks, and so do the misses that show one."""
        order = np.argsort(scaled[:, 0] - scaled[:, 1])
        points = scaled[order]
        places = points[:, 0] - points[:, 1]
        outline = cls(order, points, places, np.full((len(order) - 1, 2), np.nan))
        steps = np.abs(np.diff(points, axis=0))
        shorter, longer = steps.min(axis=1), steps.max(axis=1)
        is_flat = (shorter < _FLAT_SLOPE * least_weight * longer) & (longer > _SHORTEST_FLAT)
        outline.breaks[is_flat] = np.column_stack([places[:-1], places[1:]])[is_flat]
        if len(misses):
            outline._open_breaks(misses[misses.are(*BREAK) & (outline.distance(misses.place) > _LEAST_MISS_DISTANCE)])
        return outline

    def _open_breaks(self, misses: Misses) -> None:
        """Widens the breaks to hold these misses.

        On an empty ray nothing beats the neighbour on the same side of the interval's local upper bound. So there is no
        point between the ray and that neighbour either.
        """
        k = self.interval(misses.place)
        is_empty = misses.finding == Finding.EMPTY
        is_left = misses.place < self.points[k + 1, 0] - self.points[k, 1]
        np.fmin.at(self.breaks[:, 0], k, np.where(is_empty & is_left, self.places[k], misses.place))
        np.fmax.at(self.breaks[:, 1], k, np.where(is_empty & ~is_left, self.places[k + 1], misses.place))

    @property
    def has_break(self) -> np.ndarray:
        """Marks the intervals that have a break."""
        return ~np.isnan(self.breaks[:, 0])

    def interval(self, places: np.ndarray) -> np.ndarray:
        """Returns the interval of each place. Interval k lies between the points k and k + 1."""
        return np.clip(np.searchsorted(self.places, places) - 1, 0, len(self.places) - 2)

    def contains(self, places: np.ndarray) -> np.ndarray:
        """Marks the intervals in which any of these places lies."""
        return np.bincount(self.interval(places), minlength=len(self.breaks)) > 0

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """Returns the index of the point that is nearest to each place."""
        left = self.interval(places)
        return left + (self.places[left + 1] - places < places - self.places[left])

    def distance(self, places: np.ndarray) -> np.ndarray:
        """Returns the distance from each place to the nearest point."""
        return np.abs(self.places[self.nearest(places)] - places)

    def is_below(self, points: np.ndarray, places: np.ndarray, margin: float) -> np.ndarray:
        """Marks the points that get farther down the ray at their place than either of its neighbours does."""

        def height(values: np.ndarray) -> np.ndarray:
            return np.maximum(values[:, 0] - places, values[:, 1])

        k = self.interval(places)
        return height(points) < np.minimum(height(self.points[k]), height(self.points[k + 1])) - margin

    def pieces(self) -> np.ndarray:
        """Returns the first and the last place of each piece, as an array (pieces, 2)."""
        breaks = np.flatnonzero(self.has_break)
        return np.column_stack([self.places[np.append(0, breaks + 1)], self.places[np.append(breaks, -1)]])

    def edge_places(self, spacing: float, most: int) -> np.ndarray:
        """Returns up to `most` places between each break and each of its neighbours, to narrow down its edges."""
        k = np.flatnonzero(self.has_break)
        lows = np.append(self.places[k], self.breaks[k, 1])
        highs = np.append(self.breaks[k, 0], self.places[k + 1])
        counts = np.minimum(most, (highs - lows) // (_EDGE_ACCURACY * spacing)).astype(int)
        cuts = [np.linspace(low, high, n + 2)[1:-1] for low, high, n in zip(lows, highs, counts, strict=True) if n > 0]
        return np.concatenate([np.empty(0), *cuts])

    def behind(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Returns, for each point, the one on its piece that lies as far behind it as its place lies ahead."""
        here = self.places[points]
        mirrored = self.interval(2 * here - places)
        behind = np.where(places < here, mirrored + 1, mirrored)  # the end of that interval that is farther away
        piece = np.append(0, np.cumsum(self.has_break))
        first = np.searchsorted(piece, piece[points], "left")
        last = np.searchsorted(piece, piece[points], "right") - 1
        return np.clip(behind, first, last)

    def middles(self, places: np.ndarray, each: int) -> np.ndarray:
        """Returns up to `each` of these sorted places in every interval, evenly picked."""
        _, first, counts = np.unique(self.interval(places), return_index=True, return_counts=True)
        return places[np.unique(first[:, None] + counts[:, None] * np.arange(1, each + 1) // (each + 1))]

    def paired_middles(self, places: np.ndarray) -> np.ndarray:
        """Returns the middles, with two in the fullest interval if an odd number would leave a second core idle."""
        intervals = self.interval(places)
        middles = self.middles(places, 1)
        if len(middles) % 2 == 0:
            return middles
        is_fullest = intervals == np.bincount(intervals).argmax()
        return np.union1d(self.middles(places[~is_fullest], 1), self.middles(places[is_fullest], 2))


def share_out(pieces: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Returns `count` evenly spread places on the pieces, and their spacing. Long pieces get both their ends."""
    lengths = pieces[:, 1] - pieces[:, 0]
    spacing = lengths.sum() / max(count - len(pieces), 1)
    counts = np.ones(len(pieces), int)
    if count > len(pieces) and spacing > 0:
        counts += np.floor(lengths / spacing).astype(int)
    # The rest go to the pieces that still have one point, and then to those with the widest spacing.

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
