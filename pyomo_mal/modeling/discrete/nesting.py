"""Which indicators of nested disjuncts matter outside the disjunct that holds them.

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
    """The ids of the disjuncts that the model's disjunctions list."""
    return {id(each) for disjunction in components.everywhere(Disjunction, active) for each in disjunction.disjuncts}


def exposed_disjuncts(components: Components) -> set[int]:
    """Their ids."""
    disjunctions = components.everywhere(Disjunction, True)
    holders: dict[int, tuple[Any, Any]] = {}
    for disjunction in disjunctions:
        if (holder := next(_enclosing(disjunction), None)) is not None:
            for disjunct in disjunction.disjuncts:
                holders[id(disjunct.indicator_var)] = holders[id(disjunct.binary_indicator_var)] = disjunct, holder
    memberships = Counter(id(disjunct) for disjunction in disjunctions for disjunct in disjunction.disjuncts)
    exposed = {key for key, count in memberships.items() if count > 1}
    for ctype in (Constraint, LogicalConstraint, Objective, SOSConstraint) if holders else ():
        # An inactive objective may still be chosen by name.
        for user in components.everywhere(ctype, ctype is not Objective or None):
            for variable in user.variables if ctype is SOSConstraint else identify_variables(user.expr):
                for each in (variable, tied_binary(variable)):
                    if id(each) in holders and not any(block is holders[id(each)][1] for block in _enclosing(user)):
                        exposed.add(id(holders[id(each)][0]))
    return exposed


def _enclosing(component: Any) -> Iterator[Any]:
    """The disjuncts around it, from the inside."""
    while (component := component.parent_block()) is not None:
        if component.ctype is Disjunct:
            yield component
