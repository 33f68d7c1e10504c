"""The search above the paper's method, which has no targets: where a run starts decides where it lands."""

import numpy as np

from pyomo_mal.core.batch import Jobs
from pyomo_mal.search.diagnosis import Undefined
from pyomo_mal.search.sampling import affordable, evaluated, latin_hypercube
from pyomo_mal.search.spread import farthest_first, filled_up, neighbours
from pyomo_mal.search.state import Search

_ROUNDS = 6


def _jobs(search: Search, x: np.ndarray) -> Jobs:
    # The paper's tolerance is in the model's units, so in tiny units every point would meet it.
    return search.jobs(search.fresh(x), 0.0, np.minimum(search.archive.sizes, 1.0), 0.0)


def _between(search: Search, count: int) -> np.ndarray:
    """Starts between points of the front, where it is most thinly covered."""
    archive = search.archive
    first, second = search.random.integers(len(archive), size=(2, 10 * count))
    share = search.random.uniform(-0.2, 1.2, (10 * count, 1))
    x = np.clip(
        share * archive.points.x[first] + (1 - share) * archive.points.x[second],
        search.problem.lower,
        search.problem.upper,
    )
    samples = evaluated(search, x)
    places = archive.frame.scaled(search.problem.outer_values(samples.inner)) * archive.frame.varies
    inside = np.flatnonzero((places <= 1.2).all(axis=1))
    distance = neighbours(places[inside], archive.scaled, 1)[0][:, 0]
    return samples.x[inside[farthest_first(places[inside], count, distance, search.apart)]]


def scatter(search: Search) -> None:
    """Run from the user's start and from random ones, then from between the points found, until there are enough."""
    wanted, archive = search.options.points, search.archive
    count = search.options.starts or min(max(wanted, 20), max(affordable(search) // 4, 4))
    x = np.vstack([search.guess, latin_hypercube(search, count)])
    for round_number in range(_ROUNDS):
        starts = evaluated(search, x).x
        if len(starts):
            search.solve(_jobs(search, starts))
        elif not round_number:
            raise Undefined(search.problem.functions.undefined_rows(x))
        have = len(filled_up(archive.scaled, [], wanted, search.apart)) if len(archive) else 0
        if (
            (have >= wanted and round_number)
            or (have and search.problem.objectives == 1)
            or (not have and round_number)
        ):
            return
        x = _between(search, max(wanted - have, wanted // 2, 4)) if have > 1 else latin_hypercube(search, count)
