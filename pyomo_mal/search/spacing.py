"""Choosing points that are far apart. All points are in shares of the objectives' ranges."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

_EVENNESS = 0.5  # the weight of distance, beside being worse, in how badly one point stands in for another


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
        best = int(np.lexsort([points.sum(axis=1), column])[0])
        if all(np.linalg.norm(points[best] - points[other]) > apart for other in ends):
            ends.append(best)
    return ends


def even_subset(points: np.ndarray, count: int, apart: float, taken: Sequence[int] = ()) -> list[int]:
    """The ends, the taken points, and others such that every point has one near it that is nearly as good."""
    ends = ends_of(points, apart)
    chosen = (ends + [k for k in taken if np.linalg.norm(points[ends] - points[k], axis=1).min() > apart])[:count]
    columns = np.ascontiguousarray(points.T)

    def stand_in_cost(k: int) -> np.ndarray:
        offsets = columns[:, k : k + 1] - columns
        distance = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        return np.where(distance > apart, np.maximum(offsets.max(axis=0), 0.0) + _EVENNESS * distance, 0.0)

    worst = reduce(np.minimum, map(stand_in_cost, chosen))
    while len(chosen) < count and worst[k := int(worst.argmax())] > 0:
        chosen.append(k)
        worst = np.minimum(worst, stand_in_cost(k))
    return chosen
