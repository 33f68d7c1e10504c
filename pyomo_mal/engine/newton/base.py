"""What the two kinds of Newton descent share.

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
from pyomo_mal.engine.newton.path import Place
from pyomo_mal.engine.newton.runs import Iterate, LastStep, Measures, Runs
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status

LineSearch = TypeVar("LineSearch")


@dataclass
class Direction(Generic[LineSearch]):
    merit_at: LineSearch
    slope: np.ndarray
    factored: Factored
    step: NewtonStep
    bounds: BoundSteps
    penalty_bias: np.ndarray  # the scaled c that 1/τ makes the step leave


class NewtonBase:
    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self.problem, self.geometry, self.system, self.options = geometry.problem, geometry, system, options

    def _gradients(self, runs: Runs) -> np.ndarray:
        """Of the φ_j."""
        return self.problem.objective_gradients(runs.measures.slopes) / runs.task.unit[:, :, None]

    def _may_be_infeasible(self, runs: Runs) -> np.ndarray:
        """The objectives are of size one, so where c is worth more, the multipliers mostly answer to c alone."""
        return (runs.measures.worth > 1) & self.geometry.has_convex_region

    def points(self, runs: Runs, status: np.ndarray, steps: int) -> Points:
        points = self._points(runs.iterate, runs.measures, status, steps)
        if not self.problem.is_linear or not self.problem.columns:
            return points
        # The face may also finish a run whose only fault is that raw units magnify its residuals.
        has_ended = np.isin(status, (Status.SOLVED, Status.STALLED, Status.OUT_OF_STEPS))
        if (near := has_ended & (runs.measures.error <= self.options.tol)).any():
            points, runs = points[np.arange(len(points))], runs[near]
            at, now = on_face(self.system, runs, self._gradients(runs), self.options)
            points[near] = self._points(at, now, np.where(now.unmet <= 1, Status.SOLVED, status[near]), steps)
        return points

    def _points(self, at: Iterate, now: Measures, status: np.ndarray, steps: int) -> Points:
        x, transformed = at.v[:, : self.problem.columns], at.values[:, : self.problem.objectives]
        return Points(
            x, at.y, now.weights, transformed, now.violation, now.stationarity, status, np.full(len(x), steps)
        )


def stepped(geometry: Geometry, at: Iterate, direction: Direction, end: Place, dual: np.ndarray) -> Iterate:
    """At this end of the search, with the share `dual` of the step in y and in the weights."""
    step, bounds, dual = direction.step, direction.bounds, dual[:, None]
    distance, z = at.distance + geometry.sign * end.move[:, None], at.z + bounds.dual[:, None, None] * bounds.dz
    return Iterate(end.v, distance, end.values, z, at.y + dual * step.dy, np.maximum(at.share + dual * step.dshare, 0))


def last_step(geometry: Geometry, runs: Runs, direction: Direction, length: np.ndarray, short: np.ndarray) -> LastStep:
    """For a step from the runs' iterates, of which the search kept this length."""
    n, step = geometry.problem.columns, direction.step
    moves = np.abs(step.dv[:, :n]) * np.maximum(geometry.size[:n], np.abs(runs.iterate.v[:, :n]))
    return LastStep(
        length=length * direction.bounds.primal,
        short=(runs.last.short + 1) * short,
        failed=step.failed,
        infeasibility=runs.measures.infeasibility,
        penalty_bias=np.abs(direction.penalty_bias).max(axis=1, initial=0.0),
        shift_bias=runs.shifts.least * dot(moves, direction.factored.regularisation.shift_unit),
    )
