"""Algorithms 1 and 2 of Tougma and Somé, whose steps `driver.run` calls in turn.

The manual's page on the method lists the departures from the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.multipliers import next_equality_multipliers, next_inequality_multipliers, next_penalty
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest.ending import RunEnding
from pyomo_mal.engine.steepest.runs import SteepestRuns
from pyomo_mal.engine.steepest.subproblem import Subproblem
from pyomo_mal.engine.steepest.units import RunUnits
from pyomo_mal.engine.weights import WeightSolver
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.tolerances import NEGLIGIBLE

MAX_STEPS = 5000  # of one run, unless `max_iterations` is given
_STEPS_PER_NEWTON_STEP = 10  # the search's step limits are made for Newton steps
# The factors by which ε_k falls, from the paper's section 5.
_FIRST_TIGHTENING = 0.75
_TIGHTENING = 0.9
_THETA_SHARE = 0.2  # the most that ε_k may be of the |θ| with which its subproblem begins
_SPREAD = 0.3  # of ε_k: how far κ_k lets the ∇T_j differ. With more, the QP's choice disturbs a long valley
_WIDEST_SPREAD = 0.5  # the largest κ_k, so that the caps keep some of the weight
_INEXACT_INFEASIBILITY = 30.0  # times ε_k/√τ: so much may be left only because the subproblem ended early
_RUNAWAY_FACTOR = 10.0  # a penalty term this many times its first value plus the promised descent means τ is too small


@dataclass
class SteepestDirection:
    """A direction of Algorithm 2, as the line search needs it."""

    merit_at: Callable[[np.ndarray | slice, np.ndarray], np.ndarray]
    slope: np.ndarray  # φ₀ ∇T_j·d
    step: np.ndarray  # φ₀ d, in the model's units


def infeasibility(h: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Returns max(‖h‖, ‖β‖), which line 8 of Algorithm 1 compares."""
    return np.sqrt(np.maximum(dot(h, h), dot(beta, beta)))


def theta_bound(runs: SteepestRuns) -> np.ndarray:
    """Returns |θ| with the last weights, which the QP can only lower."""
    return np.linalg.norm(runs.gradient * runs.x_unit, axis=1) / 2


