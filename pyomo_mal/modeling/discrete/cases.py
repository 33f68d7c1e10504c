"""The structure into which every discrete construct is read: choices between cases, each with its own rows.

This is a generalised disjunctive program, in which a `CaseChoice` is a disjunction and a `Case` is a disjunct. An
*indicator* is a linear form or a constant whose value is 0 or 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total

Interval = tuple[float, float]
FREE: Interval = (-math.inf, math.inf)
# What "above zero" means for a continuous quantity: ten times the tolerance within which a row counts as met.
STRICT_MARGIN = 1e-5


class Box(dict[int, Interval]):
    """An interval for each column. A column that the box does not hold has the interval of its `parent`."""

    __slots__ = ("parent",)

    def __init__(self, parent: "Box | None" = None) -> None:
        self.parent = parent

    def __missing__(self, column: int) -> Interval:
        return FREE if self.parent is None else self.parent[column]


@dataclass(eq=False, slots=True)
class Row:
    """The constraint lower ≤ form ≤ upper."""

    form: Form
    lower: float
    upper: float
    owner: Any  # the component that a message names
    strict: bool = False  # the form must be above `lower`, not at it
    is_condition: bool = False  # Pyomo branches on this row, so a rounding error on the wrong side is a jump in value


def at_least(value: Value, least: Value, owner: Any) -> Row:
    return Row(as_form(difference(value, least)), 0.0, math.inf, owner)


def equal(value: Value, other: Value, owner: Any) -> Row:
    return Row(as_form(difference(value, other)), 0.0, 0.0, owner)


def never(owner: Any) -> Row:
    """Returns a row that cannot hold."""
    return at_least(0.0, 1.0, owner)


def side(margin: Value, strict: bool, owner: Any) -> Row:
    """Returns one side of a condition: margin ≥ 0, or margin > 0 if it is strict."""
    return Row(as_form(margin), 0.0, math.inf, owner, strict, is_condition=True)


def negated(on: Value) -> Value:
    """Returns the indicator 1 − on."""
    return total([1.0, times(on, -1.0)])


@dataclass(eq=False)
class Case:
    """Rows and nested choices that hold while an indicator is 1."""

    on: Value  # its indicator, which is never 1 unless that of the enclosing case is
    owner: Any
    rows: list[Row] = field(default_factory=list)
    implied: list[Row] = field(default_factory=list)  # enforced elsewhere, and here only to derive bounds
    choices: list["CaseChoice"] = field(default_factory=list)
    vanishing: set[int] = field(default_factory=set)  # columns that other rows hold at zero while it is off
    box: Box | None = None  # where the columns are while it is on; None if it never can be
    # Where the columns are while it is off: weights that add up to 1 - on, each with its box.
    off_boxes: list[tuple[Value, Box]] = field(default_factory=list)

    def with_descendants(self) -> Iterator["Case"]:
        yield self
        for choice in self.choices:
            for case in choice.cases:
                yield from case.with_descendants()


@dataclass(eq=False)
class CaseChoice:
    """A set of alternative cases."""

    cases: list[Case]
    covers: bool = True  # while the enclosing case is on, so is at least one of these
    exclusive: bool = True  # and at most one


def implication(on: Value, rows: list[Row], owner: Any) -> CaseChoice:
    """Returns the choice that makes the rows hold while the indicator is 1."""
    return CaseChoice([Case(on, owner, rows)], covers=False)


class Unformulated(NamedTuple):
    """A row or a switch that could not be written, for lack of a bound."""

    lacking: list[tuple[int, str]]  # as in `BoundsLacking`
    owner: Any
    origins: list[int]  # the nodes that could stay formulas instead


class BoundsLacking(Exception):
    """An auxiliary row would need a bound that these columns lack."""

    def __init__(self, lacking: list[tuple[int, str]]) -> None:
        self.lacking = lacking  # each column, and "lower", "upper", or "" for either
