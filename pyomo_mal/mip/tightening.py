"""A careless big-M, cut down to what the bounds allow.

In x ≤ 1e9·z, a binary within a solver's tolerance of zero lets x be 100 for free, and the solver's own bounds go
wrong too. The rules are those of Savelsbergh (1994).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program
from pyomo_mal.mip.tiny_entries import without_tiny_entries
from pyomo_mal.problem.implied_bounds import one_sided, propagated, sum_of_others

_CARELESS = 1e4  # times the other entries of its row
_ROUNDS = 10


def has_big_m(program: Program) -> bool:
    rows, sizes = program.entry_rows, np.abs(without_tiny_entries(program).matrix.data)
    least = np.full(len(program.row_lower), np.inf)
    np.minimum.at(least, rows[sizes > 0], sizes[sizes > 0])
    return bool((sizes > _CARELESS * least[rows])[program.integer[program.matrix.indices]].any())


def implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that every solution keeps. They cross if there is none."""
    rows = one_sided(program.matrix, program.row_lower, program.row_upper)
    return propagated(*rows, (program.lower, program.upper), program.integer, _ROUNDS)


def tightened(program: Program, cutoff: float) -> Program:
    """With the same solutions below the cutoff, and no binary's entry much larger than its row needs.

    It is the same object if there is no such entry.
    """
    below = program.with_rows(program.cost[None], np.array([cutoff - program.offset]))
    lower, upper = implied_bounds(below)
    if (lower > upper).any():
        return program  # the solver's own tolerance decides whether that is infeasible
    matrix, limits = one_sided(program.matrix, program.row_lower, program.row_upper)
    rows, columns, entries = matrix.row, matrix.col, matrix.data.copy()
    others, error = sum_of_others(rows, entries * np.where(entries > 0, upper[columns], lower[columns]))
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
