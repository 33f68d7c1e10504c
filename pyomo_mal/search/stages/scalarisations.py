"""The kinds of scalarisation that the stages ask."""

from dataclasses import replace

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.tolerances import FAR

# A cap lies this share of a step below a corner. On a grid the next value is known, and a tight cap prunes more.
_CAP_ON_GRID, _CAP_OFF_GRID = 0.99, 0.5
_LONGEST_SECANT, _RAY_SECANT = 0.05, 0.005  # of the range: a peeled function is taken as straight over so much


def end(objective: int, span: np.ndarray, tolerance: float, relative: bool) -> Scalarisation:
    asked = weighted(np.eye(len(span))[objective] / span, span)
    return replace(asked, relative_tolerance=tolerance) if relative else replace(asked, tolerance=tolerance)


def better_than(frame: Frame, value: np.ndarray, tolerance: float) -> Scalarisation:
    """The best of the points that are at least as good as this one in every objective."""
    span = frame.span_at(value, tolerance)
    caps = value + frame.rounding
    return replace(weighted(1 / (len(span) * span), span, caps, tolerance), caps_bind=False)


def ray(frame: Frame, through: np.ndarray, augmentation: float, tolerance: float) -> Scalarisation:
    """Where the diagonal through these values meets the front. `floor` is the weight that breaks ties."""
    span = frame.span_at(through, _RAY_SECANT)
    return Scalarisation(augmentation / span, through, span, np.full(len(span), np.inf), span, tolerance)


def _caps_below(frame: Frame, corner: np.ndarray) -> np.ndarray:
    return np.where(corner < FAR, corner - np.where(frame.grid > 0, _CAP_ON_GRID, _CAP_OFF_GRID) * frame.step, np.inf)


def least_in(frame: Frame, corner: np.ndarray, tolerance: float) -> Scalarisation:
    """The least value in a box of the objective with the coarsest grid. That closes one of the boxes around it."""
    span = frame.transformed_span
    weights = np.eye(len(span))[np.where(corner < FAR, frame.grid / span, 0.0).argmax()]
    return replace(weighted(weights / span, span, _caps_below(frame, corner), tolerance), caps_bind=False)


def deepest_in(frame: Frame, corner: np.ndarray, depth: float, augmentation: float, tolerance: float) -> Scalarisation:
    """Gives the point that sets a box's depth, or shows that the box is empty.

    An objective in which the box has no side gets no weight, or the bound would say nothing about the box.
    """
    span, sided = frame.span_at(corner, min(depth / 2, _LONGEST_SECANT)), corner < FAR
    caps = _caps_below(frame, corner)
    reference, unit = np.where(sided, corner, 0.0), np.where(sided, span, np.inf)
    return Scalarisation(sided * augmentation / span, reference, unit, caps, span, tolerance, caps_bind=False)
