"""Typical sizes of variables and rows.

Iterates stay in the model's units, since a Newton step does not depend on them. The sizes set what does: the
start, the regularisation, the penalty's weights and the meaning of the tolerances.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.problem.problem import Problem

_SWEEPS = 12
_BALANCING_SWEEPS = 10
_LEAST_FACTOR = 0.01  # with a smaller one δ would freeze two variables that a large coefficient ties together
_ANCHOR = 0.02  # the pull of a column towards its own size, without which a long chain of equations drifts
_LOOSE = 1e3  # a box this much wider than the constraints suggest stands for "no bound"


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


def middle(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """The centre of each box; without one, zero or one typical size inside the bound."""
    lower, upper = problem.lower, problem.upper
    near_zero = np.where(lower >= 0, lower + scale, np.where(upper <= 0, upper - scale, 0.0))
    return np.where(upper - lower <= 2 * scale, (lower + upper) / 2, near_zero)


def _largest_terms(problem: Problem, slopes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For every row, the largest |∂row/∂x|·size."""
    linear, functions, largest = problem.expansion.linear, problem.functions, np.zeros(len(problem.expansion))
    np.maximum.at(largest, linear.rows, np.abs(linear.coefficients) * scale[linear.columns[0]])
    np.maximum.at(largest, functions.slope_rows, slopes * scale[functions.slope_columns])
    return largest


