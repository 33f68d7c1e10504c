"""A problem's terms as SCIP's expressions. Each is exact or relaxed, and shuts out no point that has a value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import cos, exp, log, sin, sqrt
from pyscipopt.scip import Expr, ProdExpr, buildGenExprObj

from pyomo_mal.problem.expansion import Terms

_PARTIAL = {"log", "sqrt", "power", "/", "**", "tan", "asin", "acos", "acosh", "atanh"}  # words that lack some values
_DIRECT: dict[str, Callable[[Any], Any]] = {
    **{"exp": exp, "log": log, "sin": sin, "cos": cos},
    "tan": lambda u: sin(u) / cos(u),
    "sinh": lambda u: (exp(u) - exp(-u)) / 2,
    "cosh": lambda u: (exp(u) + exp(-u)) / 2,
    "asinh": lambda u: log(u + sqrt(u**2 + 1)),
    "acosh": lambda u: log(u + sqrt(u**2 - 1)),
    "atanh": lambda u: (log(1 + u) - log(1 - u)) / 2,
}
# name -> the range of w = name(u), and what is zero when that holds
_IMPLICIT: dict[str, tuple[float, float, Callable[[Any, Any], Any]]] = {
    "asin": (-math.pi / 2, math.pi / 2, lambda w, u: sin(w) - u),
    "acos": (0.0, math.pi, lambda w, u: cos(w) - u),
    "atan": (-math.pi / 2, math.pi / 2, lambda w, u: sin(w) - u * cos(w)),
}
BESIDE_EXP = (
    1e6  # a factor of exp(u) beyond this or its inverse goes into u, or SCIP cannot resolve the values of exp(u)
)
_VAST = 1e12  # the rounding error of such a value is far above SCIP's tolerances
_SATURATED = 18.0  # beyond this, tanh is ±1 to the last digit, and SCIP takes exp(2u) for infinity soon after


def has_no_form(terms: Terms, lower: np.ndarray) -> bool:
    """True for a user's function, and where SCIP would demand a value that the model does not."""
    assert terms.shape is not None
    if not isinstance(terms.shape.formula, str):
        return True
    slots, constants = iter(terms.shape.slots), iter(terms.constants)
    stack: list[tuple[Any, bool, bool]] = []  # a lower bound, whether it is constant, whether it always has a value
    for word in terms.shape.formula.split():
        if word in ("v", "c"):
            stack.append(
                (lower[terms.columns[next(slots)]], False, True) if word == "v" else (next(constants), True, True)
            )
            continue
        count = 3 if word.startswith("if") else 2 if word in ("+", "*", "/", "**", "power") else 1
        (lows, fixed, totals), stack = zip(*stack[-count:], strict=True), stack[:-count]
        if (count == 3 and not all(totals[1:])) or (word == "**" and not fixed[1] and not np.all(lows[0] > 0)):
            return True
        low = np.where(np.minimum(*lows) >= 0, lows[0] * lows[1], -np.inf) if word == "*" else -np.inf
        is_partial = word in _PARTIAL or word.startswith("^-")
        stack.append((sum(lows) if word == "+" else low, all(fixed), all(totals) and not is_partial))
    return False


