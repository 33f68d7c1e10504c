"""A fixed matrix applied to every row of a batch."""

from functools import cached_property

import numpy as np
from scipy import sparse

_DENSE_ENTRIES = 2500  # up to here a dense product costs less than the call overhead of a sparse one
_SORTED_ENTRIES = 2000  # up to here a sort costs less than SciPy's checks on its way from triples to rows
_MATRIX_FREE_ENTRIES = 2500  # up to here the product with one point is as quick without building a matrix
_FEW_POINTS = 12  # up to here SciPy's product with several columns is slower than one product for each
_REPEATED_ENTRIES = 60_000  # up to here the call overhead of those products is worth a copy of the matrix for each


class LinearMap:
    """The map out[:, target] += factor · batch[:, source], summed over the given triples."""

    def __init__(self, source: np.ndarray, target: np.ndarray, factor: np.ndarray, sizes: tuple[int, int]) -> None:
        """`sizes` counts the inputs and outputs. The matrix is built on first use, since many maps are never used."""
        self._source = source
        self._target = target
        self._factor = factor
        self._inputs, self.outputs = sizes
        self._is_dense = sizes[0] * sizes[1] <= _DENSE_ENTRIES
        self._repeats: dict[int, sparse.csr_array] = {}

    @cached_property
    def _dense(self) -> np.ndarray:
        entries = np.bincount(self._source * self.outputs + self._target, self._factor, self._inputs * self.outputs)
        return entries.reshape(self._inputs, self.outputs).astype(float)

    @cached_property
    def _sparse(self) -> sparse.csr_array:
        source = self._source
        target = self._target
        shape = (self.outputs, self._inputs)
        if len(source) > _SORTED_ENTRIES:
            return sparse.csr_array((self._factor, (target, source)), shape=shape)
        order = np.argsort(target * self._inputs + source, kind="stable")
        starts = np.searchsorted(target[order], np.arange(self.outputs + 1))
        parts = self._factor[order], source[order].astype(np.int32), starts.astype(np.int32)
        matrix = sparse.csr_array(parts, shape=shape)
        matrix.sum_duplicates()
        return matrix

    def _repeated(self, count: int) -> sparse.csr_array:
        """Returns a block-diagonal matrix with so many copies of this one."""
        if count == 1:
            return self._sparse
        if count not in self._repeats:
            one = self._sparse
            block = np.arange(count, dtype=one.indices.dtype)[:, None]
            (rows, columns) = one.shape
            starts = np.append(one.indptr[:-1] + one.nnz * block, one.indptr[-1:] * count)
            parts = np.tile(one.data, count), (one.indices + columns * block).ravel(), starts
            self._repeats[count] = sparse.csr_array(parts, shape=(rows * count, columns * count))
        return self._repeats[count]

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        count = len(batch)
        if self._is_dense:
            return batch @ self._dense
        if not len(self._source) or not count:
            return np.zeros((count, self.outputs))
        if count == 1 and len(self._source) <= _MATRIX_FREE_ENTRIES:
            return np.bincount(self._target, self._factor * batch[0].take(self._source), self.outputs)[None]
        if count > _FEW_POINTS:
            return np.ascontiguousarray((self._sparse @ batch.T).T)
        if count == 1 or count * (self._sparse.nnz + self.outputs) <= _REPEATED_ENTRIES:
            return (self._repeated(count) @ batch.ravel()).reshape(count, self.outputs)
        return np.array([self._sparse @ row for row in batch])
