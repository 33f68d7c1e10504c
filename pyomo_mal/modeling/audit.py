"""Points checked on the user's own components, wherever the translation has put something else in their place."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, LogicalConstraint, value
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.nesting import listed_disjuncts
from pyomo_mal.modeling.discrete.sos import declared_sets
from pyomo_mal.modeling.formulas import Formulas
from pyomo_mal.tolerances import SUM_ROUNDING

_CHUNK_ENTRIES = 4_000_000  # of the table of values, so that memory does not grow with the number of points


class Audit(NamedTuple):
    """For each point."""

    objectives: np.ndarray  # (points, objectives), in the user's own sense
    violation: np.ndarray  # as `Problem.excess` measures it; 1 for a false statement, infinite where a value is lacking
    culprits: list[str]  # the name of the component that is violated most, or "" if none is


class _Check(NamedTuple):
    """A value that must lie within limits while the disjuncts around it are chosen. The integers are places."""

    value: int
    lower: float
    upper: float
    is_chosen: int
    size: int


class Auditor:
    def __init__(
        self, formulas: Formulas, objectives: Sequence[Any], constraints: Sequence[Any], model: Components | None
    ) -> None:
        """It takes these objectives and constraints and, of the `model`, all disjunctions, logic and ordered sets."""
        self._formulas, self._always, self._zero = formulas, formulas.add(1.0), formulas.add(0.0)
        self._checks: list[_Check] = []
        self._owners: list[Any] = []
        self._objectives = [formulas.add(objective.expr) for objective in objectives]
        for objective, place in zip(objectives, self._objectives, strict=True):
            self._add(objective, place, -math.inf, math.inf, self._always)
        for constraint in constraints:
            self._add_constraint(constraint, self._always)
        self._statements: list[int] = []  # which of the checks are logical constraints
        if model is not None:
            self._add_block(model, model.model, self._always, listed_disjuncts(model, True))
        self._table = np.array(self._checks, float).reshape(-1, len(_Check._fields)).T

    def _add(self, owner: Any, place: int, lower: float, upper: float, is_chosen: int, size: int | None = None) -> None:
        self._checks.append(_Check(place, lower, upper, is_chosen, self._zero if size is None else size))
        self._owners.append(owner)

    def _add_constraint(self, constraint: Any, is_chosen: int) -> None:
        formulas, (lower, body, upper) = self._formulas, constraint.to_bounded_expression()
        terms = map(formulas.add, body.args if isinstance(body, SumExpression) else ())
        size = formulas.apply("max", self._zero, *(formulas.apply("abs", term) for term in terms))
        self._add(constraint, formulas.add(body), _limit(lower, -math.inf), _limit(upper, math.inf), is_chosen, size)

    def _add_block(self, model: Components, block: Any, is_chosen: int, listed: set[int]) -> None:
        formulas = self._formulas
        for statement in model.active(LogicalConstraint, block):
            self._statements.append(len(self._checks))
            self._add(statement, formulas.add(statement.expr), 1.0, math.inf, is_chosen)
        for owner, level, members in declared_sets(model, block):
            if len(members) > level:
                self._add(owner, self._outside_the_best_window(members, level), -math.inf, 0.0, is_chosen)
        disjuncts = [each for each in model.active(Disjunct, block) if id(each) not in listed]
        for disjunction in model.active(Disjunction, block):
            disjuncts += disjunction.disjuncts
            count = formulas.apply("sum", self._zero, *(formulas.add(d.indicator_var) for d in disjunction.disjuncts))
            self._add(disjunction, count, 1.0, 1.0 if disjunction.xor else math.inf, is_chosen)
        for disjunct in disjuncts:
            if disjunct.indicator_var.value or not disjunct.indicator_var.fixed:
                inner = formulas.apply("min", is_chosen, formulas.add(disjunct.indicator_var))
                for constraint in model.active(Constraint, disjunct):
                    self._add_constraint(constraint, inner)
                self._add_block(model, disjunct, inner, listed)

    def _outside_the_best_window(self, members: list[Any], level: int) -> int:
        """The largest member that an ordered set cannot have beside the others."""
        apply = self._formulas.apply
        sizes = [apply("abs", self._formulas.add(member)) for member in members]
        # Of two members that no window holds together, the smaller is too much. `earlier` is the largest so far.
        earlier, excesses = self._zero, []
        for far, size in zip(sizes, sizes[level:], strict=False):
            earlier = apply("max", earlier, far)
            excesses.append(apply("min", earlier, size))
        return apply("max", *excesses)

    def __call__(self, x: np.ndarray) -> Audit:
        objectives, violation = np.empty((len(x), len(self._objectives))), np.zeros(len(x))
        culprits, step = [""] * len(x), max(1, _CHUNK_ENTRIES // len(self._formulas))
        for first in range(0, len(x) if self._checks else 0, step):
            chunk = slice(first, first + step)
            table = self._formulas.table(x[chunk])
            excess = self._excess(table)
            if excess[self._statements].any():  # a comparison in a statement is a row too, and has its tolerance
                lenient = self._excess(self._formulas.table(x[chunk], is_lenient=True))
                excess[self._statements] = np.minimum(excess, lenient)[self._statements]
            objectives[chunk], violation[chunk] = table[self._objectives].T, excess.max(axis=0)
            names = {row: self._owners[row].name for row in set(excess.argmax(axis=0).tolist())}
            culprits[chunk] = [names[row] if excess[row, k] else "" for k, row in enumerate(excess.argmax(axis=0))]
        return Audit(objectives, violation, culprits)

    def _excess(self, table: np.ndarray) -> np.ndarray:
        """(checks, points)."""
        values, is_chosen, sizes = table[self._table[[0, 3, 4]].astype(np.intp)]
        lower, upper = self._table[1:3, :, None]
        with np.errstate(all="ignore"):
            below, above = lower - values - SUM_ROUNDING * sizes, values - upper - SUM_ROUNDING * sizes
            excess = np.fmax(np.fmax(below / np.maximum(1, abs(lower)), above / np.maximum(1, abs(upper))), 0.0)
        excess[~np.isfinite(values) | (lower == math.inf) | (upper == -math.inf)] = math.inf
        return np.where(is_chosen > 0.5, excess, 0.0)


def _limit(limit: Any, absent: float) -> float:
    number = None if limit is None else value(limit, exception=False)
    return absent if number is None else float(number)
