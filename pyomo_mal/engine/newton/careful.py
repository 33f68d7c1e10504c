"""Newton's method with a safe globalisation: a barrier that only falls, a filter, and a restoration phase.

Restoration is the augmented Lagrangian with λ = 0 and no weight on the objectives, so it uses the same matrix.
"""

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.newton.barrier import bound_steps, centred_forces, is_centred, lowered_barrier
from pyomo_mal.engine.newton.base import Direction, NewtonBase, sound_step
from pyomo_mal.engine.newton.filter import (
    ENTRIES,
    EXACTLY_FEASIBLE,
    FilterRuns,
    FilterSearch,
    passes,
    square_of,
    theta_of,
    with_entry,
)
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import update_penalty
from pyomo_mal.engine.newton.progress import count_progress
from pyomo_mal.engine.newton.regularisation import next_damping, regularisation_of
from pyomo_mal.engine.newton.starting import first_runs
from pyomo_mal.engine.newton.system import Factored

_PATIENCE = 50  # steps without progress
_FITTER, _LOWER = 0.99, 1e-3  # see `count_progress`
_COLD = 0.1  # a start with this barrier has no multipliers worth keeping
_COLD_MU = 0.1  # for each bound: a strong barrier smooths away poor local minima, and is worth its steps here
_LARGEST_FIT = 1e3  # larger fitted multipliers come from nearly dependent constraints
_SLIVER, _CRAWL = 0.01, 10  # so many steps in a row this short count as a failed search
_SETTLED, _FAIR_STEP = 1e-3, 0.3  # of the barrier, and of the step
_RESTORED = 0.9  # of θ on entry
_FIRST_DAMPING = 1e-4  # of restoration, in which nothing else holds the variables that c does not depend on
_ASSUMED_SIZES = 10.0  # of any step of restoration that is cut short, since guessed sizes have failed this run
_RESTORING_CUT = 0.2
_LEAST_RESTORING_BARRIER = 1e-9  # of ‖c‖²
_CONVERGED = 1e-4  # of ‖c‖²: a restoration step that promises less is at a minimum, and not at a saddle


def restoring_barrier(barrier: np.ndarray, square: np.ndarray, promise: np.ndarray) -> np.ndarray:
    """No more than the squared violation, and lower once a step promises less than the barrier costs."""
    lowered = np.where(promise < barrier, _RESTORING_CUT * barrier, barrier)
    return np.clip(lowered, _LEAST_RESTORING_BARRIER * square, square)


def has_settled(runs: FilterRuns) -> np.ndarray:
    """Where the constraints leave no interior, no point is centred, but the objective comes to rest all the same."""
    return (
        (np.abs(runs.change) < _SETTLED * runs.barrier)
        & (runs.length > _FAIR_STEP)
        & (runs.infeasibility < runs.barrier)
    )


