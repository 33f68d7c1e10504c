"""Hands a data file to Pyomo one command at a time, so that every fault has its line.

Pyomo's parser takes a file in the locale's encoding and stops at a byte-order mark, so it is given clean copies.
"""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import MethodType
from typing import Any

from pyomo_mal.cli.data.commands import Command, commands_of
from pyomo_mal.cli.data.entries import entries_of, undeclared
from pyomo_mal.cli.data.given import Loaded, Parsed, data_for
from pyomo_mal.cli.data.ledger import Ledger
from pyomo_mal.cli.data.loaded.documents import DOCUMENT_KINDS, Document
from pyomo_mal.cli.data.loaded.load import file_named, read_load
from pyomo_mal.cli.data.loaded.tables import TEXT_KINDS, WORKBOOK_KINDS, Table
from pyomo_mal.cli.data.rows import rows_of
from pyomo_mal.cli.data.text import read_data
from pyomo_mal.cli.exits import InputError, describe
from pyomo_mal.front.paths import expanded, real_path

OTHER_FORMATS = {".csv", ".json", ".py", ".tab", ".xls", ".xlsx", ".xml", ".yaml", ".yml"}
_PARSERS_LINE = re.compile(r" \(line (\d+), column \d+\)| Line (\d+) Column \d+")
_REJECTED_VALUE = re.compile(r"param=(\w+), index=(.*?), value=")


