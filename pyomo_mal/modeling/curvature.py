"""Proves the range, curvature and monotonicity of terms.

The method is the composition rules of disciplined convex programming (Grant, Boyd and Ye, 2006) over interval
arithmetic. It takes all terms of one shape at once, so each array has one entry for each term. A claim is made only
when it is certain.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.postfix import fold

_YES = np.True_
_NO = np.False_


@dataclass(frozen=True)
class Properties:
    """What is proven about an expression. The last three fields are set only for a complete term."""

    low: np.ndarray
    high: np.ndarray
    convex: np.ndarray | np.bool_
    concave: np.ndarray | np.bool_
    rises: np.ndarray | np.bool_  # (variables of a term, terms): it may increase with that variable
    falls: np.ndarray | np.bool_
    constant: bool = False
    multiple_of: int | None = None  # it is a constant times this variable
    log_of: int | None = None  # it is the logarithm of such a multiple
    smooth: np.ndarray | np.bool_ = _YES  # it has a value and a slope throughout
    # Shaped as `rises`: it may leave the domain of a root or log as that variable rises, or falls.
    leaves_domain_rising: np.ndarray | np.bool_ = _NO
    leaves_domain_falling: np.ndarray | np.bool_ = _NO


def _composed(
    argument: Properties,
    ends: tuple[np.ndarray, np.ndarray],
    convex: np.ndarray | np.bool_,
    concave: np.ndarray | np.bool_,
    increasing: np.ndarray | np.bool_,
    decreasing: np.ndarray | np.bool_,
) -> Properties:
    """Returns the properties of h(argument), given the ends of h's range and h's properties on the argument's range."""
    affine = argument.convex & argument.concave
    unknown = np.isnan(ends[0]) | np.isnan(ends[1])
    return Properties(
        np.where(unknown, -np.inf, np.minimum(*ends)),
        np.where(unknown, np.inf, np.maximum(*ends)),
        convex & (affine | (increasing & argument.convex) | (decreasing & argument.concave)),
        concave & (affine | (increasing & argument.concave) | (decreasing & argument.convex)),
        (argument.rises & ~decreasing) | (argument.falls & ~increasing),
        (argument.falls & ~decreasing) | (argument.rises & ~increasing),
    )


