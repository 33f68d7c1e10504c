"""Ctrl-C that cannot get lost.

NumPy discards any exception that arises while it probes an operand's attributes, and so does Python in a destructor.
That swallows about one KeyboardInterrupt in a hundred on a small model.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pyomo_mal.monitor import Monitor, Step


class _Insistent(Monitor):
    """Raises the interrupt again if the solve still reports progress after it."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self.wants_steps = monitor, monitor.wants_steps
        self.was_interrupted = False

    def _insist(self) -> None:
        if self.was_interrupted and not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    def stage(self, text: str) -> None:
        self._insist()
        self._monitor.stage(text)

    def step(self, step: Step) -> None:
        self._monitor.step(step)

    def points(self, found: int, wanted: int) -> None:
        self._insist()
        self._monitor.points(found, wanted)

    def gap(self, gap: float) -> None:
        self._monitor.gap(gap)

    def subproblem(self, incumbent: float, bound: float, nodes: int) -> None:
        self._monitor.subproblem(incumbent, bound, nodes)


@contextmanager
def insisting_on_ctrl_c(monitor: Monitor) -> Iterator[Monitor]:
    """The handler that is in place still decides what the signal means."""
    handler, insistent = signal.getsignal(signal.SIGINT), _Insistent(monitor)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield monitor
        return

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except KeyboardInterrupt:
            insistent.was_interrupted = True
            raise

    signal.signal(signal.SIGINT, remember)
    try:
        yield insistent
    finally:
        if signal.getsignal(signal.SIGINT) is remember:  # unless a callback has put in its own
            signal.signal(signal.SIGINT, handler)