def vast_quotients(terms: Terms, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Marks the terms with one, such as (x/(z + 1e-6))² in a hull. Beside those SCIP has cut off the optimum."""
    assert terms.shape is not None
    slots, constants, sizes = iter(terms.shape.slots), iter(terms.constants), np.maximum(-lower, upper)
    sizes, marks = np.where(sizes < np.inf, sizes, 1.0), np.zeros(len(terms), bool)
    stack: list[tuple[Any, Any, Any]] = []  # a lower bound, the largest size, and whether a variable divides
    for word in str(terms.shape.formula).split():
        if word == "v":
            stack.append((lower[columns := terms.columns[next(slots)]], sizes[columns], False))
        elif word == "c":
            stack.append((value := next(constants), np.abs(value), False))
        else:
            count = 3 if word.startswith("if") else 2 if word in ("+", "*", "/", "**", "power") else 1
            (lows, reach, divides), stack = zip(*stack[-count:], strict=True), stack[:-count]
            inverse = np.where(lows[-1] > 0, 1 / lows[-1], 0.0)  # SCIP knows what to do at a true pole
            if word in ("+", "*"):
                low = sum(lows) if word == "+" else np.where(np.minimum(*lows) >= 0, math.prod(lows), -np.inf)
                stack.append((low, sum(reach) if word == "+" else math.prod(reach), divides[0] | divides[1]))
            elif word == "/":
                stack.append((-np.inf, reach[0] * inverse, divides[0] | (reach[1] > lows[1])))
            elif word.startswith("^"):
                is_inverse = word[1] == "-"
                size = (inverse if is_inverse else reach[0]) ** abs(int(word[1:]))
                stack.append((-np.inf, size, divides[0] | is_inverse))
            else:
                stack.append((-np.inf, 1.0, False))
            marks |= stack[-1][2] & (stack[-1][1] > _VAST)
    return marks


class Writer:
    """Some words need a column and a row of their own, which it adds to the model."""

    def __init__(self, api: pyscipopt.Model, columns: list) -> None:
        self._api, self._columns = api, columns
        self._written: dict[tuple, Any] = {}

    def term(self, terms: Terms, k: int, factor: float) -> Any:
        key = terms.shape, terms.columns[:, k].tobytes(), terms.constants[:, k].tobytes()
        if key not in self._written:
            self._written[key] = self._formula(terms, k)
        return _product(factor, self._written[key])

    def _formula(self, terms: Terms, k: int) -> Any:
        assert terms.shape is not None
        slots, constants = iter(terms.shape.slots), iter(terms.constants[:, k].tolist())
        stack: list = []
        for word in str(terms.shape.formula).split():
            if word in ("v", "c"):
                value = self._columns[terms.columns[next(slots), k]] if word == "v" else next(constants)
            elif word.startswith("if"):
                otherwise, then = stack.pop(), stack.pop()
                value = self._switch(word, stack.pop(), then, otherwise)
            elif word in ("+", "*", "/", "**", "power"):
                right = stack.pop()
                value = _binary(word, stack.pop(), right)
            else:
                value = self._unary(word, stack.pop())
            stack.append(value)
        return stack.pop()

    def _unary(self, word: str, u: Any) -> Any:
        if word == "sqrt" or word.startswith("^"):
            return _power(u, 0.5 if word == "sqrt" else int(word[1:]))
        u = buildGenExprObj(u)
        if word in _DIRECT:
            return _DIRECT[word](u)
        if word == "tanh":
            return 1 - 2 / (exp(abs(u + _SATURATED) - abs(u - _SATURATED)) + 1)
        low, high, residual = _IMPLICIT[word]
        value = self._api.addVar(lb=low, ub=high)
        self._api.addCons(residual(value, u) == 0)
        return value

    def _switch(self, word: str, margin: Any, then: Any, otherwise: Any) -> Any:
        """At a margin of zero either branch may be taken."""
        holds = self._api.addVar(vtype="B")
        self._api.addCons(holds * margin == 0 if word == "if==" else (2 * holds - 1) * margin >= 0)
        return holds * then + (1 - holds) * otherwise


def _factored(u: Any) -> tuple[float, Any]:
    """The size of a monomial's factor, and the rest. Once SCIP has put a sum for a column, it cannot part them."""
    if isinstance(u, ProdExpr):
        factors = [u.constant]
    else:
        factors = [factor for factor in u.terms.values() if factor] if isinstance(u, Expr) else []
    size = abs(factors[0]) if len(factors) == 1 and factors[0] else 1.0
    return size, buildGenExprObj(u if size == 1 else u * (1 / size))


def _power(base: Any, exponent: float) -> Any:
    size, rest = _factored(base)
    return rest**exponent if size == 1 else size**exponent * rest**exponent


def _product(left: Any, right: Any) -> Any:
    if isinstance(left, float) or isinstance(right, float):
        product = left * right
    else:  # a product of sums is not multiplied out
        (left_size, left), (right_size, right) = _factored(left), _factored(right)
        product = left_size * right_size * left * right
    if not isinstance(product, ProdExpr) or 1 / BESIDE_EXP <= (abs(product.constant) or 1) <= BESIDE_EXP:
        return product
    for k, part in enumerate(parts := product.children):
        if repr(part).startswith("exp("):  # the one test that every version of PySCIPOpt supports
            shifted = math.copysign(1, product.constant) * exp(part.children[0] + math.log(abs(product.constant)))
            return math.prod([shifted, *parts[:k], *parts[k + 1 :]])
    return product


def _binary(word: str, left: Any, right: Any) -> Any:
    if word == "+":
        return left + right
    if word == "*":
        return _product(left, right)
    if word == "/":
        return _product(left, 1 / right if isinstance(right, float) else _power(right, -1))
    if isinstance(right, float):
        return _power(left, right)
    return exp(right * (math.log(left) if isinstance(left, float) else log(left)))