def _slope_sizes(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Their median size over the points: at one of them a slope may vanish, or explode beside a bound."""
    slopes = np.nan_to_num(np.abs(problem.functions.derivatives(points)[0]), nan=0.0, posinf=0.0)
    return np.sort(slopes, axis=0)[len(points) // 2]


def _limit_sizes(problem: Problem) -> np.ndarray:
    """The smaller of each row's limits that is not zero; zero for objectives and where there is none."""
    q = problem.objectives
    limits = np.abs(np.array([problem.row_lower, problem.row_upper]) - problem.expansion.constant[q:])
    smaller = np.where(limits > 0, limits, np.inf).min(axis=0)
    return np.append(np.zeros(q), np.where(smaller < 1e19, smaller, 0.0))


def _balancing_factors(
    problem: Problem, slopes: np.ndarray, scale: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factors for columns and rows that bring the geometric mean of the coefficients in each to one."""
    linear, functions = problem.expansion.linear, problem.functions
    rows, columns = np.append(linear.rows, functions.slope_rows), np.append(linear.columns[0], functions.slope_columns)
    entries = np.append(np.abs(linear.coefficients), slopes) * scale[columns] / sizes[rows]
    counts = (rows >= problem.objectives) & (entries > 1e-6) & (problem.upper > problem.lower)[columns]
    rows, columns, logs = rows[counts], columns[counts], np.log(entries[counts])
    per_row = np.maximum(np.bincount(rows, minlength=len(sizes)), 1)
    per_column = np.bincount(columns, minlength=len(scale)) + _ANCHOR
    row_logs = np.bincount(rows, logs, len(sizes)) / per_row
    for _ in range(_BALANCING_SWEEPS):
        column_logs = np.bincount(columns, row_logs[rows] - logs, len(scale)) / per_column
        column_logs = np.maximum(column_logs, np.log(_LEAST_FACTOR))
        row_logs = np.bincount(rows, logs + column_logs[columns], len(sizes)) / per_row
    return np.exp(column_logs), np.exp(row_logs)


def _with_rows(problem: Problem, scale: np.ndarray, slopes: np.ndarray) -> Scales:
    largest = _largest_terms(problem, slopes, scale)
    sizes = np.where(largest > 0, np.maximum(largest, 0.1 * _limit_sizes(problem)), _limit_sizes(problem))
    sizes = np.where(np.isnan(problem.given_row_scale), np.where(sizes > 0, sizes, 1.0), problem.given_row_scale)
    columns, rows = _balancing_factors(problem, slopes, scale, sizes)
    return Scales(scale, sizes[problem.objectives :], scale * columns, (sizes * rows)[problem.objectives :])


def first_scales(problem: Problem) -> Scales:
    """From boxes and start values, then through the linear coefficients from right-hand sides and known sizes."""
    linear, n, width = problem.expansion.linear, problem.columns, problem.upper - problem.lower
    own = linear.rows >= problem.objectives
    rows, columns, coefficients = linear.rows[own], linear.columns[0, own], np.abs(linear.coefficients[own])
    limits, suggested = _limit_sizes(problem), np.zeros(n)
    np.maximum.at(suggested, columns, limits[rows] / coefficients)
    nearest = np.abs(np.clip(0, problem.lower, problem.upper))
    loose = width > _LOOSE * np.maximum(np.where(suggested > 0, suggested, _LOOSE), np.maximum(nearest, 1))
    scale = np.where(np.isnan(problem.given_scale), np.where(loose, 0.0, width), problem.given_scale)
    at_least = np.fmax(np.abs(problem.start), nearest)
    guess = np.where(np.isnan(problem.start), middle(problem, np.where(scale > 0, scale, 1.0)), problem.start)
    slopes = _slope_sizes(problem, problem.completed(np.clip(guess, problem.lower, problem.upper)[None]))
    pinned = width == 0
    scale[pinned] = nearest[pinned]
    for sweep in range(_SWEEPS):
        unknown = (scale == 0) & ~pinned
        if not unknown.any():
            break
        sizes = np.where(limits > 0, limits, _largest_terms(problem, slopes, scale))
        telling = unknown[columns] & (sizes[rows] > 0)
        if not telling.any():
            if sweep and not (at_least[unknown] > 0).any():
                break
            scale[unknown] = np.where(at_least > 0, np.maximum(at_least, 1.0), 0.0)[unknown]
            continue
        count = np.bincount(columns[telling], minlength=n)
        logs = np.bincount(columns[telling], np.log(sizes[rows] / coefficients)[telling], n)
        scale = np.where(count > 0, np.maximum(np.exp(logs / np.maximum(count, 1)), at_least), scale)
    return _with_rows(problem, np.where(scale > 0, scale, np.maximum(at_least, 1.0)), slopes)


def rescaled(problem: Problem, scales: Scales, points: np.ndarray) -> Scales:
    """In the light of points that were found."""
    old, width = scales.variable, problem.upper - problem.lower
    size = np.abs(points).max(axis=0)
    room = np.minimum(points - problem.lower, problem.upper - points).max(axis=0)
    # A variable that rests near a bound, or at zero, says nothing of how far it can go.
    telling = (room > 0.01 * old) & (size > 1e-10 * old)
    new = np.where(telling, np.clip(_LOOSE * size, old / _LOOSE, old), old)
    new = np.maximum(new, np.minimum(size, np.where(width > 0, width, np.inf)))
    new = np.where(np.isnan(problem.given_scale), new, old)
    return _with_rows(problem, new, _slope_sizes(problem, np.vstack([points, points.mean(axis=0)])))


def enlarged(problem: Problem, scales: Scales, columns: np.ndarray, points: np.ndarray) -> Scales:
    """With the marked variables ten thousand times as large, or as their boxes."""
    larger = np.minimum(1e4 * np.maximum(scales.variable, np.abs(points).max(axis=0)), problem.upper - problem.lower)
    return _with_rows(problem, np.where(columns, larger, scales.variable), _slope_sizes(problem, points))


def objective_sizes(problem: Problem, scale: np.ndarray, point: np.ndarray) -> np.ndarray:
    """How much each objective changes, to first order, when every variable moves by its size near this point."""
    shifts = np.array([0.0, 0.1, -0.1])[:, None] * scale * np.cos(np.arange(problem.columns))
    margin = 0.01 * np.minimum(scale, problem.upper - problem.lower)
    probes = np.clip(point + shifts, problem.lower + margin, problem.upper - margin)
    gradients = problem.objective_gradients(problem.functions.derivatives(probes)[0])
    sizes = np.sort(np.nan_to_num(np.abs(gradients) @ scale, nan=0.0, posinf=0.0), axis=0)
    sizes = np.where(sizes[1] > 0, sizes[1], sizes[2])
    return np.where(sizes > 1e-200, sizes, 1.0)