class Careful(NewtonBase):
    seeks_kinks = False

    def start(self, jobs: Jobs) -> FilterRuns:
        geometry, problem, count = self.geometry, self.problem, len(jobs)
        runs = FilterRuns(**vars(first_runs(geometry, jobs, self.options)))
        runs.v = runs.v + geometry.with_exact_sums(runs.v, np.zeros_like(runs.v))
        runs.values = problem.functions.values(runs.v[:, : problem.columns])
        runs.barrier = np.maximum(jobs.barrier, runs.aim)
        runs.barrier = runs.barrier * np.where(jobs.barrier >= _COLD, max(_COLD_MU * geometry.count, 1.0), 1.0)
        runs.z = np.where(
            jobs.barrier[:, None, None] >= _COLD, centred_forces(geometry, runs.gap, runs.barrier), runs.z
        )
        runs.first_theta = np.maximum(
            theta_of(geometry, geometry.residuals(runs.v, runs.values[:, problem.objectives :])), 1.0
        )
        runs.filter, runs.phi = np.full((count, 2, ENTRIES), np.inf), np.zeros(count)
        runs.change = runs.promise = np.full(count, np.inf)
        runs.blocked = runs.restoring = np.zeros(count, bool)
        runs.entry_theta = runs.entry_square = runs.restoring_barrier = np.ones(count)
        if problem.constraints and (unknown := ~jobs.y.any(axis=1, keepdims=True)).any():
            runs.y = np.where(unknown, self._fitted_multipliers(runs), runs.y)
        return runs

    def _fitted_multipliers(self, runs: FilterRuns) -> np.ndarray:
        """The y that balances the gradient best. With none, the first step would see no curvature in c."""
        geometry, scales, posed = self.geometry, self.geometry.scales, runs[:]
        measure(geometry, posed, self.options)
        regularisation, gradient = regularisation_of(geometry, posed), posed.gradient - runs.z[:, 0] + runs.z[:, 1]
        # With no Hessian, and every variable as stiff as any other, the step's dy is the least-squares fit.
        sizes = np.append(scales.pivot_variable, scales.pivot_row[geometry.inequalities])
        posed.weights, posed.y, posed.free = (np.zeros_like(each) for each in (posed.weights, runs.y, runs.free))
        posed.gap, posed.z = (
            np.ones_like(runs.gap),
            np.ones_like(runs.z) * regularisation.level[:, None, None] / sizes**2,
        )
        factored = self.system.factor(posed, self._gradients(posed), regularisation)
        y = runs.y + factored.step(gradient, np.zeros_like(runs.y)).dy
        return np.where(np.abs(y * scales.pivot_row).max(axis=1, keepdims=True) < _LARGEST_FIT, y, runs.y)

    def judge(self, runs: FilterRuns) -> np.ndarray:
        geometry = self.geometry
        measure(geometry, runs, self.options)
        runs.theta = theta_of(geometry, runs.residuals)
        norm = np.where(runs.infeasibility > EXACTLY_FEASIBLE, np.sqrt(square_of(geometry, runs.residuals)), np.inf)
        count_progress(runs, norm, np.where(runs.restoring, np.inf, runs.phi), _FITTER, _LOWER)
        suspect = np.where(
            runs.restoring, runs.promise < _CONVERGED * runs.worth, (runs.worth > 1) & geometry.has_convex_region
        )
        return status_of(geometry, runs, self.options.tol, runs.idle > _PATIENCE, suspect)

    def update_multipliers(self, runs: FilterRuns) -> None:
        was_restoring = runs.restoring
        self._relieve(runs)
        if self.problem.constraints:
            update_penalty(runs, self.options)
            self._switch_phases(runs)
        solved = is_centred(self.geometry, runs, runs.barrier) | has_settled(runs) | runs.blocked
        barrier = np.where(
            solved & ~was_restoring & ~runs.restoring, lowered_barrier(runs.barrier, runs.goal), runs.barrier
        )
        lowered, runs.barrier = barrier < runs.barrier / 2, barrier
        # The filter and the records hold values of φ, which is another function now.
        runs.filter = np.where(lowered[:, None, None], np.inf, runs.filter)
        runs.least_value, runs.idle = np.where(lowered, runs.phi, runs.least_value), np.where(lowered, 0.0, runs.idle)

    def _switch_phases(self, runs: FilterRuns) -> None:
        """Into restoration where the search failed or the multipliers burst their safeguard, and out when θ allows."""
        geometry, options, feasible = self.geometry, self.options, runs.infeasibility <= EXACTLY_FEASIBLE
        burst = np.abs(runs.y * geometry.scales.row).max(axis=1) > max(
            options.equality_multiplier_max, -options.equality_multiplier_min
        )
        enter = ~runs.restoring & (runs.blocked | burst) & ~feasible
        leave = runs.restoring & (
            feasible | (runs.theta < _RESTORED * runs.entry_theta) & passes(runs.filter, runs.theta, runs.phi)
        )
        square, switch = square_of(geometry, runs.residuals), enter | leave
        runs.restoring = runs.restoring ^ switch
        runs.entry_theta, runs.entry_square = np.where(
            enter, (runs.theta, square), (runs.entry_theta, runs.entry_square)
        )
        going_on = restoring_barrier(runs.restoring_barrier, square / runs.entry_square, runs.promise)
        runs.restoring_barrier, runs.refines = np.where(enter, 1.0, going_on), runs.refines & ~runs.restoring
        if switch.any():
            centred = centred_forces(geometry, runs.gap, np.where(enter, runs.restoring_barrier, runs.barrier))
            runs.y, runs.z = np.where(switch[:, None], 0.0, runs.y), np.where(switch[:, None, None], centred, runs.z)
            runs.shift, runs.damping = runs.shift * ~switch, np.where(switch, _FIRST_DAMPING * enter, runs.damping)
            runs.penalty = np.where(switch, options.initial_penalty, runs.penalty)
            runs.least_infeasibility = np.where(enter, np.sqrt(square), runs.least_infeasibility)

    def direction(self, runs: FilterRuns) -> Direction[FilterSearch]:
        geometry, restoring, gradients = self.geometry, runs.restoring[:, None], self._gradients(runs)
        regularisation = regularisation_of(geometry, runs)
        softness = np.where(
            restoring, runs.entry_square[:, None] * geometry.scales.pivot_row**2, regularisation.softness
        )
        posed = runs[:]
        posed.weights, posed.free = runs.weights * ~restoring, runs.free * ~runs.restoring
        factored = self.system.factor(posed, gradients, regularisation._replace(softness=softness))
        barrier = np.where(runs.restoring, runs.restoring_barrier, runs.barrier)
        force = centred_forces(geometry, runs.gap, barrier)
        pushed = force[:, 1] - force[:, 0] + (barrier / geometry.count)[:, None] * geometry.drag
        residuals = runs.residuals - softness * runs.y * restoring
        step = sound_step(runs, factored, geometry.gradient(runs.slopes, posed.weights, runs.y) + pushed, residuals)
        step.dshare[runs.restoring] = 0.0
        bounds = bound_steps(geometry, runs, step.dv, force, barrier)
        self._note_bias(runs, regularisation, factored, step)
        runs.left = runs.left * ~runs.restoring
        path, c_rate = (
            Path(geometry, runs, step, gradients, bounds.primal),
            softness * step.dy * ~runs.refines[:, None] - residuals,
        )
        search = FilterSearch(path, runs, c_rate, dot(pushed, step.dv), self.options.sufficient_decrease)
        runs.promise = np.abs(search.rate)
        if geometry.has_curved_rows:
            search.bend = self._correction(search, factored, path)
        return Direction(search, np.zeros((len(runs), 1)), step, bounds, regularisation.least_shift + factored.shift)

    def _correction(self, search: FilterSearch, factored: Factored, path: Path) -> np.ndarray:
        """Bends a rejected step back to the constraints. A bend that is longer than the step means nothing."""
        whole, n = search.trial(ALL, np.ones(len(path.dv))), self.problem.columns
        if whole.accepted.all():
            return search.bend
        bend = factored.correction(np.nan_to_num(whole.excess))
        bend_size, step_size = (
            np.linalg.norm(move[:, :n] / self.geometry.size[:n], axis=1) for move in (bend, path.dv)
        )
        return np.where((~whole.accepted & (bend_size < step_size))[:, None], bend, 0.0)

    def advance(self, runs: FilterRuns, direction: Direction[FilterSearch], length: np.ndarray) -> None:
        geometry, step, bounds = self.geometry, direction.step, direction.bounds
        trial, runs.length = direction.merit_at.trial(ALL, length), length * bounds.primal
        runs.short = (runs.short + 1) * (runs.length < _SLIVER) * ~runs.restoring
        runs.blocked = (length == 0) | (runs.short >= _CRAWL)
        noted = ~runs.restoring & (~trial.descends | runs.blocked)
        runs.filter = np.where(noted[:, None, None], with_entry(runs.filter, runs.theta, runs.phi), runs.filter)
        runs.memory = np.zeros_like(runs.memory)
        runs.phi, runs.change = runs.phi + np.nan_to_num(trial.phi), trial.psi
        runs.damping = next_damping(runs.damping, direction.shift, length, _ASSUMED_SIZES) * runs.restoring
        runs.v, runs.values = geometry.moved(runs.v, trial.move), trial.values
        runs.gap = runs.gap + geometry.sign * trial.move[:, None]
        runs.z = runs.z + bounds.dual[:, None, None] * bounds.dz
        runs.y = runs.y + runs.length[:, None] * step.dy
        runs.share = np.maximum(runs.share + runs.length[:, None] * step.dshare, 0.0)
