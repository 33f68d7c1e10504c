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

_COOL = 0.01  # a barrier that lets a run leave a shallow valley, but not drift to the middle of the box
_TO_ENDS, _TO_MANY_ENDS = 1 / 3, 1 / 2  # of the runs, with two objectives and with more: the ends set the ranges
_BEST_TO_ENDS, _BEST_ON_RAYS = 2 / 3, 1 / 2  # the rest start anywhere, since a good sample may be in a shallow valley
_COLD_ON_RAYS = 1 / 4  # these all drift towards the middle of the box, so more would repeat each other
_SAMPLES_TO_CHOOSE = 4  # for each start: among fewer, the best is hardly better than a random one
_MOST_FEASIBLE = 0.1  # the share of the samples from which the ranges are guessed
_LEAST_SPREAD = 1e-6  # of an objective's size, in case it is the same at all those samples
_LEAST_SPAN = 0.1  # of the spread, in case one sample is the best in everything


class Plan(NamedTuple):
    """How many runs there are of each kind. Those from good samples stay near them, and the others range widely."""

    best_to_end: np.ndarray  # for each objective: from the samples that are best in it
    to_end: np.ndarray  # for each objective, in all: the others start at random samples
    best_on_ray: int  # from the sample that is best on a random ray
    cool_on_ray: int  # from a random sample, with a small barrier
    cold_on_ray: int  # from a random sample, with the whole barrier


def plan(count: int, objectives: int, can_choose: bool) -> Plan:
    share = _TO_ENDS if objectives == 2 else _TO_MANY_ENDS
    to_ends = count if objectives == 1 else max(min(count, objectives), int(share * count))
    to_end, on_rays = np.bincount(np.arange(to_ends) % objectives, minlength=objectives), count - to_ends
    if not can_choose:
        return Plan(0 * to_end, to_end, 0, 0, on_rays)
    best, cold = math.ceil(_BEST_ON_RAYS * on_rays), int(_COLD_ON_RAYS * on_rays)
    return Plan(np.ceil(_BEST_TO_ENDS * to_end).astype(int), to_end, best, on_rays - best - cold, cold)


def guessed_ranges(samples: Samples, sizes: np.ndarray) -> Ranges:
    """The ranges of the non-dominated ones among the most feasible samples."""
    good = samples.transformed[samples.infeasibility <= np.quantile(samples.infeasibility, _MOST_FEASIBLE)]
    spread = np.maximum(np.median(good, axis=0) - good.min(axis=0), _LEAST_SPREAD * sizes)
    best = good[undominated(good / spread)]
    return Ranges(best.min(axis=0), np.maximum(np.ptp(best, axis=0), _LEAST_SPAN * spread), np.ones(len(sizes), bool))


def from_samples(search: Search, count: int) -> Jobs | None:
    q, random = search.problem.objectives, search.random
    samples = evaluated(search, with_extremes(search, latin_hypercube(search, max(affordable(search), count))))
    if not len(samples):
        return None
    frame, runs = (
        guessed_ranges(samples, search.archive.sizes),
        plan(count, q, len(samples) > _SAMPLES_TO_CHOOSE * count),
    )
    scores, x = (frame.scaled(samples.transformed) + PENALTY * samples.infeasibility[:, None]).T.copy(), samples.x

    def at_random(number: int) -> np.ndarray:
        return random.integers(plain_count(len(samples)), size=number)

    def jobs(picks: np.ndarray, barrier: float, target: np.ndarray | float, augmentation: np.ndarray | float) -> Jobs:
        starts = search.fresh(x[picks], barrier)
        starts.weights = np.ones((len(picks), q)) / frame.span
        return search.jobs(starts, frame.ideal + target * frame.span, frame.span, augmentation)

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
    for number, barrier in ((runs.cool_on_ray, _COOL), (runs.cold_on_ray, COLD_BARRIER)):
        parts.append(jobs(at_random(number), barrier, random.dirichlet(np.ones(q), number), AUGMENTATION))
    return Jobs.join(parts)
