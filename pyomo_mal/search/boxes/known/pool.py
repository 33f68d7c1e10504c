"""The non-dominated points that were met, and which of them the front is made of."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.search.boxes.known.frame import Frame, Grain, felt_ranges
from pyomo_mal.subsolvers.plans import continuous_columns, nondominated

APART = 2e-4  # of the ranges: closer points of a continuous stretch are one point
_SUM_ERROR = 1e-14  # of the terms of an objective, where they are exact
_SOLVER_ERROR = 1e-11  # of its terms in continuous variables
_ENGINE_ERROR = 1e-6  # of its range
_DOUBT = 10  # times a run's own measure of its error
_MOST_SHORTFALL = 1e-8  # of its size, for a point that was not solved for this objective
_RANGE_ERROR = 5e-8  # of its range: a subproblem is solved no more accurately
_PINNED = 1e-6  # of its limit: what is left of an objective that is limited to its best value is no range


def merged(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """With values that differ by noise alone made equal, so that noise keeps no weakly dominated point."""
    result = np.empty_like(values)
    for j, column in enumerate(values.T):
        order = np.argsort(column, kind="stable")
        is_first = np.diff(column[order], prepend=-np.inf) > noise[j]
        result[order, j] = column[order][is_first][np.cumsum(is_first) - 1]
    return result


@dataclass(frozen=True)
class Pool:
    """Never changed in place, so that an interrupt finds it whole."""

    problem: Problem
    grain: Grain
    points: Points
    values: np.ndarray  # `points.inner` without its noise
    noise: np.ndarray
    answered: np.ndarray  # bool: the point was the answer to a subproblem, or beats one
    taken: np.ndarray  # bool: it is meant for the front

    @classmethod
    def empty(cls, problem: Problem) -> "Pool":
        points, marks = Points.none(problem.columns, problem.constraints, problem.objectives), np.empty(0, bool)
        return cls(problem, Grain.of(problem), points, points.inner, np.zeros(problem.objectives), marks, marks)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def frame(self) -> Frame:
        return self.frame_of(slice(None))

    def frame_of(self, rows: np.ndarray | slice) -> Frame:
        return Frame(self.problem, self.grain, self.values[rows], self.noise)

    @cached_property
    def scaled(self) -> np.ndarray:
        return self.frame.scaled(self.values)

    @cached_property
    def plans(self) -> np.ndarray:
        """Equal numbers for points of one plan."""
        numbers: dict[bytes, int] = {}
        settings = self.points.x[:, self.problem.integers] + 0.0
        return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in settings], int)

    @cached_property
    def has_segment(self) -> bool:
        """Whether some plan gives more than one point."""
        return bool(continuous_columns(self.problem).any() and self.plans.max(initial=-1) + 1 < len(self))

    def best_of_plans(self, scores: np.ndarray) -> np.ndarray:
        """The row with the least score in each plan, the best first."""
        order = np.argsort(scores, kind="stable")
        return order[np.sort(np.unique(self.plans[order], return_index=True)[1])]

    def only(self, kept: np.ndarray) -> "Pool":
        marks = {"answered": self.answered[kept], "taken": self.taken[kept]}
        return replace(self, points=self.points[kept], values=self.values[kept], **marks)

    def marked(self, answered: Sequence[int] = (), taken: Sequence[int] | np.ndarray = ()) -> "Pool":
        pool = copy(self)  # with what it has cached
        for name, rows in (("answered", answered), ("taken", taken)):
            vars(pool)[name] = getattr(self, name) | np.isin(np.arange(len(self)), rows)
        return pool

    def _noise(self, points: Points) -> np.ndarray:
        problem, free = self.problem, continuous_columns(self.problem)
        best = points[points.inner.argmin(axis=0)]
        gradients = np.nan_to_num(
            problem.objective_gradients(problem.functions.derivatives(best.x)[0]), posinf=0, neginf=0
        )
        ranges, terms = felt_ranges(best.inner), np.abs(gradients * best.x[:, None])
        # A penalty that is paid at another end is no noise at this one.
        has_penalty_range = ranges < np.ptp(best.inner, axis=0)
        terms = np.where(has_penalty_range[:, None], terms.diagonal().T, terms.max(axis=0))
        sizes = np.where(has_penalty_range, ranges, np.abs(best.inner).max(axis=0))
        noise = _SUM_ERROR * (terms.sum(axis=1) + sizes) + _SOLVER_ERROR * terms @ free
        if not problem.is_linear and free.any():  # the engine stops short of a plan's best value
            shortfall = (best.stationarity / best.weights.diagonal()).clip(0, _MOST_SHORTFALL * np.maximum(sizes, 1.0))
            noise += (_DOUBT * shortfall + _ENGINE_ERROR * ranges) * (self.grain.grid == 0)
        room = problem.caps - best.inner.diagonal()
        pinned = np.where(room < _PINNED * np.abs(problem.caps), _PINNED * np.abs(problem.caps), 0.0)
        return noise + (_RANGE_ERROR * ranges + pinned) * (free.any() & (self.grain.grid == 0))

    def has_slid_from(self, earlier: "Pool") -> bool:
        """Whether a point has moved within its plan, at a loss that noise hides, and nothing else has changed."""
        if len(self) != len(earlier) or self is earlier:
            return False
        old = earlier.points[(earlier.points.inner[:, None] != self.points.inner).any(axis=2).all(axis=1)]
        new, whole = self.points[-1:], self.problem.integers
        return np.array_equal(old.x[:, whole], new.x[:, whole]) and bool((new.inner > old.inner).any())

    def added(self, new: Points) -> "Pool":
        """With these checked points. One that beats a marked point inherits its marks."""
        if not len(new):
            return self
        joined = Points.join([self.points, new])
        keep = nondominated(joined.inner)
        noise = self._noise(joined[keep])
        values = merged(
            np.where(np.abs(joined.inner) <= noise, 0.0, joined.inner), noise
        )  # or noise would be its own size
        keep = nondominated(values)
        if keep[: len(self)].all() and not keep[len(self) :].any():
            return self
        marks = np.zeros((2, len(joined)), bool)
        marks[:, : len(self)] = self.answered, self.taken
        for lost in np.flatnonzero(marks.any(axis=0) & ~keep):
            marks[:, np.argmax(keep & (values <= values[lost]).all(axis=1))] |= marks[:, lost]
        return Pool(self.problem, self.grain, joined[keep], values[keep], noise, *marks[:, keep])
