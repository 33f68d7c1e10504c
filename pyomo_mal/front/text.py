"""A front in a few lines, for a terminal or a notebook."""

import html
import math
import unicodedata
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front
    from pyomo_mal.front.solutions import Alternatives

_MOST_POINTS_PRINTED = 12  # a longer front is shown by a sample
_SAMPLE_POINTS = 7  # spread over the front; the selected point and each objective's best join them
_MOST_ROWS_LISTED = 20  # of alternatives, and of ranges
_LEAST_PERCENT = 1e-6  # a smaller bound is stated as this one: more zeros would tell a reader nothing
DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """Returns the text with escapes for the characters that would steer a terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in DIRECTION_MARKS else char
        for char in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def labels(front: "Front") -> list[str]:
    """Returns each objective's name with its unit and sense, as "cost (EUR, min)"."""
    texts = []
    for name, unit, sense in zip(front.objective_names, front.units, front.senses, strict=True):
        direction = "min" if sense > 0 else "max"
        texts.append(f"{name} ({unit}, {direction})" if unit else f"{name} ({direction})")
    return list(map(printable, texts))


def sizes(front: "Front") -> str:
    """Returns a phrase such as "20 points, 2 objectives, 5 variables"."""
    counts = [(len(front), "point"), (len(front.objective_names), "objective"), (len(front.variable_names), "variable")]
    if front.plans.any():
        counts.insert(1, (len(np.unique(front.plans)), "plan"))
    return ", ".join(counted(*count) for count in counts)


def headline(front: "Front") -> str:
    return f"{title(front)}: {sizes(front)}"


def title(front: "Front") -> str:
    return "Pareto front" if front.objective_names else "Feasible point"


def percent(share: float) -> str:
    """Returns a bound as a percentage of two digits. It is rounded up, so that it is still a bound."""
    rounded = Context(2, ROUND_CEILING).create_decimal(f"{max(100 * share, _LEAST_PERCENT):.12g}")
    return f"{rounded.normalize():,f}%"


def proof(front: "Front") -> str:
    """Returns what is proven of the points and of the entire front, in plain words, or "" if there is nothing to say.

    A gap of 100% or more rules out nothing worth knowing, so it counts as no bound.
    """
    if not len(front) or not front.objective_names:
        return ""
    has_one_objective = len(front.objective_names) == 1
    point_gap = front.point_gaps.min() if has_one_objective else front.point_gaps.max()
    widest = np.fmin(front.gap, point_gap)
    if has_one_objective and widest < 1:
        margin = f" by more than {percent(widest)} of this value" if widest > 0 else ""
        return f"{_standing(front, widest)}: no feasible point is better{margin}."
    sentences = " ".join(filter(None, [_proof_of_points(front), _proof_of_cover(front)]))
    if sentences:
        return f"{_standing(front, widest)}: {sentences[0].lower()}{sentences[1:]}"
    if front.proven_global:
        return "Proven."
    if front.claimed_global:
        return "An earlier release found the model convex, but saved no bound. Solve again to have one proven."
    return f"{_standing(front, widest)}: no bound is proven, so better points may exist."


def _standing(front: "Front", widest: float) -> str:
    """Returns the words that open a statement of proof. `widest` is the gap that holds for all points."""
    if front.proven_global:
        return "Proven"
    return "Proven to a wider gap" if widest < 1 else "Only the best found"


def _proof_of_points(front: "Front") -> str:
    """Returns a sentence on `point_gaps`, or "" if no point has a bound."""
    bounds = front.point_gaps[front.point_gaps < 1]
    if not len(bounds):
        return ""
    if len(front) == 1:
        subject = "The point cannot"
    elif len(bounds) == len(front):
        subject = "None of these points can"
    elif len(bounds) == 1:
        subject = f"Of {len(front):,} points, one has a bound: it cannot"
    else:
        subject = f"Of {len(front):,} points, {len(bounds):,} have a bound: none of them can"
    margin = f" by more than {percent(bounds.max())} of the {_measure(front)}" if bounds.max() > 0 else ""
    return f"{subject} be beaten in every objective at once{margin}."


def _proof_of_cover(front: "Front") -> str:
    """Returns sentences on `gap` and `complete`, or ""."""
    if front.complete and (front.discrete.any() or front.plans.any() or len(front) == 1):
        return "The front is complete: no non-dominated point is missing."
    if len(front) == 1:  # nobody takes one point for a cover of the front
        return ""
    sentences = ["The front is complete: no vertex is missing."] if front.complete else []
    if front.gap < 1:
        sentences.append(
            f"The gap is {percent(front.gap) if front.gap > 0 else 0}: for every feasible point, one of these is "
            f"worse by at most that share of the {_measure(front)}."
        )
    elif (front.point_gaps < 1).any() and not front.complete:
        sentences.append("It is not proven that no part of the front is missing.")
    return " ".join(sentences)


def _measure(front: "Front") -> str:
    return "objectives' ranges" if (front.ideal != front.nadir).any() else "objectives' values"


def caveats(front: "Front") -> list[str]:
    """Returns what a reader must know before relying on the points."""
    notes = ["Integer variables were taken as continuous." if front.relaxed else "", proof(front)]
    return [note for note in notes if note]


