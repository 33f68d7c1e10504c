"""The one form into which every data file is read, and the checks that all formats share."""

import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo_mal.cli.data.text import normalised
from pyomo_mal.cli.exits import InputError

_ADORNED_NUMBER = re.compile(r"\W*\d[\d.,\s]*\W*")  # such as 12%, (5) or "7"


class Cell(NamedTuple):
    """One name or value: as the file has it, and as its format reads it."""

    text: str
    line: int
    value: Any


Key = list[Cell]  # an index, or a member of a set: one cell for each dimension


class MemberList(NamedTuple):
    line: int
    members: list[Key]


class Entry(NamedTuple):
    """What a file gives to one index of a component: a value, or the members of a set."""

    path: str
    name: str
    key: Key  # empty for a scalar component
    content: Cell | MemberList
    is_dat: bool = False  # in a .dat file, quotes have already told text from numbers

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.content.line}"

    @property
    def data(self) -> Any:
        """The content as Pyomo takes it."""
        if isinstance(self.content, MemberList):
            return [value_of(member) for member in self.content.members]
        return self.content.value


def value_of(key: Key) -> Any:
    """Gives the key as Pyomo writes it: None, a single value or a tuple."""
    if len(key) == 1:
        return key[0].value
    return tuple(cell.value for cell in key) or None


def undeclared(name: str) -> str:
    return f"it gives {name}, which the model does not declare. Check the spelling."


def refuse_repeats(entries: Iterable[Entry], seen: dict[tuple[str, Any], Entry]) -> None:
    """Raises InputError if an index gets two contents, or two names are one number. Adds the entries to `seen`."""
    for entry in entries:
        first = seen.setdefault((entry.name, value_of(entry.key)), entry)
        if first is not entry:
            _refuse_merged_names(entry, first.key, entry.key)
            _refuse_other_content(first, entry)
        if isinstance(entry.content, MemberList):
            members: dict[Any, Key] = {}
            for member in entry.content.members:
                _refuse_merged_names(entry, members.setdefault(value_of(member), member), member)


def _refuse_merged_names(entry: Entry, first: Key, again: Key) -> None:
    if first is again or _unquoted(first) == _unquoted(again):
        return
    advice = "Put names that look like numbers in quotes" if entry.is_dat else "Give them a letter"
    raise InputError(
        f"{entry.path}, line {_last_line(again)}: {_spelling(again)} and the {_spelling(first)} on line "
        f"{_last_line(first)} are the same number, so {entry.name} would keep only one. {advice}, wherever they occur."
    )


def _refuse_other_content(first: Entry, again: Entry) -> None:
    label = f"{again.name}[{_spelling(again.key)}]" if again.key else again.name
    old, new = first.content, again.content
    if isinstance(old, Cell) and isinstance(new, Cell):
        if old.value != new.value:
            raise InputError(
                f"{again.place}: {label} is {new.text} here and {old.text} on line {old.line}. Give it once."
            )
    elif type(old) is not type(new) or set(first.data) != set(again.data):
        raise InputError(f"{again.place}: the set {label} has other members on line {old.line}. Give it once.")


def _last_line(key: Key) -> int:
    return max(cell.line for cell in key)


def _spelling(key: Key) -> str:
    return ",".join(cell.text for cell in key)


def _unquoted(key: Key) -> str:
    return normalised(_spelling(key)).replace('"', "").replace("'", "")


def warn_of_text(entries: Iterable[Entry]) -> None:
    """Warns of text among one parameter's numbers. That is allowed, but is mostly a mistyped number."""
    values = [(entry, entry.content) for entry in entries if isinstance(entry.content, Cell)]
    texts = [(entry, cell) for entry, cell in values if isinstance(cell.value, str)]
    if not texts:
        return
    first, first_cell = texts[0]
    if len(texts) < len(values):
        doubt = f"among the numbers of {first.name}"
    elif all(not entry.is_dat and _ADORNED_NUMBER.fullmatch(cell.text) for entry, cell in texts):
        doubt = f"as all of {first.name} is. Write a number in plain digits"
    else:
        return
    warnings.warn(f"{first.place}: {first_cell.text} is text, {doubt}.", stacklevel=1)
