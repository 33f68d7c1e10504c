"""Starts from which a run might beat the front, and the test of whether one did."""

from functools import partial, reduce

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.search.archive import Ranges
from pyomo_mal.search.smooth.basins.landscape import OTHER_VALLEY, best_apart, jumps, leads_elsewhere
from pyomo_mal.search.smooth.sampling import PENALTY, affordable, evaluated, extent, measured, mutations, sampling_box
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.starts import Starts

_NEIGHBOURS = 8  # of a point on the front, among which another basin is looked for
_COMPARED = 120  # points of the front that a sample is held against
_ELSEWHERE = 0.03  # sizes of a variable: a sample nearer to the point that beats it would only return there
_NEAR_FRONT = 0.1  # of the ranges: the ray through a sample that is farther behind may pass the whole front
_MIX = 0.1  # without it every copy of an end that keeps its best value would seem to lie on the front
_TESTED = 4  # samples near the front and as many behind it for each run, that may lie in another basin
_TRIES_OF_AN_END = 3
_SAMPLES_OF_AN_END = 0.2  # of those that are affordable
_ONWARD = 24  # samples beyond each end
_LEADING = 0.1  # of the fastest variable's speed: a slower one would put the samples far too far apart
_ERROR = 1e-6  # of the ranges: a point that is worse by less is no worse
_GAIN = 2e-4  # of the ranges: a smaller gain is not worth another cover
_BEHIND = 0.05  # of the ranges: a run that ends so far behind the front is in a basin of its own
_OTHER_LAG = 1.5  # the factor by which lags differ that are counted apart
_MANY_BASINS = 4  # different lags; one other basin seldom gives so many
_ITSELF_AND_BOTH_SIDES = 3  # nearest points, of which the farthest gives the spacing at a point
_USUAL = 0.9  # the quantile of the distances between neighbours that counts as the front's spacing
_NEW_ON_CURVE, _NEW_ON_SURFACE = 1.5, 3.0  # spacings; the pool of a surface has wider holes of its own


def across_jumps(search: Search, count: int) -> tuple[Starts, np.ndarray]:
    """Each basin is continued into the places that its neighbour holds, in case it is the better one there."""
    archive = search.archive
    near = neighbours(archive.scaled, archive.scaled, 1 + _NEIGHBOURS)[1]
    place, source = np.repeat(near[:, 0], near.shape[1] - 1), near[:, 1:].ravel()
    pairs = np.flatnonzero(jumps(search, place, source)) if len(place) else place
    pairs = pairs[np.unique(place[pairs], return_index=True)[1]]
    pairs = search.random.permutation(pairs)[:count]
    return resumed(archive.points[source[pairs]]), archive.scaled[place[pairs]]


