"""Newton's method with a safe globalisation: a barrier that only falls, a filter, and a restoration phase."""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_steps, centred_forces, is_centred, lowered_barrier
from pyomo_mal.engine.newton.base import Direction, NewtonBase, sound_step
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import next_damping, regularisation_of
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import update_penalty
from pyomo_mal.engine.newton.progress import count_progress
from pyomo_mal.engine.newton.recovery.filter import (
    ENTRIES,
    EXACTLY_FEASIBLE,
    FilterRuns,
    FilterSearch,
    square_of,
    theta_of,
    with_entry,
)
from pyomo_mal.engine.newton.recovery.restoration import is_at_a_minimum, is_cycling, switch_phases
from pyomo_mal.engine.newton.starting import first_runs
from pyomo_mal.options import Options

_PATIENCE = 50  # steps without progress
_FITTER, _LOWER = 0.99, 1e-3  # see `count_progress`
_COLD = 0.1  # a start with this barrier has no multipliers worth keeping
_COLD_MU = 0.1  # for each bound: a strong barrier smooths away poor local minima, and is worth its steps here
_LARGEST_FIT = 1e3  # larger fitted multipliers come from nearly dependent constraints
_SLIVER, _CRAWL = 0.01, 10  # so many steps in a row this short count as a failed search
_SETTLED, _FAIR_STEP = 1e-3, 0.3  # of the barrier, and of the step
_ASSUMED_SIZES = 10.0  # of any step of restoration that is cut short, since the guessed sizes have failed this run


