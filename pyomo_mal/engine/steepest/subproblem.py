"""The augmented Lagrangian T of Algorithm 1, line 2, for a run that is aimed at one point of the front.

With φ = (F − reference)/unit, a job asks for the least  a·φ + free·max φ.  The paper's method is given

    minimise    f_j = a·φ + free·((1 − κ) t + κ φ_j)   for every objective j,
    subject to  h(x) = 0,   g(x, t) ≤ 0.

h holds the equalities. g holds the inequalities, the 2n bounds, and a cap φ_j ≤ t on each objective. With κ = 1
that is the model's own problem, any of whose Pareto points would do. κ falls with ε_k, which leaves only the one
that was asked for. The level t is eliminated in closed form, as the paper's slacks are in its equation 3.2.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest.runs import SteepestRuns
from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import ROUNDING

_BOUND_MARGIN = 1e-30  # of its size: no function is evaluated on a bound of zero, where a slope may be infinite


def merits(
    f: np.ndarray, h: np.ndarray, g: np.ndarray, lam: np.ndarray, mu: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Returns T, by the paper's equation 4.1."""
    tau = penalty[:, None]
    plus = np.maximum(g, -mu / tau)
    return f + (dot(lam + tau / 2 * h, h) + dot(mu + tau / 2 * plus, plus))[:, None]


