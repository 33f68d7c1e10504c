"""What simple rules prove about a shape: its range, its curvature, and where it rises or falls.

These are the composition rules of disciplined convex programming (Grant, Boyd and Ye, 2006) over interval
arithmetic. Each array has one entry for each term of the shape. A claim is made only when it is certain.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.postfix import fold

_YES, _NO = np.True_, np.False_


@dataclass(frozen=True)
class Facts:
    low: np.ndarray
    high: np.ndarray
    convex: np.ndarray | np.bool_
    concave: np.ndarray | np.bool_
    rises: np.ndarray | np.bool_  # (variables of a term, terms): it may increase with that variable
    falls: np.ndarray | np.bool_
    constant: bool = False
    multiple_of: int | None = None  # it is a constant times this variable
    log_of: int | None = None  # it is the logarithm of such a multiple
    smooth: np.ndarray | np.bool_ = _YES  # of a whole term: it has a value and a slope throughout
    # Of a whole term, shaped as `rises`: it may leave the domain of a root or log as that variable rises, or falls.
    exits_rising: np.ndarray | np.bool_ = _NO
    exits_falling: np.ndarray | np.bool_ = _NO


def _composed(
    inner: Facts,
    ends: tuple[np.ndarray, np.ndarray],
    convex: np.ndarray | np.bool_,
    concave: np.ndarray | np.bool_,
    increasing: np.ndarray | np.bool_,
    decreasing: np.ndarray | np.bool_,
) -> Facts:
    """Facts of h(inner), given the two ends of h's range and what h is on the inner range."""
    affine = inner.convex & inner.concave
    unknown = np.isnan(ends[0]) | np.isnan(ends[1])
    return Facts(
        np.where(unknown, -np.inf, np.minimum(*ends)),
        np.where(unknown, np.inf, np.maximum(*ends)),
        convex & (affine | (increasing & inner.convex) | (decreasing & inner.concave)),
        concave & (affine | (increasing & inner.concave) | (decreasing & inner.convex)),
        (inner.rises & ~decreasing) | (inner.falls & ~increasing),
        (inner.falls & ~decreasing) | (inner.rises & ~increasing),
    )


