"""Big-Ms: how to tell one, and how to cut it down to what the bounds allow (Savelsbergh, 1994).

In x ≤ 1e9·z, a binary within a library's tolerance of zero lets x be 100 for free, and the library's bounds go wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import TOLERANCE, Program, row_extremes
from pyomo_mal.problem.implied_bounds import one_sided, propagated
from pyomo_mal.tolerances import SUM_ROUNDING

_ROUNDS = 10
_AMPLE = 1.0625  # a big-M that is only just enough is a near tie with the rows that it came from, and misleads SCIP
_HOPS = 3  # rows without a limit, through which an amount is passed on
_FELT = 1e-6  # a row that is missed by less asks for no move
# Times the other terms of its row. Up to here, what the tolerance on an integer lets through is a fifth of such a term.
BIG_M = 2e6


def implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that every solution keeps. They cross if there is none."""
    rows = one_sided(program.matrix, program.row_lower, program.row_upper)
    return propagated(*rows, (program.lower, program.upper), program.integer, _ROUNDS)


class Amounts(NamedTuple):
    """The least distances from zero that decide something."""

    moves: np.ndarray  # of each column
    demands: np.ndarray  # by which each row is missed while its continuous columns are zero; zero if it never is


def exceeds_tolerance(amounts: np.ndarray, largest_entries: np.ndarray) -> np.ndarray:
    """Whether an amount in a row is more than the dust of an earlier computation."""
    return amounts > _FELT * np.minimum(largest_entries, 1.0) + SUM_ROUNDING * largest_entries


def least_amounts(program: Program) -> Amounts:
    """A column moves by the least that a row demands of it; failing that, by what a limit allows, or its whole range.

    The bounds must contain zero.
    """
    matrix, rows, columns, count = program.matrix, program.entry_rows, program.matrix.indices, len(program.row_lower)
    sizes, is_integer, moves = np.abs(matrix.data), program.integer[columns], np.full(program.columns, np.inf)
    largest, is_tight, least = row_extremes(matrix, sizes)[1], np.zeros(count, bool), np.full(count, np.inf)
    for entries, limits in ((matrix.data, program.row_upper), (-matrix.data, -program.row_lower)):
        pushes = entries * (is_integer & (entries > 0))
        weakest, total = row_extremes(matrix, pushes)[0], np.bincount(rows, pushes, count)
        with np.errstate(invalid="ignore"):  # with no integer on, with the weakest, and with all
            demands = np.array([-limits, weakest - limits, total - limits])
        is_real = exceeds_tolerance(np.abs(demands), largest)
        is_tight |= ~is_real.all(axis=0)
        demand = np.where(is_real & (demands > 0), demands, np.inf).min(axis=0)
        least = np.minimum(least, demand)
        helps = np.where(entries < 0, program.upper[columns], -program.lower[columns]) > 0
        np.minimum.at(moves, columns[helps], (demand[rows] / sizes)[helps])
    for _ in range(_HOPS):
        if not (unknown := (moves[columns] == np.inf) & ~is_integer & is_tight[rows]).any():
            break
        passed = row_extremes(matrix, np.where(is_integer, np.inf, sizes * moves[columns]))[0]
        np.minimum.at(moves, columns[unknown], (passed[rows] / sizes)[unknown])
    limits = np.minimum(np.abs(program.row_lower), np.abs(program.row_upper))[rows]
    if (told := (moves[columns] == np.inf) & ~is_tight[rows] & (limits > 0) & (limits < np.inf)).any():
        logs, counts = (
            np.bincount(columns[told], w, program.columns) for w in (np.log(limits[told] / sizes[told]), None)
        )
        moves[counts > 0] = np.exp(logs[counts > 0] / counts[counts > 0])
    return Amounts(np.minimum(np.maximum(moves, program.integer), program.reach), np.nan_to_num(least, posinf=0.0))


def entries_beside_big_m(program: Program, amounts: Amounts, ratio: float = BIG_M) -> np.ndarray:
    """Marks the terms that vanish beside an integer's entry. Continuous ones do so only all together."""
    matrix, rows = program.matrix, program.entry_rows
    sizes, is_integer = np.abs(matrix.data), program.integer[matrix.indices]
    terms, felt = sizes * amounts.moves[matrix.indices], row_extremes(matrix, sizes * is_integer)[1][rows] / ratio
    continuous = np.maximum(row_extremes(matrix, np.where(is_integer, 0.0, terms))[1], amounts.demands)
    return np.where(is_integer, terms, continuous[rows]) < felt


def tightened(program: Program, lower: np.ndarray, upper: np.ndarray) -> Program:
    """With the same solutions within these bounds, and no integer's entry much larger than its row needs."""
    is_equality = program.row_lower == program.row_upper  # it stays one row, since libraries eliminate those
    sides = (
        np.where(is_equality, end, limits)
        for end, limits in ((-np.inf, program.row_lower), (np.inf, program.row_upper))
    )
    matrix, limits = one_sided(program.matrix, *sides)
    rows, columns, entries, count = matrix.row, matrix.col, matrix.data.copy(), len(limits)
    hardest = np.where(entries > 0, upper[columns], lower[columns])
    # One step of an integer from its hard side need make no more room than the row can lack.
    lack = np.bincount(rows, entries * hardest, count) - limits
    lack += SUM_ROUNDING * np.bincount(rows, np.abs(entries * hardest), count)
    # A lack that is within the tolerance may be a rounding error. As an entry it would be scaled up to a real one.
    smallest = row_extremes(matrix.tocsr(), np.abs(entries))[0]
    lack = np.where(lack > TOLERANCE * smallest.clip(max=1.0), _AMPLE * lack, smallest)[rows]
    loose = np.flatnonzero(program.integer[columns] & (np.abs(entries) > 2 * lack))
    limits = limits - np.bincount(rows[loose], (entries * hardest)[loose], count)
    entries[loose] = np.sign(entries[loose]) * lack[loose]
    limits = limits + np.bincount(rows[loose], entries[loose] * hardest[loose], count)
    return program.with_only(is_equality).with_rows(sparse.csr_array((entries, (rows, columns)), matrix.shape), limits)
