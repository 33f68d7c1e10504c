"""Further attempts for the runs that the predictor-corrector steps did not finish, within the same budget of steps.

A run that stopped at a sound point goes on from there. Any other, and one that fails again, starts anew: with those
steps if the search had nudged the user's start; then in the model's own units, since its author may have scaled it
better than our guessed sizes do; and last in those sizes. An attempt that stalls near a solution goes on in sizes taken
from that point.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import Attempt, Descent
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.recovery.filter_method import NEAR, FilterMethod
from pyomo_mal.engine.scaling import Scales, as_written, rescaled
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status

_LINGERING = 60  # steps near a solution. In fitting sizes Newton's method needs a few
_LEAST_BARRIER = 1e-3  # of a new start
_HOT, _REHEATINGS = 10.0, 4  # times the barrier of a cold start, and how often at most
_CLOSE = 1e-2  # stationarity
_SOUND = 10.0  # objectives are of size one, so a larger stationarity means that the multipliers have run away
_NUDGE = 1e-3  # of its size: the search moves a start this far, which breaks any symmetry that its author relied on


def distance_of(points: Points) -> np.ndarray:
    return np.nan_to_num(np.maximum(points.violation, points.stationarity), nan=np.inf)


def deserves_another(jobs: Jobs, points: Points, doubts_infeasibility: bool) -> np.ndarray:
    """A divergence along feasible points is for the search to follow, and a start without a value for it to replace."""
    status = points.status
    lost = (status == Status.STALLED) | ((status == Status.UNDEFINED) & (points.steps > 0))
    lost |= (status == Status.DIVERGED) & (points.violation > NEAR)
    lost |= (status == Status.INFEASIBLE) & doubts_infeasibility
    return lost & ~jobs.spare & (points.steps < jobs.step_limit)


def value_of(jobs: Jobs, points: Points) -> np.ndarray:
    offsets = (points.transformed - jobs.reference) / jobs.unit
    return (jobs.augmentation * offsets).sum(axis=1) + (1 - jobs.augmentation.sum(axis=1)) * offsets.max(axis=1)


def resumed(jobs: Jobs, points: Points) -> Jobs:
    barrier = np.minimum(distance_of(points), 1.0)
    return replace(jobs, x=points.x, y=points.y, weights=points.weights, barrier=barrier)


def restarted(jobs: Jobs, start: np.ndarray, reach: np.ndarray) -> Jobs:
    """A job that begins beside the user's `start` begins on it."""
    nudged = np.abs(jobs.x - start) <= _NUDGE * reach
    nudged &= (nudged | np.isnan(start)).all(axis=1, keepdims=True)
    return replace(jobs, x=np.where(nudged, start, jobs.x), barrier=np.maximum(jobs.barrier, _LEAST_BARRIER))


def better_of(earlier: Points, later: Points) -> Points:
    """The later status and all the steps, with the earlier point where the later attempt only got lost."""
    feasible = earlier.violation < NEAR
    status = np.where((later.status == Status.INFEASIBLE) & feasible, Status.STALLED, later.status)
    status[status == Status.UNDEFINED] = Status.STALLED
    lost = ~np.isin(status, (Status.SOLVED, Status.INFEASIBLE, Status.DIVERGED))
    worse = lost & np.where(feasible == (later.violation < NEAR), distance_of(later) > distance_of(earlier), feasible)
    best = later[np.arange(len(later))]
    best[worse] = earlier[worse]
    best.status, best.steps = status, earlier.steps + later.steps
    return best


class Recovery:
    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self._problem, self._in_sizes = geometry.problem, FilterMethod(geometry, system, options, _LINGERING)

    @cached_property
    def _as_written(self) -> FilterMethod:
        return self._in(as_written(self._problem, self._in_sizes.geometry.scales), _LINGERING)

    def _in(self, scales: Scales, most_near: float) -> FilterMethod:
        ours, geometry = self._in_sizes, Geometry(self._problem, scales)
        return FilterMethod(geometry, NewtonSystem(geometry, ours.system.weight_solver), ours.options, most_near)

    def recover(self, first: Descent, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        problem, geometry = self._problem, self._in_sizes.geometry
        # Of many plans most may be infeasible, and one opinion on each is all that they are worth.
        doubts = not geometry.has_convex_region and not len(problem.integers)

        def once(descent: Descent, rows: np.ndarray, again: Jobs) -> None:
            again = replace(again, step_limit=jobs.step_limit - points.steps)[rows]
            points[rows] = better_of(points[rows], attempt(descent, again))

        def try_again(descent: Descent, rows: np.ndarray, again: Jobs) -> None:
            before = points.x.copy()
            once(descent, rows, again)
            is_new = (points.x != before).any(axis=1) & (points.stationarity < _CLOSE)
            if (rows := deserves_another(jobs, points, False) & is_new).any():
                once(self._in(rescaled(problem, geometry.scales, points.x[rows]), np.inf), rows, resumed(jobs, points))

        if (rows := deserves_another(jobs, points, doubts) & (points.stationarity < _SOUND)).any():
            try_again(self._in_sizes, rows, resumed(jobs, points))
        anew = restarted(jobs, problem.start, geometry.size[: problem.columns])
        if (rows := deserves_another(jobs, points, doubts) & np.any(anew.x != jobs.x, axis=1)).any():
            try_again(first, rows, anew)
        if (rows := deserves_another(jobs, points, doubts)).any():
            try_again(self._as_written, rows, anew)
            if not problem.convex:
                self._reheat(jobs, points, rows & points.solved & (jobs.barrier >= 1), attempt)
        if (rows := deserves_another(jobs, points, doubts)).any():
            try_again(self._in_sizes, rows, replace(jobs, barrier=np.maximum(jobs.barrier, _LEAST_BARRIER)))
        return points

    def _reheat(self, jobs: Jobs, points: Points, rows: np.ndarray, attempt: Attempt) -> None:
        """Run again from each solution with a very strong barrier, for as long as that finds a better one.

        Restoration ignores the objectives, so the minimum next to where it ended is an accident. The barrier smooths
        small ones away.
        """
        for _ in range(_REHEATINGS):
            if not (rows := rows & (points.steps < jobs.step_limit)).any():
                return
            before, places = points[rows], np.flatnonzero(rows)
            step_limit = np.minimum(jobs.step_limit - points.steps, points.steps)
            again = replace(jobs, x=points.x, barrier=np.full(len(jobs), _HOT), step_limit=step_limit)[rows]
            found = attempt(self._as_written, again)
            gain = value_of(again, before) - value_of(again, found)
            rows[places] = found.solved & (gain > self._in_sizes.options.tol)
            steps = before.steps + found.steps
            points[rows] = found[rows[places]]
            points.steps[places] = steps
