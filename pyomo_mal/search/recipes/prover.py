"""Global bounds from spatial branch and bound, within the effort that the option `proof` allows."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_mal.records.diagnosis import Obstacle, Unprovable
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.runner import OutOfTime
from pyomo_mal.search.dispatch import TickBudget
from pyomo_mal.search.driver import Driver
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.spatial import TRAITS as SPATIAL
from pyomo_mal.subsolvers.spatial import SpatialSubsolver, least_ticks, terms_without_form, ticks_per_step

SPATIAL_ROUTE = "spatial branch and bound"
PROOF_TICKS = 5e6  # for proof="auto": about five seconds
SUBPROBLEM_TICKS = 1.2e6  # for one subproblem, after which the heuristics get their turn
_OPTIMISM = 2.0  # the first points of a front may be so much dearer to prove than the others
_TIME_SHARE = 0.9  # of the time that is left, so that the chosen point can still be solved
_MORE_TRIES = 2  # for a first point, each with twice the effort, where no time limit says how long to look
_TOO_LARGE = "The model is too large for global bounds to be sought unasked: give proof=True."


class Prover:
    """Lends the driver the spatial subsolver, with the effort that the option `proof` allows."""

    def __init__(self, driver: Driver) -> None:
        self._driver, problem, options = driver, driver.problem, driver.options
        self._kit, self._spent = Kit(SpatialSubsolver, problem, options), 0.0
        self.turn = TickBudget()  # of the present attempt
        self.ticks = math.inf if options.needs_proof else PROOF_TICKS * bool(options.proof)
        if problem.convex:
            self.ticks = PROOF_TICKS * (not len(terms_without_form(problem)))
        elif self.ticks and len(rows := terms_without_form(problem)):
            self._give_up(Unprovable(rows, rows[:0]))
        elif 0 < self.ticks < least_ticks(problem, options):
            self.ticks, driver.gate.caveats[Obstacle(_TOO_LARGE)] = 0.0, None

    def _give_up(self, cause: Unprovable) -> None:
        if self._driver.options.needs_proof:
            raise cause
        self.ticks, self._driver.summary.unprovable = 0.0, cause

    def attempt(self, work: Callable[[], object], each: float = math.inf) -> bool:
        """True if the work was finished. `each` is the most for one subproblem."""
        driver, q = self._driver, self._driver.problem.objectives
        if self.ticks <= 0 or not driver.gate.trusts_libraries:
            return False
        # The bounds may cost as much as the engine's runs have.
        left = max(self.ticks, driver.session.steps * ticks_per_step(driver.problem)) - self._spent
        ticks = self.turn = TickBudget(left, min(each, left / min(q, 2)), q if each == math.inf else 1)
        driver.use(self._kit, SPATIAL, ticks)
        try:
            is_in_time = left > 0 and self.in_time(work, _TIME_SHARE, is_needed=ticks.each == math.inf)
            return is_in_time and not driver.dispatcher.is_spent
        finally:
            self._spent += left - ticks.left if left < math.inf else 0.0

    def stop_if_too_dear(self, left_before: float, proven: int, unproven: int) -> None:
        """Ends the attempt if, at the price of the points that it has proven since then, the rest is out of reach."""
        left = self.turn.left
        if left == math.inf or (used := left_before - left) < SUBPROBLEM_TICKS:
            return
        if used / max(proven, 1) * unproven > _OPTIMISM * left:
            self.turn.failures = 0

    def take_over(self, work: Callable[[], object], each: float) -> bool:
        """As `attempt`, with all the time, and no limit on the effort but that for one subproblem."""
        if not self._driver.gate.trusts_libraries:
            return False
        self._driver.use(self._kit, SPATIAL, TickBudget(each=each))
        work()
        return not self._driver.dispatcher.is_spent

    def gives_bounds(self) -> bool:
        return self._kit.tool.gives_bounds(self._driver.archive.sizes)

    def more_tries(self) -> Iterator[int]:
        """Counts further tries while no point is known and there is time. Each doubles the effort."""
        driver, tries = self._driver, 0
        has_limit = driver.session.deadline < math.inf
        while driver.options.proof and not len(driver.archive) and (has_limit or tries < _MORE_TRIES):
            driver.session.check_time()
            tries += 1
            self.ticks = 2 * max(self.ticks, self._spent) if self.ticks else 0.0
            yield tries

    def finds_no_point(self) -> bool:
        driver = self._driver
        if self.ticks <= 0 or len(driver.archive) or not driver.problem.constraints or not driver.gate.trusts_libraries:
            return False
        return self._kit.tool.is_plainly_infeasible(driver.archive.sizes, driver.session.deadline)

    def in_time(self, work: Callable[[], object], share: float, is_needed: bool) -> bool:
        """Work that is not needed gets this share of the time that is left, and may be cut short by it."""
        session, deadline = self._driver.session, self._driver.session.deadline
        if not is_needed:
            session.deadline = (now := time.monotonic()) + share * (deadline - now)
        try:
            work()
        except OutOfTime:
            if is_needed or is_requested():
                raise
            return False
        finally:
            session.deadline = deadline
        return True

    def blame_missing_bounds(self) -> None:
        """Where an objective is left without any lower bound."""
        known, problem = self._driver.known, self._driver.problem
        if self.ticks and known.gate.trusts_libraries and len(known.archive) and np.isinf(known.end_depths()).any():
            lower, upper = problem.implied_box
            if len(columns := np.intersect1d(np.flatnonzero(np.isinf(upper - lower)), problem.functions.slope_columns)):
                self._give_up(Unprovable(columns[:0], columns))
