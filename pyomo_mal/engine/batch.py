"""The input of a batch of runs, and products of such batches.

Every array has a row for each run, and is in the model's units.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_mal.records.points import Rows

# Values of `Jobs.barrier`.
COLD_BARRIER = 1.0  # for a start that knows nothing of the solution
NEAR_BARRIER = 1e-2  # for a start that is near the solution, but has no multipliers
VALLEY_BARRIER = 1e-3  # for a start in the right basin, which a larger barrier would leave
# BLAS shares a longer vector out among its threads. That gains nothing, and they then spin on the cores of other runs.
_LONG_VECTOR = 4000


def unset() -> Any:
    """Declares a field of `Rows` that gets its array after construction."""
    return field(init=False)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Returns the dot product of each row of a with the same row of b."""
    return np.einsum("...i,...i->...", a, b) if a.shape[-1] > _LONG_VECTOR else np.vecdot(a, b)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiplies stacks of thin matrices, as a @ b does."""
    return np.einsum("...ij,...jk->...ik", a, b) if max(b.shape[-2:]) > _LONG_VECTOR else a @ b


@dataclass
class Jobs(Rows):
    """The starts and targets of a batch of runs.

    Each run minimises  Σ_j a_j·φ_j + (1 − Σ a)·max_j φ_j,  where a is `augmentation` and φ = (F − reference)/unit.

    With a small a that is the point where the ray from the reference along `unit` meets the front. If
    a sums to one it is a weighted sum. The columns `Problem.integers` keep their values in `x`.
    """

    x: np.ndarray
    y: np.ndarray  # multipliers of the constraints, for the objective Σ weights·F
    weights: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    augmentation: np.ndarray
    barrier: np.ndarray  # the least total complementarity to start with: 1 far from a solution, 0 near one
    aim: np.ndarray  # a stationarity below the tolerance, which the run pursues while it converges quickly
    step_limit: np.ndarray  # the most steps that the run may take
    spare: np.ndarray  # bool: the run is optional, and is dropped rather than waited for