def lag(search: Search, scaled: np.ndarray, mix: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """By how much the front beats each of these points in every objective, and the number of the point that does.

    Each objective counts with the share `mix` of all of them, so that a point far beyond an end lags too.
    """
    archive = search.archive
    compared = np.unique(np.linspace(0, len(archive) - 1, _COMPARED).astype(int))
    tables = archive.ranges.scaled(archive.values[compared]), scaled
    front, scaled = ((table + mix * table.sum(axis=1, keepdims=True)).astype(np.float32) for table in tables)
    lead = reduce(np.maximum, (front[:, j] - column[:, None] for j, column in enumerate(scaled.T)))
    return -lead.min(axis=1), compared[lead.argmin(axis=1)]


def _worth_a_run(
    search: Search, x: np.ndarray, scaled: np.ndarray, rivals: np.ndarray, unbeaten: np.ndarray
) -> np.ndarray:
    """Marks the samples that seem to lie in other basins than their rivals on the front, or in a new part of it."""
    frame, front = search.archive.ranges, search.archive.ranges.scaled(search.archive.values)

    def merit(values: np.ndarray) -> np.ndarray:
        excess = frame.scaled(values) - front[rivals]
        return excess.max(axis=2) + _MIX * excess.sum(axis=2)

    worth = leads_elsewhere(search, search.archive.points.x[rivals], x, merit)
    if (undecided := unbeaten & ~worth).any():
        worth[undecided] = in_new_part(front, scaled[undecided], search.apart, is_curve=True)
    return worth


def from_mutations(search: Search, parents: np.ndarray, count: int) -> tuple[Starts, np.ndarray]:
    """The changed copies of these x that come nearest to beating the front from somewhere else in x."""
    archive, size = search.archive, extent(search)
    samples = evaluated(search, mutations(search, parents, max(affordable(search), count)))
    scaled = archive.ranges.scaled(search.problem.original_objectives(samples.transformed))
    behind, rivals = lag(search, scaled, _MIX)
    distance = (np.abs(samples.x - search.problem.completed(archive.points.x)[rivals]) / size).max(axis=1, initial=0.0)
    elsewhere, score = np.flatnonzero(distance > _ELSEWHERE), behind + PENALTY * samples.infeasibility
    ranked = elsewhere[np.argsort(score[elsewhere])]
    # Copies that only slid along the front would crowd out all those from other basins.
    near, far = np.split(ranked, [np.searchsorted(score[ranked], _BEHIND)])
    hopeful = np.append(near[: _TESTED * count], far[: _TESTED * count])
    hopeful = hopeful[_worth_a_run(search, samples.x[hopeful], scaled[hopeful], rivals[hopeful], score[hopeful] < 0)]
    chosen = hopeful[best_apart(samples.x[hopeful] / size, score[hopeful], count)]
    if archive.ranges.varies.sum() > 2:  # runs that stay in their basin find strips that the cover of a surface missed
        chosen = np.union1d(chosen, ranked[best_apart(samples.x[ranked] / size, score[ranked], count)])
    targets = np.where(behind[chosen, None] < _NEAR_FRONT, scaled[chosen], archive.scaled[rivals[chosen]])
    return search.fresh(samples.x[chosen], VALLEY_BARRIER), targets * archive.ranges.varies


def _share_of(frame: Ranges, objective: int, values: np.ndarray) -> np.ndarray:
    return frame.scaled(values)[:, :, objective]


def for_the_ends(search: Search) -> Jobs:
    """Runs for each objective alone, from the changed copies of its end that are best in it."""
    archive, size, jobs = search.archive, extent(search), []
    frame, count = archive.transformed_ranges, int(_SAMPLES_OF_AN_END * affordable(search))
    for j, end in enumerate(search.problem.completed(archive.points.x[archive.scaled.argmin(axis=0)])):
        samples = evaluated(search, mutations(search, end[None], count))
        samples = samples[(np.abs(samples.x - end) / size).max(axis=1, initial=0.0) > OTHER_VALLEY]
        score = frame.scaled(samples.transformed)[:, j] + PENALTY * samples.infeasibility
        x = samples.x[best_apart(samples.x / size, score, _TRIES_OF_AN_END)]
        starts = search.fresh(x[leads_elsewhere(search, end, x, partial(_share_of, archive.ranges, j))], VALLEY_BARRIER)
        jobs.append(search.jobs(starts, 0.0, frame.span, search.extremes.leading_weights()[j]))
    return Jobs.join(jobs)


def onward(end: np.ndarray, way: np.ndarray, low: np.ndarray, high: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Points on the line that leaves an end in this way, until its leading variables have all reached the box."""
    speed = np.abs(way) / size
    leading = speed > _LEADING * speed.max(initial=0.0)
    reach = ((np.where(way > 0, high, low) - end)[leading] / way[leading]).max(initial=0.0)
    return np.clip(end + np.linspace(0, reach, _ONWARD + 1)[1:, None] * way, low, high)


def beyond_the_ends(search: Search) -> Jobs:
    """Runs from feasible points that beat an end and lie where the Pareto set was heading when it got there.

    That is where its next piece tends to be. It costs a few evaluations, so models of any size can afford it.
    """
    archive, (low, high), size = search.archive, sampling_box(search), extent(search)
    frame, ends = archive.transformed_ranges, archive.points.x[archive.scaled.argmin(axis=0)]
    samples = measured(search, np.vstack([onward(end, end - ends.mean(axis=0), low, high, size) for end in ends]))
    samples = samples[np.isfinite(samples.transformed.sum(axis=1)) & (samples.infeasibility <= _ERROR)]
    scaled = frame.scaled(samples.transformed)
    beaten = np.flatnonzero((scaled.min(axis=0, initial=0.0) < -_GAIN) & frame.varies)
    starts = search.fresh(samples.x[[scaled[:, j].argmin() for j in beaten]], VALLEY_BARRIER)
    return search.jobs(starts, 0.0, frame.span, search.extremes.leading_weights()[beaten])


def winners(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Marks the points after that clearly beat one which is now gone. Both are in the same ranges."""
    new = np.flatnonzero(neighbours(after, before, 1)[0][:, 0] > _GAIN / 2)
    dropped = neighbours(before, after, 1)[0][:, 0] > 0
    gains, wins = before[dropped, None] - after[new], np.zeros(len(after), bool)
    wins[new] = ((gains.min(axis=2) > -_ERROR) & (gains.max(axis=2) > _GAIN)).any(axis=0)
    return wins


def in_new_part(before: np.ndarray, after: np.ndarray, apart: float, is_curve: bool) -> np.ndarray:
    """Marks the points after that lie far from all those before."""
    spacing = np.quantile(neighbours(before, before, _ITSELF_AND_BOTH_SIDES)[0][:, -1], _USUAL)
    reach = (_NEW_ON_CURVE if is_curve else _NEW_ON_SURFACE) * spacing + apart
    return neighbours(after, before, 1)[0][:, 0] > reach


def is_rugged(lags: np.ndarray) -> bool:
    """Whether runs that converged this far behind the front show many basins, of which one round meets only a few."""
    return len(np.unique(np.round(np.log(lags[lags > _BEHIND]) / np.log(_OTHER_LAG)))) >= _MANY_BASINS
