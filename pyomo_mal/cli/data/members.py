"""Makes a cell, a key or a word into the member of a set that it stands for, in every format and every place."""

import datetime
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

from pyomo.core import Param, RangeSet, Set
from pyomo.core.base.set import SetOperator

from pyomo_mal.cli.data.commands import number_in
from pyomo_mal.cli.data.entries import Cell, Entry, Key, MemberList, refuse_repeats, value_of, warn_of_text
from pyomo_mal.cli.data.text import normalised, with_plain_spaces

_DATE_OR_TIME = re.compile(r"(?P<date>\d{4}-\d\d-\d\d)|\d\d?:\d\d")


def matched_entries(component: Any, batches: list[list[Entry]]) -> dict[Any, Entry]:
    """Gives the entry for each index, with its names matched. The components before this one must be built.

    A batch holds what one command gives. Within it nothing may be given twice, but a later one overrides.
    """
    matcher = _Matcher(component)
    latest: dict[Any, Entry] = {}
    for batch in batches:
        entries = [matcher.entry(entry) for entry in batch]
        refuse_repeats(entries, {})
        latest |= {value_of(entry.key): entry for entry in entries}
    if not any(matcher.domain):
        warn_of_text(latest.values())
        matcher.warn_of_lookalikes(latest.values())
    return latest


class _Members:
    """The members that may stand in one dimension of a key."""

    def __init__(self, members: Iterable[Any] = ()) -> None:
        self.exact = {member: member for member in members}

    def __len__(self) -> int:
        return len(self.exact)

    @cached_property
    def _by_meaning(self) -> dict[Any, Any]:
        """The members by their meaning, except those that share one, as "1.1" and "1.10" do."""
        groups: dict[Any, list[Any]] = {}
        for member in self.exact:
            groups.setdefault(_meaning(member), []).append(member)
        return {meaning: group[0] for meaning, group in groups.items() if len(group) == 1}

    def find(self, cell: Cell) -> Any:
        """Gives the member that is written as the cell is, or else the one that means the same, or else None."""
        if not self.exact:
            return None
        for name in (_as_written(cell), cell.value):
            if name in self.exact:
                return self.exact[name]
        return self._by_meaning.get(_meaning(cell.value))


_UNLISTED = _Members()


def _as_written(cell: Cell) -> Any:
    """Gives the cell's text without quotes, unless that is just how its value is printed."""
    return cell.value if cell.text == str(cell.value) else cell.text.strip('"')


def _meaning(name: Any) -> Any:
    """Gives a value that is equal for all the ways to write one number, date, time or text."""
    if type(name) is datetime.date:
        return datetime.datetime.combine(name, datetime.time())
    if not isinstance(name, str | int):
        return name
    text = normalised(str(name)).strip()
    if found := _DATE_OR_TIME.match(text):
        with suppress(ValueError):
            if found["date"]:
                return datetime.datetime.fromisoformat(text)
            return datetime.time.fromisoformat(text if text[2] == ":" else f"0{text}")
    return text if number_in(text) is None else float(text)  # as Pyomo rounds a long number in a .dat file


class _Matcher:
    """Matches one component's keys with its index set, and its contents with the set that `within` names."""

    def __init__(self, component: Any) -> None:
        self._component = component
        within = _within(component)
        for unnamed in getattr(component, "_anonymous_sets", None) or ():  # such as the union in Param(m.I | m.J)
            unnamed.construct()
        self._index = _dimensions(component.index_set()) if component.is_indexed() else []
        self.domain = _dimensions(within)

    @cached_property
    def _earlier(self) -> _Members:
        """The members of all one-dimensional sets that are built so far."""
        sets = self._component.parent_block().component_objects(Set, descend_into=False)
        scalar = (each for each in sets if each.is_constructed() and not each.is_indexed())
        listed = (each for each in scalar if not isinstance(each, SetOperator) and each.isfinite() and each.dimen == 1)
        return _Members(member for each in listed for member in each)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {normalised(name): name for name in self._earlier.exact if isinstance(name, str)}

    def entry(self, entry: Entry) -> Entry:
        content = entry.content
        if isinstance(content, MemberList):
            members = [self._key(member, self._candidates(entry, member)) for member in content.members]
            content = MemberList(content.line, members)
        elif not isinstance(content.value, list | dict):
            (content,) = self._key([content], self.domain)
        return entry._replace(key=self._key(entry.key, self._index), content=content)

    def _candidates(self, entry: Entry, member: Key) -> list[_Members]:
        """Gives what a set's member may be. In a loaded indexed set without `within`, text may be of any set."""
        if self.domain or entry.is_dat or not entry.key:
            return self.domain
        return [self._earlier if isinstance(_as_written(cell), str) else _UNLISTED for cell in member]

    def _key(self, key: Key, dimensions: list[_Members]) -> Key:
        if len(dimensions) != len(key):
            dimensions = [_UNLISTED] * len(key)
        return [
            Cell(cell.text, cell.line, self._member(cell, known)) for cell, known in zip(key, dimensions, strict=True)
        ]

    def _member(self, cell: Cell, known: _Members) -> Any:
        """Gives the member that the cell stands for. New text is spelled as it was first, in whichever set."""
        if (member := known.find(cell)) is not None:
            return member
        if not isinstance(cell.value, str):
            return cell.value
        name = with_plain_spaces(cell.value)
        return name if name.isascii() else self._spellings.setdefault(normalised(name), name)

    def warn_of_lookalikes(self, entries: Iterable[Entry]) -> None:
        """Warns where a set holds 102 and the others "102", or the reverse. Only `within` could say they are one."""
        if self.domain:
            return
        lists = [(entry, entry.content) for entry in entries if isinstance(entry.content, MemberList)]
        cells = [(entry, cell) for entry, listed in lists for member in listed.members for cell in member]
        new = [(entry, cell) for entry, cell in cells if cell.value not in self._earlier.exact]
        if new and all(self._earlier.find(cell) is not None for _, cell in new):
            entry, cell = new[0]
            lookalike = self._earlier.find(cell)
            warnings.warn(
                f"{entry.path}, line {cell.line}: {cell.value!r} in {entry.name} is not the {lookalike!r} "
                f"of an earlier set. If they are one, write them alike, or declare {entry.name} with within=.",
                stacklevel=1,
            )


def _within(component: Any) -> Any:
    """Gives the set that the component's `within` names, or None."""
    if not isinstance(component, Set):
        return component.domain if component.ctype is Param else None
    within = getattr(component, "_init_domain", None)  # a set has no `domain` until it is built
    return within(component.parent_block(), None, component) if within and within.constant() else None


def _dimensions(space: Any) -> list[_Members]:
    """Gives the members for each dimension of a set. Gives nothing if it does not list them, as `Any` does not."""
    dimensions: list[_Members] = []
    for factor in () if space is None else space.subsets(expand_all_set_operators=False):
        if factor.ctype is RangeSet:
            dimensions.append(_UNLISTED)
        elif not factor.parent_component().is_constructed() or not factor.isfinite():
            return []
        elif factor.dimen == 1:
            dimensions.append(_Members(factor))
        elif isinstance(factor.dimen, int):
            dimensions += [_Members(member[k] for member in factor) for k in range(factor.dimen)]
        else:
            return []
    return dimensions
