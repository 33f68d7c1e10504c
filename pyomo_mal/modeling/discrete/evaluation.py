"""Evaluates a form at trial points, including the auxiliary columns in it, before there is a `Problem`."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.forms import Form, Value, columns_of, expand, renamed
from pyomo_mal.problem.functions import Values

Point = Callable[[int], np.ndarray | None]  # a column's value at each trial point; None if it follows from others


class Evaluator:
    """Evaluates forms, and computes defined columns and switches from the columns that they depend on."""

    def __init__(self, builder: Builder) -> None:
        self._defined = {each.column: each for each in builder.defined}
        self._switches = {each.column: each for each in builder.switches}

    def is_derived(self, column: int) -> bool:
        return column in self._defined or column in self._switches

    def value(self, form: Value, point: Point, count: int) -> np.ndarray:
        """Returns the form's value at each of `count` trial points."""
        if not isinstance(form, Form) or not form.parts:
            return np.full(count, form.constant if isinstance(form, Form) else form)
        place = {column: k for k, column in enumerate(columns_of(form))}
        x = np.column_stack([self._column(column, point, count) for column in place])
        if form.is_linear():
            return x @ [form.parts[column] for column in place] + form.constant
        return Values(expand([renamed(form, place)]), len(place)).values(x, 0.0)[:, 0]

    def _column(self, column: int, point: Point, count: int) -> np.ndarray:
        given = point(column)
        if given is not None:
            return given
        if column in self._defined:
            defined = self._defined[column]
            largest = np.max([self.value(piece, point, count) for piece in defined.pieces], axis=0)
            return np.sqrt(largest) if defined.kind == "norm" else largest
        branches = self._switches[column].branches
        return np.sum([self.value(case.on, point, count) * self.value(v, point, count) for case, v in branches], axis=0)
