"""Each objective's best value, and with it the scales that the rest of the search works in."""

import numpy as np

from pyomo_mal.engine.batch import Jobs, Points, Status
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.search.basins.multistart import opening_jobs
from pyomo_mal.search.diagnosis import Infeasible, Unbounded, Undefined, falls_without_end, least_violation
from pyomo_mal.search.divergence import follow, pursue, ran_away, solve_alone
from pyomo_mal.search.sampling import affordable, defined_start, evaluated, latin_hypercube
from pyomo_mal.search.state import COLD, Search, Starts, resumed

_EXACT = 1e-12  # the aim at an end, where the least weights are tiny and a root may magnify every error
_TAIL = 0.02
_ROUNDS = 5
_STEPS = 80


def find_ends(search: Search, warm: Starts | None = None) -> None:
    """Minimise each objective alone, beside the opening of the global search. `warm` has a start for each."""
    problem, q = search.problem, search.problem.objectives
    start = defined_start(search)
    if start is None:
        raise Undefined(problem.functions.undefined_rows(np.vstack([search.guess, latin_hypercube(search, 8)])))
    if start is not search.guess:
        search.guess, search.archive.sizes = start, objective_sizes(problem, search.scales.variable, start)
    barrier = 0.01 if search.options.warmstart is True else COLD
    starts = search.fresh(np.tile(start, (q, 1)), barrier)
    if not problem.convex:  # the middle of a box is often a maximum or a saddle, from which no step leads away
        starts.x = starts.x + 1e-3 * search.scales.variable * search.random.uniform(-1, 1, starts.x.shape)
    jobs = search.jobs(warm or starts, 0.0, search.archive.sizes, np.eye(q), aim=1e-8)
    opening = opening_jobs(search) if warm is None else None
    found = search.solve(jobs if opening is None else Jobs.join([jobs, opening]))
    floors = jobs.floor if opening is None else np.vstack([jobs.floor, opening.floor])
    for j in range(q):
        tried = found[floors[:, j] == 1]
        if not (tried.status == Status.DIVERGED).any():
            tried = pursue(search, j, tried[np.lexsort([tried.inner[:, j], ~tried.solved])[:1]])
        if (tried.status == Status.DIVERGED).any() or not tried.solved.any():
            _persist(search, j, tried)
    if len(search.archive):
        sharpen_ends(search, rescale=True)


def _feasible_point(search: Search) -> np.ndarray:
    if len(search.archive):
        return search.archive.points.x[0]
    x, infeasible = least_violation(search, search.guess[None])
    if infeasible:
        raise Infeasible(x, search.problem.convex)
    return x


