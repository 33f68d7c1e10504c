"""What the command prints, and the files that it writes."""

import json
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pyomo_mal.cli.arguments import flag_for
from pyomo_mal.cli.console import tell
from pyomo_mal.cli.exits import InputError, describe
from pyomo_mal.front.files import check_suffix
from pyomo_mal.front.front import Front
from pyomo_mal.front.paths import identity
from pyomo_mal.front.storage import check_writable
from pyomo_mal.front.text import printable, proof

RESULT_FILES = ("save", "csv", "alternatives_csv", "excel", "report", "plot")  # first the one that holds the others
FORMATS = {"save": "front", "csv": "csv", "alternatives_csv": "csv", "excel": "excel", "report": "html"}
NO_ALTERNATIVES = "--alternatives-csv has nothing to write unless the solve is given --alternatives N."
VARIABLES_SHOWN = 12
JSON_FIELDS = (
    *("objective_names", "units", "senses", "selected", "ideal", "nadir", "objectives", "weights"),
    *("variable_names", "variables", "violation", "stationarity", "proven_global", "relaxed"),
    *("point_gaps", "gap", "complete", "plans", "discrete", "recorded_names", "recorded"),
)
ALTERNATIVES_FIELDS = ("point", "slack", "margin", "objectives", "variables", "recorded", "ranges", "unproven_ranges")


def given_paths(arguments: Namespace, flags: tuple[str, ...]) -> dict[str, str]:
    return {flag: path for flag in flags if (path := getattr(arguments, flag, None)) is not None}


def check_paths(arguments: Namespace, inputs: list[str]) -> None:
    """Refuses, before any work, an output that cannot be written or would destroy another file of this command."""
    taken = {identity(path): f"the input {path}" for path in inputs}
    for name, path in given_paths(arguments, (*RESULT_FILES, "logfile", "checkpoint")).items():
        flag = flag_for(name)
        if not path:
            raise InputError(f"{flag} is empty. Give the name of a file.")
        try:
            check_writable(path)
        except OSError as error:
            raise InputError(f"{flag} {describe(error)}") from None
        if identity(path) in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[identity(path)]}. Choose another name.")
        taken[identity(path)] = f"the file of {flag}"
        if name in FORMATS:
            try:
                check_suffix(path, FORMATS[name])
            except ValueError as error:
                raise InputError(f"{flag} {error}") from None
    if arguments.plot is not None:
        from pyomo_mal.front.plots import picture_format

        picture_format(arguments.plot)


def write_front(front: Front, arguments: Namespace, title: str, notes: list[str]) -> bool:
    """Writes the files that are asked for, and tells whether all were written."""
    if not len(front) and (paths := given_paths(arguments, RESULT_FILES)):
        tell(f"The front is empty, so nothing was written to {', '.join(paths.values())}.")
        return False

    def report(path: str) -> None:
        from pyomo_mal.front.report import write_report

        write_report(front, path, title, notes, arguments.region)

    alternatives = front.alternatives or front  # the flag is refused without them
    writers: dict[str, Callable[[str], object]] = {
        "save": front.save,
        "csv": front.to_csv,
        "alternatives_csv": alternatives.to_csv,
        "excel": front.to_excel,
        "report": report,
        "plot": partial(front.plot, region=arguments.region),
    }
    return write_files(arguments, writers)


def write_files(arguments: Namespace, writers: Mapping[str, Callable[[str], object]]) -> bool:
    """Writes each file asked for, even after another has failed, and tells whether all were written."""
    complete = True
    for flag, path in given_paths(arguments, RESULT_FILES).items():
        try:
            writers[flag](path)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or str(error).rstrip(".")
            tell(f"pyomo-mal: {flag_for(flag)} {path} was not written: {reason}.")
            complete = False
        else:
            tell(f"Wrote {path}")
    return complete


def summary(front: Front, all_variables: bool = False) -> str:
    """Gives the front's table, the selected point's recorded quantities and variables, and the alternatives."""
    parts = [str(front)]
    point = front.selected
    if point is not None and front.recorded_names:
        parts.append(_listed(f"Recorded at point {point}:", front.recorded_names, front.recorded[point], all_variables))
    if point is not None and front.variable_names:
        parts.append(
            _listed(f"Variables at point {point}:", front.variable_names, front.variables[point], all_variables)
        )
    if point is not None and front.alternatives:
        parts.append(str(front.alternatives))
    return "\n\n".join(parts)


def _listed(heading: str, names: list[str], values: np.ndarray, shows_all: bool) -> str:
    shown = [printable(name) for name in names[: None if shows_all else VARIABLES_SHOWN]]
    width = max(map(len, shown))
    numbers = ["no value" if np.isnan(value) else f"{value:z.7g}" for value in values[: len(shown)]]
    lines = [f"  {name:<{width}}  {number}" for name, number in zip(shown, numbers, strict=True)]
    if len(values) > len(shown):
        lines.append(f"  and {len(values) - len(shown):,} more, which --csv and --report hold")
    return "\n".join([heading, *lines])


def as_json(front: Front, **status: str) -> str:
    members = {name: plain(getattr(front, name)) for name in JSON_FIELDS}
    if own := front.alternatives:
        members["alternatives"] = {name: plain(getattr(own, name)) for name in ALTERNATIVES_FIELDS}
    return json.dumps(status | {"proof": proof(front)} | members, allow_nan=False)


def plain(value: Any) -> Any:
    """Gives Python's own types for NumPy's, and null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {name: plain(np.array(entry)) for name, entry in value.items()}
    if isinstance(value, np.ndarray | float):
        return np.where(np.isfinite(value), np.asarray(value).astype(object), np.array(None)).tolist()
    return value.item() if isinstance(value, np.generic) else value
