"""`Minimize`, `Maximize` and `tag`: ordinary Pyomo objectives that carry a few more attributes.

The attributes are plain dictionaries on the objective's component. Pyomo therefore copies them with the model,
together with any Param that they refer to, and other solvers never see them.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from pyomo.common.modeling import NOTSET
from pyomo.core import Objective, maximize, minimize, value
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.objective import IndexedObjective, ObjectiveData
from pyomo.core.base.set import SetData
from pyomo.core.kernel.objective import IObjective

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.scaled import scaling_of

# The names under which the attributes are stored on a component.
_SHARED = "_mal_attributes"  # {attribute: setting}, for every member
_PER_MEMBER = "_mal_member_attributes"  # {index: {attribute: setting}}, which takes precedence
_OF_KERNEL = "_mal_kernel_attributes"  # [(objective, {attribute: setting})]


def Minimize(
    *args: Any,
    tags: str | Iterable[str] = (),
    unit: Any = None,
    limit: Any = None,
    weight: Any = None,
    priority: Any = None,
    price: Any = None,
    allowance: Any = None,
    margin: Any = None,
    **keywords: Any,
) -> Objective:
    """Declares an objective to minimise.

    The result is an ordinary Pyomo `Objective`, which other solvers can use too. Write `Minimize(expression)` for one
    objective, or `Minimize(index_set, rule=...)` for one for each index. A solve takes all active objectives of the
    model, and finds the trade-offs between them.

    Everything but the expression is optional, and `tag` can change it later. The numbers may be mutable Params, which
    are read at each solve. For an indexed objective, each argument from `unit` to `margin` may also be a dictionary or
    an indexed Param, with a value for each member.

    Args:
        *args: The expression, or the index sets of an indexed objective.
        tags: A word or a list of words, by which `solve(objectives=...)` can choose this objective.
        unit: A label for tables and plots: text such as "EUR", or a Pyomo unit. The values are not converted.
        limit: The highest acceptable value. Only the part of the front that meets it is computed.
        weight: How much this objective counts when a compromise is chosen from the front, after each objective has been
            scaled by its range there. Positive; 1 by default.
        priority: Its rank under `select="lexicographic"`, which optimises the objectives one after another, the highest
            priority first. 0 by default.
        price: Under `select="priced"`, which picks the point of least total cost, what one unit of this objective
            costs. Not negative.
        allowance: Under `select="lexicographic"`, the share of its best value that this objective may give up for the
            sake of later ones, such as 0.05 for 5%. 0 by default.
        margin: Like `allowance`, but an amount in the objective's own units; the larger of the two applies. It also
            says how much worse an alternative solution may be. 0 by default.
        **keywords: Passed to Pyomo's `Objective`, such as `rule`, `expr` or `doc`.

    Returns:
        The objective. Assign it to an attribute of the model.

    Raises:
        TypeError: If `sense` is among the keywords.
        ValueError: If a tag is not text, or an attribute has a value that it cannot take, such as a negative price.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_mal as mal
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var([1, 2], bounds=(0, 5))
        >>> m.cost = mal.Minimize(3 * m.x[1] + 5 * m.x[2], unit="EUR", limit=30)
        >>> m.shortfall = mal.Minimize([1, 2], rule=lambda m, i: 5 - m.x[i], tags="service")
    """
    return tag(
        _declare(minimize, args, keywords),
        tags,
        unit=unit,
        limit=limit,
        weight=weight,
        priority=priority,
        price=price,
        allowance=allowance,
        margin=margin,
    )


def Maximize(
    *args: Any,
    tags: str | Iterable[str] = (),
    unit: Any = None,
    limit: Any = None,
    weight: Any = None,
    priority: Any = None,
    price: Any = None,
    allowance: Any = None,
    margin: Any = None,
    **keywords: Any,
) -> Objective:
    """Declares an objective to maximise.

    The result is an ordinary Pyomo `Objective`, which other solvers can use too. Write `Maximize(expression)` for one
    objective, or `Maximize(index_set, rule=...)` for one for each index. A solve takes all active objectives of the
    model, and finds the trade-offs between them.

    Everything but the expression is optional, and `tag` can change it later. The numbers may be mutable Params, which
    are read at each solve. For an indexed objective, each argument from `unit` to `margin` may also be a dictionary or
    an indexed Param, with a value for each member.

    Args:
        *args: The expression, or the index sets of an indexed objective.
        tags: A word or a list of words, by which `solve(objectives=...)` can choose this objective.
        unit: A label for tables and plots: text such as "EUR", or a Pyomo unit. The values are not converted.
        limit: The lowest acceptable value. Only the part of the front that meets it is computed.
        weight: How much this objective counts when a compromise is chosen from the front, after each objective has been
            scaled by its range there. Positive; 1 by default.
        priority: Its rank under `select="lexicographic"`, which optimises the objectives one after another, the highest
            priority first. 0 by default.
        price: Under `select="priced"`, which picks the point of least total cost, what one unit of this objective
            earns. Not negative.
        allowance: Under `select="lexicographic"`, the share of its best value that this objective may give up for the
            sake of later ones, such as 0.05 for 5%. 0 by default.
        margin: Like `allowance`, but an amount in the objective's own units; the larger of the two applies. It also
            says how much worse an alternative solution may be. 0 by default.
        **keywords: Passed to Pyomo's `Objective`, such as `rule`, `expr` or `doc`.

    Returns:
        The objective. Assign it to an attribute of the model.

    Raises:
        TypeError: If `sense` is among the keywords.
        ValueError: If a tag is not text, or an attribute has a value that it cannot take, such as a negative price.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_mal as mal
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var([1, 2], bounds=(0, 5))
        >>> m.output = mal.Maximize(m.x[1] + m.x[2], unit="t", limit=2)
        >>> m.reserve = mal.Maximize([1, 2], rule=lambda m, i: 5 - m.x[i], tags="safety")
    """
    return tag(
        _declare(maximize, args, keywords),
        tags,
        unit=unit,
        limit=limit,
        weight=weight,
        priority=priority,
        price=price,
        allowance=allowance,
        margin=margin,
    )


def tag(
    objective: Any,
    *tags: str | Iterable[str],
    unit: Any = NOTSET,
    limit: Any = NOTSET,
    weight: Any = NOTSET,
    priority: Any = NOTSET,
    price: Any = NOTSET,
    allowance: Any = NOTSET,
    margin: Any = NOTSET,
) -> Any:
    """Sets the tags and attributes of an existing objective.

    Use it for a plain Pyomo `Objective`, for one member of an indexed objective, or to change what `Minimize` or
    `Maximize` was given. An attribute that is left out stays as it was, and None removes it.

    The numbers may be mutable Params, which are read at each solve. For an indexed objective, each argument from `unit`
    to `margin` may also be a dictionary or an indexed Param, with a value for each member.

    Args:
        objective: An objective, an indexed objective, one of its members, or an objective of `pyomo.kernel`.
        *tags: Words by which `solve(objectives=...)` can choose this objective. They add to those that it has.
        unit: A label for tables and plots: text such as "EUR", or a Pyomo unit. The values are not converted.
        limit: The worst acceptable value. Only the part of the front that meets it is computed.
        weight: How much this objective counts when a compromise is chosen from the front, after each objective has been
            scaled by its range there. Positive; 1 by default.
        priority: Its rank under `select="lexicographic"`, which optimises the objectives one after another, the highest
            priority first. 0 by default.
        price: Under `select="priced"`, which picks the point of least total cost, what one unit of this objective
            costs, or earns if it is maximised. Not negative.
        allowance: Under `select="lexicographic"`, the share of its best value that this objective may give up for the
            sake of later ones, such as 0.05 for 5%. 0 by default.
        margin: Like `allowance`, but an amount in the objective's own units; the larger of the two applies. It also
            says how much worse an alternative solution may be. 0 by default.

    Returns:
        The same objective.

    Raises:
        TypeError: If `objective` is not an objective.
        ValueError: If a tag is not text, or an attribute has a value that it cannot take, such as a negative price.
        ModelError: If a dictionary has a key that is not an index of the objective, or a kernel objective is not on a
            block yet.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_mal as mal
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 5))
        >>> m.cost = pyo.Objective(expr=3 * m.x)
        >>> cost = mal.tag(m.cost, "money", unit="EUR", limit=12)
        >>> cost = mal.tag(m.cost, limit=None)  # removes the limit, and keeps the tag and the unit
    """
    if not isinstance(objective, Objective | ObjectiveData | IObjective):
        raise TypeError(
            f"tag() takes an Objective, a member of one or a kernel objective, not {type(objective).__name__}."
        )
    words = _words(tags)
    given = {
        "unit": unit,
        "limit": limit,
        "weight": weight,
        "priority": priority,
        "price": price,
        "allowance": allowance,
        "margin": margin,
    }
    settings = {name: setting for name, setting in given.items() if setting is not NOTSET}
    for name, setting in settings.items():
        _check_setting(objective, name, setting)
    marks = {scaled_mark(name): True for name in settings} if _is_scaled(objective) else {}

    if isinstance(objective, IObjective):
        _update(_kernel_attributes(objective, create=True), words, settings)
        return objective
    component = objective.parent_component()
    if objective is not component:
        members = vars(component).setdefault(_PER_MEMBER, {})
        _update(members.setdefault(objective.index(), {}), words, settings | marks)
    elif component.is_reference():
        # The members belong to other components, which is where a solve looks.
        for index, member in component.items():
            tag(member, words, **{name: _entry(setting, index) for name, setting in settings.items()})
    else:
        _update(vars(component).setdefault(_SHARED, {}), words, settings | marks)
        for own in vars(component).get(_PER_MEMBER, {}).values():
            for name in settings:
                own.pop(name, None)
    return objective


def scaled_mark(name: str) -> str:
    """Returns the name of the flag which says that an attribute was set after `core.scale_model`, in scaled units."""
    return f"{name}_is_scaled"


def _is_scaled(objective: Any) -> bool:
    if not isinstance(objective, Objective):
        return scaling_of(objective) is not None
    return objective.is_constructed() and any(scaling_of(member) is not None for member in objective.values())


def attributes_of(objective: Any) -> dict[str, Any]:
    """Returns what was declared for one member: `tags`, and those of the other attributes that are set."""
    if not isinstance(objective, ObjectiveData):
        settings = _kernel_attributes(objective) if isinstance(objective, IObjective) else {}
        return {"tags": ()} | {name: setting for name, setting in settings.items() if setting is not None}
    stored = vars(objective.parent_component())
    index = objective.index()
    shared = stored.get(_SHARED, {})
    own = stored.get(_PER_MEMBER, {}).get(index, {})
    for setting in shared.values():
        if isinstance(setting, Mapping):
            _check_indices(objective.parent_component(), setting)  # they were unknown when it was declared
    settings = {name: _entry(setting, index) for name, setting in (shared | own).items()}
    settings["tags"] = shared.get("tags", ()) + own.get("tags", ())
    return {name: setting for name, setting in settings.items() if setting is not None}


def _kernel_attributes(objective: Any, create: bool = False) -> dict[str, Any]:
    """Returns a kernel objective's attributes. It has no `__dict__`, so the nearest container with one holds them."""
    holder = objective.parent
    while holder is not None and not hasattr(holder, "__dict__"):
        holder = holder.parent
    if holder is None and create:
        raise ModelError("A kernel objective can be tagged only once it is on a block. Add it to one first.")
    for own, stored in getattr(holder, _OF_KERNEL, ()):
        if own is objective:
            return stored
    settings: dict[str, Any] = {}
    if create:
        vars(holder).setdefault(_OF_KERNEL, []).append((objective, settings))
    return settings


