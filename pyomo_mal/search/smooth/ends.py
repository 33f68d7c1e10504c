"""Each objective's best value, and with it the scales that the rest of the search works in."""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER, Jobs
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.proof.gate import own_sizes
from pyomo_mal.records.diagnosis import Unbounded, Undefined, UnsuitableTransform
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.smooth.basins.multistart import opening_jobs
from pyomo_mal.search.smooth.divergence import FIRST_AIM, follow, poles_ahead, ran_away, solve_alone
from pyomo_mal.search.smooth.extremes import AUGMENTATION_STEP, END_TOLERANCE
from pyomo_mal.search.smooth.infeasibility import least_violation
from pyomo_mal.search.smooth.sampling import affordable, defined_start, evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.starts import Starts
from pyomo_mal.subsolvers.lp_certificates import find_ray

_ROUNDS = 5
_SHARPENING_STEPS = 80  # these runs begin at their solution, or nearly
NUDGE = 1e-3  # of each variable's size
_NEW_UNIT = 10.0  # a range that changed by this factor leaves the ends less accurate than they were asked to be
_NEW_SIZE = 1e3  # and a size that shrank by this factor may shrink again
_ABOVE_NOISE = 1e3  # times an objective's rounding error: a smaller range is no unit to solve in
_RELATIVE_NOISE = 1e-11
_CLIFF = 1e-3  # beside a narrower one, the augmentation of the inner function pulls each run out onto the plateau
_OTHER_STARTS = 8
_SOME_WEIGHT = 1e-5
_SAMPLES_PER_RUN = 10


def find_ends(search: Search, warm: Starts | None = None) -> None:
    """Minimise each objective alone, beside the opening of the global search. `warm` has a start for each."""
    problem, q = search.problem, search.problem.objectives
    start = defined_start(search)
    if start is None:
        samples = np.vstack([search.guess, latin_hypercube(search, _OTHER_STARTS)])
        raise Undefined(problem.functions.undefined_rows(samples))
    if start is not search.guess:
        search.guess = start
        search.archive.resize(objective_sizes(problem, search.scales.variable, start))
    starts = search.fresh(np.tile(start, (q, 1)), NEAR_BARRIER if search.options.warmstart is True else COLD_BARRIER)
    if not problem.convex:  # the middle of a box is often a maximum or a saddle, from which no step leads away
        starts.x = starts.x + NUDGE * search.scales.variable * search.random.uniform(-1, 1, starts.x.shape)
    if problem.is_linear and q > 1 and warm is None:
        starts = _near_the_ends(search, starts)
    jobs = search.jobs(warm or starts, 0.0, search.archive.sizes, np.eye(q), aim=FIRST_AIM)
    opening = opening_jobs(search) if warm is None else None
    found = search.solve(jobs if opening is None else Jobs.join([jobs, opening]))
    augmentations = jobs.augmentation if opening is None else np.vstack([jobs.augmentation, opening.augmentation])
    for j in range(q):
        tried = found[augmentations[:, j] == 1]
        if (tried.status == Status.DIVERGED).any() or not tried.solved.any():
            persist(search, j, tried)
    if len(search.archive):
        sharpen_ends(search, rescale=True)


def _near_the_ends(search: Search, starts: Starts) -> Starts:
    """Starts for an LP's ends, from runs that give the other objectives a little weight.

    A barrier leads to the middle of the optimal face. Where capacity emits nothing, the face of least carbon has no
    end, and the cost out there would set all sizes and ranges.
    """
    q = search.problem.objectives
    weights = _SOME_WEIGHT + np.eye(q) * (1 - q * _SOME_WEIGHT)
    found = search.runner.solve(search.jobs(starts, 0.0, search.archive.sizes, weights, aim=FIRST_AIM))
    starts[found.solved] = resumed(found[found.solved])
    return starts


def raise_on_a_plateau(search: Search) -> None:
    """Raises `UnsuitableTransform` if an objective makes half of its fall in a tiny share of its transformed range."""
    ranges, transformed = search.archive.ranges, search.archive.transformed_ranges
    for j, back_transform in enumerate(search.problem.back_transforms):
        if back_transform.is_bounded_below and ranges.varies[j]:
            halfway = back_transform.inverse(ranges.ideal[j] + ranges.span[j] / 2)
            if halfway - transformed.ideal[j] > (1 - _CLIFF) * transformed.span[j]:
                raise UnsuitableTransform(j)


def persist(search: Search, objective: int, tried: Points) -> None:
    """Other ways to an end that these runs did not reach. Raises if it finds that there is none."""
    ways, feasible = iter((_from_a_feasible_point, _from_where_it_stopped, _from_elsewhere)), None
    while True:
        if len(runaways := tried[ran_away(search, tried, objective)]):
            _raise_if_along_a_ray(search, objective, tried)
            if follow(search, objective, runaways[np.argsort(runaways.transformed[:, objective])[:1]]):
                return
        if len(poles := poles_ahead(search, tried, objective)):
            raise Unbounded(objective, poles[:1])
        if tried.solved.any() or (way := next(ways, None)) is None:
            return
        feasible = _feasible_point(search, tried) if feasible is None else feasible
        best = tried[
            np.lexsort([tried.transformed[:, objective], tried.violation > search.options.feasibility_tol])[:1]
        ]
        tried = solve_alone(search, objective, way(search, feasible, best))


def _raise_if_along_a_ray(search: Search, objective: int, tried: Points) -> None:
    if (ray := find_ray(search.problem, objective, search.session)) is None:
        return
    x = _feasible_point(search, tried)[None]
    if search.gate.kkt.violation(x)[0] <= search.options.feasibility_tol:
        raise Unbounded(objective, x, ray)


