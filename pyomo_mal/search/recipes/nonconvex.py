"""The recipe for a continuous model that is not proven convex.

A local search lays out the front. Spatial branch and bound then proves it, or finds a better point. In that case the
front is *repaired*: the local search runs again from there, and the proof starts anew.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.prover import PROOF_TICKS, Prover
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.stages.boxes import Boxes
from pyomo_mal.search.stages.ends import FirstEnds, ProvenEnds
from pyomo_mal.search.stages.proving import ClearTies, Holes, PointProofs
from pyomo_mal.search.stages.scalarisations import ray
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.starts import Earlier
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION
from pyomo_mal.tolerances import PROVEN

_MOST_REPAIRS = 8  # each costs a local search, and a rugged model could ask for ever more
_STAND_IN_DISTANCE = 0.3  # of the spacing: a proven point this near to a new one replaces it, which saves a proof
_CLEAR_LEAD = 3 * PROVEN  # a point that beats the front by more is worth a new local search


def _lead(archive: Archive, before: np.ndarray, spacing: float) -> float:
    """Returns how far the archive is ahead of the earlier values, in shares of the ranges.

    A point may beat one of those values, pass an end, or lie in a hole that is wider than the spacing.
    """
    old = archive.frame.scaled(before)
    new = archive.frame.scaled(archive.transformed)
    beats_a_point = -shortfalls(old, new)
    passes_an_end = old.min(axis=0) - new.min(axis=0)
    fills_a_hole = shortfalls(new, old) - spacing
    return max(beats_a_point.max(), passes_an_end.max(), fills_a_hole.max())


class ContinuousRecipe:
    """Alternates between the local search of `SmoothRecipe` and the global bounds of a `Prover`."""

    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        self._driver = driver
        self._archive = driver.archive
        self._local = SmoothRecipe(driver, earlier)
        self._layout = driver.summary.layout  # that of the local search
        self._prover = Prover(driver)
        self._repairs_left = _MOST_REPAIRS
        self._local_values = self._archive.transformed  # the archive's values after the latest local search

    def run(self, choice: Choice) -> bool:
        """Searches, proves and selects. Returns True, since no other route follows."""
        driver, prover = self._driver, self._prover
        local_claim = None
        self._refuse_if_plainly_infeasible()
        try:
            self._local.search()
        except Infeasible as claim:
            local_claim = claim
        self._local_values = self._archive.transformed
        try:
            if driver.options.needs_proof:  # a bound that is still infinite after the usual ticks will stay so
                prover.attempt(lambda: self._run(self._ends(), may_repair=False), PROOF_TICKS)
                prover.note_missing_bounds()
            is_done = prover.attempt(lambda: self._prove(choice))
            if not is_done:
                self._keep_seeking_a_point(local_claim)
        except Infeasible as claim:
            raise claim if local_claim is None else replace(local_claim, is_exhaustive=True) from None
        better = driver.counterexamples()
        if len(better):
            self._local.start_from(better)
        is_done &= driver.gate.trusts_libraries
        if not is_done and self._is_beaten():
            self._repair()
        if self._archive.taken.any():
            self._local.check_taken()
        prover.note_missing_bounds()
        if local_claim is not None and not len(self._archive):
            raise local_claim
        if driver.gate.trusts_libraries:
            self._local.accept_proven_ends(driver.known.end_depths() <= PROVEN)
        self._local.finish(choice)
        if is_done and driver.summary.exact is not None:
            prover.attempt(self._prove_exact)
        return True

    def _keep_seeking_a_point(self, local_claim: Infeasible | None) -> None:
        """Looks for a first feasible point with ever more ticks, while the archive is empty."""
        prover = self._prover
        try:
            for _ in prover.more_tries():
                is_done = prover.attempt(lambda: self._run(FirstEnds(), may_repair=False))
                if is_done or not prover.ticks or not self._driver.gate.trusts_libraries:
                    return
        except OutOfTime:
            if local_claim is None:  # otherwise the local search's diagnosis says more than a time limit
                raise

    def _prove(self, choice: Choice) -> None:
        """Bounds the ends, the points and the holes, and repairs the front whenever it is beaten."""
        driver, archive, options = self._driver, self._archive, self._driver.options
        driver.session.monitor.stage("Global bounds")
        while True:
            self._take_layout()
            is_unbeaten = self._run(self._ends())
            if is_unbeaten and len(archive):
                cover = Holes() if options.gap is None else Boxes()
                proofs = InTurn(ProvenEnds(), PointProofs(), cover, PointProofs())
                is_unbeaten = self._run(proofs, watch=self._cost_watch())
            if is_unbeaten and len(archive) and self._is_proven():  # a bound does not show that an end has no tie
                is_unbeaten = self._run(ClearTies())
            if driver.dispatcher.is_spent or not driver.gate.trusts_libraries:
                return
            if is_unbeaten:
                break
            self._repair()
        if len(archive):
            exact_point(Selection(driver.known, driver.ask), choice, archive.values, options.points == 1)

    def _unproven_points(self) -> int:
        archive, known = self._archive, self._driver.known
        return int((known.bounds.depths(archive.transformed[archive.taken], archive.frame) > PROVEN).sum())

    def _is_proven(self) -> bool:
        return not self._unproven_points() and bool((self._driver.known.end_depths() <= PROVEN).all())

    def _cost_watch(self) -> Callable[[], None]:
        """Returns a check that ends proofs which cost too much, unless they found a better front."""
        prover = self._prover
        left_before = prover.budget.left
        at_first = self._unproven_points()

        def watch() -> None:
            if self._repairs_left == _MOST_REPAIRS and not self._is_beaten():
                unproven = self._unproven_points()
                prover.stop_if_too_costly(left_before, at_first - unproven, unproven)

        return watch

    def _ends(self) -> Stage:
        return ProvenEnds() if len(self._archive) else FirstEnds()

    def _is_beaten(self) -> bool:
        """Returns whether the archive is clearly better than the latest local search left it."""
        archive, options = self._archive, self._driver.options
        if archive.transformed is self._local_values:
            return False
        if not len(self._local_values):
            return True
        q = self._driver.problem.objectives
        spacing = options.points ** (-1 / max(q - 1, 1)) if options.gap is None else math.inf
        return _lead(archive, self._local_values, spacing) > (_CLEAR_LEAD if q > 1 else 0.0)

    def _repair(self) -> None:
        self._repairs_left -= 1
        self._driver.summary.layout = self._layout
        self._local.repair()
        self._local_values = self._archive.transformed

    def _refuse_if_plainly_infeasible(self) -> None:
        """Raises `Infeasible` if SCIP sees that at once, and short runs agree.

        Full runs of the engine would take all their steps on such a model.
        """
        if not self._prover.finds_no_point():
            return
        claim = Infeasible(self._local.least_violation(), is_exhaustive=True)
        if self._driver.gate.confirms_infeasible(claim) and not self._local.finds_a_point():
            raise claim

    def _take_layout(self) -> None:
        """Marks the local search's front as taken, preferring proven points near its own."""
        archive, known = self._archive, self._driver.known
        if not len(archive) or self._layout is None:
            return
        rows = self._layout()
        proven = np.flatnonzero(archive.taken)
        proven = proven[known.bounds.depths(archive.transformed[proven], archive.frame) <= known.tolerances.point]
        if len(proven) and len(rows) > 2:
            spacing = neighbours(archive.scaled[rows], archive.scaled[rows], 2)[0][:, -1]
            distance, nearest = neighbours(archive.scaled[rows], archive.scaled[proven], 1)
            is_replaced = (distance[:, 0] < _STAND_IN_DISTANCE * spacing) & ~np.isin(rows, archive.ends())
            rows = np.where(is_replaced, proven[nearest[:, 0]], rows)
        archive.take_only(rows)
        self._driver.summary.layout = None

    def _run(self, stage: Stage, may_repair: bool = True, watch: Callable[[], None] = lambda: None) -> bool:
        """Runs a stage. Returns False if it was left because a clearly better front has been found."""
        driver, archive = self._driver, self._archive
        seen = self._local_values
        is_beaten = False

        def must_leave() -> bool:
            nonlocal seen, is_beaten
            if may_repair and self._repairs_left and archive.transformed is not seen:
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
        """Bounds the selected point along its diagonal, unless it is proven already."""
        driver = self._driver
        exact = driver.summary.exact
        assert exact is not None
        frame = self._archive.frame
        tolerances = driver.known.tolerances
        if driver.known.bounds.depths(exact.transformed, frame)[0] > tolerances.point:
            driver.ask(ray(frame, exact.transformed[0], LEAST_AUGMENTATION, tolerances.subproblem))
