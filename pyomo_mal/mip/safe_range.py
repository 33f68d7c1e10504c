"""The range of values that SCIP can be trusted with, and interval bounds that show where a subexpression may leave it.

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
LARGEST_ANGLE = 1e8  # of a sine or cosine: beyond it SCIP's relative tolerances are a share of a turn
_ASSUMED_REACH = 1e3  # of its units: so far a variable without a bound is taken to go, in the test against the ceiling
_PARTIAL = {"log", "sqrt", "power", "/", "**", "tan", "asin", "acos", "acosh", "atanh"}  # undefined for some arguments


class Operand(NamedTuple):
    """A subexpression of one term. Equal ones compare equal, so that they can share a column."""

    word: str  # every power with a constant exponent is "^", and a quotient is a product
    arguments: tuple["Operand", ...]
    number: float  # a variable's column, a constant's value, or an exponent
    low: float
    high: float
    assumed_range: tuple[float, float]  # the same interval, with each unbounded variable held to `_ASSUMED_REACH`
    unit: float  # the factor that its columns' units and its constants give it; of a sum, its summands' largest

    @property
    def least_size(self) -> float:
        return max(self.low, -self.high, 0.0)

    @property
    def size(self) -> float:
        return max(-self.assumed_range[0], self.assumed_range[1])

    @property
    def factor(self) -> float:
        """The factor that SCIP moves in front of the operand. A sum keeps its factors inside."""
        return 1.0 if self.word == "+" else self.unit

    @property
    def is_resolved(self) -> bool:
        """Whether the operand keeps so far from zero that SCIP knows it to a small share of its value."""
        if self.word == "c":
            return True
        if self.word in ("*", "^") and not all(argument.is_resolved for argument in self.arguments):
            return False
        return self.least_size >= FLOOR * max(self.unit, self.factor)

    @property
    def is_ordinary(self) -> bool:
        """Whether SCIP can take the operand's logarithm or divide by it."""
        return self.is_resolved and self.least_size >= FLOOR and self.size <= CEILING * max(self.factor, 1.0)


def has_no_form(terms: Terms, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Returns whether these terms cannot be written for SCIP.

    That is so for a user's function, and where SCIP would demand a value that the model does not: in the branch of an
    `if` that is not taken, or for a variable power of a base that may not be positive.
    """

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
    """Returns each term in the few operators that SCIP has, for columns in this box and these units."""
    lower, upper = box
    near_lower = np.where(lower > -np.inf, lower, np.minimum(upper, 0.0) - _ASSUMED_REACH * units)
    near_upper = np.where(upper < np.inf, upper, np.maximum(lower, 0.0) + _ASSUMED_REACH * units)
    tree = _in_scip_operators(tree_of(terms, np.array([lower, near_lower]), np.array([upper, near_upper])))
    with np.errstate(all="ignore"):
        return _operands(tree, units)[0]


def _in_scip_operators(node: Subexpression) -> Subexpression:
    """Rewrites the functions that SCIP lacks in those that it has, so that their parts are range-checked too."""
    if not node.arguments:
        return node
    arguments = [_in_scip_operators(argument) for argument in node.arguments]
    u = arguments[0]
    word = node.word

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
    """Returns the node as an operand for each term, and the array of their units."""
    word = node.word
    count = node.low.shape[1]
    numbers = np.zeros(count)
    arguments = node.arguments
    if word in ("sqrt", "power", "**") or word.startswith("^"):
        if word == "sqrt":
            numbers += 0.5
        elif word.startswith("^"):
            numbers += int(word[1:])
        else:
            numbers += arguments[1].low[0]
        word = "^"
        arguments = arguments[:1]
    parts = [_operands(argument, units) for argument in arguments]
    factors = [np.ones(count) if each.word == "+" else part[1] for each, part in zip(arguments, parts, strict=True)]
    if node.columns is not None:
        numbers = node.columns
        own = units[node.columns]
    elif word == "c":
        numbers = node.low[0]
        own = np.abs(node.low[0])
    elif word == "+":
        own = np.max([part[1] * (not each.is_constant) for each, part in zip(arguments, parts, strict=True)], axis=0)
    elif word == "*":
        own = factors[0] * factors[1]
    elif word == "^":
        own = factors[0] ** numbers
    else:
        own = np.ones(count)
    children = zip(*(part[0] for part in parts), strict=True) if parts else [()] * count
    assumed_ranges = zip(node.low[1].tolist(), node.high[1].tolist(), strict=True)
    fields = children, numbers.tolist(), node.low[0].tolist(), node.high[0].tolist(), assumed_ranges, own.tolist()
    return [Operand(word, *each) for each in zip(*fields, strict=True)], own