def _feasible_point(search: Search, tried: Points) -> np.ndarray:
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
    search.runner.rescale(rescaled(search.problem, search.scales, feasible[None]))
    return search.fresh(feasible[None], NEAR_BARRIER)


def _from_where_it_stopped(search: Search, feasible: np.ndarray, last: Points) -> Starts:
    if not np.isfinite(last.transformed).all():
        return _from_elsewhere(search, feasible, last)
    search.runner.rescale(rescaled(search.problem, search.scales, np.vstack([last.x, feasible])))
    return search.fresh(last.x, np.sqrt(COLD_BARRIER * NEAR_BARRIER))


def _from_elsewhere(search: Search, feasible: np.ndarray, _: Points) -> Starts:
    count = min(_OTHER_STARTS, 1 + affordable(search) // _SAMPLES_PER_RUN)
    return search.fresh(np.vstack([feasible, (evaluated(search, latin_hypercube(search, count)).x + feasible) / 2]))


def _best_in(search: Search, weights: np.ndarray) -> Points:
    """For each row of weights, the archive's best point."""
    archive = search.archive
    return archive.points[np.argmin(archive.transformed_ranges.scaled(archive.points.transformed) @ weights.T, axis=0)]


def sharpen_ends(search: Search, rescale: bool = False) -> None:
    """On a front such as f₂ = 1/f₁ over many decades, each end that comes back widens a range, and brings more."""
    _sharpen(search, rescale)
    while (lost := search.extremes.lost_ends()).any():
        # A minimum that is only one of many is matched by a run with less weight on the others; a steep end is not.
        weights = search.extremes.leading_weights(1 / AUGMENTATION_STEP)[lost]
        _solve_twice(search, _best_in(search, weights), _units(search), weights)
        if not search.extremes.lower_augmentation(search.extremes.lost_ends()):
            break
        _sharpen(search, rescale=False)
    search.extremes.drop_idle_tails()


def _solve_twice(search: Search, bases: Points, unit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From these points with their multipliers, and where that fails without. Marks what failed both times."""
    step_limit, archive = search.options.max_iterations or _SHARPENING_STEPS, search.archive
    # On a steep front the weighted value near an end is a tiny share of the ranges, and is solved in its own units.
    own = (weights * own_sizes(bases.transformed, unit) / unit).sum(axis=1, keepdims=True)
    unit = unit * np.clip(
        own, np.where(weights > 0, weights, archive.augmentation).min(axis=1, keepdims=True) / AUGMENTATION, 1.0
    )
    failed = ~search.solve(search.jobs(resumed(bases), 0.0, unit, weights, END_TOLERANCE, step_limit)).solved
    if failed.any():
        again = search.jobs(
            search.fresh(bases.x[failed], NEAR_BARRIER), 0.0, unit[failed], weights[failed], END_TOLERANCE, step_limit
        )
        failed[failed] = ~search.solve(again).solved
    return failed


def _sharpen(search: Search, rescale: bool) -> None:
    """Solve the ends again in units of the ranges, until those stand.

    Each end is solved alone, which is exact where its minimiser is unique, and with the least weight on the
    other objectives, which picks the best among many minimisers. The archive keeps whichever is better. With
    three or more objectives the front reaches beyond its ends, to where all objectives but one are least.
    """
    problem, archive, q = search.problem, search.archive, search.problem.objectives
    alone, leading = np.eye(q), search.extremes.leading_weights()
    all_but_one = alone * archive.augmentation + (1 - alone) * (1 - archive.augmentation[:, None]) / max(q - 1, 1)
    weights = np.vstack([alone, leading, all_but_one][:q])
    for _ in range(_ROUNDS):
        sizes = archive.sizes
        if rescale:
            ends = _best_in(search, leading).x
            search.runner.rescale(rescaled(problem, search.scales, ends))
            at_ends = [objective_sizes(problem, search.scales.variable, end)[j] for j, end in enumerate(ends)]
            archive.resize(np.array(at_ends))
        unit = _units(search)
        _solve_twice(search, _best_in(search, weights), unit, weights)
        rescale = rescale and bool((archive.sizes * _NEW_SIZE < sizes).any())
        new_unit = _units(search)
        moved = np.abs(np.log(new_unit / unit)) > np.log(_NEW_UNIT)
        if not rescale and not (moved & (new_unit != archive.sizes)).any():
            break
    if q > 1 and not archive.ranges.varies.any():  # one point is best in all: give it weights that suit them all
        unit = np.minimum(archive.sizes, search.units)
        found = search.solve(search.jobs(resumed(_best_in(search, np.ones((1, q)))), 0.0, unit, 1 / q, END_TOLERANCE))
        if found.solved[0] and not archive.ranges.varies.any():
            search.extremes.replace_all(found)


def _units(search: Search) -> np.ndarray:
    """The ranges so far, though they may be errors of the runs: only a solve in these units can tell."""
    archive, frame = search.archive, search.archive.transformed_ranges
    ranges = np.ptp(archive.points.transformed, axis=0)
    if search.problem.is_linear:  # a penalty at one end may have made the other look like an error, which it is not
        least = [minimum.transformed[:, j].min(initial=np.inf) for j, minimum in enumerate(search.extremes.minima)]
        ranges = np.maximum(ranges, archive.points.transformed.max(axis=0) - least)
    return np.where(
        ranges > _ABOVE_NOISE * archive.end_noise + _RELATIVE_NOISE * np.abs(frame.ideal), ranges, frame.span
    )
