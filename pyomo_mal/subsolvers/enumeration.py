"""All the plans that the linear constraints allow, where those are few."""

import time

import numpy as np
from scipy import sparse

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import size_of
from pyomo_mal.subsolvers.plan_rules import PlanRules, least_violated_plan
from pyomo_mal.subsolvers.plans import as_points, checked, nondominated
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task

_MOST_NUMBERS = 25_000_000  # in the table of plans, and in their evaluation
_FOR_A_PROOF = 6  # times as many are evaluated where a search is the only other way, and may miss plans
_MOST_LINEAR_PLANS = 100_000
_CHUNK_NUMBERS = 500_000


def all_plans(problem: Problem, most: int) -> np.ndarray | None:
    """The integers' values, a plan a row; or None if there are more, or more were met on the way."""
    if not most:
        return None
    rules = PlanRules(problem)
    lower, upper, matrix = rules.lower, rules.upper, sparse.csc_array(rules.matrix)
    if (lower > upper).any():
        return np.empty((0, len(lower)))
    if not np.isfinite(upper - lower).all():
        return None
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    least, greatest = rising @ lower + falling @ upper, rising @ upper + falling @ lower  # of the columns to come
    most = min(most, _MOST_NUMBERS // (len(lower) + len(least)))
    choices, activity = [], np.zeros((1, len(least)))
    for k in range(len(lower)):
        if len(activity) * (upper[k] - lower[k] + 1) > 2 * most:
            return None
        entries, values = matrix[:, [k]].toarray()[:, 0], np.arange(lower[k], upper[k] + 1)
        least, greatest = (
            total - pick(entries * lower[k], entries * upper[k])
            for total, pick in ((least, np.minimum), (greatest, np.maximum))
        )
        rows = np.flatnonzero(entries)
        reached = activity[:, None, rows] + values[:, None] * entries[rows]
        fits = (reached + least[rows] <= rules.row_upper[rows]) & (reached + greatest[rows] >= rules.row_lower[rows])
        parent, choice = np.nonzero(fits.all(axis=2))
        activity = activity[parent]
        activity[:, rows] = reached[parent, choice]
        choices.append((parent, values[choice]))
    if len(activity) > most:
        return None
    plans, ancestors = np.empty((len(activity), len(lower))), np.arange(len(activity))
    for k, (parent, chosen) in reversed(list(enumerate(choices))):
        plans[:, k], ancestors = chosen[ancestors], parent[ancestors]
    return plans


def affordable_plans(problem: Problem) -> int:
    """How many are evaluated sooner than their front is found in another way."""
    if problem.is_linear:  # beyond two objectives each point costs several MILPs
        return min(_MOST_LINEAR_PLANS, _MOST_NUMBERS // size_of(problem)) * (problem.objectives > 2)
    return _MOST_NUMBERS * (1 if problem.convex else _FOR_A_PROOF) // size_of(problem)


class EnumerationSubsolver:
    """For a model in integers alone: every plan is evaluated, so its answers are exact whatever the functions are."""

    def __init__(self, problem: Problem, options: Options, plans: np.ndarray) -> None:
        self._problem, self._tolerance, self._plans = problem, options.feasibility_tol, plans
        self._front = as_points(problem, np.empty((0, problem.columns)))
        self._done = 0

    def _evaluate(self, deadline: float) -> None:
        problem, size = self._problem, max(1, _CHUNK_NUMBERS // size_of(self._problem))
        while self._done < len(self._plans) and time.monotonic() < deadline:
            plans = self._plans[self._done : self._done + size]
            x = np.tile(np.clip(0.0, problem.lower, problem.upper), (len(plans), 1))
            x[:, problem.integers] = plans
            points = Points.join([self._front, checked(problem, as_points(problem, x), self._tolerance)])
            self._front, self._done = points[nondominated(points.transformed)], self._done + len(plans)

    def answer(self, task: Task, deadline: float) -> Reply:
        before = self._done
        self._evaluate(deadline)
        front, finished = self._front, self._done == len(self._plans)
        bounds = [
            asked.scores(front.transformed, asked.slack(False)).min(initial=np.inf) for asked in task.scalarisations
        ]
        answers = [
            Answer(front[:0], float(bound) if finished else -np.inf, finished, exhaustive=finished) for bound in bounds
        ]
        if self._done > before:
            answers[0].points = front
        return Reply(answers, task.milp_settings)

    def least_violation(self, deadline: float) -> np.ndarray:
        problem = self._problem
        if not len(self._plans):
            return least_violated_plan(problem, deadline)
        x = np.tile(
            np.clip(0.0, problem.lower, problem.upper),
            (min(len(self._plans), max(1, _CHUNK_NUMBERS // size_of(problem))), 1),
        )
        x[:, problem.integers] = self._plans[np.linspace(0, len(self._plans) - 1, len(x)).astype(int)]
        excess = problem.excess(problem.functions.values(problem.completed(x), 0.0)[:, problem.objectives :])
        return x[np.nan_to_num(excess.sum(axis=1), nan=np.inf).argmin()]
