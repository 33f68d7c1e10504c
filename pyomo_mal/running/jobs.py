"""Jobs of any kind, run on workers or here, whose results are taken as they arrive.

A job is `function(tool, argument, deadline)`. The tool is what is dear to make, such as a solver with its model.
Each worker builds it once, from parcels that travel once.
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
from pyomo_mal.running.recall import Recall
from pyomo_mal.stopping import is_requested, stopped_by

GRACE = 0.3  # seconds past the deadline in which a worker may still hand in its result
_KEPT = 12  # parcels and tools that a worker keeps: a user's executor outlives many solves
_QUEUED = 2  # jobs for each worker at a time: one that lay long in a queue would start with a stale time limit
_HANDING_IN = 3.0  # seconds after a request to stop
WAKE = 0.2  # seconds: on Windows a wait without end would not see Ctrl-C
_DASK_LOSSES = ("KilledWorker", "ClosedClientError", "CommClosedError", "FutureCancelledError")
_worker = threading.local()  # a tool has state, so each thread of a worker has its own


@dataclass
class Pool:
    executor: Any
    count: int
    client: Any = None  # of Dask
    lost: bool = False  # the executor broke, and the work went on in this process


class Parcel:
    """Data that is pickled once and sent to each worker once."""

    def __init__(self, content: Any) -> None:
        self.content, self.key = content, uuid.uuid4().hex
        self.times_sent = 0

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps(_portable(self.content))


def has_callbacks(problem: Problem) -> bool:
    """Whether it calls an ExternalFunction, which can neither be pickled nor be trusted on two threads."""
    return any(group.shape and callable(group.shape.formula) for group in problem.expansion.nonlinear)


def _portable(content: Any) -> Any:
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
    """How to make a tool: `build(*contents)`. A content that several kits share is given as one `Parcel`."""

    def __init__(self, build: Callable[..., Any], *contents: Any) -> None:
        self.build, self.key = build, uuid.uuid4().hex
        self.parcels = [content if isinstance(content, Parcel) else Parcel(content) for content in contents]
        self._idle: list[Any] = []

    @cached_property
    def tool(self) -> Any:
        """The one in this process."""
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
    lacked: Collection[str] = ()  # the parcels that a worker has asked for


class _Lacking(NamedTuple):
    keys: list[str]


def hold(parcels: Collection[Parcel]) -> None:
    """Takes up, on a forked worker, the contents that it has inherited."""
    _worker.known = {parcel.key: parcel.content for parcel in parcels}


def _run_remotely(
    function: Callable,
    recipe: tuple[str, Callable, list[str]],
    parcels: dict[str, bytes],
    argument: Any,
    seconds: float,
    recall: Recall,
) -> Any:
    """The job's result, or the parcels that this worker lacks."""
    deadline, known = time.monotonic() + seconds, vars(_worker).setdefault("known", {})
    tool_key, build, keys = recipe
    for key in keys:
        if key in known or key in parcels:
            known[key] = known.pop(key) if key in known else pickle.loads(parcels[key])  # the latest used come last
    if tool_key not in known:
        if missing := [key for key in keys if key not in known]:
            return _Lacking(missing)
        known[tool_key] = build(*(known[key] for key in keys))
    tool = known[tool_key] = known.pop(tool_key)
    for stale in list(known)[:-_KEPT]:
        del known[stale]
    with stopped_by(copy(recall).has_come):
        return function(tool, argument, deadline)


class JobQueue:
    """Iterating gives each job's tag and result, until none is left or the deadline has passed.

    Jobs may be submitted meanwhile. Without a pool, or once it is lost, they run in this process as their results are
    asked for. With `in_order`, results come in the order of submission, so that timing does not steer a search.
    """

    def __init__(self, pool: Pool | None, deadline: float = math.inf, in_order: bool = False) -> None:
        self._pool, self._deadline, self._in_order = pool, deadline, in_order
        self._waiting: deque[_Job] = deque()
        self._running: dict[futures.Future, _Job] = {}
        self._finished: dict[int, tuple[Any, Any]] = {}
        self._submitted = self._given = 0
        self._recall, self._is_recalled = Recall(pool is not None and pool.client is not None), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._recall.send(self._running, self._pool and self._pool.client)
        for future in self._running:
            future.cancel()

    def _heed_request(self) -> None:
        """Nothing more is begun, and the workers get a moment to hand in what they have."""
        if is_requested() and not self._is_recalled:
            self._is_recalled, self._deadline = True, min(self._deadline, time.monotonic() + _HANDING_IN)
            self._waiting.clear()
            self._recall.send(list(self._running), self._pool and self._pool.client)

    def __len__(self) -> int:
        """The jobs whose results have not been given."""
        return self._submitted - self._given

    def submit(self, tag: Any, function: Callable[[Any, Any, float], Any], kit: Kit, argument: Any) -> None:
        """The tag stays here. The deadline that the function gets is on its own time.monotonic."""
        self._waiting.append(_Job(self._submitted, tag, function, kit, argument))
        self._submitted += 1
        self._guarded(self._dispatch)

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return self

    def __next__(self) -> tuple[Any, Any]:
        while not (self._given in self._finished if self._in_order else self._finished):
            self._heed_request()
            self._guarded(self._dispatch)
            if self._running and self._left() > -GRACE:
                self._guarded(self._collect)
            elif self._waiting and self._left() > 0:
                job = self._waiting.popleft()
                self._finished[job.number] = job.tag, job.function(job.kit.tool, job.argument, self._deadline)
            elif self._finished:  # out of time: what has arrived no longer waits for its turn
                break
            else:
                raise StopIteration
        self._given += 1
        return self._finished.pop(min(self._finished))

    def _left(self) -> float:
        return self._deadline - time.monotonic()

    def _dispatch(self) -> None:
        pool = self._pool
        while pool and not pool.lost and self._waiting and len(self._running) < _QUEUED * pool.count:
            if self._left() <= 0:
                return
            job = self._waiting[0]
            sent = [parcel for parcel in job.kit.parcels if parcel.times_sent < pool.count or parcel.key in job.lacked]
            recipe = job.kit.key, job.kit.build, [parcel.key for parcel in job.kit.parcels]
            parcels = {parcel.key: parcel.packed for parcel in sent}
            future = pool.executor.submit(
                _run_remotely, job.function, recipe, parcels, job.argument, self._left(), self._recall
            )
            self._running[future] = self._waiting.popleft()
            for parcel in sent:
                parcel.times_sent += 1

    def _collect(self) -> None:
        if self._pool and self._pool.client is not None and self._pool.client.status == "closed":
            raise futures.CancelledError  # its futures would never end
        for future in futures.wait(self._running, min(self._left() + GRACE, WAKE), futures.FIRST_COMPLETED).done:
            answer, job = future.result(), self._running.pop(future)
            if isinstance(answer, _Lacking):
                self._waiting.appendleft(job._replace(lacked={*job.lacked, *answer.keys}))
            else:
                self._finished[job.number] = job.tag, answer
        self._dispatch()  # so that the workers go on while the caller is busy with the result

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            if self._pool is None or not _is_loss(error):
                raise
            self._pool.lost = True
            self._waiting = deque(sorted([*self._running.values(), *self._waiting], key=lambda job: job.number))
            self._running.clear()


def _is_loss(error: Exception) -> bool:
    """Whether the workers went away, as opposed to the work going wrong."""
    return isinstance(error, futures.BrokenExecutor | futures.CancelledError) or type(error).__name__ in _DASK_LOSSES
