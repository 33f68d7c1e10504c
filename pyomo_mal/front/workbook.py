"""Solutions as an Excel workbook. Names are written as text, so that none is run as a formula."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from pyomo_mal.front import tables
from pyomo_mal.front.storage import FilePath, atomic_write
from pyomo_mal.front.text import printable

if TYPE_CHECKING:
    from pyomo_mal.front.solutions import Solutions

# Excel's limits.
MOST_COLUMNS = 16_384
MOST_ROWS = 1_048_576
LONGEST_TITLE = 31

MOST_SHEETS = 250  # nobody finds a sheet among more, and each is an open file while the workbook is written
_NOT_IN_TITLES = re.compile(r"[\\/*?:]|^'|'$")
_NOT_IN_XML = re.compile("[\ufffe\uffff]")


def write_workbook(solutions: "Solutions", path: FilePath, row_name: str) -> None:
    """Writes the solutions to a workbook. `row_name` is the heading of the column that numbers them."""
    sheets = _sheets(solutions)
    for sheet in sheets:
        if len(sheet.labels) >= MOST_ROWS or min(sheet.values.shape) >= MOST_COLUMNS:
            raise ValueError(f"{sheet.name} has more values than a sheet of Excel holds. Write a CSV file instead.")
    with atomic_write(path) as file:
        book = Workbook(write_only=True)
        titles = {"history"}  # Excel keeps that title for itself
        for sheet in sheets:
            title = _title(sheet.name, titles)
            titles.add(title.lower())
            first_cell = row_name if title == sheet.name else f"{row_name} ({sheet.name})"
            _fill(book.create_sheet(title), first_cell, sheet)
        book.save(file)


def _sheets(solutions: "Solutions") -> list[tables.MemberTable]:
    """Returns a table of the objectives and one for each component. Beyond `MOST_SHEETS`, the smallest share one."""
    names, table = tables.columns(solutions)
    first = len(solutions.objective_names)
    sheets = [tables.MemberTable("objectives", names[:first], table[:, :first])]
    components = tables.components(names[first:], table[:, first:])
    if len(components) <= MOST_SHEETS:
        return sheets + components
    shared_size = sorted((len(each.labels) for each in components), reverse=True)[MOST_SHEETS]
    small = [each for each in components if len(each.labels) <= shared_size]
    labels = [_full_name(each.name, label) for each in small for label in each.labels]
    sheets += [each for each in components if len(each.labels) > shared_size]
    return [*sheets, tables.MemberTable("others", labels, np.hstack([each.values for each in small]))]


def _full_name(name: str, label: Any) -> str:
    return name if label == name else f"{name}[{_heading(label)}]"


def _heading(label: Any) -> Any:
    return ",".join(map(str, label)) if isinstance(label, tuple) else label


def _title(name: str, taken: set[str]) -> str:
    """Returns a title that Excel accepts, and that differs from the taken ones in more than case."""
    plain = _shown(name).replace("[", "(").replace("]", ")")
    stem = _NOT_IN_TITLES.sub("_", plain[:LONGEST_TITLE])
    title = stem
    count = 1
    while title.lower() in taken:
        count += 1
        title = f"{stem[: LONGEST_TITLE - len(str(count)) - 1]}~{count}"
    return title


def _shown(text: str) -> str:
    return _NOT_IN_XML.sub("?", printable(text))


def _fill(sheet: Any, first_cell: str, members: tables.MemberTable) -> None:
    """Writes a row for each solution, or a column for each if the members are too many to stand side by side."""
    across: list[Any] = list(map(_heading, members.labels))
    down: list[Any] = list(range(len(members.values)))
    values = members.values
    if len(across) >= MOST_COLUMNS:
        across, down = down, across
        values = values.T
    sheet.freeze_panes = "B2"
    sheet.append([_cell(sheet, each) for each in (first_cell, *across)])
    for heading, row in zip(down, values, strict=True):
        numbers = row.tolist() if np.isfinite(row).all() else [_cell(sheet, each) for each in row.tolist()]
        sheet.append([_cell(sheet, heading), *numbers])


def _cell(sheet: Any, content: Any) -> Any:
    """Returns a finite number as it is, NaN as an empty cell, and anything else as a cell of text."""
    if isinstance(content, int | float) and not math.isinf(content):
        return None if math.isnan(content) else content
    cell = WriteOnlyCell(sheet, _shown(str(content)))
    cell.data_type = "s"
    return cell
