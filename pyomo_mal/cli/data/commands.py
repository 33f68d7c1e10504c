"""A data file's commands, as words that know their line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from pyomo_mal.cli.data.entries import Cell
from pyomo_mal.cli.exits import InputError

_QUOTED = r"""(?:"[^"]*")+|(?:'[^']*')+"""
_GROUP = rf"""\((?:{_QUOTED}|[^()"';])*\)|\[(?:{_QUOTED}|[^\[\]"';])*\]"""
_WORD = re.compile(rf"""{_QUOTED}|{_GROUP}|:=|[^\s:;,=(){{}}\[\]"']+|\S""")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_TRUTHS = {"True": True, "true": True, "TRUE": True, "False": False, "false": False, "FALSE": False}


def number_in(text: str) -> int | float | None:
    """Gives the number that the text spells, which is an integer where Pyomo makes it one."""
    if not _NUMBER.fullmatch(text):
        return None
    if "." in text or not float(text).is_integer():
        return float(text)
    return int(Decimal(text))


class Word(NamedTuple):
    text: str
    line: int
    start: int  # its place in the file

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def parts(self) -> list["Word"]:
        """The members of a tuple or of a template, or else the word alone."""
        if self.text[0] not in "([" or len(self.text) == 1:
            return [self]
        return [Word(part, self.line, self.start) for part in _WORD.findall(self.text[1:-1]) if part != ","]

    @property
    def value(self) -> Any:
        """What Pyomo makes of it."""
        text = self.text
        if (number := number_in(text)) is not None:
            return type(number)(float(text))  # it rounds a long serial number
        if len(text) > 1 and text[0] in "([":
            return tuple(part.value for part in self.parts)
        return text[1:-1].replace(2 * text[0], text[0]) if text[0] in "\"'" else _TRUTHS.get(text, text)

    @property
    def cell(self) -> Cell:
        return Cell(self.text, self.line, self.value)


@dataclass(frozen=True)
class Command:
    path: str
    source: str  # the whole file
    words: list[Word]  # with the closing semicolon, if there is one

    @property
    def kind(self) -> str:
        return self.words[0].text

    @property
    def line(self) -> int:
        return self.words[0].line

    @property
    def _assignment(self) -> int:
        return next((k for k, word in enumerate(self.words) if word.text == ":="), len(self.words))

    @property
    def head(self) -> list[Word]:
        """The words between the first word and ":="."""
        return [word for word in self.words[1 : self._assignment] if word.text != ";"]

    @property
    def body(self) -> list[Word]:
        """The words after ":=", without commas: as in AMPL, they only set things apart."""
        return [word for word in self.words[self._assignment + 1 :] if word.text not in (",", ";")]

    def text(self) -> str:
        """Gives the command for Pyomo, which takes no comma between members and would keep spaces inside brackets."""
        pieces, end, assignment = [], self.words[0].start, self._assignment
        for k, word in enumerate(self.words):
            text = word.text
            if k > assignment and text == ",":
                text = " "
            elif k > assignment and text[0] == "[" and len(text) > 1:
                text = "[" + ",".join(part.text for part in word.parts) + "]" + "\n" * text.count("\n")
            pieces += [self.source[end : word.start], text]
            end = word.end
        return "".join(pieces) + "\n"

    def place(self, word: Word | None = None) -> str:
        return f"{self.path}, line {(word or self.words[0]).line}"

    def fault(self, word: Word | None, message: str) -> InputError:
        return InputError(f"{self.place(word)}: {message}")

    def glued_numbers(self) -> Iterator[tuple[Word, str]]:
        """Yields each comma with digits right against both sides, and the number that those might be."""
        words = self.words[self._assignment :]
        for before, comma, after in zip(words, words[1:], words[2:], strict=False):
            is_tight = comma.text == "," and before.end == comma.start and comma.end == after.start
            if is_tight and before.text[-1].isdigit() and _NUMBER.fullmatch(before.text) and after.text[0].isdigit():
                yield comma, f"{before.text},{after.text}"


def commands_of(source: str, path: str) -> Iterator[Command]:
    """Splits a file's text into commands. A namespace, with all that is in it, counts as one command."""
    words: list[Word] = []
    line, counted = 1, 0
    for found in _WORD.finditer(source):
        line += source.count("\n", counted, found.start())
        counted = found.start()
        words.append(Word(found[0], line, counted))
        is_namespace = words[0].text == "namespace"
        if (found[0] == "}" and words[-2].text in (";", "{")) if is_namespace else found[0] == ";":
            yield Command(path, source, words)
            words = []
    if words:
        raise Command(path, source, words).fault(None, "the command that starts here has no end. Close it with ';'.")
