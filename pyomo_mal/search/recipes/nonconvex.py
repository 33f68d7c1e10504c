"""A model that is not proven convex: a local search, and global bounds that prove its front or show a better one."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from pyomo_mal.proof.frame import PROVEN
from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.records.diagnosis import Infeasible, Unprovable
from pyomo_mal.relaxation.linear_rows import straight_program
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.runner import OutOfTime, size_of
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.dispatch import EffortSpent
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.stages.boxes import Boxes
from pyomo_mal.search.stages.ends import FirstEnds, ProvenEnds
from pyomo_mal.search.stages.proving import Holes, PointProofs
from pyomo_mal.search.stages.scalarisations import ray
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.heuristics.exploring import TRAITS as EXPLORING
from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver
from pyomo_mal.subsolvers.spatial import TRAITS as SPATIAL
from pyomo_mal.subsolvers.spatial import SpatialSubsolver, least_effort, step_effort, terms_without_form

EFFORT = 5e6  # for proof="auto": about five seconds
_FIRST_SHARE = 0.6  # of that, for a model with integers, before the heuristics get their turn
_UNBOUNDED_SHARE = 0.1  # of that, where a variable of a non-convex term has no bound: SCIP's seldom move then
_TIME_SHARE = 0.9  # of the time that is left, so that the chosen point can still be solved
_REPAIRS = 8
_BETTER = 3 * PROVEN  # a point that beats the front by more is worth a new local search


class _Beaten(Exception):
    """The front that is being proven is no longer the best that is known."""


class Prover:
    """Lends the driver the spatial subsolver, with the effort that the option `proof` allows."""

    def __init__(self, driver: Driver) -> None:
        self._driver, problem, options = driver, driver.problem, driver.options
        self._kit, self._steps = Kit(SpatialSubsolver, problem, options), driver.session.steps
        self.effort = math.inf if options.needs_proof else EFFORT
        if len(rows := terms_without_form(problem)):
            self._give_up(Unprovable(rows, rows[:0]))
        elif least_effort(problem) * (options.points if problem.objectives > 1 else 1) > self.effort:
            self.effort = 0.0
            driver.gate.caveats["The model is too large for global bounds to be sought unasked: give proof=True."] = None

    def _give_up(self, cause: Unprovable) -> None:
        if self._driver.options.needs_proof:
            raise cause
        self.effort, self._driver.summary.unprovable = 0.0, cause

    def _unbounded_columns(self) -> np.ndarray:
        problem = self._driver.problem
        lower, upper = implied_bounds(straight_program(problem)[0])
        return np.intersect1d(np.flatnonzero(np.isinf(upper - lower)), problem.functions.slope_columns)

    def match_the_search(self) -> None:
        """The bounds may cost as much as the engine's runs have."""
        if self.effort > 0:
            self.effort = max(self.effort, (self._driver.session.steps - self._steps) * step_effort(self._driver.problem))

    def attempt(self, work: Callable[[], None], share: float = 1.0) -> bool:
        """True if the work was finished. The time limit ends only a proof that was asked for."""
        driver, effort = self._driver, share * self.effort
        if effort <= 0:
            return False
        driver.use(self._kit, SPATIAL, effort)
        try:
            with self._time_kept_back(share):
                work()
        except EffortSpent:
            return False
        except OutOfTime:
            if driver.options.needs_proof:
                raise
            return False
        finally:
            self.effort -= effort - max(driver.dispatcher.effort, 0.0) if effort < math.inf else 0.0
        return True

    def blame_missing_bounds(self) -> None:
        """Where an objective is left without any lower bound."""
        known = self._driver.known
        if len(known.archive) and np.isinf(known.end_depths()).any() and len(columns := self._unbounded_columns()):
            self._give_up(Unprovable(columns[:0], columns))

    @contextmanager
    def _time_kept_back(self, share: float) -> Iterator[None]:
        session, deadline = self._driver.session, self._driver.session.deadline
        if not session.options.needs_proof:
            session.deadline = (now := time.monotonic()) + _TIME_SHARE * share * (deadline - now)
        try:
            yield
        finally:
            session.deadline = deadline


