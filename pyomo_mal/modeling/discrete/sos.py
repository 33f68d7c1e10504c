"""Special ordered sets: at most `level` neighbouring members differ from zero."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core import SOSConstraint, Suffix, value
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Alternation, Box, Case, Row, at_least, negated
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total

_MOST_STEPS = 16  # segments with a binary each; more are numbered by a Gray code, whose rows grow as n log n


@dataclass(frozen=True)
class OrderedSet:
    members: list[Value]
    level: int
    case: Case  # in which it holds
    owner: Any


def declared_sets(components: Components, block: Any) -> Iterator[tuple[Any, int, list[Any]]]:
    """Each set's owner, its level, and its variables in the order of their weights."""
    is_kernel = isinstance(block, IBlock)
    for sos in block.components(ctype=ISOS) if is_kernel else components.active(SOSConstraint, block):
        yield sos, sos.level, _by_weight(list(sos.items() if is_kernel else sos.get_items()))
    suffixes = [each for each in components.suffixes(block) if each.direction & Suffix.EXPORT]
    numbers, weights = (_entries([each for each in suffixes if each.local_name == name]) for name in ("sosno", "ref"))
    sets: dict[float, list[tuple[Any, Any]]] = {}
    for key, (variable, number, suffix) in numbers.items():
        if number < 0 and key not in weights:
            raise ModelError(
                f"{suffix.name} puts {variable.name} in an SOS2, but the suffix ref gives it no place. Add one."
            )
        sets.setdefault(number, []).append((variable, weights[key][1] if key in weights else 0))
    for number, members in sets.items():
        if number:  # as AMPL solvers read it: positive for SOS1, negative for SOS2
            yield numbers[id(members[0][0])][2], 1 if number > 0 else 2, _by_weight(members)


def _by_weight(members: list[tuple[Any, Any]]) -> list[Any]:
    return [variable for variable, _ in sorted(members, key=lambda member: value(member[1]))]


def _entries(suffixes: list[Any]) -> dict[int, tuple[Any, float, Any]]:
    """By the variable's id: the variable, its number and the suffix. An outer block's suffix overrides an inner's."""
    return {
        id(variable): (variable, value(number), suffix)
        for suffix in reversed(suffixes)
        for component, number in suffix.items()
        for variable in (component.values() if hasattr(component, "values") else [component])
    }


def add_sets(sets: Sequence[OrderedSet], builder: Builder, declared: Box) -> None:
    totals = _fixed_totals(builder.root) if sets else {}
    for each in sets:
        if len(each.members) <= each.level:
            continue
        columns = [next(iter(member.parts)) for member in each.members if isinstance(member, Form)]
        is_plain = each.case.on == 1 and len(set(columns)) == len(each.members)
        whole = totals.get(frozenset(columns), 0.0)
        if is_plain and each.level == 1 and all(map(builder.is_binary, columns)):
            builder.root.rows.append(at_least(1.0, total(each.members), each.owner))
        elif is_plain and each.level == 2 and whole > 0 and all(declared[k][0] >= 0 for k in columns):
            shares = [times(member, 1 / whole) for member in each.members]
            (_add_steps if len(shares) <= _MOST_STEPS + 1 else _add_gray_code)(shares, builder, each.owner)
        else:
            _add_windows(each, builder)


def _fixed_totals(root: Case) -> dict[frozenset, float]:
    """The sets of columns whose sum an equality fixes, as a Piecewise does for its weights."""
    return {
        frozenset(row.form.parts): (row.lower - row.form.constant) / next(iter(row.form.parts.values()))
        for row in (*root.rows, *root.facts)
        if row.lower == row.upper and len(set(row.form.parts.values())) == 1
    }


def _allow(shares: list[Value], on: Value, builder: Builder, owner: Any) -> None:
    builder.root.rows.append(at_least(on, total(shares), owner))
    builder.shares += [(share, on, owner) for share in shares]


def _add_steps(shares: list[Value], builder: Builder, owner: Any) -> None:
    """A binary at each inner breakpoint says on which side the weight lies. The relaxation has whole vertices."""
    for k in range(1, len(shares) - 1):
        is_beyond = builder.binary()
        _allow(shares[k + 1 :], is_beyond, builder, owner)
        _allow(shares[:k], negated(is_beyond), builder, owner)


def _add_gray_code(shares: list[Value], builder: Builder, owner: Any) -> None:
    """Vielma and Nemhauser (2011): neighbouring segments' codes differ in one bit. This has whole vertices too."""
    codes = [k ^ (k >> 1) for k in range(len(shares) - 1)]
    for bit in range(math.ceil(math.log2(len(codes)))):
        binary = builder.binary()
        beside = [{code >> bit & 1 for code in codes[max(k - 1, 0) : k + 1]} for k in range(len(shares))]
        for digit, on in ((1, binary), (0, negated(binary))):
            needing = [share for share, digits in zip(shares, beside, strict=True) if digits == {digit}]
            _allow(needing, on, builder, owner)


def _add_windows(ordered: OrderedSet, builder: Builder) -> None:
    """One window of neighbours is open, and a member outside it is zero."""
    level, case, owner = ordered.level, ordered.case, ordered.owner
    windows = builder.one_of(len(ordered.members) - level + 1, case.on, owner)
    for k, member in enumerate(ordered.members):
        holding = windows[max(k - level + 1, 0) : k + 1]
        if len(holding) < len(windows) and member != 0:
            outside = Case(difference(case.on, total(holding)), owner, [Row(as_form(member), 0.0, 0.0, owner)])
            case.choices.append(Alternation([outside], covers=False))
