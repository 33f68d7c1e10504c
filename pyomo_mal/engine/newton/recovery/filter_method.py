"""Newton's method with a safe globalisation: a barrier that only falls, a filter, and a restoration phase."""

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_steps, centred_forces, is_centred, lowered_barrier
from pyomo_mal.engine.newton.base import Direction, NewtonBase, last_step, stepped
from pyomo_mal.engine.newton.following import Followers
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

_PATIENCE = 50  # steps without progress
NEAR = 1e-3  # an error or a violation that is nearly none
_GAIN = Gain(infeasibility=0.99, value=1e-3)
_COLD = 0.1  # a start with this barrier has no multipliers worth keeping
_COLD_MU = 0.1  # for each bound: a strong barrier smooths away poor local minima, and is worth its steps here
_LARGEST_FIT = 1e3  # larger fitted multipliers come from nearly dependent constraints
_SLIVER, _CRAWL = 0.01, 10  # so many steps in a row this short count as a failed search
_SETTLED, _FAIR_STEP = 1e-3, 0.3  # of the barrier, and of the step
_FIRST_DAMPING = 1e-4  # in restoration nothing else holds the variables that c does not depend on
_ASSUMED_SIZES = 10.0  # of any step of restoration that is cut short, since the guessed sizes have failed this run


