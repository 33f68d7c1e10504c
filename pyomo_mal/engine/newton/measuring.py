"""How far each run is from a solution, and when it ends."""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Aim, Iterate, Measures, Runs
from pyomo_mal.engine.termination import FEASIBILITY_MARGIN, stationarity_goal
from pyomo_mal.options import Options
from pyomo_mal.records.points import Status

_LARGEST_EXACT_ROW = 1e12  # in tolerances: in a larger row, rounding errors alone can exceed the tolerance
_EXTRA_STEPS = 2  # the slow steps within the tolerances that a run may spend on its aim
_LINEAR_EXTRA_STEPS = 15  # the same on a linear model, whose optimal face does not show until the steps are fast
_NEAR_GOAL = 100.0  # times its goal: from there a slow run is left to the step onto the face, as in urbs's long tails
_FARKAS_REACH = 1e6  # in sizes: how far the test of infeasibility looks, since the sizes may be far too small
_FARKAS_MARGIN = 2.0  # y·c must be this many times what a move within that reach could take off it


def measure(geometry: Geometry, task: Aim, at: Iterate, options: Options) -> Measures:
    """Returns the derivatives and errors of the iterates."""
    problem = geometry.problem
    q = geometry.problem.objectives
    x = at.v[:, : geometry.problem.columns]
    slopes, curvatures = problem.functions.derivatives(x)
    scaled_weights = task.augmentation + task.free[:, None] * at.share
    weights = scaled_weights / task.unit
    offsets = (at.values[:, :q] - task.reference) / task.unit
    gradient = geometry.gradient(slopes, weights, at.y)
    residuals = geometry.residuals(at.v, at.values[:, q:])
    stationarity = geometry.stationarity(at.v, at.distance, gradient)
    violation = infeasibility = residual_cost = unmet = np.zeros(len(x))
    if problem.constraints:
        residual_cost = dot(at.y, residuals)
        stationarity += np.abs(residual_cost)
        noise = problem.rounding(x) if geometry.largest_row > _LARGEST_EXACT_ROW * options.feasibility_tol else 0.0
        violation = (problem.excess(at.values[:, q:], noise) * geometry.is_users_row).max(axis=1)
        # In small units any point is within the tolerance, so the scaled residuals must be too.
        infeasibility = np.abs(residuals / geometry.scales.row).max(axis=1)
        unmet = np.maximum(violation, infeasibility) / options.feasibility_tol
    off_target = task.free * (offsets.max(axis=1) - dot(at.share, offsets))
    error = np.maximum(stationarity, off_target)
    goal = stationarity_goal(task.aim, np.where(scaled_weights > 0, scaled_weights, 1.0))
    errors = violation, infeasibility, unmet, residual_cost, stationarity, error, goal
    return Measures(slopes, curvatures, weights, gradient, residuals, offsets, *errors)


def _looks_infeasible(geometry: Geometry, at: Iterate, now: Measures) -> np.ndarray:
    """Marks the runs whose y·c stays positive, to first order, wherever v goes in its box: a Farkas certificate."""
    slope = geometry.gradient(now.slopes, np.zeros_like(now.weights), at.y)
    far = _FARKAS_REACH * np.maximum(np.maximum(geometry.size, 1.0), np.abs(at.v))
    room = np.minimum(np.where(slope > 0, at.distance[:, 0], at.distance[:, 1]), far)
    return now.residual_cost > _FARKAS_MARGIN * dot(np.abs(slope), room)


def status_of(geometry: Geometry, runs: Runs, tol: float, stalled: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Returns each run's `Status`. Only the `suspect` runs are tested for infeasibility.

    A run within the tolerances goes on to its goal while it converges quickly.
    """
    at = runs.iterate
    now = runs.measures
    stalled = stalled | runs.last.failed
    excess = np.maximum(now.error / tol, now.unmet)
    status = np.where(stalled, Status.STALLED, Status.RUNNING)
    x = at.v[:, : len(geometry.divergence_limit)]
    status[(np.abs(x) > geometry.divergence_limit).any(axis=1)] = Status.DIVERGED
    if suspect.any():
        status[suspect & (now.unmet > 1) & _looks_infeasible(geometry, at, now)] = Status.INFEASIBLE
    status[~np.isfinite(excess + at.values.sum(axis=1))] = Status.UNDEFINED
    on_goal = (now.stationarity <= now.goal) & (now.unmet <= FEASIBILITY_MARGIN)
    is_slow = runs.progress.extra > _EXTRA_STEPS
    if geometry.problem.is_linear:
        is_slow &= (now.stationarity <= _NEAR_GOAL * now.goal) | (runs.progress.extra > _LINEAR_EXTRA_STEPS)
    status[(excess <= 1) & (on_goal | is_slow | stalled)] = Status.SOLVED
    return status
