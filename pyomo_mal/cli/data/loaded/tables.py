"""The entries of a table, in each of the layouts that `load` has."""

import warnings
from typing import Any

from pyomo.core.base.set import SetData

from pyomo_mal.cli.data.dat_entries import dimension
from pyomo_mal.cli.data.entries import Cell, Entry, Key, MemberList
from pyomo_mal.cli.data.loaded.grids import Row, separators_of, text_rows, workbook_rows
from pyomo_mal.cli.data.loaded.load import Load
from pyomo_mal.cli.data.loaded.numbers import with_values
from pyomo_mal.cli.data.loaded.totals import refuse_totals
from pyomo_mal.cli.data.text import normalised, read_text, refuse_undecoded
from pyomo_mal.cli.exits import InputError

TEXT_KINDS, WORKBOOK_KINDS = ("csv", "tab"), ("xlsx", "xlsm")
_MATRICES = ("array", "transposed_array", "set_array")


class NoHeading(InputError):
    """The table is not there, perhaps because its cells are set apart by something else."""


class Table:
    """A table that `load` names. Its columns are found by name in the layout "param", and otherwise by place."""

    def __init__(self, load: Load, path: str, model: Any) -> None:
        self._load, self._path, self._layout = load, path, _layout(load, model)
        name = load.targets[0][0]
        self._name, self._is_by_name = name.text, self._layout == "param"
        size = dimension(load.command, name, model)
        self._least_width = 2 if self._layout in _MATRICES else size or 1
        if self._is_by_name:
            _check_index(load, model)

    def entries(self, encoding: str | None) -> list[Entry]:
        if self._load.kind in WORKBOOK_KINDS:
            return self._entries(self._cut(workbook_rows(self._path, self._load.options.get("range"))), True)
        text, faults = read_text(self._path, encoding), []
        separators = separators_of(text, self._load.kind)
        # Only a heading of known names shows that a less likely separator is the right one.
        for separator in separators if self._is_by_name or self._load.kind == "tab" else separators[:1]:
            try:
                rows = self._cut(text_rows(text, self._path, separator))
            except InputError as fault:
                faults.append(fault)
            else:
                return self._entries(rows, separator == ";")
        raise next((fault for fault in faults if not isinstance(fault, NoHeading)), faults[0])

    def _place(self, row: Row) -> str:
        return f"{self._path}, line {row[0].line}"

    def _fault(self, cell: Cell, message: str) -> InputError:
        return InputError(f"{self._place([cell])}: {message}")

    def _warn(self, row: Row, message: str) -> None:
        warnings.warn(f"{self._place(row)}: {message}", stacklevel=1)

    def _cut(self, rows: list[Row]) -> list[Row]:
        """Gives the heading and the rows under it, in the wanted columns only."""
        if not rows:
            raise InputError(f"{self._path} is empty. Check that it was saved.")
        if len(rows) == 1 and self._is_by_name and not self._load.index_columns and len(self._load.targets) == 1:
            if len(filled := _filled(rows[0])) > 1:
                raise self._fault(filled[1], f"{self._name} takes one value, but the line has {len(filled)}.")
            return [filled, filled]
        top, columns = self._named_heading(rows) if self._is_by_name else self._heading_by_place(rows)
        heading, kept = rows[top], []
        shortest = min((len(row) for row in rows[top + 1 :] if len(row) >= len(heading)), default=0)
        for row in rows[top + 1 :]:
            is_comment = row[0].text.startswith("#") and len(_filled(row)) == 1 and len(columns) > 1
            if not is_comment and (len(columns) == 1 or [cell.text for cell in row] != [cell.text for cell in heading]):
                self._check_width(heading, row, len(row) > shortest)
                kept.append([row[k] for k in columns])
        if not kept:
            raise self._fault(heading[0], "no row follows this heading.")
        return [[heading[k] for k in columns], *kept]

    def _named_heading(self, rows: list[Row]) -> tuple[int, list[int]]:
        wanted = [*self._load.index_columns, *(column for _, column in self._load.targets)]
        nearest, missing = rows[0], wanted
        for top, row in enumerate(rows):
            places = [_places(row, name) for name in wanted]
            if all(places):
                if twice := [name for name, found in zip(wanted, places, strict=True) if len(found) > 1]:
                    raise self._fault(row[0], f"two columns are headed {twice[0]}. Rename one.")
                return top, [found[0] for found in places]
            if len(lacking := [name for name, found in zip(wanted, places, strict=True) if not found]) < len(missing):
                nearest, missing = row, lacking
        for cell in nearest:
            refuse_undecoded(cell.text, self._path, cell.line)
        raise NoHeading(
            f"{self._place(nearest)}: no column is headed {missing[0]}, which {self._load.command.place()} "
            f"asks for. The line has {', '.join(cell.text[:30] for cell in _filled(nearest)[:12])}."
        )

    def _heading_by_place(self, rows: list[Row]) -> tuple[int, list[int]]:
        """Finds the first row that is no title, and the filled columns. A title fills only the first cell."""
        columns = sorted({k for row in rows for k, cell in enumerate(row) if cell.text})
        if len(columns) < self._least_width:
            raise NoHeading(f"{self._place(rows[0])}: {self._name} takes {self._least_width} columns or more.")
        if len(columns) > 1:
            top = next(k for k, row in enumerate(rows) if _filled(row[columns[0] + 1 :]))
        elif (top := next((k for k, row in enumerate(rows) if _places(row, self._name)), -1)) < 0:
            top = 0
            if len(rows) > 1 and rows[1][0].line > rows[0][0].line + 1:
                self._warn(rows[0], f"this line is taken for the heading, and {_filled(rows[1])[0].text} for a member.")
        if self._layout == "set" and all(cell.text.isdigit() for cell in rows[top]):
            self._warn(rows[top], "this line looks like a member, but is taken for the heading.")
        return top, columns

    def _check_width(self, heading: Row, row: Row, is_odd: bool) -> None:
        """Refuses a row that a comma in a number, or a missing cell, has shifted. `is_odd`: others are shorter."""
        headed = max(k for k, cell in enumerate(heading) if cell.text) + 1
        if len(row) < headed or any(cell.text for cell in row[headed:]) or (len(row) > len(heading) and is_odd):
            count = len(row)
            raise self._fault(
                row[0],
                f"the line has {count} {'cell' if count == 1 else 'cells'}, but the heading on line {heading[0].line} "
                f"has {headed}. Put a cell that holds the separator in quotes, and start a note with #.",
            )

    def _entries(self, rows: list[Row], may_group_by_points: bool) -> list[Entry]:
        heading, *rows = rows
        columns = [list(column) for column in zip(*rows, strict=True)]
        if self._layout in _MATRICES:
            count = 1
            names = [columns[0], heading[1:]]
        else:
            count = len(self._load.index_columns) if self._is_by_name else len(heading)
            names = columns[:count]
        for cell in (cell for column in names + columns[count:] for cell in column if not cell.text.isascii()):
            refuse_undecoded(cell.text, self._path, cell.line)
        if blank := [cell for column in names for cell in column if not cell.text]:
            raise self._fault(blank[0], "a name of the index is missing. Fill it in, or delete the line.")
        converted = with_values(self._path, names, columns[count:], may_group_by_points)
        names, values = converted[: len(names)], converted[len(names) :]
        indices = [[column[i] for column in names[:count]] for i in range(len(rows))]
        value_rows = [[column[i] for column in values] for i in range(len(rows))]
        refuse_totals(self._path, indices, value_rows)
        if self._layout == "set":
            return [self._set_entry(self._name, indices)]
        if self._is_by_name:
            return self._of_columns(indices, value_rows)
        refuse_totals(self._path, [[cell] for cell in names[1]], values, "column")
        return self._of_matrix(indices, names[1], value_rows)

    def _set_entry(self, name: str, members: list[Key]) -> Entry:
        return Entry(self._path, name, [], MemberList(members[0][0].line if members else 1, members))

    def _of_columns(self, indices: list[Key], rows: list[Row]) -> list[Entry]:
        entries = [] if self._load.index_set is None else [self._set_entry(self._load.index_set.text, indices)]
        for index, row in zip(indices, rows, strict=True):
            if index and not _filled(row):
                advice = "Write . for each, or delete the line"
                raise self._fault(index[0], f"{index[0].text[:40]} has no values. {advice}.")
            for (name, _), cell in zip(self._load.targets, row, strict=True):
                if cell.text != ".":
                    entries.append(Entry(self._path, name.text, index, cell))
        return entries

    def _of_matrix(self, indices: list[Key], across: Row, rows: list[Row]) -> list[Entry]:
        cells = [
            ([down, top] if self._layout == "array" else [top, down], cell)
            for (down,), row in zip(indices, rows, strict=True)
            for top, cell in zip(across, row, strict=True)
        ]
        if self._layout != "set_array":
            return [Entry(self._path, self._name, key, cell) for key, cell in cells if cell.text != "."]
        for _, cell in cells:
            if cell.text not in ("+", "-", ""):
                raise self._fault(cell, f"{cell.text} stands where a set's table takes + or -.")
        return [self._set_entry(self._name, [key for key, cell in cells if cell.text == "+"])]


