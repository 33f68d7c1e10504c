"""A front in a few lines, for a terminal or a notebook."""

import html
import math
import unicodedata
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

SAMPLE_ROWS = 7  # spread over the front; the selected point and each objective's best join them
DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """`text` with the characters that would steer a terminal or break a line spelled out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in DIRECTION_MARKS else char
        for char in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def labels(front: "Front") -> list[str]:
    """Each objective's name with its unit and sense, as "cost (EUR, min)"."""
    return [
        printable(f"{name} ({unit + ', ' if unit else ''}{'min' if sense > 0 else 'max'})")
        for name, unit, sense in zip(front.objective_names, front.units, front.senses, strict=True)
    ]


def sizes(front: "Front") -> str:
    counts = [(len(front), "point"), (len(front.objective_names), "objective"), (len(front.variable_names), "variable")]
    return ", ".join(counted(*count) for count in counts)


def headline(front: "Front") -> str:
    return f"Pareto front: {sizes(front)}"


def caveats(front: "Front") -> list[str]:
    """What a reader must know before relying on the points."""
    notes = []
    if front.relaxed:
        notes.append("Integer variables were taken as continuous.")
    if len(front) and not front.proven_global:
        notes.append("The model is not known to be convex, so these are the best points found.")
    return notes


def format_column(values: np.ndarray) -> list[str]:
    """The values with one count of decimals, enough to tell them apart."""
    finite = values[np.isfinite(values)]
    size = float(np.abs(finite).max(initial=0.0))
    if size == 0:
        return [f"{value:zg}" for value in values]
    spread = max(float(np.ptp(finite)), size * 1e-9) if np.ptp(finite) else size
    decimals = 4 - math.floor(math.log10(spread))
    if not 1e-4 <= size < 1e12:
        return [f"{value:z.{decimals + math.floor(math.log10(size))}e}" for value in values]
    return [f"{value:z,.{max(decimals, 0)}f}" for value in values]


def _rows(front: "Front") -> list[list[str]]:
    """The heading and a sample of the points, each with a remark as its last cell."""
    remarks: dict[int, list[str]] = {int(i): [] for i in np.linspace(0, len(front) - 1, SAMPLE_ROWS).round()}
    if front.selected is not None:
        remarks.setdefault(front.selected, []).append("selected")
    for name in front.objective_names if len(front) > 1 else ():
        remarks.setdefault(front.best(name), []).append(f"best {printable(name)}")
    shown = sorted(remarks)
    cells = zip(*(format_column(column) for column in front.objectives[shown].T), strict=True)
    body = [[str(i), *values, ", ".join(remarks[i])] for i, values in zip(shown, cells, strict=True)]
    return [["point", *labels(front), ""], *body]


def as_text(front: "Front") -> str:
    if not len(front):
        return headline(front)
    rows = _rows(front)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in rows]
    return "\n".join([headline(front), *lines, *caveats(front)])


def as_html(front: "Front") -> str:
    parts = [f"<p><b>{headline(front)}</b></p>"]
    if len(front):
        heading, *body = _rows(front)
        parts += ["<table><thead>", _html_row("th", heading), "</thead><tbody>"]
        parts += [*(_html_row("td", row) for row in body), "</tbody></table>"]
    parts += [f"<p>{note}</p>" for note in caveats(front)]
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
