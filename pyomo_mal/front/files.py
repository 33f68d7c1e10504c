"""Writes a front as CSV, and saves and reads it in our own format."""

import csv
import io
from dataclasses import fields as fields_of
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import tables
from pyomo_mal.front.linearisation import Linearisation, Surroundings
from pyomo_mal.front.storage import FilePath, atomic_write, damaged, read_container, write_container

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front
    from pyomo_mal.front.solutions import Solutions

KIND = "front"
VERSION = 4
NAME_LISTS = ("objective_names", "variable_names", "constraint_names", "units", "recorded_names")
# The arrays of a `Front`, each with what its axes count.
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
    "recorded": ("points", "recorded"),
    "constraint_bounds": ("constraints", "sides"),
}
SCALARS = {"proven_global": bool, "relaxed": bool, "steps": int, "complete": bool, "claimed_global": bool}
FIELDS = (*NAME_LISTS, *ARRAY_AXES, *SCALARS, "selected", "origin")
_SINCE_VERSION_2 = {"point_gaps", "gap", "plans", "discrete", "variable_bounds", "complete", "claimed_global"}
_SINCE_VERSION_4 = {"recorded_names", "recorded", "constraint_bounds", "origin"}
_VERSION_2_FIELDS = tuple(name for name in FIELDS if name not in _SINCE_VERSION_4)
VERSION_1_FIELDS = tuple(name for name in _VERSION_2_FIELDS if name not in _SINCE_VERSION_2)
_LINEARISATION_ARRAYS = tuple(field.name for field in fields_of(Linearisation))
FORMULA_STARTS = ("=", "+", "-", "@")
PICTURE_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
# For each kind of file: what it is, and the suffixes that are its own.
_FORMATS = {
    "csv": ("a CSV table", ("csv", "txt")),
    "excel": ("an Excel workbook", ("xlsx",)),
    "html": ("a web page", ("html", "htm")),
    "front": ("a saved front", ("mal", "front", "zip")),
}
_OTHER_SUFFIXES = {
    *("xls", "xlsm", "xlsb", "ods", "docx", "pptx", "json", "parquet", "tsv", "py"),
    *("gz", "bz2", "xz", "zst"),  # pandas would take the file for a compressed one
    *PICTURE_FORMATS,
}


def check_suffix(path: FilePath, kind: str) -> None:
    """Raises ValueError for a suffix that belongs to another format. Any other suffix will do, and so will none."""
    what, own = _FORMATS[kind]
    known = _OTHER_SUFFIXES.union(*(suffixes for _, suffixes in _FORMATS.values()))
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix in known and suffix not in own:
        raise ValueError(f"{path} would hold {what}, which is no .{suffix} file. End the name in .{own[0]}.")


def write_csv(front: "Solutions", path: FilePath) -> None:
    names, rows = tables.columns(front)
    heading = io.StringIO()
    csv.writer(heading, quoting=csv.QUOTE_ALL).writerow(map(as_spreadsheet_text, names))
    # Excel takes UTF-8 for a legacy code page unless it is marked. Plain ASCII is spared the mark.
    encoding = "ascii" if heading.getvalue().isascii() else "utf-8-sig"
    with atomic_write(path) as file:
        file.write(heading.getvalue().encode(encoding, "backslashreplace"))
        for row in rows:
            file.write(",".join(map(repr, row.tolist())).encode() + b"\r\n")


