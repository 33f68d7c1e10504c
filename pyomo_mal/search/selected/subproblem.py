"""The subproblem of one step towards the selected point, the interface of a shortcut, and the check of its answer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import Gate, own_sizes
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.search.driver import Driver


class CappedSum(NamedTuple):
    """The subproblem: minimise weights·F subject to F ≤ caps."""

    weights: np.ndarray  # the largest is one
    caps: np.ndarray
    number: int = 0  # its place in the sequence, by which the next solve finds its warm start
    start: np.ndarray | None = None  # a good point, NaN where nothing is known
    breaks_ties: bool = True  # False if only the optimal value is needed, to set the next cap

    @property
    def has_unique_values(self) -> bool:
        """Whether all optima have the same objective values once ties are broken.

        That is not so for a sum of several objectives, since two plans may trade one for another at the same sum.
        """
        return np.count_nonzero(self.weights) == 1


class Shortcut(ABC):
    """A way to solve some subproblems faster than a recipe would, mostly by a warm start from the last solve."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._problem = driver.problem
        self._session = driver.session
        self.best = driver.archive.none  # the best checked point for the latest subproblem, even if it was stopped

    @staticmethod
    @abstractmethod
    def suits(driver: Driver) -> bool:
        """Returns whether the shortcut applies to the driver's problem and options."""

    @abstractmethod
    def solve(self, asked: CappedSum) -> bool:
        """Solves the subproblem, and returns whether `best` is its answer. If not, the subproblem goes to a recipe."""

    def note(self, asked: CappedSum, point: Points) -> None:  # noqa: B027
        """Notes an answer that a recipe has found, as a start for the next solve."""

    def finish(self, selected: Points) -> None:  # noqa: B027
        """Notes the selected point, after the last subproblem."""


def admit_bound(gate: Gate, asked: CappedSum, point: Points, least: float) -> None:
    """Passes the gate a library's bound: within the caps, weights·F is at least `least`."""
    sizes = yardstick(point.transformed)
    unit = asked.weights @ sizes
    gate.admit(weighted(asked.weights / unit, sizes, asked.caps), least / unit, True, point.transformed, None)


def is_answer(gate: Gate, options: Options, point: Points, asked: CappedSum) -> bool:
    """Returns whether a measured point is within the caps, stationary and, on a convex model, proven optimal.

    Errors are relative to the point's own values. Its weights are those that were asked, plus the caps' multipliers.
    """
    sizes = own_sizes(point.transformed[0])
    room = np.where(asked.caps < np.inf, asked.caps - point.transformed[0], 0.0)
    if (room < -options.feasibility_tol * sizes).any():
        return False
    # The error is measured against what was asked alone: beside a steep cap the multipliers would hide any.
    units = sizes * (asked.weights @ sizes) / (point.weights[0] @ sizes)
    error, duality_gap = (each[0] for each in gate.verify(point, units))
    slackness = (point.weights[0] - asked.weights) @ np.maximum(room, 0.0) / (asked.weights @ sizes)
    if gate.problem.convex:
        error = max(error, duality_gap)
    return bool(error + slackness <= options.tol)
