"""Reads a `set` or `param` command, to find what Pyomo would misread in silence. The data come from Pyomo."""

from collections.abc import Iterator
from typing import Any

from pyomo_mal.cli.data.commands import Command, Word
from pyomo_mal.cli.data.entries import Entry, Key, MemberList, undeclared
from pyomo_mal.cli.data.rows import rows_of, templated_rows


def entries_of(command: Command, model: Any) -> Iterator[Entry]:
    """Yields the command's entries. Yields nothing if its form is wrong: Pyomo's parser will say so."""
    words, head = [word.text for word in command.words], command.head
    if words.count(":=") > 1:
        again = [word for word in command.words if word.text == ":="][1]
        raise command.fault(again, "a second ':=' comes before the command is closed. A ';' may be missing above.")
    if ":=" in words and head and command.kind in ("set", "param", "table"):
        _refuse_decimal_commas(command)
        if command.kind == "set":
            yield from _set(command, model)
        elif command.kind == "param":
            yield from _columns(command, model) if head[0].text == ":" else _values(command, model)


def _key(words: list[Word]) -> Key:
    return [part.cell for word in words for part in word.parts]


def _value_entry(command: Command, name: Word, index: list[Word], value: Word) -> Iterator[Entry]:
    """Yields the entry, unless a dot says that it is left out."""
    if value.text != ".":
        yield Entry(command.path, name.text, _key(index), value.cell, is_dat=True)


def _set_entry(command: Command, name: Word, index: list[Word], members: list[list[Word]]) -> Iterator[Entry]:
    """Yields the entry, unless it has no members."""
    if members:
        listed = MemberList(command.line, [_key(member) for member in members])
        yield Entry(command.path, name.text, _key(index), listed, is_dat=True)


def _refuse_decimal_commas(command: Command) -> None:
    if command.kind == "set" and sum(word.text == "," for word in command.words) >= len(command.body) - 1:
        return  # a list with commas throughout
    for comma, number in command.glued_numbers():
        raise command.fault(
            comma,
            f"{number} holds a comma. Write numbers with a decimal point and no thousands separator, "
            "and set them apart with spaces.",
        )


def dimension(command: Command, name: Word, model: Any) -> int | None:
    """Counts the names in an index of the parameter, or in a member of the set. Gives None if that varies."""
    from pyomo.core.base.set import SetData, UnknownSetDimen
    from pyomo.dataportal.process_data import _guess_set_dimen  # the guess must be Pyomo's own

    component: Any = getattr(model, name.value if isinstance(name.value, str) else name.text, None)
    if not hasattr(component, "dim"):
        raise command.fault(name, undeclared(name.text))
    if isinstance(component, SetData):
        return _guess_set_dimen(component)
    return _guess_set_dimen(component.index_set()) if component.dim() is UnknownSetDimen else component.dim()


def _set(command: Command, model: Any) -> Iterator[Entry]:
    name, *rest = command.head
    for word in command.body:
        if ".." in word.text and not word.text.strip(".0123456789"):
            raise command.fault(word, f"Pyomo takes {word.text} for a name, not a range. List the members.")
    if rest and rest[0].text == ":":
        yield from _set_entry(command, name, [], list(_marked_pairs(command, rest[1:])))
        return
    size = dimension(command, name, model) if not rest and model.component(name.text) is not None else 1
    index = [word for word in rest if word.text[0] == "[" and len(word.text) > 1]
    yield from _set_entry(command, name, index, [member for member, _ in templated_rows(command, size or 1, 0)])


def _marked_pairs(command: Command, columns: list[Word]) -> Iterator[list[Word]]:
    """Yields the members of a set that is written as a table of + and -."""
    for row in rows_of(command, command.body, 1, len(columns)):
        for column, mark in zip(columns, row[1:], strict=True):
            if mark.text not in ("+", "-"):
                raise command.fault(mark, f"{mark.text} stands where a set's table takes + or -.")
            if mark.text == "+":
                yield [column, row[0]]


def _values(command: Command, model: Any) -> Iterator[Entry]:
    """Reads one parameter: as a single value, a list, or a table with its second index across the top."""
    name, *rest = command.head
    size, body = dimension(command, name, model), command.body
    if rest and rest[0].text == "default":
        rest = rest[2:]
    if rest and rest[0].text in (":", "(tr)"):
        columns = [word for word in rest if word.text not in (":", "(tr)")]
        for row in rows_of(command, body, 1, len(columns)):
            for column, value in zip(columns, row[1:], strict=True):
                index = [column, row[0]] if rest[0].text == "(tr)" else [row[0], column]
                yield from _value_entry(command, name, index, value)
    elif rest:
        raise command.fault(rest[0], f"{rest[0].text} stands between {name.text} and ':='. A ':' may be missing.")
    elif size == 0 and len(body) != 1:
        given = " ".join(word.text for word in body[:6]) or "none"
        raise command.fault(
            body[1] if body else name,
            f"{name.text} takes one value, but is given {given}. Write a number without spaces, and text in quotes.",
        )
    elif size is not None:
        for index, (value,) in templated_rows(command, size, 1):
            yield from _value_entry(command, name, index, value)


def _columns(command: Command, model: Any) -> Iterator[Entry]:
    """Reads several parameters side by side, perhaps with the set that indexes them."""
    head = command.head[1:]
    colon = next((k for k, word in enumerate(head) if word.text == ":"), -1)
    sets, names = head[: max(colon, 0)], head[colon + 1 :]
    sizes = {dimension(command, name, model) for name in sets + names}
    if len(sizes) > 1:
        raise command.fault(None, "the columns of this table differ in their number of indices. Give each its own.")
    if (size := sizes.pop() if sizes else None) is None:
        return
    rows = rows_of(command, command.body, size, len(names))
    for name in sets:
        yield from _set_entry(command, name, [], [row[:size] for row in rows])
    for row in rows:
        for name, value in zip(names, row[size:], strict=True):
            yield from _value_entry(command, name, row[:size], value)
