"""Tells basins apart by where their points lie in x. Distances in x are shares of `sampling.extent`."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.search.smooth.sampling import PENALTY, extent, measured
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.spacing import squared_distances

OTHER_VALLEY = 0.1  # two starts that differ by less in every variable lead to the same point
_CANDIDATES_PER_START = 20  # of the best samples: worse ones are no use, however far apart they lie
_ISOLATION = 2.0  # times the usual distance to the nearest better sample: one so far away has a valley of its own
_LINE_POINTS = 6  # evaluated from a solved point to a sample, with both ends
_BULGE = 0.1  # of the rise along that line: a gentler bulge hides no basin
_LEAST_BULGE = 1e-4  # of the ranges: likewise where the line hardly rises
_JUMP_RATIO = 4.0  # neighbours on the front this many times farther apart in x than is usual lie in different basins
_LEAST_JUMP = 0.02  # a shorter move is large only beside duplicates on the front
_LEAST_DISTANCE = 1e-9  # of the ranges: keeps the rate between duplicates finite


def best_apart(x: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """Returns up to `count` rows of x with the lowest scores, passing over any that lies beside a better one."""
    order = np.argsort(score)[: _CANDIDATES_PER_START * count]
    x = x[order]
    is_apart = np.ones(len(order), bool)
    chosen: list[int] = []
    while len(chosen) < count and is_apart.any():
        k = int(is_apart.argmax())
        chosen.append(k)
        is_apart &= np.abs(x - x[k]).max(axis=1, initial=0.0) > OTHER_VALLEY
    return order[chosen]


def valley_bottoms(x: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """Returns rows as `best_apart` does, but first those that are far from every better one.

    The best samples all lie in the widest deep valley, though a narrow one may be deeper. The narrow valley's best
    sample is known by its distance from any better one. This is Preuss's nearest-better clustering.
    """
    order = np.argsort(score)[: _CANDIDATES_PER_START * count]
    if len(order) < 2:
        return order
    centred = x[order] - x[order[0]]
    to_better = np.where(np.tri(len(order), k=-1, dtype=bool), squared_distances(centred, centred), np.inf).min(axis=1)
    bottoms = order[to_better > _ISOLATION**2 * np.median(to_better)]
    return np.array(list(dict.fromkeys([*bottoms, *best_apart(x, score, count)]))[:count])


def above_chord(merits: np.ndarray) -> np.ndarray:
    """Marks the rows of merits that rise above their chord, lack a value, or end lower than they begin.

    A row has the merits at even steps from a solved point to a sample. If it stays below its chord, a run from the
    sample would only slide back. This resembles the hill-valley test.
    """
    rise = merits[:, -1:] - merits[:, :1]
    chord = merits[:, :1] + rise * np.linspace(0, 1, merits.shape[1])
    stays_below = (merits <= chord + _BULGE * np.abs(rise) + _LEAST_BULGE).all(axis=1)
    return ~stays_below | (rise[:, 0] < -_LEAST_BULGE)


def leads_elsewhere(
    search: Search, solved: np.ndarray, x: np.ndarray, merit: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Marks the samples x that are better than their solved points, or seem to lie in other basins.

    `merit` takes the objectives as an array (steps, samples, objectives).
    """
    if not len(x):
        return np.empty(0, bool)
    shares = np.linspace(0, 1, _LINE_POINTS)[:, None, None]
    line = measured(search, (solved + shares * (x - solved)).reshape(-1, x.shape[1]))
    values = search.problem.original_objectives(line.transformed).reshape(_LINE_POINTS, len(x), -1)
    return above_chord((merit(values) + PENALTY * line.infeasibility.reshape(_LINE_POINTS, -1)).T)


def is_jump(in_x: np.ndarray, on_front: np.ndarray) -> np.ndarray:
    """Marks the pairs of points that are unusually far apart in x for their distance on the front."""
    rates = in_x / (on_front + _LEAST_DISTANCE)
    return (rates > _JUMP_RATIO * np.median(rates)) & (in_x > _LEAST_JUMP)


def jumps(search: Search, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Marks the pairs of the archive's rows whose points seem to lie in different basins."""
    x = search.archive.points.x / extent(search)
    scaled = search.archive.scaled
    in_x = np.linalg.norm(x[first] - x[second], axis=1)
    on_front = np.linalg.norm(scaled[first] - scaled[second], axis=1)
    return is_jump(in_x, on_front)
