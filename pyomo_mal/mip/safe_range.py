"""The values that SCIP can be trusted with, and where a subexpression may leave them.

SCIP keeps the argument of a logarithm or a negative power above 1e-9, cannot branch more finely than that, and takes
1e20 for infinity. What lies beyond is cut off without a word. tests/mip/test_safe_range.py sweeps each function to find
where its bounds hold, and the limits here lie well within that.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.intervals import Subexpression, applied, constant, tree_of
from pyomo_mal.problem.postfix import arity

FLOOR = 1e-7  # the least distance from a pole, in SCIP's units
CEILING = 1e12  # the largest value of a subexpression: its rounding error is already far above SCIP's tolerances
_OUTLOOK = 1e3  # of its units: so far a variable without a bound is taken to go, in the test against the ceiling alone
_PARTIAL = {"log", "sqrt", "power", "/", "**", "tan", "asin", "acos", "acosh", "atanh"}  # words that lack some values


class Operand(NamedTuple):
    """A subexpression of one term. Equal ones compare equal, so that they can share a column."""

    word: str  # every power with a constant exponent is "^", and a quotient is a product
    arguments: tuple["Operand", ...]
    number: float  # a variable's column, a constant's value, or an exponent
    low: float
    high: float
    outlook: tuple[float, float]  # the same interval, with each variable that lacks a bound held to `_OUTLOOK`
    unit: float  # the factor that its columns' units and its constants give it; of a sum, its summands' largest

    @property
    def least_size(self) -> float:
        return max(self.low, -self.high, 0.0)

    @property
    def size(self) -> float:
        return max(-self.outlook[0], self.outlook[1])

    @property
    def factor(self) -> float:
        """What SCIP takes out of it. A sum keeps its factors."""
        return 1.0 if self.word == "+" else self.unit

    @property
    def is_resolved(self) -> bool:
        """Whether it keeps so far from zero that SCIP knows it to a small share of its value."""
        if self.word == "c":
            return True
        if self.word in ("*", "^") and not all(argument.is_resolved for argument in self.arguments):
            return False
        return self.least_size >= FLOOR * max(self.unit, self.factor)

    @property
    def is_ordinary(self) -> bool:
        """Whether SCIP can take its logarithm or divide by it."""
        return self.is_resolved and self.least_size >= FLOOR and self.size <= CEILING * max(self.factor, 1.0)


def has_no_form(terms: Terms, lower: np.ndarray, upper: np.ndarray) -> bool:
    """True for a user's function, and where SCIP would demand a value that the model does not."""

    def is_partial(node: Subexpression) -> bool:
        return node.word in _PARTIAL or node.word.startswith("^-") or any(map(is_partial, node.arguments))

    def lacks_form(node: Subexpression) -> bool:
        if node.word == "external" or (arity(node.word) == 3 and any(map(is_partial, node.arguments[1:]))):
            return True
        if node.word == "**" and not node.arguments[1].is_constant and not (node.arguments[0].low > 0).all():
            return True
        return any(map(lacks_form, node.arguments))

    return lacks_form(tree_of(terms, lower, upper))


def operands_of(terms: Terms, box: tuple[np.ndarray, np.ndarray], units: np.ndarray) -> list[Operand]:
    """Each term in the few words that SCIP has, for columns in this box and these units."""
    lower, upper = box
    near_lower = np.where(lower > -np.inf, lower, np.minimum(upper, 0.0) - _OUTLOOK * units)
    near_upper = np.where(upper < np.inf, upper, np.maximum(lower, 0.0) + _OUTLOOK * units)
    tree = _in_plain_words(tree_of(terms, np.array([lower, near_lower]), np.array([upper, near_upper])))
    with np.errstate(all="ignore"):
        return _operands(tree, units)[0]


def _in_plain_words(node: Subexpression) -> Subexpression:
    """With the functions that SCIP lacks spelled out, so that their parts are held to the safe range too."""
    if not node.arguments:
        return node
    arguments = [_in_plain_words(argument) for argument in node.arguments]
    u, word = arguments[0], node.word

    def scaled(factor: float, value: Subexpression) -> Subexpression:
        return applied("*", value, constant(np.full_like(node.low, factor)))

    def plus_one(value: Subexpression) -> Subexpression:
        return applied("+", value, constant(np.ones_like(node.low)))

    if word == "/":
        return applied("*", u, applied("^-1", arguments[1]))
    if word == "tan":
        return applied("*", applied("sin", u), applied("^-1", applied("cos", u)))
    if word in ("sinh", "cosh"):
        mirrored = scaled(-0.5 if word == "sinh" else 0.5, applied("exp", scaled(-1, u)))
        return applied("+", scaled(0.5, applied("exp", u)), mirrored)
    if word == "tanh":
        return plus_one(scaled(-2, applied("^-1", plus_one(applied("exp", scaled(2, u))))))
    if word == "atanh":
        halves = scaled(0.5, applied("log", plus_one(u))), scaled(-0.5, applied("log", plus_one(scaled(-1, u))))
        return applied("+", *halves)
    if word == "**" and not arguments[1].is_constant:
        return applied("exp", applied("*", arguments[1], applied("log", u)))
    return Subexpression(word, tuple(arguments), node.low, node.high)


def _operands(node: Subexpression, units: np.ndarray) -> tuple[list[Operand], np.ndarray]:
    """Also the array of their units."""
    word, count = node.word, node.low.shape[1]
    numbers, arguments = np.zeros(count), node.arguments
    if word in ("sqrt", "power", "**") or word.startswith("^"):
        numbers += 0.5 if word == "sqrt" else int(word[1:]) if word.startswith("^") else arguments[1].low[0]
        word, arguments = "^", arguments[:1]
    parts = [_operands(argument, units) for argument in arguments]
    factors = [np.ones(count) if each.word == "+" else part[1] for each, part in zip(arguments, parts, strict=True)]
    if node.columns is not None:
        numbers, own = node.columns, units[node.columns]
    elif word == "c":
        numbers, own = node.low[0], np.abs(node.low[0])
    elif word == "+":
        own = np.max([part[1] * (not each.is_constant) for each, part in zip(arguments, parts, strict=True)], axis=0)
    else:
        own = factors[0] * factors[1] if word == "*" else factors[0] ** numbers if word == "^" else np.ones(count)
    children = zip(*(part[0] for part in parts), strict=True) if parts else [()] * count
    outlooks = zip(node.low[1].tolist(), node.high[1].tolist(), strict=True)
    fields = children, numbers.tolist(), node.low[0].tolist(), node.high[0].tolist(), outlooks, own.tolist()
    return [Operand(word, *each) for each in zip(*fields, strict=True)], own
