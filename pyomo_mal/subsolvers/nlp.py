"""Solves the continuous part of a nonlinear model, for many plans and subproblems in one batch of the engine."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER, Jobs
from pyomo_mal.engine.driver import Descent
from pyomo_mal.engine.methods import method_of
from pyomo_mal.engine.scaling import first_scales, middle, rescaled, sized_by
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import integer_bounds
from pyomo_mal.running.runner import batch_count, size_of
from pyomo_mal.running.workers import new_descent, solve_batch
from pyomo_mal.subsolvers.plans import as_points, checked, continuous_columns

_STATIONARITY = 1e-9  # that a run aims for, so that points which tie in one objective are seen to tie
_TIE_WEIGHT = 1e-6  # of an objective that a subproblem gives none
_STATIONARITY_PER_WEIGHT = 1e-5  # of the least weight, so that its objective too is right to about this share
_CAP_ROOM = 1e-8  # of the range: a barrier needs an interior, and a cap may be an objective's best value
_OUT_OF_PLAY = 1e3  # ranges: a reference this high keeps its objective out of the max
_TRIAL_STEPS = 60  # for a plan that may well be infeasible
_LONG_TRIAL_STEPS = 150  # with room for the filter method


def aim_of(asked: Scalarisation) -> np.ndarray:
    """Returns the reference, unit and augmentation of `Jobs` for a subproblem.

    The reference is NaN for an objective outside the max, where any high value will do.
    """
    in_max = asked.in_max
    reference = asked.reference
    unit = asked.unit
    weights = asked.weights
    if not asked.caps_bind and not in_max.any():  # the ray through the caps finds a point within them if there is one
        in_max = np.isfinite(asked.caps)
        reference = asked.caps
        unit = asked.span
        weights = np.zeros_like(weights)
    unit = np.where(in_max, unit, asked.span)
    augmentation = weights * unit
    if in_max.any() or augmentation.all():
        augmentation = np.maximum(augmentation, np.where(augmentation == 0, _TIE_WEIGHT, 0.0))
    reference = np.where(in_max, reference, np.nan)
    max_weight = 1.0 if in_max.any() else 0.0
    return np.array([reference, unit, augmentation / (augmentation.sum() + max_weight)])


class PlanNlp:
    """The NLP that is left when a plan is held. `steps` counts the engine's steps in the present task."""

    def __init__(self, problem: Problem, options: Options) -> None:
        lower, upper = integer_bounds(problem)
        self.problem = replace(problem, lower=lower, upper=upper)
        self._options = options
        self.has_continuous_variables = bool(continuous_columns(problem).any())
        self.scales = self._first_scales = first_scales(self.problem)
        guess = np.where(np.isnan(problem.start), middle(self.problem, self.scales.variable), problem.start)
        self.guess = np.clip(guess, lower, upper)
        self.steps = 0
        self._descents: dict[bool, Descent] = {}

    def prepare(self, seeds: np.ndarray) -> None:
        """Begins a task. The sizes come from its own points, so its answer does not depend on earlier tasks."""
        self.scales = rescaled(self.problem, self._first_scales, seeds) if len(seeds) else self._first_scales
        self._descents = {}
        self.steps = 0

    @contextmanager
    def in_sizes_of(self, x: np.ndarray) -> Iterator[None]:
        """Takes the sizes from these points for the runs within the `with` block."""
        before = self.scales, self._descents
        self.scales = sized_by(self.problem, self.scales, x)
        self._descents = {}
        try:
            yield
        finally:
            self.scales, self._descents = before

    def solve(self, plans: np.ndarray, scalarisations: Sequence[Scalarisation], deadline: float) -> Points:
        """Returns the checked points of these plans, each solved for its subproblem."""
        return self.checked(self.run(plans, scalarisations, deadline))

    def solve_groups(
        self,
        starts: Sequence[np.ndarray],
        scalarisations: Sequence[Scalarisation],
        deadline: float,
        quick: bool = False,
    ) -> list[Points]:
        """Solves a group of starts for each subproblem in one batch, and returns each group's checked points.

        `quick` runs get few steps, and are dropped if they lag.
        """
        owners = np.repeat(np.arange(len(starts)), list(map(len, starts)))
        asked = [scalarisations[k] for k in owners.tolist()]
        found = self.run(np.vstack(starts), asked, deadline, trial=quick, spare=quick)
        return [self.checked(found[owners == k]) for k in range(len(starts))]

    def checked(self, points: Points) -> Points:
        return checked(self.problem, points, self._options.feasibility_tol)

    def run(
        self,
        x: np.ndarray,
        scalarisations: Sequence[Scalarisation],
        deadline: float,
        relaxed: bool = False,
        barrier: float = NEAR_BARRIER,
        trial: bool = False,
        spare: bool = False,
        is_long: bool = False,
    ) -> Points:
        """Returns an unchecked point for each start and its subproblem. If `relaxed`, the integers may move too.

        A `trial` gets few steps unless it `is_long`. A `spare` one is dropped as soon as it lags or seems infeasible.
        """
        problem = self.problem
        q = problem.objectives
        x = np.clip(x[:, : problem.columns], problem.lower, problem.upper) + 0.0
        if not len(x) or not (relaxed or self.has_continuous_variables):
            return as_points(problem, x)
        completed = problem.completed(x)
        x = np.where(np.isfinite(completed), completed, x)
        near = np.nan_to_num(problem.functions.values(x)[:, :q], posinf=0.0, neginf=0.0)
        distinct = {id(asked): asked for asked in scalarisations}
        aims = {key: aim_of(asked) for key, asked in distinct.items()}
        reference, unit, augmentation = np.array([aims[id(asked)] for asked in scalarisations]).transpose(1, 0, 2)
        has_max = ~np.isnan(reference).all(axis=1, keepdims=True)
        reference = np.where(np.isnan(reference), near + _OUT_OF_PLAY * unit * has_max, reference)
        step_limit = self._options.max_iterations or method_of(self._options).max_steps
        if trial:
            step_limit = min(step_limit, _LONG_TRIAL_STEPS if is_long else _TRIAL_STEPS)
        count = len(x)
        y = np.zeros((count, problem.constraints))
        weights = (augmentation + (1 - augmentation.sum(axis=1, keepdims=True)) / q) / unit
        least = np.where(augmentation > 0, augmentation, 1.0).min(axis=1)
        aim = np.minimum(_STATIONARITY_PER_WEIGHT * least, min(_STATIONARITY, self._options.tol))
        barriers, step_limits, spares = (np.full(count, value) for value in (barrier, step_limit, spare))
        jobs = Jobs(x, y, weights, reference, unit, augmentation, barriers, aim, step_limits, spares)
        first = scalarisations[0]
        if first.caps_bind and (first.caps < np.inf).any():  # such a subproblem is a task of its own
            points = self._capped(jobs, first, relaxed, deadline)
        else:
            points = self._uncapped(jobs, relaxed, deadline)
        self.steps += int(points.steps.sum())
        return points

    def _uncapped(self, jobs: Jobs, relaxed: bool, deadline: float) -> Points:
        if relaxed not in self._descents:
            self._descents[relaxed] = new_descent(_relaxed(self.problem, relaxed), self.scales, self._options)
        return _in_batches(self._descents[relaxed], jobs, deadline)

    def _capped(self, jobs: Jobs, asked: Scalarisation, relaxed: bool, deadline: float) -> Points:
        """Runs the jobs with the subproblem's caps as constraints."""
        caps = asked.caps + _CAP_ROOM / 2 * asked.span
        capped = asked.caps < np.inf
        scales = self.scales.extended(np.empty(0), asked.span[capped])
        jobs.y = np.zeros((len(jobs), self.problem.constraints + capped.sum()))
        descent = new_descent(_relaxed(self.problem, relaxed).with_caps(caps), scales, self._options)
        return _in_batches(descent, jobs, deadline).without_caps(caps)


def _relaxed(problem: Problem, relaxed: bool) -> Problem:
    return replace(problem, integers=np.empty(0, np.intp)) if relaxed else problem


def _in_batches(descent: Descent, jobs: Jobs, deadline: float) -> Points:
    count = batch_count(len(jobs), size_of(descent.problem))
    batches = np.array_split(np.arange(len(jobs)), count)
    return Points.join([solve_batch(descent, jobs[rows], deadline) for rows in batches])


def ran_away(points: Points) -> np.ndarray:
    """Marks the runs that diverged, or gave up at a feasible point: their plan may be unbounded."""
    gave_up = (points.status == Status.OUT_OF_STEPS) | (points.status == Status.STALLED)
    return (points.status == Status.DIVERGED) | (gave_up & (points.violation == 0))
