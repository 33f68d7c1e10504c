"""Better evidence for a point: multipliers, and a place nearby, at which the Lagrangian's slopes balance.

A solver leaves tiny multipliers on idle constraints, and small slopes that only curvature opposes. One solve of

    [ H + D   Jᵀ ] [dx]     [ residual − target ]
    [   J    −E  ] [dy] = − [   E (target − y)  ]

moves each slope to where it costs least. D and E come from what each variable and constraint can bear, so they
change with the units as the derivatives do. The result is only a proposal, which the judge measures again.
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

_SHIFT = 1e-9  # beside entries of size one: it keeps redundant rows from giving a zero pivot
_REFINEMENTS = 6  # each takes most of that shift out of the solution
_SAFE_SHIFT = 1e-6
LARGEST_PIVOTED = 2500  # pivoting may fill the whole matrix
_PIVOTED_SHIFT = 1e-14
_PIVOT_SHARE = 0.1  # of its column's largest entry: such a pivot is taken, to keep the factors sparse
_SOLVED = 1e-9  # of the right side
_SWEEPS = 3
_INSISTENCE = 1e-3  # a pull of the wrong sign must turn, or it would be met halfway by those that are right
_RIGID = 1e200  # stands for an infinite D or E


@dataclass(frozen=True)
class Correction:
    dx: np.ndarray
    is_curved: np.ndarray  # only where these variables are does it matter for the slopes
    dy: np.ndarray
    slope_change: np.ndarray  # H dx
    noise: np.ndarray  # |H| (|x| + |dx|): rounding x changes the residual by this times the unit roundoff


def bearable(
    pull: np.ndarray, below: np.ndarray, above: np.ndarray, allowed_error: np.ndarray, excused: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """A pull towards the nearer limit that costs less than the budget, and by how much it may be missed."""
    near, far = np.maximum(np.minimum(below, above), 0.0), np.maximum(np.maximum(below, above), 0.0)
    target = np.where(below <= above, 1.0, -1.0) * np.minimum(np.abs(pull), allowed_error / near)
    leeway = np.abs(target) * np.where(target * pull < 0, _INSISTENCE, 1.0)
    return target, leeway + np.maximum(excused, allowed_error / pull.shape[1] / far)


def correction(
    lagrangian: Lagrangian, at: Tangent, excused: np.ndarray, allowed_error: np.ndarray, scale: np.ndarray
) -> Correction:
    """`excused` is the residual that costs nothing, `allowed_error` the fall that L may have, `scale` the size of L."""
    problem, functions, count = lagrangian.problem, lagrangian.problem.functions, len(at.x)
    q, n, allowed_error = problem.objectives, problem.columns, allowed_error[:, None]
    y, g, share = at.multipliers[:, q:], at.values[:, q:], allowed_error / (n + problem.constraints)
    target, margin = bearable(at.residual, at.x - problem.lower, problem.upper - at.x, allowed_error, excused)
    row_target, row_margin = bearable(y, problem.row_upper - g, g - problem.row_lower, allowed_error, 0.0)
    stiffness = np.minimum(margin**2 / share, _RIGID)
    softness = np.where(problem.row_lower == problem.row_upper, 0.0, np.minimum(share / row_margin**2, _RIGID))

    size, own = n + problem.constraints, lagrangian.rows >= q
    hessian = _blocks(
        functions.hessian(at.curvatures, at.multipliers), functions.hessian_rows, functions.hessian_columns, size
    )
    jacobian = _blocks(
        lagrangian.jacobian(at.slopes)[:, own], lagrangian.columns[own], lagrangian.rows[own] - q + n, size
    )
    diagonal = np.hstack([stiffness, -softness]).ravel()
    natural = np.hstack([at.terms**2 / scale[:, None], np.zeros_like(y)]).ravel() + np.abs(hessian.diagonal())
    is_row = np.tile(np.arange(size) >= n, count)
    right = np.hstack([target - at.residual, softness * (y - row_target)]).ravel()
    matrix = hessian + jacobian + sparse.diags_array(diagonal)
    step = _solved(matrix, right, _balancing(jacobian, np.abs(diagonal) + natural, is_row), is_row, size)
    place = np.hstack([np.abs(at.x), np.zeros_like(y)]).ravel() + np.abs(step)
    step, slope_change, noise = (each.reshape(count, size) for each in (step, hessian @ step, abs(hessian) @ place))
    is_curved = abs(hessian).sum(axis=1).reshape(count, size)[:, :n] > 0
    return Correction(step[:, :n], is_curved, step[:, n:], slope_change[:, :n], noise[:, :n])


def _blocks(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """One symmetric block for each point, from its upper triangle."""
    off, starts = rows != columns, size * np.arange(len(entries))[:, None]
    places = (np.append(rows, columns[off]) + starts).ravel(), (np.append(columns, rows[off]) + starts).ravel()
    values = np.nan_to_num(np.hstack([entries, entries[:, off]]), posinf=0.0, neginf=0.0).ravel()
    return sparse.csr_array((values, places), shape=(size * len(entries),) * 2)


def _balancing(jacobian: sparse.csr_array, curvature: np.ndarray, is_row: np.ndarray) -> np.ndarray:
    """Factors that give each variable a reach of one, and each row a length of one.

    A variable reaches as far as its curvature allows, but no farther than the others in one of its rows can follow.
    """
    entries = jacobian.tocoo()
    own = is_row[entries.row] & (entries.data != 0)
    rows, columns, squares = entries.row[own], entries.col[own], entries.data[own] ** 2
    reach = np.where(is_row, 0.0, 1 / np.maximum(curvature, 1 / _RIGID))  # squared, as the lengths are
    for sweep in range(_SWEEPS + 1):
        parts = squares * reach[columns]
        lengths = np.bincount(rows, parts, len(reach)) + curvature * is_row
        if sweep < _SWEEPS:
            others, is_free = lengths[rows] - parts, reach[columns] >= _RIGID
            others = np.where(is_free, np.bincount(rows, parts * ~is_free, len(reach))[rows] + curvature[rows], others)
            others = np.where(others > 0, others, np.where(is_free, np.inf, ROUNDING * parts))
            np.minimum.at(reach, columns, others / squares)
    factors = np.where(is_row, 1 / lengths, reach)
    return np.sqrt(np.where((factors > 0) & (factors < np.inf), factors, 1.0))


def _solved(
    matrix: sparse.csr_array, right: np.ndarray, factors: np.ndarray, is_row: np.ndarray, size: int
) -> np.ndarray:
    """Without pivoting, which is quick. An indefinite H may need pivoting, or on a large model a larger shift."""
    balanced = matrix.copy()
    balanced.data *= factors[balanced.indices] * np.repeat(factors, np.diff(balanced.indptr))
    signs, right = sparse.diags_array(np.where(is_row, -1.0, 1.0)), np.nan_to_num(right * factors, posinf=0, neginf=0)
    best, least = np.zeros(len(right)), np.inf
    for factored in (_unpivoted, _pivoted if size <= LARGEST_PIVOTED else partial(_unpivoted, shift=_SAFE_SHIFT)):
        with suppress(RuntimeError):  # a zero pivot
            solve, solution, left = factored(balanced, signs), np.zeros(len(right)), right
            for _ in range(_REFINEMENTS):
                solution = solution + solve(left)
                left = right - balanced @ solution
            if (miss := np.abs(left).max()) < least:
                best, least = solution, miss
        if least <= _SOLVED * np.abs(right).max():
            break
    return np.nan_to_num(best * factors, posinf=0.0, neginf=0.0)


def _unpivoted(
    matrix: sparse.csr_array, signs: sparse.dia_array, shift: float = _SHIFT
) -> Callable[[np.ndarray], np.ndarray]:
    return qdldl.Solver(sparse.csc_matrix(sparse.triu(matrix + shift * signs)), upper=True).solve


def _pivoted(matrix: sparse.csr_array, signs: sparse.dia_array) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.sparse.linalg import splu

    return splu(sparse.csc_array(matrix + _PIVOTED_SHIFT * signs), diag_pivot_thresh=_PIVOT_SHARE).solve
