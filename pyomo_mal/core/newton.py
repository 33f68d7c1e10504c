"""The default method: the paper's scheme with a Newton metric and a target for each run.

Each run minimises ψ(φ) = Σ floor·φ + free·max φ (see `Jobs`) subject to c(v) = 0 and a box (see `Geometry`).
The constraints are in the augmented Lagrangian. Each bound keeps a multiplier z but is held by a barrier μ,
so that no function is evaluated outside the box. In the paper's terms a subproblem takes one Newton step:
the step solves the weight QP in the metric of `NewtonSystem`, and brings λ + τc with it.

μ follows Mehrotra's rule: a trial step with μ = 0 shows how far it can fall, and corrects the real step.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.core.batch import Jobs, Points, Rows, Status
from pyomo_mal.core.geometry import Geometry
from pyomo_mal.core.merit import Merit
from pyomo_mal.core.multipliers import next_equality_multipliers, next_penalty
from pyomo_mal.core.newton_system import NewtonSystem
from pyomo_mal.core.problem import Problem
from pyomo_mal.core.scaling import Scales
from pyomo_mal.core.weights import WeightSolver
from pyomo_mal.options import Options
import os
K = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("K_")}.get

_PENALTY_UNIT = K("tau", 1e8)  # τ = 1 in the options. A Newton step bears a τ that would stop steepest descent
_LEAST_SHIFT = K("delta", 1e-8)
_DIVERGED = 1e7  # in sizes of a variable: beyond it the scales are wrong, or the model is unbounded
_EXTRA_STEPS = 2  # without progress that a run within the tolerance may spend on its aim
_PATIENCE = K("patience", 30)  # steps without progress


@dataclass
class Runs(Rows):
    v: np.ndarray
    gap: np.ndarray  # kept apart from v, which cannot resolve a gap of 1e-20 beside a bound of 1
    z: np.ndarray
    y: np.ndarray
    share: np.ndarray  # the weights above their floors, summing to one
    values: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    floor: np.ndarray
    free: np.ndarray  # 1 − Σ floor
    aim: np.ndarray
    budget: np.ndarray
    penalty: np.ndarray
    shift: np.ndarray  # the last δ that was needed
    memory: np.ndarray
    length: np.ndarray  # of the last step
    infeasibility: np.ndarray  # ‖c‖, scaled
    best_error: np.ndarray
    idle: np.ndarray  # steps since the error last fell
    extra: np.ndarray  # steps taken within the tolerance
    # Set by `judge`:
    weights: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray
    gradient: np.ndarray
    residuals: np.ndarray
    offsets: np.ndarray  # φ
    violation: np.ndarray
    stationarity: np.ndarray
    error: np.ndarray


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


def _longest(ratios: np.ndarray, keep: np.ndarray | float) -> np.ndarray:
    """The longest step up to one that leaves the share `keep` of each positive number, given change/number."""
    worst = ratios.reshape(len(ratios), -1).min(axis=1, initial=0.0)
    return (1 - keep) / np.maximum(-worst, 1 - keep)


def _total(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ijk->i", a, b)


class Newton:
    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        self.problem, self.options = problem, options
        self.geometry = geometry = Geometry(problem, scales)
        self._system = NewtonSystem(geometry, WeightSolver(options.weight_solver or "auto", problem.objectives))
        self._mask = geometry.has_bound.astype(float)
        # A barrier on one side alone would push a variable that nothing else holds to infinity.
        self._drag = geometry.sign.sum(axis=0) * 0.01 / geometry.size
        curved = np.zeros(len(problem.expansion), bool)
        curved[problem.functions.slope_rows] = True
        self._is_linear = not curved.any()
        self._curved_slacks = np.flatnonzero(curved[problem.objectives :][geometry.inequalities])

    def start(self, jobs: Jobs) -> Runs:
        """Move each start inside the box, as far as its distance from a solution calls for."""
        geometry, functions, q, n = self.geometry, self.problem.functions, self.problem.objectives, self.problem.columns
        count, free = len(jobs), np.maximum(1 - jobs.floor.sum(axis=1), 0.0)
        total = (jobs.weights * jobs.unit).sum(axis=1, keepdims=True)
        share = np.maximum(jobs.weights * jobs.unit / total - jobs.floor, 0.0)
        share = np.where(share > 1e-9 * share.max(axis=1, keepdims=True), share, 0.0) + (share.max(axis=1) == 0)[:, None]
        share /= share.sum(axis=1, keepdims=True)
        weights, y = (jobs.floor + free[:, None] * share) / jobs.unit, jobs.y / total
        reach = np.minimum(geometry.size, geometry.width)
        margin = (np.maximum(0.01 * jobs.barrier, 1e-30)[:, None] * reach)[:, :n]
        x = np.clip(jobs.x, self.problem.lower + margin, self.problem.upper - margin)
        values = functions.values(x)
        v = geometry.with_slacks(x, values[:, q:])
        outside = np.maximum(geometry.lower - v, v - geometry.upper).clip(0)
        v = np.clip(v, geometry.lower, geometry.upper)
        gap, gradient = geometry.gaps(v), geometry.gradient(functions.derivatives(x)[0], weights, y)
        offsets = (values[:, :q] - jobs.reference) / jobs.unit
        off_target = free * (offsets.max(axis=1) - (share * offsets).sum(axis=1))
        pull = np.maximum(geometry.sign * gradient[:, None], 0.0)
        near = np.minimum(gap, reach)
        # Only gaps that are nearly closed count: the rest of the gradient is the Newton step's to remove.
        distance = K("w1",1) * np.minimum(_total(pull, near), 1.0) + K("w2", 0.01) * np.minimum(off_target, 1)
        barrier = np.maximum(np.maximum(jobs.barrier, distance), jobs.aim * 0.1)[:, None, None]
        mu = barrier / geometry.count
        wanted = np.minimum(mu / np.maximum(pull, 1e-300), np.minimum(K("w3", 0.3) * np.sqrt(barrier), 0.3) * reach)
        wanted = np.where(jobs.barrier[:, None, None] > 0, np.minimum(wanted, 0.01 * reach), wanted)
        wanted[:, :, n:] = np.maximum(wanted[:, :, n:], np.minimum(outside + jobs.barrier[:, None] * 0.1 * reach, 0.3 * geometry.width)[:, None, n:])
        push = np.maximum(wanted - gap, 0.0) * geometry.sign
        move = push[:, 0] + push[:, 1]
        v, gap = v + move, gap + geometry.sign * move[:, None]
        z = np.maximum(pull * (gap < K("w4", 1e9) * reach), mu / gap) * self._mask
        y = y + geometry.on_rows((z[:, 1, n:] - z[:, 0, n:]) - y.take(geometry.inequalities, axis=1))
        zeros, ones = np.zeros(count), np.ones(count)
        return Runs(
            v, gap, z, y, share, functions.values(v[:, :n]), jobs.reference, jobs.unit, jobs.floor, free,
            np.minimum(jobs.aim, self.options.tol), jobs.budget, ones * self.options.initial_penalty, zeros,
            np.zeros((count, self.options.search_memory + 1, 1)), zeros, ones * np.inf, ones * np.inf, zeros, zeros,
            *[zeros] * 9,
        )  # fmt: skip

    def judge(self, runs: Runs) -> np.ndarray:
        problem, geometry, options, q = self.problem, self.geometry, self.options, self.problem.objectives
        runs.slopes, runs.bends = problem.functions.derivatives(runs.v[:, : problem.columns])
        runs.weights = (runs.floor + runs.free[:, None] * runs.share) / runs.unit
        runs.gradient = geometry.gradient(runs.slopes, runs.weights, runs.y)
        runs.offsets = (runs.values[:, :q] - runs.reference) / runs.unit
        runs.stationarity = geometry.stationarity(runs.v, runs.gap, runs.gradient)
        runs.residuals = geometry.residuals(runs.v, runs.values[:, q:])
        unmet = runs.violation = np.zeros(len(runs))
        if problem.constraints:
            runs.stationarity += np.abs(np.einsum("ij,ij->i", runs.y, runs.residuals))
            runs.violation = problem.excess(runs.values[:, q:]).max(axis=1)
            # In small units any point is within the tolerance, so the scaled residuals must be too.
            unmet = np.maximum(runs.violation, np.abs(runs.residuals / geometry.scales.row).max(axis=1))
        off_target = runs.free * (runs.offsets.max(axis=1) - np.einsum("ij,ij->i", runs.share, runs.offsets))
        runs.error = np.maximum(runs.stationarity, off_target)
        error = np.maximum(runs.error / options.tol, unmet / options.feasibility_tol)
        runs.extra = runs.extra + ((error <= 1) & (error > 0.6 * runs.best_error))
        improved = error < 0.9 * runs.best_error
        runs.best_error, runs.idle = np.where(improved, error, runs.best_error), np.where(improved, 0, runs.idle + 1)
        # The smaller an objective's weight, the tighter the tolerance must be to pin that objective down.
        smallest = np.where(runs.weights > 0, runs.weights * runs.unit, 1.0).min(axis=1)
        on_aim = (runs.stationarity <= np.minimum(runs.aim, 1e-3 * smallest)) & (unmet <= 0.1 * options.feasibility_tol)
        status = np.where(runs.idle > _PATIENCE, int(Status.STALLED), int(Status.RUNNING))
        status[(np.abs(runs.v) > _DIVERGED * geometry.size + np.abs(geometry.bounds).max(axis=0)).any(axis=1)] = Status.DIVERGED
        status[~np.isfinite(error + runs.values.sum(axis=1))] = Status.UNDEFINED
        status[(error <= 1) & (on_aim | (runs.extra > _EXTRA_STEPS) | (status == Status.STALLED))] = Status.SOLVED
        return status

    def update_multipliers(self, runs: Runs) -> None:
        if not self.problem.constraints:
            return
        size = self.geometry.scales.row
        runs.y = np.where(self.geometry.is_equality, next_equality_multipliers(runs.y * size, self.options) / size, runs.y) if np.abs(runs.y * size).max() > min(-self.options.equality_multiplier_min, self.options.equality_multiplier_max) else runs.y
        now = np.abs(runs.residuals / size).max(axis=1)
        # Only a step that was nearly whole tells whether τ is too small.
        excused = (runs.length < 0.9) | (now < 1e-14)
        runs.penalty = next_penalty(runs.penalty, now, K("stall", 0.3) * runs.infeasibility, excused, self.options)
        runs.infeasibility = now

    def direction(self, runs: Runs) -> Direction:
        problem, geometry, system, sign = self.problem, self.geometry, self._system, self.geometry.sign
        count, n = len(runs), problem.columns
        ratio, steered = runs.z / runs.gap, runs.free > 0
        gradients = problem.objective_gradients(runs.slopes) / runs.unit[:, :, None]
        differences, offsets, share = None, runs.offsets, runs.share
        if steered.any():
            ordered = gradients
            if problem.objectives > 2:  # differences from the heaviest objective lose the fewest digits
                order = np.arange(count)[:, None], np.argsort(share, axis=1)
                ordered, offsets, share = gradients[order], offsets[order], share[order]
            differences, offsets = ordered[:, :-1] - ordered[:, -1:], offsets[:, :-1] - offsets[:, -1:]
        hessian = problem.functions.hessian(runs.bends, np.concatenate([runs.weights, runs.y], axis=1))
        penalty = np.minimum(_PENALTY_UNIT * runs.penalty, K("taumax", 1e14))
        least_shift = _LEAST_SHIFT * np.clip(runs.error * K("dshrink", 1e3), K("dmin", 1e-4), 1.0)
        shift = system.factor(hessian, runs.slopes, ratio[:, 0] + ratio[:, 1], penalty, least_shift, runs.shift, differences, steered)
        runs.shift = np.where(shift > 0, shift, runs.shift / K("forget", 3))
        complementarity = _total(runs.z, runs.gap)

        dv = system.step(runs.gradient, runs.residuals, offsets, share, runs.free)[0]
        relative = sign * dv[:, None] / runs.gap  # of each gap; that of its multiplier is −1 − relative
        primal, dual = _longest(relative, 0.0), _longest(-1 - relative, 0.0)
        products = runs.z * runs.gap
        first = _total(products, relative)
        products *= relative
        second = -first - _total(products, relative)
        reached = complementarity + primal * first - dual * (complementarity + first) + primal * dual * second
        wanted = complementarity * np.clip(reached / (complementarity + 1e-300), 1e-3, 1.0) ** 3
        if not problem.convex or K("floorall", 0):
            wanted = np.maximum(wanted, np.minimum(complementarity * K("keep", 0.3), K("floor", 0.01) * np.maximum(runs.error - complementarity,0)))
        mu = np.maximum(wanted, K("least", 0.03) * np.minimum(runs.aim, 1e-3*np.where(runs.weights > 0, runs.weights * runs.unit, 1.0).min(axis=1))) / geometry.count
        # A trial step that was cut short says little about the second-order term of the real one.
        trust = np.minimum(1.0, K("trust", 3) * np.minimum(primal, dual)) ** K("trustp", 2)
        force = (mu[:, None, None] * self._mask + trust[:, None, None] * products * (1 + relative)) / runs.gap
        pushed = force[:, 1] - force[:, 0] + mu[:, None] * self._drag

        dv, dy, dshare = system.step(runs.gradient + pushed, runs.residuals, offsets, share, runs.free)
        if differences is not None and problem.objectives > 2:
            dshare[order] = dshare.copy()
        broken = system.failed | ~np.isfinite(dv.sum(axis=1) + dy.sum(axis=1))
        if broken.any():
            dv[broken], dy[broken], dshare[broken], force[broken], pushed[broken] = 0.0, 0.0, 0.0, 0.0, 0.0
            runs.idle = runs.idle + broken * _PATIENCE
        relative = sign * dv[:, None] / runs.gap
        dz = force - runs.z * (1 + relative)
        keep = np.clip(runs.error, K("kmin", 1e-4), K("kmax", 0.01))
        primal, dual = _longest(relative, keep), _longest(dz / (runs.z + (1 - self._mask)), keep)
        merit = Merit(geometry, runs, dv, dy, dshare, gradients, pushed, primal, penalty, self._is_linear)
        return Direction(merit, merit.slope, merit.dv, dy, dz, dshare, primal, dual)

    def advance(self, runs: Runs, direction: Direction, length: np.ndarray) -> None:
        geometry, q, n = self.geometry, self.problem.objectives, self.problem.columns
        dv, runs.length = length[:, None] * direction.dv, length * direction.primal
        runs.v = np.minimum(np.maximum(runs.v + dv, geometry.lower), geometry.upper)
        runs.gap = runs.gap + geometry.sign * dv[:, None]
        runs.values = direction.merit_at.whole_values if (length == 1).all() else self.problem.functions.values(runs.v[:, :n])
        runs.memory = runs.memory - runs.memory[:, -1:]
        runs.idle = runs.idle + (length == 0) * _PATIENCE / 3
        dual = direction.dual if self._is_linear else [runs.length, direction.dual, np.minimum(direction.dual, length), np.maximum(runs.length, np.minimum(direction.dual, length))][int(K("ystep", 2))]
        runs.z = runs.z + direction.dual[:, None, None] * direction.dz
        runs.y = runs.y + dual[:, None] * direction.dy
        runs.share = np.maximum(runs.share + dual[:, None] * direction.dshare, 0.0)
        if len(self._curved_slacks):
            # A slack follows its curved constraint wherever that keeps most of its room.
            at = n + self._curved_slacks
            move = runs.values.take(q + geometry.inequalities[self._curved_slacks], axis=1) - runs.v.take(at, axis=1)
            gap = runs.gap.take(at, axis=2)
            change = geometry.sign[:, at] * move[:, None]
            follows = (change > -0.5 * gap).all(axis=1) & (K("reset", 1) > 0)
            runs.v[:, at] += move * follows
            runs.gap[:, :, at] = gap + change * follows[:, None]

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        x, inner = runs.v[:, : self.problem.columns], runs.values[:, : self.problem.objectives]
        return Points(x, runs.y, runs.weights, inner, runs.violation, runs.stationarity, status, np.full(len(x), steps))
