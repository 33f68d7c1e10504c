"""Sizes of the variables: at first from the model's data, and later from points that were found."""

import numpy as np

from pyomo_mal.engine.scaling.rows import (
    Scales,
    Slopes,
    is_negligible,
    largest_terms,
    limit_sizes,
    slopes_at,
    with_rows,
)
from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import NEGLIGIBLE

_SWEEPS = 12  # the most rows through which a size is passed on, and the most rounds of any other rule here
_LOOSE_FACTOR = 1e3  # a box this much wider than the constraints suggest stands for "no bound"
_WIDEST_BOX = 1e6  # so does a wider box of which the constraints say nothing
_OUTLIER_FACTOR = 1e6  # a row that asks for a size this much larger than another row does has a negligible coefficient
_DISAGREEMENT = 100.0  # a size this far below what its equalities ask for is wrong
_COSTLIEST_TERM = 1e4  # times the usual sum of an objective's terms: no optimum pays more for one variable
_LONGEST_MOVE = 10.0  # in sizes: how far variables may have to move to meet a constraint
_AT_BOUND = 0.01  # of its size: a variable this near a bound says nothing of how far it can go
_AT_ZERO = 1e-10  # of its size: nor does a variable this near zero
_DECADE = 10.0  # a size is cut by this factor at a time while its exponential is too steep
_STEEPEST_GROWTH = 1e7  # a slope that grows more over a decade leaves a run no digits to work with
_ENLARGEMENT = 1e4  # the factor of `enlarged`: a few such steps reach any real size
_STEEPEST_ROW = 100.0  # as in Wächter and Biegler (2006), whose scaling many models were tuned to


