"""The work on one task of a non-convex model: first plans, their neighbours, and random starts."""

import time
import zlib
from typing import TYPE_CHECKING

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER
from pyomo_mal.records.points import Points, Status
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.subsolvers.nlp import ran_away
from pyomo_mal.subsolvers.plan_rules import moved
from pyomo_mal.subsolvers.plans import as_points, distinct_plans, nondominated
from pyomo_mal.subsolvers.protocol import Answer, Task

if TYPE_CHECKING:
    from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver

_LEAST_RUNS, _MOST_RUNS = 12, 128  # in one round of a subproblem
_FEW_SUBPROBLEMS = 6  # up to this many are ends or the like, which take long strides from the start
_ROUNDS = 40
_RIVALS = 3  # the best known points whose plans a subproblem tries
_PROGRESS = 1e-5  # of a subproblem's score: a round that gains less is its last
_PATIENCE = 3  # rounds without progress, for a subproblem that has neighbours left to try
_SCATTERINGS = 4  # rounds of random starts for an end, while they gain
_KICKS, _MOST_KICKED = 3, 3000  # rounds, and plans in each for one subproblem, where plans are only evaluated
_KICKED = 3  # integers of a plan, on average
_KINDS = 4  # of random starts
_THRIFT = 8  # between the ends the subproblems share their basins, so each needs that many times fewer starts
_SHUFFLE = 0.05
_ENDLESS = 1e5  # an integer without a bound that is still on its way beyond this may have no end
_DOUBLINGS = 20
_ACCURACY = 1e-6  # of a score


