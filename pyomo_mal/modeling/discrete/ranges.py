"""Bounds the values of a form within a box, by interval arithmetic."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from pyomo_mal.modeling.curvature import Properties, properties_of
from pyomo_mal.modeling.discrete.cases import Box, Interval
from pyomo_mal.modeling.forms import Form, Term, expand, single
from pyomo_mal.problem.expansion import Terms
from pyomo_mal.tolerances import SUM_ROUNDING

LOOSE_BOUND = 1e4  # a bound of this size or more is worth trying to tighten, even inside a formula
_DOUBLINGS = 2.0 ** np.arange(-10, 41)  # the bounds that are tried on a column inside a formula


def net_difference(first: float, second: float) -> float:
    """Returns first − second, or zero if that is a rounding error. Else 0.1 + 0.2 − 0.3 would become a coefficient."""
    rest = first - second
    return 0.0 if abs(rest) < SUM_ROUNDING * abs(first) else rest


def _numbered(term: Term) -> tuple[Term, list[int]]:
    """Returns the term with its columns numbered from 0, so that like terms share a cache entry, and the originals."""
    formula, columns, constants = term
    distinct = list(dict.fromkeys(columns))
    return (formula, tuple(map(distinct.index, columns)), constants), distinct


def _properties(term: Term, ends: np.ndarray) -> Properties:
    """Returns the properties of a numbered term in several boxes. `ends` is (boxes, columns, 2)."""
    (one,) = expand([single(term)]).nonlinear
    count, width, _ = ends.shape
    columns = one.columns + width * np.arange(count)
    terms = Terms(np.zeros(count, np.intp), np.ones(count), columns, np.repeat(one.constants, count, 1), one.shape)
    return properties_of(terms, ends[..., 0].ravel(), ends[..., 1].ravel())


@lru_cache(maxsize=1024)
def _cached_range(term: Term, ends: tuple[Interval, ...]) -> tuple[Interval, bool]:
    properties = _properties(term, np.array([ends]))
    low, high = float(properties.low[0]), float(properties.high[0])
    interval = (low if low < math.inf else -math.inf, high if high > -math.inf else math.inf)
    return interval, bool(np.all(properties.smooth))


def range_and_smoothness(term: Term, box: Box) -> tuple[Interval, bool]:
    """Returns the term's range, and whether it has a value and a slope throughout the box."""
    if not isinstance(term[0], str):  # a user's function; the cache must not keep their model alive
        return (-math.inf, math.inf), False
    term, columns = _numbered(term)
    return _cached_range(term, tuple(box[column] for column in columns))


def part_range(part: int | tuple, box: Box) -> Interval:
    if isinstance(part, int):
        return box[part]
    if len(part) == 3:
        return range_and_smoothness(part, box)[0]
    corners = [a * b if a and b else 0.0 for a in box[part[0]] for b in box[part[1]]]
    low, high = min(corners), max(corners)
    if part[0] == part[1]:
        low = max(low, 0.0)
    return low, high


def scaled_ranges(form: Form, box: Box) -> list[Interval]:
    """Returns the range of each part times its coefficient."""
    ranges = []
    for part, coefficient in form.parts.items():
        low, high = box[part] if type(part) is int else part_range(part, box)
        ranges.append(
            (coefficient * low, coefficient * high) if coefficient > 0 else (coefficient * high, coefficient * low)
        )
    return ranges


def form_range(form: Form, box: Box) -> Interval:
    ranges = scaled_ranges(form, box)
    return net_difference(sum(low for low, _ in ranges), -form.constant), net_difference(
        sum(high for _, high in ranges), -form.constant
    )


def bounds_within(term: Term, allowed: Interval, box: Box) -> Iterable[tuple[int, Interval]]:
    """Yields bounds in place of missing or loose ones, beyond which the term cannot be in the allowed interval."""
    if not isinstance(term[0], str):
        return
    term, columns = _numbered(term)
    for place, column in enumerate(columns):
        for end, sign in ((0, -1.0), (1, 1.0)):
            if sign * box[column][end] >= LOOSE_BOUND:
                beyond = np.repeat([[box[each] for each in columns]], len(_DOUBLINGS), axis=0)
                beyond[:, place, 1 - end] = sign * np.maximum(_DOUBLINGS, sign * box[column][1 - end])
                properties = _properties(term, beyond)
                missed = np.flatnonzero((properties.low > allowed[1]) | (properties.high < allowed[0]))
                if len(missed):
                    bound = float(beyond[missed[0], place, 1 - end])
                    yield column, (-math.inf, bound) if end else (bound, math.inf)
