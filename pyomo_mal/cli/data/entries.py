"""The entries that a `set` or `param` command gives, checked for what Pyomo would misread in silence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_mal.cli.data.commands import Cell, Command, Word
from pyomo_mal.cli.data.rows import rows_of, templated_rows


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    index: Sequence[Word | Cell]
    value: Word | Cell | None  # None for a member of a set

    @property
    def key(self) -> tuple:
        return tuple(part.value for word in self.index for part in word.parts)

    @property
    def is_blank(self) -> bool:
        return self.value is not None and (self.value.text == "" or self.value.value is None)

    @property
    def spelling(self) -> str:
        return ",".join(part.text for word in self.index for part in word.parts)


def entries_of(command: Command, model: Any) -> Iterator[Entry]:
    """Nothing for a command whose form is wrong: Pyomo's parser will say so."""
    words, head = [word.text for word in command.words], command.head
    if words.count(":=") > 1:
        again = [word for word in command.words if word.text == ":="][1]
        raise command.fault(again, "a second ':=' comes before the command is closed. A ';' may be missing above.")
    if ":=" in words and head and command.kind in ("set", "param", "table"):
        _refuse_decimal_commas(command)
        if command.kind == "set":
            yield from _members(command, model)
        elif command.kind == "param":
            entries = _columns(command, model) if head[0].text == ":" else _values(command, model)
            yield from (entry for entry in entries if entry.value is None or entry.value.text != ".")


def _refuse_decimal_commas(command: Command) -> None:
    if command.kind == "set" and sum(word.text == "," for word in command.words) >= len(command.body) - 1:
        return  # a list with commas throughout
    for comma, number in command.glued_numbers():
        raise command.fault(
            comma,
            f"{number} holds a comma. Write numbers with a decimal point and no thousands separator, "
            "and set them apart with spaces.",
        )


def undeclared(names: str) -> str:
    return f"it gives {names}, which the model does not declare. Check the spelling."


def dimension(command: Command, name: Word, model: Any) -> int | None:
    """How many names make up an index of the parameter, or a member of the set. None if that varies."""
    from pyomo.core.base.set import SetData, UnknownSetDimen
    from pyomo.dataportal.process_data import _guess_set_dimen  # the guess must be Pyomo's own

    component: Any = getattr(model, name.value if isinstance(name.value, str) else name.text, None)
    if not hasattr(component, "dim"):
        raise command.fault(name, undeclared(name.text))
    if isinstance(component, SetData):
        return _guess_set_dimen(component)
    return _guess_set_dimen(component.index_set()) if component.dim() is UnknownSetDimen else component.dim()


def _members(command: Command, model: Any) -> Iterator[Entry]:
    name, *rest = command.head
    for word in command.body:
        if ".." in word.text and not word.text.strip(".0123456789"):
            raise command.fault(word, f"Pyomo takes {word.text} for a name, not a range. List the members.")
    if rest and rest[0].text == ":":
        for row in rows_of(command, command.body, 1, len(rest) - 1):
            for column, mark in zip(rest[1:], row[1:], strict=True):
                if mark.text not in ("+", "-"):
                    raise command.fault(mark, f"{mark.text} stands where a set's table takes + or -.")
                if mark.text == "+":
                    yield Entry(name.text, [column, row[0]], None)
        return
    size = dimension(command, name, model) if not rest and model.component(name.text) is not None else 1
    label = name.text + "".join(str(list(word.value)) for word in rest if word.text[0] == "[" and len(word.text) > 1)
    yield from (Entry(label, index, None) for index, _ in templated_rows(command, size or 1, 0))


def _values(command: Command, model: Any) -> Iterator[Entry]:
    """One parameter: as a single value, a list, or a table with its second index across the top."""
    name, *rest = command.head
    size, body = dimension(command, name, model), command.body
    if rest and rest[0].text == "default":
        rest = rest[2:]
    if rest and rest[0].text in (":", "(tr)"):
        columns = [word for word in rest if word.text not in (":", "(tr)")]
        for row in rows_of(command, body, 1, len(columns)):
            for column, value in zip(columns, row[1:], strict=True):
                yield Entry(name.text, [column, row[0]] if rest[0].text == "(tr)" else [row[0], column], value)
    elif rest:
        raise command.fault(rest[0], f"{rest[0].text} stands between {name.text} and ':='. A ':' may be missing.")
    elif size == 0 and len(body) != 1:
        given = " ".join(word.text for word in body[:6]) or "none"
        raise command.fault(
            body[1] if body else name,
            f"{name.text} takes one value, but is given {given}. Write a number without spaces, and text in quotes.",
        )
    elif size is not None:
        yield from (Entry(name.text, index, value) for index, (value,) in templated_rows(command, size, 1))


def _columns(command: Command, model: Any) -> Iterator[Entry]:
    """Several parameters side by side, perhaps with the set that indexes them."""
    head = command.head[1:]
    colon = next((k for k, word in enumerate(head) if word.text == ":"), -1)
    sets, names = head[: max(colon, 0)], head[colon + 1 :]
    sizes = {dimension(command, name, model) for name in sets + names}
    if len(sizes) > 1:
        raise command.fault(None, "the columns of this table differ in their number of indices. Give each its own.")
    if (size := sizes.pop() if sizes else None) is None:
        return
    for row in rows_of(command, command.body, size, len(names)):
        yield from (Entry(name.text, row[:size], None) for name in sets)
        yield from (Entry(name.text, row[:size], value) for name, value in zip(names, row[size:], strict=True))
