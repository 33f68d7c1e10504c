"""A request to stop, such as Ctrl-C. Long loops check it when they check the time, and end with what they have."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_request: ContextVar[Callable[[], bool]] = ContextVar("request", default=lambda: False)


def is_requested() -> bool:
    """Returns whether the current solve has been asked to stop."""
    return _request.get()()


@contextmanager
def stopped_by(request: Callable[[], bool]) -> Iterator[None]:
    """Makes `request` the function that `is_requested` calls, within the `with` block."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def also_stopped_by(request: Callable[[], bool]) -> AbstractContextManager[None]:
    """Works like `stopped_by`, but keeps the request that is already in force too."""
    earlier = _request.get()
    return stopped_by(lambda: request() or earlier())
