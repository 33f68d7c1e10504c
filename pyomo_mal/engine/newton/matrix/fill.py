"""Symbolic factorisation: what the factors would cost, from the pattern alone.

QDLDL cannot be asked without computing them.
"""

import math

import casadi as ca
import numpy as np
from scipy import sparse

from pyomo_mal.engine.newton.matrix.factors import Pattern

_MOST_ENTRIES = 30_000_000  # in the factor: with its copies about 1.5 GB


def factor_work(pattern: Pattern, most: float) -> float:
    """Returns Σ (entries of a column)² of the factor in minimum degree order; infinity once it must exceed `most`."""
    size = pattern.size
    upper = sparse.csc_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.columns)), shape=(size, size))
    full = sparse.csc_array(upper + upper.T)
    full.sort_indices()
    order = ca.Sparsity(size, size, full.indptr.tolist(), full.indices.tolist()).amd()
    lower = sparse.tril(full[order][:, order], -1, format="csr")
    starts = lower.indptr.tolist()
    columns = lower.indices.tolist()
    parent = [-1] * size
    last_row = list(range(size))
    counts = [0] * size
    entries_left = min(math.sqrt(most * size), _MOST_ENTRIES)  # columns of equal length would cost the least
    for row in range(size):
        for column in columns[starts[row] : starts[row + 1]]:
            while last_row[column] != row:  # an entry fills in all its ancestors in the elimination tree
                last_row[column] = row
                counts[column] += 1
                entries_left -= 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        if entries_left < 0:
            return math.inf
    return float(np.square(counts, dtype=float).sum())
