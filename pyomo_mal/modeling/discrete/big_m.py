"""A row that holds while its case is on, as one that always holds.

Each alternative to the case relaxes the row by just what that alternative's box needs (Trespalacios and Grossmann's
multiple big-M, 2015). For a row that is a bound, this is the convex hull.
"""

import math

from pyomo_mal.modeling.discrete.cases import Alternation, BoundsLacking, Box, Case, Row, negated
from pyomo_mal.modeling.discrete.ranges import form_range, net, scaled_ranges
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, part_as_term, times, total

LARGEST_COEFFICIENT = 1e14  # HiGHS takes none of 1e15 or more, so a bound that needs one is no bound
_MOST_ALTERNATIVES = 30  # with a coefficient each: beyond this, the rows of a choice would fill a dense matrix


def place_cases(parent: Case, choice: Alternation, everywhere: Box) -> None:
    """Tells each case of the choice where the columns are while it is off."""
    possible = [(case, case.box) for case in choice.cases if case.box is not None]
    outside = [] if parent.on == 1 else [(negated(parent.on), everywhere)]
    for case, _ in possible:
        if choice.covers and choice.exclusive and len(possible) <= _MOST_ALTERNATIVES:
            case.elsewhere = [(other.on, box) for other, box in possible if other is not case] + outside
        else:
            case.elsewhere = [(negated(case.on), everywhere)]


def relaxed_rows(case: Case, row: Row, declared: Box, gated: Value = 0.0) -> list[Row]:
    """`gated` is a further part of the row, which is zero while the case is off."""
    bodies: list[Form | None] = []
    for sign, limit in ((-1.0, row.lower), (1.0, row.upper)):
        form = as_form(times(row.form, sign))
        # Only the declared bounds can make a row needless: the derived ones may rest on it.
        if sign * limit == math.inf or (gated == 0 and form_range(form, declared)[1] <= sign * limit):
            bodies.append(None)
            continue
        reliefs = [times(weight, -sign * _excess(form, sign * limit, box)) for weight, box in case.elsewhere]
        bodies.append(as_form(total([row.form, gated, *reliefs])))
    below, above = bodies
    if below is not None and above is not None and difference(below, above) == 0:
        return [Row(below, row.lower, row.upper, row.owner)]
    rows = [] if below is None else [Row(below, row.lower, math.inf, row.owner)]
    return rows if above is None else [*rows, Row(above, -math.inf, row.upper, row.owner)]


def _excess(form: Form, limit: float, box: Box) -> float:
    """By how much the form can exceed the limit within the box."""
    excess = net(form_range(form, box)[1], limit)
    if excess <= LARGEST_COEFFICIENT:
        return max(excess, -LARGEST_COEFFICIENT)
    lacking = []
    for (part, coefficient), (_, high) in zip(form.parts.items(), scaled_ranges(form, box), strict=True):
        if high * len(form.parts) > LARGEST_COEFFICIENT:
            end = ("upper" if coefficient > 0 else "lower") if type(part) is int else ""
            lacking += [(column, end) for column in part_as_term(part)[1]]
    raise BoundsLacking(lacking)
