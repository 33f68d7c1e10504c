"""Starts for the places of a two-objective front, predicted from the points around them."""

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
    """For each place four of the sorted nodes, its two neighbours first, and their shares in Lagrange's polynomial.

    Where a side has no outer node, that node's share is zero and the degree is lower.
    """
    left = np.clip(np.searchsorted(nodes, places) - 1, 0, len(nodes) - 2)
    reach = _OUTER_DISTANCE * np.diff(nodes)[left]
    before = np.searchsorted(nodes, nodes[left] - reach) - 1
    numbers = np.column_stack([left, left + 1, before, np.searchsorted(nodes, nodes[left + 1] + reach, "right")])
    exists = (numbers >= 0) & (numbers < len(nodes))
    numbers = numbers * exists
    at, counted = nodes[numbers], exists[:, None, :] & exists[:, :, None] & ~np.eye(4, dtype=bool)
    distances = np.where(counted, at[:, :, None] - at[:, None, :], 1.0)
    return numbers, np.where(counted, (places[:, None] - at)[:, None, :] / distances, 1.0).prod(axis=2) * exists


def _short_of_bounds(problem: Problem, x: np.ndarray, moved: np.ndarray) -> np.ndarray:
    return np.clip(moved, *(x + _ROOM_USED * (bound - x) for bound in (problem.lower, problem.upper)))


def continued(
    search: Search, points: np.ndarray, behind: np.ndarray, reach: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """The x of these archive points, moved on along the secant from the points behind them where that gains.

    A run that starts off its target begins with a larger barrier, which can carry it out of a narrow valley. The
    front would then seem to end there.
    """
    archive = search.archive
    x = archive.points.x[points]
    moved = measured(search, _short_of_bounds(search.problem, x, x + reach[:, None] * (x - archive.points.x[behind])))
    height = (search.scaled(moved.transformed, archive.ranges) - targets).max(axis=1) + PENALTY * moved.infeasibility
    return np.where((height < (archive.scaled[points] - targets).max(axis=1))[:, None], moved.x, x)


def bent(
    straight: Starts, problem: Problem, points: Points, numbers: np.ndarray, shares: np.ndarray, span: np.ndarray
) -> Starts:
    """The starts on the cubics that `numbers` and `shares` give where those are credible, else the straight ones."""
    if problem.is_linear:  # only the straight ones are feasible, with feasible multipliers
        return straight
    cubic, chord = blend(points, numbers, shares, span), points.x[numbers[:, 1]] - points.x[numbers[:, 0]]
    size = np.ptp(points.x, axis=0)
    per_size = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    bend, length = (np.linalg.norm(move * per_size, axis=1) for move in (cubic.x - straight.x, chord))
    credible = ((bend <= _MOST_BEND * length) & (cubic.weights >= 0).all(axis=1))[:, None]
    return Starts(
        np.where(credible, _short_of_bounds(problem, straight.x, cubic.x), straight.x),
        np.where(credible, cubic.y, straight.y),
        np.where(credible, cubic.weights, straight.weights),
        straight.barrier,
    )
