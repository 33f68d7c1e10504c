"""Bound propagation: the bounds that linear constraints put on each variable, given the bounds of the others."""

import numpy as np
from scipy import sparse

_ROW_MARGIN = 1e-9  # of the terms of a row: a derived bound is widened by this, for their rounding errors
_INTEGER_MARGIN = 1e-6  # a limit may carry the rounding of a far larger constant, and no integer must be lost to that
_CANCELLATION = 4 * np.finfo(float).eps  # the relative error of a sum from which one term is taken out again


def rounding_of(*numbers: np.ndarray) -> np.ndarray:
    """Returns the most by which a sum of these decimal numbers is off in floating point. Integers are exact."""
    sizes = np.nan_to_num(np.abs(numbers), posinf=0.0)
    return (np.spacing(sizes) * (sizes % 1 != 0)).sum(axis=0)


def one_sided(matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> tuple[sparse.coo_array, np.ndarray]:
    """Returns the constraints lower ≤ matrix·x ≤ upper as rows·x ≤ limits."""
    rows = sparse.vstack([matrix, -matrix], "csr")
    limits = np.r_[upper, -lower]
    rows.eliminate_zeros()
    return rows[limits < np.inf].tocoo(), limits[limits < np.inf]


def sum_of_others(rows: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each entry the sum of the other terms of its row, NaN if one is infinite, and that sum's error."""
    infinite = np.isinf(terms)
    finite = np.where(infinite, 0.0, terms)
    sums = np.bincount(rows, finite)[rows] - finite
    sizes = np.bincount(rows, np.abs(finite))[rows]
    error = _ROW_MARGIN * (sizes - np.abs(finite)) + _CANCELLATION * sizes
    return np.where(np.bincount(rows, infinite)[rows] > infinite, np.nan, sums), error


def propagated(
    matrix: sparse.coo_array,
    limits: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    is_integer: np.ndarray | bool,
    rounds: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns bounds that every solution of matrix·x ≤ limits keeps. They may cross if there is no solution."""
    rows, columns = matrix.row, matrix.col
    entries = matrix.data
    lower, upper = bounds[0].copy(), bounds[1].copy()
    for _ in range(rounds):
        before = np.append(lower, upper)
        least_terms = entries * np.where(entries > 0, lower[columns], upper[columns])
        others, error = sum_of_others(rows, least_terms)
        reach = (limits[rows] + _ROW_MARGIN * np.abs(limits[rows]) - others + error) / entries
        np.fmin.at(upper, columns[entries > 0], reach[entries > 0])
        np.fmax.at(lower, columns[entries < 0], reach[entries < 0])
        lower = np.where(is_integer, np.ceil(lower - _INTEGER_MARGIN), lower)
        upper = np.where(is_integer, np.floor(upper + _INTEGER_MARGIN), upper)
        if (lower > upper).any() or np.array_equal(before, np.append(lower, upper)):
            break
    return lower, upper