def search_discrete(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    """Most models are settled by the bounds' own search. The others get the heuristics, whose points then cut it short."""
    recipe, options, gate = DiscreteRecipe(driver), driver.options, driver.gate
    prover = Prover(driver) if options.proof is not False or options.needs_proof else None

    def prove() -> None:
        gate.bounds = gate.bounds[gate.bounds.proven]
        recipe.search(earlier)

    def prove_and_finish() -> None:
        prove()
        recipe.finish(choice)

    def with_bounded_effort() -> bool:
        assert prover is not None
        left, prover.effort = prover.effort, min(prover.effort, EFFORT)
        is_done = prover.attempt(prove_and_finish, _FIRST_SHARE) and len(driver.archive) > 0
        prover.effort = prover.effort if left < math.inf else left
        return is_done

    if prover is not None and with_bounded_effort():
        return prover.blame_missing_bounds()
    driver.use(Kit(ExploringSubsolver, driver.problem, options), EXPLORING)
    failure: Exception | None = None
    try:
        with prover._time_kept_back(0.6) if prover is not None and prover.effort > 0 else nullcontext():
            recipe.search(earlier)
    except OutOfTime as error:
        failure = error
    if prover is not None:
        prover.match_the_search()
        if prover.attempt(prove_and_finish):
            return prover.blame_missing_bounds()
        gate.bounds = gate.bounds[gate.bounds.proven]
        prover.blame_missing_bounds()
    if failure is not None:
        raise failure
    driver.use(Kit(ExploringSubsolver, driver.problem, options), EXPLORING)
    recipe.cover_with_what_is_known()
    recipe.finish(choice)


class ContinuousRecipe:
    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        self._driver, self._archive, self._local = driver, driver.archive, SmoothRecipe(driver, earlier)
        self._prover, self._repairs = Prover(driver), _REPAIRS

    def search(self, choice: Choice) -> None:
        driver, prover, failure = self._driver, self._prover, None
        try:
            self._local.search()
        except Infeasible as claim:
            failure = claim
        prover.match_the_search()
        prover.attempt(lambda: self._prove(choice))
        prover.blame_missing_bounds()
        if failure is not None and not len(self._archive):
            raise failure
        self._local.finish(choice)
        if driver.summary.exact is not None and prover.effort > 0:
            prover.attempt(self._prove_exact)

    def _prove(self, choice: Choice) -> None:
        driver, archive, options = self._driver, self._archive, self._driver.options
        driver.session.monitor.stage("Global bounds")
        while True:
            layout, driver.summary.layout = driver.summary.layout, None  # what is proven is what is returned
            archive.take_only(layout() if layout and len(archive) else ())
            before = archive.inner
            try:
                self._run(FirstEnds(), before)
                if len(archive):
                    cover = Holes() if options.gap is None else Boxes()
                    self._run(InTurn(ProvenEnds(), PointProofs(), cover, PointProofs()), before)
                    exact_point(Selection(driver.known, driver.ask), choice, archive.values, options.points == 1)
                self._local.accept_proven_ends(driver.known.end_depths() <= PROVEN)
                return
            except _Beaten:
                self._repairs, driver.summary.layout = self._repairs - 1, layout
                self._local.repair()

    def _run(self, stage: Stage, before: np.ndarray) -> None:
        driver, archive = self._driver, self._archive

        def leave_if_beaten() -> None:
            if self._repairs and archive.inner is not before and (not len(before) or self._lead(before) > _BETTER):
                raise _Beaten

        driver.run(stage, leave_if_beaten)
        while driver.dispatcher.cut_short:
            driver.dispatcher.begin_again()
            stage.begin_again()
            driver.run(stage, leave_if_beaten)

    def _lead(self, before: np.ndarray) -> float:
        """By how much a new point beats an earlier one, or lies in a hole among them that is wider than their spacing."""
        frame, points, q = self._archive.frame, self._driver.options.points, self._driver.problem.objectives
        old, new = frame.scaled(before), frame.scaled(self._archive.inner[self._archive.answered])
        beats = (old[:, None] - new).min(axis=2).max(initial=0.0)
        is_beyond = (old.min(axis=0) - new.min(axis=0, initial=np.inf)).max()
        spacing = points ** (-1 / max(q - 1, 1)) if self._driver.options.gap is None else np.inf
        return max(beats, is_beyond, shortfalls(new, old).max(initial=0.0) - spacing)

    def _prove_exact(self) -> None:
        driver, exact = self._driver, self._driver.summary.exact
        assert exact is not None
        frame, tolerances = self._archive.frame, driver.known.tolerances
        if driver.known.bounds.depths(exact.inner, frame)[0] > tolerances.point:
            driver.ask(ray(frame, exact.inner[0], LEAST_AUGMENTATION, tolerances.subproblem))
