"""Finds the ends of the front: each objective's best value. They set the scales for the rest of the search.

This is the payoff table of multi-objective optimisation, computed by local runs on a continuous model. `find_ends`
minimises each objective in guessed units. `sharpen_ends` then solves again in units of the ranges that came out.
"""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER, Jobs
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.proof.gate import own_sizes
from pyomo_mal.records.diagnosis import Unbounded, Undefined, UnsuitableTransform
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.smooth.basins.multistart import opening_jobs
from pyomo_mal.search.smooth.divergence import FIRST_AIM, follow, poles_ahead, ran_away, solve_alone
from pyomo_mal.search.smooth.domain import defined_start
from pyomo_mal.search.smooth.extremes import AUGMENTATION_STEP, END_TOLERANCE
from pyomo_mal.search.smooth.infeasibility import least_violation
from pyomo_mal.search.smooth.sampling import affordable, evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.starts import Starts
from pyomo_mal.subsolvers.lp_certificates import find_ray

NUDGE = 1e-3  # of each variable's size: moves a start off a maximum or a saddle, from which no step leads away
_SHARPENING_ROUNDS = 5  # a limit for ranges that never settle
_SHARPENING_STEPS = 80  # these runs begin at their solution, or nearly
_UNIT_CHANGE = 10.0  # a range that changed by this factor leaves the ends less accurate than they were asked to be
_SIZE_CHANGE = 1e3  # an objective's size that shrank by this factor may shrink again
_LEAST_RANGE_OVER_NOISE = 1e3  # times an objective's rounding error: a smaller range is no unit to solve in
_LEAST_RELATIVE_RANGE = 1e-11  # of an objective's best value: a smaller range is no unit either
_LEAST_CLIFF_WIDTH = 1e-3  # of the transformed range: beside a narrower cliff, augmentation pulls runs onto the plateau
_OTHER_STARTS = 8  # random points that are tried where the user's start has failed
_SAMPLES_PER_RUN = 10  # one run is taken to cost as much as this many samples
_LP_AUGMENTATION = 1e-5  # the weight of the other objectives that keeps an LP's first runs from drifting far off


def find_ends(search: Search, warm: Starts | None = None) -> None:
    """Minimises each objective alone. The points go to the archive, and the minima to `search.extremes`.

    `warm` has a start for each objective. Without it, the first runs of the global search join the same batch.
    Raises `Undefined`, `Infeasible` or `Unbounded` if it finds that the model is so.
    """
    q = search.problem.objectives
    _move_guess_into_domain(search)
    starts = _starts_at_guess(search)
    if search.problem.is_linear and q > 1 and warm is None:
        starts = _starts_near_lp_ends(search, starts)
    jobs = search.jobs(warm or starts, 0.0, search.archive.sizes, np.eye(q), aim=FIRST_AIM)
    opening = opening_jobs(search) if warm is None else None
    if opening is not None:
        jobs = Jobs.join([jobs, opening])
    found = search.solve(jobs)
    for j in range(q):
        tried = found[jobs.augmentation[:, j] == 1]  # the runs for this objective alone
        if (tried.status == Status.DIVERGED).any() or not tried.solved.any():
            recover_end(search, j, tried)
    if len(search.archive):
        sharpen_ends(search, rescale=True)


def _move_guess_into_domain(search: Search) -> None:
    """Replaces `search.guess` if the model has no value there. Raises `Undefined` if no other point has one."""
    start = defined_start(search)
    if start is None:
        samples = np.vstack([search.guess, latin_hypercube(search, _OTHER_STARTS)])
        raise Undefined(search.problem.functions.undefined_rows(samples))
    if start is not search.guess:
        search.guess = start
        search.archive.resize(objective_sizes(search.problem, search.scales.variable, start))


def _starts_at_guess(search: Search) -> Starts:
    """Returns one start for each objective."""
    barrier = NEAR_BARRIER if search.options.warmstart is True else COLD_BARRIER
    starts = search.fresh(np.tile(search.guess, (search.problem.objectives, 1)), barrier)
    if not search.problem.convex:  # the middle of a box is often a maximum or a saddle
        starts.x = starts.x + NUDGE * search.scales.variable * search.random.uniform(-1, 1, starts.x.shape)
    return starts


def _starts_near_lp_ends(search: Search, starts: Starts) -> Starts:
    """Returns starts for an LP's ends, from runs that give the other objectives a little weight.

    An interior-point run ends in the middle of the optimal face, which may be unbounded. For example, capacity that
    emits nothing can grow without limit at the least carbon, and its cost would then set all sizes and ranges.
    """
    q = search.problem.objectives
    weights = _LP_AUGMENTATION + np.eye(q) * (1 - q * _LP_AUGMENTATION)
    found = search.runner.solve(search.jobs(starts, 0.0, search.archive.sizes, weights, aim=FIRST_AIM))
    starts[found.solved] = resumed(found[found.solved])
    return starts


