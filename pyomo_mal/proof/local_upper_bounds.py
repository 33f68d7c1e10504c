"""The local upper bounds of some points (Klamroth, Lacour and Vanderpooten, 2015), called corners for short.

A feasible point that none of the points matches lies below a corner of the staircase that they form.
"""

import numpy as np

MOST_UPPER_BOUNDS = 20_000  # their number grows as points^(objectives/2)


def updated_upper_bounds(corners: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The corners once this point has joined the others. Before any point there is one, infinite throughout."""
    split = (point < corners).all(axis=1)
    new, untouched = [corners[~split]], corners[~split]
    for j in range(len(point)):
        lowered = corners[split]
        lowered[:, j] = point[j]
        rivals = np.vstack([lowered, untouched[untouched[:, j] == point[j]]])
        # Only a corner that no other lies above is needed; of equal ones, the first.
        covered = (lowered[:, None] <= rivals).all(axis=2)
        covered &= (lowered[:, None] != rivals).any(axis=2) | (
            np.arange(len(rivals)) < np.arange(len(lowered))[:, None]
        )
        new.append(lowered[~covered.any(axis=1)])
    return np.vstack(new)


def local_upper_bounds(values: np.ndarray) -> np.ndarray | None:
    """The corners that these points leave, or None if there are too many."""
    if values.shape[1] == 2:
        first, second = values[np.lexsort(values.T[::-1])].T
        return np.column_stack([np.append(first, np.inf), np.append(np.inf, np.minimum.accumulate(second))])
    corners = np.full((1, values.shape[1]), np.inf)
    for point in values:
        corners = updated_upper_bounds(corners, point)
        if len(corners) > MOST_UPPER_BOUNDS:
            return None
    return corners
