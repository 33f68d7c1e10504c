"""The augmented Lagrangian merit function T along one Newton step, less its value at the step's start.

    T = ψ(φ) + λ·c + ½ τ̃‖c‖² + the barrier,

with the multipliers λ that the step predicts, so that T curves as the Newton model does. The τ of the Newton matrix
is far too large for a search along a curved constraint, so τ̃ is about the least that makes the step a descent. The
barrier enters by its slope alone: the fraction-to-the-boundary rule already looks after it.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.defined_variables import DefinedVariables
from pyomo_mal.engine.newton.matrix.system import NewtonStep
from pyomo_mal.engine.newton.path import Chosen, Path, TrialPoint
from pyomo_mal.tolerances import SUM_ROUNDING, TINY

_LARGEST_PENALTY = 1e4  # τ̃: a larger one would reject every step along a curved constraint
_INFEASIBILITY_GROWTH = 2.0  # a step may multiply the infeasibility by this, or raise it to one size of a row


class Merit:
    """T as a function of the step length, for `line_search.backtrack`. On a linear model it accepts every step."""

    def __init__(
        self,
        path: Path,
        step: NewtonStep,
        defined: DefinedVariables,
        barrier_gradient: np.ndarray,
        final_residuals: np.ndarray,
    ) -> None:
        """Chooses τ̃ for the step. `final_residuals` is the scaled c that the uncut step leaves."""
        self._path = path
        now = path.runs.measures
        size = path.geometry.scales.row
        self._defined_variables = defined
        self.full: TrialPoint | None = None  # the end of the full step, once the search has been there
        self._is_linear = path.geometry.problem.is_linear
        if self._is_linear:
            self.slope = np.zeros((len(step.dv), 1))
            return
        self._y = (path.runs.iterate.y + step.dy) * size
        c = now.residuals / size
        c_rate = final_residuals - c
        barrier_rate = dot(barrier_gradient, step.dv)
        others = dot(self._y, c_rate) + barrier_rate
        falling = -dot(c, c_rate)
        needed_penalty = 2 * (path.predicted_rate + others) / np.maximum(falling, TINY)
        self._penalty = np.minimum(np.maximum(needed_penalty, 1.0), _LARGEST_PENALTY)
        self.slope = (path.cut * (path.rate + others - self._penalty * falling))[:, None]
        # λ·c may fall without end, so T alone would let a step leave the constraints by any number of sizes.
        self._most_infeasibility = np.maximum(_INFEASIBILITY_GROWTH * now.infeasibility, 1.0)
        self._barrier_rate = path.cut * barrier_rate
        noise = path.noise + SUM_ROUNDING * (1 + np.abs(self._y).sum(axis=1))
        self._start = dot(c, self._y) + self._penalty / 2 * dot(c, c) + noise

    def place(self, rows: Chosen, lengths: np.ndarray) -> TrialPoint:
        """Returns the trial points of these runs at these lengths."""
        path = self._path
        runs = self._path.runs
        move = lengths[:, None] * path.dv[rows]
        if self._defined_variables.exist:
            kept = (1 - lengths * path.cut[rows])[:, None] * runs.measures.residuals[rows]
            move = self._defined_variables.followed(runs.iterate.v[rows], runs.iterate.distance[rows], move, kept)
        return path.at(rows, move)

    def __call__(self, rows: Chosen, lengths: np.ndarray) -> np.ndarray:
        """Returns the change of T for these runs at these lengths."""
        geometry = self._path.geometry
        place = self.place(rows, lengths)
        _, v, _, residuals, change = place
        if isinstance(rows, slice):
            self.full = place
        if self._is_linear:
            return np.zeros((len(v), 1))
        if residuals.shape[1]:
            c = residuals / geometry.scales.row
            change += dot(c, self._y[rows])
            curved = geometry.curved[0]
            if len(curved):  # what a slack will take up after the step is no violation
                distance = geometry.curved_distances(v)
                c[:, curved] *= ~geometry.slack_can_follow(distance, residuals.take(curved, axis=1))
            change += self._penalty[rows] / 2 * dot(c, c)
            change[np.abs(c).max(axis=1) > self._most_infeasibility[rows]] = np.inf
        return (change - self._start[rows] + lengths * self._barrier_rate[rows])[:, None]
