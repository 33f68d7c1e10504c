"""The first runs of the global search: to each end and along rays between the ends, from samples of the box."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, VALLEY_BARRIER, Jobs
from pyomo_mal.search.archive import AUGMENTATION, Ranges, undominated
from pyomo_mal.search.smooth.basins.landscape import valley_bottoms
from pyomo_mal.search.smooth.sampling import (
    PENALTY,
    Samples,
    affordable,
    evaluated,
    extent,
    latin_hypercube,
    plain_count,
    with_extremes,
)
from pyomo_mal.search.smooth.state import Search

_COOL_BARRIER = 0.01  # lets a run leave a shallow valley, but not drift to the middle of the box
_SHARE_TO_TWO_ENDS = 1 / 3  # of the runs: the ends set the ranges
_SHARE_TO_MORE_ENDS = 1 / 2  # likewise, with three or more objectives
# The shares of runs that start at the best samples. The rest start anywhere: a good sample may be in a shallow valley.
_BEST_TO_ENDS = 2 / 3
_BEST_ON_RAYS = 1 / 2
_COLD_ON_RAYS = 1 / 4  # these all drift towards the middle of the box, so more would repeat each other
_SAMPLES_TO_CHOOSE = 4  # for each start: among fewer, the best is hardly better than a random one
_FEASIBLE_SHARE = 0.1  # of the samples: the ranges are guessed from so many of the least infeasible
_LEAST_SPREAD = 1e-6  # of an objective's size, in case it is the same at all those samples
_LEAST_SPAN = 0.1  # of the spread, in case one sample is the best in everything


class RunCounts(NamedTuple):
    """The number of runs of each kind. Those from good samples stay near them, and the others range widely."""

    best_to_end: np.ndarray  # for each objective: from the samples that are best in it
    to_end: np.ndarray  # for each objective, in all: the others start at random samples
    best_on_ray: int  # from the sample that is best on a random ray
    cool_on_ray: int  # from a random sample, with a small barrier
    cold_on_ray: int  # from a random sample, with the full barrier


def run_counts(count: int, objectives: int, can_choose: bool) -> RunCounts:
    """Shares out `count` runs. `can_choose` says that there are enough samples for the best ones to mean something."""
    if objectives == 1:
        to_ends = count
    else:
        share = _SHARE_TO_TWO_ENDS if objectives == 2 else _SHARE_TO_MORE_ENDS
        to_ends = max(min(count, objectives), int(share * count))
    to_end = np.bincount(np.arange(to_ends) % objectives, minlength=objectives)
    on_rays = count - to_ends
    if not can_choose:
        return RunCounts(np.zeros_like(to_end), to_end, best_on_ray=0, cool_on_ray=0, cold_on_ray=on_rays)
    best_to_end = np.ceil(_BEST_TO_ENDS * to_end).astype(int)
    best = math.ceil(_BEST_ON_RAYS * on_rays)
    cold = int(_COLD_ON_RAYS * on_rays)
    return RunCounts(best_to_end, to_end, best_on_ray=best, cool_on_ray=on_rays - best - cold, cold_on_ray=cold)


def guessed_ranges(samples: Samples, sizes: np.ndarray) -> Ranges:
    """Returns the ranges of the non-dominated ones among the least infeasible samples."""
    good = samples.transformed[samples.infeasibility <= np.quantile(samples.infeasibility, _FEASIBLE_SHARE)]
    spread = np.maximum(np.median(good, axis=0) - good.min(axis=0), _LEAST_SPREAD * sizes)
    best = good[undominated(good / spread)]
    return Ranges(best.min(axis=0), np.maximum(np.ptp(best, axis=0), _LEAST_SPAN * spread), np.ones(len(sizes), bool))


def from_samples(search: Search, count: int) -> Jobs | None:
    """Returns `count` jobs from samples of the box, or None if the model has no value at any sample."""
    q = search.problem.objectives
    random = search.random
    samples = evaluated(search, with_extremes(search, latin_hypercube(search, max(affordable(search), count))))
    if not len(samples):
        return None
    x = samples.x
    ranges = guessed_ranges(samples, search.archive.sizes)
    runs = run_counts(count, q, can_choose=len(samples) > _SAMPLES_TO_CHOOSE * count)
    penalised = ranges.scaled(samples.transformed) + PENALTY * samples.infeasibility[:, None]
    scores = penalised.T.copy()  # a contiguous row for each objective

    def at_random(number: int) -> np.ndarray:
        return random.integers(plain_count(len(samples)), size=number)

    def jobs(picks: np.ndarray, barrier: float, target: np.ndarray | float, augmentation: np.ndarray | float) -> Jobs:
        starts = search.fresh(x[picks], barrier)
        starts.weights = np.ones((len(picks), q)) / ranges.span
        return search.jobs(starts, ranges.ideal + target * ranges.span, ranges.span, augmentation)

    parts = []
    for j, alone in enumerate(np.eye(q)):
        best = valley_bottoms(x / extent(search), scores[j], runs.best_to_end[j])
        parts += [
            jobs(best, VALLEY_BARRIER, 0.0, alone),
            jobs(at_random(runs.to_end[j] - len(best)), COLD_BARRIER, 0.0, alone),
        ]
    targets = random.dirichlet(np.ones(q), runs.best_on_ray)
    best = reduce(np.maximum, (scores[j] - targets[:, j, None] for j in range(q))).argmin(axis=1)
    parts.append(jobs(best, VALLEY_BARRIER, targets, AUGMENTATION))
    for number, barrier in ((runs.cool_on_ray, _COOL_BARRIER), (runs.cold_on_ray, COLD_BARRIER)):
        parts.append(jobs(at_random(number), barrier, random.dirichlet(np.ones(q), number), AUGMENTATION))
    return Jobs.join(parts)
