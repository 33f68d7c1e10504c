"""A front, or several, as one web page that works offline. The page's own parts are in `page/`."""

import html
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

from plotly.offline import get_plotlyjs

from pyomo_mal.front import plans, text
from pyomo_mal.front.page import content, packing
from pyomo_mal.front.storage import FilePath, atomic_write

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

_MOST_NAMES_IN_TITLE = 5  # more objectives are only counted, so that the title stays short
# The scripts share one scope, and each may use those before it.
SCRIPTS = (
    *("elements", "numbers", "data", "state", "choosing", "wording", "matching", "decisions"),
    *("recommendation", "point", "limits", "prices", "views", "chart", "points", "changes", "plans"),
    *("side_by_side", "alternatives", "lookup", "sharing", "analyst", "main"),
)


def write_report(
    front: "Front", path: FilePath, title: str | None = None, notes: Sequence[str] = (), region: bool = False
) -> None:
    """Writes the page of one front. `notes` are warnings, which are shown at the top."""
    _write({"": front}, path, title or _title(front), notes, {"showsRegion": region})


def write_comparison(
    fronts: Mapping[str, "Front"], undominated: Sequence[float], path: FilePath, title: str | None = None
) -> None:
    """Writes one page for fronts with the same objectives, given the share of each that no other front beats."""
    filled = {name: front for name, front in fronts.items() if len(front)}
    if not filled:
        raise ValueError("All the fronts are empty, so there is nothing to show.")
    notes = [f"{name} has no points." for name in fronts if name not in filled]
    shares = [float(share) for name, share in zip(fronts, undominated, strict=True) if name in filled]
    looks = [plans.look(k)._asdict() for k in range(len(filled))]
    title = title or f"Comparison of {_listed(list(map(str, fronts)))}"
    _write(filled, path, title, notes, {"undominated": shares, "looks": looks})


def _title(front: "Front") -> str:
    names = front.objective_names
    if len(names) > _MOST_NAMES_IN_TITLE:
        return f"Choosing between {len(names)} objectives"
    if len(names) > 1:
        return f"Choosing between {_listed(names)}"
    return f"The best {names[0]}" if names else "A feasible point"


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _write(
    fronts: Mapping[str, "Front"], path: FilePath, title: str, notes: Sequence[str], settings: dict[str, Any]
) -> None:
    """Fills in the page's template, and streams the fronts' tables into it. `settings` go to its scripts."""
    data = settings | {
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "objectives": content.objectives(next(iter(fronts.values()))),
        "fronts": [content.summary(front, str(name)) for name, front in fronts.items()],
    }
    top, bottom = _part("report.html").split("$tables")
    top = Template(top).substitute(
        title=html.escape(text.printable(title)),
        notes="".join(f"<li>{html.escape(text.printable(note))}</li>" for note in notes),
        # With no "<" left in the data, no name can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=_part("report.css"),
        plotly=get_plotlyjs(),
    )
    script = "\n".join(_part(f"{name}.js") for name in SCRIPTS)
    with atomic_write(path) as file:
        file.write(top.encode())
        for k, front in enumerate(fronts.values()):
            for name, table in content.tables(front):
                file.writelines(packing.elements(f"{name}-{k}", table))
        file.write(Template(bottom).substitute(script=script).encode())


def _part(name: str) -> str:
    return (resources.files("pyomo_mal.front") / "page" / name).read_text(encoding="utf-8")
