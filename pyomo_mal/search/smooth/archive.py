"""The feasible, non-dominated points found so far, and the one rule by which a part of the front is dropped.

The filter lets a gain of a whole range outweigh a loss of a third of the least weight, or rounding errors would keep
points on an edge that is only weakly optimal. Where that costs an end more than `is_level` allows, the least weights
come down until it does not.
"""

from dataclasses import dataclass

import moocore
import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import ZERO
from pyomo_mal.records.points import Points

AUGMENTATION = 3e-5  # the least weight of an objective: with none, a point could be merely weakly optimal
AUGMENTATION_STEP = 1e3
EXACT = 1e-12  # the aim at an end, where the least weights are tiny and a root may magnify every error
_LEAST_AUGMENTATION = 1e-16
_TILT = 1 / 3  # of the floor. At a smooth minimum the exact end gains half the floor per loss, and so is kept
_SHORT = 0.1  # of the other objectives' ranges
_TWIN = 0.01  # of the ranges: a cover needs no point between two that are so near
_DOUBT = 10.0  # a run's own measure of its error may be short by this factor
_ROUNDING = 1e-14  # relative error of an objective's value
_SURELY_FEASIBLE = 1e-3  # of the tolerance: with more violation a point may owe its value to that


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


def undominated(scaled: np.ndarray, augmentation: np.ndarray | float = AUGMENTATION) -> np.ndarray:
    """Marks the rows that no other row beats. Of equal rows one is kept."""
    if scaled.shape[1] == 1:
        return np.arange(len(scaled)) == scaled.argmin()
    return moocore.is_nondominated(scaled + (_TILT * augmentation * scaled).sum(axis=1, keepdims=True))


def is_level(loss: float, gain: float, best: float, errors: tuple[float, float], span: float, tol: float) -> bool:
    """Whether a point that is worse than an objective's best value by `loss` may stand for the end that has it.

    The loss must be within `tol` of both the range and the value. A value of zero is no measure, so then the part
    that is given up decides: `gain` is its length in the other objectives' ranges. `errors` are those of the best
    value and of the point.
    """
    if abs(best) > errors[0] + ZERO * min(span, 1.0):
        return loss <= errors[0] + tol * min(span, abs(best))
    return loss <= sum(errors) + span * (tol if gain <= _SHORT else EXACT)


