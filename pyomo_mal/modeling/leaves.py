"""Reads the leaves of an expression (numbers, Params, fixed variables) and the conditions of Expr_if."""

from collections.abc import Sequence
from typing import Any

from pyomo_mal.modeling.forms import Form, Value, difference


class Untranslatable(Exception):
    """An expression cannot be read. The message says why and what to do; the caller adds the component's name."""


class NoValue(Untranslatable):
    """The constants of an expression lie outside the domain of a function."""


class Condition:
    """Comparisons that must all hold, each as the word and the margin that `Algebra.if_then_else` takes."""

    def __init__(self, *tests: tuple[str, Value]) -> None:
        self.tests = tests


def native_value(value: Any) -> Any:
    """Returns a number as a float, and text or None as it is."""
    return value if value is None or isinstance(value, str) else float(value)


def parameter_value(leaf: Any) -> Any:
    """Returns the value of a Param. Raises `Untranslatable` if it has none."""
    value = leaf(exception=False)
    if value is None or isinstance(value, type):
        raise Untranslatable(f"the parameter {leaf.name} has no value. Give it one")
    if value != value:
        raise Untranslatable(f"the parameter {leaf.name} is NaN. Give it a number")
    return native_value(value)


def fixed_value(variable: Any) -> float:
    """Returns the value of a fixed variable. Raises `Untranslatable` if it has none."""
    if variable.value is None or variable.value != variable.value:
        state = "without a value" if variable.value is None else "at NaN"
        raise Untranslatable(f"the variable {variable.name} is fixed {state}. Give it a number, or unfix it")
    return float(variable.value)


def ordered(values: list, strict: Sequence[bool]) -> Condition:
    """Returns the condition values[0] ≤ values[1] ≤ …, with < for each step that is `strict`."""
    margins = (difference(high, low) for low, high in zip(values, values[1:], strict=False))
    return Condition(
        *(("if>" if is_strict else "if>=", margin) for is_strict, margin in zip(strict, margins, strict=True))
    )


def as_condition(value: Value) -> Condition:
    """Returns the condition that a constant is not zero. Raises `Untranslatable` if the value varies."""
    if isinstance(value, Form):
        raise Untranslatable("the condition of Expr_if is not a comparison. Write it with <=, >= or ==")
    return Condition(("if>", abs(value)))
