"""A front as a table for other programs, and as a file of its own."""

import csv
import io
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front.storage import FilePath, atomic_write, damaged, read_container, write_container

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front
    from pyomo_mal.front.solutions import Solutions

KIND = "front"
VERSION = 3
NAME_LISTS = ("objective_names", "variable_names", "constraint_names", "units")
ARRAY_AXES = {
    "senses": ("objectives",),
    "importance": ("objectives",),
    "priorities": ("objectives",),
    "ideal": ("objectives",),
    "nadir": ("objectives",),
    "objectives": ("points", "objectives"),
    "variables": ("points", "variables"),
    "violation": ("points",),
    "stationarity": ("points",),
    "weights": ("points", "objectives"),
    "duals": ("points", "constraints"),
    "reduced_costs": ("points", "variables"),
    "binding": ("points", "constraints"),
    "point_gaps": ("points",),
    "gap": (),  # not in the header, since JSON has no NaN
    "plans": ("points",),
    "discrete": ("variables",),
    "variable_bounds": ("variables", "sides"),
}
SCALARS = {"proven_global": bool, "relaxed": bool, "steps": int, "complete": bool, "claimed_global": bool}
FIELDS = (*NAME_LISTS, *ARRAY_AXES, *SCALARS, "selected")
_SINCE_VERSION_2 = {"point_gaps", "gap", "plans", "discrete", "variable_bounds", "complete", "claimed_global"}
VERSION_1_FIELDS = tuple(name for name in FIELDS if name not in _SINCE_VERSION_2)
_ALTERNATIVES = tuple(f"alternatives_{name}" for name in ("objectives", "variables", "slack", "ranges"))
FORMULA_STARTS = ("=", "+", "-", "@")


def columns(front: "Solutions") -> tuple[list[str], np.ndarray]:
    """The headings and the rows: objectives first, then variables."""
    return [*front.objective_names, *front.variable_names], np.hstack([front.objectives, front.variables])


def write_csv(front: "Solutions", path: FilePath) -> None:
    names, rows = columns(front)
    heading = io.StringIO()
    csv.writer(heading, quoting=csv.QUOTE_ALL).writerow(map(as_spreadsheet_text, names))
    # Excel takes UTF-8 for a legacy code page unless it is marked. Plain ASCII is spared the mark.
    encoding = "ascii" if heading.getvalue().isascii() else "utf-8-sig"
    with atomic_write(path) as file:
        file.write(heading.getvalue().encode(encoding, "backslashreplace"))
        for row in rows:
            file.write(",".join(map(repr, row.tolist())).encode() + b"\r\n")


def as_spreadsheet_text(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{name}" if name.lstrip().startswith(FORMULA_STARTS) else name


def save(front: "Front", path: FilePath) -> None:
    header: dict[str, Any] = {name: list(getattr(front, name)) for name in NAME_LISTS}
    header |= {name: convert(getattr(front, name)) for name, convert in SCALARS.items()}
    header["selected"] = None if front.selected is None else int(front.selected)
    arrays = {name: np.asarray(getattr(front, name)) for name in ARRAY_AXES}
    if (own := front.alternatives) is not None:
        header["alternatives"] = {"point": int(own.point), "ranges": list(own.ranges), "unproven": own.unproven_ranges}
        tables = own.objectives, own.variables, own.slack, np.reshape(list(own.ranges.values()), (-1, 2))
        arrays |= dict(zip(_ALTERNATIVES, tables, strict=True))
    write_container(path, KIND, VERSION, header, arrays)


def read_fields(path: FilePath) -> tuple[dict[str, Any], tuple]:
    """The fields of a saved front; and if it has alternatives, those that they do not share with it."""
    header, arrays = read_container(path, KIND, VERSION)
    stored = header | arrays
    is_version_1 = _SINCE_VERSION_2.isdisjoint(stored)
    try:
        fields = {name: stored[name] for name in (VERSION_1_FIELDS if is_version_1 else FIELDS)}
        _check_agreement(fields)
        alternatives = _alternatives_in(stored) if "alternatives" in stored else ()
    except KeyError as error:
        raise damaged(path, KIND, f"{error} is missing") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(path, KIND, error) from None
    return from_version_1(fields) if is_version_1 else fields | {"gap": float(fields["gap"])}, alternatives


def _alternatives_in(stored: dict[str, Any]) -> tuple:
    about, tables = stored["alternatives"], [stored[name].astype(float) for name in _ALTERNATIVES]
    rows, q, n = len(tables[0]), len(stored["objective_names"]), len(stored["variable_names"])
    if [table.shape for table in tables] != [(rows, q), (rows, n), (q,), (len(about["ranges"]), 2)] or not rows:
        raise ValueError("the alternatives do not fit the rest")
    ranges = dict(zip(map(str, about["ranges"]), map(tuple, tables[3].tolist()), strict=True))
    return int(about["point"]), *tables[:3], ranges, list(map(str, about["unproven"]))


def from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """Version 1 holds no bounds, so what it called proven is kept as a claim. `Front` fills in what is missing."""
    claimed = fields["proven_global"] and len(fields["objectives"]) > 0  # on an empty front it meant infeasible
    return fields | {"proven_global": fields["proven_global"] and not claimed, "claimed_global": claimed}


def _check_agreement(fields: dict[str, Any]) -> None:
    sizes = {
        "points": len(fields["objectives"]),
        "objectives": len(fields["objective_names"]),
        "variables": len(fields["variable_names"]),
        "constraints": len(fields["constraint_names"]),
        "sides": 2,
    }
    for name in NAME_LISTS:
        if not isinstance(fields[name], list) or not all(isinstance(text, str) for text in fields[name]):
            raise ValueError(f"{name} is not a list of text")
    for name, axes in ARRAY_AXES.items():
        shape = tuple(sizes[axis] for axis in axes)
        if name in fields and (fields[name].shape != shape or fields[name].dtype.kind not in "biuf"):
            raise ValueError(f"{name} does not fit the rest")
    if len(fields["units"]) != sizes["objectives"]:
        raise ValueError("units does not fit the rest")
    if fields["selected"] is not None and fields["selected"] not in range(sizes["points"]):
        raise ValueError("the selected point is not on the front")
