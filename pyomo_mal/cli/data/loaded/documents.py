"""The entries of a JSON or YAML file in Pyomo's form: {"I": [members], "price": {index: value}, "budget": 7}."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from pyomo.core import RangeSet, Set

from pyomo_mal.cli.data.commands import number_in
from pyomo_mal.cli.data.entries import Cell, Entry, Key, MemberList, undeclared
from pyomo_mal.cli.data.loaded.trees import items_of, json_tree, yaml_tree
from pyomo_mal.cli.data.text import read_text, refuse_undecoded
from pyomo_mal.cli.exits import InputError

DOCUMENT_KINDS = {"json": json_tree, "yaml": yaml_tree, "yml": yaml_tree}
_YAML_TRUTHS = {"yes": True, "on": True, "no": False, "off": False}
_ALSO_PLACES = {"NO", "ON"}  # Norway and Ontario


class Document:
    def __init__(self, path: str, kind: str, encoding: str | None, model: Any) -> None:
        text = read_text(path, encoding).replace("\x1a", "")
        refuse_undecoded(text, path)
        self._path, self._model = path, model
        self._root = DOCUMENT_KINDS[kind](text, path)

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
            else:
                found[name] = _with_yaml_truths(list(self._entries(component, node, [])), component)
        return found

    def _fault(self, cell: Cell, message: str) -> InputError:
        return InputError(f"{self._path}, line {cell.line}: {message}")

    def _entries(self, component: Any, node: Cell, index: Key) -> Iterator[Entry]:
        """Yields the entries under a node, to which the keys in `index` have led."""
        name = component.name
        lacks_index = component.is_indexed() and (not index or (node.text == "{" and component.dim() != len(index)))
        if lacks_index and node.text in ("{", "["):
            for key, inner in items_of(node) if node.text == "{" else self._records(name, node):
                yield from self._entries(component, inner, index + self._key(f"an index of {name}", key))
        elif isinstance(component, Set) and (node.value is not None or not component.is_indexed()):
            if node.text != "[":
                raise self._fault(node, f"the set {name} takes a list of members in [ ].")
            members = [self._key(f"a member of {name}", member) for member in node.value]
            yield Entry(self._path, name, index, MemberList(node.line, members))
        elif isinstance(node.value, float) and math.isnan(node.value):
            raise self._fault(node, f"{name} is given NaN. Write a number, or null for a value that is left out.")
        else:
            yield Entry(self._path, name, index, node._replace(value=self._plain(node)))

    def _records(self, name: str, node: Cell) -> Iterator[tuple[Cell, Cell]]:
        """Yields the index and the value of each {"index": ..., "value": ...} in a list."""
        for record in node.value:
            fields = {str(key.value): inner for key, inner in items_of(record)} if record.text == "{" else {}
            if not fields.keys() >= {"index", "value"} or 2 * len(fields) < len(record.value):
                raise self._fault(record, f'{name} takes a list of {{"index": ..., "value": ...}}, with each once.')
            yield fields["index"], fields["value"]

    def _key(self, what: str, node: Cell) -> Key:
        """Reads an index or a member. As in Pyomo, "7" is the number 7, unless a set turns out to hold the text."""
        key = []
        for part in node.value if node.text == "[" else [node]:
            if part.value is None or isinstance(part.value, list):
                raise self._fault(node, f"{what} must be a name, a number or a list of those.")
            number = number_in(part.value) if isinstance(part.value, str) else None
            key.append(part if number is None else part._replace(value=number))
        return key

    def _plain(self, node: Cell) -> Any:
        """Gives a value in Python's own types, even if it is a list or a mapping."""
        if node.text == "[":
            return [self._plain(inner) for inner in node.value]
        if node.text != "{":
            return node.value
        mapping = {}
        for key, inner in items_of(node):
            if isinstance(key.value, list) or key.value in mapping:
                raise self._fault(key, f"the key {key.text} is given twice, or is no single name.")
            mapping[key.value] = self._plain(inner)
        return mapping


def _with_yaml_truths(entries: list[Entry], component: Any) -> list[Entry]:
    """Makes truths of a parameter's unquoted yes, no, on and off, if it has no other text."""
    texts = {k: entry.content for k, entry in enumerate(entries) if isinstance(entry.content, Cell)}
    texts = {k: cell for k, cell in texts.items() if isinstance(cell.value, str)}
    if not texts or any(cell.text.lower() not in _YAML_TRUTHS for cell in texts.values()):
        return entries
    takes_numbers = getattr(getattr(component, "domain", None), "ctype", None) is RangeSet
    if not takes_numbers and all(cell.text in _ALSO_PLACES for cell in texts.values()):
        first = entries[min(texts)]
        advice = "Put it in quotes if it is a name, or else write true or false"
        warnings.warn(f"{first.place}: {first.data} is read as text. {advice}.", stacklevel=1)
        return entries
    for k, cell in texts.items():
        entries[k] = entries[k]._replace(content=cell._replace(value=_YAML_TRUTHS[cell.text.lower()]))
    return entries
