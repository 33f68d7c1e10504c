"""Reads the disjunctions, logical constraints and ordered sets of a block, and all of each disjunct within it."""

from typing import Any

from pyomo.core import Constraint, LogicalConstraint
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Case, Choice, Row, at_least, equal
from pyomo_mal.modeling.discrete.logic import Logic
from pyomo_mal.modeling.discrete.sos import OrderedSet, declared_sets
from pyomo_mal.modeling.forms import Form, Value, total
from pyomo_mal.modeling.walker import Walker


class Blocks:
    def __init__(self, components: Components, builder: Builder, walker: Walker, logic: Logic) -> None:
        self._components, self._builder, self._walker, self._logic = components, builder, walker, logic
        self._seen: set[int] = set()
        self._disjuncts: list[tuple[Any, Case]] = []  # with the case of the block that holds each
        self.sets: list[OrderedSet] = []

    def read(self, model: Any) -> None:
        """All but the model's own constraints."""
        self._read_choices(model, self._builder.root)
        for disjunct, parent in self._disjuncts:  # which grows meanwhile
            if id(disjunct) not in self._seen:
                self._read_lone(disjunct, parent, model)

    def _read_choices(self, block: Any, case: Case) -> None:
        builder, active = self._builder, self._components.active
        self._disjuncts += [(disjunct, case) for disjunct in active(Disjunct, block)]
        for builder.owner in active(LogicalConstraint, block):
            self._logic.require(builder.owner.expr, case.on)
        for builder.owner, level, members in declared_sets(self._components, block):
            self.sets.append(OrderedSet([self._walker.walk(each) for each in members], level, case, builder.owner))
        for disjunction in active(Disjunction, block):
            self._read_disjunction(disjunction, case)

    def _read_disjunction(self, disjunction: Any, parent: Case) -> None:
        self._builder.owner, rows = disjunction, self._builder.root.rows
        indicators = [self._indicator(disjunct) for disjunct in disjunction.disjuncts]
        if disjunction.xor:
            rows.append(equal(total(indicators), parent.on, disjunction))
        else:
            rows.append(at_least(total(indicators), parent.on, disjunction))
            rows += [at_least(parent.on, on, disjunction) for on in indicators if parent.on != 1]
        is_settled, cases = 1 in indicators, []
        for disjunct, on in zip(disjunction.disjuncts, indicators, strict=True):
            if on == 1:
                self._read_disjunct(disjunct, self._builder.root)
            elif on == 0 or (is_settled and disjunction.xor):
                self._switch_off(disjunct)
            else:
                cases.append(Case(on, disjunct))
                self._read_disjunct(disjunct, cases[-1])
        if cases:
            parent.choices.append(Choice(cases, covers=not is_settled, exclusive=bool(disjunction.xor)))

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
        if id(disjunct) not in self._seen:
            self._seen.add(id(disjunct))
            for constraint in self._components.active(Constraint, disjunct):
                self._builder.owner = constraint
                case.rows.append(Row(*self._walker.constraint(constraint), constraint))
            self._read_choices(disjunct, case)

    def _switch_off(self, disjunct: Any) -> None:
        """Nothing in it is read, and the choices within it are all off."""
        self._seen.add(id(disjunct))
        for disjunction in self._components.active(Disjunction, disjunct):
            for inner in disjunction.disjuncts:
                if isinstance(on := self._logic.truth(inner.indicator_var), Form):
                    self._builder.root.rows.append(equal(on, 0.0, disjunction))
                self._switch_off(inner)

    def _read_lone(self, disjunct: Any, parent: Case, model: Any) -> None:
        """A disjunct outside every active disjunction holds where its indicator is true."""
        binary, self._builder.owner = disjunct.binary_indicator_var, disjunct
        if not (binary.fixed or self._walker.has_met(binary) or self._is_listed(disjunct, model)):
            raise ModelError(
                f"The disjunct {disjunct.name} is in no Disjunction, and nothing else uses its indicator, "
                "so it would never apply. Put it in a Disjunction, fix its indicator_var, or deactivate it."
            )
        if (on := self._indicator(disjunct)) == 0:
            return self._switch_off(disjunct)
        if parent.on != 1:
            self._builder.root.rows.append(at_least(parent.on, on, disjunct))
        case = self._builder.root if on == 1 else Case(on, disjunct)
        if on != 1:
            parent.choices.append(Choice([case], covers=False))
        self._read_disjunct(disjunct, case)

    def _is_listed(self, disjunct: Any, model: Any) -> bool:
        disjunctions = model.component_data_objects(Disjunction, descend_into=(*self._components.blocks, Disjunct))
        return any(each is disjunct for disjunction in disjunctions for each in disjunction.disjuncts)
