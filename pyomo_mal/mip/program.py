"""A mixed-integer linear program as plain arrays, and what a solver says about it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mal.problem.implied_bounds import rounding_of

TOLERANCE = 1e-7  # of a MILP's rows and integers. The usual 1e-6 would pass for a step along the front
_COVERED = TOLERANCE / 100  # of a row's smallest entry: so small an error is far within that tolerance
_CANCELLED = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Program:
    """Minimise cost·x + offset, subject to row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray  # bool
    cost: np.ndarray
    offset: float = 0.0

    @property
    def columns(self) -> int:
        return len(self.lower)

    @cached_property
    def entry_rows(self) -> np.ndarray:
        """The row of each stored entry of the matrix."""
        return np.repeat(np.arange(len(self.row_lower)), np.diff(self.matrix.indptr))

    @property
    def reach(self) -> np.ndarray:
        """How far each column can be from zero."""
        return np.maximum(-self.lower, self.upper)

    def with_only(self, rows: np.ndarray) -> "Program":
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def with_entries(self, marked: np.ndarray) -> "Program":
        """With the marked entries of its matrix alone."""
        old, starts = self.matrix, np.append(0, np.cumsum(marked))[self.matrix.indptr]
        return replace(self, matrix=sparse.csr_array((old.data[marked], old.indices[marked], starts), old.shape))

    def with_rows(self, rows: sparse.sparray | np.ndarray, upper: np.ndarray) -> "Program":
        """With the constraints rows·x ≤ upper."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(rows)], format="csr"),
            row_lower=np.append(self.row_lower, np.full(len(upper), -np.inf)),
            row_upper=np.append(self.row_upper, upper),
        )

    def with_columns(self, lower: np.ndarray, upper: np.ndarray) -> "Program":
        """With continuous columns that are in no row yet, and cost nothing."""
        old, count = self.matrix, len(lower)
        return replace(
            self,
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], self.columns + count)),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(count, bool)),
            cost=np.append(self.cost, np.zeros(count)),
        )

    def restricted(self, kept: np.ndarray, origin: np.ndarray) -> "Program":
        """In the marked columns alone, measured from `origin`. The others are there exactly, not to a tolerance."""
        limits = np.array([self.row_lower, self.row_upper])
        if origin.any():
            limits = moved_limits(self.matrix, limits, self.matrix @ origin)
            limits[np.abs(limits) <= _CANCELLED * (abs(self.matrix) @ np.abs(origin))] = 0.0
        return Program(
            self.matrix if kept.all() else self.matrix[:, kept],
            limits[0],
            limits[1],
            (self.lower - origin)[kept],
            (self.upper - origin)[kept],
            self.integer[kept],
            self.cost[kept],
            self.offset + float(self.cost @ origin),
        )


def moved_limits(matrix: sparse.csr_array, limits: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """The lower and upper limits less their rows' constants, rounded outwards where a library could tell."""
    moved = limits - constants
    if not constants.any():
        return moved
    errors = rounding_of(limits, moved, np.broadcast_to(constants, limits.shape)) * (constants != 0)
    errors[errors <= _COVERED * row_extremes(matrix, np.abs(matrix.data))[0].clip(max=1.0)] = 0.0
    return moved + errors * [[-1], [1]]


def row_extremes(matrix: sparse.csr_array, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Given a size for each entry, each row's least that is not zero, and its largest."""
    least, largest, used = np.full(matrix.shape[0], np.inf), np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    starts = matrix.indptr[:-1][used]
    least[used] = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf), starts)
    largest[used] = np.maximum.reduceat(sizes, starts)
    return least, largest


@dataclass(frozen=True)
class Indicators:
    """rows·x ≤ limits, each only while its `literals` are all true: +1 for a binary, −1 for its negation."""

    literals: sparse.csr_array
    rows: sparse.csr_array
    limits: np.ndarray


@dataclass(frozen=True)
class Target:
    """When a solver may stop. Values are those of the whole objective."""

    cutoff: float = math.inf  # only a solution below this is of interest
    gap: float = 0.0
    relative_gap: float = 0.0
    start: np.ndarray | None = None  # a solution whose value is the cutoff plus the gap
    heuristics: bool = True  # whether good solutions are hard to find


@dataclass
class Result:
    solutions: list[np.ndarray] = field(default_factory=list)  # the best first. Whole only to a tolerance
    bound: float = -math.inf  # no solution has a lower value
    finished: bool = False  # the target was met
    unbounded: bool = False  # the relaxation is unbounded, or else infeasible
    interrupted: bool = False  # by Ctrl-C, which the caller must pass on once it has kept the solutions
    nodes: int = 0
    pivots: tuple[int, int] = (0, 0)  # for the nodes' own LPs, and for strong branching
    root_bound: float = -math.inf
    duals: np.ndarray | None = None  # of the rows, if the program is an LP and has been solved
    caveat: str = ""  # for the user: why the bound may be weak, and the solutions may miss a row
