"""The points along one step, and the objectives' part ψ of the merit there."""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot, product
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import NewtonStep
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.tolerances import SUM_ROUNDING

Chosen = np.ndarray | slice  # some of a batch's runs
ALL = slice(None)


def onto_simplex(points: np.ndarray) -> np.ndarray:
    """Returns the Euclidean projection of each row onto the unit simplex."""
    if points.shape[1] == 2:
        first = np.minimum(np.maximum((1 + points[:, :1] - points[:, 1:]) / 2, 0.0), 1.0)
        return first * (1.0, -1.0) + (0.0, 1.0)
    sums = np.cumsum(-np.sort(-points, axis=1), axis=1)
    threshold = ((sums - 1) / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(points - threshold, 0.0)


class TrialPoint(NamedTuple):
    """A point on the path for each of some runs, with the model's values there."""

    move: np.ndarray
    v: np.ndarray
    values: np.ndarray
    residuals: np.ndarray
    change: np.ndarray  # of ψ


class Path:
    """The points along one Newton step.

    The kink of the max in ψ is smoothed around the weights that the step predicts, or it would stop good steps.
    """

    def __init__(
        self, geometry: Geometry, runs: Runs, step: NewtonStep, gradients: np.ndarray, cut: np.ndarray
    ) -> None:
        """The bounds allow the share `cut` of the step. `gradients` are those of the φ_j."""
        self.geometry = geometry
        self.runs = runs
        self.cut = cut
        self.dv = cut[:, None] * step.dv
        task = runs.task
        at = runs.iterate
        problem = geometry.problem
        self._share = at.share + step.dshare
        self._start, share = self._psi(ALL, runs.measures.offsets)
        rates = product(gradients, step.dv[:, : problem.columns, None])[:, :, 0]
        augmentations = dot(task.augmentation, rates)
        # Along the uncut step: the slope of ψ, and that of the objectives at the predicted weights.
        self.rate = augmentations + task.free * dot(share, rates)
        self.predicted_rate = augmentations + task.free * dot(self._share, rates)
        self.noise = SUM_ROUNDING * dot(np.abs(at.values[:, : problem.objectives]), runs.measures.weights)

    def _psi(self, rows: Chosen, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the smoothed ψ at these φ, and the shares of the objectives in its slope."""
        task = self.runs.task
        centre = self._share[rows]
        share = onto_simplex(centre + offsets)
        largest = dot(share, offsets) - dot(share - centre, share - centre) / 2
        return dot(task.augmentation[rows], offsets) + task.free[rows] * largest, share

    def at(self, rows: Chosen, move: np.ndarray) -> TrialPoint:
        """Returns the points of these runs after this move."""
        geometry = self.geometry
        task = self.runs.task
        problem = self.geometry.problem
        v = geometry.moved(self.runs.iterate.v[rows], move)
        values = problem.functions.values(v[:, : problem.columns])
        offsets = (values[:, : problem.objectives] - task.reference[rows]) / task.unit[rows]
        change = self._psi(rows, offsets)[0] - self._start[rows]
        return TrialPoint(move, v, values, geometry.residuals(v, values[:, problem.objectives :]), change)
