"""Cuts a command's values into rows. Pyomo only counts, so one missing value would shift or drop the rest."""

import warnings
from collections.abc import Iterator
from itertools import groupby

from pyomo_mal.cli.data.commands import Command, Word

_ADVICE = "Write '.' for a value that is left out, numbers without spaces, and a name that has spaces in quotes."


def rows_of(command: Command, words: list[Word], names: int, values: int) -> list[list[Word]]:
    """Cuts the words into rows of so many names, and then so many values."""
    width = names + values
    rows = [words[k : k + width] for k in range(0, len(words), width)]
    lines = [list(on_line) for _, on_line in groupby(words, lambda word: word.line)]
    uneven = [line for line in lines if len(line) % width]
    if len(words) % width:
        raise command.fault(uneven[0][0], _miscount(uneven[0], width))
    if uneven and _runs_on(lines, width):
        is_tabular = 2 * sum(len(line) == width for line in lines) >= len(lines)
        if is_tabular or any(_is_mixed([row[k] for row in rows]) for k in range(names, width)):
            raise command.fault(uneven[0][0], _miscount(uneven[0], width))
        if max(map(len, lines)) < 2 * width:  # it may be a list that was wrapped anywhere, which is allowed
            warnings.warn(f"{command.place(uneven[0][0])}: {_miscount(uneven[0], width)}", stacklevel=1)
    return rows


def _miscount(line: list[Word], width: int) -> str:
    count = f"{len(line)} {'entry' if len(line) == 1 else 'entries'}"
    return f"the line has {count}, but a row here takes {width}. {_ADVICE}"


def _runs_on(lines: list[list[Word]], width: int) -> bool:
    """Tells whether some line ends one row and begins the next."""
    filled = 0
    for line in lines:
        if filled and filled + len(line) > width:
            return True
        filled = (filled + len(line)) % width
    return False


def _is_mixed(column: list[Word]) -> bool:
    return len({isinstance(word.value, str) for word in column if word.text != "."}) == 2


def templated_rows(command: Command, names: int, values: int) -> Iterator[tuple[list[Word], list[Word]]]:
    """Yields the names and the values of each row of a list. After a template such as [*, a], a row fills its stars."""
    template: list[Word] = []
    for is_template, group in groupby(command.body, _is_template):
        words = list(group)
        if is_template:
            template = words[-1].parts
        elif not values and any(word.text[0] in "([" for word in words):  # a set's members, written as tuples
            yield from ((word.parts, []) for word in words if word.text[0] in "([")
        else:
            stars = sum(part.text == "*" for part in template)
            for row in rows_of(command, words, stars or names, values):
                given = iter(row)
                index = [next(given) if part.text == "*" else part for part in template] or row[:names]
                yield index, row[len(row) - values :]


def _is_template(word: Word) -> bool:
    return word.text[0] in "([" and any(part.text == "*" for part in word.parts)
