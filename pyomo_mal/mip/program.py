"""A mixed-integer linear program as plain arrays, the target of a search on it, and the result."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import Problem

TOLERANCE = 1e-7  # of a MILP's rows and integers. The usual 1e-6 would pass for a step along the front
_HARMLESS_ERROR = TOLERANCE / 100  # of a row's smallest entry: the tolerance covers so small an error in a limit
_CANCELLATION = 4 * np.finfo(float).eps  # of the terms moved into a limit: a smaller remainder is zero


@dataclass(frozen=True)
class Program:
    """The MILP min cost·x + offset, subject to row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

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
        """The largest absolute value that each column's bounds allow."""
        return np.maximum(-self.lower, self.upper)

    @property
    def is_binary(self) -> np.ndarray:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    def with_only(self, rows: np.ndarray) -> "Program":
        """Returns the program with only these rows."""
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def with_entries(self, marked: np.ndarray) -> "Program":
        """Returns the program with only the marked entries of its matrix."""
        old = self.matrix
        starts = np.append(0, np.cumsum(marked))[old.indptr]
        return replace(self, matrix=sparse.csr_array((old.data[marked], old.indices[marked], starts), old.shape))

    def with_rows(self, rows: sparse.sparray | np.ndarray, upper: np.ndarray) -> "Program":
        """Returns the program with the constraints rows·x ≤ upper added."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(rows)], format="csr"),
            row_lower=np.append(self.row_lower, np.full(len(upper), -np.inf)),
            row_upper=np.append(self.row_upper, upper),
        )

    def with_columns(self, lower: np.ndarray, upper: np.ndarray) -> "Program":
        """Returns the program with more continuous columns, which are in no row and cost nothing."""
        old = self.matrix
        count = len(lower)
        return replace(
            self,
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], self.columns + count)),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(count, bool)),
            cost=np.append(self.cost, np.zeros(count)),
        )

    def restricted(self, kept: np.ndarray, origin: np.ndarray) -> "Program":
        """Returns the program in the `kept` columns, measured from `origin`.

        The other columns are substituted out, so they are at `origin` exactly and not only to a tolerance.
        """
        limits = np.array([self.row_lower, self.row_upper])
        if origin.any():
            limits = moved_limits(self.matrix, limits, self.matrix @ origin)
            limits[np.abs(limits) <= _CANCELLATION * (abs(self.matrix) @ np.abs(origin))] = 0.0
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


def linear_part(problem: Problem) -> sparse.csr_array:
    """Returns the coefficients of the linear terms of all rows, the objectives first."""
    terms = problem.expansion.linear
    shape = len(problem.expansion), problem.columns
    matrix = sparse.csr_array((terms.coefficients, (terms.rows, terms.columns[0])), shape)
    matrix.eliminate_zeros()
    return matrix


def moved_limits(matrix: sparse.csr_array, limits: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Returns the lower and upper limits minus their rows' constants, rounded outwards where the error matters."""
    moved = limits - constants
    if not constants.any():
        return moved
    errors = rounding_of(limits, moved, np.broadcast_to(constants, limits.shape)) * (constants != 0)
    smallest_entries = row_extremes(matrix, np.abs(matrix.data))[0]
    errors[errors <= _HARMLESS_ERROR * smallest_entries.clip(max=1.0)] = 0.0
    return moved + errors * [[-1], [1]]


def row_extremes(matrix: sparse.csr_array, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's least positive size and its largest size, given a size for each stored entry."""
    least = np.full(matrix.shape[0], np.inf)
    largest = np.zeros(matrix.shape[0])
    used = np.diff(matrix.indptr) > 0
    starts = matrix.indptr[:-1][used]
    least[used] = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf), starts)
    largest[used] = np.maximum.reduceat(sizes, starts)
    return least, largest


@dataclass(frozen=True)
class Indicators:
    """Indicator constraints: a row of rows·x ≤ limits applies only while all its `literals` are true.

    A literal is +1 for a binary and −1 for its negation.
    """

    literals: sparse.csr_array
    rows: sparse.csr_array
    limits: np.ndarray


@dataclass(frozen=True)
class Target:
    """The criteria by which a search may stop. Values include the objective's offset."""

    cutoff: float = math.inf  # only a solution below this is of interest
    gap: float = 0.0
    relative_gap: float = 0.0
    start: np.ndarray | None = None  # a solution whose value is the cutoff plus the gap
    heuristics: bool = True  # whether to run primal heuristics, since good solutions are hard to find


@dataclass
class Result:
    """What a search has found and proven."""

    solutions: list[np.ndarray] = field(default_factory=list)  # the best first. Integral only to a tolerance
    bound: float = -math.inf  # no solution has a lower value
    finished: bool = False  # the target was met
    unbounded: bool = False  # the relaxation is unbounded, or else infeasible
    interrupted: bool = False  # by Ctrl-C, which the caller must pass on once it has kept the solutions
    nodes: int = 0
    pivots: tuple[int, int] = (0, 0)  # for the nodes' own LPs, and for strong branching
    root_bound: float = -math.inf
    duals: np.ndarray | None = None  # of the rows, if the program is an LP and has been solved
    caveat: str = ""  # for the user: why the bound may be weak, and the solutions may miss a row
