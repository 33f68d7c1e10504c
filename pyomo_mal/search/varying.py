"""The part of an objective that can vary. A tolerance is a share of that, and never of a sunk cost or a time stamp."""

import numpy as np

from pyomo_mal.problem.problem import Problem


def fixed_parts(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Of each of the solver's objectives: its constant, and its linear terms at the bounds nearest to zero.

    It is zero where taking it off would leave more than these values, as the constant of (x − 1000)² would.
    """
    linear, q = problem.expansion.linear, problem.objectives
    own = linear.rows < q
    nearest = np.clip(0.0, *problem.implied_box)[linear.columns[0, own]]
    parts = problem.expansion.constant[:q] + np.bincount(linear.rows[own], linear.coefficients[own] * nearest, q)
    return np.where(np.abs(values - parts) < np.abs(values), parts, 0.0)
