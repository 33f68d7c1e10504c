"""What the two kinds of Newton descent share.

Each run minimises ψ(φ) = Σ floor·φ + free·max φ (see `Jobs`) subject to c(v) = 0 and a box (see `Geometry`).
The constraints are in the augmented Lagrangian. Each bound keeps a multiplier z but is held by a barrier μ,
so that no function is evaluated outside the box. In the paper's terms a subproblem takes one Newton step:
the step solves the weight QP in the metric of `NewtonSystem`, and brings λ + τc with it.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pyomo_mal.engine.newton.barrier import BoundSteps
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import Regularisation, relieved_shift, remembered_shift, restraint_of
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonSystem, Step
from pyomo_mal.engine.newton.penalty import NEARLY_WHOLE
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points

Search = TypeVar("Search")


@dataclass
class Direction(Generic[Search]):
    merit_at: Search
    slope: np.ndarray
    step: Step
    bounds: BoundSteps
    shift: np.ndarray  # all the δ that it was made with


def sound_step(runs: Runs, factored: Factored, gradient: np.ndarray, residuals: np.ndarray) -> Step:
    """The step; or, where the matrix or the step has no value, none, and the run is at its end."""
    step = factored.step(gradient, residuals)
    broken = factored.failed | ~np.isfinite(step.dv.sum(axis=1) + step.dy.sum(axis=1))
    if broken.any():
        step.dv[broken], step.dy[broken], step.dshare[broken] = 0.0, 0.0, 0.0
        runs.idle = np.where(broken, np.inf, runs.idle)
    return step


class NewtonBase:
    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self.problem, self.geometry, self.system, self.options = geometry.problem, geometry, system, options

    def _gradients(self, runs: Runs) -> np.ndarray:
        """Of the φ_j."""
        return self.problem.objective_gradients(runs.slopes) / runs.unit[:, :, None]

    def _may_be_infeasible(self, runs: Runs) -> np.ndarray:
        """The objectives are of size one, so where c is worth more, the multipliers mostly answer to c alone."""
        return (runs.worth > 1) & self.geometry.has_convex_region

    def _relieve(self, runs: Runs) -> None:
        restraint = runs.restraint * (runs.length >= NEARLY_WHOLE)
        runs.least_shift = relieved_shift(runs.least_shift, restraint, runs.stationarity)

    def _note_bias(self, runs: Runs, regularisation: Regularisation, factored: Factored, step: Step) -> np.ndarray:
        """Records what δ and 1/τ did to the step. Gives the scaled c that it leaves, for the merit."""
        runs.shift = remembered_shift(factored.shift, runs.shift)
        runs.restraint = restraint_of(self.geometry, regularisation, runs, step.dv)
        left = step.dy * regularisation.softness / self.geometry.scales.row
        runs.left = np.abs(left).max(axis=1, initial=0.0)
        left[runs.refines] = 0.0
        return left

    def _sizes_moved(self, runs: Runs, direction: Direction) -> np.ndarray:
        n = self.problem.columns
        sizes = np.abs(direction.step.dv[:, :n]) / np.maximum(self.geometry.size[:n], np.abs(runs.v[:, :n]))
        return direction.bounds.primal * sizes.max(axis=1, initial=0.0)

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        x, inner = runs.v[:, : self.problem.columns], runs.values[:, : self.problem.objectives]
        return Points(x, runs.y, runs.weights, inner, runs.violation, runs.stationarity, status, np.full(len(x), steps))
