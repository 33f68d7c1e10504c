"""Adds points to a convex, continuous model's front until its gap is as small as asked. It is a sandwich method."""

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER
from pyomo_mal.search.deepest_bounds import widest_upper_bounds
from pyomo_mal.search.smooth.state import FAR_AWAY, Search, resumed
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.tolerances import FAR

_FRUITLESS_ROUNDS = 3  # in a row without a new point, after which a gap is left open


def close_gap(search: Search, gap: float, most: int) -> None:
    """Aims rays at the local upper bounds that set the gap, until it is met or there are `most` points."""
    archive = search.archive
    fruitless = 0
    count = len(search.distinct())
    while count < most and fruitless < _FRUITLESS_ROUNDS:
        search.gate.verify_with_faces(archive.points, search.units, archive.ranges.varies)
        upper_bounds = widest_upper_bounds(search.gate.bounds, archive.frame, gap, most - count)
        if upper_bounds is None or not len(upper_bounds):
            return
        targets = np.minimum(archive.frame.scaled(upper_bounds.clip(max=FAR)), FAR_AWAY)
        nearest = neighbours(np.minimum(targets, 1.0) * archive.ranges.varies, archive.scaled, 1)[1][:, 0]
        search.solve(search.rays(resumed(archive.points[nearest], VALLEY_BARRIER), targets))
        before, count = count, len(search.distinct())
        fruitless = fruitless + 1 if count <= before else 0
