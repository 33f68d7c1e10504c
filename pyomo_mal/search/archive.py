"""The archive: the non-dominated points found so far, with marks on those that are meant for the front."""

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

APART = 2e-4  # share of the ranges: closer points of a segment count as one point
AUGMENTATION = 3e-5  # the least weight of an objective in a run: with none, a point could be merely weakly optimal
# A point is dropped if it gains less than this share of the augmentation for each unit that it loses. At a smooth
# minimum the exact end gains half the augmentation, and so is kept.
_TRADE_OFF_SHARE = 1 / 3
_SETTINGS = ("problem", "none", "grain", "sizes", "resolution", "augmentation")  # the attributes that outlast a change


@dataclass(frozen=True)
class Ranges:
    """The ideal point and the objectives' ranges, by which runs are aimed.

    An objective that does not vary has a guessed size for its span, so no claim may rest on these.
    """

    ideal: np.ndarray
    span: np.ndarray
    varies: np.ndarray

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.ideal) / self.span

    def is_near(self, other: "Ranges", share: float) -> bool:
        """Returns whether the ideal point and the spans differ from the other's by at most this share."""
        moves = np.abs([self.ideal - other.ideal, self.span - other.span]) / np.minimum(self.span, other.span)
        return bool((self.varies == other.varies).all() and (moves[:, self.varies] <= share).all())


