"""Finds feasible points by evaluation alone, with which to test a library's bounds.

A library that has wrongly cut off a region seldom cuts off all that lies one step from it. So these are tried: the
user's start, the corners of the box, and the front's points with one integer moved by one.
"""

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import SUM_ROUNDING

_MOST_ENTRIES = 300_000  # candidates times the size of the problem: a few milliseconds


def landmarks(problem: Problem) -> np.ndarray:
    """Returns the user's start and the box's lowest and highest corner, integers rounded. NaN marks no value."""
    x = np.array([problem.start, *problem.implied_box]).clip(problem.lower, problem.upper)
    x[:, problem.integers] = x[:, problem.integers].round()
    return np.where(np.isfinite(x), x, np.nan)


def feasible_nearby(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Returns the feasible landmarks, and neighbours of these points that miss no row by more than their origin."""
    neighbours, origins = _integer_neighbours(problem, x)
    used, origins = np.unique(origins, return_inverse=True)
    marks = landmarks(problem)
    candidates = np.vstack([marks, neighbours])
    allowed = np.vstack([np.zeros((len(marks), problem.constraints)), _excess(problem, x[used])[origins]])
    is_inside = ((problem.lower <= candidates) & (candidates <= problem.upper)).all(axis=1)
    candidates = candidates[is_inside]
    return candidates[(_excess(problem, candidates) <= allowed[is_inside] + SUM_ROUNDING).all(axis=1)]


def _integer_neighbours(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a sample of the copies of x with one integer moved by one, and the row that each comes from."""
    size = problem.columns + problem.constraints + len(problem.expansion.linear) + len(problem.functions.slope_rows)
    moves = 2 * len(x) * len(problem.integers)
    picks = np.random.default_rng(0).choice(moves, min(moves, _MOST_ENTRIES // size), replace=False)
    origins, integers, sides = np.unravel_index(picks, (len(x), max(len(problem.integers), 1), 2))
    neighbours = x[origins]
    neighbours[np.arange(len(picks)), problem.integers[integers]] += 2 * sides - 1
    return neighbours, origins


def _excess(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Returns by how much each point misses each constraint."""
    if not len(x):
        return np.empty((0, problem.constraints))
    return problem.excess(problem.functions.values(problem.completed(x), 0.0)[:, problem.objectives :])
