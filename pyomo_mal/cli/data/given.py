"""What the data files give to each component. It waits for the model's sets, which say what its names stand for."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo.core import Param, Set

from pyomo_mal.cli.data.commands import Cell
from pyomo_mal.cli.data.entries import Entry
from pyomo_mal.cli.data.ledger import Ledger
from pyomo_mal.cli.data.members import Members, Places


@dataclass(frozen=True)
class Parsed:
    """From one command that Pyomo has read, in which quotes have already told names from numbers."""

    place: str
    values: dict[Any, Any]

    def data(self, component: Any, places: Places) -> dict[Any, Any]:
        matched = partial(places.matched, is_literal=True)
        if isinstance(component, Set):
            data = {key: [matched(each, places.domain) for each in members] for key, members in self.values.items()}
        else:
            data = {key: _matched_value(value, places) for key, value in self.values.items()}
        return {matched(key, places.index): value for key, value in data.items()}


@dataclass(frozen=True)
class Loaded:
    """From a table, a JSON file or a YAML file."""

    ledger: Ledger
    entries: list[Entry]

    @property
    def place(self) -> str:
        first = next((cell for entry in self.entries for cell in entry.index), None)
        return f"{self.ledger.path}, line {first.line if first else 1}"

    def data(self, component: Any, places: Places) -> dict[Any, Any]:
        entries = [_matched_entry(entry, component, places) for entry in self._without_blanks(component)]
        self.ledger.enter(1, entries)
        if not any(places.domain):
            self.ledger.warn_of_text()
        keys = [entry.key[0] if len(entry.index) == 1 else entry.key or None for entry in entries]
        if is_plain_set(component):
            return {None: list(dict.fromkeys(keys))}
        return {key: entry.value.value for key, entry in zip(keys, entries, strict=True) if entry.value is not None}

    def _without_blanks(self, component: Any) -> list[Entry]:
        """An empty cell or a null leaves the default. Without one, the model would fail far from this line."""
        blanks = [entry.value for entry in self.entries if entry.value is not None and entry.is_blank]
        if blanks and isinstance(component, Param) and component.default() is Param.NoValue:
            place = f"{self.ledger.path}, line {blanks[0].line}"
            warnings.warn(f"{place}: a value of {component.name} is left out, and it has no default.", stacklevel=1)
        return [entry for entry in self.entries if not entry.is_blank]


def is_plain_set(component: Any) -> bool:
    return isinstance(component, Set) and not component.is_indexed()


def data_for(component: Any, given: Sequence[Parsed | Loaded]) -> dict[Any, Any]:
    """Gives the component's data as Pyomo takes them. A later value, or list of members, replaces an earlier one."""
    places = Places(component)
    data: dict[Any, Any] = {}
    for each in given:
        data |= each.data(component, places)
    if isinstance(component, Set) and not places.domain:
        _warn_of_twins(component.name, data, places, given[-1].place)
    return data


def _matched_value(value: Any, places: Places) -> Any:
    """A parameter's value is a member only if `within` says so."""
    return value if isinstance(value, list | dict) else places.matched(value, places.domain, is_literal=True)


def _matched_entry(entry: Entry, component: Any, places: Places) -> Entry:
    cell = entry.value
    key = places.matched(entry.key, places.domain if cell is None else places.index)
    index = [Cell(part.text, part.line, member) for part, member in zip(entry.index, key, strict=True)]
    if cell is None:
        return Entry(entry.name, index, None)
    value: Any
    if isinstance(component, Set):
        value = [places.matched(member, places.domain or _guessed_columns(member, places)) for member in cell.value]
    elif len(places.domain) == 1 and cell.text in places.domain[0]:  # such as 007, which was read as a number
        value = cell.text
    else:
        value = _matched_value(cell.value, places)
    return Entry(entry.name, index, Cell(cell.text, cell.line, value))


def _guessed_columns(member: Any, places: Places) -> list[Members]:
    """Text in an indexed set without `within` may name a member of any set. A bare number is that number."""
    return [places.anywhere if isinstance(part, str) else Members() for part in _parts(member)]


def _parts(member: Any) -> tuple[Any, ...]:
    return member if isinstance(member, tuple) else (member,)


def _warn_of_twins(name: str, data: dict[Any, Any], places: Places, place: str) -> None:
    """Warns where a set holds 102 and all others "102", or the reverse. Only `within` could say that they are one."""
    members = [member for listed in data.values() for member in listed]
    parts = {part: None for member in members for part in _parts(member)}
    strangers = [part for part in parts if part not in places.anywhere]
    if strangers and all(places.anywhere.find(part) is not None for part in strangers):
        twin = places.anywhere.find(strangers[0])
        warnings.warn(
            f"{place}: {strangers[0]!r} in {name} is not the {twin!r} of an earlier set. If they are one, write them "
            f"alike, or declare {name} with within=.",
            stacklevel=1,
        )
