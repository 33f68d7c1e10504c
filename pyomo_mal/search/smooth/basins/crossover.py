"""Carries what one point of the front has found, such as a better valley in one variable, over to the others.

Otherwise the cover would solve the worse basin first, and the better one would replace it by a little in each round.
"""

import numpy as np

from pyomo_mal.search.smooth.sampling import PENALTY, affordable, measured
from pyomo_mal.search.smooth.state import Search, resumed

_SHARE = 0.2  # of the affordable samples
_GAIN = 0.01  # of a range: less is left to the challenge after the cover
_LOSS = 1e-6  # of a range: the error of a point
_STEPS = 15  # the starts are nearly solved
_ROUNDS = 5  # each carries one more variable over


def improving(parents: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """For each parent, the child that gains most in some objective, if that is much and it loses in none."""
    good = np.flatnonzero((gains.min(axis=1) > -_LOSS) & (gains.max(axis=1) > _GAIN))
    good = good[np.argsort(-gains[good].max(axis=1))]
    return good[np.unique(parents[good], return_index=True)[1]]


def cross_over(search: Search) -> None:
    """Give copies of the points one variable of another point, and solve from those that beat their originals."""
    archive, random, count = search.archive, search.random, int(_SHARE * affordable(search))
    if search.problem.convex or search.options.starts == 0 or not search.is_small or search.problem.columns < 2:
        return
    for _ in range(_ROUNDS):
        parents, donors = random.integers(len(archive), size=(2, count))
        columns, x = random.integers(search.problem.columns, size=count), archive.points.x[parents]
        x[np.arange(count), columns] = archive.points.x[donors, columns]
        children = measured(search, x)
        places = search.scaled(children.transformed, archive.ranges)
        chosen = improving(parents, archive.scaled[parents] - places - PENALTY * children.infeasibility[:, None])
        if not len(chosen):
            return
        starts = resumed(archive.points[parents[chosen]])
        starts.x = children.x[chosen]
        jobs = search.rays(starts, places[chosen], _STEPS)
        jobs.spare[:] = True
        search.solve(jobs)
