"""One solve from the model to the outcome. Nothing in the model changes here."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.modeling.checks import check_structure
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.modeling.translate import Translation, translate
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.running.workers import open_workers
from pyomo_mal.search.choice import Choice, inner_caps
from pyomo_mal.search.diagnosis import Infeasible, Unbounded, Undefined, least_violation
from pyomo_mal.search.smooth import FrontSearch
from pyomo_mal.search.state import Search
from pyomo_mal.solve import verdicts
from pyomo_mal.solve.assembly import Assembly, check_room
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
        check_room(translation, options.points)
        return _solve(translation, choice, session)


def _solve(translation: Translation, choice: Choice, session: Session) -> Outcome:
    options, goals = session.options, translation.goals
    limits = np.array([math.inf if goal.limit is None else goal.sense * goal.limit for goal in goals])
    caps = inner_caps(translation.problem, limits)
    problem = translation.problem.with_caps(np.where(caps > -np.inf, caps, np.inf))
    presolved = presolve(problem, options.feasibility_tol)
    assembly = Assembly(translation, presolved, caps)
    fronts, proven = None, problem.convex
    verdict: verdicts.Verdict | BaseException | None
    try:
        try:
            if (caps == -np.inf).any():
                raise Infeasible(None)
            search = Search(presolved.problem, session)
            if presolved.contradictory:
                proven = True
                raise Infeasible(search.guess)
            fronts = FrontSearch(search, choice, assembly.earlier(options.warmstart, search))
            fronts.run()
            verdict = None
        except Infeasible as failure:
            x = failure.x
            if x is not None and presolved.problem is not problem:  # the rows that became bounds share the blame
                x = least_violation(Search(problem, session), x[None])[0]
            verdict = verdicts.infeasible(translation, problem, caps, x, proven, options)
    except Unbounded as failure:
        fronts, verdict = None, verdicts.unbounded(goals[failure.objective])
    except Undefined as failure:
        rows = np.append(np.arange(problem.objectives), problem.objectives + presolved.kept)[failure.rows]
        proven, verdict = False, verdicts.undefined(translation, rows)
    except (OutOfTime, KeyboardInterrupt) as stop:
        verdict = stop
    small = presolved.problem
    points, exact = (
        fronts.result() if fronts else (Points.none(small.columns, small.constraints, small.objectives), None)
    )
    front = select(assembly.front(points, exact, fronts.search if fronts else None), options)
    if isinstance(verdict, BaseException):
        verdict = verdicts.stopped(verdict, len(front), options)
    elif verdict is None:
        assert fronts is not None
        verdict = verdicts.finished(translation, fronts.search, front)
    front = replace(front, proven_global=proven and (options.method == "newton" or not len(front)), steps=session.steps)
    return Outcome(*verdict, front, [goal.component for goal in goals], translation.variables, translation.constraints)