class Walk:
    """The work on one task."""

    def __init__(self, solver: "ExploringSubsolver", task: Task, deadline: float) -> None:
        self._solver, self._scalarisations, self._deadline = solver, task.scalarisations, deadline
        self._problem, self._nlp, self._integers = solver.problem, solver.nlp, solver.problem.integers
        # The same task gets the same random numbers on any worker.
        digest = zlib.crc32(np.array([[asked.weights, asked.reference] for asked in task.scalarisations]).tobytes())
        self._random = np.random.default_rng([solver.options.seed, digest])
        self.found = task.seeds
        self._tried: list[set[bytes]] = [set() for _ in task.scalarisations]  # plans
        self._doubtful: list[np.ndarray | None] = [None] * len(task.scalarisations)
        self._relaxed: list[
            np.ndarray
        ] = []  # the optimum of each subproblem with its integers free, if that was sought
        self._still_falling: set[int] = set()  # subproblems that gained in every round
        self._lead = [(np.inf, solver.nlp.guess)] * len(
            task.scalarisations
        )  # the least infeasible point of each subproblem

    def _share(self, scalarisations: int) -> int:
        """The runs of one subproblem in one round."""
        effort, most = self._solver.effort, _MOST_RUNS * self._solver.cheapness
        return int(
            max(
                min(self._solver.runs / max(scalarisations, _FEW_SUBPROBLEMS), most * effort),
                _LEAST_RUNS * max(effort, 1),
            )
        )

    def _ranked(self, k: int) -> np.ndarray:
        return np.argsort(self._scalarisations[k].distances(self.found.transformed), kind="stable")

    def _score(self, k: int) -> float:
        return float(self._scalarisations[k].distances(self.found.transformed).min(initial=np.inf))

    def _try(
        self, starts: dict[int, np.ndarray], barrier: float = NEAR_BARRIER, trial: bool = True, spare: bool = True
    ) -> None:
        """Solve these starts of each subproblem, all in one batch."""
        owners = np.repeat(list(starts), list(map(len, starts.values()))).astype(int)
        if not len(owners) or time.monotonic() >= self._deadline:
            return
        x, problem = np.vstack(list(starts.values())), self._problem
        for k, plan in zip(owners.tolist(), x[:, self._integers] + 0.0, strict=True):
            if (
                barrier == NEAR_BARRIER
            ):  # from a cold start it may land in another basin than from its neighbour's point
                self._tried[k].add(plan.tobytes())
        is_spare = spare and len(self.found) > 0 and len(self._scalarisations) > _FEW_SUBPROBLEMS
        points = self._nlp.run(
            x, [self._scalarisations[k] for k in owners], self._deadline, barrier=barrier, trial=trial, spare=is_spare
        )
        found = Points.join([self.found, self._nlp.checked(points)])
        self.found = found[nondominated(found.transformed)] if len(found) else found
        if is_spare:  # a run that was dropped for lagging may be on its way to the best point
            rows = np.flatnonzero((points.status == Status.OUT_OF_STEPS) & np.isfinite(points.x).all(axis=1))
            rows = rows[
                [
                    self._scalarisations[owners[r]].distances(points.transformed[[r]])[0] < self._score(owners[r])
                    for r in rows
                ]
            ]
            return self._try({k: points.x[rows[owners[rows] == k]] for k in set(owners[rows].tolist())}, spare=False)
        for row in np.flatnonzero(ran_away(points)):
            score = self._scalarisations[owners[row]].distances(points.transformed[[row]])[0]
            if not score >= self._score(owners[row]) - _PROGRESS and np.isfinite(points.x[row]).all():
                self._doubtful[owners[row]] = points.x[row]
        if not len(self.found):
            excess = problem.excess(problem.functions.values(points.x, 0.0)[:, problem.objectives :]).sum(axis=1)
            for k, violation, point in zip(owners, np.nan_to_num(excess, nan=np.inf), points.x, strict=True):
                self._lead[k] = min(self._lead[k], (violation, point), key=lambda lead: lead[0])
            self._solver.nearest = min(self._solver.nearest, *self._lead, key=lambda lead: lead[0])

    def _with_plans(self, k: int, x: np.ndarray, plans: np.ndarray, most: int) -> np.ndarray:
        """Starts at x, with the first of these plans that the subproblem has not tried."""
        fresh: dict[bytes, np.ndarray] = {}
        for plan in plans + 0.0:
            if len(fresh) < most and (key := plan.tobytes()) not in self._tried[k]:
                fresh[key] = plan
            elif len(fresh) >= most:
                break
        starts = np.tile(x, (len(fresh), 1))
        starts[:, self._integers] = np.reshape(list(fresh.values()), (len(fresh), len(self._integers)))
        return starts

    def _base(self, k: int) -> np.ndarray:
        return self.found.x[self._ranked(k)[0]] if len(self.found) else self._lead[k][1]

    def from_starts(self, starts: np.ndarray) -> None:
        x = np.where(np.isnan(starts), self._nlp.guess, starts)
        x[:, self._integers] = x[:, self._integers].round()
        self._try({k: x[[k]] for k in range(len(x))}, trial=False, spare=False)

    def run(self) -> None:
        everyone, solver = range(len(self._scalarisations)), self._solver
        share, is_opening = (
            self._share(len(self._scalarisations)),
            not len(self.found) or self._scalarisations[0].relative_tolerance > 0,
        )
        plans = solver.few_plans
        if plans is not None and (is_opening or len(plans) <= 2 * share):
            self._try(
                {k: self._with_plans(k, self._base(k), plans, len(plans)) for k in everyone}, COLD_BARRIER, spare=False
            )
        if plans is None or len(plans) > 2 * share:
            bases = np.array([self._base(k) for k in everyone])
            suggested, self._relaxed = solver.suggester.starts(
                self._scalarisations, bases, share, is_opening, self._random, self._deadline
            )
            self._try(dict(enumerate(suggested)))
        self._climb(list(everyone))
        if solver.options.starts != 0:
            self._leave_basins(share, is_opening)
        if not len(self.found):
            self._try({k: self._lead[k][1][None] for k in everyone if self._lead[k][0] < np.inf}, trial=False)

    def _leave_basins(self, share: int, is_opening: bool) -> None:
        going = list(range(len(self._scalarisations)))
        if not self._nlp.has_continuous_variables:
            for _ in range(_KICKS if len(self.found) else 0):
                self._gainers({k: self._kicked(k, min(share, _MOST_KICKED)) for k in going})
            return
        for _ in range(_SCATTERINGS if is_opening else 1):
            going = self._gainers(
                {k: self._scattered(k, share if is_opening else max(share // _THRIFT, 1)) for k in going}
            )

    def _gainers(self, starts: dict[int, np.ndarray]) -> list[int]:
        """The subproblems that gain by these random starts. They go on from there."""
        scores = [self._score(k) for k in range(len(self._scalarisations))]
        self._try(starts, COLD_BARRIER)
        gainers = [k for k, score in enumerate(scores) if self._score(k) < score - _PROGRESS]
        for k in gainers:  # in another basin the same neighbours may do better
            self._tried[k].clear()
        self._climb(gainers)
        return gainers

    def probe(self) -> None:
        """The best plans of the first few subproblems, solved for their probes."""
        pairs = [
            (self._base(k), probe)
            for k, asked in enumerate(self._scalarisations[:_FEW_SUBPROBLEMS])
            for probe in asked.probes
        ]
        if pairs and len(self.found) and self._nlp.has_continuous_variables:
            starts, probes = zip(*pairs, strict=True)
            self.found = Points.join([self.found, self._nlp.solve(np.array(starts), probes, self._deadline)])

    def _scattered(self, k: int, count: int) -> np.ndarray:
        """Random starts for the best plans, whose continuous part may have better basins."""
        best = distinct_plans(self._problem, self.found.x[self._ranked(k)])[:_RIVALS]
        x = self._solver.suggester.scattered(count, self._random)
        if len(best):  # half go to the best plans, a quarter to the neighbours of the first, and the rest stay random
            plans, kind = best[:, self._integers], np.arange(count) % _KINDS
            x[np.ix_(kind % 2 == 0, self._integers)] = np.resize(plans, ((kind % 2 == 0).sum(), len(self._integers)))
            columns, steps = self._solver.rules.moves(plans[0], self._random)
            order = np.lexsort([self._random.random(len(steps)), np.abs(steps).sum(axis=1)])[: (kind == 1).sum()]
            x[np.ix_(np.flatnonzero(kind == 1)[: len(order)], self._integers)] = moved(
                plans[0], columns[order], steps[order]
            )
        return x[self._solver.rules.allows(x[:, self._integers])]

    def _kicked(self, k: int, count: int) -> np.ndarray:
        """The best plan with a few integers drawn anew, which leads out of a valley that no single move leaves."""
        x, base = self._solver.suggester.scattered(count, self._random), self._base(k)
        x = np.where(self._random.random(x.shape) < _KICKED / len(self._integers), x, base)
        return x[self._solver.rules.allows(x[:, self._integers])]

    def _climb(self, going: list[int]) -> None:
        idle, striding = dict.fromkeys(going, 0), set(going if len(going) <= _FEW_SUBPROBLEMS else ())
        for _ in range(_ROUNDS):
            before = [(self._score(k), self._lead[k][0]) for k in range(len(self._scalarisations))]
            starts = {k: self._next_starts(k, self._share(len(going)), k in striding) for k in going}
            if not sum(map(len, starts.values())) or time.monotonic() >= self._deadline:
                return
            self._try(starts)
            for k, (score, violation) in enumerate(before):
                has_gained = self._score(k) < score - _PROGRESS or self._lead[k][0] < violation * (1 - _PROGRESS)
                idle[k] = 0 if has_gained else idle.get(k, _PATIENCE) + 1
            going, striding = [k for k in idle if idle[k] < _PATIENCE], striding | {k for k in idle if not idle[k]}
        self._still_falling.update(going)

    def _next_starts(self, k: int, share: int, far: bool) -> np.ndarray:
        """The best known points that were not yet started from, and the neighbours of the very best."""
        base, rules = self._base(k), self._solver.rules
        plan = base[self._integers].round()
        columns, steps = rules.moves(plan, self._random)
        offsets = (plan - (self._relaxed[k][self._integers] if self._relaxed else plan))[columns]
        farther = (np.abs(offsets + steps) - np.abs(offsets)).sum(axis=1)  # from the relaxation
        order = np.argsort(farther + _SHUFFLE * self._random.random(len(steps)))
        order = order[far | (np.abs(steps[order]).max(axis=1) == 1)][: share + len(self._tried[k])]
        starts = self._with_plans(k, base, moved(plan, columns[order], steps[order]), share)
        if not self._nlp.has_continuous_variables:
            return starts
        rivals = distinct_plans(self._problem, self.found.x[self._ranked(k)[: _RIVALS**2]])[:_RIVALS]
        rivals = rivals[[(x[self._integers] + 0.0).tobytes() not in self._tried[k] for x in rivals]]
        return np.vstack([rivals, starts])

    def answer(self, k: int, finished: bool) -> Answer:
        asked: Scalarisation = self._scalarisations[k]
        score = asked.scores(self.found.transformed, asked.slack(self._nlp.has_continuous_variables)).min(
            initial=np.inf
        )
        bound = float(score) - _ACCURACY * self._nlp.has_continuous_variables if finished else -np.inf
        path, outwards = self._outwards(k)
        if k in self._still_falling or (outwards[1:2] < outwards[:1]).any():
            is_endless = len(outwards) > 1 and (k in self._still_falling or (np.diff(outwards) < 0).all())
            return Answer(self.found[:0], unbounded=bool(is_endless), path=path[outwards < np.inf])
        return Answer(self.found[:0], bound, finished, doubtful=self._doubtful[k])

    def _outwards(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The best point and its scores, as its integers that are far out and have no bound are doubled repeatedly.

        The engine cannot follow so far, and a walk that ends there has not found a best plan.
        """
        base, rules = self._base(k), self._solver.rules
        plan = base[self._integers]
        far = self._integers[(np.abs(plan) > _ENDLESS) & np.isinf(np.where(plan > 0, rules.upper, rules.lower))]
        if not len(far) or not len(self.found):
            return self.found.x[:0], np.empty(0)
        x = np.tile(base, (_DOUBLINGS, 1))
        x[:, far] *= 2.0 ** np.arange(_DOUBLINGS)[:, None]
        points = as_points(self._problem, x)
        points.steps = np.arange(_DOUBLINGS)
        points, scores = self._nlp.checked(points), np.full(_DOUBLINGS, np.inf)
        scores[points.steps] = self._scalarisations[k].scores(points.transformed)
        return x, scores
