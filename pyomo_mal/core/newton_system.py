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

from pyomo_mal.core.geometry import Geometry
from pyomo_mal.core.kkt import Factors, put
from pyomo_mal.core.weights import WeightSolver

_FIRST_SHIFT = 1e-4
_LARGEST_SHIFT = 1e16


class NewtonSystem:
    def __init__(self, geometry: Geometry, weight_solver: WeightSolver) -> None:
        problem = geometry.problem
        self._geometry, self._weight_solver = geometry, weight_solver
        self._factors = Factors(problem, geometry.scales.variable, geometry.scales.row)
        # A gradient's entries are about 1/n of its objective's range, and so the regularisation is.
        self._shift_unit = geometry.scales.variable**-2.0 / max(problem.columns, 1)
        self._shift_unit[geometry.pinned] = 1e150
        self._row_unit = geometry.scales.row**2

    def factor(
        self,
        hessian: np.ndarray,
        slopes: np.ndarray,
        curvature: np.ndarray,
        penalty: np.ndarray,
        least_shift: np.ndarray,
        last_shift: np.ndarray,
        differences: np.ndarray | None,
        steered: np.ndarray,
    ) -> np.ndarray:
        """Factor with about the least δ that makes B positive definite, and give what was added to the least.

        `differences` is D, (runs, objectives − 1, columns). `steered` marks the runs that have a target.
        """
        problem, pattern, n = self._geometry.problem, self._factors.pattern, self._geometry.problem.columns
        self._slack_curvature, self._differences = curvature[:, n:], differences
        entries = pattern.entries(hessian, slopes)
        diagonal = entries.take(pattern.diagonal, axis=1)
        diagonal[:, :n] += curvature[:, :n] + least_shift[:, None] * self._shift_unit
        diagonal[:, n:] = -self._row_unit / penalty[:, None] - self._geometry.on_rows(1 / self._slack_curvature)
        put(entries, pattern.diagonal, diagonal)
        negatives, shift = self._factors.factor(entries), np.zeros(len(entries))
        while (wrong := self._indefinite(negatives - problem.constraints, steered, shift < _LARGEST_SHIFT)).any():
            first = np.where(last_shift > 0, last_shift / 3, 1e3 * least_shift if problem.convex else _FIRST_SHIFT)
            shift = np.where(wrong, np.where(shift > 0, shift * np.where(last_shift > 0, 8, 30), first), shift)
            put(entries, pattern.diagonal[:n], diagonal[:, :n] + shift[:, None] * self._shift_unit)
            self._factors.refactor(entries, wrong, negatives)
        self.failed = shift >= _LARGEST_SHIFT
        return shift

    def _indefinite(self, surplus: np.ndarray, steered: np.ndarray, hopeful: np.ndarray) -> np.ndarray:
        """The runs that need a larger δ. Once there is none, S and B⁻¹D are ready."""
        differences, self._flip = self._differences, None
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

    def step(
        self, gradient: np.ndarray, residuals: np.ndarray, offsets: np.ndarray, share: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The changes of v, y and the shares, for a gradient in v of the barrier Lagrangian at the current weights.

        `offsets` are the φ_j less the last one. Shares are the weights above their floors, and `free` their total.
        """
        geometry, n = self._geometry, self._geometry.problem.columns
        slack_pull = gradient[:, n:] / self._slack_curvature
        right = np.concatenate([gradient[:, :n], residuals + geometry.on_rows(slack_pull)], axis=1)
        solution, change = -self._factors.solve(right), np.zeros_like(share)
        if self._differences is not None:
            moves = self._differences @ solution[:, :n, None]
            along = np.zeros_like(moves) if self._flip is None else self._flip @ moves
            if self._flip is not None:
                moves = moves - self._raw_gram @ along
            gram, slope = np.zeros(share.shape + share.shape[1:]), np.zeros_like(share)
            gram[:, :-1, :-1], slope[:, :-1] = free[:, None, None] * self._gram, offsets + moves[:, :, 0]
            change = self._weight_solver.change(gram, slope, share)
            pushes = free[:, None, None] * change[:, :-1, None]
            if self._flip is not None:
                pushes = pushes - self._flip @ self._raw_gram @ pushes + along
            solution -= (pushes.transpose(0, 2, 1) @ self._responses)[:, 0]
        dy = solution[:, n:]
        slack_step = dy.take(geometry.inequalities, axis=1) / self._slack_curvature - slack_pull
        dv = np.concatenate([solution[:, :n], slack_step], axis=1)
        if len(geometry.pinned):
            dv[:, geometry.pinned] = 0.0
        return dv, dy, change
