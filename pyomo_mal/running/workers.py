"""The workers of a solve: local processes, an executor or a Dask cluster. The Pyomo model never travels to them."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from multiprocessing.context import BaseContext
from typing import Any

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import Descent, Preview, run
from pyomo_mal.engine.methods import method_of
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.running.jobs import JobQueue, Kit, Parcel, Pool
from pyomo_mal.stopping import is_requested

_PARENT_POLL_SECONDS = 0.5  # between a worker's checks that its parent is alive
_KITS_KEPT = 4  # a search turns from one problem to another and back, as for a capped end
_MOST_ON_WINDOWS = 61  # processes: Python refuses a larger pool there
_CLOSING_SECONDS = 0.5  # that the pool gets to notice that its workers are gone


def new_descent(problem: Problem, scales: Scales, options: Options) -> Descent:
    """Builds the tool for the engine's jobs: the descent method that the options name."""
    with np.errstate(all="ignore"):
        return method_of(options).descent(problem, scales, options)


def solve_batch(
    descent: Descent, jobs: Jobs, deadline: float, monitor: Monitor | None = None, preview: Preview | None = None
) -> Points:
    """Runs one batch of the engine's jobs, until the deadline or a request to stop."""
    with np.errstate(all="ignore"):
        return run(descent, jobs, lambda: time.monotonic() >= deadline or is_requested(), monitor or Monitor(), preview)


class Workers(Pool):
    """A pool for any `JobQueue`, which also solves the engine's batches."""

    def __init__(self, executor: Any, count: int, options: Options, client: Any = None) -> None:
        super().__init__(executor, max(count, 1), client)
        self._options = Parcel(options)
        self._kits: list[Kit] = []  # the latest used come last

    def _kit(self, problem: Problem, scales: Scales) -> Kit:
        """Returns a kit for this problem and these scales, reusing what the workers have been sent already."""
        of_problem = [kit for kit in self._kits if kit.parcels[0].content is problem]
        kit = next((kit for kit in of_problem if kit.parcels[1].content is scales), None)
        if kit is None:
            parcel = of_problem[0].parcels[0] if of_problem else Parcel(problem)
            kit = Kit(new_descent, parcel, scales, self._options)
        others = [other for other in self._kits if other is not kit]
        self._kits = [*others, kit][-_KITS_KEPT:]
        return kit

    def solve(
        self, problem: Problem, scales: Scales, batches: Sequence[Jobs], deadline: float
    ) -> Iterator[tuple[int, Points]]:
        """Yields each batch's number and points as they arrive, until the deadline."""
        kit = self._kit(problem, scales)
        with JobQueue(self, deadline) as queue:
            for number, jobs in enumerate(batches):
                queue.submit(number, solve_batch, kit, jobs)
            yield from queue


@contextmanager
def open_workers(options: Options) -> Iterator[Workers | None]:
    """Provides the workers that the options ask for. Our own processes end with the block; the user's go on."""
    executor = options.executor
    asked = options.workers if isinstance(options.workers, int) else 1
    if hasattr(executor, "get_executor"):  # a Dask client
        count = max(asked, sum(executor.nthreads().values()))
        yield Workers(executor.get_executor(pure=False), count, options, executor)
    elif executor is not None:
        yield Workers(executor, getattr(executor, "_max_workers", asked), options)
    elif asked > 1:
        count = min(asked, _MOST_ON_WINDOWS) if sys.platform == "win32" else asked
        with children_allowed(), local_processes(count, multiprocessing.get_context()) as pool:
            yield Workers(pool, count, options)
    else:
        yield None


@contextmanager
def children_allowed() -> Iterator[None]:
    """Lets a daemon process, such as a worker of a `multiprocessing.Pool`, start processes.

    Python forbids that because they could be orphaned, but ours end with their parent.
    """
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    process.daemon = False
    try:
        yield
    finally:
        process.daemon = was_daemon


@contextmanager
def local_processes(
    count: int, context: BaseContext, prepare: Callable[[], None] | None = None
) -> Iterator[futures.Executor]:
    """Provides a pool of processes, and kills them afterwards. Each calls `prepare` before its first job."""
    pool = futures.ProcessPoolExecutor(count, context, _initialise_worker, (prepare,))
    try:
        # Spawned ones load their libraries while the model is translated. An early fork would only slow that.
        if context.get_start_method() != "fork":
            for _ in range(count):
                pool.submit(os.getpid)
        yield pool
    finally:
        processes = list((pool._processes or {}).values())
        manager: Any = pool._executor_manager_thread  # its stub has the wrong type
        pool.shutdown(wait=False, cancel_futures=True)
        for process in processes:  # one may be deep in a job, and may have inherited a handler of SIGTERM
            process.kill()
        if manager is not None:  # if it is still closing its pipes when Python exits, a traceback is printed
            manager.join(_CLOSING_SECONDS)


def _initialise_worker(prepare: Callable[[], None] | None) -> None:
    """Makes a worker end with its parent, and ignore Ctrl-C, which is for the parent to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    if prepare is not None:
        prepare()


def _end_with_parent(first_parent: int) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    # The parent's other forks can keep it looking alive, but then this process has been adopted.
    while parent.is_alive() and os.getppid() == first_parent:
        parent.join(_PARENT_POLL_SECONDS)
    os._exit(1)
