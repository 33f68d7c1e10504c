"""Tells the jobs that are already running on workers that their answers are no longer wanted."""

import os
import tempfile
import time
import uuid
from collections.abc import Collection
from concurrent import futures
from contextlib import suppress
from pathlib import Path
from typing import Any

_LOOK_SECONDS = 0.3  # between a job's looks at the signal, so that a short job never looks


class StopSignal:
    """A picklable signal: a temporary file for workers on this machine, or an event for a Dask cluster."""

    def __init__(self, by_dask: bool) -> None:
        self._name = f"pyomo-mal-{uuid.uuid4().hex}"
        self._by_dask = by_dask
        with suppress(FileNotFoundError):  # no folder can be written: the jobs then end at their deadline
            self._name = os.path.join(tempfile.gettempdir(), self._name)
        self._is_sent = False
        self._next_look: float | None = None

    def send(self, running: Collection[futures.Future], client: Any) -> None:
        """Sets the signal for the running jobs. The file is removed when the last of them has ended."""
        if self._is_sent or not running:
            return
        self._is_sent = True
        unfinished = set(running)

        def clear_up(future: futures.Future) -> None:
            unfinished.discard(future)
            if not unfinished:
                Path(self._name).unlink(missing_ok=True)

        with suppress(Exception):  # a closed client or a full disk: the jobs then end at their deadline
            if self._by_dask:
                from distributed import Event

                Event(self._name, client).set()
                return
            Path(self._name).touch()
            for future in list(running):
                future.add_done_callback(clear_up)

    def is_set(self) -> bool:
        """Returns whether the signal has been sent. Jobs call this on their worker."""
        now = time.monotonic()
        if self._next_look is None:
            self._next_look = now + _LOOK_SECONDS
        elif now >= self._next_look:
            self._is_sent = self._is_sent or self._look()
            self._next_look = now + _LOOK_SECONDS
        return self._is_sent

    def _look(self) -> bool:
        if not self._by_dask:
            return os.path.exists(self._name)
        from distributed import Event

        return bool(Event(self._name).is_set())
