"""Where each run begins: inside the box, as far as its distance from a solution calls for."""

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_sum
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import LEAST_SHIFT
from pyomo_mal.engine.newton.runs import Aim, Iterate, LastStep, Progress, Runs, Shifts
from pyomo_mal.options import Options
from pyomo_mal.tolerances import TINY

_NO_SHARE = 1e-9  # of the largest share: a smaller one is a rounding error of weights − augmentation
_MARGIN = 0.01  # of its size: how far a cold start is moved from a bound, and the most on a non-convex model
_LEAST_MARGIN = 1e-30  # even a warm start is not evaluated on a bound, where a slope may be infinite
_WIDEST_OPENING = 0.3  # of its size or box: a distance that opened further would lose a good start
_SLACK_ROOM = 0.1  # of its row's size, in a cold start
_KEPT_COMPLEMENTARITY = 0.3  # of what the start's multipliers say is left to gain
_TARGET_DISTANCE = 0.01  # of the way to the target: the least barrier that lets the active set change on the way
_FAR_BOUND = 10.0  # sizes: a farther bound that took up the whole pull would call for a huge barrier
_BELOW_AIM = 0.1
_LINEAR_AIM = 1e-10  # with a larger barrier, a bound with a small price does not yet show whether it holds


def _shares(weights: np.ndarray, augmentation: np.ndarray) -> np.ndarray:
    share = np.maximum(weights - augmentation, 0.0)
    largest = share.max(axis=1, keepdims=True)
    share = np.where(share > _NO_SHARE * largest, share, 0.0) + (largest == 0)
    return share / share.sum(axis=1, keepdims=True)


def first_runs(geometry: Geometry, jobs: Jobs, options: Options) -> Runs:
    problem, count = geometry.problem, len(jobs)
    functions, q, n = problem.functions, problem.objectives, problem.columns
    free = np.maximum(1 - jobs.augmentation.sum(axis=1), 0.0)
    total = (jobs.weights * jobs.unit).sum(axis=1, keepdims=True)
    share, y = _shares(jobs.weights * jobs.unit / total, jobs.augmentation), jobs.y / total
    reach, coldness = geometry.reach, jobs.barrier[:, None]
    margin = np.maximum(_MARGIN * coldness, _LEAST_MARGIN) * reach[:n]
    x = np.clip(jobs.x, problem.lower + margin, problem.upper - margin)
    values = functions.values(x)
    given = geometry.with_slacks(x, values[:, q:])
    v = np.clip(given, geometry.lower, geometry.upper)
    distance, offsets = geometry.distances(v), (values[:, :q] - jobs.reference) / jobs.unit

    weights = (jobs.augmentation + free[:, None] * share) / jobs.unit
    pull = np.maximum(geometry.sign * geometry.gradient(functions.derivatives(x)[0], weights, y)[:, None], 0.0)
    # With too small a barrier for its way, a run would crawl along the bounds.
    off_target = np.minimum(free * (offsets.max(axis=1) - dot(share, offsets)), 1.0)
    complementarity = np.minimum(bound_sum(pull, np.minimum(distance, reach)), 1.0)
    kept = 1.0 if problem.is_linear else _KEPT_COMPLEMENTARITY  # between two vertices, all of it is still to gain
    way = kept * complementarity + (_TARGET_DISTANCE + off_target) * off_target
    barrier = np.maximum(np.maximum(jobs.barrier, way), _BELOW_AIM * jobs.aim)[:, None, None]
    mu = barrier / geometry.count

    # Each distance opens until the barrier balances its pull, but not so far that a good start is lost.
    widest = np.where(problem.convex & (coldness < 1), _WIDEST_OPENING, _MARGIN)[:, None]
    wanted = np.minimum(mu / np.maximum(pull, TINY), np.minimum(_WIDEST_OPENING * np.sqrt(barrier), widest) * reach)
    slack_room = np.minimum(np.abs(given - v) + _SLACK_ROOM * coldness * reach, _WIDEST_OPENING * geometry.width)
    wanted[:, :, n:] = np.maximum(wanted[:, :, n:], slack_room[:, None, n:])
    move = (np.maximum(wanted - distance, 0.0) * geometry.sign).sum(axis=1)
    v, distance = v + move, distance + geometry.sign * move[:, None]
    z = np.maximum(pull * np.minimum(_FAR_BOUND * reach / distance, 1.0), mu / distance) * geometry.has_bound
    y = y + geometry.on_rows(z[:, 1, n:] - z[:, 0, n:] - y.take(geometry.inequalities, axis=1))
    zeros, unknown, never = np.zeros(count), np.full(count, np.inf), np.zeros(count, bool)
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
