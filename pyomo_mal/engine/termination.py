"""The parts of the stopping test that both methods share."""

import numpy as np

DIVERGED_SIZES = 1e7  # in sizes of a variable: beyond it the sizes are wrong, or the model is unbounded
# Of the feasibility tolerance: a run aims this far within it, so that its point holds when evaluated in another order.
FEASIBILITY_MARGIN = 0.1
_GOAL_PER_WEIGHT = 1e-3  # of the smallest weight: the stationarity at which even that objective has its value


def stationarity_goal(aim: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Returns the stationarity at which each run ends: its aim, or less if an objective has a small weight."""
    return np.minimum(aim, _GOAL_PER_WEIGHT * weights.min(axis=1))