class DataFiles:
    """Builds a model with the data of a DataPortal and of files, and remembers on which line each value stood."""

    def __init__(self, portal: Any, model: Any, encoding: str | None) -> None:
        self._portal, self._model, self._encoding = portal, model, encoding
        self._ledgers: list[Ledger] = []
        self._given: dict[str, list[Parsed | Loaded]] = {}  # to each component, in the files' order
        self._copy = Path()
        self.named: list[str] = []  # by `include` and `load`

    def load(self, path: str) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._copy = Path(folder, "data.dat")
            self._load(path, ())

    def instance(self) -> Any:
        """Builds the model. Each component gets its data when its turn comes, since only then are its sets known."""
        initialize, known = type(self._model)._initialize_component, self._portal._data.setdefault(None, {})

        def with_data(instance: Any, portal: Any, namespaces: Any, name: str, *others: Any) -> None:
            if name in self._given:
                known[name] = known.get(name, {}) | data_for(instance.component(name), self._given[name])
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
                for ledger in reversed(self._ledgers):
                    for key, entry in ledger.values.get(found[1], {}).items():
                        if entry.value and str(key[0] if len(key) == 1 else key or None) == found[2]:
                            raise InputError(f"{ledger.path}, line {entry.value.line}: {error}") from None
            raise

    def _load(self, path: str, including: tuple[Path, ...]) -> None:
        if Path(path).suffix.lower() in OTHER_FORMATS:
            raise InputError(
                f"{path} is not an AMPL-style .dat file. Name it in a 'load' command of one, or read it in the model."
            )
        ledger, including = Ledger(path), (*including, real_path(path))
        for command in commands_of(read_data(path, self._encoding), path):
            self.named += _files_named_in(command)
            if command.kind == "include" and command.head and not file_named(command.head)[1]:
                self._load(_included(command, including), including)
            elif command.kind == "load":
                self._load_named(command)
            elif command.kind == "namespace":
                warnings.warn(f"{command.place()}: the data in a namespace are not used.", stacklevel=1)
            else:
                ledger.enter(command.words[0].line, entries_of(command, self._model))
                if command.kind == "table":
                    self._check_table(command)
                self._parse(command)
                self._warn_of_unknown_set(command)
        ledger.warn_of_text()
        self._ledgers.append(ledger)

    def _load_named(self, command: Command) -> None:
        load = read_load(command)
        if load.kind not in (*TEXT_KINDS, *WORKBOOK_KINDS, *DOCUMENT_KINDS):
            try:
                return self._parse(command)
            except InputError as error:
                raise InputError(
                    f"{str(error).rstrip('. ')}. Save {load.file} as .csv or .xlsx, and load that."
                ) from None
        path = _existing(command, load.file)
        if load.kind in DOCUMENT_KINDS:
            components = Document(path, load.kind, self._encoding, self._model).components()
            self._given |= {name: [] for name in components}  # as in Pyomo, it replaces all that they had
        else:
            components = {}
            for entry in Table(load, path, self._model).entries(self._encoding):
                components.setdefault(entry.name, []).append(entry)
        for name, entries in components.items():
            self._ledgers.append(ledger := Ledger(path, is_loaded=True))
            self._given.setdefault(name, []).append(Loaded(ledger, entries))

    def _parse(self, command: Command) -> None:
        for name, values in self._read_by_pyomo(command).items():
            self._given.setdefault(name, []).append(Parsed(command.place(), values))

    def _warn_of_unknown_set(self, command: Command) -> None:
        """Pyomo drops a misspelt set in silence. It is no error, since one file may serve several models."""
        if command.kind == "set" and self._model.component(name := command.head[0].text) is None:
            warnings.warn(f"{command.place()}: {undeclared(name)}", stacklevel=1)

    def _read_by_pyomo(self, command: Command) -> dict[str, dict]:
        from pyomo.dataportal import DataPortal, parse_datacmds

        text = command.text()
        try:
            self._copy.write_text(text)  # in the default encoding, as Pyomo opens it
        except UnicodeEncodeError as error:
            line = command.words[0].line + text.count("\n", 0, error.start)
            raise InputError(
                f"{command.path}, line {line}: Pyomo cannot read {text[error.start]!r} in this system's "
                "encoding. Set the environment variable PYTHONUTF8=1."
            ) from None
        if parse_datacmds.dat_lexer is not None:  # it would go on from where the last text left it
            parse_datacmds.dat_lexer.lineno = 1
            parse_datacmds.dat_lexer.begin("INITIAL")
        portal = DataPortal(model=self._model)
        try:
            portal.load(filename=str(self._copy), model=self._model)
        except Exception as error:
            if isinstance(error, AttributeError) and error.obj is self._model:
                raise command.fault(None, undeclared(str(error.name))) from None
            message, line = describe(error).replace(str(self._copy), command.path), command.words[0].line
            if found := _PARSERS_LINE.search(message):
                message, line = message[: found.start()].split("\n")[0][:120], line + int(found[1] or found[2]) - 1
            raise InputError(f"{command.path}, line {line}: {message}") from None
        self._portal._default |= portal._default
        return portal._data.get(None, {})

    def _check_table(self, command: Command) -> None:
        """A `table` has many forms, so Pyomo is asked what its rows give: first together, and if too little, singly."""
        head = [word.text for word in command.head]
        width = len(head) - head.index(":") - 1 if ":" in head else 0
        if head[:2] == ["columns", "="] and head[2:] and head[2].isdigit():
            width = int(head[2])
        rows = rows_of(command, command.body, width, 0) if width else []
        if not rows or all(
            len(set(each.get(None, ())) if _is_set(each) else each) == len(rows)
            for each in self._read_by_pyomo(command).values()
        ):
            return
        opening = command.words[: len(head) + 2]
        seen: dict[tuple, tuple[int, Any]] = {}
        for row in rows:
            text = " ".join(word.text for word in [*opening, *row]) + ";"
            (alone,) = commands_of(text, command.path)
            alone = replace(alone, words=[word._replace(line=row[0].line) for word in alone.words])
            for name, entries in self._read_by_pyomo(alone).items():
                for index, value in () if _is_set(entries) else entries.items():
                    line, first = seen.setdefault((name, index), (row[0].line, value))
                    if first != value:
                        raise command.fault(
                            row[0], f"{name}[{index}] is {value} here and {first} on line {line}. Give it once."
                        )


def _is_set(entries: dict) -> bool:
    return isinstance(entries.get(None), list)


def _find(command: Command, name: str) -> Path | None:
    """From the current folder, as in Pyomo, or else from that of the file which names it."""
    given = expanded(name)
    return next(filter(os.path.isfile, [given, expanded(command.path).parent / given]), None)


def _existing(command: Command, name: str) -> str:
    if (path := _find(command, name)) is None:
        raise command.fault(None, f"there is no file {name} to {command.kind}, here or beside {command.path}.")
    return str(path)


def _files_named_in(command: Command) -> Iterator[str]:
    """Within a namespace too: its data are not used, but they are the user's."""
    words = command.words
    for k, word in enumerate(words if command.kind == "namespace" else words[:1]):
        if word.text in ("include", "load") and (path := _find(command, file_named(words[k + 1 : k + 4])[0])):
            yield str(path)


def _included(command: Command, including: tuple[Path, ...]) -> str:
    name = file_named(command.head)[0]
    if real_path(path := _existing(command, name)) in including:
        raise command.fault(None, f"{name} would include itself. Remove this command.")
    return path
