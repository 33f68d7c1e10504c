"""Turns the tree of cases into rows: derives the bounds, then writes out each case and each switch."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from pyomo_mal.modeling.algebra import Defined
from pyomo_mal.modeling.discrete.big_m import LARGEST_COEFFICIENT, relaxed_rows, set_off_boxes
from pyomo_mal.modeling.discrete.bounding import derive_bounds
from pyomo_mal.modeling.discrete.builder import Builder, Switch
from pyomo_mal.modeling.discrete.cases import (
    STRICT_MARGIN,
    BoundsLacking,
    Box,
    Case,
    Row,
    Unformulated,
    at_least,
    equal,
)
from pyomo_mal.modeling.discrete.finishing import Assignment
from pyomo_mal.modeling.discrete.indicator_products import MODERATE_COEFFICIENT, IndicatorProducts
from pyomo_mal.modeling.discrete.ranges import form_range, part_range
from pyomo_mal.modeling.discrete.sequencing import sequencing_rows
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, is_formula, single, substituted, times, total

_RELATIVE_STRICT_MARGIN = 1e-9  # of a threshold, beside which a smaller margin would be lost
_SMALL_WEIGHT = 1e-3  # a solver's tolerance of 1e-6 is too much of a weight that stays below this


class Formulation:
    """The mixed-integer rows for the builder's cases. They are complete only if `unformulated` is empty."""

    def __init__(
        self,
        builder: Builder,
        declared: Box,
        integer_columns: set[int],
        objectives: Sequence[Form],
        check_time: Callable[[], None],
    ) -> None:
        self._builder = builder
        self._declared = declared
        self._integer_columns = integer_columns
        self._check_time = check_time
        root = builder.root
        self.decisions = len(builder.variables)  # the columns that are added from here on follow from the earlier ones
        for case in root.with_descendants():
            rows = case.rows if case is root else [row for row in case.rows if not self._is_constant_and_met(row)]
            case.rows = [self._rounded_for_integers(row) for row in rows]
        self.model_box, self.confined = derive_bounds(builder, declared, integer_columns, objectives, check_time)
        self.products = IndicatorProducts(builder, declared, self.model_box)
        self.sides: list[tuple[Value, Row]] = []  # the conditions that `Finishing` meets exactly, with their indicators
        self.unformulated: list[Unformulated] = []
        self._rows = [self._closed(root, row) for row in root.rows]
        self._write_choices(root)
        self._substitutions: dict[int, Form] = {}
        self._links: list[Row] = []  # between a small weight and its rescaled column
        self.rescaled: list[Assignment] = []
        self._rescale_small_weights()
        for case in root.with_descendants():
            for row in case.implied:
                self._note_sides(case, row)
        for switch in builder.switches:
            check_time()
            self._write_switch(switch)
        self._rows += self.products.rows + sequencing_rows(root, self.model_box)

    def substituted(self, form: Form) -> Form:
        """Returns the form with its linear terms in switches and small weights replaced by their values."""
        return substituted(form, self._substitutions)

    def rows(self) -> list[Row]:
        """Returns the auxiliary rows, without duplicates and without constant rows that hold."""
        distinct = {}
        for row in self._rows:
            self._check_time()
            form = self.substituted(row.form)
            if form.parts or not row.lower <= form.constant <= row.upper:
                distinct[_row_key(form, row.lower, row.upper)] = Row(form, row.lower, row.upper, row.owner)
        return [*distinct.values(), *self._links]

    def _is_constant_and_met(self, row: Row) -> bool:
        """Returns whether the row has no variable left and holds to the tolerance.

        Such a row is dropped. With a big-M, a miss of 1e-10 would forbid its case.
        """
        value = row.form.constant
        tolerance = self._builder.rewritings.tolerance
        limit = min(max(value, row.lower), row.upper)
        return not (row.form.parts or row.is_condition) and abs(value - limit) <= tolerance * max(1.0, abs(limit))

    def _rescale_small_weights(self) -> None:
        """Gives each weight that is always small a column in its own units.

        Beside a breakpoint of 1e12, the weight that matters is 1e-11, which a solver would take for zero.
        """
        for weight, on, owner in self._builder.convex_weights:
            ((column, factor),) = as_form(weight).parts.items()
            _, largest = self.model_box[column]
            if not 0 < factor * largest < _SMALL_WEIGHT:
                continue
            unit = max(2.0 ** (math.ceil(math.log2(largest)) + 1), 1 / LARGEST_COEFFICIENT)
            in_units = single(column, 1 / unit)
            if column not in self._substitutions:
                rescaled = self._builder.column(0.0, 1.0)
                self._substitutions[column] = single(rescaled, unit)
                self.rescaled.append(Assignment(rescaled, in_units))
                self._links.append(equal(in_units, single(rescaled), owner))
            self._rows.append(at_least(on, in_units, owner))

    def _rounded_for_integers(self, row: Row) -> Row:
        """Rounds up the lower limit of a condition on integers, which then needs neither a margin nor finishing."""
        parts = row.form.parts
        if not row.is_condition:
            return row
        if not all(part in self._integer_columns and c == round(c) for part, c in parts.items()):
            return row
        limit = row.lower - row.form.constant
        if row.strict:
            least: float = math.floor(limit) + 1
        else:
            least = math.ceil(limit) if math.isfinite(limit) else limit
        return Row(Form(0.0, parts), float(least), row.upper - row.form.constant, row.owner)

    def _closed(self, case: Case, row: Row) -> Row:
        """Returns the row with a small margin in place of a strict limit, and notes it if it is a condition."""
        if row.strict:
            low, high = form_range(row.form, self.model_box)
            unit = high - low if 0 < high - low < 1 else 1.0
            margin = max(STRICT_MARGIN, _RELATIVE_STRICT_MARGIN * abs(row.form.constant) / unit)
            if high > 0:  # x < 1e-9 must leave room for x = 0
                margin = min(margin, high / unit / 2)
            row = replace(row, form=as_form(times(row.form, 1 / unit)), lower=margin, strict=False)
        self._note_sides(case, row)
        return row

    def _note_sides(self, case: Case, row: Row) -> None:
        """Adds the row to `sides` if it is a linear condition, once for each of its limits."""
        linear = self._builder.as_linear(row.form) if row.is_condition else None
        if linear is None:
            return
        self.sides.append((case.on, replace(row, form=linear)))
        if row.upper < math.inf:
            self.sides.append((case.on, Row(as_form(times(linear, -1.0)), -row.upper, math.inf, row.owner)))

    def _write_choices(self, parent: Case) -> None:
        """Writes the rows of all cases inside the parent. A case that cannot hold is switched off."""
        for choice in parent.choices:
            self._check_time()
            set_off_boxes(parent, choice, self.model_box)
            for case in choice.cases:
                if case.box is None:
                    self._rows.append(at_least(0.0, case.on, case.owner))
                    continue
                for row in case.rows:
                    self._write_row(case, self._closed(case, row))
                self._write_choices(case)

    def _write_row(self, case: Case, row: Row) -> None:
        builder = self._builder
        origins = builder.origins.get(case, [])
        try:
            self._rows += self._conditional(case, row)
        except BoundsLacking as error:
            if builder.rewritings.multiplied.isdisjoint(origins):
                self.unformulated.append(Unformulated(error.lacking, row.owner, origins))
            else:  # as exact as a big-M, but not convex
                self._rows.append(at_least(builder.product(case.on, difference(row.form, row.lower)), 0.0, row.owner))

    def _conditional(self, case: Case, row: Row) -> list[Row]:
        """Returns rows that enforce this one while the case is on.

        Parts that may be undefined or huge outside the case are multiplied by its indicator. A big-M serves for the
        rest.
        """
        undefined = [part for part in row.form.parts if not self.products.is_smooth(part)]
        formulas = (part for part in row.form.parts if is_formula(part))
        huge = [part for part in formulas if max(map(abs, part_range(part, self.model_box))) > MODERATE_COEFFICIENT]
        if huge:
            try:
                return self._switched_rows(case, row, {*undefined, *huge})
            except BoundsLacking:  # a product needs both bounds of each column, and a big-M may do with fewer
                pass
        return self._switched_rows(case, row, set(undefined))

    def _switched_rows(self, case: Case, row: Row, parts: set) -> list[Row]:
        """Returns the big-M rows in which these parts, and the case's vanishing columns, are zero while it is off."""
        if not (parts or case.vanishing):
            return relaxed_rows(case, row, self._declared)
        inside, outside = _split(row.form, parts.__contains__)
        vanishing, outside = _split(outside, case.vanishing.__contains__)
        switched = total([vanishing, self.products.nonlinear(case, inside, row.owner) if parts else 0.0])
        return relaxed_rows(case, replace(row, form=outside), self._declared, switched)

    def _write_switch(self, switch: Switch) -> None:
        """Defines the switch's column, and notes the form that replaces its linear terms."""
        try:
            value = self.substituted(as_form(self._switch_value(switch)))
        except BoundsLacking as error:
            self.unformulated.append(Unformulated(error.lacking, switch.owner, switch.origins))
            return
        self._substitutions[switch.column] = value
        self._builder.defined.append(Defined(switch.column, "sum", (value,), None, switch.owner))

    def _switch_value(self, switch: Switch) -> Value:
        """Returns Σ on · branch. The last branch's linear part is subtracted from all, which saves one product."""
        products = self.products
        owner = switch.owner
        branches = [(case, as_form(value)) for case, value in switch.branches if case.box is not None]
        if switch.is_product and not all(products.is_smooth(part) for _, form in branches for part in form.parts):
            raise BoundsLacking([])  # Pyomo evaluates the other factor even where the binary is zero
        if len(branches) < 2:
            return branches[0][1] if branches else 0.0
        halves = [
            _split(form, lambda part: type(part) is not int or not products.is_smooth(part)) for _, form in branches
        ]
        _, last_linear = halves[-1]
        values: list[Value] = [last_linear]
        for (case, _), (nonlinear, linear) in zip(branches, halves, strict=True):
            values.append(products.linear(case, as_form(difference(linear, last_linear)), owner))
            if nonlinear.parts:
                values.append(products.nonlinear(case, nonlinear, owner))
        return total(values)


def _split(form: Form, is_chosen: Callable[[Any], bool]) -> tuple[Form, Form]:
    """Returns the chosen parts, and the other parts with the constant."""
    chosen = {part: c for part, c in form.parts.items() if is_chosen(part)}
    return Form(0.0, chosen), Form(form.constant, {part: c for part, c in form.parts.items() if part not in chosen})


def _row_key(form: Form, lower: float, upper: float) -> Iterable:
    """Returns a key that is the same for a row and its negative."""
    if lower == -math.inf:
        form = as_form(times(form, -1.0))
        lower = -upper
        upper = math.inf
    return frozenset(form.parts.items()), lower - form.constant, upper - form.constant
