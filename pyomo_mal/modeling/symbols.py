"""Numbers that stay formulas in the model's Params, so that a `Form` made of them holds for any data.

They are the coefficients of the templates (`templates.py`). `algebra.py` computes with a `Symbol` as with a float, and
each operation is recorded in `ParamFormulas`. A *place* is the index of a value in that table (`formulas.py`).
"""

import math
from typing import Any, NoReturn

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.param import ParamData

from pyomo_mal.modeling.formulas import Formulas

Scaled = tuple[float, int]  # a factor times the value at a place of the table
ONE = 0  # the place of the number 1
MAX_DEPTH = 60  # levels of a formula, each of which costs a call of NumPy at every translation


class NoTemplate(Exception):
    """The row can have no template: how it is read depends on the data, or it needs auxiliary columns."""


class ParamFormulas(Formulas):
    """Formulas in Params and fixed variables. If a step has no finite value, nor has anything that uses it."""

    def __init__(self) -> None:
        super().__init__({})
        self._parameters: list[Any] = []
        self._applied: dict[tuple, int] = {}
        self.add(1.0)

    def _leaf(self, node: Any) -> int:
        if hasattr(node, "is_expression_type"):
            self._column_of[id(node)] = len(self._parameters)
            self._parameters.append(node)
        return super()._leaf(node)

    def _node(self, node: Any, arguments: list[int]) -> int:
        if node.is_named_expression_type():  # from `pyomo.kernel`: its body could be replaced unnoticed
            raise NoTemplate
        return super()._node(node, arguments)

    def apply(self, operation: Any, *arguments: int) -> int:
        """Returns the place of an operation on these places. Equal operations share one place."""
        if not isinstance(operation, str) or max(map(self._depths.__getitem__, arguments), default=0) >= MAX_DEPTH:
            raise NoTemplate
        key = (operation, *arguments)
        if key not in self._applied:
            place = super().apply(operation, *arguments)
            if operation not in ("sum", "*", "-"):  # add 0 · argument, or exp(−1 / 0) would hide its division by zero
                place = self.apply("sum", place, *(self.apply("*", self.add(0.0), each) for each in arguments))
            self._applied[key] = place
        return self._applied[key]

    def place_of(self, number: Scaled) -> int:
        """Returns a place whose value is the scaled number itself."""
        factor, place = number
        if factor == 1:
            return place
        return self.add(factor) if place == ONE else self.apply("*", self.add(factor), place)

    def present_values(self) -> np.ndarray:
        """Returns the value at each place for the model's present data, with NaN where there is none."""
        values = [each._value if type(each) is ParamData else each(exception=False) for each in self._parameters]
        if not native_numeric_types.issuperset(map(type, values)):
            values = [each if type(each) in native_numeric_types or type(each) is bool else math.nan for each in values]
        return self.table(np.array([values], float))[:, 0]


class Symbol:
    """A number that depends on Params, and takes the place of a float in the algebra.

    It equals no float, so no term is simplified for its sake. Any other question about its value raises `NoTemplate`.
    """

    __slots__ = ("_addends", "_formulas", "_scaled")

    def __init__(self, formulas: ParamFormulas, scaled: Scaled | None, addends: tuple = ()) -> None:
        self._formulas = formulas
        self._scaled = scaled
        self._addends = addends

    def scaled(self) -> Scaled:
        """Returns the symbol as (factor, place). Sums are deferred until now, so that a long one is a single step."""
        if self._scaled is None:
            factors: dict[int, float] = {}
            pending = [self]
            while pending:
                addend = pending.pop()
                if isinstance(addend, Symbol) and addend._scaled is None:
                    pending += reversed(addend._addends)
                else:
                    factor, place = as_scaled(addend)
                    factors[place] = factors.get(place, 0.0) + factor
            terms = [(factor, place) for place, factor in factors.items()]
            formulas = self._formulas
            self._scaled = terms[0] if len(terms) == 1 else (1.0, formulas.apply("sum", *map(formulas.place_of, terms)))
            self._addends = ()
        return self._scaled

    def __add__(self, other: Any) -> "Symbol":
        return Symbol(self._formulas, None, (self, other)) if other else self

    def __radd__(self, other: Any) -> "Symbol":
        return Symbol(self._formulas, None, (other, self)) if other else self

    def __mul__(self, other: Any) -> "Symbol":
        factor, place = self.scaled()
        other_factor, other_place = as_scaled(other)
        product = place if other_place == ONE else self._formulas.apply("*", place, other_place)
        return Symbol(self._formulas, (factor * other_factor, product))

    def __rmul__(self, other: float) -> "Symbol | float":
        """Keeps zero times a symbol the float 0.0, by which the algebra knows that a form has no constant."""
        return self * other if other else 0.0

    def __truediv__(self, other: Any) -> "Symbol":
        return self.applied("/", self, other)

    def __rtruediv__(self, other: float) -> "Symbol":
        return self.applied("/", other, self)

    def __pow__(self, other: Any) -> "Symbol":
        return self.applied("**", self, other)

    def applied(self, operation: str, *arguments: Any) -> "Symbol":
        """Returns the symbol for an operation of `Formulas` on these symbols or floats."""
        places = (self._formulas.place_of(as_scaled(argument)) for argument in arguments)
        return Symbol(self._formulas, (1.0, self._formulas.apply(operation, *places)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Symbol) and self.scaled() == other.scaled()

    def __hash__(self) -> int:
        return hash(self.scaled())

    def _unknown(self, *others: Any) -> NoReturn:
        raise NoTemplate

    __lt__ = __le__ = __gt__ = __ge__ = __float__ = __round__ = _unknown


def as_scaled(number: Any) -> Scaled:
    """Returns a symbol or a float as (factor, place)."""
    return number.scaled() if type(number) is Symbol else (number, ONE)
