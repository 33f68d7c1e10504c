"""The first iterates: inside the box, and the farther from its bounds the farther a start is from a solution."""

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_sum
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import LEAST_SHIFT
from pyomo_mal.engine.newton.runs import Aim, Iterate, LastStep, Progress, Runs, Shifts
from pyomo_mal.options import Options
from pyomo_mal.tolerances import TINY

_NO_SHARE = 1e-9  # of the largest share: a smaller one is a rounding error of weights − augmentation
_COLD_MARGIN = 0.01  # of its size: how far a cold start is moved from a bound, and the most on a non-convex model
_LEAST_MARGIN = 1e-30  # even a warm start is not evaluated on a bound, where a slope may be infinite
_WIDEST_MARGIN = 0.3  # of its size or box: a move farther from a bound would lose a good start
_SLACK_MARGIN = 0.1  # of its row's size: how far a cold start's slack is from its limit
_KEPT_COMPLEMENTARITY = 0.3  # the barrier is at least this share of what the start's multipliers say is left to gain
_BARRIER_PER_DISTANCE = 0.01  # to the target: the least barrier that lets the active set change on the way
_FAR_BOUND = 10.0  # in sizes: a farther bound that took up the whole slope would call for a huge barrier
_BARRIER_PER_AIM = 0.1  # the least barrier: a smaller one gains nothing
_LINEAR_AIM = 1e-10  # with a larger barrier, a bound with a small multiplier does not yet show whether it is active


def _shares(weights: np.ndarray, augmentation: np.ndarray) -> np.ndarray:
    """Returns the weights above their augmentations, scaled to sum to one; equal shares if there are none."""
    share = np.maximum(weights - augmentation, 0.0)
    largest = share.max(axis=1, keepdims=True)
    share = np.where(share > _NO_SHARE * largest, share, 0.0) + (largest == 0)
    return share / share.sum(axis=1, keepdims=True)


def first_runs(geometry: Geometry, jobs: Jobs, options: Options) -> Runs:
    """Returns the runs of these jobs before their first step."""
    problem = geometry.problem
    count = len(jobs)
    functions = problem.functions
    q = problem.objectives
    n = problem.columns
    free = np.maximum(1 - jobs.augmentation.sum(axis=1), 0.0)
    total = (jobs.weights * jobs.unit).sum(axis=1, keepdims=True)
    share = _shares(jobs.weights * jobs.unit / total, jobs.augmentation)
    y = jobs.y / total
    reach = geometry.reach
    coldness = jobs.barrier[:, None]
    margin = np.maximum(_COLD_MARGIN * coldness, _LEAST_MARGIN) * reach[:n]
    x = np.clip(jobs.x, problem.lower + margin, problem.upper - margin)
    values = functions.values(x)
    given = geometry.with_slacks(x, values[:, q:])
    v = np.clip(given, geometry.lower, geometry.upper)
    distance = geometry.distances(v)
    offsets = (values[:, :q] - jobs.reference) / jobs.unit

    weights = (jobs.augmentation + free[:, None] * share) / jobs.unit
    gradient = geometry.gradient(functions.derivatives(x)[0], weights, y)
    pull = np.maximum(geometry.sign * gradient[:, None], 0.0)  # the slope against each bound
    # With too small a barrier for its way, a run would crawl along the bounds.
    off_target = np.minimum(free * (offsets.max(axis=1) - dot(share, offsets)), 1.0)
    complementarity = np.minimum(bound_sum(pull, np.minimum(distance, reach)), 1.0)
    if problem.is_linear:
        # Between two vertices all of it is still to gain, and so is what a variable gains by leaving its only bound.
        to_gain = np.maximum(complementarity, np.minimum(geometry.stationarity(v, distance, gradient), 1.0))
    else:
        to_gain = _KEPT_COMPLEMENTARITY * complementarity
    needed = to_gain + (_BARRIER_PER_DISTANCE + off_target) * off_target
    barrier = np.maximum(np.maximum(jobs.barrier, needed), _BARRIER_PER_AIM * jobs.aim)[:, None, None]
    mu = barrier / geometry.count

    # Each distance opens until the barrier balances its pull, but not so far that a good start is lost.
    widest = np.where(problem.convex & (coldness < 1), _WIDEST_MARGIN, _COLD_MARGIN)[:, None]
    farthest = np.minimum(_WIDEST_MARGIN * np.sqrt(barrier), widest) * reach
    wanted = np.minimum(mu / np.maximum(pull, TINY), farthest)
    slack_room = np.minimum(np.abs(given - v) + _SLACK_MARGIN * coldness * reach, _WIDEST_MARGIN * geometry.width)
    wanted[:, :, n:] = np.maximum(wanted[:, :, n:], slack_room[:, None, n:])
    move = (np.maximum(wanted - distance, 0.0) * geometry.sign).sum(axis=1)
    v = v + move
    distance = distance + geometry.sign * move[:, None]
    z = np.maximum(pull * np.minimum(_FAR_BOUND * reach / distance, 1.0), mu / distance) * geometry.has_bound
    # Each inequality's multiplier is that of its slack's bounds.
    y = y + geometry.on_rows(z[:, 1, n:] - z[:, 0, n:] - y.take(geometry.inequalities, axis=1))
    zeros = np.zeros(count)
    unknown = np.full(count, np.inf)
    never = np.zeros(count, bool)
    aim = min(options.tol, _LINEAR_AIM) if problem.is_linear else options.tol
    return Runs(
        Aim(jobs.reference, jobs.unit, jobs.augmentation, free, np.minimum(jobs.aim, aim)),
        Iterate(v, distance, functions.values(v[:, :n]), z, y, share),
        Progress(unknown, unknown, unknown, unknown, idle=zeros, extra=zeros),
        Shifts(zeros + LEAST_SHIFT, inertia=zeros, damping=zeros),
        LastStep(length=zeros, short=zeros, failed=never, infeasibility=unknown, penalty_bias=zeros, shift_bias=zeros),
        penalty=zeros + options.initial_penalty,
        refines=never,
        step_limit=jobs.step_limit,
        memory=np.zeros((count, options.search_memory + 1, 1)),
    )
