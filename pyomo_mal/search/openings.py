"""Where a convex front is least well known: the corners that set its gap (see `proof/corners.py`)."""

import math

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.tolerances import FAR

_NARROWER = 0.6  # of the deepest corner: shallower ones wait, since the points of this round may close them
_REACH = 1.0  # of its depth: corners whose feet are nearer than this would lead to nearly the same point
_DIGITS = 9  # so that rounding does not decide between equally deep corners
_MOST_CANDIDATES = 3000


def points_for_gap(gap: float) -> int:
    """Evenly spaced points that suffice for two objectives: a step of a and b leaves a gap of ab/(a + b) or so."""
    return math.ceil(1 / (2 * gap)) + 2


def widest_upper_bounds(bounds: LowerBounds, frame: Frame, above: float, count: int) -> np.ndarray | None:
    """Up to `count` of the frame's corners, deeper than `above` and far apart. None if there are too many."""
    if (corners := local_upper_bounds(frame.values)) is None:
        return None
    depth = bounds.depths(corners.clip(max=FAR), frame).clip(0.0, 1.0)
    order = np.argsort(-depth.round(_DIGITS), kind="stable")[:_MOST_CANDIDATES]
    order = order[depth[order] > max(above, _NARROWER * depth.max())]
    # Where each corner's diagonal meets the half-spaces. An objective that a corner leaves free is at its worst.
    feet = np.minimum(frame.scaled(corners[order].clip(max=FAR)) - depth[order, None], 1.0)
    free = np.ones(len(order), bool)
    chosen: list[int] = []
    while len(chosen) < count and free.any():
        chosen.append(k := int(free.argmax()))
        free &= np.abs(feet - feet[k]).max(axis=1) > _REACH * depth[order[k]]
    return corners[order[chosen]]
