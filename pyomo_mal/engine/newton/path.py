"""The points along one step, and the objectives' part ψ of the merit there."""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot, product
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import NewtonStep
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.tolerances import SUM_ROUNDING

Chosen = np.ndarray | slice
ALL = slice(None)


def onto_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest weights to each row."""
    if points.shape[1] == 2:
        first = np.minimum(np.maximum((1 + points[:, :1] - points[:, 1:]) / 2, 0.0), 1.0)
        return first * (1.0, -1.0) + (0.0, 1.0)
    sums = np.cumsum(-np.sort(-points, axis=1), axis=1)
    return np.maximum(points - ((sums - 1) / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True), 0.0)


class Place(NamedTuple):
    move: np.ndarray
    v: np.ndarray
    values: np.ndarray
    residuals: np.ndarray
    change: np.ndarray  # of ψ


class Path:
    """The kink of the max in ψ is rounded around the weights that the step predicts, or it would stop good steps."""

    def __init__(
        self, geometry: Geometry, runs: Runs, step: NewtonStep, gradients: np.ndarray, cut: np.ndarray
    ) -> None:
        """The bounds allow the share `cut` of the step. `gradients` are those of the φ_j."""
        self.geometry, self.runs, self.cut, self.dv = geometry, runs, cut, cut[:, None] * step.dv
        task, at, problem = runs.task, runs.iterate, geometry.problem
        self._share = at.share + step.dshare
        self._start, share = self._psi(ALL, runs.measures.offsets)
        rates = product(gradients, step.dv[:, : problem.columns, None])[:, :, 0]
        augmentations = dot(task.augmentation, rates)
        # Along the uncut step: the slope of ψ, and that of the objectives at the predicted weights.
        self.rate = augmentations + task.free * dot(share, rates)
        self.predicted_rate = augmentations + task.free * dot(self._share, rates)
        self.noise = SUM_ROUNDING * dot(np.abs(at.values[:, : problem.objectives]), runs.measures.weights)

    def _psi(self, rows: Chosen, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        task, centre = self.runs.task, self._share[rows]
        share = onto_simplex(centre + offsets)
        largest = dot(share, offsets) - dot(share - centre, share - centre) / 2
        return dot(task.augmentation[rows], offsets) + task.free[rows] * largest, share

    def at(self, rows: Chosen, move: np.ndarray) -> Place:
        geometry, task, problem = self.geometry, self.runs.task, self.geometry.problem
        v = geometry.moved(self.runs.iterate.v[rows], move)
        values = problem.functions.values(v[:, : problem.columns])
        offsets = (values[:, : problem.objectives] - task.reference[rows]) / task.unit[rows]
        change = self._psi(rows, offsets)[0] - self._start[rows]
        return Place(move, v, values, geometry.residuals(v, values[:, problem.objectives :]), change)
