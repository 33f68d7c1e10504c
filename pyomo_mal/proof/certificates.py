"""Proofs that a problem has no feasible point."""

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.kkt import KktCheck
from pyomo_mal.proof.lagrangian import Lagrangian

_SHARE_LOST = 0.5  # of the weighted violation: a proof that keeps the rest of it is good enough


def refutes(problem: Problem, x: np.ndarray, y: np.ndarray) -> bool:
    """Returns whether y is a Farkas certificate for a convex problem. Its constraints are linearised at x.

    It is one if the constraints, added up with the multipliers y, are violated everywhere in the box.
    """
    lagrangian = Lagrangian(problem)
    weights = np.zeros((1, problem.objectives))
    with np.errstate(all="ignore"):
        at = lagrangian.tangent(x[None], np.hstack([weights, y[None]]))
        violation = -lagrangian.slackness(at.values, at.multipliers)
    if not violation[0] > 0:
        return False
    least_violation = KktCheck(problem).assess(x[None], weights, y[None], violation, _SHARE_LOST).bound[0]
    return bool(least_violation > 0)


def has_crossed_limits(problem: Problem, tolerance: float) -> bool:
    """Returns whether a cap rules out every value, a constant row fails, or a variable's implied bounds cross."""
    expansion = problem.expansion
    q = problem.objectives
    is_constant = np.ones(len(expansion), bool)
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        is_constant[terms.rows] = False
    fails = problem.excess(expansion.constant[q:])[is_constant[q:]] > tolerance
    lower, upper = problem.implied_box
    lacks_integer = np.ceil(lower[problem.integers] - tolerance) > np.floor(upper[problem.integers] + tolerance)
    return bool(np.any(problem.caps == -np.inf) or fails.any() or (lower > upper).any() or lacks_integer.any())
