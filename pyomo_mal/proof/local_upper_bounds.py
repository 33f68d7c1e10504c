"""The local upper bounds of a set of points (Klamroth, Lacour and Vanderpooten, 2015), for any number of objectives.

Every value that none of the points equals or beats lies strictly below one of them. With two objectives they are the
outer corners of the staircase that the points form.
"""

import numpy as np

MOST_UPPER_BOUNDS = 20_000  # their number grows as points^(objectives/2)


def updated_upper_bounds(upper_bounds: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Returns the local upper bounds once this point has joined. An empty set has one, infinite throughout."""
    is_split = (point < upper_bounds).all(axis=1)
    untouched = upper_bounds[~is_split]
    new = [untouched]
    for j in range(len(point)):
        lowered = upper_bounds[is_split]
        lowered[:, j] = point[j]
        rivals = np.vstack([lowered, untouched[untouched[:, j] == point[j]]])
        # A bound is redundant if another lies above it, or if an equal one comes earlier.
        is_below = (lowered[:, None] <= rivals).all(axis=2)
        differs = (lowered[:, None] != rivals).any(axis=2)
        is_earlier = np.arange(len(rivals)) < np.arange(len(lowered))[:, None]
        is_redundant = (is_below & (differs | is_earlier)).any(axis=1)
        new.append(lowered[~is_redundant])
    return np.vstack(new)


def local_upper_bounds(values: np.ndarray) -> np.ndarray | None:
    """Returns the local upper bounds of these points, or None if there are too many."""
    if values.shape[1] == 2:
        first, second = values[np.lexsort(values.T[::-1])].T
        return np.column_stack([np.append(first, np.inf), np.append(np.inf, np.minimum.accumulate(second))])
    upper_bounds = np.full((1, values.shape[1]), np.inf)
    for point in values:
        upper_bounds = updated_upper_bounds(upper_bounds, point)
        if len(upper_bounds) > MOST_UPPER_BOUNDS:
            return None
    return upper_bounds
