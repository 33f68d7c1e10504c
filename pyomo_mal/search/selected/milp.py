"""Solves a subproblem of a MILP by a few nodes of our own branch and bound, or else by one search of a library.

One loaded LP solves the nodes, and finds the continuous variables for each plan.
"""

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

_SOLVES_WITHOUT_TREE = 8  # after the small tree gives up, so many solves go straight to the library
_GAP_SLACK = 2.0  # times the tolerance that the library was given: its plan is solved again, with other rounding errors
_NO_TIES = np.empty(0, int)


class MilpShortcut(Shortcut):
    """The shortcut for MILPs.

    Two plans may have the same priced sum but different values. A used solver must pick the same as a new one,
    so nothing from the last solve steers the search for such a sum.
    """

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._lps = LoadedLps(driver)
        self._model = linear_model(self._problem, linear_part(self._problem), self._problem.expansion.constant)
        program = self._model.program
        self._box = program.lower[self._problem.integers], program.upper[self._problem.integers]

    @staticmethod
    def suits(driver: Driver) -> bool:
        return len(driver.problem.integers) > 0 and is_simplex_model(driver)

    def solve(self, asked: CappedSum) -> bool:
        gate = self._driver.gate
        lp = self._lps.take(asked, is_warm=asked.has_unique_values)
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
        """Returns the frame of the best point alone."""
        noise = self._driver.gate.noise(self.best)[0]
        return Frame(self._problem, self._driver.archive.grain, self.best.transformed, noise, False)

    def _by_tree(self, lp: Lp, asked: CappedSum) -> float:
        """Tries the small tree. Returns a bound on weights·F if that settles the subproblem, and else −∞."""
        kept = self._session.kept
        model = self._model
        key = "solves without tree", asked.number
        solves_left = kept.take_content(key)
        if solves_left and asked.has_unique_values:
            kept.put(key, solves_left - 1)
            return -math.inf
        program = replace(model.program, cost=asked.weights @ model.costs)
        capped = asked.caps < np.inf
        if capped.any():
            program = program.with_rows(model.costs[capped], (asked.caps - model.constants)[capped])
        if self._session.options.mip_solver != "auto" or not is_ordinary(program):
            return -math.inf
        tree = SmallTree(self._problem, asked, partial(self._relaxed, lp, asked))
        bound = tree.search(*self._box)
        if tree.best is not None:
            self._consider(tree.best, asked)
        if len(self.best):
            tolerance = SCORE_TOLERANCE * asked.weights @ yardstick(self.best.transformed)
            if self._value(asked) - bound <= tolerance:
                return bound
        kept.put(key, _SOLVES_WITHOUT_TREE)
        return -math.inf

    def _by_library(self, lp: Lp, asked: CappedSum) -> float:
        """Runs a library. Returns a bound on weights·F if that settles the subproblem, and else −∞."""
        session = self._session
        span = first_span(self._problem)
        for x in self._starts(asked):
            self._try_plan(lp, asked, x)
        unit = asked.weights @ span
        tolerance = self._driver.known.tolerances.of_value[0]
        scalarisation = replace(weighted(asked.weights / unit, span, asked.caps), relative_tolerance=tolerance)
        best_x = self.best.x[0] if len(self.best) else None
        known = self._value(asked) / unit, best_x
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
        is_met = score < math.inf and abs(score - result.bound) <= _GAP_SLACK * scalarisation.margin(score)
        return unit * bound if result.finished and is_met else -math.inf

    def _library(self) -> Milp:
        """Returns the last search's library, which is set up already, without the settings that it has learned."""
        options = self._session.options
        content = self._session.kept.take_content("MILP library")
        if content is None or content[1:] != (options.mip_solver, options.mip_options):
            return Milp(options.mip_solver)
        content[0].milp_settings = MilpSettings()
        return content[0]

    def _starts(self, asked: CappedSum) -> list[np.ndarray]:
        """Returns points whose plans may give a cutoff: the last subproblem's or the user's, and the last solve's."""
        starts = [] if asked.start is None else [asked.start]
        if asked.start is None and self._session.options.warmstart is True:
            starts.append(self._problem.start)
        last, places = self._session.kept.take(("plan", asked.number))
        if last is not None and asked.has_unique_values:
            starts.append(last if places is None else carried(last, places.columns, np.nan))
        return starts

    def _try_plan(self, lp: Lp, asked: CappedSum, x: np.ndarray) -> None:
        """Solves the LP with the integers fixed as in x, and considers its optimum. Those that are NaN are relaxed."""
        plan = np.clip(x[self._problem.integers].round() + 0.0, *self._box)
        lower, upper = (np.where(np.isnan(plan), bounds, plan) for bounds in self._box)
        found, is_optimum = self._relaxed(lp, asked, lower, upper)
        if is_optimum:
            self._consider(found, asked)

    def _relaxed(self, lp: Lp, asked: CappedSum, lower: np.ndarray, upper: np.ndarray) -> tuple[Points, bool]:
        """Solves the LP within these bounds on the integers. `Relaxation` describes the result."""
        lp.confine(self._problem.integers, lower, upper)
        found = lp.least(asked.weights, asked.caps, self._session.deadline + GRACE_SECONDS / 2, _NO_TIES)
        self._session.steps += lp.pivots
        lp.pivots = 0
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if lp.status == ModelStatus.kInfeasible:
            return lp.farkas_multipliers(), False
        held = self._problem.integers[lower == upper]
        found.x[:, held] = lower[lower == upper]
        return found, len(found) > 0

    def _consider(self, point: Points, asked: CappedSum) -> None:
        """Makes the point `best` if it is feasible and better."""
        point, is_feasible = self._driver.gate.measured(point)
        if is_feasible[0] and point.transformed[0] @ asked.weights < self._value(asked):
            self.best = point

    def _value(self, asked: CappedSum) -> float:
        """Returns weights·F at the best point, or ∞ if there is none."""
        return float((self.best.transformed @ asked.weights).min(initial=math.inf))
