"""Entries such as sin(π), which say nothing of the units of their row or column.

Rescaled to suit one of them, a program has its true entries far beyond a solver's tolerances.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.scaling.rows import is_faint
from pyomo_mal.mip.program import Program

_FELT = 1e-4  # of its row's largest entry: a larger term is meant, as where kilograms are summed to megatonnes


def without_tiny_entries(program: Program) -> Program:
    """For judging sizes by, and not for solving. The costs are one more row."""
    matrix, height = program.matrix, len(program.row_lower)
    rows, sizes = program.entry_rows, np.abs(matrix.data)
    faint = is_faint(
        np.append(rows, np.full(program.columns, height)),
        np.append(matrix.indices, np.arange(program.columns)),
        np.append(sizes, np.abs(program.cost)),
    )
    is_tiny, cost = faint[: len(rows)], np.where(faint[len(rows) :], 0.0, program.cost)
    if is_tiny.any():
        largest, matrix = np.zeros(height), matrix.copy()
        np.maximum.at(largest, rows, sizes)
        matrix.data[is_tiny & (sizes * _reach(program, largest)[matrix.indices] < _FELT * largest[rows])] = 0.0
    return replace(program, matrix=matrix, cost=cost)


def _reach(program: Program, largest: np.ndarray) -> np.ndarray:
    """About how large each column gets. The limits have a say, since a bound may stand for infinity."""
    limits = np.abs([program.row_lower, program.row_upper])[:, largest > 0] / largest[largest > 0]
    return np.minimum(np.maximum(-program.lower, program.upper), limits[np.isfinite(limits)].max(initial=1.0))
