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

_SWEEPS = 12  # rows through which a size is passed on
_LOOSE = 1e3  # a box this much wider than the constraints suggest stands for "no bound"
_WIDEST = 1e6  # and so does a box wider than this, of which the constraints say nothing
_OUTLIER = 1e6  # a row that asks for a size this much larger than another row does has a stray coefficient
_DISAGREEMENT = 100.0  # a size this far below what its equalities ask for is wrong
_DEAREST = 1e4  # times the usual sum of an objective's terms: no optimum pays more for one variable
_STRETCH = 10.0  # sizes that its variables may have to move to meet a constraint
_RESTING = 0.01  # of its size: a variable this near a bound says nothing of how far it can go
_ZERO = 1e-10  # of its size: nor does one this near zero
_DECADE, _EXPLOSION = 10.0, 1e7  # a slope that grows by the second over the first leaves a run no digits to work with
_ENLARGEMENT = 1e4
_STEEPEST_ROW = 100.0  # as in Wächter and Biegler (2006), whose scaling many models were tuned to


def middle(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """The centre of each box; without one, zero or one typical size inside the bound."""
    lower, upper = problem.working_box
    near_zero = np.where(
        lower >= -NEGLIGIBLE * scale, lower + scale, np.where(upper <= NEGLIGIBLE * scale, upper - scale, 0.0)
    )
    with np.errstate(invalid="ignore"):
        return np.where(upper - lower <= 2 * scale, (lower + upper) / 2, near_zero)


def typical_of(columns: np.ndarray, asked: np.ndarray, count: int) -> np.ndarray:
    """For each column the geometric mean of the sizes asked of it, without those from stray coefficients; or zero."""
    least = np.full(count, np.inf)
    np.minimum.at(least, columns, asked)
    sound = asked <= _OUTLIER * least[columns]
    votes = np.bincount(columns[sound], minlength=count)
    return np.exp(np.bincount(columns[sound], np.log(asked[sound]), count) / np.maximum(votes, 1)) * (votes > 0)


def _linear_entries(problem: Problem) -> Slopes:
    """The coefficients of the variables that enter a constraint linearly, and so mean the same everywhere."""
    functions = problem.functions
    rows, columns, entries = functions.jacobian(np.full((1, len(functions.slope_rows)), np.nan))
    own = rows >= problem.objectives
    rows, columns, sizes = rows[own] - problem.objectives, columns[own], np.abs(entries[0, own])
    # A size that came through a faint entry would be astronomical. A nonlinear entry counts as an ordinary one.
    telling = (sizes > 0) & ~is_negligible(rows, columns, np.nan_to_num(sizes, nan=1.0))
    return Slopes(rows[telling], columns[telling], sizes[telling])


def _is_loose(problem: Problem, linear: Slopes, limits: np.ndarray) -> np.ndarray:
    """Marks the boxes that are far wider than any limit calls for, such as 1e9 written for infinity."""
    telling = limits[linear.rows] > 0
    suggested = np.zeros(problem.columns)
    np.maximum.at(suggested, linear.columns[telling], (limits[linear.rows] / linear.sizes)[telling])
    typical = typical_of(linear.columns[telling], (limits[linear.rows] / linear.sizes)[telling], problem.columns)
    suggested = np.minimum(suggested, _OUTLIER * typical)
    at_least = np.maximum(np.abs(np.clip(0, problem.lower, problem.upper)), 1.0)
    widest = np.maximum(np.where(suggested > 0, _LOOSE * suggested, _WIDEST), _LOOSE * at_least)
    return problem.working_box[1] - problem.working_box[0] > widest


def _within_spheres(problem: Problem) -> np.ndarray:
    """The most that each variable can be under constraints such as p² + q² ≤ r²; infinite without one."""
    expansion, q, radius = problem.expansion, problem.objectives, np.full(problem.columns, np.inf)
    squares = expansion.quadratic
    room = np.append(np.full(q, np.inf), problem.row_upper) - expansion.constant
    room[squares.rows[(squares.columns[0] != squares.columns[1]) | (squares.coefficients <= 0)]] = np.inf
    for terms in (expansion.linear, *expansion.nonlinear):
        room[terms.rows] = np.inf
    own = (room[squares.rows] > NEGLIGIBLE) & (room[squares.rows] < np.inf)
    np.minimum.at(radius, squares.columns[0, own], np.sqrt(room[squares.rows[own]] / squares.coefficients[own]))
    return radius


def _passed_on(problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes, limits: np.ndarray) -> np.ndarray:
    """Each unknown size, a zero, from the limits of its rows or else from their known terms."""
    n, movable = problem.columns, problem.upper - problem.lower > NEGLIGIBLE
    at_least = np.fmax(np.abs(problem.start), np.abs(np.clip(0, problem.lower, problem.upper)))
    at_least[at_least <= NEGLIGIBLE] = 0.0
    for sweep in range(_SWEEPS):
        unknown = (scale == 0) & movable
        if not unknown.any():
            break
        sizes = np.where(limits > 0, limits, largest_terms(slopes, scale, problem.constraints))
        telling = unknown[linear.columns] & (sizes[linear.rows] > NEGLIGIBLE)
        if telling.any():
            typical = typical_of(linear.columns[telling], (sizes[linear.rows] / linear.sizes)[telling], n)
            scale = np.where(typical > 0, np.maximum(typical, at_least), scale)
        elif sweep and not (at_least[unknown] > 0).any():
            break
        else:
            scale = np.where(unknown & (at_least > 0), np.maximum(at_least, 1.0), scale)
    return np.where(scale > 0, scale, np.maximum(at_least, 1.0))


def _room_left(problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes, limits: np.ndarray) -> np.ndarray:
    """For each linear entry, how far its variable must go to balance the limit and all other terms of its row."""
    sums = np.bincount(slopes.rows, slopes.sizes * scale[slopes.columns], problem.constraints) + limits
    others = sums[linear.rows] - linear.sizes * scale[linear.columns]
    return np.where(others > NEGLIGIBLE * sums[linear.rows], others / linear.sizes, np.inf)


def _tied_by_equalities(problem: Problem, scale: np.ndarray, slopes: Slopes) -> np.ndarray:
    """However far from zero it lies, a variable changes no more than the other terms of an equality let it."""
    linear, reach = _linear_entries(problem), np.full(problem.columns, np.inf)
    room = _room_left(problem, scale, linear, slopes, np.zeros(problem.constraints))
    is_linear = np.ones(len(problem.expansion), bool)
    is_linear[problem.functions.slope_rows] = False
    binding = ((problem.row_lower == problem.row_upper) & is_linear[problem.objectives :])[linear.rows]
    np.minimum.at(reach, linear.columns[binding], room[binding])
    return np.where(scale > _STRETCH * reach, reach, scale)


def _raised_to_agree(
    problem: Problem, scale: np.ndarray, slopes: Slopes, limits: np.ndarray, derived: np.ndarray
) -> np.ndarray:
    """Raise each derived size that is far below what its equalities ask for, taken together.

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
        factors = np.clip(largest[rows] / terms, 1.0, _OUTLIER)
        factor = np.exp(np.bincount(columns, np.log(np.nan_to_num(factors, nan=1.0)), problem.columns) / votes)
        low = derived & (scale < ceiling) & (factor > _DISAGREEMENT)
        if not low.any():
            break
        scale = np.where(low, np.minimum(scale * factor, ceiling), scale)
    return scale


def _within_reach_of_rows(problem: Problem, scale: np.ndarray, linear: Slopes, slopes: Slopes) -> np.ndarray:
    """A variable whose box dwarfs the other terms of each of its rows, as a backstop's does, gets their size."""
    reach = np.zeros(problem.columns)
    np.maximum.at(reach, linear.columns, _room_left(problem, scale, linear, slopes, limit_sizes(problem)))
    reach[problem.functions.slope_columns] = np.inf
    return np.where((reach > 0) & (scale > _LOOSE * reach), np.fmax(reach, np.abs(problem.start)), scale)


def _affordable(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """Cut the sizes that tiny coefficients ask for, where the square of such a size would swamp an objective."""
    squares, scale = problem.expansion.quadratic, scale.copy()
    own = (squares.columns[0] == squares.columns[1]) & (squares.coefficients > 0)
    for objective in np.unique(squares.rows[own & (squares.rows < problem.objectives)]):
        chosen = own & (squares.rows == objective)
        columns, prices = squares.columns[0, chosen], squares.coefficients[chosen]
        usual = np.sort(prices * scale[columns] ** 2)[(len(columns) - 1) // 2] * len(columns)
        is_open = np.isinf(problem.upper - problem.lower)[columns]
        np.minimum.at(scale, columns[is_open], np.sqrt(_DEAREST * usual / prices)[is_open])
    return scale


def _able_to_meet_rows(problem: Problem, scale: np.ndarray, slopes: Slopes, guess: np.ndarray) -> np.ndarray:
    """Enlarge the sizes from a `scaling_factor` with which a violated constraint is out of reach."""
    g = problem.functions.values(guess[None])[0, problem.objectives :]
    missing = np.nan_to_num(np.maximum(problem.row_lower - g, g - problem.row_upper), nan=0.0, posinf=0.0)
    reach = np.bincount(slopes.rows, slopes.sizes * scale[slopes.columns], problem.constraints)
    factor = np.ones(problem.columns)
    np.maximum.at(factor, slopes.columns, missing[slopes.rows] / reach[slopes.rows])
    return np.where((factor > _STRETCH) & ~np.isnan(problem.given_scale), factor * scale, scale)


def _within_sight_of_exponentials(problem: Problem, scale: np.ndarray) -> np.ndarray:
    """A bound of 200 on x in exp(x) stands for none: no run could come back from the middle of that box."""
    columns, functions = problem.expansion.columns_with("exp", "sinh", "cosh", "**"), problem.functions
    nearest = np.clip(np.nan_to_num(problem.start), problem.lower, problem.upper)
    for _ in range(_SWEEPS if len(columns) else 0):
        x = np.clip(nearest + np.outer([1, -1, 1 / _DECADE, -1 / _DECADE], scale), problem.lower, problem.upper)
        steepest = np.zeros((problem.columns, len(x)))
        np.maximum.at(steepest, functions.slope_columns, np.abs(functions.derivatives(x)[0].T))
        far, near = steepest[:, :2].max(axis=1), steepest[:, 2:].max(axis=1)
        explodes = np.isin(np.arange(problem.columns), columns) & ~(far < _EXPLOSION * near) & ~(far < _EXPLOSION)
        if not explodes.any():
            break
        scale = np.where(explodes, scale / _DECADE, scale)
    return scale


def first_scales(problem: Problem) -> Scales:
    """From boxes and start values, then through the linear coefficients from right-hand sides and known sizes."""
    width, linear, limits = np.subtract(*problem.working_box[::-1]), _linear_entries(problem), limit_sizes(problem)
    is_given = ~np.isnan(problem.given_scale)
    scale = np.where(is_given, problem.given_scale, np.where(_is_loose(problem, linear, limits), 0.0, width))
    radius = _within_spheres(problem)
    scale = np.where((radius < _WIDEST) & ((scale == 0) | (radius < scale)) & ~is_given, radius, scale)
    scale = np.where(is_given, scale, _within_sight_of_exponentials(problem, scale))
    guess = np.where(np.isnan(problem.start), middle(problem, np.where(scale > 0, scale, 1.0)), problem.start)
    guess = problem.completed(np.clip(guess, problem.lower, problem.upper)[None])
    slopes = slopes_at(problem, guess)
    scale = np.where(width > NEGLIGIBLE, scale, np.abs(problem.lower) * (np.abs(problem.lower) > NEGLIGIBLE))
    derived = (scale == 0) & (width > NEGLIGIBLE) & ~(np.abs(problem.start) > NEGLIGIBLE)
    scale = _passed_on(problem, scale, linear, slopes, limits)
    scale = _raised_to_agree(problem, scale, slopes, limits, derived)
    scale = np.where(is_given, scale, _affordable(problem, _within_reach_of_rows(problem, scale, linear, slopes)))
    if is_given.any():
        scale = _able_to_meet_rows(problem, scale, slopes, guess[0])
    return with_rows(problem, np.where(width > NEGLIGIBLE, np.minimum(scale, width), scale), slopes)


def rescaled(problem: Problem, scales: Scales, points: np.ndarray) -> Scales:
    """In the light of points that were found, which overrule a `scaling_factor` only by lying beyond it."""
    old, width = scales.variable, problem.upper - problem.lower
    size = np.abs(points).max(axis=0)
    room = np.minimum(points - problem.lower, problem.upper - points).max(axis=0)
    telling = (room > _RESTING * old) & (size > _ZERO * old) & np.isnan(problem.given_scale)
    telling[problem.expansion.columns_with("if>", "if>=")] = False  # nor does one that may rest at a kink
    new = np.where(telling, np.clip(_LOOSE * size, old / _LOOSE, old), old)
    way = np.abs(points - np.clip(0, problem.lower, problem.upper)).max(axis=0)
    new = np.maximum(new, np.where(width > 0, way, size))
    slopes = slopes_at(problem, np.vstack([points, points.mean(axis=0)]))
    return with_rows(problem, np.maximum(_tied_by_equalities(problem, new, slopes), np.ptp(points, axis=0)), slopes)


def sized_by(problem: Problem, scales: Scales, points: np.ndarray) -> Scales:
    """For runs from points that are all but solved. Beside a loose bound, `rescaled` takes their values for zeros."""
    size = np.abs(points).max(axis=0)
    size = np.maximum(size, np.median(size[size > 0]) if size.any() else np.inf)
    return with_rows(problem, np.minimum(size, scales.variable), slopes_at(problem, points))


def enlarged(problem: Problem, scales: Scales, columns: np.ndarray, points: np.ndarray) -> Scales:
    """With the marked variables much larger, or as large as their boxes."""
    larger = _ENLARGEMENT * np.maximum(scales.variable, np.abs(points).max(axis=0))
    larger = np.minimum(larger, problem.upper - problem.lower)
    return with_rows(problem, np.where(columns, larger, scales.variable), slopes_at(problem, points))


def as_written(problem: Problem, scales: Scales) -> Scales:
    """With the model's own units for δ and τ, but for constraints with large slopes, which are scaled down."""
    guess = np.where(np.isnan(problem.start), middle(problem, scales.variable), problem.start)
    slopes, ones = slopes_at(problem, np.clip(guess, problem.lower, problem.upper)[None]), np.ones(problem.columns)
    rows = np.maximum(largest_terms(slopes, ones, problem.constraints) / _STEEPEST_ROW, 1.0)
    return Scales(np.maximum(scales.variable, np.minimum(ones, problem.upper - problem.lower)), scales.row, ones, rows)
