"""Checks whether a point is feasible, and estimates the error of its values, from the problem and the point alone."""

import numpy as np
from scipy import sparse

from pyomo_mal.problem.functions import Functions
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.tolerances import SUM_ROUNDING

DOUBT = 10.0  # a run's own measure of its error may be short by this factor
# Shares of an objective's terms in continuous variables.
_SOLVER_ERROR = 1e-13  # a solver computes those variables less exactly than a sum is rounded
_ERROR_AT_CAP = 1e-7  # what is left of an objective that is capped at its best value is no range
_RUN_ERROR = 1e-9  # no second run of the engine could confirm a smaller difference
# A run's own error counts as noise up to the sum of these. A run with a larger one is solved again.
_MOST_RELATIVE_RUN_NOISE = 1e-8  # of the objective's terms and its value
_MOST_ABSOLUTE_RUN_NOISE = 1e-10


def measured(problem: Problem, points: Points, tolerance: float) -> tuple[Points, np.ndarray]:
    """Returns the points with their values and violations recomputed, and marks the solved, feasible ones.

    The values are those of the model as written, with no kink relaxed or smoothed.
    """
    q = problem.objectives
    points = points[:]
    x = problem.completed(points.x)  # the points keep their own x: at a norm's tip it holds the subgradient
    values = problem.functions.values(x, 0.0)
    excess = problem.excess(values[:, q:], problem.rounding(x))
    if not len(problem.integers):
        excess = excess[:, ~problem.auxiliary_rows]
    outside = np.maximum(problem.lower - points.x, points.x - problem.upper)
    points.transformed = values[:, :q]
    points.violation = np.hstack([excess, outside]).max(axis=1, initial=0.0)

    is_defined = np.isfinite(problem.original_objectives(points.transformed).sum(axis=1))
    is_integral = (points.x[:, problem.integers] % 1 == 0).all(axis=1)
    holds = points.solved & is_defined & is_integral & (points.violation <= tolerance)
    if len(problem.integers):
        inexact = holds & (points.violation > 0)
        if inexact.any():
            holds[inexact] = _keeps_discrete_rows(problem, x[inexact], values[inexact, q:], tolerance)
    return points, holds


def _keeps_discrete_rows(problem: Problem, x: np.ndarray, g: np.ndarray, tolerance: float) -> np.ndarray:
    """Marks the points, with constraint values g, that meet every linear row in integers alone almost exactly.

    Such a row has no solver's error in it, so a large limit earns it no larger tolerance. It may miss by a sliver of
    its smallest coefficient, for data that come from an earlier solve.
    """
    terms = problem.expansion.linear
    q = problem.objectives
    count = len(problem.expansion)
    is_free = problem.lower < problem.upper
    is_continuous = is_free & ~np.isin(np.arange(problem.columns), problem.integers)
    is_exempt = np.bincount(terms.rows, is_continuous[terms.columns[0]], count) > 0
    is_exempt[problem.functions.slope_rows] = True  # the nonlinear rows

    steps = np.ones(count)
    moves = is_free[terms.columns[0]] & (terms.coefficients != 0)
    np.minimum.at(steps, terms.rows[moves], np.abs(terms.coefficients[moves]))
    sizes = sparse.csr_array((np.abs(terms.coefficients), (terms.rows, terms.columns[0])), (count, problem.columns))
    room = tolerance * steps + SUM_ROUNDING * (np.abs(x) @ sizes.T + np.abs(problem.expansion.constant))
    excess = np.maximum(problem.row_lower - g, g - problem.row_upper)
    return (is_exempt[q:] | (excess <= room[:, q:])).all(axis=1)


def holds_in_own_units(problem: Problem, x: np.ndarray, tolerance: float) -> bool:
    """Returns whether one point is feasible, both absolutely and relative to the terms of each row.

    In small units any point is within an absolute tolerance.
    """
    functions = problem.functions
    q = problem.objectives
    is_inside = (problem.lower <= x) & (x <= problem.upper)
    x = problem.completed(x[None])
    g = functions.values(x, 0.0)[:, q:]
    if len(problem.integers) and not _keeps_discrete_rows(problem, x, g, tolerance)[0]:
        return False
    rows, columns, entries = functions.jacobian(np.nan_to_num(functions.derivatives(x)[0], posinf=0.0, neginf=0.0))
    terms = np.bincount(rows, np.abs(entries[0] * x[0, columns]), len(problem.expansion))[q:]
    excess = problem.excess(g, problem.rounding(x))[0]
    return bool((excess <= tolerance * np.minimum(terms, 1.0)).all() and is_inside.all())


class Noise:
    """An estimate of the error in each objective's value at a point. It uses no other point and no guessed size."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._functions = problem.functions  # a linear problem's Jacobian is constant, and is there already
        if not problem.is_linear:
            objectives = problem.expansion.select(np.arange(problem.objectives))
            self._functions = Functions(objectives, problem.columns, problem.integers)
        self._widths = problem.upper - problem.lower
        self._is_continuous = problem.lower < problem.upper
        self._is_continuous[problem.integers] = False
        self._errors = np.where(self._is_continuous, _SOLVER_ERROR, SUM_ROUNDING)  # relative, of each variable

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the rows and columns of the objectives' Jacobian, and |entry·x| for each point."""
        rows, columns, entries = self._functions.jacobian(self._functions.derivatives(x)[0], self._problem.objectives)
        return rows, columns, np.abs(entries * x[:, columns])

    def __call__(self, points: Points) -> np.ndarray:
        """Returns the error of each transformed objective at each point."""
        problem = self._problem
        rows, columns, terms = self._terms(points.x)
        if self._functions.expansion.nonlinear:
            # At the foot of a root the slope is far steeper than any secant, so the least slope nearby is taken.
            # Each variable moves by another share, or a difference of two would stay at the foot.
            nudge = _SOLVER_ERROR * points.x * (1.5 + np.sin(np.arange(problem.columns)))
            terms = np.fmin.reduce([terms, self._terms(points.x + nudge)[2], self._terms(points.x - nudge)[2]])
        terms = np.nan_to_num(terms, posinf=0.0)
        by_objective = rows[:, None] == np.arange(problem.objectives)
        sizes = np.abs(points.transformed)
        noise = terms * self._errors[columns] @ by_objective + SUM_ROUNDING * sizes
        if not len(problem.integers):
            return noise

        continuous_terms = terms * self._is_continuous[columns]
        # A variable far from zero in a narrow box is solved to a share of that box, not of its value.
        in_box = np.fmin(self._widths[columns] / np.abs(points.x[:, columns]), 1.0)
        at_cap = _ERROR_AT_CAP * (continuous_terms * in_box @ by_objective)
        noise += np.where(problem.caps - points.transformed <= at_cap, at_cap, 0.0)
        # Two plans tie if the engine's runs stop short of the same value.
        run_error = DOUBT * points.stationarity[:, None] / points.weights
        is_noise = run_error <= _MOST_RELATIVE_RUN_NOISE * (terms @ by_objective + sizes) + _MOST_ABSOLUTE_RUN_NOISE
        noise += np.where(is_noise, run_error, _RUN_ERROR * (continuous_terms @ by_objective) * (run_error > 0))
        return noise
