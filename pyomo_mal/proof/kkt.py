"""Whether a point is what its solver says, from the problem, the point and its multipliers alone.

The error of a point is how much its weighted objectives could still fall. Each variable's slope either balances,
measured against the terms that make it up, or is charged for the whole way to its bound or to where curvature stops
it. No typical size of a variable enters, so its units, its origin and its start value change nothing, and a loose
bound counts as none. On a convex problem the same sum is the distance to a dual bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.correction import LARGEST_PIVOTED, correction
from pyomo_mal.proof.idle_multipliers import without_idle_multipliers
from pyomo_mal.proof.lagrangian import Lagrangian, Tangent
from pyomo_mal.tolerances import DUAL_TOLERANCE, ROUNDING

BALANCED = 1e-6  # of its terms: a slope this small passes for stationary
_FEWER = 0.5  # where real multipliers went with the tiny ones, about as many are unbalanced as before
_SOLVE_ERROR = 10.0  # roundings
_MOST_HIDDEN = 1e-3  # of the scale: what the slopes that rounding explains may be worth over the way from zero
_CORRECTIONS = 4
_PROOF_CORRECTIONS = 24  # at the minimum of x⁴ each one takes only two thirds off the slope
# Of the points that are judged together. With more, memory grows, and AMD no longer sets their long columns aside.
_CHUNK_ENTRIES = 200_000


@dataclass(frozen=True)
class Assessment:
    """In the units of weights·F, for each point."""

    error: np.ndarray  # how far its value may be from that of a stationary point
    bound: np.ndarray  # no feasible point has a lower value. Minus infinity where nothing is proven


class _Case:
    """The best evidence so far on some points.

    The first tangent's terms stay the measure: those of a slope that a correction has removed are removed with it.
    """

    def __init__(
        self, first: Tangent, claimed: np.ndarray, scale: np.ndarray, tol: float, noise: np.ndarray, needs_proof: bool
    ) -> None:
        self.first, self.claimed, self.scale, self.tol, self.noise = first, claimed, scale, tol, noise
        self.allowed_error, self._needs_proof = tol * scale, needs_proof
        self.ceiling = claimed + scale  # points with a higher value are of no account
        self.error, self.bound = np.full(len(scale), np.inf), np.full(len(scale), -np.inf)

    @property
    def holds(self) -> np.ndarray:
        return self.error <= self.allowed_error + self.noise

    @property
    def is_open(self) -> np.ndarray:
        return ~self.holds | (self._needs_proof & ~(self.claimed - self.bound <= self.allowed_error + self.noise))


class KktCheck:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._lagrangian = problem, Lagrangian(problem)
        self._is_cheap_and_curved = problem.columns + problem.constraints <= LARGEST_PIVOTED and not problem.is_linear

    def violation(self, x: np.ndarray) -> np.ndarray:
        """The most by which each point misses a bound or a constraint of the user's; infinite if it has no value."""
        problem, completed = self.problem, self.problem.completed(x)
        values = problem.functions.values(completed, 0.0)
        excess = problem.excess(values[:, problem.objectives :], problem.rounding(completed))[
            :, ~problem.auxiliary_rows
        ]
        worst = np.hstack([excess, problem.lower - x, x - problem.upper]).max(axis=1, initial=0.0)
        return np.where(np.isfinite(values.sum(axis=1)), worst, np.inf)

    def assess(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray, scale: np.ndarray, tol: float) -> Assessment:
        """`scale` is what weights·F is measured against. Better evidence is sought while an error exceeds tol·scale."""
        with np.errstate(all="ignore"):
            parts = [self._assess(at, scale[rows], tol) for rows, at in self._tangents(x, weights, y)]
        return Assessment(*np.hstack([np.empty((2, 0)), *parts]))

    def ways(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray, scale: np.ndarray, tol: float) -> np.ndarray:
        """How far each variable would have to go, from the farthest of these points, to be stationary."""
        ways, problem = np.zeros(x.shape[1]), self.problem
        for rows, at in self._tangents(x, weights, y):
            at = self._without_idle_multipliers(at, tol * scale[rows]) or at
            step = correction(self._lagrangian, at, DUAL_TOLERANCE * at.terms, tol * scale[rows], scale[rows])
            ways = np.maximum(ways, np.abs(np.clip(at.x + step.dx, problem.lower, problem.upper) - at.x).max(axis=0))
        return ways

    def _tangents(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray) -> Iterator[tuple[slice, Tangent]]:
        multipliers, count = np.hstack([weights, y]), max(1, _CHUNK_ENTRIES // (len(self._lagrangian.rows) + 1))
        for start in range(0, len(x), count):
            rows = slice(start, start + count)
            yield rows, self._lagrangian.tangent(x[rows], multipliers[rows])

    def _assess(self, at: Tangent, scale: np.ndarray, tol: float) -> np.ndarray:
        """Each kind of evidence in turn, the cheapest first, for the points that still need some."""
        case = _Case(at, self._weighted(at), scale, tol, self._lagrangian.noise(at), self.problem.convex)
        places = self._weigh(case, np.arange(len(scale)), at)
        if len(places) and self._lagrangian.narrow_the_box():
            places = self._weigh(case, places, at[places])
        if len(places) and self.problem.is_linear:
            places = self._weigh(case, places, at[places], box=self._boxes_below(case, places))
        if (
            len(places)
            and (cleared := self._without_idle_multipliers(at[places], case.allowed_error[places])) is not None
        ):
            self._correct(case, places, cleared)
            places = places[case.is_open[places]]
        self._correct(case, places, at[places])
        return np.array([np.maximum(case.error - case.noise, 0.0), np.fmin(case.bound, case.ceiling) - case.noise])

    def _boxes_below(self, case: _Case, places: np.ndarray) -> np.ndarray:
        """Only a better point matters, and its cost limits every capacity, which limits every flow."""
        weights = case.first.multipliers[:, : self.problem.objectives]
        return np.stack([self.problem.box_below(weights[k], case.ceiling[k]) for k in places], axis=1)

    def _weigh(
        self,
        case: _Case,
        places: np.ndarray,
        at: Tangent,
        rounding: np.ndarray | float = 0.0,
        box: np.ndarray | None = None,
    ) -> np.ndarray:
        """Enter what these tangents show. Gives the places that are still open."""
        lagrangian, terms = self._lagrangian, case.first.terms[places]
        value = self._weighted(at) - lagrangian.slackness(at.values, at.multipliers)
        falls = lagrangian.falls(at.x, at.residual, at.multipliers, box)
        slope = beyond_rounding(at.residual, rounding, at.x, case.scale[places])
        distance = np.abs(case.claimed[places] - value) + _charged(falls, slope, BALANCED * terms)
        case.error[places] = np.fmin(case.error[places], distance)
        if self.problem.convex:
            case.bound[places] = np.fmax(case.bound[places], value - _charged(falls, slope, DUAL_TOLERANCE * terms))
        return places[case.is_open[places]]

    def _correct(self, case: _Case, places: np.ndarray, at: Tangent) -> None:
        rounding: np.ndarray | float = 0.0
        for done in range(_PROOF_CORRECTIONS if len(places) and self.problem.columns else 0):
            going = np.isin(places, self._weigh(case, places, at, rounding))
            going &= np.isfinite(at.residual).all(axis=1) & np.isfinite(at.values).all(axis=1)
            if done >= _CORRECTIONS:  # only for a point that holds, and has no bound at all
                going &= (case.holds & np.isinf(case.bound))[places] & self._is_cheap_and_curved
            if not going.any():
                return
            at, places = at[going], places[going]
            terms, claimed = case.first.terms[places], case.claimed[places]
            at, rounding, predicted = self._corrected(at, terms, claimed, case.scale[places], case.tol)
            case.error[places] = np.fmin(case.error[places], predicted)

    def _without_idle_multipliers(self, at: Tangent, allowed_error: np.ndarray) -> Tangent | None:
        """For the points at which that leaves fewer variables unbalanced. None if there is no such point."""
        lagrangian, excused = self._lagrangian, (DUAL_TOLERANCE if self.problem.convex else BALANCED) * at.terms

        def unbalanced(each: Tangent) -> np.ndarray:
            falls = lagrangian.falls(each.x, each.residual, each.multipliers)
            return (falls > allowed_error[:, None]) & (np.abs(each.residual) > excused)

        before, best, is_better = unbalanced(at), at.multipliers, np.zeros(len(allowed_error), bool)
        # One variable that is a little off among real multipliers would take all of those with it.
        is_negligible = at.terms * np.abs(at.x).max(axis=1, keepdims=True, initial=0.0) < allowed_error[:, None]
        for seeds in (before & is_negligible, before):
            if (fewer := without_idle_multipliers(lagrangian, at, seeds & ~is_better[:, None])) is not at.multipliers:
                after = unbalanced(lagrangian.with_multipliers(at, fewer))
                gains = after.sum(axis=1) < _FEWER * before.sum(axis=1)
                best, is_better = np.where(gains[:, None], fewer, best), is_better | gains
        return lagrangian.with_multipliers(at, best) if is_better.any() else None

    def _weighted(self, at: Tangent) -> np.ndarray:
        return (at.multipliers * at.values)[:, : self.problem.objectives].sum(axis=1)

    def _corrected(
        self, at: Tangent, terms: np.ndarray, claimed: np.ndarray, scale: np.ndarray, tol: float
    ) -> tuple[Tangent, np.ndarray, np.ndarray]:
        """The tangent after one correction, the rounding error of its slopes, and the error to second order."""
        lagrangian, problem, q = self._lagrangian, self.problem, self.problem.objectives
        step = correction(lagrangian, at, DUAL_TOLERANCE * terms, tol * scale, scale)
        multipliers = np.hstack([at.multipliers[:, :q], lagrangian.admissible(at.multipliers[:, q:] + step.dy)])
        residual = problem.functions.gradient(at.slopes, multipliers)
        value = self._weighted(at) - lagrangian.slackness(at.values, multipliers)
        dx, left = step.dx * step.is_curved, residual + step.slope_change
        # Multipliers that decay along a chain end far below the errors of one correction, which the next takes out.
        rounding = ROUNDING * (step.noise + _SOLVE_ERROR * at.terms)
        slope = beyond_rounding(left, rounding, at.x, scale)
        falls = _charged(lagrangian.falls(at.x + dx, left, multipliers), slope, BALANCED * terms)
        predicted = np.abs(claimed - value) + np.abs(((residual + step.slope_change / 2) * dx).sum(axis=1)) + falls
        # Only a proof needs the true slopes at the new place.
        if not (problem.convex and dx.any()):
            return lagrangian.with_multipliers(at, multipliers), rounding, predicted
        return lagrangian.tangent(np.clip(at.x + dx, problem.lower, problem.upper), multipliers), rounding, predicted


def beyond_rounding(residual: np.ndarray, rounding: np.ndarray | float, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The slopes, less what rounding explains. Far down an endless valley it explains any, and is no excuse."""
    slope = np.abs(residual)
    hidden = (np.where(slope <= rounding, slope, 0.0) * np.abs(x)).sum(axis=1)
    return slope - rounding * (hidden <= _MOST_HIDDEN * scale)[:, None]


def _charged(falls: np.ndarray, slope: np.ndarray, excused: np.ndarray) -> np.ndarray:
    return np.where(slope <= excused, 0.0, falls).sum(axis=1)
