"""The state of a batch of Newton runs."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import unset
from pyomo_mal.records.points import Rows


@dataclass
class Runs(Rows):
    v: np.ndarray
    gap: np.ndarray  # kept apart from v, which cannot resolve a gap of 1e-20 beside a bound of 1
    z: np.ndarray
    y: np.ndarray
    share: np.ndarray  # the weights above their floors, summing to one
    values: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    augmentation: np.ndarray
    free: np.ndarray  # 1 − Σ floor
    aim: np.ndarray
    budget: np.ndarray
    penalty: np.ndarray
    memory: np.ndarray
    least_shift: np.ndarray
    restraint: np.ndarray  # the stationarity that it made the last step leave
    shift: np.ndarray  # the last δ that the inertia needed
    damping: np.ndarray  # a δ that keeps the steps as short as the search has found they must be
    refines: np.ndarray  # bool: the regularisation has held the run back, so its solves are refined
    length: np.ndarray  # of the last step, as a share of the Newton step
    left: np.ndarray  # the infeasibility that 1/τ made the last step leave
    last_infeasibility: np.ndarray
    least_error: np.ndarray  # in tolerances
    least_distance: np.ndarray
    least_infeasibility: np.ndarray
    least_value: np.ndarray
    idle: np.ndarray  # steps without progress
    short: np.ndarray  # steps in a row that were cut to a sliver
    extra: np.ndarray  # steps taken within the tolerance
    # Set by `measuring.measure`:
    weights: np.ndarray = unset()
    slopes: np.ndarray = unset()
    curvatures: np.ndarray = unset()
    gradient: np.ndarray = unset()
    residuals: np.ndarray = unset()  # c
    offsets: np.ndarray = unset()  # φ
    violation: np.ndarray = unset()  # as the user measures it
    infeasibility: np.ndarray = unset()  # the largest c, in sizes of its row
    worth: np.ndarray = unset()  # y·c
    stationarity: np.ndarray = unset()
    goal: np.ndarray = unset()  # the stationarity that ends the run
    error: np.ndarray = unset()  # the stationarity, or the distance from the target if that is larger
    unmet: np.ndarray = unset()  # the violation or infeasibility, in tolerances


def bound_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a·b over the bounds of each run."""
    return np.einsum("ijk,ijk->i", a, b)
