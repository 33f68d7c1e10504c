"""Mehrotra's predictor-corrector method (1992) in the paper's scheme, with a target on the front for each run.

It takes any smooth problem. The line search only guards against a plainly bad step. The steps are few, but promise
nothing far from a solution, so a run that stops improving goes to `Recovery`.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.driver import Attempt
from pyomo_mal.engine.newton.barrier import BoundSteps, bound_steps, centring_forces, predicted_forces
from pyomo_mal.engine.newton.base import Direction, NewtonBase, last_step, stepped
from pyomo_mal.engine.newton.defined_variables import DefinedVariables
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import next_damping, regularisation_of, relieved, remembered
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonStep, NewtonSystem
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.merit import Merit
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import SHORT_STEP, penalty_and_refinement, safeguarded
from pyomo_mal.engine.newton.progress import Gain, next_progress
from pyomo_mal.engine.newton.recovery.attempts import Recovery
from pyomo_mal.engine.newton.runs import Iterate, Runs
from pyomo_mal.engine.newton.starting import first_runs
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.weights import WeightSolver
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points

_PATIENCE = 12  # steps without progress, after which a run has stalled
_LONG_PATIENCE = 30  # the same where the recovery would do no better: on a convex model, and at a kink
_FAILED_SEARCH_STEPS = 5  # a failed line search counts as so many steps without progress
_CRAWL_STEPS = 3  # a run crawls after so many very short steps in a row
_NEARLY_FEASIBLE = 1e-6  # in sizes of a row: above it a run's progress is in c, and below it in its objective
_CORRECTORS = 3  # the most centrality correctors of one step on a linear model, at one solve each
_LONG_ENOUGH = 0.7  # a step of which the bounds allow this share needs no corrector
_EARLY_ERROR = 1e-4  # with a larger error, rounding does not yet spoil the inertia of an LP
_GAIN = Gain(infeasibility=0.9, value=0.01)  # stricter than the recovery's, which takes over from here


class Newton(NewtonBase):
    """The default method as a `Descent`."""

    def __init__(self, problem: Problem, scales: Scales, options: Options) -> None:
        geometry = Geometry(problem, scales)
        weight_solver = WeightSolver(options.weight_solver or "auto", problem.objectives)
        super().__init__(geometry, NewtonSystem(geometry, weight_solver), options)
        self._defined_variables = DefinedVariables(geometry, only_steep=True)
        self.seeks_kinks = len(problem.expansion.columns_with("if>", "if>=")) > 0

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.geometry, self.system, self.options)

    def recover(self, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        return self._recovery.recover(self, jobs, points, attempt)

    def start(self, jobs: Jobs) -> Runs:
        runs = first_runs(self.geometry, jobs, self.options)
        if self._defined_variables.exist:
            runs.iterate = self._defined_variables.placed(runs.iterate)
        return runs

    def status_of(self, runs: Runs) -> np.ndarray:
        """Measures the runs, records their progress, and returns each one's `Status`."""
        task = runs.task
        tol = self.options.tol
        runs.measures = now = measure(self.geometry, task, runs.iterate, self.options)
        feasible = now.infeasibility < _NEARLY_FEASIBLE
        psi = dot(task.augmentation, now.offsets) + task.free * now.offsets.max(axis=1)
        value = np.where(feasible, psi, np.inf)
        infeasibility = np.where(feasible, np.inf, now.infeasibility)
        runs.progress = next_progress(runs.progress, now, infeasibility, value, _GAIN, tol)
        patience = _LONG_PATIENCE if self.problem.convex or self.seeks_kinks else _PATIENCE
        stalled = runs.progress.idle > patience
        return status_of(self.geometry, runs, tol, stalled, self._may_be_infeasible(runs))

    def update_multipliers(self, runs: Runs) -> None:
        runs.shifts = relieved(runs, self.problem.is_linear)
        at = runs.iterate
        if self.problem.constraints:
            runs.iterate = at._replace(y=safeguarded(self.geometry, at.y, self.options))
            # An LP's constraints are their own linearisation. It crawls for want of centrality, which τ cannot mend.
            blocked = (runs.last.short >= _CRAWL_STEPS) & (not self.problem.is_linear)
            runs.penalty, runs.refines = penalty_and_refinement(runs, blocked, self.options)

    def direction(self, runs: Runs) -> Direction[Merit]:
        """Returns the predictor-corrector step, with the merit function along it."""
        geometry = self.geometry
        at = runs.iterate
        now = runs.measures
        gradients = self._gradients(runs)
        factored = self.system.factor(runs, gradients, regularisation_of(geometry, runs), self._can_trust_inertia(runs))
        trial = factored.step(now.gradient, now.residuals, rough=True).dv
        mu, force = predicted_forces(geometry, at, now, trial, runs.last.short >= _CRAWL_STEPS)
        bound_damping = mu[:, None] * geometry.bound_damping(at.v)
        step, bounds, barrier_gradient = self._step(runs, factored, mu, force, bound_damping)
        if self.problem.is_linear:
            step, bounds = self._corrected(runs, factored, mu, force, bound_damping, step, bounds)
        bias = step.dy * factored.regularisation.softness / geometry.scales.row
        relaxation = geometry.relaxation(mu * geometry.count) / geometry.scales.row
        final_residuals = bias * ~runs.refines[:, None] + relaxation
        path = Path(geometry, runs, step, gradients, bounds.primal)
        merit = Merit(path, step, self._defined_variables, barrier_gradient, final_residuals)
        return Direction(merit, merit.slope, factored, step, bounds, bias)

    def _corrected(
        self,
        runs: Runs,
        factored: Factored,
        mu: np.ndarray,
        force: np.ndarray,
        bound_damping: np.ndarray,
        step: NewtonStep,
        bounds: BoundSteps,
    ) -> tuple[NewtonStep, BoundSteps]:
        """Adds Gondzio's correctors to each step that the bounds cut short, for as long as they lengthen it."""
        short = np.ones(len(mu), bool)
        for _ in range(_CORRECTORS):
            short &= np.minimum(bounds.primal, bounds.dual) < _LONG_ENOUGH
            if not short.any():
                break
            force = force + centring_forces(self.geometry, runs.iterate, step.dv, bounds, mu)
            new_step, new_bounds = self._step(runs, factored, mu, force, bound_damping)[:2]
            short &= new_bounds.primal + new_bounds.dual > bounds.primal + bounds.dual
            if short.all():
                step = new_step
                bounds = new_bounds
            elif short.any():
                for old, new in zip((*step, *bounds), (*new_step, *new_bounds), strict=True):
                    old[short] = new[short]
        return step, bounds

    def _can_trust_inertia(self, runs: Runs) -> bool:
        """Tells whether the inertia needs no count. An LP's is wrong only by rounding: late, or in a stuck run."""
        is_early = (runs.measures.error > _EARLY_ERROR) & (runs.progress.idle == 0) & (runs.shifts.inertia == 0)
        return self.problem.is_linear and bool((is_early & ~runs.refines).all())

    def _step(
        self, runs: Runs, factored: Factored, mu: np.ndarray, force: np.ndarray, bound_damping: np.ndarray
    ) -> tuple[NewtonStep, BoundSteps, np.ndarray]:
        """Returns the step with these forces on the bounds, its `BoundSteps`, and the barrier's gradient."""
        geometry = self.geometry
        at = runs.iterate
        now = runs.measures
        barrier_gradient = force[:, 1] - force[:, 0] + bound_damping
        step = factored.step(now.gradient + barrier_gradient, now.residuals - geometry.relaxation(mu * geometry.count))
        if step.failed.any():
            force[step.failed] = at.z[step.failed]
            barrier_gradient[step.failed] = 0.0
        return step, bound_steps(geometry, at, step.dv, force, now.error), barrier_gradient

    def advance(self, runs: Runs, direction: Direction[Merit], length: np.ndarray) -> None:
        """Takes the step with these lengths, and records what the next step must know of it."""
        geometry = self.geometry
        factored = direction.factored
        primal, dual = direction.bounds.primal, direction.bounds.dual
        end = direction.merit_at.full
        damping = runs.shifts.damping
        is_full = bool((length == 1).all())
        if not is_full or damping.any():
            used = factored.regularisation.least_shift + factored.shift
            sizes = primal * self._sizes_moved(runs.iterate.v, direction.step.dv)
            damping = next_damping(damping, used, length, sizes)
        if not is_full or end is None:
            end = direction.merit_at.place(ALL, length)
            runs.progress = runs.progress._replace(idle=runs.progress.idle + (length == 0) * _FAILED_SEARCH_STEPS)
        runs.last = last_step(geometry, runs, direction, length, np.minimum(primal, dual) < SHORT_STEP)
        runs.shifts = remembered(runs.shifts, factored.shift, damping)
        runs.memory = runs.memory - runs.memory[:, -1:]  # the next merit is measured from the new point
        runs.iterate = stepped(geometry, runs.iterate, direction, end, np.minimum(dual, length))
        if len(geometry.curved[0]):
            self._reset_slacks(runs.iterate)

    def _sizes_moved(self, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
        """Returns each run's largest move of a variable, in sizes of that variable."""
        n = self.problem.columns
        return (np.abs(dv[:, :n]) / np.maximum(self.geometry.size[:n], np.abs(v[:, :n]))).max(axis=1, initial=0.0)

    def _reset_slacks(self, new: Iterate) -> None:
        """Sets each slack of a nonlinear inequality to its row's value, if that keeps most of its distance."""
        geometry = self.geometry
        (rows, slacks) = self.geometry.curved
        move = new.values.take(self.problem.objectives + rows, axis=1) - new.v[:, slacks]
        move *= geometry.slack_can_follow(new.distance[:, :, slacks], move)
        new.v[:, slacks] += move
        new.distance[:, :, slacks] += geometry.sign[:, slacks] * move[:, None]
