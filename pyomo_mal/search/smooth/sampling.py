"""Seeded points that fill the box, for the global search and for finding a start at which the model is defined."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.records.points import Rows
from pyomo_mal.search.smooth.state import Search

PENALTY = 10.0  # ranges of an objective that one unit of scaled violation costs a sample
_ENTRIES = 60_000  # numbers in one set of samples, which then costs about as much as a few steps
_MOST = 1500  # finds a valley that is a thousandth of a variable's range wide
_STARTS_PER_SET, _MOST_SETS = 50, 20  # more starts than the default bring more samples to choose from
_REACH = 3.0  # sizes of a variable to each side of the start, where it has no box
_LOOSE = 1e3  # times that reach: a wider box stands for no bound, and its samples would all be far off
_ANY_MAGNITUDE, _CORNERS = 0.2, 0.1  # shares of the samples
_MAGNITUDES = (1e-2, 1e8)
_OFF_CORNER = 1e-3  # of the box: on a bound a logarithm or a root has no value or no slope
_TWICE_CHANGED = 4  # one mutation in so many changes a second variable
_ON_BOUNDS = 0.03  # the share of draws that go to each bound, since optima often lie there
_OFF_BOUND = 1e-9  # of the box
_LEAST_CHANCE = 1e-6  # of a variable to be changed, in case none moves along the front
_MARGIN = 0.01  # of a variable's size: a run starts this far inside its bounds, so the model must be defined there
_HUGE = 1e100  # a value or slope whose square would soon overflow
_REACHES = (1.0, 0.1, 10.0, 1e-3, 1e2, 1e4, 1e6)  # sizes, in the order in which a domain is looked for
_FEWEST, _TRIES_PER_SET = 4, 8  # samples of each kind at one reach: at least, and as a part of a whole set


@dataclass
class Samples(Rows):
    x: np.ndarray
    transformed: np.ndarray
    infeasibility: np.ndarray  # the sum of the scaled violations


def affordable(search: Search) -> int:
    """How many samples are drawn at a time."""
    sets = max(1, min(_MOST_SETS, (search.options.starts or 0) // _STARTS_PER_SET))
    return min(_MOST, _ENTRIES // search.runner.size) * sets


def sampling_box(search: Search) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, and a few sizes around the start where there is none."""
    (lower, upper), reach = search.problem.working_box, _REACH * search.scales.variable
    boxed = upper - lower <= _LOOSE * np.maximum(reach, 1.0)
    low = np.where(boxed, lower, np.clip(search.guess - reach, lower, upper))
    return low, np.where(boxed, upper, np.clip(search.guess + reach, lower, upper))


def extent(search: Search) -> np.ndarray:
    """The unit of distance between samples. A size alone is tiny where a variable rests at zero in a wide box."""
    (lower, upper), (low, high) = search.problem.working_box, sampling_box(search)
    is_boxed = (low == lower) & (high == upper) & (low < high)
    return np.where(is_boxed, high - low, search.scales.variable)


def latin_hypercube(search: Search, count: int) -> np.ndarray:
    """Every variable's range is cut into `count` slices, and each slice holds one point."""
    low, high = sampling_box(search)
    slices = search.random.permuted(np.tile(np.arange(count, dtype=float), (len(low), 1)), axis=1).T
    return low + (high - low) * (slices + search.random.random(slices.shape)) / count


def plain_count(count: int) -> int:
    """How many of the first points `with_extremes` leaves as they are."""
    return count - int(_ANY_MAGNITUDE * count) - int(_CORNERS * count)


