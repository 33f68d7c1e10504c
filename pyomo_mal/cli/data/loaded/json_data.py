"""The entries of a JSON file in Pyomo's form: {"I": [members], "price": {index: value}, "budget": value}."""

import json
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.base.set import RangeSet, Set

from pyomo_mal.cli.data.commands import Cell
from pyomo_mal.cli.data.entries import Entry, undeclared
from pyomo_mal.cli.data.loaded.numbers import plain_value
from pyomo_mal.cli.data.text import read_text, refuse_undecoded
from pyomo_mal.cli.exits import InputError

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]{}]|[^\s,:\[\]{}]+')


class JsonFile:
    """Each array or object is held as a Cell whose value lists the cells in it; an object's keys take turns."""

    def __init__(self, path: str, encoding: str | None, model: Any, known: dict[str, dict]) -> None:
        text = read_text(path, encoding).replace("\x1a", "")
        refuse_undecoded(text, path)
        try:
            json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: this is not JSON. {error.msg}, in column {error.colno}."
            ) from None
        self._path, self._model, self._root = path, model, _tree(text)
        self._members = {
            name: _by_spelling(given.get(None, ())) for name, given in known.items() if is_plain_set(model, name)
        }

    def components(self) -> dict[str, list[Entry]]:
        if self._root.text != "{" or not self._root.value:
            raise self._fault(
                self._root, 'Pyomo takes an object with an entry for each component: {"I": ["a", "b"], ...}.'
            )
        found: dict[str, list[Entry]] = {}
        # Sets first, because their members tell whether a key such as "1" is a number.
        for name, node in sorted(_items(self._root), key=lambda item: not is_plain_set(self._model, item[0].value)):
            if self._model.component(name.value) is None:
                warnings.warn(f"{self._path}, line {name.line}: {undeclared(name.value)}", stacklevel=1)
            elif name.value in found:
                raise self._fault(name, f"{name.value} is given a second time. Give it once.")
            elif is_plain_set(self._model, name.value):
                found[name.value] = [Entry(name.value, index, None) for index in self._set(name.value, node)]
                self._members[name.value] = _by_spelling(part for entry in found[name.value] for part in entry.key)
            else:
                found[name.value] = list(self._entries(name.value, node, []))
        return found

    def _fault(self, cell: Cell, message: str) -> InputError:
        return InputError(f"{self._path}, line {cell.line}: {message}")

    def _set(self, name: str, node: Cell) -> Iterator[list[Cell]]:
        if node.text != "[":
            raise self._fault(node, f"the set {name} takes a list of members in [ ].")
        for member in node.value:
            parts = member.value if member.text == "[" else [member]
            if any(part.text in ("[", "{", "null") for part in parts):
                raise self._fault(member, f"a member of {name} must be a name, a number or a list of those.")
            yield [_as_number(part) for part in parts]

    def _entries(self, name: str, node: Cell, index: list[Cell]) -> Iterator[Entry]:
        component = self._model.component(name)
        is_open = component.is_indexed() and (not index or (node.text == "{" and component.dim() != len(index)))
        if is_open and node.text == "{":
            for key, inner in _items(node):
                yield from self._entries(name, inner, [*index, self._key(component, len(index), key)])
        elif is_open and node.text == "[":
            for record in node.value:
                fields = {key.value: inner for key, inner in _items(record)} if record.text == "{" else {}
                if not fields.keys() >= {"index", "value"} or 2 * len(fields) < len(record.value):
                    raise self._fault(record, f'{name} takes a list of {{"index": ..., "value": ...}}, with each once.')
                place = fields["index"]
                yield from self._entries(name, fields["value"], place.value if place.text == "[" else [place])
        elif isinstance(node.value, float) and math.isnan(node.value):
            raise self._fault(node, f"{name} is given NaN. Write a number, or null for a value that is left out.")
        else:
            yield Entry(name, index, node._replace(value=_plain(node, isinstance(component, Set))))

    def _key(self, component: Any, position: int, key: Cell) -> Cell:
        """The member that a key stands for. JSON has only text for keys."""
        number, sets = _as_number(key), list(component.index_set().subsets())
        if isinstance(indexing := sets[min(position, len(sets) - 1)], RangeSet):
            return number
        members = self._members.get(indexing.name, {})
        return key._replace(value=members.get(_composed(key.value), members.get(number.value, key.value)))


def _composed(member: Any) -> Any:
    """An accent may be a character of its own, as on a Mac."""
    return unicodedata.normalize("NFC", member) if isinstance(member, str) else member


def _by_spelling(members: Iterable[Any]) -> dict[Any, Any]:
    return {_composed(member): member for member in members}


def is_plain_set(model: Any, name: str) -> bool:
    return isinstance(component := model.component(name), Set) and not component.is_indexed()


def _tree(text: str) -> Cell:
    """Of valid JSON. Python's own reader keeps no lines, and drops a repeated key."""
    open_cells, line, counted = [Cell("", 1, [])], 1, 0
    for found in _TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        if found[0] in ("]", "}"):
            open_cells.pop()
            continue
        opens = found[0] in ("[", "{")
        open_cells[-1].value.append(cell := Cell(found[0], line, [] if opens else json.loads(found[0])))
        open_cells += [cell] * opens
    return open_cells[0].value[0]


def _items(node: Cell) -> list[tuple[Cell, Cell]]:
    return list(zip(node.value[::2], node.value[1::2], strict=True))


def _as_number(cell: Cell) -> Cell:
    """As in Pyomo, a member "7" is the number 7."""
    number = plain_value(cell.value) if isinstance(cell.value, str) else None
    return cell._replace(value=number) if type(number) in (int, float) else cell


def _plain(node: Cell, as_members: bool) -> Any:
    if node.text == "{":
        return {key.value: _plain(inner, False) for key, inner in _items(node)}
    if node.text == "[":
        items = [_plain(inner, False) for inner in node.value]
        return [tuple(item) if as_members and isinstance(item, list) else item for item in items]
    return node.value
