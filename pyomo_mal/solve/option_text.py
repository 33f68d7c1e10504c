"""Parses numbers, switches, lists and tables as users write them on a command line or in an options string."""

import json
import math
import re
from contextlib import suppress
from numbers import Integral
from typing import Any

_SWITCH_WORDS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_ENTRY = re.compile(r"(.+)[=:]([^=:\]]*)")


def as_float(given: Any) -> float:
    """Returns the number that `given` is or spells. Anything else gives NaN, which fails every check of a range."""
    if isinstance(given, bool):
        return math.nan
    try:
        return float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def as_integer(given: Any) -> int | None:
    """Returns the integer that `given` is or spells, or None."""
    if isinstance(given, Integral | str) and not isinstance(given, bool):
        with suppress(ValueError):
            return int(given)  # exact, where a float would round a long seed
    number = as_float(given)
    return int(number) if number.is_integer() else None


def as_switch(given: Any) -> bool | None:
    """Returns the truth value that `given` is or spells, or None."""
    return _SWITCH_WORDS.get(str(given).strip().lower())


def items_in(text: str) -> list[str]:
    """Splits a list such as `a, f[1,2], "b"` at the commas outside brackets."""
    parts = (part.strip() for part in _COMMA_OUTSIDE_BRACKETS.split(text))
    return [part for part in parts if part]


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def table_in(text: str) -> dict[str, Any] | None:
    """Returns the dictionary that `{"cost": 3}` or `cost=3,co2=5` spells, or None if the text is a plain name."""
    if text.startswith("{") and text.endswith("}"):
        with suppress(ValueError):
            return json.loads(text)
        text = text[1:-1]  # a shell may have taken the quotes
    elif "=" not in re.sub(r"\[.*?\]", "", text):
        return None
    table = {}
    for item in items_in(text):
        match = _ENTRY.fullmatch(item)
        if not match:
            raise ValueError(f"must give each entry as name=value, not {item!r}")
        table[unquoted(match[1].strip())] = match[2]
    return table
