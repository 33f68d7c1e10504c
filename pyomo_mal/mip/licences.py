"""A licence is taken when a solve first needs it, and given back when that solve ends."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any


class Licence:
    """The one licence that all subproblems of a solve share."""

    def __init__(self) -> None:
        self._holding = ExitStack()
        self._environments: dict[str, Any] = {}

    def environment(self, library: str, take: Callable[[], AbstractContextManager[Any]]) -> Any:
        """Gives what the library makes its models in, and calls `take` for it the first time."""
        if library not in self._environments:
            self._environments[library] = self._holding.enter_context(take())
        return self._environments[library]

    def give_back(self) -> None:
        self._environments.clear()
        self._holding.close()

    def give_back_after(self, done: threading.Event, free_model: Callable[[], object]) -> None:
        """Leaves the licence to a library that is still running, since freeing it now would crash the process."""
        holding = self._holding.pop_all()
        self._environments.clear()

        def wait() -> None:
            with holding:
                done.wait()
                free_model()

        threading.Thread(target=wait, name="mal-licence", daemon=True).start()


_current: ContextVar[Licence | None] = ContextVar("licence", default=None)


@contextmanager
def new_licence() -> Iterator[Licence]:
    """Lets all that this thread solves within the block share a licence."""
    licence = Licence()
    token = _current.set(licence)
    try:
        yield licence
    finally:
        _current.reset(token)
        licence.give_back()


@contextmanager
def current_licence() -> Iterator[Licence]:
    """Gives the licence of the running solve, or else one for this block alone."""
    with ExitStack() as stack:
        yield _current.get() or stack.enter_context(new_licence())
