"""Global bounds from SCIP's spatial branch and bound, within the ticks that the option `proof` allows.

Ticks are a deterministic count of work, about a microsecond each.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_mal.records.diagnosis import Obstacle, Unprovable
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.dispatch import TickBudget
from pyomo_mal.search.driver import Driver
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.spatial import TRAITS as SPATIAL
from pyomo_mal.subsolvers.spatial import SpatialSubsolver, least_ticks, terms_without_form, ticks_per_step

SPATIAL_ROUTE = "spatial branch and bound"
PROOF_TICKS = 5e6  # for proof="auto": about five seconds
SUBPROBLEM_TICKS = 1.2e6  # for one subproblem, after which the heuristics get their turn
_OPTIMISM = 2.0  # the first points of a front may cost this many times as much to prove as the others
_TIME_SHARE = 0.9  # of the remaining time, so that the selected point can still be solved
_MORE_TRIES = 2  # for a first point, each with twice the ticks, where no time limit says how long to look
_TOO_LARGE = "The model is too large for global bounds to be sought unasked: give proof=True."


class Prover:
    """Gives the driver the spatial subsolver for one attempt at a time, and keeps count of the ticks."""

    def __init__(self, driver: Driver) -> None:
        problem, options = driver.problem, driver.options
        self._driver = driver
        self._kit = Kit(SpatialSubsolver, problem, options)
        self._spent = 0.0  # ticks, in all attempts so far
        self.budget = TickBudget()  # of the present attempt
        self.ticks = 0.0  # allowed for all attempts together. Zero means that no proof is sought
        if problem.convex:
            if not len(terms_without_form(problem)):
                self.ticks = PROOF_TICKS
        elif options.needs_proof or options.proof:
            self.ticks = math.inf if options.needs_proof else PROOF_TICKS
            rows = terms_without_form(problem)
            if self.ticks and len(rows):
                self._give_up(Unprovable(rows, rows[:0]))
            elif 0 < self.ticks < least_ticks(problem, options):
                self.ticks = 0.0
                driver.gate.caveats[Obstacle(_TOO_LARGE)] = None

    def _give_up(self, cause: Unprovable) -> None:
        """Notes why no proof is possible, or raises the cause if the user requires a proof."""
        if self._driver.options.needs_proof:
            raise cause
        self.ticks = 0.0
        self._driver.summary.unprovable = cause

    def attempt(self, work: Callable[[], object], subproblem_ticks: float = math.inf) -> bool:
        """Calls `work` with the spatial subsolver in the driver. Returns whether it ended within its ticks and time."""
        driver = self._driver
        if self.ticks <= 0 or not driver.gate.trusts_libraries:
            return False
        q = driver.problem.objectives
        engine_ticks = driver.session.steps * ticks_per_step(driver.problem)
        left = max(self.ticks, engine_ticks) - self._spent  # the bounds may cost as much as the engine's runs have
        budget = self.budget = TickBudget(
            left,
            per_subproblem=min(subproblem_ticks, left / min(q, 2)),
            failures_left=q if subproblem_ticks == math.inf else 1,
        )
        driver.use(self._kit, SPATIAL, budget)
        try:
            is_in_time = left > 0 and self.in_time(work, _TIME_SHARE, is_needed=budget.per_subproblem == math.inf)
            return is_in_time and not driver.dispatcher.is_spent
        finally:
            if left < math.inf:
                self._spent += left - budget.left

    def stop_if_too_costly(self, left_before: float, proven: int, unproven: int) -> None:
        """Ends the attempt if the unproven points would need far more ticks than are left.

        The estimate comes from the `proven` points that have been proven since `left_before` ticks were left.
        """
        left = self.budget.left
        if left == math.inf:
            return
        used = left_before - left
        needed = used / max(proven, 1) * unproven
        if used >= SUBPROBLEM_TICKS and needed > _OPTIMISM * left:
            self.budget.failures_left = 0

    def take_over(self, work: Callable[[], object], subproblem_ticks: float) -> bool:
        """Works like `attempt`, but with all the remaining time and no limit on the ticks in all."""
        if not self._driver.gate.trusts_libraries:
            return False
        self._driver.use(self._kit, SPATIAL, TickBudget(per_subproblem=subproblem_ticks))
        work()
        return not self._driver.dispatcher.is_spent

    def gives_bounds(self) -> bool:
        return self._kit.tool.gives_bounds(self._driver.archive.sizes)

    def more_tries(self) -> Iterator[int]:
        """Yields 1, 2, ... while no point is known and there is time. Each try doubles the ticks."""
        driver = self._driver
        tries = 0
        has_limit = driver.session.deadline < math.inf
        while driver.options.proof and not len(driver.archive) and (has_limit or tries < _MORE_TRIES):
            driver.session.check_time()
            tries += 1
            self.ticks = 2 * max(self.ticks, self._spent) if self.ticks else 0.0
            yield tries

    def finds_no_point(self) -> bool:
        """Returns whether a short search by SCIP calls the model infeasible."""
        driver = self._driver
        if self.ticks <= 0 or len(driver.archive) or not driver.problem.constraints or not driver.gate.trusts_libraries:
            return False
        return self._kit.tool.is_plainly_infeasible(driver.archive.sizes, driver.session.deadline)

    def in_time(self, work: Callable[[], object], share: float, is_needed: bool) -> bool:
        """Calls `work`, and returns whether it finished. Unless it is needed, it gets only this share of the time."""
        session = self._driver.session
        deadline = session.deadline
        if not is_needed:
            now = time.monotonic()
            session.deadline = now + share * (deadline - now)
        try:
            work()
        except OutOfTime:
            if is_needed or is_requested():
                raise
            return False
        finally:
            session.deadline = deadline
        return True

    def note_missing_bounds(self) -> None:
        """Gives up the proof if an objective has no lower bound, and some nonlinear variable lacks a bound."""
        known, problem = self._driver.known, self._driver.problem
        if self.ticks and known.gate.trusts_libraries and len(known.archive) and np.isinf(known.end_depths()).any():
            lower, upper = problem.implied_box
            columns = np.intersect1d(np.flatnonzero(np.isinf(upper - lower)), problem.functions.slope_columns)
            if len(columns):
                self._give_up(Unprovable(columns[:0], columns))
