"""Chooses points that are far apart, by greedy farthest-point traversal (Gonzalez, 1985).

All points are in shares of the objectives' ranges. Points that are no more than `apart` from each other count as one.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

_DISTANCE_WEIGHT = 0.5  # the weight of distance, beside being worse, in how badly one point stands in for another


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.maximum((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T, 0.0)


def neighbours(queries: np.ndarray, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distances to each query's nearest points, nearest first, and those points' rows."""
    from scipy.spatial import KDTree

    return KDTree(points).query(queries, list(range(1, min(count, len(points)) + 1)))


def farthest_first(points: np.ndarray, count: int, distance: np.ndarray, apart: float) -> list[int]:
    """Returns up to `count` rows, each the farthest from those before it.

    `distance` is each point's distance from the points that were taken earlier.
    """
    chosen: list[int] = []
    columns = np.ascontiguousarray(points.T)
    squared = distance**2
    while len(chosen) < count and len(points):
        k = int(squared.argmax())
        if not squared[k] > apart**2:
            break
        chosen.append(k)
        offsets = columns - columns[:, k : k + 1]
        squared = np.minimum(squared, np.einsum("ij,ij->j", offsets, offsets))
    return chosen


def filled_up(points: np.ndarray, taken: Sequence[int], count: int, apart: float) -> list[int]:
    """Returns the taken rows and then the farthest others, up to `count` in all."""
    if len(taken) >= count:
        return list(taken)
    distance = neighbours(points, points[list(taken)], 1)[0][:, 0] if len(taken) else np.full(len(points), np.inf)
    return [*taken, *farthest_first(points, count - len(taken), distance, apart)]


def ends_of(points: np.ndarray, apart: float) -> list[int]:
    """Returns the row of the best point in each objective, without near duplicates."""
    ends: list[int] = []
    for column in points.T:
        best = int(np.lexsort([points.sum(axis=1), column])[0])
        if all(np.linalg.norm(points[best] - points[other]) > apart for other in ends):
            ends.append(best)
    return ends


def even_subset(points: np.ndarray, count: int, apart: float, taken: Sequence[int] = ()) -> list[int]:
    """Returns the rows of the ends, the taken points, and others so that each point has a good stand-in.

    A good stand-in is near, and not much worse in any objective.
    """
    ends = ends_of(points, apart)
    between = [k for k in taken if np.linalg.norm(points[ends] - points[k], axis=1).min() > apart]
    chosen = (ends + between)[:count]
    columns = np.ascontiguousarray(points.T)

    def stand_in_cost(k: int) -> np.ndarray:
        offsets = columns[:, k : k + 1] - columns
        distance = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        return np.where(distance > apart, np.maximum(offsets.max(axis=0), 0.0) + _DISTANCE_WEIGHT * distance, 0.0)

    worst = reduce(np.minimum, map(stand_in_cost, chosen))
    while len(chosen) < count and worst.max() > 0:
        k = int(worst.argmax())
        chosen.append(k)
        worst = np.minimum(worst, stand_in_cost(k))
    return chosen
