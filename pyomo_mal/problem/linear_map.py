"""A fixed matrix applied to every row of a batch."""

import numpy as np
from scipy import sparse

_FEW_POINTS = 12
_DENSE_ENTRIES = 2500  # up to here a dense product costs less than the call overhead of a sparse one


class LinearMap:
    """out[:, target] += factor · batch[:, source], for each triple given."""

    def __init__(self, source: np.ndarray, target: np.ndarray, factor: np.ndarray, sizes: tuple[int, int]) -> None:
        self.outputs = sizes[1]
        self._dense = self._sparse = None
        if sizes[0] * sizes[1] <= _DENSE_ENTRIES:
            self._dense = (
                np.bincount(source * sizes[1] + target, factor, sizes[0] * sizes[1]).reshape(sizes).astype(float)
            )
        elif len(source):
            self._sparse = sparse.csr_array((factor, (target, source)), shape=sizes[::-1])

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return batch @ self._dense
        if self._sparse is None:
            return np.zeros((len(batch), self.outputs))
        if len(batch) > _FEW_POINTS:
            return np.ascontiguousarray((self._sparse @ batch.T).T)
        # SciPy's product with a few columns is slower than one product for each.
        return np.array([self._sparse @ row for row in batch]).reshape(len(batch), self.outputs)
