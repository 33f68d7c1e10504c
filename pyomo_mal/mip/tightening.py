"""A careless big-M, cut down to what the bounds allow.

In x ≤ 1e9·z, a binary within a solver's tolerance of zero lets x be 100 for free, and the solver's own bounds go
wrong too. The rules are those of Savelsbergh (1994).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program

_CARELESS = 1e4  # times the other entries of its row
_ROUNDS = 10
_MARGIN = 1e-9  # of the terms of a row: a derived bound is widened by this, for their rounding errors


def has_big_m(program: Program) -> bool:
    rows, sizes = program.entry_rows, np.abs(program.matrix.data)
    least = np.full(len(program.row_lower), np.inf)
    np.minimum.at(least, rows[sizes > 0], sizes[sizes > 0])
    return bool((sizes > _CARELESS * least[rows])[program.integer[program.matrix.indices]].any())


def _one_sided(program: Program) -> tuple[sparse.coo_array, np.ndarray]:
    """All constraints as rows·x ≤ limits."""
    rows, limits = sparse.vstack([program.matrix, -program.matrix], "csr"), np.r_[program.row_upper, -program.row_lower]
    rows.eliminate_zeros()
    return rows[limits < np.inf].tocoo(), limits[limits < np.inf]


def _sum_of_others(rows: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, the sum of the other terms of its row, NaN if one is infinite; and the error of that sum."""
    infinite = np.isinf(terms)
    finite = np.where(infinite, 0.0, terms)
    sums = np.bincount(rows, finite)[rows] - finite
    sizes = np.bincount(rows, np.abs(finite))[rows]
    error = _MARGIN * (sizes - np.abs(finite)) + 4 * np.finfo(float).eps * sizes
    return np.where(np.bincount(rows, infinite)[rows] > infinite, np.nan, sums), error


def implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that every solution keeps. They cross if there is none."""
    (matrix, limits), lower, upper = _one_sided(program), program.lower.copy(), program.upper.copy()
    rows, columns, entries = matrix.row, matrix.col, matrix.data
    for _ in range(_ROUNDS):
        before = np.append(lower, upper)
        others, error = _sum_of_others(rows, entries * np.where(entries > 0, lower[columns], upper[columns]))
        reach = (limits[rows] + _MARGIN * np.abs(limits[rows]) - others + error) / entries
        np.fmin.at(upper, columns[entries > 0], reach[entries > 0])
        np.fmax.at(lower, columns[entries < 0], reach[entries < 0])
        lower = np.where(program.integer, np.ceil(lower - _MARGIN), lower)
        upper = np.where(program.integer, np.floor(upper + _MARGIN), upper)
        if (lower > upper).any() or np.array_equal(before, np.append(lower, upper)):
            break
    return lower, upper


def tightened(program: Program, cutoff: float) -> Program:
    """With the same solutions below the cutoff, and no binary's entry much larger than its row needs.

    It is the same object if there is no such entry.
    """
    below = program.with_rows(program.cost[None], np.array([cutoff - program.offset]))
    lower, upper = implied_bounds(below)
    if (lower > upper).any():
        return program  # the solver's own tolerance decides whether that is infeasible
    matrix, limits = _one_sided(program)
    rows, columns, entries = matrix.row, matrix.col, matrix.data.copy()
    others, error = _sum_of_others(rows, entries * np.where(entries > 0, upper[columns], lower[columns]))
    # With the binary on its easy side the row holds whatever the others do, and has this much to spare.
    need = others + error + np.maximum(entries, 0) - limits[rows]
    is_binary = (program.integer & (lower == 0) & (upper == 1))[columns]
    loose = np.flatnonzero(is_binary & (need > 0) & (np.abs(entries) > 2 * need))
    loose = loose[np.unique(rows[loose], return_index=True)[1]]  # the sums hold for one change a row
    if not len(loose):
        return program
    rising = loose[entries[loose] > 0]
    limits[rows[rising]] = (others + error)[rising]
    entries[loose] = np.sign(entries[loose]) * need[loose]
    equalities = np.flatnonzero(program.row_lower == program.row_upper)
    changed = sparse.csr_array((entries, (rows, columns)), matrix.shape)
    # An equality stays one row, since solvers eliminate those.
    source = np.flatnonzero(np.r_[program.row_upper, -program.row_lower] < np.inf) % len(program.row_lower)
    kept = ~np.isin(source, equalities)
    return replace(
        program,
        matrix=sparse.vstack([changed[kept], program.matrix[equalities]], "csr"),
        row_lower=np.append(np.full(kept.sum(), -np.inf), program.row_lower[equalities]),
        row_upper=np.append(limits[kept], program.row_upper[equalities]),
        lower=np.where(program.integer, lower, program.lower),
        upper=np.where(program.integer, upper, program.upper),
    )
