"""Takes the last rounding errors out of a solver's points, where Pyomo would make a jump of them.

With its fixed charge switched off, a flow of 1e-13 meets every row, but Pyomo's Expr_if would charge for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mal.modeling.discrete.cases import Row
from pyomo_mal.modeling.forms import Form, Value, as_form, expand
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.problem import Problem

_MAX_ROUNDS = 50  # each settles one more level of nested switches


@dataclass(frozen=True)
class Assignment:
    """The column equals the form while `on` is 1, and `rest` while it is 0."""

    column: int
    form: Form
    on: Value = 1.0
    rest: float = 0.0


def is_compared_exactly(margin: Form) -> bool:
    """Returns whether Pyomo's comparison is free of arithmetic that could round differently from the margin's."""
    return len(margin.parts) == 1 and (not margin.constant or abs(*margin.parts.values()) == 1)


class Finishing:
    """When called, returns points that are exactly on the chosen side of each condition, with exact assignments."""

    def __init__(self, problem: Problem, sides: Sequence[tuple[Value, Row]], assignments: Sequence[Assignment]) -> None:
        """Each of `sides` is an indicator, and a linear row with a lower limit that holds while the indicator is 1."""
        self._problem = problem
        self._rows = [row for _, row in sides]
        self._assignments = assignments
        self._columns = [each.column for each in assignments]
        self._rests = np.array([each.rest for each in assignments])
        self._assigned = self._values([each.on for each in assignments] + [each.form for each in assignments])
        self._sides = self._values([on for on, _ in sides] + [row.form for row in self._rows])
        self._sizes = self._values([_rounding_of(row.form) for row in self._rows])
        self._is_free = np.ones(problem.columns, bool)
        self._is_free[problem.integers] = False
        self._is_free[self._columns] = False

    def _values(self, values: Sequence[Value]) -> Values:
        return Values(expand([as_form(value) for value in values]), self._problem.columns)

    def at_copies(self, x: np.ndarray) -> np.ndarray:
        """Returns the points with each continuous variable moved to the value of its copy in a case that is on."""
        x = x.copy()
        problem = self._problem
        if not self._columns:
            return x
        on = np.hsplit(self._assigned.values(x, 0.0), 2)[0] > 0.5
        for each, is_on in zip(self._assignments, on.T, strict=True):
            if len(each.form.parts) != 1:
                continue
            ((column, factor),) = each.form.parts.items()
            if type(column) is int and self._is_free[column]:
                moved = (x[is_on, each.column] - each.form.constant) / factor
                x[is_on, column] = moved.clip(problem.lower[column], problem.upper[column])
        return problem.completed(x)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        if self._rows:
            on, margins = np.hsplit(self._sides.values(x, 0.0), 2)
            least = self._sizes.values(np.abs(x), 0.0) + [row.lower for row in self._rows]
            for point, side in zip(*np.nonzero((on > 0.5) & (margins < least)), strict=True):
                raise_to(
                    self._rows[side].form,
                    least[point, side],
                    x[point],
                    self._problem.lower,
                    self._problem.upper,
                    self._is_free,
                )
        for _ in range(_MAX_ROUNDS):
            before = x.copy()
            if self._columns:
                on, values = np.hsplit(self._assigned.values(x, 0.0), 2)
                x[:, self._columns] = np.where(on > 0.5, values, self._rests)
            x = self._problem.completed(x)
            if np.array_equal(before, x, equal_nan=True):
                break
        return x


def _rounding_of(margin: Form) -> Value:
    """Returns, as a form in |x|, by how much another order of the arithmetic can change the margin."""
    if is_compared_exactly(margin):
        return 0.0
    unit = 2 * np.finfo(float).eps * (len(margin.parts) + 1)
    return Form(unit * abs(margin.constant), {column: unit * abs(c) for column, c in margin.parts.items()})


def raise_to(
    form: Form, least: float, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, is_free: np.ndarray
) -> None:
    """Moves one free column after another, each within its bounds, until the linear form is at `least`."""
    movable = [k for k, c in form.parts.items() if is_free[k] and (x[k] < upper[k] if c > 0 else x[k] > lower[k])]
    # A column that sits at a bound may do so for another condition's sake.
    for column in sorted(movable, key=lambda k: x[k] in (lower[k], upper[k])):
        others = form.constant + sum(c * x[k] for k, c in form.parts.items() if k != column)
        wanted = (least - others) / form.parts[column] + 0.0
        x[column] = min(max(wanted, lower[column]), upper[column])
        if x[column] == wanted:
            return
