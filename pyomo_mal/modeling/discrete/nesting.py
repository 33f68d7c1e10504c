"""Finds the nested disjuncts whose indicators matter outside the disjunct that holds them.

In Pyomo an inner indicator means nothing while the outer disjunct is off: it may be true, and nothing follows. Where
only the outer disjunct refers to it, it can simply be false then, which gives a smaller and tighter model.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.logic import tied_binary


def listed_disjuncts(components: Components, active: bool | None) -> set[int]:
    """Returns the ids of the disjuncts that the model's disjunctions list."""
    return {id(each) for disjunction in components.everywhere(Disjunction, active) for each in disjunction.disjuncts}


def exposed_disjuncts(components: Components) -> set[int]:
    """Returns the ids of the disjuncts that are in several disjunctions, or are used outside their outer disjunct."""
    disjunctions = components.everywhere(Disjunction, True)
    memberships = Counter(id(disjunct) for disjunction in disjunctions for disjunct in disjunction.disjuncts)
    exposed = {key for key, count in memberships.items() if count > 1}

    nested: dict[int, tuple[Any, Any]] = {}  # by the id of an indicator: its disjunct, and the disjunct around that
    for disjunction in disjunctions:
        holder = next(_enclosing(disjunction), None)
        if holder is not None:
            for disjunct in disjunction.disjuncts:
                nested[id(disjunct.indicator_var)] = disjunct, holder
                nested[id(disjunct.binary_indicator_var)] = disjunct, holder
    if not nested:
        return exposed

    for user, variable in _uses(components):
        for indicator in (variable, tied_binary(variable)):
            if id(indicator) in nested:
                disjunct, holder = nested[id(indicator)]
                if not any(block is holder for block in _enclosing(user)):
                    exposed.add(id(disjunct))
    return exposed


def _uses(components: Components) -> Iterator[tuple[Any, Any]]:
    """Yields each constraint and objective with each of its variables."""
    for ctype in (Constraint, LogicalConstraint, Objective, SOSConstraint):
        active = None if ctype is Objective else True  # an inactive objective may still be chosen by name
        for user in components.everywhere(ctype, active):
            variables = user.variables if ctype is SOSConstraint else identify_variables(user.expr)
            for variable in variables:
                yield user, variable


def _enclosing(component: Any) -> Iterator[Any]:
    """Yields the disjuncts around the component, innermost first."""
    block = component.parent_block()
    while block is not None:
        if block.ctype is Disjunct:
            yield block
        block = block.parent_block()
