"""One solve from the model to the outcome. Nothing in the model changes here."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_mal.front.front import Front
from pyomo_mal.modeling.checks import check_structure
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.modeling.translate import Translation, translate
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.running.workers import open_workers
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.diagnosis import Infeasible, Unbounded, Undefined, least_violation
from pyomo_mal.search.found import Found, Strategy
from pyomo_mal.search.state import Search
from pyomo_mal.search.strategies import strategy_for
from pyomo_mal.solve import verdicts
from pyomo_mal.solve.assembly import Assembly, most_points
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.selection import read_choice, select


def compute(model: Any, options: Options, monitor: Monitor, started: float) -> Outcome:
    """`started` is when the user's call began, on time.monotonic's clock."""
    check_structure(model)
    goals = choose_objectives(model, options.objectives)
    choice = read_choice(options.select, goals)
    deadline = math.inf if options.timelimit is None else started + options.timelimit
    with open_workers(options) as workers, np.errstate(all="ignore"):
        session = Session(options, monitor, deadline, workers)
        try:
            translation = translate(model, goals, options.relax_integers, session.check_time)
        except (OutOfTime, KeyboardInterrupt) as stop:
            status, message = verdicts.stopped(stop, 0, options)
            return Outcome(status, message, Assembly.empty_front(goals), [goal.component for goal in goals], [], [])
        session.options = replace(options, points=most_points(translation.problem, options))
        return _Solve(translation, session).outcome(choice)


class _Solve:
    def __init__(self, translation: Translation, session: Session) -> None:
        self._translation, self._session, self._options = translation, session, session.options
        limits = np.array([math.inf if goal.limit is None else goal.sense * goal.limit for goal in translation.goals])
        self._caps = caps = translation.problem.inner_caps(limits)
        self._problem = translation.problem.with_caps(np.where(caps > -np.inf, caps, np.inf))
        self._presolved = presolve(self._problem, self._options.feasibility_tol)
        self._assembly = Assembly(translation, self._presolved, caps)
        self._shown = np.empty((0, 0))  # the objectives of the front that the user's callback saw last

    def outcome(self, choice: Choice) -> Outcome:
        translation, presolved, strategy = self._translation, self._presolved, None
        front = self._assembly.blank
        try:
            if (self._caps == -np.inf).any():
                raise Infeasible(None, proven=True)
            if presolved.contradictory:
                raise Infeasible(Search(presolved.problem, self._session).guess, proven=True)
            earlier = self._assembly.earlier(self._options.warmstart)
            strategy = strategy_for(presolved.problem, self._session, choice, earlier)
            if self._options.callback is not None:
                self._session.on_points = partial(self._call_back, strategy)
            strategy.run()
        except Infeasible as failure:
            verdict, front = self._infeasible(failure), replace(front, proven_global=failure.proven)
        except Unbounded as failure:
            verdict = verdicts.unbounded(translation.goals[failure.objective])
        except Undefined as failure:
            q = self._problem.objectives
            verdict = verdicts.undefined(translation, np.append(np.arange(q), q + presolved.kept)[failure.rows])
        except (OutOfTime, KeyboardInterrupt) as stop:
            front = front if strategy is None else self._front(strategy.result())
            verdict = verdicts.stopped(stop, len(front), self._options)
        else:
            front = self._front(found := strategy.result())
            verdict = verdicts.finished(translation, self._session, found, front)
        front, objectives = replace(front, steps=self._session.steps), [goal.component for goal in translation.goals]
        return Outcome(*verdict, front, objectives, translation.variables, translation.constraints)

    def _front(self, found: Found) -> Front:
        return select(self._assembly.front(found, self._options), self._options)

    def _call_back(self, strategy: Strategy) -> None:
        found = strategy.result()
        if len(found.points) and not np.array_equal(found.points.inner, self._shown):
            self._shown = found.points.inner
            if self._options.callback(replace(self._front(found), steps=self._session.steps)):
                raise verdicts.CalledOff

    def _infeasible(self, failure: Infeasible) -> verdicts.Verdict:
        x, problem = failure.x, self._problem
        if x is not None and self._presolved.problem is not problem and not len(problem.integers):
            with suppress(OutOfTime, KeyboardInterrupt):  # the rows that became bounds share the blame
                x = least_violation(Search(problem, self._session), x[None])[0]
        return verdicts.infeasible(self._translation, problem, self._caps, x, failure.proven, self._options)
