"""Batches on other processes or machines. Only the `Problem` travels, and only once to each worker."""

import math
import pickle
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mal.core.batch import Jobs, Points
from pyomo_mal.core.driver import Descent, run
from pyomo_mal.core.newton import Newton
from pyomo_mal.core.problem import Problem
from pyomo_mal.core.scaling import Scales
from pyomo_mal.core.steepest import Steepest
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options

_GRACE = 0.3  # seconds past the deadline in which a worker may still hand in its points
_KEPT = 3  # problems that a worker keeps
_worker = threading.local()  # a descent has state, so each thread of a worker has its own


def new_descent(problem: Problem, scales: Scales, options: Options) -> Descent:
    return Steepest(problem, options) if options.method == "steepest" else Newton(problem, scales, options)


def solve_batch(descent: Descent, jobs: Jobs, deadline: float, monitor: Monitor) -> Points:
    with np.errstate(all="ignore"):
        return run(descent, jobs, lambda: time.monotonic() >= deadline, monitor)


def _solve_remotely(key: str, payload: bytes | None, scales: Scales, jobs: Jobs, seconds: float) -> Points | None:
    """None if this worker does not have the problem yet."""
    deadline, known = time.monotonic() + seconds, vars(_worker).setdefault("known", {})
    if key not in known:
        if payload is None:
            return None
        while len(known) >= _KEPT:
            del known[next(iter(known))]
        known[key] = *pickle.loads(payload), None, None
    problem, options, used, descent = known[key]
    with np.errstate(all="ignore"):
        if used is None or not all(map(np.array_equal, vars(used).values(), vars(scales).values())):
            descent = new_descent(problem, scales, options)
            known[key] = problem, options, scales, descent
    return solve_batch(descent, jobs, deadline, Monitor())


class Workers:
    def __init__(self, executor: Any, count: int, options: Options) -> None:
        self.count = max(count, 1)
        self._executor = executor
        self._options = replace(options, objectives=None, executor=None, warmstart=None)
        self._packed: dict[int, tuple[Problem, str, bytes]] = {}
        self.lost = False  # the executor broke, and the work went on in this process

    def _pack(self, problem: Problem) -> tuple[str, bytes]:
        if id(problem) not in self._packed:
            if any(group.shape and callable(group.shape.formula) for group in problem.expansion.nonlinear):
                raise ValueError(
                    "An ExternalFunction belongs to its model and cannot be sent to workers. "
                    "Solve this model without workers= and executor=."
                )
            self._packed[id(problem)] = problem, uuid.uuid4().hex, pickle.dumps((replace(problem), self._options))
        return self._packed[id(problem)][1:]

    def solve(
        self, problem: Problem, scales: Scales, batches: Sequence[Jobs], deadline: float
    ) -> Iterator[tuple[int, Points]]:
        """Each batch's number and points, as they arrive. It ends early at the deadline."""
        key, payload = self._pack(problem)
        waiting: list[tuple[int, bytes | None]] = [(k, None) for k in range(len(batches))]
        running: dict[futures.Future, int] = {}
        try:
            while (waiting or running) and (left := deadline - time.monotonic()) > -_GRACE:
                try:
                    # Few at a time: a batch that lay in a queue would start with a stale time limit.
                    while waiting and left > 0 and len(running) < 2 * self.count and not self.lost:
                        k, sent = waiting[0]
                        running[self._executor.submit(_solve_remotely, key, sent, scales, batches[k], left)] = k
                        del waiting[0]
                    if not running:
                        if left <= 0:
                            return
                        k, _ = waiting.pop(0)
                        yield k, _solve_remotely(key, payload, scales, batches[k], left)  # type: ignore[misc]
                        continue
                    timeout = left + _GRACE if left < math.inf else None
                    for future in futures.wait(running, timeout, futures.FIRST_COMPLETED).done:
                        points, k = future.result(), running.pop(future)
                        if points is None:
                            waiting.insert(0, (k, payload))
                        else:
                            yield k, points
                except Exception as error:
                    if not _is_loss(error):
                        raise
                    self.lost = True
                    waiting += [(k, None) for k in running.values()]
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
            for _ in range(options.workers):
                pool.submit(int)  # they start while the model is translated
            yield Workers(pool, options.workers, options)
        finally:
            processes = list((pool._processes or {}).values())
            pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:  # after an interrupt one may be deep in a batch
                process.terminate()
    else:
        yield None
