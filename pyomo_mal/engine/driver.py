"""The loop of both methods: Tougma and Somé's Algorithm 1 around their Algorithm 2, for a batch of runs in lockstep.

A method is a `Descent`: it defines the merit function T, when a subproblem counts as solved, and in which metric the
weight QP gives the direction. A run leaves the batch as soon as it ends.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.line_search import backtrack, remember, zoom
from pyomo_mal.monitor import Monitor, Step
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status

# The slowest run of a batch sets its time, so the last few runs are dropped if they are all spare.
_STRAGGLER_STEPS = 8  # no run is dropped sooner
_STRAGGLER_SHARE = 0.15  # of the batch


class Descent(Protocol):
    """The steps of a method, which `run` calls in turn.

    Its `runs` are `Rows` with at least `memory`, `violation`, `stationarity`, `penalty` and `step_limit`.
    """

    problem: Problem
    options: Options
    seeks_kinks: bool  # whether `line_search.zoom` follows the backtracking

    def start(self, jobs: Jobs) -> Any:
        """Returns the runs at their first iterates."""

    def status_of(self, runs: Any) -> np.ndarray:
        """Returns each run's `Status` at its current point."""

    def update_multipliers(self, runs: Any) -> None:
        """Applies lines 3 to 11 of Algorithm 1 to the runs whose subproblem is solved."""

    def direction(self, runs: Any) -> Any:
        """Returns the direction of Algorithm 2, lines 4 to 9, with `slope` and `merit_at` for the line search."""

    def advance(self, runs: Any, direction: Any, length: np.ndarray) -> None:
        """Takes the step: Algorithm 2, lines 13 and 14."""

    def points(self, runs: Any, status: np.ndarray, steps: int) -> Points:
        """Returns the runs' current iterates as `Points`."""


Attempt = Callable[[Descent, Jobs], Points]


@runtime_checkable
class Recovering(Protocol):
    """A `Descent` that can make further attempts at unfinished runs."""

    def recover(self, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        """Returns the points, with those of unfinished runs replaced by the results of further attempts."""


class Preview(NamedTuple):
    """A callback, `take`, for the finished points that have waited `steps` steps for the rest of their batch."""

    steps: int
    take: Callable[[Points], None]


def run(
    descent: Descent, jobs: Jobs, should_stop: Callable[[], bool], monitor: Monitor, preview: Preview | None = None
) -> Points:
    """Runs the jobs, and returns one point for each, in their order."""
    attempt = partial(_attempt, should_stop=should_stop, monitor=monitor)
    points = attempt(descent, jobs, preview=preview)
    if points.solved.all() or not isinstance(descent, Recovering):
        return points
    return descent.recover(jobs, points, attempt)


def _attempt(
    descent: Descent, jobs: Jobs, should_stop: Callable[[], bool], monitor: Monitor, preview: Preview | None = None
) -> Points:
    """Steps all runs until each has ended, without any recovery."""
    runs = descent.start(jobs)
    places = np.arange(len(jobs))
    ended: list[Points] = []
    ended_places: list[np.ndarray] = []
    steps = previewed = 0
    while True:  # line 1 of Algorithm 1 and line 3 of Algorithm 2: each run is in a subproblem of its own
        status = descent.status_of(runs)
        status[(status == Status.RUNNING) & (runs.step_limit <= steps)] = Status.OUT_OF_STEPS
        if steps >= _STRAGGLER_STEPS and len(places) <= _STRAGGLER_SHARE * len(jobs):
            going = status == Status.RUNNING
            if jobs.spare[places[going]].all():
                status[going] = Status.OUT_OF_STEPS
        if should_stop():
            status[status == Status.RUNNING] = Status.STOPPED
        done = status != Status.RUNNING
        if done.any():
            ended.append(descent.points(runs, status, steps)[done])
            ended_places.append(places[done])
            if done.all():
                return Points.join(ended)[np.argsort(np.concatenate(ended_places))]
            runs = runs[~done]
            places = places[~done]
        if preview is not None and previewed < len(ended) and steps >= ended[previewed].steps[0] + preview.steps:
            preview.take(Points.join(ended[previewed:]))
            previewed = len(ended)
        descent.update_multipliers(runs)
        direction = descent.direction(runs)
        length, merit = backtrack(  # Algorithm 2, lines 10 to 12
            direction.merit_at, runs.memory, direction.slope, descent.options, descent.problem.columns
        )
        if descent.seeks_kinks:
            length, merit = zoom(direction.merit_at, length, merit, direction.slope)
        runs.memory = remember(runs.memory, merit)  # lines 15 and 16
        descent.advance(runs, direction, length)
        steps += 1
        if monitor.wants_steps:
            _report_step(monitor, runs, steps, length)


def _report_step(monitor: Monitor, runs: Any, steps: int, length: np.ndarray) -> None:
    """Tells the monitor the worst values among the runs that are still going."""
    violation = float(runs.violation.max())
    stationarity = float(runs.stationarity.max())
    penalty = float(runs.penalty.max())
    monitor.step(Step(steps, len(length), violation, stationarity, penalty, float(length.min())))
