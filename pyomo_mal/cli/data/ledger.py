"""What one file has given so far. Within a file nothing may be given twice; a later file may override."""

import warnings
from collections.abc import Iterable

from pyomo_mal.cli.data.commands import Command, Word
from pyomo_mal.cli.data.entries import Entry


class Ledger:
    def __init__(self, path: str) -> None:
        self.path = path
        self.values: dict[str, dict[tuple, Entry]] = {}
        self._members: dict[str, tuple[int, dict[tuple, Entry]]] = {}  # with the line of the command

    def enter(self, command: Command, entries: Iterable[Entry]) -> None:
        members: dict[str, dict[tuple, Entry]] = {}
        for entry in entries:
            known = (members if entry.value is None else self.values).setdefault(entry.name, {})
            if (first := known.setdefault(entry.key, entry)) is not entry:
                _check_repeat(command, first, entry)
        for name, given in members.items():
            line, earlier = self._members.setdefault(name, (command.words[0].line, given))
            if earlier.keys() != given.keys():
                raise command.fault(None, f"the set {name} has other members on line {line}. Give it once.")

    def warn_of_text(self) -> None:
        """Text among a parameter's numbers is allowed, but it is mostly a number that was mistyped."""
        for name, entries in self.values.items():
            words = [entry.value for entry in entries.values() if entry.value is not None]
            texts = [word for word in words if isinstance(word.value, str)]
            if texts and len(texts) < len(words):
                place = f"{self.path}, line {texts[0].line}"
                warnings.warn(f"{place}: {texts[0].text} is text, among the numbers of {name}.", stacklevel=1)


def _last_word(entry: Entry) -> Word:
    return entry.value or max(entry.index, key=lambda word: word.line)


def _check_repeat(command: Command, first: Entry, again: Entry) -> None:
    line = _last_word(first).line
    if _unquoted(first.spelling) != _unquoted(again.spelling):
        raise command.fault(
            _last_word(again),
            f"{again.spelling} and the {first.spelling} on line {line} are the same number, so {again.name} would "
            "keep only one. Put names that look like numbers in quotes, wherever they occur.",
        )
    if first.value is not None and again.value is not None and first.value.value != again.value.value:
        label = f"{again.name}[{again.spelling}]" if again.index else again.name
        raise command.fault(
            again.value, f"{label} is {again.value.text} here and {first.value.text} on line {line}. Give it once."
        )


def _unquoted(spelling: str) -> str:
    return spelling.replace('"', "").replace("'", "")
