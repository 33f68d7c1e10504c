"""The piecewise linear functions of `pyomo.contrib.piecewise`.

A call keeps its arguments in the function's domain only while its case is on. Where pieces do not meet, Pyomo takes
the first that holds the point, so a later one is open on that side.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import STRICT_MARGIN, Case, Row, at_least, equal, implication, side
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, single, times, total

_MEETING = 1e-12  # of their largest value: pieces this close at a corner differ by rounding alone


def value_at(function: Any, numbers: list[float], tolerance: float) -> float:
    """Pyomo's value. The point may miss the outermost corners by the tolerance."""
    # Pyomo keeps the pieces in private attributes, which its own transformations read.
    corners = np.array(function._points, float)
    inside = np.clip(numbers, corners.min(axis=0), corners.max(axis=0))
    return float(function(*(inside.tolist() if np.allclose(numbers, inside, tolerance, tolerance) else numbers)))


def piecewise_value(function: Any, arguments: list[Value], builder: Builder, case: Case) -> Value:
    """The arguments are a weighted mean of the corners of one simplex, and the value is the same mean of theirs."""
    owner, points, count = builder.owner, function._points, len(function._simplices)
    pieces = zip(function._simplices, function._linear_functions, strict=True)
    heights = [{k: float(piece(*points[k])) for k in simplex} for simplex, piece in pieces]
    chosen = (
        [one := builder.binary(), difference(case.on, one)] if count == 2 else builder.one_of(count, case.on, owner)
    )
    weights = [{k: single(builder.column(0.0, 1.0)) for k in own} for own in heights]
    for on, own in zip(chosen, weights, strict=True):
        builder.root.rows.append(equal(total(own.values()), on, owner))
        builder.shares += [(weight, on, owner) for weight in own.values()]
        case.vanishing.update(column for weight in own.values() for column in weight.parts)
    for axis, argument in enumerate(arguments):
        mean = total(times(weight, float(points[k][axis])) for own in weights for k, weight in own.items())
        case.rows.append(equal(argument, mean, owner))
        if isinstance(argument, Form):
            ends = [float(point[axis]) for point in points]
            case.facts.append(Row(argument, min(ends), max(ends), owner, sharp=True))
    for first, later, shared in _jumps(heights):
        if len(arguments) > 1:
            inside = total(weight for k, weight in weights[later].items() if k not in shared)
            builder.root.rows.append(at_least(inside, times(chosen[later], STRICT_MARGIN), function))
            continue
        at = float(points[min(shared)][0])
        for piece in (first, later):
            inwards = math.copysign(1.0, sum(points[k][0] - at for k in heights[piece]))
            row = side(as_form(times(difference(arguments[0], at), inwards)), piece == later, function)
            case.choices.append(implication(chosen[piece], [row], function))
    return total(times(own[k], height[k]) for own, height in zip(weights, heights, strict=True) for k in own)


def _jumps(heights: list[dict[int, float]]) -> Iterator[tuple[int, int, set[int]]]:
    """Each two simplices whose heights differ at a common corner, and all their common corners."""
    holders: dict[int, list[int]] = {}
    for later, own in enumerate(heights):
        for first in sorted({each for corner in own for each in holders.get(corner, ())}):
            other = heights[first]
            shared, size = own.keys() & other.keys(), max(map(abs, [*own.values(), *other.values()]))
            if any(abs(own[k] - other[k]) > _MEETING * size for k in shared):
                yield first, later, shared
        for corner in own:
            holders.setdefault(corner, []).append(later)
