"""Limits, aspirations and prices that carry Pyomo units, as numbers in their objectives' units."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.base.units_container import UnitsError, _PyomoUnit, units

from pyomo_mal.modeling.declarations import attributes_of


def has_units(quantity: Any) -> bool:
    """Found without Pint, which a model that has no units need not have installed."""
    pending = [quantity]
    while pending:
        if type(node := pending.pop()) in native_types or not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            pending += node.args
        elif isinstance(node, _PyomoUnit) or (hasattr(node, "get_units") and node.get_units() is not None):
            return True
    return False


def _one(expression: Any) -> Any:
    """One of the expression's units, as a quantity of Pint's. Raises ValueError if its terms have different ones."""
    try:
        return 1.0 * units._get_pint_units(expression)  # Pyomo has no public way to Pint's units
    except UnitsError as error:
        raise ValueError(f"{_name(expression)} has no consistent units ({error}); give a plain number") from None


def _name(expression: Any) -> str:
    return str(getattr(expression, "name", expression))


def _objective_unit(objective: Any) -> Any:
    """That of its expression, or else the one that it was declared with; None if it has neither."""
    if has_units(objective.expr):
        return _one(objective.expr)
    try:
        return 1.0 * units.pint_registry.Unit(attributes_of(objective)["unit"])
    except Exception:  # no label, or one that is mere text: Pint's parser fails in many ways
        return None


def _required_unit(objective: Any, quantity: Any) -> Any:
    if (unit := _objective_unit(objective)) is None:
        raise ValueError(
            f"{quantity} carries units, but {objective.name} has none to convert it to; give a plain number, "
            "or declare the objective's with unit="
        )
    return unit


def _carries_units(quantity: Any) -> bool:
    return has_units(quantity) and str(_one(quantity).units) not in ("", "dimensionless")


def in_units_of(objective: Any, quantity: Any) -> float:
    """A number, Param or quantity as a value of the objective. Raises ValueError with the reason if it is none."""
    number = value(quantity, exception=False)
    if number is None:
        raise ValueError(f"{quantity} has no value; give it one")
    if not _carries_units(quantity):
        return float(number)
    own, target = _one(quantity), _required_unit(objective, quantity)
    if own.dimensionality != target.dimensionality:
        raise ValueError(
            f"{quantity} is in {own.units}, which cannot be converted to the {target.units} of {objective.name}"
        )
    return float(units.pint_registry.Quantity(float(number), own.units).to(target.units).magnitude)


def as_plain_number(quantity: Any) -> float:
    """A share such as 5 * units.percent."""
    if not _carries_units(quantity):
        return float(value(quantity))
    if not _one(quantity).dimensionless:
        raise ValueError(f"{quantity} carries units; give a plain number")
    return float(value(quantity) * _one(quantity).to("").magnitude)


def prices_in_one_unit(priced: Sequence[tuple[Any, Any]]) -> list[float]:
    """For objectives with their prices: numbers such that each price × objective is in the same unit.

    That is the unit of an objective with a plain price if one fits, as a cost in kEUR does beside a price in EUR/t,
    and else the numerator of the first price that carries units.
    """
    numbers = [float(value(price)) for _, price in priced]
    worths = {
        k: _one(price) * _required_unit(each, price) for k, (each, price) in enumerate(priced) if _carries_units(price)
    }
    if not worths:
        return numbers
    first = next(iter(worths))
    numerator = units.pint_registry.Quantity(1.0)
    for name, exponent in _one(priced[first][1]).unit_items():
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
