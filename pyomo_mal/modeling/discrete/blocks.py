"""Reads the disjunctions, logical constraints and ordered sets of a block, and all of each disjunct within it."""

import math
from functools import cached_property
from typing import Any

from pyomo.core import BooleanVar, Constraint, LogicalConstraint
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Alternation, Case, Row, at_least, equal, negated, never
from pyomo_mal.modeling.discrete.logic import Logic, tied_binary
from pyomo_mal.modeling.discrete.nesting import exposed_disjuncts, listed_disjuncts
from pyomo_mal.modeling.discrete.piecewise import piecewise_value, value_at
from pyomo_mal.modeling.discrete.sos import OrderedSet, declared_sets
from pyomo_mal.modeling.forms import Form, Value, total
from pyomo_mal.modeling.leaves import NoValue
from pyomo_mal.modeling.walker import Walker


class Blocks:
    def __init__(self, components: Components, builder: Builder, walker: Walker, logic: Logic) -> None:
        self._components, self._builder, self._walker, self._logic = components, builder, walker, logic
        self._disjuncts: list[tuple[Any, Case]] = []  # with the case of the block that holds each
        self.sets: list[OrderedSet] = []
        self._case = builder.root  # of the expression that is being read
        walker.piecewise = self._piecewise

    def read(self, model: Any) -> None:
        """All but the model's own constraints."""
        self._read_choices(model, self._builder.root)
        listed = listed_disjuncts(self._components, True) if self._disjuncts else set()
        for disjunct, parent in self._disjuncts:  # which grows meanwhile
            if id(disjunct) not in listed:
                self._read_lone(disjunct, parent)
        for boolean in self._components.everywhere(BooleanVar, None):
            if boolean.fixed and self._walker.has_met(tied_binary(boolean)):
                self._builder.owner = boolean
                self._logic.truth(boolean)  # which ties the two

    def _read_choices(self, block: Any, case: Case) -> None:
        builder, active = self._builder, self._components.active
        self._case = case
        self._disjuncts += [(disjunct, case) for disjunct in active(Disjunct, block)]
        for builder.owner in active(LogicalConstraint, block):
            self._logic.require(builder.owner.expr, case.on)
        for builder.owner, level, members in declared_sets(self._components, block):
            self.sets.append(OrderedSet([self._walker.walk(each) for each in members], level, case, builder.owner))
        for disjunction in active(Disjunction, block):
            self._read_disjunction(disjunction, case)

    def _read_disjunction(self, disjunction: Any, parent: Case) -> None:
        self._builder.owner, rows = disjunction, self._builder.root.rows
        given = [self._indicator(disjunct) for disjunct in disjunction.disjuncts]
        indicators = [
            self._both(on, parent) if on == 1 or (parent.on != 1 and id(disjunct) in self._exposed) else on
            for disjunct, on in zip(disjunction.disjuncts, given, strict=True)
        ]
        if disjunction.xor:
            rows.append(equal(total(indicators), parent.on, disjunction))
        else:
            rows.append(at_least(total(indicators), parent.on, disjunction))
            rows += [at_least(parent.on, on, disjunction) for on in indicators if parent.on != 1]
        is_settled, cases = 1 in given, []
        for disjunct, on, declared in zip(disjunction.disjuncts, indicators, given, strict=True):
            if declared == 1:
                self._read_disjunct(disjunct, parent)
            elif on == 0 or (is_settled and disjunction.xor):
                self._switch_off(disjunct)
            else:
                cases.append(Case(on, disjunct))
                self._read_disjunct(disjunct, cases[-1])
        if cases:
            parent.choices.append(Alternation(cases, covers=not is_settled, exclusive=bool(disjunction.xor)))

    @cached_property
    def _exposed(self) -> set[int]:
        return exposed_disjuncts(self._components)

    def _both(self, on: Value, parent: Case) -> Value:
        """1 where the indicator is true and the enclosing disjunct is on."""
        if not isinstance(on, Form) or parent.on == 1:
            return parent.on if on == 1 else on
        both, owner = self._builder.binary(relaxable=True), self._builder.owner
        self._builder.root.rows += [at_least(on, both, owner), at_least(parent.on, both, owner)]
        self._builder.root.rows.append(at_least(both, total([on, parent.on, -1.0]), owner))
        return both

    def _indicator(self, disjunct: Any) -> Value:
        on = self._logic.truth(disjunct.indicator_var)
        if not isinstance(on, Form) and on not in (0, 1):
            raise ModelError(f"The indicator of {disjunct.name} is fixed at {on:g}. Fix it at True or False.")
        if not disjunct.active and on != 0 and disjunct.transformation_block is None:
            raise ModelError(
                f"The disjunct {disjunct.name} is deactivated, but its indicator_var is not fixed at False. "
                "Activate the disjunct, or fix the indicator."
            )
        return on

    def _read_disjunct(self, disjunct: Any, case: Case) -> None:
        self._case = case
        for constraint in self._components.active(Constraint, disjunct):
            self._builder.owner = constraint
            case.rows.append(self._row_in_disjunct(constraint))
        self._read_choices(disjunct, case)

    def _row_in_disjunct(self, constraint: Any) -> Row:
        """What would be an error in the model's own constraints may only rule the disjunct out."""
        try:
            form, lower, upper = self._walker.constraint(constraint)
        except NoValue:
            if self._case.on != 1 and any(each.fixed for each in identify_variables(constraint.expr)):
                return never(constraint)
            raise
        if lower - upper > self._builder.rewritings.tolerance * max(1.0, min(abs(lower), abs(upper))):
            return never(constraint)
        if not form.is_linear():
            self._case.facts += [
                Row(inner, 0.0, math.inf, constraint, strict) for inner, strict in self._walker.domains
            ]
        return Row(form, upper if lower > upper else lower, upper, constraint)

    def _piecewise(self, node: Any, arguments: list) -> Value:
        """It binds only in its disjunct, and only in its branch of each Expr_if around it."""
        builder, walker, around = self._builder, self._walker, self._walker.guards
        case, guards = (self._case, around) if builder.rewritings.version > 2 else (builder.root, [])
        if not any(isinstance(argument, Form) for argument in arguments) and not guards:
            return value_at(node.pw_linear_function, arguments, builder.rewritings.tolerance)
        for depth, (condition, wanted) in enumerate(guards):
            walker.guards = guards[:depth]
            truth = self._logic.truth(condition)
            inner = Case(self._both(truth if wanted else negated(truth), case), builder.owner)
            case.choices.append(Alternation([inner], covers=False))
            case = inner
        walker.guards, walker.may_share = around, walker.may_share and case is builder.root
        return piecewise_value(node.pw_linear_function, arguments, builder, case)

    def _switch_off(self, disjunct: Any) -> None:
        """Nothing in it is read, and the choices within it are all off."""
        for disjunction in self._components.active(Disjunction, disjunct):
            for inner in (each for each in disjunction.disjuncts if id(each) not in self._exposed):
                if isinstance(on := self._logic.truth(inner.indicator_var), Form):
                    self._builder.root.rows.append(equal(on, 0.0, disjunction))
                self._switch_off(inner)

    def _read_lone(self, disjunct: Any, parent: Case) -> None:
        """A disjunct outside every active disjunction holds where its indicator is true."""
        binary, self._builder.owner = disjunct.binary_indicator_var, disjunct
        is_used = binary.fixed or self._walker.has_met(binary)
        if not (is_used or id(disjunct) in listed_disjuncts(self._components, None)):
            raise ModelError(
                f"The disjunct {disjunct.name} is in no Disjunction, and nothing else uses its indicator, "
                "so it would never apply. Put it in a Disjunction, fix its indicator_var, or deactivate it."
            )
        if (on := self._indicator(disjunct)) == 0:
            return self._switch_off(disjunct)
        case = parent if on == 1 else Case(self._both(on, parent), disjunct)
        if on != 1:
            parent.choices.append(Alternation([case], covers=False))
        self._read_disjunct(disjunct, case)
