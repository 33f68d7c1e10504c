"""One solve from the model to the outcome: translate, presolve, search, assemble the front, and give a verdict.

Nothing in the model changes here.
"""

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
from pyomo_mal.running.session import OutOfTime, Session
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
from pyomo_mal.solve.one_point import FirstPoint, as_single_point, comes_first
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.recording import Recorder
from pyomo_mal.solve.selection import (
    keep_priced_untransformed,
    missed_aspirations,
    read_choice,
    select,
    select_by_index,
)
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers import lp_certificates

_MAX_RESTARTS = 2  # after the gate rejects a claim of infeasibility: one for each remedy of `_Solve._restart_from`


def compute(
    model: Any, options: Options, monitor: Monitor, started: float, index: int | None, memory: Memory
) -> Outcome:
    """Solves the model, and translates it again whenever an objective's transform turns out to be unsuitable.

    `started` is when the user's call began, on the clock of `time.monotonic`. `index` is Pyomo's integer `select`.
    """
    goals = memory.goals(model, options)
    choice = read_choice(options.select, goals)
    goals = list(keep_priced_untransformed(goals, choice, options))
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
                return Outcome(*verdicts.stopped(stop, front, options), front, _objective_components(goals), [], [])
            session.options = replace(options, points=most_points(translation.problem, options))
            try:
                return _solve_with_retry(model, translation, session, choice, index)
            except UnsuitableTransform as error:
                goals[error.objective] = replace(goals[error.objective], may_transform=False)
                options = replace(options, checkpoint=None)  # the file is that of the first translation


def _solve_with_retry(
    model: Any, translation: Translation, session: Session, choice: Choice, index: int | None
) -> Outcome:
    """Solves the problem. If runs do not converge, tries again with the functions' domains as constraints."""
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


def _objective_components(goals: Sequence[Goal]) -> list[Any]:
    return [goal.component for goal in goals if goal.component is not None]


