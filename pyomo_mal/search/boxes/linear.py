"""Subproblems of a linear model: a MILP chooses the plan, and an LP with that plan held gives the point."""

import math
import time

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.jobs import GRACE
from pyomo_mal.search.boxes import master
from pyomo_mal.search.boxes.linear_rows import LinearModel, linear_model, linear_part
from pyomo_mal.search.boxes.plan_lp import PlanLp
from pyomo_mal.search.boxes.pool import distinct_plans
from pyomo_mal.search.boxes.query import EXACT, Answer, Query, Reply, Task

_SEED_PLANS = 3  # that are solved again for a query, to give the MILP a cutoff
_PARENTS = 4  # plans that are recombined where subproblems are hard
_SOLUTIONS = 3  # of a MILP, whose plans are solved
_MOST_BRANCHES = 200  # on leaking integers, for one query. The bound holds however early they end
_LEAK = 10 * EXACT  # a MILP's solution that loses more than this to rounding has used the tolerance on its integers


class LinearSubsolver:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._milp = problem, Milp()
        self._model = linear_model(problem, linear_part(problem), problem.expansion.constant)
        self._lp = PlanLp(problem, self._model, options.feasibility_tol)

    def answer(self, task: Task, deadline: float) -> Reply:
        self._milp.tactic, answers = task.tactic, []
        self._lp.forget()
        for k, query in enumerate(task.queries):
            until = min(deadline, time.monotonic() + task.seconds / len(task.queries))
            if task.starts is not None:
                answers.append(Answer(self._from_start(query, task.starts[k], until)))
                continue
            seeds = task.seeds[np.argsort(query.distances(task.seeds.inner), kind="stable")]
            answer = Answer(seeds)
            if self._lp.has_freedom:
                self._add(answer, query, distinct_plans(self._problem, seeds.x)[:_SEED_PLANS], deadline)
            parents = distinct_plans(self._problem, seeds.x)[:_PARENTS]
            if task.tactic.defeats and query.in_max.any() and len(parents) > 1:
                self._take(answer, query, master.recombined(self._model, query, parents, until), deadline)
            if not query.hasty and not answer.interrupted:
                self._search(answer, query, until, deadline + GRACE / 2)
            if self._lp.has_freedom and len(answer.points) and not answer.interrupted:
                best = answer.points.x[[query.distances(answer.points.inner).argmin()]]
                for probe in query.probes:
                    self._add(answer, probe, best, deadline)
            answer.points = answer.points[len(seeds) :]
            answers.append(answer)
        return Reply(answers, self._milp.tactic)

    def _add(self, answer: Answer, query: Query, plans: np.ndarray, deadline: float) -> None:
        answer.points = Points.join([answer.points, self._lp.solve(plans, query, deadline)])

    def _take(self, answer: Answer, query: Query, result: Result, deadline: float) -> None:
        plans = distinct_plans(self._problem, np.reshape(result.solutions, (-1, self._problem.columns)))
        self._add(answer, query, plans[:_SOLUTIONS], deadline)
        answer.interrupted = result.interrupted

    def _best(self, answer: Answer, query: Query) -> tuple[float, np.ndarray | None]:
        scores = query.scores(answer.points.inner, query.slack(self._lp.has_freedom))
        if not (scores < math.inf).any():
            return math.inf, None
        return float(scores.min()), answer.points.x[scores.argmin()]

    def _from_start(self, query: Query, x: np.ndarray, deadline: float) -> Points:
        plans = np.nan_to_num(x[None])
        if np.isnan(x[self._problem.integers]).any():
            model = master.with_known_integers(self._model, x)
            result, _ = master.best_plans(self._milp, model, query, (math.inf, None), deadline, exact=False)
            if result.interrupted:
                raise KeyboardInterrupt
            plans = np.reshape(result.solutions[:1], (-1, len(x)))
        return self._lp.solve(distinct_plans(self._problem, plans), query, deadline)

    def _search(self, answer: Answer, query: Query, until: float, deadline: float) -> None:
        """The MILP has until `until`, and the LPs that make points of its solutions until the deadline."""
        # Each part of the model has a bound from the part that it came from, and may need the more careful solver.
        parts: list[tuple[LinearModel, float, bool]] = [(self._model, -math.inf, False)]
        bounds: list[float] = []
        while parts and len(bounds) < _MOST_BRANCHES and answer.finished:
            (model, inherited, careful), known = parts.pop(), self._best(answer, query)
            result, claimed = master.best_plans(self._milp, model, query, known, until, careful=careful)
            self._take(answer, query, result, deadline)
            score, bound = self._best(answer, query)[0], max(inherited, result.bound)
            answer.finished = not result.interrupted and (result.finished or time.monotonic() < until)
            if result.unbounded:
                return self._judge_unbounded(answer, query, until)
            leaks = claimed < math.inf and not score - claimed <= max(_LEAK, query.margin(claimed, exact=True))
            if known[0] == math.inf and score < math.inf and master.is_careless(model, query, score):
                parts.append((model, inherited, careful))
            elif leaks and (column := master.leaking_column(model, x := result.solutions[0])) is not None:
                parts += [(part, inherited, True) for part in master.branches(model, column, x[column].round())]
            elif leaks and not careful:
                parts.append((model, inherited, True))
            else:
                bounds.append(bound)
                continue
            bounds.append(math.inf)
        answer.bound = min(self._best(answer, query)[0], *bounds, *(inherited for _, inherited, _ in parts))

    def _judge_unbounded(self, answer: Answer, query: Query, deadline: float) -> None:
        result = master.any_solution(self._model.program, deadline)
        answer.interrupted, answer.finished = result.interrupted, result.finished
        if result.solutions:
            answer.unbounded = master.has_ray(self._model, query, deadline)
        elif result.finished:
            answer.bound = math.inf

    def least_violation(self, deadline: float) -> np.ndarray:
        return master.least_violated(self._model.program, ~self._problem.auxiliary_rows, deadline)
