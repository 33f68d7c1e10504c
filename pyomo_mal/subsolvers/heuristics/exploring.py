"""Solves a non-convex model's subproblems by the local search of `walk.py`, over plans and starts. Nothing is proven.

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
from pyomo_mal.subsolvers.heuristics.walk import Violation, Walk
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plan_rules import PlanRules, least_violated_plan
from pyomo_mal.subsolvers.protocol import Reply, Task, Traits

TRAITS = Traits(proves=False, batch=128, is_exact=False, branches=False)
_ROUND_SIZE = 40_000  # runs times the size of the problem, in one round of a task
_EVALUATIONS_PER_RUN = 100  # of a plan without continuous variables, that cost as much as a run
_USUAL_STARTS = 8  # the value of the option `starts` that the numbers of runs here stand for
_FEW_PLANS = (64, 1024)  # the number that are all tried, on a large model and on a small one
_ALL_PLANS_SIZE = 100_000  # between those: plans times the size of the problem


def starts_factor(options: Options) -> float:
    """Returns the factor by which the option `starts` multiplies the numbers of runs."""
    return 1.0 if options.starts is None else max(options.starts, 1) / _USUAL_STARTS


def few_plans(problem: Problem, options: Options) -> np.ndarray | None:
    """Returns all the plans if each can be tried, and else None."""
    affordable = np.clip(_ALL_PLANS_SIZE / size_of(problem), *_FEW_PLANS)
    return all_plans(problem, int(affordable * max(starts_factor(options), 1)))


class ExploringSubsolver:
    """A heuristic subsolver. It holds what lasts from task to task, and gives each task to a `Walk`."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self.nlp = PlanNlp(problem, options)
        self.rules = PlanRules(problem)
        self.starts_factor = starts_factor(options)
        self.plans_per_run = 1 if self.nlp.has_continuous_variables else _EVALUATIONS_PER_RUN
        self.runs = self.starts_factor * self.plans_per_run * _ROUND_SIZE / size_of(problem)  # in one round of a task
        self.few_plans = few_plans(problem, options)
        self.suggester = Suggester(self.nlp, self.rules)
        self.least_violated = Violation(np.inf, self.nlp.guess)  # of all the points that were met

    def answer(self, task: Task, deadline: float) -> Reply:
        self.nlp.prepare(task.seeds.x)
        until = min(deadline, time.monotonic() + task.seconds * len(task.scalarisations))
        walk = Walk(self, task, until)
        try:
            if task.starts is None:
                walk.run()
            else:
                walk.from_starts(task.starts)
            walk.probe()
            interrupted = False
        except KeyboardInterrupt:
            interrupted = True
        finished = not interrupted and time.monotonic() < until
        answers = [walk.answer(k, finished) for k in range(len(task.scalarisations))]
        answers[0] = replace(answers[0], points=walk.found, interrupted=interrupted)
        return Reply(answers, task.milp_settings, self.nlp.steps)

    def least_violation(self, deadline: float) -> np.ndarray:
        if self.least_violated.amount < np.inf:
            return self.least_violated.x
        return least_violated_plan(self.problem, deadline)
