"""The filter line-search interior-point method of Wächter and Biegler (2006), for runs that `Newton` gave up.

It is slower but safer: its barrier only falls, a filter accepts its steps, and it has a restoration phase.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_steps, centred_forces, is_centred, lowered_barrier
from pyomo_mal.engine.newton.base import Direction, NewtonBase, last_step, stepped
from pyomo_mal.engine.newton.defined_variables import DefinedVariables
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import next_damping, regularisation_of, relieved, remembered
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import penalty_and_refinement
from pyomo_mal.engine.newton.progress import Gain, next_progress
from pyomo_mal.engine.newton.recovery.filter import (
    EXACTLY_FEASIBLE,
    FilterRuns,
    FilterSearch,
    first_filter,
    square_of,
    theta_of,
)
from pyomo_mal.engine.newton.recovery.restoration import is_at_a_minimum, is_cycling, next_restoration, no_restoration
from pyomo_mal.engine.newton.starting import first_runs
from pyomo_mal.options import Options

_PATIENCE = 50  # steps without progress, after which a run has stalled
NEAR_ERROR = 1e-3  # a run with a smaller error is near a solution, and one with a smaller violation nearly feasible
_GAIN = Gain(infeasibility=0.99, value=1e-3)  # lenient, since no other method comes after this one
_LEAST_COLD_BARRIER = 0.1  # a start with this barrier has no multipliers worth keeping
_COLD_MU = 0.1  # for each bound: a strong barrier smooths away poor local minima, and is worth its steps here
_LARGEST_FITTED_MULTIPLIER = 1e3  # larger ones come from nearly dependent constraints
_SHORT_STEP = 0.01  # of the Newton step
_CRAWL_STEPS = 10  # so many short steps in a row count as a failed search
_SETTLED_CHANGE = 1e-3  # of the barrier: an objective that changes less has come to rest
_FAIR_STEP = 0.3  # only a longer step shows that
_FIRST_DAMPING = 1e-4  # in restoration nothing else holds the variables that c does not depend on
_ASSUMED_SIZES = 10.0  # the length of any restoration step that is cut short, since the guessed sizes have failed


def has_settled(change: np.ndarray, length: np.ndarray, infeasibility: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """Marks the runs whose objective has come to rest. Without an interior, no point would ever be centred."""
    return (np.abs(change) < _SETTLED_CHANGE * barrier) & (length > _FAIR_STEP) & (infeasibility < barrier)


def without_objectives(runs: FilterRuns, marked: np.ndarray) -> FilterRuns:
    """Returns a shallow copy of the runs in which the marked ones give their objectives no weight."""
    modified = copy(runs)
    modified.task = runs.task._replace(free=runs.task.free * ~marked)
    modified.measures = runs.measures._replace(weights=runs.measures.weights * ~marked[:, None])
    return modified


class FilterMethod(NewtonBase):
    """The filter method as a `Descent`."""

    seeks_kinks = False

    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options, most_near_steps: float) -> None:
        """A run stalls once it has taken `most_near_steps` steps near a solution."""
        super().__init__(geometry, system, options)
        self._defined_variables = DefinedVariables(geometry)
        self._most_near_steps = most_near_steps

    def start(self, jobs: Jobs) -> FilterRuns:
        """Returns the runs with empty filters, and with estimated multipliers where the job has none."""
        geometry = self.geometry
        options = self.options
        cold = jobs.barrier >= _LEAST_COLD_BARRIER
        first = first_runs(geometry, replace(jobs, barrier=np.minimum(jobs.barrier, 1.0)), options)
        runs = FilterRuns(**vars(first))
        at = self._defined_variables.placed(runs.iterate)
        barrier_factor = np.where(cold, max(_COLD_MU * geometry.count, 1.0), 1.0)
        runs.barrier = np.maximum(jobs.barrier, runs.task.aim) * barrier_factor
        z = np.where(cold[:, None, None], centred_forces(geometry, at.distance, runs.barrier), at.z)
        runs.iterate = at._replace(z=z)
        runs.measures = measure(geometry, runs.task, at, options)
        runs.filter = first_filter(theta_of(geometry, runs.measures.residuals))
        runs.restoration = no_restoration(len(jobs))
        runs.near = np.zeros(len(jobs))
        unknown = ~jobs.y.any(axis=1, keepdims=True)
        if self.problem.constraints and unknown.any():
            runs.iterate = runs.iterate._replace(y=np.where(unknown, self._fitted_multipliers(runs), at.y))
        return runs

    def _fitted_multipliers(self, runs: FilterRuns) -> np.ndarray:
        """Returns the least-squares estimate of y. With y = 0, the first step would see no curvature in c."""
        scales = self.geometry.scales
        regularisation = regularisation_of(self.geometry, runs)
        at = runs.iterate
        # With no Hessian, and every variable as stiff as any other, the step's dy is the least-squares fit.
        sizes = np.append(scales.pivot_variable, scales.pivot_row[self.geometry.inequalities])
        modified = without_objectives(runs, np.ones(len(at.v), bool))
        ones = np.ones_like(at.z)
        none = np.zeros_like(at.y)
        modified.iterate = at._replace(distance=ones, z=ones * regularisation.level[:, None, None] / sizes**2, y=none)
        factored = self.system.factor(modified, self._gradients(runs), regularisation)
        y = at.y + factored.step(runs.measures.gradient - at.z[:, 0] + at.z[:, 1], none).dy
        return np.where(np.abs(y * scales.pivot_row).max(axis=1, keepdims=True) < _LARGEST_FITTED_MULTIPLIER, y, at.y)

    def status_of(self, runs: FilterRuns) -> np.ndarray:
        """Measures the runs, records their progress, and returns each one's `Status`."""
        geometry = self.geometry
        restoring = runs.restoration.active
        tol = self.options.tol
        now = measure(geometry, runs.task, runs.iterate, self.options)
        runs.relaxation = geometry.relaxation(runs.barrier)
        now = now._replace(residuals=now.residuals - runs.relaxation)
        runs.measures = now
        runs.theta = theta_of(geometry, now.residuals)
        norm = np.where(now.infeasibility > EXACTLY_FEASIBLE, np.sqrt(square_of(geometry, now.residuals)), np.inf)
        value = np.where(restoring, np.inf, runs.filter.phi)
        runs.progress = next_progress(runs.progress, now, norm, value, _GAIN, tol)
        suspect = np.where(restoring, is_at_a_minimum(runs), self._may_be_infeasible(runs))
        runs.near = runs.near + (np.maximum(now.error, now.infeasibility) < NEAR_ERROR)
        stalled = (runs.progress.idle > _PATIENCE) | is_cycling(runs.restoration) | (runs.near > self._most_near_steps)
        return status_of(geometry, runs, tol, stalled, suspect)

    def update_multipliers(self, runs: FilterRuns) -> None:
        """Updates τ, enters or leaves restoration, and lowers the barrier of each solved subproblem."""
        was_restoring = runs.restoration.active
        runs.shifts = relieved(runs, self.problem.is_linear)
        if self.problem.constraints:
            runs.restoration = next_restoration(self.geometry, runs, self.options)
            runs.penalty, refines = penalty_and_refinement(runs, np.zeros_like(was_restoring), self.options)
            runs.refines = refines & ~runs.restoration.active
            switch = runs.restoration.active != was_restoring
            if switch.any():
                self._begin_phase(runs, switch, switch & ~was_restoring)
        self._lower_barrier(runs, was_restoring)

    def _lower_barrier(self, runs: FilterRuns, was_restoring: np.ndarray) -> None:
        """Lowers the barrier of the runs in the main phase that have solved their subproblem, or are blocked in it."""
        now = runs.measures
        old = runs.filter
        least = runs.progress
        solved = is_centred(self.geometry, runs.iterate, now, runs.barrier) | old.blocked
        solved |= has_settled(old.psi_change, runs.last.length, now.infeasibility, runs.barrier)
        solved &= ~was_restoring & ~runs.restoration.active
        barrier = np.where(solved, lowered_barrier(runs.barrier, now.goal), runs.barrier)
        lowered = barrier < runs.barrier / 2
        runs.barrier = barrier
        # The filter and the least value hold values of φ, which is another function now.
        runs.filter = old._replace(entries=np.where(lowered[:, None, None], np.inf, old.entries))
        runs.progress = least._replace(value=np.where(lowered, old.phi, least.value), idle=least.idle * ~lowered)

    def _begin_phase(self, runs: FilterRuns, switch: np.ndarray, enter: np.ndarray) -> None:
        """Resets the multipliers and regularisation of the runs that switch phase. `enter` marks those that restore."""
        at = runs.iterate
        shifts = runs.shifts
        restoration = runs.restoration
        z = centred_forces(self.geometry, at.distance, np.where(enter, restoration.barrier, runs.barrier))
        runs.iterate = at._replace(y=np.where(switch[:, None], 0.0, at.y), z=np.where(switch[:, None, None], z, at.z))
        damping = np.where(switch, _FIRST_DAMPING * enter, shifts.damping)
        runs.shifts = shifts._replace(inertia=shifts.inertia * ~switch, damping=damping)
        runs.penalty = np.where(switch, self.options.initial_penalty, runs.penalty)
        norm = np.where(enter, np.sqrt(restoration.entry_square), runs.progress.infeasibility)
        runs.progress = runs.progress._replace(infeasibility=norm)

    def direction(self, runs: FilterRuns) -> Direction[FilterSearch]:
        """Returns the Newton step of each run's phase, with its filter search."""
        geometry = self.geometry
        at = runs.iterate
        now = runs.measures
        restoration = runs.restoration
        regularisation = regularisation_of(geometry, runs)
        restoring = restoration.active[:, None]
        restoring_softness = restoration.entry_square[:, None] * geometry.scales.pivot_row**2
        softness = np.where(restoring, restoring_softness, regularisation.softness)
        modified = without_objectives(runs, restoration.active)
        gradients = self._gradients(runs)
        factored = self.system.factor(modified, gradients, regularisation._replace(softness=softness))
        barrier = np.where(restoration.active, restoration.barrier, runs.barrier)
        force = centred_forces(geometry, at.distance, barrier)
        barrier_gradient = (
            force[:, 1] - force[:, 0] + (barrier / geometry.count)[:, None] * geometry.bound_damping(at.v)
        )
        residuals = now.residuals - softness * at.y * restoring
        step = factored.step(
            geometry.gradient(now.slopes, modified.measures.weights, at.y) + barrier_gradient, residuals
        )
        step.dshare[restoration.active] = 0.0
        bounds = bound_steps(geometry, at, step.dv, force, barrier)
        path = Path(geometry, runs, step, gradients, bounds.primal)
        rho = self.options.sufficient_decrease
        c_rate = softness * step.dy * ~runs.refines[:, None] - residuals
        search = FilterSearch(path, runs, self._defined_variables, c_rate, dot(barrier_gradient, step.dv), rho)
        if geometry.has_curved_rows:
            search.correct(factored.correction)
        bias = step.dy * softness / geometry.scales.row * ~restoring
        return Direction(search, np.zeros((len(barrier), 1)), factored, step, bounds, bias)

    def advance(self, runs: FilterRuns, direction: Direction[FilterSearch], length: np.ndarray) -> None:
        """Takes the step with these lengths, and updates the filters."""
        factored = direction.factored
        restoring = runs.restoration.active
        trial = direction.merit_at.trial(ALL, length)
        short = (length * direction.bounds.primal < _SHORT_STEP) & ~restoring
        runs.last = last_step(self.geometry, runs, direction, length, short)
        runs.filter = direction.merit_at.next_filter(trial, (length == 0) | (runs.last.short >= _CRAWL_STEPS))
        used = factored.regularisation.least_shift + factored.shift
        damping = next_damping(runs.shifts.damping, used, length, _ASSUMED_SIZES) * restoring
        runs.shifts = remembered(runs.shifts, factored.shift, damping)
        runs.memory = np.zeros_like(runs.memory)
        runs.iterate = stepped(self.geometry, runs.iterate, direction, trial.place, runs.last.length)
