"""Reads the disjunctions, logical constraints and ordered sets of a model, and everything inside its disjuncts."""

import math
from functools import cached_property
from typing import Any

from pyomo.core import BooleanVar, Constraint, LogicalConstraint
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Case, CaseChoice, Row, at_least, equal, negated, never
from pyomo_mal.modeling.discrete.logic import Logic, tied_binary
from pyomo_mal.modeling.discrete.nesting import exposed_disjuncts, listed_disjuncts
from pyomo_mal.modeling.discrete.piecewise import piecewise_value, value_at
from pyomo_mal.modeling.discrete.sos import OrderedSet, declared_sets
from pyomo_mal.modeling.forms import Form, Value, total
from pyomo_mal.modeling.leaves import NoValue
from pyomo_mal.modeling.walker import Walker


class Blocks:
    """Reads blocks and disjuncts into the builder's tree of cases."""

    def __init__(self, components: Components, builder: Builder, walker: Walker, logic: Logic) -> None:
        self._components = components
        self._builder = builder
        self._walker = walker
        self._logic = logic
        self._disjuncts: list[tuple[Any, Case]] = []  # with the case of the block that holds each
        self.sets: list[OrderedSet] = []
        self._case = builder.root  # of the expression that is being read
        walker.piecewise = self._piecewise

    def read(self, model: Any) -> None:
        """Reads all of the model except its objectives and the constraints outside disjuncts."""
        self._read_choices(model, self._builder.root)
        listed = listed_disjuncts(self._components, True) if self._disjuncts else set()
        for disjunct, parent in self._disjuncts:  # the list grows during the loop
            if id(disjunct) not in listed:
                self._read_lone(disjunct, parent)
        for boolean in self._components.everywhere(BooleanVar, None):
            if boolean.fixed and self._walker.has_met(tied_binary(boolean)):
                self._builder.owner = boolean
                self._logic.truth(boolean)  # this adds the row that ties the two

    def _read_choices(self, block: Any, case: Case) -> None:
        """Reads the block's logic, ordered sets and disjunctions, which hold while the case is on."""
        builder = self._builder
        active = self._components.active
        self._case = case
        self._disjuncts += [(disjunct, case) for disjunct in active(Disjunct, block)]
        for statement in active(LogicalConstraint, block):
            builder.owner = statement
            self._logic.require(statement.expr, case.on)
        for owner, level, variables in declared_sets(self._components, block):
            builder.owner = owner
            members = [self._walker.walk(variable) for variable in variables]
            self.sets.append(OrderedSet(members, level, case, owner))
        for disjunction in active(Disjunction, block):
            self._read_disjunction(disjunction, case)

    def _read_disjunction(self, disjunction: Any, parent: Case) -> None:
        """Adds the row that makes a disjunct be chosen, and a case for each disjunct that is not fixed."""
        self._builder.owner = disjunction
        rows = self._builder.root.rows
        given = [self._indicator(disjunct) for disjunct in disjunction.disjuncts]
        indicators = []
        for disjunct, on in zip(disjunction.disjuncts, given, strict=True):
            may_be_true_without_parent = on == 1 or (parent.on != 1 and id(disjunct) in self._exposed)
            indicators.append(self._and_parent(on, parent) if may_be_true_without_parent else on)
        if disjunction.xor:
            rows.append(equal(total(indicators), parent.on, disjunction))
        else:
            rows.append(at_least(total(indicators), parent.on, disjunction))
            rows += [at_least(parent.on, on, disjunction) for on in indicators if parent.on != 1]
        is_settled = 1 in given  # an indicator is fixed at true
        cases = []
        for disjunct, on, declared in zip(disjunction.disjuncts, indicators, given, strict=True):
            if declared == 1:
                self._read_disjunct(disjunct, parent)
            elif on == 0 or (is_settled and disjunction.xor):
                self._switch_off(disjunct)
            else:
                cases.append(Case(on, disjunct))
                self._read_disjunct(disjunct, cases[-1])
        if cases:
            parent.choices.append(CaseChoice(cases, covers=not is_settled, exclusive=bool(disjunction.xor)))

    @cached_property
    def _exposed(self) -> set[int]:
        return exposed_disjuncts(self._components)

    def _and_parent(self, on: Value, parent: Case) -> Value:
        """Returns a value that is 1 where the indicator is true and the enclosing case is on."""
        if not isinstance(on, Form) or parent.on == 1:
            return parent.on if on == 1 else on
        both = self._builder.binary(relaxable=True)
        owner = self._builder.owner
        self._builder.root.rows += [at_least(on, both, owner), at_least(parent.on, both, owner)]
        self._builder.root.rows.append(at_least(both, total([on, parent.on, -1.0]), owner))
        return both

    def _indicator(self, disjunct: Any) -> Value:
        """Returns the disjunct's indicator. Raises `ModelError` if it is fixed at a fraction or should be false."""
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
        """Reads a constraint of a disjunct. What would be an error outside may here only rule the disjunct out."""
        try:
            form, lower, upper = self._walker.constraint(constraint)
        except NoValue:
            if self._case.on != 1 and any(each.fixed for each in identify_variables(constraint.expr)):
                return never(constraint)
            raise
        if lower - upper > self._builder.rewritings.tolerance * max(1.0, min(abs(lower), abs(upper))):
            return never(constraint)
        if not form.is_linear():
            self._case.implied += [
                Row(argument, 0.0, math.inf, constraint, strict) for argument, strict in self._walker.domains
            ]
        return Row(form, upper if lower > upper else lower, upper, constraint)

    def _piecewise(self, node: Any, arguments: list) -> Value:
        """Reads a call of a piecewise function, whose domain binds only in its disjunct and its branch of Expr_if."""
        builder = self._builder
        walker = self._walker
        around = self._walker.guards
        if builder.rewritings.version > 2:
            case = self._case
            guards = around
        else:
            case = builder.root
            guards = []
        if not any(isinstance(argument, Form) for argument in arguments) and not guards:
            return value_at(node.pw_linear_function, arguments, builder.rewritings.tolerance)
        for depth, (condition, wanted) in enumerate(guards):
            walker.guards = guards[:depth]
            truth = self._logic.truth(condition)
            inner = Case(self._and_parent(truth if wanted else negated(truth), case), builder.owner)
            case.choices.append(CaseChoice([inner], covers=False))
            case = inner
        walker.guards = around
        walker.may_share = walker.may_share and case is builder.root
        return piecewise_value(node.pw_linear_function, arguments, builder, case)

    def _switch_off(self, disjunct: Any) -> None:
        """Sets the indicators inside a disjunct that is off to zero. Its constraints are not read."""
        for disjunction in self._components.active(Disjunction, disjunct):
            for inner in (each for each in disjunction.disjuncts if id(each) not in self._exposed):
                on = self._logic.truth(inner.indicator_var)
                if isinstance(on, Form):
                    self._builder.root.rows.append(equal(on, 0.0, disjunction))
                self._switch_off(inner)

    def _read_lone(self, disjunct: Any, parent: Case) -> None:
        """Reads a disjunct that is in no active disjunction. It holds where its indicator is true."""
        binary = disjunct.binary_indicator_var
        self._builder.owner = disjunct
        is_used = binary.fixed or self._walker.has_met(binary)
        if not (is_used or id(disjunct) in listed_disjuncts(self._components, None)):
            raise ModelError(
                f"The disjunct {disjunct.name} is in no Disjunction, and nothing else uses its indicator, "
                "so it would never apply. Put it in a Disjunction, fix its indicator_var, or deactivate it."
            )
        on = self._indicator(disjunct)
        if on == 0:
            self._switch_off(disjunct)
            return
        case = parent
        if on != 1:
            case = Case(self._and_parent(on, parent), disjunct)
            parent.choices.append(CaseChoice([case], covers=False))
        self._read_disjunct(disjunct, case)
