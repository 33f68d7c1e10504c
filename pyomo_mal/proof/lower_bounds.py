"""The parts of objective space in which no feasible point lies, and the gaps that follow from them.

A solved scalarisation says that no feasible y within its caps has a score below its bound. With each point, that
region holds all better ones. The depth of a point u is the most by which a feasible point is better than u in every
objective at once. It is at most s wherever u − s lies in such a region.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.records.points import Rows
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.tolerances import FAR

_CHUNK = 100_000  # numbers in one table of points by regions, so that it stays in the cache
_CLEARLY = 1e-5  # of the ranges: a checked point may miss its constraints by a little, and gain as much
_SHALLOWEST, _DEEPEST = 1e-10, 1e6  # ranges: between these, a depth under a peeled function is found by bisection
_HALVINGS = 16  # they leave it too large by a thousandth of itself
_LEVEL = 1e-6  # of its yardstick: an objective that differs by less counts at its worst for all the points


@dataclass
class LowerBounds(Rows):
    weights: np.ndarray
    reference: np.ndarray  # `FAR` for an objective that takes no part in the max
    slopes: np.ndarray  # 1/unit; zero throughout for a weighted sum
    caps: np.ndarray
    bound: np.ndarray
    proven: np.ndarray  # if not, a heuristic has found nothing there. That steers a search and proves nothing

    @classmethod
    def half_spaces(cls, weights: np.ndarray, bounds: np.ndarray) -> "LowerBounds":
        """Every feasible point has weights·y ≥ bound."""
        weights, zeros = weights[known := np.isfinite(bounds)], np.zeros((np.isfinite(bounds).sum(), weights.shape[1]))
        return cls(weights, zeros, zeros, zeros + np.inf, bounds[known], np.ones(len(weights), bool))

    @classmethod
    def none(cls, objectives: int) -> "LowerBounds":
        return cls.half_spaces(np.empty((0, objectives)), np.empty(0))

    @classmethod
    def of(cls, asked: Scalarisation, bound: float, proven: bool = True) -> "LowerBounds":
        reference = np.where(asked.in_max, asked.reference, FAR if asked.in_max.any() else 0.0)
        return cls(*(np.array([row]) for row in (asked.weights, reference, 1 / asked.unit, asked.caps, bound, proven)))

    def _tables(self, points: np.ndarray, span: np.ndarray) -> Iterator[np.ndarray]:
        """For some points at a time, how far each must go down the diagonal to enter each region. Negative inside."""
        size, rate = max(1, _CHUNK // max(self.weights.size, 1)), self.weights @ span
        are_half_spaces = not self.slopes.any() and (self.caps == np.inf).all()
        for start in range(0, len(points), size):
            part = points[start : start + size]
            excess = part @ self.weights.T - self.bound
            if are_half_spaces:
                yield excess / rate
                continue
            table = np.full(excess.shape, -np.inf)
            for values, width, reference, slopes, caps in zip(
                part.T[:, :, None], span, self.reference.T, self.slopes.T, self.caps.T, strict=True
            ):  # NumPy is slow over a short last axis
                by_score = (excess + (values - reference) * slopes) / (rate + slopes * width)
                by_score = np.where(reference < FAR, by_score, -np.inf)
                table = np.maximum(table, np.fmax(by_score, (values - caps) / width))
            yield table

    def _distances(self, points: np.ndarray, span: np.ndarray) -> np.ndarray:
        tables = self._tables(points, span)
        nearest = np.concatenate([np.empty(0), *(table.min(axis=1, initial=np.inf) for table in tables)])
        return np.where(nearest < np.sqrt(FAR), nearest, np.inf)

    def refuted_by(self, feasible: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the regions in which one of these feasible points clearly lies: their bound is wrong."""
        inside = [
            (table < -_CLEARLY).any(axis=0) for table in self._tables(feasible + frame.noise, frame.transformed_span)
        ]
        return np.any([np.zeros(len(self), bool), *inside], axis=0)

    def covers(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the points that no feasible point equals or beats."""
        return self._distances(points, frame.transformed_span) < 0

    def closes(self, corners: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the corners that no feasible point beats by a step in every objective."""
        return self.covers(corners - frame.step, frame)

    def depths(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Bounds, which are negative for a point that is out of reach."""
        depths = self._bisected(points, frame) if frame.is_bent else self._distances(points, frame.span)
        return np.where(self.closes(points, frame), np.minimum(depths, frame.resolution), depths)

    def _bisected(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        high = np.full(len(points), np.arcsinh(_DEEPEST / _SHALLOWEST))
        low, reached = -high, self.covers(frame.lowered(points, _DEEPEST), frame)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            inside = self.covers(frame.lowered(points, _SHALLOWEST * np.sinh(middle)), frame)
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        return np.where(reached, _SHALLOWEST * np.sinh(high), np.inf)

    def end_depths(self, values: np.ndarray, frame: Frame) -> np.ndarray:
        """For each objective, by how much its best value among these could still fall."""
        return self.depths(np.where(np.eye(values.shape[1], dtype=bool), values.min(axis=0), FAR), frame)

    def gap(self, values: np.ndarray, frame: Frame) -> tuple[float, bool]:
        """`Front.gap` for points with these values, and whether any other non-dominated value is ruled out."""
        level = (np.ptp(values, axis=0) <= _LEVEL * frame.transformed_span) & (len(values) > 1) & (frame.grid == 0)
        level &= not level.all()
        if (varying := local_upper_bounds(values[:, ~level])) is None:
            return np.nan, False
        corners = np.full((len(varying) + level.sum(), len(level)), FAR)
        corners[: len(varying), ~level] = varying.clip(max=FAR)
        corners[len(varying) + np.arange(level.sum()), np.flatnonzero(level)] = values.max(axis=0)[level]
        gap = max(float(self.depths(corners, frame).max()), 0.0)
        return gap if gap < np.inf else np.nan, bool(self.closes(corners, frame).all())
