"""The logarithmic barrier that holds the bounds: the rules for μ, and the fraction-to-the-boundary rule.

`Newton` uses Mehrotra's predictor-corrector rule (1992) and Gondzio's centrality correctors (1996). `FilterMethod` uses
the monotone rule of Fiacco and McCormick (1968).

A total barrier is μ times the number of bounds, which is about what the barrier costs the objective. The force of a
bound is the multiplier that a step aims at if the distance stays: μ/distance, plus any corrections.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Iterate, Measures
from pyomo_mal.tolerances import TINY

_KEPT_DISTANCE_RANGE = (1e-4, 0.01)  # the share of each distance that a step must leave: the error, within this range
_FLOOR_PER_GOAL = 0.03  # the least barrier, as a share of the goal: a smaller one gains nothing, and costs digits
_NEAR_FLOOR = 3.0  # times the least barrier: below this the step gets no second-order correction

# Mehrotra's rule.
_LEAST_RATIO = 1e-3  # of the complementarity after the trial step to that before it, so that μ cannot collapse
_MEHROTRA_POWER = 3  # the barrier falls by this power of that ratio
_MOST_BARRIER_KEPT = 0.3  # the share of its barrier that a non-convex run keeps while its other errors are large
_BARRIER_PER_ERROR = 0.01  # with a smaller barrier the iterates would stick to bounds that they must yet leave
_CRAWL_GROWTH = 10.0  # the factor on the barrier of a run whose steps stay very short
_TRUSTED_TRIAL = 1 / 3  # a trial step that was cut shorter says little about the second-order term of the real one
_TRUSTED_LINEAR_TRIAL = 0.03  # the same on a linear model, where no curvature adds to its error

# Gondzio's correctors aim at a step of length α·factor + increment.
_LENGTH_FACTOR = 1.5
_LENGTH_INCREMENT = 0.2
_OUTLIER_FACTOR = 10.0  # a product of distance and multiplier that is off μ by this factor cuts the step short

# The monotone rule.
_CENTRED_ERROR = 10.0  # times μ: the error at which a subproblem counts as solved
_REDUCTION_RANGE = (0.02, 0.2)  # of the factor by which a solved subproblem lowers the barrier
_SUPERLINEAR_POWER = 1.5  # within that range the barrier falls to this power of itself, as in Ipopt


class BoundSteps(NamedTuple):
    """The step of the bounds' multipliers, and the step lengths that keep distances and multipliers positive."""

    dz: np.ndarray
    primal: np.ndarray  # the longest share of the step that the distances allow
    dual: np.ndarray  # the longest share that the multipliers allow


