"""Finds complementarity constraints, such as a·b ≤ 0 with a, b ≥ 0.

They leave a barrier no interior, so `Geometry` relaxes them by a multiple of μ.
"""

import numpy as np

from pyomo_mal.problem.problem import Problem

RELAXATION = 3.0  # times μ, in sizes of the row: how far such a constraint is relaxed


def complementarity_signs(problem: Problem) -> np.ndarray:
    """Returns 1 for each constraint a·(...) ≤ 0 and −1 for a·(...) ≥ 0, where a has a bound at zero; else 0."""
    expansion = problem.expansion
    q = problem.objectives
    n = max(problem.columns, 1)
    linear = expansion.linear
    (left, right) = expansion.quadratic.columns
    rows = expansion.quadratic.rows
    is_product = left != right
    if problem.convex or not is_product.any():
        return np.zeros(problem.constraints)
    # A variable is a factor of its row if it occurs in every term.
    uses = [linear.rows * n + linear.columns[0], rows * n + left, (rows * n + right)[is_product]]
    keys, counts = np.unique(np.concatenate(uses), return_counts=True)
    groups = (linear, expansion.quadratic, *expansion.nonlinear)
    terms = sum(np.bincount(group.rows, minlength=len(expansion)) for group in groups)
    has_zero_bound = (problem.lower == 0) | (problem.upper == 0)
    is_factor = (counts == np.take(terms, keys // n)) & has_zero_bound[keys % n]
    found = np.isin(np.arange(q, len(expansion)), np.intersect1d(keys[is_factor] // n, rows[is_product]))
    lower, upper = problem.row_lower - expansion.constant[q:], problem.row_upper - expansion.constant[q:]
    is_at_most_zero = (upper == 0) & np.isinf(lower)
    is_at_least_zero = (lower == 0) & np.isinf(upper)
    return found * (1.0 * is_at_most_zero - is_at_least_zero)