def with_extremes(search: Search, x: np.ndarray) -> np.ndarray:
    """Changes the last points: to any magnitude where there is no box, and to the corners of the box.

    A concave objective is least in a corner, and near a start of the wrong magnitude a model may be a plateau.
    """
    (lower, upper), (low, high), (least, most) = search.problem.working_box, sampling_box(search), _MAGNITUDES
    plain, wide, corners = np.split(x, [plain_count(len(x)), len(x) - int(_CORNERS * len(x))])
    corners = low + (high - low) * np.where(corners > (low + high) / 2, 1 - _OFF_CORNER, _OFF_CORNER)
    reach = np.clip(np.maximum(-lower, upper), 1.0, most)
    signs = np.where(upper > 0, np.where(lower < 0, search.random.choice([-1, 1], wide.shape), 1), -1)
    far = signs * np.exp(search.random.uniform(np.log(least), np.log(reach), wide.shape))
    is_open = ((low > lower) | (high < upper)) & (lower < far) & (far < upper)
    return np.vstack([plain, np.where(is_open, far, wide), corners])


def mutations(search: Search, parents: np.ndarray, count: int) -> np.ndarray:
    """Copies of the parents, each with one variable drawn anew from its whole range, and some with two.

    Half of the draws go to the variables that change along the front, since other pieces of it lie along those.
    """
    (low, high), random = sampling_box(search), search.random
    x, rows = parents[random.integers(len(parents), size=count)], np.arange(count)
    moves = np.ptp(search.archive.points.x, axis=0) / search.scales.variable
    chances = np.cumsum(moves + moves.mean() + _LEAST_CHANCE)
    for changed in (rows, rows[::_TWICE_CHANGED]):
        columns = np.searchsorted(chances, (random.permutation(len(changed)) + 1 / 2) / len(changed) * chances[-1])
        share = np.clip(random.uniform(-_ON_BOUNDS, 1 + _ON_BOUNDS, len(changed)), _OFF_BOUND, 1 - _OFF_BOUND)
        x[changed, columns] = low[columns] + share * (high - low)[columns]
    return x


def evaluated(search: Search, x: np.ndarray) -> Samples:
    """Those of the points at which every function has a value."""
    samples = measured(search, x)
    return samples[np.isfinite(samples.transformed.sum(axis=1) + samples.infeasibility)]


def measured(search: Search, x: np.ndarray) -> Samples:
    problem, q = search.problem, search.problem.objectives
    x = problem.completed(x)
    values = problem.functions.values(x)
    beyond = np.maximum(np.maximum(problem.row_lower - values[:, q:], values[:, q:] - problem.row_upper), 0.0)
    infeasibility = beyond @ (~problem.auxiliary_rows / search.scales.row)
    return Samples(x, values[:, :q], infeasibility)


def defined_start(search: Search) -> np.ndarray | None:
    """The user's start if the model has values and slopes there; else the best other point that can be found."""
    problem, scale = search.problem, search.scales.variable
    margin = _MARGIN * np.minimum(scale, problem.upper - problem.lower)

    def usable(x: np.ndarray) -> Samples:
        samples = evaluated(search, np.clip(x, problem.lower + margin, problem.upper - margin))
        tables = (*problem.functions.derivatives(samples.x), samples.transformed)
        return samples[sum(np.abs(table).sum(axis=1) for table in tables) < _HUGE]

    if len(usable(search.guess[None])):
        return search.guess
    count, centre = max(_FEWEST, affordable(search) // _TRIES_PER_SET), np.clip(0, problem.lower, problem.upper)
    for reach in _REACHES:
        search.session.check_time()
        # With many variables a random point is seldom inside every domain; one that is positive throughout often is.
        steps = search.random.uniform(-1, 1, (count, problem.columns))
        steps[:2] = (1 + np.abs(steps[:2])) / 2 * np.array([[1], [-1]])
        candidates = [centre + reach * scale * steps, search.guess + reach * scale * steps, centre + reach * steps]
        samples = usable(np.vstack([*candidates, latin_hypercube(search, count)]))
        if len(samples):
            sizes = np.abs(samples.transformed / search.archive.sizes).sum(axis=1)
            return samples.x[np.argmin(samples.infeasibility + np.tanh(sizes))]
    return None
