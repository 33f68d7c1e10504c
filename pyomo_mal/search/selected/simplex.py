"""A subproblem of a plain LP, on the library's model and from the basis that the last solve has left."""

import numpy as np

from pyomo_mal.engine.methods import method_of
from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, settings_to_try
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import OutOfTime
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import is_plain_lp
from pyomo_mal.search.recipes.large_lp import suits_the_engine
from pyomo_mal.search.recipes.linear import is_well_rounded
from pyomo_mal.search.selected.subproblem import Subproblem, is_answer
from pyomo_mal.subsolvers.lp import keep_lp, kept_lp

_SEEN = "large LP"


class Simplex:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._problem, self._session = driver, driver.problem, driver.session
        self._latest: Lp | None = None  # of the subproblem before

    @staticmethod
    def suits(driver: Driver) -> bool:
        """A large LP goes to the engine the first time. One that comes again is worth a basis."""
        problem, options, kept = driver.problem, driver.options, driver.session.kept
        if len(problem.integers) or not is_plain_lp(problem) or not method_of(options).uses_simplex:
            return False
        is_seen = kept.take(_SEEN)[0]
        kept.put(_SEEN, True)
        return is_seen or not suits_the_engine(problem, options, objectives=1)

    def solve(self, asked: Subproblem) -> Points:
        """A proven point, or none."""
        problem, session, key = self._problem, self._session, ("selected", asked.number)
        gate, options = self._driver.gate, session.options
        if (lp := kept_lp(session, key, problem)) is None:
            lp = Lp(problem, settings_to_try(problem)[0], options.mip_solver)
            if self._latest is not None:
                lp.start_from(self._latest.basis())
        priced = np.flatnonzero(asked.weights)
        # Ties among the priced objectives are broken too, or their values would depend on the basis.
        ties = priced[:-1] if len(priced) > 1 or not asked.breaks_ties else None
        found = lp.least(asked.weights, asked.caps, session.deadline, ties)
        session.steps, lp.pivots = session.steps + lp.pivots, 0
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if not is_answer(gate, options, found[-1:], asked) or not is_well_rounded(problem, found.x, options):
            return found[:0]
        keep_lp(session, key, lp)
        self._latest = lp
        # Where weightless objectives have broken a tie, the first multipliers show that the point is non-dominated.
        return gate.measured(found[:1] if ties is None else found[-1:])[0]
