"""A queue of jobs that run on workers or in this process.

A job is `function(tool, argument, deadline)`. The *tool* is an object that is costly to make, such as a solver with its
model. A `Kit` says how to build it from `Parcel`s of data. Each worker gets each parcel once, and builds the tool once.
"""

import math
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.stop_signal import StopSignal
from pyomo_mal.stopping import is_requested, stopped_by

POLL_SECONDS = 0.2  # the longest single wait: on Windows an unlimited wait would not see Ctrl-C
GRACE_SECONDS = 0.3  # seconds past the deadline in which a worker may still return its result
_STOP_SECONDS = 3.0  # after a request to stop, workers get this long to return their incumbents
_CACHED_PER_WORKER = 12  # parcels and tools: a user's executor outlives many solves, so the cache needs a limit
_JOBS_PER_WORKER = 2  # submitted at a time: a job that lay long in a queue would start with a stale time limit
_DASK_LOSSES = ("KilledWorker", "ClosedClientError", "CommClosedError", "FutureCancelledError")
_worker = threading.local()  # a tool has state, so each thread of a worker has its own


@dataclass
class Pool:
    """An executor and the number of its workers."""

    executor: Any
    count: int
    client: Any = None  # the Dask client, if the executor is Dask's
    lost: bool = False  # the executor broke, and the work went on in this process


class Parcel:
    """Data that is pickled once and sent to each worker once."""

    def __init__(self, content: Any) -> None:
        self.content = content
        self.key = uuid.uuid4().hex
        self.times_sent = 0

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps(_portable(self.content))


def has_callbacks(problem: Problem) -> bool:
    """Returns whether the problem calls an ExternalFunction, which is neither picklable nor thread-safe."""
    return any(group.shape and callable(group.shape.formula) for group in problem.expansion.nonlinear)


def _portable(content: Any) -> Any:
    """Returns the content without the parts that cannot be sent to a worker, or need not be."""
    if isinstance(content, Options):
        return replace(
            content, objectives=None, tags={}, record=None, differ_in=None, executor=None, warmstart=None, callback=None
        )
    if not isinstance(content, Problem):
        return content
    if has_callbacks(content):
        raise ValueError(
            "An ExternalFunction belongs to its model and cannot be sent to workers. "
            "Solve this model without workers= and executor=."
        )
    return replace(content)  # without what it has cached


class Kit:
    """The way to make a tool: `build(*contents)`. Give a content that several kits share as one `Parcel`."""

    def __init__(self, build: Callable[..., Any], *contents: Any) -> None:
        self.build = build
        self.key = uuid.uuid4().hex
        self.parcels = [content if isinstance(content, Parcel) else Parcel(content) for content in contents]
        self._idle: list[Any] = []

    @cached_property
    def tool(self) -> Any:
        """The tool of the calling process, built on first use."""
        return self._new_tool()

    @contextmanager
    def borrowed(self) -> Iterator[Any]:
        """Lends a tool that no other thread is using, and never `tool` itself. After an error it is not lent again."""
        try:
            tool = self._idle.pop()
        except IndexError:
            tool = self._new_tool()
        yield tool
        self._idle.append(tool)

    def _new_tool(self) -> Any:
        return self.build(*(parcel.content for parcel in self.parcels))


class _Job(NamedTuple):
    number: int
    tag: Any
    function: Callable[[Any, Any, float], Any]
    kit: Kit
    argument: Any
    requested: Collection[str] = ()  # the parcels that a worker has asked for


class _MissingParcels(NamedTuple):
    """A worker's reply when it lacks parcels for a job. The job is then sent again with them."""

    keys: list[str]


def keep_inherited(parcels: Collection[Parcel]) -> None:
    """Puts the parcels that a forked worker has inherited into its cache."""
    _worker.cache = {parcel.key: parcel.content for parcel in parcels}


def _run_remotely(
    function: Callable,
    blueprint: tuple[str, Callable, list[str]],
    parcels: dict[str, bytes],
    argument: Any,
    seconds: float,
    stop_signal: StopSignal,
) -> Any:
    """Runs a job on a worker. Returns its result, or `_MissingParcels`."""
    deadline = time.monotonic() + seconds
    cache = vars(_worker).setdefault("cache", {})  # in the order of use, the latest last
    tool_key, build, keys = blueprint
    for key in keys:
        if key in cache:
            cache[key] = cache.pop(key)
        elif key in parcels:
            cache[key] = pickle.loads(parcels[key])
    if tool_key not in cache:
        if missing := [key for key in keys if key not in cache]:
            return _MissingParcels(missing)
        cache[tool_key] = build(*(cache[key] for key in keys))
    tool = cache[tool_key] = cache.pop(tool_key)
    for stale in list(cache)[:-_CACHED_PER_WORKER]:
        del cache[stale]
    with stopped_by(copy(stop_signal).is_set):
        return function(tool, argument, deadline)


