"""Ctrl-C while a solver's compiled code runs."""

from collections.abc import Callable
from concurrent import futures

_WAKE = 0.05  # seconds: on Windows a wait without end would not see Ctrl-C


def wait_for(running: futures.Future, stop: Callable[[], object]) -> None:
    """The solver runs in another thread, which leaves this one free for signals. It has stopped before this raises."""
    try:
        while not futures.wait([running], _WAKE).done:
            pass
    except BaseException:
        while not running.done():  # a solver that is only starting forgets the first request
            stop()
            futures.wait([running], _WAKE)
        raise
    running.result()
