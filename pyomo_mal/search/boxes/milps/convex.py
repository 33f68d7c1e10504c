"""Subproblems of a model that is convex apart from its integers, by outer approximation (Duran and Grossmann, 1986).

The engine solves the plans. A MILP over tangents chooses them, and its bound holds for the model itself.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.mip.highs import Highs, ModelStatus
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.boxes.known.pool import distinct_plans
from pyomo_mal.search.boxes.milps import master
from pyomo_mal.search.boxes.milps.cuts import Cuts
from pyomo_mal.search.boxes.milps.linear_rows import LinearModel, pose
from pyomo_mal.search.boxes.milps.subsolver import MilpSubsolver
from pyomo_mal.search.boxes.milps.tangents import Tangents
from pyomo_mal.search.boxes.plans.plan_nlp import COLD, PlanNlp, ran_away
from pyomo_mal.search.boxes.query import EXACT, Answer, Query, Reply, Task

_SEED_PLANS = 3  # that are solved again for a query
_TOUCHED_PLANS = 4  # whose tangents it begins with
_LEAST_TOLERANCE = 10 * EXACT  # tangents reach a curve only in the limit
_VIOLATED = 1e-6  # in the units of a term's column: a tangent that cuts off less is not added
_ROOT_ROUNDS = 25
_ROOT_PROGRESS = 0.05  # of what the relaxation lacks to settle the query: a round that gains less is the last
_SLACK = 1e-4  # in those units: a tangent with more room at the relaxation's optimum is left out of the MILP


class ConvexSubsolver(MilpSubsolver):
    exact = False

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._milp = problem, Milp()
        self._plans = self._nlp = PlanNlp(problem, options)
        with np.errstate(all="ignore"):
            self._tangents = Tangents(problem, self._nlp.guess, self._nlp.scales.variable)
        self._bare = self._tangents.model(np.ones(problem.objectives), self._nlp.scales.row)
        self._cuts = self._first = self._tangents.first()
        self._span = np.full(problem.objectives, np.nan)  # for which those two were made
        self._touches = np.empty((0, problem.columns))  # points whose tangents are yet to be added

    @property
    def _model(self) -> LinearModel:
        return replace(
            self._bare,
            program=self._bare.program.with_rows(self._cuts.matrix(self._bare.program.columns), self._cuts.limits),
        )

    def answer(self, task: Task, deadline: float) -> Reply:
        self._nlp.prepare(task.seeds.x)
        self._span = self._span * np.nan
        queries = [replace(query, tolerance=max(query.tolerance, _LEAST_TOLERANCE)) for query in task.queries]
        reply = super().answer(replace(task, queries=queries), deadline)
        return replace(reply, steps=self._nlp.steps)

    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        """The plans near every query of the task are solved in one batch."""
        problem, seeds, nlp = self._problem, task.seeds, self._nlp
        if not nlp.has_freedom:
            return [seeds[:0] for _ in task.queries]
        ranked = (seeds.x[np.argsort(query.distances(seeds.inner), kind="stable")] for query in task.queries)
        starts = [distinct_plans(problem, x)[:_SEED_PLANS] for x in ranked]
        owners = np.repeat(np.arange(len(starts)), list(map(len, starts)))
        found = nlp.run(np.vstack(starts), [task.queries[k] for k in owners], deadline)
        return [nlp.checked(found[owners == k]) for k in range(len(starts))]

    def _begin(self, answer: Answer, query: Query, deadline: float) -> None:
        """Tangents at the best known points, and at the optimum of the relaxation."""
        tangents, nlp = self._tangents, self._nlp
        if not np.array_equal(self._span, query.span):
            self._bare, self._span = tangents.model(query.span, nlp.scales.row), query.span
            self._first = tangents.first()
        self._touches = self._touches[:0]
        best = answer.points.x[np.argsort(query.distances(answer.points.inner), kind="stable")]
        best = distinct_plans(self._problem, best)[:_TOUCHED_PLANS]
        if not len(best) or query.relative_tolerance:  # without its tangents the MILP may be unbounded
            relaxed = nlp.run(nlp.guess[None], [query], deadline, relaxed=True, barrier=COLD)
            best = np.vstack([best, np.nan_to_num(relaxed.x[~ran_away(relaxed) | relaxed.solved]), nlp.guess])
        self._cuts = Cuts.join([self._first, tangents.at(best)]).distinct()
        self._cut_relaxation(answer, query, deadline)

    def _cut_relaxation(self, answer: Answer, query: Query, deadline: float) -> None:
        """Kelley's method on the LP, whose rounds are cheap beside those of the MILP. It may settle the query."""
        posed, score = pose(self._model, query), min(self._best(answer, query)[0], query.highest_score)
        lp, value, added = Highs.of(posed.program, relaxed=True), -math.inf, self._cuts[np.zeros(len(self._cuts), bool)]
        lp.set(presolve="off")
        for _ in range(_ROOT_ROUNDS):
            if lp.run(deadline) != ModelStatus.kOptimal:
                break
            x = np.array(lp.api.getSolution().col_value)
            before, value = value, (lp.api.getObjectiveValue() + posed.program.offset) / posed.stretch
            answer.bound = value
            missing = score - query.margin(score) - value if score < math.inf else query.margin(value)
            cuts = self._violated(x) if missing > 0 else added[np.zeros(len(added), bool)]
            added = Cuts.join([added, cuts])
            if not len(cuts) or value - before < _ROOT_PROGRESS * missing:
                added = added[added.excess(x) > -_SLACK]
                break
            none = np.full(len(cuts), -np.inf)
            lp.api.addRows(len(cuts), none, cuts.limits, len(cuts.entries), cuts.starts, cuts.columns, cuts.entries)
        self._cuts = Cuts.join([self._cuts, added])

    def _violated(self, x: np.ndarray) -> Cuts:
        points = x[None, : self._problem.columns]
        if self._problem.definitions:
            points = np.vstack([points, np.nan_to_num(self._problem.completed(points))])
        cuts = self._tangents.at(points)
        return cuts[cuts.excess(x) > _VIOLATED]

    def _add(self, answer: Answer, query: Query, plans: np.ndarray, deadline: float) -> None:
        """Where a plan is infeasible, the tangents at its least violation rule it out (Fletcher and Leyffer, 1994)."""
        found = self._nlp.run(plans, [query] * len(plans), deadline)
        self._touches = np.vstack([self._touches, found.x[np.isfinite(found.x).all(axis=1) & ~ran_away(found)]])
        answer.points = Points.join([answer.points, self._nlp.checked(found)])
        if ran_away(found).any():
            answer.doubtful = found.x[ran_away(found)][0]

    def _refine(self, result: Result) -> bool:
        violated = [self._violated(x) for x in result.solutions]
        if len(self._touches):
            self._cuts, self._touches = Cuts.join([self._cuts, self._tangents.at(self._touches)]), self._touches[:0]
        self._cuts = Cuts.join([self._cuts, *violated]).distinct()
        return bool(violated) and len(violated[0]) > 0

    def _judge_unbounded(self, answer: Answer, query: Query, deadline: float) -> None:
        """Tangents can leave a MILP unbounded where the model is not, so a plan of it is tried instead."""
        result = master.any_solution(self._model.program, deadline)
        self._take(answer, query, result, deadline)
        answer.finished = result.finished
        if result.solutions:
            answer.doubtful = distinct_plans(self._problem, result.solutions[0][None, : self._problem.columns])[0]
        elif result.finished:
            answer.bound = math.inf
