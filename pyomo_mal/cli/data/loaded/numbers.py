"""Numbers as spreadsheets write them: with a decimal point or a decimal comma, and perhaps in groups of digits."""

import math
import re
from collections.abc import Iterator

from pyomo_mal.cli.data.commands import Cell, Word
from pyomo_mal.cli.exits import InputError

_CURRENCY = re.compile(r"\s*[$€£¥₹]\s*")
_GAP_IN_DIGITS = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def plain_value(text: str) -> object:
    """What Pyomo makes of a cell."""
    is_list = text[:1] + text[-1:] == "[]" and "," in text
    return Word(text, 0, 0).value if text and (is_list or text[0] not in "([\"'") else text


def with_values(
    path: str, names: list[list[Cell]], values: list[list[Cell]], may_group_by_points: bool
) -> Iterator[list[Cell]]:
    """Each column of names, then each of values, with its text converted.

    1,250 can be read in two ways, and so can 1.250 in a file with semicolons. The column's other numbers decide, or
    else those of the other columns.
    """
    of_file = {mark for column in values for mark in _shown_marks(column)}
    for column in names:
        is_numeric = all(_readings(cell.text) for cell in column) and not any(map(_CURRENCY.search, _texts(column)))
        if is_numeric and any("," in text for text in _texts(column)):
            yield _converted(path, column, of_file, may_group_by_points)
        else:
            yield [cell._replace(value=plain_value(cell.text)) if cell.value == cell.text else cell for cell in column]
    for column in values:
        yield _converted(path, column, of_file, may_group_by_points)


def _texts(column: list[Cell]) -> list[str]:
    return [cell.text for cell in column if isinstance(cell.value, str)]


def _readings(text: str) -> dict[str, object]:
    """The number under each decimal mark that allows the text."""
    text = _GAP_IN_DIGITS.sub("", _CURRENCY.sub("", text, count=1)).replace("\u2212", "-")
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_FORMS, -math.inf if text[0] == "-" else math.inf)
    return {
        mark: plain_value(text.replace("," if mark == "." else ".", "").replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def _shown_marks(column: list[Cell]) -> dict[str, Cell]:
    """The first cell that shows each decimal mark beyond doubt."""
    marks: dict[str, Cell] = {}
    for cell in column:
        if isinstance(cell.value, str) and len(readings := _readings(cell.text)) == 1:
            marks.setdefault(next(iter(readings)), cell)
    return marks


def _converted(path: str, column: list[Cell], of_file: set[str], may_group_by_points: bool) -> list[Cell]:
    shown = _shown_marks(column)
    currencies = {
        found[0].strip(): cell for cell in column if (found := _CURRENCY.search(cell.text)) and _readings(cell.text)
    }
    for what, kinds in (("decimal mark", shown), ("currency", currencies)):
        if len(kinds) > 1:
            first, second, *_ = kinds.values()
            raise InputError(
                f"{path}, line {second.line}: {second.text} has another {what} than {first.text} on line "
                f"{first.line}. Write the numbers of a column alike."
            )
    marks, cells = set(shown) or of_file, []
    for cell in column:
        if isinstance(cell.value, str):
            readings = _readings(cell.text)
            if len(set(readings.values())) > 1:
                mark = next(iter(marks)) if len(marks) == 1 else "."
                if len(marks) != 1 and (may_group_by_points or "," in cell.text):
                    low, high = sorted(map(float, readings.values()), key=abs)  # type: ignore[arg-type]
                    raise InputError(
                        f"{path}, line {cell.line}: {cell.text} may mean {low:g} or {high:g}. "
                        f"Write {high:g} for the one, and {cell.text}0 for the other."
                    )
                readings = {mark: readings[mark]}
            cell = cell._replace(value=next(iter(readings.values())) if readings else plain_value(cell.text))
        cells.append(cell)
    return cells
