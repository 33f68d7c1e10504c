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
    """The Lagrangian L to first order. Each array has one row for each point."""

    x: np.ndarray
    multipliers: np.ndarray  # the weights, then y
    values: np.ndarray  # F, then g
    slopes: np.ndarray  # the first derivatives, as `Functions.derivatives` returns them
    curvatures: np.ndarray  # the second ones
    residual: np.ndarray  # ∂L/∂x
    terms: np.ndarray  # the sum of the sizes of what makes up each entry of the residual

    def __getitem__(self, rows: np.ndarray) -> "Tangent":
        return Tangent(*(array[rows] for array in vars(self).values()))


class Lagrangian:
    """The Lagrangian of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        functions = problem.functions
        height = len(problem.expansion)
        # A row's linear and nonlinear parts make one derivative: how it splits into them depends on the origin.
        self.rows, self.columns, (self._constant,) = functions.jacobian(np.zeros((1, len(functions.slope_rows))))
        unknown_slopes = np.full((1, len(functions.slope_rows)), np.nan)
        self._varying = np.flatnonzero(np.isnan(self.jacobian(unknown_slopes)[0]))  # the entries that depend on x
        count = len(self._varying)
        sizes = np.abs(self._constant)
        sizes[self._varying] = 0.0
        self._constant_terms = LinearMap(self.rows, self.columns, sizes, (height, problem.columns))
        self._by_column = LinearMap(np.arange(count), functions.slope_columns, np.ones(count), (count, problem.columns))
        self._box = problem.lower, problem.upper
        self._parabolas = _lone_squares(problem)

    def narrow_the_box(self) -> bool:
        """Tightens the bounds to those that the linear constraints imply. Returns whether one has become finite.

        Only the first call does anything.
        """
        before = self._box
        if before[0] is not self.problem.lower:
            return False
        self._box = self.problem.implied_box
        return bool(np.isinf(self._box).sum() < np.isinf(before).sum())

    def jacobian(self, slopes: np.ndarray) -> np.ndarray:
        """Returns the Jacobian's entries at `rows` and `columns`, for each point."""
        return self.problem.functions.jacobian(slopes)[2]

    def tangent(self, x: np.ndarray, multipliers: np.ndarray) -> Tangent:
        """Evaluates L and its derivatives at these points, with the admissible ones of these multipliers."""
        functions = self.problem.functions
        q = self.problem.objectives
        values = functions.values(x)
        slopes, curvatures = functions.derivatives(x)
        at = Tangent(x, multipliers, values, slopes, curvatures, residual=x, terms=x)  # the last two are set below
        return self.with_multipliers(at, np.hstack([multipliers[:, :q], self.admissible(multipliers[:, q:])]))

    def with_multipliers(self, at: Tangent, multipliers: np.ndarray) -> Tangent:
        """Returns the tangent at the same points for other multipliers."""
        functions = self.problem.functions
        terms = self._constant_terms(np.abs(multipliers))
        if len(self._varying):
            products = (at.slopes + self._constant[self._varying]) * multipliers.take(functions.slope_rows, axis=1)
            terms += self._by_column(np.abs(products))
        return replace(at, multipliers=multipliers, residual=functions.gradient(at.slopes, multipliers), terms=terms)

    def admissible(self, y: np.ndarray) -> np.ndarray:
        """Returns y with zero for each multiplier whose sign belongs to an infinite limit."""
        return np.where(np.isfinite(np.where(y > 0, self.problem.row_upper, self.problem.row_lower)), y, 0.0)

    def slackness(self, values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Returns weights·F − L: what the slack in the constraints is worth, less what their violations are."""
        problem = self.problem
        y = multipliers[:, problem.objectives :]
        g = values[:, problem.objectives :]
        limit = np.where(y > 0, problem.row_upper, np.where(y < 0, problem.row_lower, g))
        return np.einsum("ij,ij->i", y, limit - g)

    def falls(
        self, x: np.ndarray, residual: np.ndarray, multipliers: np.ndarray, box: np.ndarray | None = None
    ) -> np.ndarray:
        """Returns the most that L falls if one variable alone moves, to its bound or to its parabola's vertex."""
        lower, upper = self._box if box is None else box
        room = np.where(residual > 0, x - lower, upper - x)
        falls = np.where(residual == 0, 0.0, np.abs(residual) * np.maximum(room, 0.0))
        if self._parabolas is not None:
            curvature = self._parabolas(multipliers)
            falls = np.where(curvature > 0, np.minimum(falls, residual**2 / (4 * curvature)), falls)
        return falls

    def noise(self, at: Tangent) -> np.ndarray:
        """Returns the rounding error of L at each point."""
        sizes = np.einsum("ij,ij->i", at.terms, np.abs(at.x))
        return ROUNDING * (sizes + np.abs(at.multipliers * at.values).sum(axis=1))


def _lone_squares(problem: Problem) -> LinearMap | None:
    """Returns the map from multipliers to each variable's coefficient of x² in L, or None if it would be all zero.

    Only variables whose curvature no other term can undo have one.
    """
    quadratic = problem.expansion.quadratic
    first, second = quadratic.columns
    is_lone = np.ones(problem.columns, bool)
    is_lone[quadratic.columns[:, first != second]] = False
    if not problem.convex:
        for group in problem.expansion.nonlinear:
            is_lone[group.columns] = False
    kept = is_lone[first]
    if not kept.any():
        return None
    shape = len(problem.expansion), problem.columns
    return LinearMap(quadratic.rows[kept], first[kept], quadratic.coefficients[kept], shape)
