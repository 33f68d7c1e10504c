"""The paper's method as printed, but for the corrections listed in docs/method.md.

Its problem is h(x) = 0 and g(x) ≤ 0, where g holds every finite limit of an inequality and every finite
bound. Equation 4.1 adds one term to all objectives:

    T_j = f_j + λ·h + τ/2 ‖h‖² + μ·g₊ + τ/2 ‖g₊‖²,    g₊ = max(g, −μ/τ).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.multipliers import next_equality_multipliers, next_inequality_multipliers, next_penalty
from pyomo_mal.engine.weights import WeightSolver
from pyomo_mal.options import Options
from pyomo_mal.problem.linear_map import LinearMap
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Rows, Status

_FIRST_TIGHTENING, _TIGHTENING = 0.75, 0.9  # of ε_k, from the paper's section 5
# The paper never gives a run up. These end one that would use all its steps in vain.
_DIVERGED = 1e20  # the size of a variable
_PATIENCE = 200  # steps in a row that leave x as it is
_CRAWL = 1e-9  # a step this short meets rounding errors in T, or the edge of its domain
_CRAWLS = 10  # such steps in a row


@dataclass
class Runs(Rows):
    x: np.ndarray
    unit: np.ndarray  # each objective is divided by this
    lam: np.ndarray  # λ
    mu: np.ndarray  # μ
    penalty: np.ndarray  # τ
    tolerance: np.ndarray  # ε_k
    outer: np.ndarray  # k of Algorithm 1
    infeasibility: np.ndarray  # max(‖h‖, ‖β‖) where the subproblem began
    memory: np.ndarray
    budget: np.ndarray
    idle: np.ndarray
    weights: np.ndarray  # w
    # Set by `measure`:
    f: np.ndarray
    h: np.ndarray
    g: np.ndarray
    y: np.ndarray  # the multiplier that each of the problem's constraints has in ∇T
    d: np.ndarray
    slope: np.ndarray  # ∇T_j·d
    theta: np.ndarray  # |θ|
    violation: np.ndarray
    stationarity: np.ndarray


@dataclass
class Direction:
    merit_at: Callable[[np.ndarray | slice, np.ndarray], np.ndarray]
    slope: np.ndarray
    d: np.ndarray


def merits(
    f: np.ndarray, h: np.ndarray, g: np.ndarray, lam: np.ndarray, mu: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """T, equation 4.1."""
    tau = penalty[:, None]
    plus = np.maximum(g, -mu / tau)
    return (
        f
        + ((lam + tau / 2 * h) * h).sum(axis=1, keepdims=True)
        + ((mu + tau / 2 * plus) * plus).sum(axis=1, keepdims=True)
    )


def infeasibility(h: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """What line 8 of Algorithm 1 compares."""
    return np.maximum(np.linalg.norm(h, axis=1), np.linalg.norm(beta, axis=1))


def idleness(idle: np.ndarray, length: np.ndarray, has_moved: np.ndarray) -> np.ndarray:
    """The count that `_PATIENCE` limits, after one more step."""
    return np.where(length < _CRAWL, idle + _PATIENCE / _CRAWLS, np.where(has_moved, 0, idle + 1))


class Steepest:
    seeks_kinks = False

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self._weight_solver = WeightSolver(options.weight_solver or "cvxpy", problem.objectives)
        # h and g are signed entries of the constraints' values followed by x.
        lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
        equal = np.append(problem.row_lower == problem.row_upper, np.zeros(problem.columns, bool))
        below, above = (np.flatnonzero(np.isfinite(limit) & ~equal) for limit in (lower, upper))
        self._equalities = int(equal.sum())
        self._entries = np.concatenate([np.flatnonzero(equal), below, above])
        self._signs = np.concatenate([np.ones(self._equalities), -np.ones(len(below)), np.ones(len(above))])
        self._limits = np.concatenate([lower[equal], lower[below], upper[above]])
        self._gather = LinearMap(
            np.arange(len(self._signs)), self._entries, self._signs, (len(self._signs), len(lower))
        )

    def _values(self, x: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """f, h and g."""
        values, q = self.problem.functions.values(x), self.problem.objectives
        signed = (np.hstack([values[:, q:], x]).take(self._entries, axis=1) - self._limits) * self._signs
        return values[:, :q] / unit, signed[:, : self._equalities], signed[:, self._equalities :]

    def start(self, jobs: Jobs) -> Runs:
        count, options, q = len(jobs), self.options, self.problem.objectives
        f, h, g = self._values(jobs.x, jobs.unit)
        lam, mu, zeros = np.zeros_like(h), np.zeros_like(g), np.zeros(count)
        penalty = zeros + options.initial_penalty
        memory = np.repeat(merits(f, h, g, lam, mu, penalty)[:, None], options.search_memory + 1, axis=1)  # line 1
        tolerance, weights = zeros + max(options.initial_tolerance, options.tol), np.full((count, q), 1 / q)
        before = infeasibility(h, np.maximum(g, 0.0))  # line 7 of Algorithm 1, with μ⁰ = 0
        return Runs(
            jobs.x, jobs.unit, lam, mu, penalty, tolerance, zeros, before, memory, jobs.budget, zeros, weights,
            f, h, g, *[zeros] * 6,
        )  # fmt: skip

    def measure(self, runs: Runs) -> None:
        """Lines 4 to 6 of Algorithm 2 at the current points."""
        problem, tau, m = self.problem, runs.penalty[:, None], self.problem.constraints
        runs.f, runs.h, runs.g = self._values(runs.x, runs.unit)
        slopes = problem.functions.derivatives(runs.x)[0]
        pulls = self._gather(np.hstack([runs.lam + tau * runs.h, np.maximum(runs.mu + tau * runs.g, 0.0)]))
        runs.y = pulls[:, :m]
        common = problem.functions.gradient(slopes, np.hstack([np.zeros_like(runs.f), runs.y])) + pulls[:, m:]
        gradients = problem.objective_gradients(slopes) / runs.unit[:, :, None] + common[:, None]
        slope = -(gradients @ (runs.weights[:, None] @ gradients).transpose(0, 2, 1))[:, :, 0]
        change = self._weight_solver.change(gradients @ gradients.transpose(0, 2, 1), slope, runs.weights)
        runs.weights = np.maximum(runs.weights + change, 0.0)  # line 4
        runs.d = -(runs.weights[:, None] @ gradients)[:, 0]  # line 5
        runs.theta = np.linalg.norm(runs.d, axis=1) / 2  # line 6
        runs.slope = (gradients @ runs.d[:, :, None])[:, :, 0]

    def _beta(self, runs: Runs) -> np.ndarray:
        """Line 7 of Algorithm 1: zero only where g is feasible and complementary to μ."""
        return np.maximum(runs.g, -runs.mu / runs.penalty[:, None])

    def judge(self, runs: Runs) -> np.ndarray:
        options, problem = self.options, self.problem
        self.measure(runs)
        runs.violation = np.abs(np.hstack([runs.h, self._beta(runs)])).max(axis=1, initial=0.0)
        runs.stationarity = runs.theta
        status = np.where(runs.idle > _PATIENCE, Status.STALLED, Status.RUNNING)
        status[np.abs(runs.x).max(axis=1, initial=0.0) > _DIVERGED] = Status.DIVERGED
        status[~np.isfinite(runs.theta + runs.f.sum(axis=1))] = Status.UNDEFINED
        # Section 5 goes on while ε_k is at least the tolerance. It does not ask whether the point is feasible.
        is_last = (_TIGHTENING * runs.tolerance < options.tol) & (runs.theta <= options.tol)
        ending = np.flatnonzero(is_last & (runs.violation <= options.feasibility_tol))
        inside = np.clip(runs.x[ending], problem.lower, problem.upper)
        if (inside != runs.x[ending]).any():
            # A returned point is inside the box, so it is there that it must be stationary.
            moved = runs[ending]
            pulls = np.maximum(moved.mu + moved.penalty[:, None] * moved.g, 0.0)
            moved.x, moved.mu = inside, pulls - moved.penalty[:, None] * self._values(inside, moved.unit)[2]
            self.measure(moved)
            holds = moved.theta <= options.tol
            ending = ending[holds]
            runs.stationarity = runs.theta.copy()
            runs.stationarity[ending], runs.weights[ending] = moved.theta[holds], moved.weights[holds]
        status[ending] = Status.SOLVED
        return status

    def update_multipliers(self, runs: Runs) -> None:
        due = np.flatnonzero(runs.theta <= runs.tolerance)  # line 7 of Algorithm 2
        if not len(due):
            return
        options, part = self.options, runs[due]
        tau = part.penalty[:, None]
        now = infeasibility(part.h, self._beta(part))
        part.lam = next_equality_multipliers(part.lam + tau * part.h, options)
        part.mu = next_inequality_multipliers(part.mu + tau * part.g, options)
        part.penalty = next_penalty(part.penalty, now, part.infeasibility, now <= options.feasibility_tol, options)
        part.infeasibility, part.outer = now, part.outer + 1
        part.tolerance = part.tolerance * np.where(part.outer == 1, _FIRST_TIGHTENING, _TIGHTENING)
        part.memory[:] = merits(part.f, part.h, part.g, part.lam, part.mu, part.penalty)[:, None]
        self.measure(part)
        for name, array in vars(part).items():
            whole = getattr(runs, name).copy()
            whole[due] = array
            setattr(runs, name, whole)

    def direction(self, runs: Runs) -> Direction:
        moves = (runs.theta > runs.tolerance)[:, None]  # a subproblem may be solved where it starts
        d = runs.d * moves

        def merit_at(rows: np.ndarray | slice, lengths: np.ndarray) -> np.ndarray:
            values = self._values(runs.x[rows] + lengths[:, None] * d[rows], runs.unit[rows])
            found = merits(*values, runs.lam[rows], runs.mu[rows], runs.penalty[rows])
            return np.where(moves[rows], found, runs.memory[rows, -1])

        return Direction(merit_at, np.minimum(runs.slope, 0.0) * moves, d)

    def advance(self, runs: Runs, direction: Direction, length: np.ndarray) -> None:
        x = runs.x + length[:, None] * direction.d
        runs.x, runs.idle = x, idleness(runs.idle, length, (x != runs.x).any(axis=1))

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        x, inner = np.clip(runs.x, self.problem.lower, self.problem.upper), runs.f * runs.unit
        return Points(
            x,
            runs.y,
            runs.weights / runs.unit,
            inner,
            runs.violation,
            runs.stationarity,
            status,
            np.full(len(x), steps),
        )
