"""Single points of a linear model's front. Where the library fails or the judge objects, other settings are tried."""

import itertools
from collections.abc import Callable

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, Settings
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.evidence import Evidence
from pyomo_mal.search.linear.known import Known

_WIDE = 1e8  # between the largest and the smallest coefficient: the library's own scaling then falls short


def settings_to_try(problem: Problem) -> list[Settings]:
    linear = problem.expansion.linear
    sizes = np.abs(linear.coefficients[(linear.rows >= problem.objectives) & (linear.coefficients != 0)])
    first = bool(len(sizes) and sizes.max() > _WIDE * sizes.min())
    return [Settings(first), Settings(not first), Settings(first, presolve=False), Settings(first, solver="ipm")]


class LinearSolver:
    """A `Scalariser`. Its points are unchecked unless `units` says what the judge is to measure them against."""

    def __init__(self, problem: Problem, session: Session) -> None:
        self.problem, self._session, self.evidence = problem, session, Evidence(problem, session.options)
        self._settings = settings_to_try(problem)
        self._lps: dict[Settings, Lp] = {}
        self.units: Callable[[Points], np.ndarray] | None = None
        self.statuses: list[ModelStatus] = []  # of the tries for the last point
        self.has_failed = False  # an LP that must have a solution gave none
        self._none = Points.none(problem.columns, problem.constraints, problem.objectives)
        self.as_asked = self._none  # the last point with the multipliers of its weights, before any tie was broken
        self._witnesses: list[Points] = []

    def keep_as_witness(self, points: Points) -> None:
        """Points that are wanted only for their half-spaces."""
        if len(points):
            self._witnesses.append(points)

    def hear_all(self, known: Known) -> np.ndarray:
        """Whether each known point holds. The witnesses so far are heard too."""
        if self._witnesses:
            self.evidence.hear(Points.join(self._witnesses), known.units)
            self._witnesses = []
        return self.evidence.holds(known.points, known.units)

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        return self._solved(lambda lp: lp.least(weights, caps, self._session.deadline))

    def end(self, objective: int, refute: Callable[[], None]) -> Points:
        """`refute` is called after a first failure. It raises if it can show that other settings would fail too."""
        weights, caps = np.eye(self.problem.objectives)[objective], np.full(self.problem.objectives, np.inf)

        def solve(lp: Lp) -> Points:
            if not self.statuses:
                lp.forget_basis()
            if not len(found := lp.least(weights, caps, self._session.deadline)) and not self.statuses:
                refute()
            return found

        return self._solved(solve)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        counted = (unit < np.inf) & (reference < np.inf)
        tops, slant = np.where(counted, reference, caps), np.where(counted, unit, 0.0)
        point = self._solved(lambda lp: lp.nearest(tops, slant, self._session.deadline))
        # An objective has one row. Where it has a cap as well, the rules of `choice.py` put that at its reference.
        return point if (point.inner <= np.where(counted, caps, np.inf)).all() else point[:0]

    def _solved(self, solve: Callable[[Lp], Points]) -> Points:
        self.statuses, best = [], self._none
        for settings, strict in itertools.product(self._settings, (False, True)):
            if strict and self.statuses[-1] != ModelStatus.kOptimal:
                continue
            self._session.check_time()
            lp = self._lps.get(settings) or self._lps.setdefault(settings, Lp(self.problem, settings))
            lp.set_strict(strict)
            found = solve(lp)
            self._session.steps, lp.pivots = self._session.steps + lp.pivots, 0
            self.statuses.append(lp.status)
            if lp.status == ModelStatus.kTimeLimit:
                raise OutOfTime
            if not len(found):
                if self.statuses.count(lp.status) > 1 and lp.status in (
                    ModelStatus.kInfeasible,
                    ModelStatus.kUnbounded,
                ):
                    break
                continue
            holds, proven = self._hearing(found)
            self.as_asked = found[-1:]
            if proven:  # what worked once is tried first from now on
                self._settings.insert(0, self._settings.pop(self._settings.index(settings)))
                return found[:1]
            best = found[:1] if holds and not len(best) else best
        self.has_failed |= not len(best) and ModelStatus.kInfeasible not in self.statuses
        return best

    def _hearing(self, found: Points) -> tuple[bool, bool]:
        """Whether the point holds, and whether it is proven too."""
        if self.units is None:
            self.keep_as_witness(found[1:])
            return True, True
        units = self.units(found)
        holds = bool(self.evidence.holds(found, units)[0])
        return holds, holds and bool((self.evidence.hear(found, units)[1] <= self._session.options.tol).all())