class Steepest:
    """The paper's method as a `Descent`."""

    seeks_kinks = False

    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        self.problem = problem
        self.options = options
        self.subproblem = Subproblem(problem, scales)
        self._units = RunUnits(self.subproblem, scales)
        self._ending = RunEnding(problem, scales, options)
        self._weight_solver = WeightSolver(options.weight_solver or "cvxpy", problem.objectives)

    def start(self, jobs: Jobs) -> SteepestRuns:
        """Returns the runs with the input data of Algorithm 1."""
        options = self.options
        zeros = np.zeros(len(jobs))
        free = 1 - jobs.augmentation.sum(axis=1)
        total = dot(jobs.weights, jobs.unit)[:, None]
        w = np.maximum(jobs.weights * jobs.unit / total - jobs.augmentation, NEGLIGIBLE)
        runs = SteepestRuns(
            x=np.clip(jobs.x, self.problem.lower, self.problem.upper),
            reference=jobs.reference,
            unit=jobs.unit,
            augmentation=jobs.augmentation,
            free=free * (free > NEGLIGIBLE),
            aim=np.minimum(jobs.aim, options.tol),
            step_limit=np.minimum(_STEPS_PER_NEWTON_STEP * jobs.step_limit, options.max_iterations or MAX_STEPS),
            outer=zeros,
            penalty=zeros + options.initial_penalty,
            spread=zeros,
            w=w / w.sum(axis=1, keepdims=True),
            first_length=zeros + 1,
            short_steps=zeros,
            steps=zeros,
            idle=zeros,
            least_error=zeros + np.inf,
        )
        self.subproblem.evaluate(runs)
        self.subproblem.set_multipliers(runs, jobs.y / total)
        runs.last_h = runs.h_unit * np.inf  # there is no β⁰, so τ₁ = τ₀
        runs.last_beta = runs.g_unit * np.inf
        self._begin_subproblem(runs)
        return runs

    def _begin_subproblem(self, runs: SteepestRuns) -> None:
        """Sets the next T and its ε_k (Algorithm 1, line 2), which are the input of Algorithm 2."""
        subproblem = self.subproblem
        subproblem.set_units(runs, *self._units.of_constraints(runs))
        self._units.set_variables(runs)
        schedule = np.where(runs.outer > 0, _FIRST_TIGHTENING * _TIGHTENING ** (runs.outer - 1), 1.0)
        theta = theta_bound(runs)
        runs.tolerance = np.minimum(schedule * self.options.initial_tolerance, _THETA_SHARE * theta)
        slope = np.linalg.norm(runs.offset_gradients * runs.x_unit[:, None], axis=2).max(axis=1)
        subproblem.set_spread(runs, np.fmin(_SPREAD * runs.tolerance / slope, _WIDEST_SPREAD))
        memory = self.options.search_memory  # Algorithm 2, line 2
        runs.memory = np.repeat(runs.merit[:, None], memory + 1, axis=1)  # line 1
        runs.is_critical = np.zeros(len(runs), bool)
        runs.least_merit = dot(runs.w, runs.merit)
        promised = np.maximum(2 * theta**2, 1 / _RUNAWAY_FACTOR)
        runs.origin = runs.x
        runs.most_penalty = _RUNAWAY_FACTOR * (subproblem.row_penalty(runs) + promised)

    def status_of(self, runs: SteepestRuns) -> np.ndarray:
        return self._ending.status(runs)

    def update_multipliers(self, runs: SteepestRuns) -> None:
        """Applies lines 3 to 11 of Algorithm 1 to the runs at which line 7 of Algorithm 2 holds."""
        due = np.flatnonzero(runs.is_critical | (theta_bound(runs) <= runs.tolerance))
        if not len(due):
            return
        options = self.options
        part = runs[due]
        tau = part.penalty[:, None]
        mu = part.mu
        part.lam = next_equality_multipliers(part.lam + tau * part.h, options)  # lines 3 and 4
        part.mu = next_inequality_multipliers(mu + tau * part.g, options)  # lines 5 and 6
        beta = np.maximum(part.g, -mu / tau)  # line 7
        now = infeasibility(part.h, beta)
        before = infeasibility(part.last_h / part.h_unit, part.last_beta / part.g_unit)
        is_excused = now * np.sqrt(part.penalty) <= _INEXACT_INFEASIBILITY * part.tolerance + NEGLIGIBLE
        part.penalty = next_penalty(part.penalty, now, before, is_excused, options)  # lines 8 to 11
        part.last_h = part.h * part.h_unit
        part.last_beta = beta * part.g_unit
        part.outer = part.outer + 1
        self._begin_subproblem(part)
        runs.put(due, part)

    def direction(self, runs: SteepestRuns) -> SteepestDirection:
        """Returns the direction of Algorithm 2, lines 4 to 10, found in the variables x / `x_unit`."""
        subproblem = self.subproblem
        gradients = subproblem.gradients(runs) * runs.x_unit[:, None]
        w = runs.w.copy()
        rays = runs.free > 0  # in a weighted sum all T_j are the same, and so any w is the best
        if rays.any():
            w[rays] = self._weight_solver.shortest(gradients[rays], w[rays])  # line 4
        d = -(w[:, None] @ gradients)[:, 0]  # line 5
        theta = -np.linalg.norm(d, axis=1) / 2  # line 6
        runs.is_critical = np.abs(theta) <= runs.tolerance  # lines 7 to 9
        d *= np.where(runs.is_critical, 0.0, runs.first_length)[:, None]  # line 10
        subproblem.set_weights(runs, w)
        runs.memory[:, -1] = runs.merit + subproblem.rounding(runs)[:, None]
        step = d * runs.x_unit

        def merit_at(rows: np.ndarray | slice, lengths: np.ndarray) -> np.ndarray:
            found = subproblem.merits_at(runs, rows, runs.x[rows] + lengths[:, None] * step[rows])
            return np.where(runs.is_critical[rows, None], runs.merit[rows], found)

        return SteepestDirection(merit_at, np.minimum(dot(gradients, d[:, None]), 0.0), step)

    def advance(self, runs: SteepestRuns, direction: SteepestDirection, length: np.ndarray) -> None:
        """Takes the step, and restarts the subproblem of each run that has run away from the constraints."""
        inside = runs.inside
        pull = runs.pull
        runs.x = runs.x + length[:, None] * direction.step  # Algorithm 2, line 13
        runs.steps = runs.steps + 1  # line 14
        self.subproblem.evaluate(runs)
        self.subproblem.differentiate(runs)
        self._units.set_first_length(runs, runs.inside - inside, runs.pull - pull)
        self._units.set_variables(runs)
        if not self.problem.convex:
            runaway = self.subproblem.row_penalty(runs) > runs.most_penalty
            if runaway.any():
                runs.put(runaway, self._restarted(runs[runaway]))

    def _restarted(self, runs: SteepestRuns) -> SteepestRuns:
        """Restarts the subproblem with a larger τ, since the objectives fell faster than the penalty rose."""
        options = self.options
        runs.x = runs.origin
        runs.first_length = np.ones(len(runs))
        runs.penalty = np.minimum(options.penalty_growth * runs.penalty, options.max_penalty)
        self.subproblem.evaluate(runs)
        self.subproblem.differentiate(runs)
        self._begin_subproblem(runs)
        return runs

    def points(self, runs: SteepestRuns, status: np.ndarray, steps: int) -> Points:
        transformed = runs.values[:, : self.problem.objectives]
        weights = runs.shares / runs.unit
        counts = np.full(len(runs), steps)
        return Points(runs.inside, runs.y, weights, transformed, runs.violation, runs.stationarity, status, counts)
