"""The steps that the linear subsolver and outer approximation share.

In both, a MILP chooses the plan, and the continuous part is solved again with that plan held.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Program, Result
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import LinearModel
from pyomo_mal.running.jobs import GRACE_SECONDS
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.parts import Part
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plans import distinct_plans, ranked_plans
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task
from pyomo_mal.tolerances import SCORE_TOLERANCE

_PARENTS = 4  # plans that are recombined where subproblems are hard
_PLANS_PER_MILP = 3  # that are solved, from its best solutions
_MOST_ROUNDS = 200  # of MILPs for one subproblem. The bound holds however early they end
_LEAK = 10 * SCORE_TOLERANCE  # a solution that loses more to rounding has used the tolerance on its integers


@dataclass(frozen=True)
class PlanTools:
    """What a subsolver keeps from one subproblem to the next."""

    problem: Problem
    milp: Milp
    plans: PlanLp | PlanNlp
    is_exact: bool  # whether the MILP is the model itself

    def reply(
        self, task: Task, seeded: Sequence[Points], deadline: float, solve: Callable[["PlanSearch"], None]
    ) -> Reply:
        """Solves the task's subproblems in turn. Each begins with its seeded points and those of the ones before."""
        self.milp.milp_settings = task.milp_settings
        self.milp.node_entries = 0
        answers = []
        known = task.seeds
        for k, (asked, points) in enumerate(zip(task.scalarisations, seeded, strict=True)):
            began = time.monotonic()
            answer = Answer(Points.join([known, points]))
            until = min(deadline, began + task.seconds)
            start = None if task.starts is None else task.starts[k]
            points_deadline = deadline + GRACE_SECONDS / 2 if start is None else until
            solve(PlanSearch(self, asked, answer, start, until, points_deadline))
            answers.append(replace(answer, points=answer.points[len(known) :], seconds=time.monotonic() - began))
            known = answer.points
            if answer.interrupted or time.monotonic() >= deadline:
                break
        return Reply(answers, self.milp.milp_settings, node_entries=self.milp.node_entries)

    def least_violation(self, program: Program, deadline: float) -> np.ndarray:
        """Returns a point that violates the program's rows about as little as possible, and only the user's own."""
        soft = ~self.problem.auxiliary_rows
        soft = np.pad(soft, (0, len(program.row_lower) - len(soft)))
        return master.least_violated(self.milp, program, soft, deadline)[: self.problem.columns]


@dataclass
class PlanSearch:
    """The search on one subproblem, which fills in `answer`."""

    tools: PlanTools
    asked: Scalarisation
    answer: Answer
    start: np.ndarray | None  # if given, only its plan is to be solved. Integers that are NaN are chosen
    until: float  # for the MILPs
    deadline: float  # for the making of points from their solutions
    caveat: str = field(default="", init=False)  # the latest that a MILP gave

    def best(self) -> tuple[float, np.ndarray | None]:
        """Returns the least score, and its point if that is a solution of the MILP as it stands."""
        points = self.answer.points
        scores = self.asked.scores(points.transformed, self.asked.slack(self.tools.plans.has_continuous_variables))
        if not (scores < math.inf).any():
            return math.inf, None
        x = points.x[scores.argmin()] if self.tools.is_exact else None
        return float(scores.min()), x

    def plans_of(self, result: Result) -> np.ndarray:
        """Returns the result's few best plans, and marks the answer as interrupted if the result was."""
        problem = self.tools.problem
        self.answer.interrupted = result.interrupted
        solutions = np.reshape([x[: problem.columns] for x in result.solutions], (-1, problem.columns))
        return distinct_plans(problem, solutions)[:_PLANS_PER_MILP]

    def add(self, points: Points) -> None:
        self.answer.points = Points.join([self.answer.points, points])

    @property
    def has_complete_start(self) -> bool:
        return self.start is not None and not np.isnan(self.start[self.tools.problem.integers]).any()

    @property
    def wants_bound(self) -> bool:
        return not self.asked.heuristic and not self.answer.interrupted

    def completed_start(self, model: LinearModel) -> Result:
        """Returns the start as a solution. A MILP chooses the integers that it leaves open."""
        assert self.start is not None
        if self.has_complete_start:
            return Result([np.nan_to_num(self.start)])
        model = master.with_known_integers(model, self.start)
        result = master.best_plans(self.tools.milp, model, self.asked, (math.inf, None), self.until, exact=False)[0]
        return replace(result, solutions=result.solutions[:1])

    def recombined(self, model: LinearModel) -> Result | None:
        """Seeks solutions that keep what the best plans agree on. Returns None unless the subproblems are hard."""
        milp = self.tools.milp
        parents = ranked_plans(self.tools.problem, self.answer.points, self.asked)[:_PARENTS]
        if milp.milp_settings.defeats and self.asked.in_max.any() and len(parents) > 1:
            return master.recombined(milp, model, self.asked, parents, self.until)
        return None

    def probe(self) -> None:
        """Solves the best plan for the subproblem's probes."""
        plans = self.tools.plans
        probes = self.asked.probes
        points = self.answer.points
        if plans.has_continuous_variables and probes and len(points) and not self.answer.interrupted:
            best = points.x[self.asked.distances(points.transformed).argmin()]
            self.add(plans.solve(np.tile(best, (len(probes), 1)), probes, self.deadline))


