"""A model with integers: the ends, even rays, the deepest boxes, and each point's proof. A plan sets all integers."""

from dataclasses import replace

import numpy as np

from pyomo_mal.monitor import Monitor
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded, Undefined
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.relaxation.linear_rows import first_span, integer_bounds
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.archive import APART
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.rates import neighbour_weights
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.result import found_by
from pyomo_mal.search.stages.boxes import Boxes, DuePoints
from pyomo_mal.search.stages.ends import FirstEnds, sharp_ends
from pyomo_mal.search.stages.neighbours import LocalSearch
from pyomo_mal.search.stages.plan_review import PlanReview
from pyomo_mal.search.stages.rays import EvenRays
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.settling import Settling
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.starts import Earlier
from pyomo_mal.search.subset import taken_rows
from pyomo_mal.subsolvers.lp_certificates import find_ray
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.tolerances import PROVEN

_LEAST_WEIGHT = 1e-9  # of a warm start's weights, so that its points are non-dominated within their plans
_RESOLUTION = {True: 5e-8, False: 1e-6}  # of the ranges, to which a plan is solved: by an LP, and by the engine


def front_of_plan(problem: Problem, x: np.ndarray, session: Session, count: int) -> Points:
    """Points of one plan, with all the care that continuous models get. Raises `Unbounded` on their evidence."""
    options = replace(session.options, points=count, all_points=False, gap=None, proof=False, warmstart=None)
    driver = Driver(problem.with_plan(x), Session(options, Monitor(), session.deadline), is_aside=True)
    try:
        SmoothRecipe(driver).search()
    except (Infeasible, Undefined):
        return driver.archive.none
    finally:
        session.steps += driver.session.steps
    points = found_by(driver.known, driver.summary).points
    points.stationarity = 0 * points.stationarity
    return points


