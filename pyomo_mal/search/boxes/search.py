"""The box search from start to finish: it hands the planner's queries to a subproblem solver, here or on workers."""

import math
import time
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import islice

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.mip.milp import Tactic
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.checkpoint import Checkpoint, State
from pyomo_mal.running.jobs import JobQueue, Kit
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.boxes.exclusions import Exclusions
from pyomo_mal.search.boxes.frame import grids
from pyomo_mal.search.boxes.linear_rows import first_span, whole_bounds
from pyomo_mal.search.boxes.methods import method_for
from pyomo_mal.search.boxes.planner import Planner, Request
from pyomo_mal.search.boxes.pool import APART, Pool, checked
from pyomo_mal.search.boxes.query import Query, Reply, Subsolver, Task, weighted
from pyomo_mal.search.boxes.result import found_by
from pyomo_mal.search.boxes.selecting import BoxScalariser
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.diagnosis import Infeasible, Unbounded
from pyomo_mal.search.found import Found
from pyomo_mal.search.state import Earlier

_SEEDS = 6  # known points that go with each query
_QUEUED = 2  # jobs for each worker, so that none waits for a slow one whose answer is due first
_MOST_SHARES = 20  # into which the time that is left is cut. With more, no subproblem might finish


def with_plan_ends(query: Query) -> Query:
    """Also asks for the best value of each objective in the answer's plan, which shows whether that has a stretch."""
    return replace(query, probes=(*query.probes, *(weighted(row, query.span) for row in np.diag(1 / query.span))))


def _answer(subsolver: Subsolver, task: Task, deadline: float) -> Reply:
    with np.errstate(all="ignore"):
        return subsolver.answer(task, deadline)


