"""Solves the subproblems of a linear model with integers. The MILP is the model itself."""

import math

import numpy as np

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result, linear_part
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.linear_rows import linear_model
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.milp.plan_search import PlanSearch, PlanTools, Rounds
from pyomo_mal.subsolvers.plans import SEED_PLANS, as_points, distinct_plans, ranked_plans
from pyomo_mal.subsolvers.protocol import Reply, Task


class LinearSubsolver:
    """A subsolver that takes plans from a MILP, and solves each again as an LP so that its point is exact."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self._milp = Milp(options.mip_solver)
        self._model = linear_model(problem, linear_part(problem), problem.expansion.constant)
        self._lp = PlanLp(problem, self._model, options.feasibility_tol)
        self._tools = PlanTools(problem, self._milp, self._lp, is_exact=True)

    def answer(self, task: Task, deadline: float) -> Reply:
        self._lp.forget()
        count = SEED_PLANS if self._lp.has_continuous_variables else 0
        seeded = []
        for asked in task.scalarisations:
            plans = ranked_plans(self._problem, task.seeds, asked)[:count]
            seeded.append(self._lp.solve(plans, [asked] * len(plans), deadline))
        return self._tools.reply(task, seeded, deadline, self._solve)

    def _solve(self, search: PlanSearch) -> None:
        if search.start is not None:
            self._solve_plans(search, search.completed_start(self._model))
            return
        children = search.recombined(self._model)
        if children is not None:
            self._solve_plans(search, children)
        if search.wants_bound:
            self._bound(search)
        search.probe()

    def _bound(self, search: PlanSearch) -> None:
        """Solves MILPs until the bound meets a point. One does, unless its solution has used the tolerances."""
        rounds = Rounds(search, self._model.program)
        while rounds.are_open():
            result = rounds.solve(self._model)
            if result.unbounded:
                self._check_unbounded(search)
                return
            self._solve_plans(search, result)
            rounds.go_on(result)
        rounds.state_bound()

    def _solve_plans(self, search: PlanSearch, result: Result) -> None:
        plans = search.plans_of(result)
        search.add(self._lp.solve(plans, [search.asked] * len(plans), search.deadline))

    def _check_unbounded(self, search: PlanSearch) -> None:
        """Tells an unbounded model from an infeasible one, after a MILP whose relaxation was one or the other."""
        answer = search.answer
        result = master.any_solution(self._milp, self._model.program, search.until)
        answer.interrupted = result.interrupted
        answer.finished = result.finished
        if result.solutions:
            answer.unbounded = master.has_ray(self._model, search.asked, search.until)
            if answer.unbounded and not len(answer.points):  # the claim needs a feasible point
                x = distinct_plans(self._problem, result.solutions[0][None, : self._problem.columns])
                answer.points = as_points(self._problem, x)
        elif result.finished:
            answer.bound = math.inf
        answer.caveat = "" if answer.unbounded else search.caveat

    def least_violation(self, deadline: float) -> np.ndarray:
        return self._tools.least_violation(self._model.program, deadline)
