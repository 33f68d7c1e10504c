"""Better evidence for a point: multipliers, and a place nearby, at which the Lagrangian's slopes balance.

A solver leaves specks of multipliers on idle constraints, and small slopes that only curvature opposes. One solve of

    [ H + D   Jᵀ ] [dx]     [ residual − target ]
    [   J    −E  ] [dy] = − [   E (target − y)  ]

moves each slope to where it costs least. D and E come from what each variable and constraint can bear, so they
change with the units as the derivatives do. The result is only a proposal, which the judge measures again.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.proof.lagrangian import Lagrangian, Tangent

_SHIFT = 1e-9  # beside entries of size one: it keeps redundant rows from giving a zero pivot
_REFINEMENTS = 6  # each takes most of that shift out of the solution
_RIGID = 1e200  # stands for an infinite D or E


@dataclass(frozen=True)
class Correction:
    dx: np.ndarray
    dy: np.ndarray
    bent: np.ndarray  # H dx
    noise: np.ndarray  # |H| |x|: rounding x changes the residual by this times the unit roundoff


def bearable(
    pull: np.ndarray, below: np.ndarray, above: np.ndarray, budget: np.ndarray, excused: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """A pull towards the nearer limit that costs less than the budget, and by how much it may be missed."""
    near, far = np.maximum(np.minimum(below, above), 0.0), np.maximum(np.maximum(below, above), 0.0)
    size = np.minimum(np.abs(pull), budget / near)
    return np.where(below <= above, size, -size), size + np.maximum(excused, budget / pull.shape[1] / far)


def correction(
    lagrangian: Lagrangian, at: Tangent, excused: np.ndarray, budget: np.ndarray, scale: np.ndarray
) -> Correction:
    """`excused` is the residual that costs nothing, `budget` the fall that L may have, `scale` the size of L."""
    problem, functions, count = lagrangian.problem, lagrangian.problem.functions, len(at.x)
    q, n, budget = problem.objectives, problem.columns, budget[:, None]
    y, g, share = at.multipliers[:, q:], at.values[:, q:], budget / (n + problem.constraints)
    target, margin = bearable(at.residual, at.x - problem.lower, problem.upper - at.x, budget, excused)
    row_target, row_margin = bearable(y, problem.row_upper - g, g - problem.row_lower, budget, 0.0)
    stiffness = np.minimum(margin**2 / share, _RIGID)
    softness = np.where(problem.row_lower == problem.row_upper, 0.0, np.minimum(share / row_margin**2, _RIGID))

    size, own = n + problem.constraints, lagrangian.rows >= q
    hessian = _blocks(
        functions.hessian(at.bends, at.multipliers), functions.hessian_rows, functions.hessian_columns, size
    )
    jacobian = _blocks(
        lagrangian.jacobian(at.slopes)[:, own], lagrangian.columns[own], lagrangian.rows[own] - q + n, size
    )
    diagonal = np.hstack([stiffness, -softness]).ravel()
    natural = np.hstack([at.terms**2 / scale[:, None], np.zeros_like(y)]).ravel() + np.abs(hessian.diagonal())
    is_row = np.tile(np.arange(size) >= n, count)
    right = np.hstack([target - at.residual, softness * (y - row_target)]).ravel()
    matrix = hessian + jacobian + sparse.diags_array(diagonal)
    step = _solved(matrix, right, _balancing(jacobian, np.abs(diagonal) + natural, is_row), is_row)
    place = np.hstack([np.abs(at.x), np.zeros_like(y)]).ravel()
    step, bent, noise = (each.reshape(count, size) for each in (step, hessian @ step, abs(hessian) @ place))
    return Correction(step[:, :n], step[:, n:], bent[:, :n], noise[:, :n])


def _blocks(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """One symmetric block for each point, from its upper triangle."""
    off, starts = rows != columns, size * np.arange(len(entries))[:, None]
    places = (np.append(rows, columns[off]) + starts).ravel(), (np.append(columns, rows[off]) + starts).ravel()
    values = np.nan_to_num(np.hstack([entries, entries[:, off]]), posinf=0.0, neginf=0.0).ravel()
    return sparse.csr_array((values, places), shape=(size * len(entries),) * 2)


def _balancing(jacobian: sparse.csr_array, curvature: np.ndarray, is_row: np.ndarray) -> np.ndarray:
    """Factors that give each variable a curvature of one, and each row a length of one."""
    squares, size = jacobian.power(2), np.where(is_row, 0.0, curvature)

    def inverse(sizes: np.ndarray) -> np.ndarray:
        return np.where(sizes > 0, 1 / sizes, 0.0)

    lengths = np.where(is_row, curvature + squares @ inverse(size), 0.0)
    size = np.where(size > 0, size, squares @ inverse(lengths))  # a variable without any gets it from its rows
    size = np.where(is_row, curvature + squares @ inverse(size), size)
    return np.where((size > 0) & (size < np.inf), size, 1.0) ** -0.5


def _solved(matrix: sparse.csr_array, right: np.ndarray, factors: np.ndarray, is_row: np.ndarray) -> np.ndarray:
    balanced = sparse.diags_array(factors) @ matrix @ sparse.diags_array(factors)
    shifted = sparse.triu(balanced + sparse.diags_array(np.where(is_row, -_SHIFT, _SHIFT)), format="csc")
    right, solution = np.nan_to_num(right * factors, posinf=0.0, neginf=0.0), np.zeros(len(right))
    try:
        solver = qdldl.Solver(sparse.csc_matrix(shifted), upper=True)
    except RuntimeError:  # a zero pivot: there is no proposal
        return solution
    for _ in range(_REFINEMENTS):
        solution += solver.solve(right - balanced @ solution)
    return np.nan_to_num(solution * factors, posinf=0.0, neginf=0.0)
