"""Distances in objective space: shares of the ranges of the user's objectives.

The search keeps the solver's objectives, in which the subproblems are linear or convex. Where a function was peeled
off an objective, a distance is carried through that function here and nowhere else.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import FAR, NEGLIGIBLE, PROVEN, RESOLUTION, ROUNDING, ZERO

_HIDDEN_RANGE = 1e-8  # of its value: beside a large constant, so much may be the whole range of an objective
_NO_DIGIT = 10.0  # times its error: such a value is zero but for that error
_REACH = 100.0  # typical coefficients
_PENALTY_RANGE = 1e3  # times the best value: a wider range is a penalty's, and a share of it hides the real choices
_CLEARLY_NOT_ZERO = 1e-3  # what the engine leaves of a zero is no measure
_CLEAR = 10  # a step is this many times the noise, at least
_TIE_ROOM = 1e-3  # of a step
_DECIMALS = [10.0**digits for digits in range(7)]
_FINEST_GRID = 1e-12  # of the largest coefficient: a finer one is lost in the rounding of a sum


def yardstick(values: np.ndarray, varies: np.ndarray | bool = True) -> np.ndarray:
    """Each objective's range over these points; without a range its size, and one where that is zero too.

    Where `varies` is false, what the values differ by is their error.
    """
    size, ranges = np.abs(values).max(axis=0), np.ptp(values, axis=0)
    own = np.where(size > np.maximum(ZERO, _NO_DIGIT * ranges), size, 1.0)
    return np.where(varies & (ranges > NEGLIGIBLE * size), ranges, own)


def ranges_without_penalties(values: np.ndarray) -> np.ndarray:
    """The ranges; but where a penalty has widened one, no more than a multiple of the objective's best value."""
    best = np.abs(values.min(axis=0))
    return np.minimum(np.ptp(values, axis=0), np.where(best > _CLEARLY_NOT_ZERO, _PENALTY_RANGE * best, np.inf))


def grid_of(coefficients: np.ndarray) -> float:
    """The largest decimal number of which all are whole multiples, or zero."""
    for scale in _DECIMALS:
        scaled = np.abs(coefficients) * scale
        if not len(scaled) or scaled.max() * _FINEST_GRID > 1:
            break
        if (np.abs(scaled - scaled.round()) <= ROUNDING * scaled).all():
            return float(np.gcd.reduce(scaled.round().astype(np.int64))) / scale
    return 0.0


@dataclass(frozen=True)
class Grain:
    """How finely each objective's values can be told apart."""

    grid: np.ndarray  # the step between its values, or zero if there is none
    reach: np.ndarray  # stands in for its range where that is larger, so that one penalty does not hide the rest

    @classmethod
    def of(cls, problem: Problem) -> "Grain":
        """Both are known for a polynomial in integers alone."""
        grid, reach = np.zeros(problem.objectives), np.full(problem.objectives, np.inf)
        is_integer, linear = np.zeros(problem.columns, bool), problem.expansion.linear
        is_integer[problem.integers] = True
        is_continuous = (problem.lower < problem.upper) & ~is_integer
        continuous_terms = np.bincount(linear.rows, is_continuous[linear.columns[0]], problem.objectives)
        for j in np.flatnonzero(continuous_terms[: problem.objectives] == 0):
            row = problem.expansion.select(np.array([j]))
            varies = (problem.lower < problem.upper)[row.linear.columns[0]]
            if not row.nonlinear and is_integer[row.quadratic.columns].all():
                sizes = np.abs(np.append(row.linear.coefficients[varies], row.quadratic.coefficients))
                grid[j], reach[j] = grid_of(sizes), _REACH * np.median(sizes[sizes > 0]) if sizes.any() else np.inf
        return cls(grid, reach)


