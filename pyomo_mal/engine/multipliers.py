"""The safeguarded augmented Lagrangian's updates of the multipliers and the penalty: Algorithm 1, lines 3 to 11."""

import numpy as np

from pyomo_mal.options import Options


def next_equality_multipliers(estimate: np.ndarray, options: Options) -> np.ndarray:
    """Clips the estimate λ + τh (line 4). The paper's range [0, 1] would shut out most true multipliers."""
    return np.minimum(np.maximum(estimate, options.equality_multiplier_min), options.equality_multiplier_max)


def next_inequality_multipliers(estimate: np.ndarray, options: Options) -> np.ndarray:
    """Clips the estimate μ + τg (line 6)."""
    return np.minimum(np.maximum(estimate, 0.0), options.inequality_multiplier_max)


def next_penalty(
    penalty: np.ndarray, infeasibility: np.ndarray, before: np.ndarray, feasible: np.ndarray, options: Options
) -> np.ndarray:
    """Returns τ, raised where the infeasibility fell too little (lines 8 to 11).

    A feasible run keeps its τ, which rounding errors would otherwise raise without end.
    """
    stalled = (infeasibility > options.feasibility_progress * before) & ~feasible
    return np.where(stalled, np.minimum(options.penalty_growth * penalty, options.max_penalty), penalty)
