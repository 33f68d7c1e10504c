"""The reasons why a solve gives no front or no proof. The exceptions carry their evidence."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Infeasible(Exception):
    """The claim that no point is feasible. The gate decides whether it stands, and whether it is proven."""

    x: np.ndarray | None  # where the violation is least; None if the limits alone cannot be met
    y: np.ndarray | None = None  # multipliers there: the constraints that have one are those in conflict
    is_exhaustive: bool = False  # a finished branch and bound or enumeration vouches for it


@dataclass
class Unbounded(Exception):
    """The claim that an objective has no lower bound.

    The evidence is a feasible point and a ray, or a path of feasible points along which the objective keeps falling.
    """

    objective: int
    path: np.ndarray  # (points, columns)
    ray: np.ndarray | None = None
    reached: float = -math.inf  # the objective's value at the end of a path without a ray


@dataclass
class UnsuitableTransform(Exception):
    """An objective must be solved as written, because only its transformed form is unbounded.

    For example, −x has no lower bound, but exp(−x) has one.
    """

    objective: int


@dataclass
class Unprovable(Exception):
    """No global bound is available, because of the functions in `rows` or the missing bounds of `columns`."""

    rows: np.ndarray
    columns: np.ndarray


class Obstacle(str):
    """A sentence that says what hindered a proof. It is not shown if the proof succeeds all the same."""


@dataclass
class Undefined(Exception):
    """The functions in `rows` had no finite value at any point that was tried."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))


@dataclass
class Trust:
    """Whether the bounds of the branch and bound libraries are believed.

    All parts of a solve share one instance, so an error that is seen anywhere ends the trust everywhere.
    """

    is_intact: bool = True
