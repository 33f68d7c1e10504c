"""What the two Newton descents, `Newton` and `FilterMethod`, share.

Each run minimises ψ(φ) = Σ augmentation·φ + free·max φ (see `Jobs`) subject to c(v) = 0 and a box (see `Geometry`).
The constraints are in the augmented Lagrangian. Each bound keeps a multiplier z but is held by a barrier μ,
so that no function is evaluated outside the box. In the paper's terms a subproblem takes one Newton step:
the step solves the weight QP in the metric of `NewtonSystem`, and brings λ + τc with it.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.barrier import BoundSteps
from pyomo_mal.engine.newton.crossover import on_face
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonStep, NewtonSystem
from pyomo_mal.engine.newton.path import TrialPoint
from pyomo_mal.engine.newton.runs import Iterate, LastStep, Measures, Runs
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status

LineSearch = TypeVar("LineSearch")


@dataclass
class Direction(Generic[LineSearch]):
    """A Newton step with its line search, and the factors that it came from."""

    merit_at: LineSearch
    slope: np.ndarray
    factored: Factored
    step: NewtonStep
    bounds: BoundSteps
    penalty_bias: np.ndarray  # the scaled c that 1/τ makes the step leave


class NewtonBase:
    """The part of a `Descent` that turns Newton runs into `Points`."""

    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self.problem = geometry.problem
        self.geometry = geometry
        self.system = system
        self.options = options

    def _gradients(self, runs: Runs) -> np.ndarray:
        """Returns the gradients of the φ_j."""
        return self.problem.objective_gradients(runs.measures.slopes) / runs.task.unit[:, :, None]

    def _may_be_infeasible(self, runs: Runs) -> np.ndarray:
        """Marks the runs on a convex region whose y·c outweighs the objectives, which are of size one."""
        return (runs.measures.residual_cost > 1) & self.geometry.has_convex_region

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        """Returns the runs as `Points`. On a linear model, those near a solution are moved onto the optimal face."""
        points = self._points(runs.iterate, runs.measures, status, steps)
        if not self.problem.is_linear or not self.problem.columns:
            return points
        # The face may also finish a run whose only fault is that raw units magnify its residuals.
        has_ended = np.isin(status, (Status.SOLVED, Status.STALLED, Status.OUT_OF_STEPS))
        near = has_ended & (runs.measures.error <= self.options.tol)
        if near.any():
            points = points[np.arange(len(points))]  # a copy, since its arrays are those of the runs
            runs = runs[near]
            at, now = on_face(self.system, runs, self._gradients(runs), self.options)
            status = np.where(now.unmet <= 1, Status.SOLVED, status[near])
            points[near] = self._points(at, now, status, steps)
        return points

    def _points(self, at: Iterate, now: Measures, status: np.ndarray, steps: int) -> Points:
        x = at.v[:, : self.problem.columns]
        transformed = at.values[:, : self.problem.objectives]
        step_counts = np.full(len(x), steps)
        return Points(x, at.y, now.weights, transformed, now.violation, now.stationarity, status, step_counts)


def stepped(geometry: Geometry, at: Iterate, direction: Direction, end: TrialPoint, dual: np.ndarray) -> Iterate:
    """Returns the iterate at the line search's `end`, with the share `dual` of the step in y and in the weights."""
    step = direction.step
    bounds = direction.bounds
    dual = dual[:, None]
    distance = at.distance + geometry.sign * end.move[:, None]
    z = at.z + bounds.dual[:, None, None] * bounds.dz
    y = at.y + dual * step.dy
    share = np.maximum(at.share + dual * step.dshare, 0)
    return Iterate(end.v, distance, end.values, z, y, share)


def last_step(geometry: Geometry, runs: Runs, direction: Direction, length: np.ndarray, short: np.ndarray) -> LastStep:
    """Returns the record of a step from the runs' iterates, of which the line search kept this length."""
    n = geometry.problem.columns
    step = direction.step
    moves = np.abs(step.dv[:, :n]) * np.maximum(geometry.size[:n], np.abs(runs.iterate.v[:, :n]))
    return LastStep(
        length=length * direction.bounds.primal,
        short=(runs.last.short + 1) * short,
        failed=step.failed,
        infeasibility=runs.measures.infeasibility,
        penalty_bias=np.abs(direction.penalty_bias).max(axis=1, initial=0.0),
        shift_bias=runs.shifts.least * dot(moves, direction.factored.regularisation.shift_unit),
    )
