"""The names of many components at once."""

from collections.abc import Sequence
from contextlib import suppress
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
        index = each._index  # `index()` would look the member up again, at three times the cost of all else here
        if type(index) is int:
            names.append(f"{prefix}[{index}]")
        elif type(index) is tuple and len(index) == 2 and type(index[0]) is int and type(index[1]) is int:
            names.append(f"{prefix}[{index[0]},{index[1]}]")
        else:
            names.append(prefix + index_repr(index))
    return names


class Names:
    """`names_of` for a model that is solved again and again. A member's name follows its container's."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._names: dict[int, str] = {}  # by id
        self._members: list[Any] = []  # so that the ids stay theirs
        self._containers: dict[int, tuple[Any, str]] = {}

    def of(self, *groups: Sequence[Any]) -> list[list[str]]:
        """The names in each group."""
        is_mostly_gone = len(self._members) > 2 * sum(map(len, groups))
        if is_mostly_gone or any(container.name != name for container, name in self._containers.values()):
            self._forget()
        return list(map(self._of, groups))

    def _of(self, members: Sequence[Any]) -> list[str]:
        with suppress(KeyError):
            return list(map(self._names.__getitem__, map(id, members)))
        new = [each for each in members if id(each) not in self._names]
        self._members += new
        containers = {id(container): container for container in map(_container, new)}
        self._containers.update((key, (container, container.name)) for key, container in containers.items())
        self._names.update(zip(map(id, new), names_of(new), strict=True))
        return self._of(members)


def _container(member: Any) -> Any:
    """What its name depends on. A kernel's or a deleted member has no container, and stands for itself."""
    container = member.parent_component() if isinstance(member, ComponentData) else None
    return member if container is None else container
