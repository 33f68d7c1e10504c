"""Iterated local search (Lourenço, Martin and Stützle, 2003) over the plans of a non-convex model with integers.

1. Construction: every plan is tried if they are few. Otherwise the first plans come from `suggesting.py`.
2. Local search: in each round a subproblem tries a batch of its best plan's neighbours, which differ in one or two
   integers. The engine solves the continuous part of each.
3. Perturbation: random starts, or random changes to the best plan if there are no continuous variables, lead out of a
   local optimum. The local search goes on from any that gains.

The subproblems of a task go through these steps together, and share the points that they find.
"""

import time
import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER
from pyomo_mal.records.points import Points, Status
from pyomo_mal.subsolvers.nlp import ran_away
from pyomo_mal.subsolvers.plan_rules import moved
from pyomo_mal.subsolvers.plans import as_points, distinct_plans, nondominated
from pyomo_mal.subsolvers.protocol import Answer, Task

if TYPE_CHECKING:
    from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver

_LEAST_RUNS = 12  # in one round of a subproblem, however large the model is
_MOST_RUNS = 128  # and however small
_FEW_SUBPROBLEMS = 6  # up to this many are ends or the like, which take long strides from the start
_MOST_ROUNDS = 40  # of one local search. A subproblem that is still gaining then may be unbounded
_RIVALS = 3  # the best known points whose plans a subproblem tries
_LEAST_GAIN = 1e-5  # in a subproblem's score, that counts as progress
_IDLE_ROUNDS = 3  # without progress, after which a subproblem stops though it has neighbours left to try
_RESTART_ROUNDS = 4  # of random starts for an end, while they gain
_SHARED_BASINS = 8  # between the ends the subproblems share their basins, so each needs that many times fewer starts
_START_KINDS = 4  # random starts are dealt out in quarters: see `_random_starts`
_PERTURBATION_ROUNDS = 3  # for a model without continuous variables
_MOST_PERTURBED_PLANS = 3000  # in each of them, for one subproblem
_PERTURBED_INTEGERS = 3  # of a plan, on average: more than one move changes
_ORDER_NOISE = 0.05  # in the order of the neighbours, which breaks its ties at random
_FAR_INTEGER = 1e5  # an integer without a bound that has gone beyond this may be on an unbounded path
_DOUBLINGS = 20  # of such integers, to see whether the score keeps falling
_SCORE_ERROR = 1e-6  # of a point that the engine has solved


class Violation(NamedTuple):
    """A point, and the sum of its violations."""

    amount: float
    x: np.ndarray


