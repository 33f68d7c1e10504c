"""Builds the kinds of scalarisation that the stages ask. A box is given by its local upper bound."""

from dataclasses import replace

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.tolerances import FAR

# A cap lies this share of a step below a local upper bound.
_CAP_ON_GRID = 0.99  # the next value is known, and a tight cap prunes more
_CAP_OFF_GRID = 0.5  # midway, so that a solver's error matters on neither side
# A back transform is taken as straight over this share of the range.
_LONGEST_SECANT = 0.05  # in a box
_RAY_SECANT = 0.005  # along a ray, whose answer is expected nearby


def end(objective: int, span: np.ndarray, tolerance: float, relative: bool) -> Scalarisation:
    """Asks for one objective's best value. The tolerance is a share of that if `relative`, else of the span."""
    asked = weighted(np.eye(len(span))[objective] / span, span)
    return replace(asked, relative_tolerance=tolerance) if relative else replace(asked, tolerance=tolerance)


def better_than(frame: Frame, value: np.ndarray, tolerance: float) -> Scalarisation:
    """Asks for the best of the points that are at least as good as this value in every objective."""
    span = frame.span_at(value, tolerance)
    caps = value + frame.rounding
    return replace(weighted(1 / (len(span) * span), span, caps, tolerance), caps_bind=False)


def ray(frame: Frame, through: np.ndarray, augmentation: float, tolerance: float) -> Scalarisation:
    """Asks where the diagonal through these values meets the front. `augmentation` is the weight that breaks ties."""
    span = frame.span_at(through, _RAY_SECANT)
    return Scalarisation(augmentation / span, through, span, np.full(len(span), np.inf), span, tolerance)


def _caps_below(frame: Frame, upper_bound: np.ndarray) -> np.ndarray:
    """Returns the caps that keep an answer strictly inside the box."""
    margin = np.where(frame.grid > 0, _CAP_ON_GRID, _CAP_OFF_GRID) * frame.step
    return np.where(upper_bound < FAR, upper_bound - margin, np.inf)


def least_in(frame: Frame, upper_bound: np.ndarray, tolerance: float) -> Scalarisation:
    """Asks for the least value in a box of the objective with the coarsest grid, which closes a box beside it."""
    span = frame.transformed_span
    weights = np.eye(len(span))[np.where(upper_bound < FAR, frame.grid / span, 0.0).argmax()]
    return replace(weighted(weights / span, span, _caps_below(frame, upper_bound), tolerance), caps_bind=False)


def deepest_in(
    frame: Frame, upper_bound: np.ndarray, depth: float, augmentation: float, tolerance: float
) -> Scalarisation:
    """Asks for the point that sets a box's depth, or for a proof that the box is empty.

    An objective in which the box is unbounded gets no weight, or the bound would say nothing about the box.
    """
    span = frame.span_at(upper_bound, min(depth / 2, _LONGEST_SECANT))
    is_bounded = upper_bound < FAR
    caps = _caps_below(frame, upper_bound)
    reference = np.where(is_bounded, upper_bound, 0.0)
    unit = np.where(is_bounded, span, np.inf)
    return Scalarisation(is_bounded * augmentation / span, reference, unit, caps, span, tolerance, caps_bind=False)
