"""Estimates trade-off rates from neighbouring points, for points whose own plan allows no trade-off."""

import numpy as np

_LEAST_SHARE = 1e-3  # of the weights, in units of the ranges: a plane through scattered neighbours may tilt backwards


def neighbour_weights(values: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Returns the front's normal at each point, so that a ratio of weights is the rate to its neighbours."""
    count, q = values.shape
    scaled = values / span
    if count == 1 or q == 1:
        return np.ones((count, q)) / span
    if q == 2:
        order = np.argsort(scaled[:, 0])
        normals = np.empty((count, 2))
        padded = scaled[order[np.clip(np.arange(-1, count + 1), 0, count - 1)]]
        normals[order] = np.abs(padded[2:] - padded[:-2])[:, ::-1]
        return normals / span
    from scipy.spatial import KDTree

    _, nearest = KDTree(scaled).query(scaled, min(count, 2 * q + 1))
    offsets = scaled[nearest] - scaled[:, None]
    # The weights that sum to one and change least among the neighbours. The ridge settles those that they leave open.
    spread = offsets.transpose(0, 2, 1) @ offsets
    spread += _LEAST_SHARE * np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(q)
    normals = np.linalg.solve(spread, np.ones((count, q, 1)))[:, :, 0]
    return np.maximum(normals, _LEAST_SHARE * normals.sum(axis=1, keepdims=True)) / span
