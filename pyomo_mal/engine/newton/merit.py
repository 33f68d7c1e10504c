"""The function T along one Newton step, less its value at the step's start.

    T = ψ(φ) + λ·c + ½ τ̃‖c‖² + the barrier,

with the multipliers λ that the step predicts, so that T curves as the Newton model does. The kink of the max in
ψ is rounded in the same way, around the predicted weights. The τ of the Newton matrix is far too large for a
search along a curved constraint, so τ̃ is about the least that makes the step a descent. The barrier enters by
its slope alone: the cut at the bounds already looks after it.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs

_NOISE = 1e-14  # relative error of a function's value
_STIFFEST = 1e4


def onto_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest weights to each row."""
    if points.shape[1] == 2:
        first = np.minimum(np.maximum((1 + points[:, :1] - points[:, 1:]) / 2, 0.0), 1.0)
        return first * (1.0, -1.0) + (0.0, 1.0)
    sums = np.cumsum(-np.sort(-points, axis=1), axis=1)
    return np.maximum(points - ((sums - 1) / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True), 0.0)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


class Merit:
    def __init__(
        self,
        geometry: Geometry,
        runs: Runs,
        step: tuple[np.ndarray, np.ndarray, np.ndarray],
        gradients: np.ndarray,
        barrier_gradient: np.ndarray,
        cut: np.ndarray,
        left: np.ndarray,
    ) -> None:
        """`step` changes v, y and the shares. The bounds allow its part `cut`, and it leaves the scaled c at `left`."""
        self._geometry, self._runs, self._is_linear = geometry, runs, geometry.problem.is_linear
        dv, dy, dshare = step
        self.dv = cut[:, None] * dv
        if self._is_linear:
            self.slope = np.zeros((len(dv), 1))
            return
        size, n, q = geometry.scales.row, geometry.problem.columns, geometry.problem.objectives
        self._share, self._y = runs.share + dshare, (runs.y + dy) * size
        rates = (gradients @ dv[:, :n, None])[:, :, 0]
        c = runs.residuals / size
        c_rate = left - c
        barrier_rate = dot(barrier_gradient, dv)
        self._barrier_rate = cut * barrier_rate
        plain = dot(runs.floor + runs.free[:, None] * self._share, rates) + dot(self._y, c_rate) + barrier_rate
        falling = -dot(c, c_rate)
        self._stiffness = np.clip(2 * plain / np.maximum(falling, 1e-300), 1.0, _STIFFEST)
        self._start, share = self._smooth_part(slice(None), runs.offsets, c, c)
        slope = plain - self._stiffness * falling + runs.free * dot(share - self._share, rates)
        self.slope = (cut * slope)[:, None]
        sizes = dot(np.abs(runs.values[:, :q]), runs.weights) + np.abs(self._y).sum(axis=1)
        self._start += _NOISE * (1 + sizes)

    def _smooth_part(
        self, rows: np.ndarray | slice, offsets: np.ndarray, c: np.ndarray, penalised: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        runs, centre, stiffness = self._runs, self._share[rows], self._stiffness[rows]
        share = onto_simplex(centre + offsets)
        largest = dot(share, offsets) - dot(share - centre, share - centre) / 2
        value = dot(runs.floor[rows], offsets) + runs.free[rows] * largest
        if c.shape[1]:
            value += dot(c, self._y[rows]) + stiffness / 2 * dot(penalised, penalised)
        return value, share

    def __call__(self, rows: np.ndarray | slice, lengths: np.ndarray) -> np.ndarray:
        geometry, runs, problem = self._geometry, self._runs, self._geometry.problem
        v = geometry.moved(runs.v[rows], lengths[:, None] * self.dv[rows])
        values = problem.functions.values(v[:, : problem.columns])
        if isinstance(rows, slice):
            self.whole_values = values
        if self._is_linear:
            return np.zeros((len(v), 1))
        offsets = (values[:, : problem.objectives] - runs.reference[rows]) / runs.unit[rows]
        residuals = geometry.residuals(v, values[:, problem.objectives :])
        penalised = c = residuals / geometry.scales.row
        curved, at = geometry.curved
        if len(curved):  # what a slack will take up after the step is no violation
            gap = geometry.gaps(v).take(at, axis=2)
            penalised = c.copy()
            penalised[:, curved] *= ~geometry.slack_can_follow(gap, residuals.take(curved, axis=1))
        change = self._smooth_part(rows, offsets, c, penalised)[0] - self._start[rows]
        return (change + lengths * self._barrier_rate[rows])[:, None]
