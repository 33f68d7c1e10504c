"""The region that the front's points do not dominate, as boxes, each with a bound on how deep a point lies in it.

A box is known by its worst corner (Klamroth, Lacour and Vanderpooten, 2015). The deepest one sets the front's gap.
"""

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import updated_upper_bounds
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.tolerances import FAR

_FEW_OBJECTIVES = 3
_MOST_BOXES = 3000  # with more objectives only the deepest are kept, since their number grows exponentially
_DRIFT = 0.05  # of a range: a smaller change is not worth measuring every box again


class OpenBoxes:
    def __init__(self, frame: Frame, bounds: LowerBounds) -> None:
        self.frame, self._bounds = frame, bounds
        self.corners, self.depths = np.full((1, len(frame.span)), FAR), np.array([np.inf])
        self._points: set[bytes] = set()
        self._has_dropped = False

    @property
    def has_run_dry(self) -> bool:
        """All the boxes that were kept are closed, but there were more."""
        return self._has_dropped and not len(self.corners)

    def suits(self, frame: Frame, bounds: LowerBounds, points: np.ndarray) -> bool:
        """Not once the ranges have moved, a bound has been dropped, or a point that nothing has replaced."""
        is_kept = np.array_equal(bounds.bound[: len(self._bounds)], self._bounds.bound) and not self.has_run_dry
        gone = self._points - set(map(np.ndarray.tobytes, points))
        is_kept &= all((points <= np.frombuffer(key) + frame.step).all(axis=1).any() for key in gone)
        self._points -= gone
        return is_kept and bool((np.abs(frame.span / self.frame.span - 1) < _DRIFT).all())

    def update(self, points: np.ndarray, bounds: LowerBounds) -> None:
        """Given all the points and bounds so far. Boxes that have been closed are dropped."""
        if len(new := bounds[len(self._bounds) :]):
            self.depths = np.minimum(self.depths, _open_depths(new, self.corners, self.frame))
        self._bounds, known = bounds, len(self.corners)
        corners, depths = self.corners, self.depths
        for point in points:
            if point.tobytes() not in self._points:
                self._points.add(point.tobytes())
                untouched = ~(point < corners).all(axis=1)
                corners, depths, known = (
                    updated_upper_bounds(corners, point),
                    depths[untouched[:known]],
                    untouched[:known].sum(),
                )
                if len(corners) > 2 * _MOST_BOXES and len(point) > _FEW_OBJECTIVES:
                    corners, depths = self._measured(corners, depths)
                    known = len(corners)
        self.corners, self.depths = self._measured(corners, depths)

    def _measured(self, corners: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The open boxes, deepest first. `depths` are those of the first corners."""
        depths = np.append(depths, _open_depths(self._bounds, corners[len(depths) :], self.frame))
        order = np.argsort(-depths, kind="stable")[: (depths > 0).sum()]
        if corners.shape[1] > _FEW_OBJECTIVES and len(order) > _MOST_BOXES:
            order, self._has_dropped = order[:_MOST_BOXES], True
        return corners[order], depths[order]


def _open_depths(bounds: LowerBounds, corners: np.ndarray, frame: Frame) -> np.ndarray:
    """Zero for a box that is closed."""
    return np.where(bounds.closes(corners, frame), 0.0, bounds.depths(corners, frame))