def bound_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns Σ a·b over the bounds of each run."""
    return np.einsum("ijk,ijk->i", a, b)


def longest_step(ratios: np.ndarray, keep: np.ndarray | float) -> np.ndarray:
    """Returns the longest step up to one that leaves the share `keep` of each positive number, given change/number."""
    worst = ratios.reshape(len(ratios), -1).min(axis=1, initial=0.0)
    return (1 - keep) / np.maximum(-worst, 1 - keep)


def bound_steps(geometry: Geometry, at: Iterate, dv: np.ndarray, force: np.ndarray, error: np.ndarray) -> BoundSteps:
    """Applies the fraction-to-the-boundary rule to the step dv, which was made with these forces."""
    keep = np.minimum(np.maximum(error, _KEPT_DISTANCE_RANGE[0]), _KEPT_DISTANCE_RANGE[1])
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
    """Returns μ and the force of each bound in the real step, by Mehrotra's rule from the trial step with μ = 0."""
    # The relative change of each distance. That of its multiplier is −1 − this.
    relative = geometry.sign * trial[:, None] / at.distance
    flat = relative.reshape(len(relative), -1)
    primal = 1 / np.maximum(-flat.min(axis=1, initial=0.0), 1.0)
    dual = 1 / (1 + flat.max(axis=1, initial=0.0))
    products = at.z * at.distance
    total = products.sum(axis=(1, 2))
    first = bound_sum(products, relative)
    products *= relative
    second = -first - bound_sum(products, relative)
    # The complementarity after the trial step.
    reached = total + primal * first - dual * (total + first) + primal * dual * second
    # The more complementarity the trial step removes, the further the barrier may fall.
    ratio = np.minimum(np.maximum(reached / (total + TINY), _LEAST_RATIO), 1.0)
    wanted = total * ratio**_MEHROTRA_POWER
    if not geometry.has_reliable_predictor:  # on a curved model the trial step promises more than the real one can keep
        wanted = np.maximum(wanted, np.minimum(_MOST_BARRIER_KEPT * total, _BARRIER_PER_ERROR * (now.error - total)))
    if crawling.any():  # they came too near the bounds too early, and a larger barrier brings them away
        wanted = np.where(crawling, np.maximum(wanted, np.minimum(_CRAWL_GROWTH * total, now.error)), wanted)
    least = _FLOOR_PER_GOAL * now.goal
    mu = np.maximum(wanted, least) / geometry.count
    # At the floor the real step no longer goes where the trial went, and its correction would delay the end.
    trusted = _TRUSTED_LINEAR_TRIAL if geometry.problem.is_linear else _TRUSTED_TRIAL
    trust = np.minimum(1.0, np.minimum(primal, dual) / trusted) ** 2 * (total > _NEAR_FLOOR * least)
    # force = (μ + trust · the second-order term) / distance, computed in place.
    relative += 1
    products *= relative
    products *= trust[:, None, None]
    products += mu[:, None, None] * geometry.bounded
    return mu, np.divide(products, at.distance, out=products)


def centring_forces(geometry: Geometry, at: Iterate, dv: np.ndarray, bounds: BoundSteps, mu: np.ndarray) -> np.ndarray:
    """Returns Gondzio's corrector: the forces that bring back the products which a longer step leaves far from μ."""
    primal = np.minimum(_LENGTH_FACTOR * bounds.primal + _LENGTH_INCREMENT, 1.0)[:, None, None]
    dual = np.minimum(_LENGTH_FACTOR * bounds.dual + _LENGTH_INCREMENT, 1.0)[:, None, None]
    products = geometry.sign * (primal * dv[:, None])
    change = dual * bounds.dz
    mu = mu[:, None, None]
    products += at.distance
    change += at.z
    products *= change
    np.clip(products, mu / _OUTLIER_FACTOR, mu * _OUTLIER_FACTOR, out=change)
    change -= products
    np.maximum(change, -mu * _OUTLIER_FACTOR, out=change)
    change *= geometry.bounded
    return np.divide(change, at.distance, out=change)


def centred_forces(geometry: Geometry, distance: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """Returns μ/distance for each bound, given the total barrier."""
    return (barrier / geometry.count)[:, None, None] * geometry.bounded / distance


def is_centred(geometry: Geometry, at: Iterate, now: Measures, barrier: np.ndarray) -> np.ndarray:
    """Marks the runs that have solved the subproblem with this barrier well enough to lower it."""
    mu = (barrier / geometry.count)[:, None]
    dual = np.abs((now.gradient - at.z[:, 0] + at.z[:, 1] + mu * geometry.bound_damping(at.v)) * geometry.reach)
    complementarity = np.abs(at.z * at.distance - mu[:, None] * geometry.bounded).max(axis=1)
    is_stationary = (np.maximum(dual, complementarity) < _CENTRED_ERROR * mu).all(axis=1)
    return is_stationary & (now.infeasibility < _CENTRED_ERROR * barrier)


def lowered_barrier(barrier: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Returns the next total barrier by Fiacco and McCormick's rule, which falls ever faster near the end."""
    factor = np.clip(barrier ** (_SUPERLINEAR_POWER - 1), *_REDUCTION_RANGE)
    return np.maximum(barrier * factor, _FLOOR_PER_GOAL * goal)
