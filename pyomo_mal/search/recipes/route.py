"""The unit in which recipes follow each other."""

from collections.abc import Callable
from typing import NamedTuple


class Route(NamedTuple):
    """One way to solve a problem. Routes are taken in turn until one settles it."""

    name: str  # for the log
    settles: Callable[[], bool]  # does the work. False hands what is known to the next route
