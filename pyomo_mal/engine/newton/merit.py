"""The function T along one Newton step, less its value at the step's start.

    T = ψ(φ) + λ·c + ½ τ̃‖c‖² + the barrier,

with the multipliers λ that the step predicts, so that T curves as the Newton model does. The τ of the Newton matrix
is far too large for a search along a curved constraint, so τ̃ is about the least that makes the step a descent. The
barrier enters by its slope alone: the cut at the bounds already looks after it.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.matrix.system import NewtonStep
from pyomo_mal.engine.newton.path import Chosen, Path, Place
from pyomo_mal.tolerances import SUM_ROUNDING, TINY

_STIFFEST = 1e4
_WORSENING = 2.0


class Merit:
    def __init__(
        self, path: Path, step: NewtonStep, followers: Followers, barrier_gradient: np.ndarray, left: np.ndarray
    ) -> None:
        """The uncut step leaves the scaled c at `left`."""
        self._path, now, size = path, path.runs.measures, path.geometry.scales.row
        self._followers = followers
        self.full: Place | None = None  # the end of the full step, once the search has been there
        self._is_linear = path.geometry.problem.is_linear
        if self._is_linear:
            self.slope = np.zeros((len(step.dv), 1))
            return
        self._y, c = (path.runs.iterate.y + step.dy) * size, now.residuals / size
        c_rate, barrier_rate = left - c, dot(barrier_gradient, step.dv)
        others, falling = dot(self._y, c_rate) + barrier_rate, -dot(c, c_rate)
        descending = 2 * (path.predicted_rate + others) / np.maximum(falling, TINY)
        self._stiffness = np.minimum(np.maximum(descending, 1.0), _STIFFEST)
        self.slope = (path.cut * (path.rate + others - self._stiffness * falling))[:, None]
        # λ·c may fall without end, so T alone would let a step leave the constraints by any number of sizes.
        self._worst, self._barrier_rate = np.maximum(_WORSENING * now.infeasibility, 1.0), path.cut * barrier_rate
        noise = path.noise + SUM_ROUNDING * (1 + np.abs(self._y).sum(axis=1))
        self._start = dot(c, self._y) + self._stiffness / 2 * dot(c, c) + noise

    def place(self, rows: Chosen, lengths: np.ndarray) -> Place:
        path, runs = self._path, self._path.runs
        move = lengths[:, None] * path.dv[rows]
        if self._followers.exist:
            kept = (1 - lengths * path.cut[rows])[:, None] * runs.measures.residuals[rows]
            move = self._followers.followed(runs.iterate.v[rows], runs.iterate.distance[rows], move, kept)
        return path.at(rows, move)

    def __call__(self, rows: Chosen, lengths: np.ndarray) -> np.ndarray:
        geometry = self._path.geometry
        _, v, _, residuals, change = place = self.place(rows, lengths)
        if isinstance(rows, slice):
            self.full = place
        if self._is_linear:
            return np.zeros((len(v), 1))
        if residuals.shape[1]:
            c = residuals / geometry.scales.row
            change += dot(c, self._y[rows])
            curved = geometry.curved[0]
            if len(curved):  # what a slack will take up after the step is no violation
                c[:, curved] *= ~geometry.slack_can_follow(geometry.curved_distances(v), residuals.take(curved, axis=1))
            change += self._stiffness[rows] / 2 * dot(c, c)
            change[np.abs(c).max(axis=1) > self._worst[rows]] = np.inf
        return (change - self._start[rows] + lengths * self._barrier_rate[rows])[:, None]
