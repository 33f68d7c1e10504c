"""The Newton metric B, and the weight QP in it.

B is the Hessian of the augmented Lagrangian, H + Σ + δ + τJᵀJ, where Σ is the curvature of the barrier. It is
never formed: with the slacks eliminated, a solve with

    [ H + Σ + δ         Jᵀ       ] [dx]
    [     J      −(1/τ + 1/Σₛ)   ] [dy]

gives B⁻¹ times a vector, and the change of the multipliers with it. One solve for each difference D between
two objectives' gradients gives the QP's matrix S = DᵀB⁻¹D.

On a concave part of the front B has negative curvature along D, in the very direction that the target holds
fixed. Adding δ would spoil the Newton step, so a multiple of DDᵀ is added instead, which leaves it as it is.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.kkt import Factors, put
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.engine.weights import WeightSolver

# The factors are not pivoted, so their rounding errors grow with τ/δ. These keep both that and the bias small.
_PENALTY_UNIT = 1e6  # τ = 1 in the options. A Newton step bears a τ that would stop steepest descent
_LARGEST_PENALTY = 1e14
_LEAST_SHIFT = 1e-8
_FIRST_SHIFT = 1e-4
_BESIDE = 1e-2  # of its size: a variable with a smaller gap is beside its bound
_LARGEST_SHIFT = 1e16


class NewtonSystem:
    def __init__(self, geometry: Geometry, weight_solver: WeightSolver) -> None:
        scales = geometry.scales
        self._geometry, self._weight_solver = geometry, weight_solver
        self._factors = Factors(geometry.problem, scales.pivot_variable, scales.pivot_row)
        self._shift_unit = scales.pivot_variable**-2.0
        self._shift_unit[geometry.pinned] = 1e150
        self._row_unit = scales.pivot_row**2
        problem, functions = geometry.problem, geometry.problem.functions
        rooted = np.zeros(problem.columns, bool)
        rooted[problem.expansion.columns_with("sqrt", "power")] = not problem.convex
        self._rooted = np.flatnonzero(rooted[functions.hessian_rows] & rooted[functions.hessian_columns])
        self._rooted_places = functions.hessian_rows[self._rooted], functions.hessian_columns[self._rooted]

    def _blunt_cusps(self, hessian: np.ndarray, gap: np.ndarray) -> None:
        """Beside its bound a root bends down so sharply that a δ to match would freeze every other variable."""
        (rows, columns), entries = self._rooted_places, hessian[:, self._rooted]
        diagonal, cusp = rows == columns, np.zeros(gap[:, 0].shape, bool)
        cusp[:, rows[diagonal]] = entries[:, diagonal] < 0
        cusp &= gap.min(axis=1) < _BESIDE * self._geometry.size
        hessian[:, self._rooted] = np.where(cusp[:, rows] & cusp[:, columns], -entries * diagonal, entries)

    def _level(self, runs: Runs) -> np.ndarray:
        """The size of a typical scaled multiplier, which is the unit of δ and of τ."""
        problem = self._geometry.problem
        total = np.abs(runs.y) @ self._geometry.scales.pivot_row
        return np.maximum(total / max(problem.constraints, 1), 1 / max(problem.columns, 1))

    def _pose(self, runs: Runs, gradients: np.ndarray) -> None:
        """D and the φ_j as differences from the heaviest objective, which lose the fewest digits."""
        self._free, self._share, self._order = runs.free, runs.share, None
        self._differences: np.ndarray | None = None
        if runs.free.any():
            offsets = runs.offsets
            if offsets.shape[1] > 2:
                self._order = order = np.arange(len(runs))[:, None], np.argsort(runs.share, axis=1)
                gradients, offsets, self._share = gradients[order], offsets[order], runs.share[order]
            self._differences = gradients[:, :-1] - gradients[:, -1:]
            self._offsets = offsets[:, :-1] - offsets[:, -1:]

    def factor(self, runs: Runs, gradients: np.ndarray) -> None:
        """Factor with about the least δ that makes B positive definite. `gradients` are those of the φ_j."""
        problem, pattern, n = self._geometry.problem, self._factors.pattern, self._geometry.problem.columns
        self._pose(runs, gradients)
        ratio, level = runs.z / runs.gap, self._level(runs)
        curvature = ratio[:, 0] + ratio[:, 1]
        self._slack_curvature = curvature[:, n:]
        self.softness = self._row_unit / (np.minimum(_PENALTY_UNIT * runs.penalty, _LARGEST_PENALTY) * level)[:, None]
        # On a linear model δ is all the curvature that there is, and would slow the last steps.
        least = _LEAST_SHIFT * (np.clip(runs.error * 1e3, 1e-4, 1.0) if problem.is_linear else 1.0)
        hessian = problem.functions.hessian(runs.bends, np.concatenate([runs.weights, runs.y], axis=1))
        if len(self._rooted):
            self._blunt_cusps(hessian, runs.gap)
        entries = pattern.entries(hessian, runs.slopes)
        diagonal = entries.take(pattern.diagonal, axis=1)
        diagonal[:, :n] += curvature[:, :n] + (least * level)[:, None] * self._shift_unit
        diagonal[:, n:] = -self.softness - self._geometry.on_rows(1 / self._slack_curvature)
        put(entries, pattern.diagonal, diagonal)
        negatives, shift, last = self._factors.factor(entries), np.zeros(len(entries)), runs.shift
        while (wrong := self._indefinite(negatives - problem.constraints, runs.free > 0, shift < _LARGEST_SHIFT)).any():
            # Near a solution, as on a convex model, a wrong count is most likely a rounding error.
            first = 1e3 * least if problem.convex else np.clip(0.01 * runs.error, 30 * least, _FIRST_SHIFT)
            first = np.where(last > 0, last / 5, first)
            shift = np.where(wrong, np.where(shift > 0, shift * np.where(last > 0, 8, 30), first), shift)
            put(entries, pattern.diagonal[:n], diagonal[:, :n] + (shift * level)[:, None] * self._shift_unit)
            self._factors.refactor(entries, wrong, negatives)
        self.failed, runs.shift = shift >= _LARGEST_SHIFT, np.where(shift > 0, shift, last / 3)

    def _indefinite(self, surplus: np.ndarray, steered: np.ndarray, hopeful: np.ndarray) -> np.ndarray:
        """The runs that need a larger δ. Once there is none, S and B⁻¹D are ready."""
        differences = self._differences
        self._flip: np.ndarray | None = None
        wrong = (surplus != 0) & hopeful
        if differences is None:
            return wrong
        curable = wrong & steered & (surplus > 0) & (surplus <= differences.shape[1])
        if (wrong & ~curable).any():
            return wrong & ~curable
        n = differences.shape[2]
        right = np.zeros((len(surplus), self._factors.pattern.size))
        self._responses = np.empty((*differences.shape[:2], right.shape[1]))
        for j in range(differences.shape[1]):
            right[:, :n] = differences[:, j]
            self._responses[:, j] = self._factors.solve(right)
        self._gram = gram = differences @ self._responses[:, :, :n].transpose(0, 2, 1)
        if curable.any():
            values, vectors = np.linalg.eigh(np.where(np.isfinite(gram), gram, 1.0))
            wrong = curable & ((values < 0).sum(axis=1) != surplus)
            # With R = 2/|λ| along each negative eigenvector of S, (B + DRDᵀ)⁻¹ = B⁻¹ − B⁻¹D·flip·DᵀB⁻¹.
            factor = np.where((values < 0) & curable[:, None], 2 / values, 0.0)
            self._flip = (vectors * factor[:, None]) @ vectors.transpose(0, 2, 1)
            self._gram = gram - gram @ self._flip @ gram
            self._raw_gram = gram
        return wrong

    def step(self, gradient: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The changes of v, y and the shares, for a gradient in v of the barrier Lagrangian at the current weights."""
        geometry, n, share, free = self._geometry, self._geometry.problem.columns, self._share, self._free
        slack_pull = gradient[:, n:] / self._slack_curvature
        right = np.concatenate([gradient[:, :n], residuals + geometry.on_rows(slack_pull)], axis=1)
        solution, change = -self._factors.solve(right), np.zeros_like(share)
        if self._differences is not None:
            moves = self._differences @ solution[:, :n, None]
            along = np.zeros_like(moves) if self._flip is None else self._flip @ moves
            if self._flip is not None:
                moves = moves - self._raw_gram @ along
            gram, slope = np.zeros(share.shape + share.shape[1:]), np.zeros_like(share)
            gram[:, :-1, :-1], slope[:, :-1] = free[:, None, None] * self._gram, self._offsets + moves[:, :, 0]
            change = self._weight_solver.change(gram, slope, share)
            pushes = free[:, None, None] * change[:, :-1, None]
            if self._flip is not None:
                pushes = pushes - self._flip @ self._raw_gram @ pushes + along
            solution -= (pushes.transpose(0, 2, 1) @ self._responses)[:, 0]
            if self._order is not None:
                change[self._order] = change.copy()
        dy = solution[:, n:]
        slack_step = dy.take(geometry.inequalities, axis=1) / self._slack_curvature - slack_pull
        dv = np.concatenate([solution[:, :n], slack_step], axis=1)
        if len(geometry.pinned):
            dv[:, geometry.pinned] = 0.0
        return dv, dy, change
