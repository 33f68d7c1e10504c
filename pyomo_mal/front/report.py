"""A front as one web page that works offline. The page's own parts are in `page/`."""

import base64
import html
import json
from collections.abc import Sequence
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np
from plotly.offline import get_plotlyjs

from pyomo_mal.front import plans, text
from pyomo_mal.front.region import outline
from pyomo_mal.front.storage import FilePath, atomic_write

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

SCRIPTS = ("data.js", "tables.js", "chart.js", "plans.js", "prices.js", "alternatives.js", "details.js")
_NEAR = 1e-6  # of a variable's size on the front: a barrier method stops about this far short of a bound
_NEAR_ZERO = 1e-8  # the same for a variable that never leaves a bound of zero, and so shows no size


def write_report(
    front: "Front", path: FilePath, title: str | None = None, notes: Sequence[str] = (), region: bool = False
) -> None:
    page = Template(_part("report.html")).substitute(
        title=html.escape(text.printable(title or text.title(front))),
        sizes=text.sizes(front),
        notes="".join(f"<li>{html.escape(text.printable(note))}</li>" for note in [*notes, *text.caveats(front)]),
        # With no "<" left in the data, no name can end the script element.
        data=json.dumps(_page_data(front, region), separators=(",", ":")).replace("<", "\\u003c"),
        style=_part("report.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(_part, SCRIPTS)),
    )
    with atomic_write(path) as file:
        file.write(page.encode())


def _part(name: str) -> str:
    return (resources.files("pyomo_mal.front") / "page" / name).read_text(encoding="utf-8")


def _page_data(front: "Front", region: bool) -> dict[str, Any]:
    ever_binding = np.flatnonzero(front.binding.any(axis=0))
    landmarks = [] if front.selected is None else [("selected", int(front.selected))]
    if len(front) > 1:
        landmarks += [("compromise", front.compromise()), ("knee", front.knee())]
        landmarks += [(f"best {text.printable(name)}", front.best(name)) for name in front.objective_names]
    groups = plans.groups(front).items()
    at_bound = active_bounds(front)
    ever_bounded = np.flatnonzero(at_bound.any(axis=0))
    regrets = (front._scaled() * front.importance).max(axis=1, initial=0.0)
    arrays = {
        "objectives": front.objectives,
        "scaled": front._scaled(),
        "ends": np.array([front.ideal, front.nadir]),
        "normals": front.weights * front.senses,
        "tradeoffs": np.array([front.tradeoffs(i) for i in range(len(front))]),
        "accuracy": np.column_stack([front.violation, front.stationarity]),
        "variables": front.variables,
        "duals": np.where(front.binding, front.duals, 0.0)[:, ever_binding],
        "bounds": front.variable_bounds[ever_bounded],
        "reducedCosts": np.where(at_bound, np.nan_to_num(front.reduced_costs, nan=np.inf), np.nan)[:, ever_bounded],
    }
    if (corners := outline(front)) is not None:
        arrays["region"] = corners
    return {
        "count": len(front),
        "showsRegion": region and corners is not None,
        "alternatives": _alternatives(front, arrays),
        "landmarks": landmarks,
        "labels": text.labels(front),
        "senses": front.senses.tolist(),
        "units": list(map(text.printable, front.units)),
        "objectiveNames": list(map(text.printable, front.objective_names)),
        "variableNames": list(map(text.printable, front.variable_names)),
        "constraintNames": [text.printable(front.constraint_names[j]) for j in ever_binding],
        "binding": [np.flatnonzero(row).tolist() for row in front.binding[:, ever_binding]],
        "bounded": ever_bounded.tolist(),
        "boundsKnown": not np.isnan(front.variable_bounds).any(),
        "plans": front.plans.tolist(),
        "groups": [{"plan": plan, "points": members.tolist()} | plans.look(plan)._asdict() for plan, members in groups],
        "namesPlans": plans.are_named(front),
        "deciding": plans.deciding_variables(front).tolist(),
        "byRegret": np.argsort(regrets, kind="stable").tolist(),
        "arrays": {name: _packed(array) for name, array in arrays.items()},
    }


def _alternatives(front: "Front", arrays: dict[str, np.ndarray]) -> dict[str, Any] | None:
    """Adds their tables to the arrays. The variables in which they were to differ come first."""
    if (own := front.alternatives) is None:
        return None
    selected, unproven = dict(zip(own.variable_names, own.variables[0], strict=True)), set(own.unproven_ranges)
    differing = np.flatnonzero(np.ptp(own.variables, axis=0)).tolist()
    differing.sort(key=lambda j: (own.variable_names[j] not in own.ranges, not own.discrete[j]))
    arrays["alternativeObjectives"], arrays["alternativeValues"] = own.objectives, own.variables[:, differing]
    arrays["ranges"] = np.array([(*ends, selected.get(name, np.nan)) for name, ends in own.ranges.items()])
    return {
        "note": text.alternatives_note(own),
        "point": int(own.point),
        "variables": differing,
        "ranged": list(map(text.printable, own.ranges)),
        "unproven": [name in unproven for name in own.ranges],
    }


def active_bounds(front: "Front") -> np.ndarray:
    """For each point and variable, whether it is at a bound. Integers and variables without freedom are left out."""
    lower, upper = front.variable_bounds.T
    size = np.abs(front.variables).max(axis=0, initial=0.0)
    near = np.maximum(_NEAR * np.minimum(size, upper - lower), _NEAR_ZERO * np.minimum(1.0, upper - lower))
    room = np.minimum(front.variables - lower, upper - front.variables)
    return (room <= near) & (lower < upper) & ~front.discrete


def _packed(array: np.ndarray) -> dict[str, Any]:
    """Rows of doubles in base64, which is half the size of JSON's digits and holds infinities too."""
    return {"rows": len(array), "bytes": base64.b64encode(array.astype("<f8").tobytes()).decode()}
