"""Whether a point is feasible, and how exact its values are. Both come from the problem and that point alone."""

import numpy as np
from scipy import sparse

from pyomo_mal.problem.functions import Functions
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points

DOUBT = 10.0  # a run's own measure of its error may be short by this factor
_ROW_ERROR = 1e-14  # of the terms of a row in integers alone
_SUM_ERROR = 1e-14  # of the terms of an objective, where they are exact
_SOLVER_ERROR = 1e-13  # of its terms in continuous variables
_AT_LIMIT = 1e-7  # of those terms: what is left of an objective that is limited to its best value is no range
_RUN_ERROR = 1e-9  # of those terms: no second run of the engine could confirm a smaller difference
_SLIGHT, _SLIGHT_AT_ZERO = 1e-8, 1e-10  # of its terms, and without any: a run that is more in doubt is solved again


def measured(problem: Problem, points: Points, tolerance: float) -> tuple[Points, np.ndarray]:
    """The points with their values on the model as written, with no kink relaxed or rounded; and which hold."""
    points, q = points[:], problem.objectives
    x = problem.completed(points.x)  # the points keep their own: at a norm's tip it holds the subgradient
    values, integers = problem.functions.values(x, 0.0), points.x[:, problem.integers]
    excess = problem.excess(values[:, q:], problem.rounding(x))
    outside = np.maximum(problem.lower - points.x, points.x - problem.upper)
    counted = excess if len(problem.integers) else excess[:, ~problem.auxiliary_rows]
    points.transformed, points.violation = values[:, :q], np.hstack([counted, outside]).max(axis=1, initial=0.0)
    is_defined = np.isfinite(problem.original_objectives(points.transformed).sum(axis=1))
    holds = points.solved & is_defined & (points.violation <= tolerance) & (integers % 1 == 0).all(axis=1)
    if len(problem.integers) and (near := holds & (points.violation > 0)).any():
        holds[near] = _keeps_discrete_rows(problem, x[near], values[near, q:], tolerance)
    return points, holds


def _keeps_discrete_rows(problem: Problem, x: np.ndarray, rows: np.ndarray, tolerance: float) -> np.ndarray:
    """No solver's error is in a linear row of integers alone, so a large limit earns it no larger tolerance.

    What it may miss by is a sliver of its smallest step, for data that come from an earlier solve.
    """
    terms, q, count = problem.expansion.linear, problem.objectives, len(problem.expansion)
    is_free = problem.lower < problem.upper
    is_continuous = is_free & ~np.isin(np.arange(problem.columns), problem.integers)
    is_mixed = np.bincount(terms.rows, is_continuous[terms.columns[0]], count) > 0
    is_mixed[problem.functions.slope_rows] = True
    steps, moves = np.ones(count), is_free[terms.columns[0]] & (terms.coefficients != 0)
    np.minimum.at(steps, terms.rows[moves], np.abs(terms.coefficients[moves]))
    sizes = sparse.csr_array((np.abs(terms.coefficients), (terms.rows, terms.columns[0])), (count, problem.columns))
    room = tolerance * steps + _ROW_ERROR * (np.abs(x) @ sizes.T + np.abs(problem.expansion.constant))
    excess = np.maximum(problem.row_lower - rows, rows - problem.row_upper)
    return (is_mixed[q:] | (excess <= room[:, q:])).all(axis=1)


def holds_in_own_units(problem: Problem, x: np.ndarray, tolerance: float) -> bool:
    """Feasible, also beside the terms of each row: in small units any point is within an absolute tolerance."""
    is_inside = (problem.lower <= x) & (x <= problem.upper)
    x, functions, q = problem.completed(x[None]), problem.functions, problem.objectives
    rows, columns, entries = functions.jacobian(np.nan_to_num(functions.derivatives(x)[0], posinf=0.0, neginf=0.0))
    terms = np.bincount(rows, np.abs(entries[0] * x[0, columns]), len(problem.expansion))[q:]
    excess = problem.excess(functions.values(x, 0.0)[:, q:], problem.rounding(x))[0]
    if len(problem.integers) and not _keeps_discrete_rows(problem, x, functions.values(x, 0.0)[:, q:], tolerance)[0]:
        return False
    return bool((excess <= tolerance * np.minimum(terms, 1.0)).all() and is_inside.all())


class Noise:
    """By how much each objective's value at a point may be off. No other point and no guessed size has a say."""

    def __init__(self, problem: Problem) -> None:
        self._problem, q = problem, problem.objectives
        self._objectives = Functions(problem.expansion.select(np.arange(q)), problem.columns, problem.integers)
        self._errors = np.where(problem.lower < problem.upper, _SOLVER_ERROR, _SUM_ERROR)
        self._errors[problem.integers] = _SUM_ERROR

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns, entries = self._objectives.jacobian(self._objectives.derivatives(x)[0])
        return rows, columns, np.abs(entries * x[:, columns])

    def __call__(self, points: Points) -> np.ndarray:
        rows, columns, terms = self._terms(points.x)
        if self._objectives.expansion.nonlinear:  # at the foot of a root, the slope is far steeper than any secant
            nudge = _SOLVER_ERROR * points.x * (1.5 + np.sin(np.arange(self._problem.columns)))
            terms = np.fmin.reduce([terms, self._terms(points.x + nudge)[2], self._terms(points.x - nudge)[2]])
        terms = np.nan_to_num(terms, posinf=0.0)
        owners, sizes = rows[:, None] == np.arange(self._problem.objectives), np.abs(points.transformed)
        noise = terms * self._errors[columns] @ owners + _SUM_ERROR * sizes
        if len(self._problem.integers):
            moving = terms * (self._errors[columns] == _SOLVER_ERROR) @ owners
            residual = _AT_LIMIT * moving
            noise += np.where(self._problem.caps - points.transformed <= residual, residual, 0.0)
            # Two plans tie if the engine's runs stop short of the same value.
            doubt = DOUBT * points.stationarity[:, None] / points.weights
            is_slight = doubt <= _SLIGHT * (terms @ owners + sizes) + _SLIGHT_AT_ZERO
            noise += np.where(is_slight, doubt, _RUN_ERROR * moving * (doubt > 0))
        return noise
