"""Writes a problem's terms as SCIP's expressions. Each is exact or relaxed, and shuts out no point that has a value.

A positive subexpression that may leave the safe range (`safe_range.py`) is written in logarithms, as in geometric
programming: a variable gets a column for its logarithm, a product becomes a sum, and a sum a log-sum-exp. Where a value
may pass the ceiling all the same, `Writer.is_safe` says so.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pyscipopt
from pyscipopt import cos, exp, log, quicksum, sin
from pyscipopt.scip import Expr, ExprCons, ProdExpr, buildGenExprObj

from pyomo_mal.mip.safe_range import CEILING, FLOOR, LARGEST_ANGLE, Operand

_WAVES: dict[str, tuple[Callable[[Any], Any], float]] = {"sin": (sin, 0.0), "cos": (cos, math.pi / 2)}  # with a zero
_IMPLICIT: dict[str, Callable[[Any, Any], Any]] = {  # functions that SCIP lacks: a residual that is zero if w = name(u)
    "asin": lambda w, u: sin(w) - u,
    "acos": lambda w, u: cos(w) - u,
    "atan": lambda w, u: sin(w) - u * cos(w),
    "asinh": lambda w, u: (exp(w) - exp(-w)) / 2 - u,
    "acosh": lambda w, u: (exp(w) + exp(-w)) / 2 - u,
}
BESIDE_EXP = 1e6  # a factor of exp(u) beyond this or its inverse goes into u, or SCIP cannot resolve exp(u)
_LOG_OF_ZERO = -1e3  # its exponential is zero in floating point
_FLATTEST_ROOT = 0.33  # an exponent: a lower one makes more than a thousandth of the 1e-9 that SCIP cannot resolve
_LEAST_ANGLE_SLOPE = 1e-6  # in SCIP's columns: its LP solver takes a smaller one for zero, and misses the other turns
_LEAST_GAIN = 1e-3  # a value beyond the ceiling that reaches its row with a smaller factor may be an ordinary one there


class Writer:
    """Writes operands as expressions. For some it adds an auxiliary column and row to the model."""

    def __init__(self, api: pyscipopt.Model, columns: list) -> None:
        self._api = api
        self._columns = columns
        self._auxiliary_columns: dict[tuple[str, Operand], Any] = {}
        self.is_safe = True  # no value beyond the ceiling can hide in what has been written

    def term(self, operand: Operand, factor: float) -> Any:
        """Writes factor·operand."""
        return _product(factor, self._value(operand, abs(factor), abs(factor)))

    def logarithm(self, operand: Operand) -> Any:
        """Writes the logarithm of an operand that is not negative wherever the model has a value."""
        word, arguments = operand.word, operand.arguments
        if word == "c":
            return _log(operand.number)
        if word == "exp":
            return self._value(arguments[0])
        in_logarithms = _needs_logarithms(operand)
        is_product = word in ("*", "^") and all(argument.low >= 0 for argument in arguments)
        loses_its_factor = is_product and operand.factor < FLOOR
        if operand.is_ordinary and operand.low > 0 and not in_logarithms and not loses_its_factor:
            return log(buildGenExprObj(self._value(operand)))
        if in_logarithms or is_product:
            logarithms = [self.logarithm(argument) for argument in arguments]
            return operand.number * logarithms[0] if word == "^" else logarithms[0] + logarithms[1]
        return self._auxiliary_column("log", operand, self._new_logarithm)

    def _value(self, operand: Operand, gain: float = 0.0, scale: float = 1.0) -> Any:
        """Writes an operand that enters its row with at least the factor `gain`, and its product with `scale`."""
        word, arguments = operand.word, operand.arguments
        if word == "v":
            return self._columns[int(operand.number)]
        if word == "c":
            return operand.number
        in_logarithms = _needs_logarithms(operand)
        self._check_ceiling(operand, gain, scale, word == "exp" or in_logarithms)
        if in_logarithms:
            return exp(buildGenExprObj(self.logarithm(operand)))
        if word == "+":
            gain = 0.0 if _may_cancel(*arguments) else gain
            return self._value(arguments[0], gain) + self._value(arguments[1], gain)
        if word == "*":
            return self._multiplied(arguments[0], arguments[1], gain, scale)
        if word == "^":
            return self._raised(operand, gain)
        if word == "log":
            return self.logarithm(arguments[0])
        if word == "exp":
            return exp(buildGenExprObj(self._value(arguments[0], gain)))
        if word in _WAVES:
            return self._wave(operand)
        return self._auxiliary_column(word, operand, self._new_inverse if word in _IMPLICIT else self._new_switch)

    def _check_ceiling(self, operand: Operand, gain: float, scale: float, is_exp: bool) -> None:
        """Clears `is_safe` if the operand can pass the ceiling without making its row vast.

        A vast value that does show in its row is left for `WrittenRows.is_safe` to check.
        """
        factor = operand.factor
        if is_exp:
            factor = 1.0 if 1 / BESIDE_EXP <= scale <= BESIDE_EXP or not scale else 1 / scale
        if operand.size > CEILING * factor and gain * factor < _LEAST_GAIN:
            self.is_safe = False

    def _multiplied(self, left: Operand, right: Operand, gain: float, scale: float) -> Any:
        """Writes a product. x·log x and a quotient whose divisor can be zero have forms of their own."""
        for plain, other in ((left, right), (right, left)):
            if other.word == "log" and other.arguments == (plain,) and plain.word == "v" and plain.unit == 1:
                return self._entropy(plain)
            if _has_pole_inside(other) and other.number == -1:
                return self._auxiliary_column("/", plain._replace(arguments=(plain, other)), self._new_quotient)
        left_value = self._value(left, gain * right.least_size, scale * right.factor)
        right_value = self._value(right, gain * left.least_size, scale * left.factor)
        return _product(left_value, right_value)

    def _entropy(self, variable: Operand) -> Any:
        """Writes x·log x, which SCIP has as a function of its own.

        At a lower bound of zero its first secant is NaN, on which its LP solver corrupts the heap. So the function gets
        max(x, `FLOOR`), and a small column makes up the difference.
        """
        if variable.low >= FLOOR:
            argument, difference = self._value(variable), 0.0
        else:
            argument = self._auxiliary_column("floor", variable, self._new_floored)
            difference = self._column(0.0, -FLOOR * math.log(FLOOR))
        argument = buildGenExprObj(argument)
        return argument * log(argument) + difference

    def _wave(self, operand: Operand) -> Any:
        """Writes a sine or cosine, with its angle within π of one of its zeros.

        SCIP tests a tangent by Newton's method. On a wider range that can miss a crossing, and pass a false cut.
        """
        function, zero = _WAVES[operand.word]
        (angle,) = operand.arguments
        width = angle.high - angle.low
        is_narrow = width <= math.tau and (angle.low - zero) % math.pi + width <= math.tau
        is_vast = angle.size > LARGEST_ANGLE
        if is_vast or (not is_narrow and width < _LEAST_ANGLE_SLOPE * _widest_column(angle)):
            self.is_safe = False
        if is_narrow or is_vast:
            return function(buildGenExprObj(self._value(angle)))
        return function(buildGenExprObj(self._auxiliary_column(operand.word, operand, self._new_reduced_angle)))

    def _raised(self, operand: Operand, gain: float) -> Any:
        """Writes a power with a constant exponent."""
        (base,) = operand.arguments
        exponent = operand.number
        if _has_pole_inside(operand):
            return self._auxiliary_column("^", operand, self._new_reciprocal)
        if exponent < 0 and base.high <= 0 and not base.is_ordinary:
            size = self.logarithm(_negated(base))
            return (-1) ** exponent * exp(buildGenExprObj(exponent * size))
        gain = gain * operand.factor / base.factor if exponent >= 1 else 0.0
        return _power(self._value(base, gain), int(exponent) if exponent.is_integer() else exponent)

    def _auxiliary_column(self, kind: str, operand: Operand, make: Callable[[Operand], Any]) -> Any:
        """Returns the auxiliary column for this operand. `make` is called only the first time."""
        if (kind, operand) not in self._auxiliary_columns:
            self._auxiliary_columns[kind, operand] = make(operand)
        return self._auxiliary_columns[kind, operand]

    def _column(self, low: float, high: float) -> Any:
        """Adds a column. Its bounds are rounded outwards, and left out beyond the ceiling."""
        low -= FLOOR * max(abs(low), 1.0)
        high += FLOOR * max(abs(high), 1.0)
        return self._api.addVar(lb=low if low > -CEILING else None, ub=high if high < CEILING else None)

    def _add_equality(self, residual: Any) -> None:
        """Adds the row residual = 0, with room for what SCIP cannot resolve: it takes a value below 1e-9 for zero."""
        self._api.addCons(ExprCons(residual, -FLOOR, FLOOR))

    def _new_logarithm(self, operand: Operand) -> Any:
        """Adds a column for log(operand). A sum of positive terms is written as a log-sum-exp."""
        column = self._column(_log(operand.low), _log(operand.high))
        summands = list(_summands(operand))
        if len(summands) > 1 and operand.low > 0 and all(summand.low >= 0 for summand in summands):
            shares = [self.logarithm(summand) - column for summand in summands]
            self._add_equality(quicksum(exp(buildGenExprObj(share)) for share in shares) - 1)
            for share in shares:
                self._api.addCons(share <= FLOOR)
        else:
            unit = operand.unit or 1.0
            self._add_equality(self._value(operand) * (1 / unit) - exp(column - math.log(unit)))
        return column

    def _new_floored(self, variable: Operand) -> Any:
        """Adds a column that can be max(variable, `FLOOR`), for a variable that is not negative."""
        column = self._api.addVar(lb=FLOOR, ub=None)
        self._add_equality(column - self._value(variable))
        return column

    def _new_reduced_angle(self, operand: Operand) -> Any:
        """Adds a column for the angle of a sine or cosine less a whole number of turns."""
        zero = _WAVES[operand.word][1]
        (angle,) = operand.arguments
        ends = angle.low - zero, angle.high - zero
        fewest, most = (round(end / math.tau) if abs(end) < CEILING else None for end in ends)
        turns = self._api.addVar(vtype="I", lb=fewest, ub=most)
        column = self._column(zero - math.pi, zero + math.pi)
        self._add_equality(self._value(angle) - column - math.tau * turns)
        return column

    def _new_inverse(self, operand: Operand) -> Any:
        """Adds a column for an inverse function, such as asin, defined by its implicit equation."""
        column = self._column(max(operand.low, _LOG_OF_ZERO), min(operand.high, -_LOG_OF_ZERO))
        (argument,) = operand.arguments
        u = buildGenExprObj(self._value(argument))
        residual = _IMPLICIT[operand.word](column, u)
        if operand.word == "atan" and argument.size * FLOOR > 1:  # cos(w) is then too small to resolve, so it gets room
            room = FLOOR * (1 + (u if argument.low >= 0 else abs(u)))
            self._api.addCons(residual - room <= 0)
            self._api.addCons(residual + room >= 0)
        else:
            self._add_equality(residual)
        return column

    def _new_quotient(self, pair: Operand) -> Any:
        """Adds a column for a quotient whose divisor has either sign. At zero the quotient may be anything."""
        top, reciprocal = pair.arguments
        (bottom,) = reciprocal.arguments
        column = self._column(-math.inf, math.inf)
        self._add_equality(_product(column, self._value(bottom)) - self._value(top))
        return column

    def _new_reciprocal(self, operand: Operand) -> Any:
        """Adds a column for a negative integer power of a base that has either sign."""
        column = self._column(operand.low, math.inf)
        self._add_equality(_product(column, _power(self._value(operand.arguments[0]), int(-operand.number))) - 1)
        return column

    def _new_switch(self, operand: Operand) -> Any:
        """Writes an `if` with a binary for its condition. At a margin of zero either branch may be taken."""
        margin, then, otherwise = map(self._value, operand.arguments)
        holds = self._api.addVar(vtype="B")
        self._api.addCons(holds * margin == 0 if operand.word == "if==" else (2 * holds - 1) * margin >= 0)
        return holds * then + (1 - holds) * otherwise


def _log(value: float) -> float:
    return math.log(value) if value > 0 else _LOG_OF_ZERO


def _negated(operand: Operand) -> Operand:
    minus_one = Operand("c", (), -1.0, -1.0, -1.0, (-1.0, -1.0), 1.0)
    assumed_range = -operand.assumed_range[1], -operand.assumed_range[0]
    return Operand("*", (operand, minus_one), 0.0, -operand.high, -operand.low, assumed_range, operand.unit)


def _summands(operand: Operand) -> Iterator[Operand]:
    if operand.word == "+":
        for argument in operand.arguments:
            yield from _summands(argument)
    else:
        yield operand


def _widest_column(operand: Operand) -> float:
    """Returns the largest range of the operand's columns, in SCIP's units."""
    if operand.word == "v":
        return (operand.assumed_range[1] - operand.assumed_range[0]) / operand.unit
    return max(map(_widest_column, operand.arguments), default=0.0)


def _may_cancel(left: Operand, right: Operand) -> bool:
    """Returns whether one summand can be vastly positive and the other vastly negative."""
    return any(
        a.assumed_range[1] > CEILING and b.assumed_range[0] < -CEILING for a, b in ((left, right), (right, left))
    )


def _has_pole_inside(operand: Operand) -> bool:
    """Returns whether the operand is a negative integer power of a base that has either sign."""
    if operand.word != "^" or operand.number >= 0 or not operand.number.is_integer():
        return False
    return operand.arguments[0].low < 0 < operand.arguments[0].high


def _needs_logarithms(operand: Operand) -> bool:
    """Returns whether the operand is a power that SCIP cannot take of its positive base, or a product with one."""
    arguments = operand.arguments
    if operand.word == "*":
        return all(each.low >= 0 and each.word != "c" for each in arguments) and any(map(_is_divisor, arguments))
    if operand.word != "^" or (operand.number.is_integer() and arguments[0].low < 0):
        return False
    if operand.number < _FLATTEST_ROOT:
        return not arguments[0].is_ordinary
    return operand.number < 1 and arguments[0].size > CEILING * arguments[0].factor


def _is_divisor(operand: Operand) -> bool:
    """Returns whether the operand is or contains a negative power that must be written in logarithms."""
    return (operand.word == "*" or operand.number < 0) and _needs_logarithms(operand)


def _factored(u: Any) -> tuple[float, Any]:
    """Splits a monomial into the size of its factor and the rest. SCIP cannot, once it has put a sum for a column."""
    if isinstance(u, ProdExpr):
        factors = [u.constant]
    elif isinstance(u, Expr):
        factors = [factor for factor in u.terms.values() if factor]
    else:
        factors = []
    size = abs(factors[0]) if len(factors) == 1 and factors[0] else 1.0
    return size, buildGenExprObj(u if size == 1 else u * (1 / size))


def _power(base: Any, exponent: float) -> Any:
    size, rest = _factored(base)
    return rest**exponent if size == 1 else size**exponent * rest**exponent


def _product(left: Any, right: Any) -> Any:
    """Multiplies two expressions. An extreme constant factor of exp(u) is moved into u."""
    if isinstance(left, float) or isinstance(right, float):
        product = left * right
    else:  # a product of sums is not multiplied out
        left_size, left = _factored(left)
        right_size, right = _factored(right)
        product = left_size * right_size * left * right
    if not isinstance(product, ProdExpr) or 1 / BESIDE_EXP <= (abs(product.constant) or 1) <= BESIDE_EXP:
        return product
    parts = product.children
    for k, part in enumerate(parts):
        if repr(part).startswith("exp("):  # the one test that every version of PySCIPOpt supports
            shifted = math.copysign(1, product.constant) * exp(part.children[0] + math.log(abs(product.constant)))
            return math.prod([shifted, *parts[:k], *parts[k + 1 :]])
    return product
