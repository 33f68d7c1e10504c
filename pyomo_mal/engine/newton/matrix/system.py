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

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import product
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.factors import Factors, put
from pyomo_mal.engine.newton.matrix.refinement import LINEAR_SWEEPS, SWEEPS, Refinement, Solver
from pyomo_mal.engine.newton.matrix.regularisation import LARGEST_SHIFT, Regularisation, faded, next_shift
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.engine.weights import WeightSolver

_NEAR_BOUND = 1e-2  # of its size: a variable with a smaller distance is beside its bound
_PINNED_CURVATURE = 1e150  # holds a pinned variable in place
_KEPT_REGULARISATION = 1e-4  # this share stays even in a refined solve, or redundant rows would leave no solution
_RESPONSE_ERROR = 1e-3  # the relative error to which B⁻¹D is refined
_STEP_ERROR = 0.01  # a step is refined to this share of the errors that it is to remove


class NewtonStep(NamedTuple):
    """The changes of v, of the multipliers y, and of the objectives' shares."""

    dv: np.ndarray
    dy: np.ndarray
    dshare: np.ndarray
    failed: np.ndarray  # bool: the matrix or the step has no value, so the step is zero


@dataclass(frozen=True)
class ObjectiveDifferences:
    """The objectives as differences from the one with the largest share, which lose the fewest digits."""

    differences: np.ndarray  # D, of the gradients: (runs, objectives − 1, columns)
    offsets: np.ndarray
    share: np.ndarray
    order: tuple[np.ndarray, np.ndarray] | None  # the index that sorted them by share; two need no sorting

    @staticmethod
    def of(offsets: np.ndarray, share: np.ndarray, gradients: np.ndarray) -> "ObjectiveDifferences":
        """Builds the differences from the φ_j, their shares and their gradients."""
        order = None
        if offsets.shape[1] > 2:
            order = np.arange(len(share))[:, None], np.argsort(share, axis=1)
            gradients = gradients[order]
            offsets = offsets[order]
            share = share[order]
        differences = gradients[:, :-1] - gradients[:, -1:]
        return ObjectiveDifferences(differences, offsets[:, :-1] - offsets[:, -1:], share, order)


class Responses(NamedTuple):
    """The solutions B⁻¹D, the QP's matrix S, and the correction for negative curvature along D.

    With R = 2/|λ| along S's negative eigenvectors, (B + DRDᵀ)⁻¹ = B⁻¹ − B⁻¹D·flip·DᵀB⁻¹.
    """

    moves: np.ndarray
    gram: np.ndarray
    flip: np.ndarray | None


