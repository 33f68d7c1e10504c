"""Modelling to generate alternatives (Brill, Chang and Hopkins, 1982), for any kind of model.

It finds near-optimal solutions, each as far as possible from those before it, and the range of each quantity.
A distance is the sum over the quantities that are to differ. It is made linear by choosing for each of them the side
of an earlier solution on which to go. For a value at its bound, as that of a binary, there is no choice and no error.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.records.diagnosis import Unbounded
from pyomo_mal.relaxation.linear_rows import integer_bounds
from pyomo_mal.search.recipes.near_optimal import NearOptimal

# The share of a quantity's size by which two solutions must differ. On a nonlinear model it is larger, since a
# tolerance in an objective allows an error of its square root in x.
_LINEAR_APART = 2e-4
_NONLINEAR_APART = 3e-3
_CROWDED_SHARE = 0.05  # of the largest distance so far: an extreme point so near a known solution adds little
_MOST_MISSES = 4  # directions in a row that lead to nothing new, after which the extreme points count as known
_MANY_INTEGERS = 40  # beyond this the mean distance is tried first: the least one makes a far harder MILP
_CANDIDATES = 32  # random directions or midpoints, of which the one least like the earlier ones is taken


class Quantities(NamedTuple):
    """The variables, and sums of them, in which alternatives are to differ: slopes @ x[columns]."""

    columns: np.ndarray
    slopes: sparse.csr_array

    @property
    def are_variables(self) -> bool:
        """Whether the quantities are just the columns, in their order."""
        count = len(self.columns)
        return self.slopes.shape[0] == count == self.slopes.nnz and bool((self.slopes.diagonal() == 1).all())

    def at(self, x: np.ndarray) -> np.ndarray:
        """Returns the quantities' values at x."""
        return (self.slopes @ x[..., self.columns].T).T

    def within(self, bounds: np.ndarray) -> np.ndarray:
        """Returns the quantities' least and greatest values, given the bounds of all the problem's columns."""
        rising, falling = self.slopes.maximum(0), self.slopes.minimum(0)
        own = bounds[:, self.columns]
        return (rising @ own.T + falling @ own[::-1].T).T


