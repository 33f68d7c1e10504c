"""Finds a start at which the model has values and derivatives, by sampling around the origin and the user's start."""

import numpy as np

from pyomo_mal.search.smooth.sampling import Samples, affordable, evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search

_BOUND_MARGIN = 0.01  # of a variable's size: a run starts this far inside its bounds, and needs a value there
_HUGE = 1e100  # a value or slope whose square would soon overflow
_REACHES = (1.0, 0.1, 10.0, 1e-3, 1e2, 1e4, 1e6)  # sizes, in the order in which a domain is looked for
_BATCHES_PER_SET = 8  # each reach tries four batches of samples, which then cost half of an affordable set
_SMALLEST_BATCH = 4  # two of its samples have the same sign in every variable, and the rest are random


def defined_start(search: Search) -> np.ndarray | None:
    """Returns `search.guess` itself if the model is defined there, else the best sample at which it is, or None."""
    if len(_usable(search, search.guess[None])):
        return search.guess
    problem = search.problem
    scale = search.scales.variable
    count = max(_SMALLEST_BATCH, affordable(search) // _BATCHES_PER_SET)
    origin = np.clip(0, problem.lower, problem.upper)
    for reach in _REACHES:
        search.session.check_time()
        # With many variables a random point is seldom inside every domain; one that is positive throughout often is.
        steps = search.random.uniform(-1, 1, (count, problem.columns))
        steps[:2] = (1 + np.abs(steps[:2])) / 2 * np.array([[1], [-1]])
        candidates = [origin + reach * scale * steps, search.guess + reach * scale * steps, origin + reach * steps]
        samples = _usable(search, np.vstack([*candidates, latin_hypercube(search, count)]))
        if len(samples):
            sizes = np.abs(samples.transformed / search.archive.sizes).sum(axis=1)
            return samples.x[np.argmin(samples.infeasibility + np.tanh(sizes))]
    return None


def _usable(search: Search, x: np.ndarray) -> Samples:
    """Moves x inside the bounds as a run would, and returns the samples whose values and derivatives are moderate."""
    problem = search.problem
    margin = _BOUND_MARGIN * np.minimum(search.scales.variable, problem.upper - problem.lower)
    samples = evaluated(search, np.clip(x, problem.lower + margin, problem.upper - margin))
    tables = (*problem.functions.derivatives(samples.x), samples.transformed)
    return samples[sum(np.abs(table).sum(axis=1) for table in tables) < _HUGE]
