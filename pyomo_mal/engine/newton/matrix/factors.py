"""LDLᵀ factors of the quasi-definite Newton matrix [H + diagonal, Jᵀ; J, −diagonal], for a batch of points.

The pattern is fixed, so its ordering is found once. Without pivoting the factors do not depend on the units of
rows and variables, and the signs of D give the inertia.
"""

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.problem.linear_map import LinearMap
from pyomo_mal.problem.problem import Problem

_BLOCK_ROWS = 1500  # small matrices are factored together, as blocks of one with about this many rows
_CAPACITIES = (4, 32, 128, 512)  # the numbers of such blocks: few, since each needs an ordering of its own
# A matrix with more rows than this, and a larger share of entries, goes to LAPACK.
_DENSE_ROWS = 80
_DENSE_SHARE = 0.1
_LAPACK_BLOCK = 64  # columns of workspace, without which LAPACK takes its slow unblocked code
_LONG_ROW = 200  # more entries than this are quicker to write row by row
BROKEN = 1 << 20  # the count of negative pivots that stands for a zero or undefined pivot


def is_dense(rows: int, entries: int) -> bool:
    return rows > _DENSE_ROWS and entries > _DENSE_SHARE * rows**2


class Pattern:
    """The sparsity pattern of the upper triangle, by columns, and where each derivative goes in it."""

    def __init__(self, problem: Problem) -> None:
        functions = problem.functions
        linear = problem.expansion.linear
        q = problem.objectives
        n = problem.columns
        self.size = size = n + problem.constraints
        own = linear.rows >= q
        self._first_slope = int(np.searchsorted(functions.slope_rows, q))
        keys = [
            np.arange(size) * (size + 1),
            functions.hessian_columns * size + functions.hessian_rows,
            ((functions.slope_rows - q + n) * size + functions.slope_columns)[self._first_slope :],
            ((linear.rows - q + n) * size + linear.columns[0])[own],
        ]
        distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
        self.diagonal, self._hessian, self._slopes, constant = np.split(place, np.cumsum([len(k) for k in keys[:-1]]))
        self.columns, self.rows = np.divmod(distinct, max(size, 1))
        self._constant = np.bincount(constant, linear.coefficients[own], len(distinct)).astype(float)
        self._under_slopes = self._constant[self._slopes]

    def entries(self, hessian: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Returns each point's entries of the matrix, without the terms that are added to the diagonal."""
        entries = np.repeat(self._constant[None], len(hessian), axis=0)
        varying = slopes[:, self._first_slope :] + self._under_slopes
        put(entries, self._hessian, hessian)
        put(entries, self._slopes, varying)
        return entries

    @cached_property
    def _halves(self) -> np.ndarray:
        """A factor for each entry that halves the diagonal, which is in both triangles."""
        return 1 / (1 + (self.rows == self.columns))

    @cached_property
    def _sums(self) -> tuple[LinearMap, LinearMap]:
        each = np.arange(len(self.rows))
        sizes = (len(self.rows), self.size)
        return LinearMap(each, self.rows, self._halves, sizes), LinearMap(each, self.columns, self._halves, sizes)

    @cached_property
    def _triangles(self) -> tuple[sparse.csc_array, sparse.csr_array]:
        starts = np.searchsorted(self.columns, np.arange(self.size + 1))
        upper = sparse.csc_array((self._constant, self.rows, starts), (self.size, self.size))
        return upper, upper.T

    def times(self, entries: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Returns the product of each symmetric matrix with its row of x."""
        if self.size > _BLOCK_ROWS:
            (upper, lower) = self._triangles
            products = np.empty_like(x)
            for k, row in enumerate(x):
                upper.data = lower.data = entries[k] * self._halves
                products[k] = upper @ row + lower @ row
            return products
        by_row, by_column = self._sums
        return by_row(entries * x.take(self.columns, axis=1)) + by_column(entries * x.take(self.rows, axis=1))


def put(batch: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """Sets batch[:, places] = values, row by row where that is quicker."""
    if len(places) > _LONG_ROW:
        for row, new in zip(batch, values, strict=True):
            row[places] = new
    elif len(places):
        batch[:, places] = values


class _SparseBlocks:
    """Up to `capacity` matrices as one block-diagonal matrix for QDLDL."""

    def __init__(self, pattern: Pattern, capacity: int, signs: np.ndarray) -> None:
        size = pattern.size
        count = len(pattern.rows)
        block = np.arange(capacity)[:, None]
        self._filler = np.zeros(count)  # a regular matrix, for the blocks that are not in use
        self._filler[pattern.diagonal] = signs
        starts = np.append(np.searchsorted(pattern.columns, np.arange(size)) + count * block, count * capacity)
        self._matrix = sparse.csc_matrix(
            (np.tile(self._filler, capacity), (pattern.rows + size * block).ravel(), starts),
            shape=(size * capacity,) * 2,
        )
        for name in ("indices", "indptr"):  # or QDLDL would convert them for each factorisation
            setattr(self._matrix, name, getattr(self._matrix, name).astype(np.int64))
        self._solver = qdldl.Solver(self._matrix, upper=True)
        self._entries = self._matrix.data.reshape(capacity, count)
        self._right = np.zeros((capacity, size))

    def update(self, entries: np.ndarray) -> None:
        """Factors these matrices without reading their pivots."""
        self._entries[: len(entries)] = entries
        self._entries[len(entries) :] = self._filler
        self._solver.update(self._matrix, upper=True)

    def factor(self, entries: np.ndarray) -> np.ndarray:
        """Factors these matrices, and returns the number of negative pivots of each, or `BROKEN`."""
        self.update(entries)
        capacity, size = self._right.shape
        singular = np.zeros(capacity, bool)
        while True:
            _, pivots, order = self._solver.factors()
            if capacity == 1 or pivots.all():
                break
            # QDLDL stops at the first zero pivot. That block is replaced, so that the others get their factors.
            culprit = order[(pivots == 0).argmax()] // size
            singular[culprit] = True
            self._entries[culprit] = self._filler
            self._solver.update(self._matrix, upper=True)
        if capacity > 1:
            pivots[order] = pivots.copy()
        pivots = pivots.reshape(capacity, size)
        is_regular = (np.abs(pivots) > 0).all(axis=1) & ~singular
        return np.where(is_regular, (pivots < 0).sum(axis=1), BROKEN)[: len(entries)]

    def solve(self, right: np.ndarray) -> np.ndarray:
        self._right[: len(right)] = right
        return self._solver.solve(self._right.ravel()).reshape(self._right.shape)[: len(right)]


class _Dense:
    """One mostly full matrix, which LAPACK factors ten times as fast."""

    def __init__(self, pattern: Pattern, scale: np.ndarray) -> None:
        from scipy.linalg import lapack

        self._lapack = lapack
        self._scale = scale
        self._places = pattern.columns * pattern.size + pattern.rows
        self._entry_scale = scale[pattern.rows] * scale[pattern.columns]

    def factor(self, entries: np.ndarray) -> np.ndarray:
        """Factors the one matrix, and returns its number of negative eigenvalues, or `BROKEN`."""
        size = len(self._scale)
        matrix = np.zeros((size, size), order="F")
        matrix.T.reshape(-1)[self._places] = entries[0] * self._entry_scale
        self._factors, self._pivots, failed = self._lapack.dsytrf(matrix, lwork=_LAPACK_BLOCK * size, overwrite_a=True)
        diagonal = self._factors.diagonal()
        paired = self._pivots < 0
        if failed or not np.isfinite(diagonal).all():
            return np.array([BROKEN])
        # Each two-by-two pivot has one eigenvalue of either sign.
        return np.array([(diagonal[~paired] < 0).sum() + paired.sum() // 2])

    def solve(self, right: np.ndarray) -> np.ndarray:
        return (self._lapack.dsytrs(self._factors, self._pivots, right[0] * self._scale)[0] * self._scale)[None]


class Factors:
    """The factors of the last batch. Their storage and orderings are kept from batch to batch."""

    def __init__(self, problem: Problem, scale: np.ndarray, row_scale: np.ndarray) -> None:
        self.pattern = pattern = Pattern(problem)
        self._signs = np.append(np.ones(problem.columns), -np.ones(problem.constraints))
        self._scale = np.append(scale, 1 / row_scale)
        self._dense = is_dense(pattern.size, len(pattern.rows))
        self._largest = 1 if self._dense else max(1, _BLOCK_ROWS // max(pattern.size, 1))
        self._pool: dict[tuple[int, int], _SparseBlocks | _Dense] = {}
        self._in_use: list[tuple[slice, _SparseBlocks | _Dense]] = []

    def _storage(self, start: int, count: int) -> _SparseBlocks | _Dense:
        """Returns the storage for `count` matrices from place `start` of the batch, made on first use."""
        capacity = min(self._largest, next((size for size in _CAPACITIES if size >= count), count))
        if (start, capacity) not in self._pool:
            if self._dense:
                self._pool[start, capacity] = _Dense(self.pattern, self._scale)
            else:
                self._pool[start, capacity] = _SparseBlocks(self.pattern, capacity, self._signs)
        return self._pool[start, capacity]

    def factor(self, entries: np.ndarray, trust_inertia: bool = False) -> np.ndarray:
        """Factors the batch, and returns the number of negative pivots of each matrix.

        With `trust_inertia`, a large sparse matrix is taken to be quasi-definite, and its pivots are not counted.
        """
        count = len(entries)
        self._in_use = [
            (slice(start, start + self._largest), self._storage(start, min(self._largest, count - start)))
            for start in range(0, count, self._largest)
        ]
        if trust_inertia and self.pattern.size > _BLOCK_ROWS and not self._dense:  # QDLDL gives D only with a copy of L
            for part, storage in self._in_use:
                assert isinstance(storage, _SparseBlocks)
                storage.update(entries[part])
            return np.full(count, (self._signs < 0).sum())
        return np.concatenate([storage.factor(entries[part]) for part, storage in self._in_use])

    def refactor(self, entries: np.ndarray, changed: np.ndarray, negatives: np.ndarray) -> None:
        """Factors the changed matrices again, and updates their counts in `negatives`."""
        for part, storage in self._in_use:
            if changed[part].any():
                negatives[part] = storage.factor(entries[part])

    def solve(self, right: np.ndarray) -> np.ndarray:
        if len(self._in_use) == 1:
            return self._in_use[0][1].solve(right)
        return np.concatenate([storage.solve(right[part]) for part, storage in self._in_use])
