"""A request to stop, such as Ctrl-C. Long loops ask for it where they ask for the time, and end with what they have."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_request: ContextVar[Callable[[], bool]] = ContextVar("request", default=lambda: False)


def is_requested() -> bool:
    return _request.get()()


@contextmanager
def stopped_by(request: Callable[[], bool]) -> Iterator[None]:
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def also_stopped_by(request: Callable[[], bool]) -> AbstractContextManager[None]:
    """Adds a request to the one in force."""
    earlier = _request.get()
    return stopped_by(lambda: request() or earlier())
