"""An even cover of a linear model's front of three or more objectives, or of any front down to a given gap."""

import math

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.search.linear.known import Known
from pyomo_mal.search.linear.solver import LinearSolver
from pyomo_mal.search.openings import widest_corners
from pyomo_mal.search.spacing import farthest_first, neighbours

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


class LinearSurface:
    def __init__(self, solver: LinearSolver, known: Known, random: np.random.Generator, apart: float) -> None:
        self._solver, self._known, self._random, self._apart = solver, known, random, apart
        self._has_corners = True

    def cover(self, count: int) -> None:
        """Half of the points close the gap. The others fill the steep parts, which a gap hardly sees."""
        known, fruitless = self._known, 0
        while len(known) < count and fruitless < _FRUITLESS_ROUNDS:
            before = len(known)
            share = max(2, math.ceil(min((_GROWTH - 1) * before, count - before) / 2))
            crowded = _CROWDED * float(np.median(neighbours(known.scaled, known.scaled, 2)[0][:, -1]))
            crowded = max(self._apart, crowded * min(1.0, before / count * 2) / _RELENTING**fruitless)
            corners = self._corners(0.0, share)
            self._aim(np.vstack([corners, self._mixtures(2 * share - len(corners))]), crowded)
            fruitless = fruitless + 1 if len(known) == before else 0

    def close(self, gap: float, most: int) -> None:
        """Until the gap is met, or there are `most` points."""
        known, fruitless = self._known, 0
        while (
            len(known) < most
            and fruitless < _FRUITLESS_ROUNDS
            and len(corners := self._corners(gap, most - len(known)))
        ):
            before = len(known), len(self._solver.evidence.cuts.bounds)
            self._aim(corners, 0.0)
            self._solver.hear_all(known)
            fruitless = fruitless + 1 if before == (len(known), len(self._solver.evidence.cuts.bounds)) else 0

    def _corners(self, above: float, count: int) -> np.ndarray:
        if self._has_corners:
            self._solver.hear_all(self._known)
            if (
                corners := widest_corners(self._solver.evidence, self._known.values, self._known.varies, above, count)
            ) is not None:
                return corners
        self._has_corners = False
        return self._known.values[:0]

    def _mixtures(self, count: int) -> np.ndarray:
        """Feasible values between known points, the farthest from all of those."""
        known, size = self._known, (_MIXTURES * (count + 1), min(_MIXED, self._known.values.shape[1]))
        numbers, shares = (
            self._random.integers(len(known), size=size),
            self._random.dirichlet(np.ones(size[1]), size[0]),
        )
        scaled = known.scaled
        mixed, values = (np.einsum("ik,ikj->ij", shares, table[numbers]) for table in (scaled, known.values))
        across = np.eye(scaled.shape[1]) - 1 / scaled.shape[1]  # places on one diagonal lead to one point
        distance = neighbours(mixed @ across, scaled @ across, 1)[0][:, 0]
        return values[farthest_first(mixed @ across, count, distance, self._apart)]

    def _aim(self, references: np.ndarray, crowded: float) -> None:
        known, units = self._known, self._known.units
        places = np.minimum(references, known.values.max(axis=0)) / units
        for k in in_a_tour(places, known.values[-1] / units):
            self._offer(self._solver.nearest(references[k], units, np.full(len(units), np.inf)), crowded)

    def _offer(self, found: Points, crowded: float) -> None:
        known = self._known
        if not len(found):
            return
        distance = np.linalg.norm((known.values - found.inner) / known.units, axis=1).min()
        widens = (found.inner[0] > known.values.max(axis=0) + known.noise)[~known.varies].any()
        if (distance > crowded or widens) and known.is_new(found.inner[0]):
            known.add(found)
        else:
            self._solver.keep_as_witness(found)
