"""Where runs begin."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Rows


@dataclass
class Starts(Rows):
    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    barrier: np.ndarray


@dataclass(frozen=True)
class Earlier:
    """The front of a similar model, as starts for this one."""

    starts: Starts  # x is NaN where that model had no such variable; the weights are those of the user's objectives
    scaled: np.ndarray  # its objectives as shares of its own ranges

    def filled(self, problem: Problem, guess: np.ndarray) -> "Earlier":
        """With the missing variables at the guess, and weights of the solver's objectives."""
        starts = self.starts[:]
        starts.x = problem.completed(
            np.clip(np.where(np.isnan(starts.x), guess, starts.x), problem.lower, problem.upper)
        )
        starts.weights = starts.weights * problem.original_slopes(
            problem.functions.values(starts.x)[:, : problem.objectives]
        )
        return Earlier(starts, self.scaled)
