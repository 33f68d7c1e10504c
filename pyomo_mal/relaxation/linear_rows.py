"""Turns a problem's linear part into a `Program`, and a subproblem into that program's objective and extra rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mal.engine.scaling import first_scales, middle, objective_sizes
from pyomo_mal.mip.program import Program, linear_part, moved_limits
from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.tolerances import SUM_ROUNDING

# A range is stretched to a number between these. Solvers' tolerances are absolute: they would swallow the costs
# per unit of a smaller one, and the rounding errors of a larger one would exceed them.
_SCALED_RANGE = (1e3, 1e5)
_INTEGER_ROUNDING = (1e-9, 0.25)  # the least and the most by which a bound may miss an integer through rounding
_LARGEST_COST = 1e7  # the stretching stops where a cost, or its own factor, would pass this


@dataclass(frozen=True)
class LinearModel:
    """A program's constraints, with the objectives costs·x + constants beside them."""

    program: Program
    costs: np.ndarray
    constants: np.ndarray

    @cached_property
    def typical_costs(self) -> np.ndarray:
        return typical_sizes(self.costs)


def typical_sizes(rows: np.ndarray) -> np.ndarray:
    """Returns the geometric mean of each row's entries that are not zero."""
    used = rows != 0
    logs = np.log(np.abs(rows), out=np.zeros(used.shape), where=used)
    return np.exp(logs.sum(axis=1) / used.sum(axis=1).clip(1))


def first_span(problem: Problem) -> np.ndarray:
    """Guesses the objectives' ranges, for use until the ends are known. No claim rests on the guess."""
    costs = linear_part(problem)[: problem.objectives].toarray()
    if problem.is_linear:
        return _SCALED_RANGE[0] * typical_sizes(costs)
    sizes = first_scales(problem).variable
    guess = np.where(np.isnan(problem.start), middle(problem, sizes), problem.start)
    steps = np.abs(costs[:, problem.integers])  # an integer cannot move by less
    least = np.nan_to_num(np.where(steps > 0, steps, np.inf).min(axis=1, initial=np.inf), posinf=0.0)
    return np.maximum(objective_sizes(problem, sizes, np.clip(guess, problem.lower, problem.upper)), least)


def integer_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Returns the bounds, with those of integers rounded inwards.

    Rounding errors are allowed for: a constraint such as 0.1·x ≤ 0.3 gives the bound 2.9999999999999996.
    """
    lower, upper = problem.lower.copy(), problem.upper.copy()
    integers = problem.integers
    below, above = np.clip(SUM_ROUNDING * np.abs([lower[integers], upper[integers]]), *_INTEGER_ROUNDING)
    lower[integers] = np.ceil(lower[integers] - below) + 0.0  # without −0.0
    upper[integers] = np.floor(upper[integers] + above)
    return lower, upper


def linear_model(problem: Problem, matrix: sparse.csr_array, constant: np.ndarray) -> LinearModel:
    """Returns the problem with matrix·x + constant for its rows. Columns beyond its own are free and continuous."""
    q = problem.objectives
    extra = np.full(matrix.shape[1] - problem.columns, np.inf)
    lower, upper = integer_bounds(problem)
    rows = sparse.csr_array(matrix[q:])
    rows.eliminate_zeros()
    row_lower, row_upper = moved_limits(rows, np.array([problem.row_lower, problem.row_upper]), constant[q:])
    program = Program(
        rows,
        row_lower,
        row_upper,
        np.append(lower, -extra),
        np.append(upper, extra),
        np.isin(np.arange(matrix.shape[1]), problem.integers),
        np.zeros(matrix.shape[1]),
    )
    return LinearModel(program, matrix[:q].toarray(), constant[:q])


def linear_constraints(problem: Problem) -> tuple[Program, np.ndarray]:
    """Returns a program of the linear constraints alone, and their indices among all constraints."""
    program = linear_model(problem, linear_part(problem), problem.expansion.constant).program
    rows = np.setdiff1d(np.arange(problem.constraints), problem.functions.slope_rows - problem.objectives)
    return program.with_only(rows), rows


@dataclass(frozen=True)
class ScaledScalarisation:
    """The factors that bring a subproblem to sizes at which a solver's tolerances mean what they should."""

    scale: float  # the program's value is this times the score
    factors: np.ndarray  # of each objective in its rows
    max_entries: np.ndarray  # of the max's column in those rows
    max_cost: float


def scaled_scalarisation(model: LinearModel, asked: Scalarisation) -> ScaledScalarisation:
    steps = asked.span / model.typical_costs
    range_scale = np.clip(steps, *_SCALED_RANGE)
    largest = np.abs(asked.weights @ model.costs).max(initial=np.finfo(float).eps ** 2)
    scale = max(min(steps.max(), _LARGEST_COST / largest, _LARGEST_COST), _SCALED_RANGE[0])
    factors = range_scale / asked.span
    return ScaledScalarisation(scale, factors, factors * asked.unit / range_scale.max(), scale / range_scale.max())


@dataclass(frozen=True)
class Posed:
    """A subproblem as a program. If it has a max, that is the last column, and its rows are the last ones."""

    program: Program
    scale: float
    max_entries: np.ndarray

    def column_values(self, x: np.ndarray) -> np.ndarray:
        """Returns x as a solution of the program, with the max's column as low as it can be."""
        count = len(self.max_entries)
        if not count:
            return x
        excess = (self.program.matrix @ np.append(x, 0.0) - self.program.row_upper)[-count:]
        return np.append(x, (excess / self.max_entries).max())


def pose(model: LinearModel, asked: Scalarisation) -> Posed:
    """Returns the subproblem as a program: its weighted sum as the costs, and rows for its caps and its max."""
    scaled = scaled_scalarisation(model, asked)
    in_max = asked.in_max
    capped = asked.caps < np.inf
    weights = scaled.scale * asked.weights
    rows = scaled.factors[:, None] * model.costs
    program = replace(model.program, cost=weights @ model.costs, offset=float(weights @ model.constants))
    errors = rounding_of(asked.caps, model.constants) * (model.constants != 0)
    caps = scaled.factors * (asked.caps + errors - model.constants)
    tops = scaled.factors * (asked.reference - model.constants)
    # A step of an objective in integers alone may be a tiny share of its range, and its cap must still tell.
    is_discrete = ~(model.costs[:, ~program.integer & (program.lower < program.upper)]).any(axis=1)
    finer = np.where(is_discrete, np.maximum(1 / (scaled.factors * model.typical_costs), 1.0), 1.0)
    rows = np.vstack([(finer[:, None] * rows)[capped], rows[in_max]])
    limits = np.append((finer * caps)[capped], tops[in_max])
    if in_max.any():
        program = program.with_columns(np.array([-np.inf]), np.array([np.inf]))
        program.cost[-1] = scaled.max_cost
        rows = np.column_stack([rows, np.append(np.zeros(capped.sum()), -scaled.max_entries[in_max])])
    if len(rows):
        program = program.with_rows(rows, limits)
    return Posed(program, scaled.scale, scaled.max_entries[in_max])
