"""A pool of cuts in plain arrays. A sparse matrix would cost more to make than the LP does to solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Cuts:
    """The inequalities rows·x ≤ limits, stored row after row. `counts` are the rows' lengths, and none is zero."""

    counts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    limits: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Cuts"]) -> "Cuts":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, marks: np.ndarray) -> "Cuts":
        kept = np.repeat(marks, self.counts)
        return Cuts(self.counts[marks], self.columns[kept], self.entries[kept], self.limits[marks])

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    def distinct(self) -> "Cuts":
        """Returns the cuts without those that repeat an earlier one, as most tangents of a new point do.

        Rows are compared by a hash. A collision only drops a cut, which leaves the relaxation valid.
        """
        if not len(self):
            return self
        sums = np.add.reduceat(self.entries * (1 + np.cos(self.columns) / 2), self.starts)
        keys = np.column_stack([self.columns[self.starts + self.counts - 1], np.float32(sums), np.float32(self.limits)])
        return self[np.isin(np.arange(len(self)), np.unique(keys, axis=0, return_index=True)[1])]

    def excess(self, x: np.ndarray) -> np.ndarray:
        """Returns by how much x violates each cut."""
        if not len(self):
            return self.limits
        return np.add.reduceat(self.entries * x[self.columns], self.starts) - self.limits

    def matrix(self, width: int) -> sparse.csr_array:
        pointers = np.append(self.starts, len(self.entries))
        return sparse.csr_array((self.entries, self.columns, pointers), (len(self), width))