def has_settled(change: np.ndarray, length: np.ndarray, infeasibility: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """Where the constraints leave no interior, no point is centred, but the objective comes to rest all the same."""
    return (np.abs(change) < _SETTLED * barrier) & (length > _FAIR_STEP) & (infeasibility < barrier)


def without_objectives(runs: FilterRuns, marked: np.ndarray) -> FilterRuns:
    posed = copy(runs)
    posed.task = runs.task._replace(free=runs.task.free * ~marked)
    posed.measures = runs.measures._replace(weights=runs.measures.weights * ~marked[:, None])
    return posed


class FilterMethod(NewtonBase):
    seeks_kinks = False

    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options, most_near: float) -> None:
        """A run stalls once it has taken `most_near` steps near a solution."""
        super().__init__(geometry, system, options)
        self._followers, self._most_near = Followers(geometry), most_near

    def start(self, jobs: Jobs) -> FilterRuns:
        geometry, options, cold = self.geometry, self.options, jobs.barrier >= _COLD
        runs = FilterRuns(**vars(first_runs(geometry, replace(jobs, barrier=np.minimum(jobs.barrier, 1.0)), options)))
        at, warmth = self._followers.placed(runs.iterate), np.where(cold, max(_COLD_MU * geometry.count, 1.0), 1.0)
        runs.barrier = np.maximum(jobs.barrier, runs.task.aim) * warmth
        z = np.where(cold[:, None, None], centred_forces(geometry, at.distance, runs.barrier), at.z)
        runs.iterate, runs.measures = at._replace(z=z), measure(geometry, runs.task, at, options)
        runs.filter = first_filter(theta_of(geometry, runs.measures.residuals))
        runs.restoration, runs.near = no_restoration(len(jobs)), np.zeros(len(jobs))
        if self.problem.constraints and (unknown := ~jobs.y.any(axis=1, keepdims=True)).any():
            runs.iterate = runs.iterate._replace(y=np.where(unknown, self._fitted_multipliers(runs), at.y))
        return runs

    def _fitted_multipliers(self, runs: FilterRuns) -> np.ndarray:
        """The y that balances the gradient best. With none, the first step would see no curvature in c."""
        scales, regularisation, at = self.geometry.scales, regularisation_of(self.geometry, runs), runs.iterate
        # With no Hessian, and every variable as stiff as any other, the step's dy is the least-squares fit.
        sizes = np.append(scales.pivot_variable, scales.pivot_row[self.geometry.inequalities])
        posed, ones, none = without_objectives(runs, np.ones(len(at.v), bool)), np.ones_like(at.z), np.zeros_like(at.y)
        posed.iterate = at._replace(distance=ones, z=ones * regularisation.level[:, None, None] / sizes**2, y=none)
        factored = self.system.factor(posed, self._gradients(runs), regularisation)
        y = at.y + factored.step(runs.measures.gradient - at.z[:, 0] + at.z[:, 1], none).dy
        return np.where(np.abs(y * scales.pivot_row).max(axis=1, keepdims=True) < _LARGEST_FIT, y, at.y)

    def status_of(self, runs: FilterRuns) -> np.ndarray:
        geometry, restoring, tol = self.geometry, runs.restoration.active, self.options.tol
        now = measure(geometry, runs.task, runs.iterate, self.options)
        runs.relaxation = geometry.relaxation(runs.barrier)
        runs.measures = now = now._replace(residuals=now.residuals - runs.relaxation)
        runs.theta = theta_of(geometry, now.residuals)
        norm = np.where(now.infeasibility > EXACTLY_FEASIBLE, np.sqrt(square_of(geometry, now.residuals)), np.inf)
        value = np.where(restoring, np.inf, runs.filter.phi)
        runs.progress = next_progress(runs.progress, now, norm, value, _GAIN, tol)
        suspect = np.where(restoring, is_at_a_minimum(runs), self._may_be_infeasible(runs))
        runs.near = runs.near + (np.maximum(now.error, now.infeasibility) < NEAR)
        stalled = (runs.progress.idle > _PATIENCE) | is_cycling(runs.restoration) | (runs.near > self._most_near)
        return status_of(geometry, runs, tol, stalled, suspect)

    def update_multipliers(self, runs: FilterRuns) -> None:
        """Also the phase, and the barrier."""
        was_restoring, runs.shifts = runs.restoration.active, relieved(runs, self.problem.is_linear)
        if self.problem.constraints:
            runs.restoration = next_restoration(self.geometry, runs, self.options)
            runs.penalty, refines = penalty_and_refinement(runs, np.zeros_like(was_restoring), self.options)
            runs.refines = refines & ~runs.restoration.active
            if (switch := runs.restoration.active != was_restoring).any():
                self._begin_phase(runs, switch, switch & ~was_restoring)
        now, old, least = runs.measures, runs.filter, runs.progress
        solved = is_centred(self.geometry, runs.iterate, now, runs.barrier) | old.blocked
        solved |= has_settled(old.psi_change, runs.last.length, now.infeasibility, runs.barrier)
        solved &= ~was_restoring & ~runs.restoration.active
        barrier = np.where(solved, lowered_barrier(runs.barrier, now.goal), runs.barrier)
        lowered, runs.barrier = barrier < runs.barrier / 2, barrier
        # The filter and the least value hold values of φ, which is another function now.
        runs.filter = old._replace(entries=np.where(lowered[:, None, None], np.inf, old.entries))
        runs.progress = least._replace(value=np.where(lowered, old.phi, least.value), idle=least.idle * ~lowered)

    def _begin_phase(self, runs: FilterRuns, switch: np.ndarray, enter: np.ndarray) -> None:
        """The multipliers and regularisation of one phase mean nothing in the other."""
        at, shifts, restoration = runs.iterate, runs.shifts, runs.restoration
        z = centred_forces(self.geometry, at.distance, np.where(enter, restoration.barrier, runs.barrier))
        runs.iterate = at._replace(y=np.where(switch[:, None], 0.0, at.y), z=np.where(switch[:, None, None], z, at.z))
        damping = np.where(switch, _FIRST_DAMPING * enter, shifts.damping)
        runs.shifts = shifts._replace(inertia=shifts.inertia * ~switch, damping=damping)
        runs.penalty = np.where(switch, self.options.initial_penalty, runs.penalty)
        norm = np.where(enter, np.sqrt(restoration.entry_square), runs.progress.infeasibility)
        runs.progress = runs.progress._replace(infeasibility=norm)

    def direction(self, runs: FilterRuns) -> Direction[FilterSearch]:
        geometry, at, now, restoration = self.geometry, runs.iterate, runs.measures, runs.restoration
        regularisation, restoring = regularisation_of(geometry, runs), restoration.active[:, None]
        restoring_softness = restoration.entry_square[:, None] * geometry.scales.pivot_row**2
        softness = np.where(restoring, restoring_softness, regularisation.softness)
        posed, gradients = without_objectives(runs, restoration.active), self._gradients(runs)
        factored = self.system.factor(posed, gradients, regularisation._replace(softness=softness))
        barrier = np.where(restoration.active, restoration.barrier, runs.barrier)
        force = centred_forces(geometry, at.distance, barrier)
        pushed = force[:, 1] - force[:, 0] + (barrier / geometry.count)[:, None] * geometry.drag(at.v)
        residuals = now.residuals - softness * at.y * restoring
        step = factored.step(geometry.gradient(now.slopes, posed.measures.weights, at.y) + pushed, residuals)
        step.dshare[restoration.active] = 0.0
        bounds = bound_steps(geometry, at, step.dv, force, barrier)
        path, rho = Path(geometry, runs, step, gradients, bounds.primal), self.options.sufficient_decrease
        c_rate = softness * step.dy * ~runs.refines[:, None] - residuals
        search = FilterSearch(path, runs, self._followers, c_rate, dot(pushed, step.dv), rho)
        if geometry.has_curved_rows:
            search.correct(factored.correction)
        bias = step.dy * softness / geometry.scales.row * ~restoring
        return Direction(search, np.zeros((len(barrier), 1)), factored, step, bounds, bias)

    def advance(self, runs: FilterRuns, direction: Direction[FilterSearch], length: np.ndarray) -> None:
        factored, restoring, trial = direction.factored, runs.restoration.active, direction.merit_at.trial(ALL, length)
        short = (length * direction.bounds.primal < _SLIVER) & ~restoring
        runs.last = last_step(self.geometry, runs, direction, length, short)
        runs.filter = direction.merit_at.next_filter(trial, (length == 0) | (runs.last.short >= _CRAWL))
        used = factored.regularisation.least_shift + factored.shift
        damping = next_damping(runs.shifts.damping, used, length, _ASSUMED_SIZES) * restoring
        runs.shifts, runs.memory = remembered(runs.shifts, factored.shift, damping), np.zeros_like(runs.memory)
        runs.iterate = stepped(self.geometry, runs.iterate, direction, trial.place, runs.last.length)
