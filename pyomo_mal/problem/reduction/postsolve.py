"""Postsolve: the steps of a reduction, and how each is undone.

Rows and columns keep their original numbers, and the objectives are the first rows.

`restore` undoes a step for a batch of points. The Lagrangian is Σ y·row, so a multiplier is positive at an upper
limit, and the Lagrangian's slope is positive at a lower bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Duals(NamedTuple):
    """The dual values of a batch of points, which the steps change in place."""

    y: np.ndarray  # the weights, then the multipliers
    slopes: np.ndarray  # of the Lagrangian
    curved_slopes: np.ndarray  # the part of those that comes from nonlinear terms


class Sources(NamedTuple):
    """Rows that gave their limit on one side to an owner, which is a column or another row."""

    owners: np.ndarray
    rows: np.ndarray
    factors: np.ndarray  # the row's terms are this multiple of its owner's


class ReductionStep:
    """One application of a rule. A subclass overrides the methods for what its rule changes."""

    def restore_values(self, x: np.ndarray) -> None:
        """Fills in the variables that the step removed."""

    def restore(self, duals: Duals) -> None:
        """Changes the duals after the step into those before it."""

    def reduce(self, y: np.ndarray) -> None:
        """Changes the multipliers before the step into those after it, for a warm start."""


@dataclass(frozen=True)
class Fixed(ReductionStep):
    """Columns were fixed at these values."""

    columns: np.ndarray
    values: np.ndarray
    entries: sparse.csr_array  # a row for each of the columns

    def restore_values(self, x: np.ndarray) -> None:
        x[:, self.columns] = self.values

    def restore(self, duals: Duals) -> None:
        duals.slopes[:, self.columns] = (self.entries @ duals.y.T).T


@dataclass(frozen=True)
class Bounded(ReductionStep):
    """Singleton rows have become bounds."""

    lower: Sources
    upper: Sources

    def restore(self, duals: Duals) -> None:
        for clip, (columns, rows, factors) in ((np.maximum, self.lower), (np.minimum, self.upper)):
            held = clip(duals.slopes[:, columns], 0.0)
            duals.y[:, rows] -= held / factors
            duals.slopes[:, columns] -= held


@dataclass(frozen=True)
class Merged(ReductionStep):
    """Parallel rows were merged into one, with the tightest limits."""

    every: Sources
    lower: Sources
    upper: Sources

    def restore(self, duals: Duals) -> None:
        for clip, (owners, rows, factors) in ((np.minimum, self.lower), (np.maximum, self.upper)):
            held = clip(duals.y[:, owners], 0.0)
            duals.y[:, rows] += held / factors
            duals.y[:, owners] -= held

    def reduce(self, y: np.ndarray) -> None:
        owners, rows, factors = self.every
        np.add.at(y.T, owners, (y[:, rows] * factors).T)


@dataclass(frozen=True)
class Forced(ReductionStep):
    """Forcing rows, which hold only with all their variables at a bound, were removed."""

    rows: np.ndarray
    signs: np.ndarray  # 1 where it is the upper limit that forces them
    entries: sparse.csr_array  # of those rows, times their signs

    def restore(self, duals: Duals) -> None:
        """Gives each row the least multiplier that holds all of its variables at their bounds."""
        entries = self.entries
        needed = -duals.slopes[:, entries.indices] / entries.data
        least = np.maximum.reduceat(needed, entries.indptr[:-1], axis=1).clip(0.0)
        duals.y[:, self.rows] = least * self.signs
        duals.slopes[:] += (entries.T @ least.T).T


@dataclass(frozen=True)
class Substituted(ReductionStep):
    """Each column is formulas·x + constants everywhere, and its row now holds that formula within its bounds."""

    rows: np.ndarray
    columns: np.ndarray
    pivots: np.ndarray
    formulas: sparse.csr_array
    constants: np.ndarray
    entries: sparse.csr_array  # a row for each of the columns, without its pivot

    def restore_values(self, x: np.ndarray) -> None:
        x[:, self.columns] = (self.formulas @ x.T).T + self.constants

    def restore(self, duals: Duals) -> None:
        slopes = -duals.y[:, self.rows]
        others = (self.entries @ duals.y.T).T + duals.curved_slopes[:, self.columns]
        duals.slopes[:, self.columns] = slopes
        duals.y[:, self.rows] = (slopes - others) / self.pivots

    def reduce(self, y: np.ndarray) -> None:
        y[:, self.rows] = -(y[:, self.rows] * self.pivots + (self.entries @ y.T).T)