def _persist(search: Search, objective: int, tried: Points) -> None:
    """Other ways to an end that the first runs did not reach."""
    problem, feasible = search.problem, _feasible_point(search)
    for attempt in range(4):
        runaways = tried[ran_away(search, tried) | (tried.inner[:, objective] < -1e50)]
        if len(runaways) and follow(search, objective, runaways[np.argsort(runaways.inner[:, objective])[:1]]):
            return
        if falls_without_end(search, tried, objective):
            raise Unbounded(objective)
        if tried.solved.any():
            return
        if attempt == 0:
            search.runner.rescale(rescaled(problem, search.scales, feasible[None]))
            tried = solve_alone(search, objective, search.fresh(feasible[None], 0.01))
        elif attempt == 1 and np.isfinite(tried.inner).all():
            search.runner.rescale(rescaled(problem, search.scales, np.vstack([tried.x, feasible])))
            tried = solve_alone(search, objective, search.fresh(tried.x, 0.1))
        elif attempt < 3:
            others = evaluated(search, latin_hypercube(search, min(8, 1 + affordable(search) // 10))).x
            tried = solve_alone(search, objective, search.fresh(np.vstack([feasible, (others + feasible) / 2])))
    search.unsolved_ends.append(objective)


def _best_in(search: Search, weights: np.ndarray) -> Points:
    """For each row of weights, the archive's best point."""
    archive = search.archive
    return archive.points[np.argmin(archive.inner_frame.scaled(archive.points.inner) @ weights.T, axis=0)]


def sharpen_ends(search: Search, rescale: bool = False) -> None:
    _sharpen(search, rescale)
    while search.archive.recover_ends():
        _sharpen(search, rescale=False)


def _sharpen(search: Search, rescale: bool) -> None:
    """Solve the ends again in units of the ranges, until those stand.

    Each end is solved alone, which is exact where its minimiser is unique, and with the least weight on the
    other objectives, which picks the best among many minimisers. The archive keeps whichever is better. With
    three or more objectives the front reaches beyond its ends, to where all objectives but one are least.
    """
    archive, q = search.archive, search.problem.objectives
    alone = np.eye(q)
    leading = archive.leading_weights()
    all_but_one = alone * archive.floor + (1 - alone) * (1 - archive.floor[:, None]) / max(q - 1, 1)
    for _ in range(_ROUNDS):
        sizes = archive.sizes
        if rescale:
            _rescale(search, _best_in(search, leading).x)
        unit = _units(search)
        weights = np.vstack([alone, leading, all_but_one][: min(q, 3)])
        bases = _best_in(search, weights)
        found = search.solve(search.jobs(resumed(bases), 0.0, unit, weights, aim=_EXACT, budget=_STEPS))
        failed = ~found.solved
        if failed.any():
            again = search.jobs(search.fresh(bases.x[failed], 0.01), 0.0, unit, weights[failed], _EXACT, _STEPS)
            failed[failed] = ~search.solve(again).solved
        rescale = rescale and bool((archive.sizes < 1e-3 * sizes).any())
        # A range that shrank leaves the ends less accurate than they were asked to be.
        new_unit = _units(search)
        moved = np.abs(np.log(new_unit / unit)) > np.log(10)
        if not rescale and not (moved & (new_unit != archive.sizes)).any():
            break
    if not archive.frame.varies.any():  # only runs that converge can show that one point is best in all
        unsure = np.flatnonzero(failed[: 2 * q].reshape(-1, q).all(axis=0) & (q > 1)).tolist()
        search.unsolved_ends = sorted({*search.unsolved_ends, *unsure})
    _trim_tails(search, leading)
    if q > 1 and not archive.frame.varies.any():  # one point is best in all: give it weights that suit them all
        found = search.solve(
            search.jobs(resumed(_best_in(search, np.ones((1, q)))), 0.0, archive.sizes, 1 / q, aim=_EXACT)
        )
        if found.solved[0] and not archive.frame.varies.any():
            archive.points = found


def _trim_tails(search: Search, leading: np.ndarray) -> None:
    """Drop an end that pays a visible share of the other objectives for a gain below the least weight."""
    archive = search.archive
    for j, weights in enumerate(leading):
        excess = archive.scaled - archive.scaled[np.argmin(archive.scaled @ weights)]
        tail = (excess[:, j] < 0) & (excess.max(axis=1) > _TAIL) & (excess.min(axis=1) > -archive.floor.max())
        if tail.any():
            archive.points = archive.points[~tail]


def _units(search: Search) -> np.ndarray:
    """The ranges so far, though they may be errors of the runs: only a solve in these units can tell."""
    archive = search.archive
    ranges = np.ptp(archive.points.inner, axis=0)
    return np.where(
        ranges > 1e3 * archive.noise + 1e-11 * np.abs(archive.inner_frame.ideal), ranges, archive.inner_frame.span
    )


def _rescale(search: Search, ends: np.ndarray) -> None:
    problem, archive = search.problem, search.archive
    search.runner.rescale(rescaled(problem, search.scales, ends))
    archive.sizes = np.array([objective_sizes(problem, search.scales.variable, end)[j] for j, end in enumerate(ends)])
    gradients = problem.objective_gradients(problem.functions.derivatives(ends)[0])
    archive.noise = (
        1e-14 * np.nan_to_num(np.abs(gradients) @ np.abs(ends)[:, :, None]).min(axis=0)[:, 0] + 1e-28 * archive.sizes
    )
    archive.points = archive.points  # works out the frames again, from the new sizes and noise
