"""Starts between neighbours on a two-objective front, bent as the points beyond those neighbours suggest."""

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.state import Starts, blend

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


def bent(
    straight: Starts, problem: Problem, points: Points, numbers: np.ndarray, shares: np.ndarray, span: np.ndarray
) -> Starts:
    """The starts on the cubics that `numbers` and `shares` give where those are credible, else the straight ones."""
    cubic, chord = blend(points, numbers, shares, span), points.x[numbers[:, 1]] - points.x[numbers[:, 0]]
    size = np.ptp(points.x, axis=0)
    per_size = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    bend, length = (np.linalg.norm(move * per_size, axis=1) for move in (cubic.x - straight.x, chord))
    credible = ((bend <= _MOST_BEND * length) & (cubic.weights >= 0).all(axis=1))[:, None]
    x = np.clip(cubic.x, *(straight.x + _ROOM_USED * (bound - straight.x) for bound in (problem.lower, problem.upper)))
    return Starts(
        np.where(credible, x, straight.x),
        np.where(credible, cubic.y, straight.y),
        np.where(credible, cubic.weights, straight.weights),
        straight.barrier,
    )
