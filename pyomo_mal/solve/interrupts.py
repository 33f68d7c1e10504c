"""Ctrl-C as a request to stop.

An exception at any moment would cost the incumbents of the running subproblem, and could get lost: NumPy discards or
converts some, and so does Python in a destructor. So the first Ctrl-C is only noted. A second one raises at once.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pyomo_mal.stopping import stopped_by


@contextmanager
def noting_ctrl_c() -> Iterator[None]:
    """Turns the first Ctrl-C into a request to stop. The signal handler in place still decides what is a Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    presses: list[int] = []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except KeyboardInterrupt:
            presses.append(number)
            if len(presses) > 1:
                raise

    signal.signal(signal.SIGINT, note)
    try:
        with stopped_by(lambda: bool(presses)):
            yield
    finally:
        if signal.getsignal(signal.SIGINT) is note:  # unless a callback has put in its own
            signal.signal(signal.SIGINT, handler)
