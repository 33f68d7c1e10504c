"""The hypervolume indicator (Zitzler and Thiele), by moocore. It is exact where that takes seconds at most."""

import warnings

import numpy as np

from pyomo_mal.front.choosing import inverse_ranges

REFERENCE_MARGIN = 0.1  # of each range; with the reference at the nadir, the ends would add no volume
# The most points, by the number of objectives. The exact method's time grows exponentially with the objectives.
_MOST_EXACT_POINTS = {5: 10_000, 6: 1_000, 7: 300, 8: 120, 9: 70, 10: 50, 11: 35, 12: 30}
_MOST_EXACT_POINTS_BEYOND = 15  # with still more objectives


def default_reference(ideal: np.ndarray, nadir: np.ndarray, senses: np.ndarray) -> np.ndarray:
    """Returns a point a little beyond the nadir, in the model's own signs: one unit beyond for a flat objective."""
    return nadir + np.where(inverse_ranges(ideal, nadir) == 0, senses, REFERENCE_MARGIN * (nadir - ideal))


def is_exact(points: int, objectives: int) -> bool:
    """Returns whether a hypervolume of this size is computed exactly."""
    if objectives < min(_MOST_EXACT_POINTS):
        return True
    return points <= _MOST_EXACT_POINTS.get(objectives, _MOST_EXACT_POINTS_BEYOND)


def hypervolume(points: np.ndarray, reference: np.ndarray) -> float:
    """Returns the volume that the points dominate up to the reference point, with all objectives minimised."""
    points = points[(points < reference).all(axis=1)]
    if not points.size:
        return 0.0
    sides = reference - points.min(axis=0)
    if len(reference) == 1:
        return float(sides[0])
    import moocore

    if is_exact(*points.shape):
        return float(moocore.hypervolume(points, ref=reference))
    warnings.warn(
        f"The hypervolume of {len(points):,} points in {len(reference)} objectives is approximated, to about 1%.",
        stacklevel=3,
    )
    # The approximation samples directions, which are evenly spread only in a cube.
    return float(moocore.hv_approx((points - reference) / sides, ref=np.zeros(len(reference))) * sides.prod())