def raise_on_a_plateau(search: Search) -> None:
    """Raises `UnsuitableTransform` if an objective makes half of its fall in a tiny share of its transformed range."""
    ranges = search.archive.ranges
    transformed = search.archive.transformed_ranges
    for j, back_transform in enumerate(search.problem.back_transforms):
        if back_transform.is_bounded_below and ranges.varies[j]:
            halfway = back_transform.inverse(ranges.ideal[j] + ranges.span[j] / 2)
            if halfway - transformed.ideal[j] > (1 - _LEAST_CLIFF_WIDTH) * transformed.span[j]:
                raise UnsuitableTransform(j)


def recover_end(search: Search, objective: int, tried: Points) -> None:
    """Tries other starts for an objective whose runs `tried` failed or diverged, until one converges.

    Raises `Unbounded` or `Infeasible` if it finds that the objective has no minimum.
    """
    restarts = [_from_a_feasible_point, _from_where_it_stopped, _from_elsewhere]
    feasible = None
    while True:
        runaways = tried[ran_away(search, tried, objective)]
        if len(runaways):
            _raise_if_along_a_ray(search, objective, tried)
            lowest = runaways[np.argsort(runaways.transformed[:, objective])[:1]]
            if follow(search, objective, lowest):
                return
        poles = poles_ahead(search, tried, objective)
        if len(poles):
            raise Unbounded(objective, poles[:1])
        if tried.solved.any() or not restarts:
            return
        if feasible is None:
            feasible = _feasible_point(search, tried)
        is_infeasible = tried.violation > search.options.feasibility_tol
        best = tried[np.lexsort([tried.transformed[:, objective], is_infeasible])[:1]]
        restart = restarts.pop(0)
        tried = solve_alone(search, objective, restart(search, feasible, best))


def _raise_if_along_a_ray(search: Search, objective: int, tried: Points) -> None:
    """Raises `Unbounded` if there are a feasible point and a recession direction in which the objective falls."""
    ray = find_ray(search.problem, objective, search.session)
    if ray is None:
        return
    x = _feasible_point(search, tried)[None]
    if search.gate.kkt.violation(x)[0] <= search.options.feasibility_tol:
        raise Unbounded(objective, x, ray)


def _feasible_point(search: Search, tried: Points) -> np.ndarray:
    """Returns a feasible x, or the least infeasible one where that is undecided. Else raises `Infeasible`."""
    if len(search.archive):
        return search.archive.points.x[0]
    x, failure = least_violation(search, search.guess[None])
    if failure is None:
        return x
    feasible = tried.violation <= search.options.feasibility_tol
    if not feasible.any() or search.gate.proves_infeasible(failure):
        raise failure
    return tried.x[feasible][0]


def _from_a_feasible_point(search: Search, feasible: np.ndarray, _: Points) -> Starts:
    """Returns a start at the feasible point, and takes the scales from there."""
    search.runner.rescale(rescaled(search.problem, search.scales, feasible[None]))
    return search.fresh(feasible[None], NEAR_BARRIER)


def _from_where_it_stopped(search: Search, feasible: np.ndarray, last: Points) -> Starts:
    """Returns a start at the end of the last run, and takes the scales from there and from the feasible point."""
    if not np.isfinite(last.transformed).all():
        return _from_elsewhere(search, feasible, last)
    search.runner.rescale(rescaled(search.problem, search.scales, np.vstack([last.x, feasible])))
    return search.fresh(last.x, np.sqrt(COLD_BARRIER * NEAR_BARRIER))


