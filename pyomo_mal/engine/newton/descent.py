"""The default method: the paper's scheme with a Newton metric and a target for each run.

Its steps are bold. μ follows Mehrotra's rule, and the search only guards against a plainly bad step. That takes
the fewest steps, but promises nothing far from a solution, so a run that stops improving goes to `Recovery`.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import Jobs, dot
from pyomo_mal.engine.driver import Attempt
from pyomo_mal.engine.newton.barrier import bound_steps, predicted_forces
from pyomo_mal.engine.newton.base import Direction, NewtonBase, sound_step
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import next_damping, regularisation_of
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.measuring import measure, status_of
from pyomo_mal.engine.newton.merit import Merit
from pyomo_mal.engine.newton.path import ALL, Path
from pyomo_mal.engine.newton.penalty import SLIVER, eased_penalty, safeguard, update_penalty
from pyomo_mal.engine.newton.progress import count_progress
from pyomo_mal.engine.newton.recovery.attempts import Recovery
from pyomo_mal.engine.newton.runs import Runs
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
_FITTER, _LOWER = 0.9, 0.01  # see `count_progress`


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
            self._followers.begin(runs)
        return runs

    def judge(self, runs: Runs) -> np.ndarray:
        measure(self.geometry, runs, self.options)
        feasible = runs.infeasibility < _FEASIBLE
        value = np.where(feasible, dot(runs.augmentation, runs.offsets) + runs.free * runs.offsets.max(axis=1), np.inf)
        count_progress(runs, np.where(feasible, np.inf, runs.infeasibility), value, _FITTER, _LOWER)
        stalled = runs.idle > (_LONG_PATIENCE if self.problem.convex or self.seeks_kinks else _PATIENCE)
        return status_of(self.geometry, runs, self.options.tol, stalled, self._may_be_infeasible(runs))

    def update_multipliers(self, runs: Runs) -> None:
        self._relieve(runs)
        if not self.problem.constraints:
            return
        safeguard(self.geometry, runs, self.options)
        update_penalty(runs, self.options)
        if (crawling := runs.short >= _CRAWL).any():
            runs.penalty = np.where(
                crawling, eased_penalty(runs.penalty, runs.infeasibility, self.options), runs.penalty
            )
            runs.refines = runs.refines & (runs.penalty >= self.options.initial_penalty)

    def direction(self, runs: Runs) -> Direction[Merit]:
        geometry, gradients = self.geometry, self._gradients(runs)
        regularisation = regularisation_of(geometry, runs)
        factored = self.system.factor(runs, gradients, regularisation)
        trial = factored.step(runs.gradient, runs.residuals, rough=True).dv
        mu, force = predicted_forces(geometry, runs, trial, runs.short >= _CRAWL)
        pushed = force[:, 1] - force[:, 0] + mu[:, None] * geometry.drag(runs.v)
        opening = geometry.opening(mu * geometry.count)
        step = sound_step(runs, factored, runs.gradient + pushed, runs.residuals - opening)
        if (broken := np.isinf(runs.idle)).any():
            force[broken], pushed[broken] = runs.z[broken], 0.0
        bounds = bound_steps(geometry, runs, step.dv, force, runs.error)
        left = self._note_bias(runs, regularisation, factored, step) + opening / geometry.scales.row
        merit = Merit(Path(geometry, runs, step, gradients, bounds.primal), step, self._followers, pushed, left)
        return Direction(merit, merit.slope, step, bounds, regularisation.least_shift + factored.shift)

    def advance(self, runs: Runs, direction: Direction[Merit], length: np.ndarray) -> None:
        geometry, (_, dy, dshare), (dz, primal, dual) = self.geometry, direction.step, direction.bounds
        end, is_whole = direction.merit_at.whole, bool((length == 1).all())
        if not is_whole or runs.damping.any():
            runs.damping = next_damping(runs.damping, direction.shift, length, self._sizes_moved(runs, direction))
        if not is_whole or end is None:
            end, runs.idle = direction.merit_at.place(ALL, length), runs.idle + (length == 0) * _FAILED_SEARCH
        runs.v, runs.values, runs.length = end.v, end.values, length * primal
        runs.gap = runs.gap + geometry.sign * end.move[:, None]
        runs.short = (runs.short + 1) * (np.minimum(primal, dual) < SLIVER)
        runs.memory = runs.memory - runs.memory[:, -1:]
        runs.z = runs.z + dual[:, None, None] * dz
        dual = np.minimum(dual, length)[:, None]
        runs.y, runs.share = runs.y + dual * dy, np.maximum(runs.share + dual * dshare, 0.0)
        if len(geometry.curved[0]):
            self._follow_constraints(runs)

    def _follow_constraints(self, runs: Runs) -> None:
        """A slack takes the value of its curved constraint wherever that keeps most of its room."""
        geometry, (rows, at) = self.geometry, self.geometry.curved
        move = runs.values.take(self.problem.objectives + rows, axis=1) - runs.v[:, at]
        move *= geometry.slack_can_follow(runs.gap[:, :, at], move)
        runs.v[:, at] += move
        runs.gap[:, :, at] += geometry.sign[:, at] * move[:, None]
