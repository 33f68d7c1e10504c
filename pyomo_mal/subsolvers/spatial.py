"""Solves a non-convex model's subproblems by spatial branch and bound. SCIP gives bounds and candidates, and the engine
makes points of the candidates.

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
from pyomo_mal.running.jobs import GRACE_SECONDS
from pyomo_mal.running.runner import size_of
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.outlook import Outlook, TreeState
from pyomo_mal.subsolvers.plan_rules import least_violated_plan
from pyomo_mal.subsolvers.plans import SEED_PLANS, distinct_plans, ranked_plans
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task, Traits
from pyomo_mal.tolerances import SCORE_TOLERANCE

TRAITS = Traits(proves=True, batch=16, is_exact=False)
_LEAST_TOLERANCE = 100 * SCORE_TOLERANCE  # SCIP's solutions miss their rows by its own tolerance, and gain by it
_FIRST_ROUND_TICKS = 1e5
_ROUND_GROWTH = 2.5  # of a tree's ticks from round to round, so that the engine's turns stay a small share
_STEP_TICKS = (150, 1.0)  # of one step of one run of the engine: a fixed part, and one for each variable and term
_ROOT_TICKS = (100, 0.2)  # of a root: for each nonlinear slope, and for the square of their number
_LOOSER_ROWS = 3.0  # the factor on the rows' units in the solve that confirms a verdict of infeasible
_INFEASIBILITY_TICKS = 2e4  # for a quick test of infeasibility
_CANDIDATE_BARRIER = 1e-4  # `Jobs.barrier` for a candidate, which a larger barrier would carry out of its basin
_MANY_CANDIDATES = 15  # a round that gives so many has cost more than any runs will
_LOW_SUCCESS_RATE = 0.15  # if a smaller share of them converges, they all get longer runs
UNRESOLVED = "Some coefficients are beyond what SCIP resolves, which limits the proof. Write them in other units."
_UNSAFE = (
    "Within the bounds, part of a formula can pass 1e12 or an angle 1e8, where the bounds of SCIP are not trusted. "
    "Tighten the bounds under exponentials and powers, keep divisors from zero, and give a disjunction, not its hull."
)


def terms_without_form(problem: Problem) -> np.ndarray:
    """Returns the rows that have a function which SCIP cannot be given."""
    rows = [terms.rows for terms in problem.expansion.nonlinear if has_no_form(terms, problem.lower, problem.upper)]
    return np.unique(np.concatenate([np.empty(0, int), *rows]))


def ticks_per_step(problem: Problem) -> float:
    return _STEP_TICKS[0] + _STEP_TICKS[1] * size_of(problem)


def least_ticks(problem: Problem, options: Options) -> float:
    """Estimates the ticks of a front's roots, whose cuts and tightening grow with the square of the nonlinear terms."""
    terms = len(problem.functions.slope_rows)
    subproblems = options.points if problem.objectives > 1 else 1
    return (_ROOT_TICKS[0] * terms + _ROOT_TICKS[1] * terms**2) * subproblems


