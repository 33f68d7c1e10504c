"""From dual bounds to the gaps of a front: the sandwich between its points and half-spaces that hold all others.

A feasible point that no returned point matches lies below some corner of the region that they leave undominated
(a local upper bound: Klamroth, Lacour and Vanderpooten, 2015). So the front's gap is the farthest that any corner
can be lowered along the diagonal before a half-space shuts it out, and a point's gap is the same for the point.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem

PROVEN = 1e-3  # a point whose gap is wider is not called globally optimal
MOST_CORNERS = 20_000  # their number grows as points^(objectives/2)
_FLAT = 1e-12  # a range this small beside the values is rounding
ZERO = 1e-9  # a smaller value is zero but for its error, and no measure of that error
_NO_DIGIT = 10.0  # times its error: likewise
_BISECTIONS = 13  # they leave a depth too large by half a percent at most
_LEVEL = 1e-6
_DEEPEST = 1e3  # ranges: a corner that can be lowered farther is not bounded at all
_CHUNK_ENTRIES = 2_000_000


def yardstick(values: np.ndarray, varies: np.ndarray | bool = True) -> np.ndarray:
    """Each objective's range over these points; without a range its size, and one where that is zero too.

    Where `varies` is false, what the values differ by is their error.
    """
    size, ranges = np.abs(values).max(axis=0), np.ptp(values, axis=0)
    own = np.where(size > np.maximum(ZERO, _NO_DIGIT * ranges), size, 1.0)
    return np.where(varies & (ranges > _FLAT * size), ranges, own)


@dataclass(frozen=True)
class Cuts:
    """Every feasible point has weights·F ≥ bound, for each row. F are the solver's objectives."""

    weights: np.ndarray
    bounds: np.ndarray

    def joined(self, other: "Cuts") -> "Cuts":
        return Cuts(np.vstack([self.weights, other.weights]), np.append(self.bounds, other.bounds))


def corners_after(corners: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The corners once this point has joined the others. Before any point there is one, infinite throughout."""
    split = (point < corners).all(axis=1)
    new, untouched = [corners[~split]], corners[~split]
    for j in range(len(point)):
        lowered = corners[split]
        lowered[:, j] = point[j]
        rivals = np.vstack([lowered, untouched[untouched[:, j] == point[j]]])
        # Only a corner that no other lies above is needed; of equal ones, the first.
        covered = (lowered[:, None] <= rivals).all(axis=2)
        covered &= (lowered[:, None] != rivals).any(axis=2) | (
            np.arange(len(rivals)) < np.arange(len(lowered))[:, None]
        )
        new.append(lowered[~covered.any(axis=1)])
    return np.vstack(new)


def corners_of(values: np.ndarray) -> np.ndarray | None:
    """The corners that these points leave, or None if there are too many."""
    if values.shape[1] == 2:
        first, second = values[np.lexsort(values.T[::-1])].T
        return np.column_stack([np.append(first, np.inf), np.append(np.inf, np.minimum.accumulate(second))])
    corners = np.full((1, values.shape[1]), np.inf)
    for point in values:
        corners = corners_after(corners, point)
        if len(corners) > MOST_CORNERS:
            return None
    return corners


def depths(problem: Problem, cuts: Cuts, tops: np.ndarray, yard: np.ndarray) -> np.ndarray:
    """For each top, a bound on the t for which a feasible point is at or below top − t·yard. Infinite without one."""
    known = np.isfinite(cuts.bounds)
    weights, bounds, step = cuts.weights[known], cuts.bounds[known], max(1, _CHUNK_ENTRIES // (known.sum() + 1))
    measure = _depths_by_bisection if any(outer.layers for outer in problem.outers) else _straight_depths
    parts = [measure(problem, weights, bounds, tops[k : k + step], yard) for k in range(0, len(tops), step)]
    return np.maximum(np.concatenate([np.empty(0), *parts]), 0.0)


def _clearances(weights: np.ndarray, bounds: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """(places, cuts): weights·inner − bound, where no weight times an infinite value is nothing."""
    finite = np.isfinite(inner)
    clearances = np.where(finite, inner, 0.0) @ weights.T - bounds
    clearances[(inner == np.inf) @ (weights > 0).T] = np.inf
    clearances[(inner == -np.inf).any(axis=1)] = -np.inf
    return clearances


def _straight_depths(
    _: Problem, weights: np.ndarray, bounds: np.ndarray, tops: np.ndarray, yard: np.ndarray
) -> np.ndarray:
    return (_clearances(weights, bounds, tops) / (weights @ yard)).min(axis=1, initial=np.inf)


def _depths_by_bisection(
    problem: Problem, weights: np.ndarray, bounds: np.ndarray, tops: np.ndarray, yard: np.ndarray
) -> np.ndarray:
    """Under an outer function the diagonal is a curve in the solver's objectives. The bisection is on log t."""
    low, high = np.full(len(tops), np.log(_FLAT)), np.full(len(tops), np.log(_DEEPEST))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        inner = problem.inner_caps(tops - np.exp(middle)[:, None] * yard)
        is_open = (_clearances(weights, bounds, inner) >= 0).all(axis=1)
        low, high = np.where(is_open, middle, low), np.where(is_open, high, middle)
    return np.where(high < np.log(_DEEPEST), np.exp(high), np.inf)


def gaps_of(problem: Problem, cuts: Cuts, values: np.ndarray, yard: np.ndarray) -> tuple[np.ndarray, float]:
    """`Front.point_gaps` and `Front.gap` for points with these values."""
    # An objective that hardly differs counts at its worst for all the points, which spares a dimension of corners.
    flat = (np.ptp(values, axis=0) <= _LEVEL * yard) & (len(values) > 1)
    if (inner := corners_of(values[:, ~flat]) if not flat.all() else values[:0, :0]) is None:
        corners = np.full((1, len(yard)), np.inf)
    else:
        corners = np.full((len(inner) + flat.sum(), len(yard)), np.inf)
        corners[: len(inner), ~flat] = inner
        corners[len(inner) + np.arange(flat.sum()), np.flatnonzero(flat)] = values.max(axis=0)[flat]
    found = depths(problem, cuts, np.vstack([values, corners]), yard)
    found[found == np.inf] = np.nan
    return found[: len(values)], float(found[len(values) :].max())
