"""Writes the functions of `pyomo.contrib.piecewise` by the disaggregated convex combination model.

A call keeps its arguments in the function's domain only while its case is on. Where pieces do not meet, Pyomo takes the
first that holds the point, so a later one is open on that side.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import STRICT_MARGIN, Case, Row, at_least, equal, implication, side
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, single, times, total
from pyomo_mal.tolerances import NEGLIGIBLE


def value_at(function: Any, numbers: list[float], tolerance: float) -> float:
    """Returns Pyomo's value of the function. The point may lie outside its vertices by the tolerance."""
    # Pyomo keeps the pieces in private attributes, which its own transformations read.
    vertices = np.array(function._points, float)
    inside = np.clip(numbers, vertices.min(axis=0), vertices.max(axis=0))
    if np.allclose(numbers, inside, tolerance, tolerance):
        numbers = inside.tolist()
    return float(function(*numbers))


def piecewise_value(function: Any, arguments: list[Value], builder: Builder, case: Case) -> Value:
    """Returns the function's value as a linear form, and adds the columns and rows that it needs.

    The arguments are a weighted mean of the vertices of one simplex, and the value is the same mean of their heights.
    """
    owner = builder.owner
    points = function._points
    count = len(function._simplices)
    pieces = zip(function._simplices, function._linear_functions, strict=True)
    heights = [{k: float(piece(*points[k])) for k in simplex} for simplex, piece in pieces]
    if count == 2:
        in_first = builder.binary()
        chosen: list[Value] = [in_first, difference(case.on, in_first)]
    else:
        chosen = builder.one_of(count, case.on, owner)
    weights = [{k: single(builder.column(0.0, 1.0)) for k in own} for own in heights]
    for on, own in zip(chosen, weights, strict=True):
        builder.root.rows.append(equal(total(own.values()), on, owner))
        builder.convex_weights += [(weight, on, owner) for weight in own.values()]
        case.vanishing.update(column for weight in own.values() for column in weight.parts)
    for axis, argument in enumerate(arguments):
        mean = total(times(weight, float(points[k][axis])) for own in weights for k, weight in own.items())
        case.rows.append(equal(argument, mean, owner))
        if isinstance(argument, Form):
            ends = [float(point[axis]) for point in points]
            case.implied.append(Row(argument, min(ends), max(ends), owner, is_condition=True))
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
    """Yields each two simplices whose heights differ at a common vertex, and all their common vertices."""
    holders: dict[int, list[int]] = {}
    for later, own in enumerate(heights):
        for first in sorted({each for vertex in own for each in holders.get(vertex, ())}):
            other = heights[first]
            shared = own.keys() & other.keys()
            size = max(map(abs, [*own.values(), *other.values()]))
            if any(abs(own[k] - other[k]) > NEGLIGIBLE * size for k in shared):
                yield first, later, shared
        for vertex in own:
            holders.setdefault(vertex, []).append(later)
