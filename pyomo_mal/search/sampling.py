"""Seeded points that fill the box, for the global search and for finding a start at which the model is defined."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Rows
from pyomo_mal.search.state import Search

PENALTY = 10.0  # ranges of an objective that one unit of scaled violation costs a sample
_ENTRIES = 60_000  # numbers in one set of samples
_MOST = 1500


@dataclass
class Samples(Rows):
    x: np.ndarray
    inner: np.ndarray
    infeasibility: np.ndarray  # the sum of the scaled violations


def affordable(search: Search) -> int:
    """How many samples cost about as much as a few steps. More starts bring more samples."""
    return min(_MOST, _ENTRIES // search.runner.size) * max(1, min(20, (search.options.starts or 0) // 50))


def sampling_box(search: Search) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, and a few sizes around the start where there is none."""
    problem, reach = search.problem, 3 * search.scales.variable
    boxed = problem.upper - problem.lower <= 1e3 * np.maximum(reach, 1.0)
    low = np.where(boxed, problem.lower, np.maximum(problem.lower, search.guess - reach))
    return low, np.where(boxed, problem.upper, np.minimum(problem.upper, search.guess + reach))


def latin_hypercube(search: Search, count: int) -> np.ndarray:
    """Every variable's range is cut into `count` slices, and each slice holds one point."""
    low, high = sampling_box(search)
    slices = search.random.permuted(np.tile(np.arange(count, dtype=float), (len(low), 1)), axis=1).T
    return low + (high - low) * (slices + search.random.random(slices.shape)) / count


def with_extremes(search: Search, x: np.ndarray) -> np.ndarray:
    """Changes points of the last third: to the corners of the box, and to any magnitude where there is no box.

    A concave objective is least in a corner, and near a start of the wrong magnitude a model may be a plateau.
    """
    problem, (low, high), tenth = search.problem, sampling_box(search), len(x) // 10
    plain, wide, corners = np.split(x, [len(x) - 3 * tenth, len(x) - tenth])
    corners = low + (high - low) * np.where(corners > (low + high) / 2, 1 - 1e-3, 1e-3)
    reach = np.clip(np.maximum(-problem.lower, problem.upper), 1.0, 1e8)
    signs = np.where(problem.lower < 0, search.random.choice([-1, 1], wide.shape), 1) * np.where(
        problem.upper > 0, 1, -1
    )
    far = signs * np.exp(search.random.uniform(np.log(1e-2), np.log(reach), wide.shape))
    is_open = ((low > problem.lower) | (high < problem.upper)) & (problem.lower < far) & (far < problem.upper)
    return np.vstack([plain, np.where(is_open, far, wide), corners])


def mutations(search: Search, parents: np.ndarray, count: int) -> np.ndarray:
    """Copies of the parents, each with one variable drawn anew from its whole range, and some with two.

    Half of the draws go to the variables that change along the front, since other pieces of it lie along those.
    """
    low, high = sampling_box(search)
    x, rows = parents[search.random.integers(len(parents), size=count)], np.arange(count)
    moves = np.ptp(search.archive.points.x, axis=0) / search.scales.variable
    chances = np.cumsum(moves + moves.mean() + 1e-6)
    for changed in (rows, rows[::4]):
        columns = np.searchsorted(chances, (search.random.permutation(len(changed)) + 0.5) / len(changed) * chances[-1])
        # Bounds are drawn more often than their measure deserves, since optima often lie on them.
        share = np.clip(search.random.uniform(-0.03, 1.03, len(changed)), 1e-9, 1 - 1e-9)
        x[changed, columns] = low[columns] + share * (high - low)[columns]
    return x


def evaluated(search: Search, x: np.ndarray) -> Samples:
    """Those of the points at which every function has a value."""
    samples = measured(search, x)
    return samples[np.isfinite(samples.inner.sum(axis=1) + samples.infeasibility)]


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
    margin = 0.01 * np.minimum(scale, problem.upper - problem.lower)

    def usable(x: np.ndarray) -> Samples:
        samples = evaluated(search, np.clip(x, problem.lower + margin, problem.upper - margin))
        slopes, bends = problem.functions.derivatives(samples.x)
        return samples[
            np.abs(slopes).sum(axis=1) + np.abs(bends).sum(axis=1) + np.abs(samples.inner).sum(axis=1) < 1e100
        ]

    if len(usable(search.guess[None])):
        return search.guess
    count, centre = max(4, affordable(search) // 8), np.clip(0, problem.lower, problem.upper)
    for reach in (1.0, 0.1, 10.0, 1e-3, 1e2, 1e4, 1e6):
        search.session.check_time()
        # With many variables a random point is seldom inside every domain; one that is positive throughout often is.
        steps = search.random.uniform(-1, 1, (count, problem.columns))
        steps[:2] = np.abs(steps[:2]) * np.array([[1], [-1]]) / 2 + np.array([[0.5], [-0.5]])
        candidates = [centre + reach * scale * steps, search.guess + reach * scale * steps, centre + reach * steps]
        samples = usable(np.vstack([*candidates, latin_hypercube(search, count)]))
        if len(samples):
            return samples.x[
                np.argmin(samples.infeasibility + np.tanh(np.abs(samples.inner / search.archive.sizes).sum(axis=1)))
            ]
    return None
