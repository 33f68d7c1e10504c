"""Which of the objectives' limits conflict, and what can be had in their place."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.reduction import Reduction
from pyomo_mal.search.selected.subproblem import CappedSum
from pyomo_mal.tolerances import PROVEN, ZERO

_PATIENCE = 5.0  # seconds for each subproblem: a best value may be far harder to prove than the verdict was
_DIGITS = 6


class _Best(NamedTuple):
    """Of one objective, within the limits of some others."""

    objective: int
    within: list[int]
    value: float  # the solver's
    is_proven: bool


def conflict_of_limits(translation: Translation, caps: np.ndarray, session: Session) -> str:
    """Sentences that name limits which cannot be met together. Empty if the constraints alone are to blame."""
    if (caps == np.inf).all() or (caps == -np.inf).any():
        return ""
    limits = _Limits(translation, caps, session)
    with suppress(OutOfTime, KeyboardInterrupt):
        limits.search()
    if not limits.missed:
        return ""
    goals, first = translation.goals, limits.missed[0]
    names = [goals[j].name for j in sorted([first.objective, *first.within])]
    if len(names) == 1:
        opening = f"The limit of {names[0]} {'cannot be met' if first.is_proven else 'was not met'}"
    else:
        opening = (
            f"The limits of {' and '.join(names)} {'cannot' if first.is_proven else 'were not found to'} hold together"
        )
    offers = "; ".join(_offer(translation, best) for best in limits.missed)
    return f"{opening}: {offers}. Relax {'the' if len(names) == 1 else 'a'} limit."


def _offer(translation: Translation, best: _Best) -> str:
    goals, goal = translation.goals, translation.goals[best.objective]
    value = goal.sense * float(translation.problem.back_transforms[best.objective].value(np.array(best.value)))
    extreme = f"the {'least' if goal.sense > 0 else 'most'} {goal.name}{'' if best.is_proven else ' found'}"
    offer = f"{extreme} is {told_apart(value, goal.limit or 0.0)}"
    others = [f"{goals[j].name} {'≤' if goals[j].sense > 0 else '≥'} {goals[j].limit:.10g}" for j in best.within]
    return f"with {' and '.join(others)}, {offer}" if others else f"{offer}, and its limit is {goal.limit:.10g}"


def told_apart(value: float, wanted: float) -> str:
    """The value, with enough digits to show that it is not the one that was wanted."""
    value = value if abs(value) > ZERO * abs(wanted) else 0.0
    digits = next((n for n in range(_DIGITS, 17) if f"{value:.{n}g}" != f"{wanted:.{n}g}"), _DIGITS)
    return f"{float(f'{value:.{digits}g}') + 0.0:.15g}"


class _Limits:
    def __init__(self, translation: Translation, caps: np.ndarray, session: Session) -> None:
        self._presolved, self._caps = presolve(translation.problem, session.options.feasibility_tol), caps
        self._session = replace(session, options=replace(session.options, gap=None))
        self.missed: list[_Best] = []  # for each limit of one conflict, the best that the others allow

    def search(self) -> None:
        """Adds limits until one is missed, and then drops those without which it is still missed."""
        limited = np.flatnonzero(self._caps < np.inf).tolist()
        for count, j in enumerate(() if self._presolved.contradictory else limited):
            if (best := self._best(j, limited[:count])) is None:
                return
            if best.value > self._caps[j]:
                self.missed = [best]
                break
        else:
            return
        for k in best.within:
            self._note_if_missed(j, [other for other in self.missed[0].within if other != k], replaces=True)
        conflict = [*self.missed[0].within, j]
        for k in conflict[:-1]:
            self._note_if_missed(k, [other for other in conflict if other != k], replaces=False)

    def _note_if_missed(self, objective: int, within: list[int], replaces: bool) -> None:
        if (best := self._best(objective, within)) is not None and best.value > self._caps[objective]:
            self.missed = [best] if replaces else [*self.missed, best]

    def _best(self, objective: int, within: list[int]) -> _Best | None:
        """None if no point was found."""
        problem, q = self._presolved.problem, len(self._caps)
        self._session.check_time()
        session = replace(self._session, deadline=min(self._session.deadline, time.monotonic() + _PATIENCE))
        driver, caps = Driver(problem, session, is_aside=True), np.full(q, np.inf)
        caps[within] = self._caps[within]
        reduction = Reduction(driver, CappedSum(np.eye(q)[objective], caps))
        try:
            with suppress(Infeasible, OutOfTime):
                reduction.solve()
        except Unbounded:
            return _Best(objective, within, -np.inf, True)
        if not len(reduction.point):
            return None
        return _Best(objective, within, float(reduction.point.transformed[0, objective]), bool(reduction.gap <= PROVEN))
