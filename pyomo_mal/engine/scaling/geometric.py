"""Geometric-mean scaling of a sparse matrix, by alternating sweeps over its columns and rows."""

from collections.abc import Callable

import numpy as np


def geometric_scaling(
    rows: np.ndarray,
    columns: np.ndarray,
    logs: np.ndarray,
    row_logs: np.ndarray,
    width: int,
    sweeps: int,
    constrain: Callable[[np.ndarray], np.ndarray],
    damping: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the logarithms of sizes r and c such that |entry|·c/r has a geometric mean near one in each line.

    The matrix has `width` columns, and at (`rows`, `columns`) entries whose sizes have the logarithms `logs`, to any
    base. `row_logs` is the first guess. Each sweep sets the columns, passes them through `constrain`, and then sets the
    rows. `damping` draws each column's size towards one, as that many further entries would.
    """
    height = len(row_logs)
    per_row = np.maximum(np.bincount(rows, minlength=height), 1)
    per_column = np.maximum(np.bincount(columns, minlength=width), 1) + damping
    column_logs = np.zeros(width)
    for _ in range(sweeps):
        column_logs = constrain(np.bincount(columns, row_logs[rows] - logs, width) / per_column)
        row_logs = np.bincount(rows, logs + column_logs[columns], height) / per_row
    return row_logs, column_logs
