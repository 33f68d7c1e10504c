"""Batches on other processes or machines. Only the `Problem` travels, and only once to each worker."""

import math
import multiprocessing
import pickle
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pyomo_mal.engine.batch import Jobs, Points
from pyomo_mal.engine.driver import Descent, run
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest import Steepest
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem

_GRACE = 0.3  # seconds past the deadline in which a worker may still hand in its points
_KEPT = 8  # problems, scales and descents that a worker keeps
_worker = threading.local()  # a descent has state, so each thread of a worker has its own


def new_descent(problem: Problem, scales: Scales, options: Options) -> Descent:
    return Steepest(problem, options) if options.method == "steepest" else Newton(problem, scales, options)


def solve_batch(descent: Descent, jobs: Jobs, deadline: float, monitor: Monitor) -> Points:
    with np.errstate(all="ignore"):
        return run(descent, jobs, lambda: time.monotonic() >= deadline, monitor)


def _load_libraries() -> None:
    """Unpickling this function imports its module, and all that a worker needs."""


def _solve_remotely(keys: tuple[str, str], parcels: dict[str, bytes], jobs: Jobs, seconds: float) -> Points | list[str]:
    """`keys` name the problem and its scales. Gives those of them that this worker lacks, if any."""
    deadline, known = time.monotonic() + seconds, vars(_worker).setdefault("known", {})
    for key in keys:
        if key in known or key in parcels:
            known[key] = known.pop(key) if key in known else pickle.loads(parcels[key])  # the latest used come last
    if missing := [key for key in keys if key not in known]:
        return missing
    if keys not in known:
        problem, options = known[keys[0]]
        with np.errstate(all="ignore"):
            known[keys] = new_descent(problem, known[keys[1]], options)
    descent = known[keys] = known.pop(keys)
    for stale in list(known)[:-_KEPT]:
        del known[stale]
    return solve_batch(descent, jobs, deadline, Monitor())


class Workers:
    def __init__(self, executor: Any, count: int, options: Options) -> None:
        self.count = max(count, 1)
        self._executor = executor
        self._options = replace(options, objectives=None, executor=None, warmstart=None, callback=None)
        self._keys: dict[int, tuple[str, Problem | Scales]] = {}  # the object is kept so that its id stays its own
        self._parcels: dict[str, bytes] = {}
        self.lost = False  # the executor broke, and the work went on in this process

    def _key(self, item: Problem | Scales) -> str:
        if id(item) not in self._keys:
            groups = item.expansion.nonlinear if isinstance(item, Problem) else ()
            if any(group.shape and callable(group.shape.formula) for group in groups):
                raise ValueError(
                    "An ExternalFunction belongs to its model and cannot be sent to workers. "
                    "Solve this model without workers= and executor=."
                )
            key = uuid.uuid4().hex
            self._keys[id(item)] = key, item
            self._parcels[key] = pickle.dumps((replace(item), self._options) if isinstance(item, Problem) else item)
        return self._keys[id(item)][0]

    def solve(
        self, problem: Problem, scales: Scales, batches: Sequence[Jobs], deadline: float
    ) -> Iterator[tuple[int, Points]]:
        """Each batch's number and points, as they arrive. It ends early at the deadline."""
        new = [self._key(item) for item in (problem, scales) if id(item) not in self._keys]
        keys = self._key(problem), self._key(scales)
        waiting = [(k, new if k < self.count else []) for k in range(len(batches))]
        running: dict[futures.Future, int] = {}
        try:
            while (waiting or running) and (left := deadline - time.monotonic()) > -_GRACE:
                try:
                    # Few at a time: a batch that lay in a queue would start with a stale time limit.
                    while waiting and left > 0 and len(running) < 2 * self.count and not self.lost:
                        k, needed = waiting[0]
                        parcels = {key: self._parcels[key] for key in needed}
                        running[self._executor.submit(_solve_remotely, keys, parcels, batches[k], left)] = k
                        del waiting[0]
                    if not running:
                        if left <= 0:
                            return
                        k, _ = waiting.pop(0)
                        yield k, cast(Points, _solve_remotely(keys, self._parcels, batches[k], left))
                        continue
                    timeout = left + _GRACE if left < math.inf else None
                    for future in futures.wait(running, timeout, futures.FIRST_COMPLETED).done:
                        answer, k = future.result(), running.pop(future)
                        if isinstance(answer, Points):
                            yield k, answer
                        else:
                            waiting.insert(0, (k, answer))
                except Exception as error:
                    if not _is_loss(error):
                        raise
                    self.lost = True
                    waiting += [(k, []) for k in running.values()]
                    running.clear()
        finally:
            for future in running:
                future.cancel()


def _is_loss(error: Exception) -> bool:
    """Whether the workers went away, as opposed to the work going wrong."""
    return isinstance(error, futures.BrokenExecutor | futures.CancelledError) or type(error).__name__ == "KilledWorker"


@contextmanager
def open_workers(options: Options) -> Iterator[Workers | None]:
    """The user's executor is left running. Our own processes end with the solve."""
    executor = options.executor
    if hasattr(executor, "get_executor"):  # a Dask client
        yield Workers(
            executor.get_executor(pure=False), max(options.workers, sum(executor.nthreads().values())), options
        )
    elif executor is not None:
        yield Workers(executor, getattr(executor, "_max_workers", options.workers), options)
    elif options.workers > 1:
        pool = futures.ProcessPoolExecutor(options.workers)
        try:
            # Spawned ones load their libraries while the model is translated. An early fork would only slow that.
            for _ in range(options.workers * (multiprocessing.get_start_method() != "fork")):
                pool.submit(_load_libraries)
            yield Workers(pool, options.workers, options)
        finally:
            processes = list((pool._processes or {}).values())
            pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:  # after an interrupt one may be deep in a batch
                process.terminate()
    else:
        yield None
