"""A model that is not proven convex: a local search, and global bounds that prove its front or show a better one."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.proof.frame import PROVEN
from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.records.diagnosis import Infeasible, Unprovable
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.runner import OutOfTime
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.dispatch import Effort, EffortSpent
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.stages.boxes import Boxes
from pyomo_mal.search.stages.ends import FirstEnds, ProvenEnds
from pyomo_mal.search.stages.proving import Holes, PointProofs
from pyomo_mal.search.stages.scalarisations import ray
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.starts import Earlier
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.heuristics.exploring import TRAITS as EXPLORING
from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver
from pyomo_mal.subsolvers.spatial import TRAITS as SPATIAL
from pyomo_mal.subsolvers.spatial import SpatialSubsolver, least_effort, step_effort, terms_without_form

EFFORT = 5e6  # for proof="auto": about five seconds
FIRST_EFFORT = 1.2e6  # for one subproblem, after which the heuristics get their turn
_HEURISTIC_SHARE = 0.4  # of the time that is left
_TIME_SHARE = 0.9  # of the time that is left, so that the chosen point can still be solved
_REPAIRS = 8
_BESIDE = 0.3  # of the distance to its neighbour
_TOO_LARGE = "The model is too large for global bounds to be sought unasked: give proof=True."
_BETTER = 3 * PROVEN  # a point that beats the front by more is worth a new local search


class _Beaten(Exception):
    """The front that is being proven is no longer the best that is known."""


class Prover:
    """Lends the driver the spatial subsolver, with the effort that the option `proof` allows."""

    def __init__(self, driver: Driver) -> None:
        self._driver, problem, options = driver, driver.problem, driver.options
        self._kit, self._spent = Kit(SpatialSubsolver, problem, options), 0.0
        self.effort = math.inf if options.needs_proof else EFFORT * bool(options.proof)
        if problem.convex:
            self.effort = EFFORT * (not len(terms_without_form(problem)))
        elif self.effort and len(rows := terms_without_form(problem)):
            self._give_up(Unprovable(rows, rows[:0]))
        elif 0 < self.effort < least_effort(problem, options):
            self.effort, driver.gate.caveats[_TOO_LARGE] = 0.0, None

    def _give_up(self, cause: Unprovable) -> None:
        if self._driver.options.needs_proof:
            raise cause
        self.effort, self._driver.summary.unprovable = 0.0, cause

    def attempt(self, work: Callable[[], None], each: float = math.inf) -> bool:
        """True if the work was finished. `each` is the most for one subproblem."""
        driver, q = self._driver, self._driver.problem.objectives
        if self.effort <= 0:
            return False
        # The bounds may cost as much as the engine's runs have.
        left = max(self.effort, driver.session.steps * step_effort(driver.problem)) - self._spent
        driver.use(
            self._kit, SPATIAL, effort := Effort(left, min(each, left / min(q, 2)), q if each == math.inf else 1)
        )
        try:
            return left > 0 and self.in_time(work, _TIME_SHARE, is_needed=effort.each == math.inf)
        except EffortSpent:
            return False
        finally:
            self._spent += left - effort.left if left < math.inf else 0.0

    def finds_no_point(self) -> bool:
        driver = self._driver
        if self.effort <= 0 or len(driver.archive) or not driver.problem.constraints:
            return False
        return self._kit.tool.is_plainly_infeasible(driver.archive.sizes, driver.session.deadline)

    def in_time(self, work: Callable[[], None], share: float, is_needed: bool) -> bool:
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
        if self.effort and len(known.archive) and np.isinf(known.end_depths()).any():
            lower, upper = problem.implied_box
            if len(columns := np.intersect1d(np.flatnonzero(np.isinf(upper - lower)), problem.functions.slope_columns)):
                self._give_up(Unprovable(columns[:0], columns))


def search_discrete(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    """Most models are settled by the bounds' own search. The others get the heuristics, and then that again."""
    recipe, prover, archive = DiscreteRecipe(driver), Prover(driver), driver.archive

    def prove() -> None:
        driver.session.monitor.stage("Global bounds")
        recipe.run(choice, earlier)

    def explore() -> None:
        driver.use(Kit(ExploringSubsolver, driver.problem, driver.options), EXPLORING)
        recipe.run(choice, earlier)

    if not (prover.attempt(prove, FIRST_EFFORT) and recipe.is_settled):
        is_explored = prover.in_time(explore, _HEURISTIC_SHARE, is_needed=not prover.effort)
        driver.gate.bounds = driver.gate.bounds[driver.gate.bounds.proven]
        chosen = archive.inner[archive.taken]
        if not prover.attempt(prove) and prover.effort:
            recipe.take_again(chosen)
            if not is_explored:
                explore()
    prover.blame_missing_bounds()


