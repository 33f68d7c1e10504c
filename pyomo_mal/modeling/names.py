"""Finds the names of many components at once, faster than Pyomo does one by one."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr


def names_of(components: Sequence[Any]) -> list[str]:
    """Returns `[each.name for each in components]`, but works out each container's name only once."""
    return _names_in(components, list(map(_container, components)))


def _names_in(components: Sequence[Any], containers: list[Any]) -> list[str]:
    prefixes: dict[int, str] = {}
    names = []
    for each, container in zip(components, containers, strict=True):
        if container is each:
            names.append(each.name)
            continue
        prefix = prefixes.get(id(container))
        if prefix is None:
            prefix = prefixes[id(container)] = container.name
        index = each._index  # `index()` would look the member up again, at three times the cost of all else here
        if type(index) is int:
            names.append(f"{prefix}[{index}]")
        elif type(index) is tuple and len(index) == 2 and type(index[0]) is int and type(index[1]) is int:
            names.append(f"{prefix}[{index[0]},{index[1]}]")
        else:
            names.append(prefix + index_repr(index))
    return names


class Names:
    """A cache of `names_of`, for a model that is solved repeatedly. It is cleared if a container is renamed."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._names: dict[int, str] = {}  # by id
        self._members: list[Any] = []  # kept alive, so that their ids are not reused
        self._containers: dict[int, tuple[Any, str]] = {}
        self._latest: dict[int, tuple[Sequence[Any], list[str]]] = {}  # each group as it last was, with its names

    def of(self, *groups: Sequence[Any]) -> list[list[str]]:
        """Returns the names of the members of each group."""
        is_mostly_gone = len(self._members) > 2 * sum(map(len, groups))
        if is_mostly_gone or any(container.name != name for container, name in self._containers.values()):
            self._forget()
        for k, members in enumerate(groups):
            if k not in self._latest or not _are_same(members, self._latest[k][0]):
                self._latest[k] = members, self._of(members)
        return [self._latest[k][1].copy() for k in range(len(groups))]

    def _of(self, members: Sequence[Any]) -> list[str]:
        with suppress(KeyError):
            return list(map(self._names.__getitem__, map(id, members)))
        new = [each for each in members if id(each) not in self._names]
        self._members += new
        containers = list(map(_container, new))
        distinct = dict(zip(map(id, containers), containers, strict=True))
        self._containers.update((key, (container, container.name)) for key, container in distinct.items())
        self._names.update(zip(map(id, new), _names_in(new, containers), strict=True))
        return self._of(members)


def _are_same(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _container(member: Any) -> Any:
    """Returns the component whose name the member's depends on. For a scalar, kernel or deleted member, itself."""
    container = member.parent_component() if isinstance(member, ComponentData) else None
    return member if container is None else container
