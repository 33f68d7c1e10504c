"""on · f(x) without the product, which would be neither linear nor convex.

A linear f becomes a column that equals it while the case is on, and is zero while it is off. A nonlinear f is taken
at copies of its columns. They equal the originals while the case is on, and rest at a point r while it is off, so
on · f(x) = f(copies) − (1 − on) · f(r). That is convex if f is, and f is never evaluated outside its case's box.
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
from pyomo_mal.modeling.discrete.ranges import form_range, term_facts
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

MODERATE = 1e6  # beside a larger coefficient, a binary's tolerance of 1e-6 outweighs the row's own terms
_TRIALS = 64  # points at which a function is tried, to find one where it has a value


class Gates:
    def __init__(self, builder: Builder, declared: Box, everywhere: Box) -> None:
        self._builder, self._declared, self._everywhere = builder, declared, everywhere
        self._defined = {each.column: each for each in builder.defined}
        self._evaluator = Evaluator(builder)
        self._copies: dict[tuple, Form] = {}
        self._is_total: dict[int, bool] = {}
        self.rows: list[Row] = []
        self.assignments: list[Assignment] = []

    def is_total(self, part: Any) -> bool:
        """It has a value and a slope wherever the model's columns can be."""
        if type(part) is not int:
            is_smooth = len(part) == 2 or term_facts(part, self._everywhere)[1]
            return is_smooth and all(map(self.is_total, part_as_term(part)[1]))
        if part in self._defined and part not in self._is_total:
            self._is_total[part] = all(all(map(self.is_total, piece.parts)) for piece in self._defined[part].pieces)
        return self._is_total.get(part, True)

    def linear(self, case: Case, form: Form, owner: Any) -> Value:
        assert case.box is not None
        values, rest = [times(case.on, form.constant)], {}
        for column, coefficient in form.parts.items():
            low, high = case.box[column]
            if (resting := _resting_value(case, column)) is not None:
                self._hold(case, single(column), resting, owner)
                values.append(times(difference(single(column), times(negated(case.on), resting)), coefficient))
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
        assert case.box is not None
        columns, new = sorted(self._leaves(columns_of(form))), {}
        # Where the function is total, a column that the other cases pin needs no copy.
        is_total = all(map(self.is_total, form.parts))
        pinned = {k: value for k in columns if is_total and (value := _resting_value(case, k)) is not None}
        for column in columns:
            _check_bounded(single(column), case.box)
        box = {k: case.box[k] for k in columns}
        rest, value = self._resting_point(form, box | {k: (at, at) for k, at in pinned.items()})
        if pinned and abs(value) > MODERATE and abs((free := self._resting_point(form, box))[1]) < abs(value):
            pinned, (rest, value) = {}, free  # it is huge just where the other cases put them
        if abs(value) > LARGEST_COEFFICIENT:
            raise ModelError(
                f"No point was found at which {owner.name} has a value of a usable size. Give its variables bounds "
                "that keep the arguments of logarithms, roots, powers and divisions in their domains."
            )
        for column in columns:
            if column in pinned:
                self._hold(case, single(column), pinned[column], owner)
            else:
                (new[column],) = self._copy(case, single(column), rest[column], owner).parts
        return total([self._moved(form, new), times(negated(case.on), -value)])

    def _leaves(self, columns: Iterable[int]) -> set[int]:
        """The columns to copy. One of ours that may be undefined is defined anew, on copies."""
        leaves = set()
        for column in columns:
            pieces = () if self.is_total(column) else self._defined[column].pieces
            leaves |= self._leaves({k for piece in pieces for k in columns_of(piece)}) if pieces else {column}
        return leaves

    def _moved(self, form: Form, new: dict[int, int]) -> Form:
        for column in sorted(columns_of(form)):
            if column not in new and not self.is_total(column):
                pieces = [self._moved(piece, new) for piece in self._defined[column].pieces]
                new[column] = self._builder.defined_like(self._defined[column], pieces)
        return renamed(form, new)

    def _resting_point(self, form: Form, box: dict[int, Interval]) -> tuple[dict[int, float], float]:
        """The middle of the box if the function is moderate there, else the trial point where it is smallest."""
        low, high = np.array(list(box.values())).T
        shares = np.vstack([np.full(len(box), 0.5), np.random.default_rng(0).random((_TRIALS, len(box)))])
        corners = np.vstack([shares, shares.round()])  # the function may have values only near one of them
        for trials in (low + each * (high - low) for each in (shares[:1], shares, corners)):
            values = self._evaluator.value(form, dict(zip(box, trials.T, strict=True)).get, len(trials))
            values[np.isnan(values)] = np.inf
            if abs(values[best := int(np.argmin(np.abs(values)))]) <= MODERATE:
                break
        return dict(zip(box, trials[best].tolist(), strict=True)), float(values[best])

    def _copy(self, case: Case, form: Form, rest: float, owner: Any) -> Form:
        """A column that equals the linear form while the case is on, and `rest` while it is off."""
        assert case.box is not None
        if (key := (case, form.key(), rest)) not in self._copies:
            low, high = _check_bounded(form, case.box)
            column = self._builder.column(min(low, rest), max(high, rest))
            gated = difference(times(negated(case.on), rest), single(column))
            self.rows += relaxed_rows(case, Row(form, 0.0, 0.0, owner), self._declared, gated)
            self._keep_between(case, single(column), rest, (low, high), (min(low, rest), max(high, rest)), owner)
            self.assignments.append(Assignment(column, form, case.on, rest))
            self._copies[key] = single(column)
        return self._copies[key]

    def _hold(self, case: Case, form: Form, rest: float, owner: Any) -> None:
        """States that the form is at `rest` while the case is off: the rows that showed it may have used this gate."""
        assert case.box is not None
        self._keep_between(case, form, rest, _check_bounded(form, case.box), form_range(form, self._declared), owner)

    def _keep_between(self, case: Case, form: Form, rest: float, ends: tuple, bounds: tuple, owner: Any) -> None:
        least, most = (total([rest, times(case.on, end - rest)]) for end in ends)
        if ends[0] == ends[1]:
            self.rows.append(equal(form, least, owner))
            return
        if bounds[0] < max(ends[0], rest):
            self.rows.append(at_least(form, least, owner))
        if bounds[1] > min(ends[1], rest):
            self.rows.append(at_least(most, form, owner))


def _resting_value(case: Case, column: int) -> float | None:
    """The column's value while the case is off, if it has only one."""
    ends = {end for _, box in case.elsewhere for end in box[column]}
    return ends.pop() if len(ends) == 1 and all(map(math.isfinite, ends)) else None


def _check_bounded(form: Value, box: Box) -> tuple[float, float]:
    low, high = form_range(as_form(form), box)
    if max(-low, high) > LARGEST_COEFFICIENT:
        raise BoundsLacking([(column, "") for column in as_form(form).parts])
    return low, high
