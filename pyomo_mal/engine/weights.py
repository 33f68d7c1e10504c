"""The weight QP of multi-objective steepest descent (Fliege and Svaiter, 2000): line 4 of Algorithm 2, for a batch.

Each problem is posed as a change Δ of the current weights w:

    minimise ½ ΔᵀGΔ − sᵀΔ   subject to   w + Δ ≥ 0,  ΣΔ = 0.

The paper's QP is G_ij = ∇T_i·∇T_j with s = −Gw. Near a solution G can be 1e10 while Δ is 1e-12, which only
this form resolves.
"""

import numpy as np

from pyomo_mal.engine.qp_libraries import Cvxpy, Osqp
from pyomo_mal.tolerances import NEGLIGIBLE

_LEAST_DIVISOR = 1e-150  # stands in for zero, and leaves room to multiply the quotient
_LARGEST_DATA = 1 / _LEAST_DIVISOR  # a problem with larger data would overflow, and is not solved
_RIDGE = 1e-13  # of each diagonal entry: without it parallel gradients make the system on a support singular
_SLOPE_RIDGE = 1e-14  # of the largest slope: the same for a gradient of zero
_NO_WEIGHT = 1e-7  # a library's weight below this is its tolerance, and would put a wrong objective in the support


def closed_form(gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Returns Δ for two objectives, where the QP is a parabola on a segment."""
    curvature = np.maximum(gram[:, 0, 0] - 2 * gram[:, 0, 1] + gram[:, 1, 1], _LEAST_DIVISOR)
    first = np.minimum(np.maximum((slope[:, 0] - slope[:, 1]) / curvature, -current[:, 0]), current[:, 1])
    return first[:, None] * (1.0, -1.0)


def _on_support(gram: np.ndarray, slope: np.ndarray, current: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Returns the best Δ that leaves weight on the support only, and in the last column the multiplier of ΣΔ = 0."""
    count, size = current.shape
    system = np.zeros((count, size + 1, size + 1))
    right = np.zeros((count, size + 1, 1))
    system[:, :size, :size] = np.where(support[:, :, None], gram, np.eye(size))
    system[:, :size, size] = support
    system[:, size, :size] = 1.0
    right[:, :size, 0] = np.where(support, slope, -current)
    try:
        solution = np.linalg.solve(system, right)[:, :, 0]
    except np.linalg.LinAlgError:  # rounding has undone the ridge of some problem
        solution = (np.linalg.pinv(system) @ right)[:, :, 0]
        is_regular = np.linalg.slogdet(system)[0] != 0
        solution[is_regular] = np.linalg.solve(system[is_regular], right[is_regular])[:, :, 0]
    solution[:, :size] = np.where(support, solution[:, :size], -current)
    return solution


def by_supports(
    gram: np.ndarray, slope: np.ndarray, current: np.ndarray, change: np.ndarray, exchanges: int
) -> tuple[np.ndarray, np.ndarray]:
    """Improves a feasible `change` by a primal active-set method. Returns it, and the problems left unsolved."""
    size = current.shape[1]
    change = change.copy()
    largest_slope = np.abs(slope).max(axis=1, keepdims=True)
    ridge = _RIDGE * np.diagonal(gram, axis1=1, axis2=2) + _SLOPE_RIDGE * largest_slope + _LEAST_DIVISOR
    gram = gram + ridge[:, :, None] * np.eye(size)
    todo = np.arange(len(current))
    support = current + change > 0
    for _ in range(exchanges + 1):
        solution = _on_support(gram, slope, current, support)
        best = solution[:, :size]
        before = change[todo]
        # The ratio test: go towards the best point until a weight reaches zero, and drop that weight.
        negative = current + best < 0
        ratios = np.where(negative, (current + before) / np.where(negative, before - best, 1.0), 1.0)
        length = ratios.min(axis=1, keepdims=True)
        blocked = negative.any(axis=1)
        leaving = negative & (ratios == length)
        stopped = np.where(leaving, -current, before + length * (best - before))
        change[todo] = np.where(blocked[:, None], stopped, best)
        # Where nothing blocked the way, the weight with the best reduced cost enters.
        quadratic_slope = (gram @ best[:, :, None])[:, :, 0]
        noise = NEGLIGIBLE * (np.abs(slope) + np.abs(quadratic_slope))
        gain = slope - quadratic_slope - solution[:, size:] - noise
        gain = np.where(support | blocked[:, None], 0.0, gain)
        entering = (gain > 0) & (gain == gain.max(axis=1, keepdims=True))
        going = np.flatnonzero(blocked | entering.any(axis=1))
        todo = todo[going]
        if not len(todo):
            break
        gram = gram[going]
        slope = slope[going]
        current = current[going]
        support = ((support & ~leaving) | entering)[going]
    return change, todo


def _standard_form(gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns F and c, scaled to size one, such that the new weights minimise ½‖Fw‖² + cᵀw."""
    linear = -slope - (gram @ current[:, :, None])[:, :, 0]
    size = np.maximum(np.abs(gram).max(axis=(1, 2)), np.abs(linear).max(axis=1)) + _LEAST_DIVISOR
    values, vectors = np.linalg.eigh(gram / size[:, None, None])
    factor = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1)
    return factor, linear / size[:, None]


class WeightSolver:
    """The solver that the option `weight_solver` names. "auto" uses a library only where its own method fails."""

    def __init__(self, name: str, objectives: int) -> None:
        self._name = name
        self._size = objectives
        self._library: Osqp | Cvxpy | None = None

    def change(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Returns Δ for each problem of the batch; NaN where the data are not finite."""
        if self._size == 1:
            return np.zeros_like(current)
        if self._name == "auto" and self._size == 2:
            return closed_form(gram, slope, current)
        usable = np.abs(gram).sum(axis=(1, 2)) + np.abs(slope).sum(axis=1) + current.sum(axis=1) < _LARGEST_DATA
        if not usable.all():
            change = np.full_like(current, np.nan)
            if usable.any():
                change[usable] = self.change(gram[usable], slope[usable], current[usable])
            return change
        if self._name != "auto":
            return self._by_library(gram, slope, current)
        change, unsolved = by_supports(gram, slope, current, np.zeros_like(current), 2 * self._size)
        if len(unsolved):
            change[unsolved] = self._by_library(gram[unsolved], slope[unsolved], current[unsolved])
        return change

    def shortest(self, gradients: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Solves the paper's QP: returns the w with the least ‖Σ w_j ∇T_j‖. A library's answer is not polished."""
        if self._size == 1:
            return current
        # The gradients' common part drops out of the curvature, where it would only cost digits.
        mixed = current[:, None] @ gradients
        differences = gradients - mixed
        gram = differences @ differences.transpose(0, 2, 1)
        slope = -np.vecdot(differences, mixed)
        usable = np.abs(gram).sum(axis=(1, 2)) + np.abs(slope).sum(axis=1) < _LARGEST_DATA
        gram[~usable] = 0.0
        slope[~usable] = 0.0
        if self._name == "auto":
            return np.maximum(current + self.change(gram, slope, current), 0.0)
        return self._ask_library(gram, slope, current)

    def _ask_library(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Returns the library's weights, or the current ones where it has found none."""
        # OSQP starts from its last answer. As a rare fall-back it begins anew, so that no batch depends on another.
        if self._library is None or self._name == "auto":
            library = Cvxpy if self._name == "cvxpy" else Osqp
            self._library = library(self._size)
        weights = self._library(*_standard_form(gram, slope, current))
        weights = np.where(weights > _NO_WEIGHT, weights, 0.0)
        total = weights.sum(axis=1, keepdims=True)
        return np.where(total > 0, weights / np.maximum(total, _LEAST_DIVISOR), current)

    def _by_library(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Returns Δ from the library's weights."""
        weights = self._ask_library(gram, slope, current)
        # OSQP gives eight digits of w; a step needs eight digits of Δ, so its answer is polished on its support.
        return by_supports(gram, slope, current, weights - current, self._size)[0]