class Archive:
    def __init__(self, problem: Problem, options: Options, sizes: np.ndarray) -> None:
        self._problem, self._options = problem, options
        self.sizes = sizes  # of the solver's objectives: guesses that steer runs where there is no range
        self.noise = np.zeros(problem.objectives)  # their rounding errors
        self.augmentation = np.full(problem.objectives, AUGMENTATION)
        self._hold(none := Points.none(problem.columns, problem.constraints, problem.objectives))
        # For each objective, no point or one:
        self.minima = [none] * problem.objectives  # the best of the runs for it alone, which the filter may drop
        self._reached = [none] * problem.objectives  # the best of the runs with floors
        self.leads = [none] * problem.objectives  # the best feasible point at which a run gave up

    def __len__(self) -> int:
        return len(self.points)

    def _hold(self, points: Points) -> None:
        values = self._problem.outer_values(points.inner)
        frames = self._frames(points, values) if len(points) else None
        self._contents = points, values, frames  # one assignment, so that an interrupt finds it whole

    @property
    def points(self) -> Points:
        return self._contents[0]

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
    def has_conflict(self) -> bool:
        return bool(self.frame.varies.sum() > 1)

    @property
    def scaled(self) -> np.ndarray:
        """`values` as shares of their ranges, and zero where there is no range."""
        return self.frame.scaled(self.values) * self.frame.varies

    def _frames(
        self, points: Points, values: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> tuple[Frame, Frame]:
        """An objective varies if some point is worse than the best by more than its own run could be wrong."""
        inner, weights, values = points.inner[rows], points.weights[rows], values[rows]
        weights = np.maximum(weights, AUGMENTATION * (weights @ self.sizes)[:, None] / self.sizes)
        ideal, doubt = inner.min(axis=0), _DOUBT * points.stationarity[rows, None] / weights
        varies = (inner - doubt).max(axis=0) - ideal > self.noise + _ROUNDING * np.abs(ideal)
        frame = Frame(ideal, np.where(varies, inner.max(axis=0) - ideal, self.sizes), varies)
        ideal, span = values.min(axis=0), np.ptp(values, axis=0)
        varies = frame.varies & (span > 0)
        return frame, Frame(ideal, np.where(varies, span, np.maximum(frame.span, np.abs(ideal))), varies)

    def measure_at(self, sizes: np.ndarray, ends: np.ndarray) -> None:
        """Take new sizes, and the rounding errors that the objectives have at these points."""
        problem = self._problem
        gradients = problem.objective_gradients(problem.functions.derivatives(ends)[0])
        terms = np.nan_to_num(np.abs(gradients) @ np.abs(ends)[:, :, None]).min(axis=0)[:, 0]
        self.restore(self.points, sizes, _ROUNDING * (terms + _ROUNDING * sizes), self.augmentation)

    def restore(self, points: Points, sizes: np.ndarray, noise: np.ndarray, augmentation: np.ndarray) -> None:
        self.sizes, self.noise, self.augmentation = sizes, noise, augmentation
        self._hold(points)

    def keep(self, marked: np.ndarray) -> None:
        self._hold(self.points[marked])

    def keep_only(self, point: Points) -> None:
        self._hold(point)

    def prefer_as_minimum(self, objective: int, point: Points, margin: float) -> None:
        """A point that the judge accepts replaces one that it does not, unless that is better by the margin."""
        if point.inner[0, objective] <= self.minima[objective].inner[0, objective] + margin:
            self.minima[objective] = point
            if self._problem.objectives == 1:
                self._hold(point)

    def leading_weights(self, augmentation: np.ndarray | None = None) -> np.ndarray:
        """For each objective, the most weight on it that the others' floors leave."""
        augmentation = self.augmentation if augmentation is None else augmentation
        return augmentation + np.eye(len(augmentation)) * (1 - augmentation.sum())

    def lost_ends(self) -> np.ndarray:
        """Marks the objectives whose minimum the runs with floors do not reach, nor any point that is level with it."""
        lost = np.zeros(len(self.augmentation), bool)
        for j, (minimum, reached) in enumerate(zip(self.minima, self._reached, strict=True)):
            if len(minimum) and self.frame.varies[j]:
                end = self.points[self.values[:, j].argmin(axis=0, keepdims=True)]
                apart = np.abs(reached.inner - end.inner) / self.inner_frame.span
                is_short = (
                    self._problem.convex
                    and len(reached)
                    and apart.max() > _TWIN
                    and reached.inner[0, j] > end.inner[0, j]
                )
                if is_short or end.inner[0, j] > minimum.inner[0, j]:
                    lost[j] = not self._is_level(j, minimum, reached if is_short else end)
        return lost

    def _is_level(self, j: int, minimum: Points, end: Points) -> bool:
        frame, (best, values) = self.frame, self._problem.outer_values(np.vstack([minimum.inner, end.inner]))
        doubt = self.noise[j] + _DOUBT * minimum.stationarity[0] / minimum.weights[0, j]
        error = float(self._problem.outers[j].value(minimum.inner[:, j] + doubt)[0]) - best[j]
        errors = error, _DOUBT * end.stationarity[0] / (end.weights[0] @ self.inner_frame.span) * frame.span[j]
        gain = ((best - values) / frame.span)[frame.varies].max()
        return is_level(values[j] - best[j], gain, best[j], errors, frame.span[j], self._options.tol)

    def drop_idle_tails(self) -> None:
        """A run for one objective alone ends anywhere among its minimisers. A level run with floors replaces it."""
        for j, (minimum, reached) in enumerate(zip(self.minima, self._reached, strict=True)):
            alone = ((self.points.weights > 0) == (np.arange(len(self.augmentation)) == j)).all(axis=1)
            if alone.any() and len(reached) and self.frame.varies.any():
                apart = np.abs(self.points.inner - reached.inner) / self.inner_frame.span
                if (idle := alone & (apart.max(axis=1) > _TWIN)).any() and self._is_level(j, minimum, reached):
                    self._hold(Points.join([self.points[~idle], reached]))
                    self.add(reached)

    def lower_augmentation(self, lost: np.ndarray) -> bool:
        """Those of the other objectives, to bring these ends back. False if they can go no lower."""
        others = (lost.sum() - lost > 0) & (self.augmentation > _LEAST_AUGMENTATION * AUGMENTATION_STEP)
        if others.any():
            self.augmentation = np.where(others, self.augmentation / AUGMENTATION_STEP, self.augmentation)
            self.add(Points.join(self.minima))
        return bool(others.any())

    def checked(self, points: Points) -> tuple[Points, np.ndarray]:
        """The points measured again on the model as written, with no kink relaxed or rounded; and which hold."""
        problem, q = self._problem, self._problem.objectives
        measured = points[:]
        x = problem.completed(points.x)  # the points keep their own: at a norm's tip it holds the subgradient
        values = problem.functions.values(x, 0.0)
        measured.inner = values[:, :q]
        excess = problem.excess(values[:, q:], problem.rounding(x))
        measured.violation = excess[:, ~problem.auxiliary_rows].max(axis=1, initial=0.0)
        finite = np.isfinite(problem.outer_values(measured.inner).sum(axis=1))
        return measured, points.solved & finite & (measured.violation <= self._options.feasibility_tol)

    def note_leads(self, unsolved: Points) -> None:
        """A feasible point that beats the front is evidence against it, stationary or not."""
        is_feasible = unsolved.violation <= _SURELY_FEASIBLE * self._options.feasibility_tol
        usable = unsolved[is_feasible & np.isfinite(unsolved.inner.sum(axis=1))]
        if len(usable):
            self.leads = [_least_in(j, lead, usable) for j, lead in enumerate(self.leads)]

    def _better_minimum(self, j: int, holder: Points, rivals: Points) -> Points:
        """A tie within the runs' errors goes to a rival that is better in the rest: the holder's basin is outdone."""
        least, rival = _least_in(j, holder, rivals), _least_in(j, holder[:0], rivals)
        if least is not holder or not len(rival) or len(self.augmentation) == 1 or self._problem.convex:
            return least
        doubt = self.noise[j] + _DOUBT * rival.stationarity[0] / rival.weights[0, j]
        excess = rival.inner[0] - holder.inner[0]
        return rival if excess[j] <= doubt and (np.delete(excess, j) < 0).all() else holder

    def add(self, points: Points) -> None:
        """Take checked points, and drop whatever is then dominated."""
        if not len(points):
            return
        if (alone := (points.weights > 0).sum(axis=1) == 1).any():
            self.minima = [
                self._better_minimum(j, minimum, points[alone & (points.weights[:, j] > 0)])
                for j, minimum in enumerate(self.minima)
            ]
        floored = np.where((points.weights > 0).all(axis=1, keepdims=True), points.inner, np.inf)
        for j, k in enumerate(floored.argmin(axis=0)):
            if floored[k, j] < self._reached[j].inner[:, j].min(initial=np.inf):
                self._reached[j] = points[np.array([k])]
        joined = Points.join([self.points, points])
        values = self._problem.outer_values(joined.inner)
        # Ranges come from the points that are not plainly dominated: one wild point must not set them.
        keep = moocore.is_nondominated(values) if values.shape[1] > 1 else undominated(values)
        frame = self._frames(joined, values, keep)[1]
        keep[keep] = undominated(
            frame.scaled(values[keep]) * (frame.varies if frame.varies.any() else 1.0), self.augmentation
        )
        self._hold(joined if keep.all() else joined[keep])


def _least_in(objective: int, holder: Points, rivals: Points) -> Points:
    if not len(rivals) or (len(holder) and holder.inner[0, objective] < rivals.inner[:, objective].min()):
        return holder
    return rivals[rivals.inner[:, objective].argmin(axis=0, keepdims=True)]
