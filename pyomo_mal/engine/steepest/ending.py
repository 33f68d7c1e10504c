"""When a run of the paper's method is over.

|θ| depends on the units that were chosen for the descent, so a run ends by the measure that the search has for any
method: how much the Lagrangian could still fall, to first order, within the variables' sizes.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.scaling import NO_BOUND, Scales
from pyomo_mal.engine.steepest.runs import SteepestRuns
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Status

_PINNED_DOWN = 1e-3  # of the smallest weight: the stationarity at which even that objective has its value
_WELL_WITHIN = 0.1  # of the feasibility tolerance, so that the point still holds when it is evaluated in another order
_DIVERGED = 1e7  # in sizes of a variable
_NEARER = 0.7  # of the least error so far: progress
_LOWER = 0.01  # of the error: a fall of T that counts as progress too
_HOPELESS = 1e6  # times τ₀: the descent is too slow for such a penalty, and the model most likely infeasible
_PATIENCE = 200  # steps without progress
_PATIENCE_WITHIN = 20  # the same for a run that is within the tolerances, and only goes on to its aim


class RunEnding:
    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        self._problem, self._scales, self._options = problem, scales, options
        bounds = np.abs([problem.lower, problem.upper])
        self._far = _DIVERGED * scales.variable + np.where(bounds < NO_BOUND, bounds, 0.0).max(axis=0)
        self._far[problem.integers] = np.inf

    def _measure(self, runs: SteepestRuns) -> np.ndarray:
        """Sets the stationarity and the violation. Gives the violation in tolerances."""
        problem, x, c = self._problem, runs.inside, runs.values[:, self._problem.objectives :]
        room = np.where(runs.pull > 0, x - problem.lower, problem.upper - x)
        runs.stationarity = dot(np.abs(runs.pull), np.minimum(room, np.maximum(self._scales.variable, np.abs(x))))
        runs.violation = np.zeros(len(x))
        if not problem.constraints:
            return runs.violation
        limit = np.where(runs.y > 0, problem.row_upper, np.where(runs.y < 0, problem.row_lower, c))
        runs.stationarity += np.abs(runs.y * (c - limit)).sum(axis=1)
        runs.violation = (problem.excess(c, problem.rounding(x)) * ~problem.auxiliary_rows).max(axis=1)
        # In small units any point is within the tolerance, so it must be in the rows' sizes too.
        scaled = (np.maximum(problem.row_lower - c, c - problem.row_upper) / self._scales.row).max(axis=1)
        return np.maximum(runs.violation, scaled) / self._options.feasibility_tol

    def status(self, runs: SteepestRuns) -> np.ndarray:
        unmet, tol, highest = self._measure(runs), self._options.tol, runs.offsets.max(axis=1)
        off_target = dot(runs.shares - runs.augmentation, np.minimum(highest[:, None] - runs.offsets, 1.0))
        error = np.maximum(runs.stationarity, off_target)
        goal = np.minimum(runs.aim, _PINNED_DOWN * np.where(runs.augmentation > 0, runs.shares, 1.0).min(axis=1))
        # As in Algorithm 2, no point is returned before its weight QP has been solved, even if it is the start.
        is_within = (error <= tol) & (unmet <= 1) & (runs.steps > 0)

        distance = np.maximum(error, (unmet > _WELL_WITHIN) * unmet * tol)
        merit = dot(runs.w, runs.merit)
        is_nearer = distance < _NEARER * runs.least_error
        is_lower = (merit < runs.least_merit - _LOWER * np.minimum(error, 1.0)) & ~is_within
        runs.least_error = np.where(is_nearer, distance, runs.least_error)
        runs.least_merit = np.where(is_lower, merit, runs.least_merit)
        runs.idle = np.where(is_nearer | is_lower, 0, runs.idle + 1)

        is_hopeless = (runs.penalty > _HOPELESS * self._options.initial_penalty) & (unmet > 1)
        status = np.where((runs.idle > _PATIENCE) | is_hopeless, Status.STALLED, Status.RUNNING)
        status[(np.abs(runs.inside) > self._far).any(axis=1)] = Status.DIVERGED
        status[~np.isfinite(error + runs.values.sum(axis=1))] = Status.UNDEFINED
        is_done = (error <= goal) & (unmet <= _WELL_WITHIN)
        status[is_within & (is_done | (runs.idle > _PATIENCE_WITHIN) | (runs.steps >= runs.step_limit))] = Status.SOLVED
        return status
