"""The Newton method as a second opinion on an LP that the simplex method does not settle."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.found import Found
from pyomo_mal.search.linear.strategy import LinearSearch
from pyomo_mal.search.smooth.strategy import SmoothSearch

_WILD = 1e3  # tolerances: terms with such rounding errors are seldom what a model's data call for


class LinearOrSmooth:
    """The vertices of an unstable difference equation are astronomically far out, and an interior point is not."""

    def __init__(self, problem: Problem, session: Session, choice: Choice) -> None:
        self._problem, self._session, self._choice = problem, session, choice
        self._strategy = LinearSearch(problem, session, choice)
        self._settled: Found | None = None

    def run(self) -> None:
        self._strategy.run()
        options, first = self._session.options, self._strategy.result()
        if self._is_sound(first) or options.all_points:
            self._settled = first
            return
        session = replace(self._session, options=replace(options, checkpoint=None), on_points=lambda: None)
        second = SmoothSearch(self._problem, session, self._choice)
        try:
            with suppress(Infeasible, Unbounded):  # the simplex method has found otherwise
                second.run()
        finally:
            self._session.steps = session.steps
        found = second.result()
        self._settled = found if self._is_sound(found) else first

    def _is_sound(self, found: Found) -> bool:
        limits = np.maximum(np.abs(self._problem.row_lower), 1.0)
        rounding = (self._problem.rounding(found.points.x) / limits).max(initial=0.0)
        is_whole = len(found.points) and not found.unsolved_ends and not len(found.unsolved)
        return bool(is_whole and rounding <= _WILD * self._session.options.feasibility_tol)

    def result(self) -> Found:
        return self._settled or self._strategy.result()