def _product_range(a: Facts, b: Facts) -> tuple[np.ndarray, np.ndarray]:
    corners = np.array([a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    return corners.min(axis=0), corners.max(axis=0)


def _product(a: Facts, b: Facts) -> Facts:
    if a.constant:
        a, b = b, a
    ends = _product_range(a, b)
    if b.constant:
        return replace(_composed(a, ends, _YES, _YES, b.low >= 0, b.low <= 0), multiple_of=a.multiple_of)
    by_a = _composed(a, ends, _NO, _NO, b.low >= 0, b.high <= 0)
    by_b = _composed(b, ends, _NO, _NO, a.low >= 0, a.high <= 0)
    entropy: np.ndarray | np.bool_ = _NO
    for plain, logarithm in ((a, b), (b, a)):
        if plain.multiple_of is not None and plain.multiple_of == logarithm.log_of:
            entropy = plain.low >= 0
    return replace(by_a, convex=entropy, rises=by_a.rises | by_b.rises, falls=by_a.falls | by_b.falls)


def _integer_power(u: Facts, exponent: int) -> Facts:
    positive, negative, even = u.low >= 0, u.high <= 0, np.bool_(exponent % 2 == 0)
    at_low, at_high = (u.low + 0.0) ** exponent, np.where(u.high == 0, -0.0, u.high) ** exponent
    if exponent < 0:
        ends = np.where(positive | negative, at_low, np.nan), at_high
        return _composed(
            u, ends, positive | (negative & even), negative & ~even, negative & even, positive | (negative & ~even)
        )
    if even:
        ends = np.where(positive | negative, np.minimum(at_low, at_high), 0.0), np.maximum(at_low, at_high)
        return _composed(u, ends, _YES, _NO, positive, negative)
    return _composed(u, (at_low, at_high), positive, negative, _YES, _NO)


def _real_power(u: Facts, exponent: np.ndarray | np.float64) -> Facts:
    ends = np.maximum(u.low, 0) ** exponent, np.maximum(u.high, 0) ** exponent
    # Above one, the power's domain of a convex argument is convex only if that argument is never negative.
    convex = (exponent < 0) | ((exponent > 1) & ((u.low >= 0) | (u.convex & u.concave)))
    return _composed(u, ends, convex, (exponent > 0) & (exponent < 1), exponent > 0, exponent < 0)


def _function(u: Facts, name: str) -> Facts:
    function, positive, negative = getattr(np, name), u.low >= 0, u.high <= 0
    if name == "exp":
        return _composed(u, (function(u.low), function(u.high)), _YES, _NO, _YES, _NO)
    if name == "log":
        ends = function(np.maximum(u.low, 0)), function(u.high)
        return replace(_composed(u, ends, _NO, _YES, _YES, _NO), log_of=u.multiple_of)
    if name in ("tanh", "atan", "asinh"):
        return _composed(u, (function(u.low), function(u.high)), negative, positive, _YES, _NO)
    if name == "sinh":
        return _composed(u, (function(u.low), function(u.high)), positive, negative, _YES, _NO)
    if name == "cosh":
        return _composed(u, (np.ones_like(u.low), function(np.maximum(-u.low, u.high))), _YES, _NO, positive, negative)
    reach = np.full_like(u.low, 1.0 if name in ("sin", "cos") else np.inf)
    return _composed(u, (-reach, reach), _NO, _NO, _NO, _NO)


def _unknown(arguments: list[Facts]) -> Facts:
    moves: np.ndarray | np.bool_ = _NO
    for argument in arguments:
        moves = moves | argument.rises | argument.falls
    reach = np.full_like(arguments[0].low, np.inf)
    return Facts(-reach, reach, _NO, _NO, moves, moves)


def _constant(value: np.ndarray) -> Facts:
    return Facts(value, value, _YES, _YES, _NO, _NO, constant=True)


def _apply(word: str, *arguments: Facts) -> Facts:
    first, last = arguments[0], arguments[-1]
    if word == "+":
        return Facts(
            first.low + last.low,
            first.high + last.high,
            first.convex & last.convex,
            first.concave & last.concave,
            first.rises | last.rises,
            first.falls | last.falls,
        )
    if word in ("*", "/"):
        return _product(first, last if word == "*" else _integer_power(last, -1))
    if word.startswith("^"):
        return _integer_power(first, int(word[1:]))
    if word in ("sqrt", "power"):
        return _real_power(first, np.float64(0.5) if word == "sqrt" else last.low)
    if word == "**" or word.startswith("if"):
        return _unknown(list(arguments))
    return _function(first, word)


def _is_smooth(word: str, u: Facts) -> np.ndarray | np.bool_:
    """Whether the argument u keeps inside the word's domain. Of a quotient, u is the divisor."""
    if word in ("log", "sqrt", "power", "**"):
        return u.low > 0
    if word == "/" or word.startswith("^-"):
        return (u.low > 0) | (u.high < 0)
    if word in ("asin", "acos", "atanh", "tan"):
        return np.maximum(-u.low, u.high) < (np.pi / 2 if word == "tan" else 1)
    return u.low > 1 if word == "acosh" else _YES


def facts_of(terms: Terms, low: np.ndarray, high: np.ndarray) -> Facts:
    """The facts of each term times its coefficient, for columns between `low` and `high`."""
    count = len(terms.columns)
    smooth: np.ndarray | np.bool_ = _YES
    exits: list[np.ndarray | np.bool_] = [_NO, _NO]
    variables = [
        Facts(low[columns], high[columns], _YES, _YES, (np.arange(count) == k)[:, None], _NO, multiple_of=k)
        for k, columns in enumerate(terms.columns)
    ]

    def apply(word: str, *arguments: Facts) -> Facts:
        nonlocal smooth, exits
        u = arguments[1] if word == "/" else arguments[0]
        smooth = smooth & _is_smooth(word, u)
        if word in ("log", "sqrt", "power"):
            exits = [exits[0] | ((u.low < 0) & u.falls), exits[1] | ((u.low < 0) & u.rises)]
        return _apply(word, *arguments)

    if terms.shape is None:
        facts = variables[0] if count == 1 else _product(*variables)
        if count == 2:
            square = terms.columns[0] == terms.columns[1]
            facts = replace(facts, low=np.where(square, np.maximum(facts.low, 0), facts.low), convex=square)
    elif isinstance(terms.shape.formula, str):
        leaves = (variables[slot] for slot in terms.shape.slots)
        facts = fold(terms.shape.formula, leaves, map(_constant, terms.constants), apply)
    else:
        facts, smooth = _unknown(variables), _NO
    facts = _product(facts, _constant(terms.coefficients))
    return replace(facts, smooth=smooth, exits_rising=exits[0], exits_falling=exits[1])
