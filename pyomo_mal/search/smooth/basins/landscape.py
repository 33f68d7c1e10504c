"""Telling basins apart by where their points lie in x. Distances in x are in shares of `sampling.extent`."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.search.smooth.sampling import PENALTY, extent, measured
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.spacing import squared_distances

OTHER_VALLEY = 0.1  # two starts that differ by less in every variable lead to the same point
_LOOKED_AT = 20  # times the samples wanted: worse ones are no use, however far apart they lie
_ISOLATED = 2.0  # times the usual distance from a sample to the nearest better one
_ON_A_LINE = 6  # points, with both ends
_BULGE, _LEAST_BULGE = 0.1, 1e-4  # of the rise, and of the ranges: a gentler bulge hides no basin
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


def above_chord(merits: np.ndarray) -> np.ndarray:
    """Marks the rows that are not convex. Each has a merit at even steps from a solved point to a sample.

    Where it is convex, a run from the sample only slides back. Without a value on the way, nothing is known.
    """
    rise = merits[:, -1:] - merits[:, :1]
    chord = merits[:, :1] + rise * np.linspace(0, 1, merits.shape[1])
    return ~(merits <= chord + _BULGE * np.abs(rise) + _LEAST_BULGE).all(axis=1) | (rise[:, 0] < -_LEAST_BULGE)


def leads_elsewhere(
    search: Search, solved: np.ndarray, x: np.ndarray, merit: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Marks the samples x that are better than their solved points, or seem to lie in other basins.

    `merit` takes the objectives as an array (steps, samples, objectives).
    """
    if not len(x):
        return np.empty(0, bool)
    shares = np.linspace(0, 1, _ON_A_LINE)[:, None, None]
    line = measured(search, (solved + shares * (x - solved)).reshape(-1, x.shape[1]))
    values = search.problem.original_objectives(line.transformed).reshape(_ON_A_LINE, len(x), -1)
    return above_chord((merit(values) + PENALTY * line.infeasibility.reshape(_ON_A_LINE, -1)).T)


def is_jump(in_x: np.ndarray, on_front: np.ndarray) -> np.ndarray:
    """Marks the pairs of points that are unusually far apart in x for their distance on the front."""
    rates = in_x / (on_front + _TWINS)
    return (rates > _JUMP * np.median(rates)) & (in_x > _LEAST_JUMP)


def jumps(search: Search, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Marks the pairs of archive points that seem to lie in different basins."""
    x, scaled = search.archive.points.x / extent(search), search.archive.scaled
    return is_jump(*(np.linalg.norm(table[first] - table[second], axis=1) for table in (x, scaled)))
