"""Interval arithmetic (Moore, 1966) on the subexpressions of a formula, for all terms of one shape at once.

An interval holds every value that its subexpression has in a box, at the points where it has one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.implied_bounds import one_sided, propagated
from pyomo_mal.problem.postfix import fold
from pyomo_mal.problem.problem import Problem

Interval = tuple[np.ndarray, np.ndarray]

_PROPAGATION_ROUNDS = 3  # of `enclosing_box`: each reaches one more variable in a chain of definitions
_LEAST_ENTROPY = -0.368  # the least x·log x is −1/e, which this rounds down
_INCREASING = ("exp", "sinh", "tanh", "atan", "asinh", "log", "sqrt", "asin", "atanh", "acosh")
DOMAINS = {  # of the first argument, where not every number will do
    **dict.fromkeys(("log", "sqrt", "power"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, np.inf),
}


@dataclass(frozen=True, eq=False)
class Subexpression:
    """A node of a formula's tree, with its interval for each term."""

    word: str
    arguments: tuple["Subexpression", ...]
    low: np.ndarray
    high: np.ndarray
    columns: np.ndarray | None = None  # of a variable

    @property
    def is_constant(self) -> bool:
        return self.word != "v" and all(argument.is_constant for argument in self.arguments)


def constant(values: np.ndarray) -> Subexpression:
    return Subexpression("c", (), values, values)


