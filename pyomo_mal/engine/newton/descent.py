"""The default method: the paper's scheme with a Newton metric and a target for each run.

Each run minimises ψ(φ) = Σ floor·φ + free·max φ (see `Jobs`) subject to c(v) = 0 and a box (see `Geometry`).
The constraints are in the augmented Lagrangian. Each bound keeps a multiplier z but is held by a barrier μ,
so that no function is evaluated outside the box. In the paper's terms a subproblem takes one Newton step:
the step solves the weight QP in the metric of `NewtonSystem`, and brings λ + τc with it.

μ follows Mehrotra's rule: a trial step with μ = 0 shows how far it can fall, and corrects the real step.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Jobs, Points, Status
from pyomo_mal.engine.multipliers import next_equality_multipliers, next_penalty
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.merit import Merit, dot
from pyomo_mal.engine.newton.runs import Runs, bound_sum, first_runs
from pyomo_mal.engine.newton.system import NewtonSystem
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.weights import WeightSolver
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem

_DIVERGED = 1e7  # in sizes of a variable: beyond it the scales are wrong, or the model is unbounded
_EXTRA_STEPS = 2  # without progress that a run within the tolerance may spend on its aim
_PATIENCE = 30  # steps without progress
_JAM = 3  # steps in a row that the bounds cut to a tenth
_KEEP = 0.3  # the most of μ that a non-convex run holds on to while its other errors are large
_HOLD = 0.01  # of those errors: below it the iterates would stick to bounds that they must yet leave


@dataclass
class Direction:
    merit_at: Merit
    slope: np.ndarray
    dv: np.ndarray
    dy: np.ndarray
    dz: np.ndarray
    dshare: np.ndarray
    primal: np.ndarray  # the longest step that the bounds allow; `dv` is already cut to it
    dual: np.ndarray


def longest_step(ratios: np.ndarray, keep: np.ndarray | float) -> np.ndarray:
    """The longest step up to one that leaves the share `keep` of each positive number, given change/number."""
    worst = ratios.reshape(len(ratios), -1).min(axis=1, initial=0.0)
    return (1 - keep) / np.maximum(-worst, 1 - keep)


class Newton:
    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        self.problem, self.options = problem, options
        self.geometry = geometry = Geometry(problem, scales)
        self._system = NewtonSystem(geometry, WeightSolver(options.weight_solver or "auto", problem.objectives))
        self._mask = geometry.has_bound.astype(float)
        # A barrier on one side alone would push a variable that nothing else holds to infinity.
        self._drag = geometry.sign.sum(axis=0) * 0.01 / geometry.size
        self._far = _DIVERGED * geometry.size + np.abs(geometry.bounds).max(axis=0)
        self._is_users = 1.0 - problem.auxiliary_rows
        self.seeks_kinks = len(problem.expansion.columns_with("if>", "if>=")) > 0
        self._has_huge_rows = scales.row.max(initial=0.0) > 1e12 * options.feasibility_tol
        self._is_tame = problem.convex and not len(geometry.curved[0])

    def start(self, jobs: Jobs) -> Runs:
        return first_runs(self.geometry, jobs, self.options)

    def _measure(self, runs: Runs) -> np.ndarray:
        """Gives how far each run is from meeting its constraints."""
        problem, geometry, q = self.problem, self.geometry, self.problem.objectives
        runs.slopes, runs.bends = problem.functions.derivatives(runs.v[:, : problem.columns])
        scaled_weights = runs.floor + runs.free[:, None] * runs.share
        runs.weights = scaled_weights / runs.unit
        runs.gradient = geometry.gradient(runs.slopes, runs.weights, runs.y)
        runs.offsets = (runs.values[:, :q] - runs.reference) / runs.unit
        runs.stationarity = geometry.stationarity(runs.v, runs.gap, runs.gradient)
        runs.residuals = geometry.residuals(runs.v, runs.values[:, q:])
        # The smaller an objective's weight, the tighter the tolerance must be to pin that objective down.
        runs.goal = np.minimum(runs.aim, 1e-3 * np.where(scaled_weights > 0, scaled_weights, 1.0).min(axis=1))
        unmet = runs.violation = np.zeros(len(runs))
        if problem.constraints:
            runs.stationarity += np.abs(dot(runs.y, runs.residuals))
            noise = problem.rounding(runs.v[:, : problem.columns]) if self._has_huge_rows else 0.0
            runs.violation = (problem.excess(runs.values[:, q:], noise) * self._is_users).max(axis=1)
            # In small units any point is within the tolerance, so the scaled residuals must be too.
            unmet = np.maximum(runs.violation, np.abs(runs.residuals / geometry.scales.row).max(axis=1))
        off_target = runs.free * (runs.offsets.max(axis=1) - dot(runs.share, runs.offsets))
        runs.error = np.maximum(runs.stationarity, off_target)
        return unmet

    def judge(self, runs: Runs) -> np.ndarray:
        unmet = self._measure(runs) / self.options.feasibility_tol
        error = np.maximum(runs.error / self.options.tol, unmet)
        runs.extra = runs.extra + ((error <= 1) & (error > 0.6 * runs.best_error))
        improved = error < 0.9 * runs.best_error
        runs.best_error, runs.idle = np.where(improved, error, runs.best_error), np.where(improved, 0, runs.idle + 1)
        stalled, on_aim = runs.idle > _PATIENCE, (runs.stationarity <= runs.goal) & (unmet <= 0.1)
        status = np.where(stalled, int(Status.STALLED), int(Status.RUNNING))
        status[(np.abs(runs.v) > self._far).any(axis=1)] = Status.DIVERGED
        status[~np.isfinite(error + runs.values.sum(axis=1))] = Status.UNDEFINED
        status[(error <= 1) & (on_aim | (runs.extra > _EXTRA_STEPS) | stalled)] = Status.SOLVED
        return status

    def update_multipliers(self, runs: Runs) -> None:
        """The step has already brought λ + τc. What is left of Algorithm 1 is the safeguard, and τ."""
        if not self.problem.constraints:
            return
        options, size = self.options, self.geometry.scales.row
        scaled = runs.y * size
        if scaled.min() < options.equality_multiplier_min or not scaled.max() <= options.equality_multiplier_max:
            runs.y = np.where(self.geometry.is_equality, next_equality_multipliers(scaled, options) / size, runs.y)
        now = np.abs(runs.residuals / size).max(axis=1)
        # A larger τ costs digits, so it grows only while the constraints are what holds the run back.
        unmet = np.maximum(runs.violation, now) / options.feasibility_tol
        feasible = (now < 1e-15) | ((unmet < 0.03) & (np.abs(dot(runs.y, runs.residuals)) < 0.3 * runs.stationarity))
        # Only a step that was nearly whole tells whether τ is too small, and only by what it left on purpose.
        silent = (runs.length < 0.5) | (runs.left < 0.5 * now)
        silent = np.where(runs.penalty < options.initial_penalty, runs.length < 0.1, silent)
        runs.penalty = next_penalty(runs.penalty, now, 0.1 * runs.infeasibility, feasible | silent, options)
        runs.infeasibility = now
        # Constraints whose linearisation does not fit into the box are eased until it does.
        eased = np.maximum(runs.penalty / 100, 1e-8 * options.initial_penalty)
        runs.penalty = np.where((runs.jammed >= _JAM) & (now > 1e-3), eased, runs.penalty)

    def _barrier(self, runs: Runs, trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """μ, and the force of each bound in the real step, given the trial step with μ = 0."""
        relative = self.geometry.sign * trial[:, None] / runs.gap  # of each gap; of its multiplier it is −1 − this
        primal, dual = longest_step(relative, 0.0), longest_step(-1 - relative, 0.0)
        now, products = bound_sum(runs.z, runs.gap), runs.z * runs.gap
        first = bound_sum(products, relative)
        products *= relative
        second = -first - bound_sum(products, relative)
        reached = now + primal * first - dual * (now + first) + primal * dual * second
        wanted = now * np.clip(reached / (now + 1e-300), 1e-3, 1.0) ** 3
        if not self._is_tame:
            wanted = np.maximum(wanted, np.minimum(_KEEP * now, _HOLD * (runs.error - now)))
        # Iterates that came too near the bounds too early crawl along them; a larger μ brings them away.
        wanted = np.where(runs.jammed >= _JAM, np.maximum(wanted, np.minimum(10 * now, runs.error)), wanted)
        mu = np.maximum(wanted, 0.03 * runs.goal) / self.geometry.count
        # A trial step that was cut short says little about the second-order term of the real one.
        trust = np.minimum(1.0, 3 * np.minimum(primal, dual)) ** 2
        return mu, (mu[:, None, None] * self._mask + trust[:, None, None] * products * (1 + relative)) / runs.gap

    def direction(self, runs: Runs) -> Direction:
        problem, geometry, system = self.problem, self.geometry, self._system
        gradients = problem.objective_gradients(runs.slopes) / runs.unit[:, :, None]
        system.factor(runs, gradients)
        mu, force = self._barrier(runs, system.step(runs.gradient, runs.residuals)[0])
        pushed = force[:, 1] - force[:, 0] + mu[:, None] * self._drag
        dv, dy, dshare = system.step(runs.gradient + pushed, runs.residuals)
        broken = system.failed | ~np.isfinite(dv.sum(axis=1) + dy.sum(axis=1))
        if broken.any():
            dv[broken], dy[broken], dshare[broken], force[broken], pushed[broken] = 0.0, 0.0, 0.0, 0.0, 0.0
            runs.idle = runs.idle + broken * _PATIENCE
        relative = geometry.sign * dv[:, None] / runs.gap
        dz, keep = force - runs.z * (1 + relative), np.clip(runs.error, 1e-4, 0.01)
        primal, dual = longest_step(relative, keep), longest_step(dz / (runs.z + (1 - self._mask)), keep)
        left = dy * system.softness / geometry.scales.row
        runs.left = np.abs(left).max(axis=1, initial=0.0)
        merit = Merit(geometry, runs, (dv, dy, dshare), gradients, pushed, primal, left)
        return Direction(merit, merit.slope, merit.dv, dy, dz, dshare, primal, dual)

    def advance(self, runs: Runs, direction: Direction, length: np.ndarray) -> None:
        geometry, problem = self.geometry, self.problem
        dv, runs.length = length[:, None] * direction.dv, length * direction.primal
        runs.v = geometry.moved(runs.v, dv)
        runs.gap = runs.gap + geometry.sign * dv[:, None]
        whole = (length == 1).all()
        runs.values = (
            direction.merit_at.whole_values if whole else problem.functions.values(runs.v[:, : problem.columns])
        )
        runs.jammed = (runs.jammed + 1) * (np.minimum(direction.primal, direction.dual) < 0.1)
        runs.memory = runs.memory - runs.memory[:, -1:]
        runs.idle = runs.idle + (length == 0) * _PATIENCE / 3
        dual = np.minimum(direction.dual, length)[:, None]
        runs.z = runs.z + direction.dual[:, None, None] * direction.dz
        runs.y = runs.y + dual * direction.dy
        runs.share = np.maximum(runs.share + dual * direction.dshare, 0.0)
        if len(geometry.curved[0]):
            self._follow_constraints(runs)

    def _follow_constraints(self, runs: Runs) -> None:
        """A slack takes the value of its curved constraint wherever that keeps most of its room."""
        geometry, (rows, at) = self.geometry, self.geometry.curved
        move = runs.values.take(self.problem.objectives + rows, axis=1) - runs.v.take(at, axis=1)
        gap = runs.gap.take(at, axis=2)
        move *= geometry.slack_can_follow(gap, move)
        runs.v[:, at] += move
        runs.gap[:, :, at] = gap + geometry.sign[:, at] * move[:, None]

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        x, inner = runs.v[:, : self.problem.columns], runs.values[:, : self.problem.objectives]
        return Points(x, runs.y, runs.weights, inner, runs.violation, runs.stationarity, status, np.full(len(x), steps))
