"""The checked, non-dominated points found so far, and the one filter that keeps them so."""

from dataclasses import dataclass

import moocore
import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.problem.problem import Problem

FLOOR = 3e-5  # the least weight of an objective: with none, a point could be merely weakly optimal
_LOWEST_FLOOR = 1e-13


@dataclass(frozen=True)
class Frame:
    """Objectives as shares of their ranges. One without a range is measured by its size instead."""

    ideal: np.ndarray
    span: np.ndarray
    varies: np.ndarray

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.ideal) / self.span

    def is_near(self, other: "Frame", share: float) -> bool:
        moves = np.abs([self.ideal - other.ideal, self.span - other.span]) / np.minimum(self.span, other.span)
        return bool((self.varies == other.varies).all() and (moves[:, self.varies] <= share).all())


def undominated(scaled: np.ndarray, floor: np.ndarray | float = FLOOR) -> np.ndarray:
    """Marks the rows that no other row beats. Of equal rows one is kept.

    A gain of a whole range outweighs a loss of a third of the floor. Otherwise rounding errors would keep points
    on an edge that is only weakly optimal.
    """
    if scaled.shape[1] == 1:
        return np.arange(len(scaled)) == scaled.argmin()
    return moocore.is_nondominated(scaled + (floor / 3 * scaled).sum(axis=1, keepdims=True))


class Archive:
    def __init__(self, problem: Problem, feasibility_tol: float, sizes: np.ndarray) -> None:
        self._problem, self._feasibility_tol = problem, feasibility_tol
        self.sizes = sizes  # of the solver's objectives: their units where they have no range
        self.noise = 1e-28 * sizes  # their rounding errors
        self.points = Points.none(problem.columns, problem.constraints, problem.objectives)
        self.floor = np.full(problem.objectives, FLOOR)
        self._champions = self.points  # the best point so far in each objective, though the filter may have dropped it

    def __len__(self) -> int:
        return len(self.points)

    @property
    def points(self) -> Points:
        return self._contents[0]

    @points.setter
    def points(self, points: Points) -> None:
        values = self._problem.outer_values(points.inner)
        frames = self._frames(points, values) if len(points) else None
        self._contents = points, values, frames  # one assignment, so that an interrupt finds it whole

    @property
    def values(self) -> np.ndarray:
        """The objectives as the user has them, but all minimised."""
        return self._contents[1]

    @property
    def inner_frame(self) -> Frame:
        assert self._contents[2] is not None
        return self._contents[2][0]

    @property
    def frame(self) -> Frame:
        assert self._contents[2] is not None
        return self._contents[2][1]

    @property
    def scaled(self) -> np.ndarray:
        """`values` as shares of their ranges, and zero where there is no range."""
        return self.frame.scaled(self.values) * self.frame.varies

    def _frames(
        self, points: Points, values: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> tuple[Frame, Frame]:
        """An objective varies if some point is worse than the best by more than its own run could be wrong."""
        inner, weights, values = points.inner[rows], points.weights[rows], values[rows]
        weights = np.maximum(weights, FLOOR * (weights @ self.sizes)[:, None] / self.sizes)
        ideal, doubt = inner.min(axis=0), 10 * points.stationarity[rows, None] / weights
        varies = (inner - doubt).max(axis=0) - ideal > self.noise + 1e-14 * np.abs(ideal)
        frame = Frame(ideal, np.where(varies, inner.max(axis=0) - ideal, self.sizes), varies)
        ideal, span = values.min(axis=0), np.ptp(values, axis=0)
        varies = frame.varies & (span > 0)
        return frame, Frame(ideal, np.where(varies, span, np.maximum(frame.span, np.abs(ideal))), varies)

    def leading_weights(self) -> np.ndarray:
        """For each objective, the most weight on it that the others' floors leave."""
        return self.floor + np.eye(len(self.floor)) * (1 - self.floor.sum())

    def recover_ends(self) -> bool:
        """Lower the floors if they cost an end that is clearly better, and bring it back. True if they did.

        On a front such as f₂ = 1/f₁ over many decades, each end that is cut off shrinks a range and cuts off more.
        """
        champions, frame = self._champions, self.frame
        if len(champions) < 2 or not frame.varies.any():
            return False
        best = self._problem.outer_values(champions.inner).diagonal()
        loss, doubt = frame.ideal - best, 1e3 * champions.stationarity / champions.weights.diagonal() + self.noise
        large_share = (np.minimum(loss, np.abs(best)) > doubt) & (loss > 0.1 * np.abs(best))
        lost = (
            (loss > 1e-3 * frame.span) | (large_share & [not outer.layers for outer in self._problem.outers])
        ) & frame.varies
        others = (lost.sum() - lost > 0) & (self.floor > _LOWEST_FLOOR)
        if others.any():
            self.floor = np.where(others, self.floor / 1e3, self.floor)
            self.add(champions)
        return bool(others.any())

    def checked(self, points: Points) -> tuple[Points, np.ndarray]:
        """The points measured again on the model as written, with no kink relaxed or rounded; and which hold."""
        problem, q = self._problem, self._problem.objectives
        measured = points[:]
        measured.x = problem.completed(points.x)
        values = problem.functions.values(measured.x, 0.0)
        measured.inner = values[:, :q]
        excess = problem.excess(values[:, q:], problem.rounding(measured.x))
        measured.violation = excess[:, ~problem.auxiliary_rows].max(axis=1, initial=0.0)
        finite = np.isfinite(problem.outer_values(measured.inner).sum(axis=1))
        return measured, points.solved & finite & (measured.violation <= self._feasibility_tol)

    def add(self, points: Points) -> None:
        """Take checked points, and drop whatever is then dominated."""
        if not len(points):
            return
        joined = Points.join([self.points, points])
        values, rivals = self._problem.outer_values(joined.inner), Points.join([self._champions, points])
        self._champions = rivals[rivals.inner.argmin(axis=0)]
        # Ranges come from the points that are not plainly dominated: one wild point must not set them.
        keep = moocore.is_nondominated(values) if values.shape[1] > 1 else undominated(values)
        frame = self._frames(joined, values, keep)[1]
        keep[keep] = undominated(frame.scaled(values[keep]) * (frame.varies if frame.varies.any() else 1.0), self.floor)
        self.points = joined if keep.all() else joined[keep]