def has_settled(change: np.ndarray, length: np.ndarray, infeasibility: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """Where the constraints leave no interior, no point is centred, but the objective comes to rest all the same."""
    return (np.abs(change) < _SETTLED * barrier) & (length > _FAIR_STEP) & (infeasibility < barrier)


class Careful(NewtonBase):
    seeks_kinks = False

    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        super().__init__(geometry, system, options)
        self._followers = Followers(geometry)

    def start(self, jobs: Jobs) -> FilterRuns:
        geometry, problem, count, cold = self.geometry, self.problem, len(jobs), jobs.barrier >= _COLD
        runs = FilterRuns(
            **vars(first_runs(geometry, replace(jobs, barrier=np.minimum(jobs.barrier, 1.0)), self.options))
        )
        self._followers.begin(runs)
        runs.barrier = np.maximum(jobs.barrier, runs.aim) * np.where(cold, max(_COLD_MU * geometry.count, 1.0), 1.0)
        runs.z = np.where(cold[:, None, None], centred_forces(geometry, runs.gap, runs.barrier), runs.z)
        measure(geometry, runs, self.options)
        runs.first_theta = np.maximum(theta_of(geometry, runs.residuals), 1.0)
        runs.filter, runs.phi = np.full((count, 2, ENTRIES), np.inf), np.zeros(count)
        runs.change = runs.promise = np.full(count, np.inf)
        runs.blocked = runs.restoring = np.zeros(count, bool)
        runs.cycles = np.zeros(count, int)
        runs.entry_theta = runs.least_entry = runs.last_theta = np.full(count, np.inf)
        runs.entry_square = runs.restoring_barrier = np.ones(count)
        if problem.constraints and (unknown := ~jobs.y.any(axis=1, keepdims=True)).any():
            runs.y = np.where(unknown, self._fitted_multipliers(runs), runs.y)
        return runs

    def _fitted_multipliers(self, runs: FilterRuns) -> np.ndarray:
        """The y that balances the gradient best. With none, the first step would see no curvature in c."""
        scales, regularisation, posed = self.geometry.scales, regularisation_of(self.geometry, runs), runs[:]
        # With no Hessian, and every variable as stiff as any other, the step's dy is the least-squares fit.
        sizes = np.append(scales.pivot_variable, scales.pivot_row[self.geometry.inequalities])
        posed.weights, posed.y, posed.free = (np.zeros_like(each) for each in (runs.weights, runs.y, runs.free))
        posed.gap = np.ones_like(runs.gap)
        posed.z = posed.gap * regularisation.level[:, None, None] / sizes**2
        factored = self.system.factor(posed, self._gradients(runs), regularisation)
        y = runs.y + factored.step(runs.gradient - runs.z[:, 0] + runs.z[:, 1], np.zeros_like(runs.y)).dy
        return np.where(np.abs(y * scales.pivot_row).max(axis=1, keepdims=True) < _LARGEST_FIT, y, runs.y)

    def judge(self, runs: FilterRuns) -> np.ndarray:
        geometry = self.geometry
        measure(geometry, runs, self.options)
        runs.opening = geometry.opening(runs.barrier)
        runs.residuals = runs.residuals - runs.opening
        runs.theta = theta_of(geometry, runs.residuals)
        norm = np.where(runs.infeasibility > EXACTLY_FEASIBLE, np.sqrt(square_of(geometry, runs.residuals)), np.inf)
        count_progress(runs, norm, np.where(runs.restoring, np.inf, runs.phi), _FITTER, _LOWER)
        suspect = np.where(runs.restoring, is_at_a_minimum(runs), self._may_be_infeasible(runs))
        return status_of(geometry, runs, self.options.tol, (runs.idle > _PATIENCE) | is_cycling(runs), suspect)

    def update_multipliers(self, runs: FilterRuns) -> None:
        was_restoring = runs.restoring
        self._relieve(runs)
        if self.problem.constraints:
            update_penalty(runs, self.options)
            switch_phases(self.geometry, runs, self.options)
        solved = is_centred(self.geometry, runs, runs.barrier) | runs.blocked
        solved |= has_settled(runs.change, runs.length, runs.infeasibility, runs.barrier)
        solved &= ~was_restoring & ~runs.restoring
        barrier = np.where(solved, lowered_barrier(runs.barrier, runs.goal), runs.barrier)
        lowered, runs.barrier = barrier < runs.barrier / 2, barrier
        # The filter and the records hold values of φ, which is another function now.
        runs.filter = np.where(lowered[:, None, None], np.inf, runs.filter)
        runs.least_value, runs.idle = np.where(lowered, runs.phi, runs.least_value), np.where(lowered, 0.0, runs.idle)

    def direction(self, runs: FilterRuns) -> Direction[FilterSearch]:
        geometry, restoring, gradients = self.geometry, runs.restoring[:, None], self._gradients(runs)
        regularisation, posed = regularisation_of(geometry, runs), runs[:]
        restoring_softness = runs.entry_square[:, None] * geometry.scales.pivot_row**2
        softness = np.where(restoring, restoring_softness, regularisation.softness)
        posed.weights, posed.free = runs.weights * ~restoring, runs.free * ~runs.restoring
        factored = self.system.factor(posed, gradients, regularisation._replace(softness=softness))
        barrier = np.where(runs.restoring, runs.restoring_barrier, runs.barrier)
        force = centred_forces(geometry, runs.gap, barrier)
        pushed = force[:, 1] - force[:, 0] + (barrier / geometry.count)[:, None] * geometry.drag(runs.v)
        residuals = runs.residuals - softness * runs.y * restoring
        step = sound_step(runs, factored, geometry.gradient(runs.slopes, posed.weights, runs.y) + pushed, residuals)
        step.dshare[runs.restoring] = 0.0
        self._note_bias(runs, regularisation, factored, step)
        runs.left = runs.left * ~runs.restoring
        bounds = bound_steps(geometry, runs, step.dv, force, barrier)
        path = Path(geometry, runs, step, gradients, bounds.primal)
        c_rate = softness * step.dy * ~runs.refines[:, None] - residuals
        search = FilterSearch(
            path, runs, self._followers, c_rate, dot(pushed, step.dv), self.options.sufficient_decrease
        )
        runs.promise = np.abs(search.rate)
        if geometry.has_curved_rows:
            search.correct(factored.correction)
        return Direction(search, np.zeros((len(runs), 1)), step, bounds, regularisation.least_shift + factored.shift)

    def advance(self, runs: FilterRuns, direction: Direction[FilterSearch], length: np.ndarray) -> None:
        geometry, step, bounds = self.geometry, direction.step, direction.bounds
        trial, runs.length = direction.merit_at.trial(ALL, length), length * bounds.primal
        runs.short = (runs.short + 1) * (runs.length < _SLIVER) * ~runs.restoring
        runs.blocked = (length == 0) | (runs.short >= _CRAWL)
        noted = ~runs.restoring & (~trial.descends | runs.blocked)
        runs.filter = np.where(noted[:, None, None], with_entry(runs.filter, runs.theta, runs.phi), runs.filter)
        runs.last_theta = runs.theta
        runs.memory = np.zeros_like(runs.memory)
        runs.phi, runs.change = runs.phi + np.nan_to_num(trial.phi), trial.psi
        runs.damping = next_damping(runs.damping, direction.shift, length, _ASSUMED_SIZES) * runs.restoring
        runs.v, runs.values = geometry.moved(runs.v, trial.move), trial.values
        runs.gap = runs.gap + geometry.sign * trial.move[:, None]
        runs.z = runs.z + bounds.dual[:, None, None] * bounds.dz
        runs.y = runs.y + runs.length[:, None] * step.dy
        runs.share = np.maximum(runs.share + runs.length[:, None] * step.dshare, 0.0)
