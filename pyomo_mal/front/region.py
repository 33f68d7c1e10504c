"""The region in which the true front of two objectives must lie, from a front's own points and gaps."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

LABEL = "where the true front lies"
# The region is unbounded, so it is cut off beyond the ends of the front: by the gap, plus a margin.
_WIDEST_GAP_SHOWN = 1.0  # as a share of the ranges
_MARGIN = 0.05  # as a share of the ranges


def outline(front: "Front") -> np.ndarray | None:
    """Returns the region's vertices in the model's signs and units, or None without two objectives and a bound.

    Everything above the region is dominated by a point of the front. Nothing below it is feasible: that would be more
    than `gap` better than every point in some objective, or better than one point by more than its own gap in both.
    """
    if len(front.senses) != 2 or not np.isfinite([front.gap, *front.point_gaps]).any():
        return None
    ranges = np.abs(front.nadir - front.ideal)
    unit = front.senses * np.where(ranges > 0, ranges, np.maximum(np.abs(front.ideal), 1.0))
    points = (front.objectives - front.ideal) / unit
    gap = np.fmin(front.gap, np.inf)  # infinite in place of NaN
    shifted = points - gap
    unbeaten = points - np.fmin(front.point_gaps, gap)[:, None]
    low = -_MARGIN - min(gap, _WIDEST_GAP_SHOWN)
    high = 1 + min(gap, _WIDEST_GAP_SHOWN) + _MARGIN
    edges = np.unique(np.concatenate([[high], points[:, 0], shifted[:, 0], unbeaten[:, 0]]).clip(low, high))
    upper = _staircase(points, edges[:-1]).clip(low, high)
    lower = np.maximum(_staircase(shifted, edges[:-1]), -_staircase(-unbeaten, -edges[1:])).clip(low, upper)
    # Go along the upper staircase, and back along the lower one.
    across = np.repeat(edges, 2)[1:-1]
    first = np.append(across, across[::-1])
    second = np.append(np.repeat(upper, 2), np.repeat(lower, 2)[::-1])
    return front.ideal + unit * np.column_stack([first, second])


def _staircase(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Returns at each place the least second value among the points whose first value is no greater."""
    first, second = points[points[:, 0].argsort()].T
    return np.append(np.inf, np.minimum.accumulate(second))[np.searchsorted(first, places, "right")]
