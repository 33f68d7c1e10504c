"""Hands Pyomo's own parser one command at a time, so that every fault has its line.

That parser takes a file in the locale's encoding and stops at a byte-order mark, so it is given clean copies.
"""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo.core import Set

from pyomo_mal.cli.data.commands import Command, commands_of
from pyomo_mal.cli.data.entries import Cell, Entry, Key, MemberList, refuse_repeats, undeclared
from pyomo_mal.cli.data.rows import rows_of
from pyomo_mal.cli.exits import InputError, describe

_PARSERS_LINE = re.compile(r" \(line (\d+), column \d+\)| Line (\d+) Column \d+")


def parse(command: Command, model: Any, checked: dict[tuple[str, Any], Entry]) -> tuple[list[Entry], dict[str, Any]]:
    """Gives the entries and the defaults that Pyomo reads from the command. `checked` has the lines of the entries."""
    portal = _portal_with(command, model)
    entries = []
    for name, given in portal._data.get(None, {}).items():
        is_set = isinstance(model.component(name), Set)
        for index, value in given.items():
            line = checked[name, index].content.line if (name, index) in checked else command.line
            content: Cell | MemberList = Cell(str(value), line, value)
            if is_set and isinstance(value, list):
                content = MemberList(line, [_key(member, line) for member in value])
            key = [] if index is None else _key(index, line)
            entries.append(Entry(command.path, name, key, content, is_dat=True))
    return entries, portal._default


def _key(index: Any, line: int) -> Key:
    parts = index if isinstance(index, tuple) else (index,)
    return [Cell(str(part), line, part) for part in parts]


def _portal_with(command: Command, model: Any) -> Any:
    """Gives a new DataPortal that has loaded the command."""
    from pyomo.dataportal import DataPortal, parse_datacmds

    if parse_datacmds.dat_lexer is not None:  # it would go on from where the last text left it
        parse_datacmds.dat_lexer.lineno = 1
        parse_datacmds.dat_lexer.begin("INITIAL")
    portal = DataPortal(model=model)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "data.dat")
        _write(command, copy)
        try:
            portal.load(filename=str(copy), model=model)
        except Exception as error:
            if isinstance(error, AttributeError) and error.obj is model:
                raise command.fault(None, undeclared(str(error.name))) from None
            raise _at_its_line(command, describe(error).replace(str(copy), command.path)) from None
    return portal


def _write(command: Command, copy: Path) -> None:
    text = command.text()
    try:
        copy.write_text(text)  # in the default encoding, as Pyomo opens it
    except UnicodeEncodeError as error:
        line = command.line + text.count("\n", 0, error.start)
        raise InputError(
            f"{command.path}, line {line}: Pyomo cannot read {text[error.start]!r} in this system's "
            "encoding. Set the environment variable PYTHONUTF8=1."
        ) from None


def _at_its_line(command: Command, message: str) -> InputError:
    """Gives Pyomo's message with the line of the user's file in place of that of the copy."""
    line = command.line
    if found := _PARSERS_LINE.search(message):
        line += int(found[1] or found[2]) - 1
        message = message[: found.start()].split("\n")[0][:120]
    return InputError(f"{command.path}, line {line}: {message}")


def check_table(command: Command, model: Any) -> None:
    """Refuses short rows and repeats in a `table` command. It has many forms, so Pyomo is asked what its rows give."""
    head = [word.text for word in command.head]
    if head[:2] == ["columns", "="] and head[2:] and head[2].isdigit():
        width = int(head[2])
    else:
        width = len(head) - head.index(":") - 1 if ":" in head else 0
    if not width:
        return
    rows = rows_of(command, command.body, width, 0)
    if all(count == len(rows) for count in _counts(command, model)):
        return
    opening = command.words[: len(head) + 2]
    seen: dict[tuple[str, Any], Entry] = {}
    for row in rows:
        (alone,) = commands_of(" ".join(word.text for word in [*opening, *row]) + ";", command.path)
        alone = replace(alone, words=[word._replace(line=row[0].line) for word in alone.words])
        entries, _ = parse(alone, model, {})
        refuse_repeats([entry for entry in entries if isinstance(entry.content, Cell)], seen)


def _counts(command: Command, model: Any) -> Iterator[int]:
    """Yields the number of values, or of distinct members, that the command gives to each component."""
    for given in _portal_with(command, model)._data.get(None, {}).values():
        yield len(set(given[None])) if isinstance(given.get(None), list) else len(given)