class JobQueue:
    """A queue of jobs. Iterating gives each job's tag and result, until none is left or the deadline has passed.

    Jobs may be submitted meanwhile. Without a pool, or once it is lost, they run in this process as their results are
    asked for. With `in_order`, results come in the order of submission, so that timing does not steer a search.
    """

    def __init__(self, pool: Pool | None, deadline: float = math.inf, in_order: bool = False) -> None:
        self._pool = pool
        self._deadline = deadline
        self._in_order = in_order
        self._waiting: deque[_Job] = deque()
        self._running: dict[futures.Future, _Job] = {}
        self._finished: dict[int, tuple[Any, Any]] = {}
        self._submitted = self._given = 0
        self._stop_signal = StopSignal(by_dask=pool is not None and pool.client is not None)
        self._is_stopping = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_signal.send(self._running, self._pool and self._pool.client)
        for future in self._running:
            future.cancel()

    def _stop_if_requested(self) -> None:
        """Drops the waiting jobs after a request to stop, and tells the running ones to return."""
        if is_requested() and not self._is_stopping:
            self._is_stopping = True
            self._deadline = min(self._deadline, time.monotonic() + _STOP_SECONDS)
            self._waiting.clear()
            self._stop_signal.send(list(self._running), self._pool and self._pool.client)

    def __len__(self) -> int:
        """Returns the number of jobs whose results have not been given yet."""
        return self._submitted - self._given

    def submit(self, tag: Any, function: Callable[[Any, Any, float], Any], kit: Kit, argument: Any) -> None:
        """Adds a job. The tag stays in this process. The function gets the deadline on its own clock."""
        self._waiting.append(_Job(self._submitted, tag, function, kit, argument))
        self._submitted += 1
        self._surviving_loss(self._dispatch)

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return self

    def __next__(self) -> tuple[Any, Any]:
        while not self._has_result():
            self._stop_if_requested()
            self._surviving_loss(self._dispatch)
            if self._running and self._seconds_left() > -GRACE_SECONDS:
                self._surviving_loss(self._collect)
            elif self._waiting and self._seconds_left() > 0:
                job = self._waiting.popleft()
                self._finished[job.number] = job.tag, job.function(job.kit.tool, job.argument, self._deadline)
            elif self._finished:  # out of time: what has arrived no longer waits for its turn
                break
            else:
                raise StopIteration
        self._given += 1
        return self._finished.pop(min(self._finished))

    def _has_result(self) -> bool:
        return self._given in self._finished if self._in_order else bool(self._finished)

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _dispatch(self) -> None:
        """Sends waiting jobs to the pool while it has room for them."""
        pool = self._pool
        while pool and not pool.lost and self._waiting and len(self._running) < _JOBS_PER_WORKER * pool.count:
            if self._seconds_left() <= 0:
                return
            job = self._waiting[0]
            sent = [
                parcel for parcel in job.kit.parcels if parcel.times_sent < pool.count or parcel.key in job.requested
            ]
            blueprint = job.kit.key, job.kit.build, [parcel.key for parcel in job.kit.parcels]
            parcels = {parcel.key: parcel.packed for parcel in sent}
            future = pool.executor.submit(
                _run_remotely, job.function, blueprint, parcels, job.argument, self._seconds_left(), self._stop_signal
            )
            self._running[future] = self._waiting.popleft()
            for parcel in sent:
                parcel.times_sent += 1

    def _collect(self) -> None:
        """Waits briefly for running jobs, and stores the results of those that have ended."""
        if self._pool and self._pool.client is not None and self._pool.client.status == "closed":
            raise futures.CancelledError  # its futures would never end
        timeout = min(self._seconds_left() + GRACE_SECONDS, POLL_SECONDS)
        for future in futures.wait(self._running, timeout, futures.FIRST_COMPLETED).done:
            answer = future.result()
            job = self._running.pop(future)
            if isinstance(answer, _MissingParcels):
                self._waiting.appendleft(job._replace(requested={*job.requested, *answer.keys}))
            else:
                self._finished[job.number] = job.tag, answer
        self._dispatch()  # so that the workers go on while the caller is busy with the result

    def _surviving_loss(self, action: Callable[[], None]) -> None:
        """Runs the action. If the workers are lost, their jobs return to the queue, to run here."""
        try:
            action()
        except Exception as error:
            if self._pool is None or not _is_loss(error):
                raise
            self._pool.lost = True
            self._waiting = deque(sorted([*self._running.values(), *self._waiting], key=lambda job: job.number))
            self._running.clear()


def _is_loss(error: Exception) -> bool:
    """Returns whether the error means that the workers went away, and not that a job went wrong."""
    return isinstance(error, futures.BrokenExecutor | futures.CancelledError) or type(error).__name__ in _DASK_LOSSES
