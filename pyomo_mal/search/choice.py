"""The point that is written back, solved exactly where the nearest sample would not do.

The rules are the same for every kind of model. Values are the user's objectives, but all minimised.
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

_CAP_ROOM = {True: 1e-10, False: 1e-8}  # relative, on a linear model and on another: so that ties are not lost


@dataclass(frozen=True)
class Choice:
    rule: str  # "compromise", "knee", "best", "lexicographic", "aspiration" or "priced"
    importance: np.ndarray
    priorities: np.ndarray
    aspirations: np.ndarray  # NaN where none is given
    prices: np.ndarray  # under "best", one for that objective and zero for the others
    allowances: np.ndarray
    margins: np.ndarray | float = 0.0

    @property
    def may_lose(self) -> np.ndarray:
        return (self.allowances > 0) | (self.margins > 0)

    def losses(self, values: np.ndarray) -> np.ndarray:
        """What each objective may lose under "lexicographic", if these are their best values."""
        return np.maximum(self.allowances * np.abs(values), self.margins)


LONE = Choice("compromise", np.ones(1), np.zeros(1), np.full(1, np.nan), np.zeros(1), np.zeros(1))  # for one objective


def tie_caps(gate: Gate, point: Points) -> np.ndarray:
    """Caps on the solver's objectives at the values of this point, with the room that keeps its ties within them."""
    problem = gate.problem
    room = _CAP_ROOM[problem.is_linear] * yardstick(point.transformed) * continuous_columns(problem).any()
    return point.transformed[0] + room + gate.noise(point)[0]


class Scalariser(Protocol):
    """Each method gives one non-dominated point within the caps, or none if it finds none.

    A cap may be an objective's best value, so it is met to the solver's own accuracy. Infinity is no cap.
    """

    problem: Problem

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        """With the least weights·values. Objectives without weight only break ties."""

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        """With the least max (values − reference)/unit. An objective whose unit is infinite takes no part."""


def exact_point(solver: Scalariser, choice: Choice, known: np.ndarray, alone: bool) -> Points | None:
    """One point, or None where the best of the `known` ones is the answer. `alone`: no other point is returned."""
    ideal, span = known.min(axis=0), np.ptp(known, axis=0)
    if (span > 0).sum() < 2:
        return None
    rules, point = _Rules(solver, choice, ideal, span), None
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
        self._solver, self._choice, self._ideal, self._span = solver, choice, ideal, span
        self._varies, self.no_caps = span > 0, np.full(len(span), np.inf)

    def _values(self, point: Points) -> np.ndarray:
        return self._solver.problem.original_objectives(point.transformed)[0]

    def compromise(self, counted: np.ndarray, caps: np.ndarray) -> Points:
        if counted.sum() == 1:
            return self._solver.least(counted * 1.0, caps)
        unit = self._span * self._choice.importance[counted].max() / self._choice.importance
        return self._solver.nearest(self._ideal, np.where(counted, unit, np.inf), caps)

    def knee(self, known: np.ndarray) -> Points | None:
        """None on a straight or concave front, where an end has the least sum."""
        weights = np.divide(1, self._span, out=np.zeros(len(self._span)), where=self._varies)
        point, ends = self._solver.least(weights, self.no_caps), known[known.argmax(axis=0)[self._varies]]
        return point if len(point) and self._values(point) @ weights < (ends @ weights).min() - BULGE else None

    def lexicographic(self) -> Points | None:
        """Each priority in turn. Objectives of equal priority are taken in the order of their declaration."""
        choice, caps, best = self._choice, self.no_caps.copy(), None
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
        """The named values are limits and the rest compromise. With no rest, or out of reach, the nearest point."""
        wanted = self._choice.aspirations
        named = ~np.isnan(wanted) & self._varies
        caps, others = np.where(named, wanted, np.inf), self._varies & ~named
        reference, unit = np.where(named, wanted, self._ideal), np.where(named, self._span, np.inf)
        if (caps >= self._ideal).all():
            met = self.compromise(others, caps) if others.any() else self._solver.nearest(reference, unit, caps)
            if len(met) or not named.any():
                return met
        return self._solver.nearest(reference, unit, self.no_caps)
