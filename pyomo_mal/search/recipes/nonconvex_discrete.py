"""The routes of a MINLP that is not proven convex. Spatial branch and bound settles most; heuristics do the rest."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.counterexamples import landmarks
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.prover import SPATIAL_ROUTE, SUBPROBLEM_TICKS, Prover
from pyomo_mal.search.recipes.route import Route
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.heuristics.exploring import TRAITS, ExploringSubsolver

_HEURISTICS = "heuristics"
_HEURISTIC_SHARE = 0.4  # of the remaining time, so that most of it is left for the proof


class NonconvexDiscreteRecipe:
    """Runs `DiscreteRecipe` with SCIP and with the heuristics in turn."""

    def __init__(self, driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
        self._driver = driver
        self._choice = choice
        self._earlier = earlier
        self._recipe = DiscreteRecipe(driver)
        self._prover = Prover(driver)
        self._claim: Infeasible | None = None  # SCIP's, until the heuristics have failed to refute it
        self._is_explored = False  # the heuristics have run to their end, and no bound that steered them has fallen

    def routes(self) -> Iterator[Route]:
        """Yields a quick proof, the heuristics, a full proof, and both again while no point is known.

        Only the quick proof can settle the problem. After it, the conditions here decide when the routes end.
        """
        driver, prover = self._driver, self._prover
        if prover.ticks:
            yield Route(SPATIAL_ROUTE, self._prove_quickly)
        yield Route(_HEURISTICS, self._explore_in_part_of_the_time)
        if prover.ticks and driver.gate.trusts_libraries:
            yield Route(SPATIAL_ROUTE, self._prove)
        if not self._is_explored:
            yield Route(_HEURISTICS, partial(self._explore, driver.options))
        for tries in prover.more_tries():
            options = replace(driver.options, seed=driver.options.seed + tries)
            if prover.ticks and driver.gate.trusts_libraries:
                yield Route(SPATIAL_ROUTE, self._prove)
            if not len(driver.archive) or not self._is_explored:
                yield Route(_HEURISTICS, partial(self._explore, options))
        prover.note_missing_bounds()

    def _bound(self) -> None:
        self._driver.session.monitor.stage("Global bounds")
        self._recipe.run(self._choice, self._earlier)

    def _prove_quickly(self) -> bool:
        """Returns whether SCIP proves the front with few ticks for each subproblem."""
        try:
            is_settled = self._prover.attempt(self._bound, SUBPROBLEM_TICKS) and self._recipe.is_settled
        except Infeasible as claim:
            self._claim = claim
            self._driver.gate.bounds = self._driver.gate.bounds[:0]
            return False
        return is_settled and self._withstands_local_runs()

    def _withstands_local_runs(self) -> bool:
        """Returns whether local runs for each objective fail to refute the bounds.

        They begin at the user's start and at two corners of the variables' box, in their own plans and the ends'.
        """
        driver, archive, problem = self._driver, self._driver.archive, self._driver.problem
        marks = landmarks(problem)
        span = archive.frame.transformed_span
        ends = archive.points.x[archive.transformed.argmin(axis=0)]
        starts, asked = [], []
        for end, weights in zip(ends, np.diag(1 / span), strict=True):
            in_plan = marks.copy()
            in_plan[:, problem.integers] = end[problem.integers]
            both = np.vstack([marks, in_plan])
            for_end = np.unique(np.where(np.isnan(both), end, both), axis=0)
            starts.append(for_end)
            asked += [weighted(weights, span)] * len(for_end)
        found = [answer.points for answer in driver.dispatcher.plans_solved(np.vstack(starts), asked)]
        for points in filter(len, found):
            points, is_feasible = driver.gate.measured(points)
            driver.gate.refute(points.transformed[is_feasible], archive.frame)
        if not driver.gate.trusts_libraries:
            for points in found:
                driver.offer(points)
        return driver.gate.trusts_libraries

    def _explore(self, options: Options) -> bool:
        """Searches with the heuristics. Returns False, since they prove nothing."""
        driver = self._driver
        driver.drop_unproven_bounds()
        driver.use(Kit(ExploringSubsolver, driver.problem, options), TRAITS)
        was_trusted = driver.gate.trusts_libraries
        try:
            self._recipe.run(self._choice, self._earlier)
        finally:
            driver.drop_unproven_bounds()
        self._is_explored = driver.gate.trusts_libraries == was_trusted
        return False

    def _explore_in_part_of_the_time(self) -> bool:
        """Runs the heuristics, leaving time for a proof. Then raises SCIP's claim of infeasibility, if any."""
        driver, prover = self._driver, self._prover
        is_needed = not prover.ticks or not driver.gate.trusts_libraries
        prover.in_time(lambda: self._explore(driver.options), _HEURISTIC_SHARE, is_needed)
        if self._claim is None:
            return False
        if len(driver.archive):  # the gate holds this feasible point against the claim
            raise replace(self._claim, x=driver.archive.points.x[0])
        raise self._claim

    def _prove(self) -> bool:
        """Searches with SCIP, and notes whether the heuristics must follow. Returns False."""
        driver, archive = self._driver, self._driver.archive
        chosen = archive.transformed[archive.taken]
        is_done = self._prover.attempt(self._bound)
        if not driver.gate.trusts_libraries:
            self._is_explored = False
        elif not is_done:
            self._recipe.take_again(chosen)
            self._is_explored &= len(chosen) > 0 or not len(archive)
        else:
            self._is_explored |= len(archive) > 0
        return False