def middle(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """Returns the centre of each box; for a wide or open one, zero or the point one typical size inside its bound."""
    lower, upper = problem.working_box
    near_zero = np.where(upper <= NEGLIGIBLE * scale, upper - scale, 0.0)
    near_zero = np.where(lower >= -NEGLIGIBLE * scale, lower + scale, near_zero)
    with np.errstate(invalid="ignore"):
        return np.where(upper - lower <= 2 * scale, (lower + upper) / 2, near_zero)


def typical_of(columns: np.ndarray, asked: np.ndarray, count: int) -> np.ndarray:
    """Returns for each column the geometric mean of the sizes asked of it, without outliers; zero if there are none."""
    least = np.full(count, np.inf)
    np.minimum.at(least, columns, asked)
    plausible = asked <= _OUTLIER_FACTOR * least[columns]
    votes = np.bincount(columns[plausible], minlength=count)
    mean_logs = np.bincount(columns[plausible], np.log(asked[plausible]), count) / np.maximum(votes, 1)
    return np.exp(mean_logs) * (votes > 0)


def _linear_entries(problem: Problem) -> Slopes:
    """Returns the coefficients of the variables that enter a constraint linearly, which hold at every point."""
    functions = problem.functions
    rows, columns, entries = functions.jacobian(np.full((1, len(functions.slope_rows)), np.nan))
    own = rows >= problem.objectives
    rows = rows[own] - problem.objectives
    columns = columns[own]
    sizes = np.abs(entries[0, own])
    # A size that came through a negligible entry would be astronomical. A nonlinear entry (NaN) counts as one.
    informative = (sizes > 0) & ~is_negligible(rows, columns, np.nan_to_num(sizes, nan=1.0))
    return Slopes(rows[informative], columns[informative], sizes[informative])


def _is_loose(problem: Problem, linear: Slopes, limits: np.ndarray) -> np.ndarray:
    """Marks the boxes that are far wider than any limit calls for, such as 1e9 written for infinity."""
    informative = limits[linear.rows] > 0
    columns = linear.columns[informative]
    asked = (limits[linear.rows] / linear.sizes)[informative]
    suggested = np.zeros(problem.columns)
    np.maximum.at(suggested, columns, asked)
    typical = typical_of(columns, asked, problem.columns)
    suggested = np.minimum(suggested, _OUTLIER_FACTOR * typical)
    at_least = np.maximum(np.abs(np.clip(0, problem.lower, problem.upper)), 1.0)
    widest = np.maximum(np.where(suggested > 0, _LOOSE_FACTOR * suggested, _WIDEST_BOX), _LOOSE_FACTOR * at_least)
    return problem.working_box[1] - problem.working_box[0] > widest


def _sphere_radii(problem: Problem) -> np.ndarray:
    """Returns the most that each variable can be under constraints such as p² + q² ≤ r²; infinity without one."""
    expansion = problem.expansion
    q = problem.objectives
    radius = np.full(problem.columns, np.inf)
    squares = expansion.quadratic
    room = np.append(np.full(q, np.inf), problem.row_upper) - expansion.constant
    room[squares.rows[(squares.columns[0] != squares.columns[1]) | (squares.coefficients <= 0)]] = np.inf
    for terms in (expansion.linear, *expansion.nonlinear):
        room[terms.rows] = np.inf
    own = (room[squares.rows] > NEGLIGIBLE) & (room[squares.rows] < np.inf)
    np.minimum.at(radius, squares.columns[0, own], np.sqrt(room[squares.rows[own]] / squares.coefficients[own]))
    return radius


def _propagated_sizes(
    problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes, limits: np.ndarray
) -> np.ndarray:
    """Fills in each unknown size, marked by zero, from the limits of its rows or else from their known terms."""
    n = problem.columns
    movable = problem.upper - problem.lower > NEGLIGIBLE
    at_least = np.fmax(np.abs(problem.start), np.abs(np.clip(0, problem.lower, problem.upper)))
    at_least[at_least <= NEGLIGIBLE] = 0.0
    for sweep in range(_SWEEPS):
        unknown = (scale == 0) & movable
        if not unknown.any():
            break
        sizes = np.where(limits > 0, limits, largest_terms(slopes, scale, problem.constraints))
        informative = unknown[linear.columns] & (sizes[linear.rows] > NEGLIGIBLE)
        if informative.any():
            typical = typical_of(linear.columns[informative], (sizes[linear.rows] / linear.sizes)[informative], n)
            scale = np.where(typical > 0, np.maximum(typical, at_least), scale)
        elif sweep and not (at_least[unknown] > 0).any():
            break
        else:
            scale = np.where(unknown & (at_least > 0), np.maximum(at_least, 1.0), scale)
    return np.where(scale > 0, scale, np.maximum(at_least, 1.0))


def _room_left(problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes, limits: np.ndarray) -> np.ndarray:
    """Returns for each linear entry how far its variable must go to balance the limit and the rest of its row."""
    sums = np.bincount(slopes.rows, slopes.sizes * scale[slopes.columns], problem.constraints) + limits
    others = sums[linear.rows] - linear.sizes * scale[linear.columns]
    return np.where(others > NEGLIGIBLE * sums[linear.rows], others / linear.sizes, np.inf)


def _limited_by_equalities(problem: Problem, scale: np.ndarray, slopes: Slopes) -> np.ndarray:
    """Cuts each size to the change that the other terms of a linear equality allow, however large the value is."""
    linear = _linear_entries(problem)
    reach = np.full(problem.columns, np.inf)
    room = _room_left(problem, scale, linear, slopes, np.zeros(problem.constraints))
    is_linear = np.ones(len(problem.expansion), bool)
    is_linear[problem.functions.slope_rows] = False
    binding = ((problem.row_lower == problem.row_upper) & is_linear[problem.objectives :])[linear.rows]
    np.minimum.at(reach, linear.columns[binding], room[binding])
    return np.where(scale > _LONGEST_MOVE * reach, reach, scale)


def _raised_to_agree(
    problem: Problem, scale: np.ndarray, slopes: Slopes, limits: np.ndarray, derived: np.ndarray
) -> np.ndarray:
    """Raises each derived size that is far below what its equalities ask for, taken together.

    The first row that a size came through may have had a small limit, or a small slope at the start.
    """
    own = (problem.row_lower == problem.row_upper)[slopes.rows]
    rows, columns, sizes = (part[own] for part in slopes)
    votes = np.maximum(np.bincount(columns, minlength=problem.columns), 1)
    ceiling = scale.max(initial=0.0)  # around a loop of equations the sizes could grow for ever
    for _ in range(_SWEEPS):
        terms = sizes * (scale * (problem.upper > problem.lower))[columns]
        largest = limits.copy()
        np.maximum.at(largest, rows, terms)
        factors = np.clip(largest[rows] / terms, 1.0, _OUTLIER_FACTOR)
        factor = np.exp(np.bincount(columns, np.log(np.nan_to_num(factors, nan=1.0)), problem.columns) / votes)
        low = derived & (scale < ceiling) & (factor > _DISAGREEMENT)
        if not low.any():
            break
        scale = np.where(low, np.minimum(scale * factor, ceiling), scale)
    return scale


def _limited_by_rows(problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes) -> np.ndarray:
    """Cuts a size that far exceeds the other terms of each of its rows, as a penalised slack's may, to their size."""
    reach = np.zeros(problem.columns)
    np.maximum.at(reach, linear.columns, _room_left(problem, scale, linear, slopes, limit_sizes(problem)))
    reach[problem.functions.slope_columns] = np.inf
    return np.where((reach > 0) & (scale > _LOOSE_FACTOR * reach), np.fmax(reach, np.abs(problem.start)), scale)


def _limited_by_squares(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """Cuts the sizes that tiny coefficients ask for, where the square of such a size would swamp an objective."""
    squares = problem.expansion.quadratic
    scale = scale.copy()
    own = (squares.columns[0] == squares.columns[1]) & (squares.coefficients > 0)
    for objective in np.unique(squares.rows[own & (squares.rows < problem.objectives)]):
        chosen = own & (squares.rows == objective)
        columns = squares.columns[0, chosen]
        prices = squares.coefficients[chosen]
        median = np.sort(prices * scale[columns] ** 2)[(len(columns) - 1) // 2]
        usual = median * len(columns)
        is_open = np.isinf(problem.upper - problem.lower)[columns]
        np.minimum.at(scale, columns[is_open], np.sqrt(_COSTLIEST_TERM * usual / prices)[is_open])
    return scale


def _raised_to_meet_rows(problem: Problem, scale: np.ndarray, slopes: Slopes, guess: np.ndarray) -> np.ndarray:
    """Enlarges the sizes from a `scaling_factor` with which a violated constraint is out of reach."""
    g = problem.functions.values(guess[None])[0, problem.objectives :]
    missing = np.nan_to_num(np.maximum(problem.row_lower - g, g - problem.row_upper), nan=0.0, posinf=0.0)
    reach = np.bincount(slopes.rows, slopes.sizes * scale[slopes.columns], problem.constraints)
    factor = np.ones(problem.columns)
    np.maximum.at(factor, slopes.columns, missing[slopes.rows] / reach[slopes.rows])
    return np.where((factor > _LONGEST_MOVE) & ~np.isnan(problem.given_scale), factor * scale, scale)


def _limited_by_exponentials(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """Cuts the sizes over which an exponential explodes.

    A bound of 200 on x in exp(x) stands for none: no run could come back from the middle of that box.
    """
    columns = problem.expansion.columns_with("exp", "sinh", "cosh", "**")
    functions = problem.functions
    if not len(columns):
        return scale
    nearest = np.clip(np.nan_to_num(problem.start), problem.lower, problem.upper)
    for _ in range(_SWEEPS):
        x = np.clip(nearest + np.outer([1, -1, 1 / _DECADE, -1 / _DECADE], scale), problem.lower, problem.upper)
        steepest = np.zeros((problem.columns, len(x)))
        np.maximum.at(steepest, functions.slope_columns, np.abs(functions.derivatives(x)[0].T))
        far = steepest[:, :2].max(axis=1)
        near = steepest[:, 2:].max(axis=1)
        explodes = (
            np.isin(np.arange(problem.columns), columns) & ~(far < _STEEPEST_GROWTH * near) & ~(far < _STEEPEST_GROWTH)
        )
        if not explodes.any():
            break
        scale = np.where(explodes, scale / _DECADE, scale)
    return scale


def first_scales(problem: Problem) -> Scales:
    """Guesses the sizes from boxes and start values, and passes them on through the linear coefficients."""
    lower, upper = problem.working_box
    width = upper - lower
    is_movable = width > NEGLIGIBLE
    is_given = ~np.isnan(problem.given_scale)
    linear = _linear_entries(problem)
    limits = limit_sizes(problem)

    # The sizes that each variable has by itself. Zero stands for an unknown size.
    scale = np.where(_is_loose(problem, linear, limits), 0.0, width)
    scale = np.where(is_given, problem.given_scale, scale)
    radius = _sphere_radii(problem)
    scale = np.where((radius < _WIDEST_BOX) & ((scale == 0) | (radius < scale)) & ~is_given, radius, scale)
    scale = np.where(is_given, scale, _limited_by_exponentials(problem, scale))

    centre = middle(problem, np.where(scale > 0, scale, 1.0))
    guess = np.where(np.isnan(problem.start), centre, problem.start)
    guess = problem.completed(np.clip(guess, problem.lower, problem.upper)[None])
    slopes = slopes_at(problem, guess)

    # The sizes that the rows pass on. A fixed variable is as large as its value.
    fixed_size = np.abs(problem.lower) * (np.abs(problem.lower) > NEGLIGIBLE)
    scale = np.where(is_movable, scale, fixed_size)
    derived = (scale == 0) & is_movable & ~(np.abs(problem.start) > NEGLIGIBLE)
    scale = _propagated_sizes(problem, scale, linear, slopes, limits)
    scale = _raised_to_agree(problem, scale, slopes, limits, derived)

    limited = _limited_by_squares(problem, _limited_by_rows(problem, scale, linear, slopes))
    scale = np.where(is_given, scale, limited)
    if is_given.any():
        scale = _raised_to_meet_rows(problem, scale, slopes, guess[0])
    scale = np.where(is_movable, np.minimum(scale, width), scale)
    return with_rows(problem, scale, slopes)


def rescaled(problem: Problem, scales: Scales, points: np.ndarray) -> Scales:
    """Returns the scales corrected by found points, which overrule a `scaling_factor` only by exceeding it."""
    old = scales.variable
    width = problem.upper - problem.lower
    size = np.abs(points).max(axis=0)
    room = np.minimum(points - problem.lower, problem.upper - points).max(axis=0)
    informative = (room > _AT_BOUND * old) & (size > _AT_ZERO * old) & np.isnan(problem.given_scale)
    informative[problem.expansion.columns_with("if>", "if>=")] = False  # these may rest at a kink, as at a bound
    new = np.where(informative, np.clip(_LOOSE_FACTOR * size, old / _LOOSE_FACTOR, old), old)
    distance = np.abs(points - np.clip(0, problem.lower, problem.upper)).max(axis=0)
    new = np.maximum(new, np.where(width > 0, distance, size))
    slopes = slopes_at(problem, np.vstack([points, points.mean(axis=0)]))
    new = np.maximum(_limited_by_equalities(problem, new, slopes), np.ptp(points, axis=0))
    return with_rows(problem, new, slopes)


def sized_by(problem: Problem, scales: Scales, points: np.ndarray) -> Scales:
    """Returns scales no larger than the values of points that are nearly solved, for runs that start there.

    Beside a loose bound, `rescaled` would take those values for zeros.
    """
    size = np.abs(points).max(axis=0)
    size = np.maximum(size, np.median(size[size > 0]) if size.any() else np.inf)
    return with_rows(problem, np.minimum(size, scales.variable), slopes_at(problem, points))


def enlarged(problem: Problem, scales: Scales, columns: np.ndarray, points: np.ndarray) -> Scales:
    """Returns the scales with the marked variables much larger, but no larger than their boxes."""
    larger = _ENLARGEMENT * np.maximum(scales.variable, np.abs(points).max(axis=0))
    larger = np.minimum(larger, problem.upper - problem.lower)
    return with_rows(problem, np.where(columns, larger, scales.variable), slopes_at(problem, points))


def as_written(problem: Problem, scales: Scales) -> Scales:
    """Returns scales with the model's own units for δ and τ. Only constraints with large slopes are scaled down."""
    guess = np.where(np.isnan(problem.start), middle(problem, scales.variable), problem.start)
    slopes = slopes_at(problem, np.clip(guess, problem.lower, problem.upper)[None])
    ones = np.ones(problem.columns)
    rows = np.maximum(largest_terms(slopes, ones, problem.constraints) / _STEEPEST_ROW, 1.0)
    variables = np.maximum(scales.variable, np.minimum(ones, problem.upper - problem.lower))
    return Scales(variables, scales.row, pivot_variable=ones, pivot_row=rows)
