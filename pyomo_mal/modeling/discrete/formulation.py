"""From cases to rows: derives the bounds, and then writes out each case and each switch."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from pyomo_mal.modeling.algebra import Defined
from pyomo_mal.modeling.discrete.big_m import LARGEST_COEFFICIENT, place_cases, relaxed_rows
from pyomo_mal.modeling.discrete.bounding import derive_bounds
from pyomo_mal.modeling.discrete.builder import Builder, Switch
from pyomo_mal.modeling.discrete.cases import STRICT_MARGIN, BoundsLacking, Box, Case, Row, at_least, equal
from pyomo_mal.modeling.discrete.finishing import Assignment
from pyomo_mal.modeling.discrete.gates import MODERATE, Gates
from pyomo_mal.modeling.discrete.ranges import form_range, part_range
from pyomo_mal.modeling.discrete.sequencing import sequencing_rows
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, single, substituted, times, total

_FEW_DIGITS = 1e-9  # of a threshold: a smaller margin would be lost beside it
_FAINT = 1e-3  # a solver's tolerance of 1e-6 is too much of a weight that stays below this


class Formulation:
    def __init__(
        self,
        builder: Builder,
        declared: Box,
        whole: set[int],
        objectives: Sequence[Form],
        check_time: Callable[[], None],
    ) -> None:
        self._builder, self._declared, self._whole, self._check_time = builder, declared, whole, check_time
        root, self.decisions = builder.root, len(builder.variables)  # the columns that it adds follow from those
        for case in root.with_descendants():
            case.rows = [self._counted(row) for row in case.rows if case is root or not self._is_met(row)]
        self.everywhere, self.confined = derive_bounds(builder, declared, whole, objectives, check_time)
        self.gates = Gates(builder, declared, self.everywhere)
        self.sides: list[tuple[Value, Row]] = []
        # Each want of a bound: the columns, the component, and the nodes that could stay formulas instead.
        self.wants: list[tuple[BoundsLacking, Any, list[int]]] = []
        self._rows = [self._closed(root, row) for row in root.rows]
        self._write_choices(root)
        self._spellings: dict[int, Form] = {}
        self._links: list[Row] = []  # between a column and its spelling
        self.rescaled: list[Assignment] = []
        self._write_shares()
        for case in root.with_descendants():
            for fact in case.facts:
                self._note_sides(case, fact)
        for switch in builder.switches:
            check_time()
            try:
                self._spellings[switch.column] = spelling = self.spelled(as_form(self._spelling(switch)))
                builder.defined.append(Defined(switch.column, "sum", (spelling,), None, switch.owner))
            except BoundsLacking as want:
                self.wants.append((want, switch.owner, switch.origins))
        self._rows += self.gates.rows + sequencing_rows(root, self.everywhere)

    def spelled(self, form: Form) -> Form:
        """With each switch and each faint weight that it holds as a linear term written out."""
        return substituted(form, self._spellings)

    def rows(self) -> list[Row]:
        distinct = {}
        for row in self._rows:
            self._check_time()
            form = self.spelled(row.form)
            if form.parts or not row.lower <= form.constant <= row.upper:
                distinct[_identity(form, row.lower, row.upper)] = Row(form, row.lower, row.upper, row.owner)
        return [*distinct.values(), *self._links]

    def _is_met(self, row: Row) -> bool:
        """It has no variable left, and holds to the tolerance. As a big-M, a miss of 1e-10 would forbid its case."""
        value, tolerance = row.form.constant, self._builder.rewritings.tolerance
        limit = min(max(value, row.lower), row.upper)
        return not (row.form.parts or row.sharp) and abs(value - limit) <= tolerance * max(1.0, abs(limit))

    def _write_shares(self) -> None:
        """Beside a breakpoint of 1e12, the weight that matters is 1e-11. It gets a column in those units."""
        for share, on, owner in self._builder.shares:
            ((column, factor),) = as_form(share).parts.items()
            if 0 < factor * (most := self.everywhere[column][1]) < _FAINT:
                unit = max(2.0 ** (math.ceil(math.log2(most)) + 1), 1 / LARGEST_COEFFICIENT)
                if column not in self._spellings:
                    self._spellings[column] = single(own := self._builder.column(0.0, 1.0), unit)
                    self.rescaled.append(Assignment(own, single(column, 1 / unit)))
                    self._links.append(equal(single(column, 1 / unit), single(own), owner))
                self._rows.append(at_least(on, single(column, 1 / unit), owner))

    def _counted(self, row: Row) -> Row:
        """A whole number above a limit is at least the next one, and has no rounding error."""
        parts = row.form.parts
        if not row.sharp or not all(part in self._whole and c == round(c) for part, c in parts.items()):
            return row
        limit = row.lower - row.form.constant
        least = math.floor(limit) + 1 if row.strict else math.ceil(limit) if math.isfinite(limit) else limit
        return Row(Form(0.0, parts), float(least), row.upper - row.form.constant, row.owner)

    def _closed(self, case: Case, row: Row) -> Row:
        """The row without a strict limit."""
        if row.strict:
            low, high = form_range(row.form, self.everywhere)
            unit = high - low if 0 < high - low < 1 else 1.0
            margin = max(STRICT_MARGIN, _FEW_DIGITS * abs(row.form.constant) / unit)
            if high > 0:  # x < 1e-9 must leave room for x = 0
                margin = min(margin, high / unit / 2)
            row = replace(row, form=as_form(times(row.form, 1 / unit)), lower=margin, strict=False)
        self._note_sides(case, row)
        return row

    def _note_sides(self, case: Case, row: Row) -> None:
        if row.sharp and (linear := self._builder.spelled_out(row.form)) is not None:
            self.sides.append((case.on, replace(row, form=linear)))
            if row.upper < math.inf:
                self.sides.append((case.on, Row(as_form(times(linear, -1.0)), -row.upper, math.inf, row.owner)))

    def _write_choices(self, parent: Case) -> None:
        for choice in parent.choices:
            self._check_time()
            place_cases(parent, choice, self.everywhere)
            for case in choice.cases:
                if case.box is None:
                    self._rows.append(at_least(0.0, case.on, case.owner))
                    continue
                for row in case.rows:
                    self._write_row(case, self._closed(case, row))
                self._write_choices(case)

    def _write_row(self, case: Case, row: Row) -> None:
        builder, origins = self._builder, self._builder.origins.get(case, [])
        try:
            self._rows += self._conditional(case, row)
        except BoundsLacking as want:
            if builder.rewritings.multiplied.isdisjoint(origins):
                self.wants.append((want, row.owner, origins))
            else:  # as exact as a big-M, but not convex
                self._rows.append(at_least(builder.product(case.on, difference(row.form, row.lower)), 0.0, row.owner))

    def _conditional(self, case: Case, row: Row) -> list[Row]:
        """Parts that may be undefined or huge outside the case are gated. A big-M serves for the rest."""
        undefined = [part for part in row.form.parts if not self.gates.is_total(part)]
        formulas = (part for part in row.form.parts if type(part) is not int and len(part) == 3)
        huge = [part for part in formulas if max(map(abs, part_range(part, self.everywhere))) > MODERATE]
        if huge:
            try:
                return self._gated(case, row, {*undefined, *huge})
            except BoundsLacking:  # a gate needs both bounds of each column, and a big-M may do with fewer
                pass
        return self._gated(case, row, set(undefined))

    def _gated(self, case: Case, row: Row, parts: set) -> list[Row]:
        if not (parts or case.vanishing):
            return relaxed_rows(case, row, self._declared)
        inside, outside = _split(row.form, parts.__contains__)
        vanishing, outside = _split(outside, case.vanishing.__contains__)
        gated = total([vanishing, self.gates.nonlinear(case, inside, row.owner) if parts else 0.0])
        return relaxed_rows(case, replace(row, form=outside), self._declared, gated)

    def _spelling(self, switch: Switch) -> Value:
        """Σ on · branch, with the last branch's linear part taken out: it needs no gate."""
        gates, owner = self.gates, switch.owner
        branches = [(case, as_form(value)) for case, value in switch.branches if case.box is not None]
        if switch.is_product and not all(gates.is_total(part) for _, form in branches for part in form.parts):
            raise BoundsLacking([])  # Pyomo evaluates the other factor even where the binary is zero
        if len(branches) < 2:
            return branches[0][1] if branches else 0.0
        halves = [_split(form, lambda part: type(part) is not int or not gates.is_total(part)) for _, form in branches]
        values: list[Value] = [halves[-1][1]]
        for (case, _), (curved, linear) in zip(branches, halves, strict=True):
            values.append(gates.linear(case, as_form(difference(linear, halves[-1][1])), owner))
            if curved.parts:
                values.append(gates.nonlinear(case, curved, owner))
        return total(values)


def _split(form: Form, is_chosen: Callable[[Any], bool]) -> tuple[Form, Form]:
    """The chosen parts, and the others with the constant."""
    chosen = {part: c for part, c in form.parts.items() if is_chosen(part)}
    return Form(0.0, chosen), Form(form.constant, {part: c for part, c in form.parts.items() if part not in chosen})


def _identity(form: Form, lower: float, upper: float) -> Iterable:
    """The same for a row and its negative."""
    if lower == -math.inf:
        form, lower, upper = as_form(times(form, -1.0)), -upper, math.inf
    return frozenset(form.parts.items()), lower - form.constant, upper - form.constant
