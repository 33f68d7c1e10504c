"""The lower bound set: the regions of objective space that hold no feasible point, and the gaps that follow.

A solved scalarisation says that no feasible y within its caps has a score below its bound. With each point, that
region holds all better ones. The depth of a point u is the most by which a feasible point is better than u in every
objective at once. It is at most s wherever u − s lies in such a region. The gap of a front is the greatest depth of
its local upper bounds, which bounds its additive epsilon indicator.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.records.points import Rows
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.tolerances import FAR, RESOLUTION

_CHUNK_ENTRIES = 100_000  # in one table of points by regions, so that it stays in the cache
_REFUTING_DEPTH = 1e-5  # of the ranges: a checked point may miss its constraints by a little, and gain as much
# Under a back-transform a depth is found by bisection, on a logarithmic scale between these shares of the ranges.
_LEAST_DEPTH = 1e-10
_MOST_DEPTH = 1e6
_HALVINGS = 16  # they leave it too large by a thousandth of itself


@dataclass
class LowerBounds(Rows):
    """Regions without a feasible point, one in each row: a `Scalarisation` and the bound on its score."""

    weights: np.ndarray
    reference: np.ndarray  # `FAR` for an objective that takes no part in the max
    slopes: np.ndarray  # 1/unit; zero throughout for a weighted sum
    caps: np.ndarray
    bound: np.ndarray
    proven: np.ndarray  # if not, a heuristic has found nothing there. That steers a search and proves nothing

    @classmethod
    def half_spaces(cls, weights: np.ndarray, bounds: np.ndarray) -> "LowerBounds":
        """Returns the proven bounds weights·y ≥ bound, without those that are not finite."""
        is_finite = np.isfinite(bounds)
        weights = weights[is_finite]
        zeros = np.zeros(weights.shape)
        return cls(weights, zeros, zeros, zeros + np.inf, bounds[is_finite], np.ones(len(weights), bool))

    @classmethod
    def none(cls, objectives: int) -> "LowerBounds":
        return cls.half_spaces(np.empty((0, objectives)), np.empty(0))

    @classmethod
    def of(cls, asked: Scalarisation, bound: float, proven: bool = True) -> "LowerBounds":
        """Returns the one region that this bound on this scalarisation rules out."""
        reference = np.where(asked.in_max, asked.reference, FAR if asked.in_max.any() else 0.0)
        return cls(*(np.array([row]) for row in (asked.weights, reference, 1 / asked.unit, asked.caps, bound, proven)))

    def _tables(self, points: np.ndarray, span: np.ndarray) -> Iterator[np.ndarray]:
        """Yields tables of points by regions: how far down the diagonal the point enters it. Negative inside."""
        size = max(1, _CHUNK_ENTRIES // max(self.weights.size, 1))
        rate = self.weights @ span
        are_half_spaces = not self.slopes.any() and (self.caps == np.inf).all()
        for start in range(0, len(points), size):
            part = points[start : start + size]
            excess = part @ self.weights.T - self.bound
            if are_half_spaces:
                yield excess / rate
                continue
            table = np.full(excess.shape, -np.inf)
            # One objective at a time, since NumPy is slow over a short last axis.
            by_objective = zip(part.T[:, :, None], span, self.reference.T, self.slopes.T, self.caps.T, strict=True)
            for values, width, reference, slopes, caps in by_objective:
                by_score = (excess + (values - reference) * slopes) / (rate + slopes * width)
                by_score = np.where(reference < FAR, by_score, -np.inf)
                table = np.maximum(table, np.fmax(by_score, (values - caps) / width))
            yield table

    def _distances(self, points: np.ndarray, span: np.ndarray) -> np.ndarray:
        """Returns how far down the diagonal each point enters its first region, or infinity."""
        tables = self._tables(points, span)
        nearest = np.concatenate([np.empty(0), *(table.min(axis=1, initial=np.inf) for table in tables)])
        return np.where(nearest < np.sqrt(FAR), nearest, np.inf)

    def refuted_by(self, feasible: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the regions in which one of these feasible points clearly lies: their bound is wrong."""
        is_refuted = np.zeros(len(self), bool)
        for table in self._tables(feasible + frame.noise, frame.transformed_span):
            is_refuted |= (table < -_REFUTING_DEPTH).any(axis=0)
        return is_refuted

    def covers(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the points that no feasible point equals or beats."""
        return self._distances(points, frame.transformed_span) < 0

    def closes(self, upper_bounds: np.ndarray, frame: Frame) -> np.ndarray:
        """Marks the local upper bounds that no feasible point beats by a step in every objective."""
        return self.covers(upper_bounds - frame.step, frame)

    def depths(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Returns an upper bound on each point's depth. It is negative for a point that is out of reach."""
        depths = self._bisected(points, frame) if frame.is_bent else self._distances(points, frame.span)
        return np.where(self.closes(points, frame), np.minimum(depths, frame.resolution), depths)

    def _bisected(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Returns the depths by bisection, since a back-transform bends the diagonal."""
        high = np.full(len(points), np.arcsinh(_MOST_DEPTH / _LEAST_DEPTH))
        low = -high
        reached = self.covers(frame.lowered(points, _MOST_DEPTH), frame)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            inside = self.covers(frame.lowered(points, _LEAST_DEPTH * np.sinh(middle)), frame)
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        return np.where(reached, _LEAST_DEPTH * np.sinh(high), np.inf)

    def end_depths(self, values: np.ndarray, frame: Frame) -> np.ndarray:
        """Returns, for each objective, by how much its best value among these could still fall."""
        return self.depths(np.where(np.eye(values.shape[1], dtype=bool), values.min(axis=0), FAR), frame)

    def gap(self, values: np.ndarray, frame: Frame) -> tuple[float, bool]:
        """Returns `Front.gap` for these values, and whether every other non-dominated value is ruled out."""
        upper_bounds = _finite_upper_bounds(values, frame)
        if upper_bounds is None:
            return np.nan, False
        gap = max(float(self.depths(upper_bounds, frame).max()), 0.0)
        is_complete = bool(self.closes(upper_bounds, frame).all())
        return (gap if gap < np.inf else np.nan), is_complete


def _finite_upper_bounds(values: np.ndarray, frame: Frame) -> np.ndarray | None:
    """Returns the local upper bounds with `FAR` for infinity, or None if there are too many.

    An objective that hardly differs between the points counts at its worst for all of them, and adds just one bound.
    """
    is_constant = (np.ptp(values, axis=0) <= RESOLUTION * frame.transformed_span) & (frame.grid == 0)
    if is_constant.all() or len(values) == 1:
        is_constant[:] = False
    varying = local_upper_bounds(values[:, ~is_constant])
    if varying is None:
        return None
    constant = np.flatnonzero(is_constant)
    upper_bounds = np.full((len(varying) + len(constant), values.shape[1]), FAR)
    upper_bounds[: len(varying), ~is_constant] = varying.clip(max=FAR)
    upper_bounds[len(varying) + np.arange(len(constant)), constant] = values.max(axis=0)[constant]
    return upper_bounds
