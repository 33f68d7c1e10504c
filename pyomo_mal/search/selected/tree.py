"""A few nodes of branch and bound on one loaded LP.

Where the relaxation is all but whole, that takes less time than loading the MILP into a library. The LP's word counts
for nothing: a node's bound comes from its multipliers, and so does the proof that it is empty.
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

_NODES = 16  # about the cost of a library's set-up and root
_WHOLE = 1e-9  # an integer that is nearer to a whole number is rounded
_EQUAL = 1e-10  # of the weighted values: a node that is no better by this holds no better plan

# For bounds on the integers: the LP's optimum and True, or Farkas's multipliers and False. No point if it failed.
Relaxation = Callable[[np.ndarray, np.ndarray], tuple[Points, bool]]


class _Node(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    bound: float


class SmallTree:
    def __init__(self, problem: Problem, asked: CappedSum, relaxation: Relaxation) -> None:
        self._problem, self._asked, self._relaxation = problem, asked, relaxation
        self._lagrangian = Lagrangian(problem)
        self.best: Points | None = None  # with whole integers, but not yet checked

    def search(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """Depth first, within these bounds on the integers. Gives a bound on weights·F, or −∞ if it gives up."""
        integers, weights = self._problem.integers, self._asked.weights
        nodes, left, cutoff, bound = [_Node(lower, upper, -math.inf)], _NODES, math.inf, math.inf
        while nodes:
            if (node := nodes.pop()).bound >= cutoff:
                bound = min(bound, node.bound)
                continue
            left -= 1
            found, is_optimum = self._relaxation(node.lower, node.upper)
            if not len(found):
                return -math.inf
            if not is_optimum:
                if self._dual_bound(found, 0 * weights, node) > 0:
                    continue
                return -math.inf
            x = found.x[0, integers]
            fractions = np.abs(x - x.round())
            if (fractions > _WHOLE).sum() + len(nodes) > left and weights @ found.transformed[0] < cutoff:
                return -math.inf
            least = self._dual_bound(found, weights, node)
            if weights @ found.transformed[0] >= cutoff:
                bound = min(bound, least)
            elif fractions.max() <= _WHOLE:
                found.x[0, integers] = x.round() + 0.0
                self.best, bound = found, min(bound, least)
                cutoff = weights @ (found.transformed[0] - _EQUAL * np.abs(found.transformed[0]))
            else:
                nodes += _children(node._replace(bound=least), int(fractions.argmax()), x)
        return bound

    def _dual_bound(self, point: Points, weights: np.ndarray, node: _Node) -> float:
        """On weights·F in the node. What the point's own weights have beyond these are the caps' multipliers."""
        problem, lagrangian = self._problem, self._lagrangian
        box = np.array([problem.lower, problem.upper])
        box[:, problem.integers] = node.lower, node.upper
        at = lagrangian.tangent(point.x.clip(*box), np.hstack([point.weights, point.y]))
        falls = lagrangian.falls(at.x, at.residual, at.multipliers, box)
        falls[np.isinf(falls) & (np.abs(at.residual) <= DUAL_TOLERANCE * at.terms)] = 0.0
        values, prices = at.values[0, : problem.objectives], point.weights[0] - weights
        room = np.where(prices > 0, self._asked.caps - values, 0.0)
        lost = lagrangian.slackness(at.values, at.multipliers) + lagrangian.noise(at) + falls.sum() + prices @ room
        return float(np.nan_to_num(weights @ values - lost[0], nan=-np.inf, neginf=-np.inf))


def _children(node: _Node, k: int, x: np.ndarray) -> list[_Node]:
    """Below and above the value of the integer k. The nearer one is last."""
    upper, lower = node.upper.copy(), node.lower.copy()
    upper[k], lower[k] = np.floor(x[k]), np.ceil(x[k])
    below, above = node._replace(upper=upper), node._replace(lower=lower)
    return [below, above] if x[k].round() > x[k] else [above, below]
