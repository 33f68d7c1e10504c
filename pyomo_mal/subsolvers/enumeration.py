"""Complete enumeration, for a model in integers alone whose linear constraints allow few plans."""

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
_NONCONVEX_FACTOR = 6  # times as many are evaluated where the only other way is a search, which may miss plans
_MOST_LINEAR_PLANS = 100_000  # a linear model with more is left to MILPs
_CHUNK_NUMBERS = 500_000  # that are evaluated at once, between two looks at the clock


def all_plans(problem: Problem, most: int) -> np.ndarray | None:
    """Returns the integers' values in every plan that the linear constraints allow, a plan to a row.

    The integers are set one after another, breadth first. Returns None if there are more than `most` plans, or too many
    partial ones on the way.
    """
    if not most:
        return None
    rules = PlanRules(problem)
    lower, upper = rules.lower, rules.upper
    matrix = sparse.csc_array(rules.matrix)
    if (lower > upper).any():
        return np.empty((0, len(lower)))
    if not np.isfinite(upper - lower).all():
        return None
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    # The least and the most that the columns still to come can add to each row.
    least = rising @ lower + falling @ upper
    greatest = rising @ upper + falling @ lower
    most = min(most, _MOST_NUMBERS // (len(lower) + len(least)))
    choices = []  # for each integer: the partial plans that go on, and the value that each gives it
    activity = np.zeros((1, len(least)))  # of each row in each partial plan
    for k in range(len(lower)):
        if len(activity) * (upper[k] - lower[k] + 1) > 2 * most:
            return None
        entries = matrix[:, [k]].toarray()[:, 0]
        values = np.arange(lower[k], upper[k] + 1)
        least = least - np.minimum(entries * lower[k], entries * upper[k])
        greatest = greatest - np.maximum(entries * lower[k], entries * upper[k])
        rows = np.flatnonzero(entries)
        reached = activity[:, None, rows] + values[:, None] * entries[rows]
        fits = (reached + least[rows] <= rules.row_upper[rows]) & (reached + greatest[rows] >= rules.row_lower[rows])
        parent, choice = np.nonzero(fits.all(axis=2))
        activity = activity[parent]
        activity[:, rows] = reached[parent, choice]
        choices.append((parent, values[choice]))
    if len(activity) > most:
        return None
    plans = np.empty((len(activity), len(lower)))
    ancestors = np.arange(len(activity))
    for k, (parent, chosen) in reversed(list(enumerate(choices))):
        plans[:, k] = chosen[ancestors]
        ancestors = parent[ancestors]
    return plans


def affordable_plans(problem: Problem) -> int:
    """Returns how many plans can be evaluated sooner than their front is found in another way."""
    if problem.is_linear:  # MILPs are quicker with two objectives. With more, each point costs several of them
        return min(_MOST_LINEAR_PLANS, _MOST_NUMBERS // size_of(problem)) if problem.objectives > 2 else 0
    numbers = _MOST_NUMBERS if problem.convex else _MOST_NUMBERS * _NONCONVEX_FACTOR
    return numbers // size_of(problem)


class EnumerationSubsolver:
    """A subsolver that evaluates every plan, so its answers are exact whatever the functions are."""

    def __init__(self, problem: Problem, options: Options, plans: np.ndarray) -> None:
        self._problem = problem
        self._tolerance = options.feasibility_tol
        self._plans = plans
        self._chunk = max(1, _CHUNK_NUMBERS // size_of(problem))  # plans
        self._front = as_points(problem, np.empty((0, problem.columns)))
        self._done = 0

    def _with_all_columns(self, plans: np.ndarray) -> np.ndarray:
        problem = self._problem
        x = np.tile(np.clip(0.0, problem.lower, problem.upper), (len(plans), 1))
        x[:, problem.integers] = plans
        return x

    def _evaluate(self, deadline: float) -> None:
        """Evaluates the remaining plans until the deadline, and keeps the non-dominated ones."""
        problem = self._problem
        while self._done < len(self._plans) and time.monotonic() < deadline:
            x = self._with_all_columns(self._plans[self._done : self._done + self._chunk])
            points = Points.join([self._front, checked(problem, as_points(problem, x), self._tolerance)])
            self._front = points[nondominated(points.transformed)]
            self._done += len(x)

    def answer(self, task: Task, deadline: float) -> Reply:
        before = self._done
        self._evaluate(deadline)
        front = self._front
        finished = self._done == len(self._plans)
        answers = []
        for asked in task.scalarisations:
            best = asked.scores(front.transformed, asked.slack(False)).min(initial=np.inf)
            answers.append(Answer(front[:0], float(best) if finished else -np.inf, finished, exhaustive=finished))
        if self._done > before:
            answers[0].points = front
        return Reply(answers, task.milp_settings)

    def least_violation(self, deadline: float) -> np.ndarray:
        """Returns the least violated of an even sample of the plans."""
        problem = self._problem
        if not len(self._plans):
            return least_violated_plan(problem, deadline)
        sample = np.linspace(0, len(self._plans) - 1, min(len(self._plans), self._chunk)).astype(int)
        x = self._with_all_columns(self._plans[sample])
        excess = problem.excess(problem.functions.values(problem.completed(x), 0.0)[:, problem.objectives :])
        return x[np.nan_to_num(excess.sum(axis=1), nan=np.inf).argmin()]
