"""Writes the product of an indicator and a function, on · f(x), as rows that are linear or convex if f is.

A linear f becomes a column that equals it while the case is on, and is zero while it is off (Glover's linearisation,
1975). A nonlinear f is evaluated at copies of its columns. They equal the originals while the case is on, and rest at a
point r while it is off, so on · f(x) = f(copies) − (1 − on) · f(r). Thus f is never evaluated outside its case's box,
except where it is smooth.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.discrete.big_m import LARGEST_COEFFICIENT, relaxed_rows
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import BoundsLacking, Box, Case, Interval, Row, at_least, equal, negated
from pyomo_mal.modeling.discrete.evaluation import Evaluator
from pyomo_mal.modeling.discrete.finishing import Assignment
from pyomo_mal.modeling.discrete.ranges import form_range, range_and_smoothness
from pyomo_mal.modeling.forms import (
    Form,
    Value,
    as_form,
    columns_of,
    difference,
    part_as_term,
    renamed,
    single,
    times,
    total,
)

MODERATE_COEFFICIENT = 1e6  # beside a larger coefficient, a binary's tolerance of 1e-6 outweighs the row's own terms
_TRIAL_POINTS = 64  # at which a function is evaluated, to find one where it has a value


class IndicatorProducts:
    """Makes products with the indicators of cases, and collects the rows and assignments that they need."""

    def __init__(self, builder: Builder, declared: Box, model_box: Box) -> None:
        self._builder = builder
        self._declared = declared
        self._model_box = model_box
        self._defined = {each.column: each for each in builder.defined}
        self._evaluator = Evaluator(builder)
        self._copies: dict[tuple, Form] = {}
        self._is_smooth: dict[int, bool] = {}
        self.rows: list[Row] = []
        self.assignments: list[Assignment] = []

    def is_smooth(self, part: Any) -> bool:
        """Returns whether the part has a value and a slope throughout the model's box."""
        if type(part) is not int:
            is_term_smooth = len(part) == 2 or range_and_smoothness(part, self._model_box)[1]
            return is_term_smooth and all(map(self.is_smooth, part_as_term(part)[1]))
        if part in self._defined and part not in self._is_smooth:
            self._is_smooth[part] = all(all(map(self.is_smooth, piece.parts)) for piece in self._defined[part].pieces)
        return self._is_smooth.get(part, True)

    def linear(self, case: Case, form: Form, owner: Any) -> Value:
        """Returns case.on · form, for a linear form."""
        assert case.box is not None
        values = [times(case.on, form.constant)]
        rest = {}
        for column, coefficient in form.parts.items():
            low, high = case.box[column]
            off_value = _value_while_off(case, column)
            if off_value is not None:
                self._pin_while_off(case, single(column), off_value, owner)
                while_on = difference(single(column), times(negated(case.on), off_value))
                values.append(times(while_on, coefficient))
            elif low == high:
                self.rows += relaxed_rows(case, Row(single(column), low, low, owner), self._declared)
                values.append(times(case.on, coefficient * low))
            else:
                rest[column] = coefficient
        if rest:
            size = max(map(abs, rest.values()))
            unit = Form(0.0, {column: c / size for column, c in rest.items()})
            values.append(times(self._copy(case, unit, 0.0, owner), size))
        return total(values)

    def nonlinear(self, case: Case, form: Form, owner: Any) -> Value:
        """Returns case.on · form, for a nonlinear form. Raises `ModelError` if it has no usable value in the box."""
        assert case.box is not None
        columns = sorted(self._columns_to_copy(columns_of(form)))
        copies = {}
        # Where the function is smooth everywhere, a column that has just one value while the case is off needs no copy.
        pinned: dict[int, float] = {}
        if all(map(self.is_smooth, form.parts)):
            off_values = {k: _value_while_off(case, k) for k in columns}
            pinned = {k: at for k, at in off_values.items() if at is not None}
        for column in columns:
            _check_bounded(single(column), case.box)
        box = {k: case.box[k] for k in columns}
        rest, value = self._find_rest_point(form, box | {k: (at, at) for k, at in pinned.items()})
        if pinned and abs(value) > MODERATE_COEFFICIENT:
            # The function may be huge just where the other cases pin its columns.
            free_rest, free_value = self._find_rest_point(form, box)
            if abs(free_value) < abs(value):
                pinned = {}
                rest = free_rest
                value = free_value
        if abs(value) > LARGEST_COEFFICIENT:
            raise ModelError(
                f"No point was found at which {owner.name} has a value of a usable size. Give its variables bounds "
                "that keep the arguments of logarithms, roots, powers and divisions in their domains."
            )
        for column in columns:
            if column in pinned:
                self._pin_while_off(case, single(column), pinned[column], owner)
            else:
                (copies[column],) = self._copy(case, single(column), rest[column], owner).parts
        return total([self._on_copies(form, copies), times(negated(case.on), -value)])

    def _columns_to_copy(self, columns: Iterable[int]) -> set[int]:
        """Returns the columns, with each defined column that may be undefined replaced by those that it depends on."""
        leaves = set()
        for column in columns:
            pieces = () if self.is_smooth(column) else self._defined[column].pieces
            if pieces:
                leaves |= self._columns_to_copy({k for piece in pieces for k in columns_of(piece)})
            else:
                leaves.add(column)
        return leaves

    def _on_copies(self, form: Form, copies: dict[int, int]) -> Form:
        """Returns the form on the copies. A defined column that may be undefined is defined anew, and added to them."""
        for column in sorted(columns_of(form)):
            if column not in copies and not self.is_smooth(column):
                pieces = [self._on_copies(piece, copies) for piece in self._defined[column].pieces]
                copies[column] = self._builder.defined_like(self._defined[column], pieces)
        return renamed(form, copies)

    def _find_rest_point(self, form: Form, box: dict[int, Interval]) -> tuple[dict[int, float], float]:
        """Returns a point of the box and the form's value there.

        It is the middle if the value there is moderate, and else the trial point with the value nearest to zero.
        """
        low, high = np.array(list(box.values())).T
        fractions = np.vstack([np.full(len(box), 0.5), np.random.default_rng(0).random((_TRIAL_POINTS, len(box)))])
        corners = np.vstack([fractions, fractions.round()])  # the function may have values only near one of them
        for trials in (low + each * (high - low) for each in (fractions[:1], fractions, corners)):
            values = self._evaluator.value(form, dict(zip(box, trials.T, strict=True)).get, len(trials))
            values[np.isnan(values)] = np.inf
            best = int(np.argmin(np.abs(values)))
            if abs(values[best]) <= MODERATE_COEFFICIENT:
                break
        return dict(zip(box, trials[best].tolist(), strict=True)), float(values[best])

    def _copy(self, case: Case, form: Form, rest: float, owner: Any) -> Form:
        """Returns a column that equals the linear form while the case is on, and `rest` while it is off."""
        assert case.box is not None
        key = case, form.key(), rest
        if key not in self._copies:
            low, high = _check_bounded(form, case.box)
            bounds = min(low, rest), max(high, rest)
            column = self._builder.column(*bounds)
            switched = difference(times(negated(case.on), rest), single(column))
            self.rows += relaxed_rows(case, Row(form, 0.0, 0.0, owner), self._declared, switched)
            self._keep_between(case, single(column), rest, (low, high), bounds, owner)
            self.assignments.append(Assignment(column, form, case.on, rest))
            self._copies[key] = single(column)
        return self._copies[key]

    def _pin_while_off(self, case: Case, form: Form, rest: float, owner: Any) -> None:
        """Adds rows that hold the form at `rest` while the case is off.

        Propagation has shown that already, but possibly from the very product that is being written.
        """
        assert case.box is not None
        self._keep_between(case, form, rest, _check_bounded(form, case.box), form_range(form, self._declared), owner)

    def _keep_between(self, case: Case, form: Form, rest: float, ends: tuple, bounds: tuple, owner: Any) -> None:
        """Keeps the form between `ends` while the case is on, and at `rest` while it is off, unless `bounds` do."""
        least, most = (total([rest, times(case.on, end - rest)]) for end in ends)
        if ends[0] == ends[1]:
            self.rows.append(equal(form, least, owner))
            return
        if bounds[0] < max(ends[0], rest):
            self.rows.append(at_least(form, least, owner))
        if bounds[1] > min(ends[1], rest):
            self.rows.append(at_least(most, form, owner))


def _value_while_off(case: Case, column: int) -> float | None:
    """Returns the column's value while the case is off, or None if it can have several."""
    ends = {end for _, box in case.off_boxes for end in box[column]}
    return ends.pop() if len(ends) == 1 and all(map(math.isfinite, ends)) else None


def _check_bounded(form: Value, box: Box) -> tuple[float, float]:
    """Returns the form's range in the box. Raises `BoundsLacking` if that is too wide for a big-M."""
    low, high = form_range(as_form(form), box)
    if max(-low, high) > LARGEST_COEFFICIENT:
        raise BoundsLacking([(column, "") for column in as_form(form).parts])
    return low, high
