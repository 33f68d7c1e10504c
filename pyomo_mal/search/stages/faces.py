"""An even cover of a linear model's front of three or more objectives, or of any front down to a given gap."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.openings import widest_upper_bounds
from pyomo_mal.search.spacing import farthest_first, neighbours
from pyomo_mal.search.stages.edges import take
from pyomo_mal.search.stages.stage import Script

_CROWDED = 0.35  # of the usual distance between neighbours: a nearer point gives its half-space only
_MIXTURES = 6  # candidates for each one that is solved
_MIXED = 3  # points in one of those
_FRUITLESS_ROUNDS = 3
_GROWTH = 1.5  # of the points in one round: a larger one would aim from a picture that is out of date
_RELENTING = 4.0  # after a fruitless round points may come this many times as near


def in_a_tour(places: np.ndarray, start: np.ndarray) -> list[int]:
    """Each next place is the nearest one, so that each LP starts near its solution."""
    order, left = [], np.ones(len(places), bool)
    for _ in range(len(places)):
        order.append(k := int(np.where(left, np.abs(places - start).sum(axis=1), np.inf).argmin()))
        start, left[k] = places[k], False
    return order


class Faces:
    def __init__(self, known: Knowledge, update_bounds: Callable[[], None]) -> None:
        self._known, self._archive, self._update_bounds = known, known.archive, update_bounds
        self._random, self._apart = np.random.default_rng(known.options.seed), known.options.apart
        self._has_corners = True

    @property
    def _values(self) -> np.ndarray:
        return self._archive.transformed[self._archive.taken]

    def cover(self, count: int) -> Script:
        """Half of the points close the gap. The others fill the steep parts, which a gap hardly sees."""
        fruitless = 0
        while (before := len(self._values)) < count and fruitless < _FRUITLESS_ROUNDS:
            share = max(2, math.ceil(min((_GROWTH - 1) * before, count - before) / 2))
            scaled = self._archive.scaled[self._archive.taken]
            crowded = _CROWDED * float(np.median(neighbours(scaled, scaled, 2)[0][:, -1]))
            crowded = max(self._apart, crowded * min(1.0, before / count * 2) / _RELENTING**fruitless)
            corners = self._corners(0.0, share)
            yield from self._aim(np.vstack([corners, self._mixtures(2 * share - len(corners))]), crowded)
            fruitless = fruitless + 1 if len(self._values) == before else 0

    def close(self, gap: float, most: int) -> Script:
        """Until the gap is met, or there are `most` points."""
        fruitless = 0
        while (count := len(self._values)) < most and fruitless < _FRUITLESS_ROUNDS:
            if not len(corners := self._corners(gap, most - count)):
                return
            before = count, len(self._known.bounds)
            yield from self._aim(corners, 0.0)
            self._update_bounds()
            fruitless = fruitless + 1 if before == (len(self._values), len(self._known.bounds)) else 0

    def _corners(self, above: float, count: int) -> np.ndarray:
        if self._has_corners:
            self._update_bounds()
            frame = self._archive.frame_of(self._archive.taken)
            if (corners := widest_upper_bounds(self._known.bounds, frame, above, count)) is not None:
                return corners
        self._has_corners = False
        return self._values[:0]

    def _mixtures(self, count: int) -> np.ndarray:
        """Feasible values between known points, the farthest from all of those."""
        scaled, q = self._archive.scaled[self._archive.taken], self._known.objectives
        size = _MIXTURES * (count + 1), min(_MIXED, q)
        numbers, shares = (
            self._random.integers(len(scaled), size=size),
            self._random.dirichlet(np.ones(size[1]), size[0]),
        )
        mixed, values = (np.einsum("ik,ikj->ij", shares, table[numbers]) for table in (scaled, self._values))
        across = np.eye(q) - 1 / q  # places on one diagonal lead to one point
        distance = neighbours(mixed @ across, scaled @ across, 1)[0][:, 0]
        return values[farthest_first(mixed @ across, count, distance, self._apart)]

    def _aim(self, references: np.ndarray, crowded: float) -> Script:
        archive, units, values = self._archive, self._archive.units, self._values
        for k in in_a_tour(np.minimum(references, values.max(axis=0)) / units, values[-1] / units):
            sided, no_caps = references[k] < np.inf, np.full(len(units), np.inf)
            ray = Scalarisation(
                0 * units, np.where(sided, references[k], 0), np.where(sided, units, np.inf), no_caps, units
            )
            if len(found := (yield ray).points):
                distance = np.linalg.norm((self._values - found.transformed[0]) / archive.units, axis=1).min()
                if distance > crowded:
                    take(archive, found)
