"""Takes apart Pyomo's names, such as flow[1,'a,b'], without Pyomo."""

import ast
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LAST_INDEX = re.compile(rf"""((?:{_QUOTED}|[^'"])+)\[((?:{_QUOTED}|[^'"\[\]])*)\]""", re.DOTALL)
_PART = re.compile(rf"""(?:{_QUOTED}|\([^()]*\)|[^,])+""", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|-?inf")
_INTEGER = re.compile(r"-?[0-9]+")


def split(name: str) -> tuple[str, Any]:
    """Returns the name of the component and the member's index, which is None for a scalar component."""
    if not name.endswith("]"):
        return name, None
    if "'" not in name and '"' not in name:
        component, _, index = name[:-1].rpartition("[")
    elif match := _LAST_INDEX.fullmatch(name):
        component, index = match.groups()
    else:
        return name, None
    if not component:
        return name, None
    parts = tuple(map(_literal, _PART.findall(index))) or ("",)
    return component, parts[0] if len(parts) == 1 else parts


def by_component(names: Sequence[str]) -> dict[str, dict[int, Any]]:
    """Returns `{component: {place among the names: index}}`."""
    components: dict[str, dict[int, Any]] = {}
    for place, name in enumerate(names):
        component, index = split(name)
        components.setdefault(component, {})[place] = index
    return components


def _literal(text: str) -> Any:
    """Returns one part of an index as a number or as text. Pyomo quotes text that could be taken for a number."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NUMBER.fullmatch(text):
        return float(text)
    if text[0] in "'\"":
        with suppress(SyntaxError, ValueError):
            return ast.literal_eval(text)
    return text
