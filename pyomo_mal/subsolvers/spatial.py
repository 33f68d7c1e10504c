"""Subproblems of a non-convex model. SCIP gives bounds and candidates, and the engine makes points of those.

They take turns: each of the engine's points lowers the cutoff of SCIP's next round, which goes on in the same tree.
"""

import math
import time
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.safe_range import has_no_form
from pyomo_mal.mip.spatial import Round, SpatialModel
from pyomo_mal.mip.spatial_units import resolving_units
from pyomo_mal.options import Options
from pyomo_mal.problem.intervals import enclosing_box
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.running.jobs import GRACE
from pyomo_mal.running.runner import size_of
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.outlook import Outlook, TreeState
from pyomo_mal.subsolvers.plan_rules import least_violated_plan
from pyomo_mal.subsolvers.plans import distinct_plans
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task, Traits
from pyomo_mal.tolerances import SCORE_TOLERANCE

TRAITS = Traits(proves=True, batch=16, is_exact=False)
_SEED_PLANS = 3  # that are solved again for a subproblem
_LEAST_TOLERANCE = 100 * SCORE_TOLERANCE  # SCIP's solutions miss their rows by its own tolerance, and gain by it
_FIRST_ROUND, _GROWTH = 1e5, 2.5  # of work
_STEP_TICKS = (150, 1.0)  # of one step of one run of the engine: a fixed part, and one for each variable and term
_ROOT_TICKS = (100, 0.2)
_LOOSER = 3.0
_GLANCE = 2e4  # the work of a look for plain infeasibility
_STARTS = 1e-4  # `Jobs.barrier` for a candidate, which a larger barrier would carry out of its valley
_MANY, _SELDOM = 15, 0.15  # candidates of a round that cost more than any runs will; and the share that converges
UNRESOLVED = "Some coefficients are beyond what SCIP resolves, which limits the proof. Write them in other units."
_UNSAFE = (
    "Within the bounds, part of a formula can pass 1e12, where the bounds of SCIP are not trusted. "
    "Tighten the bounds under exponentials and powers, keep divisors from zero, and give a disjunction, not its hull."
)


def terms_without_form(problem: Problem) -> np.ndarray:
    """The rows that have a function which SCIP cannot be given."""
    rows = [terms.rows for terms in problem.expansion.nonlinear if has_no_form(terms, problem.lower, problem.upper)]
    return np.unique(np.concatenate([np.empty(0, int), *rows]))


def ticks_per_step(problem: Problem) -> float:
    return _STEP_TICKS[0] + _STEP_TICKS[1] * size_of(problem)


def least_ticks(problem: Problem, options: Options) -> float:
    """Of a front. The root's rounds of cuts and of tightening grow with the square of the nonlinear terms."""
    terms, subproblems = len(problem.functions.slope_rows), options.points if problem.objectives > 1 else 1
    return (_ROOT_TICKS[0] * terms + _ROOT_TICKS[1] * terms**2) * subproblems


