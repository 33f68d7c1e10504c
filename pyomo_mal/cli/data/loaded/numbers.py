"""Numbers as spreadsheets write them: with a decimal point or a decimal comma, and perhaps in groups of digits."""

import math
import re
from typing import Any

from pyomo_mal.cli.data.commands import Word, number_in
from pyomo_mal.cli.data.entries import Cell
from pyomo_mal.cli.exits import InputError

_CURRENCY = re.compile(r"\s*[$€£¥₹]\s*")
_GAP_IN_DIGITS = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_PLAIN_DECIMAL = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d+\.\d+")  # most cells, which need no closer look
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _plain_value(text: str) -> Any:
    """Gives what Pyomo makes of a cell, but with all the digits of a long number."""
    if (number := number_in(text)) is not None:
        return number
    is_list = text[:1] + text[-1:] == "[]" and "," in text
    return Word(text, 0, 0).value if text and (is_list or text[0] not in "([\"'") else text


def with_values(
    path: str, names: list[list[Cell]], values: list[list[Cell]], may_group_by_points: bool
) -> list[list[Cell]]:
    """Gives the columns of names, then those of values, with their text converted.

    1,250 can be read in two ways, and so can 1.250 in a file with semicolons. The column's other numbers decide, or
    else those of the other columns.
    """
    columns = [_Column(path, cells) for cells in values]
    marks = {mark for column in columns for mark in column.marks}
    converted = []
    for cells in names:
        if _has_decimal_commas(cells):
            converted.append(_Column(path, cells).converted(marks, may_group_by_points))
        else:
            converted.append([_as_name(cell) for cell in cells])
    return converted + [column.converted(marks, may_group_by_points) for column in columns]


def _has_decimal_commas(names: list[Cell]) -> bool:
    """Tells whether names are numbers with a decimal comma. Otherwise 1.100 and $5 are names as they stand."""
    return any("," in cell.text for cell in names) and all(
        _readings(cell.text) and not _CURRENCY.search(cell.text) for cell in names
    )


def _as_name(cell: Cell) -> Cell:
    return Cell(cell.text, cell.line, _plain_value(cell.text)) if isinstance(cell.value, str) else cell


def _readings(text: str) -> dict[str, Any]:
    """Gives the number under each decimal mark that allows the text."""
    if _PLAIN_DECIMAL.fullmatch(text):
        return {".": float(text)}
    text = _GAP_IN_DIGITS.sub("", _CURRENCY.sub("", text, count=1)).replace("\u2212", "-")
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_FORMS, -math.inf if text[0] == "-" else math.inf)
    return {
        mark: _plain_value(text.replace("," if mark == "." else ".", "").replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


class _Column:
    def __init__(self, path: str, cells: list[Cell]) -> None:
        self._path = path
        self._cells = [(cell, _readings(cell.text) if isinstance(cell.value, str) else {}) for cell in cells]
        self.marks: dict[str, Cell] = {}  # the first cell that shows each decimal mark beyond doubt
        currencies: dict[str, Cell] = {}
        for cell, readings in self._cells:
            if len(readings) == 1:
                self.marks.setdefault(next(iter(readings)), cell)
            if readings and (found := _CURRENCY.search(cell.text)):
                currencies.setdefault(found[0].strip(), cell)
        self._refuse_several("decimal mark", *self.marks.values())
        self._refuse_several("currency", *currencies.values())

    def _refuse_several(self, what: str, *cells: Cell) -> None:
        if len(cells) > 1:
            raise InputError(
                f"{self._path}, line {cells[1].line}: {cells[1].text} has another {what} than {cells[0].text} on line "
                f"{cells[0].line}. Write the numbers of a column alike."
            )

    def converted(self, marks_of_table: set[str], may_group_by_points: bool) -> list[Cell]:
        marks = set(self.marks) or marks_of_table
        cells = []
        mark = min(marks) if len(marks) == 1 else "."
        for cell, readings in self._cells:
            is_doubtful = len(marks) != 1 and len(set(readings.values())) > 1
            if is_doubtful and (may_group_by_points or "," in cell.text):
                low, high = sorted(readings.values(), key=abs)
                raise InputError(
                    f"{self._path}, line {cell.line}: {cell.text} may mean {low:g} or {high:g}. "
                    f"Write {cell.text}0 for the one, or {high:g} for the other."
                )
            cells.append(Cell(cell.text, cell.line, readings[mark]) if readings else _as_name(cell))
        return cells
