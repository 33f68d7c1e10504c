"""A regularised Newton step on the KKT conditions, which gives the KKT check better multipliers and a better x.

A solver leaves tiny multipliers on inactive constraints, and small slopes that only curvature opposes. One solve of

    [ H + D   Jᵀ ] [dx]     [ residual − target ]
    [   J    −E  ] [dy] = − [   E (target − y)  ]

moves each slope to where it costs least. H is the Lagrangian's Hessian and J the constraints' Jacobian. The diagonal
matrices D and E come from the slope or multiplier that each variable and constraint can bear, so they change with
the units as the derivatives do. The result is only a proposal, which the KKT check measures again.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.proof.lagrangian import Lagrangian, Tangent
from pyomo_mal.tolerances import ROUNDING

# Shifts of the diagonal, beside entries of size one. They keep redundant rows from giving a zero pivot.
_SHIFT = 1e-9
_PIVOTED_SHIFT = 1e-14
_LARGE_SHIFT = 1e-6  # for the second try on a model that is too large for pivoting
_REFINEMENTS = 6  # steps of iterative refinement; each takes most of the shift out of the solution
_SOLVE_TOLERANCE = 1e-9  # of the right side: a larger residual brings a second try
LARGEST_PIVOTED = 2500  # rows and columns: pivoting may fill the whole matrix
_PIVOT_THRESHOLD = 0.1  # of its column's largest entry: such a pivot is taken, to keep the factors sparse
_BALANCING_SWEEPS = 3  # each carries a variable's limit on to those that share a row with it
_WRONG_SIGN_MARGIN = 1e-3  # of its target: a slope of the wrong sign must turn, and not be met halfway by the others
_INFINITE = 1e200  # stands for an infinite entry of D or E


@dataclass(frozen=True)
class Correction:
    """One step for each point."""

    dx: np.ndarray
    is_curved: np.ndarray  # marks the variables that occur in H; moving any other changes no slope
    dy: np.ndarray
    slope_change: np.ndarray  # H dx
    noise: np.ndarray  # |H| (|x| + |dx|): rounding x changes the residual by this times the unit roundoff


def bearable(
    slope: np.ndarray, below: np.ndarray, above: np.ndarray, allowed_error: np.ndarray, excused: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a target for each slope or multiplier, and the margin by which it may be missed.

    `below` and `above` are the distances to the two limits. The target presses against the nearer limit, and costs at
    most `allowed_error` over the way there.
    """
    near, far = np.maximum(np.minimum(below, above), 0.0), np.maximum(np.maximum(below, above), 0.0)
    target = np.where(below <= above, 1.0, -1.0) * np.minimum(np.abs(slope), allowed_error / near)
    leeway = np.abs(target) * np.where(target * slope < 0, _WRONG_SIGN_MARGIN, 1.0)
    return target, leeway + np.maximum(excused, allowed_error / slope.shape[1] / far)


def correction(
    lagrangian: Lagrangian, at: Tangent, excused: np.ndarray, allowed_error: np.ndarray, scale: np.ndarray
) -> Correction:
    """Returns the step from each of these points.

    `excused` is the residual that costs nothing, `allowed_error` the fall that L may have, and `scale` the size of L.
    """
    problem = lagrangian.problem
    functions = problem.functions
    count, n = at.x.shape
    q = problem.objectives
    size = n + problem.constraints
    y = at.multipliers[:, q:]
    g = at.values[:, q:]

    allowed_error = allowed_error[:, None]
    target, margin = bearable(at.residual, at.x - problem.lower, problem.upper - at.x, allowed_error, excused)
    row_target, row_margin = bearable(y, problem.row_upper - g, g - problem.row_lower, allowed_error, 0.0)
    error_each = allowed_error / size
    stiffness = np.minimum(margin**2 / error_each, _INFINITE)  # D
    is_equality = problem.row_lower == problem.row_upper
    softness = np.where(is_equality, 0.0, np.minimum(error_each / row_margin**2, _INFINITE))  # E

    # All points go into one block-diagonal system.
    hessian_entries = functions.hessian(at.curvatures, at.multipliers)
    hessian = _blocks(hessian_entries, functions.hessian_rows, functions.hessian_columns, size)
    in_g = lagrangian.rows >= q
    jacobian_entries = lagrangian.jacobian(at.slopes)[:, in_g]
    jacobian = _blocks(jacobian_entries, lagrangian.columns[in_g], lagrangian.rows[in_g] - q + n, size)
    diagonal = np.hstack([stiffness, -softness]).ravel()
    matrix = hessian + jacobian + sparse.diags_array(diagonal)
    right = np.hstack([target - at.residual, softness * (y - row_target)]).ravel()

    is_row = np.tile(np.arange(size) >= n, count)
    curvature = np.hstack([at.terms**2 / scale[:, None], np.zeros_like(y)]).ravel() + np.abs(hessian.diagonal())
    factors = _balancing(jacobian, np.abs(diagonal) + curvature, is_row)
    step = _solved(matrix, right, factors, is_row, size)

    def of_variables(stacked: np.ndarray) -> np.ndarray:
        return stacked.reshape(count, size)[:, :n]

    magnitudes = np.hstack([np.abs(at.x), np.zeros_like(y)]).ravel() + np.abs(step)
    return Correction(
        dx=of_variables(step),
        is_curved=of_variables(abs(hessian).sum(axis=1)) > 0,
        dy=step.reshape(count, size)[:, n:],
        slope_change=of_variables(hessian @ step),
        noise=of_variables(abs(hessian) @ magnitudes),
    )


