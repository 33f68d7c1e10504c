"""Converts limits, aspirations and prices that carry Pyomo units into numbers in their objectives' units."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.base.units_container import UnitsError, _PyomoUnit, units

from pyomo_mal.modeling.declarations import attributes_of


def has_units(quantity: Any) -> bool:
    """Returns whether a unit occurs in the expression. This needs no Pint, which may not be installed."""
    pending = [quantity]
    while pending:
        node = pending.pop()
        if type(node) in native_types or not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            pending += node.args
        elif isinstance(node, _PyomoUnit) or (hasattr(node, "get_units") and node.get_units() is not None):
            return True
    return False


def _unit_of(expression: Any) -> Any:
    """Returns the expression's unit as a Pint quantity of 1. Raises `ValueError` if its terms' units differ."""
    try:
        return 1.0 * units._get_pint_units(expression)  # Pyomo has no public way to Pint's units
    except UnitsError as error:
        raise ValueError(f"{_name(expression)} has no consistent units ({error}); give a plain number") from None


def _name(expression: Any) -> str:
    return str(getattr(expression, "name", expression))


def _objective_unit(objective: Any) -> Any:
    """Returns the unit of the objective's expression, or else its declared `unit`, or else None."""
    if has_units(objective.expr):
        return _unit_of(objective.expr)
    try:
        return 1.0 * units.pint_registry.Unit(attributes_of(objective)["unit"])
    except Exception:  # no label, or one that is mere text: Pint's parser fails in many ways
        return None


def _required_unit(objective: Any, quantity: Any) -> Any:
    """Returns the objective's unit. Raises `ValueError` if it has none to convert the quantity to."""
    unit = _objective_unit(objective)
    if unit is None:
        raise ValueError(
            f"{quantity} carries units, but {objective.name} has none to convert it to; give a plain number, "
            "or declare the objective's with unit="
        )
    return unit


def _carries_units(quantity: Any) -> bool:
    """Returns whether the quantity has units that do not cancel."""
    return has_units(quantity) and str(_unit_of(quantity).units) not in ("", "dimensionless")


def in_units_of(objective: Any, quantity: Any) -> float:
    """Converts a number, Param or quantity to the objective's units. Raises `ValueError` if that is impossible."""
    number = value(quantity, exception=False)
    if number is None:
        raise ValueError(f"{quantity} has no value; give it one")
    if not _carries_units(quantity):
        return float(number)
    own = _unit_of(quantity)
    target = _required_unit(objective, quantity)
    if own.dimensionality != target.dimensionality:
        raise ValueError(
            f"{quantity} is in {own.units}, which cannot be converted to the {target.units} of {objective.name}"
        )
    return float(units.pint_registry.Quantity(float(number), own.units).to(target.units).magnitude)


def as_plain_number(quantity: Any) -> float:
    """Converts a share such as 5 * units.percent to a float. Raises `ValueError` if it has a dimension."""
    if not _carries_units(quantity):
        return float(value(quantity))
    if not _unit_of(quantity).dimensionless:
        raise ValueError(f"{quantity} carries units; give a plain number")
    return float(value(quantity) * _unit_of(quantity).to("").magnitude)


def prices_in_one_unit(priced: Sequence[tuple[Any, Any]]) -> list[float]:
    """Takes (objective, price) pairs, and returns prices such that each price × objective is in the same unit.

    That is the unit of an objective with a plain price if one fits, as a cost in kEUR does beside a price in EUR/t, and
    else the numerator of the first price that carries units.
    """
    numbers = [float(value(price)) for _, price in priced]
    # The unit of price × objective, for each price that carries units.
    worths = {
        k: _unit_of(price) * _required_unit(each, price)
        for k, (each, price) in enumerate(priced)
        if _carries_units(price)
    }
    if not worths:
        return numbers
    first = next(iter(worths))
    numerator = units.pint_registry.Quantity(1.0)
    for name, exponent in _unit_of(priced[first][1]).unit_items():
        numerator = numerator * units.pint_registry.Unit(name) ** max(exponent, 0)
    plain = (_objective_unit(each) for k, (each, _) in enumerate(priced) if k not in worths and numbers[k])
    fitting = [unit for unit in plain if unit is not None and unit.dimensionality == worths[first].dimensionality]
    target = fitting[0] if fitting else numerator
    for k, worth in worths.items():
        if worth.dimensionality != target.dimensionality:
            raise ValueError(
                f"the price of {priced[k][0].name} times that objective is in {worth.units}, which cannot be converted "
                f"to {target.units}; correct the price's units, or give a plain number"
            )
        numbers[k] *= float(worth.to(target.units).magnitude)
    return numbers
