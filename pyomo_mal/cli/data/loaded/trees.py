"""JSON and YAML as trees of cells. The usual readers keep no lines, and let a repeated key win."""

import json
import re
import warnings
from dataclasses import replace
from typing import Any

import yaml
from pyomo.core import RangeSet

from pyomo_mal.cli.data.commands import Cell, number_in
from pyomo_mal.cli.data.entries import Entry
from pyomo_mal.cli.exits import InputError

_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]{}]|[^\s,:\[\]{}]+')
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_GROUPED_DIGITS = re.compile(r"[-+]?\d{1,3}(_\d{3})+(\.\d*)?")
_OLD_TRUTHS = {"yes": True, "on": True, "no": False, "off": False}
_ALSO_PLACES = {"NO", "ON"}  # Norway and Ontario


class PlainScalar(Cell):
    """YAML text without quotes. As a name it is matched like any other. As a value it may be a number or a truth."""

    def as_value(self) -> Cell:
        number = number_in(self.text.replace("_", "") if _GROUPED_DIGITS.fullmatch(self.text) else self.text)
        return Cell(self.text, self.line, self.text if number is None else number)


def items_of(mapping: Cell) -> list[tuple[Cell, Cell]]:
    return list(zip(mapping.value[::2], mapping.value[1::2], strict=True))


def json_tree(text: str, path: str) -> Cell:
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON. {error.msg}, in column {error.colno}."
        ) from None
    open_cells, line, counted = [Cell("", 1, [])], 1, 0
    for found in _JSON_TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        if found[0] in ("]", "}"):
            open_cells.pop()
        elif found[0] in ("[", "{"):
            open_cells[-1].value.append(cell := Cell(found[0], line, []))
            open_cells.append(cell)
        else:
            value = json.loads(found[0])
            open_cells[-1].value.append(Cell(f'"{value}"' if isinstance(value, str) else found[0], line, value))
    return open_cells[0].value[0]


def yaml_tree(text: str, path: str) -> Cell:
    try:
        loader = _YAML_LOADER(text)
        root = loader.get_single_node()
        return Cell("", 1, None) if root is None else _yaml_cell(root, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: this is not YAML that can be read: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:  # a control character, an endless alias, a false date
        raise InputError(f"{path} is not YAML that can be read: {str(error).splitlines()[0]}.") from None


def _yaml_cell(node: Any, loader: Any) -> Cell:
    line = node.start_mark.line + 1
    if isinstance(node, yaml.SequenceNode):
        return Cell("[", line, [_yaml_cell(item, loader) for item in node.value])
    if isinstance(node, yaml.MappingNode):
        return Cell("{", line, [_yaml_cell(part, loader) for pair in _pairs(node, loader) for part in pair])
    if node.style:
        return Cell(f'"{node.value}"', line, node.value)
    is_tagged = node.tag != loader.resolve(yaml.ScalarNode, node.value, (True, False))
    is_special = node.value.lower().lstrip("+-") in ("true", "false", ".inf", ".nan")
    if is_tagged or is_special or node.tag in (_TAG + "null", _TAG + "timestamp"):
        return Cell(node.value or "null", line, loader.construct_object(node))
    if (number := number_in(node.value)) is not None and str(number) == node.value:
        return Cell(node.value, line, number)
    return PlainScalar(node.value, line, node.value)  # PyYAML would take 010 for 8, 1:30 for 90 and NO for false


def _pairs(mapping: Any, loader: Any) -> list[tuple[Any, Any]]:
    """The mapping's own pairs, after those that it takes over by << and does not override."""
    own = [(key, value) for key, value in mapping.value if key.tag != _TAG + "merge"]
    for key, value in own if mapping.flow_style else ():
        if value.value == "" and not value.style and str(key.value).isdigit():
            problem = f"{key.value} has no value. Write numbers with a decimal point and no thousands separator"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
    if len(own) < len(mapping.value):
        loader.flatten_mapping(mapping)
        taken = {str(key.value): (key, value) for key, value in mapping.value[: len(mapping.value) - len(own)]}
        overridden = {str(key.value) for key, _ in own}
        mapping.value = [pair for key, pair in taken.items() if key not in overridden] + own
    return mapping.value


def with_yaml_values(entries: list[Entry], component: Any, path: str) -> list[Entry]:
    """Reads a parameter's plain scalars. Yes, no, on and off are truths only if it has no other text."""
    values = [entry.value.as_value() if isinstance(entry.value, PlainScalar) else entry.value for entry in entries]
    texts = [cell for cell in values if cell is not None and isinstance(cell.value, str)]
    are_truths = all(cell.text.lower() in _OLD_TRUTHS for cell in texts)
    takes_numbers = getattr(getattr(component, "domain", None), "ctype", None) is RangeSet
    if texts and are_truths and not takes_numbers and all(cell.text in _ALSO_PLACES for cell in texts):
        advice = "Put it in quotes if it is a name, or else write true or false"
        warnings.warn(f"{path}, line {texts[0].line}: {texts[0].text} is read as text. {advice}.", stacklevel=1)
    elif are_truths:
        values = [
            Cell(cell.text, cell.line, _OLD_TRUTHS[cell.text.lower()]) if cell and isinstance(cell.value, str) else cell
            for cell in values
        ]
    return [replace(entry, value=value) for entry, value in zip(entries, values, strict=True)]
