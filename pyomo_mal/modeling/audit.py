"""Checks points on the user's own components, wherever the translation has put something else in their place."""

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
    """The result of an audit, with one entry for each point."""

    objectives: np.ndarray  # (points, objectives), in the user's own sense
    violation: np.ndarray  # as `Problem.excess` measures it; 1 for a false statement, infinite where a value is lacking
    culprits: list[str]  # the name of the component that is violated most, or "" if none is


class _Check(NamedTuple):
    """A value that must lie within limits while the disjuncts around it are chosen.

    The integers are places in the table of `Formulas`.
    """

    value: int
    lower: float
    upper: float
    is_chosen: int
    size: int  # the largest term of the value, which sets its rounding error


class Auditor:
    """Evaluates the user's objectives and constraints at a batch of points, when it is called."""

    def __init__(
        self, formulas: Formulas, objectives: Sequence[Any], constraints: Sequence[Any], model: Components | None
    ) -> None:
        """Checks these objectives and constraints, and all disjunctions, logic and ordered sets of `model`."""
        self._formulas = formulas
        self._always = formulas.add(1.0)
        self._zero = formulas.add(0.0)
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
        table = np.array(self._checks, float).reshape(-1, len(_Check._fields))
        values, lower, upper, is_chosen, sizes = table.T
        self._places = np.array([values, is_chosen, sizes], np.intp)
        self._limits = np.array([lower, upper])[:, :, None]

    def _add(self, owner: Any, place: int, lower: float, upper: float, is_chosen: int, size: int | None = None) -> None:
        self._checks.append(_Check(place, lower, upper, is_chosen, self._zero if size is None else size))
        self._owners.append(owner)

    def _add_constraint(self, constraint: Any, is_chosen: int) -> None:
        formulas = self._formulas
        lower, body, upper = constraint.to_bounded_expression()
        terms = map(formulas.add, body.args if isinstance(body, SumExpression) else ())
        size = formulas.apply("max", self._zero, *(formulas.apply("abs", term) for term in terms))
        self._add(constraint, formulas.add(body), _limit(lower, -math.inf), _limit(upper, math.inf), is_chosen, size)

    def _add_block(self, model: Components, block: Any, is_chosen: int, listed: set[int]) -> None:
        """Adds the block's logic, ordered sets and disjunctions. `listed` has the ids of disjuncts in a disjunction."""
        formulas = self._formulas
        for statement in model.active(LogicalConstraint, block):
            self._statements.append(len(self._checks))
            self._add(statement, formulas.add(statement.expr), 1.0, math.inf, is_chosen)
        for owner, level, members in declared_sets(model, block):
            if len(members) > level:
                self._add(owner, self._sos_violation(members, level), -math.inf, 0.0, is_chosen)
        disjuncts = [each for each in model.active(Disjunct, block) if id(each) not in listed]
        for disjunction in model.active(Disjunction, block):
            disjuncts += disjunction.disjuncts
            count = formulas.apply("sum", self._zero, *(formulas.add(d.indicator_var) for d in disjunction.disjuncts))
            self._add(disjunction, count, 1.0, 1.0 if disjunction.xor else math.inf, is_chosen)
        for disjunct in disjuncts:
            if disjunct.indicator_var.value or not disjunct.indicator_var.fixed:
                is_inner_chosen = formulas.apply("min", is_chosen, formulas.add(disjunct.indicator_var))
                for constraint in model.active(Constraint, disjunct):
                    self._add_constraint(constraint, is_inner_chosen)
                self._add_block(model, disjunct, is_inner_chosen, listed)

    def _sos_violation(self, members: list[Any], level: int) -> int:
        """Returns the place of an ordered set's violation: its largest member that should be zero."""
        apply = self._formulas.apply
        sizes = [apply("abs", self._formulas.add(member)) for member in members]
        # Of two members that no window holds together, the smaller is a violation. `earlier` is the largest so far.
        earlier = self._zero
        excesses = []
        for far, size in zip(sizes, sizes[level:], strict=False):
            earlier = apply("max", earlier, far)
            excesses.append(apply("min", earlier, size))
        return apply("max", *excesses)

    def __call__(self, x: np.ndarray) -> Audit:
        objectives = np.empty((len(x), len(self._objectives)))
        violation = np.zeros(len(x))
        culprits = [""] * len(x)
        step = max(1, _CHUNK_ENTRIES // len(self._formulas))
        if not self._checks:
            return Audit(objectives, violation, culprits)
        for first in range(0, len(x), step):
            chunk = slice(first, first + step)
            table = self._formulas.table(x[chunk])
            excess = self._excess(table)
            if excess[self._statements].any():  # a comparison in a statement is a row too, and has its tolerance
                lenient = self._excess(self._formulas.table(x[chunk], is_lenient=True))
                excess[self._statements] = np.minimum(excess, lenient)[self._statements]
            objectives[chunk] = table[self._objectives].T
            violation[chunk] = excess.max(axis=0)
            worst = excess.argmax(axis=0).tolist()
            names = {row: self._owners[row].name for row in set(worst)}
            culprits[chunk] = [names[row] if excess[row, k] else "" for k, row in enumerate(worst)]
        return Audit(objectives, violation, culprits)

    def _excess(self, table: np.ndarray) -> np.ndarray:
        """Returns the relative violation of each check at each point, as (checks, points)."""
        values, is_chosen, sizes = table[self._places]
        lower, upper = self._limits
        with np.errstate(all="ignore"):
            rounding = SUM_ROUNDING * sizes
            below = (lower - values - rounding) / np.maximum(1, abs(lower))
            above = (values - upper - rounding) / np.maximum(1, abs(upper))
            excess = np.fmax(np.fmax(below, above), 0.0)
        excess[~np.isfinite(values) | (lower == math.inf) | (upper == -math.inf)] = math.inf
        return np.where(is_chosen > 0.5, excess, 0.0)


def _limit(limit: Any, absent: float) -> float:
    number = None if limit is None else value(limit, exception=False)
    return absent if number is None else float(number)