class SpatialSubsolver:
    """A subsolver for any model whose functions SCIP has. It keeps unfinished trees, to go on in them later."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._nlp = PlanNlp(problem, options)
        self._problem = self._nlp.problem
        self._is_mixed = self._nlp.has_continuous_variables and len(self._problem.integers) > 0
        self._model: SpatialModel | None = None
        self._unfinished: dict[int, SpatialModel] = {}  # the trees of ends, which are often asked again
        self._outlooks: dict[int | None, Outlook] = {}  # of each end's tree, and under None of the latest other one
        self._ticks = 0.0
        self._seeds = np.empty((0, problem.columns))  # of the present task
        self._box = enclosing_box(self._problem)

    def answer(self, task: Task, deadline: float) -> Reply:
        nlp = self._nlp
        known = task.seeds
        self._ticks = 0.0
        nlp.prepare(known.x)
        self._seeds = known.x
        scalarisations = [
            each if each.relative_tolerance else replace(each, tolerance=max(each.tolerance, _LEAST_TOLERANCE))
            for each in task.scalarisations
        ]
        answers = [Answer(points) for points in self._seeded(task, deadline)]
        for k, (asked, answer) in enumerate(zip(scalarisations, answers, strict=True)):
            if task.starts is None and not asked.heuristic and not any(each.gave_up for each in answers):
                until = min(deadline, time.monotonic() + task.seconds)
                self._search(answer, asked, known, task.ticks, until, deadline + GRACE_SECONDS / 2)
            known = Points.join([known, answer.points])
            if answer.interrupted or time.monotonic() >= deadline:
                answers = answers[: k + 1]
                break
        self._probe(answers, scalarisations, known, deadline)
        ticks = self._ticks + nlp.steps * ticks_per_step(self._problem)
        return Reply(answers, task.milp_settings, nlp.steps, ticks=ticks)

    def _seeded(self, task: Task, deadline: float) -> list[Points]:
        """Solves each subproblem from its given start, or else for its best known plans."""
        problem = self._problem
        nlp = self._nlp
        if task.starts is not None:
            starts = [distinct_plans(problem, np.where(np.isnan(x), nlp.guess, x)[None]) for x in task.starts]
        else:
            count = SEED_PLANS if self._is_mixed else 0  # otherwise the known points are solved already
            starts = [ranked_plans(problem, task.seeds, asked)[:count] for asked in task.scalarisations]
        return nlp.solve_groups(starts, task.scalarisations, deadline, quick=True)

    def _probe(
        self, answers: list[Answer], scalarisations: list[Scalarisation], known: Points, deadline: float
    ) -> None:
        """Solves each subproblem's best plan for its probes, and for itself if its point was solved for another."""
        if not len(known) or not self._is_mixed or answers[-1].interrupted:
            return
        runs = []
        for k, (answer, asked) in enumerate(zip(answers, scalarisations, strict=False)):
            distances = asked.distances(known.transformed)
            is_borrowed = asked.distances(answer.points.transformed).min(initial=np.inf) > distances.min()
            runs += [(k, distances.argmin(), probe) for probe in asked.probes]
            if is_borrowed:
                runs.append((k, distances.argmin(), asked))
        if runs:
            owners, rows, each = zip(*runs, strict=True)
            found = self._nlp.run(known.x[list(rows)], each, deadline, trial=True)
            for k in set(owners):
                answers[k].points = Points.join([answers[k].points, self._nlp.checked(found[np.equal(owners, k)])])

    def _posed(self, asked: Scalarisation, looser: float = 1.0) -> SpatialModel | None:
        """Returns a model with this subproblem's open tree, or with a new one. None if SCIP resolves it in no units."""
        model = self._model
        if model is not None and model.resumes(asked):
            return model
        j = asked.lone_objective
        if j in self._unfinished:
            kept = self._unfinished.pop(j)
            if kept.resumes(asked):
                return kept
        units = resolving_units(self._problem, self._nlp.scales, asked.span, looser, self._seeds)
        if units is None:
            return None
        if model is None or model.is_broken or not all(map(np.array_equal, units, model.units)):
            model = self._model = SpatialModel(self._problem, self._box, units)
        model.pose(asked)
        self._outlooks[j] = Outlook(may_rest=self._problem.convex)
        return model

    def _search(
        self, answer: Answer, asked: Scalarisation, known: Points, max_ticks: float, until: float, deadline: float
    ) -> None:
        """Fills in the answer by rounds of branch and bound, until the gap closes or more rounds would not pay.

        SCIP has until `until`, and the making of points from its candidates until the deadline.
        """
        model = self._posed(asked)
        if model is None:
            answer.caveat = UNRESOLVED
            return

        def best() -> float:
            values = np.vstack([known.transformed, answer.points.transformed])
            return float(asked.scores(values, asked.slack(self._nlp.has_continuous_variables)).min(initial=np.inf))

        def is_hopeless() -> bool:
            aim = min(best(), asked.highest_score)
            span = abs(aim) if asked.relative_tolerance and aim < math.inf else 1.0
            return outlook.is_hopeless(aim / weight, span / weight, max_ticks)

        begun = model.ticks
        outlook = self._outlooks[asked.lone_objective]
        ticks = max(_FIRST_ROUND_TICKS, _ROUND_GROWTH * begun)
        max_ticks += begun
        # An end's weight may change between its turns, so the outlook has it in the objective's own units.
        weight = 1.0 if asked.lone_objective is None else float(asked.weights.sum())
        answer.gave_up = best() < math.inf and is_hopeless()
        while not answer.gave_up:
            score = best()
            margin = asked.margin(score) if score < math.inf else asked.tolerance
            is_lean = ticks == _FIRST_ROUND_TICKS and score < math.inf and asked.lone_objective is None
            found = model.search(score - margin, margin / 2, min(ticks, max_ticks), until, is_lean)
            answer.bound = max(answer.bound, found.bound)
            answer.interrupted = found.is_interrupted
            self._polish(answer, asked, found, deadline)
            answer.finished = found.is_finished or not (found.is_interrupted or time.monotonic() >= until)
            aim = min(best(), asked.highest_score)
            is_gap_closed = aim - answer.bound <= asked.margin(best()) < math.inf
            if found.is_finished or not answer.finished or is_gap_closed:
                break
            # A bound that proves nothing still shows how far the search for plans, or for a first point, has come.
            shows_progress = model.is_safe or len(self._problem.integers) > 0 or best() == math.inf
            bound = answer.bound if shows_progress else -math.inf
            outlook.add(TreeState(model.ticks, bound / weight, aim / weight, found.open_share))
            answer.gave_up = model.ticks >= max_ticks or is_hopeless()
            ticks = _ROUND_GROWTH * max(ticks, model.ticks)
        self._ticks += model.ticks - begun
        if (answer.gave_up or not answer.finished) and asked.lone_objective is not None:
            self._unfinished[asked.lone_objective] = model
            if model is self._model:  # the next subproblem must not drop its tree
                self._model = None
        if not model.is_safe:  # its candidates are still worth having
            answer.bound = -math.inf
            answer.caveat = _UNSAFE
        if answer.bound == math.inf and asked.lone_objective is not None:
            self._confirm_infeasible(answer, asked, max_ticks, until)
        answer.library_bound = answer.bound
        answer.bound = min(answer.bound, best())

    def _polish(self, answer: Answer, asked: Scalarisation, found: Round, deadline: float) -> None:
        """Runs the engine from a round's candidates, and adds the points to the answer."""
        if not found.candidates:
            return
        nlp = self._nlp
        x = np.array(found.candidates)
        x[:, self._problem.integers] = x[:, self._problem.integers].round()
        if len(self._problem.integers) and not nlp.has_continuous_variables:
            x = distinct_plans(self._problem, x)
        points = nlp.run(x, [asked] * len(x), deadline, barrier=_CANDIDATE_BARRIER, trial=True, spare=True)
        was_costly = len(x) >= _MANY_CANDIDATES and asked.lone_objective is not None and not len(self._problem.integers)
        # The quick steps fail on this model, as on water networks.
        if was_costly and points.solved.mean() < _LOW_SUCCESS_RATE:
            again = nlp.run(x, [asked] * len(x), deadline, trial=True, is_long=True)
            points = Points.join([points, again])
        if found.solutions and not points.solved[0]:  # sizes that come from loose bounds let a run leave a good start
            with nlp.in_sizes_of(x):
                points = Points.join(
                    [nlp.run(x[:1], [asked], deadline, barrier=_CANDIDATE_BARRIER, trial=True), points]
                )
        if found.is_finished and not points.solved[0]:  # SCIP's best is worth all the steps that it takes
            points = Points.join([points, nlp.run(x[:1], [asked], deadline)])
            answer.doubtful = None if points.solved[-1] else x[0]
        answer.points = Points.join([answer.points, nlp.checked(points)])

    def _confirm_infeasible(self, answer: Answer, asked: Scalarisation, max_ticks: float, until: float) -> None:
        """Replaces a verdict of infeasible by that of a second solve, in units that loosen every row."""
        model = self._posed(asked, _LOOSER_ROWS)
        if model is None or not model.is_safe:
            answer.bound = -math.inf
            answer.caveat = UNRESOLVED
            return
        found = model.search(math.inf, 0.0, max_ticks, until)
        answer.bound = found.bound
        answer.interrupted = found.is_interrupted
        self._ticks += model.ticks
        self._polish(answer, asked, found, until)

    def is_plainly_infeasible(self, span: np.ndarray, deadline: float) -> bool:
        """Returns whether two short searches, in different units, both find the model infeasible."""
        no_objective = weighted(0 * span, span)
        for looser in (1.0, _LOOSER_ROWS):
            model = self._posed(no_objective, looser)
            if model is None or not model.is_safe:
                return False
            found = model.search(math.inf, 0.0, _INFEASIBILITY_TICKS, deadline)
            if found.is_interrupted:
                raise KeyboardInterrupt
            if found.bound < math.inf:
                return False
        return True

    def gives_bounds(self, span: np.ndarray) -> bool:
        """Returns whether SCIP resolves the model, so that its bounds count."""
        model = self._posed(weighted(0 * span, span))
        return model is not None and model.is_safe

    def least_violation(self, deadline: float) -> np.ndarray:
        return least_violated_plan(self._problem, deadline)