def merged(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Returns the values with those that differ only by noise made equal, so noise keeps no weakly dominated point."""
    values = np.where(np.abs(values) <= noise, 0.0, values)  # or noise would be its own size
    if len(values) == 1:
        return values
    for column, column_noise in zip(values.T, noise.T, strict=True):
        order = np.argsort(column, kind="stable")
        ordered = column[order]
        errors = column_noise[order]
        is_first = np.append(True, np.diff(ordered) > np.maximum(errors[1:], errors[:-1]))
        column[order] = ordered[is_first][np.cumsum(is_first) - 1]
    return values


def undominated(scaled: np.ndarray, augmentation: np.ndarray | float = AUGMENTATION) -> np.ndarray:
    """Marks the rows that no other row dominates, or nearly dominates by the standard of this augmentation."""
    if scaled.shape[1] == 1:
        return np.arange(len(scaled)) == scaled.argmin()
    return moocore.is_nondominated(scaled + (_TRADE_OFF_SHARE * augmentation * scaled).sum(axis=1, keepdims=True))


class Archive:
    """The non-dominated points so far, one to a row. Rows keep their order, but move up when a point is dropped.

    Each change is one assignment, so that an interrupt never finds the archive half updated.
    """

    transformed: np.ndarray  # the points' transformed objectives, with values that differ by noise made equal
    noise: np.ndarray  # the numerical error of each value
    answered: np.ndarray  # bool: the point was the answer to a scalarisation, or beats one
    taken: np.ndarray  # bool: it is meant for the front
    _parts: tuple[Points, ...]  # joined only when needed, since an LP's front grows by thousands of single points

    def __init__(self, problem: Problem, sizes: np.ndarray) -> None:
        q = problem.objectives
        self.problem = problem
        self.grain = Grain.of(problem)
        self.sizes = sizes  # guesses that stand in for the ranges of the transformed objectives
        self.resolution = np.zeros(q)  # share of the ranges: the subsolver tells no nearer values apart
        self.augmentation = np.zeros(q)  # of the engine's runs, where they alone make the front
        self.none = Points.none(problem.columns, problem.constraints, q)
        no_values = self.none.transformed
        no_marks = np.empty(0, bool)
        self._set_contents((self.none,), no_values, no_values, no_marks, no_marks)

    def _set_contents(self, parts: tuple[Points, ...], *tables: np.ndarray) -> None:
        """Replaces the points and their tables in one assignment, which also clears the cached properties."""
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
        """The original objectives of the points, all as minimised."""
        return self.problem.original_objectives(self.transformed)

    @cached_property
    def end_noise(self) -> np.ndarray:
        """The noise of each objective's best value. A penalty that is paid at another end adds none."""
        return self.noise[self.transformed.argmin(axis=0)].diagonal() if len(self) else np.zeros(len(self.sizes))

    @cached_property
    def _ranges(self) -> tuple[Ranges, Ranges]:
        return self._ranges_of(self.transformed, self.points if self.augmentation.any() else None)

    def _ranges_of(self, transformed: np.ndarray, runs: Points | None) -> tuple[Ranges, Ranges]:
        """Returns the ranges of the transformed objectives, and those of the original ones.

        An objective varies if some point is worse than the best by more than the error of its own run.
        """
        ideal = transformed.min(axis=0)
        error = 0.0
        if runs is not None:
            weights = np.maximum(runs.weights, AUGMENTATION * (runs.weights @ self.sizes)[:, None] / self.sizes)
            error = DOUBT * runs.stationarity[:, None] / weights
        varies = (transformed - error).max(axis=0) > ideal
        of_transformed = Ranges(ideal, np.where(varies, transformed.max(axis=0) - ideal, self.sizes), varies)

        values = self.problem.original_objectives(transformed)
        ideal = values.min(axis=0)
        span = np.ptp(values, axis=0)
        varies = varies & (span > 0)
        guessed_span = np.maximum(of_transformed.span, np.abs(ideal))
        return of_transformed, Ranges(ideal, np.where(varies, span, guessed_span), varies)

    @property
    def transformed_ranges(self) -> Ranges:
        return self._ranges[0]

    @property
    def ranges(self) -> Ranges:
        """The ranges of the original objectives."""
        return self._ranges[1]

    @property
    def units(self) -> np.ndarray:
        """The sizes against which the KKT check measures errors in the transformed objectives."""
        return error_units(self.transformed_ranges.ideal, self.transformed_ranges.span, self.transformed_ranges.varies)

    @cached_property
    def scaled(self) -> np.ndarray:
        """`values` as shares of their ranges, and zero where there is no range."""
        return self.ranges.scaled(self.values) * self.ranges.varies

    @cached_property
    def frame(self) -> Frame:
        return self.frame_of(slice(None))

    def frame_of(self, rows: np.ndarray | slice) -> Frame:
        """Returns the frame that measures distances in the ranges of these rows."""
        noise = self.end_noise + self.resolution * ranges_without_penalties(self.transformed)
        return Frame(self.problem, self.grain, self.transformed[rows], noise, self.ranges.varies)

    @cached_property
    def plans(self) -> np.ndarray:
        """A number for each point, which is equal for points with the same plan."""
        if not len(self.problem.integers):
            return np.zeros(len(self), int)
        if continuous_columns(self.problem).any():
            return self.problem.plans_of(self.points.x)
        return np.arange(len(self))

    @cached_property
    def has_segment(self) -> bool:
        """Whether some plan gives more than one point."""
        return bool(continuous_columns(self.problem).any() and self.plans.max(initial=-1) + 1 < len(self))

    def best_of_plans(self, scores: np.ndarray) -> np.ndarray:
        """Returns the row with the least score in each plan, the best first."""
        order = np.argsort(scores, kind="stable")
        return order[np.sort(np.unique(self.plans[order], return_index=True)[1])]

    def row_of(self, transformed: np.ndarray) -> int:
        """Returns the row of the point that exceeds these values least in its worst objective."""
        if len(self) == 1:
            return 0
        return int(((self.transformed - transformed) / self.frame.transformed_span).max(axis=1).argmin())

    def ends(self) -> list[int]:
        """Returns the rows of the best point in each objective, without repeats. The sum breaks ties."""
        scaled = self.scaled
        return list(dict.fromkeys(int(np.lexsort([scaled.sum(axis=1), column])[0]) for column in scaled.T))

    @property
    def taken_or_all(self) -> np.ndarray:
        """A mask of the taken points, or of all points while none is taken."""
        return self.taken | ~self.taken.any()

    def mark(self, answered: Sequence[int] | np.ndarray = (), taken: Sequence[int] | np.ndarray = ()) -> None:
        """Adds these rows to the answered and to the taken ones."""
        is_answered = self.answered.copy()
        is_answered[list(answered)] = True
        is_taken = self.taken.copy()
        is_taken[list(taken)] = True
        self.answered, self.taken = is_answered, is_taken

    def take_only(self, rows: Sequence[int] | np.ndarray) -> None:
        self.taken = np.isin(np.arange(len(self)), rows)

    def keep(self, rows: np.ndarray, points: Points | None = None) -> None:
        """Drops all but these rows. If given, `points` replace the present points, and must have the same values."""
        if points is None:
            points = self.points
        tables = self.transformed, self.noise, self.answered, self.taken
        self._set_contents((points[rows],), *(table[rows] for table in tables))

    def resize(self, sizes: np.ndarray) -> None:
        """Replaces the guessed sizes, and clears what was computed from them."""
        self.sizes = sizes
        self.keep(np.arange(len(self)))

    def add(self, new: Points, noise: np.ndarray, taken: bool = False) -> None:
        """Adds checked points, and drops the dominated ones. A point that beats a marked one inherits its marks."""
        if not len(new):
            return
        old = len(self)
        transformed = np.vstack([*(part.transformed for part in self._parts), new.transformed])
        leeway = noise = np.vstack([self.noise, noise])
        if self.resolution.any():  # the ranges are those of undominated points: an outlier must not set them
            leeway = noise + self.resolution * ranges_without_penalties(transformed[nondominated(transformed)])
        transformed = merged(transformed, leeway)
        keep = nondominated(transformed)
        if self.augmentation.any():
            ranges = self._ranges_of(transformed[keep], Points.join([self.points, new])[keep])[1]
            scaled = ranges.scaled(self.problem.original_objectives(transformed[keep]))
            keep[keep] = undominated(scaled * (ranges.varies if ranges.varies.any() else 1.0), self.augmentation)

        marks = np.zeros((2, len(transformed)), bool)  # answered, taken
        marks[:, :old] = self.answered, self.taken
        marks[1, old:] = taken
        for lost in np.flatnonzero(marks.any(axis=0) & ~keep):
            beats = keep & (transformed <= transformed[lost]).all(axis=1)
            if beats.any():
                marks[:, beats.argmax()] |= marks[:, lost]
        if keep[:old].all() and not keep[old:].any():
            self.answered, self.taken = marks[:, :old]
            return
        parts = self._parts if keep[:old].all() else (self.points[keep[:old]],)
        self._set_contents((*parts, new[keep[old:]]), transformed[keep], noise[keep], *marks[:, keep])