class Walk:
    """The search for one task. Subproblems are named by their index k, and `found` holds the points of all."""

    def __init__(self, solver: "ExploringSubsolver", task: Task, deadline: float) -> None:
        self._solver = solver
        self._scalarisations = task.scalarisations
        self._deadline = deadline
        self._problem = solver.problem
        self._nlp = solver.nlp
        self._integers = solver.problem.integers
        # The same task gets the same random numbers on any worker.
        digest = zlib.crc32(np.array([[asked.weights, asked.reference] for asked in task.scalarisations]).tobytes())
        self._random = np.random.default_rng([solver.options.seed, digest])
        self.found = task.seeds
        self._still_falling: set[int] = set()  # the subproblems that were gaining when the rounds ran out
        # These have an entry for each subproblem.
        count = len(task.scalarisations)
        self._tried: list[set[bytes]] = [set() for _ in range(count)]  # plans
        self._doubtful: list[np.ndarray | None] = [None] * count  # as in `Answer`
        self._relaxed: list[np.ndarray] = []  # the optimum of the relaxation, once that has been sought
        self._least_violated = [Violation(np.inf, solver.nlp.guess)] * count  # while no point is feasible

    def run(self) -> None:
        """Searches for all subproblems: construction, local search, and perturbation."""
        everyone = range(len(self._scalarisations))
        solver = self._solver
        runs = self._runs_each(len(self._scalarisations))
        is_opening = not len(self.found) or self._scalarisations[0].relative_tolerance > 0  # a first point, or ends
        plans = solver.few_plans
        if plans is not None and (is_opening or len(plans) <= 2 * runs):
            starts = {k: self._untried(k, self._base(k), plans, len(plans)) for k in everyone}
            self._try(starts, COLD_BARRIER, spare=False)
        if plans is None or len(plans) > 2 * runs:
            bases = np.array([self._base(k) for k in everyone])
            suggested, self._relaxed = solver.suggester.starts(
                self._scalarisations, bases, runs, is_opening, self._random, self._deadline
            )
            self._try(dict(enumerate(suggested)))
        self._local_search(list(everyone))
        if solver.options.starts != 0:
            self._leave_basins(runs, is_opening)
        if not len(self.found):  # the least violated points get all the steps that they take
            starts = {k: least.x[None] for k, least in enumerate(self._least_violated) if least.amount < np.inf}
            self._try(starts, trial=False)

    def from_starts(self, starts: np.ndarray) -> None:
        """Solves only the plan of each subproblem's start."""
        x = np.where(np.isnan(starts), self._nlp.guess, starts)
        x[:, self._integers] = x[:, self._integers].round()
        self._try({k: x[[k]] for k in range(len(x))}, trial=False, spare=False)

    def probe(self) -> None:
        """Solves the best plans of the first few subproblems for their probes."""
        pairs = [
            (self._base(k), probe)
            for k, asked in enumerate(self._scalarisations[:_FEW_SUBPROBLEMS])
            for probe in asked.probes
        ]
        if pairs and len(self.found) and self._nlp.has_continuous_variables:
            starts, probes = zip(*pairs, strict=True)
            self.found = Points.join([self.found, self._nlp.solve(np.array(starts), probes, self._deadline)])

    def answer(self, k: int, finished: bool) -> Answer:
        """Returns a subproblem's answer without its points. The bound is only the best score that was found."""
        asked = self._scalarisations[k]
        is_continuous = self._nlp.has_continuous_variables
        score = float(asked.scores(self.found.transformed, asked.slack(is_continuous)).min(initial=np.inf))
        path, scores = self._outward_path(k)
        falls_outwards = len(scores) > 1 and scores[1] < scores[0]
        if k in self._still_falling or falls_outwards:
            is_unbounded = len(scores) > 1 and (k in self._still_falling or (np.diff(scores) < 0).all())
            return Answer(self.found[:0], unbounded=bool(is_unbounded), path=path[scores < np.inf])
        error = _SCORE_ERROR if is_continuous else 0.0
        return Answer(self.found[:0], score - error if finished else -np.inf, finished, doubtful=self._doubtful[k])

    def _runs_each(self, subproblems: int) -> int:
        """Returns the runs that each of so many subproblems gets in one round."""
        solver = self._solver
        share = solver.runs / max(subproblems, _FEW_SUBPROBLEMS)
        most = _MOST_RUNS * solver.plans_per_run * solver.starts_factor
        least = _LEAST_RUNS * max(solver.starts_factor, 1)
        return int(max(min(share, most), least))

    def _ranked(self, k: int) -> np.ndarray:
        """Returns the rows of `found`, the best for this subproblem first."""
        return np.argsort(self._scalarisations[k].distances(self.found.transformed), kind="stable")

    def _score(self, k: int) -> float:
        return float(self._scalarisations[k].distances(self.found.transformed).min(initial=np.inf))

    def _base(self, k: int) -> np.ndarray:
        """Returns the subproblem's best point, or its least violated one while none is feasible."""
        return self.found.x[self._ranked(k)[0]] if len(self.found) else self._least_violated[k].x

    def _try(
        self, starts: dict[int, np.ndarray], barrier: float = NEAR_BARRIER, trial: bool = True, spare: bool = True
    ) -> None:
        """Solves these starts of each subproblem in one batch, and records what they show."""
        owners = np.repeat(list(starts), list(map(len, starts.values()))).astype(int)
        if not len(owners) or time.monotonic() >= self._deadline:
            return
        x = np.vstack(list(starts.values()))
        if barrier == NEAR_BARRIER:  # a cold start does not count: from a neighbour's point it may find another basin
            for k, plan in zip(owners.tolist(), x[:, self._integers] + 0.0, strict=True):
                self._tried[k].add(plan.tobytes())
        is_spare = spare and len(self.found) > 0 and len(self._scalarisations) > _FEW_SUBPROBLEMS
        asked = [self._scalarisations[k] for k in owners]
        points = self._nlp.run(x, asked, self._deadline, barrier=barrier, trial=trial, spare=is_spare)
        found = Points.join([self.found, self._nlp.checked(points)])
        self.found = found[nondominated(found.transformed)] if len(found) else found

        def score_of(row: int) -> float:
            return asked[row].distances(points.transformed[[row]])[0]

        if is_spare:  # a run that was dropped for lagging may be on its way to the best point
            rows = np.flatnonzero((points.status == Status.OUT_OF_STEPS) & np.isfinite(points.x).all(axis=1))
            rows = rows[[score_of(row) < self._score(owners[row]) for row in rows.tolist()]]
            self._try({k: points.x[rows[owners[rows] == k]] for k in set(owners[rows].tolist())}, spare=False)
            return
        for row in np.flatnonzero(ran_away(points)).tolist():
            is_no_better = score_of(row) >= self._score(owners[row]) - _LEAST_GAIN  # false for NaN
            if not is_no_better and np.isfinite(points.x[row]).all():
                self._doubtful[owners[row]] = points.x[row]
        if not len(self.found):
            self._record_violations(owners, points.x)

    def _record_violations(self, owners: np.ndarray, x: np.ndarray) -> None:
        """Keeps the least violated point of each subproblem, and of the model."""
        problem = self._problem
        excess = problem.excess(problem.functions.values(x, 0.0)[:, problem.objectives :]).sum(axis=1)
        for k, amount, point in zip(owners, np.nan_to_num(excess, nan=np.inf), x, strict=True):
            if amount < self._least_violated[k].amount:
                self._least_violated[k] = Violation(amount, point)
        solver = self._solver
        solver.least_violated = min(solver.least_violated, *self._least_violated, key=lambda each: each.amount)

    def _untried(self, k: int, x: np.ndarray, plans: np.ndarray, most: int) -> np.ndarray:
        """Returns starts at x, with the first of these plans that the subproblem has not tried."""
        fresh: dict[bytes, np.ndarray] = {}
        for plan in plans + 0.0:  # −0.0 would give another key
            if len(fresh) >= most:
                break
            key = plan.tobytes()
            if key not in self._tried[k]:
                fresh[key] = plan
        starts = np.tile(x, (len(fresh), 1))
        starts[:, self._integers] = np.reshape(list(fresh.values()), (len(fresh), len(self._integers)))
        return starts

    def _local_search(self, active: list[int]) -> None:
        """Moves these subproblems to better neighbours until none gains. Any other that gains meanwhile joins in."""
        idle = dict.fromkeys(active, 0)  # rounds since the last gain
        striding = set(active) if len(active) <= _FEW_SUBPROBLEMS else set()  # these may move by more than one
        for _ in range(_MOST_ROUNDS):
            before = [(self._score(k), least.amount) for k, least in enumerate(self._least_violated)]
            starts = {k: self._neighbours(k, self._runs_each(len(active)), k in striding) for k in active}
            if not sum(map(len, starts.values())) or time.monotonic() >= self._deadline:
                return
            self._try(starts)
            for k, (score, violation) in enumerate(before):
                is_better = self._score(k) < score - _LEAST_GAIN
                is_less_violated = self._least_violated[k].amount < violation * (1 - _LEAST_GAIN)
                if is_better or is_less_violated:
                    idle[k] = 0
                    striding.add(k)
                else:
                    idle[k] = idle.get(k, _IDLE_ROUNDS) + 1
            active = [k for k in idle if idle[k] < _IDLE_ROUNDS]
        self._still_falling.update(active)

    def _neighbours(self, k: int, count: int, may_stride: bool) -> np.ndarray:
        """Returns the next starts: the best known points whose plans are untried, and neighbours of the very best."""
        base = self._base(k)
        plan = base[self._integers].round()
        columns, steps = self._solver.rules.moves(plan, self._random)
        # The moves towards the relaxation's optimum come first.
        centre = self._relaxed[k][self._integers] if self._relaxed else plan
        offsets = (plan - centre)[columns]
        farther = (np.abs(offsets + steps) - np.abs(offsets)).sum(axis=1)
        order = np.argsort(farther + _ORDER_NOISE * self._random.random(len(steps)))
        if not may_stride:
            order = order[np.abs(steps[order]).max(axis=1) == 1]
        order = order[: count + len(self._tried[k])]
        starts = self._untried(k, base, moved(plan, columns[order], steps[order]), count)
        if not self._nlp.has_continuous_variables:
            return starts
        rivals = distinct_plans(self._problem, self.found.x[self._ranked(k)[: _RIVALS**2]])[:_RIVALS]
        rivals = rivals[[(x[self._integers] + 0.0).tobytes() not in self._tried[k] for x in rivals]]
        return np.vstack([rivals, starts])

    def _leave_basins(self, runs: int, is_opening: bool) -> None:
        """Runs the rounds of perturbation."""
        active = list(range(len(self._scalarisations)))
        if self._nlp.has_continuous_variables:
            rounds = _RESTART_ROUNDS if is_opening else 1
            count = runs if is_opening else max(runs // _SHARED_BASINS, 1)
            for _ in range(rounds):
                active = self._restart({k: self._random_starts(k, count) for k in active})
        elif len(self.found):
            for _ in range(_PERTURBATION_ROUNDS):
                self._restart({k: self._perturbed(k, min(runs, _MOST_PERTURBED_PLANS)) for k in active})

    def _restart(self, starts: dict[int, np.ndarray]) -> list[int]:
        """Tries these random starts, runs the local search for the subproblems that gain, and returns those."""
        scores = [self._score(k) for k in range(len(self._scalarisations))]
        self._try(starts, COLD_BARRIER)
        gainers = [k for k, score in enumerate(scores) if self._score(k) < score - _LEAST_GAIN]
        for k in gainers:  # in another basin the same neighbours may do better
            self._tried[k].clear()
        self._local_search(gainers)
        return gainers

    def _random_starts(self, k: int, count: int) -> np.ndarray:
        """Returns random starts for the best plans, whose continuous part may have better basins.

        Half have the best plans, a quarter the nearest neighbours of the very best, and the rest random plans.
        """
        best = distinct_plans(self._problem, self.found.x[self._ranked(k)])[:_RIVALS]
        x = self._solver.suggester.scattered(count, self._random)
        if len(best):
            plans = best[:, self._integers]
            kind = np.arange(count) % _START_KINDS
            for_best = np.flatnonzero(kind % 2 == 0)
            for_neighbours = np.flatnonzero(kind == 1)
            x[np.ix_(for_best, self._integers)] = np.resize(plans, (len(for_best), len(self._integers)))
            columns, steps = self._solver.rules.moves(plans[0], self._random)
            order = np.lexsort([self._random.random(len(steps)), np.abs(steps).sum(axis=1)])[: len(for_neighbours)]
            x[np.ix_(for_neighbours[: len(order)], self._integers)] = moved(plans[0], columns[order], steps[order])
        return x[self._solver.rules.allows(x[:, self._integers])]

    def _perturbed(self, k: int, count: int) -> np.ndarray:
        """Returns copies of the best plan with a few integers drawn anew, to leave a basin that no move leaves."""
        drawn = self._solver.suggester.scattered(count, self._random)
        is_drawn = self._random.random(drawn.shape) < _PERTURBED_INTEGERS / len(self._integers)
        x = np.where(is_drawn, drawn, self._base(k))
        return x[self._solver.rules.allows(x[:, self._integers])]

    def _outward_path(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the points and scores that come of doubling the best point's far, unbounded integers repeatedly.

        The engine cannot follow so far, and a search that ends there has not found a best plan.
        """
        base = self._base(k)
        rules = self._solver.rules
        plan = base[self._integers]
        far = self._integers[(np.abs(plan) > _FAR_INTEGER) & np.isinf(np.where(plan > 0, rules.upper, rules.lower))]
        if not len(far) or not len(self.found):
            return self.found.x[:0], np.empty(0)
        x = np.tile(base, (_DOUBLINGS, 1))
        x[:, far] *= 2.0 ** np.arange(_DOUBLINGS)[:, None]
        points = as_points(self._problem, x)
        points.steps = np.arange(_DOUBLINGS)  # as labels, since the check drops the infeasible points
        points = self._nlp.checked(points)
        scores = np.full(_DOUBLINGS, np.inf)
        scores[points.steps] = self._scalarisations[k].scores(points.transformed)
        return x, scores
