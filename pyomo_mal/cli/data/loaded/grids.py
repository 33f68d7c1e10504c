"""A CSV file, a tab file or a workbook as rows of cells."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from pyomo_mal.cli.data.entries import Cell
from pyomo_mal.cli.data.text import INVISIBLE
from pyomo_mal.cli.exits import InputError

Row = list[Cell]

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[^\S\n]*(?=\n)')


def separators_of(text: str, kind: str) -> list[str]:
    """Gives the possible separators, with the likeliest first. A space stands for any run of white space."""
    if declared := _DECLARED_SEPARATOR.match(text):
        return [declared[1]]
    if kind == "tab":
        return ["\t", " "] if "\t" in text else [" "]
    lines = [line for line in text.split("\n") if line.strip()]
    counts = {separator: sum(separator in line for line in lines) for separator in ",;\t|"}
    if 2 * max(counts.values()) <= len(lines):  # a single column, or a long title
        counts[","] = len(lines)
    return sorted(counts, key=counts.__getitem__, reverse=True)


def text_rows(text: str, path: str, separator: str) -> list[Row]:
    text = _DECLARED_SEPARATOR.sub("", text, count=1) if _DECLARED_SEPARATOR.match(text) else text
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    else:
        text = re.sub(rf'" +(?=[{re.escape(separator)}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for texts in reader:
            rows.append([_cell(each, line) for each in texts])
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quote does not close at the end of its cell. Double a quote within a cell."
        ) from None
    return _with_content(rows)


def workbook_rows(path: str, area: str | None) -> list[Row]:
    """Reads an area: a named range, a sheet, or cells such as Sheet1!A1:C9. A row's line is its number."""
    rows = []
    for values, formulas in zip(_area(path, area, True), _area(path, area, False), strict=True):
        for value, formula in zip(values, formulas, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise InputError(
                    f"{path}, line {value.row}: the formula in {value.coordinate} was saved without its value. "
                    "Open the workbook in a spreadsheet program, and save it again."
                )
        rows.append([_cell(_shown(value), value.row) for value in values])
    return _with_content(rows)


def _area(path: str, area: str | None, as_values: bool) -> Iterator[tuple[Any, ...]]:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = load_workbook(path, data_only=as_values)
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path} is no workbook that can be read ({error}). Save it as .xlsx or as CSV.") from None
    with closing(book):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        named = {
            name: each.attr_text for owner in (*sheets.values(), book) for name, each in owner.defined_names.items()
        }
        if area is None and len(sheets) == 1:
            area = next(iter(sheets))
        if area in sheets and area not in named:
            return sheets[area].iter_rows()
        title, _, cells = named.get(area, area or "").rpartition("!")
        title = title.strip("'").replace("''", "'") or (next(iter(sheets)) if len(sheets) == 1 else "")
        try:
            left, top, right, bottom = range_boundaries(cells)
            if top is None and ":" not in cells:
                raise ValueError  # a short word passes for a column
            return sheets[title].iter_rows(top, bottom, left, right)
        except (KeyError, ValueError):
            problem = "has several sheets" if area is None else f"has no range {area}"
            raise InputError(
                f"{path} {problem}. After its name in the load command, give range= with one of "
                f'{", ".join([*named, *sheets])}, or with cells, as in range="{next(iter(sheets))}!A1:C9".'
            ) from None


def _shown(cell: Any) -> Any:
    """Gives the value of a workbook's cell. That of a date is without the midnight that the workbook adds to it."""
    from openpyxl.styles.numbers import is_datetime

    is_midnight = isinstance(cell.value, datetime.datetime) and cell.value.time() == datetime.time()
    return cell.value.date() if is_midnight and is_datetime(cell.number_format.lower()) == "date" else cell.value


def _cell(content: Any, line: int) -> Cell:
    if isinstance(content, int | float):
        return Cell(str(content), line, content)
    text = "" if content is None else INVISIBLE.sub("", str(content)).strip()
    return Cell(text, line, text)


def _with_content(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(cell.text for cell in row)]
