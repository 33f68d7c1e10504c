"""Sizes of the constraints, given those of the variables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.scaling.geometric import geometric_scaling
from pyomo_mal.problem.problem import NO_BOUND, Problem
from pyomo_mal.tolerances import NEGLIGIBLE

_DROP_TOLERANCE = 1e-8  # of the largest entry of its row, and of its column too: no choice of units explains both
_LIMIT_SHARE = 0.1  # a row of many small terms is at least this share of its limit
_GIVEN_SIZE_RANGE = 1e3  # a row's `scaling_factor` is followed as far as this factor from the size of its terms
_BALANCING_SWEEPS = 10  # of geometric scaling, which need not converge to be of use
_LEAST_BALANCED_ENTRY = 1e-6  # of its row: a smaller coefficient would drag its column's factor with it
_LEAST_COLUMN_FACTOR = 0.01  # with a smaller one δ would freeze two variables that a large coefficient ties together
_LARGEST_ENTRY = 3.0  # in balanced sizes. The rounding errors of unpivoted factors grow with its square
_COLUMN_DAMPING = 0.02  # draws a column towards its own size, without which a long chain of equations drifts


@dataclass(frozen=True)
class Scales:
    """The typical sizes of a problem's variables and constraints."""

    variable: np.ndarray
    row: np.ndarray  # of the constraints
    # Sizes in which the constraints' coefficients are all near one: the units of δ and τ in the Newton matrix.
    pivot_variable: np.ndarray
    pivot_row: np.ndarray

    def extended(self, variable: np.ndarray, row: np.ndarray) -> "Scales":
        """Returns the scales of the problem with further variables and rows of these sizes."""
        return Scales(
            np.append(self.variable, variable),
            np.append(self.row, row),
            np.append(self.pivot_variable, variable),
            np.append(self.pivot_row, row),
        )


class Slopes(NamedTuple):
    """The absolute values of the entries of the constraints' Jacobian."""

    rows: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray


def is_negligible(rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Marks the entries, such as sin(π), that are tiny beside another of their row and another of their column."""
    in_row = np.zeros(rows.max(initial=0) + 1)
    np.maximum.at(in_row, rows, sizes)
    in_column = np.zeros(columns.max(initial=0) + 1)
    np.maximum.at(in_column, columns, sizes)
    return sizes < _DROP_TOLERANCE * np.minimum(in_row[rows], in_column[columns])


def slopes_at(problem: Problem, points: np.ndarray) -> Slopes:
    """Returns the median slopes over the points, since at one point a slope may vanish, or explode beside a bound."""
    rows, columns, entries = problem.functions.jacobian(problem.functions.derivatives(points)[0])
    sizes = np.sort(np.nan_to_num(np.abs(entries), nan=0.0, posinf=0.0), axis=0)[len(points) // 2]
    own = (rows >= problem.objectives) & (sizes > 0)
    return Slopes(rows[own] - problem.objectives, columns[own], sizes[own])


def largest_terms(slopes: Slopes, scale: np.ndarray, count: int) -> np.ndarray:
    """Returns the largest |∂row/∂x|·size of each of the `count` constraints."""
    largest = np.zeros(count)
    np.maximum.at(largest, slopes.rows, slopes.sizes * scale[slopes.columns])
    return largest


def limit_sizes(problem: Problem) -> np.ndarray:
    """Returns how far each constraint's terms must go to reach its nearer limit; zero where that says nothing.

    The distance is also measured from the point of the box that is nearest to zero, so a far origin adds nothing.
    """
    expansion = problem.expansion
    q = problem.objectives
    nearest_zero = np.clip(0, problem.lower, problem.upper)
    limits = np.array([problem.row_lower, problem.row_upper])
    constant = expansion.constant[q:]
    at_nearest = constant.copy()
    magnitude = np.abs(constant)
    for terms in (expansion.linear, expansion.quadratic):
        values = terms.coefficients * nearest_zero[terms.columns].prod(axis=0)
        at_nearest += np.bincount(terms.rows, values, len(expansion))[q:]
        magnitude += np.bincount(terms.rows, np.abs(values), len(expansion))[q:]
    distances = np.minimum(np.abs(limits - constant), np.abs(limits - at_nearest))
    nearer = np.where(distances > NEGLIGIBLE * np.maximum(magnitude, 1.0), distances, np.inf).min(axis=0)
    return np.where(nearer < NO_BOUND, nearer, 0.0)


def _balancing_factors(slopes: Slopes, scale: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns factors for the columns and rows that bring the geometric mean of the coefficients in each to one."""
    entries = slopes.sizes * scale[slopes.columns] / sizes[slopes.rows]
    kept = entries > _LEAST_BALANCED_ENTRY
    rows, columns = slopes.rows[kept], slopes.columns[kept]
    logs = np.log(entries[kept])
    row_means = np.bincount(rows, logs, len(sizes)) / np.maximum(np.bincount(rows, minlength=len(sizes)), 1)

    def not_too_small(column_logs: np.ndarray) -> np.ndarray:
        return np.maximum(column_logs, np.log(_LEAST_COLUMN_FACTOR))

    row_logs, column_logs = geometric_scaling(
        rows, columns, logs, row_means, len(scale), _BALANCING_SWEEPS, not_too_small, _COLUMN_DAMPING
    )
    return np.exp(column_logs), np.exp(row_logs)


def with_rows(problem: Problem, scale: np.ndarray, slopes: Slopes) -> Scales:
    """Returns the `Scales` for these sizes of the variables. A constraint is as large as its largest movable term."""
    moving = scale * (problem.upper > problem.lower)
    moving[problem.integers] = 0.0
    largest = largest_terms(slopes, moving, problem.constraints)
    limits = limit_sizes(problem)
    sizes = np.where(largest > 0, np.maximum(largest, _LIMIT_SHARE * limits), limits)
    given = problem.given_row_scale[problem.objectives :]
    given = np.where(sizes > 0, np.clip(given, sizes / _GIVEN_SIZE_RANGE, sizes * _GIVEN_SIZE_RANGE), given)
    sizes = np.where(sizes > 0, sizes, 1.0)
    sizes = np.where(np.isnan(given), sizes, given)
    columns, rows = _balancing_factors(slopes, moving, sizes)
    largest = largest_terms(slopes, moving * columns, len(sizes))
    return Scales(scale, sizes, scale * columns, np.maximum(sizes * rows, largest / _LARGEST_ENTRY))
