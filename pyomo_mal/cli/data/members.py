"""Makes a cell, a key or a word into the member of a set that it stands for, in every format and every place."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

from pyomo.core import Param, RangeSet, Set
from pyomo.core.base.set import SetOperator

from pyomo_mal.cli.data.commands import number_in
from pyomo_mal.cli.data.text import tidy, with_plain_spaces

_DATE_OR_TIME = re.compile(r"(?P<date>\d{4}-\d\d-\d\d)|\d\d?:\d\d")


class Members:
    """The names that may stand in one place of an index."""

    def __init__(self, members: Iterable[Any] = ()) -> None:
        self._exact = {member: member for member in members}

    def __len__(self) -> int:
        return len(self._exact)

    def __contains__(self, name: Any) -> bool:
        return name in self._exact

    @cached_property
    def _by_meaning(self) -> dict[Any, Any]:
        """Without a meaning that two members share, as "1.1" and "1.10" do."""
        groups: dict[Any, list[Any]] = {}
        for member in self._exact:
            groups.setdefault(_meaning(member), []).append(member)
        return {meaning: group[0] for meaning, group in groups.items() if len(group) == 1}

    @cached_property
    def spellings(self) -> dict[str, str]:
        return {tidy(member): member for member in self._exact if isinstance(member, str)}

    def find(self, name: Any) -> Any:
        """Gives the member that is written as `name`, or else the one that means the same, or else None."""
        if name in self._exact:
            return self._exact[name]
        return self._by_meaning.get(_meaning(name)) if self._exact else None


_NO_MEMBERS = Members()


def _meaning(name: Any) -> Any:
    """Is equal for all the ways to write one number, date, time or text."""
    if type(name) is datetime.date:
        return datetime.datetime.combine(name, datetime.time())
    if not isinstance(name, str | int):
        return name
    text = tidy(str(name)).strip()
    if found := _DATE_OR_TIME.match(text):
        with suppress(ValueError):
            if found["date"]:
                return datetime.datetime.fromisoformat(text)
            return datetime.time.fromisoformat(text if text[2] == ":" else f"0{text}")
    return text if number_in(text) is None else float(text)  # as Pyomo rounds a long number in a .dat file


class Places:
    """The members that a component's indices and values may be, once the components before it are built."""

    def __init__(self, component: Any) -> None:
        self._component = component
        domain = _domain(component)
        for unnamed in getattr(component, "_anonymous_sets", None) or ():  # such as the union in Param(m.I | m.J)
            unnamed.construct()
        self.index = _columns(component.index_set()) if component.is_indexed() else []
        self.domain = _columns(domain)

    @cached_property
    def anywhere(self) -> Members:
        """Those of all the sets of single names that are built so far."""
        sets = self._component.parent_block().component_objects(Set, descend_into=False)
        plain = (each for each in sets if each.is_constructed() and not each.is_indexed())
        listed = (each for each in plain if not isinstance(each, SetOperator) and each.isfinite() and each.dimen == 1)
        return Members(member for each in listed for member in each)

    def matched(self, name: Any, columns: list[Members], is_literal: bool = False) -> Any:
        """Matches a name, or each name of a tuple, with the members of its column."""
        parts = name if isinstance(name, tuple) else (name,)
        if len(columns) != len(parts):
            columns = [_NO_MEMBERS] * len(parts)
        members = tuple(self._member(part, column, is_literal) for part, column in zip(parts, columns, strict=True))
        return members if isinstance(name, tuple) else members[0]

    def _member(self, name: Any, column: Members, is_literal: bool) -> Any:
        """A name that is new to its column stands for the number that it spells, unless it `is_literal`.

        Other text is spelled as it was first, so that names which look the same are the same in every set.
        """
        if (member := column.find(name)) is not None:
            return member
        if not isinstance(name, str):
            return name
        if not is_literal and (number := number_in(name)) is not None:
            return number
        name = with_plain_spaces(name)
        return name if name.isascii() else self.anywhere.spellings.setdefault(tidy(name), name)


def _domain(component: Any) -> Any:
    """What `within` names, or None."""
    if not isinstance(component, Set):
        return component.domain if component.ctype is Param else None
    within = getattr(component, "_init_domain", None)  # a set has no `domain` until it is built
    return within(component.parent_block(), None, component) if within and within.constant() else None


def _columns(space: Any) -> list[Members]:
    """The members for each place of a set's tuples. Nothing if it does not list them, as `Any` does not."""
    columns: list[Members] = []
    for factor in () if space is None else space.subsets(expand_all_set_operators=False):
        if factor.ctype is RangeSet:
            columns.append(_NO_MEMBERS)
        elif not factor.parent_component().is_constructed() or not factor.isfinite():
            return []
        elif factor.dimen == 1:
            columns.append(Members(factor))
        elif isinstance(factor.dimen, int):
            columns += [Members(member[k] for member in factor) for k in range(factor.dimen)]
        else:
            return []
    return columns
