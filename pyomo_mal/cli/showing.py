"""`pyomo-mal show`: one saved front, or several side by side."""

import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

from pyomo_mal.cli import outputs
from pyomo_mal.cli.arguments import flag_for
from pyomo_mal.cli.console import say
from pyomo_mal.cli.exits import Exit, InputError
from pyomo_mal.front.comparison import Comparison, compare
from pyomo_mal.front.files import as_spreadsheet_text
from pyomo_mal.front.front import Front
from pyomo_mal.front.paths import identity
from pyomo_mal.front.storage import atomic_write
from pyomo_mal.front.text import title
from pyomo_mal.solve.request import read_request

_FOR_ONE_FRONT = ("save", "excel", "alternatives_csv", "region", "point", "price")
_MEASURES = ("points", "hypervolume", "undominated")  # a comparison's first columns. The best values follow


def show(arguments: Namespace) -> Exit:
    outputs.check_paths(arguments, arguments.files)
    tags = read_request(arguments.options).options.tags
    fronts = dict(zip(_names(arguments.files), map(Front.read, arguments.files), strict=True))
    if arguments.merge:
        fronts = {"merged": reduce(Front.merge, fronts.values())}
    limits = _numbers(tags.get("limit", {}))
    if limits:
        fronts = {name: front.where(limits) for name, front in fronts.items()}
        if not any(map(len, fronts.values())):
            raise InputError("No point meets --limit. Without that flag, the table shows what can be had.")
    if len(fronts) > 1:
        return _show_several(compare(fronts), arguments)
    (front,) = fronts.values()
    return _show_one(front, _numbers(tags.get("price", {})), arguments)


def _names(paths: list[str]) -> list[str]:
    """Gives the files' names without folder and suffix, unless only those tell them apart."""
    if len(set(map(identity, paths))) < len(paths):
        raise InputError("A file is named twice. Name each front once.")
    stems = [Path(path).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else paths


def _numbers(table: dict[str, Any]) -> dict[str, float]:
    return {name: value for name, value in table.items() if value is not None}


def _show_one(front: Front, prices: dict[str, float], arguments: Namespace) -> Exit:
    if arguments.alternatives_csv is not None and front.alternatives is None:
        raise InputError(outputs.NO_ALTERNATIVES)
    if prices and arguments.point is not None:
        raise InputError("--point and --price each select a point. Give one of them.")
    point = front.priced(prices) if prices else arguments.point
    if point is not None:
        if not 0 <= point < len(front):
            raise InputError(f"There is no point {point}: the front has {len(front)}, numbered from 0.")
        front.selected = point
        front.origin = _with_new_choice(front.origin, prices)
    heading = f"{title(front)} in {' and '.join(Path(path).name for path in arguments.files)}"
    written = outputs.write_front(front, arguments, heading, [])
    say(outputs.as_json(front) if arguments.json else outputs.summary(front, point is not None))
    return Exit.SOLVED if written else Exit.FAILED


def _with_new_choice(origin: dict[str, Any], prices: dict[str, float]) -> dict[str, Any]:
    """Returns the origin with the prices, or no rule, in place of the solve's `select`. The report explains that."""
    options = {name: value for name, value in origin.get("options", {}).items() if name not in ("select", "price")}
    if prices:
        tags = origin.get("tags", {}) | {"price": prices}
        return origin | {"options": options | {"select": "priced"}, "tags": tags}
    return origin | {"options": options} if "options" in origin else origin


def _show_several(comparison: Comparison, arguments: Namespace) -> Exit:
    for flag in _FOR_ONE_FRONT:
        if (given := getattr(arguments, flag, None)) is not None and given is not False:
            raise InputError(f"{flag_for(flag)} is for one front. Name one file, or join the fronts with --merge.")
    writers: dict[str, Callable[[str], object]] = {
        "csv": partial(_write_csv, comparison),
        "report": comparison.to_html,
        "plot": comparison.plot,
    }
    written = outputs.write_files(arguments, writers)
    say(_as_json(comparison) if arguments.json else str(comparison))
    return Exit.SOLVED if written else Exit.FAILED


def _write_csv(comparison: Comparison, path: str) -> None:
    table = comparison.to_frame().rename(index=as_spreadsheet_text, columns=as_spreadsheet_text)
    text = table.to_csv(lineterminator="\r\n")
    with atomic_write(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _as_json(comparison: Comparison) -> str:
    table = comparison.to_frame()
    first = len(_MEASURES)
    members = {"fronts": list(table.index), "objective_names": list(table.columns[first:])}
    members |= {name: outputs.plain(table.iloc[:, k].to_numpy()) for k, name in enumerate(_MEASURES)}
    return json.dumps(members | {"best": outputs.plain(table.iloc[:, first:].to_numpy())}, allow_nan=False)
