"""Evenly spaced points on a linear model's front of two objectives, or all its vertices.

With both as shares of their ranges, a point's place is their difference. The places are taken in order, so that each
LP is a few pivots from the last. Points on an edge whose two ends are known need no LP at all.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.stages.stage import Script

LEVEL = 1e-9  # of what two vertices differ by: they are level to the solver's accuracy
_NEAR = 0.05  # of the spacing: a point this near to a place stands for it
_SAME_PLACE = 1e-7
_TRIES = 12  # for one place; each one narrows its interval


def even_places(count: int) -> np.ndarray:
    return np.linspace(-1.0, 1.0, count)


def take(archive: Archive, found: Points) -> bool:
    """Marks the point for the front. False if one that is marked already has its values."""
    is_new = not archive.taken[row := archive.row_of(found.transformed[0])]
    archive.mark(taken=[row])
    return is_new


@dataclass(frozen=True)
class _Stop:
    place: float
    scaled: np.ndarray  # the two objectives
    normal: np.ndarray  # of a line through the point that has the whole front on one side
    point: Points


class EdgeWalk:
    def __init__(self, archive: Archive, add_between: Callable[[Points], None]) -> None:
        """`add_between` takes the points that lie on an edge."""
        self._archive, self._add_between = archive, add_between
        self._pair = np.flatnonzero(archive.ranges.varies)
        self._ideal, self._span = archive.ranges.ideal[self._pair], archive.units[self._pair]
        points = archive.points[archive.taken]
        self._stops = sorted((self._stop(points[k : k + 1]) for k in range(len(points))), key=lambda s: s.place)
        self._edges: dict[float, Points] = {}  # from the stop at this place to the next: multipliers that suit both

    def _stop(self, point: Points) -> _Stop:
        scaled = (point.transformed[0, self._pair] - self._ideal) / self._span
        normal = point.weights[0, self._pair] * self._span
        return _Stop(float(scaled[0] - scaled[1]), scaled, normal / (normal.sum() or 1.0), point[:1])

    def cover(self, count: int, coarse_first: bool) -> Script:
        """`coarse_first` costs more pivots in all, but leaves an even front if the time runs out."""
        places, numbers = even_places(count)[1:-1], np.arange(1, count - 1)
        todo = places[np.argsort(-(numbers & -numbers), kind="stable")] if coarse_first else places
        near, tries = _NEAR * 2 / max(count - 1, 1), 0
        while len(todo):
            k = min(max(bisect.bisect(self._stops, todo[0], key=lambda stop: stop.place), 1), len(self._stops) - 1)
            before, after = self._stops[k - 1], self._stops[k]
            if min(todo[0] - before.place, after.place - todo[0]) < 0:
                todo = todo[1:]
            elif (edge := self._edge(before, after)) is not None:
                inside = (todo >= before.place) & (todo <= after.place)
                self._fill(before, after, edge, todo[inside])
                todo, tries = todo[~inside], 0
            elif min(todo[0] - before.place, after.place - todo[0]) <= near or tries == _TRIES:
                todo, tries = todo[1:], 0
            else:
                # After an edge that held several places the next may be long too, so its far vertex is looked for.
                leap = k > 1 and tries < 2 and self._edge(self._stops[k - 2], before) is not None
                solved = yield from (self._leap(before, after) if leap else self._step(before, after, todo[0]))
                tries = tries + 1 if solved else _TRIES

    def vertices(self, most: int) -> Script:
        """Aneja and Nair's dichotomy: every pair of neighbours either is an edge or has a vertex between."""
        k = 1
        while k < len(self._stops) <= most:
            before, after = self._stops[k - 1], self._stops[k]
            if self._edge(before, after) is not None or not (yield from self._leap(before, after)):
                k += 1

    def _edge(self, before: _Stop, after: _Stop) -> Points | None:
        """Multipliers under which both are optimal, and so all between them."""
        along = after.scaled - before.scaled
        level = [stop for stop in (before, after) if abs(stop.normal @ along) <= LEVEL * (stop.normal @ np.abs(along))]
        return level[0].point if level else self._edges.get(before.place)

    def _fill(self, before: _Stop, after: _Stop, edge: Points, places: np.ndarray) -> None:
        places = places[np.minimum(places - before.place, after.place - places) > _SAME_PLACE]
        shares, problem = (places[:, None] - before.place) / (after.place - before.place), self._archive.problem
        points = edge[np.zeros(len(shares), int)]
        points.x = np.clip(before.point.x + shares * (after.point.x - before.point.x), problem.lower, problem.upper)
        self._add_between(points)

    def _step(self, before: _Stop, after: _Stop, place: float) -> Script:
        """Cap the objective that changes faster here, at its value on the neighbours' tangents."""
        feet = [stop.scaled + (place - stop.place) * stop.normal[::-1] * (1, -1) for stop in (before, after)]
        nearer = before if feet[0].sum() >= feet[1].sum() else after
        foot, capped = feet[nearer is after], int(nearer.normal[1] < nearer.normal[0])
        weights, caps = 0 * (units := self._archive.units), np.full(len(units), np.inf)
        weights[self._pair[1 - capped]], caps[self._pair[capped]] = 1.0, (self._ideal + foot * self._span)[capped]
        if not len(found := (yield weighted(weights, units, caps)).points):
            return False
        return self._insert(self._stop(found), before, after) or (yield from self._leap(before, after))

    def _leap(self, before: _Stop, after: _Stop) -> Script:
        """Minimise across the chord between the two."""
        normal, weights = np.abs(after.scaled - before.scaled)[::-1], 0 * self._archive.units
        weights[self._pair] = normal / self._span
        if not len(found := (yield weighted(weights, self._archive.units)).points):
            return False
        stop = self._stop(found)
        gain = normal @ (before.scaled - stop.scaled) - weights @ self._archive.end_noise
        if gain <= LEVEL * normal.prod() or not self._insert(stop, before, after):
            self._edges[before.place] = found[-1:]
        return True

    def _insert(self, stop: _Stop, before: _Stop, after: _Stop) -> bool:
        if not (before.place < stop.place < after.place and take(self._archive, stop.point)):
            return False
        bisect.insort(self._stops, stop, key=lambda each: each.place)
        return True
