"""Writes the domain of a variable that has steps or gaps with auxiliary integers."""

import math
from typing import Any

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Case, CaseChoice, Interval, Row, equal
from pyomo_mal.modeling.discrete.finishing import Assignment
from pyomo_mal.modeling.domains import rounded_inwards
from pyomo_mal.modeling.forms import as_form, single, times, total


def add_domain(column: int, bounds: Interval, builder: Builder) -> Assignment | None:
    """Keeps the variable in its domain. For a set of points, returns its exact value in terms of the integers."""
    variable = builder.variables[column]
    step = variable.domain.get_interval()[2]
    if step:
        anchor = float(next(iter(variable.domain.ranges())).start)
        step = abs(step)
        least, most = rounded_inwards(*((end - anchor) / step for end in bounds))
        _check_not_empty(least <= most, variable)
        count = builder.column(float(least), float(most))
        builder.integers.append(count)
        value = total([anchor, single(count, float(step))])
    else:
        pieces = [(max(low, bounds[0]), min(high, bounds[1])) for low, high in _pieces(variable)]
        pieces = sorted({(float(low), float(high)) for low, high in pieces if low <= high})
        _check_not_empty(bool(pieces), variable)
        if any(low < high for low, high in pieces):
            choices = zip(builder.one_of(len(pieces), 1.0, variable), pieces, strict=True)
            builder.root.choices.append(
                CaseChoice([Case(on, variable, [Row(single(column), *ends, variable)]) for on, ends in choices])
            )
            return None
        binaries = [builder.binary() for _ in pieces]  # one each, so that their sum of products is a member exactly
        builder.root.rows.append(equal(total(binaries), 1.0, variable))
        value = total(times(on, member) for on, (member, _) in zip(binaries, pieces, strict=True))
    builder.root.rows.append(equal(single(column), value, variable))
    return Assignment(column, as_form(value))


def _check_not_empty(has_member: bool, variable: Any) -> None:
    if not has_member:
        raise ModelError(f"No value of its domain lies between the bounds of {variable.name}. Correct them.")


def _pieces(variable: Any) -> list[Interval]:
    """Returns the domain as intervals. A single member is an interval of length zero."""
    if variable.domain.isfinite():
        return [(member, member) for member in variable.domain]
    pieces = []
    for each in variable.domain.ranges():
        if not each.step:
            pieces.append((-math.inf if each.start is None else each.start, math.inf if each.end is None else each.end))
        elif each.isfinite():
            members = (each.start + k * each.step for k in range(round((each.end - each.start) / each.step) + 1))
            pieces += [(member, member) for member in members]
        else:
            raise ModelError(f"The domain of {variable.name} is irregular and has no end. List its members in a Set.")
    return pieces
