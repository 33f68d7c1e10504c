"""The global search on a model that is not provably convex: other valleys, other basins, other pieces."""

from functools import reduce

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.search.archive import FLOOR, Frame, undominated
from pyomo_mal.search.sampling import PENALTY, Samples, affordable, evaluated, latin_hypercube, mutations, with_extremes
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.state import COLD, LUKEWARM, Search, Starts, resumed

_STEPS = 30
_JUMP = 4.0  # neighbours on the front this many times farther apart in x than is usual lie in different basins


def start_count(search: Search) -> int:
    """None on a convex model, and fewer as each one costs more."""
    if search.problem.convex:
        return 0
    if search.options.starts is not None:
        return search.options.starts
    return min(16 * (1 + search.problem.objectives), 8000 // search.runner.size)


def _as_tries(search: Search, jobs: Jobs) -> Jobs:
    """Starts that the user asked for run to their end. Ours are only guesses, and get little time."""
    if search.options.starts is None:
        jobs.budget, jobs.spare[:] = np.minimum(jobs.budget, _STEPS), True
    return jobs


def _best_apart(search: Search, samples: Samples, score: np.ndarray, count: int) -> list[int]:
    """The best samples, passing over any that lies beside a better one."""
    order = np.argsort(score)[: 20 * count]
    x = samples.x[order] / search.scales.variable
    chosen: list[int] = []
    free = np.ones(len(order), bool)
    while len(chosen) < count and free.any():
        k = int(free.argmax())
        chosen.append(int(order[k]))
        free &= np.abs(x - x[k]).max(axis=1, initial=0.0) > 0.1
    return chosen


def opening_jobs(search: Search) -> Jobs | None:
    """Runs from the best of many samples and from random ones: to each end, and along rays between the ends."""
    count, q = start_count(search), search.problem.objectives
    if not count:
        return None
    samples = evaluated(search, with_extremes(search, latin_hypercube(search, max(affordable(search), count))))
    if not len(samples):
        return None
    good = samples.inner[samples.infeasibility <= np.quantile(samples.infeasibility, 0.1)]
    spread = np.maximum(np.median(good, axis=0) - good.min(axis=0), 1e-6 * search.archive.sizes)
    best = good[undominated(good / spread)]
    frame = Frame(best.min(axis=0), np.maximum(np.ptp(best, axis=0), 0.1 * spread), np.ones(q, bool))
    scaled, cost = frame.scaled(samples.inner), PENALTY * samples.infeasibility
    to_ends = count if q == 1 else max(min(count, q), count // (3 if q == 2 else 2))
    end = np.arange(to_ends) % q
    targets = search.random.dirichlet(np.ones(q), count - to_ends)
    floor = np.vstack([np.eye(q)[end], np.full(targets.shape, FLOOR)])
    # Half of the runs begin at good samples and stay near them. The others begin anywhere, and range widely.
    picks, barrier = search.random.integers(len(samples) - len(samples) // 3, size=count), np.full(count, COLD)
    if len(samples) > 4 * count:
        for j in range(q):
            places = np.flatnonzero(end == j)
            chosen = _best_apart(search, samples, scaled[:, j] + cost, (2 * len(places) + 2) // 3)
            picks[places[: len(chosen)]], barrier[places[: len(chosen)]] = chosen, LUKEWARM
        barrier[to_ends::2] = LUKEWARM
        for k in range(0, len(targets), 2):
            picks[to_ends + k] = np.argmin((scaled.T - targets[k, :, None]).max(axis=0) + cost)
        barrier[to_ends + 1 :: 4] = 0.01
    starts = search.fresh(samples.x[picks])
    starts.barrier, starts.weights = barrier, np.ones((count, q)) / frame.span
    reference = frame.ideal + np.vstack([np.zeros((to_ends, q)), targets]) * frame.span
    return _as_tries(search, search.jobs(starts, reference, frame.span, floor))


def jumps(search: Search, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Marks the pairs of archive points that seem to lie in different basins."""
    x, scaled = search.archive.points.x / search.scales.variable, search.archive.scaled
    moves = np.linalg.norm(x[first] - x[second], axis=1)
    rates = moves / (np.linalg.norm(scaled[first] - scaled[second], axis=1) + 1e-9)
    return (rates > _JUMP * np.median(rates)) & (moves > 0.02)


def _across_jumps(search: Search, count: int) -> tuple[Starts, np.ndarray]:
    """Each basin is continued into the places that its neighbour holds, in case it is the better one there."""
    archive = search.archive
    near = neighbours(archive.scaled, archive.scaled, 9)[1]
    place, source = np.repeat(near[:, 0], near.shape[1] - 1), near[:, 1:].ravel()
    pairs = np.flatnonzero(jumps(search, place, source)) if len(place) else place
    pairs = pairs[np.unique(place[pairs], return_index=True)[1]]
    pairs = search.random.permutation(pairs)[:count]
    return resumed(archive.points[source[pairs]]), archive.scaled[place[pairs]]


def _from_mutations(search: Search, count: int) -> tuple[Starts, np.ndarray]:
    """The changed copies of front points that come nearest to beating the front from somewhere else in x."""
    archive, size = search.archive, search.scales.variable
    samples = evaluated(search, mutations(search, archive.points.x, max(affordable(search), count)))
    scaled = archive.frame.scaled(search.problem.outer_values(samples.inner))
    judges = np.unique(np.linspace(0, len(archive) - 1, 120).astype(int))
    front = archive.frame.scaled(archive.values[judges]).astype(np.float32)
    lead = reduce(np.maximum, (front[:, j] - column[:, None] for j, column in enumerate(scaled.T.astype(np.float32))))
    rival = archive.points.x[judges[lead.argmin(axis=1)]]
    elsewhere = (np.abs(samples.x - rival) / size).max(axis=1, initial=0.0) > 0.03
    score = PENALTY * samples.infeasibility - lead.min(axis=1)
    hopeful = np.flatnonzero(elsewhere & (score < 0.1))
    chosen = hopeful[_best_apart(search, samples[hopeful], score[hopeful], count)]
    return search.fresh(samples.x[chosen], LUKEWARM), scaled[chosen] * archive.frame.varies


def _for_the_ends(search: Search, count: int) -> Jobs:
    """Runs for each objective alone, from the changed copies of its end that are best in it."""
    archive, jobs = search.archive, []
    frame = archive.inner_frame
    for j, end in enumerate(archive.points.x[archive.scaled.argmin(axis=0)]):
        samples = evaluated(search, mutations(search, end[None], count))
        samples = samples[(np.abs(samples.x - end) / search.scales.variable).max(axis=1, initial=0.0) > 0.1]
        best = _best_apart(search, samples, frame.scaled(samples.inner)[:, j] + PENALTY * samples.infeasibility, 3)
        floor = archive.leading_weights()[j]
        jobs.append(search.jobs(search.fresh(samples.x[best], LUKEWARM), 0.0, frame.span, floor))
    return Jobs.join(jobs)


def challenge(search: Search) -> bool:
    """Try to beat the front. True if that gave a better point, or one far from all the others."""
    count, archive = start_count(search), search.archive
    if search.problem.convex or search.options.starts == 0:
        return False
    tries = [_across_jumps(search, max(count, 4))]
    if count >= 8:
        tries.append(_from_mutations(search, count // 2))
    starts, targets = Starts.join([each[0] for each in tries]), np.vstack([each[1] for each in tries])
    frame, before = archive.frame, archive.frame.scaled(archive.values)
    if frame.varies.any():
        jobs = search.rays(starts, targets)
        if count >= 8:
            jobs = Jobs.join([jobs, _for_the_ends(search, affordable(search) // 5)])
    else:
        jobs = search.jobs(starts, 0.0, archive.sizes, 1 / len(archive.sizes))
    if not len(jobs):
        return False
    search.solve(_as_tries(search, jobs))
    after = frame.scaled(archive.values)
    distance = neighbours(after, before, 1)[0][:, 0]
    spacing = np.quantile(neighbours(before, before, 3)[0][:, -1], 0.9)
    gains = before[:, None] - after[distance > search.apart / 2]
    beats = (gains.min(axis=2) > -1e-6) & (gains.max(axis=2) > 2e-4)
    return bool(beats.any() or (distance > (1.5 if frame.varies.sum() < 3 else 3) * spacing + search.apart).any())
