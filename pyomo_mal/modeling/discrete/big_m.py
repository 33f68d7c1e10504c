"""The big-M reformulation: turns a row that holds while its case is on into rows that always hold.

Each alternative to the case relaxes the row by just what that alternative's box needs (Trespalacios and Grossmann's
multiple big-M, 2015). For a row that is a bound, this is the convex hull.
"""

import math

from pyomo_mal.modeling.discrete.cases import BoundsLacking, Box, Case, CaseChoice, Row, negated
from pyomo_mal.modeling.discrete.ranges import form_range, net_difference, scaled_ranges
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, part_as_term, times, total

LARGEST_COEFFICIENT = 1e14  # HiGHS takes none of 1e15 or more, so a bound that needs one is no bound
_MAX_ALTERNATIVES = 30  # that get a big-M each. With more, the rows of a choice would fill a dense matrix


def set_off_boxes(parent: Case, choice: CaseChoice, model_box: Box) -> None:
    """Sets the `off_boxes` of each case of the choice: where the columns can be while that case is off."""
    possible = [(case, case.box) for case in choice.cases if case.box is not None]
    outside = [] if parent.on == 1 else [(negated(parent.on), model_box)]
    for case, _ in possible:
        if choice.covers and choice.exclusive and len(possible) <= _MAX_ALTERNATIVES:
            case.off_boxes = [(other.on, box) for other, box in possible if other is not case] + outside
        else:
            case.off_boxes = [(negated(case.on), model_box)]


def relaxed_rows(case: Case, row: Row, declared: Box, switched: Value = 0.0) -> list[Row]:
    """Returns up to two rows that equal this row while the case is on, and are redundant while it is off.

    `switched` is a further part of the row's body, which is zero while the case is off. Raises `BoundsLacking` if a
    big-M would be too large.
    """
    bodies: list[Form | None] = []
    for sign, limit in ((-1.0, row.lower), (1.0, row.upper)):
        form = as_form(times(row.form, sign))
        # Only the declared bounds can make a row needless: the derived ones may rest on it.
        if sign * limit == math.inf or (switched == 0 and form_range(form, declared)[1] <= sign * limit):
            bodies.append(None)
            continue
        relaxations = [times(weight, -sign * _big_m(form, sign * limit, box)) for weight, box in case.off_boxes]
        bodies.append(as_form(total([row.form, switched, *relaxations])))
    below, above = bodies
    if below is not None and above is not None and difference(below, above) == 0:
        return [Row(below, row.lower, row.upper, row.owner)]
    rows = []
    if below is not None:
        rows.append(Row(below, row.lower, math.inf, row.owner))
    if above is not None:
        rows.append(Row(above, -math.inf, row.upper, row.owner))
    return rows


def _big_m(form: Form, limit: float, box: Box) -> float:
    """Returns by how much the form can exceed the limit within the box. Raises `BoundsLacking` if by too much."""
    big_m = net_difference(form_range(form, box)[1], limit)
    if big_m <= LARGEST_COEFFICIENT:
        return max(big_m, -LARGEST_COEFFICIENT)
    lacking = []
    for (part, coefficient), (_, high) in zip(form.parts.items(), scaled_ranges(form, box), strict=True):
        if high * len(form.parts) > LARGEST_COEFFICIENT:
            end = ""
            if type(part) is int:
                end = "upper" if coefficient > 0 else "lower"
            lacking += [(column, end) for column in part_as_term(part)[1]]
    raise BoundsLacking(lacking)
