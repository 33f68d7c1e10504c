"""Finds a row of totals or averages, which would become a member."""

import math
import re
import warnings
from collections.abc import Iterator
from itertools import groupby

from pyomo_mal.cli.data.commands import Cell
from pyomo_mal.cli.exits import InputError

_SUMS = (
    "(?:grand|sub)?[ -]?totals?|totale|totaal|totalt|totaux|sums?|suma|summa|soma|somma|somme|"
    "(?:gesamt|zwischen)?summe|(?:ins)?gesamt|(?:gesamt|teil)ergebnis|итого|合計|合计"
)
_MEANS = "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
_WORD = re.compile(rf"(?<![^\W_])(?:{_SUMS}|(?P<mean>{_MEANS}))(?![^\W_])", re.IGNORECASE)
_ROUNDED_SUM = 1e-3  # a sheet adds its numbers before it rounds them for saving


def refuse_totals(path: str, labels: list[list[Cell]], rows: list[list[Cell]], what: str = "line") -> None:
    """Refuses a row that is named as a total and adds others up. One that is only named so gets a warning."""
    words = [next(filter(None, (_WORD.search(cell.text) for cell in label)), None) for label in labels]
    if not any(words):
        return
    for summary, others in _groups(labels, [word is not None for word in words]):
        word = words[summary]
        kind = "average" if word and word["mean"] else "total"
        if cell := _summing(rows[summary], [rows[k] for k in others], kind == "average"):
            raise InputError(
                f"{path}, line {cell.line}: {cell.text} is the {kind} of other {what}s. Delete its {what}."
            )
    for label, word in zip(labels, words, strict=True):
        if word and not word["mean"] and word[0].strip() == word.string.strip(" :.*"):
            doubt = f"{word.string} is taken for a member. If it is a total, delete its {what}."
            return warnings.warn(f"{path}, line {label[0].line}: {doubt}", stacklevel=1)


def _groups(labels: list[list[Cell]], is_named: list[bool]) -> Iterator[tuple[int, list[int]]]:
    """Each row that is named as a total, with each group of rows that it may sum up."""
    runs = [list(run) for _, run in groupby(range(len(labels)), is_named.__getitem__)]
    for before, after in zip(runs, runs[1:], strict=False):
        named, plain = (before, after) if is_named[before[0]] else (after, before)
        yield from ((k, plain) for k in named)
    # Wherever they stand, the rows that have its other names: "north, total" sums all of the north.
    groups: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}
    for summary in filter(is_named.__getitem__, range(len(labels))):
        places = tuple(k for k, cell in enumerate(labels[summary]) if not _WORD.search(cell.text))
        if places not in groups:
            groups[places] = {}
            for row in (row for row in range(len(labels)) if not is_named[row]):
                groups[places].setdefault(tuple(labels[row][k].text for k in places), []).append(row)
        yield summary, groups[places].get(tuple(labels[summary][k].text for k in places), [])


def _summing(row: list[Cell], others: list[list[Cell]], is_mean: bool) -> Cell | None:
    """Gives a cell of the row that sums up its column. Zeros, and one number that stands twice, show nothing."""
    matches, count = [], 0
    for cell, *column in zip(row, *others, strict=True):
        numbers = [each.value for each in column if isinstance(each.value, int | float)]
        if isinstance(cell.value, int | float) and cell.value and numbers:
            count += 1
            if math.isclose(cell.value, sum(numbers) / (len(numbers) if is_mean else 1), rel_tol=_ROUNDED_SUM):
                matches.append(cell)
    is_telling = len(matches) == count or (len(others) > 1 and not is_mean)
    return matches[0] if matches and is_telling else None
