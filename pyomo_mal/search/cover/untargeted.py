"""The search above the paper's method, which has no targets: where a run starts decides where it lands."""

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.search.diagnosis import Undefined
from pyomo_mal.search.sampling import affordable, evaluated, latin_hypercube
from pyomo_mal.search.spacing import farthest_first, filled_up, neighbours
from pyomo_mal.search.state import Search

_ROUNDS = 8
_LEAST_STEPS = 300


def _jobs(search: Search, x: np.ndarray, budget: int | None) -> Jobs:
    # The paper's tolerance is in the model's units, so in tiny units every point would meet it.
    return search.jobs(search.fresh(x), 0.0, np.minimum(search.archive.sizes, 1.0), 0.0, budget=budget)


def _between(search: Search, count: int) -> np.ndarray:
    """Starts on lines through two points of the front, where it is most thinly covered or has not yet reached."""
    archive = search.archive
    first, second = search.random.integers(len(archive), size=(2, 10 * count))
    share = search.random.uniform(-1, 2, (10 * count, 1))
    x = np.clip(
        share * archive.points.x[first] + (1 - share) * archive.points.x[second],
        search.problem.lower,
        search.problem.upper,
    )
    samples = evaluated(search, x)
    places = search.scaled(samples.inner, archive.frame)
    inside = np.flatnonzero((places[:, None] - archive.scaled[:200]).min(axis=2).max(axis=1) < 0.05)
    distance = neighbours(places[inside], archive.scaled, 1)[0][:, 0]
    return samples.x[inside[farthest_first(places[inside], count, distance, search.apart)]]


def scatter(search: Search) -> None:
    """Run from the user's start and from random ones, then from between the points found, until there are enough."""
    wanted, archive = search.options.points, search.archive
    count = search.options.starts or min(max(wanted, 20), max(affordable(search) // 4, 4))
    x, budget = np.vstack([search.guess, latin_hypercube(search, count)]), None
    for round_number in range(_ROUNDS):
        starts, before = evaluated(search, x).x, archive.frame if len(archive) else None
        if len(starts):
            found = search.solve(_jobs(search, starts, budget))
            if found.solved.any():  # the slowest run of a batch sets its time
                budget = max(_LEAST_STEPS, 2 * int(np.median(found.steps[found.solved])))
        elif not round_number:
            raise Undefined(search.problem.functions.undefined_rows(x))
        have = len(filled_up(archive.scaled, [], wanted, search.apart)) if len(archive) else 0
        settled = before is not None and have >= wanted and archive.frame.is_near(before, 0.02)
        if settled or (have and search.problem.objectives == 1) or (not have and round_number):
            return
        x = _between(search, max(wanted - have, wanted // 2, 4)) if have > 1 else latin_hypercube(search, count)
