"""Proofs that a problem has no feasible point, or no best one."""

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.judge import CANCELLED, Judge
from pyomo_mal.proof.lagrangian import Lagrangian

_SHARE_LOST = 0.5  # of the weighted violation: a proof that keeps the rest of it is good enough


def refutes(problem: Problem, x: np.ndarray, y: np.ndarray) -> bool:
    """Farkas's lemma: the constraints, added up with the multipliers y, are violated everywhere in the box."""
    lagrangian, weights = Lagrangian(problem), np.zeros((1, problem.objectives))
    with np.errstate(all="ignore"):
        at = lagrangian.tangent(x[None], np.hstack([weights, y[None]]))
        violation = -lagrangian.slackness(at.values, at.multipliers)
    return bool(
        violation[0] > 0 and Judge(problem).assess(x[None], weights, y[None], violation, _SHARE_LOST).bound[0] > 0
    )


def is_ray(problem: Problem, objective: int, direction: np.ndarray, cancelled: float = CANCELLED) -> bool:
    """Whether a linear objective falls along this direction, while no bound or constraint comes any nearer."""
    linear, height = problem.expansion.linear, len(problem.expansion)
    parts = linear.coefficients * direction[linear.columns[0]]
    rates, terms = np.bincount(linear.rows, parts, height), np.bincount(linear.rows, np.abs(parts), height)
    rates = np.where(np.abs(rates) <= cancelled * terms, 0.0, rates)
    moves = np.append(direction, rates[problem.objectives :])
    ahead = np.where(
        moves > 0, np.append(problem.upper, problem.row_upper), np.append(problem.lower, problem.row_lower)
    )
    return bool(problem.is_linear and rates[objective] < 0 and np.isinf(ahead[moves != 0]).all())
