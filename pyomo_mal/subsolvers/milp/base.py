"""Subproblems in which a MILP chooses the plan, and the continuous part is solved again with that plan held."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import EXACT, Scalarisation
from pyomo_mal.relaxation.linear_rows import LinearModel
from pyomo_mal.running.jobs import GRACE
from pyomo_mal.subsolvers.milp import master
from pyomo_mal.subsolvers.milp.parts import Part
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plans import distinct_plans
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task

_PARENTS = 4  # plans that are recombined where subproblems are hard
_SOLUTIONS = 3  # of a MILP, whose plans are solved
_MOST_ROUNDS = 200  # of MILPs for one subproblem. The bound holds however early they end
LEAN_SEARCH = 3e5  # the effort of a lean search that takes all its nodes
_LEAK = 10 * EXACT  # a MILP's solution that loses more than this to rounding has used the tolerance on its integers


class MilpSubsolver(ABC):
    exact: bool  # whether easy subproblems are solved exactly
    _problem: Problem
    _milp: Milp
    _plans: PlanLp | PlanNlp

    @property
    @abstractmethod
    def _model(self) -> LinearModel: ...

    @abstractmethod
    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        """For each subproblem, the points of the plans that are best for it so far."""

    @abstractmethod
    def _begin(self, answer: Answer, asked: Scalarisation, deadline: float) -> float:
        """Makes `_model` ready for this subproblem. Gives a guess at a bound, which only steers."""

    @abstractmethod
    def _refine(self, result: Result) -> bool:
        """True if the best solution is cut off, so that the MILP is worth solving again."""

    @abstractmethod
    def _judge_unbounded(self, answer: Answer, asked: Scalarisation, deadline: float) -> None: ...

    def answer(self, task: Task, deadline: float) -> Reply:
        self._milp.tactic, self._milp.work, answers, known = task.tactic, 0, [], task.seeds
        for k, (asked, seeded) in enumerate(zip(task.scalarisations, self._seeded(task, deadline), strict=True)):
            began, answer = time.monotonic(), Answer(Points.join([known, seeded]))
            until = min(deadline, began + task.seconds)
            self._milp.trial = task.effort / LEAN_SEARCH if asked.relative_tolerance else math.inf
            if task.starts is None:
                self._solve(answer, asked, until, deadline + GRACE / 2)
            else:
                self._from_start(answer, asked, task.starts[k], until)
            answers.append(replace(answer, points=answer.points[len(known) :], seconds=time.monotonic() - began))
            known = answer.points
            if answer.interrupted or time.monotonic() >= deadline:
                break
        effort = task.effort if any(answer.gave_up for answer in answers) else 0.0
        return Reply(answers, self._milp.tactic, work=self._milp.work, effort=effort)

    def _solve(self, answer: Answer, asked: Scalarisation, until: float, deadline: float) -> None:
        """The MILPs have until `until`, and the making of points from their solutions until the deadline."""
        guess = self._begin(answer, asked, until)
        parents = distinct_plans(self._problem, self._ranked(answer.points, asked))[:_PARENTS]
        if self._milp.tactic.defeats and asked.in_max.any() and len(parents) > 1:
            self._take(answer, asked, master.recombined(self._milp, self._model, asked, parents, until), deadline)
        if not asked.heuristic and not answer.interrupted:
            self._search(answer, asked, guess, until, deadline)
        if self._plans.has_freedom and asked.probes and len(answer.points) and not answer.interrupted:
            best = np.repeat(self._ranked(answer.points, asked)[:1], len(asked.probes), axis=0)
            answer.points = Points.join([answer.points, self._plans.solve(best, asked.probes, deadline)])

    @staticmethod
    def _ranked(points: Points, asked: Scalarisation) -> np.ndarray:
        return points.x[np.argsort(asked.distances(points.inner), kind="stable")]

    def _add(self, answer: Answer, asked: Scalarisation, plans: np.ndarray, deadline: float) -> None:
        answer.points = Points.join([answer.points, self._plans.solve(plans, [asked] * len(plans), deadline)])

    def _take(self, answer: Answer, asked: Scalarisation, result: Result, deadline: float) -> None:
        solutions = np.reshape([x[: self._problem.columns] for x in result.solutions], (-1, self._problem.columns))
        self._add(answer, asked, distinct_plans(self._problem, solutions)[:_SOLUTIONS], deadline)
        answer.interrupted = result.interrupted

    def _best(self, answer: Answer, asked: Scalarisation) -> tuple[float, np.ndarray | None]:
        """The least score, and its point if that is a solution of the MILP as it stands."""
        scores = asked.scores(answer.points.inner, asked.slack(self._plans.has_freedom))
        if not (scores < math.inf).any():
            return math.inf, None
        return float(scores.min()), answer.points.x[scores.argmin()] if self.exact else None

    def _from_start(self, answer: Answer, asked: Scalarisation, x: np.ndarray, deadline: float) -> None:
        result = Result([np.nan_to_num(x)])
        if np.isnan(x[self._problem.integers]).any():
            self._begin(answer, asked, deadline)
            model = master.with_known_integers(self._model, x)
            result = master.best_plans(self._milp, model, asked, (math.inf, None), deadline, exact=False)[0]
        self._take(answer, asked, replace(result, solutions=result.solutions[:1]), deadline)

    def _search(self, answer: Answer, asked: Scalarisation, guess: float, until: float, deadline: float) -> None:
        """MILPs, until their bound meets a real point. One whose solution does not hold is cut off or branched on."""
        whole = self._model.program
        parts, bound, rounds, caveat = [Part(whole.lower, whole.upper)], math.inf, 0, ""
        while parts and rounds < _MOST_ROUNDS and answer.finished and not answer.gave_up:
            part, known = parts.pop(), self._best(answer, asked)
            if rounds and self._is_settled(part, asked, known[0]):
                bound = min(bound, part.bound)
                continue
            result, program, scale = master.best_plans(
                self._milp, part.of(self._model), asked, known, until, self.exact, part.again, max(part.bound, guess)
            )
            rounds, caveat = rounds + 1, result.caveat or caveat
            if result.unbounded:
                self._judge_unbounded(answer, asked, until)
                answer.caveat = "" if answer.unbounded else caveat
                return
            self._take(answer, asked, result, deadline)
            answer.finished = not result.interrupted and (result.finished or time.monotonic() < until)
            part, score = part._replace(bound=max(part.bound, result.bound)), self._best(answer, asked)[0]
            further = []
            if result.solutions and not self._is_settled(part, asked, score):
                claimed = (program.cost @ result.solutions[0] + program.offset) / scale
                stopped_early = not self.exact and result.finished and part.bound < claimed - 2 * asked.margin(claimed)
                has_first_cutoff = bool(result.caveat) and known[0] == math.inf > score  # which cuts down big-Ms
                if self._refine(result) or stopped_early or has_first_cutoff:
                    further = [part]
                elif score - claimed > max(_LEAK, asked.margin(claimed, self.exact)):
                    further = part.without(program, result.solutions[0])
            if self._milp.trial <= 0 and not self._is_settled(part, asked, score):
                answer.gave_up, further = True, [part]
            parts += further
            bound = bound if further else min(bound, part.bound)
        score, answer.trees = self._best(answer, asked)[0], rounds
        answer.library_bound = min([bound, *(part.bound for part in parts)])
        answer.bound = min(score, answer.library_bound)
        if answer.finished and answer.bound < math.inf and not answer.bound >= score - 2 * asked.margin(score):
            answer.caveat = caveat

    def _is_settled(self, part: Part, asked: Scalarisation, score: float) -> bool:
        return score < math.inf and part.bound >= score - asked.margin(score, self.exact)

    def least_violation(self, deadline: float) -> np.ndarray:
        program, soft = self._model.program, ~self._problem.auxiliary_rows
        soft = np.pad(soft, (0, len(program.row_lower) - len(soft)))
        return master.least_violated(self._milp, program, soft, deadline)[: self._problem.columns]
