"""Runs the engine on a presolved problem, while its jobs and points are those of the original one.

So the archive, the gate and a checkpoint know only the original problem, and a faulty reduction can prove nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.engine.scaling.rows import slopes_at, with_rows
from pyomo_mal.problem.problem import Problem
from pyomo_mal.problem.reduction.reduced import ReducedProblem, reduction_of
from pyomo_mal.proof.checking import measured
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import Runner
from pyomo_mal.running.session import Session

_LEAST_SIZE = 1000  # rows and columns: on fewer, a step's time is mostly that of its calls
_LEAST_GAIN = 0.02  # of the rows and columns: removing fewer does not pay for restoring each point


def paying_reduction(problem: Problem) -> ReducedProblem | None:
    """Returns the reduced problem, or None if the engine would gain too little by it."""
    size = problem.columns + problem.constraints
    if size < _LEAST_SIZE:
        return None
    reduction = reduction_of(problem)
    if reduction is None:
        return None
    reduced_size = reduction.problem.columns + reduction.problem.constraints
    return reduction if reduced_size <= (1 - _LEAST_GAIN) * size else None


def runner_for(problem: Problem, session: Session) -> Runner:
    """Returns a `ReducedRunner` where that pays, and a plain `Runner` otherwise."""
    reduction = paying_reduction(problem)
    if reduction is None or not reduction.problem.columns:
        return Runner(problem, first_scales(problem), session)
    return ReducedRunner(reduction, session)


class ReducedRunner(Runner):
    """A `Runner` of the original problem that passes its jobs on to a runner of the reduced one."""

    def __init__(self, reduction: ReducedProblem, session: Session) -> None:
        self._reduction = reduction
        original = reduction.original
        self._reduced_runner = Runner(reduction.problem, first_scales(reduction.problem), session)
        sizes = reduction.restored_sizes(self._reduced_runner.scales.variable)
        sizes = np.where(sizes > 0, sizes, 1.0)
        guess = np.clip(np.where(np.isnan(original.start), sizes, original.start), original.lower, original.upper)
        super().__init__(original, with_rows(original, sizes, slopes_at(original, guess[None])), session)
        self._passed_scales = self.scales  # the scales that the reduced runner's were last derived from

    @property
    def suits_cores(self) -> bool:
        return self._reduced_runner.suits_cores

    def batches(self, jobs: Jobs, early: Callable[[Points], None] | None = None) -> Iterator[tuple[slice, Points]]:
        reduction = self._reduction
        reduced_jobs = replace(
            jobs, x=jobs.x[:, reduction.columns], y=reduction.reduced_multipliers(jobs.weights, jobs.y)
        )
        if self._passed_scales is not self.scales and len(jobs):
            self._passed_scales = self.scales
            sizes = self.scales.variable[reduction.columns]
            self._reduced_runner.rescale(
                with_rows(reduction.problem, sizes, slopes_at(reduction.problem, reduced_jobs.x))
            )
        show = None if early is None else lambda points: early(self._restored(points))
        for rows, points in self._reduced_runner.batches(reduced_jobs, show):
            yield rows, self._mended(jobs[rows], self._restored(points))

    def _mended(self, jobs: Jobs, points: Points) -> Points:
        """Solves again, in the original problem, the points that are infeasible there.

        A row that was removed may magnify an error that the others tolerate.
        """
        misses = points.solved & ~measured(self.problem, points, self.session.options.feasibility_tol)[1]
        if misses.any():
            again = replace(jobs, x=points.x, y=points.y, weights=points.weights, barrier=np.zeros(len(jobs)))
            points[misses] = Runner(self.problem, self.scales, self.session).solve(again[misses])
        return points

    def _restored(self, points: Points) -> Points:
        x = self._reduction.restored_values(points.x)
        return replace(points, x=x, y=self._reduction.restored_multipliers(x, points.weights, points.y))
