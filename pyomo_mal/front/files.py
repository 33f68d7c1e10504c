"""A front as a table for other programs, and as a file of its own."""

import csv
import io
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front.storage import FilePath, atomic_write, damaged, read_container, write_container

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

KIND = "front"
VERSION = 1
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
}
SCALARS = {"proven_global": bool, "relaxed": bool, "steps": int}
FORMULA_STARTS = ("=", "+", "-", "@")


def columns(front: "Front") -> tuple[list[str], np.ndarray]:
    """The headings and the rows: objectives first, then variables."""
    return [*front.objective_names, *front.variable_names], np.hstack([front.objectives, front.variables])


def write_csv(front: "Front", path: FilePath) -> None:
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
    write_container(path, KIND, VERSION, header, {name: getattr(front, name) for name in ARRAY_AXES})


def read_fields(path: FilePath) -> dict[str, Any]:
    """The fields of a saved front."""
    header, arrays = read_container(path, KIND, VERSION)
    stored = header | arrays
    try:
        fields = {name: stored[name] for name in (*NAME_LISTS, *ARRAY_AXES, *SCALARS, "selected")}
        _check_agreement(fields)
    except KeyError as error:
        raise damaged(path, KIND, f"{error} is missing") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(path, KIND, error) from None
    return fields


def _check_agreement(fields: dict[str, Any]) -> None:
    sizes = {
        "points": len(fields["objectives"]),
        "objectives": len(fields["objective_names"]),
        "variables": len(fields["variable_names"]),
        "constraints": len(fields["constraint_names"]),
    }
    for name in NAME_LISTS:
        if not isinstance(fields[name], list) or not all(isinstance(text, str) for text in fields[name]):
            raise ValueError(f"{name} is not a list of text")
    for name, axes in ARRAY_AXES.items():
        if fields[name].shape != tuple(sizes[axis] for axis in axes) or fields[name].dtype.kind not in "biuf":
            raise ValueError(f"{name} does not fit the rest")
    if len(fields["units"]) != sizes["objectives"]:
        raise ValueError("units does not fit the rest")
    if fields["selected"] is not None and fields["selected"] not in range(sizes["points"]):
        raise ValueError("the selected point is not on the front")
