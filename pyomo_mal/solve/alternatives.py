"""The options `alternatives`, `slack` and `differ_in`: from the user's names to the search, and back."""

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
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.recipes.near_optimal import NearOptimal
from pyomo_mal.search.stages.alternatives import Exploration
from pyomo_mal.solve.differences import of_variables, read_differences
from pyomo_mal.solve.verdicts import Verdict
from pyomo_mal.stopping import is_requested


def _shares(slack: float | dict[str, float], names: list[str]) -> np.ndarray:
    if not isinstance(slack, dict):
        return np.full(len(names), slack)
    if unknown := [name for name in slack if name not in names]:
        raise ValueError(f"slack: {unknown[0]!r} is not an objective of this solve. Choose from {listing(names)}.")
    return np.array([slack.get(name, 0.0) for name in names])


class AlternativesSearch:
    def __init__(self, model: Any, translation: Translation, presolved: Presolved, session: Session, blank: Front):
        """Raises ValueError, before any work is done, for a name that means nothing."""
        self._translation, self._presolved, self._session, options = translation, presolved, session, session.options
        self._slack = _shares(options.slack, blank.objective_names)
        self._margin = np.array([goal.margin for goal in translation.goals if goal.component is not None], float)
        self._totals = [column for column, _ in presolved.original.objective_variables]
        if options.differ_in is not None:
            self._differences = read_differences(model, options.differ_in, translation, blank.variable_names)
        else:  # a variable such as `cost` only follows the others
            is_free = blank.discrete if blank.discrete.any() else ~np.isin(translation.columns, self._totals)
            self._differences = of_variables(translation, blank.variable_names, np.flatnonzero(is_free).tolist())
        self._quantities = self._differences.quantities()
        self._can_be_off: dict[int, bool] = {}  # for the confined columns of whose case that is known

    def add_to(self, front: Front, verdict: Verdict, problem: Problem, points: np.ndarray, audit: Audit) -> Verdict:
        """Gives the front its alternatives. `problem` and `points` are those from which it was made."""
        options, announce, columns = self._session.options, self._session.monitor.stage, self._translation.columns
        points, (status, message) = self._presolved.original.completed(points), verdict
        x = points[np.abs(points[:, columns] - front.variables[front.selected]).sum(axis=1).argmin()]
        region = NearOptimal(self._with_totals(problem), x, self._losses(front), self._session, audit)
        exploration, remark = Exploration(region, self._quantities, options.seed), ""
        try:
            if status not in ("maxTimeLimit", "userInterrupt"):
                exploration.find_alternatives(options.alternatives, announce)
                region.check_time()
                if len(exploration.solutions) <= options.alternatives:
                    remark = " No more alternatives were found."
                if options.differ_in is not None:
                    announce("The range of each variable")
                    exploration.find_ranges()
                    self._try_switching_off(region)
                    region.check_time()
        except (OutOfTime, KeyboardInterrupt) as stop:
            is_late = isinstance(stop, OutOfTime) and not is_requested()
            status, cause = ("maxTimeLimit", "The time limit") if is_late else ("userInterrupt", "An interrupt")
            remark = f" {cause} ended the search for them, after the front was finished."
        front.alternatives = self._assembled(front, exploration, region.delivered(exploration.solutions))
        return status, f"{message} {alternatives_note(front.alternatives)}{remark}"

    def _losses(self, front: Front) -> np.ndarray:
        """By how much each objective may be worse: its share or its margin, whichever is more."""
        if not front.objective_names:
            return np.full(1, np.inf)
        shares = np.where(self._slack < np.inf, self._slack * np.abs(front.objectives[front.selected]), np.inf)
        return np.maximum(shares, self._margin)

    def _try_switching_off(self, region: NearOptimal) -> None:
        """A variable that only one case uses stays in that case's bounds in the problem, but not in the model."""
        confined, verdicts = self._translation.confined, {}
        for column in sorted(confined.keys() & set(self._quantities.columns.tolist())):
            if (key := as_form(confined[column]).key()) not in verdicts:
                verdicts[key] = _can_be_off(confined[column], region)
            if (verdict := verdicts[key]) is not None:
                self._can_be_off[column] = verdict

    def _with_totals(self, problem: Problem) -> Problem:
        """A variable such as `cost` is put back if it is to differ. Its equality may then bend the wrong way."""
        original = self._presolved.original
        if not np.isin(self._quantities.columns, self._totals).any():
            return problem
        rows = [original.objectives + row for _, row in original.objective_variables]
        convex = original.convex and not np.isin(rows, original.functions.slope_rows).any()
        whole = replace(original, objective_variables=(), convex=convex)
        return presolve(whole, self._session.options.feasibility_tol).problem

    def _assembled(self, front: Front, exploration: Exploration, x: np.ndarray) -> Alternatives:
        assert front.selected is not None
        translation, problem, options = self._translation, self._presolved.original, self._session.options
        transformed = self._presolved.original_values.values(x, 0.0)[:, : problem.objectives]
        objectives = problem.original_objectives(transformed)[:, : len(front.senses)] * front.senses + 0.0
        variables = x[:, translation.columns] + 0.0
        objectives[0], variables[0] = front.objectives[front.selected], front.variables[front.selected]
        ranges, unproven = self._ranges(exploration, x) if options.differ_in is not None else ({}, [])
        tables = objectives, variables, self._slack
        return Alternatives.of(front, front.selected, *tables, ranges, unproven, margin=self._margin)

    def _ranges(self, exploration: Exploration, x: np.ndarray) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """By name, and the names of those that may be wider. They hold the alternatives x."""
        met = np.vstack([exploration.extremes, self._quantities.at(x)])
        ends, is_exact = np.array([met.min(axis=0), met.max(axis=0)]), exploration.is_exact
        declared = self._quantities.within(np.array(integer_bounds(self._translation.problem)))
        for k, each in enumerate(self._differences.sums.values()):
            unheld = [c for c in each.slopes if c in self._translation.confined and self._can_be_off.get(c, True)]
            if unheld and len(each.slopes) == 1 and unheld[0] in self._can_be_off:
                ends[:, k], is_exact[k] = declared[:, k], True
            elif unheld:
                is_exact[k] = False
        names, (least, greatest) = list(self._differences.sums), (ends + self._differences.rests).tolist()
        ranges = dict(zip(names, zip(least, greatest, strict=True), strict=True))
        return ranges | self._differences.idle, [names[k] for k in np.flatnonzero(~is_exact)]


def _can_be_off(on: Value, region: NearOptimal) -> bool | None:
    """Whether a case is off in some solution of the region. None if that is not known."""
    form = as_form(on)
    columns, slopes = np.array(list(form.parts), np.intp), np.array(list(form.parts.values()))
    if (is_off := region.centre[columns] @ slopes + form.constant < 0.5) or not len(columns):
        return bool(is_off)
    x, is_proven = region.least(Expansion.affine(slopes[None], columns, form.constant), exactly=True)
    if x is not None and x[columns] @ slopes + form.constant < 0.5:
        return True
    return False if is_proven else None
