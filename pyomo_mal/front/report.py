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

from pyomo_mal.front import text
from pyomo_mal.front.storage import FilePath, atomic_write

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def write_report(front: "Front", path: FilePath, title: str = "Pareto front", notes: Sequence[str] = ()) -> None:
    page = Template(_part("report.html")).substitute(
        title=html.escape(text.printable(title)),
        sizes=text.sizes(front),
        notes="".join(f"<li>{html.escape(text.printable(note))}</li>" for note in [*notes, *text.caveats(front)]),
        # With no "<" left in the data, no name can end the script element.
        data=json.dumps(_page_data(front), separators=(",", ":")).replace("<", "\\u003c"),
        style=_part("report.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(_part, ("data.js", "chart.js", "details.js"))),
    )
    with atomic_write(path) as file:
        file.write(page.encode())


def _part(name: str) -> str:
    return (resources.files("pyomo_mal.front") / "page" / name).read_text(encoding="utf-8")


def _page_data(front: "Front") -> dict[str, Any]:
    ever_binding = np.flatnonzero(front.binding.any(axis=0))
    landmarks = [] if front.selected is None else [("selected", int(front.selected))]
    landmarks += [("compromise", front.compromise()), ("knee", front.knee())]
    landmarks += [(f"best {text.printable(name)}", front.best(name)) for name in front.objective_names]
    arrays = {
        "objectives": front.objectives,
        "scaled": front._scaled(),
        "ends": np.array([front.ideal, front.nadir]),
        "normals": front.weights * front.senses,
        "tradeoffs": np.array([front.tradeoffs(i) for i in range(len(front))]),
        "accuracy": np.column_stack([front.violation, front.stationarity]),
        "variables": front.variables,
        "duals": np.where(front.binding, front.duals, 0.0)[:, ever_binding],
    }
    return {
        "count": len(front),
        "landmarks": landmarks,
        "labels": text.labels(front),
        "senses": front.senses.tolist(),
        "units": list(map(text.printable, front.units)),
        "objectiveNames": list(map(text.printable, front.objective_names)),
        "variableNames": list(map(text.printable, front.variable_names)),
        "constraintNames": [text.printable(front.constraint_names[j]) for j in ever_binding],
        "binding": [np.flatnonzero(row).tolist() for row in front.binding[:, ever_binding]],
        "arrays": {name: _packed(array) for name, array in arrays.items()},
    }


def _packed(array: np.ndarray) -> dict[str, Any]:
    """Rows of doubles in base64, which is half the size of JSON's digits and holds infinities too."""
    return {"rows": len(array), "bytes": base64.b64encode(array.astype("<f8").tobytes()).decode()}
