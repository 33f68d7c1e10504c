"""The one way in for every claim, whichever subsolver or library makes it. Each can be rejected.

point        `measured` finds it feasible, `holds` stationary, and `audited` true to the user's own formulas
bound        `admit` keeps it until a feasible point contradicts it. Multipliers give bounds of their own
complete     `gaps` derives it from the bounds; a subsolver's word stands only while no point contradicts it
infeasible   `confirms_infeasible`
unbounded    `confirms_unbounded`
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.checking import Noise, holds_in_own_units, measured
from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.judge import Judge
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation

_NEAR_ZERO = 1e-4  # a value nearer to zero is pursued to tol times this, since no share of zero can be reached
_NEAR_ZERO_AT_AN_END = 1e-2  # likewise where there is a range, against which the point's gap is then stated
_SLIGHT = 0.02  # of the weights: without such a one, a point's multipliers still give a useful bound
_FACE_TOL = 1e-3  # such a bound need only be good beside the spacing of the points
_BOUND_ERROR = 1e-8  # is taken off a library's bound, so that one found in far too large units proves nothing
_ONE_POINT = 10.0  # tolerances: a continuous front of one point that is proven so closely is complete

Audit = Callable[[Points], list[str]]  # for each point, the user's component that disagrees with it, or ""


def judged_units(best: np.ndarray, ranges: np.ndarray, varies: np.ndarray | np.bool_) -> np.ndarray:
    """A point's error counts against each objective's range; without one against its value, or one if that is less."""
    return np.where(varies, ranges, np.maximum(np.abs(best), 1.0))


def own_sizes(values: np.ndarray, ranges: np.ndarray | float = np.inf) -> np.ndarray:
    """What the error of a best value is measured against: the value itself, or the range if that is smaller."""
    return np.clip(
        np.abs(values), np.where(ranges < np.inf, _NEAR_ZERO_AT_AN_END * np.minimum(ranges, 1.0), _NEAR_ZERO), ranges
    )


class Gaps(NamedTuple):
    """As `Front` has them."""

    of_points: np.ndarray
    of_front: float
    complete: bool


class Gate:
    def __init__(self, problem: Problem, options: Options, audit: Audit | None = None) -> None:
        self.problem, self._options, self._audit = problem, options, audit
        self.judge, self.noise = Judge(problem), Noise(problem)
        self.bounds = LowerBounds.none(problem.objectives)
        self.caveats: dict[str, None] = {}  # sentences that say why something is not proven
        self._gives_bounds = problem.convex and not len(problem.integers)
        self._verified: dict[bytes, tuple[float, float, float]] = {}  # a point's error, bound, and the error asked for
        self._has_lost_points = False  # an absent point is then no proof that there is none

    def measured(self, points: Points) -> tuple[Points, np.ndarray]:
        return measured(self.problem, points, self._options.feasibility_tol)

    def verify(self, points: Points, units: np.ndarray, tol: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each point's error, and its distance from its dual bound, in shares of the units under its weights.

        `units` has a size for each of the solver's objectives, or a row of them for each point.
        """
        tol, scale = tol or self._options.tol, (points.weights * units).sum(axis=1)
        keys = list(map(np.ndarray.tobytes, np.column_stack([points.inner, points.weights, points.x.sum(axis=1)])))
        known = np.array([self._verified.get(key, (np.inf, -np.inf, np.inf)) for key in keys]).reshape(-1, 3)
        values = (points.weights * points.inner).sum(axis=1)
        proven = (values - known[:, 1] <= tol * scale) | (not self._gives_bounds)
        new = np.flatnonzero(~((known[:, 0] <= tol * scale) & proven) & (known[:, 2] > 2 * tol * scale))
        for rows in _by_plan(self.problem, points.x, new):
            judge = Judge(self.problem.with_plan(points.x[rows[0]])) if len(self.problem.integers) else self.judge
            found = judge.assess(points.x[rows], points.weights[rows], points.y[rows], scale[rows], tol)
            known[rows] = np.column_stack([found.error, found.bound, tol * scale[rows]])
            self._verified.update(zip([keys[k] for k in rows], map(tuple, known[rows]), strict=True))
            if self._gives_bounds:
                self.bounds = LowerBounds.join(
                    [self.bounds, LowerBounds.half_spaces(points.weights[rows], found.bound)]
                )
        return known[:, 0] / scale, np.maximum(values - known[:, 1], 0.0) / scale

    def holds(self, points: Points, units: np.ndarray, tol: float | None = None) -> np.ndarray:
        """Whether each point is feasible and stationary. Their `violation` and `stationarity` become the judge's."""
        points.violation, points.stationarity = self.judge.violation(points.x), self.verify(points, units, tol)[0]
        return (points.violation <= self._options.feasibility_tol) & (points.stationarity <= (tol or self._options.tol))

    def verify_with_faces(self, points: Points, units: np.ndarray, varies: np.ndarray) -> None:
        """Also with their smallest weights at zero, since only such half-spaces bound the outline of a front."""
        self.verify(points, units)
        q, shares, known = self.problem.objectives, points.weights * units, self.bounds.weights > 0
        if not self._gives_bounds or (q <= 2 and known[known.sum(axis=1) == 1].any(axis=0).all()):
            return
        shares = shares / shares.sum(axis=1, keepdims=True)
        faces, ends = points[:], points[points.inner.argmin(axis=0)]
        faces.weights, ends.weights = points.weights * ((shares > _SLIGHT) & varies), ends.weights * np.eye(q)
        both = Points.join([ends, faces[(faces.weights != points.weights).any(axis=1)]])
        self.verify(both[both.weights.any(axis=1)], units, _FACE_TOL)

    def audited(self, points: Points) -> np.ndarray:
        """Marks the points on which the user's formulas agree with their translation. Any other voids every bound."""
        culprits = [""] * len(points) if self._audit is None or not len(points) else self._audit(points)
        for name in set(culprits) - {""}:
            self.bounds, self._has_lost_points = self.bounds[:0], True
            self.caveats[f"Points at which {name} is not what the solver took it for were left out."] = None
        return np.array([not name for name in culprits], bool)

    def admit(
        self, asked: Scalarisation, bound: float, proven: bool, feasible: np.ndarray, frame: Frame | None
    ) -> None:
        """Keeps the bound, unless one of the `feasible` values contradicts it."""
        new = LowerBounds.of(asked, bound - _BOUND_ERROR, proven)
        if bound > -np.inf and not (proven and frame is not None and new.refuted_by(feasible, frame)[0]):
            self.bounds = LowerBounds.join([self.bounds, new])

    def refute(self, feasible: np.ndarray, frame: Frame) -> None:
        """Drops the bounds that these values contradict, so that a solver's error is not passed on as proof."""
        if (wrong := self.bounds.refuted_by(feasible, frame) & self.bounds.proven).any():
            self.bounds = self.bounds[~wrong]

    def doubt_completeness(self) -> None:
        """A subsolver's point has failed, or has appeared after its list was said to be complete."""
        self._has_lost_points = True

    def gaps(self, values: np.ndarray, frame: Frame, everything: np.ndarray | None = None) -> Gaps:
        """Of points with these values. `everything` has all non-dominated values, if a subsolver says so."""
        alone = self._options.points == 1  # any one of them may be the one that is returned
        parts = values[:, None] if alone else values[None]
        if everything is not None and not self._has_lost_points:
            gap = max(shortfalls(frame.scaled(everything), frame.scaled(part)).max() for part in parts)
            complete = len(everything) == len(parts[0]) and frame.tells_values_apart
            return Gaps(np.zeros(len(values)), float(max(gap, 0.0)), complete)
        if not len(bounds := self.bounds[self.bounds.proven]):
            return Gaps(np.full(len(values), np.nan), np.nan, False)
        depths, (gaps, closed) = bounds.depths(values, frame).clip(0), np.array([bounds.gap(p, frame) for p in parts]).T
        is_one_point = not len(self.problem.integers) and not np.any(frame.varies)
        complete = gaps.max() <= _ONE_POINT * self._options.tol if is_one_point else closed.all()
        complete &= is_one_point or frame.tells_values_apart
        return Gaps(np.where(depths < np.inf, depths, np.nan), float(gaps.max()), bool(complete))

    def confirms_vertices(self, holds: np.ndarray, frame: Frame) -> bool:
        """That no vertex of a linear front is missing, given which of those that were found hold."""
        return bool(holds.all()) and not self._has_lost_points and frame.tells_values_apart

    def confirms_infeasible(self, claim: Infeasible) -> bool:
        """Not if its own point of least violation is feasible within the tolerance."""
        return claim.x is None or not holds_in_own_units(self.problem, claim.x, self._options.feasibility_tol)

    def confirms_unbounded(self, claim: Unbounded) -> bool:
        """Not if the user's objective levels off. Without a ray, not on a linear model or against a proven bound."""
        j, bounds = claim.objective, self.bounds
        is_alone = ((bounds.weights > 0) == (np.arange(self.problem.objectives) == j)).all(axis=1)
        is_held = bounds.proven & is_alone & ~bounds.slopes.any(axis=1) & (bounds.caps == np.inf).all(axis=1)
        is_plausible = claim.proven or not (self.problem.is_linear or is_held.any())
        return is_plausible and not self.problem.outers[j].levels_off


def shortfalls(scaled: np.ndarray, stand_ins: np.ndarray) -> np.ndarray:
    """For each point, by how much the best of the stand-ins is worse in some objective."""
    worst = np.full(len(scaled), np.inf)
    for stand_in in stand_ins:
        np.minimum(worst, (stand_in - scaled).max(axis=1), out=worst)
    return worst


def _by_plan(problem: Problem, x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    plans = problem.plans_of(x[rows])
    return [rows[plans == plan] for plan in range(plans.max(initial=-1) + 1)]
