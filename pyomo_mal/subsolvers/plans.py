"""A plan is one setting of all the integers. These make points of plans."""

import moocore
import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.checking import measured
from pyomo_mal.records.points import Points


def continuous_columns(problem: Problem) -> np.ndarray:
    """Marks the columns that are still free when a plan is held."""
    free = problem.lower < problem.upper
    free[problem.integers] = False
    for level in () if problem.is_linear else problem.definitions:  # evaluating them is sooner than a run
        free[level.columns] = False
    return free


def checked(problem: Problem, points: Points, tolerance: float) -> Points:
    """Those of the solved points that the gate will take, with their values on the model as written."""
    points = points[points.solved]
    is_put_in = (problem.lower == 0) & (problem.upper == 0)  # presolve pins a variable whose definition it has used
    points.x = np.where(is_put_in, 0.0, problem.completed(points.x))
    points, holds = measured(problem, points, tolerance)
    return points[holds]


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
    if len(values) == 1:
        return np.ones(1, bool)
    keep = np.zeros(len(values), bool)
    first = np.unique(values, axis=0, return_index=True)[1]
    keep[first] = moocore.is_nondominated(values[first]) if values.shape[1] > 1 else np.arange(len(first)) == 0
    return keep
