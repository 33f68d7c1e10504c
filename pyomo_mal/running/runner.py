"""Runs jobs in batches, here or on workers, and keeps the deadline."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import Preview
from pyomo_mal.engine.newton.matrix.factors import is_dense
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.monitor import Monitor, Step
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Trust
from pyomo_mal.records.points import Points, Status
from pyomo_mal.running.checkpoint import Checkpoint
from pyomo_mal.running.cores import allowed_cores
from pyomo_mal.running.forks import Forks
from pyomo_mal.running.jobs import JobQueue, Kit, Parcel, has_callbacks
from pyomo_mal.running.kept import Kept
from pyomo_mal.running.threads import ThreadQueue, relayed
from pyomo_mal.running.workers import Workers, new_descent, solve_batch
from pyomo_mal.stopping import is_requested

_BATCH_ENTRIES = 40_000  # matrix entries in one batch: its arrays then stay in the processor's cache
_LARGEST_BATCH = 512
_LONG_WAIT, _STEP_OVERHEAD = 500_000, 1000  # in steps times size, so that timing steers nothing: about half a second
_DERIVATIVES_PER_ROW = 3  # so many cost a step about as much as one more variable or constraint
# On a smaller model a second core gains about what it costs. From here on a batch is one run, and needs no preview.
_SHARED_SIZE = 30_000


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Session:
    """What all parts of one solve share."""

    options: Options
    monitor: Monitor = field(default_factory=Monitor)
    deadline: float = math.inf  # on time.monotonic's clock
    workers: Workers | None = None
    steps: int = 0
    on_points: Callable[[], None] = lambda: None  # the front may have grown. It raises to end the solve
    trust: Trust = field(default_factory=Trust)
    has_migrated: bool = False  # the checkpoint's points have become a warm start
    kept: Kept = field(default_factory=Kept)
    forks: Forks | None = None

    def checkpoint(self, problem: Problem) -> Checkpoint | None:
        path = self.options.checkpoint
        return None if path is None else Checkpoint(path, problem, self.options.method, self.has_migrated)

    def check_time(self) -> None:
        if is_requested():
            raise KeyboardInterrupt
        if time.monotonic() >= self.deadline:
            raise OutOfTime


def size_of(problem: Problem) -> int:
    """About the entries of its Newton matrix: the measure of what one step costs."""
    return max(1, problem.columns + problem.constraints + _derivatives(problem) // _DERIVATIVES_PER_ROW)


def _derivatives(problem: Problem) -> int:
    return len(problem.expansion.linear) + len(problem.functions.slope_rows) + len(problem.functions.hessian_rows)


def batch_count(runs: int, size: int) -> int:
    return math.ceil(runs / min(_LARGEST_BATCH, max(1, _BATCH_ENTRIES // size)))


class _RelayedSteps(Monitor):
    wants_steps = True

    def __init__(self, monitor: Monitor) -> None:
        self._step = relayed(monitor.step)

    def step(self, step: Step) -> None:
        self._step(step)


class Runner:
    def __init__(self, problem: Problem, scales: Scales, session: Session) -> None:
        self.problem, self.session = problem, session
        self.size, self._parcel = size_of(problem), Parcel(problem)
        self.rescale(scales)

    def rescale(self, scales: Scales) -> None:
        self.scales = scales
        self._kit = Kit(new_descent, self._parcel, scales, self.session.options)

    def batches(self, jobs: Jobs, early: Callable[[Points], None] | None = None) -> Iterator[tuple[slice, Points]]:
        """The jobs' points as they arrive, each batch with its place. Those that finish in time are all given.

        `early` is shown the points that wait long for the slow runs of a batch in this process.
        """
        session, workers = self.session, self.session.workers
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
            results = self._solve_side_by_side([jobs[part] for part in parts], cores)
        else:
            results = ((k, self._solve_here(jobs[part], early)) for k, part in enumerate(parts))
        complete = 0
        for k, points in results:
            session.steps += int(points.steps.sum())
            yield parts[k], points
            complete += not (points.status == Status.STOPPED).any()
        if complete < len(parts):
            raise OutOfTime

    def _solve_here(self, jobs: Jobs, early: Callable[[Points], None] | None) -> Points:
        self.session.check_time()
        preview = None if early is None else Preview(_LONG_WAIT // (self.size + _STEP_OVERHEAD), early)
        with self._kit.borrowed() as descent:
            return solve_batch(descent, jobs, self.session.deadline, self.session.monitor, preview)

    @property
    def suits_cores(self) -> bool:
        """Whether its runs are worth a core each, and safe on one. That holds on any machine, so it may steer."""
        problem, options = self.problem, self.session.options
        if self.size < _SHARED_SIZE or has_callbacks(problem):
            return False
        rows = problem.columns + problem.constraints
        if is_dense(rows, rows + _derivatives(problem)):  # LAPACK has threads of its own
            return False
        # A library for the weights starts from its last answer, which would depend on the core that a run gets.
        return options.method == "newton" and options.weight_solver in (None, "auto")

    def _solve_side_by_side(self, batches: list[Jobs], cores: int) -> Iterator[tuple[int, Points]]:
        """The search sees the same batches in the same order as on one core.

        Forks are quicker than threads, but too slow to start for one point, and they cannot show their steps.
        """
        session, monitor, pool = self.session, self.session.monitor, None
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
    return Points.join([points for _, points in sorted(batches, key=lambda batch: batch[0].start)])
