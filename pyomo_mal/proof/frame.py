"""Measures distances in objective space, as shares of the ranges of the original objectives.

The search keeps the transformed objectives, in which the subproblems are linear or convex. `Frame` carries a distance
through the back-transforms, and knows how finely two values can be told apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import FAR, NEGLIGIBLE, PROVEN, RESOLUTION, ROUNDING, ZERO

_HIDDEN_RANGE = 1e-8  # of its value: beside a large constant, so much may be the whole range of an objective
_NOISE_MARGIN = 10.0  # a value or a step counts only if it is this many times its error
_REACH = 100.0  # times the median coefficient: see `Grain.reach`
_PENALTY_RANGE = 1e3  # times the best value: a wider range is a penalty's, and a share of it hides the real choices
_LEAST_BEST_VALUE = 1e-3  # a smaller one may be what the engine leaves of a zero, and is no measure of a penalty
_CAP_ROOM = 1e-3  # of a step: enough for rounding, and far too little to let the next value in
_DECIMALS = [10.0**digits for digits in range(7)]  # data with more decimal places count as having no grid


def yardstick(values: np.ndarray, varies: np.ndarray | bool = True) -> np.ndarray:
    """Returns each objective's range over these points; without a range its size, and one if that is zero too.

    Where `varies` is false, the values differ only by their error.
    """
    size = np.abs(values).max(axis=0)
    ranges = np.ptp(values, axis=0)
    own = np.where(size > np.maximum(ZERO, _NOISE_MARGIN * ranges), size, 1.0)
    return np.where(varies & (ranges > NEGLIGIBLE * size), ranges, own)


def ranges_without_penalties(values: np.ndarray) -> np.ndarray:
    """Returns the ranges, each limited to a multiple of its best value in case a penalty has widened it."""
    best = np.abs(values.min(axis=0))
    return np.minimum(np.ptp(values, axis=0), np.where(best > _LEAST_BEST_VALUE, _PENALTY_RANGE * best, np.inf))


def grid_of(coefficients: np.ndarray) -> float:
    """Returns the largest decimal number of which all coefficients are integer multiples, or zero."""
    for scale in _DECIMALS:
        scaled = np.abs(coefficients) * scale
        if not len(scaled) or scaled.max() * NEGLIGIBLE > 1:  # so fine a grid is lost in the rounding of a sum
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
        """Finds the grid and the reach of each objective that is linear or quadratic in integers alone."""
        q = problem.objectives
        grid = np.zeros(q)
        reach = np.full(q, np.inf)
        is_free = problem.lower < problem.upper
        is_integer = np.zeros(problem.columns, bool)
        is_integer[problem.integers] = True
        linear = problem.expansion.linear
        continuous_terms = np.bincount(linear.rows, (is_free & ~is_integer)[linear.columns[0]], q)
        for j in np.flatnonzero(continuous_terms[:q] == 0):
            row = problem.expansion.select(np.array([j]))
            if row.nonlinear or not is_integer[row.quadratic.columns].all():
                continue
            coefficients = row.linear.coefficients[is_free[row.linear.columns[0]]]
            sizes = np.abs(np.append(coefficients, row.quadratic.coefficients))
            grid[j] = grid_of(sizes)
            if sizes.any():
                reach[j] = _REACH * np.median(sizes[sizes > 0])
        return cls(grid, reach)


@dataclass(frozen=True)
class Frame:
    """The ranges and the resolution of a set of points. Its methods take values of the transformed objectives."""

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
        """Whether some original objective is a nonlinear function of its transformed one."""
        return any(back_transform.layers for back_transform in self.problem.back_transforms)

    @cached_property
    def span(self) -> np.ndarray:
        """The `yardstick` of the original objectives."""
        return yardstick(self.problem.original_objectives(self.values), self.varies)

    @cached_property
    def transformed_span(self) -> np.ndarray:
        """The `yardstick` of the transformed objectives."""
        return yardstick(self.values, self.varies)

    @cached_property
    def has_penalty_range(self) -> np.ndarray:
        """Marks the objectives whose range a penalty seems to have widened."""
        return ranges_without_penalties(self.values) < np.ptp(self.values, axis=0)

    @property
    def _span_without_penalties(self) -> np.ndarray:
        return np.where(self.has_penalty_range, ranges_without_penalties(self.values), self.transformed_span)

    @cached_property
    def step(self) -> np.ndarray:
        """The amount by which a value must be lower to count as another."""
        has_no_conflict = len(self.grid) > 1 and not np.ptp(self.values, axis=0).any()
        share = _HIDDEN_RANGE if has_no_conflict else RESOLUTION
        least = share * np.minimum(self._span_without_penalties, self.grain.reach)
        return np.where(self.grid > 0, self.grid, np.maximum(least, _NOISE_MARGIN * self.noise))

    @cached_property
    def rounding(self) -> np.ndarray:
        """The room that a cap needs when it is a point's own value."""
        step = np.minimum(self.step, RESOLUTION * self.transformed_span)
        return np.maximum(_CAP_ROOM * step, self.noise / _NOISE_MARGIN)

    @cached_property
    def resolution(self) -> float:
        """The depth that a box may have though no other value is left in it."""
        if self.grid.all():
            return 0.0
        original = self.problem.original_objectives
        steps = original(self.values) - original(self.values - self.step)
        return float((steps / self.span)[:, self.grid == 0].max())

    @cached_property
    def tells_values_apart(self) -> bool:
        """Whether the noise is too small to hide a point. Beside a large constant it may be a whole range."""
        ranges = np.minimum(np.where(self.varies, np.ptp(self.values, axis=0), np.inf), self.grain.reach)
        is_hidden = np.where(self.grid > 0, self.noise >= self.grid, _NOISE_MARGIN * self.noise > PROVEN * ranges)
        return self.resolution <= PROVEN and not is_hidden.any()

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Returns the values as shares of the original ranges, from the ideal point. `FAR` stays `FAR`."""
        original = self.problem.original_objectives
        shares = (original(values) - original(self.values.min(axis=0))) / self.span
        return np.where(values >= FAR, FAR, shares)

    def unscaled(self, shares: np.ndarray) -> np.ndarray:
        """Undoes `scaled`. A share beyond every value that the objective can take becomes `FAR` or `-FAR`."""
        original = self.problem.original_objectives(self.values.min(axis=0)) + shares * self.span
        columns = [transform.inverse(original[..., j]) for j, transform in enumerate(self.problem.back_transforms)]
        transformed = np.stack(columns, axis=-1)
        beyond = np.where(shares > 0, FAR, -FAR)
        transformed = np.where(np.isnan(transformed), beyond, transformed).clip(-FAR, FAR)
        return np.where(shares >= FAR, FAR, transformed)

    def lowered(self, values: np.ndarray, depths: np.ndarray | float) -> np.ndarray:
        """Returns each row of values, made better by its depth in every objective."""
        return self.unscaled(self.scaled(values) - np.reshape(depths, (-1, 1)))

    def span_at(self, value: np.ndarray, depth: float) -> np.ndarray:
        """Returns the original ranges in transformed units, by the secant from this value to `depth` below it."""
        if not self.is_bent:
            return self.span
        top = np.clip(value, self.values.min(axis=0), self.values.max(axis=0))
        depth = max(depth, RESOLUTION)
        secant = (top - self.lowered(top[None], depth)[0]) / depth
        upwards = (self.lowered(top[None], -depth)[0] - top) / depth
        usable = [(slope > 0) & (slope < FAR) for slope in (secant, upwards)]
        return np.select(usable, [secant, upwards], self.transformed_span)
