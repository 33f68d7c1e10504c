"""Proposes starts from which a run might beat the front, and tests whether one did.

A point's lag is the amount by which the front beats it in every objective, as a share of the ranges.
"""

from functools import partial, reduce

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.search.archive import Ranges
from pyomo_mal.search.smooth.basins.landscape import OTHER_VALLEY, best_apart, jumps, leads_elsewhere
from pyomo_mal.search.smooth.sampling import PENALTY, affordable, evaluated, extent, measured, mutations, sampling_box
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.starts import Starts
from pyomo_mal.tolerances import RESOLUTION

_NEIGHBOURS = 8  # of a point on the front, among which another basin is looked for
_COMPARED_POINTS = 120  # of the front, that each sample is compared with; more would only cost time
_LEAST_MOVE = 0.03  # of a variable's `extent`: a sample nearer to the point that beats it would only return there
_MOST_LAG_OF_TARGET = 0.1  # the ray through a sample that lags more may pass the whole front
_SAMPLE_AUGMENTATION = 0.1  # without it every copy of an end that keeps its best value would seem to lie on the front
_CANDIDATES_PER_RUN = 4  # samples near the front, and as many behind it, that are tested for lying in another basin
_RUNS_PER_END = 3  # from the best mutations of that end
_SAMPLE_SHARE_PER_END = 0.2  # of the affordable samples
_SAMPLES_BEYOND_END = 24  # on the line from each end to the box
_LEAST_SPEED = 0.1  # of the fastest variable's: following a slower one to its bound would thin out those samples
_LEAST_GAIN = 2e-4  # of the ranges: a smaller gain is not worth another cover
_OTHER_BASIN_LAG = 0.05  # a run that ends with more lag is in a basin of its own
_DISTINCT_LAG_RATIO = 1.5  # lags that differ by this factor count as those of different basins
_MANY_BASINS = 4  # different lags; one other basin seldom gives so many
_SPACING_QUANTILE = 0.9  # of the distances between neighbours: the widest ones span breaks in the front
_NEW_ON_CURVE = 1.5  # spacings: a point so far from all others lies on a new part of the front
_NEW_ON_SURFACE = 3.0  # likewise; the pool of a surface has wider holes of its own


def across_jumps(search: Search, count: int) -> tuple[Starts, np.ndarray]:
    """Returns up to `count` starts and targets: points of the front, each aimed at a neighbour from another basin.

    The start's basin may be the better one there.
    """
    archive = search.archive
    near = neighbours(archive.scaled, archive.scaled, 1 + _NEIGHBOURS)[1]
    targets = np.repeat(near[:, 0], near.shape[1] - 1)
    sources = near[:, 1:].ravel()
    pairs = np.flatnonzero(jumps(search, targets, sources)) if len(targets) else np.empty(0, int)
    pairs = pairs[np.unique(targets[pairs], return_index=True)[1]]  # one for each target
    pairs = search.random.permutation(pairs)[:count]
    return resumed(archive.points[sources[pairs]]), archive.scaled[targets[pairs]]


