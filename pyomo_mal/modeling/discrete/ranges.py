"""What a form can be within a box, by interval arithmetic."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from pyomo_mal.modeling.curvature import Facts, facts_of
from pyomo_mal.modeling.discrete.cases import Box, Interval
from pyomo_mal.modeling.forms import Form, Term, expand, single
from pyomo_mal.problem.expansion import Terms

_CANCELLED = 1e-14  # of its terms: a smaller sum is the rounding error of a zero
LOOSE = 1e4  # a bound from here on is worth trying to better, even inside a formula
_DOUBLINGS = 2.0 ** np.arange(-10, 41)  # the bounds that are tried on a column inside a formula


def net(first: float, second: float) -> float:
    """The difference, in which 0.1 + 0.2 and 0.3 cancel. Their remainder would become a coefficient of 5e-17."""
    rest = first - second
    return 0.0 if abs(rest) < _CANCELLED * abs(first) else rest


def _numbered(term: Term) -> tuple[Term, list[int]]:
    """The term in columns of its own from 0, so that its twins share one analysis; and the columns that those are."""
    formula, columns, constants = term
    distinct = list(dict.fromkeys(columns))
    return (formula, tuple(map(distinct.index, columns)), constants), distinct


def _facts(term: Term, ends: np.ndarray) -> Facts:
    """`ends` is (boxes, columns, 2)."""
    (one,), (count, width, _) = expand([single(term)]).nonlinear, ends.shape
    columns = one.columns + width * np.arange(count)
    terms = Terms(np.zeros(count, np.intp), np.ones(count), columns, np.repeat(one.constants, count, 1), one.shape)
    return facts_of(terms, ends[..., 0].ravel(), ends[..., 1].ravel())


@lru_cache(maxsize=1024)
def _term_facts(term: Term, ends: tuple[Interval, ...]) -> tuple[Interval, bool]:
    facts = _facts(term, np.array([ends]))
    low, high = float(facts.low[0]), float(facts.high[0])
    return (low if low < math.inf else -math.inf, high if high > -math.inf else math.inf), bool(np.all(facts.smooth))


def term_facts(term: Term, box: Box) -> tuple[Interval, bool]:
    """Its range, and whether it has a value and a slope throughout the box."""
    if not isinstance(term[0], str):  # a user's function; the cache must not keep their model alive
        return (-math.inf, math.inf), False
    term, columns = _numbered(term)
    return _term_facts(term, tuple(box[column] for column in columns))


def part_range(part: int | tuple, box: Box) -> Interval:
    if isinstance(part, int):
        return box[part]
    if len(part) == 3:
        return term_facts(part, box)[0]
    corners = [a * b if a and b else 0.0 for a in box[part[0]] for b in box[part[1]]]
    return max(min(corners), 0.0) if part[0] == part[1] else min(corners), max(corners)


def scaled_ranges(form: Form, box: Box) -> list[Interval]:
    """The range of each part times its coefficient."""
    ranges = []
    for part, coefficient in form.parts.items():
        low, high = box[part] if type(part) is int else part_range(part, box)
        ranges.append(
            (coefficient * low, coefficient * high) if coefficient > 0 else (coefficient * high, coefficient * low)
        )
    return ranges


def form_range(form: Form, box: Box) -> Interval:
    ranges = scaled_ranges(form, box)
    return net(sum(low for low, _ in ranges), -form.constant), net(sum(high for _, high in ranges), -form.constant)


def bounds_within(term: Term, allowed: Interval, box: Box) -> Iterable[tuple[int, Interval]]:
    """Bounds in place of missing or loose ones, beyond which the term cannot be in the allowed interval."""
    if not isinstance(term[0], str):
        return
    term, columns = _numbered(term)
    for place, column in enumerate(columns):
        for end, sign in ((0, -1.0), (1, 1.0)):
            if sign * box[column][end] >= LOOSE:
                beyond = np.repeat([[box[each] for each in columns]], len(_DOUBLINGS), axis=0)
                beyond[:, place, 1 - end] = sign * np.maximum(_DOUBLINGS, sign * box[column][1 - end])
                facts = _facts(term, beyond)
                missed = np.flatnonzero((facts.low > allowed[1]) | (facts.high < allowed[0]))
                if len(missed):
                    bound = float(beyond[missed[0], place, 1 - end])
                    yield column, (-math.inf, bound) if end else (bound, math.inf)
