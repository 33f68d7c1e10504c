"""Sizes of the constraints, given those of the variables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import NEGLIGIBLE

NO_BOUND = 1e19  # as in AMPL, a bound or limit beyond this is none
_FAINT = 1e-8  # of the largest entry of its row, and of its column too: no choice of units explains both
_LIMIT_SHARE = 0.1  # a row of many small terms is at least this share of its limit
_TRUST = 1e3  # a row's `scaling_factor` is followed as far as this factor from the size of its terms
_BALANCING_SWEEPS = 10
_NEGLIGIBLE = 1e-6  # of its row: a smaller coefficient would drag its column's factor with it
_LEAST_FACTOR = 0.01  # with a smaller one δ would freeze two variables that a large coefficient ties together
_LARGEST_ENTRY = 3.0  # in balanced sizes. The rounding errors of unpivoted factors grow with its square
_ANCHOR = 0.02  # the pull of a column towards its own size, without which a long chain of equations drifts


@dataclass(frozen=True)
class Scales:
    variable: np.ndarray
    row: np.ndarray  # of the constraints
    # Sizes in which the constraints' coefficients are all near one: the units of δ and τ in the Newton matrix.
    pivot_variable: np.ndarray
    pivot_row: np.ndarray

    def extended(self, variable: np.ndarray, row: np.ndarray) -> "Scales":
        """For the problem with more variables and rows, of these sizes."""
        return Scales(*map(np.append, vars(self).values(), (variable, row, variable, row)))


class Slopes(NamedTuple):
    """The sizes of the constraints' first derivatives."""

    rows: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray


def is_negligible(rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Marks the entries, such as sin(π), that are tiny beside another of their row and another of their column."""
    largest = np.zeros((2, max(rows.max(initial=0), columns.max(initial=0)) + 1))
    np.maximum.at(largest[0], rows, sizes)
    np.maximum.at(largest[1], columns, sizes)
    return sizes < _FAINT * np.minimum(largest[0, rows], largest[1, columns])


def slopes_at(problem: Problem, points: np.ndarray) -> Slopes:
    """The median over the points: at one of them a slope may vanish, or explode beside a bound."""
    rows, columns, entries = problem.functions.jacobian(problem.functions.derivatives(points)[0])
    sizes = np.sort(np.nan_to_num(np.abs(entries), nan=0.0, posinf=0.0), axis=0)[len(points) // 2]
    own = (rows >= problem.objectives) & (sizes > 0)
    return Slopes(rows[own] - problem.objectives, columns[own], sizes[own])


def largest_terms(slopes: Slopes, scale: np.ndarray, count: int) -> np.ndarray:
    """For each of the `count` constraints, the largest |∂row/∂x|·size."""
    largest = np.zeros(count)
    np.maximum.at(largest, slopes.rows, slopes.sizes * scale[slopes.columns])
    return largest


def limit_sizes(problem: Problem) -> np.ndarray:
    """How far each constraint's terms must go to reach its nearer limit; zero where that says nothing.

    The way is also measured from the corner of the box that is nearest to zero, so a far origin adds nothing.
    """
    expansion, q, corner = problem.expansion, problem.objectives, np.clip(0, problem.lower, problem.upper)
    limits, constant = np.array([problem.row_lower, problem.row_upper]), expansion.constant[q:]
    at_corner, magnitude = constant.copy(), np.abs(constant)
    for terms in (expansion.linear, expansion.quadratic):
        values = terms.coefficients * corner[terms.columns].prod(axis=0)
        at_corner += np.bincount(terms.rows, values, len(expansion))[q:]
        magnitude += np.bincount(terms.rows, np.abs(values), len(expansion))[q:]
    ways = np.minimum(np.abs(limits - constant), np.abs(limits - at_corner))
    nearer = np.where(ways > NEGLIGIBLE * np.maximum(magnitude, 1.0), ways, np.inf).min(axis=0)
    return np.where(nearer < NO_BOUND, nearer, 0.0)


def _balancing_factors(slopes: Slopes, scale: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors for columns and rows that bring the geometric mean of the coefficients in each to one."""
    entries = slopes.sizes * scale[slopes.columns] / sizes[slopes.rows]
    counts = entries > _NEGLIGIBLE
    rows, columns, logs = slopes.rows[counts], slopes.columns[counts], np.log(entries[counts])
    per_row = np.maximum(np.bincount(rows, minlength=len(sizes)), 1)
    per_column = np.bincount(columns, minlength=len(scale)) + _ANCHOR
    row_logs = np.bincount(rows, logs, len(sizes)) / per_row
    for _ in range(_BALANCING_SWEEPS):
        column_logs = np.bincount(columns, row_logs[rows] - logs, len(scale)) / per_column
        column_logs = np.maximum(column_logs, np.log(_LEAST_FACTOR))
        row_logs = np.bincount(rows, logs + column_logs[columns], len(sizes)) / per_row
    return np.exp(column_logs), np.exp(row_logs)


def with_rows(problem: Problem, scale: np.ndarray, slopes: Slopes) -> Scales:
    """A constraint is as large as its largest term that can move."""
    moving = scale * (problem.upper > problem.lower)
    moving[problem.integers] = 0.0
    largest, limits = largest_terms(slopes, moving, problem.constraints), limit_sizes(problem)
    sizes = np.where(largest > 0, np.maximum(largest, _LIMIT_SHARE * limits), limits)
    given = problem.given_row_scale[problem.objectives :]
    given = np.where(sizes > 0, np.clip(given, sizes / _TRUST, sizes * _TRUST), given)
    sizes = np.where(np.isnan(given), np.where(sizes > 0, sizes, 1.0), given)
    columns, rows = _balancing_factors(slopes, moving, sizes)
    largest = largest_terms(slopes, moving * columns, len(sizes))
    return Scales(scale, sizes, scale * columns, np.maximum(sizes * rows, largest / _LARGEST_ENTRY))
