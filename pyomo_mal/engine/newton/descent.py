"""The default method: the paper's scheme with a Newton metric and a target for each run.

It takes predictor-corrector steps: μ follows Mehrotra's rule, and the search only guards against a plainly bad step.
They are few, but promise nothing far from a solution, so a run that stops improving goes to `Recovery`.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.driver import Attempt
from pyomo_mal.engine.newton.barrier import BoundSteps, bound_steps, centring_forces, predicted_forces
from pyomo_mal.engine.newton.base import Direction, NewtonBase, last_step, stepped
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import next_damping, regularisation_of, relieved, remembered
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonStep, NewtonSystem
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.merit import Merit
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import SLIVER, penalty_and_refinement, safeguarded
from pyomo_mal.engine.newton.progress import Gain, next_progress
from pyomo_mal.engine.newton.recovery.attempts import Recovery
from pyomo_mal.engine.newton.runs import Iterate, Runs
from pyomo_mal.engine.newton.starting import first_runs
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.weights import WeightSolver
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points

_PATIENCE = 12  # steps without progress
_LONG_PATIENCE = 30  # where the recovery would do no better: on a convex model, and at a kink
_FAILED_SEARCH = 5  # steps of that patience
_CRAWL = 3  # slivers in a row
_FEASIBLE = 1e-6  # in sizes of a row: above it a run's progress is in c, and below it in its objective
_CORRECTORS, _LONG_ENOUGH = 3, 0.7  # on a linear model, for a step that the bounds cut to less than this share
_EARLY = 1e-4  # error
_GAIN = Gain(infeasibility=0.9, value=0.01)


class Newton(NewtonBase):
    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        geometry = Geometry(problem, scales)
        weight_solver = WeightSolver(options.weight_solver or "auto", problem.objectives)
        super().__init__(geometry, NewtonSystem(geometry, weight_solver), options)
        self._followers = Followers(geometry, only_steep=True)
        self.seeks_kinks = len(problem.expansion.columns_with("if>", "if>=")) > 0

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.geometry, self.system, self.options)

    def recover(self, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        return self._recovery.recover(self, jobs, points, attempt)

    def start(self, jobs: Jobs) -> Runs:
        runs = first_runs(self.geometry, jobs, self.options)
        if self._followers.exist:
            runs.iterate = self._followers.placed(runs.iterate)
        return runs

    def status_of(self, runs: Runs) -> np.ndarray:
        task, tol = runs.task, self.options.tol
        runs.measures = now = measure(self.geometry, task, runs.iterate, self.options)
        feasible = now.infeasibility < _FEASIBLE
        value = np.where(feasible, dot(task.augmentation, now.offsets) + task.free * now.offsets.max(axis=1), np.inf)
        infeasibility = np.where(feasible, np.inf, now.infeasibility)
        runs.progress = next_progress(runs.progress, now, infeasibility, value, _GAIN, tol)
        stalled = runs.progress.idle > (_LONG_PATIENCE if self.problem.convex or self.seeks_kinks else _PATIENCE)
        return status_of(self.geometry, runs, tol, stalled, self._may_be_infeasible(runs))

    def update_multipliers(self, runs: Runs) -> None:
        runs.shifts, at = relieved(runs, self.problem.is_linear), runs.iterate
        if self.problem.constraints:
            runs.iterate = at._replace(y=safeguarded(self.geometry, at.y, self.options))
            # An LP's constraints are their own linearisation. It crawls for want of centrality, which τ cannot mend.
            blocked = (runs.last.short >= _CRAWL) & (not self.problem.is_linear)
            runs.penalty, runs.refines = penalty_and_refinement(runs, blocked, self.options)

    def direction(self, runs: Runs) -> Direction[Merit]:
        geometry, at, now, gradients = self.geometry, runs.iterate, runs.measures, self._gradients(runs)
        factored = self.system.factor(runs, gradients, regularisation_of(geometry, runs), self._is_sound(runs))
        trial = factored.step(now.gradient, now.residuals, rough=True).dv
        mu, force = predicted_forces(geometry, at, now, trial, runs.last.short >= _CRAWL)
        drag = mu[:, None] * geometry.drag(at.v)
        step, bounds, pushed = self._step(runs, factored, mu, force, drag)
        short = np.full(len(mu), self.problem.is_linear)
        for _ in range(_CORRECTORS if self.problem.is_linear else 0):
            if not (short := short & (np.minimum(bounds.primal, bounds.dual) < _LONG_ENOUGH)).any():
                break
            force = force + centring_forces(geometry, at, step.dv, bounds, mu)
            corrected = self._step(runs, factored, mu, force, drag)
            short &= corrected[1].primal + corrected[1].dual > bounds.primal + bounds.dual
            if short.all():
                step, bounds = corrected[:2]
            elif short.any():
                for old, new in zip((*step, *bounds), (*corrected[0], *corrected[1]), strict=True):
                    old[short] = new[short]
        bias = step.dy * factored.regularisation.softness / geometry.scales.row
        left = bias * ~runs.refines[:, None] + geometry.relaxation(mu * geometry.count) / geometry.scales.row
        merit = Merit(Path(geometry, runs, step, gradients, bounds.primal), step, self._followers, pushed, left)
        return Direction(merit, merit.slope, factored, step, bounds, bias)

    def _is_sound(self, runs: Runs) -> bool:
        """Whether the inertia needs no count. An LP's is wrong only by rounding: late, or in a run that is stuck."""
        is_early = (runs.measures.error > _EARLY) & (runs.progress.idle == 0) & (runs.shifts.inertia == 0)
        return self.problem.is_linear and bool((is_early & ~runs.refines).all())

    def _step(
        self, runs: Runs, factored: Factored, mu: np.ndarray, force: np.ndarray, drag: np.ndarray
    ) -> tuple[NewtonStep, BoundSteps, np.ndarray]:
        """With these forces on the bounds. Also gives the barrier's gradient."""
        geometry, at, now = self.geometry, runs.iterate, runs.measures
        pushed = force[:, 1] - force[:, 0] + drag
        step = factored.step(now.gradient + pushed, now.residuals - geometry.relaxation(mu * geometry.count))
        if step.failed.any():
            force[step.failed], pushed[step.failed] = at.z[step.failed], 0.0
        return step, bound_steps(geometry, at, step.dv, force, now.error), pushed

    def advance(self, runs: Runs, direction: Direction[Merit], length: np.ndarray) -> None:
        geometry, factored, (_, primal, dual) = self.geometry, direction.factored, direction.bounds
        end, damping, is_full = direction.merit_at.full, runs.shifts.damping, bool((length == 1).all())
        if not is_full or damping.any():
            used = factored.regularisation.least_shift + factored.shift
            damping = next_damping(damping, used, length, primal * self._sizes_moved(runs.iterate.v, direction.step.dv))
        if not is_full or end is None:
            end = direction.merit_at.place(ALL, length)
            runs.progress = runs.progress._replace(idle=runs.progress.idle + (length == 0) * _FAILED_SEARCH)
        runs.last = last_step(geometry, runs, direction, length, np.minimum(primal, dual) < SLIVER)
        runs.shifts, runs.memory = remembered(runs.shifts, factored.shift, damping), runs.memory - runs.memory[:, -1:]
        runs.iterate = stepped(geometry, runs.iterate, direction, end, np.minimum(dual, length))
        if len(geometry.curved[0]):
            self._follow_constraints(runs.iterate)

    def _sizes_moved(self, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
        n = self.problem.columns
        return (np.abs(dv[:, :n]) / np.maximum(self.geometry.size[:n], np.abs(v[:, :n]))).max(axis=1, initial=0.0)

    def _follow_constraints(self, new: Iterate) -> None:
        """A slack takes the value of its curved constraint wherever that keeps most of its room."""
        geometry, (rows, slacks) = self.geometry, self.geometry.curved
        move = new.values.take(self.problem.objectives + rows, axis=1) - new.v[:, slacks]
        move *= geometry.slack_can_follow(new.distance[:, :, slacks], move)
        new.v[:, slacks] += move
        new.distance[:, :, slacks] += geometry.sign[:, slacks] * move[:, None]