class Exploration:
    """The search for alternatives and ranges. Its results can be read at any moment, as after a time limit."""

    def __init__(self, region: NearOptimal, quantities: Quantities, seed: int) -> None:
        self._region = region
        self._quantities = quantities
        self._random = np.random.default_rng(seed)
        self._columns = quantities.columns
        bounds = np.array(integer_bounds(region.problem))
        self._column_bounds = bounds[:, self._columns]
        self._bounds = quantities.within(bounds)
        self._is_discrete = bool(np.isin(self._columns, region.problem.integers).all())
        self._boxes = [self._bounds]  # in which a new setting of the integers may yet lie
        self._directions = np.empty((0, self._bounds.shape[1]))
        self._misses = 0
        self.solutions = region.centre[None]
        self.extremes = np.tile(quantities.at(region.centre), (2, 1))  # the least and the greatest that were met
        self._proven = np.zeros(self.extremes.shape, bool)

    @property
    def is_exact(self) -> np.ndarray:
        """For each quantity, whether both ends of its range are proven."""
        return (self._proven | (self.extremes == self._bounds)).all(axis=0)

    def find_alternatives(self, count: int, announce: Callable[[str], None]) -> None:
        """Extends `solutions` to the centre and `count` alternatives, or as many as can be found."""
        find_next = self._new_plan if self._is_discrete and self._quantities.are_variables else self._new_point
        while len(self.solutions) <= count and len(self._columns):
            announce(f"Alternative {len(self.solutions)} of {count}")
            x = find_next()
            if x is None:
                return
            self.solutions = np.vstack([self.solutions, x])
            best = self._region.best_with(self._columns, x) if self._is_discrete else None
            if best is not None:
                self.solutions[-1] = best

    def find_ranges(self) -> None:
        """Minimises and maximises each quantity, and stores the results in `extremes`.

        Each is solved as a change from the centre, so that the gap of its proof is a share of that change.
        """
        centre = self._known[0]
        for side, sign in enumerate((1.0, -1.0)):
            for k in range(len(centre)):
                if self.extremes[side, k] != self._bounds[side, k]:
                    slopes = sign * self._quantities.slopes[[k]].toarray()
                    change = Expansion.affine(slopes, self._columns, -sign * centre[k])
                    try:
                        x, self._proven[side, k] = self._region.least(change, exactly=True)
                        self._widen_extremes(x)
                    except Unbounded:
                        self.extremes[side, k] = -sign * np.inf
                        self._proven[side, k] = True

    def _widen_extremes(self, x: np.ndarray | None) -> None:
        if x is not None:
            values = self._quantities.at(x)
            self.extremes = np.array([np.minimum(self.extremes[0], values), np.maximum(self.extremes[1], values)])

    @property
    def _known(self) -> np.ndarray:
        return self._quantities.at(self.solutions)

    def _farthest(self, slopes: np.ndarray, origins: np.ndarray, box: np.ndarray) -> np.ndarray | None:
        """Returns the solution that maximises the least of slopes·(quantities − origin), or None.

        `box` has the bounds of the columns.
        """
        pieces = Expansion.affine(-slopes @ self._quantities.slopes, self._columns, (slopes * origins).sum(axis=1))
        centre = self.solutions[0, self._columns]
        reach = np.abs(centre).max() + len(self.solutions)  # where a variable can go on without end
        finite_box = np.where(np.isinf(box), centre + [[-reach], [reach]], box)
        for bounds in (box, finite_box):
            with suppress(Unbounded):
                x, _ = self._region.least(pieces, self._columns, bounds)
                self._widen_extremes(x)
                return x
        return None

    def _sides(self, origins: np.ndarray, probe: np.ndarray, box: np.ndarray) -> np.ndarray:
        """Returns ±1 for each origin and quantity: the side towards the probe, but never out of the box."""
        return np.select([origins <= box[0], origins >= box[1], origins <= probe], [1.0, -1.0, 1.0], -1.0)

    def _new_plan(self) -> np.ndarray | None:
        """Returns a solution with new values of the integers, or None if there is none.

        None is missed: a box that yields nothing is split until the known values in it lie at its bounds.
        """
        known = self._known
        while self._boxes:
            box = self._boxes[-1]
            inside = known[((box[0] <= known) & (known <= box[1])).all(axis=1)]
            origins = inside if len(inside) else known
            probe = self._random.uniform(origins.min(axis=0) - 1, origins.max(axis=0) + 1)
            sides = self._sides(origins, probe, box)
            mean = sides.mean(axis=0, keepdims=True) + self._random.uniform(-1, 1, len(probe)) / (2 * len(origins))
            tries_mean = len(probe) > _MANY_INTEGERS and len(origins) > 1
            for slopes in (mean, sides) if tries_mean else (sides,):
                x = self._farthest(slopes, origins[: len(slopes)], box)
                if x is not None and (x[self._columns] != known).any(axis=1).all():
                    return x
            self._boxes.pop()
            interior = np.argwhere((box[0] < inside) & (inside < box[1]))
            if len(interior):
                row, k = interior[0]
                below, above = box.copy(), box.copy()
                below[1, k] = inside[row, k]
                above[0, k] = inside[row, k] + 1
                self._boxes += [below, above]
        return None

    def _new_point(self) -> np.ndarray | None:
        """Returns an extreme point in a new direction, or None if nothing new is found.

        Once the extreme points run out, it looks in the widest space between the known solutions.
        """
        problem = self._region.problem
        known = self._known
        at = self._quantities.at
        lowest, highest = self._quantities.within(np.array(problem.implied_box))
        width = self._bounds[1] - self._bounds[0]
        # A size is counted from the bound nearest to zero, or no two time stamps would be told apart.
        varying = np.abs(known - np.clip(0.0, lowest, highest)).max(axis=0)
        own = np.maximum(varying, np.where(width > 0, np.minimum(width, 1.0), 1.0))
        size = np.maximum(own, np.minimum(own.mean(), width))  # one that is still zero may grow as large as the rest
        apart = _LINEAR_APART if problem.is_linear else _NONLINEAR_APART

        def distance(values: np.ndarray) -> float:
            return (np.abs(values - known) / own).max(axis=1).min()

        while self._misses < _MOST_MISSES:
            x = self._farthest(self._direction()[None] / size, known[:1], self._column_bounds)
            if x is not None and distance(at(x)) > max(apart, _CROWDED_SHARE * (np.ptp(known, 0) / own).max()):
                self._misses = 0
                return x
            self._misses += 1
        if len(known) == 1:
            return None
        pairs = self._random.integers(len(known), size=(_CANDIDATES + len(known), 2))
        probe = max(known[pairs].mean(axis=1), key=distance)
        x = self._farthest(self._sides(known, probe, self._bounds) / size, known, self._column_bounds)
        return x if x is not None and distance(at(x)) > apart else None

    def _direction(self) -> np.ndarray:
        """Returns a random unit direction that is unlike the earlier ones, and records it."""
        candidates = self._random.normal(size=(_CANDIDATES, self._bounds.shape[1]))
        candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
        chosen = candidates[(candidates @ self._directions.T).max(axis=1, initial=-1.0).argmin()]
        self._directions = np.vstack([self._directions, chosen])
        return chosen
