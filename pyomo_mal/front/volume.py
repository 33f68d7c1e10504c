"""The hypervolume, exact where that takes seconds at most."""

import math
import warnings

import numpy as np

from pyomo_mal.front.choosing import inverse_ranges

REFERENCE_MARGIN = 0.1  # of each range; with the reference at the nadir, the ends would add no volume
# The most points, by the number of objectives. The exact method's time grows exponentially with the objectives.
_MOST_EXACT = {5: 10_000, 6: 1_000, 7: 300, 8: 120, 9: 70, 10: 50, 11: 35, 12: 30}
_MOST_EXACT_BEYOND = 15


def default_reference(ideal: np.ndarray, nadir: np.ndarray, senses: np.ndarray) -> np.ndarray:
    """A little beyond the nadir, in the model's own signs; one unit beyond it for a flat objective."""
    return nadir + np.where(inverse_ranges(ideal, nadir) == 0, senses, REFERENCE_MARGIN * (nadir - ideal))


def is_exact(points: int, objectives: int) -> bool:
    return points <= (math.inf if objectives < min(_MOST_EXACT) else _MOST_EXACT.get(objectives, _MOST_EXACT_BEYOND))


def hypervolume(points: np.ndarray, corner: np.ndarray) -> float:
    """The volume between the points, all minimised, and the corner."""
    points = points[(points < corner).all(axis=1)]
    if not points.size:
        return 0.0
    sides = corner - points.min(axis=0)
    if len(corner) == 1:
        return float(sides[0])
    import moocore

    if is_exact(*points.shape):
        return float(moocore.hypervolume(points, ref=corner))
    warnings.warn(
        f"The hypervolume of {len(points):,} points in {len(corner)} objectives is approximated, to about 1%.",
        stacklevel=3,
    )
    # The approximation samples directions, which are evenly spread only in a cube.
    return float(moocore.hv_approx((points - corner) / sides, ref=np.zeros(len(corner))) * sides.prod())
