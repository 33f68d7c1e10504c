"""The state that all parts of one solve share, and its deadline."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Trust
from pyomo_mal.running.checkpoint import Checkpoint
from pyomo_mal.running.forks import Forks
from pyomo_mal.running.kept import Kept
from pyomo_mal.running.workers import Workers
from pyomo_mal.stopping import is_requested


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Session:
    """The options, deadline, workers and counters of one solve."""

    options: Options
    monitor: Monitor = field(default_factory=Monitor)
    deadline: float = math.inf  # on time.monotonic's clock
    workers: Workers | None = None  # those that the user asked for
    steps: int = 0  # the engine's iterations and the simplex pivots so far
    on_points: Callable[[], None] = lambda: None  # called when the front may have grown. It raises to end the solve
    trust: Trust = field(default_factory=Trust)
    has_migrated: bool = False  # the checkpoint's points have become a warm start
    kept: Kept = field(default_factory=Kept)
    forks: Forks | None = None  # the processes that the solve may start by itself

    def checkpoint(self, problem: Problem) -> Checkpoint | None:
        """Returns the checkpoint that the options name, if they name one."""
        path = self.options.checkpoint
        return None if path is None else Checkpoint(path, problem, self.options.method, self.has_migrated)

    def check_time(self) -> None:
        """Raises `KeyboardInterrupt` if a stop was requested, and `OutOfTime` if the deadline has passed."""
        if is_requested():
            raise KeyboardInterrupt
        if time.monotonic() >= self.deadline:
            raise OutOfTime
