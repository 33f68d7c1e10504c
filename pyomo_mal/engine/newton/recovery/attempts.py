"""Further attempts for the runs that the predictor-corrector steps did not finish, within the same limit of steps.

A run takes these in turn, until one succeeds:

1. the filter method from where it stopped, unless its multipliers have run away;
2. the predictor-corrector steps from the user's exact start, if the search had nudged that;
3. the filter method from the start in the model's own units, since its author may have scaled it better than our
   guessed sizes do. On a non-convex model, runs with a large barrier then look for a better minimum;
4. the filter method from the start in the guessed sizes.

An attempt that stalls near a solution goes on in sizes that are taken from that point.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, Jobs
from pyomo_mal.engine.driver import Attempt, Descent
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.recovery.filter_method import NEAR_ERROR, FilterMethod
from pyomo_mal.engine.scaling import Scales, as_written, rescaled
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status

_MOST_NEAR_STEPS = 60  # near a solution. In sizes that fit, Newton's method needs only a few
_LEAST_BARRIER = 1e-3  # of a new start, which needs room to take another way than the first
_LARGE_BARRIER = 10.0  # ten times that of a cold start, which smooths small local minima away
_LARGE_BARRIER_RETRIES = 4  # the most runs with that barrier
_CLOSE_STATIONARITY = 1e-2  # below this, a point is near enough to a solution to give the sizes
_RUNAWAY_STATIONARITY = 10.0  # objectives are of size one, so a larger value means that the multipliers have run away
_NUDGE = 1e-3  # of its size: the search moves a start this far, which breaks any symmetry that its author relied on


def kkt_error_of(points: Points) -> np.ndarray:
    """Returns the larger of each point's violation and stationarity; infinity where it has none."""
    return np.nan_to_num(np.maximum(points.violation, points.stationarity), nan=np.inf)


def deserves_another(jobs: Jobs, points: Points, doubts_infeasibility: bool) -> np.ndarray:
    """Marks the failed runs that another attempt could help, and that have steps left.

    A divergence along feasible points is for the search to follow, and a start without a value for it to replace.
    """
    status = points.status
    lost = (status == Status.STALLED) | ((status == Status.UNDEFINED) & (points.steps > 0))
    lost |= (status == Status.DIVERGED) & (points.violation > NEAR_ERROR)
    lost |= (status == Status.INFEASIBLE) & doubts_infeasibility
    return lost & ~jobs.spare & (points.steps < jobs.step_limit)


def value_of(jobs: Jobs, points: Points) -> np.ndarray:
    """Returns the value at each point of the function that its job minimises."""
    offsets = (points.transformed - jobs.reference) / jobs.unit
    return (jobs.augmentation * offsets).sum(axis=1) + (1 - jobs.augmentation.sum(axis=1)) * offsets.max(axis=1)


def resumed(jobs: Jobs, points: Points) -> Jobs:
    """Returns the jobs that go on from these points, with a barrier as large as their error."""
    barrier = np.minimum(kkt_error_of(points), 1.0)
    return replace(jobs, x=points.x, y=points.y, weights=points.weights, barrier=barrier)


def restarted(jobs: Jobs, start: np.ndarray, reach: np.ndarray) -> Jobs:
    """Returns the jobs for a new start. A job that began just beside the user's `start` now begins on it."""
    nudged = np.abs(jobs.x - start) <= _NUDGE * reach
    nudged &= (nudged | np.isnan(start)).all(axis=1, keepdims=True)
    return replace(jobs, x=np.where(nudged, start, jobs.x), barrier=np.maximum(jobs.barrier, _LEAST_BARRIER))


def better_of(earlier: Points, later: Points) -> Points:
    """Returns the later points with the steps of both attempts, but the earlier point where the later is worse."""
    feasible = earlier.violation < NEAR_ERROR
    status = np.where((later.status == Status.INFEASIBLE) & feasible, Status.STALLED, later.status)
    status[status == Status.UNDEFINED] = Status.STALLED
    lost = ~np.isin(status, (Status.SOLVED, Status.INFEASIBLE, Status.DIVERGED))
    is_as_feasible = feasible == (later.violation < NEAR_ERROR)
    worse = lost & np.where(is_as_feasible, kkt_error_of(later) > kkt_error_of(earlier), feasible)
    best = later[np.arange(len(later))]  # a copy
    best[worse] = earlier[worse]
    best.status = status
    best.steps = earlier.steps + later.steps
    return best


