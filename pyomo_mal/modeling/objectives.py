"""Which objectives a solve takes, and what was declared about each."""

import math
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

from pyomo.core import Objective
from pyomo.core.base.objective import ObjectiveData

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.declarations import attributes_of, current_number
from pyomo_mal.modeling.units import as_plain_number, in_units_of, prices_in_one_unit

MAX_OBJECTIVES = 20
_NUMBERS = ("limit", "weight", "priority", "price", "allowance")


@dataclass(frozen=True, eq=False)  # comparing components would build a Pyomo expression
class Goal:
    component: Any  # None for the constant goal of a model without an objective
    name: str
    sense: int  # 1 to minimise, -1 to maximise
    unit: str = ""
    limit: float | None = None  # the worst acceptable value, in the objective's own sign
    weight: float = 1.0
    priority: float = 0.0
    price: float | None = None
    allowance: float = 0.0
    is_peeled: bool = True  # whether an increasing outer function may be taken off it


def choose_objectives(model: Any, selection: tuple[Any, ...] | None) -> list[Goal]:
    """The active objectives, or those that `selection` gives by component, name or tag, in declaration order."""
    components = Components(model)
    if selection is None:
        chosen = components.active(Objective, model)
        if not chosen:
            return [Goal(None, "feasibility", 1)]
    else:
        declared = components.members(Objective, model, None)
        wanted = {id(member) for entry in selection for member in _matches(model, declared, entry)}
        chosen = [objective for objective in declared if id(objective) in wanted]
    if not chosen:
        raise ValueError("objectives: the list is empty. Name at least one objective, or leave the option out.")
    if len(chosen) > MAX_OBJECTIVES:
        raise ModelError(
            f"The model has {len(chosen)} objectives ({listing([objective.name for objective in chosen])}), and the "
            f"limit is {MAX_OBJECTIVES}. Choose some with objectives=[...], or add related ones together."
        )
    return _with_prices([_goal(objective) for objective in chosen])


def _with_prices(goals: list[Goal]) -> list[Goal]:
    priced = [goal for goal in goals if goal.price is not None]
    try:
        prices = prices_in_one_unit([(goal.component, attributes_of(goal.component)["price"]) for goal in priced])
    except ValueError as error:
        raise ModelError(f"Among the prices, {error}.") from None
    converted = dict(zip(priced, prices, strict=True))
    return [replace(goal, price=converted.get(goal)) for goal in goals]


def _labels(objective: Any) -> list[str]:
    """Every word that selects this objective."""
    owner = objective.parent_component() if isinstance(objective, ObjectiveData) else objective
    return [objective.name, owner.name, *attributes_of(objective)["tags"]]


def _members(component: Any) -> list[Any]:
    return list(component.values()) if hasattr(component, "values") else [component]


def _matches(model: Any, declared: list[Any], entry: Any) -> list[Any]:
    known = {id(objective) for objective in declared}
    if not isinstance(entry, str):
        members = _members(entry)
        if members and all(id(member) in known for member in members):
            return members
        raise ValueError(
            f"objectives: {getattr(entry, 'name', entry)} is not an objective of the model being solved. "
            "For a clone or an instance of an AbstractModel, give the objective's name as text."
        )
    found = [objective for objective in declared if entry in _labels(objective)]
    found = found or [member for member in _members(find_component(model, entry)) if id(member) in known]
    if found:
        return found
    labels = list(dict.fromkeys(label for objective in declared for label in _labels(objective)))
    if not labels:
        raise ModelError(
            f"The model has no objective, so none is named {entry!r}. Declare one, or leave objectives= out."
        )
    nearest = get_close_matches(entry, labels, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The model has {listing(labels)}."
    raise ValueError(f"objectives: no objective has the name or tag {entry!r}. {hint}")


def find_component(model: Any, name: str) -> Any:
    """Pyomo's own look-up, which knows other spellings of an index and names relative to a block."""
    try:
        return model.find_component(name)
    except Exception:  # its parser fails in many ways on text that is no name
        return None


def _goal(objective: Any) -> Goal:
    name, sense = objective.name, int(objective.sense)
    if objective.expr is None:
        raise ModelError(f"The objective {name} has no expression. Give it one, or deactivate it.")
    declared = attributes_of(objective)
    try:
        numbers = {key: current_number(key, declared[key]) for key in _NUMBERS if key in declared}
        if "limit" in numbers:
            numbers["limit"] = in_units_of(objective, declared["limit"])
        if "allowance" in numbers:
            numbers["allowance"] = as_plain_number(declared["allowance"])
    except ValueError as error:
        raise ModelError(f"In the objective {name}, {error}.") from None
    if numbers.get("limit") == sense * math.inf:
        del numbers["limit"]
    elif numbers.get("limit") == -sense * math.inf:
        raise ModelError(f"No value of the objective {name} meets its limit of {numbers['limit']}. Change the limit.")
    return Goal(objective, name, sense, str(declared.get("unit", "")), is_peeled=True, **numbers)
