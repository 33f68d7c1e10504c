"""Batches of points. Each array has one row for each point, in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


class Rows:
    """A base class for arrays that share their first axis, and are indexed and joined along it together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        part = object.__new__(type(self))
        if isinstance(rows, np.ndarray):
            indices = rows.nonzero()[0] if rows.dtype == bool else rows
            vars(part).update({name: array.take(indices, axis=0) for name, array in vars(self).items()})
        else:
            vars(part).update({name: array[rows] for name, array in vars(self).items()})
        return part

    def __setitem__(self, rows: np.ndarray, part: Self) -> None:
        for name, array in vars(self).items():
            array[rows] = vars(part)[name]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        joined = object.__new__(cls)
        vars(joined).update({name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})
        return joined


class Status:
    """How a run of the engine ended. These are plain numbers, since NumPy is several times slower on enums."""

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
    """Points with their multipliers and objective values. The fields' names are keys in saved checkpoints."""

    x: np.ndarray
    y: np.ndarray  # the multipliers of the constraints g
    weights: np.ndarray  # those of the objectives: Σ weights·∇F + Σ y·∇g is balanced by the bounds' multipliers
    transformed: np.ndarray  # the values of the transformed objectives F
    violation: np.ndarray
    stationarity: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @property
    def solved(self) -> np.ndarray:
        return self.status == Status.SOLVED

    def without_caps(self, caps: np.ndarray) -> "Points":
        """Returns these points for the problem before `Problem.with_caps`, adding each cap's multiplier to a weight."""
        capped = np.flatnonzero(caps < np.inf)
        constraints = self.y.shape[1] - len(capped)
        plain = self[:]
        plain.y = self.y[:, :constraints]
        plain.weights = self.weights.copy()
        plain.weights[:, capped] += np.maximum(self.y[:, constraints:], 0.0)
        return plain

    @classmethod
    def none(cls, columns: int, constraints: int, objectives: int) -> "Points":
        """Returns an empty batch for a problem of this size."""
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