def current_number(name: str, setting: Any) -> float:
    """Returns the present value of a numeric attribute. Raises `ValueError` if it cannot be used."""
    number = value(setting, exception=False)
    if number is None:
        raise ValueError(f"{name} is {setting}, which has no value; give it one")
    number = float(number)
    if math.isnan(number) or (math.isinf(number) and name != "limit"):
        raise ValueError(f"{name} must be a finite number, not {number}")
    if name == "weight" and number <= 0:
        raise ValueError(f"weight must be positive, not {number:g}; leave an objective out with objectives=[...]")
    if name == "price" and number < 0:
        raise ValueError(f"price must not be negative, not {number:g}; a maximised objective's price counts as income")
    if name == "allowance" and number < 0:
        raise ValueError(f"allowance must be a share of 0 or more, such as 0.05, not {number:g}")
    if name == "margin" and number < 0:
        raise ValueError(f"margin must be an amount of 0 or more, not {number:g}")
    return number


class _OpenMaximization(IndexedObjective):
    """An indexed objective without a rule, whose members are maximised when they are assigned later."""

    def _setitem_when_not_present(self, index: Any = None, value: Any = NOTSET) -> Any:
        member = super()._setitem_when_not_present(index, value)
        if member is not None:
            member.set_sense(maximize)
        return member


