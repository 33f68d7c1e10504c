"""The Pareto front of one solve, as plain data."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False, repr=False)
class Front:
    """Points sorted by the first objective, in the model's own signs and units.

    With s = `senses`, point i is stationary for the minimisation of Σ_j weights[i, j]·s_j·f_j. `duals` and
    `reduced_costs` are the rates at which that sum changes with a constraint's limit and a variable's bound.
    """

    objective_names: list[str]
    variable_names: list[str]
    constraint_names: list[str]
    senses: np.ndarray  # (objectives,): 1 to minimise, -1 to maximise
    units: list[str]  # "" where none was given
    importance: np.ndarray  # (objectives,): the `weight` tags, 1 by default
    priorities: np.ndarray  # (objectives,): the `priority` tags, 0 by default
    ideal: np.ndarray  # (objectives,): the best values on the front; NaN if it is empty
    nadir: np.ndarray  # (objectives,): the worst
    objectives: np.ndarray  # (points, objectives)
    variables: np.ndarray  # (points, variables)
    violation: np.ndarray  # (points,)
    stationarity: np.ndarray  # (points,)
    weights: np.ndarray  # (points, objectives): not negative, summing to one
    duals: np.ndarray  # (points, constraints)
    reduced_costs: np.ndarray  # (points, variables)
    binding: np.ndarray  # (points, constraints), bool: inequalities that are at a limit
    selected: int | None = None
    proven_global: bool = False  # by convexity; otherwise the best found
    relaxed: bool = False  # integer variables were taken as continuous
    steps: int = 0  # taken by all runs of the solve
