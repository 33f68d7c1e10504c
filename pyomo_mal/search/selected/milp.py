"""A subproblem of a MILP, by a small tree or by one search of a library. One loaded LP makes points of the plans."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.milp_settings import MilpSettings
from pyomo_mal.mip.program import linear_part
from pyomo_mal.mip.scaled_relaxation import is_ordinary
from pyomo_mal.proof.frame import Frame, yardstick
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.relaxation.linear_rows import first_span, linear_model
from pyomo_mal.running.jobs import GRACE_SECONDS
from pyomo_mal.running.kept import carried
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.dispatch import LONE_SHARE
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.simplex import LoadedLps, is_simplex_model
from pyomo_mal.search.selected.subproblem import CappedSum, Shortcut, admit_bound, is_answer
from pyomo_mal.search.selected.tree import SmallTree
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.tolerances import SCORE_TOLERANCE

_REST = 8  # solves in which a subproblem that was too much for the small tree goes to the library at once
_SLACK = 2.0  # times the tolerance that the library was given: its plan is solved again, with other rounding errors
_NO_TIES = np.empty(0, int)


class MilpShortcut(Shortcut):
    """Two plans may share one priced sum, so for such a subproblem nothing of the last solve may steer the search."""

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._lps = LoadedLps(driver)
        self._model = linear_model(self._problem, linear_part(self._problem), self._problem.expansion.constant)
        self._box = self._model.program.lower[self._problem.integers], self._model.program.upper[self._problem.integers]

    @staticmethod
    def suits(driver: Driver) -> bool:
        return len(driver.problem.integers) > 0 and is_simplex_model(driver)

    def solve(self, asked: CappedSum) -> bool:
        gate, lp = self._driver.gate, self._lps.take(asked, is_warm=asked.fixes_values)
        self.best = self._driver.archive.none
        bound = self._by_tree(lp, asked)
        by_library = bound == -math.inf
        if by_library:
            bound = self._by_library(lp, asked)
        if bound == -math.inf or not is_answer(gate, self._session.options, self.best, asked):
            return False
        admit_bound(gate, asked, self.best, bound)
        if by_library and len(gate.counterexamples(self.best.x, self._frame())):
            return False
        lp.confine(self._problem.integers, *self._box)
        self._lps.keep(asked, lp)
        self._session.kept.put(("plan", asked.number), self.best.x[0])
        return True

    def _frame(self) -> Frame:
        noise = self._driver.gate.noise(self.best)[0]
        return Frame(self._problem, self._driver.archive.grain, self.best.transformed, noise, False)

    def _by_tree(self, lp: Lp, asked: CappedSum) -> float:
        """Gives a bound on weights·F if that has settled the subproblem, and else −∞."""
        kept, key, model = self._session.kept, ("rest", asked.number), self._model
        rest = kept.take(key)[0]
        if rest and asked.fixes_values:
            kept.put(key, rest - 1)
            return -math.inf
        program, capped = replace(model.program, cost=asked.weights @ model.costs), asked.caps < np.inf
        if capped.any():
            program = program.with_rows(model.costs[capped], (asked.caps - model.constants)[capped])
        if self._session.options.mip_solver != "auto" or not is_ordinary(program):
            return -math.inf
        tree = SmallTree(self._problem, asked, partial(self._relaxed, lp, asked))
        bound = tree.search(*self._box)
        if tree.best is not None:
            self._consider(tree.best, asked)
        if len(self.best) and self._value(asked) - bound <= SCORE_TOLERANCE * asked.weights @ yardstick(
            self.best.transformed
        ):
            return bound
        kept.put(key, _REST)
        return -math.inf

    def _by_library(self, lp: Lp, asked: CappedSum) -> float:
        """Gives a bound on weights·F if that has settled the subproblem, and else −∞."""
        session, span = self._session, first_span(self._problem)
        for x in self._starts(asked):
            self._try_plan(lp, asked, x)
        unit, tolerance = asked.weights @ span, self._driver.known.tolerances.of_value[0]
        scalarisation = replace(weighted(asked.weights / unit, span, asked.caps), relative_tolerance=tolerance)
        known = self._value(asked) / unit, self.best.x[0] if len(self.best) else None
        now = time.monotonic()
        until = now + LONE_SHARE * (session.deadline - now)
        milp = self._library()
        result = master.best_plans(milp, self._model, scalarisation, known, until)[0]
        for x in result.solutions[:1]:
            self._try_plan(lp, asked, x)
        score = self._value(asked) / unit
        bound = min(result.bound, score)
        if result.interrupted or (not result.finished and time.monotonic() >= until):
            if len(self.best):
                admit_bound(self._driver.gate, asked, self.best, unit * bound)
            raise KeyboardInterrupt if result.interrupted else OutOfTime
        session.kept.put("MILP library", (milp, session.options.mip_solver, session.options.mip_options))
        # A bound above the point's value is an error of the library's, which the recipe looks into.
        is_met = score < math.inf and abs(score - result.bound) <= _SLACK * scalarisation.margin(score)
        return unit * bound if result.finished and is_met else -math.inf

    def _library(self) -> Milp:
        """That of the last search, which is set up already. What it has learned is dropped."""
        options, content = self._session.options, self._session.kept.take("MILP library")[0]
        if content is None or content[1:] != (options.mip_solver, options.mip_options):
            return Milp(options.mip_solver)
        content[0].milp_settings = MilpSettings()
        return content[0]

    def _starts(self, asked: CappedSum) -> list[np.ndarray]:
        """The points whose plans give the library a cutoff: the one before, the user's, and that of the last solve."""
        starts = [] if asked.start is None else [asked.start]
        if asked.start is None and self._session.options.warmstart is True:
            starts.append(self._problem.start)
        last, places = self._session.kept.take(("plan", asked.number))
        if last is not None and asked.fixes_values:
            starts.append(last if places is None else carried(last, places.columns, np.nan))
        return starts

    def _try_plan(self, lp: Lp, asked: CappedSum, x: np.ndarray) -> None:
        """Integers that are NaN are left to the relaxation, which may or may not make them whole."""
        plan = np.clip(x[self._problem.integers].round() + 0.0, *self._box)
        lower, upper = (np.where(np.isnan(plan), bounds, plan) for bounds in self._box)
        found, is_optimum = self._relaxed(lp, asked, lower, upper)
        if is_optimum:
            self._consider(found, asked)

    def _relaxed(self, lp: Lp, asked: CappedSum, lower: np.ndarray, upper: np.ndarray) -> tuple[Points, bool]:
        """As the small tree's `Relaxation`."""
        lp.confine(self._problem.integers, lower, upper)
        found = lp.least(asked.weights, asked.caps, self._session.deadline + GRACE_SECONDS / 2, _NO_TIES)
        self._session.steps, lp.pivots = self._session.steps + lp.pivots, 0
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if lp.status == ModelStatus.kInfeasible:
            return lp.farkas_multipliers(), False
        held = self._problem.integers[lower == upper]
        found.x[:, held] = lower[lower == upper]
        return found, len(found) > 0

    def _consider(self, point: Points, asked: CappedSum) -> None:
        point, holds = self._driver.gate.measured(point)
        if holds[0] and point.transformed[0] @ asked.weights < self._value(asked):
            self.best = point

    def _value(self, asked: CappedSum) -> float:
        return float((self.best.transformed @ asked.weights).min(initial=math.inf))
