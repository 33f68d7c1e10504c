"""Finds a row of totals or averages, which would become a member."""

import math
import re
import warnings
from itertools import groupby

from pyomo_mal.cli.data.entries import Cell, Key
from pyomo_mal.cli.exits import InputError

_TOTAL = (
    r"(?:grand|sub)?[ -]?totals?|totale|totaal|totalt|totaux|sums?|sum+a|somme|(?:zwischen)?summe|"
    r"(?:ins)?gesamt\w*|итого|合計|合计"
)
_AVERAGE = "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
_HAS_TOTAL = re.compile(rf"(?<![^\W_])(?:{_TOTAL})(?![^\W_])", re.IGNORECASE)  # as a whole word
_IS_SUMMARY = re.compile(rf"\W*(?:{_TOTAL}|{_AVERAGE})\W*", re.IGNORECASE)
_SUM_TOLERANCE = 1e-3  # relative: a sheet adds its numbers before it rounds them for saving


def refuse_totals(path: str, labels: list[Key], rows: list[list[Cell]], what: str = "line") -> None:
    """Refuses a row that is named as a total and adds others up. Where that is in doubt, it warns."""
    is_summary = [any(_IS_SUMMARY.fullmatch(cell.text) for cell in label) for label in labels]
    has_total = [any(_HAS_TOTAL.search(cell.text) for cell in label) for label in labels]
    doubtful = {k for k in range(len(rows)) if is_summary[k]}
    for candidates, others in _groups(has_total):
        sums = [sum(filter(None, map(_number, column))) for column in zip(*(rows[k] for k in others), strict=True)]
        for k in candidates:
            numbers = [(cell, total) for cell, total in zip(rows[k], sums, strict=True) if _number(cell)]
            matches = [cell for cell, total in numbers if math.isclose(cell.value, total, rel_tol=_SUM_TOLERANCE)]
            # A longer name, such as Total Energies, may be a member that matches by chance.
            if matches and (is_summary[k] or (len(matches) == len(numbers) and len(others) > 1)):
                place = f"{path}, line {matches[0].line}"
                raise InputError(f"{place}: {matches[0].text} is the total of other {what}s. Delete its {what}.")
            if matches:
                doubtful.add(k)
    if doubtful:
        label = labels[min(doubtful)]
        doubt = f"{', '.join(cell.text for cell in label)} is taken for a member. If it is a total, delete its {what}."
        warnings.warn(f"{path}, line {label[0].line}: {doubt}", stacklevel=1)


def _groups(has_total: list[bool]) -> list[tuple[list[int], list[int]]]:
    """Pairs the rows that are named as totals with those that they may add up: the block above or below, or all."""
    numbers = range(len(has_total))
    blocks = [list(block) for _, block in groupby(numbers, has_total.__getitem__)]
    groups = [
        (above, below) if has_total[above[0]] else (below, above)
        for above, below in zip(blocks, blocks[1:], strict=False)
    ]
    if len(blocks) > 2:
        groups.append(([k for k in numbers if has_total[k]], [k for k in numbers if not has_total[k]]))
    return groups


def _number(cell: Cell) -> float | None:
    return cell.value if isinstance(cell.value, int | float) else None
