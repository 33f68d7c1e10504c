"""Chooses the objectives of a solve, and reads what was declared about each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

from pyomo.core import Objective
from pyomo.core.base.objective import ObjectiveData

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.declarations import attributes_of, current_number, scaled_mark
from pyomo_mal.modeling.scaled import scaling_of
from pyomo_mal.modeling.units import as_plain_number, has_units, in_units_of, prices_in_one_unit

MAX_OBJECTIVES = 20  # the work of covering a front grows quickly with their number
_NUMERIC_ATTRIBUTES = ("limit", "weight", "priority", "price", "allowance", "margin")

Overrides = Mapping[str, Mapping[str, Any]]  # {attribute: {objective's name or tag: setting, or None to lift it}}


@dataclass(frozen=True, eq=False)  # comparing components would build a Pyomo expression
class Goal:
    """One objective of a solve, with the present values of its attributes. See `tag` for their meaning."""

    component: Any  # None for the constant goal of a model without an objective
    name: str
    sense: int  # 1 to minimise, -1 to maximise
    unit: str = ""
    limit: float | None = None  # the worst acceptable value, in the objective's own sign
    weight: float = 1.0
    priority: float = 0.0
    price: float | None = None
    allowance: float = 0.0
    margin: float = 0.0  # an amount in the objective's own units, where `allowance` is a share
    may_transform: bool = True  # whether an increasing function may be taken off it: see `monotone.py`


def choose_objectives(model: Any, selection: tuple[Any, ...] | None, overrides: Overrides | None = None) -> list[Goal]:
    """Returns the active objectives, or those that `selection` gives by component, name or tag.

    They come in the order of their declaration. `overrides` replace their attributes for this solve.
    """
    components = Components(model)
    overridden = _by_objective(components, overrides or {})
    if selection is None:
        chosen = components.active(Objective, model)
        if not chosen:
            return [Goal(None, "feasibility", 1)]
    else:
        declared = components.members(Objective, model, None)
        wanted = {id(member) for entry in selection for member in _matches(model, declared, entry, "objectives")}
        chosen = [objective for objective in declared if id(objective) in wanted]
    if not chosen:
        raise ValueError("objectives: the list is empty. Name at least one objective, or leave the option out.")
    if len(chosen) > MAX_OBJECTIVES:
        raise ModelError(
            f"The model has {len(chosen)} objectives ({listing([objective.name for objective in chosen])}), and the "
            f"limit is {MAX_OBJECTIVES}. Choose some with objectives=[...], or add related ones together."
        )
    attributes = [_attributes(objective, overridden) for objective in chosen]
    goals = _with_prices(list(map(_goal, chosen, attributes)), attributes)
    return list(map(_in_scaled_units, goals, attributes))


def unheeded_tags(model: Any, chosen: list[Any], overrides: Overrides) -> list[tuple[str, str]]:
    """Returns (attribute, objective's name) for each limit or override on an objective that is not `chosen`."""
    components = Components(model)
    overridden = _by_objective(components, overrides)
    taken = set(map(id, chosen))
    return [
        (name, objective.name)
        for objective in components.members(Objective, model, None)
        if id(objective) not in taken
        for name in _attributes(objective, overridden)
        if name == "limit" or name in overridden.get(id(objective), ())
    ]


def _by_objective(components: Components, overrides: Overrides) -> dict[int, dict[str, Any]]:
    """Returns the overriding attributes of each objective, by its id."""
    declared = components.members(Objective, components.model, None) if overrides else []
    overridden: dict[int, dict[str, Any]] = {}
    for name, table in overrides.items():
        for label, setting in table.items():
            named = [objective for objective in declared if label in _names(objective)]
            for objective in named or _matches(components.model, declared, label, name):
                overridden.setdefault(id(objective), {})[name] = setting
    return overridden


def _attributes(objective: Any, overridden: dict[int, dict[str, Any]]) -> dict[str, Any]:
    """Returns the declared attributes with the overrides applied. An override is in the model's present units."""
    own = overridden.get(id(objective), {})
    attributes = attributes_of(objective) | own | {scaled_mark(name): True for name in own}
    return {name: setting for name, setting in attributes.items() if setting is not None}


def _with_prices(goals: list[Goal], attributes: list[dict[str, Any]]) -> list[Goal]:
    """Returns the goals with their prices converted to one unit."""
    priced = {goal: own["price"] for goal, own in zip(goals, attributes, strict=True) if "price" in own}
    try:
        prices = prices_in_one_unit([(goal.component, price) for goal, price in priced.items()])
    except ValueError as error:
        raise ModelError(f"Among the prices, {error}.") from None
    converted = dict(zip(priced, prices, strict=True))
    return [replace(goal, price=converted.get(goal)) for goal in goals]


def _in_scaled_units(goal: Goal, attributes: dict[str, Any]) -> Goal:
    """Applies the factor of `core.scale_model` to those attributes of the goal that have units."""
    factor = scaling_of(goal.component)
    if factor is None or factor == 1:
        return goal
    unscaled = [
        name
        for name in ("limit", "margin", "price")
        if name in attributes and (scaled_mark(name) not in attributes or has_units(attributes[name]))
    ]
    if unscaled and factor <= 0:
        raise ModelError(
            f"The objective {goal.name} was scaled by {factor:g}, which turns it round, so its {unscaled[0]} has lost "
            "its meaning. Scale it by a positive factor."
        )
    changes: dict[str, Any] = {}
    for name in unscaled:
        number = getattr(goal, name)
        if number is not None:
            changes[name] = number / factor if name == "price" else number * factor
    if goal.unit and factor and scaled_mark("unit") not in attributes:
        changes["unit"] = f"{1 / factor:g} {goal.unit}"
    return replace(goal, **changes)


def _names(objective: Any) -> list[str]:
    """Returns the objective's own name and that of its container."""
    owner = objective.parent_component() if isinstance(objective, ObjectiveData) else objective
    return [objective.name, owner.name]


def _labels(objective: Any) -> list[str]:
    """Returns every word that selects this objective."""
    return [*_names(objective), *attributes_of(objective)["tags"]]


def _members(component: Any) -> list[Any]:
    return list(component.values()) if hasattr(component, "values") else [component]


def _matches(model: Any, declared: list[Any], entry: Any, option: str) -> list[Any]:
    """Returns the objectives that a component, name or tag selects. If none, raises an error that names `option`."""
    known = {id(objective) for objective in declared}
    if not isinstance(entry, str):
        members = _members(entry)
        if members and all(id(member) in known for member in members):
            return members
        raise ValueError(
            f"{option}: {getattr(entry, 'name', entry)} is not an objective of the model being solved. "
            "For a clone or an instance of an AbstractModel, give the objective's name as text."
        )
    found = [objective for objective in declared if entry in _labels(objective)]
    found = found or [member for member in _members(find_component(model, entry)) if id(member) in known]
    if found:
        return found
    labels = list(dict.fromkeys(label for objective in declared for label in _labels(objective)))
    if not labels:
        raise ModelError(
            f"The model has no objective, so none is named {entry!r}. Declare one, or leave {option}= out."
        )
    nearest = get_close_matches(entry, labels, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The model has {listing(labels)}."
    raise ValueError(f"{option}: no objective has the name or tag {entry!r}. {hint}")


def find_component(model: Any, name: str) -> Any:
    """Returns the named component or None. Pyomo's look-up also knows other spellings of an index."""
    try:
        return model.find_component(name)
    except Exception:  # its parser fails in many ways on text that is no name
        return None


def _goal(objective: Any, declared: dict[str, Any]) -> Goal:
    name = objective.name
    sense = int(objective.sense)
    if objective.expr is None:
        raise ModelError(f"The objective {name} has no expression. Give it one, or deactivate it.")
    try:
        numbers = {key: current_number(key, declared[key]) for key in _NUMERIC_ATTRIBUTES if key in declared}
        for key in numbers.keys() & {"limit", "margin"}:
            numbers[key] = in_units_of(objective, declared[key])
        if "allowance" in numbers:
            numbers["allowance"] = as_plain_number(declared["allowance"])
    except ValueError as error:
        raise ModelError(f"In the objective {name}, {error}.") from None
    if numbers.get("limit") == sense * math.inf:
        del numbers["limit"]
    elif numbers.get("limit") == -sense * math.inf:
        raise ModelError(f"No value of the objective {name} meets its limit of {numbers['limit']}. Change the limit.")
    return Goal(objective, name, sense, str(declared.get("unit", "")), may_transform=True, **numbers)
