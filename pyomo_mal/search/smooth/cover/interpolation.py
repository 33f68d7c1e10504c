"""Predicts starts on a two-objective front from the points around them, as a continuation method does."""

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.search.smooth.sampling import PENALTY, measured
from pyomo_mal.search.smooth.state import Search, blend
from pyomo_mal.search.starts import Starts

_OUTER_DISTANCE = 0.25  # of the interval: the errors of a nearer point would pass for curvature
_MOST_BEND = 0.5  # of the distance between the neighbours: more means that an outer point lies in another basin
_ROOM_USED = 0.9  # of the way to a bound, on which a start would stick


def cubic_shares(nodes: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices of four sorted nodes for each place, and their shares in Lagrange's interpolation.

    The place's two neighbours come first. Where a side has no outer node, its share is zero and the degree is lower.
    """
    left = np.clip(np.searchsorted(nodes, places) - 1, 0, len(nodes) - 2)
    reach = _OUTER_DISTANCE * np.diff(nodes)[left]
    before = np.searchsorted(nodes, nodes[left] - reach) - 1
    after = np.searchsorted(nodes, nodes[left + 1] + reach, "right")
    indices = np.column_stack([left, left + 1, before, after])
    exists = (indices >= 0) & (indices < len(nodes))
    indices = np.where(exists, indices, 0)
    at = nodes[indices]
    is_factor = exists[:, None, :] & exists[:, :, None] & ~np.eye(4, dtype=bool)
    distances = np.where(is_factor, at[:, :, None] - at[:, None, :], 1.0)
    factors = np.where(is_factor, (places[:, None] - at)[:, None, :] / distances, 1.0)
    return indices, factors.prod(axis=2) * exists


def _short_of_bounds(problem: Problem, x: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Returns `moved`, held back so that no variable goes all the way from x to a bound."""
    return np.clip(moved, x + _ROOM_USED * (problem.lower - x), x + _ROOM_USED * (problem.upper - x))


def continued(
    search: Search, rows: np.ndarray, behind: np.ndarray, reach: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Returns the x of these rows of the archive, moved along the secant from the rows `behind` where that gains.

    A run that starts off its target begins with a larger barrier, which can carry it out of a narrow valley. The
    front would then seem to end there.
    """
    archive = search.archive
    x = archive.points.x[rows]
    predicted = x + reach[:, None] * (x - archive.points.x[behind])
    moved = measured(search, _short_of_bounds(search.problem, x, predicted))
    score = (search.scaled(moved.transformed, archive.ranges) - targets).max(axis=1) + PENALTY * moved.infeasibility
    gains = score < (archive.scaled[rows] - targets).max(axis=1)
    return np.where(gains[:, None], moved.x, x)


def bent(
    straight: Starts, problem: Problem, points: Points, rows: np.ndarray, shares: np.ndarray, span: np.ndarray
) -> Starts:
    """Returns the starts on the cubics through `rows` with `shares` where credible, else the `straight` ones."""
    if problem.is_linear:  # only the straight ones are feasible, with feasible multipliers
        return straight
    cubic = blend(points, rows, shares, span)
    chord = points.x[rows[:, 1]] - points.x[rows[:, 0]]
    size = np.ptp(points.x, axis=0)
    per_size = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    bend = np.linalg.norm((cubic.x - straight.x) * per_size, axis=1)
    length = np.linalg.norm(chord * per_size, axis=1)

    credible = ((bend <= _MOST_BEND * length) & (cubic.weights >= 0).all(axis=1))[:, None]
    return Starts(
        np.where(credible, _short_of_bounds(problem, straight.x, cubic.x), straight.x),
        np.where(credible, cubic.y, straight.y),
        np.where(credible, cubic.weights, straight.weights),
        straight.barrier,
    )
