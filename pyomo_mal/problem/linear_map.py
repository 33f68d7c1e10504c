"""A fixed matrix applied to every row of a batch."""

import numpy as np
from scipy import sparse

_DENSE_ENTRIES = 2500  # up to here a dense product costs less than the call overhead of a sparse one
_FEW_POINTS = 12  # up to here SciPy's product with several columns is slower than one product for each
_REPEATED_ENTRIES = 60_000  # up to here the call overhead of those products is worth a copy of the matrix for each


class LinearMap:
    """out[:, target] += factor · batch[:, source], for each triple given."""

    def __init__(self, source: np.ndarray, target: np.ndarray, factor: np.ndarray, sizes: tuple[int, int]) -> None:
        self.outputs = sizes[1]
        self._dense = self._sparse = None
        self._repeats: dict[int, sparse.csr_array] = {}
        if sizes[0] * sizes[1] <= _DENSE_ENTRIES:
            self._dense = (
                np.bincount(source * sizes[1] + target, factor, sizes[0] * sizes[1]).reshape(sizes).astype(float)
            )
        elif len(source):
            self._repeats[1] = self._sparse = sparse.csr_array((factor, (target, source)), shape=sizes[::-1])

    def _repeated(self, count: int) -> sparse.csr_array:
        """So many copies of the matrix along a diagonal."""
        if count not in self._repeats:
            one = self._repeats[1]
            block, (rows, columns) = np.arange(count, dtype=one.indices.dtype)[:, None], one.shape
            starts = np.append(one.indptr[:-1] + one.nnz * block, one.indptr[-1:] * count)
            parts = np.tile(one.data, count), (one.indices + columns * block).ravel(), starts
            self._repeats[count] = sparse.csr_array(parts, shape=(rows * count, columns * count))
        return self._repeats[count]

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        count = len(batch)
        if self._dense is not None:
            return batch @ self._dense
        if self._sparse is None or not count:
            return np.zeros((count, self.outputs))
        if count > _FEW_POINTS:
            return np.ascontiguousarray((self._sparse @ batch.T).T)
        if count == 1 or count * (self._sparse.nnz + self.outputs) <= _REPEATED_ENTRIES:
            return (self._repeated(count) @ batch.ravel()).reshape(count, self.outputs)
        return np.array([self._sparse @ row for row in batch])
