"""The entries of a JSON or YAML file in Pyomo's form: {"I": [members], "price": {index: value}, "budget": value}.

Both are read into one kind of tree. A list or a mapping is a Cell with the text [ or {, whose value lists the cells in
it. In a mapping, keys and values take turns.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from pyomo.core.base.set import Set

from pyomo_mal.cli.data.commands import Cell
from pyomo_mal.cli.data.entries import Entry, undeclared
from pyomo_mal.cli.data.given import is_plain_set
from pyomo_mal.cli.data.loaded.trees import PlainScalar, items_of, json_tree, with_yaml_values, yaml_tree
from pyomo_mal.cli.data.text import read_text, refuse_undecoded
from pyomo_mal.cli.exits import InputError

DOCUMENT_KINDS = {"json": json_tree, "yaml": yaml_tree, "yml": yaml_tree}


class Document:
    def __init__(self, path: str, kind: str, encoding: str | None, model: Any) -> None:
        text = read_text(path, encoding).replace("\x1a", "")
        refuse_undecoded(text, path)
        self._path, self._model, self._root = path, model, DOCUMENT_KINDS[kind](text, path)

    def components(self) -> dict[str, list[Entry]]:
        if self._root.text != "{" or not self._root.value:
            raise self._fault(
                self._root, 'Pyomo takes an object with an entry for each component: {"I": ["a", "b"], ...}.'
            )
        found: dict[str, list[Entry]] = {}
        for key, node in items_of(self._root):
            name = key.value if isinstance(key.value, str) else key.text
            if (component := self._model.component(name)) is None:
                warnings.warn(f"{self._path}, line {key.line}: {undeclared(name)}", stacklevel=1)
            elif name in found:
                raise self._fault(key, f"{name} is given a second time. Give it once.")
            elif is_plain_set(component):
                found[name] = [Entry(name, member, None) for member in self._members(name, node)]
            else:
                found[name] = with_yaml_values(list(self._entries(component, node, [])), component, self._path)
        return found

    def _fault(self, cell: Cell, message: str) -> InputError:
        return InputError(f"{self._path}, line {cell.line}: {message}")

    def _members(self, name: str, node: Cell) -> list[list[Cell]]:
        if node.text != "[":
            raise self._fault(node, f"the set {name} takes a list of members in [ ].")
        return [self._names(f"a member of {name}", member) for member in node.value]

    def _names(self, what: str, node: Cell) -> list[Cell]:
        parts = node.value if node.text == "[" else [node]
        if any(part.value is None or isinstance(part.value, list) for part in parts):
            raise self._fault(node, f"{what} must be a name, a number or a list of those.")
        return parts

    def _entries(self, component: Any, node: Cell, index: list[Cell]) -> Iterator[Entry]:
        name = component.name
        is_open = component.is_indexed() and (not index or (node.text == "{" and component.dim() != len(index)))
        if is_open and node.text == "{":
            for key, inner in items_of(node):
                yield from self._entries(component, inner, index + self._names(f"an index of {name}", key))
        elif is_open and node.text == "[":
            for record in node.value:
                fields = {str(key.value): inner for key, inner in items_of(record)} if record.text == "{" else {}
                if not fields.keys() >= {"index", "value"} or 2 * len(fields) < len(record.value):
                    raise self._fault(record, f'{name} takes a list of {{"index": ..., "value": ...}}, with each once.')
                yield from self._entries(
                    component, fields["value"], self._names(f"an index of {name}", fields["index"])
                )
        elif isinstance(component, Set) and node.value is not None:
            members = [tuple(part.value for part in parts) for parts in self._members(name, node)]
            yield Entry(name, index, node._replace(value=[each[0] if len(each) == 1 else each for each in members]))
        elif isinstance(node.value, float) and math.isnan(node.value):
            raise self._fault(node, f"{name} is given NaN. Write a number, or null for a value that is left out.")
        else:
            yield Entry(name, index, node._replace(value=_plain(node)) if isinstance(node.value, list) else node)


def _plain(node: Cell) -> Any:
    """A value that is a list or a mapping, in Python's own types."""
    if node.text == "{":
        return {_plain(key): _plain(inner) for key, inner in items_of(node)}
    if node.text == "[":
        return [_plain(inner) for inner in node.value]
    return node.as_value().value if isinstance(node, PlainScalar) else node.value
