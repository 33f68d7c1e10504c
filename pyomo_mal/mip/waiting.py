"""Ctrl-C, requests to stop and reports of progress, while a library's compiled code runs."""

import atexit
import ctypes
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

Progress = tuple[float, float, int]  # the incumbent's value, the bound, the nodes
Report = Callable[[float, float, int], None]

_POLL_SECONDS = 0.05  # on Windows a wait without end would not see Ctrl-C
_IDLE_SECONDS = 0.1  # for which a thread waits for the next solve. On a busy machine a new one starts slowly
_REPORT_EVERY = 1.0  # seconds
_PATIENCE = 1.5  # seconds for a library to stop. HiGHS hears nothing while it solves the root LP of a MILP

_local = threading.local()
_watchers: ContextVar[tuple[Callable[[], bool], Report]] = ContextVar(
    "watchers", default=(lambda: False, lambda *progress: None)
)


class StillRunning(KeyboardInterrupt):
    """The library has been told to stop, and will as soon as it listens. Its model must not be touched again."""

    def __init__(self, done: threading.Event) -> None:
        super().__init__()
        self.done = done  # is set once it has stopped


@contextmanager
def watching(should_stop: Callable[[], bool], report: Report) -> Iterator[None]:
    """Lets `should_stop` end the solves of this thread, and `report` hear their progress. This thread calls both.

    `should_stop` acts as one Ctrl-C does: the LPs that then make points of the incumbents are not stopped.
    """
    has_fired = False

    def fires() -> bool:
        nonlocal has_fired
        if has_fired:
            return False
        has_fired = should_stop()
        return has_fired

    token = _watchers.set((fires, report))
    try:
        yield
    finally:
        _watchers.reset(token)


@contextmanager
def reporting_in(unit: float) -> Iterator[None]:
    """Multiplies by `unit` the values that are reported within the block."""
    should_stop, report = _watchers.get()
    with watching(should_stop, lambda best, bound, nodes: report(best * unit, bound * unit, nodes)):
        yield


class _Helper(threading.Thread):
    """Runs one solve after another, and ends as soon as none follows. Whoever takes `vacancy` owes it a job."""

    def __init__(self) -> None:
        super().__init__(name="mal-library", daemon=True)
        self.jobs: queue.SimpleQueue[tuple[Callable[[], None], threading.Event]] = queue.SimpleQueue()
        self.vacancy = threading.Semaphore(0)

    def run(self) -> None:
        while True:
            try:
                job, done = self.jobs.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                if self.vacancy.acquire(blocking=False):
                    return
                continue
            job()
            self.vacancy.release()
            done.set()


def renew_helper() -> None:
    """Has this thread's next solve run in a new thread."""
    _local.helper = None


def is_helper() -> bool:
    """Tells whether the caller runs within `wait_for`'s solve."""
    return isinstance(threading.current_thread(), _Helper)


def _start(job: Callable[[], None], done: threading.Event) -> None:
    helper = getattr(_local, "helper", None)
    if helper is not None and helper.is_alive() and helper.vacancy.acquire(blocking=False):
        helper.jobs.put((job, done))
    else:
        helper = _local.helper = _Helper()
        helper.jobs.put((job, done))
        helper.start()


def wait_for(
    solve: Callable[[], object], stop: Callable[[], object], progress: Callable[[], Progress | None] = lambda: None
) -> None:
    """Solves in another thread, which leaves this one free for signals.

    After Ctrl-C the library has stopped before this raises, unless it raises `StillRunning`.
    """
    should_stop, report = _watchers.get()
    errors = []
    ticket = threading.Lock()  # taken by the solve as it begins, or by Ctrl-C before that
    done = threading.Event()

    def run() -> None:
        if ticket.acquire(blocking=False):
            try:
                solve()
            except Exception as error:
                errors.append(error)

    try:
        if should_stop():
            raise KeyboardInterrupt
        _start(run, done)
        due = time.monotonic() + _REPORT_EVERY
        while not done.wait(_POLL_SECONDS):
            if should_stop():
                raise KeyboardInterrupt
            if time.monotonic() >= due and (latest := progress()) is not None:
                due = time.monotonic() + _REPORT_EVERY
                report(*latest)
    except BaseException as cause:
        has_begun = not ticket.acquire(blocking=False)  # with the ticket gone, it never will
        if has_begun and not _has_stopped(stop, done) and isinstance(cause, KeyboardInterrupt):
            atexit.register(_freeze, _local.helper)
            raise StillRunning(done) from None
        raise
    if errors:
        raise errors[0]


def _has_stopped(stop: Callable[[], object], done: threading.Event) -> bool:
    """Asks the library to stop, again and again for a moment, and tells whether it did."""
    until = time.monotonic() + _PATIENCE
    with suppress(KeyboardInterrupt):  # a second one ends the wait
        while not done.is_set() and time.monotonic() < until:
            with suppress(Exception):  # a library that is only starting refuses the request, or forgets it
                stop()
            done.wait(_POLL_SECONDS)
    return done.is_set()


def _freeze(thread: threading.Thread) -> None:
    """Suspends a thread at exit. Compiled code that returns to an interpreter which is shutting down aborts it."""
    if thread.is_alive() and thread.ident is not None and hasattr(signal, "pthread_kill"):
        library = ctypes.PyDLL(None)
        library.signal(int(signal.SIGUSR2), library.pause)
        signal.pthread_kill(thread.ident, signal.SIGUSR2)
