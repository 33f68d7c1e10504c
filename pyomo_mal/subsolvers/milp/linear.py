"""Subproblems of a linear model, whose MILP is the model itself."""

import math

import numpy as np

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.linear_rows import linear_model, linear_part
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.milp.plan_search import PlanSearch, PlanTools, Rounds, ranked_plans
from pyomo_mal.subsolvers.plans import as_points, distinct_plans
from pyomo_mal.subsolvers.protocol import Reply, Task

_SEED_PLANS = 3  # that are solved again for a subproblem, to give the MILP a cutoff


class LinearSubsolver:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._milp = problem, Milp(options.mip_solver)
        self._model = linear_model(problem, linear_part(problem), problem.expansion.constant)
        self._lp = PlanLp(problem, self._model, options.feasibility_tol)
        self._tools = PlanTools(problem, self._milp, self._lp, is_exact=True)

    def answer(self, task: Task, deadline: float) -> Reply:
        self._lp.forget()
        count, seeded = _SEED_PLANS if self._lp.has_continuous_variables else 0, []
        for asked in task.scalarisations:
            plans = ranked_plans(self._problem, task.seeds, asked)[:count]
            seeded.append(self._lp.solve(plans, [asked] * len(plans), deadline))
        return self._tools.reply(task, seeded, deadline, self._solve)

    def _solve(self, search: PlanSearch) -> None:
        if search.start is not None:
            self._solve_plans(search, search.completed_start(self._model))
            return
        if (children := search.recombined(self._model)) is not None:
            self._solve_plans(search, children)
        if search.wants_bound:
            self._bound(search)
        search.probe()

    def _bound(self, search: PlanSearch) -> None:
        """One MILP does, unless its solution has used the library's tolerances."""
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
        answer, result = search.answer, master.any_solution(self._milp, self._model.program, search.until)
        answer.interrupted, answer.finished = result.interrupted, result.finished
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
