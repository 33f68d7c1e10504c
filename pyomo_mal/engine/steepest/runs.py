"""The state of a batch of runs of the paper's method."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import unset
from pyomo_mal.records.points import Rows


@dataclass
class SteepestRuns(Rows):
    """The arrays of a batch, with a row for each run. The comments give the paper's symbols."""

    x: np.ndarray
    # The aim, as in `Jobs`:
    reference: np.ndarray
    unit: np.ndarray
    augmentation: np.ndarray
    free: np.ndarray  # 1 − Σ augmentation
    aim: np.ndarray
    step_limit: np.ndarray
    # Algorithm 1:
    outer: np.ndarray  # k
    penalty: np.ndarray  # τ
    spread: np.ndarray  # κ_k
    # Algorithm 2:
    w: np.ndarray
    first_length: np.ndarray  # φ₀
    short_steps: np.ndarray  # how many short Barzilai-Borwein steps in a row
    steps: np.ndarray
    # Progress:
    idle: np.ndarray  # steps without progress
    least_error: np.ndarray
    least_merit: np.ndarray = unset()
    # Set for each subproblem:
    lam: np.ndarray = unset()  # λ
    mu: np.ndarray = unset()  # μ
    h_unit: np.ndarray = unset()
    g_unit: np.ndarray = unset()
    last_h: np.ndarray = unset()  # h and β where it began, in the model's units
    last_beta: np.ndarray = unset()
    origin: np.ndarray = unset()  # x^k
    most_penalty: np.ndarray = unset()  # a larger penalty term restarts the subproblem
    tolerance: np.ndarray = unset()  # ε_k
    memory: np.ndarray = unset()  # the last M + 1 values of T
    is_critical: np.ndarray = unset()  # bool: line 8 of Algorithm 2 has returned
    # Set by `Subproblem.evaluate`:
    inside: np.ndarray = unset()  # the nearest point of the box
    values: np.ndarray = unset()
    slopes: np.ndarray = unset()
    curvatures: np.ndarray = unset()
    offsets: np.ndarray = unset()  # φ
    offset_gradients: np.ndarray = unset()
    # Set by `Subproblem.differentiate`:
    merit: np.ndarray = unset()  # T
    h: np.ndarray = unset()
    g: np.ndarray = unset()
    binds: np.ndarray = unset()  # bool: μ + τg > 0
    shares: np.ndarray = unset()  # Σ w_j ∇T_j = Σ shares·∇φ + Σ y·∇constraint + the bounds' part
    y: np.ndarray = unset()
    pull: np.ndarray = unset()  # Σ w_j ∇T_j without the bounds' part
    gradient: np.ndarray = unset()  # Σ w_j ∇T_j with the bounds' part
    # Set by `RunUnits.set_variables`:
    curvature: np.ndarray = unset()
    x_unit: np.ndarray = unset()
    # Set by `RunEnding.status`:
    violation: np.ndarray = unset()
    stationarity: np.ndarray = unset()

    def put(self, rows: np.ndarray, part: "SteepestRuns") -> None:
        """Writes `part` into these rows. The arrays are copied first, since they may be the job's, or each other's."""
        vars(self).update({name: array.copy() for name, array in vars(self).items()})
        self[rows] = part

    @property
    def multipliers(self) -> np.ndarray:
        """The multipliers of the model's objectives and constraints, in its units."""
        return np.concatenate([self.shares / self.unit, self.y], axis=1)
