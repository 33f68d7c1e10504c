"""Batches of points. Every array has one point a row, in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


class Rows:
    """Arrays that share their first axis, and are cut and joined along it together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        part = object.__new__(type(self))
        if isinstance(rows, np.ndarray):
            places = rows.nonzero()[0] if rows.dtype == bool else rows
            vars(part).update({name: array.take(places, axis=0) for name, array in vars(self).items()})
        else:
            vars(part).update({name: array[rows] for name, array in vars(self).items()})
        return part

    def __setitem__(self, rows: np.ndarray, part: Self) -> None:
        for name, array in vars(self).items():
            array[rows] = vars(part)[name]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        whole = object.__new__(cls)
        vars(whole).update({name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})
        return whole


class Status:
    """Plain numbers, since NumPy takes several times as long over a member of an enum."""

    RUNNING = 0
    SOLVED = 1
    OUT_OF_STEPS = 2
    STALLED = 3
    DIVERGED = 4
    UNDEFINED = 5
    STOPPED = 6
    INFEASIBLE = 7  # the violation is at a local minimum above the tolerance


@dataclass
class Points(Rows):
    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray  # Σ weights·∇F + Σ y·∇g is balanced by the bounds
    transformed: np.ndarray  # the solver's objectives F
    violation: np.ndarray
    stationarity: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @property
    def solved(self) -> np.ndarray:
        return self.status == Status.SOLVED

    def without_caps(self, caps: np.ndarray) -> "Points":
        """As points of the problem before `Problem.with_caps`. A cap's multiplier is more weight on its objective."""
        capped, plain = np.flatnonzero(caps < np.inf), self[:]
        kept = self.y.shape[1] - len(capped)
        plain.y, plain.weights = self.y[:, :kept], self.weights.copy()
        plain.weights[:, capped] += np.maximum(self.y[:, kept:], 0.0)
        return plain

    @classmethod
    def none(cls, columns: int, constraints: int, objectives: int) -> "Points":
        x, y, weights, transformed = (np.empty((0, size)) for size in (columns, constraints, objectives, objectives))
        return cls(x, y, weights, transformed, np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, int))


@dataclass
class Delivered(Rows):
    """Points as the user gets them, in the problem before presolve."""

    x: np.ndarray
    transformed: np.ndarray
    g: np.ndarray  # the constraints' values
    violation: np.ndarray  # beyond the rounding error of each equality's own terms
    culprits: np.ndarray  # the name of a component whose own formula disagrees with the solver, or ""