def lag(search: Search, scaled: np.ndarray, augmentation: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Returns the lag of each of these points, and the archive's row that beats it by so much.

    Each objective counts with the share `augmentation` of all of them, so that a point far beyond an end lags too.
    """

    def augmented(values: np.ndarray) -> np.ndarray:
        return (values + augmentation * values.sum(axis=1, keepdims=True)).astype(np.float32)

    archive = search.archive
    compared = np.unique(np.linspace(0, len(archive) - 1, _COMPARED_POINTS).astype(int))
    front = augmented(archive.ranges.scaled(archive.values[compared]))
    lead = reduce(np.maximum, (front[:, j] - column[:, None] for j, column in enumerate(augmented(scaled).T)))
    return -lead.min(axis=1), compared[lead.argmin(axis=1)]


def _worth_a_run(
    search: Search, x: np.ndarray, scaled: np.ndarray, rivals: np.ndarray, unbeaten: np.ndarray
) -> np.ndarray:
    """Marks the samples that seem to lie in other basins than their rivals on the front, or in a new part of it."""
    ranges = search.archive.ranges
    front = ranges.scaled(search.archive.values)

    def merit(values: np.ndarray) -> np.ndarray:
        excess = ranges.scaled(values) - front[rivals]
        return excess.max(axis=2) + _SAMPLE_AUGMENTATION * excess.sum(axis=2)

    worth = leads_elsewhere(search, search.archive.points.x[rivals], x, merit)
    undecided = unbeaten & ~worth
    if undecided.any():
        worth[undecided] = in_new_part(front, scaled[undecided], search.apart, is_curve=True)
    return worth


def from_mutations(search: Search, parents: np.ndarray, count: int) -> tuple[Starts, np.ndarray]:
    """Returns starts and targets: the mutations of these x that lag least, and lie away from the front's own x."""
    archive = search.archive
    size = extent(search)
    samples = evaluated(search, mutations(search, parents, max(affordable(search), count)))
    scaled = archive.ranges.scaled(search.problem.original_objectives(samples.transformed))
    lags, rivals = lag(search, scaled, _SAMPLE_AUGMENTATION)
    score = lags + PENALTY * samples.infeasibility
    moves = np.abs(samples.x - search.problem.completed(archive.points.x)[rivals]) / size
    elsewhere = np.flatnonzero(moves.max(axis=1, initial=0.0) > _LEAST_MOVE)
    ranked = elsewhere[np.argsort(score[elsewhere])]

    # Mutations that only slid along the front would crowd out all those from other basins.
    near, far = np.split(ranked, [np.searchsorted(score[ranked], _OTHER_BASIN_LAG)])
    hopeful = np.append(near[: _CANDIDATES_PER_RUN * count], far[: _CANDIDATES_PER_RUN * count])
    hopeful = hopeful[_worth_a_run(search, samples.x[hopeful], scaled[hopeful], rivals[hopeful], score[hopeful] < 0)]
    chosen = hopeful[best_apart(samples.x[hopeful] / size, score[hopeful], count)]
    if archive.ranges.varies.sum() > 2:  # runs that stay in their basin find strips that the cover of a surface missed
        chosen = np.union1d(chosen, ranked[best_apart(samples.x[ranked] / size, score[ranked], count)])
    targets = np.where(lags[chosen, None] < _MOST_LAG_OF_TARGET, scaled[chosen], archive.scaled[rivals[chosen]])
    return search.fresh(samples.x[chosen], VALLEY_BARRIER), targets * archive.ranges.varies


def _share_of(ranges: Ranges, objective: int, values: np.ndarray) -> np.ndarray:
    """Returns one objective as a share of its range: the merit for `leads_elsewhere` at that end."""
    return ranges.scaled(values)[:, :, objective]


def for_the_ends(search: Search) -> Jobs:
    """Returns jobs for each end, from those of its mutations that are best in its objective."""
    archive = search.archive
    ranges = archive.transformed_ranges
    size = extent(search)
    count = int(_SAMPLE_SHARE_PER_END * affordable(search))
    ends = search.problem.completed(archive.points.x[archive.scaled.argmin(axis=0)])
    jobs = []
    for j, end in enumerate(ends):
        samples = evaluated(search, mutations(search, end[None], count))
        samples = samples[(np.abs(samples.x - end) / size).max(axis=1, initial=0.0) > OTHER_VALLEY]
        score = ranges.scaled(samples.transformed)[:, j] + PENALTY * samples.infeasibility
        x = samples.x[best_apart(samples.x / size, score, _RUNS_PER_END)]
        x = x[leads_elsewhere(search, end, x, partial(_share_of, archive.ranges, j))]
        starts = search.fresh(x, VALLEY_BARRIER)
        jobs.append(search.jobs(starts, 0.0, ranges.span, search.extremes.leading_weights()[j]))
    return Jobs.join(jobs)


def onward(end: np.ndarray, direction: np.ndarray, low: np.ndarray, high: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Returns points on the line from an end in this direction, until its fast variables have reached the box."""
    speed = np.abs(direction) / size
    leading = speed > _LEAST_SPEED * speed.max(initial=0.0)
    reach = ((np.where(direction > 0, high, low) - end)[leading] / direction[leading]).max(initial=0.0)
    return np.clip(end + np.linspace(0, reach, _SAMPLES_BEYOND_END + 1)[1:, None] * direction, low, high)


def beyond_the_ends(search: Search) -> Jobs:
    """Returns jobs from feasible samples that beat an end, on the line that continues the Pareto set beyond it.

    That is where its next piece tends to be. It costs a few evaluations, so models of any size can afford it.
    """
    archive = search.archive
    ranges = archive.transformed_ranges
    low, high = sampling_box(search)
    size = extent(search)
    ends = archive.points.x[archive.scaled.argmin(axis=0)]
    samples = measured(search, np.vstack([onward(end, end - ends.mean(axis=0), low, high, size) for end in ends]))
    samples = samples[np.isfinite(samples.transformed.sum(axis=1)) & (samples.infeasibility <= RESOLUTION)]
    scaled = ranges.scaled(samples.transformed)
    beaten = np.flatnonzero((scaled.min(axis=0, initial=0.0) < -_LEAST_GAIN) & ranges.varies)
    starts = search.fresh(samples.x[[scaled[:, j].argmin() for j in beaten]], VALLEY_BARRIER)
    return search.jobs(starts, 0.0, ranges.span, search.extremes.leading_weights()[beaten])


def winners(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Marks the points `after` that clearly beat one from `before` which is now gone. Both are in the same ranges."""
    new = np.flatnonzero(neighbours(after, before, 1)[0][:, 0] > _LEAST_GAIN / 2)
    is_gone = neighbours(before, after, 1)[0][:, 0] > 0
    gains = before[is_gone, None] - after[new]
    wins = np.zeros(len(after), bool)
    wins[new] = ((gains.min(axis=2) > -RESOLUTION) & (gains.max(axis=2) > _LEAST_GAIN)).any(axis=0)
    return wins


def in_new_part(before: np.ndarray, after: np.ndarray, apart: float, is_curve: bool) -> np.ndarray:
    """Marks the points `after` that lie far from all those `before`."""
    distances = neighbours(before, before, 3)[0]  # to the point itself, and to its neighbour on each side
    spacing = np.quantile(distances[:, -1], _SPACING_QUANTILE)
    reach = (_NEW_ON_CURVE if is_curve else _NEW_ON_SURFACE) * spacing + apart
    return neighbours(after, before, 1)[0][:, 0] > reach


def is_rugged(lags: np.ndarray) -> bool:
    """Returns whether runs that converged with these lags show many basins, of which one round meets only a few."""
    levels = np.round(np.log(lags[lags > _OTHER_BASIN_LAG]) / np.log(_DISTINCT_LAG_RATIO))
    return len(np.unique(levels)) >= _MANY_BASINS
