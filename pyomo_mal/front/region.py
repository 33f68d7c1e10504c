"""The region in which the true front of two objectives must lie, from a front's own points and gaps."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

LABEL = "where the true front lies"
_MARGIN, _WIDEST = 0.05, 1.0  # ranges beyond the ends, at which it is cut off: it goes on where it meets that frame


def outline(front: "Front") -> np.ndarray | None:
    """The corners of a polygon in the model's signs and units. None without two objectives, or without any bound.

    Above it, a point beats all. Below it nothing is feasible: that would be more than `gap` better than every point
    in some objective, or better than one of them by more than its own gap in both.
    """
    if len(front.senses) != 2 or not np.isfinite([front.gap, *front.point_gaps]).any():
        return None
    ranges = np.abs(front.nadir - front.ideal)
    unit = front.senses * np.where(ranges > 0, ranges, np.maximum(np.abs(front.ideal), 1.0))
    points, gap = (front.objectives - front.ideal) / unit, np.fmin(front.gap, np.inf)
    shifted, unbeaten = points - gap, points - np.fmin(front.point_gaps, gap)[:, None]
    low = -_MARGIN - min(gap, _WIDEST)
    high = 1 + min(gap, _WIDEST) + _MARGIN
    edges = np.unique(np.concatenate([[high], points[:, 0], shifted[:, 0], unbeaten[:, 0]]).clip(low, high))
    upper = _staircase(points, edges[:-1]).clip(low, high)
    lower = np.maximum(_staircase(shifted, edges[:-1]), -_staircase(-unbeaten, -edges[1:])).clip(low, upper)
    across, up = np.repeat(edges, 2)[1:-1], np.repeat([upper, lower], 2, axis=1)
    return front.ideal + unit * np.column_stack([np.append(across, across[::-1]), np.append(up[0], up[1, ::-1])])


def _staircase(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """At each place, the least second value among the points whose first value is no greater."""
    first, second = points[points[:, 0].argsort()].T
    return np.append(np.inf, np.minimum.accumulate(second))[np.searchsorted(first, places, "right")]
