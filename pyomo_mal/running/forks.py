"""The worker processes that a solve starts unasked. A fork needs no `__main__` guard, and inherits the problem."""

import gc
import multiprocessing
import os
import threading
from concurrent import futures
from contextlib import ExitStack
from functools import partial

from pyomo_mal.running.jobs import Kit, Parcel, Pool, keep_inherited
from pyomo_mal.running.workers import children_allowed, local_processes

_START_SECONDS = 10.0  # a fork that has not answered by then is taken to hang


def can_fork() -> bool:
    """Returns whether Python forks here by default, and no foreign thread could hold a lock that a fork needs."""
    method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    return method == "fork" and all(thread.name.startswith("mal-") for thread in others)


class Forks(ExitStack):
    """A pool of forked processes, which starts on first use and ends with the `with` block."""

    _pool: Pool | None = None
    _has_tried = False

    def pool(self, count: int, kit: Kit) -> Pool | None:
        """Returns the pool, or None if no fork can be started. The forks inherit the parcels of the first kit."""
        if not self._has_tried and can_fork():
            self._has_tried = True
            try:
                self._pool = self._started(count, kit.parcels)
            except (OSError, RuntimeError, futures.BrokenExecutor):  # no memory, process, thread or semaphore is left
                self.close()
        return self._pool

    def _started(self, count: int, parcels: list[Parcel]) -> Pool:
        context = multiprocessing.get_context("fork")
        executor = self.enter_context(local_processes(count, context, partial(_inherit, parcels)))
        with children_allowed():
            executor.submit(os.getpid).result(_START_SECONDS)
        for parcel in parcels:
            parcel.times_sent = count
        return Pool(executor, count)


def _inherit(parcels: list[Parcel]) -> None:
    gc.freeze()  # a collection would copy every page of the user's model, and run the finalisers of its garbage
    keep_inherited(parcels)
