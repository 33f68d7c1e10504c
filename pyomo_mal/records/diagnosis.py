"""Why there is no front: the model is infeasible, unbounded, nowhere defined, or without a proof that was asked for."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Infeasible(Exception):
    x: np.ndarray | None  # where the violation is least; None if that needs no search
    proven: bool = False
    y: np.ndarray | None = None  # multipliers there: the constraints that have one are those in conflict


@dataclass
class Unbounded(Exception):
    objective: int
    proven: bool = False  # by a ray; otherwise feasible points were seen to fall without limit
    reached: float = -math.inf  # by the last of those points


@dataclass
class Unprovable(Exception):
    """No global bound can be had, because of the functions in these rows or the missing bounds of these columns."""

    rows: np.ndarray
    columns: np.ndarray


@dataclass
class Undefined(Exception):
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
