"""Outer approximation (Duran and Grossmann, 1986), for a model that is convex apart from its integers.

The engine solves the plans. A MILP over tangents chooses them, and its bound holds for the model itself. The tangents
are made anew for each subproblem: keeping them slows as many models of MINLPLib as it helps.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER
from pyomo_mal.mip.highs import Highs, ModelStatus
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.relaxation.cuts import Cuts
from pyomo_mal.relaxation.linear_rows import LinearModel, pose
from pyomo_mal.relaxation.tangents import Tangents
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.plan_search import PlanSearch, PlanTools, Rounds
from pyomo_mal.subsolvers.nlp import PlanNlp, ran_away
from pyomo_mal.subsolvers.plans import SEED_PLANS, distinct_plans, ranked_plans
from pyomo_mal.subsolvers.protocol import Reply, Task, Traits
from pyomo_mal.tolerances import SCORE_TOLERANCE

TRAITS = Traits(proves=True, batch=8, is_exact=False)  # a larger batch would begin from staler plans
LEAN_SEARCH_TICKS = 3e5  # of a lean search that takes all its nodes
_TANGENT_PLANS = 4  # the best known plans, whose tangents a subproblem begins with
_LEAST_TOLERANCE = 10 * SCORE_TOLERANCE  # tangents reach a curve only in the limit
_LEAST_VIOLATION = 1e-6  # in the units of a term's column: a tangent that cuts off less is not added
_INACTIVE_SLACK = 1e-4  # in those units: a tangent with more room at the relaxation's optimum is left out of the MILP
_ROOT_ROUNDS = 25  # of Kelley's method, which converges slowly
_ROOT_PROGRESS = 0.05  # of what the relaxation lacks to settle the subproblem: a round that gains less is the last


class OuterApproximation:
    """A subsolver that alternates between a MILP over tangents and the NLPs of its plans."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self._milp = Milp(options.mip_solver)
        self._nlp = PlanNlp(problem, options)
        self._tools = PlanTools(problem, self._milp, self._nlp, is_exact=False)
        with np.errstate(all="ignore"):
            self._tangents = Tangents(problem, self._nlp.guess, self._nlp.scales.variable)
        self._bare = self._tangents.model(np.ones(problem.objectives), self._nlp.scales.row)  # the MILP without cuts
        self._cuts = self._first = self._tangents.first()
        self._span = np.full(problem.objectives, np.nan)  # for which `_bare` and `_first` were made
        self._pending_points = np.empty((0, problem.columns))  # points whose tangents are yet to be added

    @property
    def _model(self) -> LinearModel:
        """The MILP with the present cuts."""
        program = self._bare.program
        return replace(self._bare, program=program.with_rows(self._cuts.matrix(program.columns), self._cuts.limits))

    def answer(self, task: Task, deadline: float) -> Reply:
        self._nlp.prepare(task.seeds.x)
        self._span = np.full(self._problem.objectives, np.nan)  # the rows' sizes may have changed
        scalarisations = [
            replace(asked, tolerance=max(asked.tolerance, _LEAST_TOLERANCE)) for asked in task.scalarisations
        ]
        task = replace(task, scalarisations=scalarisations)
        reply = self._tools.reply(task, self._seeded(task, deadline), deadline, partial(self._solve, task.ticks))
        ticks = task.ticks if any(answer.gave_up for answer in reply.answers) else 0.0
        return replace(reply, steps=self._nlp.steps, ticks=ticks)

    def _solve(self, ticks: float, search: PlanSearch) -> None:
        """Solves one subproblem. A first end is given up once MILPs with weak roots have taken these ticks."""
        self._milp.lean_searches_left = ticks / LEAN_SEARCH_TICKS if search.asked.relative_tolerance else math.inf
        guess = -math.inf if search.has_complete_start else self._first_tangents(search)
        if search.start is not None:
            self._solve_plans(search, search.completed_start(self._model))
            return
        children = search.recombined(self._model)
        if children is not None:
            self._solve_plans(search, children)
        if search.wants_bound:
            self._bound(search, guess)
        search.probe()

    def _bound(self, search: PlanSearch, guess: float) -> None:
        """Runs the main loop: a MILP chooses plans, the engine solves them, and their tangents tighten the MILP."""
        rounds = Rounds(search, self._bare.program)
        while rounds.are_open():
            result = rounds.solve(self._model, guess)
            if result.unbounded:
                self._check_unbounded(search)
                return
            self._solve_plans(search, result)
            is_open = not rounds.is_part_settled
            is_cut_off = False
            if is_open and result.solutions:
                is_cut_off = self._add_tangents(result)
            rounds.go_on(result, is_cut_off)
            if is_open and self._milp.lean_searches_left <= 0:
                search.answer.gave_up = True
                break
        rounds.state_bound()

    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        """Solves each subproblem for its best known plans."""
        if not self._nlp.has_continuous_variables:
            return [task.seeds[:0] for _ in task.scalarisations]
        starts = [ranked_plans(self._problem, task.seeds, asked)[:SEED_PLANS] for asked in task.scalarisations]
        return self._nlp.solve_groups(starts, task.scalarisations, deadline)

    def _first_tangents(self, search: PlanSearch) -> float:
        """Begins the cuts anew, at the best known points and the relaxation's optimum. Returns a guess at a bound."""
        tangents = self._tangents
        nlp = self._nlp
        asked = search.asked
        if not np.array_equal(self._span, asked.span):
            self._bare = tangents.model(asked.span, nlp.scales.row)
            self._span = asked.span
            self._first = tangents.first()
        self._pending_points = self._pending_points[:0]
        best = ranked_plans(self._problem, search.answer.points, asked)[:_TANGENT_PLANS]
        if not len(best) or asked.relative_tolerance:  # without its tangents the MILP may be unbounded
            relaxed = nlp.run(nlp.guess[None], [asked], search.until, relaxed=True, barrier=COLD_BARRIER)
            best = np.vstack([best, np.nan_to_num(relaxed.x[~ran_away(relaxed) | relaxed.solved]), nlp.guess])
        self._cuts = Cuts.join([self._first, tangents.at(best)]).distinct()
        return self._cut_relaxation(search)

    def _cut_relaxation(self, search: PlanSearch) -> float:
        """Adds cuts by Kelley's method on the LP, whose rounds are cheap beside the MILP's. Returns its last value."""
        asked = search.asked
        posed = pose(self._model, asked)
        score = min(search.best()[0], asked.highest_score)
        lp = Highs.of(posed.program, relaxed=True)
        lp.set(presolve="off")
        value = -math.inf
        added = no_cuts = self._cuts[np.zeros(len(self._cuts), bool)]
        for _ in range(_ROOT_ROUNDS):
            if lp.run(search.until) != ModelStatus.kOptimal:
                break
            x = np.array(lp.api.getSolution().col_value)
            before = value
            value = (lp.api.getObjectiveValue() + posed.program.offset) / posed.scale
            missing = score - asked.margin(score) - value if score < math.inf else asked.margin(value)
            cuts = self._violated(x) if missing > 0 else no_cuts
            added = Cuts.join([added, cuts])
            if not len(cuts) or value - before < _ROOT_PROGRESS * missing:
                added = added[added.excess(x) > -_INACTIVE_SLACK]
                break
            lower = np.full(len(cuts), -np.inf)
            lp.api.addRows(len(cuts), lower, cuts.limits, len(cuts.entries), cuts.starts, cuts.columns, cuts.entries)
        self._cuts = Cuts.join([self._cuts, added])
        return value

    def _violated(self, x: np.ndarray) -> Cuts:
        """Returns the tangents at a solution of the MILP or LP that cut it off."""
        points = x[None, : self._problem.columns]
        if self._problem.definitions:
            points = np.vstack([points, np.nan_to_num(self._problem.completed(points))])
        cuts = self._tangents.at(points)
        return cuts[cuts.excess(x) > _LEAST_VIOLATION]

    def _solve_plans(self, search: PlanSearch, result: Result) -> None:
        """Solves the result's plans, and keeps their points for tangents.

        Where a plan is infeasible, the tangents at its least violation rule it out (Fletcher and Leyffer, 1994).
        """
        plans = search.plans_of(result)
        found = self._nlp.run(plans, [search.asked] * len(plans), search.deadline)
        self._pending_points = np.vstack(
            [self._pending_points, found.x[np.isfinite(found.x).all(axis=1) & ~ran_away(found)]]
        )
        search.add(self._nlp.checked(found))
        if ran_away(found).any():
            search.answer.doubtful = found.x[ran_away(found)][0]

    def _add_tangents(self, result: Result) -> bool:
        """Adds the tangents at the MILP's solutions and their plans' points. Returns whether the best is cut off."""
        violated = [self._violated(x) for x in result.solutions]
        if len(self._pending_points):
            self._cuts = Cuts.join([self._cuts, self._tangents.at(self._pending_points)])
            self._pending_points = self._pending_points[:0]
        self._cuts = Cuts.join([self._cuts, *violated]).distinct()
        return bool(violated) and len(violated[0]) > 0

    def _check_unbounded(self, search: PlanSearch) -> None:
        """Tries any plan of an unbounded MILP, since tangents can leave it unbounded where the model is not."""
        answer = search.answer
        result = master.any_solution(self._milp, self._model.program, search.until)
        self._solve_plans(search, result)
        answer.finished = result.finished
        answer.caveat = search.caveat
        if result.solutions:
            answer.doubtful = distinct_plans(self._problem, result.solutions[0][None, : self._problem.columns])[0]
        elif result.finished:
            answer.bound = math.inf

    def least_violation(self, deadline: float) -> np.ndarray:
        return self._tools.least_violation(self._model.program, deadline)
