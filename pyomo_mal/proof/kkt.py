"""The KKT check: whether a point is stationary, from the problem, the point and its multipliers alone.

It takes any continuous problem. The error of a point is how much its weighted objectives could still fall. Each
variable's slope either balances, measured against the terms that make it up, or is charged for the whole way to its
bound or to where curvature stops it. No typical size of a variable enters, so its units, its origin and its start
value change nothing, and a loose bound counts as none. On a convex problem the same sum gives a Lagrangian dual bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.correction import LARGEST_PIVOTED, correction
from pyomo_mal.proof.idle_multipliers import without_idle_multipliers
from pyomo_mal.proof.lagrangian import Lagrangian, Tangent
from pyomo_mal.tolerances import DUAL_TOLERANCE, ROUNDING

_BALANCED = 1e-6  # of its terms: a slope this small passes for stationary
_MOST_LEFT_UNBALANCED = 0.5  # of the unbalanced variables: if dropping multipliers leaves more, it dropped real ones
_SOLVE_ERROR = 10.0  # times `ROUNDING`: the error of a correction's linear solve
_MOST_HIDDEN_FALL = 1e-3  # of the scale: what the slopes that rounding explains may be worth over the way from zero
_CORRECTIONS = 4  # for any point; each costs a factorisation
_PROOF_CORRECTIONS = 24  # for one that lacks only a bound: at the minimum of x⁴ each takes two thirds off the slope
# Jacobian entries of the points in one batch. With more, memory grows, and the AMD ordering misses dense columns.
_CHUNK_ENTRIES = 200_000


@dataclass(frozen=True)
class Assessment:
    """The result of the KKT check for each point, in the units of weights·F."""

    error: np.ndarray  # how far its value may be from that of a stationary point
    bound: np.ndarray  # no feasible point has a lower value. Minus infinity where nothing is proven


class _Evidence:
    """The least error and the highest bound that have been shown so far for a batch of points.

    Slopes are always measured against the first tangent's terms, since a correction that removes a slope removes its
    terms too.
    """

    def __init__(
        self, first: Tangent, claimed: np.ndarray, scale: np.ndarray, tol: float, noise: np.ndarray, needs_proof: bool
    ) -> None:
        self.first = first
        self.claimed = claimed  # weights·F at each point
        self.scale = scale
        self.tol = tol
        self.noise = noise
        self.allowed_error = tol * scale
        self.ceiling = claimed + scale  # feasible points with a higher value cannot matter for the bound
        self.error = np.full(len(scale), np.inf)
        self.bound = np.full(len(scale), -np.inf)
        self._needs_proof = needs_proof

    @property
    def is_stationary(self) -> np.ndarray:
        return self.error <= self.allowed_error + self.noise

    @property
    def is_undecided(self) -> np.ndarray:
        """Marks the points that need better evidence."""
        if not self._needs_proof:
            return ~self.is_stationary
        is_proven = self.claimed - self.bound <= self.allowed_error + self.noise
        return ~(self.is_stationary & is_proven)


class KktCheck:
    """The check of one problem's points for feasibility and stationarity."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._lagrangian = Lagrangian(problem)
        self._is_small_and_nonlinear = (
            problem.columns + problem.constraints <= LARGEST_PIVOTED and not problem.is_linear
        )

    def violation(self, x: np.ndarray) -> np.ndarray:
        """Returns the most by which each point misses a bound or a user's constraint; infinity if it has no value."""
        problem = self.problem
        completed = problem.completed(x)
        values = problem.functions.values(completed, 0.0)
        excess = problem.excess(values[:, problem.objectives :], problem.rounding(completed))
        misses = np.hstack([excess[:, ~problem.auxiliary_rows], problem.lower - x, x - problem.upper])
        return np.where(np.isfinite(values.sum(axis=1)), misses.max(axis=1, initial=0.0), np.inf)

    def assess(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray, scale: np.ndarray, tol: float) -> Assessment:
        """Returns each point's error and dual bound.

        `scale` is what weights·F is measured against. Better evidence is sought while an error exceeds tol·scale.
        """
        with np.errstate(all="ignore"):
            parts = [self._assess(at, scale[rows], tol) for rows, at in self._tangents(x, weights, y)]
        return Assessment(*np.hstack([np.empty((2, 0)), *parts]))

    def distances_to_go(
        self, x: np.ndarray, weights: np.ndarray, y: np.ndarray, scale: np.ndarray, tol: float
    ) -> np.ndarray:
        """Returns how far each variable would have to move to be stationary, at most over these points."""
        distances = np.zeros(x.shape[1])
        for rows, at in self._tangents(x, weights, y):
            allowed_error = tol * scale[rows]
            at = self._without_idle_multipliers(at, allowed_error) or at
            step = correction(self._lagrangian, at, DUAL_TOLERANCE * at.terms, allowed_error, scale[rows])
            moved = np.clip(at.x + step.dx, self.problem.lower, self.problem.upper)
            distances = np.maximum(distances, np.abs(moved - at.x).max(axis=0))
        return distances

    def _tangents(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray) -> Iterator[tuple[slice, Tangent]]:
        """Yields the Lagrangian's tangents at the points, in batches, each with its rows of x."""
        multipliers = np.hstack([weights, y])
        count = max(1, _CHUNK_ENTRIES // (len(self._lagrangian.rows) + 1))
        for start in range(0, len(x), count):
            rows = slice(start, start + count)
            yield rows, self._lagrangian.tangent(x[rows], multipliers[rows])

    def _assess(self, at: Tangent, scale: np.ndarray, tol: float) -> np.ndarray:
        """Returns the errors and the bounds as two rows. Tries the cheapest evidence first, until a point passes."""
        evidence = _Evidence(at, self._weighted(at), scale, tol, self._lagrangian.noise(at), self.problem.convex)
        rows = self._record(evidence, np.arange(len(scale)), at)
        if len(rows) and self._lagrangian.narrow_the_box():
            rows = self._record(evidence, rows, at[rows])
        if len(rows) and self.problem.is_linear:
            rows = self._record(evidence, rows, at[rows], box=self._boxes_below(evidence, rows))
        if len(rows):
            cleared = self._without_idle_multipliers(at[rows], evidence.allowed_error[rows])
            if cleared is not None:
                self._correct(evidence, rows, cleared)
                rows = rows[evidence.is_undecided[rows]]
        self._correct(evidence, rows, at[rows])
        error = np.maximum(evidence.error - evidence.noise, 0.0)
        bound = np.fmin(evidence.bound, evidence.ceiling) - evidence.noise
        return np.array([error, bound])

    def _boxes_below(self, evidence: _Evidence, rows: np.ndarray) -> np.ndarray:
        """Returns, for each point, the bounds on x that follow from a value below its ceiling.

        Only a better point matters. For example, its cost limits every capacity, which limits every flow.
        """
        weights = evidence.first.multipliers[:, : self.problem.objectives]
        return np.stack([self.problem.box_below(weights[k], evidence.ceiling[k]) for k in rows], axis=1)

    def _record(
        self,
        evidence: _Evidence,
        rows: np.ndarray,
        at: Tangent,
        rounding: np.ndarray | float = 0.0,
        box: np.ndarray | None = None,
    ) -> np.ndarray:
        """Adds to the evidence what these tangents show of its `rows`. Returns the rows that stay undecided."""
        lagrangian = self._lagrangian
        terms = evidence.first.terms[rows]
        value = self._weighted(at) - lagrangian.slackness(at.values, at.multipliers)
        falls = lagrangian.falls(at.x, at.residual, at.multipliers, box)
        slope = beyond_rounding(at.residual, rounding, at.x, evidence.scale[rows])
        distance = np.abs(evidence.claimed[rows] - value) + _total_fall(falls, slope, _BALANCED * terms)
        evidence.error[rows] = np.fmin(evidence.error[rows], distance)
        if self.problem.convex:
            bound = value - _total_fall(falls, slope, DUAL_TOLERANCE * terms)
            evidence.bound[rows] = np.fmax(evidence.bound[rows], bound)
        return rows[evidence.is_undecided[rows]]

    def _correct(self, evidence: _Evidence, rows: np.ndarray, at: Tangent) -> None:
        """Improves the evidence on these rows by Newton corrections, until they pass or the corrections run out."""
        if not len(rows) or not self.problem.columns:
            return
        rounding: np.ndarray | float = 0.0
        for done in range(_PROOF_CORRECTIONS):
            goes_on = np.isin(rows, self._record(evidence, rows, at, rounding))
            goes_on &= np.isfinite(at.residual).all(axis=1) & np.isfinite(at.values).all(axis=1)
            if done >= _CORRECTIONS:
                lacks_only_a_bound = evidence.is_stationary & np.isinf(evidence.bound)
                goes_on &= lacks_only_a_bound[rows] & self._is_small_and_nonlinear
            if not goes_on.any():
                return
            rows = rows[goes_on]
            at, rounding, predicted = self._corrected(
                at[goes_on], evidence.first.terms[rows], evidence.claimed[rows], evidence.scale[rows], evidence.tol
            )
            evidence.error[rows] = np.fmin(evidence.error[rows], predicted)

    def _without_idle_multipliers(self, at: Tangent, allowed_error: np.ndarray) -> Tangent | None:
        """Drops the idle multipliers of each point at which that balances most variables. None if it helps nowhere."""
        lagrangian = self._lagrangian
        excused = (DUAL_TOLERANCE if self.problem.convex else _BALANCED) * at.terms

        def unbalanced(each: Tangent) -> np.ndarray:
            falls = lagrangian.falls(each.x, each.residual, each.multipliers)
            return (falls > allowed_error[:, None]) & (np.abs(each.residual) > excused)

        before = unbalanced(at)
        best = at.multipliers
        is_better = np.zeros(len(allowed_error), bool)
        # Variables with negligible terms go first. One that is a little off among real multipliers would drop those.
        is_negligible = at.terms * np.abs(at.x).max(axis=1, keepdims=True, initial=0.0) < allowed_error[:, None]
        for seeds in (before & is_negligible, before):
            fewer = without_idle_multipliers(lagrangian, at, seeds & ~is_better[:, None])
            if fewer is at.multipliers:
                continue
            after = unbalanced(lagrangian.with_multipliers(at, fewer))
            gains = after.sum(axis=1) < _MOST_LEFT_UNBALANCED * before.sum(axis=1)
            best = np.where(gains[:, None], fewer, best)
            is_better |= gains
        return lagrangian.with_multipliers(at, best) if is_better.any() else None

    def _weighted(self, at: Tangent) -> np.ndarray:
        """Returns weights·F at each point."""
        return (at.multipliers * at.values)[:, : self.problem.objectives].sum(axis=1)

    def _corrected(
        self, at: Tangent, terms: np.ndarray, claimed: np.ndarray, scale: np.ndarray, tol: float
    ) -> tuple[Tangent, np.ndarray, np.ndarray]:
        """Returns the tangent after one correction, its slopes' rounding error, and the error to second order."""
        lagrangian = self._lagrangian
        problem = self.problem
        q = problem.objectives
        step = correction(lagrangian, at, DUAL_TOLERANCE * terms, tol * scale, scale)
        multipliers = np.hstack([at.multipliers[:, :q], lagrangian.admissible(at.multipliers[:, q:] + step.dy)])
        residual = problem.functions.gradient(at.slopes, multipliers)
        value = self._weighted(at) - lagrangian.slackness(at.values, multipliers)
        dx = step.dx * step.is_curved
        new_residual = residual + step.slope_change
        # Multipliers that decay along a chain end far below the errors of one correction, which the next takes out.
        rounding = ROUNDING * (step.noise + _SOLVE_ERROR * at.terms)
        slope = beyond_rounding(new_residual, rounding, at.x, scale)
        falls = _total_fall(lagrangian.falls(at.x + dx, new_residual, multipliers), slope, _BALANCED * terms)
        fall_along_step = np.abs(((residual + step.slope_change / 2) * dx).sum(axis=1))
        predicted = np.abs(claimed - value) + fall_along_step + falls
        # Only a proof needs the true slopes at the new place.
        if not (problem.convex and dx.any()):
            return lagrangian.with_multipliers(at, multipliers), rounding, predicted
        return lagrangian.tangent(np.clip(at.x + dx, problem.lower, problem.upper), multipliers), rounding, predicted


def beyond_rounding(residual: np.ndarray, rounding: np.ndarray | float, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Returns the slopes' sizes, less what rounding explains.

    Far along a recession direction rounding would explain any slope, so there nothing is taken off.
    """
    slope = np.abs(residual)
    hidden = (np.where(slope <= rounding, slope, 0.0) * np.abs(x)).sum(axis=1)
    return slope - rounding * (hidden <= _MOST_HIDDEN_FALL * scale)[:, None]


def _total_fall(falls: np.ndarray, slope: np.ndarray, excused: np.ndarray) -> np.ndarray:
    """Returns, for each point, the sum of the falls of the variables whose slope is not excused."""
    return np.where(slope <= excused, 0.0, falls).sum(axis=1)
