"""Draws seeded random points in the variables' box: Latin hypercubes, extreme points, and mutations of known ones."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.records.points import Rows
from pyomo_mal.search.smooth.state import Search

PENALTY = 10.0  # ranges of an objective that one unit of scaled violation costs a sample
_SET_ENTRIES = 60_000  # numbers in one set of samples, which then costs about as much as a few steps
_LARGEST_SET = 1500  # samples: so many find a valley that is a thousandth of a variable's range wide
_STARTS_PER_SET = 50  # a user who asks for more starts gets more sets of samples to choose them from
_MOST_SETS = 20  # limits the memory that they take
_REACH = 3.0  # sizes of a variable to each side of the start, where it has no box
_LOOSE_BOX = 1e3  # times that reach: a wider box stands for no bound, and its samples would all be far off
_ANY_MAGNITUDE_SHARE = 0.2  # of the samples: see `with_extremes`
_CORNER_SHARE = 0.1  # of the samples, likewise
_MAGNITUDES = (1e-2, 1e8)  # the least and the largest that are drawn for a variable without a box
_CORNER_MARGIN = 1e-3  # of the box: on a bound a logarithm or a root has no value or no slope
_SECOND_MUTATION_EVERY = 4  # one mutation in so many changes a second variable
_BOUND_SHARE = 0.03  # of the mutations go to each bound, since optima often lie there
_BOUND_MARGIN = 1e-9  # of the box: they stay this far inside, where the model has a value
_LEAST_CHANCE = 1e-6  # of a variable to be changed, in case none moves along the front


@dataclass
class Samples(Rows):
    """Points that have been evaluated but not solved."""

    x: np.ndarray
    transformed: np.ndarray
    infeasibility: np.ndarray  # the sum of the scaled violations


def affordable(search: Search) -> int:
    """Returns how many samples to draw at a time. A larger model gets fewer."""
    sets = max(1, min(_MOST_SETS, (search.options.starts or 0) // _STARTS_PER_SET))
    return min(_LARGEST_SET, _SET_ENTRIES // search.runner.size) * sets


def sampling_box(search: Search) -> tuple[np.ndarray, np.ndarray]:
    """Returns the variables' bounds, or a few sizes around the start where those are missing or loose."""
    lower, upper = search.problem.working_box
    reach = _REACH * search.scales.variable
    is_boxed = upper - lower <= _LOOSE_BOX * np.maximum(reach, 1.0)
    low = np.where(is_boxed, lower, np.clip(search.guess - reach, lower, upper))
    high = np.where(is_boxed, upper, np.clip(search.guess + reach, lower, upper))
    return low, high


def extent(search: Search) -> np.ndarray:
    """Returns each variable's unit of distance: the width of its box, or without one its size.

    The size alone would be tiny where a variable rests at zero in a wide box.
    """
    lower, upper = search.problem.working_box
    low, high = sampling_box(search)
    is_boxed = (low == lower) & (high == upper) & (low < high)
    return np.where(is_boxed, high - low, search.scales.variable)


def latin_hypercube(search: Search, count: int) -> np.ndarray:
    """Returns `count` points, with one in each of `count` equal slices of every variable's range."""
    low, high = sampling_box(search)
    slices = search.random.permuted(np.tile(np.arange(count, dtype=float), (len(low), 1)), axis=1).T
    return low + (high - low) * (slices + search.random.random(slices.shape)) / count


def plain_count(count: int) -> int:
    """Returns how many of `count` points `with_extremes` leaves as they are. They come first."""
    return count - int(_ANY_MAGNITUDE_SHARE * count) - int(_CORNER_SHARE * count)


def with_extremes(search: Search, x: np.ndarray) -> np.ndarray:
    """Returns x with its last points moved: some to any magnitude where there is no box, and some to its corners.

    Near a start of the wrong magnitude a model may be a plateau, and a concave objective is least in a corner.
    """
    lower, upper = search.problem.working_box
    low, high = sampling_box(search)
    plain, wide, corners = np.split(x, [plain_count(len(x)), len(x) - int(_CORNER_SHARE * len(x))])
    corners = low + (high - low) * np.where(corners > (low + high) / 2, 1 - _CORNER_MARGIN, _CORNER_MARGIN)

    least, most = _MAGNITUDES
    reach = np.clip(np.maximum(-lower, upper), 1.0, most)
    any_signs = search.random.choice([-1, 1], wide.shape)
    signs = np.select([upper <= 0, lower >= 0], [-1, 1], any_signs)
    far = signs * np.exp(search.random.uniform(np.log(least), np.log(reach), wide.shape))
    has_no_box = (low > lower) | (high < upper)
    wide = np.where(has_no_box & (lower < far) & (far < upper), far, wide)
    return np.vstack([plain, wide, corners])


def mutations(search: Search, parents: np.ndarray, count: int) -> np.ndarray:
    """Returns copies of the parents, each with one variable drawn anew from its whole range, and some with two.

    Half of the draws go to the variables that change along the front, since other pieces of it lie along those.
    """
    random = search.random
    low, high = sampling_box(search)
    x = parents[random.integers(len(parents), size=count)]
    moves = np.ptp(search.archive.points.x, axis=0) / search.scales.variable
    chances = np.cumsum(moves + moves.mean() + _LEAST_CHANCE)
    every_row = np.arange(count)
    for rows in (every_row, every_row[::_SECOND_MUTATION_EVERY]):
        quantiles = (random.permutation(len(rows)) + 1 / 2) / len(rows)  # stratified: each variable gets its share
        columns = np.searchsorted(chances, quantiles * chances[-1])
        share = np.clip(random.uniform(-_BOUND_SHARE, 1 + _BOUND_SHARE, len(rows)), _BOUND_MARGIN, 1 - _BOUND_MARGIN)
        x[rows, columns] = low[columns] + share * (high - low)[columns]
    return x


def evaluated(search: Search, x: np.ndarray) -> Samples:
    """Evaluates the model at x, and returns the samples at which every function has a value."""
    samples = measured(search, x)
    return samples[np.isfinite(samples.transformed.sum(axis=1) + samples.infeasibility)]


def measured(search: Search, x: np.ndarray) -> Samples:
    """Evaluates the model at x, and returns one sample for each point, even if it has no value."""
    problem = search.problem
    x = problem.completed(x)
    values = problem.functions.values(x)
    g = values[:, problem.objectives :]
    violations = np.maximum(np.maximum(problem.row_lower - g, g - problem.row_upper), 0.0)
    infeasibility = violations @ (~problem.auxiliary_rows / search.scales.row)
    return Samples(x, values[:, : problem.objectives], infeasibility)
