"""The barrier that holds the bounds: how large it is, and how far it lets a step go.

A total barrier is μ times the number of bounds, which is about what the barrier costs the objective.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import TINY
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs, bound_sum

_KEPT_GAP = (1e-4, 0.01)  # the least and most that a step leaves of each gap; in between, the error
_BELOW_GOAL = 0.03  # a smaller barrier gains nothing, and costs digits
_DEEPEST_CUT = 1e-3
_MEHROTRA_POWER = 3
_KEEP = 0.3  # the most of the barrier that a non-convex run holds on to while its other errors are large
_HOLD = 0.01  # of those errors: below it the iterates would stick to bounds that they must yet leave
_LIFT = 10.0
_TRUSTED_TRIAL = 1 / 3  # a trial step that was cut shorter says little about the second-order term of the real one
_AT_FLOOR = 3.0  # times the least barrier
_STEADY_CUT = (0.02, 0.2)  # the range of the factor by which a solved subproblem lowers the barrier
_SUPERLINEAR = 1.5
_CENTRED = 10.0  # times μ: the error at which a subproblem counts as solved


class BoundSteps(NamedTuple):
    dz: np.ndarray
    primal: np.ndarray  # the longest share of the step that the gaps allow
    dual: np.ndarray


def longest_step(ratios: np.ndarray, keep: np.ndarray | float) -> np.ndarray:
    """The longest step up to one that leaves the share `keep` of each positive number, given change/number."""
    worst = ratios.reshape(len(ratios), -1).min(axis=1, initial=0.0)
    return (1 - keep) / np.maximum(-worst, 1 - keep)


def bound_steps(geometry: Geometry, runs: Runs, dv: np.ndarray, force: np.ndarray, error: np.ndarray) -> BoundSteps:
    """`force` is what each bound's multiplier would be if its gap stayed."""
    relative = geometry.sign * dv[:, None] / runs.gap
    dz, keep = force - runs.z * (1 + relative), np.minimum(np.maximum(error, _KEPT_GAP[0]), _KEPT_GAP[1])
    return BoundSteps(dz, longest_step(relative, keep), longest_step(dz / (runs.z + geometry.no_bound), keep))


def least_barrier(goal: np.ndarray) -> np.ndarray:
    return _BELOW_GOAL * goal


def mehrotra_barrier(now: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """The more complementarity a trial step without barrier removes, the further the barrier may fall."""
    return now * np.minimum(np.maximum(reached / (now + TINY), _DEEPEST_CUT), 1.0) ** _MEHROTRA_POWER


def held_barrier(now: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The least barrier on a curved model, whose trial step promises more than the real one can keep."""
    return np.minimum(_KEEP * now, _HOLD * (error - now))


def lifted_barrier(now: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Iterates that came too near the bounds too early crawl along them; this larger barrier brings them away."""
    return np.minimum(_LIFT * now, error)


def predicted_forces(
    geometry: Geometry, runs: Runs, trial: np.ndarray, crawling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """μ, and the force of each bound in the real step, by Mehrotra's rule from the trial step with μ = 0."""
    relative = geometry.sign * trial[:, None] / runs.gap  # of each gap; of its multiplier it is −1 − this
    flat = relative.reshape(len(relative), -1)
    primal = 1 / np.maximum(-flat.min(axis=1, initial=0.0), 1.0)
    dual = 1 / (1 + flat.max(axis=1, initial=0.0))
    products = runs.z * runs.gap
    now, first = products.sum(axis=(1, 2)), bound_sum(products, relative)
    products *= relative
    second = -first - bound_sum(products, relative)
    wanted = mehrotra_barrier(now, now + primal * first - dual * (now + first) + primal * dual * second)
    if not geometry.is_tame:
        wanted = np.maximum(wanted, held_barrier(now, runs.error))
    if crawling.any():
        wanted = np.where(crawling, np.maximum(wanted, lifted_barrier(now, runs.error)), wanted)
    least = least_barrier(runs.goal)
    mu = np.maximum(wanted, least) / geometry.count
    # At the floor the real step no longer goes where the trial went, and its correction would keep the run astir.
    trust = np.minimum(1.0, np.minimum(primal, dual) / _TRUSTED_TRIAL) ** 2 * (now > _AT_FLOOR * least)
    relative += 1
    products *= relative
    products *= trust[:, None, None]
    products += mu[:, None, None] * geometry.bounded
    return mu, np.divide(products, runs.gap, out=products)


def centred_forces(geometry: Geometry, gap: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    return (barrier / geometry.count)[:, None, None] * geometry.bounded / gap


def is_centred(geometry: Geometry, runs: Runs, barrier: np.ndarray) -> np.ndarray:
    """Whether the runs have solved the subproblem with this barrier well enough to lower it."""
    mu = (barrier / geometry.count)[:, None]
    dual = np.abs((runs.gradient - runs.z[:, 0] + runs.z[:, 1] + mu * geometry.drag(runs.v)) * geometry.reach)
    complementarity = np.abs(runs.z * runs.gap - mu[:, None] * geometry.bounded).max(axis=1)
    return (np.maximum(dual, complementarity) < _CENTRED * mu).all(axis=1) & (runs.infeasibility < _CENTRED * barrier)


def lowered_barrier(barrier: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Fiacco and McCormick's rule, ever faster near the end."""
    return np.maximum(barrier * np.clip(barrier ** (_SUPERLINEAR - 1), *_STEADY_CUT), least_barrier(goal))
