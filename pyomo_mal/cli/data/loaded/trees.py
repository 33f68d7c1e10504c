"""JSON and YAML as trees of cells. The usual readers keep no lines, and let a repeated key win.

A list or a mapping is a Cell with the text [ or {, whose value lists the cells in it. In a mapping, keys and values
take turns.
"""

import json
import re
from typing import Any

import yaml

from pyomo_mal.cli.data.commands import number_in
from pyomo_mal.cli.data.entries import Cell
from pyomo_mal.cli.exits import InputError

_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]{}]|[^\s,:\[\]{}]+')
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_GROUPED_DIGITS = re.compile(r"[-+]?\d{1,3}(_\d{3})+(\.\d*)?")


def items_of(mapping: Cell) -> list[tuple[Cell, Cell]]:
    return list(zip(mapping.value[::2], mapping.value[1::2], strict=True))


def json_tree(text: str, path: str) -> Cell:
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON. {error.msg}, in column {error.colno}."
        ) from None
    open_cells = [Cell("", 1, [])]
    line, counted = 1, 0
    for found in _JSON_TOKEN.finditer(text):
        line += text.count("\n", counted, found.start())
        counted = found.start()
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
        problem = f"{error.context}, {error.problem}" if error.context else error.problem
        raise InputError(f"{path}, line {line}: this is not YAML that can be read: {problem}.") from None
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
    # PyYAML would take 010 for 8, 1:30 for 90 and NO for false.
    number = number_in(node.value.replace("_", "") if _GROUPED_DIGITS.fullmatch(node.value) else node.value)
    return Cell(node.value, line, node.value if number is None else number)


def _pairs(mapping: Any, loader: Any) -> list[tuple[Any, Any]]:
    """Gives the mapping's own pairs, after those that it takes over by << and does not override."""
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
