"""One solve from the model to the outcome. Nothing in the model changes here."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mal.front.front import Front
from pyomo_mal.mip.waiting import watching
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.domain_rows import with_domain_rows
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.proof.gate import Gate
from pyomo_mal.records.diagnosis import Infeasible, Unbounded, Undefined, Unprovable, UnsuitableTransform
from pyomo_mal.running.checkpoint import ForeignCheckpoint
from pyomo_mal.running.forks import Forks
from pyomo_mal.running.kept import Kept
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.running.workers import open_workers
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import is_plain_lp, search
from pyomo_mal.search.result import Found, found_by
from pyomo_mal.search.smooth.infeasibility import least_violation
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.solve import verdicts
from pyomo_mal.solve.alternatives import AlternativesSearch
from pyomo_mal.solve.assembly import Assembly, most_points, with_limits
from pyomo_mal.solve.delivery import Delivery
from pyomo_mal.solve.labels import labels_of
from pyomo_mal.solve.limits import conflict_of_limits
from pyomo_mal.solve.memory import Memory
from pyomo_mal.solve.migration import migrated_front
from pyomo_mal.solve.one_point import FirstPoint, comes_first, on_its_own
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.recording import Recorder
from pyomo_mal.solve.selection import as_chosen, missed_aspirations, read_choice, select, select_by_index
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers import lp_certificates

_MOST_REJECTIONS = 2  # of the claim that a model is infeasible: see `_Solve._go_on_from`


def compute(
    model: Any, options: Options, monitor: Monitor, started: float, index: int | None, memory: Memory
) -> Outcome:
    """`started` is when the user's call began, on time.monotonic's clock."""
    goals = memory.goals(model, options)
    choice = read_choice(options.select, goals)
    goals = list(as_chosen(goals, choice, options))
    if not options.front:
        options = replace(options, points=1, all_points=False)
    deadline = math.inf if options.timelimit is None else started + options.timelimit
    with (
        open_workers(options) as workers,
        Forks() as forks,
        np.errstate(all="ignore"),
        watching(is_requested, monitor.subproblem),
    ):
        session = Session(options, monitor, deadline, workers, kept=Kept(memory.kept), forks=forks)
        while True:
            try:
                translation = memory.translate(model, goals, options, session.check_time)
            except (OutOfTime, KeyboardInterrupt) as stop:
                front = Assembly.empty_front(goals)
                return Outcome(*verdicts.stopped(stop, front, options), front, _components(goals), [], [])
            session.options = replace(options, points=most_points(translation.problem, options))
            try:
                return _outcome(model, translation, session, choice, index)
            except UnsuitableTransform as error:
                goals[error.objective] = replace(goals[error.objective], may_transform=False)
                options = replace(options, checkpoint=None)  # the file is that of the first translation


def _outcome(model: Any, translation: Translation, session: Session, choice: Choice, index: int | None) -> Outcome:
    """Solves, and where runs do not converge, again with the edges of the functions' domains as constraints."""
    options = session.options
    first = _Solve(model, translation, session, choice).outcome(index)
    if first.status != "maxIterations":
        return first
    problem, sources = with_domain_rows(translation.problem)
    if not len(sources):
        return first
    owners = translation.owners + [translation.owners[row] for row in sources]
    session.options = replace(options, checkpoint=None)  # the file is that of the first problem
    second = _Solve(model, replace(translation, problem=problem, owners=owners), session, choice).outcome(index)
    return second if second.status == "optimal" else first


def _components(goals: Sequence[Goal]) -> list[Any]:
    return [goal.component for goal in goals if goal.component is not None]