def flipped(gram: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns `Responses.flip` for the wanted runs, and how many negative eigenvalues of B it cures in each."""
    gram = np.where(np.isfinite(gram), gram, 1.0)
    values, vectors = (gram[:, 0], np.ones_like(gram)) if gram.shape[1] == 1 else np.linalg.eigh(gram)
    negative = (values < 0) & wanted[:, None]
    flip = (vectors * np.where(negative, 2 / values, 0.0)[:, None]) @ vectors.transpose(0, 2, 1)
    return flip, negative.sum(axis=1)


@dataclass(frozen=True)
class Factored:
    """The factors of B at the current points. They are valid until the same `NewtonSystem` factors again."""

    geometry: Geometry
    weight_solver: WeightSolver
    solver: Solver
    slack_curvature: np.ndarray
    free: np.ndarray
    share: np.ndarray
    target: ObjectiveDifferences | None
    responses: Responses | None
    regularisation: Regularisation
    shift: np.ndarray  # the δ that the inertia correction added

    def step(self, gradient: np.ndarray, residuals: np.ndarray, rough: bool = False) -> NewtonStep:
        """Returns the Newton step, given the barrier Lagrangian's gradient in v at the current weights, and c."""
        geometry = self.geometry
        n = self.geometry.problem.columns
        slack_pull = gradient[:, n:] / self.slack_curvature
        right = np.concatenate([gradient[:, :n], residuals + geometry.on_rows(slack_pull)], axis=1)
        solve = self.solver.rough if rough else self.solver.accurate
        solution, change = self._on_target(-solve(right))
        dv = self._with_slacks(solution, slack_pull)
        dy = solution[:, n:]
        failed = (self.shift >= LARGEST_SHIFT) | ~np.isfinite(dv.sum(axis=1) + dy.sum(axis=1))
        if failed.any():
            dv[failed] = 0.0
            dy[failed] = 0.0
            change[failed] = 0.0
        return NewtonStep(dv, dy, change, failed)

    def correction(self, residuals: np.ndarray) -> np.ndarray:
        """Returns the least change of v that takes these residuals off the constraints."""
        right = np.concatenate([np.zeros((len(residuals), self.geometry.problem.columns)), residuals], axis=1)
        return self._with_slacks(-self.solver.rough(right), 0.0)

    def _with_slacks(self, solution: np.ndarray, slack_pull: np.ndarray | float) -> np.ndarray:
        """Returns dv: the solution's dx, and the steps of the eliminated slacks."""
        geometry = self.geometry
        n = self.geometry.problem.columns
        slack_step = solution.take(n + geometry.inequalities, axis=1) / self.slack_curvature - slack_pull
        dv = np.concatenate([solution[:, :n], slack_step], axis=1)
        if len(geometry.pinned):
            dv[:, geometry.pinned] = 0.0
        return dv

    def _on_target(self, solution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solves the weight QP. Returns the solution for the new weights, and the change of the shares."""
        target = self.target
        free = self.free[:, None, None]
        if target is None or self.responses is None:
            return solution, np.zeros_like(self.share)
        (responses, raw, flip) = self.responses
        share = target.share
        moves = product(target.differences, solution[:, : self.geometry.problem.columns, None])
        curvature = raw
        if flip is not None:
            along = flip @ moves
            moves = moves - raw @ along
            curvature = raw - raw @ flip @ raw
        gram = np.zeros(share.shape + share.shape[1:])
        slope = np.zeros_like(share)
        gram[:, :-1, :-1] = free * curvature
        slope[:, :-1] = target.offsets + moves[:, :, 0]
        change = self.weight_solver.change(gram, slope, share)
        pushes = free * change[:, :-1, None]
        if flip is not None:
            pushes = pushes - flip @ raw @ pushes + along
        solution -= product(pushes.transpose(0, 2, 1), responses)[:, 0]
        if target.order is not None:
            change[target.order] = change.copy()
        return solution, change


class NewtonSystem:
    """Assembles and factors the Newton matrices of a batch."""

    def __init__(self, geometry: Geometry, weight_solver: WeightSolver) -> None:
        problem = geometry.problem
        scales = geometry.scales
        functions = geometry.problem.functions
        self.geometry = geometry
        self.weight_solver = weight_solver
        self._factors = Factors(problem, scales.pivot_variable, scales.pivot_row)
        under_root = np.zeros(problem.columns, bool)
        if not problem.convex:
            under_root[problem.expansion.columns_with("sqrt", "power")] = True
        self._root_entries = np.flatnonzero(under_root[functions.hessian_rows] & under_root[functions.hessian_columns])
        self._root_places = functions.hessian_rows[self._root_entries], functions.hessian_columns[self._root_entries]

    def _convexify_roots(self, hessian: np.ndarray, distance: np.ndarray) -> None:
        """Flips the negative curvature of each root beside its bound, in place.

        A root bends down so sharply there that a δ to match would freeze every other variable.
        """
        (rows, columns) = self._root_places
        entries = hessian[:, self._root_entries]
        diagonal = rows == columns
        cusp = np.zeros(distance[:, 0].shape, bool)
        cusp[:, rows[diagonal]] = entries[:, diagonal] < 0
        cusp &= distance.min(axis=1) < _NEAR_BOUND * self.geometry.size
        hessian[:, self._root_entries] = np.where(cusp[:, rows] & cusp[:, columns], -entries * diagonal, entries)

    def factor(
        self, runs: Runs, gradients: np.ndarray, regularisation: Regularisation, trust_inertia: bool = False
    ) -> Factored:
        """Factors B with about the least δ that makes it positive definite.

        `gradients` are those of the φ_j. With `trust_inertia`, a large matrix is taken to need no such δ.
        """
        geometry = self.geometry
        factors = self._factors
        problem = self.geometry.problem
        _, least, unit, softness = regularisation
        pattern = factors.pattern
        n = problem.columns
        at = runs.iterate
        now = runs.measures
        free = runs.task.free
        last = runs.shifts.inertia
        target = ObjectiveDifferences.of(now.offsets, at.share, gradients) if free.any() else None
        ratio = at.z / at.distance
        curvature = ratio[:, 0] + ratio[:, 1]
        hessian = problem.functions.hessian(now.curvatures, np.concatenate([now.weights, at.y], axis=1))
        if len(self._root_entries):
            self._convexify_roots(hessian, at.distance)
        entries = pattern.entries(hessian, now.slopes)
        diagonal = entries.take(pattern.diagonal[:n], axis=1) + (curvature[:, :n] + least[:, None] * unit)
        diagonal[:, geometry.pinned] = _PINNED_CURVATURE
        slacks = geometry.on_rows(1 / curvature[:, n:])
        shift = np.zeros(len(entries))

        def write_diagonal() -> Regularisation:
            """Writes the diagonal for the current shift, and returns the regularisation that it then has."""
            if not problem.is_linear:
                put(entries, pattern.diagonal, np.hstack([diagonal + shift[:, None] * unit, -softness - slacks]))
                return regularisation
            # On a linear model a wrong inertia is a rounding error, which grows with τ/δ. There τ gives way.
            softer = softness * (1 + shift / least)[:, None]
            put(entries, pattern.diagonal, np.hstack([diagonal, -softer - slacks]))
            return regularisation._replace(softness=softer)

        if problem.is_linear:  # its rounding errors last for many steps, and each try costs a factorisation
            shift = faded(last)
        used = write_diagonal()
        negatives = factors.factor(entries, trust_inertia)
        while True:
            solver = self._solver(runs, entries, used)
            surplus = (negatives - problem.constraints) * (shift < LARGEST_SHIFT)
            wrong, responses = self._inertia(surplus, target, free > 0, solver)
            if not wrong.any():
                break
            shift = np.where(wrong, next_shift(shift, last, least, now.error, problem.convex), shift)
            used = write_diagonal()
            factors.refactor(entries, wrong, negatives)
        return Factored(
            geometry,
            self.weight_solver,
            solver,
            slack_curvature=curvature[:, n:],
            free=free,
            share=at.share,
            target=target,
            responses=responses,
            regularisation=used,
            shift=shift,
        )

    def _solver(self, runs: Runs, entries: np.ndarray, regularisation: Regularisation) -> Solver:
        """Returns a solver with the current factors, which refines the solves of the runs that ask for it."""
        geometry = self.geometry
        factors = self._factors
        n = self.geometry.problem.columns
        if not runs.refines.any():
            return Solver(factors.solve)
        level = regularisation.level[:, None]
        at = runs.iterate
        now = runs.measures
        shifts = runs.shifts.least[:, None] * regularisation.shift_unit
        removed = (1 - _KEPT_REGULARISATION) * np.concatenate([shifts, -regularisation.softness], axis=1)
        # Each residual is weighted by what it could cost the objectives.
        room = np.minimum(at.distance[:, :, :n].min(axis=1), geometry.size[:n])
        weights = np.concatenate([room, np.abs(at.y) + level / geometry.scales.pivot_row], axis=1)
        unmet = np.linalg.norm(weights[:, n:] * now.residuals, axis=1)
        spread = now.error / np.sqrt(weights.shape[1])
        enough = np.where(runs.refines, _STEP_ERROR * np.maximum(unmet, spread), np.inf)
        times = factors.pattern.times
        sweeps = LINEAR_SWEEPS if geometry.problem.is_linear else SWEEPS
        return Solver(factors.solve, Refinement(lambda x: times(entries, x) - removed * x, weights, enough, sweeps))

    def _inertia(
        self, surplus: np.ndarray, target: ObjectiveDifferences | None, has_target: np.ndarray, solver: Solver
    ) -> tuple[np.ndarray, Responses | None]:
        """Marks the runs that need a larger δ, given their surplus of negative pivots. If none does, returns B⁻¹D."""
        wrong = surplus != 0
        if target is None:
            return wrong, None
        _, count, n = target.differences.shape
        curable = has_target & (surplus > 0) & (surplus <= count)
        if (wrong & ~curable).any():
            return wrong & ~curable, None
        right = np.zeros((len(surplus), self._factors.pattern.size))
        moves = np.empty((len(surplus), count, right.shape[1]))
        for j in range(count):
            right[:, :n] = target.differences[:, j]
            moves[:, j] = solver.relative(right, _RESPONSE_ERROR)
        gram = product(target.differences, moves[:, :, :n].transpose(0, 2, 1))
        if not curable.any():
            return wrong, Responses(moves, gram, None)
        flip, cured = flipped(gram, curable)
        return cured != surplus, Responses(moves, gram, flip)
