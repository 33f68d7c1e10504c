"""Converts a front's gap into the bound on one objective that Pyomo's results have a place for."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def objective_bound(front: "Front") -> float:
    """Returns a value of the first objective that no feasible point beats. It is infinite if nothing is proven."""
    import numpy as np

    from pyomo_mal.proof.frame import yardstick

    sense = float(front.senses[0])
    gap = np.fmin(front.gap, front.point_gaps.min()) if len(front.senses) == 1 else front.gap
    if not math.isfinite(gap):
        return -sense * math.inf
    best = (sense * front.objectives[:, 0]).min()
    return float(sense * (best - gap * yardstick(np.array([front.ideal, front.nadir]))[0]))
