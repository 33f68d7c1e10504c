"""What the judge has said of a search's points, and the half-spaces that they prove."""

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import Cuts, depths, gaps_of, yardstick
from pyomo_mal.proof.judge import Judge
from pyomo_mal.records.points import Points

_NEAR_ZERO = 1e-4  # a value nearer to zero is pursued to tol times this, since no share of zero can be reached
_NEAR_ZERO_AT_AN_END = 1e-2  # likewise where there is a range, against which the point's gap is then stated
_SLIGHT = 0.02  # of the weights: without such a one, a point's multipliers still give a useful bound
_FACE_TOL = 1e-3  # such a bound need only be good beside the spacing of the points


def judged_units(best: np.ndarray, ranges: np.ndarray, varies: np.ndarray | np.bool_) -> np.ndarray:
    """A point's error counts against each objective's range; without one against its value, or one if that is less."""
    return np.where(varies, ranges, np.maximum(np.abs(best), 1.0))


def own_sizes(values: np.ndarray, ranges: np.ndarray | float = np.inf) -> np.ndarray:
    """What the error of a best value is measured against: the value itself, or the range if that is smaller."""
    return np.clip(
        np.abs(values), np.where(ranges < np.inf, _NEAR_ZERO_AT_AN_END * np.minimum(ranges, 1.0), _NEAR_ZERO), ranges
    )


class Evidence:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.judge, self._problem, self._options = Judge(problem), problem, options
        self.cuts = Cuts(np.empty((0, problem.objectives)), np.empty(0))
        self._heard: dict[bytes, tuple[float, float, float]] = {}  # a point's error, bound, and the error asked for

    def hear(self, points: Points, units: np.ndarray, tol: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each point's error, and its distance from its dual bound, in shares of the units under its weights.

        `units` has a size for each of the solver's objectives, or a row of them for each point.
        """
        tol, scale = tol or self._options.tol, (points.weights * units).sum(axis=1)
        keys, values = list(map(np.ndarray.tobytes, np.hstack([points.inner, points.weights]))), _weighted(points)
        known = np.array([self._heard.get(key, (np.inf, -np.inf, np.inf)) for key in keys]).reshape(-1, 3)
        proven = (values - known[:, 1] <= tol * scale) | (not self._problem.convex)
        new = np.flatnonzero(~((known[:, 0] <= tol * scale) & proven) & (known[:, 2] > 2 * tol * scale))
        if len(new):
            found = self.judge.assess(points.x[new], points.weights[new], points.y[new], scale[new], tol)
            known[new] = np.column_stack([found.error, found.bound, tol * scale[new]])
            self._heard.update(zip([keys[k] for k in new], map(tuple, known[new]), strict=True))
            if self._problem.convex:
                self.cuts = self.cuts.joined(Cuts(points.weights[new], found.bound))
        return known[:, 0] / scale, np.maximum(values - known[:, 1], 0.0) / scale

    def holds(self, points: Points, units: np.ndarray, tol: float | None = None) -> np.ndarray:
        """Whether each point is feasible and stationary. Their `violation` and `stationarity` become the judge's."""
        points.violation, points.stationarity = self.judge.violation(points.x), self.hear(points, units, tol)[0]
        return (points.violation <= self._options.feasibility_tol) & (points.stationarity <= (tol or self._options.tol))

    def hear_with_faces(self, points: Points, units: np.ndarray, varies: np.ndarray) -> None:
        """Also with their smallest weights at zero, since only such half-spaces bound the outline of a front."""
        self.hear(points, units)
        q, shares = self._problem.objectives, points.weights * units
        known = self.cuts.weights[np.isfinite(self.cuts.bounds)] > 0
        if not self._problem.convex or (q <= 2 and known[known.sum(axis=1) == 1].any(axis=0).all()):
            return
        shares = shares / shares.sum(axis=1, keepdims=True)
        faces, ends = points[:], points[points.inner.argmin(axis=0)]
        faces.weights, ends.weights = points.weights * ((shares > _SLIGHT) & varies), ends.weights * np.eye(q)
        both = Points.join([ends, faces[(faces.weights != points.weights).any(axis=1)]])
        self.hear(both[both.weights.any(axis=1)], units, _FACE_TOL)

    def gaps(self, values: np.ndarray, known: np.ndarray, varies: np.ndarray) -> tuple[np.ndarray, float]:
        """Of the points with these values. One point alone is measured by the ranges of all that are known."""
        if not self._problem.convex or not len(values):
            return np.full(len(values), np.nan), np.nan
        yard = yardstick(known if self._options.points == 1 else values, varies)
        return gaps_of(self._problem, self.cuts, values, yard)

    def depths(self, corners: np.ndarray, yard: np.ndarray) -> np.ndarray:
        return depths(self._problem, self.cuts, corners, yard)


def _weighted(points: Points) -> np.ndarray:
    return (points.weights * points.inner).sum(axis=1)
