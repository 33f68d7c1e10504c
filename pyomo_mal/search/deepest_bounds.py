"""Finds where a convex front is least well known: the local upper bounds that set its gap.

The *depth* of a local upper bound is how far down its diagonal a feasible point may lie, in shares of the ranges.
"""

import math

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.tolerances import FAR

_LEAST_DEPTH_SHARE = 0.6  # of the greatest depth: shallower bounds wait, since the points of this round may close them
_SEPARATION = 1.0  # times the depth: bounds whose targets are nearer would lead to nearly the same point
_DEPTH_DIGITS = 9  # so that rounding does not decide between equally deep bounds
_MOST_CANDIDATES = 3000  # limits the time that the greedy choice takes


def points_for_gap(gap: float) -> int:
    """Returns how many evenly spaced points meet this gap with two objectives.

    A step of a in one objective and b in the other leaves a gap of about ab/(a + b).
    """
    return math.ceil(1 / (2 * gap)) + 2


def widest_upper_bounds(bounds: LowerBounds, frame: Frame, above: float, count: int) -> np.ndarray | None:
    """Returns up to `count` local upper bounds of the frame's points that are deeper than `above` and far apart.

    Returns None if there are too many local upper bounds to list.
    """
    upper_bounds = local_upper_bounds(frame.values)
    if upper_bounds is None:
        return None
    depth = bounds.depths(upper_bounds.clip(max=FAR), frame).clip(0.0, 1.0)
    order = np.argsort(-depth.round(_DEPTH_DIGITS), kind="stable")[:_MOST_CANDIDATES]
    order = order[depth[order] > max(above, _LEAST_DEPTH_SHARE * depth.max())]
    # Where each diagonal meets the half-spaces. An objective that a bound leaves free is at its worst.
    targets = np.minimum(frame.scaled(upper_bounds[order].clip(max=FAR)) - depth[order, None], 1.0)
    is_candidate = np.ones(len(order), bool)
    chosen: list[int] = []
    while len(chosen) < count and is_candidate.any():
        k = int(is_candidate.argmax())
        chosen.append(k)
        is_candidate &= np.abs(targets - targets[k]).max(axis=1) > _SEPARATION * depth[order[k]]
    return upper_bounds[order[chosen]]
