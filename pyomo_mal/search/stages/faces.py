"""Covers an LP's front of three or more objectives evenly, or that of any number of objectives down to a given gap.

It is a sandwich method. Each subproblem follows the diagonal through a reference point (Pascoletti and Serafini,
1984), and gives a point and a supporting half-space. The next references are the local upper bounds that lie farthest
from those half-spaces, and random mixtures of known points. `smooth/cover/` does the same job on nonlinear models.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.deepest_bounds import widest_upper_bounds
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.spacing import farthest_first, neighbours
from pyomo_mal.search.stages.edges import take
from pyomo_mal.search.stages.stage import Script

_CROWDED = 0.35  # of the usual distance between neighbours: a nearer point gives its half-space only
_CROWDING_RELIEF = 4.0  # after each fruitless round, points may come this many times as near
_CANDIDATES = 6  # mixtures for each one that is solved, so that the farthest can be picked
_POINTS_PER_MIXTURE = 3  # mixtures of more would gather in the middle of the front
_FRUITLESS_ROUNDS = 3  # in a row without a new point, after which the stage ends
_GROWTH = 0.5  # new points in a round for each known one: a larger round would aim from a picture that is out of date


def in_a_tour(places: np.ndarray, start: np.ndarray) -> list[int]:
    """Returns the rows in the order of a nearest-neighbour tour, so that each LP starts near its solution."""
    order = []
    is_left = np.ones(len(places), bool)
    for _ in range(len(places)):
        nearest = int(np.where(is_left, np.abs(places - start).sum(axis=1), np.inf).argmin())
        order.append(nearest)
        is_left[nearest] = False
        start = places[nearest]
    return order


class Faces:
    """The scripts `cover` and `close`. `update_bounds` must add the half-spaces of new points to the known bounds."""

    def __init__(self, known: Knowledge, update_bounds: Callable[[], None]) -> None:
        self._known = known
        self._archive = known.archive
        self._update_bounds = update_bounds
        self._random = np.random.default_rng(known.options.seed)
        self._apart = known.options.apart
        self._has_upper_bounds = True  # until there are too many to list

    @property
    def _values(self) -> np.ndarray:
        """The transformed values of the points that are taken for the front."""
        return self._archive.transformed[self._archive.taken]

    def cover(self, count: int) -> Script:
        """Adds points until there are `count`. Half narrow the gap; the rest fill steep parts, which it hardly sees."""
        fruitless = 0
        while len(self._values) < count and fruitless < _FRUITLESS_ROUNDS:
            before = len(self._values)
            half = max(2, math.ceil(min(_GROWTH * before, count - before) / 2))
            least_distance = self._least_distance(before / count, fruitless)
            upper_bounds = self._widest_upper_bounds(0.0, half)
            mixtures = self._mixtures(2 * half - len(upper_bounds))
            yield from self._aim(np.vstack([upper_bounds, mixtures]), least_distance)
            fruitless = fruitless + 1 if len(self._values) == before else 0

    def close(self, gap: float, most: int) -> Script:
        """Adds points until the gap is met, or there are `most` points."""
        fruitless = 0
        while len(self._values) < most and fruitless < _FRUITLESS_ROUNDS:
            count = len(self._values)
            upper_bounds = self._widest_upper_bounds(gap, most - count)
            if not len(upper_bounds):
                return
            before = count, len(self._known.bounds)
            yield from self._aim(upper_bounds, 0.0)
            self._update_bounds()
            fruitless = fruitless + 1 if before == (len(self._values), len(self._known.bounds)) else 0

    def _least_distance(self, progress: float, fruitless: int) -> float:
        """Returns how far a new point must be from the taken ones. `progress` is the share of the points found."""
        scaled = self._archive.scaled[self._archive.taken]
        spacing = float(np.median(neighbours(scaled, scaled, 2)[0][:, -1]))
        # The first points are much farther apart than the last ones will be.
        distance = _CROWDED * spacing * min(1.0, 2 * progress)
        return max(self._apart, distance / _CROWDING_RELIEF**fruitless)

    def _widest_upper_bounds(self, above: float, count: int) -> np.ndarray:
        """Returns up to `count` local upper bounds of the taken points, with the greatest depths `above` this one."""
        if self._has_upper_bounds:
            self._update_bounds()
            frame = self._archive.frame_of(self._archive.taken)
            upper_bounds = widest_upper_bounds(self._known.bounds, frame, above, count)
            if upper_bounds is not None:
                return upper_bounds
        self._has_upper_bounds = False
        return self._values[:0]

    def _mixtures(self, count: int) -> np.ndarray:
        """Returns convex combinations of the taken points that lie far from all of those, and from each other."""
        q = self._known.objectives
        scaled = self._archive.scaled[self._archive.taken]
        candidates = _CANDIDATES * (count + 1)
        parts = min(_POINTS_PER_MIXTURE, q)
        rows = self._random.integers(len(scaled), size=(candidates, parts))
        shares = self._random.dirichlet(np.ones(parts), candidates)
        across = np.eye(q) - 1 / q  # projects out the diagonal, since references on one diagonal lead to one point
        projected = np.einsum("ik,ikj->ij", shares, scaled[rows]) @ across
        distance = neighbours(projected, scaled @ across, 1)[0][:, 0]
        values = np.einsum("ik,ikj->ij", shares, self._values[rows])
        return values[farthest_first(projected, count, distance, self._apart)]

    def _aim(self, references: np.ndarray, least_distance: float) -> Script:
        """Solves along the diagonal through each reference, and takes each answer that is far enough from the rest."""
        archive = self._archive
        units = archive.units
        values = self._values
        for k in in_a_tour(np.minimum(references, values.max(axis=0)) / units, values[-1] / units):
            in_max = references[k] < np.inf
            ray = Scalarisation(
                weights=np.zeros(len(units)),
                reference=np.where(in_max, references[k], 0),
                unit=np.where(in_max, units, np.inf),
                caps=np.full(len(units), np.inf),
                span=units,
            )
            answer = yield ray
            if len(answer.points):
                distance = np.linalg.norm((self._values - answer.points.transformed[0]) / archive.units, axis=1).min()
                if distance > least_distance:
                    take(archive, answer.points)
