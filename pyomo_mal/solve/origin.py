"""Records how a front came about, as plain data for its report."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.options import Options

_TAGS = ("limit", "price", "priority", "allowance", "margin", "weight")
# These options are not plain data, do not affect the points, or may hold an address or the key of a licence.
_LEFT_OUT = {"callback", "executor", "warmstart", "checkpoint", "mip_options", "tee", "load_solutions", "tags"}
_DEFAULT_OPTIONS = {name: value for name, value in vars(Options()).items() if name not in _LEFT_OUT}
_UNTAGGED = Goal(None, "", 1)


def origin_of(options: Options, goals: Sequence[Goal]) -> dict[str, Any]:
    """Returns the date, the options that differ from their defaults, and the tags that were set."""
    given = {}
    for name, default in _DEFAULT_OPTIONS.items():
        value = getattr(options, name)
        if value is not default and (default is None or value != default):
            given[name] = _plain(value)
    if given.pop("all_points", False):
        given["points"] = "all"
    given |= _plain(options.tags)
    if "objectives" in given:
        given["objectives"] = [goal.name for goal in goals]
    tags: dict[str, dict[str, Any]] = {}
    for tag in _TAGS:
        for goal in goals:
            value = getattr(goal, tag)
            if value != getattr(_UNTAGGED, tag):
                tags.setdefault(tag, {})[goal.name] = _plain(value)
    return {"date": datetime.now(UTC).isoformat(timespec="seconds"), "options": given, "tags": tags}


def _plain(value: Any) -> Any:
    """Returns the value in a form that JSON can hold. A component becomes its name."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if type(value) is dict:
        return {str(_plain(key)): _plain(entry) for key, entry in value.items()}
    name = getattr(value, "name", None)
    return name if isinstance(name, str) else str(value)
