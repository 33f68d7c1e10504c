"""Every discrete construct is read into one shape: choices between cases, each with rows that hold while it is on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total

Interval = tuple[float, float]
FREE: Interval = (-math.inf, math.inf)
# What "above zero" means for a continuous quantity: ten times the tolerance within which a row counts as met.
STRICT_MARGIN = 1e-5


class Box(dict[int, Interval]):
    """The columns' intervals. Those that it does not hold itself are the enclosing box's."""

    __slots__ = ("outer",)

    def __init__(self, outer: "Box | None" = None) -> None:
        self.outer = outer

    def __missing__(self, column: int) -> Interval:
        return FREE if self.outer is None else self.outer[column]


@dataclass(eq=False, slots=True)
class Row:
    form: Form
    lower: float
    upper: float
    owner: Any  # the component that a message names
    strict: bool = False  # the form must be above `lower`, not at it
    sharp: bool = False  # Pyomo branches on this row, so a rounding error on the wrong side is a jump in value


def at_least(value: Value, least: Value, owner: Any) -> Row:
    return Row(as_form(difference(value, least)), 0.0, math.inf, owner)


def equal(value: Value, other: Value, owner: Any) -> Row:
    return Row(as_form(difference(value, other)), 0.0, 0.0, owner)


def never(owner: Any) -> Row:
    return at_least(0.0, 1.0, owner)


def side(margin: Value, strict: bool, owner: Any) -> Row:
    """One side of a comparison."""
    return Row(as_form(margin), 0.0, math.inf, owner, strict, sharp=True)


def negated(on: Value) -> Value:
    return total([1.0, times(on, -1.0)])


@dataclass(eq=False)
class Case:
    on: Value  # linear; 1 while the case holds, and else 0. It is never on unless the enclosing case is
    owner: Any
    rows: list[Row] = field(default_factory=list)
    facts: list[Row] = field(default_factory=list)  # they hold too, but by other means: they serve to derive bounds
    choices: list["Alternation"] = field(default_factory=list)
    vanishing: set[int] = field(default_factory=set)  # columns that other rows hold at zero while it is off
    box: Box | None = None  # where the columns are while it is on; None if it never can be
    # Where they are while it is off: weights that add up to 1 - on, each with its box.
    elsewhere: list[tuple[Value, Box]] = field(default_factory=list)

    def with_descendants(self) -> Iterator["Case"]:
        yield self
        for choice in self.choices:
            for case in choice.cases:
                yield from case.with_descendants()


@dataclass(eq=False)
class Alternation:
    cases: list[Case]
    covers: bool = True  # while the enclosing case is on, so is at least one of these
    exclusive: bool = True  # and at most one


def implication(on: Value, rows: list[Row], owner: Any) -> Alternation:
    return Alternation([Case(on, owner, rows)], covers=False)


class BoundsLacking(Exception):
    """A row of ours would need a bound that these columns lack."""

    def __init__(self, lacking: list[tuple[int, str]]) -> None:
        self.lacking = lacking  # each column, and "lower", "upper", or "" for either
