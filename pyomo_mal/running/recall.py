"""How jobs that are already running on workers learn that their answers are no longer waited for."""

import os
import tempfile
import time
import uuid
from collections.abc import Collection
from concurrent import futures
from contextlib import suppress
from pathlib import Path
from typing import Any

_ASKING_EVERY = 0.3  # seconds: a short job never asks


class Recall:
    """A file that appears, for workers on this machine; an event, for those of a Dask cluster. It can be pickled."""

    def __init__(self, by_dask: bool) -> None:
        self._name, self._by_dask = f"pyomo-mal-{uuid.uuid4().hex}", by_dask
        with suppress(FileNotFoundError):  # no folder can be written: the jobs then end at their deadline
            self._name = os.path.join(tempfile.gettempdir(), self._name)
        self._is_sent = False
        self._next_look: float | None = None

    def send(self, running: Collection[futures.Future], client: Any) -> None:
        if self._is_sent or not running:
            return
        self._is_sent, left = True, set(running)

        def clear_up(future: futures.Future) -> None:
            left.discard(future)
            if not left:
                Path(self._name).unlink(missing_ok=True)

        with suppress(Exception):  # a closed client or a full disk: the jobs then end at their deadline
            if self._by_dask:
                from distributed import Event

                Event(self._name, client).set()
                return
            Path(self._name).touch()
            for future in list(running):
                future.add_done_callback(clear_up)

    def has_come(self) -> bool:
        """On a worker."""
        now = time.monotonic()
        if self._next_look is not None and now >= self._next_look and not self._is_sent:
            self._is_sent = self._look()
        if self._next_look is None or now >= self._next_look:
            self._next_look = now + _ASKING_EVERY
        return self._is_sent

    def _look(self) -> bool:
        if not self._by_dask:
            return os.path.exists(self._name)
        from distributed import Event

        return bool(Event(self._name).is_set())
