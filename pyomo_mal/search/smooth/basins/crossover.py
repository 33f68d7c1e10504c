"""Copies single variables between points of the front, as a genetic algorithm's crossover does. For small models.

So a better valley that one point has found in one variable reaches the others. This saves runs, and is not needed for
a correct front. Without it the cover solves the worse basin first, and the better one replaces that a little in each
round: Deb's problem then takes 2.5 times the runs, and with three narrow valleys 3 to 5 times.
"""

import numpy as np

from pyomo_mal.search.smooth.sampling import PENALTY, affordable, measured
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.tolerances import RESOLUTION

_SAMPLE_SHARE = 0.2  # of the affordable samples
_LEAST_GAIN = 0.01  # of a range: less is left to the challenge after the cover
_STEP_LIMIT = 15  # the starts are nearly solved
_ROUNDS = 5  # each carries one more variable over


def improving(parents: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Returns each parent's child that gains most in some objective, if that is much and it loses in none."""
    good = np.flatnonzero((gains.min(axis=1) > -RESOLUTION) & (gains.max(axis=1) > _LEAST_GAIN))
    good = good[np.argsort(-gains[good].max(axis=1))]
    return good[np.unique(parents[good], return_index=True)[1]]


def cross_over(search: Search) -> None:
    """Gives copies of the points one variable of another point, and solves from those that beat their parents."""
    if search.problem.convex or search.options.starts == 0 or not search.is_small or search.problem.columns < 2:
        return
    archive = search.archive
    random = search.random
    count = int(_SAMPLE_SHARE * affordable(search))
    for _ in range(_ROUNDS):
        parents, donors = random.integers(len(archive), size=(2, count))
        columns = random.integers(search.problem.columns, size=count)
        x = archive.points.x[parents]
        x[np.arange(count), columns] = archive.points.x[donors, columns]
        children = measured(search, x)
        scaled_children = search.scaled(children.transformed, archive.ranges)
        gains = archive.scaled[parents] - scaled_children - PENALTY * children.infeasibility[:, None]
        chosen = improving(parents, gains)
        if not len(chosen):
            return
        starts = resumed(archive.points[parents[chosen]])
        starts.x = children.x[chosen]
        jobs = search.rays(starts, scaled_children[chosen], _STEP_LIMIT)
        jobs.spare[:] = True
        search.solve(jobs)