def format_column(values: np.ndarray) -> list[str]:
    """Formats the values with the same number of decimals, enough to tell them apart."""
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
    """Returns the heading and a sample of the points as rows of cells, each with a remark as its last cell."""
    sample = np.linspace(0, len(front) - 1, _SAMPLE_POINTS if len(front) > _MOST_POINTS_PRINTED else len(front)).round()
    remarks: dict[int, list[str]] = {int(i): [] for i in sample}
    if front.selected is not None:
        remarks.setdefault(front.selected, []).append("selected")
    for name in front.objective_names if len(front) > 1 else ():
        remarks.setdefault(front.best(name), []).append(f"best {printable(name)}")
    shown = sorted(remarks)
    heading = labels(front)
    columns = [format_column(column) for column in front.objectives[shown].T]
    if front.plans.any():
        heading.append("plan")
        columns.append(list(map(str, front.plans[shown])))
    cells = zip(*columns, strict=True)
    body = [[str(i), *values, ", ".join(remarks[i])] for i, values in zip(shown, cells, strict=True)]
    return [["point", *heading, ""], *body]


def as_text(front: "Front") -> str:
    if not front.objectives.size:
        return "\n".join([headline(front), *caveats(front)])
    rows = _rows(front)
    return "\n".join([headline(front), *_aligned(rows), *_cut_note(front, len(rows) - 1), *caveats(front)])


def _cut_note(front: "Front", shown: int) -> list[str]:
    """Returns a line that says that points were left out of a table, or no line."""
    if shown >= len(front):
        return []
    return [f"{shown} of {len(front):,} points are shown. A table or a file has them all."]


def comparison_as_text(names: list[str], columns: list[tuple[str, np.ndarray]]) -> str:
    """Returns the table of a comparison. Its first columns are the counts, hypervolumes and undominated shares."""
    (_, counts), (_, volumes), (_, shares), *best = columns
    cells = [map(printable, names), map(str, counts), format_column(volumes)]
    cells.append(["" if math.isnan(share) else f"{share:.1%}" for share in shares])
    for _, values in best:
        cells.append([cell if count else "" for cell, count in zip(format_column(values), counts, strict=True)])
    heading = ["front", *(name for name, _ in columns[:3]), *(f"best {printable(name)}" for name, _ in best), ""]
    rows = [heading, *([*row, ""] for row in zip(*cells, strict=True))]
    return "\n".join([f"Comparison of {counted(len(names), 'front')}", *_aligned(rows)])


def _aligned(rows: list[list[str]]) -> list[str]:
    """Returns the rows as lines, with all cells but the last aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in rows]


def alternatives_note(alternatives: "Alternatives") -> str:
    """Returns a summary such as "3 alternatives to point 7, within 5%. Exact ranges of 2 variables."."""
    losses = list(map(_allowed_loss, alternatives.slack, alternatives.margin, alternatives.objectives[0]))
    note = f"{counted(len(alternatives) - 1, 'alternative')} to point {alternatives.point}"
    if len(set(losses)) == 1:
        note += f", within {losses[0]}"
    elif losses:
        pairs = zip(losses, alternatives.objective_names, strict=True)
        note += ", within " + " and ".join(f"{loss} in {printable(name)}" for loss, name in pairs)
    ranges = alternatives.ranges
    ranged = counted(len(ranges), "variable")
    if not ranges.keys() <= set(alternatives.variable_names):
        ranged += " or sum" if len(ranges) == 1 else " or sums"
    if alternatives.unproven_ranges:
        return f"{note}. Ranges of {ranged}, of which {len(alternatives.unproven_ranges):,} may be wider than found."
    return f"{note}. Exact ranges of {ranged}." if ranges else f"{note}."


def _allowed_loss(share: float, margin: float, value: float) -> str:
    if math.inf in (share, margin):
        return "any loss"
    return f"{margin:,.12g}" if margin > share * abs(value) else f"{100 * share:g}%"


def alternatives_as_text(alternatives: "Alternatives") -> str:
    """Returns the summary, a table of the objectives, and a table of the ranges."""
    numbers = map(str, range(len(alternatives)))
    remarks = ["selected"] + [""] * (len(alternatives) - 1)
    columns = [numbers, *map(format_column, alternatives.objectives.T), remarks]
    heading = ["alternative", *map(printable, alternatives.objective_names), ""]
    rows = [heading, *map(list, zip(*columns, strict=True))]
    ranges = [["variable", "least", "greatest", ""]] if alternatives.ranges else []
    for name, (least, greatest) in alternatives.ranges.items():
        remark = "may be wider" if name in alternatives.unproven_ranges[:_MOST_ROWS_LISTED] else ""
        ranges.append([printable(name), f"{least:z.7g}", f"{greatest:z.7g}", remark])
    lines = [alternatives_note(alternatives)]
    shown = _MOST_ROWS_LISTED + 1  # with the heading
    for table in (rows, ranges):
        lines += _aligned(table[:shown])
        if len(table) > shown:
            lines.append(f"and {len(table) - shown:,} more")
    return "\n".join(lines)


def as_html(front: "Front") -> str:
    parts = [f"<p><b>{headline(front)}</b></p>"]
    if front.objectives.size:
        heading, *body = _rows(front)
        parts += ["<table><thead>", _html_row("th", heading), "</thead><tbody>"]
        parts += [*(_html_row("td", row) for row in body), "</tbody></table>"]
        parts += [f"<p>{note}</p>" for note in _cut_note(front, len(body))]
    parts += [f"<p>{html.escape(note)}</p>" for note in caveats(front)]
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
