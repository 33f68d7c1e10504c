"""Splits off the fixed part of an objective, so that no tolerance is a share of a sunk cost or a time stamp."""

import numpy as np

from pyomo_mal.problem.problem import Problem


def fixed_parts(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Returns each transformed objective's constant, plus its linear terms at the bounds nearest to zero.

    The part is zero where taking it off would enlarge these values, as the constant of (x − 1000)² would.
    """
    linear = problem.expansion.linear
    q = problem.objectives
    in_objective = linear.rows < q
    nearest = np.clip(0.0, *problem.implied_box)[linear.columns[0, in_objective]]
    at_bounds = np.bincount(linear.rows[in_objective], linear.coefficients[in_objective] * nearest, q)
    parts = problem.expansion.constant[:q] + at_bounds
    return np.where(np.abs(values - parts) < np.abs(values), parts, 0.0)
