"""Constraints such as a·b ≤ 0 with a, b ≥ 0. They leave a barrier no interior unless they give way with μ."""

import numpy as np

from pyomo_mal.problem.problem import Problem

RELAXATION = 3.0  # times μ, in sizes of the row


def complementarity_signs(problem: Problem) -> np.ndarray:
    """1 for each constraint a·(...) ≤ 0 and −1 for a·(...) ≥ 0, where a has a bound at zero; 0 for all others."""
    expansion, q, n = problem.expansion, problem.objectives, max(problem.columns, 1)
    linear, (left, right), rows = expansion.linear, expansion.quadratic.columns, expansion.quadratic.rows
    is_product = left != right
    if problem.convex or not is_product.any():
        return np.zeros(problem.constraints)
    # A variable is a factor of its row if it occurs in every term.
    uses = [linear.rows * n + linear.columns[0], rows * n + left, (rows * n + right)[is_product]]
    keys, counts = np.unique(np.concatenate(uses), return_counts=True)
    terms = sum(
        np.bincount(each.rows, minlength=len(expansion)) for each in (linear, expansion.quadratic, *expansion.nonlinear)
    )
    is_factor = (counts == np.take(terms, keys // n)) & ((problem.lower == 0) | (problem.upper == 0))[keys % n]
    found = np.isin(np.arange(q, len(expansion)), np.intersect1d(keys[is_factor] // n, rows[is_product]))
    lower, upper = problem.row_lower - expansion.constant[q:], problem.row_upper - expansion.constant[q:]
    return found * (1.0 * ((upper == 0) & np.isinf(lower)) - ((lower == 0) & np.isinf(upper)))
