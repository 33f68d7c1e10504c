"""Depth-first branch and bound (Land and Doig, 1960) on one loaded LP, for a MILP that needs only a few nodes.

Where the relaxation is nearly integral, that takes less time than loading the MILP into a library. The LP solver is not
trusted: a node's bound is computed from its multipliers, and so is the proof that a node is infeasible.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.lagrangian import Lagrangian
from pyomo_mal.records.points import Points
from pyomo_mal.search.selected.subproblem import CappedSum
from pyomo_mal.tolerances import DUAL_TOLERANCE

_NODE_LIMIT = 16  # about the cost of a library's set-up and root
_INTEGRALITY_TOL = 1e-9  # an integer that is nearer than this to an integral value is rounded
_LEAST_GAIN = 1e-10  # of the weighted values: a node that is no better by this holds no better plan

# Solves the LP within bounds on the integers. Returns its optimum and True, Farkas multipliers and False, or no point
# and False if the LP solver failed.
Relaxation = Callable[[np.ndarray, np.ndarray], tuple[Points, bool]]


class _Node(NamedTuple):
    """Bounds on the integers, and the parent node's lower bound on weights·F."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float


class SmallTree:
    """One search, which gives up as soon as it seems to need more nodes than it has left."""

    def __init__(self, problem: Problem, asked: CappedSum, relaxation: Relaxation) -> None:
        self._problem = problem
        self._asked = asked
        self._relaxation = relaxation
        self._lagrangian = Lagrangian(problem)
        self.best: Points | None = None  # integral, but not yet checked

    def search(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """Searches within these bounds on the integers. Returns a lower bound on weights·F, or −∞ if it gives up."""
        integers = self._problem.integers
        weights = self._asked.weights
        nodes = [_Node(lower, upper, -math.inf)]
        nodes_left = _NODE_LIMIT
        cutoff = math.inf
        bound = math.inf  # the least of the closed nodes' bounds
        while nodes:
            node = nodes.pop()
            if node.bound >= cutoff:
                bound = min(bound, node.bound)
                continue
            nodes_left -= 1
            found, is_optimum = self._relaxation(node.lower, node.upper)
            if not len(found):
                return -math.inf
            if not is_optimum:
                if self._dual_bound(found, 0 * weights, node) > 0:
                    continue
                return -math.inf
            x = found.x[0, integers]
            fractions = np.abs(x - x.round())
            value = weights @ found.transformed[0]
            nodes_needed = (fractions > _INTEGRALITY_TOL).sum() + len(nodes)
            if nodes_needed > nodes_left and value < cutoff:
                return -math.inf
            least = self._dual_bound(found, weights, node)
            if value >= cutoff:
                bound = min(bound, least)
            elif fractions.max() <= _INTEGRALITY_TOL:
                found.x[0, integers] = x.round() + 0.0
                self.best = found
                bound = min(bound, least)
                cutoff = weights @ (found.transformed[0] - _LEAST_GAIN * np.abs(found.transformed[0]))
            else:
                nodes += _children(node._replace(bound=least), int(fractions.argmax()), x)
        return bound

    def _dual_bound(self, point: Points, weights: np.ndarray, node: _Node) -> float:
        """Returns the Lagrangian bound on weights·F in the node. With no weights, one above 0 proves infeasibility.

        The point's own weights exceed `weights` by the caps' multipliers.
        """
        problem = self._problem
        lagrangian = self._lagrangian
        box = np.array([problem.lower, problem.upper])
        box[:, problem.integers] = node.lower, node.upper
        at = lagrangian.tangent(point.x.clip(*box), np.hstack([point.weights, point.y]))
        falls = lagrangian.falls(at.x, at.residual, at.multipliers, box)
        falls[np.isinf(falls) & (np.abs(at.residual) <= DUAL_TOLERANCE * at.terms)] = 0.0
        values = at.values[0, : problem.objectives]
        prices = point.weights[0] - weights
        room = np.where(prices > 0, self._asked.caps - values, 0.0)
        lost = lagrangian.slackness(at.values, at.multipliers) + lagrangian.noise(at) + falls.sum() + prices @ room
        return float(np.nan_to_num(weights @ values - lost[0], nan=-np.inf, neginf=-np.inf))


def _children(node: _Node, k: int, x: np.ndarray) -> list[_Node]:
    """Returns the two branches on integer k. The one nearer to its value is last, and so is searched first."""
    upper = node.upper.copy()
    upper[k] = np.floor(x[k])
    lower = node.lower.copy()
    lower[k] = np.ceil(x[k])
    below = node._replace(upper=upper)
    above = node._replace(lower=lower)
    return [below, above] if x[k].round() > x[k] else [above, below]