def _layout(load: Load, model: Any) -> str:
    is_set = len(load.targets) == 1 and isinstance(model.component(load.targets[0][0].text), SetData)
    layout = load.options.get("format") or ("set" if is_set else "param")
    if layout not in ("param", "set", *_MATRICES):
        raise load.command.fault(None, f"there is no format {layout}. Use param, set, {', '.join(_MATRICES)}.")
    if layout != "param" and len(load.targets) > 1:
        raise load.command.fault(None, f"format={layout} loads a single component. Give each its own load.")
    return layout


def _check_index(load: Load, model: Any) -> None:
    """Refuses too few index columns. Too many are left to the model, since a set without `dimen` takes any."""
    given = len(load.index_columns)
    for name in [*filter(None, [load.index_set]), *(name for name, _ in load.targets)]:
        if (size := dimension(load.command, name, model) or 0) > given:
            raise load.command.fault(
                name,
                f"{name.text} has {size} {'index' if size == 1 else 'indices'}, but this load gives it {given}. "
                "Name the columns of its index in brackets, as in [from, to].",
            )


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell.text]


def _places(row: Row, name: str) -> list[int]:
    """Finds the cells of a heading that have this name, if need be in another case or spelling."""
    exact = [k for k, cell in enumerate(row) if cell.text == name]
    wanted = normalised(name).casefold()
    return exact or [k for k, cell in enumerate(row) if normalised(cell.text).lstrip("# ").casefold() == wanted]
