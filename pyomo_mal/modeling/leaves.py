"""The values of an expression's data, and the conditions of Expr_if."""

from collections.abc import Sequence
from typing import Any

from pyomo_mal.modeling.forms import Form, Value, difference


class Untranslatable(Exception):
    """What is wrong with an expression, and the way out. The caller adds the component's name."""


class NoValue(Untranslatable):
    """Its constants lie outside the domain of a function."""


class Condition:
    """Comparisons that must all hold, each as a word of `Algebra.choice` and its margin."""

    def __init__(self, *tests: tuple[str, Value]) -> None:
        self.tests = tests


def native_value(value: Any) -> Any:
    return value if value is None or isinstance(value, str) else float(value)


def parameter_value(leaf: Any) -> Any:
    value = leaf(exception=False)
    if value is None or isinstance(value, type):
        raise Untranslatable(f"the parameter {leaf.name} has no value. Give it one")
    if value != value:
        raise Untranslatable(f"the parameter {leaf.name} is NaN. Give it a number")
    return native_value(value)


def fixed_value(variable: Any) -> float:
    if variable.value is None or variable.value != variable.value:
        state = "without a value" if variable.value is None else "at NaN"
        raise Untranslatable(f"the variable {variable.name} is fixed {state}. Give it a number, or unfix it")
    return float(variable.value)


def ordered(values: list, strict: Sequence[bool]) -> Condition:
    margins = (difference(high, low) for low, high in zip(values, values[1:], strict=False))
    return Condition(*(("if>" if sharp else "if>=", margin) for sharp, margin in zip(strict, margins, strict=True)))


def as_condition(value: Value) -> Condition:
    if isinstance(value, Form):
        raise Untranslatable("the condition of Expr_if is not a comparison. Write it with <=, >= or ==")
    return Condition(("if>", abs(value)))
