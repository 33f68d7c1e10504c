"""The options `alternatives`, `slack` and `differ_in`: from the user's names to the search, and back."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.front import Front
from pyomo_mal.front.solutions import Alternatives
from pyomo_mal.front.text import alternatives_note
from pyomo_mal.modeling.objectives import find_component
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved, presolve
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gate import Audit
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.recipes.near_optimal import NearOptimal
from pyomo_mal.search.stages.alternatives import Exploration
from pyomo_mal.solve.settling import settle
from pyomo_mal.solve.verdicts import Verdict
from pyomo_mal.stopping import is_requested

_NAME_ENDS = re.compile(r"[.\[]|$")


def _shares(slack: float | dict[str, float], names: list[str]) -> np.ndarray:
    if not isinstance(slack, dict):
        return np.full(len(names), slack)
    if unknown := [name for name in slack if name not in names]:
        raise ValueError(f"slack: {unknown[0]!r} is not an objective of this solve. Choose from {listing(names)}.")
    return np.array([slack.get(name, 0.0) for name in names])


def _members(entry: Any) -> list[Any]:
    """A disjunction stands for its disjuncts, and a Boolean for the binary that goes with it, if it has one."""
    members = list(entry.values()) if hasattr(entry, "values") else [entry]
    members += [disjunct for each in members for disjunct in getattr(each, "disjuncts", ())]
    binaries = [each.get_associated_binary() for each in members if hasattr(each, "get_associated_binary")]
    return members + [binary for binary in binaries if binary is not None]


def _named(model: Any, entries: tuple[Any, ...], names: list[str]) -> tuple[np.ndarray, dict[str, tuple[float, float]]]:
    """The places among `names` of the variables in these entries; and the ranges of those that the solve lacks."""
    holders: dict[str, list[int]] = {}  # under its own name, its component's and those of the blocks around it
    for k, name in enumerate(names):
        for end in _NAME_ENDS.finditer(name):
            holders.setdefault(name[: end.start()], []).append(k)
    places, idle = set(), {}
    for entry in entries:
        component = find_component(model, entry) if isinstance(entry, str) else entry
        members = [] if component is None else _members(component)
        labels = [entry] if component is None else [member.name for member in members]
        own = [k for label in labels for k in holders.get(label, ())]
        lacking = [
            each for each in members if hasattr(each, "lb") and hasattr(each, "fixed") and each.name not in holders
        ]
        if not own and not lacking:
            raise ValueError(
                f"differ_in: {getattr(entry, 'name', entry)!r} is no variable of this solve, and holds none. "
                f"Its variables are {listing(list(dict.fromkeys(name.partition('[')[0] for name in names)))}."
            )
        places.update(own)
        for each in lacking:  # it is fixed, or nothing uses it
            lower, upper = (each.value, each.value) if each.fixed else each.bounds
            idle[each.name] = float(-np.inf if lower is None else lower), float(np.inf if upper is None else upper)
    return np.array(sorted(places), int), idle


class AlternativesSearch:
    def __init__(self, model: Any, translation: Translation, presolved: Presolved, session: Session, blank: Front):
        """Raises ValueError, before any work is done, for a name that means nothing."""
        self._translation, self._presolved, self._session, options = translation, presolved, session, session.options
        self._slack = _shares(options.slack, blank.objective_names)
        self._totals = [column for column, _ in presolved.original.objective_variables]
        if options.differ_in is not None:
            self._places, self._idle = _named(model, options.differ_in, blank.variable_names)
        else:  # a variable such as `cost` only follows the others
            is_free = blank.discrete if blank.discrete.any() else ~np.isin(translation.columns, self._totals)
            self._places, self._idle = np.flatnonzero(is_free), {}

    def add_to(self, front: Front, verdict: Verdict, problem: Problem, points: np.ndarray, audit: Audit) -> Verdict:
        """Gives the front its alternatives. `problem` and `points` are those from which it was made."""
        options, announce, columns = self._session.options, self._session.monitor.stage, self._translation.columns
        points, (status, message) = self._presolved.original.completed(points), verdict
        x = points[np.abs(points[:, columns] - front.variables[front.selected]).sum(axis=1).argmin()]
        slack = self._slack if len(self._slack) else np.full(1, np.inf)
        region = NearOptimal(self._with_totals(problem), x, slack, self._session, audit)
        exploration, remark = Exploration(region, columns[self._places], options.seed), ""
        try:
            if status not in ("maxTimeLimit", "userInterrupt"):
                exploration.find_alternatives(options.alternatives, announce)
                region.check_time()
                remark = " No more alternatives were found." * (len(exploration.solutions) <= options.alternatives)
                if options.differ_in is not None:
                    announce("The range of each variable")
                    exploration.find_ranges()
                    region.check_time()
        except (OutOfTime, KeyboardInterrupt) as stop:
            is_late = isinstance(stop, OutOfTime) and not is_requested()
            status, cause = ("maxTimeLimit", "The time limit") if is_late else ("userInterrupt", "An interrupt")
            remark = f" {cause} ended the search for them, after the front was finished."
        front.alternatives = self._assembled(front, exploration)
        return status, f"{message} {alternatives_note(front.alternatives)}{remark}"

    def _with_totals(self, problem: Problem) -> Problem:
        """A variable such as `cost` is put back if it is to differ. Its equality may then bend the wrong way."""
        original = self._presolved.original
        if not np.isin(self._translation.columns[self._places], self._totals).any():
            return problem
        rows = [original.objectives + row for _, row in original.objective_variables]
        convex = original.convex and not np.isin(rows, original.functions.slope_rows).any()
        whole = replace(original, objective_variables=(), convex=convex)
        return presolve(whole, self._session.options.feasibility_tol).problem

    def _assembled(self, front: Front, exploration: Exploration) -> Alternatives:
        assert front.selected is not None
        translation, problem, options = self._translation, self._presolved.original, self._session.options
        x = translation.exact(problem.completed(exploration.solutions))
        inner, g = np.hsplit(self._presolved.original_values.values(x, 0.0), [problem.objectives])
        settle(translation, x, g, options.feasibility_tol)
        objectives = problem.outer_values(inner)[:, : len(front.senses)] * front.senses + 0.0
        variables = x[:, translation.columns] + 0.0
        objectives[0], variables[0] = front.objectives[front.selected], front.variables[front.selected]
        names = [front.variable_names[k] for k in self._places] if options.differ_in is not None else []
        met = np.vstack([exploration.extremes, variables[:, self._places]])
        ranges = dict(zip(names, zip(met.min(axis=0).tolist(), met.max(axis=0).tolist(), strict=True), strict=False))
        unproven = [name for name, is_exact in zip(names, exploration.is_exact, strict=False) if not is_exact]
        return Alternatives.of(front, front.selected, objectives, variables, self._slack, ranges | self._idle, unproven)
