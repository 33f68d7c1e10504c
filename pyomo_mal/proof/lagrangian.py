"""The Lagrangian L = weights·F + y·(g − limit) at a batch of points, and how far it can still fall.

A positive multiplier belongs to a constraint's upper limit and a negative one to its lower limit, so L is at most
weights·F wherever the constraints hold. The least value of L over the box is thus a lower bound on weights·F.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mal.problem.linear_map import LinearMap
from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import ROUNDING


@dataclass
class Tangent:
    """L to first order. Each array has one row for each point."""

    x: np.ndarray
    multipliers: np.ndarray  # the weights, then y
    values: np.ndarray  # F, then g
    slopes: np.ndarray
    curvatures: np.ndarray
    residual: np.ndarray  # ∂L/∂x
    terms: np.ndarray  # the sum of the sizes of what makes up each entry of the residual

    def __getitem__(self, rows: np.ndarray) -> "Tangent":
        return Tangent(*(array[rows] for array in vars(self).values()))


class Lagrangian:
    def __init__(self, problem: Problem) -> None:
        self.problem, functions = problem, problem.functions
        height = len(problem.expansion)
        # A row's linear and nonlinear parts make one derivative: how it splits into them depends on the origin.
        self.rows, self.columns, (self._constant,) = functions.jacobian(np.zeros((1, len(functions.slope_rows))))
        self._varying = np.flatnonzero(np.isnan(self.jacobian(np.full((1, len(functions.slope_rows)), np.nan))[0]))
        sizes, count = np.abs(self._constant), len(self._varying)
        sizes[self._varying] = 0.0
        self._constant_terms = LinearMap(self.rows, self.columns, sizes, (height, problem.columns))
        self._by_column = LinearMap(np.arange(count), functions.slope_columns, np.ones(count), (count, problem.columns))
        self._box = problem.lower, problem.upper
        self._parabolas = _lone_squares(problem)

    def narrow_the_box(self) -> bool:
        """To what the linear constraints allow. It is done once, when first needed. True if a bound came of it."""
        if (before := self._box)[0] is not self.problem.lower:
            return False
        self._box = self.problem.implied_box
        return bool(np.isinf(self._box).sum() < np.isinf(before).sum())

    def jacobian(self, slopes: np.ndarray) -> np.ndarray:
        """Its entries at `rows` and `columns`."""
        return self.problem.functions.jacobian(slopes)[2]

    def tangent(self, x: np.ndarray, multipliers: np.ndarray) -> Tangent:
        functions, q = self.problem.functions, self.problem.objectives
        at = Tangent(x, multipliers, functions.values(x), *functions.derivatives(x), x, x)
        return self.with_multipliers(at, np.hstack([multipliers[:, :q], self.admissible(multipliers[:, q:])]))

    def with_multipliers(self, at: Tangent, multipliers: np.ndarray) -> Tangent:
        functions, terms = self.problem.functions, self._constant_terms(np.abs(multipliers))
        if len(self._varying):
            pulls = (at.slopes + self._constant[self._varying]) * multipliers.take(functions.slope_rows, axis=1)
            terms += self._by_column(np.abs(pulls))
        return replace(at, multipliers=multipliers, residual=functions.gradient(at.slopes, multipliers), terms=terms)

    def admissible(self, y: np.ndarray) -> np.ndarray:
        """Without the multipliers of limits that do not exist."""
        return np.where(np.isfinite(np.where(y > 0, self.problem.row_upper, self.problem.row_lower)), y, 0.0)

    def slackness(self, values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """weights·F − L: what the room in the constraints is worth, less what their violations are worth."""
        problem, q = self.problem, self.problem.objectives
        y, g = multipliers[:, q:], values[:, q:]
        limit = np.where(y > 0, problem.row_upper, np.where(y < 0, problem.row_lower, g))
        return np.einsum("ij,ij->i", y, limit - g)

    def falls(
        self, x: np.ndarray, residual: np.ndarray, multipliers: np.ndarray, box: np.ndarray | None = None
    ) -> np.ndarray:
        """For each variable, the most that L falls if it alone moves: to its bound, or to its parabola's vertex."""
        lower, upper = self._box if box is None else box
        room = np.where(residual > 0, x - lower, upper - x)
        falls = np.where(residual == 0, 0.0, np.abs(residual) * np.maximum(room, 0.0))
        if self._parabolas is not None:
            curvature = self._parabolas(multipliers)
            falls = np.where(curvature > 0, np.minimum(falls, residual**2 / (4 * curvature)), falls)
        return falls

    def noise(self, at: Tangent) -> np.ndarray:
        """The rounding error of L."""
        sizes = np.einsum("ij,ij->i", at.terms, np.abs(at.x))
        return ROUNDING * (sizes + np.abs(at.multipliers * at.values).sum(axis=1))


def _lone_squares(problem: Problem) -> LinearMap | None:
    """Multipliers -> the coefficient of x² in L, for the variables whose curvature nothing else can undo."""
    quadratic, lone = problem.expansion.quadratic, np.ones(problem.columns, bool)
    first, second = quadratic.columns
    lone[quadratic.columns[:, first != second]] = False
    for group in () if problem.convex else problem.expansion.nonlinear:
        lone[group.columns] = False
    if not (kept := lone[first]).any():
        return None
    sizes = len(problem.expansion), problem.columns
    return LinearMap(quadratic.rows[kept], first[kept], quadratic.coefficients[kept], sizes)