def _blocks(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """Returns a matrix with one symmetric block for each point, from the entries of its upper triangle."""
    mirrored = rows != columns
    offsets = size * np.arange(len(entries))[:, None]
    all_rows = (np.append(rows, columns[mirrored]) + offsets).ravel()
    all_columns = (np.append(columns, rows[mirrored]) + offsets).ravel()
    values = np.nan_to_num(np.hstack([entries, entries[:, mirrored]]), posinf=0.0, neginf=0.0).ravel()
    return sparse.csr_array((values, (all_rows, all_columns)), shape=(size * len(entries),) * 2)


def _balancing(jacobian: sparse.csr_array, curvature: np.ndarray, is_row: np.ndarray) -> np.ndarray:
    """Returns scaling factors that give each variable a reach of one, and each row a length of one.

    A variable reaches as far as its curvature allows, but no farther than the others in one of its rows can follow.
    """
    entries = jacobian.tocoo()
    kept = is_row[entries.row] & (entries.data != 0)
    rows, columns = entries.row[kept], entries.col[kept]
    squares = entries.data[kept] ** 2
    reach = np.where(is_row, 0.0, 1 / np.maximum(curvature, 1 / _INFINITE))  # squared, as the lengths are
    for sweep in range(_BALANCING_SWEEPS + 1):
        parts = squares * reach[columns]
        lengths = np.bincount(rows, parts, len(reach)) + curvature * is_row
        if sweep == _BALANCING_SWEEPS:
            break
        # The rest of each entry's row. An infinite part cannot be subtracted, so the finite ones are summed anew.
        is_free = reach[columns] >= _INFINITE
        finite_lengths = np.bincount(rows, parts * ~is_free, len(reach))[rows] + curvature[rows]
        others = np.where(is_free, finite_lengths, lengths[rows] - parts)
        if_alone = np.where(is_free, np.inf, ROUNDING * parts)
        np.minimum.at(reach, columns, np.where(others > 0, others, if_alone) / squares)
    factors = np.where(is_row, 1 / lengths, reach)
    return np.sqrt(np.where((factors > 0) & (factors < np.inf), factors, 1.0))


def _solved(
    matrix: sparse.csr_array, right: np.ndarray, factors: np.ndarray, is_row: np.ndarray, size: int
) -> np.ndarray:
    """Solves the system, scaled by the `factors`. Returns zero if no factorisation succeeds.

    The first try has no pivoting, which is quick. An indefinite H may need pivoting, or on a large model more shift.
    """
    balanced = matrix.copy()
    balanced.data *= factors[balanced.indices] * np.repeat(factors, np.diff(balanced.indptr))
    right = np.nan_to_num(right * factors, posinf=0, neginf=0)
    signs = sparse.diags_array(np.where(is_row, -1.0, 1.0))
    second_try = _pivoted if size <= LARGEST_PIVOTED else partial(_unpivoted, shift=_LARGE_SHIFT)
    best = np.zeros(len(right))
    least_miss = np.inf
    for factorise in (_unpivoted, second_try):
        with suppress(RuntimeError):  # a zero pivot
            solve = factorise(balanced, signs)
            solution = np.zeros(len(right))
            residual = right
            for _ in range(_REFINEMENTS):
                solution = solution + solve(residual)
                residual = right - balanced @ solution
            miss = np.abs(residual).max()
            if miss < least_miss:
                best = solution
                least_miss = miss
        if least_miss <= _SOLVE_TOLERANCE * np.abs(right).max():
            break
    return np.nan_to_num(best * factors, posinf=0.0, neginf=0.0)


def _unpivoted(
    matrix: sparse.csr_array, signs: sparse.dia_array, shift: float = _SHIFT
) -> Callable[[np.ndarray], np.ndarray]:
    """Factorises the shifted matrix as LDLᵀ, and returns the function that solves with it."""
    return qdldl.Solver(sparse.csc_matrix(sparse.triu(matrix + shift * signs)), upper=True).solve


def _pivoted(matrix: sparse.csr_array, signs: sparse.dia_array) -> Callable[[np.ndarray], np.ndarray]:
    """Factorises the shifted matrix as LU, and returns the function that solves with it."""
    from scipy.sparse.linalg import splu

    return splu(sparse.csc_array(matrix + _PIVOTED_SHIFT * signs), diag_pivot_thresh=_PIVOT_THRESHOLD).solve
