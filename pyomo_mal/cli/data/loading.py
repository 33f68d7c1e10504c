"""Builds an abstract model from .dat files and the files that they include or load.

Each format is read into entries (`entries.py`). Their names are matched with the model's sets (`members.py`) while the
model is built, since only then are those known.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import MethodType
from typing import Any

from pyomo.core import Param

from pyomo_mal.cli.data.commands import Command, commands_of
from pyomo_mal.cli.data.dat_entries import entries_of
from pyomo_mal.cli.data.entries import Cell, Entry, refuse_repeats, undeclared
from pyomo_mal.cli.data.loaded.documents import DOCUMENT_KINDS, Document
from pyomo_mal.cli.data.loaded.load import file_named, read_load
from pyomo_mal.cli.data.loaded.tables import TEXT_KINDS, WORKBOOK_KINDS, Table
from pyomo_mal.cli.data.members import matched_entries
from pyomo_mal.cli.data.pyomo_parser import check_table, parse
from pyomo_mal.cli.data.text import read_data
from pyomo_mal.cli.exits import InputError
from pyomo_mal.front.paths import expanded, real_path

OTHER_FORMATS = {".csv", ".json", ".py", ".tab", ".xls", ".xlsx", ".xml", ".yaml", ".yml"}
_REJECTED_VALUE = re.compile(r"param=(\w+), index=(.*?), value=")


class DataFiles:
    """Builds a model with the data of a DataPortal and of files, and remembers on which line each value stood."""

    def __init__(self, portal: Any, model: Any, encoding: str | None) -> None:
        self._portal, self._model, self._encoding = portal, model, encoding
        self._data = portal._data.setdefault(None, {})
        self._batches: dict[str, list[list[Entry]]] = {}  # for each component, what each command has given
        self._used: dict[str, dict[Any, Entry]] = {}  # for each component that is built, by index
        self.named: list[str] = []  # by `include` and `load`

    def load(self, path: str, including: tuple[Path, ...] = ()) -> None:
        """Reads a .dat file. `including` holds the files whose `include` has led to it."""
        if Path(path).suffix.lower() in OTHER_FORMATS:
            raise InputError(
                f"{path} is not an AMPL-style .dat file. Name it in a 'load' command of one, or read it in the model."
            )
        including = (*including, real_path(path))
        checked: dict[tuple[str, Any], Entry] = {}
        for command in commands_of(read_data(path, self._encoding), path):
            self.named += _files_named_in(command)
            if command.kind == "include" and command.head and not file_named(command.head)[1]:
                self.load(_included(command, including), including)
            elif command.kind == "load":
                self._load_named(command)
            elif command.kind == "namespace":
                warnings.warn(f"{command.place()}: the data in a namespace are not used.", stacklevel=1)
            else:
                refuse_repeats(entries_of(command, self._model), checked)
                if command.kind == "table":
                    check_table(command, self._model)
                self._parse(command, checked)

    def instance(self) -> Any:
        """Builds the model, and gives each component its data when its turn comes."""
        initialize = type(self._model)._initialize_component

        def with_data(instance: Any, portal: Any, namespaces: Any, name: str, *others: Any) -> None:
            if name in self._batches:
                used = self._used[name] = matched_entries(instance.component(name), self._batches[name])
                self._data[name] = self._data.get(name, {}) | {index: entry.data for index, entry in used.items()}
            initialize(instance, portal, namespaces, name, *others)

        self._model._initialize_component = MethodType(with_data, self._model)  # Pyomo's clone binds it to the clone
        try:
            instance = self._model.create_instance(self._portal)
        finally:
            del self._model._initialize_component
        del instance._initialize_component
        return instance

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Puts the file and line before an InputError about a value that the model rejects."""
        try:
            yield
        except InputError as error:
            if found := _REJECTED_VALUE.search(str(error)):
                for index, entry in self._used.get(found[1], {}).items():
                    if str(index) == found[2]:
                        raise InputError(f"{entry.place}: {error}") from None
            raise

    def _load_named(self, command: Command) -> None:
        load = read_load(command)
        if load.kind in DOCUMENT_KINDS:
            document = Document(_existing(command, load.file), load.kind, self._encoding, self._model)
            for name, entries in document.components().items():
                self._data.pop(name, None)  # as in Pyomo, it replaces all that the component had
                self._batches[name] = []
                self._add(self._without_blanks(entries))
        elif load.kind in (*TEXT_KINDS, *WORKBOOK_KINDS):
            table = Table(load, _existing(command, load.file), self._model)
            self._add(self._without_blanks(table.entries(self._encoding)))
        else:
            try:
                self._parse(command, {})
            except InputError as error:
                advice = f"Save {load.file} as .csv or .xlsx, and load that."
                raise InputError(f"{str(error).rstrip('. ')}. {advice}") from None

    def _parse(self, command: Command, checked: dict[tuple[str, Any], Entry]) -> None:
        entries, defaults = parse(command, self._model, checked)
        self._add(entries)
        self._portal._default |= defaults
        # Pyomo drops a misspelt set in silence. It is no error, since one file may serve several models.
        if command.kind == "set" and self._model.component(name := command.head[0].text) is None:
            warnings.warn(f"{command.place()}: {undeclared(name)}", stacklevel=1)

    def _add(self, entries: list[Entry]) -> None:
        by_component: dict[str, list[Entry]] = {}
        for entry in entries:
            by_component.setdefault(entry.name, []).append(entry)
        for name, batch in by_component.items():
            self._batches.setdefault(name, []).append(batch)

    def _without_blanks(self, entries: list[Entry]) -> list[Entry]:
        """Leaves out empty cells and nulls. Warns where there is no default: the model would fail far from the line."""
        filled = []
        first_blanks: dict[str, Entry] = {}
        for entry in entries:
            if isinstance(entry.content, Cell) and (entry.content.text == "" or entry.content.value is None):
                first_blanks.setdefault(entry.name, entry)
            else:
                filled.append(entry)
        for name, blank in first_blanks.items():
            component = self._model.component(name)
            if isinstance(component, Param) and component.default() is Param.NoValue:
                warnings.warn(f"{blank.place}: a value of {name} is left out, and it has no default.", stacklevel=1)
        return filled


def _find(command: Command, name: str) -> Path | None:
    """Looks for a file in the current folder, as Pyomo does, and then beside the file that names it."""
    given = expanded(name)
    return next(filter(os.path.isfile, [given, expanded(command.path).parent / given]), None)


def _existing(command: Command, name: str) -> str:
    if (path := _find(command, name)) is None:
        raise command.fault(None, f"there is no file {name} to {command.kind}, here or beside {command.path}.")
    return str(path)


def _files_named_in(command: Command) -> Iterator[str]:
    """Yields the files that the command includes or loads. Those of a namespace are not used, but are the user's."""
    words = command.words
    for k, word in enumerate(words if command.kind == "namespace" else words[:1]):
        if word.text in ("include", "load") and (path := _find(command, file_named(words[k + 1 : k + 4])[0])):
            yield str(path)


def _included(command: Command, including: tuple[Path, ...]) -> str:
    name = file_named(command.head)[0]
    if real_path(path := _existing(command, name)) in including:
        raise command.fault(None, f"{name} would include itself. Remove this command.")
    return path
