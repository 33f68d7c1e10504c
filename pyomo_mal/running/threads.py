"""A queue of jobs on threads of this process, which need no `__main__` guard and no copy of the problem.

Threads gain only while a library has released the GIL. QDLDL's factors and solves, HiGHS's `run`, SCIP's
`optimizeNogil`, SciPy's sparse products and NumPy's loops over long arrays do. A library's model or factors may not
serve two threads at once, so each running job borrows a tool of its own.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Self

from pyomo_mal.running.jobs import POLL_SECONDS, Kit
from pyomo_mal.stopping import also_stopped_by, is_requested


@dataclass
class _ThreadJob:
    tag: Any
    function: Callable[[Any, Any, float], Any]
    kit: Kit
    argument: Any
    context: Context = field(default_factory=copy_context)
    actions: SimpleQueue[Callable[[], object] | None] = field(default_factory=SimpleQueue)  # None follows the last
    has_run: bool = False
    result: Any = None
    error: BaseException | None = None


_current: ContextVar[_ThreadJob] = ContextVar("job")


def relayed(function: Callable[..., object]) -> Callable[..., None]:
    """Wraps a function for jobs to call. The thread that takes the results makes those calls, one job after another."""
    return lambda *arguments: _current.get().actions.put(partial(function, *arguments))


class ThreadQueue:
    """A `JobQueue` on threads. Results come in the order of submission, and the threads end with the `with` block."""

    def __init__(self, count: int, deadline: float = math.inf) -> None:
        self._count = count
        self._deadline = deadline
        self._due: deque[_ThreadJob] = deque()
        self._waiting: SimpleQueue[_ThreadJob | None] = SimpleQueue()  # None ends the threads
        self._threads: list[threading.Thread] = []
        self._skipped = 0  # jobs that did not begin before the deadline or a stop
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._is_closed = True
        self._waiting.put(None)
        if kind is KeyboardInterrupt and self._due:  # a second Ctrl-C does not wait. The jobs stop by themselves
            return
        for thread in self._threads:
            while thread.is_alive():
                thread.join(POLL_SECONDS)

    def __len__(self) -> int:
        """Returns the number of jobs whose results have not been given yet."""
        return len(self._due) + self._skipped

    def submit(self, tag: Any, function: Callable[[Any, Any, float], Any], kit: Kit, argument: Any) -> None:
        job = _ThreadJob(tag, function, kit, argument)
        self._due.append(job)
        self._waiting.put(job)
        if len(self._threads) < min(self._count, len(self._due)):
            # No daemon: compiled code that returns to an interpreter which is shutting down aborts the process.
            thread = threading.Thread(target=self._serve, name="mal-worker", daemon=False)
            with suppress(RuntimeError):  # the system has no more threads to give
                thread.start()
                self._threads.append(thread)

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return self

    def __next__(self) -> tuple[Any, Any]:
        while self._due:
            if not self._threads and (first := self._waiting.get()) is not None:
                first.context.run(self._run, first)  # no thread could be started
            self._await(self._due[0])
            job = self._due.popleft()
            if job.error is not None:
                raise job.error
            if job.has_run:
                return job.tag, job.result
            self._skipped += 1
        raise StopIteration

    @staticmethod
    def _await(job: _ThreadJob) -> None:
        """Makes the calls that the job relays, until it has ended."""
        while True:
            try:
                action = job.actions.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            if action is None:
                return
            action()

    def _serve(self) -> None:
        while (job := self._waiting.get()) is not None:
            job.context.run(self._run, job)
        self._waiting.put(None)

    def _run(self, job: _ThreadJob) -> None:
        _current.set(job)
        try:
            with also_stopped_by(lambda: self._is_closed):
                if not is_requested() and time.monotonic() < self._deadline:
                    with job.kit.borrowed() as tool:
                        job.result = job.function(tool, job.argument, self._deadline)
                        job.has_run = True
        except BaseException as error:
            job.error = error
        job.actions.put(None)
