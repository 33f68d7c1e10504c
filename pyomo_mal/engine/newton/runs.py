"""The state of a batch of Newton runs. Every array has one run a row.

No record is ever changed. Each names the module that makes its successor, and only a descent puts that into `Runs`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pyomo_mal.engine.batch import unset


class Aim(NamedTuple):
    """What the job asks for: see `Jobs`. It is made by `starting`, and stays constant."""

    reference: np.ndarray
    unit: np.ndarray
    augmentation: np.ndarray
    free: np.ndarray  # 1 − Σ augmentation
    aim: np.ndarray


class Iterate(NamedTuple):
    """The primal and dual variables. The first is made by `starting`, and the later ones by `base.stepped`."""

    v: np.ndarray
    distance: np.ndarray  # to each bound. It is kept apart from v, which cannot resolve 1e-20 beside a bound of 1
    values: np.ndarray  # F, then g
    z: np.ndarray  # the multipliers of the bounds
    y: np.ndarray  # the multipliers of the constraints
    share: np.ndarray  # the weights above their augmentations, summing to one


class Measures(NamedTuple):
    """The derivatives and errors of an iterate, made by `measuring`."""

    slopes: np.ndarray
    curvatures: np.ndarray
    weights: np.ndarray
    gradient: np.ndarray  # of the Lagrangian, without the bounds
    residuals: np.ndarray  # c
    offsets: np.ndarray  # φ
    violation: np.ndarray  # as the user measures it
    infeasibility: np.ndarray  # the largest c, in sizes of its row
    unmet: np.ndarray  # the larger of those two, in tolerances
    residual_cost: np.ndarray  # y·c
    stationarity: np.ndarray
    error: np.ndarray  # the stationarity, or the distance to the target if that is larger
    goal: np.ndarray  # the stationarity that ends the run


class Progress(NamedTuple):
    """The least values so far, made by `progress`."""

    excess: np.ndarray  # the error or the violation, in tolerances
    kkt_error: np.ndarray
    infeasibility: np.ndarray
    value: np.ndarray
    idle: np.ndarray  # steps since one of the last three fell
    extra: np.ndarray  # slow steps taken within the tolerances


class Shifts(NamedTuple):
    """The parts of the primal regularisation δ, made by `matrix.regularisation`."""

    least: np.ndarray  # keeps the unpivoted factors accurate
    inertia: np.ndarray  # the last δ that the inertia correction needed
    damping: np.ndarray  # keeps the steps as short as the search has found they must be


class LastStep(NamedTuple):
    """What the next step must know of the last one, made by `base.last_step`."""

    length: np.ndarray  # as a share of the Newton step
    short: np.ndarray  # the number of very short steps in a row
    failed: np.ndarray  # bool: the matrix or the step had no value
    infeasibility: np.ndarray  # where it began
    penalty_bias: np.ndarray  # the infeasibility that 1/τ made it leave
    shift_bias: np.ndarray  # the stationarity that the least δ made it leave


@dataclass
class Runs:
    """The records of a batch. Indexing with a mask gives a copy of the marked runs."""

    task: Aim
    iterate: Iterate
    progress: Progress
    shifts: Shifts
    last: LastStep
    penalty: np.ndarray  # τ. This and the next are from `penalty`
    refines: np.ndarray  # bool: δ or 1/τ has held the run back, so its solves are refined
    step_limit: np.ndarray  # this and the next are the driver's
    memory: np.ndarray
    measures: Measures = unset()

    @property
    def violation(self) -> np.ndarray:
        return self.measures.violation

    @property
    def stationarity(self) -> np.ndarray:
        return self.measures.stationarity

    def __getitem__(self, marked: np.ndarray) -> Self:
        part = object.__new__(type(self))
        places = marked.nonzero()[0]
        for name, field in vars(self).items():
            if isinstance(field, np.ndarray):
                setattr(part, name, field.take(places, axis=0))
            else:
                setattr(part, name, field._make(array.take(places, axis=0) for array in field))
        return part