class SpatialSubsolver:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._nlp = PlanNlp(problem, options)
        self._problem = self._nlp.problem
        self._model: SpatialModel | None = None
        self._unfinished: dict[int, SpatialModel] = {}  # the trees of ends, which are often asked again
        self._outlooks: dict[int | None, Outlook] = {}  # of each end's tree, and under None of the latest other one
        self._ticks = 0.0
        self._box = enclosing_box(self._problem)

    def answer(self, task: Task, deadline: float) -> Reply:
        nlp, known, self._ticks = self._nlp, task.seeds, 0.0
        nlp.prepare(known.x)
        scalarisations = [
            each if each.relative_tolerance else replace(each, tolerance=max(each.tolerance, _LEAST_TOLERANCE))
            for each in task.scalarisations
        ]
        answers = [Answer(points) for points in self._seeded(task, deadline)]
        for k, (asked, answer) in enumerate(zip(scalarisations, answers, strict=True)):
            if task.starts is None and not asked.heuristic and not any(each.gave_up for each in answers):
                until = min(deadline, time.monotonic() + task.seconds)
                self._search(answer, asked, known, task.ticks, until, deadline + GRACE / 2)
            known = Points.join([known, answer.points])
            if answer.interrupted or time.monotonic() >= deadline:
                answers = answers[: k + 1]
                break
        self._probe(answers, scalarisations, known, deadline)
        return Reply(
            answers, task.milp_settings, nlp.steps, ticks=self._ticks + nlp.steps * ticks_per_step(self._problem)
        )

    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        """The best known plans of each subproblem, all in one batch. A continuous model's points are solved already."""
        problem, seeds, nlp = self._problem, task.seeds, self._nlp
        if task.starts is not None:
            starts = [distinct_plans(problem, np.where(np.isnan(x), nlp.guess, x)[None]) for x in task.starts]
        else:
            ranked = (
                seeds.x[np.argsort(asked.distances(seeds.transformed), kind="stable")] for asked in task.scalarisations
            )
            count = _SEED_PLANS * (nlp.has_continuous_variables and len(problem.integers) > 0)
            starts = [distinct_plans(problem, x)[:count] for x in ranked]
        owners = np.repeat(np.arange(len(starts)), list(map(len, starts)))
        found = nlp.run(np.vstack(starts), [task.scalarisations[k] for k in owners], deadline, trial=True, spare=True)
        return [nlp.checked(found[owners == k]) for k in range(len(starts))]

    def _probe(
        self, answers: list[Answer], scalarisations: list[Scalarisation], known: Points, deadline: float
    ) -> None:
        """The best plan of each subproblem, for its probes; and for itself, if its point was solved for another."""
        if (
            not (len(known) and self._nlp.has_continuous_variables and len(self._problem.integers))
            or answers[-1].interrupted
        ):
            return
        runs = []
        for k, (answer, asked) in enumerate(zip(answers, scalarisations, strict=False)):
            distances = asked.distances(known.transformed)
            is_borrowed = asked.distances(answer.points.transformed).min(initial=np.inf) > distances.min()
            runs += [(k, distances.argmin(), each) for each in (*asked.probes, *[asked] * int(is_borrowed))]
        if runs:
            owners, rows, each = zip(*runs, strict=True)
            found = self._nlp.run(known.x[list(rows)], each, deadline, trial=True)
            for k in set(owners):
                answers[k].points = Points.join([answers[k].points, self._nlp.checked(found[np.equal(owners, k)])])

    def _posed(self, asked: Scalarisation, looser: float = 1.0) -> SpatialModel | None:
        model = self._model
        if model is not None and model.resumes(asked):
            return model
        if (j := asked.lone_objective) in self._unfinished and (kept := self._unfinished.pop(j)).resumes(asked):
            return kept
        if (units := resolving_units(self._problem, self._nlp.scales, asked.span, looser)) is None:
            return None
        if model is None or model.is_broken or not all(map(np.array_equal, units, model.units)):
            model = self._model = SpatialModel(self._problem, self._box, units)
        model.pose(asked)
        self._outlooks[j] = Outlook(may_rest=self._problem.convex)
        return model

    def _search(
        self, answer: Answer, asked: Scalarisation, known: Points, max_ticks: float, until: float, deadline: float
    ) -> None:
        """SCIP has until `until`, and the making of points from its candidates until the deadline."""
        if (model := self._posed(asked)) is None:
            answer.caveat = UNRESOLVED
            return

        def best() -> float:
            values = np.vstack([known.transformed, answer.points.transformed])
            return float(asked.scores(values, asked.slack(self._nlp.has_continuous_variables)).min(initial=np.inf))

        def is_hopeless() -> bool:
            aim = min(best(), asked.highest_score)
            span = abs(aim) if asked.relative_tolerance and aim < math.inf else 1.0
            return outlook.is_hopeless(aim / weight, span / weight, max_ticks)

        begun, outlook = model.ticks, self._outlooks[asked.lone_objective]
        ticks, max_ticks = max(_FIRST_ROUND, _GROWTH * begun), begun + max_ticks
        # An end's weight may change between its turns, so the outlook has it in the objective's own units.
        weight = 1.0 if asked.lone_objective is None else float(asked.weights.sum())
        answer.gave_up = best() < math.inf and is_hopeless()
        while not answer.gave_up:
            margin = asked.margin(score) if (score := best()) < math.inf else asked.tolerance
            is_lean = ticks == _FIRST_ROUND and score < math.inf and asked.lone_objective is None
            found = model.search(score - margin, margin / 2, min(ticks, max_ticks), until, is_lean)
            answer.bound, answer.interrupted = max(answer.bound, found.bound), found.is_interrupted
            self._polish(answer, asked, found, deadline)
            answer.finished = found.is_finished or not (found.is_interrupted or time.monotonic() >= until)
            aim = min(best(), asked.highest_score)
            if found.is_finished or not answer.finished or aim - answer.bound <= asked.margin(best()) < math.inf:
                break
            # A bound that proves nothing still shows how far the search for plans, or for a first point, has come.
            is_telling = model.is_safe or len(self._problem.integers) > 0 or best() == math.inf
            bound = answer.bound if is_telling else -math.inf
            outlook.add(TreeState(model.ticks, bound / weight, aim / weight, found.open_share))
            answer.gave_up = model.ticks >= max_ticks or is_hopeless()
            ticks = _GROWTH * max(ticks, model.ticks)
        self._ticks += model.ticks - begun
        if (answer.gave_up or not answer.finished) and asked.lone_objective is not None:
            self._unfinished[asked.lone_objective], self._model = model, None if model is self._model else self._model
        if not model.is_safe:  # its candidates are still worth having
            answer.bound, answer.caveat = -math.inf, _UNSAFE
        if answer.bound == math.inf and asked.lone_objective is not None:
            self._confirm_infeasible(answer, asked, max_ticks, until)
        answer.library_bound, answer.bound = answer.bound, min(answer.bound, best())

    def _polish(self, answer: Answer, asked: Scalarisation, found: Round, deadline: float) -> None:
        if not found.candidates:
            return
        x, nlp = np.array(found.candidates), self._nlp
        x[:, self._problem.integers] = x[:, self._problem.integers].round()
        x = distinct_plans(self._problem, x) if len(self._problem.integers) and not nlp.has_continuous_variables else x
        points = nlp.run(x, [asked] * len(x), deadline, barrier=_STARTS, trial=True, spare=True)
        is_dear = len(x) >= _MANY and asked.lone_objective is not None and not len(self._problem.integers)
        if is_dear and points.solved.mean() < _SELDOM:  # the quick steps fail on this model, as on water networks
            again = nlp.run(x, [asked] * len(x), deadline, trial=True, is_long=True)
            points = Points.join([points, again])
        if found.solutions and not points.solved[0]:  # sizes that come from loose bounds let a run leave a good start
            with nlp.in_sizes_of(x):
                points = Points.join([nlp.run(x[:1], [asked], deadline, barrier=_STARTS, trial=True), points])
        if found.is_finished and not points.solved[0]:  # SCIP's best is worth all the steps that it takes
            points = Points.join([points, nlp.run(x[:1], [asked], deadline)])
            answer.doubtful = None if points.solved[-1] else x[0]
        answer.points = Points.join([answer.points, nlp.checked(points)])

    def _confirm_infeasible(self, answer: Answer, asked: Scalarisation, max_ticks: float, until: float) -> None:
        """By a second solve, in units that loosen every row."""
        if (model := self._posed(asked, _LOOSER)) is None or not model.is_safe:
            answer.bound, answer.caveat = -math.inf, UNRESOLVED
            return
        found = model.search(math.inf, 0.0, max_ticks, until)
        answer.bound, answer.interrupted, self._ticks = found.bound, found.is_interrupted, self._ticks + model.ticks
        self._polish(answer, asked, found, until)

    def is_plainly_infeasible(self, span: np.ndarray, deadline: float) -> bool:
        """At a glance, twice over."""
        nothing = weighted(0 * span, span)
        for looser in (1.0, _LOOSER):
            if (model := self._posed(nothing, looser)) is None or not model.is_safe:
                return False
            if (found := model.search(math.inf, 0.0, _GLANCE, deadline)).is_interrupted:
                raise KeyboardInterrupt
            if found.bound < math.inf:
                return False
        return True

    def gives_bounds(self, span: np.ndarray) -> bool:
        """Whether SCIP resolves the model, so that its bounds count."""
        model = self._posed(weighted(0 * span, span))
        return model is not None and model.is_safe

    def least_violation(self, deadline: float) -> np.ndarray:
        return least_violated_plan(self._problem, deadline)
