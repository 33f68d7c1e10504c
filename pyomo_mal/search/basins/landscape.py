"""Telling basins apart by where their points lie in x. Distances in x are in shares of `sampling.extent`."""

import numpy as np

from pyomo_mal.search.sampling import extent
from pyomo_mal.search.spacing import squared_distances
from pyomo_mal.search.state import Search

OTHER_VALLEY = 0.1  # two starts that differ by less in every variable lead to the same point
_LOOKED_AT = 20  # times the samples wanted: worse ones are no use, however far apart they lie
_ISOLATED = 2.0  # times the usual distance from a sample to the nearest better one
_JUMP = 4.0  # neighbours on the front this many times farther apart in x than is usual lie in different basins
_LEAST_JUMP = 0.02  # a shorter move is large only beside twins on the front
_TWINS = 1e-9  # of the ranges: keeps the rate between twins finite


def best_apart(x: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """The rows of x with the lowest scores, passing over any that lies beside a better one."""
    order = np.argsort(score)[: _LOOKED_AT * count]
    x, free = x[order], np.ones(len(order), bool)
    chosen: list[int] = []
    while len(chosen) < count and free.any():
        k = int(free.argmax())
        chosen.append(k)
        free &= np.abs(x - x[k]).max(axis=1, initial=0.0) > OTHER_VALLEY
    return order[chosen]


def valley_bottoms(x: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """Like `best_apart`, but the rows that are far from every better one come first.

    The best samples all lie in the widest deep valley, though a narrow one may be deeper. The best sample of that one
    is known by its distance from any better sample (Preuss's nearest-better clustering).
    """
    order = np.argsort(score)[: _LOOKED_AT * count]
    if len(order) < 2:
        return order
    centred = x[order] - x[order[0]]
    to_better = np.where(np.tri(len(order), k=-1, dtype=bool), squared_distances(centred, centred), np.inf).min(axis=1)
    bottoms = order[to_better > _ISOLATED**2 * np.median(to_better)]
    return np.array(list(dict.fromkeys([*bottoms, *best_apart(x, score, count)]))[:count])


def is_jump(in_x: np.ndarray, on_front: np.ndarray) -> np.ndarray:
    """Marks the pairs of points that are unusually far apart in x for their distance on the front."""
    rates = in_x / (on_front + _TWINS)
    return (rates > _JUMP * np.median(rates)) & (in_x > _LEAST_JUMP)


def jumps(search: Search, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Marks the pairs of archive points that seem to lie in different basins."""
    x, scaled = search.archive.points.x / extent(search), search.archive.scaled
    return is_jump(*(np.linalg.norm(table[first] - table[second], axis=1) for table in (x, scaled)))