def _from_elsewhere(search: Search, feasible: np.ndarray, _: Points) -> Starts:
    """Returns starts at the feasible point, and halfway from it to random points."""
    count = min(_OTHER_STARTS, 1 + affordable(search) // _SAMPLES_PER_RUN)
    samples = evaluated(search, latin_hypercube(search, count))
    return search.fresh(np.vstack([feasible, (samples.x + feasible) / 2]))


def _best_in(search: Search, weights: np.ndarray) -> Points:
    """Returns, for each row of weights, the archive's point with the least weighted sum."""
    points = search.archive.points
    sums = search.archive.transformed_ranges.scaled(points.transformed) @ weights.T
    return points[sums.argmin(axis=0)]


def sharpen_ends(search: Search, rescale: bool = False) -> None:
    """Solves the ends again to full accuracy, and lowers the augmentation until it cuts none of them off.

    That may take several rounds: on a front such as f₂ = 1/f₁, each end that is regained widens a range.
    With `rescale`, the sizes of the variables and objectives are taken anew from the ends.
    """
    extremes = search.extremes
    _solve_until_ranges_settle(search, rescale)
    while (lost := extremes.lost_ends()).any():
        # A minimum that is only one of many is matched by a run with less weight on the others; a steep end is not.
        weights = extremes.leading_weights(1 / AUGMENTATION_STEP)[lost]
        _solve_weighted_sums(search, weights, _usable_ranges(search))
        if not extremes.lower_augmentation(extremes.lost_ends()):
            break
        _solve_until_ranges_settle(search, rescale=False)
    extremes.drop_weakly_optimal_ends()


def _solve_weighted_sums(search: Search, weights: np.ndarray, ranges: np.ndarray) -> None:
    """Solves each row of weights from the archive's best point for it: with its multipliers, else without them."""
    bases = _best_in(search, weights)
    step_limit = search.options.max_iterations or _SHARPENING_STEPS
    # On a steep front the weighted value near an end is a tiny share of the ranges, and is solved in its own units.
    share = (weights * own_sizes(bases.transformed, ranges) / ranges).sum(axis=1, keepdims=True)
    least_weight = np.where(weights > 0, weights, search.archive.augmentation).min(axis=1, keepdims=True)
    unit = ranges * np.clip(share, least_weight / AUGMENTATION, 1.0)
    failed = ~search.solve(search.jobs(resumed(bases), 0.0, unit, weights, END_TOLERANCE, step_limit)).solved
    if failed.any():
        starts = search.fresh(bases.x[failed], NEAR_BARRIER)
        search.solve(search.jobs(starts, 0.0, unit[failed], weights[failed], END_TOLERANCE, step_limit))


def _solve_until_ranges_settle(search: Search, rescale: bool) -> None:
    """Solves the ends in units of the ranges, and again while that changes the ranges much."""
    archive = search.archive
    weights = _end_weights(search)
    for _ in range(_SHARPENING_ROUNDS):
        old_sizes = archive.sizes
        if rescale:
            _rescale_at_ends(search)
        old_ranges = _usable_ranges(search)
        _solve_weighted_sums(search, weights, old_ranges)
        rescale = rescale and bool((archive.sizes * _SIZE_CHANGE < old_sizes).any())
        ranges = _usable_ranges(search)
        has_changed = np.abs(np.log(ranges / old_ranges)) > np.log(_UNIT_CHANGE)
        is_measured = ranges != archive.sizes  # an objective without a range has its guessed size instead
        if not rescale and not (has_changed & is_measured).any():
            break
    if search.problem.objectives > 1 and not archive.ranges.varies.any():
        _solve_common_minimum(search)


def _end_weights(search: Search) -> np.ndarray:
    """Returns the weights that lead to the ends, one row for each run.

    Each objective is solved alone, which is exact where its minimiser is unique, and with the least weight on the
    other objectives, which picks the best among many minimisers. The archive keeps whichever is better. With
    three or more objectives the front reaches beyond its ends, to where all objectives but one are least.
    """
    q = search.problem.objectives
    augmentation = search.archive.augmentation
    alone = np.eye(q)
    weights = [alone]
    if q > 1:
        weights.append(search.extremes.leading_weights())
    if q > 2:
        all_but_one = alone * augmentation + (1 - alone) * (1 - augmentation[:, None]) / (q - 1)
        weights.append(all_but_one)
    return np.vstack(weights)


def _rescale_at_ends(search: Search) -> None:
    """Takes the variables' sizes from all the ends, and each objective's size from its own end."""
    ends = _best_in(search, search.extremes.leading_weights()).x
    search.runner.rescale(rescaled(search.problem, search.scales, ends))
    sizes = [objective_sizes(search.problem, search.scales.variable, end)[j] for j, end in enumerate(ends)]
    search.archive.resize(np.array(sizes))


def _solve_common_minimum(search: Search) -> None:
    """Solves a point that is best in all objectives with equal weights, so that its multipliers suit them all."""
    archive = search.archive
    q = search.problem.objectives
    unit = np.minimum(archive.sizes, search.units)
    start = resumed(_best_in(search, np.ones((1, q))))
    found = search.solve(search.jobs(start, 0.0, unit, 1 / q, END_TOLERANCE))
    if found.solved[0] and not archive.ranges.varies.any():
        search.extremes.replace_all(found)


def _usable_ranges(search: Search) -> np.ndarray:
    """Returns the spread of each transformed objective over the archive, or `Ranges.span` where that is only noise.

    A spread may still be an error of the runs. Only a solve in these units can tell.
    """
    archive = search.archive
    values = archive.points.transformed
    spread = np.ptp(values, axis=0)
    if search.problem.is_linear:  # a penalty at one end may have made the archive drop the other end as an error
        least = [minimum.transformed[:, j].min(initial=np.inf) for j, minimum in enumerate(search.extremes.minima)]
        spread = np.maximum(spread, values.max(axis=0) - least)
    known = archive.transformed_ranges
    noise = _LEAST_RANGE_OVER_NOISE * archive.end_noise + _LEAST_RELATIVE_RANGE * np.abs(known.ideal)
    return np.where(spread > noise, spread, known.span)
