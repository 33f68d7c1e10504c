"""The one way in for every claim, whichever subsolver or library makes it. Each can be rejected.

point        `measured` finds it feasible and `is_kkt_point` stationary; `delivered` checks the x that the user gets
bound        multipliers give their own. `admit` keeps a library's until a point contradicts one, which voids them all
complete     `gaps` derives it from the bounds; a subsolver's word stands only while no point contradicts it
infeasible   `confirms_infeasible`, and `proves_infeasible` from its evidence
unbounded    `confirms_unbounded`, from its evidence
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.certificates import has_crossed_limits, refutes
from pyomo_mal.proof.checking import Noise, holds_in_own_units, measured
from pyomo_mal.proof.counterexamples import feasible_nearby
from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.kkt import KktCheck
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.proof.recession import falls_without_limit, is_feasible_far_out, is_ray, values_apart
from pyomo_mal.records.diagnosis import Infeasible, Trust, Unbounded
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.tolerances import PROVEN

_NEAR_ZERO = 1e-4  # a value nearer to zero is pursued to tol times this, since no share of zero can be reached
_NEAR_ZERO_AT_AN_END = 1e-2  # likewise where there is a range, against which the point's gap is then stated
_SLIGHT = 0.02  # of the weights: without such a one, a point's multipliers still give a useful bound
_FACE_TOL = 1e-3  # such a bound need only be good beside the spacing of the points
_BOUND_ERROR = 1e-8  # is taken off a library's bound, so that one found in far too large units proves nothing
_ONE_POINT = 10.0  # tolerances: a continuous front of one point that is proven so closely is complete
# Of a subproblem's score. A point that beats a library's bound by less may owe that to the feasibility tolerance.
_CONTRADICTION = PROVEN / 2
REFUTED = "A feasible point contradicted the branch and bound library, so none of its bounds is used."

Audit = Callable[[Points], Delivered]


def error_units(best: np.ndarray, ranges: np.ndarray, varies: np.ndarray | np.bool_) -> np.ndarray:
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

    @property
    def are_proven(self) -> bool:
        return bool((self.of_points <= PROVEN).all())


class Gate:
    def __init__(
        self, problem: Problem, options: Options, audit: Audit | None = None, trust: Trust | None = None
    ) -> None:
        self._options, self._audit = options, audit
        self.caveats: dict[str, None] = {}  # sentences that say why something is not proven
        self._trust = trust or Trust()
        self._has_lost_points = False  # an absent point is then no proof that there is none
        self.turn_to(problem)

    @property
    def trusts_libraries(self) -> bool:
        return self._trust.is_intact

    def turn_to(self, problem: Problem) -> None:
        """Takes the problem that is solved from now on. Bounds on another do not hold for it."""
        self.problem, self.kkt, self.noise = problem, KktCheck(problem), Noise(problem)
        self.bounds = LowerBounds.none(problem.objectives)
        self._gives_bounds = problem.convex and not len(problem.integers)
        self._verified: dict[bytes, tuple[float, float, float]] = {}  # a point's error, bound, and the error asked for

    def measured(self, points: Points) -> tuple[Points, np.ndarray]:
        return measured(self.problem, points, self._options.feasibility_tol)

    def verify(self, points: Points, units: np.ndarray, tol: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each point's error, and its distance from its dual bound, in shares of the units under its weights.

        `units` has a size for each of the solver's objectives, or a row of them for each point.
        """
        tol, scale = tol or self._options.tol, (points.weights * units).sum(axis=1)
        keys = list(
            map(np.ndarray.tobytes, np.column_stack([points.transformed, points.weights, points.x.sum(axis=1)]))
        )
        known = np.array([self._verified.get(key, (np.inf, -np.inf, np.inf)) for key in keys]).reshape(-1, 3)
        values = (points.weights * points.transformed).sum(axis=1)
        proven = (values - known[:, 1] <= tol * scale) | (not self._gives_bounds)
        new = np.flatnonzero(~((known[:, 0] <= tol * scale) & proven) & (known[:, 2] > 2 * tol * scale))
        for rows in _by_plan(self.problem, points.x, new):
            kkt = KktCheck(self.problem.with_plan(points.x[rows[0]])) if len(self.problem.integers) else self.kkt
            found = kkt.assess(points.x[rows], points.weights[rows], points.y[rows], scale[rows], tol)
            known[rows] = np.column_stack([found.error, found.bound, tol * scale[rows]])
            self._verified.update(zip([keys[k] for k in rows], map(tuple, known[rows]), strict=True))
            if self._gives_bounds:
                self.bounds = LowerBounds.join(
                    [self.bounds, LowerBounds.half_spaces(points.weights[rows], found.bound)]
                )
        return known[:, 0] / scale, np.maximum(values - known[:, 1], 0.0) / scale

    def is_kkt_point(self, points: Points, units: np.ndarray, tol: float | None = None) -> np.ndarray:
        """Whether each point is feasible and stationary. Their `violation` and `stationarity` become the judge's."""
        points.violation, points.stationarity = self.kkt.violation(points.x), self.verify(points, units, tol)[0]
        return (points.violation <= self._options.feasibility_tol) & (points.stationarity <= (tol or self._options.tol))

    def verify_with_faces(self, points: Points, units: np.ndarray, varies: np.ndarray) -> None:
        """Also with their smallest weights at zero, since only such half-spaces bound the outline of a front."""
        self.verify(points, units)
        q, shares, known = self.problem.objectives, points.weights * units, self.bounds.weights > 0
        if not self._gives_bounds or (q <= 2 and known[known.sum(axis=1) == 1].any(axis=0).all()):
            return
        shares = shares / shares.sum(axis=1, keepdims=True)
        faces, ends = points[:], points[points.transformed.argmin(axis=0)]
        faces.weights, ends.weights = points.weights * ((shares > _SLIGHT) & varies), ends.weights * np.eye(q)
        both = Points.join([ends, faces[(faces.weights != points.weights).any(axis=1)]])
        self.verify(both[both.weights.any(axis=1)], units, _FACE_TOL)

    def delivered(self, points: Points) -> tuple[Delivered | None, np.ndarray]:
        """The points as the user gets them, and which of those hold. A wrong translation voids every bound."""
        if self._audit is None or not len(points):
            return None, np.ones(len(points), bool)
        delivered = self._audit(points)
        for name in set(delivered.culprits) - {""}:
            self.bounds, self._has_lost_points = self.bounds[:0], True
            self.caveats[f"Points at which {name} is not what the solver took it for were left out."] = None
        return delivered, (delivered.culprits == "") & (delivered.violation <= self._options.feasibility_tol)

    def admit(
        self, asked: Scalarisation, bound: float, proven: bool, feasible: np.ndarray, frame: Frame | None
    ) -> None:
        """Keeps the bound, unless one of the `feasible` values contradicts it. An unproven one only steers."""
        if bound == -np.inf:
            return
        new = LowerBounds.of(asked, bound - _BOUND_ERROR, proven and (self._gives_bounds or self.trusts_libraries))
        if not (proven and frame is not None and self._refuted(new, feasible, frame)[0]):
            self.bounds = LowerBounds.join([self.bounds, new])

    def audit_bound(self, asked: Scalarisation, bound: float, feasible: np.ndarray, frame: Frame) -> None:
        """Holds against these values a library's bound that its subsolver has seen to be too high, and lowered."""
        self._refuted(LowerBounds.of(asked, bound), feasible, frame)

    def refute(self, feasible: np.ndarray, frame: Frame) -> None:
        """Drops the bounds that these values contradict, so that a solver's error is not passed on as proof."""
        wrong = self._refuted(self.bounds, feasible, frame)
        wrong &= self.bounds.proven | (not self.trusts_libraries)
        if wrong.any():
            self.bounds = self.bounds[~wrong]

    def _refuted(self, bounds: LowerBounds, feasible: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the bounds that these values contradict. If a library's is far out, it loses the gate's trust."""
        wrong = bounds.refuted_by(feasible, frame)
        if self._gives_bounds or not len(suspects := bounds[wrong & bounds.proven]):
            return wrong
        if replace(suspects, bound=suspects.bound - _CONTRADICTION).refuted_by(feasible, frame).any():
            self.distrust_libraries()
        return wrong

    def distrust_libraries(self) -> None:
        """Their bounds, so far and from now on, only steer the search."""
        self._trust.is_intact = False
        if not self._gives_bounds:
            self._has_lost_points, self.caveats[REFUTED] = True, None
            self.bounds = replace(self.bounds, proven=np.zeros(len(self.bounds), bool))

    def counterexamples(self, x: np.ndarray, frame: Frame) -> np.ndarray:
        """Tries to refute the libraries' bounds by these points and others near them. Gives the points that do."""
        if self._gives_bounds or not len(bounds := self.bounds[self.bounds.proven]):
            return x[:0]
        problem, candidates = self.problem, np.vstack([x, feasible_nearby(self.problem, x)])
        values = problem.functions.values(problem.completed(candidates), 0.0)[:, : problem.objectives]
        is_inside = np.isfinite(problem.original_objectives(values)).all(axis=1) & bounds.covers(
            values + frame.noise, frame
        )
        self.refute(values[is_inside], frame)
        return candidates[is_inside & (not self.trusts_libraries)]

    def doubt_completeness(self) -> None:
        """A subsolver's point has failed, or has appeared after its list was said to be complete."""
        self._has_lost_points = True

    def gaps(self, values: np.ndarray, frame: Frame, everything: np.ndarray | None = None) -> Gaps:
        """Of points with these values. `everything` has all non-dominated values, if a subsolver says so."""
        if not self.trusts_libraries:  # another part of the solve may have seen the error
            self.distrust_libraries()
        elif not self._gives_bounds:
            self.refute(values, frame)
        alone = self._options.points == 1  # any one of them may be the one that is returned
        parts = values[:, None] if alone else values[None]
        if everything is not None and not self._has_lost_points:
            gap = max(shortfalls(frame.scaled(everything), frame.scaled(part)).max() for part in parts)
            complete = len(everything) == len(parts[0]) and frame.tells_values_apart
            return Gaps(np.zeros(len(values)), float(max(gap, 0.0)), complete)
        if not len(bounds := self.bounds[self.bounds.proven]):
            return Gaps(np.full(len(values), np.nan), np.nan, False)
        depths = bounds.depths(values, frame).clip(0)
        depths = np.where(depths < np.inf, depths, np.nan)
        if not self._options.front and self.problem.objectives > 1:  # nothing is said of the rest of the front
            return Gaps(depths, np.nan, False)
        gaps, closed = np.array([bounds.gap(p, frame) for p in parts]).T
        is_one_point = not len(self.problem.integers) and not np.any(frame.varies)
        complete = gaps.max() <= _ONE_POINT * self._options.tol if is_one_point else closed.all()
        complete &= is_one_point or frame.tells_values_apart
        return Gaps(depths, float(gaps.max()), bool(complete))

    def confirms_vertices(self, holds: np.ndarray, frame: Frame) -> bool:
        """That no vertex of a linear front is missing, given which of those that were found hold."""
        return bool(holds.all()) and not self._has_lost_points and frame.tells_values_apart

    def confirms_infeasible(self, claim: Infeasible) -> bool:
        """Not if its own point of least violation is feasible within the tolerance."""
        return claim.x is None or not holds_in_own_units(self.problem, claim.x, self._options.feasibility_tol)

    def proves_infeasible(self, claim: Infeasible, problem: Problem | None = None) -> bool:
        """By crossed limits, Farkas's multipliers or a trusted search. The claim may be on the model as written."""
        problem = problem or self.problem
        if claim.is_exhaustive and self.trusts_libraries:
            return True
        if has_crossed_limits(problem, self._options.feasibility_tol):
            return True
        return problem.convex and claim.x is not None and claim.y is not None and refutes(problem, claim.x, claim.y)

    def confirms_unbounded(self, claim: Unbounded) -> bool:
        """By a feasible point and a ray, or on a nonlinear model without a proven bound by a path that keeps falling.

        Not if the user's objective levels off.
        """
        problem, j, bounds, path = self.problem, claim.objective, self.bounds, self.problem.completed(claim.path)
        if not len(path) or problem.back_transforms[j].is_bounded_below:
            return False
        if not all(is_feasible_far_out(problem, x, self._options.feasibility_tol) for x in path):
            return False
        if claim.ray is not None:
            return bool((path[:, problem.integers] % 1 == 0).all()) and is_ray(problem, j, claim.ray)
        is_alone = ((bounds.weights > 0) == (np.arange(problem.objectives) == j)).all(axis=1)
        is_held = bounds.proven & is_alone & ~bounds.slopes.any(axis=1) & (bounds.caps == np.inf).all(axis=1)
        values = values_apart(problem, np.array([j]), path)[:, 0]
        return not problem.is_linear and not is_held.any() and falls_without_limit(values.tolist())


def shortfalls(scaled: np.ndarray, stand_ins: np.ndarray) -> np.ndarray:
    """For each point, by how much the best of the stand-ins is worse in some objective."""
    worst = np.full(len(scaled), np.inf)
    for stand_in in stand_ins:
        np.minimum(worst, (stand_in - scaled).max(axis=1), out=worst)
    return worst


def _by_plan(problem: Problem, x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    plans = problem.plans_of(x[rows])
    return [rows[plans == plan] for plan in range(plans.max(initial=-1) + 1)]
