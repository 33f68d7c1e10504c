"""Pareto local search (Paquete, Chiarandini and Stützle, 2004), for a model in integers alone.

Each point that it finds saves two subproblems. Plans that are nearly non-dominated are explored too, since a missing
point often lies two moves from a known one.
"""

import moocore
import numpy as np

from pyomo_mal.mip.program import linear_part
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.search.archive import Archive
from pyomo_mal.subsolvers.plan_rules import PlanRules, moved
from pyomo_mal.subsolvers.plans import as_points, checked, nondominated

_LAYERS = 3  # of non-dominated sorting, whose plans are explored
_PLANS_PER_ROUND = 48  # are explored together, between two looks at the clock
_PLANS_PER_POINT = 12  # explored for each point that is wanted, at most
_MOST_PLANS = 3000  # explored in all, however many points are wanted
_FREE_PLANS = 20  # explored before the search has to earn its time
_PLANS_PER_FIND = 10  # that each new point earns
_MOST_ENTRIES = 300_000  # of x, over the neighbours of one plan that a nonlinear model evaluates


class LocalSearch:
    """Explores the neighbours of known plans, for as long as that keeps finding non-dominated points."""

    def __init__(self, problem: Problem, wanted: int, seed: int, tolerance: float) -> None:
        self._problem = problem
        self._rules = PlanRules(problem)
        self._tolerance = tolerance
        self._random = np.random.default_rng(seed)
        self._costs = linear_part(problem)[: problem.objectives].toarray()[:, problem.integers]
        self._plans = np.empty((0, len(problem.integers)))  # those in the first layers
        self._values = np.empty((0, problem.objectives))
        self._exhausted: np.ndarray | None = None  # the archive's values when nothing was left to explore
        self._seen: set[int] = set()
        self._explored: set[bytes] = set()
        self._most_plans = min(_PLANS_PER_POINT * wanted, _MOST_PLANS)
        self._earned_plans = _FREE_PLANS

    def explore(self, archive: Archive) -> Points | None:
        """Returns the new points of one more round, or None if nothing is left or the search does not pay."""
        count = min(min(self._earned_plans, self._most_plans) - len(self._explored), _PLANS_PER_ROUND)
        if count <= 0 or archive.transformed is self._exhausted:
            return None
        known = archive.points.x[:, self._problem.integers]
        fresh = self._unseen(known)
        self._keep(known[fresh], archive.points.transformed[fresh])
        rows = [k for k, values in enumerate(self._values) if values.tobytes() not in self._explored][:count]
        if not rows:
            self._exhausted = archive.transformed
            return None
        self._explored.update(self._values[k].tobytes() for k in rows)
        found = [self._neighbours(self._plans[k], self._values[k]) for k in rows]
        plans, values = (np.vstack(parts) for parts in zip(*found, strict=True))
        # A sum of changes has other rounding errors by every path, so a plan is known by itself and not by its values.
        fresh = self._unseen(plans)
        plans, values = plans[fresh], values[fresh]
        self._keep(plans, values)
        is_new = nondominated(np.vstack([archive.points.transformed, values + archive.frame.noise]))[len(archive) :]
        self._earned_plans += _PLANS_PER_FIND * int(is_new.sum())
        return self._points(plans[is_new])

    def _unseen(self, plans: np.ndarray) -> np.ndarray:
        """Marks the plans that are met for the first time."""
        fresh = np.zeros(len(plans), bool)
        keys = map(hash, map(np.ndarray.tobytes, plans + 0.0))  # adding zero turns −0.0 into 0.0
        for k, key in enumerate(keys):
            fresh[k] = key not in self._seen
            self._seen.add(key)
        return fresh

    def _points(self, plans: np.ndarray) -> Points:
        """Returns the feasible ones among these plans, as points."""
        x = np.tile(np.clip(0.0, self._problem.lower, self._problem.upper), (len(plans), 1))
        x[:, self._problem.integers] = plans
        return checked(self._problem, as_points(self._problem, x), self._tolerance)

    def _neighbours(self, plan: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the plans one move away that could enter the first layers, and their values."""
        columns, steps = self._rules.moves(plan, self._random)
        if not self._problem.is_linear:
            kept = self._random.permutation(len(steps))[: max(_MOST_ENTRIES // self._problem.columns, 1)]
            points = self._points(moved(plan, columns[kept], steps[kept]))
            points = points[self._is_promising(points.transformed)]
            return points.x[:, self._problem.integers], points.transformed
        changes = self._costs.take(columns, axis=1) * steps
        values = values + (changes[:, :, 0] + changes[:, :, 1]).T
        kept = self._is_promising(values)
        return moved(plan, columns[kept], steps[kept]), values[kept]

    def _is_promising(self, values: np.ndarray) -> np.ndarray:
        """Marks the values that no point of the last kept layer dominates."""
        layer = self._last_layer
        if values.shape[1] == 2:
            staircase = np.append(np.inf, layer[:, 1])
            return staircase[np.searchsorted(layer[:, 0], values[:, 0], "right")] > values[:, 1]
        layer = layer[(layer <= values.max(axis=0, initial=-np.inf)).all(axis=1)]  # no other can beat any of them
        return moocore.is_nondominated(np.vstack([layer, values]))[len(layer) :]

    def _keep(self, plans: np.ndarray, values: np.ndarray) -> None:
        """Adds these plans and keeps the first layers, each shuffled so that the front is explored evenly."""
        plans, values = np.vstack([self._plans, plans]), np.vstack([self._values, values])
        distinct = np.unique(values, axis=0, return_index=True)[1]
        ranks = moocore.pareto_rank(values[distinct])
        ranks -= ranks.min()
        self._last_layer = values[distinct[ranks == _LAYERS - 1]]  # in the order of the first objective
        order = np.lexsort([self._random.random(len(ranks)), ranks])[: (ranks < _LAYERS).sum()]
        self._plans, self._values = plans[distinct[order]], values[distinct[order]]
