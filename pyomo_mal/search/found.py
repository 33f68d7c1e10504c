"""What every search strategy is, and what it hands in."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pyomo_mal.records.points import Points


@dataclass(frozen=True)
class Found:
    """Objective values are the user's, but all minimised. Gaps are in shares of `proof.gaps.yardstick`."""

    points: Points
    known: np.ndarray  # the values of all non-dominated points that were met: with points=1 they give the ranges
    exact: int | None = None  # the place among `points` of the one that was solved for `select`
    point_gaps: np.ndarray | float = math.nan
    gap: float = math.nan
    complete: bool = False
    unsolved_ends: list[int] = field(default_factory=list)  # objectives whose best value was not found
    unsolved: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))  # values near which no run converged
    unattained: list[int] = field(default_factory=list)  # objectives that only approach their best value
    row_sizes: np.ndarray | None = None  # for points that stop short of their limits: what the room is measured against
    notes: list[str] = field(default_factory=list)  # sentences for the message


class Strategy(Protocol):
    def run(self) -> None:
        """Calls `Session.on_points` as points arrive. May raise what `search/diagnosis.py` has, or `OutOfTime`."""

    def result(self) -> Found:
        """The front so far. It is quick and solves nothing, since it also follows a time limit or Ctrl-C."""
