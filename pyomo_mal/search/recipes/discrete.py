"""The recipe for a model with integers, whichever subsolver it has. A *plan* is a value for every integer.

It solves the ends, evenly spaced rays and the deepest boxes, and then proves each point of the front.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.monitor import Monitor
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded, Undefined
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.relaxation.linear_rows import first_span, integer_bounds
from pyomo_mal.running.checkpoint import State
from pyomo_mal.running.session import OutOfTime, Session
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
_LP_RESOLUTION = 5e-8  # share of the ranges to which an LP solves a plan
_ENGINE_RESOLUTION = 1e-6  # the same for the engine


def front_of_plan(problem: Problem, x: np.ndarray, session: Session, count: int) -> Points:
    """Returns up to `count` points in the plan of x, by the recipe for continuous models.

    Raises `Unbounded` if that recipe finds the evidence.
    """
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
    """Searches with the driver's present subsolver. It can be run again after that has been changed."""

    def __init__(self, driver: Driver) -> None:
        problem, options, archive = driver.problem, driver.options, driver.archive
        self._driver = driver
        self._known = driver.known
        self._archive = archive
        self._has_continuous_variables = bool(continuous_columns(problem).any())
        if self._has_continuous_variables:
            resolution = _LP_RESOLUTION if problem.is_linear else _ENGINE_RESOLUTION
            archive.resolution = np.where(archive.grain.grid == 0, resolution, 0.0)
        archive.resize(first_span(problem))
        self._rays = EvenRays(options.points)
        self._review = PlanReview(driver.known, self._search_plan)
        self._has_begun = False
        self._local_search: LocalSearch | None = None
        if not self._has_continuous_variables and problem.objectives > 1 and options.points > 1:
            self._local_search = LocalSearch(problem, options.points, options.seed, options.feasibility_tol)
        driver.recipe_state = self._state
        if driver.resumed:
            self._resume(driver.resumed)
        lower, upper = integer_bounds(problem)
        if (lower > upper).any():
            raise Infeasible(np.where(lower > upper, lower, np.clip(0, lower, upper)))

    def _state(self) -> dict:
        return {"recipe": "discrete", "passed": self._rays.passed, "has_stretch": self._known.has_segment}

    def _resume(self, state: State) -> None:
        has_all_points = self._driver.resume()
        if has_all_points and state.recipe == "discrete":
            self._known.has_segment = state.progress["has_stretch"]
            if state.progress["wanted"] == self._driver.options.points and "bounds_bound" in state.arrays:
                self._rays.passed = state.arrays["passed"]

    def _search_plan(self, x: np.ndarray, count: int) -> None:
        self._driver.offer(front_of_plan(self._driver.problem, x, self._driver.session, count))

    def run(self, choice: Choice, earlier: Earlier | None) -> bool:
        """Searches, tries to refute the bounds, and selects. Returns False if the `TickBudget` ran out first."""
        driver = self._driver
        self.search(earlier)
        better = driver.counterexamples()
        if len(better):
            self._solve_plans(better, np.tile(1 / self._archive.sizes, (len(better), 1)))
            driver.drop_unproven_bounds()
            self.search()
        if not driver.dispatcher.is_spent:
            self.finish(choice)
        return not driver.dispatcher.is_spent

    def search(self, earlier: Earlier | None = None) -> None:
        """Runs the stages. After an earlier search, the points of the front are chosen anew."""
        driver = self._driver
        if self._has_begun:
            self._rays = EvenRays(driver.options.points, is_repeat=True)
            self._archive.take_only(())
            self._archive.answered = np.zeros(len(self._archive), bool)
        else:
            self._has_begun = True
            self._warm_start(earlier)
        stages = FirstEnds(), sharp_ends(), InTurn(DuePoints(), self._rays, Boxes()), Settling()
        self._run_stages(*stages)
        # What ran out of its share is asked again, with the time that is left.
        while driver.dispatcher.cut_short and not driver.dispatcher.is_spent:
            for part in (driver.dispatcher, *stages):
                part.begin_again()
            if not self._known.meets_gap:
                self._run_stages(*stages)

    @property
    def is_settled(self) -> bool:
        """Whether the bounds leave no doubt of the ends and of the taken points."""
        known, archive = self._known, self._archive
        if not len(archive) or not known.gate.trusts_libraries:
            return False
        depths = np.append(known.end_depths(), known.bounds.depths(archive.transformed[archive.taken], archive.frame))
        return bool((depths <= max(PROVEN, known.options.gap or 0.0)).all())

    def take_again(self, chosen: np.ndarray) -> None:
        """Restores the front of an earlier search, from its values, after a later one was cut short.

        A point that beats one of those values takes its place.
        """
        archive = self._archive
        if len(archive):
            archive.take_only([*archive.ends(), *map(archive.row_of, chosen)])
            archive.take_only(taken_rows(archive, self._driver.options.points, fill=True))

    def _warm_start(self, earlier: Earlier | None) -> None:
        """Solves the plans of an earlier front, or with warmstart=True the plan in the model."""
        driver, problem = self._driver, self._driver.problem
        if earlier is not None:
            x = earlier.starts.x
            weights = np.nan_to_num(earlier.starts.weights).clip(0)
        elif driver.options.warmstart is True and not np.isnan(problem.start[problem.integers]).all():
            x = problem.start[None]
            weights = 1 / self._archive.sizes[None]
        else:
            return
        driver.session.monitor.stage("The plans of the warm start")
        self._solve_plans(x, weights)

    def _solve_plans(self, x: np.ndarray, weights: np.ndarray) -> None:
        """Minimises each row of weights within the plan of its row of x, and offers the points."""
        driver = self._driver
        span = self._archive.sizes
        weights = weights / np.maximum(weights @ span, np.finfo(float).tiny)[:, None] + _LEAST_WEIGHT / span
        for answer in driver.dispatcher.plans_solved(x, [weighted(row, span, None, PROVEN) for row in weights]):
            driver.offer(answer.points)

    def _run_stages(self, first: FirstEnds, ends: Stage, cover: InTurn, settling: Settling) -> None:
        """Finds the first ends, and then repeats the other stages until none has anything to ask."""
        driver = self._driver
        announce = driver.session.monitor.stage
        announce("The best value of each objective")
        driver.run(first, self._follow_ends)
        if driver.dispatcher.is_spent:
            return
        if not len(self._archive) and self._known.has_complete_front:
            self._raise_if_infeasible()
        if len(self._archive) and not driver.dispatcher.cut_short:
            self._raise_if_unbounded()
        while len(self._archive):
            answers = driver.run(ends, self._follow_ends)
            announce("Points between the ends")
            answers += driver.run(cover, self._between_subproblems)
            answers += driver.run(settling)
            if driver.dispatcher.is_spent:
                return
            if not answers and not (self._has_continuous_variables and self._review.revises_points()):
                return

    def _follow_ends(self) -> None:
        if self._has_continuous_variables:
            self._review.follow_ends()

    def _raise_if_infeasible(self) -> None:
        """Raises `Infeasible` if the enumeration found no feasible plan."""
        driver = self._driver
        x = driver.dispatcher.least_violation()
        if not driver.gate.kkt.violation(x[None])[0] <= driver.options.feasibility_tol:
            raise Infeasible(x, is_exhaustive=True)

    def _raise_if_unbounded(self) -> None:
        """Raises `Unbounded` if an objective that still has no lower bound falls along a ray."""
        for j in np.flatnonzero(self._known.end_depths() == np.inf).tolist():
            ray = find_ray(self._driver.problem, j, self._driver.session)
            if ray is not None:
                raise Unbounded(j, self._archive.points.x[:1], ray)

    def _between_subproblems(self) -> None:
        self._explore_neighbours()
        if self._driver.options.all_points and self._archive.has_segment:
            self._refuse_infinite_front()

    def _explore_neighbours(self) -> None:
        """Runs the Pareto local search for as long as it pays."""
        while self._local_search and not self._known.has_complete_front:
            points = self._local_search.explore(self._archive)
            if points is None:
                return
            self._driver.offer(points)
            self._driver.session.check_time()

    def _refuse_infinite_front(self) -> None:
        """Raises ValueError if the plan of a non-dominated point can trade one objective for another."""
        archive = self._archive
        for row in np.flatnonzero(archive.answered):
            in_plan = archive.scaled[archive.plans == archive.plans[row]]
            if np.abs(in_plan - archive.scaled[row]).max() > APART:
                raise ValueError(
                    "points='all' needs a finite front, but this one has a continuous stretch: with the same discrete "
                    "decisions, one objective can be traded for another. Give a number of points, or gap=."
                )

    def finish(self, choice: Choice) -> None:
        """Solves the selected point and fills in the summary. Raises `OutOfTime` if work was cut short."""
        driver, archive = self._driver, self._archive
        summary, options = driver.summary, driver.options
        summary.is_finished = True
        summary.exact = None
        if not len(archive):
            return
        if self._known.traits.proves and not driver.gate.caveats and (driver.problem.convex or options.needs_proof):
            allowed = max(PROVEN, options.gap or 0.0)
            summary.unsolved_ends = np.flatnonzero(~(self._known.end_depths() <= allowed)).tolist()
        summary.unsolved = self._review.unsolved()
        exact = exact_point(Selection(self._known, driver.ask), choice, archive.values, options.points == 1)
        if self._has_continuous_variables and not archive.has_segment and len(archive) > 1:
            self._price_by_neighbours()
        if exact is not None:
            summary.exact = archive.points[np.array([archive.row_of(exact.transformed[0])])]
        if driver.dispatcher.cut_short:
            raise OutOfTime

    def _price_by_neighbours(self) -> None:
        """Solves each taken point again, with the weights that give the rates to its neighbours.

        Any weights are valid in a plan that cannot trade one objective for another, and these are the informative ones.
        """
        driver, archive = self._driver, self._archive
        frame = archive.frame
        rows = np.flatnonzero(archive.taken)
        points = Points.join([archive.points])  # a copy
        slopes = driver.problem.original_slopes(archive.transformed[rows])
        weights = neighbour_weights(archive.values[rows], frame.span) * slopes
        asked = [weighted(row / (row @ frame.transformed_span), frame.transformed_span) for row in weights]
        for row, answer in zip(rows, driver.dispatcher.plans_solved(points.x[rows], asked), strict=False):
            new = answer.points[-1:]
            if not len(new):
                continue
            is_same = (np.abs(new.transformed - points.transformed[row]) <= frame.noise + archive.noise[row]).all()
            if is_same and driver.gate.is_kkt_point(new[:], archive.units)[0]:
                points[np.array([row])] = new
        archive.keep(np.arange(len(archive)), points)
