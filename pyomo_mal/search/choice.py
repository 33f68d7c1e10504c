"""Solves for the point that the option `select` asks for, where the nearest point of the front would not do.

The rules are the same for every kind of model. Values are the original objectives, all as minimised.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_mal.front.choosing import BULGE
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import Gate
from pyomo_mal.records.points import Points
from pyomo_mal.subsolvers.plans import continuous_columns

# A cap at a point's own value is relaxed by this share of the value, so that a solver's error cuts off no tie.
_LINEAR_CAP_ROOM = 1e-10
_NONLINEAR_CAP_ROOM = 1e-8


@dataclass(frozen=True)
class Choice:
    """The user's rule for selecting one point, and its parameters, with one entry for each objective."""

    rule: str  # "compromise", "knee", "best", "lexicographic", "aspiration" or "priced"
    importance: np.ndarray
    priorities: np.ndarray
    aspirations: np.ndarray  # NaN where none is given
    prices: np.ndarray  # under "best", one for that objective and zero for the others
    allowances: np.ndarray  # under "lexicographic", the share of its best value that an objective may lose
    margins: np.ndarray | float = 0.0  # the same as an absolute amount

    @property
    def may_lose(self) -> np.ndarray:
        return (self.allowances > 0) | (self.margins > 0)

    def losses(self, values: np.ndarray) -> np.ndarray:
        """Returns what each objective may lose under "lexicographic", if these are their best values."""
        return np.maximum(self.allowances * np.abs(values), self.margins)


LONE = Choice("compromise", np.ones(1), np.zeros(1), np.full(1, np.nan), np.zeros(1), np.zeros(1))  # for one objective


def tie_caps(gate: Gate, point: Points) -> np.ndarray:
    """Returns caps on the transformed objectives at this point's values, relaxed so that its ties meet them."""
    problem = gate.problem
    caps = point.transformed[0]
    if continuous_columns(problem).any():
        room = _LINEAR_CAP_ROOM if problem.is_linear else _NONLINEAR_CAP_ROOM
        caps = caps + room * yardstick(point.transformed)
    return caps + gate.noise(point)[0]


class Scalariser(Protocol):
    """The two subproblems that the rules need. Each gives one non-dominated point within the caps, or none.

    A cap may be an objective's best value, so it is met to the solver's own accuracy. Infinity is no cap.
    """

    problem: Problem

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least weights·values. Objectives without weight only break ties."""

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least max (values − reference)/unit, over the finite units."""


def exact_point(solver: Scalariser, choice: Choice, known: np.ndarray, alone: bool) -> Points | None:
    """Solves for the selected point. Returns None if the best of the `known` values is the answer.

    `alone` says that the user gets no other point.
    """
    span = np.ptp(known, axis=0)
    if (span > 0).sum() < 2:
        return None
    rules = _Rules(solver, choice, known.min(axis=0), span)
    point = None
    if choice.rule == "lexicographic":
        point = rules.lexicographic()
    elif choice.rule == "aspiration":
        point = rules.aspiration()
    elif choice.rule == "priced":
        point = solver.least(choice.prices, rules.no_caps)
    elif alone and choice.rule != "best":
        point = rules.knee(known) if choice.rule == "knee" else None
        point = point or rules.compromise(span > 0, rules.no_caps)
    return point or None


class _Rules:
    def __init__(self, solver: Scalariser, choice: Choice, ideal: np.ndarray, span: np.ndarray) -> None:
        self._solver = solver
        self._choice = choice
        self._ideal = ideal
        self._span = span
        self._varies = span > 0
        self.no_caps = np.full(len(span), np.inf)

    def _values(self, point: Points) -> np.ndarray:
        return self._solver.problem.original_objectives(point.transformed)[0]

    def compromise(self, counted: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point nearest to the ideal in the weighted Chebyshev norm of the counted objectives."""
        if counted.sum() == 1:
            return self._solver.least(counted * 1.0, caps)
        unit = self._span * self._choice.importance[counted].max() / self._choice.importance
        return self._solver.nearest(self._ideal, np.where(counted, unit, np.inf), caps)

    def knee(self, known: np.ndarray) -> Points | None:
        """Returns the point with the least scaled sum, or None on a straight or concave front, where that is an end."""
        weights = np.divide(1, self._span, out=np.zeros(len(self._span)), where=self._varies)
        point = self._solver.least(weights, self.no_caps)
        ends = known[known.argmax(axis=0)[self._varies]]
        if len(point) and self._values(point) @ weights < (ends @ weights).min() - BULGE:
            return point
        return None

    def lexicographic(self) -> Points | None:
        """Minimises the objectives in the order of their priority, and then of their declaration."""
        choice = self._choice
        caps = self.no_caps.copy()
        best = None
        order = [j for j in np.argsort(-choice.priorities, kind="stable") if self._varies[j]]
        for j in order:
            if j == order[-1] and not choice.may_lose[order[:-1]].any():
                break  # the point is non-dominated, so the last objective cannot gain for free
            best = self._solver.least(np.eye(len(caps))[j], caps) or best
            if best is None:
                return None
            values = self._values(best)
            caps[j] = values[j] + choice.losses(values)[j]
        return best

    def aspiration(self) -> Points:
        """Returns the compromise of the other objectives among the points that meet the aspirations.

        If there are no others, or the aspirations are out of reach, returns the point that is nearest to them.
        """
        wanted = self._choice.aspirations
        named = ~np.isnan(wanted) & self._varies
        others = self._varies & ~named
        caps = np.where(named, wanted, np.inf)
        reference = np.where(named, wanted, self._ideal)
        unit = np.where(named, self._span, np.inf)
        if (caps >= self._ideal).all():
            met = self.compromise(others, caps) if others.any() else self._solver.nearest(reference, unit, caps)
            if len(met) or not named.any():
                return met
        return self._solver.nearest(reference, unit, self.no_caps)
