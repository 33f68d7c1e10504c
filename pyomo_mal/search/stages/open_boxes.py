"""The search region: the part of objective space that the front's points do not dominate, as a union of boxes.

A box is known by its local upper bound (Klamroth, Lacour and Vanderpooten, 2015). Its depth bounds how far a feasible
point lies inside it. The deepest box sets the front's gap.
"""

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import updated_upper_bounds
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.tolerances import FAR

_FEW_OBJECTIVES = 3  # up to this many, the number of boxes grows only linearly with the points, and all are kept
_MOST_BOXES = 3000  # with more objectives only the deepest are kept, since their number grows exponentially
_RANGE_DRIFT = 0.05  # of a range: a smaller change is not worth measuring every box again


class OpenBoxes:
    """The boxes that may still hold a feasible point, deepest first, updated as points and bounds arrive."""

    def __init__(self, frame: Frame, bounds: LowerBounds) -> None:
        self.frame = frame
        self._bounds = bounds
        self.upper_bounds = np.full((1, len(frame.span)), FAR)
        self.depths = np.array([np.inf])
        self._points: set[bytes] = set()
        self._has_dropped = False

    @property
    def has_run_dry(self) -> bool:
        """Whether all the boxes that were kept are closed, while others were dropped unsearched."""
        return self._has_dropped and not len(self.upper_bounds)

    def suits(self, frame: Frame, bounds: LowerBounds, points: np.ndarray) -> bool:
        """Returns whether `update` will do, so that the boxes need not be built anew.

        It will not once the ranges have moved, a bound has been dropped, or a point has gone that no other replaces.
        """
        is_kept = np.array_equal(bounds.bound[: len(self._bounds)], self._bounds.bound) and not self.has_run_dry
        gone = self._points - set(map(np.ndarray.tobytes, points))
        is_kept &= all((points <= np.frombuffer(key) + frame.step).all(axis=1).any() for key in gone)
        self._points -= gone
        return is_kept and bool((np.abs(frame.span / self.frame.span - 1) < _RANGE_DRIFT).all())

    def update(self, points: np.ndarray, bounds: LowerBounds) -> None:
        """Splits the boxes at the new points and drops the closed ones. It is given all points and bounds so far."""
        new_bounds = bounds[len(self._bounds) :]
        if len(new_bounds):
            self.depths = np.minimum(self.depths, _open_depths(new_bounds, self.upper_bounds, self.frame))
        self._bounds = bounds
        upper_bounds = self.upper_bounds
        depths = self.depths  # of the first boxes: those that a split adds come last, and are measured later
        for point in points:
            if point.tobytes() in self._points:
                continue
            self._points.add(point.tobytes())
            untouched = ~(point < upper_bounds).all(axis=1)
            upper_bounds = updated_upper_bounds(upper_bounds, point)
            depths = depths[untouched[: len(depths)]]
            if len(upper_bounds) > 2 * _MOST_BOXES and len(point) > _FEW_OBJECTIVES:
                upper_bounds, depths = self._deepest_first(upper_bounds, depths)
        self.upper_bounds, self.depths = self._deepest_first(upper_bounds, depths)

    def _deepest_first(self, upper_bounds: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the open boxes and their depths, deepest first. `depths` has those of the first boxes."""
        depths = np.append(depths, _open_depths(self._bounds, upper_bounds[len(depths) :], self.frame))
        order = np.argsort(-depths, kind="stable")[: (depths > 0).sum()]
        if upper_bounds.shape[1] > _FEW_OBJECTIVES and len(order) > _MOST_BOXES:
            order = order[:_MOST_BOXES]
            self._has_dropped = True
        return upper_bounds[order], depths[order]


def _open_depths(bounds: LowerBounds, upper_bounds: np.ndarray, frame: Frame) -> np.ndarray:
    """Returns the depth of each box, or zero if it is closed."""
    return np.where(bounds.closes(upper_bounds, frame), 0.0, bounds.depths(upper_bounds, frame))
