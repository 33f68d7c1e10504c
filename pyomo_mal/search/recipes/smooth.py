"""The recipe for a continuous model, by local runs of the engine.

It finds the ends, covers the front between them, tries other basins by multistart, and solves the selected point.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER
from pyomo_mal.engine.scaling import Scales, first_scales
from pyomo_mal.proof.counterexamples import landmarks
from pyomo_mal.running.checkpoint import State
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.deepest_bounds import points_for_gap
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.smooth.basins.multistart import challenge
from pyomo_mal.search.smooth.cover.curve import Curve
from pyomo_mal.search.smooth.cover.gap import close_gap
from pyomo_mal.search.smooth.cover.surface import Surface
from pyomo_mal.search.smooth.ends import find_ends, raise_on_a_plateau, sharpen_ends
from pyomo_mal.search.smooth.infeasibility import least_violation
from pyomo_mal.search.smooth.review import MOVED, rescue_ends, retry_points, review_ends, unattained_ends
from pyomo_mal.search.smooth.state import Search, first_guess
from pyomo_mal.search.smooth.targeting import Targeter
from pyomo_mal.search.spacing import even_subset
from pyomo_mal.search.starts import Earlier, Starts
from pyomo_mal.tolerances import PROVEN

_MULTISTART_ROUNDS = 8  # at most: each round that finds a better basin calls for another
_WARM_STEPS = 40  # a point of an earlier front that needs more is left to the cover
_TRIAL_STEPS = 100  # of a run on a model that a library calls infeasible
_COVER_ROUNDS = 3  # at most: each may find that the ends were not the ends
_KKT_ROUNDS = 3  # of checking the front's points, and of covering the holes that rejected ones leave


class SmoothRecipe:
    """Runs the stages of `search/smooth/`. Its public methods also serve the recipe for non-convex models."""

    def __init__(self, driver: Driver, earlier: Earlier | None = None) -> None:
        self._driver = driver
        self._options = driver.options
        self._earlier = earlier
        self._as_given = problem = driver.problem
        # The layout on a surface follows every rounding error, and a second solve starts where the first one ended.
        # On an LP that is a vertex, which is the worst of starts.
        needs_no_start = problem.is_linear or (problem.convex and problem.objectives > 2)
        if needs_no_start and self._options.warmstart is None and not np.isnan(problem.start).all():
            problem = replace(problem, start=np.full(problem.columns, np.nan))
        self._engine = search = Search(driver, problem)
        if self._options.gap is not None:
            search.options = replace(self._options, points=min(self._options.points, points_for_gap(self._options.gap)))
            search.apart = search.options.apart
        self._curve = Curve(search)
        self._surface = Surface(search)
        self._has_ends = False
        self._covered_for = 0  # the number of points for which the search ran to its end
        driver.summary.layout = self._layout
        driver.recipe_state = self._state
        if driver.resumed:
            self._resume(driver.resumed)

    def _resume(self, state: State) -> None:
        search, options = self._engine, self._options
        points, arrays = state.points, state.arrays
        accurate = (points.stationarity <= options.tol) & (points.violation <= options.feasibility_tol)
        is_ours = state.recipe == "smooth"
        if is_ours:
            search.runner.rescale(Scales(**{name: arrays[f"{name}_scale"] for name in vars(search.scales)}))
            search.archive.augmentation = arrays["floor"]
            search.archive.resize(arrays["sizes"])
        self._driver.resume(accurate)
        # The ends in a file of version 1 had no KKT check. Its points are kept, and its ends solved again if in doubt.
        if is_ours and accurate.all() and (state.progress.get("is_judged") or self._ends_are_stationary()):
            self._has_ends = state.progress["has_ends"]
            # An old file of the paper's method may count scattered points without ends as a cover.
            self._covered_for = state.progress["covered_for"] if self._has_ends else 0
            self._curve.recall(arrays)
            self._surface.vetted = arrays.get("vetted", self._surface.vetted)

    def _ends_are_stationary(self) -> bool:
        search = self._engine
        ends = search.archive.points[search.archive.values.argmin(axis=0)]
        ends.weights = ends.weights * np.eye(len(ends))
        return bool(search.gate.is_kkt_point(ends, search.units, PROVEN).all())

    def _state(self) -> dict:
        archive = self._engine.archive
        scales = {f"{name}_scale": array for name, array in vars(self._engine.scales).items()}
        return {
            "recipe": "smooth",
            **scales,
            **self._curve.memory(),
            "sizes": archive.sizes,
            "floor": archive.augmentation,
            "vetted": self._surface.vetted,
            "has_ends": self._has_ends,
            "covered_for": self._covered_for,
            "is_judged": True,  # the ends have passed the KKT check
        }

    def run(self, choice: Choice) -> bool:
        """Searches and selects. Returns True, since no other route follows."""
        self.search()
        self.finish(choice)
        return True

    def search(self) -> None:
        """Finds the ends and the points between them, unless a checkpoint has them already."""
        search, options, summary = self._engine, self._options, self._driver.summary
        try:
            if self._covered_for != options.points or options.gap is not None:
                self._solve()
                if not search.unsolved_ends and not len(search.unsolved) and options.gap is None:
                    self._covered_for = options.points
        finally:
            summary.row_sizes = search.scales.row

    def repair(self) -> None:
        """Solves the ends and the cover again, after a point from another basin has joined the archive."""
        self._curve = Curve(self._engine)
        self._has_ends = True
        sharpen_ends(self._engine, rescale=True)
        review_ends(self._engine)
        if len(self._engine.archive):
            self._cover()
            self._check_points()

    def check_taken(self) -> None:
        """Solves again the taken points that fail the KKT check, and takes the nearest for any it loses.

        A point from another subsolver may have replaced a taken one, and was solved in other scales.
        """
        archive = self._engine.archive
        for values in retry_points(self._engine, np.flatnonzero(archive.taken), last_chance=False, may_grow=True):
            if len(archive):
                distances = np.abs(archive.scaled - archive.ranges.scaled(values)).sum(axis=1)
                archive.mark(taken=[int(distances.argmin())])

    def least_violation(self) -> np.ndarray:
        """Returns a point at which the constraints' violation is locally least."""
        return least_violation(self._engine, self._engine.guess[None])[0]

    def start_from(self, x: np.ndarray, steps: int | None = None) -> None:
        """Minimises each objective alone from each row of x, in at most `steps` steps."""
        search = self._engine
        q = search.problem.objectives
        x = np.where(np.isnan(x), search.guess, x)
        starts = search.fresh(np.repeat(x, q, axis=0), NEAR_BARRIER)
        weights = np.tile(np.eye(q), (len(x), 1))
        search.solve(search.jobs(starts, 0.0, search.archive.sizes, weights, step_limit=steps))

    def finds_a_point(self) -> bool:
        """Returns whether short runs from the start and two corners of the box reach a feasible point."""
        self.start_from(landmarks(self._engine.problem), _TRIAL_STEPS)
        return bool(len(self._engine.archive))

    def accept_proven_ends(self, proven: np.ndarray) -> None:
        """Counts an end as solved if a global bound proves it, even though no run converged there."""
        self._engine.unsolved_ends = [j for j in self._engine.unsolved_ends if not proven[j]]

    def finish(self, choice: Choice) -> None:
        """Solves the selected point and fills in the summary."""
        search, archive, summary = self._engine, self._engine.archive, self._driver.summary
        summary.unsolved_ends = search.unsolved_ends
        summary.unsolved = [*search.unsolved]
        summary.is_finished = True
        if len(archive):
            summary.unattained = unattained_ends(search)
            known = np.where(archive.ranges.varies, archive.values, archive.ranges.ideal)
            summary.exact = exact_point(Targeter(search), choice, known, self._options.points == 1)

    def _begin(self) -> None:
        """Finds the ends, and solves the points of an earlier front again."""
        search, archive = self._engine, self._engine.archive
        search.session.monitor.stage("The best value of each objective")
        earlier = self._earlier and self._earlier.filled(search.problem, search.guess)
        self._find_ends(None if earlier is None else earlier.starts[earlier.scaled.argmin(axis=0)])
        if search.unsolved_ends and search.problem is not self._as_given:  # try the user's start after all
            search.runner.rescale(first_scales(self._as_given))
            search.guess = first_guess(self._as_given, search.scales)
            self._find_ends(None)
        self._has_ends = not search.unsolved_ends
        if len(archive):
            raise_on_a_plateau(search)
        if earlier is not None and len(archive) and archive.ranges.varies.any() and search.options.points > 1:
            search.session.monitor.stage("The points of the earlier front")
            inside = np.setdiff1d(np.arange(len(earlier.scaled)), earlier.scaled.argmin(axis=0))
            inside = inside[:: max(1, round(len(inside) / search.options.points))]
            if len(inside):
                search.solve(search.rays(earlier.starts[inside], earlier.scaled[inside], step_limit=_WARM_STEPS))

    def _find_ends(self, warm: Starts | None) -> None:
        find_ends(self._engine, warm)
        rescue_ends(self._engine)
        review_ends(self._engine)

    def _solve(self) -> None:
        archive = self._engine.archive
        if not self._has_ends:
            self._begin()
        if len(archive):
            self._cover_and_multistart()
            self._check_points()

    def _check_points(self) -> None:
        """Gives the front's points the KKT check, and covers the holes that rejected ones leave."""
        search, archive = self._engine, self._engine.archive
        for attempt in range(_KKT_ROUNDS):
            is_last = attempt == _KKT_ROUNDS - 1
            # An LP's point mostly fails for a missed face. Its costless capacities would then seem to have far to go.
            may_grow = attempt > 0 or not search.problem.is_linear
            rejected = retry_points(search, self._layout(), is_last, may_grow)
            if not len(rejected):
                return
            if not len(archive) or is_last:
                search.unsolved = np.vstack([search.unsolved, rejected])
                return
            self._cover()

    def _cover_and_multistart(self) -> None:
        """Covers the front. On a non-convex model, repeats that while other basins improve it."""
        search, archive = self._engine, self._engine.archive
        announce = search.session.monitor.stage
        for attempt in range(_MULTISTART_ROUNDS + 1):
            announce("Points between the ends")
            self._cover()
            if attempt == _MULTISTART_ROUNDS or search.problem.convex:
                break
            announce("Other basins")
            ranges = archive.transformed_ranges
            is_better = challenge(search)
            if is_better and not (archive.transformed_ranges.is_near(ranges, MOVED) and ranges.varies.any()):
                sharpen_ends(search)
            self._review_ends()
            if not is_better and archive.transformed_ranges.is_near(ranges, MOVED):
                break
        if not search.problem.convex and search.options.starts != 0:
            self._surface.vet()

    def _review_ends(self) -> None:
        """Checks the ends, unless one comes from a checkpoint and has had no run since."""
        if all(map(len, self._engine.extremes.minima)):
            review_ends(self._engine)

    def _cover(self) -> None:
        """Fills the front between the ends, and does so again if that moves an end."""
        search, archive = self._engine, self._engine.archive
        gap = self._options.gap if search.problem.convex else None  # on any other, its bounds come later
        if search.options.points <= 2 and search.problem.convex:
            return
        for _ in range(_COVER_ROUNDS):
            ranges = archive.transformed_ranges
            if ranges.varies.sum() == 2:
                self._curve.cover()
            elif ranges.varies.sum() > 2 and gap is None:
                self._surface.cover()
            if gap is not None and ranges.varies.any():
                close_gap(search, gap, self._options.points)
            # A ray may pass an end or push it out of the archive, and an objective that is the same at every end may
            # still vary between them.
            passed = (ranges.scaled(archive.transformed_ranges.ideal) < -MOVED) & ranges.varies
            same_vary = (archive.transformed_ranges.varies == ranges.varies).all()
            if same_vary and not (passed | search.extremes.lost_ends()).any():
                return
            sharpen_ends(search)
            self._review_ends()

    def _layout(self) -> np.ndarray:
        """Returns the rows of the archive that make an even front."""
        search, options, archive = self._engine, self._options, self._engine.archive
        varying = archive.ranges.varies.sum()
        if varying < 2:
            return search.best_in_all()
        if options.points == 1:
            return np.arange(len(search.archive))
        if options.gap is not None and search.problem.convex:
            even = np.array(self._curve.chosen() if varying == 2 else [], int)
            if len(even) and search.gate.bounds.gap(archive.transformed[even], archive.frame)[0] <= options.gap:
                return even
            distinct = search.distinct()
            if len(distinct) <= options.points:
                return distinct
            return np.array(even_subset(search.archive.scaled, options.points, search.apart))
        return np.array(self._curve.chosen() if varying == 2 else self._surface.chosen())
