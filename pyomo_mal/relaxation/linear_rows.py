"""A problem's linear part as a `Program`, and a subproblem as that program's objective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mal.engine.scaling import first_scales, middle, objective_sizes
from pyomo_mal.mip.program import Program, moved_limits
from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.tolerances import SUM_ROUNDING

# A range is stretched to a number between these. Solvers' tolerances are absolute: they would swallow the costs
# per unit of a smaller one, and the rounding errors of a larger one would exceed them.
_SCALED_RANGE = (1e3, 1e5)
_NEARLY_WHOLE = (1e-9, 0.25)  # the least and the most that is put down to rounding
_LARGEST_COST = 1e7


@dataclass(frozen=True)
class LinearModel:
    """The objectives are costs·x + constants. Every row of `program` is a constraint."""

    program: Program
    costs: np.ndarray
    constants: np.ndarray

    @cached_property
    def typical_costs(self) -> np.ndarray:
        return typical_sizes(self.costs)


def typical_sizes(rows: np.ndarray) -> np.ndarray:
    """The geometric mean of each row's entries that are not zero."""
    used = rows != 0
    return np.exp(np.log(np.abs(rows), out=np.zeros(used.shape), where=used).sum(axis=1) / used.sum(axis=1).clip(1))


def first_span(problem: Problem) -> np.ndarray:
    """Stands in for the ranges until the ends are known. It only steers, and no claim rests on it."""
    costs = linear_part(problem)[: problem.objectives].toarray()
    if problem.is_linear:
        return _SCALED_RANGE[0] * typical_sizes(costs)
    sizes = first_scales(problem).variable
    guess = np.where(np.isnan(problem.start), middle(problem, sizes), problem.start)
    steps = np.abs(costs[:, problem.integers])  # an integer cannot move by less
    least = np.nan_to_num(np.where(steps > 0, steps, np.inf).min(axis=1, initial=np.inf), posinf=0.0)
    return np.maximum(objective_sizes(problem, sizes, np.clip(guess, problem.lower, problem.upper)), least)


def linear_part(problem: Problem) -> sparse.csr_array:
    """Of all rows, the objectives first."""
    terms = problem.expansion.linear
    shape = len(problem.expansion), problem.columns
    matrix = sparse.csr_array((terms.coefficients, (terms.rows, terms.columns[0])), shape)
    matrix.eliminate_zeros()
    return matrix


def integer_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with those of integers rounded inwards. A constraint such as 0.1·x ≤ 0.3 gives 2.9999999999999996."""
    lower, upper, whole = problem.lower.copy(), problem.upper.copy(), problem.integers
    below, above = np.clip(SUM_ROUNDING * np.abs([lower[whole], upper[whole]]), *_NEARLY_WHOLE)
    lower[whole], upper[whole] = np.ceil(lower[whole] - below) + 0.0, np.floor(upper[whole] + above)
    return lower, upper


def linear_model(problem: Problem, matrix: sparse.csr_array, constant: np.ndarray) -> LinearModel:
    """For the problem whose rows are matrix·x + constant. Columns beyond its own are free and continuous."""
    q, extra = problem.objectives, np.full(matrix.shape[1] - problem.columns, np.inf)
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


def straight_program(problem: Problem) -> tuple[Program, np.ndarray]:
    """The linear constraints alone, and their numbers."""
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
    range_scale, largest = (
        np.clip(steps, *_SCALED_RANGE),
        np.abs(asked.weights @ model.costs).max(initial=np.finfo(float).eps ** 2),
    )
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
        """With the max's column as low as it can be."""
        if not (count := len(self.max_entries)):
            return x
        excess = (self.program.matrix @ np.append(x, 0.0) - self.program.row_upper)[-count:]
        return np.append(x, (excess / self.max_entries).max())


def pose(model: LinearModel, asked: Scalarisation) -> Posed:
    scaled, part, capped = scaled_scalarisation(model, asked), asked.in_max, asked.caps < np.inf
    weights, rows = scaled.scale * asked.weights, scaled.factors[:, None] * model.costs
    program = replace(model.program, cost=weights @ model.costs, offset=float(weights @ model.constants))
    errors = rounding_of(asked.caps, model.constants) * (model.constants != 0)
    caps, tops = (scaled.factors * (limit - model.constants) for limit in (asked.caps + errors, asked.reference))
    # A step of an objective in integers alone may be a tiny share of its range, and its cap must still tell.
    is_whole = ~(model.costs[:, ~program.integer & (program.lower < program.upper)]).any(axis=1)
    finer = np.where(is_whole, np.maximum(1 / (scaled.factors * model.typical_costs), 1.0), 1.0)
    rows = np.vstack([(finer[:, None] * rows)[capped], rows[part]])
    limits = np.append((finer * caps)[capped], tops[part])
    if part.any():
        program = program.with_columns(np.array([-np.inf]), np.array([np.inf]))
        program.cost[-1] = scaled.max_cost
        rows = np.column_stack([rows, np.append(np.zeros(capped.sum()), -scaled.max_entries[part])])
    return Posed(program.with_rows(rows, limits) if len(rows) else program, scaled.scale, scaled.max_entries[part])
