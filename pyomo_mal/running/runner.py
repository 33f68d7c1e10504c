"""Runs the engine's jobs in batches, in this process or on workers, until the deadline."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import Preview
from pyomo_mal.engine.newton.matrix.factors import is_dense
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.monitor import Monitor, Step
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.running.cores import allowed_cores
from pyomo_mal.running.jobs import JobQueue, Kit, Parcel, has_callbacks
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.running.threads import ThreadQueue, relayed
from pyomo_mal.running.workers import new_descent, solve_batch

_BATCH_ENTRIES = 40_000  # matrix entries in one batch: its arrays then stay in the processor's cache
_LARGEST_BATCH = 512  # runs in one batch, however small the problem is
# Finished runs are shown early after this many steps times `size_of`: about half a second, but counted and not timed.
_PREVIEW_AFTER = 500_000
_STEP_OVERHEAD = 1000  # Python's own cost of one step, in the units of `size_of`
_DERIVATIVES_PER_ROW = 3  # so many cost a step about as much as one more variable or constraint
# On a smaller model a second core gains about what it costs. From here on a batch is one run, and needs no preview.
_PARALLEL_SIZE = 30_000


def size_of(problem: Problem) -> int:
    """Returns a measure of what one step of the engine costs: about the entries of the Newton matrix."""
    return max(1, problem.columns + problem.constraints + _derivatives(problem) // _DERIVATIVES_PER_ROW)


def _derivatives(problem: Problem) -> int:
    return len(problem.expansion.linear) + len(problem.functions.slope_rows) + len(problem.functions.hessian_rows)


def batch_count(runs: int, size: int) -> int:
    """Returns the number of batches for this many runs on a problem of this size."""
    runs_per_batch = min(_LARGEST_BATCH, max(1, _BATCH_ENTRIES // size))
    return math.ceil(runs / runs_per_batch)


class _RelayedSteps(Monitor):
    """A monitor for worker threads, which passes each step on to the thread that takes the results."""

    wants_steps = True

    def __init__(self, monitor: Monitor) -> None:
        self._step = relayed(monitor.step)

    def step(self, step: Step) -> None:
        self._step(step)


class Runner:
    """Runs the engine on one problem, in the given scales."""

    def __init__(self, problem: Problem, scales: Scales, session: Session) -> None:
        self.problem = problem
        self.session = session
        self.size = size_of(problem)
        self._parcel = Parcel(problem)
        self.rescale(scales)

    def rescale(self, scales: Scales) -> None:
        self.scales = scales
        self._kit = Kit(new_descent, self._parcel, scales, self.session.options)

    def batches(self, jobs: Jobs, early: Callable[[Points], None] | None = None) -> Iterator[tuple[slice, Points]]:
        """Yields each batch's slice of the jobs and its points, as they arrive.

        Raises `OutOfTime` after the batches that finished in time. `early` gets the points that would otherwise
        wait long for the slow runs of their batch in this process.
        """
        session = self.session
        workers = session.workers
        session.check_time()
        count = batch_count(len(jobs), self.size)
        if workers is not None:
            count = min(len(jobs), workers.count * math.ceil(count / workers.count))
        edges = np.linspace(0, len(jobs), count + 1).round().astype(int)
        parts = [slice(start, end) for start, end in zip(edges, edges[1:], strict=False)]
        results: Iterator[tuple[int, Points]]
        if workers is not None:
            results = workers.solve(self.problem, self.scales, [jobs[part] for part in parts], session.deadline)
        elif count > 1 and self.suits_cores and (cores := allowed_cores(session.options)) > 1:
            results = self._solve_in_parallel([jobs[part] for part in parts], cores)
        else:
            results = ((k, self._solve_here(jobs[part], early)) for k, part in enumerate(parts))
        complete = 0
        for k, points in results:
            session.steps += int(points.steps.sum())
            yield parts[k], points
            if not (points.status == Status.STOPPED).any():
                complete += 1
        if complete < len(parts):
            raise OutOfTime

    def _solve_here(self, jobs: Jobs, early: Callable[[Points], None] | None) -> Points:
        self.session.check_time()
        preview = None if early is None else Preview(_PREVIEW_AFTER // (self.size + _STEP_OVERHEAD), early)
        with self._kit.borrowed() as descent:
            return solve_batch(descent, jobs, self.session.deadline, self.session.monitor, preview)

    @property
    def suits_cores(self) -> bool:
        """Whether each run is worth a core, and safe on one. The search may use this: no machine affects it."""
        problem, options = self.problem, self.session.options
        if self.size < _PARALLEL_SIZE or has_callbacks(problem):
            return False
        rows = problem.columns + problem.constraints
        if is_dense(rows, rows + _derivatives(problem)):  # LAPACK has threads of its own
            return False
        # A library for the weights starts from its last answer, which would depend on the core that a run gets.
        return options.method == "newton" and options.weight_solver in (None, "auto")

    def _solve_in_parallel(self, batches: list[Jobs], cores: int) -> Iterator[tuple[int, Points]]:
        """Yields the batches' points from several cores, in the same order as from one.

        Forks are quicker than threads, but too slow to start for one point, and they cannot show their steps.
        """
        session = self.session
        monitor = session.monitor
        pool = None
        if session.forks is not None and session.options.points > 1 and not monitor.wants_steps:
            pool = session.forks.pool(cores, self._kit)
        queue = ThreadQueue(cores, session.deadline) if pool is None else JobQueue(pool, session.deadline, True)
        solve = partial(solve_batch, monitor=_RelayedSteps(monitor) if monitor.wants_steps else None)
        with queue:
            for number, jobs in enumerate(batches):
                queue.submit(number, solve, self._kit, jobs)
            yield from queue
            if len(queue):
                session.check_time()

    def solve(self, jobs: Jobs) -> Points:
        return in_order(list(self.batches(jobs)))


def in_order(batches: list[tuple[slice, Points]]) -> Points:
    """Joins the points of the batches in the order of their jobs."""
    return Points.join([points for _, points in sorted(batches, key=lambda batch: batch[0].start)])
