"""Choosing points that are far apart. All points are in shares of the objectives' ranges."""

from collections.abc import Sequence

import numpy as np

_CHUNK = 4_000_000  # distances computed at once


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.maximum((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T, 0.0)


def neighbours(queries: np.ndarray, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances to each query's nearest points, nearest first, and those points' numbers."""
    from scipy.spatial import KDTree

    return KDTree(points).query(queries, list(range(1, min(count, len(points)) + 1)))


def farthest_first(points: np.ndarray, count: int, distance: np.ndarray, apart: float) -> list[int]:
    """Up to `count` points, each the farthest from those before it. `distance` is from any taken already."""
    chosen: list[int] = []
    columns, squared = np.ascontiguousarray(points.T), distance**2
    while len(chosen) < count and len(points) and squared[k := int(squared.argmax())] > apart**2:
        chosen.append(k)
        offsets = columns - columns[:, k : k + 1]
        squared = np.minimum(squared, np.einsum("ij,ij->j", offsets, offsets))
    return chosen


def filled_up(points: np.ndarray, taken: Sequence[int], count: int, apart: float) -> list[int]:
    """The taken points and then the farthest others, up to `count` in all."""
    if len(taken) >= count:
        return list(taken)
    distance = neighbours(points, points[list(taken)], 1)[0][:, 0] if len(taken) else np.full(len(points), np.inf)
    return [*taken, *farthest_first(points, count - len(taken), distance, apart)]


def ends_of(points: np.ndarray, apart: float) -> list[int]:
    """The best point in each objective, without twins."""
    ends: list[int] = []
    for column in points.T:
        best = int(np.argmin(column + 1e-9 * points.sum(axis=1)))
        if all(np.linalg.norm(points[best] - points[other]) > apart for other in ends):
            ends.append(best)
    return ends


def even_subset(points: np.ndarray, count: int, apart: float, taken: Sequence[int] = ()) -> list[int]:
    """The ends and the taken points, then the farthest, and last those that the rest can least stand in for."""
    ends = ends_of(points, apart)
    others = [k for k in taken if np.linalg.norm(points[ends] - points[k], axis=1).min() > apart]
    chosen = filled_up(points, (ends + others)[:count], count - count // 6, apart)
    shortfall = np.full(len(points), np.inf)  # by how much the best chosen point is worse in some objective
    columns = np.ascontiguousarray(points.T)
    nearness = neighbours(points, points[chosen], 1)[0][:, 0]
    spacing = max(0.5 * nearness.max(), apart)
    for k in chosen:
        shortfall = np.minimum(shortfall, (columns[:, k : k + 1] - columns).max(axis=0))
    while len(chosen) < count and (nearness > spacing).any():
        k = int(np.where(nearness > spacing, shortfall, -np.inf).argmax())
        chosen.append(k)
        offsets = columns[:, k : k + 1] - columns
        shortfall = np.minimum(shortfall, offsets.max(axis=0))
        nearness = np.minimum(nearness, np.sqrt(np.einsum("ij,ij->j", offsets, offsets)))
    return filled_up(points, chosen, count, apart)
