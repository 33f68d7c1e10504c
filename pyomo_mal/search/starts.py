"""Starting points for the engine's runs."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Rows


@dataclass
class Starts(Rows):
    """For each run: its variables, multipliers, objective weights and barrier parameter."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    barrier: np.ndarray


@dataclass(frozen=True)
class Earlier:
    """The front of a similar model, as starts for this one."""

    starts: Starts  # x is NaN where that model had no such variable; the weights are those of the original objectives
    scaled: np.ndarray  # its objectives as shares of its own ranges

    def filled(self, problem: Problem, guess: np.ndarray) -> "Earlier":
        """Returns a copy with the missing variables at the guess, and with weights for the transformed objectives."""
        starts = self.starts[:]
        x = np.where(np.isnan(starts.x), guess, starts.x)
        starts.x = problem.completed(np.clip(x, problem.lower, problem.upper))
        transformed = problem.functions.values(starts.x)[:, : problem.objectives]
        starts.weights = starts.weights * problem.original_slopes(transformed)
        return Earlier(starts, self.scaled)
