"""A program in units that bring its entries near one, for raw units and penalties.

Beside an entry of 1e9, all that a variable can do lies within a solver's tolerance. HiGHS then reports wrong optima.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program
from pyomo_mal.mip.tiny_entries import without_tiny_entries

_ORDINARY = (1e-6, 1e4)  # entries of continuous columns
_SWEEPS = 4
_MOST_SHRINKING = 2.0**-7  # of a row, which loosens its tolerance as much: a cap must still tell a step from none


def is_lopsided(program: Program) -> bool:
    program = without_tiny_entries(program)
    matrix, continuous = program.matrix, ~program.integer
    sizes = np.abs(np.append(matrix.data[continuous[matrix.indices]], program.cost[continuous]))
    return bool(((sizes > 0) & (sizes < _ORDINARY[0])).any() or (sizes > _ORDINARY[1]).any())


def _middles(places: np.ndarray, logs: np.ndarray, count: int) -> np.ndarray:
    """For each place, half-way between its least and its largest number; zero if it has none."""
    least, largest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, places, logs)
    np.maximum.at(largest, places, logs)
    return np.where(least < np.inf, least, 0.0) / 2 + np.where(least < np.inf, largest, 0.0) / 2


def balanced(program: Program) -> tuple[Program, np.ndarray]:
    """The program, and the unit of each of its columns. Units are powers of two, and integers keep theirs."""
    matrix, height, plain = program.matrix, len(program.row_lower), without_tiny_entries(program)
    used, priced = plain.matrix.data != 0, np.flatnonzero(plain.cost)
    rows = np.append(program.entry_rows[used], np.full(len(priced), height))  # the costs are one more row
    columns = np.append(matrix.indices[used], priced)
    logs, row_logs = np.log2(np.abs(np.append(matrix.data[used], program.cost[priced]))), np.zeros(height + 1)
    for _ in range(_SWEEPS):
        column_logs = -_middles(columns, logs + row_logs[rows], program.columns).round() * ~program.integer
        row_logs = np.maximum(
            -_middles(rows, logs + column_logs[columns], height + 1).round(), np.log2(_MOST_SHRINKING)
        )
        row_logs[height] = 0.0
    units, factors = 2.0**column_logs, 2.0 ** row_logs[:height]
    entries = matrix.data * factors[program.entry_rows] * units[matrix.indices]
    scaled = replace(
        program,
        matrix=sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape),
        row_lower=program.row_lower * factors,
        row_upper=program.row_upper * factors,
        lower=program.lower / units,
        upper=program.upper / units,
        cost=program.cost * units,
    )
    return scaled, units
