"""Finds which of the objectives' limits conflict, and what can be had in their place.

The conflict is an irreducible infeasible subset of the limits, found by an additive and then a deletion filter.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.reduction import Reduction
from pyomo_mal.search.selected.subproblem import CappedSum
from pyomo_mal.tolerances import PROVEN, ZERO

_SUBPROBLEM_SECONDS = 5.0  # a best value may be far harder to prove than the infeasibility was
_LEAST_DIGITS = 6  # of a number in a message
_FLOAT_DIGITS = 17  # these tell any two floats apart
_VALUE_ERROR = 1e-7  # relative: a limit that is missed by less is met within the tolerances


class _Best(NamedTuple):
    """The best value of one objective, within the limits of the objectives `within`."""

    objective: int
    within: list[int]
    value: float  # of the transformed objective
    is_proven: bool


def conflict_of_limits(translation: Translation, caps: np.ndarray, session: Session) -> str:
    """Returns sentences that name limits which cannot be met together, or "" if no limit is to blame."""
    if (caps == np.inf).all() or (caps == -np.inf).any():
        return ""
    limits = _ConflictSearch(translation, caps, session)
    with suppress(OutOfTime, KeyboardInterrupt):
        limits.search()
    if not limits.missed:
        return ""
    first = limits.missed[0]
    *others, last = (translation.goals[j].name for j in sorted([first.objective, *first.within]))
    offers = "; ".join(_offer(translation, best) for best in limits.missed)
    if not first.within:
        fails = "cannot be met" if first.is_proven else "was not met"
        return f"The limit of {last} {fails}: {offers}. Relax the limit."
    fail = "cannot hold" if first.is_proven else "were not found to hold"
    return f"The limits of {', '.join(others)} and {last} {fail} together: {offers}. Relax a limit."


def _offer(translation: Translation, best: _Best) -> str:
    """Returns a clause such as "with co2 ≤ 50, the least cost is 120"."""
    goals = translation.goals
    goal = goals[best.objective]
    value = goal.sense * float(translation.problem.back_transforms[best.objective].value(np.array(best.value)))
    extreme = f"the {'least' if goal.sense > 0 else 'most'} {goal.name}{'' if best.is_proven else ' found'}"
    offer = f"{extreme} is {told_apart(value, goal.limit or 0.0, rounds_away=True)}"
    others = [f"{goals[j].name} {'≤' if goals[j].sense > 0 else '≥'} {goals[j].limit:.10g}" for j in best.within]
    return f"with {' and '.join(others)}, {offer}" if others else f"{offer}, and its limit is {goal.limit:.10g}"


def told_apart(value: float, wanted: float, rounds_away: bool = False) -> str:
    """Returns the value as text, with enough digits to show that it is not the one that was wanted.

    With `rounds_away` it is rounded away from the wanted one, so that it can be met if the user gives it as a limit.
    """
    value = value if abs(value) > ZERO * abs(wanted) else 0.0
    enough = (n for n in range(_LEAST_DIGITS, _FLOAT_DIGITS) if f"{value:.{n}g}" != f"{wanted:.{n}g}")
    digits = next(enough, _LEAST_DIGITS)
    rounded = float(f"{value:.{digits}g}") + 0.0
    away = math.copysign(1.0, value - wanted)
    if rounds_away and away * (value - rounded) > _VALUE_ERROR * abs(value):
        last_digit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
        rounded += away * last_digit
    return f"{rounded:.15g}"


class _ConflictSearch:
    """The search for one conflict. `missed` is valid at any time, so the search may be cut short."""

    def __init__(self, translation: Translation, caps: np.ndarray, session: Session) -> None:
        self._presolved = presolve(translation.problem, session.options.feasibility_tol)
        self._caps = caps
        self._session = replace(session, options=replace(session.options, gap=None))
        self.missed: list[_Best] = []  # for each limit of the conflict, the best that the others allow

    def search(self) -> None:
        """Adds limits until one is missed, and then drops those without which it is still missed."""
        first = self._first_missed()
        if first is None:
            return
        self.missed = [first]
        for k in first.within:
            others = [other for other in self.missed[0].within if other != k]
            best = self._best(first.objective, others)
            if best is not None and self._is_missed(best):
                self.missed = [best]
        conflict = [*self.missed[0].within, first.objective]
        for k in conflict[:-1]:
            best = self._best(k, [other for other in conflict if other != k])
            if best is not None and self._is_missed(best):
                self.missed.append(best)

    def _first_missed(self) -> _Best | None:
        """Returns the best value of the first objective that misses its limit within the limits before it."""
        if self._presolved.contradictory:
            return None
        limited = np.flatnonzero(self._caps < np.inf).tolist()
        for count, objective in enumerate(limited):
            best = self._best(objective, limited[:count])
            if best is None or self._is_missed(best):
                return best
        return None

    def _is_missed(self, best: _Best) -> bool:
        return best.value > self._caps[best.objective]

    def _best(self, objective: int, within: list[int]) -> _Best | None:
        """Minimises one objective within the limits of some others. Returns None if no point was found."""
        self._session.check_time()
        deadline = min(self._session.deadline, time.monotonic() + _SUBPROBLEM_SECONDS)
        driver = Driver(self._presolved.problem, replace(self._session, deadline=deadline), is_aside=True)
        caps = np.full(len(self._caps), np.inf)
        caps[within] = self._caps[within]
        reduction = Reduction(driver, CappedSum(np.eye(len(caps))[objective], caps))
        try:
            with suppress(Infeasible, OutOfTime):
                reduction.solve()
        except Unbounded:
            return _Best(objective, within, -np.inf, is_proven=True)
        if not len(reduction.point):
            return None
        value = float(reduction.point.transformed[0, objective])
        return _Best(objective, within, value, is_proven=bool(reduction.gap <= PROVEN))
