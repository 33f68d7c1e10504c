"""A continuous model that is not proven convex: a local search, then global bounds that prove or improve its front."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.running.runner import OutOfTime
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.prover import PROOF_TICKS, Prover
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
from pyomo_mal.tolerances import PROVEN

_REPAIRS = 8
_BESIDE = 0.3  # of the distance to its neighbour
_BETTER = 3 * PROVEN  # a point that beats the front by more is worth a new local search


def lead(archive: Archive, before: np.ndarray, spacing: float = math.inf) -> float:
    """By how much a point beats one of the earlier values or an end, or lies in a hole wider than their spacing."""
    old, new = archive.frame.scaled(before), archive.frame.scaled(archive.transformed)
    beaten, beyond = -shortfalls(old, new), old.min(axis=0) - new.min(axis=0)
    return max(beaten.max(), beyond.max(), shortfalls(new, old).max() - spacing)


class ContinuousRecipe:
    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        self._driver, self._archive, self._local = driver, driver.archive, SmoothRecipe(driver, earlier)
        self._prover, self._repairs, self._layout = Prover(driver), _REPAIRS, driver.summary.layout
        self._before = self._archive.transformed

    def run(self, choice: Choice) -> bool:
        """Searches, proves and chooses. No other route follows."""
        driver, prover, failure = self._driver, self._prover, None
        self._refuse_if_plainly_infeasible()
        try:
            self._local.search()
        except Infeasible as claim:
            failure = claim
        self._before = self._archive.transformed
        try:
            if driver.options.needs_proof:  # a bound that is still infinite after the usual effort will stay so
                prover.attempt(lambda: self._run(self._ends(), may_repair=False), PROOF_TICKS)
                prover.blame_missing_bounds()
            is_done = prover.attempt(lambda: self._prove(choice))
            if not is_done:
                self._persist(failure)
        except Infeasible as claim:
            raise claim if failure is None else replace(failure, is_exhaustive=True) from None
        if len(better := driver.counterexamples()):
            self._local.start_from(better)
        is_done &= driver.gate.trusts_libraries
        if not is_done and self._is_beaten():
            self._repair()
        if self._archive.taken.any():
            self._local.check_taken()
        prover.blame_missing_bounds()
        if failure is not None and not len(self._archive):
            raise failure
        if driver.gate.trusts_libraries:
            self._local.accept_proven_ends(driver.known.end_depths() <= PROVEN)
        self._local.finish(choice)
        if is_done and driver.summary.exact is not None:
            prover.attempt(self._prove_exact)
        return True

    def _persist(self, failure: Infeasible | None) -> None:
        """Goes on looking for a first point. If time runs out, the local search's diagnosis says more than that."""
        prover = self._prover
        with suppress(*([] if failure is None else [OutOfTime])):
            for _ in prover.more_tries():
                is_done = prover.attempt(lambda: self._run(FirstEnds(), may_repair=False))
                if is_done or not prover.ticks or not self._driver.gate.trusts_libraries:
                    return

    def _prove(self, choice: Choice) -> None:
        driver, archive, options = self._driver, self._archive, self._driver.options
        driver.session.monitor.stage("Global bounds")
        while True:
            self._take_layout()
            stands = self._run(self._ends())
            if stands and len(archive):
                cover = Holes() if options.gap is None else Boxes()
                stands = self._run(InTurn(ProvenEnds(), PointProofs(), cover, PointProofs()), watch=self._price_watch())
            if driver.dispatcher.is_spent or not driver.gate.trusts_libraries:
                return
            if stands:
                break
            self._repair()
        if len(archive):
            exact_point(Selection(driver.known, driver.ask), choice, archive.values, options.points == 1)

    def _unproven_points(self) -> int:
        archive, known = self._archive, self._driver.known
        return int((known.bounds.depths(archive.transformed[archive.taken], archive.frame) > PROVEN).sum())

    def _price_watch(self) -> Callable[[], None]:
        """Gives up the points' proofs once they prove too dear, unless the bounds have found a better front."""
        prover = self._prover
        left_before, at_first = prover.turn.left, self._unproven_points()

        def watch() -> None:
            if self._repairs == _REPAIRS and not self._is_beaten():
                unproven = self._unproven_points()
                prover.stop_if_too_dear(left_before, at_first - unproven, unproven)

        return watch

    def _ends(self) -> Stage:
        return ProvenEnds() if len(self._archive) else FirstEnds()

    def _is_beaten(self) -> bool:
        archive, options, q = self._archive, self._driver.options, self._driver.problem.objectives
        if archive.transformed is self._before:
            return False
        spacing = options.points ** (-1 / max(q - 1, 1)) if options.gap is None else math.inf
        return not len(self._before) or lead(archive, self._before, spacing) > (_BETTER if q > 1 else 0.0)

    def _repair(self) -> None:
        self._repairs, self._driver.summary.layout = self._repairs - 1, self._layout
        self._local.repair()
        self._before = self._archive.transformed

    def _refuse_if_plainly_infeasible(self) -> None:
        """SCIP often sees that at once. Runs of the engine would take all their steps, so they get few to refute it."""
        if not self._prover.finds_no_point():
            return
        claim = Infeasible(self._local.least_violation(), is_exhaustive=True)
        if self._driver.gate.confirms_infeasible(claim) and not self._local.finds_a_point():
            raise claim

    def _take_layout(self) -> None:
        """From now on the taken points are the front. One that is proven already stands for a new one beside it."""
        archive, known = self._archive, self._driver.known
        if not len(archive) or self._layout is None:
            return
        rows = self._layout()
        proven = np.flatnonzero(archive.taken)
        proven = proven[known.bounds.depths(archive.transformed[proven], archive.frame) <= known.tolerances.point]
        if len(proven) and len(rows) > 2:
            spacing = neighbours(archive.scaled[rows], archive.scaled[rows], 2)[0][:, -1]
            distance, nearest = (each[:, 0] for each in neighbours(archive.scaled[rows], archive.scaled[proven], 1))
            rows = np.where((distance < _BESIDE * spacing) & ~np.isin(rows, archive.ends()), proven[nearest], rows)
        archive.take_only(rows)
        self._driver.summary.layout = None

    def _run(self, stage: Stage, may_repair: bool = True, watch: Callable[[], None] = lambda: None) -> bool:
        """False if it was left because the front that is being proven is no longer the best that is known."""
        driver, archive, seen, is_beaten = self._driver, self._archive, self._before, False

        def must_leave() -> bool:
            nonlocal seen, is_beaten
            if may_repair and self._repairs and archive.transformed is not seen:
                is_beaten = is_beaten or self._is_beaten()
            seen = archive.transformed
            watch()
            return is_beaten or driver.dispatcher.is_spent or not driver.gate.trusts_libraries

        driver.run(stage, must_leave)
        while driver.dispatcher.cut_short and not driver.dispatcher.is_spent and not must_leave():
            driver.dispatcher.begin_again()
            stage.begin_again()
            driver.run(stage, must_leave)
        return not is_beaten

    def _prove_exact(self) -> None:
        driver, exact = self._driver, self._driver.summary.exact
        assert exact is not None
        frame, tolerances = self._archive.frame, driver.known.tolerances
        if driver.known.bounds.depths(exact.transformed, frame)[0] > tolerances.point:
            driver.ask(ray(frame, exact.transformed[0], LEAST_AUGMENTATION, tolerances.subproblem))
