"""What the command prints, and the files that it writes."""

import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_mal.cli.exits import InputError, describe
from pyomo_mal.front.front import Front
from pyomo_mal.front.paths import identity
from pyomo_mal.front.storage import check_writable
from pyomo_mal.front.text import printable, proof

RESULT_FILES = ("save", "csv", "alternatives_csv", "report", "plot")  # first the one that holds all the others
VARIABLES_SHOWN = 12
JSON_FIELDS = (
    *("objective_names", "units", "senses", "selected", "ideal", "nadir", "objectives", "weights"),
    *("variable_names", "variables", "violation", "stationarity", "proven_global", "relaxed"),
    *("point_gaps", "gap", "complete", "plans", "discrete"),
)
ALTERNATIVES_FIELDS = ("point", "slack", "objectives", "variables", "ranges", "unproven_ranges")


def given_paths(arguments: Namespace, flags: tuple[str, ...]) -> dict[str, str]:
    return {flag: path for flag in flags if (path := getattr(arguments, flag, None)) is not None}


def check_paths(arguments: Namespace, inputs: list[str]) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy another file of this command."""
    taken = {identity(path): f"the input {path}" for path in inputs}
    for flag, path in given_paths(arguments, (*RESULT_FILES, "logfile", "checkpoint")).items():
        flag = flag.replace("_", "-")
        if not path:
            raise InputError(f"--{flag} is empty. Give the name of a file.")
        try:
            check_writable(path)
        except OSError as error:
            raise InputError(f"--{flag} {describe(error)}") from None
        if identity(path) in taken:
            raise InputError(f"--{flag} {path} would overwrite {taken[identity(path)]}. Choose another name.")
        taken[identity(path)] = f"the file of --{flag}"
    if arguments.plot is not None:
        from pyomo_mal.front.plots import picture_format

        picture_format(arguments.plot)


def writers(front: Front, title: str, notes: list[str], region: bool) -> dict[str, Callable[[str], object]]:
    """For each of RESULT_FILES, the function that writes it to a path."""

    def report(path: str) -> None:
        from pyomo_mal.front.report import write_report

        write_report(front, path, title, notes, region)

    plot, nearby = partial(front.plot, region=region), front.alternatives or front  # the flag is refused without them
    return {"save": front.save, "csv": front.to_csv, "alternatives_csv": nearby.to_csv, "report": report, "plot": plot}


def summary(front: Front, all_variables: bool = False) -> str:
    """The front's table, the variables of its selected point, and its alternatives."""
    if front.selected is None or not front.variable_names:
        return str(front)
    names = [printable(name) for name in front.variable_names[: None if all_variables else VARIABLES_SHOWN]]
    width = max(map(len, names))
    values = front.variables[front.selected]
    lines = [f"  {name:<{width}}  {value:z.7g}" for name, value in zip(names, values, strict=False)]
    if len(values) > len(names):
        lines.append(f"  and {len(values) - len(names):,} more, which --csv and --report hold")
    nearby = ["", str(front.alternatives)] if front.alternatives else []
    return "\n".join([str(front), "", f"Variables at point {front.selected}:", *lines, *nearby])


def as_json(front: Front, **status: str) -> str:
    members = {name: _plain(getattr(front, name)) for name in JSON_FIELDS}
    if own := front.alternatives:
        members["alternatives"] = {name: _plain(getattr(own, name)) for name in ALTERNATIVES_FIELDS}
    return json.dumps(status | {"proof": proof(front)} | members, allow_nan=False)


def _plain(value: Any) -> Any:
    """Python's own types for NumPy's, and null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {name: _plain(np.array(entry)) for name, entry in value.items()}
    if isinstance(value, np.ndarray | float):
        return np.where(np.isfinite(value), np.asarray(value).astype(object), np.array(None)).tolist()
    return value.item() if isinstance(value, np.generic) else value