def lead(archive: Archive, before: np.ndarray, spacing: float = math.inf) -> float:
    """By how much a point beats one of the earlier values or an end, or lies in a hole wider than their spacing."""
    old, new = archive.frame.scaled(before), archive.frame.scaled(archive.inner)
    beaten, beyond = -shortfalls(old, new), old.min(axis=0) - new.min(axis=0)
    return max(beaten.max(), beyond.max(), shortfalls(new, old).max() - spacing)


class ContinuousRecipe:
    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        self._driver, self._archive, self._local = driver, driver.archive, SmoothRecipe(driver, earlier)
        self._prover, self._repairs, self._layout = Prover(driver), _REPAIRS, driver.summary.layout
        self._before = self._archive.inner

    def search(self, choice: Choice) -> None:
        driver, prover, failure = self._driver, self._prover, None
        self._refuse_if_plainly_infeasible()
        try:
            self._local.search()
        except Infeasible as claim:
            failure = claim
        self._before = self._archive.inner
        try:
            if driver.options.needs_proof:  # a bound that is still infinite after the usual effort will stay so
                prover.attempt(lambda: self._run(self._ends(), may_repair=False), EFFORT)
                prover.blame_missing_bounds()
            is_done = prover.attempt(lambda: self._prove(choice))
        except Infeasible as claim:
            raise claim if failure is None else replace(failure, proven=True) from None
        if not is_done and self._is_beaten():
            self._repair()
        if self._archive.taken.any():
            self._local.judge_taken()
        prover.blame_missing_bounds()
        if failure is not None and not len(self._archive):
            raise failure
        self._local.accept_proven_ends(driver.known.end_depths() <= PROVEN)
        self._local.finish(choice)
        if is_done and driver.summary.exact is not None:
            prover.attempt(self._prove_exact)

    def _prove(self, choice: Choice) -> None:
        driver, archive, options = self._driver, self._archive, self._driver.options
        driver.session.monitor.stage("Global bounds")
        while True:
            self._take_layout()
            try:
                self._run(self._ends())
                if len(archive):
                    cover = Holes() if options.gap is None else Boxes()
                    self._run(InTurn(ProvenEnds(), PointProofs(), cover, PointProofs()))
                    exact_point(Selection(driver.known, driver.ask), choice, archive.values, options.points == 1)
                return
            except _Beaten:
                self._repair()

    def _ends(self) -> Stage:
        return ProvenEnds() if len(self._archive) else FirstEnds()

    def _is_beaten(self) -> bool:
        archive, options, q = self._archive, self._driver.options, self._driver.problem.objectives
        if archive.inner is self._before:
            return False
        spacing = options.points ** (-1 / max(q - 1, 1)) if options.gap is None else math.inf
        return not len(self._before) or lead(archive, self._before, spacing) > (_BETTER if q > 1 else 0.0)

    def _repair(self) -> None:
        self._repairs, self._driver.summary.layout = self._repairs - 1, self._layout
        self._local.repair()
        self._before = self._archive.inner

    def _refuse_if_plainly_infeasible(self) -> None:
        """SCIP often sees that at once, where runs of the engine would take all their steps."""
        if self._prover.finds_no_point():
            raise Infeasible(self._local.least_violation(), proven=True)

    def _take_layout(self) -> None:
        """From now on the taken points are the front. One that is proven already stands for a new one beside it."""
        archive, known = self._archive, self._driver.known
        if not len(archive) or self._layout is None:
            return
        rows = self._layout()
        proven = np.flatnonzero(archive.taken)
        proven = proven[known.bounds.depths(archive.inner[proven], archive.frame) <= known.tolerances.point]
        if len(proven) and len(rows) > 2:
            spacing = neighbours(archive.scaled[rows], archive.scaled[rows], 2)[0][:, -1]
            distance, nearest = (each[:, 0] for each in neighbours(archive.scaled[rows], archive.scaled[proven], 1))
            rows = np.where((distance < _BESIDE * spacing) & ~np.isin(rows, archive.ends()), proven[nearest], rows)
        archive.take_only(rows)
        self._driver.summary.layout = None

    def _run(self, stage: Stage, may_repair: bool = True) -> None:
        driver, archive, seen = self._driver, self._archive, [self._before]

        def leave_if_beaten() -> None:
            if may_repair and self._repairs and archive.inner is not seen[0] and self._is_beaten():
                raise _Beaten
            seen[0] = archive.inner

        driver.run(stage, leave_if_beaten)
        while driver.dispatcher.cut_short:
            driver.dispatcher.begin_again()
            stage.begin_again()
            driver.run(stage, leave_if_beaten)

    def _prove_exact(self) -> None:
        driver, exact = self._driver, self._driver.summary.exact
        assert exact is not None
        frame, tolerances = self._archive.frame, driver.known.tolerances
        if driver.known.bounds.depths(exact.inner, frame)[0] > tolerances.point:
            driver.ask(ray(frame, exact.inner[0], LEAST_AUGMENTATION, tolerances.subproblem))