class _Solve:
    """One attempt at a translated problem. `outcome` runs it."""

    def __init__(self, model: Any, translation: Translation, session: Session, choice: Choice) -> None:
        self._model = model
        self._choice = choice
        self._translation = translation
        self._session = session
        self._options = session.options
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
        """The gate of the search for a front. A selected point that is solved first has its own."""
        return Gate(self._presolved.problem, self._options, self._delivery, self._session.trust)

    def outcome(self, index: int | None) -> Outcome:
        """Returns the front and its verdict, with the alternatives and the recorded quantities."""
        translation = self._translation
        alternatives = None
        if self._options.wants_alternatives:
            blank = self._assembly.blank
            alternatives = AlternativesSearch(self._model, translation, self._presolved, self._session, blank)
        front, (status, message) = self._front_and_verdict()
        message += select_by_index(front, index)
        message += missed_aspirations(front, self._options)
        verdict = status, message
        if alternatives is not None and self._driver is not None and len(front):
            verdict = alternatives.add_to(front, verdict, self._driver.problem, self._points, self._delivery)
        self._recorder.add_to(front)
        self._recorder.add_to(front.alternatives)
        front = replace(front, steps=self._session.steps)
        objectives = _objective_components(translation.goals)
        return Outcome(*verdict, front, objectives, translation.variables, translation.constraints)

    def _front_and_verdict(self) -> tuple[Front, verdicts.Verdict]:
        """Runs the search, and turns each way in which it can end into a verdict."""
        translation = self._translation
        presolved = self._presolved
        front = self._assembly.blank
        try:
            if (self._caps == -np.inf).any():
                raise Infeasible(None)
            if presolved.contradictory:
                raise Infeasible(Search.aside(presolved.problem, self._session).guess)
            unbounded_objective = self._search_point_and_front()
            found = self._found()
            front = self._front(found)
            if self._first is not None and unbounded_objective is not None and self._options.front:
                front = self._first.with_ranges(front, self._choice, unbounded_objective)
            return front, verdicts.finished(translation, self._session, found, front)
        except Infeasible as failure:
            verdict, is_proven = self._explain_infeasibility(failure)
            return replace(front, proven_global=is_proven), verdict
        except Unbounded as failure:
            return front, verdicts.unbounded(translation.goals[failure.objective], failure)
        except Undefined as failure:
            return front, verdicts.undefined(translation, presolved.original_rows(failure.rows))
        except Unprovable as cause:
            why = verdicts.why_no_proof(translation, replace(cause, rows=presolved.original_rows(cause.rows)))
            raise ValueError(f"This solve needs a proof, for proof=True, gap= or points='all'. {why}") from None
        except (OutOfTime, KeyboardInterrupt) as stop:
            if self._driver is not None:
                front = self._front_despite_ctrl_c()
            return front, verdicts.stopped(stop, front, self._options)

    def _explain_infeasibility(self, failure: Infeasible) -> tuple[verdicts.Verdict, bool]:
        """Returns a verdict that blames the limits or the constraints, and whether the infeasibility is proven."""
        is_proven = self._gate.proves_infeasible(failure)
        conflict = conflict_of_limits(self._translation, self._caps, self._session)
        if conflict:
            return ("infeasible", conflict), is_proven
        failure = self._with_multipliers(failure)
        is_proven = is_proven or self._gate.proves_infeasible(failure, self._problem)
        return verdicts.infeasible(self._translation, self._problem, self._caps, failure, is_proven), is_proven

    def _search_point_and_front(self) -> int | None:
        """Solves for the selected point first if it needs no ends, and then for the front if one is wanted.

        With `points=1`, an unbounded objective does not cost a selected point that exists. That objective is then
        returned, and otherwise None.
        """
        problem = self._presolved.problem
        session = self._session
        options = self._options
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
            first.add_to(self._driver)
            raise
        except Unbounded as claim:
            if options.points > 1 or not first.is_solved:
                raise
            self._driver = first.driver
            return claim.objective
        return None

    def _search(self) -> None:
        """Searches for the front. A claim of infeasibility or unboundedness stands only if the gate confirms it."""
        problem = self._presolved.problem
        session = self._session
        warmstart = self._options.warmstart
        try:
            self._driver = Driver(problem, session, self._gate)
        except ForeignCheckpoint:
            warmstart = migrated_front(self._model, self._translation.goals, session)
            if warmstart is None:
                raise
            session.has_migrated = True
            self._driver = Driver(problem, session, self._gate)
        for restarts in range(_MAX_RESTARTS + 1):
            try:
                return search(self._driver, self._choice, self._assembly.earlier(warmstart))
            except Infeasible as claim:
                if claim.x is None or self._gate.confirms_infeasible(claim):
                    raise
                self._restart_from(claim.x, is_first=restarts == 0)
            except Unbounded as claim:
                if self._gate.confirms_unbounded(claim):
                    raise
                if problem.back_transforms[claim.objective].is_bounded_below:
                    raise UnsuitableTransform(claim.objective) from None
                self._driver.summary.unsolved_ends = [claim.objective]
                return

    def _restart_from(self, x: np.ndarray, is_first: bool) -> None:
        """Sets up a new search on a model that was called infeasible, though the point x is feasible.

        x may be feasible only within the tolerance, which a subsolver does not allow itself, so the first restart
        widens the rows to include x. If that does not help, the library is wrong: the second restart distrusts it, and
        starts from x.
        """
        problem = self._gate.problem.widened_to(x)
        session = self._session
        session.options = replace(session.options, checkpoint=None)
        if not is_first:
            problem = replace(problem, start=x)
            session.options = replace(session.options, warmstart=True)
            self._gate.distrust_libraries()
        self._gate.turn_to(problem)
        self._driver = Driver(problem, session, self._gate)

    def _found(self) -> Found:
        """Returns what the search has found so far, with any unprovable rows numbered as before presolve."""
        assert self._driver is not None
        found = found_by(self._driver.known, self._driver.summary)
        cause = found.summary.unprovable
        if cause is not None:
            cause = replace(cause, rows=self._presolved.original_rows(cause.rows))
            found = replace(found, summary=replace(found.summary, unprovable=cause))
        return found

    def _front(self, found: Found) -> Front:
        self._points = found.points.x
        front = select(self._assembly.front(found, self._options), self._options, self._choice)
        return front if self._options.front else as_single_point(front)

    def _front_despite_ctrl_c(self) -> Front:
        """Assembles the front, and starts over once if a further Ctrl-C would otherwise lose the points."""
        with suppress(KeyboardInterrupt):
            return self._front(self._found())
        return self._front(self._found())

    def _call_back(self) -> None:
        """Shows the front to the user's callback if it has changed, and stops the solve if the callback says so."""
        found = self._found()
        if len(found.points) and not np.array_equal(found.points.transformed, self._shown):
            self._shown = found.points.transformed
            front = replace(self._front(found), steps=self._session.steps)
            self._recorder.add_to(front)
            if self._options.callback(front):
                raise verdicts.StoppedByCallback

    def _with_multipliers(self, failure: Infeasible) -> Infeasible:
        """Returns the failure with multipliers for the rows before presolve, or with none if they cannot be had.

        The rows that presolve turned into bounds then share the blame.
        """
        problem = self._problem
        if self._presolved.problem is problem:
            return failure
        unreduced = None
        if failure.x is not None and not len(problem.integers):
            with suppress(OutOfTime, KeyboardInterrupt):
                if is_plain_lp(problem):
                    unreduced = lp_certificates.least_violation(problem, self._session)
                else:
                    unreduced = least_violation(Search.aside(problem, self._session), failure.x[None])[1]
        return replace(failure, y=None) if unreduced is None else unreduced