@dataclass(frozen=True)
class Frame:
    problem: Problem
    grain: Grain
    values: np.ndarray  # of the points that set the ranges
    noise: np.ndarray  # of each objective's best value
    varies: np.ndarray | bool = True

    @property
    def grid(self) -> np.ndarray:
        return self.grain.grid

    @cached_property
    def is_bent(self) -> bool:
        return any(back_transform.layers for back_transform in self.problem.back_transforms)

    @cached_property
    def span(self) -> np.ndarray:
        return yardstick(self.problem.original_objectives(self.values), self.varies)

    @cached_property
    def transformed_span(self) -> np.ndarray:
        return yardstick(self.values, self.varies)

    @cached_property
    def has_penalty_range(self) -> np.ndarray:
        return ranges_without_penalties(self.values) < np.ptp(self.values, axis=0)

    @property
    def _span_without_penalties(self) -> np.ndarray:
        return np.where(self.has_penalty_range, ranges_without_penalties(self.values), self.transformed_span)

    @cached_property
    def step(self) -> np.ndarray:
        """By how much a value must be lower to count as another."""
        has_no_conflict = len(self.grid) > 1 and not np.ptp(self.values, axis=0).any()
        least = (_HIDDEN_RANGE if has_no_conflict else RESOLUTION) * np.minimum(
            self._span_without_penalties, self.grain.reach
        )
        return np.where(self.grid > 0, self.grid, np.maximum(least, _CLEAR * self.noise))

    @cached_property
    def rounding(self) -> np.ndarray:
        """The room that a cap needs when it is a point's own value."""
        return np.maximum(_TIE_ROOM * np.minimum(self.step, RESOLUTION * self.transformed_span), self.noise / _CLEAR)

    @cached_property
    def resolution(self) -> float:
        """The depth that a box may have though no other value is left in it."""
        if self.grid.all():
            return 0.0
        shifted = self.problem.original_objectives(self.values) - self.problem.original_objectives(
            self.values - self.step
        )
        return float((shifted / self.span)[:, self.grid == 0].max())

    @cached_property
    def tells_values_apart(self) -> bool:
        """Whether noise hides no point. Beside a large constant it may be as much as an objective varies."""
        ranges = np.minimum(np.where(self.varies, np.ptp(self.values, axis=0), np.inf), self.grain.reach)
        is_hidden = np.where(self.grid > 0, self.noise >= self.grid, _CLEAR * self.noise > PROVEN * ranges)
        return self.resolution <= PROVEN and not is_hidden.any()

    def scaled(self, values: np.ndarray) -> np.ndarray:
        back_transform = self.problem.original_objectives
        return np.where(
            values >= FAR, FAR, (back_transform(values) - back_transform(self.values.min(axis=0))) / self.span
        )

    def unscaled(self, shares: np.ndarray) -> np.ndarray:
        """`-FAR` for a share below every value that the objective can take."""
        wanted = self.problem.original_objectives(self.values.min(axis=0)) + shares * self.span
        transformed = np.stack(
            [back_transform.inverse(wanted[..., j]) for j, back_transform in enumerate(self.problem.back_transforms)],
            axis=-1,
        )
        return np.where(
            shares >= FAR,
            FAR,
            np.where(np.isnan(transformed), np.where(shares > 0, FAR, -FAR), transformed).clip(-FAR, FAR),
        )

    def lowered(self, values: np.ndarray, depths: np.ndarray | float) -> np.ndarray:
        """Each row, better by its depth in every objective."""
        return self.unscaled(self.scaled(values) - np.reshape(depths, (-1, 1)))

    def span_at(self, value: np.ndarray, depth: float) -> np.ndarray:
        """The ranges in the solver's objectives, as they are between this value and that much below it."""
        if not self.is_bent:
            return self.span
        top = np.clip(value, self.values.min(axis=0), self.values.max(axis=0))
        depth = max(depth, RESOLUTION)
        secant = (top - self.lowered(top[None], depth)[0]) / depth
        upwards = (self.lowered(top[None], -depth)[0] - top) / depth
        usable = [(slope > 0) & (slope < FAR) for slope in (secant, upwards)]
        return np.select(usable, [secant, upwards], self.transformed_span)
