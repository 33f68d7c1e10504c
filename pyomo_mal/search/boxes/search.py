"""The box search from start to finish."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import PROVEN
from pyomo_mal.proof.judge import Judge
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.relaxation.linear_rows import first_span, integer_bounds
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.boxes.climbing import LocalSearch
from pyomo_mal.search.boxes.dispatch import Arrival, Dispatcher
from pyomo_mal.search.boxes.known.pool import APART, Pool
from pyomo_mal.search.boxes.known.rates import neighbour_weights
from pyomo_mal.search.boxes.methods import method_for
from pyomo_mal.search.boxes.planner import Planner, Request
from pyomo_mal.search.boxes.result import found_by
from pyomo_mal.search.boxes.reviewing import Review
from pyomo_mal.search.boxes.saving import resume, state_of
from pyomo_mal.search.boxes.selecting import BoxScalariser
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.found import Found
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.plans import continuous_columns

_LEAST_WEIGHT = 1e-9  # of a warm start's weights, so that its points are non-dominated within their plans


class BoxSearch:
    def __init__(self, problem: Problem, session: Session, choice: Choice, earlier: Earlier | None = None) -> None:
        self._problem, self._session, self._choice, self._earlier = problem, session, choice, earlier
        self._options = options = session.options
        self._method, self._first_span = method_for(problem, options), first_span(problem)
        self._planner = Planner(Pool.empty(problem), options, self._first_span, self._method)
        self._dispatcher = Dispatcher(problem, session, self._method, self._planner)
        self._review = Review(self._planner, session, self._method.proves)
        self._has_freedom = bool(continuous_columns(problem).any())
        self._local: LocalSearch | None = None
        if not self._has_freedom and not self._method.is_local and problem.objectives > 1 and options.points > 1:
            self._local = LocalSearch(problem, options.points, options.seed, options.feasibility_tol)
        self._exact: Points | None = None
        self._finished = False
        self._checkpoint = session.checkpoint(problem)
        if self._checkpoint is not None and (state := self._checkpoint.read()) is not None:
            resume(self._planner, state, options)

    def run(self) -> None:
        lower, upper = integer_bounds(self._problem)
        if (lower > upper).any():
            raise Infeasible(np.where(lower > upper, lower, np.clip(0, lower, upper)), proven=True)
        try:
            self._warm_start()
            self._search()
            while self._dispatcher.cut_short:  # what ran out of its share is asked again, with the time that is left
                self._dispatcher.begin_again()
                self._planner.begin_again()
                self._search()
            self._finished = True
            if len(self._planner.pool):
                self._choose()
        finally:
            self._save(force=True)

    def _warm_start(self) -> None:
        problem, span, planner = self._problem, self._first_span, self._planner
        if self._earlier is not None:
            x, weights = self._earlier.starts.x, np.nan_to_num(self._earlier.starts.weights).clip(0)
        elif self._options.warmstart is True and not np.isnan(problem.start[problem.integers]).all():
            x, weights = problem.start[None], 1 / span[None]
        else:
            return
        self._session.monitor.stage("The plans of the warm start")
        weights = weights / np.maximum(weights @ span, np.finfo(float).tiny)[:, None] + _LEAST_WEIGHT / span
        for answer in self._dispatcher.plans_solved(x, [weighted(row, span, None, PROVEN) for row in weights]):
            planner.pool = planner.pool.added(answer.points)

    def _search(self) -> None:
        planner, stage = self._planner, self._session.monitor.stage
        stage("The best value of each objective")
        self._drive(planner.first_end)
        if not len(planner.pool) and not self._dispatcher.cut_short:
            self._blame_constraints()
        while len(planner.pool):
            asked = len(planner.asked)
            self._drive(planner.sharper_end)
            self._refuse_endless_front()
            stage("Points between the ends")
            self._drive(self._next_in_cover)
            self._drive(planner.unsettled_point)
            if len(planner.asked) == asked and not (self._has_freedom and self._review.revises_points()):
                return

    def _blame_constraints(self) -> None:
        """Runs that fail say nothing against them. A MILP would have, by having no solution."""
        if not self._method.has_milps:
            x = self._dispatcher.least_violation()
            if not Judge(self._problem).violation(x[None])[0] <= self._options.feasibility_tol:
                raise Infeasible(x)

    def _next_in_cover(self) -> Request | None:
        while self._local is not None and (points := self._local.explore(self._planner.pool)) is not None:
            self._planner.pool = self._planner.pool.added(points)
            self._session.check_time()
        return self._planner.cover()

    def _drive(self, source: Callable[[], Request | None], whole_time: bool = False) -> None:
        for arrival in self._dispatcher.arrivals(source, whole_time):
            self._absorb(arrival)

    def _absorb(self, arrival: Arrival) -> None:
        planner, session = self._planner, self._session
        for request, answer in arrival:
            planner.absorb(request, answer)
        for request, answer in arrival:
            if request.key[0] in ("first", "end"):
                if answer.unbounded:
                    best = self._problem.outer_values(planner.pool.values)[:, request.key[1]].min(initial=math.inf)
                    raise Unbounded(request.key[1], self._problem.is_linear, best)
                self._review.follow_end(answer)
            if request.key[0] == "box":
                self._refuse_endless_front()
        has_bounds = self._method.proves or self._method.has_milps
        if has_bounds and not len(planner.pool) and any(answer.bound == math.inf for _, answer in arrival):
            raise Infeasible(self._dispatcher.least_violation(), self._method.proves)
        found = len(planner.pool) if planner.is_whole else int(planner.pool.taken.sum())
        session.monitor.points(min(found, self._options.points), self._options.points)
        self._save()
        session.on_points()

    def _save(self, force: bool = False) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(lambda: state_of(self._planner, self._options), force)

    def _refuse_endless_front(self) -> None:
        """Next to a non-dominated point, a plan that can trade one objective for another has endlessly many."""
        pool = self._planner.pool
        for row in np.flatnonzero(pool.answered) if self._options.all_points and pool.has_segment else ():
            if np.abs(pool.scaled[pool.plans == pool.plans[row]] - pool.scaled[row]).max() > APART:
                raise ValueError(
                    "points='all' needs a finite front, but this one has a continuous stretch: with the same discrete "
                    "decisions, one objective can be traded for another. Give a number of points, or gap=."
                )

    def _choose(self) -> None:
        planner = self._planner
        known = self._problem.outer_values(planner.pool.values)
        self._exact = exact_point(BoxScalariser(planner, self._ask), self._choice, known, self._options.points == 1)
        if self._dispatcher.cut_short:
            raise OutOfTime
        if self._has_freedom and not planner.pool.has_segment and len(planner.pool) > 1:
            self._price_by_neighbours()

    def _ask(self, asked: Scalarisation) -> None:
        requests = iter([Request(asked, ("select",))])
        self._drive(lambda: next(requests, None), whole_time=True)

    def _price_by_neighbours(self) -> None:
        """Any weights suit a plan that cannot trade one objective for another. These give the rate to the next."""
        pool = self._planner.pool
        rows, span, points = np.flatnonzero(pool.taken), pool.frame.inner_span, Points.join([pool.points])
        weights = neighbour_weights(self._problem.outer_values(pool.values[rows]), pool.frame.span)
        weights *= self._problem.outer_slopes(pool.values[rows])
        scalarisations = [weighted(row / (row @ span), span) for row in weights]
        for row, answer in zip(rows, self._dispatcher.plans_solved(points.x[rows], scalarisations), strict=False):
            if len(answer.points) and (np.abs(answer.points.inner[-1] - points.inner[row]) <= pool.noise).all():
                for name in ("x", "y", "weights", "inner"):
                    getattr(points, name)[row] = getattr(answer.points, name)[-1]
        self._planner.pool = replace(pool, points=points)

    def result(self) -> Found:
        planner, pool, exact = self._planner, self._planner.pool, None
        if self._exact is not None:
            exact = int(((pool.values - self._exact.inner) / pool.frame.inner_span).max(axis=1).argmin())
        return self._review.annotated(
            found_by(planner, self._options.points, exact, self._method.proves, self._finished)
        )