class BoxSearch:
    def __init__(self, problem: Problem, session: Session, choice: Choice, earlier: Earlier | None = None) -> None:
        self._problem, self._session, self._choice, self._earlier = problem, session, choice, earlier
        self._options = options = session.options
        self._method = method_for(problem, options)
        self._kit = Kit(self._method.subsolver, problem, options)
        self._planner = Planner(
            Pool.empty(problem, grids(problem)), options, first_span(problem), self._method.is_exact
        )
        self._tactic = Tactic()
        self._exact: Points | None = None
        self._patience = 0.0  # seconds that a subproblem gets at least, since less has brought nothing
        self._cut_short = self._finished = False
        self._checkpoint = (
            None if options.checkpoint is None else Checkpoint(options.checkpoint, problem, options.method)
        )
        if self._checkpoint is not None and (state := self._checkpoint.read()) is not None:
            self._resume(state)

    def _state(self) -> State:
        planner, pool = self._planner, self._planner.pool
        arrays = {f"excluded_{name}": array for name, array in vars(planner.exclusions).items()}
        arrays |= {"answered": pool.answered, "taken": pool.taken, "passed": planner.lattice.passed}
        return State(pool.points, {"wanted": self._options.points, "has_stretch": planner.has_stretch}, arrays)

    def _resume(self, state: State) -> None:
        planner, arrays = self._planner, state.arrays
        planner.pool = planner.pool.added(checked(self._problem, state.points, self._options.feasibility_tol))
        if len(planner.pool) == len(state.points) and "taken" in arrays:
            planner.exclusions = Exclusions(*(arrays[f"excluded_{field.name}"] for field in fields(Exclusions)))
            planner.pool = replace(planner.pool, answered=arrays["answered"], taken=arrays["taken"])
            planner.has_stretch = state.progress["has_stretch"]
            if state.progress["wanted"] == self._options.points:
                planner.lattice.passed = arrays["passed"]

    def run(self) -> None:
        lower, upper = whole_bounds(self._problem)
        if (lower > upper).any():
            raise Infeasible(np.where(lower > upper, lower, np.clip(0, lower, upper)), proven=True)
        try:
            self._warm_start()
            self._cut_short = True
            while self._cut_short:  # what a time limit cut short is asked again, with the time that is left
                self._cut_short = False
                self._planner.asked.clear()
                self._search()
            self._finished = True
            if len(self._planner.pool):
                known = self._problem.outer_values(self._planner.pool.values)
                solver = BoxScalariser(self._planner, self._ask)
                self._exact = exact_point(solver, self._choice, known, self._options.points == 1)
                if self._cut_short:
                    raise OutOfTime
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save(self._state, force=True)

    def _search(self) -> None:
        planner, stage = self._planner, self._session.monitor.stage
        stage("The best value of each objective")
        self._drive(planner.first_end)
        if not len(planner.pool):
            if not self._cut_short:
                raise Infeasible(self._kit.tool.least_violation(self._session.deadline))
            return
        while True:
            asked = len(planner.asked)
            self._drive(planner.sharper_end)
            self._refuse_endless_front()
            stage("Points between the ends")
            self._drive(planner.cover)
            self._drive(planner.unsettled_point)
            if len(planner.asked) == asked:
                return

    def _warm_start(self) -> None:
        problem, span = self._problem, first_span(self._problem)
        if self._earlier is not None:
            x, weights = self._earlier.starts.x, np.nan_to_num(self._earlier.starts.weights).clip(0) + 1e-9 / span
        elif self._options.warmstart is True and not np.isnan(problem.start[problem.integers]).all():
            x, weights = problem.start[None], 1 / span[None]
        else:
            return
        self._session.monitor.stage("The plans of the warm start")
        queries = [weighted(row / (row @ span), span, tolerance=self._planner.tolerance) for row in weights]
        task = Task(queries, self._planner.pool.points[:0], seconds=self._seconds(), starts=x)
        for answer in _answer(self._kit.tool, task, self._session.deadline).answers:
            self._planner.pool = self._planner.pool.added(answer.points)

    def _ask(self, query: Query) -> None:
        requests = iter([Request(query, ("select",))])
        self._drive(lambda: next(requests, None), whole_time=True)

    def _drive(self, source: Callable[[], Request | None], whole_time: bool = False) -> None:
        """Until the source has no request and all answers are in. They are taken in order, so timing steers nothing."""
        session, workers = self._session, self._session.workers
        with JobQueue(workers, session.deadline, in_order=True) as queue:
            while True:
                while len(queue) < (1 if workers is None else _QUEUED * workers.count):
                    if not (requests := list(islice(iter(source, None), self._method.batch))):
                        break
                    task = self._task(requests, math.inf if whole_time else self._seconds())
                    queue.submit((requests, task), _answer, self._kit, task)
                if not len(queue):
                    return
                if (arrival := next(queue, None)) is None:
                    raise OutOfTime
                (requests, task), reply = arrival
                self._absorb(requests, task, reply)

    def _seconds(self) -> float:
        """A subproblem's share of the time that is left, so that one hard MILP cannot cost the whole front."""
        left, q, workers = self._session.deadline - time.monotonic(), self._problem.objectives, self._session.workers
        if q == 1:
            return left
        pool = self._planner.pool
        due = min(max(self._options.points - int(pool.taken.sum()), q), _MOST_SHARES)
        return max(left / max(due / (1 if workers is None else workers.count), 1), self._patience)

    def _task(self, requests: list[Request], seconds: float) -> Task:
        pool, queries = self._planner.pool, [request.query for request in requests]
        nearest = [pool.best_of_plans(query.distances(pool.values))[:_SEEDS] for query in queries]
        if self._problem.objectives > 1 and (self._options.all_points or not self._planner.has_stretch):
            queries = [with_plan_ends(query) for query in queries]
        tactic, self._tactic = self._tactic, self._tactic.aged()
        return Task(queries, pool.points[np.unique(np.concatenate(nearest))], tactic, seconds * len(queries))

    def _absorb(self, requests: list[Request], task: Task, reply: Reply) -> None:
        planner, session = self._planner, self._session
        if reply.tactic != task.tactic:
            self._tactic = reply.tactic
        planner.needs_cuts = self._tactic.defeats > 0
        session.steps += reply.steps
        for request, answer in zip(requests, reply.answers, strict=False):
            if answer.unbounded:
                raise Unbounded(int(request.query.weights.argmax()), self._problem.is_linear)
            planner.absorb(request, answer)
            if answer.bound == math.inf and not len(planner.pool):
                raise Infeasible(self._kit.tool.least_violation(session.deadline), self._method.proves)
            self._cut_short |= not answer.finished
            if not answer.finished and (answer.bound == -math.inf or not len(planner.pool)):
                self._patience = 2 * task.seconds / len(requests)
        if any(answer.interrupted for answer in reply.answers):
            raise KeyboardInterrupt
        if requests[0].key[0] == "box":
            self._refuse_endless_front()
        found = len(planner.pool) if planner.is_whole else int(planner.pool.taken.sum())
        session.monitor.points(min(found, self._options.points), self._options.points)
        if self._checkpoint is not None:
            self._checkpoint.save(self._state)
        session.on_points()

    def _refuse_endless_front(self) -> None:
        """Next to a non-dominated point, a plan that can trade one objective for another has endlessly many."""
        pool = self._planner.pool
        if not self._options.all_points or not pool.has_stretch:
            return
        for row in np.flatnonzero(pool.answered):
            if np.abs(pool.scaled[pool.plans == pool.plans[row]] - pool.scaled[row]).max() > APART:
                raise ValueError(
                    "points='all' needs a finite front, but this one has a continuous stretch: with the same discrete "
                    "decisions, one objective can be traded for another. Give a number of points, or gap=."
                )

    def result(self) -> Found:
        planner, exact = self._planner, None
        if self._exact is not None:
            exact = int(
                ((planner.pool.values - self._exact.inner) / planner.pool.frame.inner_span).max(axis=1).argmin()
            )
        return found_by(planner, self._options.points, exact, self._method.proves, self._finished)
