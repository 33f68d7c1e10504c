"""The names of many components at once."""

from collections.abc import Sequence
from typing import Any

from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr


def names_of(components: Sequence[Any]) -> list[str]:
    """`[each.name for each in components]`, which would work out the container's name again for every member."""
    prefixes: dict[int, str | None] = {}
    names = []
    for each in components:
        container = each.parent_component() if isinstance(each, ComponentData) else None
        if id(container) not in prefixes:
            prefixes[id(container)] = container.name if container is not None and container.is_indexed() else None
        prefix = prefixes[id(container)]
        if prefix is None:
            names.append(each.name)
            continue
        index = each.index()
        if type(index) is int:
            names.append(f"{prefix}[{index}]")
        elif type(index) is tuple and len(index) == 2 and type(index[0]) is int and type(index[1]) is int:
            names.append(f"{prefix}[{index[0]},{index[1]}]")
        else:
            names.append(prefix + index_repr(index))
    return names
