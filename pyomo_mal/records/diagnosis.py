"""Why there is no front: the model is infeasible, unbounded, nowhere defined, or without a proof that was asked for."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Infeasible(Exception):
    """A claim with its evidence. The gate says whether it stands, and whether it is proven."""

    x: np.ndarray | None  # where the violation is least; None if the limits alone cannot be met
    y: np.ndarray | None = None  # multipliers there: the constraints that have one are those in conflict
    is_exhaustive: bool = False  # a finished branch and bound or enumeration vouches for it


@dataclass
class Unbounded(Exception):
    """A claim with its evidence: a feasible point and a ray, or a path of feasible points that fall without limit."""

    objective: int
    path: np.ndarray  # (points, columns)
    ray: np.ndarray | None = None
    reached: float = -math.inf  # the objective's value at the end of a path without a ray


@dataclass
class UnsuitableTransform(Exception):
    """An objective must be solved as written: its inner function falls on, as −x does in exp(−x), and it does not."""

    objective: int


@dataclass
class Unprovable(Exception):
    """No global bound can be had, because of the functions in these rows or the missing bounds of these columns."""

    rows: np.ndarray
    columns: np.ndarray


class Obstacle(str):
    """A sentence that says what stood in the way of a proof. It is left unsaid if the proof succeeds all the same."""


@dataclass
class Undefined(Exception):
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))


@dataclass
class Trust:
    """Whether the branch and bound libraries are believed. All parts of a solve share one, so one error ends it."""

    is_intact: bool = True