class _Solve:
    def __init__(self, model: Any, translation: Translation, session: Session, choice: Choice) -> None:
        self._model, self._choice = model, choice
        self._translation, self._session, self._options = translation, session, session.options
        self._caps, self._problem = with_limits(translation)
        self._presolved = presolve(self._problem, self._options.feasibility_tol)
        session.kept = replace(session.kept, labels=labels_of(translation, self._presolved))
        self._assembly = Assembly(translation, self._presolved, self._caps)
        self._delivery = Delivery(translation, self._presolved, self._options.feasibility_tol)
        self._recorder = Recorder(model, self._options.record, translation)
        self._driver: Driver | None = None
        self._first: FirstPoint | None = None
        self._points = np.empty((0, 0))  # those of the latest front, as the solver has them
        self._shown = np.empty((0, 0))  # the objectives of the front that the user's callback saw last
        if self._options.callback is not None:
            session.on_points = self._call_back

    @cached_property
    def _gate(self) -> Gate:
        """That of the search for a front. A selected point that comes first has its own."""
        return Gate(self._presolved.problem, self._options, self._delivery, self._session.trust)

    def outcome(self, index: int | None) -> Outcome:
        translation, presolved, front = self._translation, self._presolved, self._assembly.blank
        nearby = None
        if self._options.wants_alternatives:
            nearby = AlternativesSearch(self._model, translation, presolved, self._session, front)
        try:
            if (self._caps == -np.inf).any():
                raise Infeasible(None)
            if presolved.contradictory:
                raise Infeasible(Search.aside(presolved.problem, self._session).guess)
            endless = self._search_around_the_selected_point()
            front = self._front(found := self._found())
            if self._first is not None and endless is not None and self._options.front:
                front = self._first.with_ranges(front, self._choice, endless)
            verdict = verdicts.finished(translation, self._session, found, front)
        except Infeasible as failure:
            is_proven = self._gate.proves_infeasible(failure)
            if conflict := conflict_of_limits(translation, self._caps, self._session):
                verdict = "infeasible", conflict
            else:
                failure = self._with_multipliers(failure)
                is_proven = is_proven or self._gate.proves_infeasible(failure, self._problem)
                verdict = verdicts.infeasible(translation, self._problem, self._caps, failure, is_proven)
            front = replace(front, proven_global=is_proven)
        except Unbounded as failure:
            verdict = verdicts.unbounded(translation.goals[failure.objective], failure)
        except Undefined as failure:
            verdict = verdicts.undefined(translation, presolved.original_rows(failure.rows))
        except Unprovable as cause:
            why = verdicts.why_no_proof(translation, replace(cause, rows=presolved.original_rows(cause.rows)))
            raise ValueError(f"This solve needs a proof, for proof=True, gap= or points='all'. {why}") from None
        except (OutOfTime, KeyboardInterrupt) as stop:
            front = front if self._driver is None else self._front_despite_ctrl_c()
            verdict = verdicts.stopped(stop, front, self._options)
        remarks = select_by_index(front, index) + missed_aspirations(front, self._options)
        verdict = verdict[0], verdict[1] + remarks
        if nearby is not None and self._driver is not None and len(front):
            verdict = nearby.add_to(front, verdict, self._driver.problem, self._points, self._delivery)
        self._recorder.add_to(front)
        self._recorder.add_to(front.alternatives)
        front, objectives = replace(front, steps=self._session.steps), _components(translation.goals)
        return Outcome(*verdict, front, objectives, translation.variables, translation.constraints)

    def _search_around_the_selected_point(self) -> int | None:
        """That point first, if it needs no ends. Gives an objective that has no end, if the point can do without."""
        problem, session, options = self._presolved.problem, self._session, self._options
        if not comes_first(problem, session, self._choice):
            self._search()
            return None
        self._first = first = FirstPoint(problem, session, self._delivery)
        self._driver = first.driver
        first.solve(self._choice, self._assembly.earlier(options.warmstart))
        if first.is_solved and not options.front:
            session.monitor.points(1, 1)
            session.on_points()
            return None
        try:
            self._search()
        except (OutOfTime, KeyboardInterrupt):
            first.stand_in(self._driver)
            raise
        except Unbounded as claim:
            if options.points > 1 or not first.is_solved:
                raise
            self._driver = first.driver
            return claim.objective
        return None

    def _search(self) -> None:
        """A verdict that the gate rejects is not passed on."""
        problem, session, warmstart = self._presolved.problem, self._session, self._options.warmstart
        try:
            self._driver = Driver(problem, session, self._gate)
        except ForeignCheckpoint:
            if (warmstart := migrated_front(self._model, self._translation.goals, session)) is None:
                raise
            session.has_migrated = True
            self._driver = Driver(problem, session, self._gate)
        for rejections in range(_MOST_REJECTIONS + 1):
            try:
                return search(self._driver, self._choice, self._assembly.earlier(warmstart))
            except Infeasible as claim:
                if claim.x is None or self._gate.confirms_infeasible(claim):
                    raise
                self._go_on_from(claim.x, is_first=not rejections)
            except Unbounded as claim:
                if self._gate.confirms_unbounded(claim):
                    raise
                if problem.back_transforms[claim.objective].is_bounded_below:
                    raise UnsuitableTransform(claim.objective) from None
                self._driver.summary.unsolved_ends = [claim.objective]
                return

    def _go_on_from(self, x: np.ndarray, is_first: bool) -> None:
        """Begins again on a model that was called infeasible, though x holds.

        It may hold only within the tolerance, which a subsolver does not allow itself. If that room does not help,
        the library is wrong.
        """
        problem, session = self._gate.problem.widened_to(x), self._session
        session.options = replace(session.options, checkpoint=None)
        if not is_first:
            problem, session.options = replace(problem, start=x), replace(session.options, warmstart=True)
            self._gate.distrust_libraries()
        self._gate.turn_to(problem)
        self._driver = Driver(problem, session, self._gate)

    def _found(self) -> Found:
        assert self._driver is not None
        found = found_by(self._driver.known, self._driver.summary)
        if (cause := found.summary.unprovable) is not None:
            cause = replace(cause, rows=self._presolved.original_rows(cause.rows))
            found = replace(found, summary=replace(found.summary, unprovable=cause))
        return found

    def _front(self, found: Found) -> Front:
        self._points = found.points.x
        front = select(self._assembly.front(found, self._options), self._options, self._choice)
        return front if self._options.front else on_its_own(front)

    def _front_despite_ctrl_c(self) -> Front:
        """One more Ctrl-C, from impatience or just after the time limit, must not cost the points."""
        with suppress(KeyboardInterrupt):
            return self._front(self._found())
        return self._front(self._found())

    def _call_back(self) -> None:
        found = self._found()
        if len(found.points) and not np.array_equal(found.points.transformed, self._shown):
            self._shown = found.points.transformed
            front = replace(self._front(found), steps=self._session.steps)
            self._recorder.add_to(front)
            if self._options.callback(front):
                raise verdicts.CalledOff

    def _with_multipliers(self, failure: Infeasible) -> Infeasible:
        """On the model as written, so that the rows that became bounds share the blame."""
        problem, seen = self._problem, None
        if failure.x is None or len(problem.integers) or self._presolved.problem is problem:
            return failure if self._presolved.problem is problem else replace(failure, y=None)
        with suppress(OutOfTime, KeyboardInterrupt):
            if is_plain_lp(problem):
                seen = lp_certificates.least_violation(problem, self._session)
            else:
                seen = least_violation(Search.aside(problem, self._session), failure.x[None])[1]
        return replace(failure, y=None) if seen is None else seen
