"""What one file has given so far. Within a file nothing may be given twice; a later file may override."""

import re
import warnings
from collections.abc import Iterable

from pyomo_mal.cli.data.commands import Cell, Word
from pyomo_mal.cli.data.entries import Entry
from pyomo_mal.cli.data.text import tidy
from pyomo_mal.cli.exits import InputError

_ADORNED_NUMBER = re.compile(r"\W*\d[\d.,\s]*\W*")  # such as 12%, (5) or "7"


class Ledger:
    def __init__(self, path: str, is_loaded: bool = False) -> None:
        self.path, self._is_loaded = path, is_loaded
        self.values: dict[str, dict[tuple, Entry]] = {}
        self._members: dict[str, tuple[int, dict[tuple, Entry]]] = {}  # with the line of the command

    def enter(self, start: int, entries: Iterable[Entry]) -> None:
        """`start` is the line on which the command begins."""
        members: dict[str, dict[tuple, Entry]] = {}
        for entry in entries:
            known = (members if entry.value is None else self.values).setdefault(entry.name, {})
            if (first := known.setdefault(entry.key, entry)) is not entry:
                _check_repeat(self.path, first, entry)
        for name, given in members.items():
            line, earlier = self._members.setdefault(name, (start, given))
            if earlier.keys() != given.keys():
                raise InputError(
                    f"{self.path}, line {start}: the set {name} has other members on line {line}. Give it once."
                )

    def warn_of_text(self) -> None:
        """Text among a parameter's numbers is allowed, but it is mostly a number that was mistyped."""
        for name, entries in self.values.items():
            words = [entry.value for entry in entries.values() if entry.value is not None]
            texts = [word for word in words if isinstance(word.value, str)]
            if texts and len(texts) < len(words):
                doubt = f"among the numbers of {name}"
            elif texts and self._is_loaded and all(_ADORNED_NUMBER.fullmatch(word.text) for word in texts):
                doubt = f"as all of {name} is. Write a number in plain digits"
            else:
                continue
            warnings.warn(f"{self.path}, line {texts[0].line}: {texts[0].text} is text, {doubt}.", stacklevel=1)


def _last_word(entry: Entry) -> Word | Cell:
    return entry.value or max(entry.index, key=lambda word: word.line)


def _check_repeat(path: str, first: Entry, again: Entry) -> None:
    line, place = _last_word(first).line, f"{path}, line {_last_word(again).line}"
    if _unquoted(first.spelling) != _unquoted(again.spelling):
        is_cell = isinstance(_last_word(again), Cell)
        advice = "Give them a letter" if is_cell else "Put names that look like numbers in quotes"
        raise InputError(
            f"{place}: {again.spelling} and the {first.spelling} on line {line} are the same number, so {again.name} "
            f"would keep only one. {advice}, wherever they occur."
        )
    if first.value is not None and again.value is not None and first.value.value != again.value.value:
        label = f"{again.name}[{again.spelling}]" if again.index else again.name
        raise InputError(
            f"{place}: {label} is {again.value.text} here and {first.value.text} on line {line}. Give it once."
        )


def _unquoted(spelling: str) -> str:
    return tidy(spelling).replace('"', "").replace("'", "")
