"""Further attempts for the runs that bold steps did not finish, within the same budget of steps.

The first takes the model in its own units, since its author may have scaled it better than our guessed sizes do.
The second takes it in those sizes.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.batch import Jobs, Points, Status
from pyomo_mal.engine.driver import Attempt
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.system import NewtonSystem
from pyomo_mal.engine.newton.recovery.careful import Careful
from pyomo_mal.engine.scaling import as_written
from pyomo_mal.options import Options

_NEAR = 1e-3  # a run that stopped with no larger errors is resumed; any other starts again, with at least this barrier
_NUDGE = 1e-3  # of its size: the search moves a start this far, which breaks any symmetry that its author relied on


def distance_of(points: Points) -> np.ndarray:
    return np.nan_to_num(np.maximum(points.violation, points.stationarity), nan=np.inf)


def deserves_another(jobs: Jobs, points: Points, doubts_infeasibility: bool) -> np.ndarray:
    """A divergence along feasible points is for the search to follow, and a start without a value for it to replace."""
    status = points.status
    lost = (status == Status.STALLED) | ((status == Status.UNDEFINED) & (points.steps > 0))
    lost |= (status == Status.DIVERGED) & (points.violation > _NEAR)
    lost |= (status == Status.INFEASIBLE) & doubts_infeasibility
    return lost & ~jobs.spare & (points.steps < jobs.budget)


def resumed(jobs: Jobs, points: Points) -> Jobs:
    again, distance = jobs[:], distance_of(points)
    near = (distance < _NEAR)[:, None]
    again.x, again.y = np.where(near, points.x, jobs.x), np.where(near, points.y, jobs.y)
    again.weights = np.where(near, points.weights, jobs.weights)
    again.barrier = np.where(near[:, 0], distance, np.maximum(jobs.barrier, _NEAR))
    return again


def better_of(earlier: Points, later: Points) -> Points:
    """The later status and all the steps, with the earlier point where the later attempt only got lost."""
    feasible = earlier.violation < _NEAR
    status = np.where((later.status == Status.INFEASIBLE) & feasible, int(Status.STALLED), later.status)
    status[status == Status.UNDEFINED] = Status.STALLED
    lost = ~np.isin(status, (Status.SOLVED, Status.INFEASIBLE, Status.DIVERGED))
    worse = lost & np.where(feasible == (later.violation < _NEAR), distance_of(later) > distance_of(earlier), feasible)
    best = later[np.arange(len(later))]
    best[worse] = earlier[worse]
    best.status, best.steps = status, earlier.steps + later.steps
    return best


class Recovery:
    def __init__(self, geometry: Geometry, system: NewtonSystem, options: Options) -> None:
        self._problem, self._in_sizes = geometry.problem, Careful(geometry, system, options)

    @cached_property
    def _as_written(self) -> Careful:
        ours = self._in_sizes
        geometry = Geometry(self._problem, as_written(self._problem, ours.geometry.scales))
        return Careful(geometry, NewtonSystem(geometry, ours.system.weight_solver), ours.options)

    def recover(self, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        problem, geometry = self._problem, self._in_sizes.geometry
        # Of many plans most may be infeasible, and one opinion on each is all that they are worth.
        doubts = not geometry.has_convex_region and not len(problem.integers)
        for is_first in (True, False):
            rows = deserves_another(jobs, points, doubts)
            if not rows.any():
                break
            again = resumed(jobs[rows], points[rows])
            again.budget = again.budget - points.steps[rows]
            if is_first:
                nudged = np.abs(again.x - problem.start) <= _NUDGE * geometry.reach[: problem.columns]
                again.x = np.where(
                    nudged.all(axis=1, where=~np.isnan(problem.start))[:, None] & nudged, problem.start, again.x
                )
            points[rows] = better_of(points[rows], attempt(self._as_written if is_first else self._in_sizes, again))
        return points
