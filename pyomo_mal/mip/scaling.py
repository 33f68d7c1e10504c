"""The one equilibration: powers of two for columns, rows and costs, in which absolute tolerances mean what they should.

What is already of a handy size stays as it is, since libraries make use of whole coefficients.
"""

import numpy as np
from scipy import sparse

from pyomo_mal.engine.scaling.rows import is_negligible
from pyomo_mal.mip.program import Program, row_extremes
from pyomo_mal.mip.tightening import exceeds_tolerance

_SWEEPS = 8
_HANDY = (1.0, 2.0**13)  # a column's typical value: far above the tolerances, with rounding errors far below them
_FINEST_MOVE = 2.0**-7  # of a unit. A limit that stands for infinity must not push a real amount down to the tolerance
_LARGEST_TERM = 2.0**20  # a larger one has a rounding error near the tolerances, and makes a leak a whole step
_SMALL_ENTRY = 2.0**-17
_MOST_LIFTED = 2.0**13  # the largest entry of a row that is raised for the sake of its smallest
_SMALL_COST, _LARGEST_COST = 2.0**-13, 2.0**30  # the first is a thousand dual tolerances


def power_of_two(factors: np.ndarray) -> np.ndarray:
    """Such a factor adds no rounding error."""
    return np.exp2(np.log2(factors).round())


def equilibrium(matrix: sparse.sparray, pinned: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Sizes of the rows and columns in which the geometric mean of each one's entries is near one.

    Pinned columns have the size one; without any, the median column has.
    """
    entries, (height, width) = matrix.tocoo(), matrix.shape
    logs, rows = np.log2(np.abs(entries.data)), np.zeros(height)
    per_row, per_column = np.bincount(entries.row, minlength=height), np.bincount(entries.col, minlength=width)
    anchors = np.ones(width, bool) if pinned is None else pinned & (per_column > 0)
    for _ in range(_SWEEPS):
        columns = np.bincount(entries.col, rows[entries.row] - logs, width) / per_column.clip(1)
        columns -= np.median(columns[anchors if anchors.any() else slice(None)])
        if pinned is not None:
            columns[pinned | (per_column == 0)] = 0.0
        rows = np.bincount(entries.row, logs + columns[entries.col], height) / per_row.clip(1)
    return np.exp2(rows.round()), np.exp2(columns.round())


def typical_values(program: Program, pinned: np.ndarray, ignored: np.ndarray) -> np.ndarray:
    """The costs are one more row, and the limits one more pinned column. `ignored` marks entries that tell nothing."""
    (height, width), matrix = program.matrix.shape, program.matrix
    limits = np.minimum(np.abs(program.row_lower), np.abs(program.row_upper))
    limits[~exceeds_tolerance(limits, row_extremes(matrix, np.abs(matrix.data))[1])] = 0.0
    limits[program.entry_rows[ignored]] = 0.0
    rows = np.concatenate([program.entry_rows, np.full(width, height), np.arange(height)])
    columns = np.concatenate([matrix.indices, np.arange(width), np.full(height, width)])
    sizes = np.abs(np.concatenate([matrix.data * ~ignored, program.cost, np.where(limits < np.inf, limits, 0.0)]))
    told = sizes > 0
    told[: -height or None] &= ~is_negligible(*(array[: -height or None] for array in (rows, columns, sizes)))
    table = sparse.coo_array((sizes[told], (rows[told], columns[told])), (height + 1, width + 1))
    return np.minimum(equilibrium(table, np.append(pinned, True))[1][:-1], program.reach)


def column_units(typical: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """A typical value is a guess, so no unit makes a column's least move much larger or smaller than one."""
    typical, moves = (np.where(sizes > 0, sizes, 1.0) for sizes in (typical, moves))
    return power_of_two((typical / typical.clip(*_HANDY)).clip(moves.clip(max=1), (moves / _FINEST_MOVE).clip(1)))


def row_factors(matrix: sparse.csr_array, typical: np.ndarray) -> np.ndarray:
    """A row's largest entry is at least one, since in small units any point is within a tolerance."""
    smallest, largest = row_extremes(matrix, np.abs(matrix.data))
    largest = np.where(largest > 0, largest, 1.0)
    terms = row_extremes(matrix, np.abs(matrix.data) * typical[matrix.indices].clip(1))[1]
    factors = np.where((largest < 1) | (terms > _LARGEST_TERM), 1 / largest, 1.0)
    return power_of_two(np.maximum(factors, np.minimum(_SMALL_ENTRY / smallest, _MOST_LIFTED / largest)))


def cost_factor(costs: np.ndarray) -> float:
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    return float(power_of_two(min(max(_SMALL_COST / sizes.min(), 1.0), _LARGEST_COST / sizes.max())))


def scaled(
    matrix: sparse.csr_array, rows: np.ndarray | float = 1.0, columns: np.ndarray | None = None
) -> sparse.csr_array:
    entries = matrix.data * np.repeat(np.broadcast_to(rows, matrix.shape[0]), np.diff(matrix.indptr))
    entries = entries if columns is None else entries * columns[matrix.indices]
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
