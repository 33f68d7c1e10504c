"""Finds the big-Ms of a MILP, and shrinks them by bound propagation and coefficient tightening (Savelsbergh, 1994).

In x ≤ 1e9·z, a binary within a library's tolerance of zero lets x be 100 for free, and the library's bounds go wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import TOLERANCE, Program, row_extremes
from pyomo_mal.problem.implied_bounds import one_sided, propagated
from pyomo_mal.tolerances import SUM_ROUNDING

_PROPAGATION_ROUNDS = 10  # bounds can creep for ever, and those of any round are valid
# A big-M that is only just enough nearly ties with the rows that it came from, and misleads SCIP.
_BIG_M_MARGIN = 1.0625
_HOPS = 3  # rows without a limit, through which an amount is passed on
_LEAST_VIOLATION = 1e-6  # a row that is missed by less asks for no move
# Times the other terms of its row. Up to here, what the tolerance on an integer lets through is a fifth of such a term.
BIG_M = 2e6


def implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Returns bounds that every solution keeps. If they cross, there is no solution."""
    rows = one_sided(program.matrix, program.row_lower, program.row_upper)
    return propagated(*rows, (program.lower, program.upper), program.integer, _PROPAGATION_ROUNDS)


class Amounts(NamedTuple):
    """The least distances from zero that matter to a constraint. A big-M is large in comparison with these."""

    moves: np.ndarray  # of each column
    demands: np.ndarray  # by which each row is missed while its continuous columns are zero; zero if it never is


def exceeds_tolerance(amounts: np.ndarray, largest_entries: np.ndarray) -> np.ndarray:
    """Marks the amounts that are more than the rounding error of their rows."""
    return amounts > _LEAST_VIOLATION * np.minimum(largest_entries, 1.0) + SUM_ROUNDING * largest_entries


def least_amounts(program: Program) -> Amounts:
    """Estimates the least move of each column that matters. The bounds must contain zero.

    It is the least that a row demands of the column; failing that, what a limit allows, or the column's full range.
    """
    matrix = program.matrix
    rows, columns = program.entry_rows, matrix.indices
    count = len(program.row_lower)
    sizes = np.abs(matrix.data)
    is_integer = program.integer[columns]
    largest = row_extremes(matrix, sizes)[1]
    moves = np.full(program.columns, np.inf)
    is_tight = np.zeros(count, bool)
    least = np.full(count, np.inf)
    # A row that is violated while its continuous columns are zero demands a move of each column that can help.
    for entries, limits in ((matrix.data, program.row_upper), (-matrix.data, -program.row_lower)):
        pushes = entries * (is_integer & (entries > 0))
        weakest = row_extremes(matrix, pushes)[0]
        total = np.bincount(rows, pushes, count)
        with np.errstate(invalid="ignore"):  # with no integer on, with the weakest, and with all
            demands = np.array([-limits, weakest - limits, total - limits])
        is_real = exceeds_tolerance(np.abs(demands), largest)
        is_tight |= ~is_real.all(axis=0)
        demand = np.where(is_real & (demands > 0), demands, np.inf).min(axis=0)
        least = np.minimum(least, demand)
        helps = np.where(entries < 0, program.upper[columns], -program.lower[columns]) > 0
        np.minimum.at(moves, columns[helps], (demand[rows] / sizes)[helps])
    # A row without slack, such as a balance, passes the move of one column on to the others.
    for _ in range(_HOPS):
        unknown = (moves[columns] == np.inf) & ~is_integer & is_tight[rows]
        if not unknown.any():
            break
        passed = row_extremes(matrix, np.where(is_integer, np.inf, sizes * moves[columns]))[0]
        np.minimum.at(moves, columns[unknown], (passed[rows] / sizes)[unknown])
    # The other columns get the geometric mean of what their rows' limits allow.
    limits = np.minimum(np.abs(program.row_lower), np.abs(program.row_upper))[rows]
    limited = (moves[columns] == np.inf) & ~is_tight[rows] & (limits > 0) & (limits < np.inf)
    if limited.any():
        logs = np.bincount(columns[limited], np.log(limits[limited] / sizes[limited]), program.columns)
        counts = np.bincount(columns[limited], minlength=program.columns)
        moves[counts > 0] = np.exp(logs[counts > 0] / counts[counts > 0])
    moves = np.minimum(np.maximum(moves, program.integer), program.reach)
    return Amounts(moves, np.nan_to_num(least, posinf=0.0))


def entries_beside_big_m(program: Program, amounts: Amounts, ratio: float = BIG_M) -> np.ndarray:
    """Marks the terms that are `ratio` times smaller than an integer's entry in their row.

    A row's continuous terms are marked all together or not at all.
    """
    matrix = program.matrix
    rows = program.entry_rows
    sizes = np.abs(matrix.data)
    is_integer = program.integer[matrix.indices]
    terms = sizes * amounts.moves[matrix.indices]
    threshold = row_extremes(matrix, sizes * is_integer)[1][rows] / ratio
    continuous = np.maximum(row_extremes(matrix, np.where(is_integer, 0.0, terms))[1], amounts.demands)
    return np.where(is_integer, terms, continuous[rows]) < threshold


def tightened(program: Program, lower: np.ndarray, upper: np.ndarray) -> Program:
    """Returns a program with the same solutions within these bounds, and no integer's entry much larger than needed."""
    is_equality = program.row_lower == program.row_upper  # it stays one row, since libraries eliminate those
    row_lower = np.where(is_equality, -np.inf, program.row_lower)
    row_upper = np.where(is_equality, np.inf, program.row_upper)
    matrix, limits = one_sided(program.matrix, row_lower, row_upper)
    rows, columns = matrix.row, matrix.col
    entries = matrix.data.copy()
    count = len(limits)
    hardest = np.where(entries > 0, upper[columns], lower[columns])
    # `lack` is the most by which a row can be violated. One step of an integer need make no more room than that.
    lack = np.bincount(rows, entries * hardest, count) - limits
    lack += SUM_ROUNDING * np.bincount(rows, np.abs(entries * hardest), count)
    # A lack that is within the tolerance may be a rounding error. As an entry it would be scaled up to a real one.
    smallest = row_extremes(matrix.tocsr(), np.abs(entries))[0]
    lack = np.where(lack > TOLERANCE * smallest.clip(max=1.0), _BIG_M_MARGIN * lack, smallest)[rows]
    loose = np.flatnonzero(program.integer[columns] & (np.abs(entries) > 2 * lack))
    limits = limits - np.bincount(rows[loose], (entries * hardest)[loose], count)
    entries[loose] = np.sign(entries[loose]) * lack[loose]
    limits = limits + np.bincount(rows[loose], entries[loose] * hardest[loose], count)
    return program.with_only(is_equality).with_rows(sparse.csr_array((entries, (rows, columns)), matrix.shape), limits)
