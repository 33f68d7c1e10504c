"""The search on a linear model from start to finish: the ends, the points between them, and the chosen one."""

import math
import time

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import Cuts
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.running.checkpoint import State
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice, exact_point, with_exact
from pyomo_mal.search.evidence import judged_units
from pyomo_mal.search.found import Found
from pyomo_mal.search.linear.failures import has_ray, least_violation
from pyomo_mal.search.linear.known import Known
from pyomo_mal.search.linear.solver import LinearSolver
from pyomo_mal.search.linear.surface import LinearSurface
from pyomo_mal.search.linear.vertices import all_vertices, extreme
from pyomo_mal.search.linear.walk import Walk, even_places
from pyomo_mal.search.openings import points_for_gap
from pyomo_mal.search.spacing import even_subset, neighbours

_MANY_ROWS = 2000  # an LP then costs far more than judging its point
_WALK_COST = 10.0  # the walk's pivots take up to about this many times as long as the ends
_POINT_COST = 0.1  # and each of its LPs this many


class LinearSearch:
    def __init__(self, problem: Problem, session: Session, choice: Choice) -> None:
        self._problem, self._session, self._options, self._choice = problem, session, session.options, choice
        self._solver, self._known = LinearSolver(problem, session), Known(problem, self._on_points)
        self._exact: Points | None = None
        self._count = self._options.points  # of the even layout
        self._progress = {"has_ends": False, "covered_for": 0}
        self._unsolved_ends: list[int] = []
        self._unproven: Infeasible | None = None
        self._unsolved, self._complete = np.empty((0, problem.objectives)), False
        self._checkpoint = session.checkpoint(problem)
        self._resumed = self._checkpoint and self._checkpoint.read()

    def _state(self) -> State:
        cuts = self._solver.evidence.cuts
        return State(self._known.points, self._progress, {"cut_weights": cuts.weights, "cut_bounds": cuts.bounds})

    def _on_points(self) -> None:
        self._session.monitor.points(min(len(self._known), self._count), self._count)
        if self._checkpoint is not None:
            self._checkpoint.save(self._state)
        self._session.on_points()

    def run(self) -> None:
        try:
            self._search()
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save(self._state, force=True)

    def _search(self) -> None:
        known, options, began = self._known, self._options, time.monotonic()
        self._session.monitor.stage("The best value of each objective")
        if self._resumed:
            self._resume(self._resumed)
        if not self._progress["has_ends"]:
            self._find_ends()
        if not len(known) or not known.varies.any():
            self._complete = bool(len(known)) and not self._unsolved_ends
            return
        self._session.monitor.stage("Points between the ends")
        now, cost = time.monotonic(), _WALK_COST + _POINT_COST * options.points
        hurried = self._session.deadline - now < cost * (now - began)
        # Small models' points are judged together. One by one, a rejected point is mended from its own basis.
        for checked in (self._problem.constraints > _MANY_ROWS, True):
            self._solver.units = (lambda _: known.units) if checked else None
            if self._progress["covered_for"] != options.points or options.gap or options.all_points:
                self._cover(hurried)
            holds = self._solver.hear_all(known)
            self._unsolved = known.values[~holds]
            known.keep(holds)
            if holds.all() and not self._solver.has_failed:
                break
        self._solver.units = lambda _: known.units
        self._progress["covered_for"] = 0 if options.gap or options.all_points else options.points
        values = np.where(known.varies, known.values, known.values[0])
        self._exact = exact_point(self._solver, self._choice, values, options.points == 1)

    def _resume(self, state: State) -> None:
        """A checkpoint without half-spaces is from the Newton method, and its ends are solved again."""
        known, evidence = self._known, self._solver.evidence
        known.measure_noise(state.points)
        if "cut_weights" in state.arrays:
            evidence.cuts = Cuts(state.arrays["cut_weights"], state.arrays["cut_bounds"])
            self._progress |= state.progress
        # That method's point for one objective alone may be weakly dominated.
        known.add(state.points if "cut_weights" in state.arrays else state.points[state.points.weights.all(axis=1)])
        if len(known):
            known.keep(self._solver.hear_all(known))

    def _find_ends(self) -> None:
        q, solver, ends = self._problem.objectives, self._solver, []
        solver.units = lambda found: judged_units(found.inner, found.inner, np.False_)
        for j in reversed(range(q)):  # the walk begins at the first objective's
            ends.append(solver.end(j, self._refute))
            if len(end := ends[-1]):
                self._known.measure_noise(Points.join(ends))
                self._known.add(end if self._known.is_new(end.inner[0]) else end[:0])
            elif self._unproven is not None and ModelStatus.kInfeasible in solver.statuses and not len(self._known):
                raise self._unproven
            else:
                self._unsolved_ends.insert(0, j)
        self._progress["has_ends"] = not self._unsolved_ends

    def _refute(self) -> None:
        """Raises what can be proven."""
        problem, judge = self._problem, self._solver.evidence.judge
        if (seen := least_violation(problem, self._session)) is None or seen.x is None:
            return
        if seen.proven:
            raise seen
        if judge.violation(seen.x[None])[0] > self._options.feasibility_tol:
            self._unproven = seen
            return
        for j in range(problem.objectives):
            if has_ray(problem, j, self._session):
                raise Unbounded(j, proven=True)

    def _cover(self, hurried: bool) -> None:
        known, options, solver = self._known, self._options, self._solver
        solver.has_failed = False
        surface = LinearSurface(solver, known, np.random.default_rng(options.seed), options.apart)
        if options.all_points:
            if self._problem.objectives == 2:
                Walk(solver, known).vertices(options.points)
            else:
                all_vertices(solver, known, options.points)
            self._complete = not solver.has_failed and not self._unsolved_ends and len(known) <= options.points
            return
        if options.gap is not None:
            self._count = min(options.points, points_for_gap(options.gap))
        if known.varies.sum() == 2 and self._count > 2:
            Walk(solver, known).cover(self._count, hurried)
        if options.gap is not None:
            surface.close(options.gap, options.points)
            self._count = options.points
        elif self._problem.objectives > 2 and known.varies.sum() != 2:
            surface.cover(max(options.points, 2 * self._problem.objectives))

    def result(self) -> Found:
        known, evidence = self._known, self._solver.evidence
        if not len(known):
            return Found(known.points, known.values, unsolved_ends=self._unsolved_ends)
        holds = self._solver.hear_all(known)
        points, scaled = known.points[holds], known.scaled[holds]
        chosen, exact = points[self._chosen(scaled, points.inner)], None
        if self._exact is not None:
            room = len(chosen) + 1 if self._options.all_points or self._options.gap else self._options.points
            chosen, exact = with_exact(chosen, self._exact, chosen.inner, self._exact.inner[0], room), 0
        point_gaps, gap = evidence.gaps(chosen.inner, known.values, known.varies)
        gap = gap if self._progress["has_ends"] else math.nan
        is_whole = self._complete and bool(holds.all())
        unsolved = self._unsolved if len(self._unsolved) or not self._solver.has_failed else known.values[-1:]
        return Found(chosen, known.values, exact, point_gaps, gap, is_whole, self._unsolved_ends, unsolved)

    def _chosen(self, scaled: np.ndarray, values: np.ndarray) -> np.ndarray:
        options, scaled = self._options, scaled[:, self._known.varies]
        if not scaled.size:
            return np.arange(min(len(scaled), 1))
        if options.all_points:
            return extreme(scaled)[: options.points] if self._complete else np.arange(len(scaled))[: options.points]
        if options.points == 1:
            return np.arange(len(scaled))  # the caller picks one by the user's rule
        all_fit = len(scaled) <= options.points
        if scaled.shape[1] == 2 and (options.gap or not all_fit):
            count = min(options.points, points_for_gap(options.gap)) if options.gap else options.points
            even = np.unique(neighbours(even_places(count)[:, None], scaled[:, :1] - scaled[:, 1:], 1)[1])
            if not all_fit or self._solver.evidence.gaps(values[even], values, self._known.varies)[1] <= (
                options.gap or 0
            ):
                return even
        if all_fit and (options.gap or scaled.shape[1] == 2):
            return np.arange(len(scaled))
        return np.array(even_subset(scaled, options.points, options.apart))
