"""Writes special ordered sets (SOS), in which at most `level` neighbouring members differ from zero, with binaries."""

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
from pyomo_mal.modeling.discrete.cases import Box, Case, CaseChoice, Row, at_least, negated
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total

_MAX_STEP_SEGMENTS = 16  # a binary for each segment takes n² entries, so more get a Gray code, which takes n log n


@dataclass(frozen=True)
class OrderedSet:
    """One special ordered set, with its members in order."""

    members: list[Value]
    level: int
    case: Case  # in which it holds
    owner: Any


def declared_sets(components: Components, block: Any) -> Iterator[tuple[Any, int, list[Any]]]:
    """Yields each set's owner, level and ordered variables, from `SOSConstraint`s and the suffixes sosno and ref."""
    is_kernel = isinstance(block, IBlock)
    for sos in block.components(ctype=ISOS) if is_kernel else components.active(SOSConstraint, block):
        yield sos, sos.level, _by_weight(list(sos.items() if is_kernel else sos.get_items()))
    suffixes = [each for each in components.suffixes(block) if each.direction & Suffix.EXPORT]
    numbers = _entries([each for each in suffixes if each.local_name == "sosno"])
    weights = _entries([each for each in suffixes if each.local_name == "ref"])
    sets: dict[float, list[tuple[Any, Any]]] = {}
    for key, (variable, number, suffix) in numbers.items():
        if number < 0 and key not in weights:
            raise ModelError(
                f"{suffix.name} puts {variable.name} in an SOS2, but the suffix ref gives it no place. Add one."
            )
        sets.setdefault(number, []).append((variable, weights[key][1] if key in weights else 0))
    for number, members in sets.items():
        if number:  # as AMPL solvers read it: positive for SOS1, negative for SOS2
            first_variable, _ = members[0]
            _, _, suffix = numbers[id(first_variable)]
            level = 1 if number > 0 else 2
            yield suffix, level, _by_weight(members)


def _by_weight(members: list[tuple[Any, Any]]) -> list[Any]:
    return [variable for variable, _ in sorted(members, key=lambda member: value(member[1]))]


def _entries(suffixes: list[Any]) -> dict[int, tuple[Any, float, Any]]:
    """Returns (variable, number, suffix) by the variable's id. An outer block's suffix overrides an inner block's."""
    return {
        id(variable): (variable, value(number), suffix)
        for suffix in reversed(suffixes)
        for component, number in suffix.items()
        for variable in (component.values() if hasattr(component, "values") else [component])
    }


def add_sets(sets: Sequence[OrderedSet], builder: Builder, declared: Box) -> None:
    """Adds each set in the tightest formulation that applies to it."""
    totals = _fixed_totals(builder.root)
    for each in sets:
        if len(each.members) <= each.level:
            continue
        columns = [next(iter(member.parts)) for member in each.members if isinstance(member, Form)]
        is_plain = each.case.on == 1 and len(set(columns)) == len(each.members)
        fixed_total = totals.get(frozenset(columns), 0.0)
        if is_plain and each.level == 1 and all(map(builder.is_binary, columns)):
            builder.root.rows.append(at_least(1.0, total(each.members), each.owner))
        elif is_plain and each.level == 2 and fixed_total > 0 and all(declared[k][0] >= 0 for k in columns):
            weights = [times(member, 1 / fixed_total) for member in each.members]
            if len(weights) - 1 <= _MAX_STEP_SEGMENTS:
                _add_steps(weights, builder, each.owner)
            else:
                _add_gray_code(weights, builder, each.owner)
        else:
            _add_windows(each, builder)


def _fixed_totals(root: Case) -> dict[frozenset, float]:
    """Returns the sum of each set of columns whose sum an equality fixes, as a `Piecewise` does for its weights."""
    return {
        frozenset(row.form.parts): (row.lower - row.form.constant) / next(iter(row.form.parts.values()))
        for row in (*root.rows, *root.implied)
        if row.lower == row.upper and len(set(row.form.parts.values())) == 1
    }


def _zero_unless(weights: list[Value], on: Value, builder: Builder, owner: Any) -> None:
    """Keeps the weights at zero unless the indicator is 1."""
    builder.root.rows.append(at_least(on, total(weights), owner))
    builder.convex_weights += [(weight, on, owner) for weight in weights]


def _add_steps(weights: list[Value], builder: Builder, owner: Any) -> None:
    """Adds a binary at each inner breakpoint for the side on which the weight lies. The relaxation is integral."""
    for k in range(1, len(weights) - 1):
        is_beyond = builder.binary()
        _zero_unless(weights[k + 1 :], is_beyond, builder, owner)
        _zero_unless(weights[:k], negated(is_beyond), builder, owner)


def _add_gray_code(weights: list[Value], builder: Builder, owner: Any) -> None:
    """Adds the logarithmic formulation of Vielma and Nemhauser (2011). Its relaxation is integral too.

    The codes of neighbouring segments differ in one bit, and each bit is a binary.
    """
    codes = [k ^ (k >> 1) for k in range(len(weights) - 1)]
    for bit in range(math.ceil(math.log2(len(codes)))):
        binary = builder.binary()
        beside = [{code >> bit & 1 for code in codes[max(k - 1, 0) : k + 1]} for k in range(len(weights))]
        for digit, on in ((1, binary), (0, negated(binary))):
            needing = [weight for weight, digits in zip(weights, beside, strict=True) if digits == {digit}]
            _zero_unless(needing, on, builder, owner)


def _add_windows(ordered: OrderedSet, builder: Builder) -> None:
    """Adds the general formulation: one window of neighbours is chosen, and each member outside it is zero."""
    level = ordered.level
    case = ordered.case
    owner = ordered.owner
    windows = builder.one_of(len(ordered.members) - level + 1, case.on, owner)
    for k, member in enumerate(ordered.members):
        holding = windows[max(k - level + 1, 0) : k + 1]
        if len(holding) < len(windows) and member != 0:
            outside = Case(difference(case.on, total(holding)), owner, [Row(as_form(member), 0.0, 0.0, owner)])
            case.choices.append(CaseChoice([outside], covers=False))
