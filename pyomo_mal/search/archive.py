"""The non-dominated points that were met, and which of them the front is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.checking import DOUBT
from pyomo_mal.proof.frame import Frame, Grain, felt_ranges
from pyomo_mal.proof.gate import judged_units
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

    inner: np.ndarray  # the points' values in the solver's objectives, without their noise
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
        self._hold((self.none,), self.none.inner, self.none.inner, marks, marks)

    def _hold(self, parts: tuple[Points, ...], *tables: np.ndarray) -> None:
        contents = dict(zip(("inner", "noise", "answered", "taken"), tables, strict=True), _parts=parts)
        self.__dict__ = {name: vars(self)[name] for name in _SETTINGS} | contents

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def points(self) -> Points:
        if len(self._parts) > 1:
            self._parts = (Points.join(self._parts),)
        return self._parts[0]

    @cached_property
    def values(self) -> np.ndarray:
        """The objectives as the user has them, but all minimised."""
        return self.problem.outer_values(self.inner)

    @cached_property
    def end_noise(self) -> np.ndarray:
        """That of each objective's best value. A penalty that is paid at another end is no noise at this one."""
        return self.noise[self.inner.argmin(axis=0)].diagonal() if len(self) else np.zeros(len(self.sizes))

    @cached_property
    def _ranges(self) -> tuple[Ranges, Ranges]:
        return self._ranges_of(self.inner, self.points if self.augmentation.any() else None)

    def _ranges_of(self, inner: np.ndarray, runs: Points | None) -> tuple[Ranges, Ranges]:
        """An objective varies if some point is worse than the best by more than its own run could be wrong."""
        ideal, doubt, values = inner.min(axis=0), 0.0, self.problem.outer_values(inner)
        if runs is not None:
            weights = np.maximum(runs.weights, AUGMENTATION * (runs.weights @ self.sizes)[:, None] / self.sizes)
            doubt = DOUBT * runs.stationarity[:, None] / weights
        varies = (inner - doubt).max(axis=0) > ideal
        own = Ranges(ideal, np.where(varies, inner.max(axis=0) - ideal, self.sizes), varies)
        ideal, span = values.min(axis=0), np.ptp(values, axis=0)
        varies = varies & (span > 0)
        return own, Ranges(ideal, np.where(varies, span, np.maximum(own.span, np.abs(ideal))), varies)

    @property
    def inner_ranges(self) -> Ranges:
        return self._ranges[0]

    @property
    def ranges(self) -> Ranges:
        return self._ranges[1]

    @property
    def units(self) -> np.ndarray:
        """What the judge measures the solver's objectives against."""
        return judged_units(self.inner_ranges.ideal, self.inner_ranges.span, self.inner_ranges.varies)

    @cached_property
    def scaled(self) -> np.ndarray:
        """`values` as shares of their ranges, and zero where there is no range."""
        return self.ranges.scaled(self.values) * self.ranges.varies

    @cached_property
    def frame(self) -> Frame:
        return self.frame_of(slice(None))

    def frame_of(self, rows: np.ndarray | slice) -> Frame:
        noise = self.end_noise + self.resolution * felt_ranges(self.inner)
        return Frame(self.problem, self.grain, self.inner[rows], noise, self.ranges.varies)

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

    def row_of(self, inner: np.ndarray) -> int:
        """The point that best stands in for these values."""
        return int(((self.inner - inner) / self.frame.inner_span).max(axis=1).argmin())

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
        tables = self.inner, self.noise, self.answered, self.taken
        self._hold(((self.points if points is None else points)[rows],), *(table[rows] for table in tables))

    def resize(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.keep(np.arange(len(self)))

    def add(self, new: Points, noise: np.ndarray, taken: bool = False) -> None:
        """Checked points; what is then dominated goes. A point that beats a marked one inherits its marks."""
        if not len(new):
            return
        old, inner = len(self), np.vstack([*(part.inner for part in self._parts), new.inner])
        leeway = noise = np.vstack([self.noise, noise])
        if self.resolution.any():  # the ranges are those of undominated points: one wild point must not set them
            leeway = noise + self.resolution * felt_ranges(inner[nondominated(inner)])
        inner = merged(inner, leeway)
        keep = nondominated(inner)
        if self.augmentation.any():
            ranges = self._ranges_of(inner[keep], Points.join([self.points, new])[keep])[1]
            scaled = ranges.scaled(self.problem.outer_values(inner[keep]))
            keep[keep] = undominated(scaled * (ranges.varies if ranges.varies.any() else 1.0), self.augmentation)
        marks = np.zeros((2, len(inner)), bool)
        marks[:, :old], marks[1, old:] = (self.answered, self.taken), taken
        for lost in np.flatnonzero(marks.any(axis=0) & ~keep):
            if (beats := keep & (inner <= inner[lost]).all(axis=1)).any():
                marks[:, beats.argmax()] |= marks[:, lost]
        if keep[:old].all() and not keep[old:].any():
            self.answered, self.taken = marks[:, :old]
            return
        parts = self._parts if keep[:old].all() else (self.points[keep[:old]],)
        self._hold((*parts, new[keep[old:]]), inner[keep], noise[keep], *marks[:, keep])
