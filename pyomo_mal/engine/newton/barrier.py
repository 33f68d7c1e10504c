"""The barrier that holds the bounds: how large it is, and how far it lets a step go.

A total barrier is μ times the number of bounds, which is about what the barrier costs the objective.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Iterate, Measures
from pyomo_mal.tolerances import TINY

_KEPT_DISTANCE = (1e-4, 0.01)  # the least and most that a step leaves of each distance; in between, the error
_BELOW_GOAL = 0.03  # a smaller barrier gains nothing, and costs digits
_DEEPEST_CUT = 1e-3
_MEHROTRA_POWER = 3
_KEEP = 0.3  # the most of the barrier that a non-convex run holds on to while its other errors are large
_HOLD = 0.01  # of those errors: below it the iterates would stick to bounds that they must yet leave
_LIFT = 10.0
_TRUSTED_TRIAL = 1 / 3  # a trial step that was cut shorter says little about the second-order term of the real one
_TRUSTED_LINEAR_TRIAL = 0.03  # there no curvature adds to its error
_AT_FLOOR = 3.0  # times the least barrier
_STEADY_CUT = (0.02, 0.2)  # the range of the factor by which a solved subproblem lowers the barrier
_SUPERLINEAR = 1.5
_REACH = (1.5, 0.2)  # a corrector aims at a step that is so many times as long, and so much more
_OUTLIER = 10.0  # times μ, or this many times less: such a product of distance and multiplier cuts the step short
_CENTRED = 10.0  # times μ: the error at which a subproblem counts as solved


class BoundSteps(NamedTuple):
    dz: np.ndarray
    primal: np.ndarray  # the longest share of the step that the distances allow
    dual: np.ndarray


def bound_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a·b over the bounds of each run."""
    return np.einsum("ijk,ijk->i", a, b)


def longest_step(ratios: np.ndarray, keep: np.ndarray | float) -> np.ndarray:
    """The longest step up to one that leaves the share `keep` of each positive number, given change/number."""
    worst = ratios.reshape(len(ratios), -1).min(axis=1, initial=0.0)
    return (1 - keep) / np.maximum(-worst, 1 - keep)


def bound_steps(geometry: Geometry, at: Iterate, dv: np.ndarray, force: np.ndarray, error: np.ndarray) -> BoundSteps:
    """`force` is what each bound's multiplier would be if its distance stayed."""
    keep = np.minimum(np.maximum(error, _KEPT_DISTANCE[0]), _KEPT_DISTANCE[1])
    work = geometry.sign * dv[:, None]  # one array serves throughout, so that it stays in the cache
    work /= at.distance
    primal = longest_step(work, keep)
    work += 1
    work *= at.z
    dz = force - work
    np.add(at.z, geometry.no_bound, out=work)
    return BoundSteps(dz, primal, longest_step(np.divide(dz, work, out=work), keep))


def predicted_forces(
    geometry: Geometry, at: Iterate, now: Measures, trial: np.ndarray, crawling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """μ, and the force of each bound in the real step, by Mehrotra's rule from the trial step with μ = 0."""
    relative = geometry.sign * trial[:, None] / at.distance  # of each distance; of its multiplier it is −1 − this
    flat = relative.reshape(len(relative), -1)
    primal = 1 / np.maximum(-flat.min(axis=1, initial=0.0), 1.0)
    dual = 1 / (1 + flat.max(axis=1, initial=0.0))
    products = at.z * at.distance
    total, first = products.sum(axis=(1, 2)), bound_sum(products, relative)
    products *= relative
    second = -first - bound_sum(products, relative)
    reached = total + primal * first - dual * (total + first) + primal * dual * second
    # The more complementarity the trial step removes, the further the barrier may fall.
    wanted = total * np.minimum(np.maximum(reached / (total + TINY), _DEEPEST_CUT), 1.0) ** _MEHROTRA_POWER
    if not geometry.is_tame:  # on a curved model the trial step promises more than the real one can keep
        wanted = np.maximum(wanted, np.minimum(_KEEP * total, _HOLD * (now.error - total)))
    if crawling.any():  # they came too near the bounds too early, and a larger barrier brings them away
        wanted = np.where(crawling, np.maximum(wanted, np.minimum(_LIFT * total, now.error)), wanted)
    least = _BELOW_GOAL * now.goal
    mu = np.maximum(wanted, least) / geometry.count
    # At the floor the real step no longer goes where the trial went, and its correction would keep the run astir.
    trusted = _TRUSTED_LINEAR_TRIAL if geometry.problem.is_linear else _TRUSTED_TRIAL
    trust = np.minimum(1.0, np.minimum(primal, dual) / trusted) ** 2 * (total > _AT_FLOOR * least)
    relative += 1
    products *= relative
    products *= trust[:, None, None]
    products += mu[:, None, None] * geometry.bounded
    return mu, np.divide(products, at.distance, out=products)


def centring_forces(geometry: Geometry, at: Iterate, dv: np.ndarray, bounds: BoundSteps, mu: np.ndarray) -> np.ndarray:
    """Gondzio's corrector: more force that brings back the products which a longer step would leave far from μ."""
    primal, dual = (np.minimum(_REACH[0] * length + _REACH[1], 1.0)[:, None, None] for length in bounds[1:])
    products, change, mu = geometry.sign * (primal * dv[:, None]), dual * bounds.dz, mu[:, None, None]
    products += at.distance
    change += at.z
    products *= change
    np.clip(products, mu / _OUTLIER, mu * _OUTLIER, out=change)
    change -= products
    np.maximum(change, -mu * _OUTLIER, out=change)
    change *= geometry.bounded
    return np.divide(change, at.distance, out=change)


def centred_forces(geometry: Geometry, distance: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    return (barrier / geometry.count)[:, None, None] * geometry.bounded / distance


def is_centred(geometry: Geometry, at: Iterate, now: Measures, barrier: np.ndarray) -> np.ndarray:
    """Whether the runs have solved the subproblem with this barrier well enough to lower it."""
    mu = (barrier / geometry.count)[:, None]
    dual = np.abs((now.gradient - at.z[:, 0] + at.z[:, 1] + mu * geometry.drag(at.v)) * geometry.reach)
    complementarity = np.abs(at.z * at.distance - mu[:, None] * geometry.bounded).max(axis=1)
    return (np.maximum(dual, complementarity) < _CENTRED * mu).all(axis=1) & (now.infeasibility < _CENTRED * barrier)


def lowered_barrier(barrier: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Fiacco and McCormick's rule, ever faster near the end."""
    return np.maximum(barrier * np.clip(barrier ** (_SUPERLINEAR - 1), *_STEADY_CUT), _BELOW_GOAL * goal)
