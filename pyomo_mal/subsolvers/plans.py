"""A plan is one setting of all the integers. These make points of plans."""

import moocore
import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import ROUNDING
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points


def continuous_columns(problem: Problem) -> np.ndarray:
    """Marks the columns that are still free when a plan is held."""
    free = problem.lower < problem.upper
    free[problem.integers] = False
    for level in () if problem.is_linear else problem.definitions:  # evaluating them is sooner than a run
        free[level.columns] = False
    return free


def checked(problem: Problem, points: Points, tolerance: float) -> Points:
    """Those of the solved points that hold on the model as written, with their values there."""
    points, q = points[points.solved], problem.objectives
    points.x = problem.completed(points.x)
    values = problem.functions.values(points.x, 0.0)
    points.inner = values[:, :q]
    points.violation = problem.excess(values[:, q:], problem.rounding(points.x)).max(axis=1, initial=0.0)
    holds = np.isfinite(problem.outer_values(points.inner).sum(axis=1)) & (points.violation <= tolerance)
    if (near := holds & (points.violation > 0)).any():
        holds[near] = keeps_discrete_rows(problem, points.x[near], values[near, q:], tolerance)
    return points[holds]


def keeps_discrete_rows(problem: Problem, x: np.ndarray, rows: np.ndarray, tolerance: float) -> np.ndarray:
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
    room = tolerance * steps + ROUNDING * (np.abs(x) @ sizes.T + np.abs(problem.expansion.constant))
    excess = np.maximum(problem.row_lower - rows, rows - problem.row_upper)
    return (is_mixed[q:] | (excess <= room[:, q:])).all(axis=1)


def as_points(problem: Problem, x: np.ndarray) -> Points:
    """Unchecked, for plans that leave no freedom. Any weights suit those, with multipliers of zero."""
    count, q = len(x), problem.objectives
    y, weights, zeros = np.zeros((count, problem.constraints)), np.ones((count, q)), np.zeros(count)
    return Points(x, y, weights, np.zeros((count, q)), zeros, zeros, np.ones(count, int), np.zeros(count, int))


def distinct_plans(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The first row of each plan, in their order, with its integers rounded."""
    x = x.copy()
    x[:, problem.integers] = x[:, problem.integers].round() + 0.0
    firsts = {row.tobytes(): k for k, row in reversed(list(enumerate(x[:, problem.integers])))}
    return x[sorted(firsts.values())]


def nondominated(values: np.ndarray) -> np.ndarray:
    """Of equal rows the first is kept."""
    keep = np.zeros(len(values), bool)
    first = np.unique(values, axis=0, return_index=True)[1]
    keep[first] = moocore.is_nondominated(values[first]) if values.shape[1] > 1 else np.arange(len(first)) == 0
    return keep