def _declare(sense: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Objective:
    """Returns a Pyomo objective of this sense, for each way of giving its expression."""
    if "sense" in keywords:
        raise TypeError("Minimize and Maximize take no sense=. Use pyomo.environ.Objective with tag() to pass one.")
    if keywords.get("rule") is not None or keywords.get("expr") is not None:
        return Objective(*args, sense=sense, **keywords)
    if args and not _is_index_set(args[-1]):
        return Objective(*args[:-1], sense=sense, **(keywords | {"expr": args[-1]}))
    if args:
        objective_type = _OpenMaximization if sense == maximize else Objective
        return objective_type(*args, sense=sense, **keywords)
    objective = Objective(sense=sense, **keywords)
    ObjectiveData.set_sense(objective, sense)  # without a rule, construction does not apply it
    return objective


def _is_index_set(argument: Any) -> bool:
    # Scalar variables and expressions are iterable too, over their one index.
    return isinstance(argument, SetData) or (
        isinstance(argument, Iterable) and not isinstance(argument, IndexedComponent)
    )


def _words(tags: Iterable[Any]) -> tuple[str, ...]:
    """Returns the tags as a flat tuple. Raises `ValueError` if one is not a word."""
    words: list[Any] = []
    for item in tags:
        if item is not None:
            words.extend(item if isinstance(item, Iterable) and not isinstance(item, str) else [item])
    for word in words:
        if not isinstance(word, str) or not word.strip():
            raise ValueError(f"A tag must be a word such as 'money', not {word!r}.")
    return tuple(words)


def _is_table(setting: Any) -> bool:
    """Returns whether the setting has a value for each index."""
    return setting.is_indexed() if isinstance(setting, IndexedComponent) else isinstance(setting, Mapping)


def _entry(setting: Any, index: Any) -> Any:
    """Returns the setting for the member at this index, or None if a table has none for it."""
    if not _is_table(setting):
        return setting
    return setting[index] if index in setting else None  # noqa: SIM401 (Params have no get)


def _check_setting(objective: Any, name: str, setting: Any) -> None:
    if not _is_table(setting):
        check_single(name, setting)
    elif isinstance(objective, IObjective) or not objective.is_indexed():
        raise ValueError(f"{name} has a value per index, but the objective is not indexed. Give one value.")
    else:
        if isinstance(setting, Mapping) or setting.is_constructed():
            for entry in setting.values():
                check_single(name, entry)
        if isinstance(setting, Mapping) and objective.is_constructed():
            _check_indices(objective, setting)


def _check_indices(objective: Any, table: Mapping[Any, Any]) -> None:
    for index in table:
        if index not in objective.index_set():
            raise ModelError(f"{index!r} is not an index of the objective {objective.name}. Correct its attributes.")


def check_single(name: str, setting: Any) -> None:
    """Raises ValueError unless the attribute can take this setting."""
    if setting is None:
        return
    is_pyomo_constant = hasattr(setting, "is_potentially_variable") and not setting.is_potentially_variable()
    if name == "unit":
        if not (isinstance(setting, str) or is_pyomo_constant):
            raise ValueError(f"unit must be text such as 'EUR', or a Pyomo unit, not {setting!r}.")
    elif isinstance(setting, Real) and not isinstance(setting, bool):
        current_number(name, setting)
    elif not is_pyomo_constant:
        raise ValueError(f"{name} must be a number or a Param, not the {type(setting).__name__} {setting}.")


def _update(stored: dict[str, Any], words: tuple[str, ...], settings: dict[str, Any]) -> None:
    stored["tags"] = tuple(dict.fromkeys(stored.get("tags", ()) + words))
    stored.update(settings)
    if "unit" in settings and settings["unit"] is not None and not _is_table(settings["unit"]):
        stored["unit"] = str(settings["unit"])
