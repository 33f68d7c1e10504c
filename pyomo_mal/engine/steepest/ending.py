"""The stopping test of the paper's method.

|θ| depends on the units that were chosen for the descent, so a run ends by the measure that the search has for any
method: how much the Lagrangian could still fall, to first order, within the variables' sizes.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest.runs import SteepestRuns
from pyomo_mal.engine.termination import DIVERGED_SIZES, FEASIBILITY_MARGIN, stationarity_goal
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import NO_BOUND, Problem
from pyomo_mal.records.points import Status

_ERROR_PROGRESS = 0.7  # an error below this share of the least so far is progress
_MERIT_PROGRESS = 0.01  # so is a fall of T by this share of the error
_HOPELESS_PENALTY = 1e6  # times τ₀: the descent is too slow for such a penalty, and the model most likely infeasible
_PATIENCE = 200  # steps without progress, after which a run has stalled
_PATIENCE_WITHIN = 20  # the same for a run that is within the tolerances, and only goes on to its aim


class RunEnding:
    """The measures of a run, and the status that follows from them."""

    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        self._problem = problem
        self._scales = scales
        self._options = options
        bounds = np.abs([problem.lower, problem.upper])
        self._divergence_limit = DIVERGED_SIZES * scales.variable + np.where(bounds < NO_BOUND, bounds, 0.0).max(axis=0)
        self._divergence_limit[problem.integers] = np.inf

    def _measure(self, runs: SteepestRuns) -> np.ndarray:
        """Sets the runs' stationarity and violation. Returns the violation in multiples of its tolerance."""
        problem = self._problem
        x = runs.inside
        c = runs.values[:, self._problem.objectives :]
        room = np.where(runs.pull > 0, x - problem.lower, problem.upper - x)
        runs.stationarity = dot(np.abs(runs.pull), np.minimum(room, np.maximum(self._scales.variable, np.abs(x))))
        runs.violation = np.zeros(len(x))
        if not problem.constraints:
            return runs.violation
        limit = np.where(runs.y < 0, problem.row_lower, c)
        limit = np.where(runs.y > 0, problem.row_upper, limit)
        runs.stationarity += np.abs(runs.y * (c - limit)).sum(axis=1)
        runs.violation = (problem.excess(c, problem.rounding(x)) * ~problem.auxiliary_rows).max(axis=1)
        # In small units any point is within the tolerance, so it must be in the rows' sizes too.
        scaled = (np.maximum(problem.row_lower - c, c - problem.row_upper) / self._scales.row).max(axis=1)
        return np.maximum(runs.violation, scaled) / self._options.feasibility_tol

    def status(self, runs: SteepestRuns) -> np.ndarray:
        """Returns each run's `Status`, and records its progress."""
        unmet = self._measure(runs)
        tol = self._options.tol
        highest = runs.offsets.max(axis=1)
        off_target = dot(runs.shares - runs.augmentation, np.minimum(highest[:, None] - runs.offsets, 1.0))
        error = np.maximum(runs.stationarity, off_target)
        goal = stationarity_goal(runs.aim, np.where(runs.augmentation > 0, runs.shares, 1.0))
        # As in Algorithm 2, no point is returned before its weight QP has been solved, even if it is the start.
        is_within = (error <= tol) & (unmet <= 1) & (runs.steps > 0)

        distance = np.maximum(error, (unmet > FEASIBILITY_MARGIN) * unmet * tol)
        merit = dot(runs.w, runs.merit)
        is_nearer = distance < _ERROR_PROGRESS * runs.least_error
        is_lower = (merit < runs.least_merit - _MERIT_PROGRESS * np.minimum(error, 1.0)) & ~is_within
        runs.least_error = np.where(is_nearer, distance, runs.least_error)
        runs.least_merit = np.where(is_lower, merit, runs.least_merit)
        runs.idle = np.where(is_nearer | is_lower, 0, runs.idle + 1)

        is_hopeless = (runs.penalty > _HOPELESS_PENALTY * self._options.initial_penalty) & (unmet > 1)
        status = np.where((runs.idle > _PATIENCE) | is_hopeless, Status.STALLED, Status.RUNNING)
        status[(np.abs(runs.inside) > self._divergence_limit).any(axis=1)] = Status.DIVERGED
        status[~np.isfinite(error + runs.values.sum(axis=1))] = Status.UNDEFINED
        is_done = (error <= goal) & (unmet <= FEASIBILITY_MARGIN)
        must_end = (runs.idle > _PATIENCE_WITHIN) | (runs.steps >= runs.step_limit)
        status[is_within & (is_done | must_end)] = Status.SOLVED
        return status
