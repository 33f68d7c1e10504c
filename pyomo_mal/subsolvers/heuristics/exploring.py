"""Subproblems of a non-convex model: the best that a search over plans and starts can find. Nothing is proven.

Where plans are few, all are tried. Elsewhere the first ones come from the relaxation, rounded or linearised, and each
subproblem then moves to the best neighbouring plan until none is better. Those of a task share what they find.
"""

import time
from dataclasses import replace

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.runner import size_of
from pyomo_mal.subsolvers.enumeration import all_plans
from pyomo_mal.subsolvers.heuristics.suggesting import Suggester
from pyomo_mal.subsolvers.heuristics.walk import Walk
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plan_rules import PlanRules, least_violated_plan
from pyomo_mal.subsolvers.protocol import Reply, Task, Traits

TRAITS = Traits(proves=False, batch=128, is_exact=False, branches=False)
_WORK = 40_000  # runs times the size of the problem, in one round of a task
_CHEAPER = 100  # evaluations that cost as much as a run
_STARTS = 8  # the number of `starts` that the effort above stands for
_FEW_PLANS = (64, 1024)  # the number that are all tried, on a large model and on a small one
_ALL_PLANS_WORK = 100_000


def effort_of(options: Options) -> float:
    return 1.0 if options.starts is None else max(options.starts, 1) / _STARTS


def few_plans(problem: Problem, options: Options) -> np.ndarray | None:
    """All of them, if each can be tried."""
    affordable = np.clip(_ALL_PLANS_WORK / size_of(problem), *_FEW_PLANS)
    return all_plans(problem, int(affordable * max(effort_of(options), 1)))


class ExploringSubsolver:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.nlp, self.rules = PlanNlp(problem, options), PlanRules(problem)
        self.effort = effort_of(options)
        self.cheapness = 1 if self.nlp.has_continuous_variables else _CHEAPER
        self.runs = self.effort * self.cheapness * _WORK / size_of(problem)
        self.few_plans = few_plans(problem, options)
        self.suggester = Suggester(self.nlp, self.rules)
        self.nearest = np.inf, self.nlp.guess  # the least violation that was met, and its point

    def answer(self, task: Task, deadline: float) -> Reply:
        self.nlp.prepare(task.seeds.x)
        until = min(deadline, time.monotonic() + task.seconds * len(task.scalarisations))
        walk = Walk(self, task, until)
        try:
            walk.run() if task.starts is None else walk.from_starts(task.starts)
            walk.probe()
            interrupted = False
        except KeyboardInterrupt:
            interrupted = True
        finished = not interrupted and time.monotonic() < until
        answers = [walk.answer(k, finished) for k in range(len(task.scalarisations))]
        answers[0] = replace(answers[0], points=walk.found, interrupted=interrupted)
        return Reply(answers, task.milp_settings, self.nlp.steps)

    def least_violation(self, deadline: float) -> np.ndarray:
        return self.nearest[1] if self.nearest[0] < np.inf else least_violated_plan(self.problem, deadline)
