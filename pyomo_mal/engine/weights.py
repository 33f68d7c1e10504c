"""The weight QP, line 4 of Algorithm 2, for a batch.

Each problem is posed as a change Δ of the current weights w:

    minimise ½ ΔᵀGΔ − sᵀΔ   subject to   w + Δ ≥ 0,  ΣΔ = 0.

The paper's QP is G_ij = ∇T_i·∇T_j with s = −Gw. Near a solution G can be 1e10 while Δ is 1e-12, which only
this form resolves.
"""

import numpy as np

from pyomo_mal.engine.qp_libraries import Cvxpy, Osqp
from pyomo_mal.tolerances import NEGLIGIBLE

_TINY = 1e-150  # stands in for zero in a divisor, and leaves room to multiply the quotient
_RIDGE = 1e-13  # of each diagonal entry: without it parallel gradients make the system on a support singular
_SLOPE_RIDGE = 1e-14  # of the largest slope: the same for a gradient of zero
_NO_WEIGHT = 1e-7  # a library's weight below this is its tolerance, and would put a wrong objective in the support


def closed_form(gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Two objectives: a parabola on a segment."""
    curvature = np.maximum(gram[:, 0, 0] - 2 * gram[:, 0, 1] + gram[:, 1, 1], _TINY)
    first = np.minimum(np.maximum((slope[:, 0] - slope[:, 1]) / curvature, -current[:, 0]), current[:, 1])
    return first[:, None] * (1.0, -1.0)


def _on_support(gram: np.ndarray, slope: np.ndarray, current: np.ndarray, support: np.ndarray) -> np.ndarray:
    """The best change that leaves weight on the support only, and in the last column the multiplier of ΣΔ = 0."""
    count, size = current.shape
    system, right = np.zeros((count, size + 1, size + 1)), np.zeros((count, size + 1, 1))
    system[:, :size, :size] = np.where(support[:, :, None], gram, np.eye(size))
    system[:, :size, size], system[:, size, :size] = support, 1.0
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
    """Improve a feasible `change` by a primal active-set method. Also gives the problems left unsolved."""
    size, change = current.shape[1], change.copy()
    ridge = (
        _RIDGE * np.diagonal(gram, axis1=1, axis2=2) + _SLOPE_RIDGE * np.abs(slope).max(axis=1, keepdims=True) + _TINY
    )
    gram = gram + ridge[:, :, None] * np.eye(size)
    todo, support = np.arange(len(current)), current + change > 0
    for _ in range(exchanges + 1):
        solution = _on_support(gram, slope, current, support)
        best, before = solution[:, :size], change[todo]
        negative = current + best < 0
        reach = np.where(negative, (current + before) / np.where(negative, before - best, 1.0), 1.0)
        blocked = negative.any(axis=1)
        leaving = negative & (reach == reach.min(axis=1, keepdims=True))
        stopped = np.where(leaving, -current, before + reach.min(axis=1, keepdims=True) * (best - before))
        change[todo] = np.where(blocked[:, None], stopped, best)
        pull = (gram @ best[:, :, None])[:, :, 0]
        gain = slope - pull - solution[:, size:] - NEGLIGIBLE * (np.abs(slope) + np.abs(pull))
        gain = np.where(support | blocked[:, None], 0.0, gain)
        entering = (gain > 0) & (gain == gain.max(axis=1, keepdims=True))
        going = np.flatnonzero(blocked | entering.any(axis=1))
        todo = todo[going]
        if not len(todo):
            break
        gram, slope, current, support = (
            gram[going],
            slope[going],
            current[going],
            ((support & ~leaving) | entering)[going],
        )
    return change, todo


def _standard_form(gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and c, of size one, such that the new weights minimise ½‖Fw‖² + cᵀw."""
    linear = -slope - (gram @ current[:, :, None])[:, :, 0]
    size = np.maximum(np.abs(gram).max(axis=(1, 2)), np.abs(linear).max(axis=1)) + _TINY
    values, vectors = np.linalg.eigh(gram / size[:, None, None])
    return np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1), linear / size[:, None]


class WeightSolver:
    def __init__(self, name: str, objectives: int) -> None:
        self._name, self._size = name, objectives
        self._library: Osqp | Cvxpy | None = None

    def change(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Δ for each problem of the batch; NaN where the data are not finite."""
        if self._size == 1:
            return np.zeros_like(current)
        if self._name == "auto" and self._size == 2:
            return closed_form(gram, slope, current)
        usable = np.abs(gram).sum(axis=(1, 2)) + np.abs(slope).sum(axis=1) + current.sum(axis=1) < 1 / _TINY
        if not usable.all():
            change = np.full_like(current, np.nan)
            if usable.any():
                change[usable] = self.change(gram[usable], slope[usable], current[usable])
            return change
        if self._name != "auto":
            return self._by_library(gram, slope, current)
        change, left = by_supports(gram, slope, current, np.zeros_like(current), 2 * self._size)
        if len(left):
            change[left] = self._by_library(gram[left], slope[left], current[left])
        return change

    def shortest(self, gradients: np.ndarray, current: np.ndarray) -> np.ndarray:
        """The paper's QP: the w with the least ‖Σ w_j ∇T_j‖. A library's answer is taken as it is."""
        if self._size == 1:
            return current
        # The gradients' common part drops out of the curvature, where it would only cost digits.
        mixed = current[:, None] @ gradients
        own = gradients - mixed
        gram, slope = own @ own.transpose(0, 2, 1), -np.vecdot(own, mixed)
        usable = np.abs(gram).sum(axis=(1, 2)) + np.abs(slope).sum(axis=1) < 1 / _TINY
        gram[~usable], slope[~usable] = 0.0, 0.0
        if self._name == "auto":
            return np.maximum(current + self.change(gram, slope, current), 0.0)
        return self._ask_library(gram, slope, current)

    def _ask_library(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        # OSQP starts from its last answer. As a rare fall-back it begins anew, so that no batch depends on another.
        if self._library is None or self._name == "auto":
            self._library = (Cvxpy if self._name == "cvxpy" else Osqp)(self._size)
        weights = self._library(*_standard_form(gram, slope, current))
        weights = np.where(weights > _NO_WEIGHT, weights, 0.0)
        total = weights.sum(axis=1, keepdims=True)
        return np.where(total > 0, weights / np.maximum(total, _TINY), current)

    def _by_library(self, gram: np.ndarray, slope: np.ndarray, current: np.ndarray) -> np.ndarray:
        weights = self._ask_library(gram, slope, current)
        # OSQP gives eight digits of w; a step needs eight digits of Δ, so its answer is polished on its support.
        return by_supports(gram, slope, current, weights - current, self._size)[0]
