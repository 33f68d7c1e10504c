"""Solutions as tables: all of their columns, or those of one component."""

import difflib
import math
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.names import by_component, split

if TYPE_CHECKING:
    from pyomo_mal.front.solutions import Solutions


class MemberTable(NamedTuple):
    """The values of one component's members, at each solution."""

    name: str
    labels: list[Any]  # each member's index, or its name if it has none
    values: np.ndarray  # (solutions, members)


def columns(solutions: "Solutions") -> tuple[list[str], np.ndarray]:
    """Returns the headings and the rows: the objectives, the recorded quantities, then the other variables."""
    recorded = set(solutions.recorded_names)
    others = [k for k, name in enumerate(solutions.variable_names) if name not in recorded]
    names = [*solutions.objective_names, *solutions.recorded_names, *(solutions.variable_names[k] for k in others)]
    return names, np.hstack([solutions.objectives, solutions.recorded, solutions.variables[:, others]])


def components(names: list[str], table: np.ndarray) -> list[MemberTable]:
    """Returns the columns of a table, grouped by the component that their names belong to."""
    return [_members(name, indices, table) for name, indices in by_component(names).items()]


def members_of(solutions: "Solutions", component: Any) -> MemberTable:
    """Returns the table of a component, one of its members or a slice. Each may be given by name."""
    names, table = columns(solutions)
    if not isinstance(component, str) and _is_slice(component):
        return _looked_up(str(component), {each.name: each for each in component}, names, table)
    name = component if isinstance(component, str) else getattr(component, "name", None)
    if not isinstance(name, str):
        raise TypeError(f"Give a variable or a recorded quantity, or its name, not {component!r}.")
    indices = _indices_under(name, names)
    members = dict(component.items()) if hasattr(component, "items") and name not in names else {}
    has_all_members = len(indices) >= len(members)
    if not has_all_members and all(hasattr(each, "name") for each in members.values()):
        return _looked_up(name, members, names, table)
    if not indices:
        indices = _matches_of_wildcard(name, names)
    if not indices:
        raise _unknown(name, names)
    if has_all_members:  # a name does not tell an index such as a date from its text
        own = {_as_text(index): index for index in members}
        indices = {k: own.get(_as_text(index), index) for k, index in indices.items()}
    return _members(name, indices, table)


def _is_slice(component: Any) -> bool:
    """Returns whether this is a Pyomo slice. A slice answers to every attribute, so only its type tells."""
    return type(component).__name__ == "IndexedComponent_slice"


def _indices_under(wanted: str, names: list[str]) -> dict[int, Any]:
    """Returns `{column: index}` for the names that are the wanted one, or those of its members."""
    indices = {}
    for k, name in enumerate(names):
        if name.startswith(wanted):
            component, index = split(name)
            if wanted in (name, component):
                indices[k] = index
    return indices


def _matches_of_wildcard(pattern: str, names: list[str]) -> dict[int, Any]:
    """Returns `{column: name}` for a slice that is given as text, such as unit[*].flow, which `record` takes too."""
    if "*" not in pattern:
        return {}
    one_index = r"""(?:'[^']*'|"[^"]*"|[^,\]]*)"""
    slice_name = re.compile(one_index.join(map(re.escape, pattern.split("*"))))
    return {
        k: name for k, name in enumerate(names) if slice_name.fullmatch(name) or slice_name.fullmatch(split(name)[0])
    }


def _as_text(index: Any) -> tuple[str, ...]:
    return tuple(map(str, index if isinstance(index, tuple) else [index]))


def _members(name: str, indices: dict[int, Any], table: np.ndarray) -> MemberTable:
    return MemberTable(name, [name if index is None else index for index in indices.values()], table[:, list(indices)])


def _looked_up(name: str, members: dict[Any, Any], names: list[str], table: np.ndarray) -> MemberTable:
    """Returns the table of members that are looked up by their own names.

    A member that was no part of the solve gets its value if it is fixed, and else NaN.
    """
    place = {each: k for k, each in enumerate(names)}
    places = [place.get(member.name) for member in members.values()]
    if all(k is None for k in places):
        raise _unknown(name, names)
    values = np.empty((len(table), len(members)))
    for column, k, member in zip(values.T, places, members.values(), strict=True):
        column[:] = _fixed_value(member) if k is None else table[:, k]
    return MemberTable(name, list(members), values)


def _fixed_value(member: Any) -> float:
    return member.value if getattr(member, "fixed", False) and member.value is not None else math.nan


def _unknown(name: str, names: list[str]) -> ValueError:
    known = list(by_component(names))
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"There are {listing(known)}."
    return ValueError(
        f"No variable or recorded quantity is named {name!r}. {hint} "
        "To keep an Expression, a Param or a fixed variable, solve with record=[...]."
    )
