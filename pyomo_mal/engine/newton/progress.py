"""Whether a run still gets anywhere. In a curved valley only its objective shows that, and far away only its c."""

import numpy as np

from pyomo_mal.engine.newton.runs import Runs

_NEARER = 0.9  # of the least distance so far


def count_progress(
    runs: Runs, infeasibility: np.ndarray, value: np.ndarray, infeasibility_share: float, value_share: float
) -> None:
    """Sets `idle` to zero where a record falls, and adds one elsewhere.

    The infeasibility must fall to its share of the record. The value must fall by its share of the distance to a
    solution, or rounding errors would pass for progress. Either is infinite where it does not count.
    """
    distance = np.maximum(runs.error, runs.infeasibility)
    nearer = distance < _NEARER * runs.least_distance
    runs.least_distance = np.where(nearer, distance, runs.least_distance)
    fitter = infeasibility < infeasibility_share * runs.least_infeasibility
    runs.least_infeasibility = np.where(fitter, infeasibility, runs.least_infeasibility)
    lower = value < runs.least_value - value_share * np.minimum(runs.least_distance, 1.0)
    runs.least_value = np.where(lower, value, runs.least_value)
    runs.idle = np.where(nearer | fitter | lower, 0.0, runs.idle + 1)
