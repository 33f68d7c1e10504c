"""The point at which a smooth model's constraints are least violated."""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.scaling import rescaled
from pyomo_mal.proof.certificates import refutes
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.records.points import Status
from pyomo_mal.search.smooth.basins.multistart import start_count
from pyomo_mal.search.smooth.sampling import evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search, resumed

_MOST_STARTS = 16
_ROUNDS = 8
_AIM = 1e-10
_ZOOM = 1e-6  # the most by which one round shrinks the unit of the squared violation
_RESOLVED = 0.1  # of that unit: the tolerance is small beside so much, which therefore will not vanish


def least_violation(search: Search, starts: np.ndarray) -> tuple[np.ndarray, Infeasible | None]:
    """The least infeasible point that can be found; and the failure, if it is a minimum of a violation above zero."""
    problem, n, tolerance = search.problem, search.problem.columns, search.options.feasibility_tol
    if not (~problem.auxiliary_rows).any():
        return starts[0], None
    if count := min(start_count(search), _MOST_STARTS):
        starts = np.vstack([starts, evaluated(search, latin_hypercube(search, count)).x])
    relaxed = problem.least_violation(search.scales.row)
    options = replace(search.options, max_iterations=None)
    helper = Search.aside(relaxed, replace(search.session, options=options, workers=None))
    helper.runner.rescale(search.scales.extended(np.ones(relaxed.columns - n), np.empty(0)))
    begin, unit = helper.fresh(np.hstack([starts, np.zeros((len(starts), relaxed.columns - n))])), 1.0
    for _ in range(_ROUNDS):
        found = helper.runner.solve(helper.jobs(begin, 0.0, unit, 1.0, aim=_AIM))
        violation = problem.excess(problem.functions.values(found.x[:, :n])[:, problem.objectives :]).max(axis=1)
        # In small units every point is within the tolerance, so the scaled violations must be too.
        violation = np.maximum(violation, np.abs(found.x[:, n:]).max(axis=1))
        if (violation <= tolerance).any():
            return found.x[np.nanargmin(violation), :n], None
        best = found[np.lexsort([found.transformed[:, 0], ~found.solved])[:1]]
        x, y, left = best.x[0, :n], best.y[0], best.transformed[0, 0]
        if problem.convex and refutes(problem, x, y):
            return x, Infeasible(x, y)
        if best.status[0] == Status.DIVERGED:
            helper.runner.rescale(rescaled(relaxed, helper.scales, best.x))
        elif not best.solved[0]:
            break
        elif left <= _RESOLVED * unit:
            unit = max(left, _ZOOM * unit)
        elif helper.gate.verify(best, best.transformed[0], _RESOLVED)[0][0] <= _RESOLVED:
            return x, Infeasible(x, y)
        else:
            helper.resize_for(best, best.transformed[0])
        begin = resumed(best)
    return x, None
