"""The option `record`: the values of other quantities at each solution, from the user's own formulas."""

from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import BooleanVar, Expression, Objective, Param, Var
from pyomo.core.base.component_namer import index_repr
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_mal.front.solutions import Solutions
from pyomo_mal.modeling.formulas import Formulas
from pyomo_mal.modeling.objectives import find_component
from pyomo_mal.modeling.translate import Translation

_KINDS = (Expression, Param, Var, BooleanVar, Objective)
_KERNEL_KINDS = ("IExpression", "IParameter", "IVariable", "IObjective")
_CHUNK_ENTRIES = 4_000_000  # of the table of values, so that memory does not grow with the number of points


class Recorder:
    """Evaluates the quantities that `record` names at the solutions of one solve."""

    def __init__(self, model: Any, entries: Sequence[Any] | None, translation: Translation) -> None:
        """Reads the entries, so that one without a numeric value raises ValueError before any work is done."""
        quantities: dict[str, Any] = {}
        for entry in entries or ():
            quantities |= _quantities(model, entry)
        for goal in translation.goals:  # the front has these anyway
            quantities.pop(goal.name, None)
        self._names = list(quantities)
        if quantities:
            places = {id(variable): k for k, variable in enumerate(translation.variables)}
            self._formulas = Formulas(places, translation.tolerance)
            self._places = list(map(self._formulas.add, quantities.values()))

    def add_to(self, solutions: Solutions | None) -> None:
        """Fills in `solutions.recorded`, with NaN where a quantity has no value.

        A variable that is no part of the solve counts with its present value in the model.
        """
        if solutions is None or not self._names:
            return
        x = solutions.variables
        step = max(1, _CHUNK_ENTRIES // len(self._formulas))
        recorded = np.empty((len(x), len(self._names)))
        for first in range(0, len(x), step):
            recorded[first : first + step] = self._formulas.table(x[first : first + step])[self._places].T
        solutions.recorded_names = list(self._names)
        solutions.recorded = recorded + 0.0  # adding zero turns -0.0 into 0.0


def _quantities(model: Any, entry: Any) -> dict[str, Any]:
    """Returns the members of one entry of `record`, by name."""
    component = _find(model, entry) if isinstance(entry, str) else entry
    if not hasattr(type(component), "ctype"):
        if isinstance(component, Real):  # Pyomo keeps no object for a member of an immutable Param
            return {entry: component}
        return {
            name: member
            for each in _slice_members(component, entry)
            for name, member in _quantities(model, each).items()
        }
    if not issubclass(component.ctype, _KINDS) and component.ctype.__name__ not in _KERNEL_KINDS:
        raise ValueError(
            f"record: {component.name} is a {component.ctype.__name__}, which has no value of its own. "
            "Give Expressions, Params, variables or objectives."
        )
    members = _members(model, component)
    for name, member in members.items():
        content = member.value if hasattr(member, "is_parameter_type") and member.is_parameter_type() else member
        if not (isinstance(content, Real | np.bool_ | type | None) or hasattr(content, "is_expression_type")):
            raise ValueError(f"record: {name} is {content!r}, which is no number. Leave {component.name} out.")
    return members


def _slice_members(found: Any, name: str) -> list[Any]:
    """Returns the members of a slice, which a name with a wildcard such as unit[*].duty gives."""
    members = [found] if isinstance(found, str) else list(found)
    if not members or not all(hasattr(member, "ctype") for member in members):
        raise ValueError(f"record: {name!r} names no Expression, Param, variable or objective that holds a number.")
    return members


def _members(model: Any, component: Any) -> dict[str, Any]:
    """Returns the members of a component by name. Raises ValueError if it belongs to another model."""
    if isinstance(component, ICategorizedObject):
        return {each.name: each for each in (component.components() if component._is_container else [component])}
    if component.model() is not model.model():
        if component.is_reference() and component.parent_block() is None:
            return {name: each for member in component.values() for name, each in _members(model, member).items()}
        raise ValueError(
            f"record: {component.name} is not part of the model being solved. Add it to the model; for a clone or an "
            "instance of an AbstractModel, give its name as text."
        )
    if not component.is_indexed():
        return {component.name: component}
    prefix = component.name
    return {prefix + index_repr(index): member for index, member in component.items()}


def _find(model: Any, name: str) -> Any:
    """Returns the component of this name, or raises ValueError with the nearest name."""
    if isinstance(model, ICategorizedObject):  # a kernel model
        from pyomo.core.kernel.block import IBlock
        from pyomo.kernel import preorder_traversal

        known = {each.name: each for each in preorder_traversal(model, active=None) if each.ctype is not IBlock}
    else:
        component = find_component(model, name)
        if component is not None:
            return component
        known = {each.name: each for each in model.component_objects(_KINDS)}
    if name in known:
        return known[name]
    nearest = get_close_matches(name, known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else "Give an Expression, a Param, a variable or an objective."
    raise ValueError(f"record: the model has no component named {name!r}. {hint}")
