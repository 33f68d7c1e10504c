"""How far each run is from a solution, and when it ends."""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Aim, Iterate, Measures, Runs
from pyomo_mal.options import Options
from pyomo_mal.records.points import Status

_PINNED_DOWN = 1e-3  # of the smallest weight: the stationarity at which even that objective has its value
_RESOLVED = 1e12  # tolerances: in a larger row, rounding errors alone can exceed the tolerance
_WELL_WITHIN = 0.1  # of the feasibility tolerance, so that the point still holds when it is evaluated in another order
_EXTRA_STEPS = 2  # slow ones within the tolerances that a run may spend on its aim
_LINEAR_EXTRA_STEPS = 15  # the optimal face does not show until the steps have become fast
_FAR_REACH = 1e6  # sizes within which an infeasible run must have no way out, since the sizes may be far too small
_CLEAR = 2.0


def measure(geometry: Geometry, task: Aim, at: Iterate, options: Options) -> Measures:
    problem, q, x = geometry.problem, geometry.problem.objectives, at.v[:, : geometry.problem.columns]
    slopes, curvatures = problem.functions.derivatives(x)
    scaled_weights = task.augmentation + task.free[:, None] * at.share
    weights, offsets = scaled_weights / task.unit, (at.values[:, :q] - task.reference) / task.unit
    gradient, residuals = geometry.gradient(slopes, weights, at.y), geometry.residuals(at.v, at.values[:, q:])
    stationarity = geometry.stationarity(at.v, at.distance, gradient)
    violation = infeasibility = worth = unmet = np.zeros(len(x))
    if problem.constraints:
        worth = dot(at.y, residuals)
        stationarity += np.abs(worth)
        noise = problem.rounding(x) if geometry.largest_row > _RESOLVED * options.feasibility_tol else 0.0
        violation = (problem.excess(at.values[:, q:], noise) * geometry.is_users).max(axis=1)
        # In small units any point is within the tolerance, so the scaled residuals must be too.
        infeasibility = np.abs(residuals / geometry.scales.row).max(axis=1)
        unmet = np.maximum(violation, infeasibility) / options.feasibility_tol
    error = np.maximum(stationarity, task.free * (offsets.max(axis=1) - dot(at.share, offsets)))
    goal = np.minimum(task.aim, _PINNED_DOWN * np.where(scaled_weights > 0, scaled_weights, 1.0).min(axis=1))
    errors = violation, infeasibility, unmet, worth, stationarity, error, goal
    return Measures(slopes, curvatures, weights, gradient, residuals, offsets, *errors)


def has_no_way_out(geometry: Geometry, at: Iterate, now: Measures) -> np.ndarray:
    """Whether y·c stays positive, to first order, wherever v goes in its box: Farkas's sign of infeasibility."""
    pull = geometry.gradient(now.slopes, np.zeros_like(now.weights), at.y)
    far = _FAR_REACH * np.maximum(np.maximum(geometry.size, 1.0), np.abs(at.v))
    room = np.minimum(np.where(pull > 0, at.distance[:, 0], at.distance[:, 1]), far)
    return now.worth > _CLEAR * dot(np.abs(pull), room)


def status_of(geometry: Geometry, runs: Runs, tol: float, stalled: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """A run within the tolerances goes on to its goal while that is easy. The `suspect` ones may be infeasible."""
    at, now, stalled = runs.iterate, runs.measures, stalled | runs.last.failed
    excess, status = np.maximum(now.error / tol, now.unmet), np.where(stalled, Status.STALLED, Status.RUNNING)
    status[(np.abs(at.v[:, : len(geometry.far)]) > geometry.far).any(axis=1)] = Status.DIVERGED
    if suspect.any():
        status[suspect & (now.unmet > 1) & has_no_way_out(geometry, at, now)] = Status.INFEASIBLE
    status[~np.isfinite(excess + at.values.sum(axis=1))] = Status.UNDEFINED
    on_goal = (now.stationarity <= now.goal) & (now.unmet <= _WELL_WITHIN)
    is_slow = runs.progress.extra > (_LINEAR_EXTRA_STEPS if geometry.problem.is_linear else _EXTRA_STEPS)
    status[(excess <= 1) & (on_goal | is_slow | stalled)] = Status.SOLVED
    return status
