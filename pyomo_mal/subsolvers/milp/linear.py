"""Subproblems of a linear model, whose MILP is the model itself."""

import math

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import LinearModel, linear_model, linear_part
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.base import MilpSubsolver
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.plans import as_points, distinct_plans
from pyomo_mal.subsolvers.protocol import Answer, Task

_SEED_PLANS = 3  # that are solved again for a subproblem, to give the MILP a cutoff


class LinearSubsolver(MilpSubsolver):
    exact = True

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._milp = problem, Milp(options.mip_solver)
        self._linear = linear_model(problem, linear_part(problem), problem.expansion.constant)
        self._plans = self._lp = PlanLp(problem, self._linear, options.feasibility_tol)

    @property
    def _model(self) -> LinearModel:
        return self._linear

    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        self._lp.forget()
        count = _SEED_PLANS * self._lp.has_freedom
        plans = [
            distinct_plans(self._problem, self._ranked(task.seeds, asked))[:count] for asked in task.scalarisations
        ]
        return [
            self._lp.solve(x, [asked] * len(x), deadline) for x, asked in zip(plans, task.scalarisations, strict=True)
        ]

    def _begin(self, answer: Answer, asked: Scalarisation, deadline: float) -> float:
        """The model is the same for every subproblem."""
        return -math.inf

    def _refine(self, result: Result) -> bool:
        return False

    def _judge_unbounded(self, answer: Answer, asked: Scalarisation, deadline: float) -> None:
        result = master.any_solution(self._milp, self._model.program, deadline)
        answer.interrupted, answer.finished = result.interrupted, result.finished
        if result.solutions:
            answer.unbounded = master.has_ray(self._model, asked, deadline)
            if answer.unbounded and not len(answer.points):  # the claim needs a feasible point
                x = distinct_plans(self._problem, result.solutions[0][None, : self._problem.columns])
                answer.points = as_points(self._problem, x)
        elif result.finished:
            answer.bound = math.inf
