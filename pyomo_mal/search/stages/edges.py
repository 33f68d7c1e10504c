"""Evenly spaced points, or all vertices, on the front of an LP in which two objectives vary.

It combines ε-constraint steps with the dichotomic search of Aneja and Nair (1979). With both objectives as shares of
their ranges, a point's *place* is their difference. The places are taken in order, so that each LP is a few pivots from
the last. Points on an edge whose two ends are known need no LP at all.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.stages.stage import Script

LEVEL = 1e-9  # of what two vertices differ by: they are level to the solver's accuracy
_NEAR_SHARE = 0.05  # of the spacing: a point this near to a place stands for it
_SAME_PLACE = 1e-7  # a point that is nearer to the end of its edge would repeat that end
_TRIES_PER_PLACE = 12  # LPs, each of which narrows the interval around the place


def even_places(count: int) -> np.ndarray:
    return np.linspace(-1.0, 1.0, count)


def take(archive: Archive, found: Points) -> bool:
    """Marks the point for the front. Returns False if a point with its values is marked already."""
    row = archive.row_of(found.transformed[0])
    is_new = not archive.taken[row]
    archive.mark(taken=[row])
    return is_new


@dataclass(frozen=True)
class _Support:
    """A solved point of the front, with its supporting line."""

    place: float
    scaled: np.ndarray  # the two objectives
    normal: np.ndarray  # of a line through the point that has the whole front on one side
    point: Points


_place = attrgetter("place")


class EdgeWalk:
    """Walks along the front from one end to the other. `cover` and `vertices` are scripts for `Scripted`."""

    def __init__(self, archive: Archive, add_between: Callable[[Points], None]) -> None:
        """Starts from the taken points. `add_between` is called with the points that are interpolated on an edge."""
        self._archive = archive
        self._add_between = add_between
        self._pair = np.flatnonzero(archive.ranges.varies)
        self._ideal = archive.ranges.ideal[self._pair]
        self._span = archive.units[self._pair]
        points = archive.points[archive.taken]
        supports = (self._support(points[k : k + 1]) for k in range(len(points)))
        self._supports = sorted(supports, key=_place)
        self._edges: dict[float, Points] = {}  # from the support at this place to the next: multipliers that suit both

    def _support(self, point: Points) -> _Support:
        scaled = (point.transformed[0, self._pair] - self._ideal) / self._span
        normal = point.weights[0, self._pair] * self._span
        return _Support(float(scaled[0] - scaled[1]), scaled, normal / (normal.sum() or 1.0), point[:1])

    def cover(self, count: int, coarse_first: bool) -> Script:
        """Finds a point at each of `count` even places.

        `coarse_first` costs more pivots in all, but leaves an even front if the time runs out.
        """
        todo = even_places(count)[1:-1]
        if coarse_first:
            numbers = np.arange(1, count - 1)
            lowest_bits = numbers & -numbers
            todo = todo[np.argsort(-lowest_bits, kind="stable")]
        near = _NEAR_SHARE * 2 / max(count - 1, 1)
        tries = 0
        while len(todo):
            place = todo[0]
            k = bisect.bisect(self._supports, place, key=_place)
            k = min(max(k, 1), len(self._supports) - 1)
            before, after = self._supports[k - 1], self._supports[k]
            distance = min(place - before.place, after.place - place)
            if distance < 0:  # the place lies beyond an end
                todo = todo[1:]
                continue
            edge = self._edge(before, after)
            if edge is not None:
                inside = (todo >= before.place) & (todo <= after.place)
                self._fill(before, after, edge, todo[inside])
                todo = todo[~inside]
                tries = 0
            elif distance <= near or tries == _TRIES_PER_PLACE:
                todo = todo[1:]
                tries = 0
            else:
                # After an edge that held several places the next may be long too, so its far vertex is looked for.
                if k > 1 and tries < 2 and self._edge(self._supports[k - 2], before) is not None:
                    solved = yield from self._solve_across_chord(before, after)
                else:
                    solved = yield from self._solve_at_place(before, after, place)
                tries = tries + 1 if solved else _TRIES_PER_PLACE

    def vertices(self, most: int) -> Script:
        """Finds all vertices, or just over `most`. Two neighbours span an edge, or have a vertex between them."""
        k = 1
        while k < len(self._supports) <= most:
            before, after = self._supports[k - 1], self._supports[k]
            if self._edge(before, after) is not None or not (yield from self._solve_across_chord(before, after)):
                k += 1

    def _edge(self, before: _Support, after: _Support) -> Points | None:
        """Returns a point whose multipliers make both supports optimal, or None if no edge is known between them."""
        along = after.scaled - before.scaled
        for support in (before, after):
            if abs(support.normal @ along) <= LEVEL * (support.normal @ np.abs(along)):
                return support.point
        return self._edges.get(before.place)

    def _fill(self, before: _Support, after: _Support, edge: Points, places: np.ndarray) -> None:
        """Adds the points at these places of an edge, by interpolation between its ends."""
        places = places[np.minimum(places - before.place, after.place - places) > _SAME_PLACE]
        shares = (places[:, None] - before.place) / (after.place - before.place)
        problem = self._archive.problem
        points = edge[np.zeros(len(shares), int)]
        points.x = np.clip(before.point.x + shares * (after.point.x - before.point.x), problem.lower, problem.upper)
        self._add_between(points)

    def _solve_at_place(self, before: _Support, after: _Support, place: float) -> Script:
        """Takes an ε-constraint step towards the place. Returns whether the LPs were solved.

        It caps the objective that changes faster here, at its value on the nearer of the two supporting lines.
        """
        on_before, on_after = (
            support.scaled + (place - support.place) * support.normal[::-1] * (1, -1) for support in (before, after)
        )
        nearer, target = (before, on_before) if on_before.sum() >= on_after.sum() else (after, on_after)
        capped = int(nearer.normal[1] < nearer.normal[0])
        units = self._archive.units
        weights = np.zeros(len(units))
        weights[self._pair[1 - capped]] = 1.0
        caps = np.full(len(units), np.inf)
        caps[self._pair[capped]] = (self._ideal + target * self._span)[capped]
        answer = yield weighted(weights, units, caps)
        if not len(answer.points):
            return False
        if self._insert(self._support(answer.points), before, after):
            return True
        return (yield from self._solve_across_chord(before, after))

    def _solve_across_chord(self, before: _Support, after: _Support) -> Script:
        """Minimises along the chord's normal, for a new vertex or an edge. Returns whether the LP was solved."""
        units = self._archive.units
        normal = np.abs(after.scaled - before.scaled)[::-1]
        weights = np.zeros(len(units))
        weights[self._pair] = normal / self._span
        answer = yield weighted(weights, units)
        if not len(answer.points):
            return False
        support = self._support(answer.points)
        gain = normal @ (before.scaled - support.scaled) - weights @ self._archive.end_noise
        if gain <= LEVEL * normal.prod() or not self._insert(support, before, after):
            self._edges[before.place] = answer.points[-1:]
        return True

    def _insert(self, support: _Support, before: _Support, after: _Support) -> bool:
        """Takes the support if it is new and lies between the two. Returns whether it did."""
        if not (before.place < support.place < after.place and take(self._archive, support.point)):
            return False
        bisect.insort(self._supports, support, key=_place)
        return True
