"""What goes into a batch of runs and what comes out. Every array has one run a row, in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

TINY = 1e-300  # keeps a divisor from being zero


def unset() -> Any:
    """A field of `Rows` that gets its array later."""
    return field(init=False)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each row of a with the same row of b."""
    return np.vecdot(a, b)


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


@dataclass
class Jobs(Rows):
    """Each run minimises  Σ_j floor_j·φ_j + (1 − Σ floor)·max_j φ_j,  where φ = (F − reference)/unit.

    With small floors that is the point where the ray from the reference along `unit` meets the front. With
    floors that sum to one it is a weighted sum. The columns `Problem.integers` keep their values in `x`.
    """

    x: np.ndarray
    y: np.ndarray  # multipliers of the constraints, for the objective Σ weights·F
    weights: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    floor: np.ndarray
    barrier: np.ndarray  # the least total complementarity to start with: 1 far from a solution, 0 near one
    aim: np.ndarray  # the stationarity to go on to while that is easy, if it is below the tolerance
    budget: np.ndarray  # of steps
    spare: np.ndarray  # bool: the run is only a try, and is dropped rather than waited for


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
    inner: np.ndarray  # the solver's objectives F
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
        x, y, weights, inner = (np.empty((0, size)) for size in (columns, constraints, objectives, objectives))
        return cls(x, y, weights, inner, np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, int))
