"""Writes logical expressions as linear rows in binaries, by an encoding in the style of Tseitin.

Negations are pushed down to the leaves (negation normal form), which leaves "all" and "any" of literals and
comparisons. A statement is required under a *premise*: an integer-valued form that is at most 1. The statement must
hold where the premise is 1.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any
from weakref import ReferenceType

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.expr import logical_expr as nodes
from pyomo.core.expr import relational_expr as relations

from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Row, at_least, equal, negated, side
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total
from pyomo_mal.modeling.leaves import Condition, Untranslatable
from pyomo_mal.modeling.walker import Walker


@dataclass(frozen=True)
class _Group:
    """A conjunction or a disjunction of statements."""

    needs_all: bool  # or else any one
    parts: list["_Statement"]


_Statement = _Group | Row | Form | float  # the last two are literals: 1 for true, 0 for false


def tied_binary(variable: Any) -> Any:
    """Returns the binary that a Boolean is associated with, or None. Pyomo's own getter may add one to the model."""
    link = getattr(variable, "_associated_binary", None)
    return link() if isinstance(link, ReferenceType) else None


class Logic:
    """Reads logical expressions, and lets the walker read them as conditions and counts inside algebra."""

    def __init__(self, builder: Builder, walker: Walker) -> None:
        self._builder = builder
        self._walker = walker
        self._truths: dict[int, Value] = {}
        conditions = (nodes.BooleanExpression, BooleanVarData, relations.NotEqualExpression)
        walker.read_as_leaf(conditions, lambda node: Condition(("if>", difference(self.truth(node), 0.5))))
        walker.read_as_leaf(nodes.CountIfExpression, lambda node: total(map(self.truth, node.args)))

    def require(self, node: Any, on: Value) -> None:
        """Makes the logical expression true while the indicator `on` is 1."""
        self._require(self._statement(node, True), on)

    def truth(self, node: Any) -> Value:
        """Returns an indicator that is 1 where the node is true, and 0 where it is false."""
        if type(node) in native_types:
            return float(bool(node))
        if id(node) not in self._truths:
            statement = self._variable(node) if isinstance(node, BooleanVarData) else self._statement(node, True)
            if isinstance(statement, _Group | Row):
                binary = self._builder.binary(relaxable=True)
                self._require(statement, binary)
                self._require(self._statement(node, False), negated(binary))
                statement = binary
            self._truths[id(node)] = statement
        return self._truths[id(node)]

    def _variable(self, variable: Any) -> Value:
        """Returns a Boolean variable's indicator, and ties it to the associated binary if there is one."""
        binary = tied_binary(variable)
        is_indicator = hasattr(binary, "get_associated_boolean") and binary.get_associated_boolean() is variable
        if is_indicator and not variable.fixed:  # the binary's value sets both
            return self._walker.walk(binary)
        own = self._walker.variable(variable)
        if binary is not None and not (binary.fixed and variable.fixed):
            other = self.truth(binary) if isinstance(binary, BooleanVarData) else self._walker.walk(binary)
            self._builder.root.rows.append(equal(own, other, variable))
        return own

    def _statement(self, node: Any, wanted: bool) -> _Statement:
        """Returns the statement, in negation normal form, that the node has the wanted truth."""
        if isinstance(node, BooleanVarData) or type(node) in native_types:
            return self.truth(node) if wanted else negated(self.truth(node))
        if not node.is_expression_type():
            if node.is_potentially_variable():
                raise Untranslatable(f"{node.name} is a number where a truth must stand. Compare it, as in x >= 1")
            return float(bool(value(node)) == wanted)
        if node.is_named_expression_type() or isinstance(node, nodes.NotExpression):
            return self._statement(node.arg(0), wanted != isinstance(node, nodes.NotExpression))
        if isinstance(node, nodes.AndExpression | nodes.OrExpression):
            needs_all = isinstance(node, nodes.AndExpression) == wanted
            return _group(needs_all, [self._statement(part, wanted) for part in node.args])
        if isinstance(node, nodes.ImplicationExpression):
            return _group(not wanted, [self._statement(node.arg(0), not wanted), self._statement(node.arg(1), wanted)])
        if isinstance(node, nodes.EquivalenceExpression | nodes.XorExpression):
            first, second = map(self.truth, node.args)
            are_equal = isinstance(node, nodes.EquivalenceExpression) == wanted
            return self._equality(difference(first, second if are_equal else negated(second)), True)
        return self._comparison(node, wanted)

    def _comparison(self, node: Any, wanted: bool) -> _Statement:
        """Returns the statement that a count or a numeric comparison has the wanted truth."""
        walk = self._walker.walk
        if isinstance(node, nodes.ExactlyExpression | nodes.AtLeastExpression | nodes.AtMostExpression):
            surplus = difference(total(map(self.truth, node.args[1:])), walk(node.arg(0)))
            if isinstance(node, nodes.ExactlyExpression):
                return self._equality(surplus, wanted)
            sign = 1.0 if isinstance(node, nodes.AtLeastExpression) else -1.0
            return self._inequality(times(surplus, sign), False, wanted)
        if isinstance(node, nodes.AllDifferentExpression | relations.NotEqualExpression | relations.EqualityExpression):
            are_equal = isinstance(node, relations.EqualityExpression) == wanted
            pairs = combinations(map(walk, node.args), 2)
            return _group(wanted, [self._equality(difference(a, b), are_equal) for a, b in pairs])
        if isinstance(node, relations.InequalityExpression | relations.RangedExpression):
            values = list(map(walk, node.args))
            steps = zip(values, values[1:], node.strict if len(values) == 3 else [node.strict], strict=False)
            return _group(wanted, [self._inequality(difference(b, a), strict, wanted) for a, b, strict in steps])
        raise Untranslatable(f"{type(node).__name__} is not a logical expression that the solver knows. Rewrite it")

    def _inequality(self, margin: Value, strict: bool, wanted: bool) -> _Statement:
        """Returns the statement that margin ≥ 0, or margin > 0 if it is strict, has the wanted truth."""
        if not wanted:
            margin = times(margin, -1.0)
            strict = not strict
        if isinstance(margin, Form) or math.isnan(margin):
            return side(margin, strict, self._builder.owner)
        return float(margin > 0 if strict else margin >= 0)

    def _equality(self, margin: Value, wanted: bool) -> _Statement:
        """Returns the statement that margin = 0 has the wanted truth."""
        if wanted and isinstance(margin, Form):
            return Row(margin, 0.0, 0.0, self._builder.owner, is_condition=True)
        if wanted:  # fixed values from an earlier solve meet it only to the tolerance
            return float(abs(as_form(margin).constant) <= self._builder.rewritings.tolerance)
        return _group(wanted, [self._inequality(times(margin, sign), False, wanted) for sign in (1.0, -1.0)])

    def _require(self, statement: _Statement, premise: Value) -> None:
        """Adds the rows that make the statement hold where the premise is 1."""
        builder = self._builder
        if isinstance(statement, Row):
            form = as_form(premise)
            if form.constant + sum(min(c, 0.0) for c in form.parts.values()) < 0:  # a case is only ever 0 or 1
                binary = builder.binary(relaxable=True)
                self._require(binary, premise)
                premise = binary
            builder.require(statement, premise)
        elif not isinstance(statement, _Group):
            builder.root.rows.append(at_least(statement, premise, builder.owner))
        elif statement.needs_all:
            for part in statement.parts:
                self._require(part, premise)
        else:
            literals = [part for part in statement.parts if isinstance(part, Form)]
            others = [part for part in statement.parts if not isinstance(part, Form)]
            for part in others[1:]:
                binary = builder.binary(relaxable=True)
                self._require(part, binary)
                literals.append(binary)
            # The remaining part must hold where none of the literals does.
            self._require(others[0] if others else 0.0, difference(premise, total(literals)))


def _group(needs_all: bool, parts: list[_Statement]) -> _Statement:
    """Returns "all" or "any" of the parts, with constants folded and groups of the same kind merged."""
    kept: list[_Statement] = []
    for part in parts:
        if isinstance(part, float):
            if bool(part) != needs_all:
                return part
        elif isinstance(part, _Group) and part.needs_all == needs_all:
            kept += part.parts
        else:
            kept.append(part)
    if not kept:
        return float(needs_all)
    return kept[0] if len(kept) == 1 else _Group(needs_all, kept)
