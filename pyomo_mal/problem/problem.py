"""The problem that the solver sees: minimise F(x) subject to row_lower ≤ g(x) ≤ row_upper and lower ≤ x ≤ upper."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Functions, Values
from pyomo_mal.problem.implied_bounds import one_sided, propagated
from pyomo_mal.problem.linear_map import LinearMap

NO_BOUND = 1e19  # as in AMPL, a bound or limit beyond this is none
_ADDITION_ROUNDING = 2e-16  # the relative error of one addition
_PROPAGATION_ROUNDS = 2  # of `implied_box`: each passes a bound through one more row
_COST_PROPAGATION_ROUNDS = 8  # from the cost to an investment, its capacity, its flows, and the others at their node
_LOOSE_FACTOR = 10.0  # a box that is this many times its implied width is loose
_POINT_WIDTH = 1e-13  # of the box: a narrower implied box is a point, and no use for samples
_STEEPEST_SLOPE = 1e150  # of a back-transform: its square is still finite


@dataclass(frozen=True)
class Definitions:
    """Variables that equal the largest of their own pieces, which depend on earlier definitions only."""

    columns: np.ndarray
    first_piece: np.ndarray  # each variable's first row in `pieces`
    is_root: np.ndarray  # the variable is the square root of its one piece
    pieces: Values

    def apply(self, x: np.ndarray) -> None:
        """Sets these variables to their defined values, in place."""
        largest = np.maximum.reduceat(self.pieces.values(x, 0.0), self.first_piece, axis=1)
        x[:, self.columns] = np.where(self.is_root, np.sqrt(np.abs(largest)), largest)


@dataclass(frozen=True)
class Problem:
    """Plain data in the model's own units, so it pickles. Its rows are the objectives, then the constraints."""

    expansion: Expansion
    back_transforms: tuple[BackTransform, ...]  # one for each objective
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray  # NaN where the user gave none
    given_scale: np.ndarray  # typical sizes from `scaling_factor`, NaN where there is none
    given_row_scale: np.ndarray  # likewise, for objectives and constraints
    auxiliary_rows: np.ndarray  # bool: constraints that only define a variable of our own
    definitions: tuple[Definitions, ...] = ()
    # (column, constraint) where the constraint defines a variable of the user's, the objectives' own first.
    objective_variables: tuple[tuple[int, int], ...] = ()
    convex: bool = False  # apart from its integers
    integers: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))  # the columns that must be integer
    caps: np.ndarray | float = np.inf  # on the objectives, which some of the constraints hold

    @property
    def objectives(self) -> int:
        return len(self.back_transforms)

    @property
    def columns(self) -> int:
        return len(self.lower)

    @property
    def constraints(self) -> int:
        return len(self.row_lower)

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.expansion, self.columns, self.integers)

    @property
    def is_linear(self) -> bool:
        return not len(self.functions.slope_rows)

    @cached_property
    def positive_nonlinear_columns(self) -> np.ndarray:
        """The columns of nonlinear terms whose lower bound is positive, as under a logarithm or in a divisor."""
        columns = np.unique(self.functions.slope_columns)
        return columns[self.lower[columns] > 0]

    @cached_property
    def _linear_rows(self) -> tuple[sparse.coo_array, np.ndarray]:
        """The linear constraints, as rows·x ≤ limits."""
        linear = self.expansion.linear
        q = self.objectives
        own = (linear.rows >= q) & ~np.isin(linear.rows, self.functions.slope_rows)
        places = (linear.rows[own] - q, linear.columns[0, own])
        shape = (self.constraints, self.columns)
        limits = (limit - self.expansion.constant[q:] for limit in (self.row_lower, self.row_upper))
        return one_sided(sparse.csr_array((linear.coefficients[own], places), shape), *limits)

    @cached_property
    def implied_box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, as far as the linear constraints narrow them. They may cross if no point is feasible."""
        return propagated(*self._linear_rows, (self.lower, self.upper), False, _PROPAGATION_ROUNDS)

    def box_below(self, weights: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the bounds that hold wherever weights·F is at most this value. The problem must be linear."""
        linear = self.expansion.linear
        q = self.objectives
        (rows, limits) = self._linear_rows
        own = linear.rows < q
        costs = np.bincount(linear.columns[0, own], linear.coefficients[own] * weights[linear.rows[own]], self.columns)
        rows = sparse.vstack([rows, sparse.coo_array(costs[None])], "coo")
        limits = np.append(limits, value - weights @ self.expansion.constant[:q])
        return propagated(rows, limits, self.implied_box, False, _COST_PROPAGATION_ROUNDS)

    @cached_property
    def working_box(self) -> tuple[np.ndarray, np.ndarray]:
        """The box for guesses and samples: the bounds, but the implied ones where a nonlinear variable's are loose."""
        if self.is_linear or not self.constraints:
            return self.lower, self.upper
        (lower, upper) = self.implied_box
        width = self.upper - self.lower
        is_loose = (width < np.inf) & (upper - lower < width / _LOOSE_FACTOR) & (upper - lower > width * _POINT_WIDTH)
        is_loose &= np.isin(np.arange(self.columns), self.functions.slope_columns)
        return np.where(is_loose, lower, self.lower), np.where(is_loose, upper, self.upper)

    @cached_property
    def cones(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that are entries of a norm, and for each the column of that norm."""
        found = [np.empty((2, 0), np.intp)]
        for level in self.definitions:
            squares = level.pieces.expansion.quadratic
            owner = np.searchsorted(level.first_piece, squares.rows, "right") - 1
            found.append(np.array([squares.columns[0], level.columns[owner]])[:, level.is_root[owner]])
        entries, norms = np.hstack(found)
        return entries, norms

    @cached_property
    def _limit_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The divisors of a violation of each lower and each upper limit."""
        lower, upper = (np.where(np.isfinite(a), np.maximum(1, np.abs(a)), 1) for a in (self.row_lower, self.row_upper))
        return lower, upper

    @cached_property
    def _objective_jacobian(self) -> tuple[np.ndarray, np.ndarray]:
        """The constant part of the objectives' Jacobian, flattened, and the places in it of the varying entries."""
        linear = self.expansion.linear
        functions = self.functions
        size = self.objectives * self.columns
        own = linear.rows < self.objectives
        constant = np.bincount((linear.rows * self.columns + linear.columns[0])[own], linear.coefficients[own], size)
        places = functions.slope_rows * self.columns + functions.slope_columns
        return constant.astype(float), places[functions.slope_rows < self.objectives]

    def objective_gradients(self, slopes: np.ndarray) -> np.ndarray:
        """Returns the gradients, in the shape (points, objectives, columns), from the slopes of `derivatives`."""
        constant, places = self._objective_jacobian
        if len(places) == len(constant):
            gradients = slopes[:, : len(places)] + constant
        else:
            gradients = np.repeat(constant[None], len(slopes), axis=0)
            gradients[:, places] += slopes[:, : len(places)]
        return gradients.reshape(len(slopes), self.objectives, self.columns)

    def excess(self, g: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Returns how far each constraint is outside its limits, relative to a limit that is larger than one."""
        lower_size, upper_size = self._limit_sizes
        below, above = (self.row_lower - noise - g) / lower_size, (g - self.row_upper - noise) / upper_size
        return np.maximum(np.maximum(below, above), 0)

    @cached_property
    def _term_sizes(self) -> LinearMap:
        linear = self.expansion.linear.renumbered(np.arange(len(self.expansion)) - self.objectives)
        sizes = np.abs(linear.coefficients) * (self.row_lower == self.row_upper)[linear.rows]
        sizes *= _ADDITION_ROUNDING * np.sqrt(np.bincount(linear.rows))[linear.rows]
        return LinearMap(linear.columns[0], linear.rows, sizes, (self.columns, self.constraints))

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """Returns by how much the order of its sum can change each equality. `solve/settling.py` removes that much."""
        return self._term_sizes(np.abs(x))

    def completed(self, x: np.ndarray) -> np.ndarray:
        """Returns a copy in which each defined variable has exactly the value of its definition."""
        x = x.copy()
        for definitions in self.definitions:
            definitions.apply(x)
        return x

    def original_objectives(self, transformed: np.ndarray) -> np.ndarray:
        """Returns the values of the original objectives, given those of the transformed ones."""
        if not any(back_transform.layers for back_transform in self.back_transforms):
            return transformed.copy()
        values = [back_transform.value(transformed[..., j]) for j, back_transform in enumerate(self.back_transforms)]
        return np.stack(values, axis=-1)

    def original_slopes(self, transformed: np.ndarray) -> np.ndarray:
        """Returns the slopes of the back-transforms, finite and positive so that weights convert in both directions."""
        if not any(back_transform.layers for back_transform in self.back_transforms):
            return np.ones(transformed.shape)
        slopes = [back_transform.slope(transformed[:, j]) for j, back_transform in enumerate(self.back_transforms)]
        return np.clip(np.nan_to_num(np.column_stack(slopes), nan=np.inf), 1 / _STEEPEST_SLOPE, _STEEPEST_SLOPE)

    def transformed_caps(self, caps: np.ndarray) -> np.ndarray:
        """Converts caps on the original objectives to the transformed ones; minus infinity where no value meets one."""
        inverses = [back_transform.inverse(caps[..., j]) for j, back_transform in enumerate(self.back_transforms)]
        transformed = np.stack(inverses, axis=-1)
        # A cap outside the range of its back-transform lies either above all of its values or below all of them.
        is_outside = np.isnan(transformed) | (caps == np.inf)
        is_above = caps >= self.original_objectives(np.zeros(self.objectives))
        return np.where(is_outside, np.where(is_above, np.inf, -np.inf), transformed)

    def with_caps(self, caps: np.ndarray) -> "Problem":
        """Returns the problem with one more constraint for each transformed objective whose cap is below infinity."""
        capped = np.flatnonzero(caps < np.inf)
        if not len(capped):
            return self
        return replace(
            self,
            expansion=self.expansion.stack(self.expansion.select(capped)),
            row_lower=np.append(self.row_lower, np.full(len(capped), -np.inf)),
            row_upper=np.append(self.row_upper, caps[capped]),
            given_row_scale=np.append(self.given_row_scale, self.given_row_scale[capped]),
            auxiliary_rows=np.append(self.auxiliary_rows, np.zeros(len(capped), bool)),
            caps=np.minimum(self.caps, caps),
        )

    def with_objective(self, pieces: Expansion) -> "Problem":
        """Returns the problem that minimises the largest of these convex rows. Several rows take one more column."""
        rows = self.expansion.select(self.objectives + np.arange(self.constraints))
        sizes = np.append(np.nan, self.given_row_scale[self.objectives :])
        single = replace(
            self, back_transforms=(BackTransform(),), given_row_scale=sizes, objective_variables=(), caps=np.inf
        )
        count = len(pieces)
        if count == 1:
            return replace(single, expansion=pieces.stack(rows))
        new = np.array([self.columns])
        n = self.columns + 1
        below = replace(pieces, linear=pieces.linear.joined(Expansion.affine(-np.ones((count, 1)), new).linear))
        levels = [replace(level, pieces=Values(level.pieces.expansion, n)) for level in self.definitions]
        return replace(
            single,
            expansion=Expansion.affine(np.ones((1, 1)), new).stack(rows).stack(below),
            row_lower=np.append(self.row_lower, np.full(count, -np.inf)),
            row_upper=np.append(self.row_upper, np.zeros(count)),
            lower=np.append(self.lower, -np.inf),
            upper=np.append(self.upper, np.inf),
            start=np.append(self.start, 0.0),
            given_scale=np.append(self.given_scale, np.nan),
            given_row_scale=np.append(sizes, np.full(count, np.nan)),
            auxiliary_rows=np.append(self.auxiliary_rows, np.ones(count, bool)),
            definitions=(*levels, Definitions(new, np.zeros(1, np.intp), np.zeros(1, bool), Values(pieces, n))),
        )

    def plans_of(self, x: np.ndarray) -> np.ndarray:
        """Numbers the points' plans from 0 in order of first appearance, so that equal integers get equal numbers."""
        numbers: dict[bytes, int] = {}
        plans = x[:, self.integers] + 0.0  # which turns −0.0 into 0.0
        return np.array([numbers.setdefault(plan.tobytes(), len(numbers)) for plan in plans], int)

    def with_plan(self, x: np.ndarray) -> "Problem":
        """Returns the continuous problem that is left when the integers have their values in x."""
        held = copy(self)  # unlike `replace`, this keeps the cached derivatives
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.integers] = upper[self.integers] = x[self.integers]
        vars(held).update(lower=lower, upper=upper, integers=self.integers[:0], functions=self.functions)
        for cached in ("implied_box", "working_box", "positive_nonlinear_columns"):
            vars(held).pop(cached, None)
        return held

    def widened_to(self, x: np.ndarray) -> "Problem":
        """Returns the problem with the limits that x misses moved just far enough for it."""
        g = self.functions.values(self.completed(x[None]), 0.0)[0, self.objectives :]
        lower, upper = np.fmin(self.row_lower, g), np.fmax(self.row_upper, g)
        is_equality = self.row_lower == self.row_upper
        return replace(self, row_lower=np.where(is_equality, g, lower), row_upper=np.where(is_equality, g, upper))

    def least_violation(self, row_scale: np.ndarray) -> "Problem":
        """Returns the problem of the least sum of squared, scaled violations: the augmented Lagrangian as τ → ∞."""
        soft = np.flatnonzero(~self.auxiliary_rows)
        count = len(soft)
        new = self.columns + np.arange(len(soft))
        rows = self.expansion.select(self.objectives + np.arange(self.constraints))
        rows = replace(rows, linear=rows.linear.joined(Terms.monomials(soft, row_scale[soft], new)))
        squares = Terms.monomials(np.zeros(count), np.full(count, 0.5), new, new)
        return replace(
            self,
            expansion=Expansion(np.zeros(1), Terms.monomials([], [], []), squares, ()).stack(rows),
            back_transforms=(BackTransform(),),
            lower=np.append(self.lower, np.full(count, -np.inf)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            start=np.append(self.start, np.zeros(count)),
            given_scale=np.append(self.given_scale, np.ones(count)),
            given_row_scale=np.append(1.0, row_scale),
            definitions=(),
            objective_variables=(),
        )
