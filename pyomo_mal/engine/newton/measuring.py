"""How far each run is from a solution, and when it ends."""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.options import Options
from pyomo_mal.records.points import Status

_PINNED_DOWN = 1e-3  # of the smallest weight: the stationarity at which even that objective has its value
_RESOLVED = 1e12  # tolerances: in a larger row, rounding errors alone can exceed the tolerance
_WELL_WITHIN = 0.1  # of the feasibility tolerance, so that the point still holds when it is evaluated in another order
_STILL_FAST = 0.6  # a step within the tolerance that cuts the error to this share is worth its cost
_EXTRA_STEPS = 2  # slower ones that a run may spend on its aim
_FAR_REACH = 1e6  # sizes within which an infeasible run must have no way out, since the sizes may be far too small
_CLEAR = 2.0


def goal_of(aim: np.ndarray, scaled_weights: np.ndarray) -> np.ndarray:
    """The smaller an objective's weight, the tighter the tolerance must be to pin that objective down."""
    return np.minimum(aim, _PINNED_DOWN * np.where(scaled_weights > 0, scaled_weights, 1.0).min(axis=1))


def measure(geometry: Geometry, runs: Runs, options: Options) -> None:
    problem, q, x = geometry.problem, geometry.problem.objectives, runs.v[:, : geometry.problem.columns]
    runs.slopes, runs.curvatures = problem.functions.derivatives(x)
    scaled_weights = runs.augmentation + runs.free[:, None] * runs.share
    runs.weights, runs.goal = scaled_weights / runs.unit, goal_of(runs.aim, scaled_weights)
    runs.gradient = geometry.gradient(runs.slopes, runs.weights, runs.y)
    runs.offsets = (runs.values[:, :q] - runs.reference) / runs.unit
    runs.stationarity = geometry.stationarity(runs.v, runs.gap, runs.gradient)
    runs.residuals = geometry.residuals(runs.v, runs.values[:, q:])
    runs.violation = runs.infeasibility = runs.worth = runs.unmet = np.zeros(len(runs))
    if problem.constraints:
        runs.worth = dot(runs.y, runs.residuals)
        runs.stationarity += np.abs(runs.worth)
        noise = problem.rounding(x) if geometry.largest_row > _RESOLVED * options.feasibility_tol else 0.0
        runs.violation = (problem.excess(runs.values[:, q:], noise) * geometry.is_users).max(axis=1)
        # In small units any point is within the tolerance, so the scaled residuals must be too.
        runs.infeasibility = np.abs(runs.residuals / geometry.scales.row).max(axis=1)
        runs.unmet = np.maximum(runs.violation, runs.infeasibility) / options.feasibility_tol
    off_target = runs.free * (runs.offsets.max(axis=1) - dot(runs.share, runs.offsets))
    runs.error = np.maximum(runs.stationarity, off_target)


def has_no_way_out(geometry: Geometry, runs: Runs) -> np.ndarray:
    """Whether y·c stays positive, to first order, wherever v goes in its box: Farkas's sign of infeasibility."""
    pull = geometry.gradient(runs.slopes, np.zeros_like(runs.weights), runs.y)
    far = _FAR_REACH * np.maximum(np.maximum(geometry.size, 1.0), np.abs(runs.v))
    room = np.minimum(np.where(pull > 0, runs.gap[:, 0], runs.gap[:, 1]), far)
    return runs.worth > _CLEAR * dot(np.abs(pull), room)


def status_of(geometry: Geometry, runs: Runs, tol: float, stalled: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """A run within the tolerances goes on to its goal while that is easy. The `suspect` ones may be infeasible."""
    error = np.maximum(runs.error / tol, runs.unmet)
    runs.extra = runs.extra + ((error <= 1) & (error > _STILL_FAST * runs.least_error))
    runs.least_error = np.minimum(runs.least_error, error)
    status = np.where(stalled, Status.STALLED, Status.RUNNING)
    status[(np.abs(runs.v[:, : len(geometry.far)]) > geometry.far).any(axis=1)] = Status.DIVERGED
    if suspect.any():
        status[suspect & (runs.unmet > 1) & has_no_way_out(geometry, runs)] = Status.INFEASIBLE
    status[~np.isfinite(error + runs.values.sum(axis=1))] = Status.UNDEFINED
    on_goal = (runs.stationarity <= runs.goal) & (runs.unmet <= _WELL_WITHIN)
    status[(error <= 1) & (on_goal | (runs.extra > _EXTRA_STEPS) | stalled)] = Status.SOLVED
    return status
