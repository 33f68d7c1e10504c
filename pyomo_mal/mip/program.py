"""A mixed-integer linear program as plain arrays, and what a solver says about it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

ROUNDING = 1e-14  # of the terms of a sum, whose data were decimal numbers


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

    @property
    def entry_rows(self) -> np.ndarray:
        """The row of each stored entry of the matrix."""
        return np.repeat(np.arange(len(self.row_lower)), np.diff(self.matrix.indptr))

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

    def restricted(self, kept: np.ndarray, x: np.ndarray) -> "Program":
        """In the marked columns alone. The others have their values in `x`, exactly and not to a tolerance."""
        held = np.where(kept, 0.0, x)
        taken = self.matrix @ held
        return Program(
            self.matrix[:, kept],
            self.row_lower - taken,
            self.row_upper - taken,
            self.lower[kept],
            self.upper[kept],
            self.integer[kept],
            self.cost[kept],
            self.offset + float(self.cost @ held),
        )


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
    root_bound: float = -math.inf
