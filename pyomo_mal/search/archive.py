"""The non-dominated points that were met, and which of them the front is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.checking import DOUBT
from pyomo_mal.proof.frame import Frame, Grain, ranges_without_penalties
from pyomo_mal.proof.gate import error_units
from pyomo_mal.records.points import Points
from pyomo_mal.subsolvers.plans import continuous_columns, nondominated

APART = 2e-4  # of the ranges: closer points of a segment are one point
AUGMENTATION = 3e-5  # the least weight of an objective in a run: with none, a point could be merely weakly optimal
_TILT = 1 / 3  # of that weight. At a smooth minimum the exact end gains half the weight per loss, and so is kept
_SETTINGS = ("problem", "none", "grain", "sizes", "resolution", "augmentation")


@dataclass(frozen=True)
class Ranges:
    """What runs are aimed by. An objective without a range has its guessed size instead, so no claim rests on it."""

    ideal: np.ndarray
    span: np.ndarray
    varies: np.ndarray

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.ideal) / self.span

    def is_near(self, other: "Ranges", share: float) -> bool:
        moves = np.abs([self.ideal - other.ideal, self.span - other.span]) / np.minimum(self.span, other.span)
        return bool((self.varies == other.varies).all() and (moves[:, self.varies] <= share).all())


def merged(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """With values that differ by their own noise made equal, so that noise keeps no weakly dominated point."""
    values = np.where(np.abs(values) <= noise, 0.0, values)  # or noise would be its own size
    for column, errors in zip(values.T, noise.T, strict=True):
        order = np.argsort(column, kind="stable")
        ordered, errors = column[order], errors[order]
        is_first = np.append(True, np.diff(ordered) > np.maximum(errors[1:], errors[:-1]))
        column[order] = ordered[is_first][np.cumsum(is_first) - 1]
    return values


def undominated(scaled: np.ndarray, augmentation: np.ndarray | float = AUGMENTATION) -> np.ndarray:
    """Marks the rows that no other row beats, or all but beats by the standard of runs with these least weights."""
    if scaled.shape[1] == 1:
        return np.arange(len(scaled)) == scaled.argmin()
    return moocore.is_nondominated(scaled + (_TILT * augmentation * scaled).sum(axis=1, keepdims=True))


class Archive:
    """Each change is one assignment, so that an interrupt finds it whole. Rows keep their order."""

    transformed: np.ndarray  # the points' values in the solver's objectives, without their noise
    noise: np.ndarray  # of each of those
    answered: np.ndarray  # bool: the point was the answer to a scalarisation, or beats one
    taken: np.ndarray  # bool: it is meant for the front
    _parts: tuple[Points, ...]  # joined only when needed, since an LP's front grows by thousands of single points

    def __init__(self, problem: Problem, sizes: np.ndarray) -> None:
        self.problem, self.grain, q = problem, Grain.of(problem), problem.objectives
        self.sizes = sizes  # guesses that stand in for the ranges of the solver's objectives
        self.resolution = np.zeros(q)  # of the ranges: the subsolver tells no nearer values apart
        self.augmentation = np.zeros(q)  # of the engine's runs, where they alone make the front
        self.none, marks = Points.none(problem.columns, problem.constraints, q), np.empty(0, bool)
        self._hold((self.none,), self.none.transformed, self.none.transformed, marks, marks)

    def _hold(self, parts: tuple[Points, ...], *tables: np.ndarray) -> None:
        contents = dict(zip(("transformed", "noise", "answered", "taken"), tables, strict=True), _parts=parts)
        self.__dict__ = {name: vars(self)[name] for name in _SETTINGS} | contents

    def __len__(self) -> int:
        return len(self.transformed)

    @property
    def points(self) -> Points:
        if len(self._parts) > 1:
            self._parts = (Points.join(self._parts),)
        return self._parts[0]

    @cached_property
    def values(self) -> np.ndarray:
        """The objectives as the user has them, but all minimised."""
        return self.problem.original_objectives(self.transformed)

    @cached_property
    def end_noise(self) -> np.ndarray:
        """That of each objective's best value. A penalty that is paid at another end is no noise at this one."""
        return self.noise[self.transformed.argmin(axis=0)].diagonal() if len(self) else np.zeros(len(self.sizes))

    @cached_property
    def _ranges(self) -> tuple[Ranges, Ranges]:
        return self._ranges_of(self.transformed, self.points if self.augmentation.any() else None)

    def _ranges_of(self, transformed: np.ndarray, runs: Points | None) -> tuple[Ranges, Ranges]:
        """An objective varies if some point is worse than the best by more than its own run could be wrong."""
        ideal, doubt, values = transformed.min(axis=0), 0.0, self.problem.original_objectives(transformed)
        if runs is not None:
            weights = np.maximum(runs.weights, AUGMENTATION * (runs.weights @ self.sizes)[:, None] / self.sizes)
            doubt = DOUBT * runs.stationarity[:, None] / weights
        varies = (transformed - doubt).max(axis=0) > ideal
        own = Ranges(ideal, np.where(varies, transformed.max(axis=0) - ideal, self.sizes), varies)
        ideal, span = values.min(axis=0), np.ptp(values, axis=0)
        varies = varies & (span > 0)
        return own, Ranges(ideal, np.where(varies, span, np.maximum(own.span, np.abs(ideal))), varies)

    @property
    def transformed_ranges(self) -> Ranges:
        return self._ranges[0]

    @property
    def ranges(self) -> Ranges:
        return self._ranges[1]

    @property
    def units(self) -> np.ndarray:
        """What the judge measures the solver's objectives against."""
        return error_units(self.transformed_ranges.ideal, self.transformed_ranges.span, self.transformed_ranges.varies)

    @cached_property
    def scaled(self) -> np.ndarray:
        """`values` as shares of their ranges, and zero where there is no range."""
        return self.ranges.scaled(self.values) * self.ranges.varies

    @cached_property
    def frame(self) -> Frame:
        return self.frame_of(slice(None))

    def frame_of(self, rows: np.ndarray | slice) -> Frame:
        noise = self.end_noise + self.resolution * ranges_without_penalties(self.transformed)
        return Frame(self.problem, self.grain, self.transformed[rows], noise, self.ranges.varies)

    @cached_property
    def plans(self) -> np.ndarray:
        if not len(self.problem.integers):
            return np.zeros(len(self), int)
        return self.problem.plans_of(self.points.x) if continuous_columns(self.problem).any() else np.arange(len(self))

    @cached_property
    def has_segment(self) -> bool:
        """Whether some plan gives more than one point."""
        return bool(continuous_columns(self.problem).any() and self.plans.max(initial=-1) + 1 < len(self))

    def best_of_plans(self, scores: np.ndarray) -> np.ndarray:
        """The row with the least score in each plan, the best first."""
        order = np.argsort(scores, kind="stable")
        return order[np.sort(np.unique(self.plans[order], return_index=True)[1])]

    def row_of(self, transformed: np.ndarray) -> int:
        """The point that best stands in for these values."""
        return int(((self.transformed - transformed) / self.frame.transformed_span).max(axis=1).argmin())

    def ends(self) -> list[int]:
        scaled = self.scaled
        return list(dict.fromkeys(int(np.lexsort([scaled.sum(axis=1), column])[0]) for column in scaled.T))

    def mark(self, answered: Sequence[int] | np.ndarray = (), taken: Sequence[int] | np.ndarray = ()) -> None:
        marks = self.answered.copy(), self.taken.copy()
        marks[0][list(answered)] = marks[1][list(taken)] = True
        self.answered, self.taken = marks

    def take_only(self, rows: Sequence[int] | np.ndarray) -> None:
        self.taken = np.isin(np.arange(len(self)), rows)

    def keep(self, rows: np.ndarray, points: Points | None = None) -> None:
        """`points` stand in for all the present ones, with the same values."""
        tables = self.transformed, self.noise, self.answered, self.taken
        self._hold(((self.points if points is None else points)[rows],), *(table[rows] for table in tables))

    def resize(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.keep(np.arange(len(self)))

    def add(self, new: Points, noise: np.ndarray, taken: bool = False) -> None:
        """Checked points; what is then dominated goes. A point that beats a marked one inherits its marks."""
        if not len(new):
            return
        old, transformed = len(self), np.vstack([*(part.transformed for part in self._parts), new.transformed])
        leeway = noise = np.vstack([self.noise, noise])
        if self.resolution.any():  # the ranges are those of undominated points: one wild point must not set them
            leeway = noise + self.resolution * ranges_without_penalties(transformed[nondominated(transformed)])
        transformed = merged(transformed, leeway)
        keep = nondominated(transformed)
        if self.augmentation.any():
            ranges = self._ranges_of(transformed[keep], Points.join([self.points, new])[keep])[1]
            scaled = ranges.scaled(self.problem.original_objectives(transformed[keep]))
            keep[keep] = undominated(scaled * (ranges.varies if ranges.varies.any() else 1.0), self.augmentation)
        marks = np.zeros((2, len(transformed)), bool)
        marks[:, :old], marks[1, old:] = (self.answered, self.taken), taken
        for lost in np.flatnonzero(marks.any(axis=0) & ~keep):
            if (beats := keep & (transformed <= transformed[lost]).all(axis=1)).any():
                marks[:, beats.argmax()] |= marks[:, lost]
        if keep[:old].all() and not keep[old:].any():
            self.answered, self.taken = marks[:, :old]
            return
        parts = self._parts if keep[:old].all() else (self.points[keep[:old]],)
        self._hold((*parts, new[keep[old:]]), transformed[keep], noise[keep], *marks[:, keep])
