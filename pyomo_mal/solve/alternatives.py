"""The options `alternatives`, `slack` and `differ_in`, known as modelling to generate alternatives (MGA).

This file turns the user's names into a search near the selected point, and its solutions into `Alternatives`. The
search itself is in `search/stages/alternatives.py`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.front import Front
from pyomo_mal.front.solutions import Alternatives
from pyomo_mal.front.text import alternatives_note
from pyomo_mal.modeling.forms import Value, as_form
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.presolve import Presolved, presolve
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gate import Audit
from pyomo_mal.relaxation.linear_rows import integer_bounds
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.search.recipes.near_optimal import NearOptimal
from pyomo_mal.search.stages.alternatives import Exploration
from pyomo_mal.solve.differences import of_variables, read_differences
from pyomo_mal.solve.verdicts import Verdict
from pyomo_mal.stopping import is_requested


def _shares(slack: float | dict[str, float], names: list[str]) -> np.ndarray:
    """Returns the option `slack` as an array with a share for each objective."""
    if not isinstance(slack, dict):
        return np.full(len(names), slack)
    unknown = [name for name in slack if name not in names]
    if unknown:
        raise ValueError(f"slack: {unknown[0]!r} is not an objective of this solve. Choose from {listing(names)}.")
    return np.array([slack.get(name, 0.0) for name in names])


class AlternativesSearch:
    """The search for alternatives in one solve. It is set up before the front is solved, and run afterwards."""

    def __init__(self, model: Any, translation: Translation, presolved: Presolved, session: Session, blank: Front):
        """Reads the options, so that an unknown name raises ValueError before any work is done."""
        options = session.options
        self._translation = translation
        self._presolved = presolved
        self._session = session
        self._slack = _shares(options.slack, blank.objective_names)
        self._margin = np.array([goal.margin for goal in translation.goals if goal.component is not None], float)
        # The columns of variables such as `cost`, which only add up an objective and so follow the other variables.
        self._totals = [column for column, _ in presolved.original.objective_variables]
        if options.differ_in is not None:
            self._differences = read_differences(model, options.differ_in, translation, blank.variable_names)
        else:
            should_differ = blank.discrete if blank.discrete.any() else ~np.isin(translation.columns, self._totals)
            self._differences = of_variables(translation, blank.variable_names, np.flatnonzero(should_differ).tolist())
        self._quantities = self._differences.quantities()
        self._can_be_off: dict[int, bool] = {}  # by column: see `_find_cases_that_can_be_off`

    def add_to(self, front: Front, verdict: Verdict, problem: Problem, points: np.ndarray, audit: Audit) -> Verdict:
        """Finds the alternatives, puts them into the front, and returns the verdict with a note on them.

        `problem` and `points` are the solver's own, from which the front was made.
        """
        options = self._session.options
        status, message = verdict
        centre = self._selected_among(points, front)
        region = NearOptimal(self._with_totals(problem), centre, self._losses(front), self._session, audit)
        exploration = Exploration(region, self._quantities, options.seed)
        remark = ""
        try:
            if status not in ("maxTimeLimit", "userInterrupt"):
                exploration.find_alternatives(options.alternatives, self._session.monitor.stage)
                region.check_time()
                if len(exploration.solutions) <= options.alternatives:
                    remark = " No more alternatives were found."
                if options.differ_in is not None:
                    self._session.monitor.stage("The range of each variable")
                    exploration.find_ranges()
                    self._find_cases_that_can_be_off(region)
                    region.check_time()
        except (OutOfTime, KeyboardInterrupt) as stop:
            is_late = isinstance(stop, OutOfTime) and not is_requested()
            status = "maxTimeLimit" if is_late else "userInterrupt"
            cause = "The time limit" if is_late else "An interrupt"
            remark = f" {cause} ended the search for them, after the front was finished."
        front.alternatives = self._assembled(front, exploration, region.delivered(exploration.solutions))
        return status, f"{message} {alternatives_note(front.alternatives)}{remark}"

    def _selected_among(self, points: np.ndarray, front: Front) -> np.ndarray:
        """Returns the solver's point that became the front's selected one."""
        points = self._presolved.original.completed(points)
        distances = np.abs(points[:, self._translation.columns] - front.variables[front.selected]).sum(axis=1)
        return points[distances.argmin()]

    def _losses(self, front: Front) -> np.ndarray:
        """Returns by how much each objective may be worse: its slack or its margin, whichever is more."""
        if not front.objective_names:
            return np.full(1, np.inf)
        shares = np.where(self._slack < np.inf, self._slack * np.abs(front.objectives[front.selected]), np.inf)
        return np.maximum(shares, self._margin)

    def _find_cases_that_can_be_off(self, region: NearOptimal) -> None:
        """Records, for each variable that only one case of a disjunction uses, whether that case can be off.

        While the case is off, the model leaves such a variable free, but the problem keeps it in the case's bounds.
        A column gets no entry if the answer is not known.
        """
        confined = self._translation.confined
        by_case = {}
        for column in sorted(confined.keys() & set(self._quantities.columns.tolist())):
            case = as_form(confined[column]).key()
            if case not in by_case:
                by_case[case] = _can_be_off(confined[column], region)
            can_be_off = by_case[case]
            if can_be_off is not None:
                self._can_be_off[column] = can_be_off

    def _with_totals(self, problem: Problem) -> Problem:
        """Returns the problem with variables such as `cost` put back, if any of them is to differ.

        A nonlinear equality that defines such a variable makes the problem non-convex.
        """
        original = self._presolved.original
        if not np.isin(self._quantities.columns, self._totals).any():
            return problem
        rows = [original.objectives + row for _, row in original.objective_variables]
        convex = original.convex and not np.isin(rows, original.functions.slope_rows).any()
        unreduced = replace(original, objective_variables=(), convex=convex)
        return presolve(unreduced, self._session.options.feasibility_tol).problem

    def _assembled(self, front: Front, exploration: Exploration, x: np.ndarray) -> Alternatives:
        """Returns the solutions x as `Alternatives`, in the model's own signs."""
        assert front.selected is not None
        problem = self._presolved.original
        transformed = self._presolved.original_values.values(x, 0.0)[:, : problem.objectives]
        objectives = problem.original_objectives(transformed)[:, : len(front.senses)] * front.senses + 0.0
        variables = x[:, self._translation.columns] + 0.0
        objectives[0] = front.objectives[front.selected]
        variables[0] = front.variables[front.selected]
        ranges, unproven = ({}, []) if self._session.options.differ_in is None else self._ranges(exploration, x)
        return Alternatives.of(
            front, front.selected, objectives, variables, self._slack, ranges, unproven, margin=self._margin
        )

    def _ranges(self, exploration: Exploration, x: np.ndarray) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """Returns the ranges by name, which include the alternatives x, and the names of those that may be wider."""
        confined = self._translation.confined
        seen = np.vstack([exploration.extremes, self._quantities.at(x)])
        extremes = np.array([seen.min(axis=0), seen.max(axis=0)])
        is_exact = exploration.is_exact
        declared = self._quantities.within(np.array(integer_bounds(self._translation.problem)))
        for k, linear_sum in enumerate(self._differences.sums.values()):
            maybe_free = [c for c in linear_sum.slopes if c in confined and self._can_be_off.get(c, True)]
            if not maybe_free:
                continue
            # A single variable whose case is known to be off somewhere can take any value within its bounds.
            is_exact[k] = len(linear_sum.slopes) == 1 and maybe_free[0] in self._can_be_off
            if is_exact[k]:
                extremes[:, k] = declared[:, k]
        names = list(self._differences.sums)
        least, greatest = (extremes + self._differences.offsets).tolist()
        ranges = dict(zip(names, zip(least, greatest, strict=True), strict=True))
        return ranges | self._differences.unaffected, [names[k] for k in np.flatnonzero(~is_exact)]


def _can_be_off(indicator: Value, region: NearOptimal) -> bool | None:
    """Returns whether a case's indicator is 0 in some solution of the region, or None if that is not known."""
    form = as_form(indicator)
    columns = np.array(list(form.parts), np.intp)
    slopes = np.array(list(form.parts.values()))

    def is_off(x: np.ndarray) -> bool:
        return bool(x[columns] @ slopes + form.constant < 0.5)

    if is_off(region.centre):
        return True
    if not len(columns):
        return False
    x, is_proven = region.least(Expansion.affine(slopes[None], columns, form.constant), exactly=True)
    if x is not None and is_off(x):
        return True
    return False if is_proven else None
