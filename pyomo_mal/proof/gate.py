"""The gate checks every claim, whichever subsolver or library makes it, and can reject each.

claim        check
a point      `measured` checks feasibility, `is_kkt_point` stationarity, and `delivered` the x that the user gets
a bound      `verify` derives one from multipliers. `admit` keeps a library's; one that is clearly wrong voids them all
complete     `gaps` derives it from the bounds. A subsolver's word stands only while no point contradicts it
infeasible   `confirms_infeasible` looks for a contradiction, and `proves_infeasible` for a certificate
unbounded    `confirms_unbounded` checks the ray or the path that comes with the claim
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

# No relative accuracy can be reached at a value of zero, so a smaller value than these is measured against them.
_LEAST_SIZE = 1e-4  # of an objective without a range
_LEAST_SIZE_IN_RANGE = 1e-2  # of the range, or of one if that is less
_SMALL_WEIGHT = 0.02  # of the weights' sum: with a smaller weight at zero, the multipliers still give a useful bound
_FACE_TOL = 1e-3  # such a bound need only be good beside the spacing of the points
_BOUND_ERROR = 1e-8  # is taken off a library's bound, so that one found in far too large units proves nothing
_ONE_POINT_GAP = 10.0  # times `tol`: a continuous front of one point that is proven so closely is complete
# Of a subproblem's score. A point that beats a library's bound by less may owe that to the feasibility tolerance.
_CONTRADICTION = PROVEN / 2
REFUTED = "A feasible point contradicted the branch and bound library, so none of its bounds is used."

Audit = Callable[[Points], Delivered]  # restores points to the user's model, and evaluates them there


def error_units(best: np.ndarray, ranges: np.ndarray, varies: np.ndarray | np.bool_) -> np.ndarray:
    """Returns what a point's error is measured against: each objective's range, else its size but at least one."""
    return np.where(varies, ranges, np.maximum(np.abs(best), 1.0))


def own_sizes(values: np.ndarray, ranges: np.ndarray | float = np.inf) -> np.ndarray:
    """Returns what the error of a best value is measured against: its own size, or the range if that is smaller."""
    least = np.where(ranges < np.inf, _LEAST_SIZE_IN_RANGE * np.minimum(ranges, 1.0), _LEAST_SIZE)
    return np.clip(np.abs(values), least, ranges)


class Gaps(NamedTuple):
    """What is proven of a front. Gaps are shares of the ranges, and NaN where no bound is known."""

    of_points: np.ndarray  # by how much a feasible point could beat each point in every objective
    of_front: float  # by how much a feasible point could beat the front
    complete: bool  # no non-dominated value is missing

    @property
    def are_proven(self) -> bool:
        """Whether every point may be called globally optimal."""
        return bool((self.of_points <= PROVEN).all())


class Gate:
    """The checks of one solve, with the lower bounds that have passed them."""

    def __init__(
        self, problem: Problem, options: Options, audit: Audit | None = None, trust: Trust | None = None
    ) -> None:
        self._options = options
        self._audit = audit
        self.caveats: dict[str, None] = {}  # sentences that say why something is not proven
        self._trust = trust or Trust()
        self._has_lost_points = False  # if so, a subsolver's list of all points is not taken as complete
        self.turn_to(problem)

    @property
    def trusts_libraries(self) -> bool:
        """Whether no branch and bound library has been caught in an error."""
        return self._trust.is_intact

    def turn_to(self, problem: Problem) -> None:
        """Switches to another problem, and drops the bounds, which do not hold for it."""
        self.problem = problem
        self.kkt = KktCheck(problem)
        self.noise = Noise(problem)
        self.bounds = LowerBounds.none(problem.objectives)
        self.has_dual_bounds = problem.convex and not len(problem.integers)  # otherwise they come from libraries
        self._verified: dict[bytes, tuple[float, float, float]] = {}  # a point's error, bound, and the error asked for

    def measured(self, points: Points) -> tuple[Points, np.ndarray]:
        """Returns the points with their values and violations recomputed, and marks the solved, feasible ones."""
        return measured(self.problem, points, self._options.feasibility_tol)

    def verify(self, points: Points, units: np.ndarray, tol: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Runs the KKT check. Returns each point's error and its duality gap, in shares of weights·units.

        `units` has a size for each transformed objective, or a row of sizes for each point. On a convex, continuous
        problem the dual bounds are added to `bounds`. Results are cached.
        """
        tol = tol or self._options.tol
        scale = (points.weights * units).sum(axis=1)
        allowed_error = tol * scale
        values = (points.weights * points.transformed).sum(axis=1)

        keys = [row.tobytes() for row in np.column_stack([points.transformed, points.weights, points.x.sum(axis=1)])]
        cached = [self._verified.get(key, (np.inf, -np.inf, np.inf)) for key in keys]
        error, bound, asked_before = np.array(cached).reshape(-1, 3).T
        passes = error <= allowed_error
        if self.has_dual_bounds:
            passes &= values - bound <= allowed_error
        # A failed check is repeated only for a clearly tighter tolerance, for which it would seek better evidence.
        to_check = np.flatnonzero(~passes & (asked_before > 2 * allowed_error))

        for rows in _by_plan(self.problem, points.x, to_check):
            kkt = KktCheck(self.problem.with_plan(points.x[rows[0]])) if len(self.problem.integers) else self.kkt
            found = kkt.assess(points.x[rows], points.weights[rows], points.y[rows], scale[rows], tol)
            error[rows] = found.error
            bound[rows] = found.bound
            self._verified.update({keys[k]: (error[k], bound[k], allowed_error[k]) for k in rows})
            if self.has_dual_bounds:
                half_spaces = LowerBounds.half_spaces(points.weights[rows], found.bound)
                self.bounds = LowerBounds.join([self.bounds, half_spaces])
        return error / scale, np.maximum(values - bound, 0.0) / scale

    def is_kkt_point(self, points: Points, units: np.ndarray, tol: float | None = None) -> np.ndarray:
        """Marks the points that are feasible and stationary. Overwrites their `violation` and `stationarity`."""
        tol = tol or self._options.tol
        points.violation = self.kkt.violation(points.x)
        points.stationarity = self.verify(points, units, tol)[0]
        return (points.violation <= self._options.feasibility_tol) & (points.stationarity <= tol)

    def verify_with_faces(self, points: Points, units: np.ndarray, varies: np.ndarray) -> None:
        """Collects the dual bounds of these points, both with their own weights and with the small ones at zero.

        Only a half-space in which some weight is zero bounds the outline of a front.
        """
        q = self.problem.objectives
        self.verify(points, units)
        is_weighted = self.bounds.weights > 0
        has_bound_alone = is_weighted[is_weighted.sum(axis=1) == 1].any(axis=0)
        if not self.has_dual_bounds or (q <= 2 and has_bound_alone.all()):
            return
        ends = points[points.transformed.argmin(axis=0)]
        ends.weights = ends.weights * np.eye(q)
        shares = points.weights * units
        shares = shares / shares.sum(axis=1, keepdims=True)
        faces = points[:]
        faces.weights = points.weights * ((shares > _SMALL_WEIGHT) & varies)
        both = Points.join([ends, faces[(faces.weights != points.weights).any(axis=1)]])
        self.verify(both[both.weights.any(axis=1)], units, _FACE_TOL)

    def delivered(self, points: Points) -> tuple[Delivered | None, np.ndarray]:
        """Returns the points as the user gets them, and marks those that are feasible in the user's model.

        A component that disagrees with its translation voids every bound.
        """
        if self._audit is None or not len(points):
            return None, np.ones(len(points), bool)
        delivered = self._audit(points)
        for name in set(delivered.culprits) - {""}:
            self.bounds = self.bounds[:0]
            self._has_lost_points = True
            self.caveats[f"Points at which {name} is not what the solver took it for were left out."] = None
        return delivered, (delivered.culprits == "") & (delivered.violation <= self._options.feasibility_tol)

    def admit(
        self, asked: Scalarisation, bound: float, proven: bool, feasible: np.ndarray, frame: Frame | None
    ) -> None:
        """Keeps a subproblem's bound, unless one of the `feasible` values contradicts it.

        A bound that is not `proven` only steers the search, and is not checked.
        """
        if bound == -np.inf:
            return
        is_trusted = proven and (self.has_dual_bounds or self.trusts_libraries)
        new = LowerBounds.of(asked, bound - _BOUND_ERROR, is_trusted)
        if proven and frame is not None and self._refuted(new, feasible, frame)[0]:
            return
        self.bounds = LowerBounds.join([self.bounds, new])

    def audit_bound(self, asked: Scalarisation, bound: float, feasible: np.ndarray, frame: Frame) -> None:
        """Distrusts the libraries if these values clearly contradict this bound. The bound is not kept.

        It is for a library's bound that its subsolver has already seen to be too high, and has lowered.
        """
        self._refuted(LowerBounds.of(asked, bound), feasible, frame)

    def refute(self, feasible: np.ndarray, frame: Frame) -> None:
        """Drops the bounds that these values contradict, so that a solver's error is not passed on as proof."""
        wrong = self._refuted(self.bounds, feasible, frame)
        wrong &= self.bounds.proven | (not self.trusts_libraries)
        if wrong.any():
            self.bounds = self.bounds[~wrong]

    def _refuted(self, bounds: LowerBounds, feasible: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the bounds that these values contradict. Distrusts the libraries if one of theirs is far out."""
        wrong = bounds.refuted_by(feasible, frame)
        if self.has_dual_bounds:
            return wrong
        suspects = bounds[wrong & bounds.proven]
        loosened = replace(suspects, bound=suspects.bound - _CONTRADICTION)
        if len(loosened) and loosened.refuted_by(feasible, frame).any():
            self.distrust_libraries()
        return wrong

    def distrust_libraries(self) -> None:
        """Stops counting the libraries' bounds, past and future, as proof. They still steer the search."""
        self._trust.is_intact = False
        if not self.has_dual_bounds:
            self._has_lost_points = True
            self.caveats[REFUTED] = None
            self.bounds = replace(self.bounds, proven=np.zeros(len(self.bounds), bool))

    def counterexamples(self, x: np.ndarray, frame: Frame) -> np.ndarray:
        """Tries to refute the libraries' bounds by these points and their neighbours. Returns the x that do."""
        if self.has_dual_bounds or not self.bounds.proven.any():
            return x[:0]
        problem = self.problem
        candidates = np.vstack([x, feasible_nearby(problem, x)])
        values = problem.functions.values(problem.completed(candidates), 0.0)[:, : problem.objectives]
        is_defined = np.isfinite(problem.original_objectives(values)).all(axis=1)
        contradicts = is_defined & self.bounds[self.bounds.proven].covers(values + frame.noise, frame)
        self.refute(values[contradicts], frame)
        return candidates[:0] if self.trusts_libraries else candidates[contradicts]

    def doubt_completeness(self) -> None:
        """Notes that a subsolver's list of all points is wrong: one has failed, or another has appeared."""
        self._has_lost_points = True

    def gaps(self, values: np.ndarray, frame: Frame, everything: np.ndarray | None = None) -> Gaps:
        """Returns the gaps of a front with these values.

        `everything` has all non-dominated values, if a subsolver claims to know them.
        """
        if not self.trusts_libraries:  # another part of the solve may have seen the error
            self.distrust_libraries()
        elif not self.has_dual_bounds:
            self.refute(values, frame)
        # If one point is asked for, any one of them may be the front that is returned.
        fronts = values[:, None] if self._options.points == 1 else values[None]
        if everything is None or self._has_lost_points:
            return self._gaps_from_bounds(values, fronts, frame)
        gap = max(shortfalls(frame.scaled(everything), frame.scaled(front)).max() for front in fronts)
        complete = len(everything) == len(fronts[0]) and frame.tells_values_apart
        return Gaps(np.zeros(len(values)), float(max(gap, 0.0)), complete)

    def _gaps_from_bounds(self, values: np.ndarray, fronts: np.ndarray, frame: Frame) -> Gaps:
        """Returns the gap of each of the values, and the worst gap of the `fronts`, by the proven bounds."""
        bounds = self.bounds[self.bounds.proven]
        if not len(bounds):
            return Gaps(np.full(len(values), np.nan), np.nan, False)
        depths = bounds.depths(values, frame).clip(0)
        depths = np.where(depths < np.inf, depths, np.nan)
        if not self._options.front and self.problem.objectives > 1:  # nothing is said of the rest of the front
            return Gaps(depths, np.nan, False)
        gaps, closed = np.array([bounds.gap(front, frame) for front in fronts]).T
        is_one_point = not len(self.problem.integers) and not np.any(frame.varies)
        if is_one_point:
            complete = gaps.max() <= _ONE_POINT_GAP * self._options.tol
        else:
            complete = closed.all() and frame.tells_values_apart
        return Gaps(depths, float(gaps.max()), bool(complete))

    def confirms_vertices(self, holds: np.ndarray, frame: Frame, gap: float) -> bool:
        """Returns whether a linear front has all its vertices. `holds` marks the found ones that passed."""
        if len(holds) == 1 and gap > PROVEN:  # one vertex leaves no gap, so the others were lost in rounding
            return False
        return bool(holds.all()) and not self._has_lost_points and frame.tells_values_apart

    def confirms_infeasible(self, claim: Infeasible) -> bool:
        """Returns False if the claim's own point of least violation is feasible within the tolerance."""
        return claim.x is None or not holds_in_own_units(self.problem, claim.x, self._options.feasibility_tol)

    def proves_infeasible(self, claim: Infeasible, problem: Problem | None = None) -> bool:
        """Returns whether a trusted search, crossed limits or a Farkas certificate proves the claim.

        `problem` is the one that the claim is about, if that is not the gate's, such as the model before presolve.
        """
        problem = problem or self.problem
        if claim.is_exhaustive and self.trusts_libraries:
            return True
        if has_crossed_limits(problem, self._options.feasibility_tol):
            return True
        return problem.convex and claim.x is not None and claim.y is not None and refutes(problem, claim.x, claim.y)

    def confirms_unbounded(self, claim: Unbounded) -> bool:
        """Returns whether the claim's evidence shows that its objective is unbounded.

        That takes a feasible point and a ray. On a nonlinear model without a proven bound, a feasible path that keeps
        falling is enough.
        """
        problem = self.problem
        j = claim.objective
        path = problem.completed(claim.path)
        if not len(path) or problem.back_transforms[j].is_bounded_below:
            return False
        if not all(is_feasible_far_out(problem, x, self._options.feasibility_tol) for x in path):
            return False
        if claim.ray is not None:
            is_integral = bool((path[:, problem.integers] % 1 == 0).all())
            return is_integral and is_ray(problem, j, claim.ray)
        if problem.is_linear or self._has_proven_bound(j):
            return False
        values = values_apart(problem, np.array([j]), path)[:, 0]
        return falls_without_limit(values.tolist())

    def _has_proven_bound(self, objective: int) -> bool:
        """Returns whether this objective alone, without caps, has a proven lower bound."""
        bounds = self.bounds
        is_alone = ((bounds.weights > 0) == (np.arange(self.problem.objectives) == objective)).all(axis=1)
        is_half_space = ~bounds.slopes.any(axis=1) & (bounds.caps == np.inf).all(axis=1)
        return bool((bounds.proven & is_alone & is_half_space).any())


def shortfalls(scaled: np.ndarray, stand_ins: np.ndarray) -> np.ndarray:
    """Returns each point's additive epsilon: by how much its best stand-in is worse in some objective."""
    worst = np.full(len(scaled), np.inf)
    for stand_in in stand_ins:
        np.minimum(worst, (stand_in - scaled).max(axis=1), out=worst)
    return worst


def _by_plan(problem: Problem, x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Groups these rows of x by their integer values."""
    plans = problem.plans_of(x[rows])
    return [rows[plans == plan] for plan in range(plans.max(initial=-1) + 1)]