def _product_range(a: Properties, b: Properties) -> tuple[np.ndarray, np.ndarray]:
    corners = np.array([a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    return corners.min(axis=0), corners.max(axis=0)


def _product(a: Properties, b: Properties) -> Properties:
    if a.constant:
        a, b = b, a
    ends = _product_range(a, b)
    if b.constant:
        return replace(_composed(a, ends, _YES, _YES, b.low >= 0, b.low <= 0), multiple_of=a.multiple_of)
    by_a = _composed(a, ends, _NO, _NO, b.low >= 0, b.high <= 0)
    by_b = _composed(b, ends, _NO, _NO, a.low >= 0, a.high <= 0)
    is_entropy: np.ndarray | np.bool_ = _NO  # x·log x, the one product of variables that is known to be convex
    for plain, logarithm in ((a, b), (b, a)):
        if plain.multiple_of is not None and plain.multiple_of == logarithm.log_of:
            is_entropy = plain.low >= 0
    return replace(by_a, convex=is_entropy, rises=by_a.rises | by_b.rises, falls=by_a.falls | by_b.falls)


def _integer_power(u: Properties, exponent: int) -> Properties:
    positive = u.low >= 0
    negative = u.high <= 0
    even = np.bool_(exponent % 2 == 0)
    # The sign of a zero says from which side a pole is approached.
    at_low = (u.low + 0.0) ** exponent
    at_high = np.where(u.high == 0, -0.0, u.high) ** exponent
    if exponent < 0:
        return _composed(
            u,
            (np.where(positive | negative, at_low, np.nan), at_high),
            convex=positive | (negative & even),
            concave=negative & ~even,
            increasing=negative & even,
            decreasing=positive | (negative & ~even),
        )
    if even:
        ends = np.where(positive | negative, np.minimum(at_low, at_high), 0.0), np.maximum(at_low, at_high)
        return _composed(u, ends, convex=_YES, concave=_NO, increasing=positive, decreasing=negative)
    return _composed(u, (at_low, at_high), convex=positive, concave=negative, increasing=_YES, decreasing=_NO)


def _real_power(u: Properties, exponent: np.ndarray | np.float64) -> Properties:
    ends = np.maximum(u.low, 0) ** exponent, np.maximum(u.high, 0) ** exponent
    # Above one, the power's domain of a convex argument is convex only if that argument is never negative.
    convex = (exponent < 0) | ((exponent > 1) & ((u.low >= 0) | (u.convex & u.concave)))
    concave = (exponent > 0) & (exponent < 1)
    return _composed(u, ends, convex, concave, increasing=exponent > 0, decreasing=exponent < 0)


def _function(u: Properties, name: str) -> Properties:
    """Returns the properties of a function of one argument. One that has no rule here is not proven to be anything."""
    function = getattr(np, name)
    positive = u.low >= 0
    negative = u.high <= 0
    if name == "exp":
        ends = function(u.low), function(u.high)
        return _composed(u, ends, convex=_YES, concave=_NO, increasing=_YES, decreasing=_NO)
    if name == "log":
        ends = function(np.maximum(u.low, 0)), function(u.high)
        logarithm = _composed(u, ends, convex=_NO, concave=_YES, increasing=_YES, decreasing=_NO)
        return replace(logarithm, log_of=u.multiple_of)
    if name in ("tanh", "atan", "asinh"):
        ends = function(u.low), function(u.high)
        return _composed(u, ends, convex=negative, concave=positive, increasing=_YES, decreasing=_NO)
    if name == "sinh":
        ends = function(u.low), function(u.high)
        return _composed(u, ends, convex=positive, concave=negative, increasing=_YES, decreasing=_NO)
    if name == "cosh":
        ends = np.ones_like(u.low), function(np.maximum(-u.low, u.high))
        return _composed(u, ends, convex=_YES, concave=_NO, increasing=positive, decreasing=negative)
    limit = np.full_like(u.low, 1.0 if name in ("sin", "cos") else np.inf)
    return _composed(u, (-limit, limit), convex=_NO, concave=_NO, increasing=_NO, decreasing=_NO)


def _unknown(arguments: list[Properties]) -> Properties:
    """Returns the properties of an arbitrary function of these arguments."""
    moves: np.ndarray | np.bool_ = _NO
    for argument in arguments:
        moves = moves | argument.rises | argument.falls
    limit = np.full_like(arguments[0].low, np.inf)
    return Properties(-limit, limit, _NO, _NO, moves, moves)


def _constant(value: np.ndarray) -> Properties:
    return Properties(value, value, _YES, _YES, _NO, _NO, constant=True)


def _apply(word: str, *arguments: Properties) -> Properties:
    """Returns the properties of the result of one word of a postfix formula."""
    first, last = arguments[0], arguments[-1]
    if word == "+":
        return Properties(
            first.low + last.low,
            first.high + last.high,
            first.convex & last.convex,
            first.concave & last.concave,
            first.rises | last.rises,
            first.falls | last.falls,
        )
    if word == "*":
        return _product(first, last)
    if word == "/":
        return _product(first, _integer_power(last, -1))
    if word.startswith("^"):
        return _integer_power(first, int(word[1:]))
    if word == "sqrt":
        return _real_power(first, np.float64(0.5))
    if word == "power":
        return _real_power(first, last.low)
    if word == "**" or word.startswith("if"):
        return _unknown(list(arguments))
    return _function(first, word)


def _is_smooth(word: str, u: Properties) -> np.ndarray | np.bool_:
    """Returns whether the argument u stays inside the word's domain. For a quotient, u is the divisor."""
    if word in ("log", "sqrt", "power", "**"):
        return u.low > 0
    if word == "/" or word.startswith("^-"):
        return (u.low > 0) | (u.high < 0)
    if word in ("asin", "acos", "atanh", "tan"):
        return np.maximum(-u.low, u.high) < (np.pi / 2 if word == "tan" else 1)
    return u.low > 1 if word == "acosh" else _YES


def properties_of(terms: Terms, low: np.ndarray, high: np.ndarray) -> Properties:
    """Returns the properties of each term times its coefficient, for columns between `low` and `high`."""
    count = len(terms.columns)
    smooth: np.ndarray | np.bool_ = _YES
    leaves_rising: np.ndarray | np.bool_ = _NO
    leaves_falling: np.ndarray | np.bool_ = _NO
    variables = [
        Properties(low[columns], high[columns], _YES, _YES, (np.arange(count) == k)[:, None], _NO, multiple_of=k)
        for k, columns in enumerate(terms.columns)
    ]

    def apply(word: str, *arguments: Properties) -> Properties:
        nonlocal smooth, leaves_rising, leaves_falling
        u = arguments[1] if word == "/" else arguments[0]
        smooth = smooth & _is_smooth(word, u)
        if word in ("log", "sqrt", "power"):
            leaves_rising = leaves_rising | ((u.low < 0) & u.falls)
            leaves_falling = leaves_falling | ((u.low < 0) & u.rises)
        return _apply(word, *arguments)

    if terms.shape is None:  # linear or quadratic terms
        properties = variables[0] if count == 1 else _product(*variables)
        if count == 2:
            square = terms.columns[0] == terms.columns[1]
            properties = replace(
                properties, low=np.where(square, np.maximum(properties.low, 0), properties.low), convex=square
            )
    elif isinstance(terms.shape.formula, str):
        leaves = (variables[slot] for slot in terms.shape.slots)
        properties = fold(terms.shape.formula, leaves, map(_constant, terms.constants), apply)
    else:
        # A user's function.
        properties = _unknown(variables)
        smooth = _NO
    properties = _product(properties, _constant(terms.coefficients))
    return replace(properties, smooth=smooth, leaves_domain_rising=leaves_rising, leaves_domain_falling=leaves_falling)
