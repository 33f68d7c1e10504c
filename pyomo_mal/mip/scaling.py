"""Geometric-mean scaling of an LP's or MILP's columns, rows and costs, so that absolute tolerances suit them.

All factors are powers of two. What is already well scaled stays as it is, since libraries exploit integer coefficients.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_mal.engine.scaling.geometric import geometric_scaling
from pyomo_mal.engine.scaling.rows import is_negligible
from pyomo_mal.mip.program import Program, row_extremes
from pyomo_mal.mip.tightening import exceeds_tolerance

_SWEEPS = 8  # over rows and columns. The sizes are rounded to powers of two, so they need not converge
_WELL_SCALED = (1.0, 2.0**13)  # a column's typical value: far above the tolerances, with rounding errors far below them
_FINEST_MOVE = 2.0**-7  # of a unit. A limit that stands for infinity must not push a real amount down to the tolerance
_LARGEST_TERM = 2.0**20  # a larger one has a rounding error near the tolerances, and makes a leak a full step
_SMALL_ENTRY = 2.0**-17  # a row with a smaller entry is scaled up, away from the library's drop tolerance,
_LARGEST_RAISED_ENTRY = 2.0**13  # but only until its largest entry is this
_SMALL_COST = 2.0**-13  # a thousand dual tolerances. Costs are scaled up until the smallest is this,
_LARGEST_COST = 2.0**30  # but none may be larger than this


def power_of_two(factors: ArrayLike) -> np.ndarray:
    """Rounds factors to powers of two, which add no rounding error."""
    return np.exp2(np.log2(factors).round())


def equilibrium(matrix: sparse.sparray, pinned: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Returns sizes for the rows and the columns in which the geometric mean of each one's entries is near one.

    Pinned columns have the size one; without any, the median column has.
    """
    entries = matrix.tocoo()
    height, width = matrix.shape
    logs = np.log2(np.abs(entries.data))
    per_column = np.bincount(entries.col, minlength=width)
    anchors = np.ones(width, bool) if pinned is None else pinned & (per_column > 0)

    def anchored(columns: np.ndarray) -> np.ndarray:
        columns -= np.median(columns[anchors if anchors.any() else slice(None)])
        if pinned is not None:
            columns[pinned | (per_column == 0)] = 0.0
        return columns

    rows, columns = geometric_scaling(entries.row, entries.col, logs, np.zeros(height), width, _SWEEPS, anchored)
    return np.exp2(rows.round()), np.exp2(columns.round())


def typical_values(program: Program, pinned: np.ndarray, ignored: np.ndarray) -> np.ndarray:
    """Guesses each column's typical value by scaling the matrix, with the costs as a row and the limits as a column.

    `pinned` marks the columns of size one, and `ignored` the entries that say nothing about sizes.
    """
    matrix = program.matrix
    height, width = matrix.shape
    limits = np.minimum(np.abs(program.row_lower), np.abs(program.row_upper))
    limits[~exceeds_tolerance(limits, row_extremes(matrix, np.abs(matrix.data))[1])] = 0.0
    limits[program.entry_rows[ignored]] = 0.0
    rows = np.concatenate([program.entry_rows, np.full(width, height), np.arange(height)])
    columns = np.concatenate([matrix.indices, np.arange(width), np.full(height, width)])
    sizes = np.abs(np.concatenate([matrix.data * ~ignored, program.cost, np.where(limits < np.inf, limits, 0.0)]))
    used = sizes > 0
    before_limits = slice(-height or None)
    used[before_limits] &= ~is_negligible(rows[before_limits], columns[before_limits], sizes[before_limits])
    table = sparse.coo_array((sizes[used], (rows[used], columns[used])), (height + 1, width + 1))
    return np.minimum(equilibrium(table, np.append(pinned, True))[1][:-1], program.reach)


def column_units(typical: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Returns units that bring the columns' typical values into the well-scaled range.

    A typical value is only a guess, so no unit may make a column's least move much larger or smaller than one.
    """
    typical, moves = (np.where(sizes > 0, sizes, 1.0) for sizes in (typical, moves))
    wanted = typical / typical.clip(*_WELL_SCALED)
    return power_of_two(wanted.clip(moves.clip(max=1), (moves / _FINEST_MOVE).clip(1)))


def row_factors(matrix: sparse.csr_array, typical: np.ndarray) -> np.ndarray:
    """Returns a factor for each row. Its largest entry becomes at least one, or any point would be within tolerance."""
    smallest, largest = row_extremes(matrix, np.abs(matrix.data))
    largest = np.where(largest > 0, largest, 1.0)
    terms = row_extremes(matrix, np.abs(matrix.data) * typical[matrix.indices].clip(1))[1]
    factors = np.where((largest < 1) | (terms > _LARGEST_TERM), 1 / largest, 1.0)
    return power_of_two(np.maximum(factors, np.minimum(_SMALL_ENTRY / smallest, _LARGEST_RAISED_ENTRY / largest)))


def cost_factor(costs: np.ndarray) -> float:
    """Returns the factor that lifts the smallest cost above the dual tolerance, as far as the largest allows."""
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    return float(power_of_two(min(max(_SMALL_COST / sizes.min(), 1.0), _LARGEST_COST / sizes.max())))


def scaled(
    matrix: sparse.csr_array, rows: np.ndarray | float = 1.0, columns: np.ndarray | None = None
) -> sparse.csr_array:
    """Returns a copy of the matrix with its rows and columns multiplied by these factors."""
    entries = matrix.data * np.repeat(np.broadcast_to(rows, matrix.shape[0]), np.diff(matrix.indptr))
    entries = entries if columns is None else entries * columns[matrix.indices]
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
