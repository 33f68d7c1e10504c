"""Runs the engine on the reduced problem, behind jobs and points of the whole one.

So the archive, the gate and a checkpoint know only the whole problem, and an error of the reduction can prove nothing.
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
from pyomo_mal.running.runner import Runner, Session

_LEAST_SIZE = 1000  # rows and columns: on fewer, a step's time is mostly that of its calls
_LEAST_GAIN = 0.02


def paying_reduction(problem: Problem) -> ReducedProblem | None:
    """None where the engine would gain too little by it."""
    size = problem.columns + problem.constraints
    if size < _LEAST_SIZE or (reduction := reduction_of(problem)) is None:
        return None
    left = reduction.problem
    return reduction if left.columns + left.constraints <= (1 - _LEAST_GAIN) * size else None


def runner_for(problem: Problem, session: Session) -> Runner:
    if (reduction := paying_reduction(problem)) is None or not reduction.problem.columns:
        return Runner(problem, first_scales(problem), session)
    return ReducedRunner(reduction, session)


class ReducedRunner(Runner):
    def __init__(self, reduction: ReducedProblem, session: Session) -> None:
        whole, self._reduction = reduction.original, reduction
        self._inner = Runner(reduction.problem, first_scales(reduction.problem), session)
        sizes = reduction.restored_sizes(self._inner.scales.variable)
        sizes = np.where(sizes > 0, sizes, 1.0)
        guess = np.clip(np.where(np.isnan(whole.start), sizes, whole.start), whole.lower, whole.upper)
        super().__init__(whole, with_rows(whole, sizes, slopes_at(whole, guess[None])), session)
        self._followed = self.scales  # those from which the inner ones come

    @property
    def suits_cores(self) -> bool:
        return self._inner.suits_cores

    def batches(self, jobs: Jobs, early: Callable[[Points], None] | None = None) -> Iterator[tuple[slice, Points]]:
        reduction = self._reduction
        smaller = replace(jobs, x=jobs.x[:, reduction.columns], y=reduction.reduced_multipliers(jobs.weights, jobs.y))
        if self._followed is not self.scales and len(jobs):
            self._followed, sizes = self.scales, self.scales.variable[reduction.columns]
            self._inner.rescale(with_rows(reduction.problem, sizes, slopes_at(reduction.problem, smaller.x)))
        show = None if early is None else lambda points: early(self._restored(points))
        for place, points in self._inner.batches(smaller, show):
            yield place, self._mended(jobs[place], self._restored(points))

    def _mended(self, jobs: Jobs, points: Points) -> Points:
        """A row that is gone may magnify an error that the others tolerate. Such a run goes on in the whole problem."""
        misses = points.solved & ~measured(self.problem, points, self.session.options.feasibility_tol)[1]
        if misses.any():
            again = replace(jobs, x=points.x, y=points.y, weights=points.weights, barrier=np.zeros(len(jobs)))
            points[misses] = Runner(self.problem, self.scales, self.session).solve(again[misses])
        return points

    def _restored(self, points: Points) -> Points:
        x = self._reduction.restored_values(points.x)
        return replace(points, x=x, y=self._reduction.restored_multipliers(x, points.weights, points.y))