def as_spreadsheet_text(name: str) -> str:
    """Returns the name, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{name}" if name.lstrip().startswith(FORMULA_STARTS) else name


def save(front: "Front", path: FilePath) -> None:
    """Writes the front, with its alternatives and linearisations, in the current format."""
    header: dict[str, Any] = {name: list(getattr(front, name)) for name in NAME_LISTS}
    header |= {name: convert(getattr(front, name)) for name, convert in SCALARS.items()}
    header["selected"] = None if front.selected is None else int(front.selected)
    header["origin"] = front.origin
    arrays = {name: np.asarray(getattr(front, name)) for name in ARRAY_AXES}
    alternatives = front.alternatives
    if alternatives is not None:
        header["alternatives"] = {
            "point": int(alternatives.point),
            "ranges": list(alternatives.ranges),
            "unproven": alternatives.unproven_ranges,
            "recorded_names": alternatives.recorded_names,
        }
        for name in ("objectives", "variables", "slack", "margin", "recorded"):
            arrays[f"alternatives_{name}"] = getattr(alternatives, name)
        arrays["alternatives_ranges"] = np.reshape(list(alternatives.ranges.values()), (-1, 2))
    header["linearisations"] = len(front._surroundings.linearisations)
    arrays["known"] = front._surroundings.known
    for k, linearisation in enumerate(front._surroundings.linearisations):
        arrays |= {f"linearisation{k}_{name}": getattr(linearisation, name) for name in _LINEARISATION_ARRAYS}
    write_container(path, KIND, VERSION, header, arrays)


def read_fields(path: FilePath) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the fields of a saved front, and the keywords for `Alternatives.of` if it has alternatives."""
    header, arrays = read_container(path, KIND, VERSION)
    stored = header | arrays
    is_version_1 = _SINCE_VERSION_2.isdisjoint(stored)
    is_version_4 = not _SINCE_VERSION_4.isdisjoint(stored)
    if is_version_1:
        names = VERSION_1_FIELDS
    elif is_version_4:
        names = FIELDS
    else:
        names = _VERSION_2_FIELDS
    try:
        fields = {name: stored[name] for name in names}
        _check_agreement(fields)
        alternatives = _alternatives_in(stored, is_version_4) if "alternatives" in stored else {}
        if is_version_4:
            fields["_surroundings"] = _surroundings_in(stored)
    except KeyError as error:
        raise damaged(path, KIND, f"{error} is missing") from None
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise damaged(path, KIND, error) from None
    if is_version_1:
        return from_version_1(fields), alternatives
    return fields | {"gap": float(fields["gap"])}, alternatives


def _alternatives_in(stored: dict[str, Any], is_version_4: bool) -> dict[str, Any]:
    about = stored["alternatives"]
    rows = len(stored["alternatives_objectives"])
    q = len(stored["objective_names"])
    n = len(stored["variable_names"])
    shapes = {"objectives": (rows, q), "variables": (rows, n), "slack": (q,), "ranges": (len(about["ranges"]), 2)}
    if is_version_4:
        shapes |= {"margin": (q,), "recorded": (rows, len(about["recorded_names"]))}
    own = {name: stored[f"alternatives_{name}"].astype(float) for name in shapes}
    if not rows or any(own[name].shape != shape for name, shape in shapes.items()):
        raise ValueError("the alternatives do not fit the rest")
    return own | {
        "point": int(about["point"]),
        "ranges": dict(zip(map(str, about["ranges"]), map(tuple, own["ranges"].tolist()), strict=True)),
        "unproven_ranges": list(map(str, about["unproven"])),
        "recorded_names": list(map(str, about.get("recorded_names", []))),
    }


def _surroundings_in(stored: dict[str, Any]) -> Surroundings:
    linearisations = tuple(
        Linearisation(**{name: stored[f"linearisation{k}_{name}"] for name in _LINEARISATION_ARRAYS})
        for k in range(stored["linearisations"])
    )
    for linearisation in linearisations:
        linearisation.check(*(len(stored[f"{axis}_names"]) for axis in ("objective", "variable", "constraint")))
    return Surroundings(stored["known"], linearisations)


def from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """Converts the fields of format 1. It holds no bounds, so what it called proven becomes `claimed_global`."""
    claimed = fields["proven_global"] and len(fields["objectives"]) > 0  # on an empty front it meant infeasible
    return fields | {"proven_global": fields["proven_global"] and not claimed, "claimed_global": claimed}


def _check_agreement(fields: dict[str, Any]) -> None:
    """Raises ValueError unless the fields have the right types, and shapes that fit each other."""
    sizes = {
        "points": len(fields["objectives"]),
        "objectives": len(fields["objective_names"]),
        "variables": len(fields["variable_names"]),
        "constraints": len(fields["constraint_names"]),
        "recorded": len(fields.get("recorded_names", [])),
        "sides": 2,
    }
    for name in NAME_LISTS:
        names = fields.get(name, [])
        if not isinstance(names, list) or not all(isinstance(text, str) for text in names):
            raise ValueError(f"{name} is not a list of text")
    for name, axes in ARRAY_AXES.items():
        shape = tuple(sizes[axis] for axis in axes)
        if name in fields and (fields[name].shape != shape or fields[name].dtype.kind not in "biuf"):
            raise ValueError(f"{name} does not fit the rest")
    if not isinstance(fields.get("origin", {}), dict):
        raise ValueError("origin is not a table")
    if len(fields["units"]) != sizes["objectives"]:
        raise ValueError("units does not fit the rest")
    if fields["selected"] is not None and fields["selected"] not in range(sizes["points"]):
        raise ValueError("the selected point is not on the front")