def best_level(offsets: np.ndarray, multipliers: np.ndarray, stiffness: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Returns the t at which T is least: there Σ max(0, multiplier + stiffness·(φ − t)) equals the price of t."""
    onsets = offsets + multipliers / stiffness
    above = (onsets[:, None] >= onsets[:, :, None]) * stiffness[:, None]  # the caps that bind if this one does
    return ((dot(above, onsets[:, None]) - price[:, None]) / above.sum(axis=2)).max(axis=1)


class Subproblem:
    """The values and gradients of T.

    The entries of g are the lower and upper limits of the rows, the lower and upper bounds, and the caps.

    A limit that does not exist is infinite, so its g is minus infinity and its μ stays zero.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        m = problem.constraints
        n = problem.columns
        is_equality = problem.row_lower == problem.row_upper
        self.equalities = np.flatnonzero(is_equality)
        self._row_lower = np.where(is_equality, -np.inf, problem.row_lower)
        self._row_upper = np.where(is_equality, np.inf, problem.row_upper)
        edges = np.cumsum([0, m, m, n, n, problem.objectives])
        self.row_lowers, self.row_uppers, self.lowers, self.uppers, self.caps = map(slice, edges, edges[1:])
        self.is_movable = problem.upper > problem.lower
        self.is_movable[problem.integers] = False
        margin = _BOUND_MARGIN * np.minimum(scales.variable, problem.upper - problem.lower) * self.is_movable
        self._box = problem.lower + margin, problem.upper - margin

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Returns the nearest point of the box."""
        return np.minimum(np.maximum(x, self._box[0]), self._box[1])

    def evaluate(self, runs: SteepestRuns) -> None:
        """Evaluates the model at the nearest point of the box. Outside, T continues the functions by their tangent."""
        problem = self.problem
        runs.inside = self.inside(runs.x)
        runs.values = problem.functions.values(runs.inside)
        runs.slopes, runs.curvatures = problem.functions.derivatives(runs.inside)
        runs.offsets = (runs.values[:, : problem.objectives] - runs.reference) / runs.unit
        runs.offset_gradients = problem.objective_gradients(runs.slopes) / runs.unit[:, :, None] * self.is_movable

    def set_multipliers(self, runs: SteepestRuns, y: np.ndarray) -> None:
        """Sets λ⁰ and μ⁰ in the model's units: the job's for rows and caps, and for a bound the slope against it."""
        problem = self.problem
        caps = runs.free[:, None] * runs.w
        runs.shares = runs.augmentation + caps
        runs.y = y
        pull = problem.functions.gradient(runs.slopes, runs.multipliers) * self.is_movable
        rows = -y * np.isfinite(self._row_lower), y * np.isfinite(self._row_upper)
        bounds = pull * (runs.x <= self._box[0]), -pull * (runs.x >= self._box[1])
        runs.lam = y[:, self.equalities]
        runs.mu = np.maximum(np.hstack([*rows, *bounds, caps]), 0.0)
        runs.h_unit = np.ones_like(runs.lam)
        runs.g_unit = np.ones_like(runs.mu)

    def set_units(self, runs: SteepestRuns, h_unit: np.ndarray, g_unit: np.ndarray) -> None:
        """Changes the units of h and g, and converts the multipliers to them."""
        runs.lam = runs.lam * (h_unit / runs.h_unit)
        runs.mu = runs.mu * (g_unit / runs.g_unit)
        runs.h_unit = h_unit
        runs.g_unit = g_unit
        self.differentiate(runs)

    def set_spread(self, runs: SteepestRuns, spread: np.ndarray) -> None:
        """Sets a new κ. The caps' multipliers take over the weight that w gives up, so Σ w_j ∇T_j stays as it is."""
        unit = runs.g_unit[:, self.caps]
        weights = runs.mu[:, self.caps] / unit + (runs.free * runs.spread)[:, None] * runs.w
        runs.w = np.where(runs.free[:, None] > 0, weights / weights.sum(axis=1, keepdims=True), runs.w)
        runs.mu[:, self.caps] = (1 - spread[:, None]) * weights * unit
        runs.spread = spread
        self.differentiate(runs)

    def set_weights(self, runs: SteepestRuns, w: np.ndarray) -> None:
        """Sets w, and updates `pull` to match."""
        change = (runs.free * runs.spread)[:, None] * (w - runs.w)
        runs.w = w
        runs.pull = runs.pull + (change[:, None] @ runs.offset_gradients)[:, 0]

    def _parts(
        self, runs: SteepestRuns, rows: np.ndarray | slice, x: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns f, h and g of these runs at x, where the model has these values."""
        problem = self.problem
        q = self.problem.objectives
        offsets = (values[:, :q] - runs.reference[rows]) / runs.unit[rows]
        c = values[:, q:]
        free = runs.free[rows]
        spread = runs.spread[rows]
        g_unit = runs.g_unit[rows]
        capped = offsets * (free > 0)[:, None]
        price = free * (1 - spread)
        cap_unit = g_unit[:, self.caps]
        stiffness = runs.penalty[rows, None] / cap_unit**2
        level = best_level(capped, runs.mu[rows, self.caps] / cap_unit, stiffness, price)
        f = (dot(runs.augmentation[rows], offsets) + price * level)[:, None] + (free * spread)[:, None] * offsets
        h = c[:, self.equalities] - problem.row_lower[self.equalities]
        g = self._row_lower - c, c - self._row_upper, problem.lower - x, x - problem.upper, capped - level[:, None]
        return f, h / runs.h_unit[rows], np.concatenate(g, axis=1) / g_unit

    def merits_at(self, runs: SteepestRuns, rows: np.ndarray | slice, x: np.ndarray) -> np.ndarray:
        """Returns T of these runs at these points."""
        inside = self.inside(x)
        parts = self._parts(runs, rows, x, self.problem.functions.values(inside))
        beyond = dot(runs.pull[rows], x - inside)
        return merits(*parts, runs.lam[rows], runs.mu[rows], runs.penalty[rows]) + beyond[:, None]

    def differentiate(self, runs: SteepestRuns) -> None:
        """Sets T and Σ w_j ∇T_j at the evaluated points."""
        tau = runs.penalty[:, None]
        f, runs.h, runs.g = self._parts(runs, slice(None), runs.x, runs.values)
        forces = np.maximum(runs.mu + tau * runs.g, 0.0) / runs.g_unit
        runs.binds = forces > 0
        runs.y = forces[:, self.row_uppers] - forces[:, self.row_lowers]
        runs.y[:, self.equalities] = (runs.lam + tau * runs.h) / runs.h_unit
        runs.shares = runs.augmentation + (runs.free * runs.spread)[:, None] * runs.w + forces[:, self.caps]
        runs.pull = self.problem.functions.gradient(runs.slopes, runs.multipliers) * self.is_movable
        runs.gradient = runs.pull + (forces[:, self.uppers] - forces[:, self.lowers]) * self.is_movable
        beyond = dot(runs.pull, runs.x - runs.inside)
        runs.merit = merits(f, runs.h, runs.g, runs.lam, runs.mu, runs.penalty) + beyond[:, None]

    def row_penalty(self, runs: SteepestRuns) -> np.ndarray:
        """Returns τ/2 times the squared violation of the model's constraints."""
        beyond = np.maximum(runs.g[:, : self.lowers.start], 0.0)
        return runs.penalty / 2 * (dot(runs.h, runs.h) + dot(beyond, beyond))

    def rounding(self, runs: SteepestRuns) -> np.ndarray:
        """Returns the rounding error of T. Near a solution a step gains less than that, and must still be accepted."""
        slopes = (runs.shares[:, None] @ np.abs(runs.offset_gradients))[:, 0]
        values = dot(np.abs(runs.multipliers), np.abs(runs.values)) + dot(runs.shares, np.abs(runs.offsets))
        return ROUNDING * (values + dot(slopes, np.abs(runs.x)))

    def gradients(self, runs: SteepestRuns) -> np.ndarray:
        """Returns each ∇T_j, in the shape (runs, objectives, variables)."""
        own = (runs.free * runs.spread)[:, None, None] * runs.offset_gradients
        return own + (runs.gradient[:, None] - runs.w[:, None] @ own)
