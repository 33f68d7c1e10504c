"""The parts of objective space in which no feasible point lies, and the gaps that follow from them.

A solved subproblem says that no feasible y within its caps has a score below its bound. With each point, that region
holds all better ones. The depth of a point u is the most by which a feasible point is better than u in every
objective at once. It is at most s wherever u − s lies in such a region.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mal.records.points import Rows
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.boxes.known.frame import FAR, Frame

_CHUNK = 1_000_000  # numbers in one table of points by regions
_CLEARLY = 1e-5  # of the ranges: a checked point may miss its constraints by a little, and gain as much
_HALVINGS = 40
_DEEPEST = 1e6  # ranges: an objective with a peeled function is searched no further than this


@dataclass
class Exclusions(Rows):
    weights: np.ndarray
    reference: np.ndarray  # `FAR` for an objective that takes no part in the max
    slopes: np.ndarray  # 1/unit; zero throughout for a subproblem without a max
    caps: np.ndarray
    bound: np.ndarray

    @classmethod
    def none(cls, objectives: int) -> "Exclusions":
        table = np.empty((0, objectives))
        return cls(table, table, table, table, np.empty(0))

    @classmethod
    def of(cls, asked: Scalarisation, bound: float) -> "Exclusions":
        part = asked.in_max
        reference = np.where(part, asked.reference, FAR if part.any() else 0.0)
        return cls(asked.weights[None], reference[None], 1 / asked.unit[None], asked.caps[None], np.array([bound]))

    def _tables(self, points: np.ndarray, span: np.ndarray) -> Iterator[np.ndarray]:
        """For some points at a time, how far each must go down the diagonal to enter each region. Negative inside."""
        size, rates = max(1, _CHUNK // max(self.weights.size, 1)), (self.weights @ span)[:, None] + self.slopes * span
        for start in range(0, len(points), size):
            part = points[start : start + size, None]
            excess = (part[:, 0] @ self.weights.T - self.bound)[:, :, None] + (part - self.reference) * self.slopes
            by_score = np.where(self.reference < FAR, excess / rates, -np.inf)
            yield np.fmax(by_score, (part - self.caps) / span).max(axis=2)

    def _distances(self, points: np.ndarray, span: np.ndarray) -> np.ndarray:
        nearest = np.concatenate(
            [np.empty(0), *(table.min(axis=1, initial=np.inf) for table in self._tables(points, span))]
        )
        return np.where(nearest < np.sqrt(FAR), nearest, np.inf)

    def refuted_by(self, feasible: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the regions in which one of these feasible points clearly lies: their solver's bound was wrong."""
        inside = [(table < -_CLEARLY).any(axis=0) for table in self._tables(feasible + frame.noise, frame.inner_span)]
        return np.any([np.zeros(len(self), bool), *inside], axis=0)

    def covers(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the points that no feasible point equals or beats."""
        return self._distances(points, frame.inner_span) < 0

    def closes(self, corners: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the corners that no feasible point beats by a step in every objective."""
        return self.covers(corners - frame.step, frame)

    def depths(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Bounds, which are negative for a point that is out of reach."""
        depths = self._bisected(points, frame) if frame.is_bent else self._distances(points, frame.span)
        return np.where(self.closes(points, frame), np.minimum(depths, frame.resolution), depths)

    def _bisected(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        low, high = np.full(len(points), -np.arcsinh(_DEEPEST)), np.full(len(points), np.arcsinh(_DEEPEST))
        reached = self.covers(frame.lowered(points, _DEEPEST), frame)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            inside = self.covers(frame.lowered(points, np.sinh(middle)), frame)
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        return np.where(reached, np.sinh(high), np.inf)