class DiscreteRecipe:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._known, self._archive = driver, driver.known, driver.archive
        problem, options, archive = driver.problem, driver.options, driver.archive
        self._has_continuous_variables = bool(continuous_columns(problem).any())
        archive.resolution = _RESOLUTION[problem.is_linear] * self._has_continuous_variables * (archive.grain.grid == 0)
        archive.resize(first_span(problem))
        self._rays, self._review = EvenRays(options.points), PlanReview(driver.known, self._search_plan)
        self._has_begun = False
        self._local: LocalSearch | None = None
        if not self._has_continuous_variables and problem.objectives > 1 and options.points > 1:
            self._local = LocalSearch(problem, options.points, options.seed, options.feasibility_tol)
        driver.memories.append(lambda: {"passed": self._rays.passed, "has_stretch": self._known.has_segment})
        if (state := driver.resumed) and driver.resume() and "passed" in state.arrays:
            self._known.has_segment = state.progress["has_stretch"]
            if state.progress["wanted"] == options.points and "bounds_bound" in state.arrays:
                self._rays.passed = state.arrays["passed"]
        lower, upper = integer_bounds(problem)
        if (lower > upper).any():
            raise Infeasible(np.where(lower > upper, lower, np.clip(0, lower, upper)))

    def _search_plan(self, x: np.ndarray, count: int) -> None:
        self._driver.offer(front_of_plan(self._driver.problem, x, self._driver.session, count))

    def run(self, choice: Choice, earlier: Earlier | None) -> bool:
        """Searches, and tries to refute the bounds. False if the subsolver's effort was spent before the end."""
        driver = self._driver
        self.search(earlier)
        if len(better := driver.counterexamples()):
            self._solve_plans(better, np.tile(1 / self._archive.sizes, (len(better), 1)))
            driver.gate.bounds = driver.gate.bounds[driver.gate.bounds.proven]
            self.search()
        if not driver.dispatcher.is_spent:
            self.finish(choice)
        return not driver.dispatcher.is_spent

    def search(self, earlier: Earlier | None = None) -> None:
        """With the driver's present subsolver. What an earlier one has chosen for the front is chosen anew."""
        driver = self._driver
        if self._has_begun:
            self._rays = EvenRays(driver.options.points, is_repeat=True)
            self._archive.take_only(())
            self._archive.answered = np.zeros(len(self._archive), bool)
        else:
            self._has_begun = True
            self._warm_start(earlier)
        stages = FirstEnds(), sharp_ends(), InTurn(DuePoints(), self._rays, Boxes()), Settling()
        self._round(*stages)
        # What ran out of its share is asked again, with the time that is left.
        while driver.dispatcher.cut_short and not driver.dispatcher.is_spent:
            for part in (driver.dispatcher, *stages):
                part.begin_again()
            if not self._known.meets_gap:
                self._round(*stages)

    @property
    def is_settled(self) -> bool:
        """Whether the bounds leave no doubt of the ends and of the taken points."""
        known, archive = self._known, self._archive
        if not len(archive) or not known.gate.trusts_libraries:
            return False
        depths = np.append(known.end_depths(), known.bounds.depths(archive.transformed[archive.taken], archive.frame))
        return bool((depths <= max(PROVEN, known.options.gap or 0.0)).all())

    def take_again(self, chosen: np.ndarray) -> None:
        """After a search that was cut short: the values that an earlier one chose, or the points that beat them."""
        archive = self._archive
        if len(archive):
            archive.take_only([*archive.ends(), *map(archive.row_of, chosen)])
            archive.take_only(taken_rows(archive, self._driver.options.points, fill=True))

    def _warm_start(self, earlier: Earlier | None) -> None:
        driver, problem, span = self._driver, self._driver.problem, self._archive.sizes
        if earlier is not None:
            x, weights = earlier.starts.x, np.nan_to_num(earlier.starts.weights).clip(0)
        elif driver.options.warmstart is True and not np.isnan(problem.start[problem.integers]).all():
            x, weights = problem.start[None], 1 / span[None]
        else:
            return
        driver.session.monitor.stage("The plans of the warm start")
        self._solve_plans(x, weights)

    def _solve_plans(self, x: np.ndarray, weights: np.ndarray) -> None:
        driver, span = self._driver, self._archive.sizes
        weights = weights / np.maximum(weights @ span, np.finfo(float).tiny)[:, None] + _LEAST_WEIGHT / span
        for answer in driver.dispatcher.plans_solved(x, [weighted(row, span, None, PROVEN) for row in weights]):
            driver.offer(answer.points)

    def _round(self, first: FirstEnds, ends: Stage, cover: InTurn, settling: Settling) -> None:
        driver, announce = self._driver, self._driver.session.monitor.stage
        announce("The best value of each objective")
        driver.run(first, self._follow_ends)
        if driver.dispatcher.is_spent:
            return
        if not len(self._archive) and self._known.has_everything:
            self._blame_constraints()
        if len(self._archive) and not driver.dispatcher.cut_short:
            for j in np.flatnonzero(self._known.end_depths() == np.inf).tolist():
                if (ray := find_ray(driver.problem, j, driver.session)) is not None:
                    raise Unbounded(j, self._archive.points.x[:1], ray)
        while len(self._archive):
            answers = driver.run(ends, self._follow_ends)
            announce("Points between the ends")
            answers += driver.run(cover, self._between_subproblems) + driver.run(settling)
            if driver.dispatcher.is_spent:
                return
            if not answers and not (self._has_continuous_variables and self._review.revises_points()):
                return

    def _follow_ends(self) -> None:
        if self._has_continuous_variables:
            self._review.follow_ends()

    def _blame_constraints(self) -> None:
        """Raises `Infeasible` if the enumeration found no feasible plan."""
        driver = self._driver
        x = driver.dispatcher.least_violation()
        if not driver.gate.kkt.violation(x[None])[0] <= driver.options.feasibility_tol:
            raise Infeasible(x, is_exhaustive=True)

    def _between_subproblems(self) -> None:
        driver, archive = self._driver, self._archive
        while self._local and not self._known.has_everything and (points := self._local.explore(archive)) is not None:
            driver.offer(points)
            driver.session.check_time()
        # Next to a non-dominated point, a plan that can trade one objective for another has endlessly many.
        for row in np.flatnonzero(archive.answered) if driver.options.all_points and archive.has_segment else ():
            if np.abs(archive.scaled[archive.plans == archive.plans[row]] - archive.scaled[row]).max() > APART:
                raise ValueError(
                    "points='all' needs a finite front, but this one has a continuous stretch: with the same discrete "
                    "decisions, one objective can be traded for another. Give a number of points, or gap=."
                )

    def finish(self, choice: Choice) -> None:
        driver, archive, summary, options = self._driver, self._archive, self._driver.summary, self._driver.options
        summary.is_finished, summary.exact = True, None
        if not len(archive):
            return
        if self._known.traits.proves and not driver.gate.caveats and (driver.problem.convex or options.needs_proof):
            allowed = max(PROVEN, options.gap or 0.0)
            summary.unsolved_ends = np.flatnonzero(~(self._known.end_depths() <= allowed)).tolist()
        summary.unsolved = self._review.unsolved()
        exact = exact_point(Selection(self._known, driver.ask), choice, archive.values, options.points == 1)
        if self._has_continuous_variables and not archive.has_segment and len(archive) > 1:
            self._price_by_neighbours()
        summary.exact = exact and archive.points[np.array([archive.row_of(exact.transformed[0])])]
        if driver.dispatcher.cut_short:
            raise OutOfTime

    def _price_by_neighbours(self) -> None:
        """Any weights suit a plan that cannot trade one objective for another. These give the rate to the next."""
        archive, problem, frame = self._archive, self._driver.problem, self._archive.frame
        rows, points = np.flatnonzero(archive.taken), Points.join([archive.points])
        weights = neighbour_weights(archive.values[rows], frame.span) * problem.original_slopes(
            archive.transformed[rows]
        )
        asked = [weighted(row / (row @ frame.transformed_span), frame.transformed_span) for row in weights]
        for row, answer in zip(rows, self._driver.dispatcher.plans_solved(points.x[rows], asked), strict=False):
            new = answer.points[-1:]
            is_same = (
                len(new)
                and (np.abs(new.transformed - points.transformed[row]) <= frame.noise + archive.noise[row]).all()
            )
            if is_same and self._driver.gate.is_kkt_point(new[:], archive.units)[0]:
                points[np.array([row])] = new
        archive.keep(np.arange(len(archive)), points)
