"""The one loop of both methods: Algorithm 1 around Algorithm 2, for a batch of runs in lockstep.

A method is a `Descent`: it says what T is, when a subproblem counts as solved, and in which metric the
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

# The slowest run of a batch sets its time, so after these steps this share of spare runs is given up.
_LEAST_STEPS = 8
_STRAGGLERS = 0.15


class Descent(Protocol):
    """`runs` are `Rows` with at least `memory`, `violation`, `stationarity`, `penalty` and `step_limit`."""

    problem: Problem
    options: Options
    seeks_kinks: bool

    def start(self, jobs: Jobs) -> Any: ...

    def status_of(self, runs: Any) -> np.ndarray:
        """Each run's `Status` at its current point."""

    def update_multipliers(self, runs: Any) -> None:
        """Algorithm 1, lines 3 to 11, for the runs whose subproblem is solved."""

    def direction(self, runs: Any) -> Any:
        """Algorithm 2, lines 4 to 9. The result has `slope`, and `merit_at` for the search."""

    def advance(self, runs: Any, direction: Any, length: np.ndarray) -> None:
        """Algorithm 2, lines 13 and 14."""

    def points(self, runs: Any, status: np.ndarray, steps: int) -> Points: ...


Attempt = Callable[[Descent, Jobs], Points]


@runtime_checkable
class Recovering(Protocol):
    def recover(self, jobs: Jobs, points: Points, attempt: Attempt) -> Points:
        """The points, with those of unfinished runs replaced by what further attempts give."""


class Preview(NamedTuple):
    """Takes the points that have waited so many steps for the rest of their batch."""

    steps: int
    take: Callable[[Points], None]


def run(
    descent: Descent, jobs: Jobs, should_stop: Callable[[], bool], monitor: Monitor, preview: Preview | None = None
) -> Points:
    """One point for each job, in their order."""
    attempt = partial(_attempt, should_stop=should_stop, monitor=monitor)
    points = attempt(descent, jobs, preview=preview)
    if points.solved.all() or not isinstance(descent, Recovering):
        return points
    return descent.recover(jobs, points, attempt)


def _attempt(
    descent: Descent, jobs: Jobs, should_stop: Callable[[], bool], monitor: Monitor, preview: Preview | None = None
) -> Points:
    runs, places = descent.start(jobs), np.arange(len(jobs))
    ended: list[Points] = []
    ended_places: list[np.ndarray] = []
    steps = shown = 0
    while True:  # line 1 of Algorithm 1 and line 3 of Algorithm 2: each run is in a subproblem of its own
        status = descent.status_of(runs)
        status[(status == Status.RUNNING) & (runs.step_limit <= steps)] = Status.OUT_OF_STEPS
        if steps >= _LEAST_STEPS and len(places) <= _STRAGGLERS * len(jobs):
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
            runs, places = runs[~done], places[~done]
        if preview is not None and shown < len(ended) and steps >= ended[shown].steps[0] + preview.steps:
            preview.take(Points.join(ended[shown:]))
            shown = len(ended)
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
            violation, stationarity = float(runs.violation.max()), float(runs.stationarity.max())
            monitor.step(
                Step(steps, len(places), violation, stationarity, float(runs.penalty.max()), float(length.min()))
            )
