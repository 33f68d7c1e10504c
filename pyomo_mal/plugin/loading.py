"""Writes a point into a model by the names of its variables."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from pyomo.core.base import BooleanVar, Constraint, Objective, Var
from pyomo.core.base.block import Block, BlockData, SubclassOf
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.variable import IVariable

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.plugin.writing import point_values, write_back
from pyomo_mal.tolerances import NEGLIGIBLE

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

Address = tuple[str, Any]  # the name of a Var and an index into it

# Spelling out every variable's name costs several times more than the rest of a load, so a front remembers
# where its names led. Addresses hold no model, and they fit a clone as well.
_addresses: "WeakKeyDictionary[Front, tuple[list[str], list[Address]]]" = WeakKeyDictionary()


def load_point(front: "Front", model: Any, point: int) -> None:
    """Sets all of the front's variables in `model`, or raises with none of them changed."""
    variables = _find_variables(front, _root(model))
    values = point_values(front, point)
    _refuse_to_move_fixed(variables, values)
    write_back(variables, values)


def _root(model: Any) -> Any:
    """Returns the outermost block, from which names are spelled."""
    if isinstance(model, IBlock):
        while model.parent is not None:
            model = model.parent
        return model
    if not isinstance(model, Block | BlockData):
        raise TypeError(f"load_into(model, i) needs a Pyomo model first, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError("The model is abstract and has no variables yet. Load into model.create_instance(data).")
    while model.parent_block() is not None:
        model = model.parent_block()
    return model


def _find_variables(front: "Front", root: Any) -> list[Any]:
    """Returns the model's variable for each of the front's columns. Raises ModelError if one is missing."""
    names = front.variable_names
    if isinstance(root, IBlock):
        return _pick(names, {variable.name: variable for variable in root.components(IVariable, active=None)})

    # Subclasses of Block count: a transformed disjunct keeps its variables.
    components = {var.name: var for var in root.component_objects((Var, BooleanVar), descend_into=SubclassOf(Block))}
    known_names, addresses = _addresses.get(front, ([], []))
    if known_names == names:
        variables = _follow(addresses, components)
        if variables is not None:
            return variables

    by_name = {}
    address_of = {}
    for component_name, component in components.items():
        for index, variable in component.items():
            name = variable.name
            by_name[name] = variable
            address_of[name] = component_name, index
    if all(name in by_name for name in names):
        variables = _pick(names, by_name)
        _addresses[front] = list(names), [address_of[name] for name in names]
        return variables
    return _pick(names, {variable.name: variable for variable in _used_variables(root)} | by_name)


def _follow(addresses: list[Address], components: dict[str, Any]) -> list[Any] | None:
    """Returns the variables at `addresses`, or None if one is gone."""
    # Indexing a sparse Var would create the missing entry.
    entries = {name: dict(component.items()) for name, component in components.items()}
    try:
        return [entries[name][index] for name, index in addresses]
    except KeyError:
        return None


def _used_variables(root: Any) -> Iterator[Any]:
    """Returns the variables in the model's expressions, which may belong to another model."""
    from pyomo.util.vars_from_expressions import get_vars_from_components

    return get_vars_from_components(root, (Objective, Constraint))


def _pick(names: list[str], by_name: dict[str, Any]) -> list[Any]:
    """Returns the variables of these names. Raises ModelError if a name is missing or ambiguous."""
    if missing := [name for name in names if name not in by_name]:
        raise ModelError(
            f"The model has no variable named {listing(missing)}, so nothing was loaded. "
            "Pass the model that was solved, a clone of it, or one built with the same names and data."
        )
    if shared := [name for name, count in Counter(names).items() if count > 1]:
        raise ModelError(
            f"Several variables of the front are named {listing(shared)}, so nothing was loaded. "
            "Put them in one model, where their names differ, and solve again."
        )
    return [by_name[name] for name in names]


def _refuse_to_move_fixed(variables: list[Any], values: list[float]) -> None:
    moved = [
        variable.name
        for variable, value in zip(variables, values, strict=True)
        if variable.fixed and (variable.value is None or not math.isclose(variable.value, value, abs_tol=NEGLIGIBLE))
    ]
    if moved:
        raise ModelError(
            f"This point would change variables that are now fixed: {listing(moved)}. Nothing was loaded. "
            "Unfix them first, or solve again with them fixed."
        )