def applied(word: str, *arguments: Subexpression) -> Subexpression:
    """Returns the node that applies this word to these arguments."""
    with np.errstate(all="ignore"):
        low, high = _interval(word, [(argument.low, argument.high) for argument in arguments])
    if word == "*":
        low = np.where(_is_entropy(*arguments), np.maximum(low, _LEAST_ENTROPY), low)
    return Subexpression(word, arguments, np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def _is_entropy(left: Subexpression, right: Subexpression) -> np.ndarray | bool:
    """Marks the terms in which this product is x·log x. Its factors' intervals alone give it no lower bound."""
    for plain, other in ((left, right), (right, left)):
        if plain.word == "v" and other.word == "log" and other.arguments[0].word == "v":
            return np.asarray(plain.columns == other.arguments[0].columns)
    return False


def tree_of(terms: Terms, lower: np.ndarray, upper: np.ndarray) -> Subexpression:
    """Parses a formula or a monomial. Several boxes may be given, one in each row of the bounds."""
    variables = [Subexpression("v", (), lower[..., each], upper[..., each], each) for each in terms.columns]
    if terms.shape is None:
        return variables[0] if len(variables) == 1 else _bilinear(*variables)
    if not isinstance(terms.shape.formula, str):
        infinite = np.full_like(variables[0].low, np.inf)
        return Subexpression("external", tuple(variables), -infinite, infinite)
    constants = (constant(np.broadcast_to(values, variables[0].low.shape)) for values in terms.constants)
    return fold(terms.shape.formula, (variables[slot] for slot in terms.shape.slots), constants, applied)


def _bilinear(first: Subexpression, second: Subexpression) -> Subexpression:
    """Returns the product of two variables, which is not negative where they are the same one."""
    product = applied("*", first, second)
    low = np.where(first.columns == second.columns, np.maximum(product.low, 0.0), product.low)
    return Subexpression("*", product.arguments, low, product.high)


def enclosing_box(problem: Problem) -> Interval:
    """Returns the bounds, narrowed by all constraints with each nonlinear term anywhere in its interval."""
    expansion = problem.expansion
    q = problem.objectives
    n = problem.columns
    groups = (expansion.quadratic, *expansion.nonlinear)
    rows = np.concatenate([terms.rows for terms in (expansion.linear, *groups)])
    entries = np.concatenate([terms.coefficients for terms in (expansion.linear, *groups)])
    count = len(rows) - len(expansion.linear)
    columns = np.append(expansion.linear.columns[0], n + np.arange(count))
    matrix = sparse.csr_array((entries, (rows, columns)), (len(expansion), n + count))[q:]
    sides = one_sided(matrix, problem.row_lower - expansion.constant[q:], problem.row_upper - expansion.constant[q:])
    is_integer = np.isin(np.arange(n + count), problem.integers)
    box = problem.lower, problem.upper
    for _ in range(_PROPAGATION_ROUNDS):
        trees = [tree_of(terms, *box) for terms in groups]
        lower = np.concatenate([box[0], *(tree.low for tree in trees)])
        upper = np.concatenate([box[1], *(tree.high for tree in trees)])
        with np.errstate(all="ignore"):
            lower, upper = propagated(*sides, (lower, upper), is_integer, _PROPAGATION_ROUNDS)
        if (lower > upper).any():  # whether the rows can hold is a matter of tolerances
            break
        box = lower[:n], upper[:n]
    return box


def _interval(word: str, arguments: list[Interval]) -> Interval:
    """Returns the interval of a word's value, given those of its arguments."""
    low, high = first = arguments[0]
    last = arguments[-1]
    if word in DOMAINS:
        low, high = np.clip(low, *DOMAINS[word]), np.clip(high, *DOMAINS[word])
    if word == "+":
        return low + last[0], high + last[1]
    if word == "*":
        return _product(first, last)
    if word == "/":
        return _product(first, _integer_power(last, -1))
    if word.startswith("^"):
        return _integer_power(first, int(word[1:]))
    if word == "power":
        return _hull(low ** last[0], high ** last[0])
    if word == "**":
        exponent = _product(last, _interval("log", [first]))
        return np.where(low >= 0, np.exp(exponent[0]), -np.inf), np.where(low >= 0, np.exp(exponent[1]), np.inf)
    if word.startswith("if"):
        return np.minimum(arguments[1][0], last[0]), np.maximum(arguments[1][1], last[1])
    if word in _INCREASING:
        return getattr(np, word)(low), getattr(np, word)(high)
    if word == "acos":
        return np.acos(high), np.acos(low)
    if word == "cosh":
        return np.cosh(np.clip(0.0, low, high)), np.cosh(np.maximum(-low, high))
    if word == "tan":
        return _product(_interval("sin", [first]), _integer_power(_interval("cos", [first]), -1))
    return _cosine(low - np.pi / 2, high - np.pi / 2) if word == "sin" else _cosine(low, high)


def _hull(first: np.ndarray, second: np.ndarray) -> Interval:
    return np.minimum(first, second), np.maximum(first, second)


def _product(first: Interval, second: Interval) -> Interval:
    products = np.array([a * b for a in first for b in second])
    products[np.isnan(products)] = 0.0  # zero times infinity
    return products.min(axis=0), products.max(axis=0)


def _integer_power(base: Interval, exponent: int) -> Interval:
    """Returns the interval of base ** exponent."""
    # A zero gets the sign of the side that it is approached from.
    low = base[0] + 0.0
    high = np.where(base[1] == 0, -0.0, base[1])
    least, most = _hull(low**exponent, high**exponent)
    holds_zero = (low < 0) & (high > 0)
    is_even = exponent % 2 == 0
    if exponent <= 0:
        most = np.where(holds_zero, np.inf, most)
    if exponent > 0 and is_even:
        least = np.where(holds_zero, 0.0, least)
    if exponent < 0 and not is_even:
        least = np.where(holds_zero, -np.inf, least)
    return least, most


def _cosine(low: np.ndarray, high: np.ndarray) -> Interval:
    least, most = _hull(np.cos(low), np.cos(high))
    room = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)) + np.pi)  # the rounding of a shift by π/2
    has_peak, has_trough = (np.floor((high - at) / (2 * np.pi)) * 2 * np.pi + at >= low for at in (0.0, np.pi))
    least, most = np.where(has_trough, -1.0, least - room), np.where(has_peak, 1.0, most + room)
    return np.fmax(least, -1.0), np.fmin(most, 1.0)