class Rounds:
    """The series of MILPs for one subproblem, which ends when their bound meets a real point.

    Each `solve` is followed by one `go_on`. A solution that does not hold is cut off by the caller, or branched on.
    """

    def __init__(self, search: PlanSearch, program: Program) -> None:
        self._search = search
        self._asked = search.asked
        self._is_exact = search.tools.is_exact
        self._parts = [Part(program.lower, program.upper)]  # that are open. The last is the one being solved
        self._closed = math.inf  # the least bound of the others
        self._count = 0

    def _is_settled(self, part: Part) -> bool:
        score = self._search.best()[0]
        return score < math.inf and part.bound >= score - self._asked.margin(score, self._is_exact)

    def are_open(self) -> bool:
        """Closes the parts that the best point has settled, and returns whether another MILP is to be solved."""
        while self._count and self._parts and self._is_settled(self._parts[-1]):
            self._closed = min(self._closed, self._parts.pop().bound)
        return bool(self._parts) and self._count < _MOST_ROUNDS and self._search.answer.finished

    def solve(self, model: LinearModel, guess: float = -math.inf) -> Result:
        """Solves the MILP of the present part. `guess` at a bound only sets how exactly."""
        search = self._search
        part = self._parts[-1]
        known = search.best()
        bound = max(part.bound, guess)
        result, self._program, self._scale = master.best_plans(
            search.tools.milp, part.of(model), self._asked, known, search.until, self._is_exact, part.again, bound
        )
        self._count += 1
        self._had_cutoff = known[0] < math.inf
        search.caveat = result.caveat or search.caveat
        if not result.unbounded:
            self._parts[-1] = part._replace(bound=max(part.bound, result.bound))
        return result

    @property
    def is_part_settled(self) -> bool:
        return self._is_settled(self._parts[-1])

    def go_on(self, result: Result, is_cut_off: bool = False) -> None:
        """Keeps the result's part open, splits it, or closes it. Its plans must have been solved by now."""
        search = self._search
        asked = self._asked
        search.answer.finished = not result.interrupted and (result.finished or time.monotonic() < search.until)
        part = self._parts.pop()
        score = search.best()[0]
        further = []
        if result.solutions and not self._is_settled(part):
            claimed = (self._program.cost @ result.solutions[0] + self._program.offset) / self._scale
            stopped_early = not self._is_exact and result.finished and part.bound < claimed - 2 * asked.margin(claimed)
            has_first_cutoff = bool(result.caveat) and not self._had_cutoff and score < math.inf  # it cuts down big-Ms
            if is_cut_off or stopped_early or has_first_cutoff:
                further = [part]
            elif score - claimed > max(_LEAK, asked.margin(claimed, self._is_exact)):
                further = part.without(self._program, result.solutions[0])
        self._parts += further
        if not further:
            self._closed = min(self._closed, part.bound)

    def state_bound(self) -> None:
        """Writes the bound into the answer. It holds however many parts are still open."""
        answer = self._search.answer
        score = self._search.best()[0]
        answer.trees = self._count
        answer.library_bound = min([self._closed, *(part.bound for part in self._parts)])
        answer.bound = min(score, answer.library_bound)
        if answer.finished and answer.bound < math.inf and not answer.bound >= score - 2 * self._asked.margin(score):
            answer.caveat = self._search.caveat