class Recovery:
    """The sequence of further attempts, for one problem."""

    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self._problem = geometry.problem
        self._in_sizes = FilterMethod(geometry, system, options, _MOST_NEAR_STEPS)

    @cached_property
    def _as_written(self) -> FilterMethod:
        return self._method_with(as_written(self._problem, self._in_sizes.geometry.scales), _MOST_NEAR_STEPS)

    def _method_with(self, scales: Scales, most_near_steps: float) -> FilterMethod:
        """Returns a filter method that works in these scales."""
        geometry = Geometry(self._problem, scales)
        system = NewtonSystem(geometry, self._in_sizes.system.weight_solver)
        return FilterMethod(geometry, system, self._in_sizes.options, most_near_steps)

    def recover(self, first: Descent, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        """Updates the points of failed runs in place, and returns them. `first` made the first attempt."""
        problem = self._problem
        geometry = self._in_sizes.geometry
        # Of many plans most may be infeasible, and a second attempt at each would cost too much.
        doubts_infeasibility = not geometry.has_convex_region and not len(problem.integers)

        def once(descent: Descent, rows: np.ndarray, again: Jobs) -> None:
            again = replace(again, step_limit=jobs.step_limit - points.steps)[rows]
            points[rows] = better_of(points[rows], attempt(descent, again))

        def try_again(descent: Descent, rows: np.ndarray, again: Jobs) -> None:
            before = points.x.copy()
            once(descent, rows, again)
            is_new = (points.x != before).any(axis=1) & (points.stationarity < _CLOSE_STATIONARITY)
            rows = deserves_another(jobs, points, False) & is_new
            if rows.any():
                scales = rescaled(problem, geometry.scales, points.x[rows])
                once(self._method_with(scales, np.inf), rows, resumed(jobs, points))

        def failed() -> np.ndarray:
            return deserves_another(jobs, points, doubts_infeasibility)

        rows = failed() & (points.stationarity < _RUNAWAY_STATIONARITY)
        if rows.any():
            try_again(self._in_sizes, rows, resumed(jobs, points))

        anew = restarted(jobs, problem.start, geometry.size[: problem.columns])
        rows = failed() & np.any(anew.x != jobs.x, axis=1)
        if rows.any():
            try_again(first, rows, anew)

        rows = failed()
        if rows.any():
            try_again(self._as_written, rows, anew)
            if not problem.convex:
                self._retry_with_large_barrier(
                    jobs, points, rows & points.solved & (jobs.barrier >= COLD_BARRIER), attempt
                )

        rows = failed()
        if rows.any():
            try_again(self._in_sizes, rows, replace(jobs, barrier=np.maximum(jobs.barrier, _LEAST_BARRIER)))
        return points

    def _retry_with_large_barrier(self, jobs: Jobs, points: Points, rows: np.ndarray, attempt: Attempt) -> None:
        """Runs again from each solution with a very large barrier, for as long as that finds a better one.

        Restoration ignores the objectives, so the minimum next to where it ended is an accident. The barrier smooths
        small ones away.
        """
        for _ in range(_LARGE_BARRIER_RETRIES):
            rows = rows & (points.steps < jobs.step_limit)
            if not rows.any():
                return
            before = points[rows]
            places = np.flatnonzero(rows)
            step_limit = np.minimum(jobs.step_limit - points.steps, points.steps)
            again = replace(jobs, x=points.x, barrier=np.full(len(jobs), _LARGE_BARRIER), step_limit=step_limit)[rows]
            found = attempt(self._as_written, again)
            gain = value_of(again, before) - value_of(again, found)
            rows[places] = found.solved & (gain > self._in_sizes.options.tol)
            steps = before.steps + found.steps
            points[rows] = found[rows[places]]
            points.steps[places] = steps
