"""Helpers that rank plans and make points of them. A plan is one setting of all the integers."""

import moocore
import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.checking import measured
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation

SEED_PLANS = 3  # the best known plans that are solved again for a subproblem, to give branch and bound a cutoff


def continuous_columns(problem: Problem) -> np.ndarray:
    """Marks the columns that are still free when a plan is held."""
    free = problem.lower < problem.upper
    free[problem.integers] = False
    if not problem.is_linear:  # evaluating the definitions is quicker than a run
        for level in problem.definitions:
            free[level.columns] = False
    return free


def checked(problem: Problem, points: Points, tolerance: float) -> Points:
    """Returns the solved points that the gate will accept, with their values on the model as written."""
    points = points[points.solved]
    # Presolve pins a variable whose definition it has used.
    is_substituted = (problem.lower == 0) & (problem.upper == 0)
    points.x = np.where(is_substituted, 0.0, problem.completed(points.x))
    points, is_feasible = measured(problem, points, tolerance)
    return points[is_feasible]


def as_points(problem: Problem, x: np.ndarray) -> Points:
    """Returns unchecked points with equal weights and zero multipliers, which suit a plan that fixes every variable."""
    count = len(x)
    q = problem.objectives
    y = np.zeros((count, problem.constraints))
    weights = np.ones((count, q))
    zeros = np.zeros(count)
    return Points(x, y, weights, np.zeros((count, q)), zeros, zeros, np.ones(count, int), np.zeros(count, int))


def distinct_plans(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Returns the first row of x for each plan, in their order, with the integers rounded."""
    x = x.copy()
    x[:, problem.integers] = x[:, problem.integers].round() + 0.0
    firsts = {row.tobytes(): k for k, row in reversed(list(enumerate(x[:, problem.integers])))}
    return x[sorted(firsts.values())]


def ranked_plans(problem: Problem, points: Points, asked: Scalarisation) -> np.ndarray:
    """Returns the best point of each plan for this subproblem, the very best first."""
    return distinct_plans(problem, points.x[np.argsort(asked.distances(points.transformed), kind="stable")])


def nondominated(values: np.ndarray) -> np.ndarray:
    """Marks the rows that no other dominates. Of equal rows, only the first is marked."""
    if len(values) == 1:
        return np.ones(1, bool)
    keep = np.zeros(len(values), bool)
    first = np.unique(values, axis=0, return_index=True)[1]
    keep[first] = moocore.is_nondominated(values[first]) if values.shape[1] > 1 else np.arange(len(first)) == 0
    return keep
