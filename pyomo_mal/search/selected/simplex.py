"""Solves a subproblem of a plain LP by the simplex method, on the loaded model and the basis of the last solve."""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.methods import method_of
from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.libraries import USE_HIGHS
from pyomo_mal.mip.lp import Lp, settings_to_try
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import is_plain_lp
from pyomo_mal.search.recipes.large_lp import suits_the_engine
from pyomo_mal.search.recipes.linear import is_well_rounded
from pyomo_mal.search.selected.subproblem import CappedSum, Shortcut, is_answer

_SEEN = "LP"  # the key in `Kept` that says that the model has been solved before
_WORTH_PRESOLVING = 3000  # columns and rows: on a smaller LP the library's presolve takes longer than all the pivots


def is_simplex_model(driver: Driver) -> bool:
    """Returns whether the problem, apart from its integers, is left to the simplex method."""
    return is_plain_lp(driver.problem) and method_of(driver.options).uses_simplex


class LoadedLps:
    """The loaded LPs, one for each subproblem. Only those of HiGHS are kept: other libraries begin anew each time."""

    def __init__(self, driver: Driver) -> None:
        self._problem = driver.problem
        self._options = driver.options
        self._kept = driver.session.kept
        self._library = driver.options.mip_solver, driver.options.mip_options
        self._latest: Lp | None = None  # of the subproblem before

    def take(self, asked: CappedSum, is_warm: bool = True) -> Lp:
        """Returns the last solve's LP with the present data, or else a new one that begins from the nearest basis."""
        content, places = self._kept.take(("LP", asked.number))
        old = content[0] if is_warm and content is not None and content[1] == self._library else None
        if old is not None and places is None and old.update(self._problem):
            return old
        is_large = self._problem.columns + self._problem.constraints > _WORTH_PRESOLVING
        settings = replace(settings_to_try(self._problem)[0], presolve=is_large)
        lp = Lp(self._problem, settings, self._options.mip_solver)
        if old is not None:
            lp.start_from(old.basis(), places)
        elif self._latest is not None:
            lp.start_from(self._latest.basis())
        return lp

    def keep(self, asked: CappedSum, lp: Lp) -> None:
        """Keeps an LP whose answer has passed the checks, for the next subproblem and the next solve."""
        if self._options.mip_solver in USE_HIGHS:
            self._latest = lp
            self._kept.put(("LP", asked.number), (lp, self._library))


class LpShortcut(Shortcut):
    """The shortcut for LPs."""

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._lps = LoadedLps(driver)

    @staticmethod
    def suits(driver: Driver) -> bool:
        """Returns whether the problem is an LP. A large one is left to the engine until it is solved a second time."""
        if len(driver.problem.integers) or not is_simplex_model(driver):
            return False
        is_seen = driver.session.kept.take_content(_SEEN)
        driver.session.kept.put(_SEEN, True)
        return is_seen or not suits_the_engine(driver.problem, driver.options, objectives=1)

    def solve(self, asked: CappedSum) -> bool:
        gate = self._driver.gate
        session = self._session
        lp = self._lps.take(asked)
        priced = np.flatnonzero(asked.weights)
        # Ties among the priced objectives are broken too, or their values would depend on the basis.
        ties = priced[:-1] if len(priced) > 1 or not asked.breaks_ties else None
        found = lp.least(asked.weights, asked.caps, session.deadline, ties)
        session.steps += lp.pivots
        lp.pivots = 0
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        found, is_feasible = gate.measured(found)
        if not is_feasible.any() or not is_answer(gate, session.options, found[-1:], asked):
            return False
        if not is_well_rounded(gate.problem, found.x, session.options):
            return False
        self._lps.keep(asked, lp)
        # Where weightless objectives have broken a tie, the first multipliers show that the point is non-dominated.
        self.best = found[:1] if ties is None else found[-1:]
        return True
