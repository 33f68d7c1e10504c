"""Proofs that a problem has no feasible point."""

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.kkt import KktCheck
from pyomo_mal.proof.lagrangian import Lagrangian

_SHARE_LOST = 0.5  # of the weighted violation: a proof that keeps the rest of it is good enough


def refutes(problem: Problem, x: np.ndarray, y: np.ndarray) -> bool:
    """Farkas's lemma: the constraints, added up with the multipliers y, are violated everywhere in the box."""
    lagrangian, weights = Lagrangian(problem), np.zeros((1, problem.objectives))
    with np.errstate(all="ignore"):
        at = lagrangian.tangent(x[None], np.hstack([weights, y[None]]))
        violation = -lagrangian.slackness(at.values, at.multipliers)
    return bool(
        violation[0] > 0 and KktCheck(problem).assess(x[None], weights, y[None], violation, _SHARE_LOST).bound[0] > 0
    )


def has_crossed_limits(problem: Problem, tolerance: float) -> bool:
    """Whether a limit rules out every value, a constant row fails, or the implied bounds leave a variable no value."""
    expansion, (lower, upper) = problem.expansion, problem.implied_box
    is_constant = np.ones(len(expansion), bool)
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        is_constant[terms.rows] = False
    q, whole = problem.objectives, problem.integers
    fails = problem.excess(expansion.constant[q:])[is_constant[q:]] > tolerance
    lacks_integer = np.ceil(lower[whole] - tolerance) > np.floor(upper[whole] + tolerance)
    return bool(np.any(problem.caps == -np.inf) or fails.any() or (lower > upper).any() or lacks_integer.any())
