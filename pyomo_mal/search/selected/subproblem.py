"""One step towards the selected point, and the test of a quick answer to it."""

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
    """Find the least weights·F within the caps."""

    weights: np.ndarray  # the largest is one
    caps: np.ndarray
    number: int = 0  # of those before it. The next solve asks much the same under this number
    start: np.ndarray | None = None  # a good point, NaN where nothing is known
    breaks_ties: bool = True  # if not, the point only tells how far the next cap may go

    @property
    def fixes_values(self) -> bool:
        """Whether all its answers have the same values once ties are broken. Two plans may share one priced sum."""
        return np.count_nonzero(self.weights) == 1


class Shortcut(ABC):
    """Answers some subproblems sooner than a recipe would, mostly from what the last solve has left."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._problem, self._session = driver, driver.problem, driver.session
        self.best = driver.archive.none  # the best checked point for the latest subproblem, even if it was stopped

    @staticmethod
    @abstractmethod
    def suits(driver: Driver) -> bool: ...

    @abstractmethod
    def solve(self, asked: CappedSum) -> bool:
        """True if `best` is the answer. If not, the subproblem goes to a recipe."""

    def note(self, asked: CappedSum, point: Points) -> None:  # noqa: B027
        """Is told of an answer that a recipe has found."""

    def finish(self, selected: Points) -> None:  # noqa: B027
        """Is told of the selected point."""


def admit_bound(gate: Gate, asked: CappedSum, point: Points, least: float) -> None:
    """Hands the gate a library's word that weights·F is at least this within the caps."""
    sizes = yardstick(point.transformed)
    unit = asked.weights @ sizes
    gate.admit(weighted(asked.weights / unit, sizes, asked.caps), least / unit, True, point.transformed, None)


def is_answer(gate: Gate, options: Options, point: Points, asked: CappedSum) -> bool:
    """Whether a measured point is within the caps and stationary beside its own values, and on a convex model proven.

    Its weights are those that were asked, plus the caps' multipliers.
    """
    sizes = own_sizes(point.transformed[0])
    room = np.where(asked.caps < np.inf, asked.caps - point.transformed[0], 0.0)
    if (room < -options.feasibility_tol * sizes).any():
        return False
    # The error is measured against what was asked alone: beside a steep cap the multipliers would hide any.
    units = sizes * (asked.weights @ sizes) / (point.weights[0] @ sizes)
    error, distance = (each[0] for each in gate.verify(point, units))
    slackness = (point.weights[0] - asked.weights) @ np.maximum(room, 0.0) / (asked.weights @ sizes)
    return bool((max(error, distance) if gate.problem.convex else error) + slackness <= options.tol)
