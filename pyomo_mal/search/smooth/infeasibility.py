"""Finds where a continuous model's constraints are least violated, by least squares from several starts."""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.scaling import rescaled
from pyomo_mal.proof.certificates import refutes
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.records.points import Status
from pyomo_mal.search.smooth.basins.multistart import start_count
from pyomo_mal.search.smooth.sampling import evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search, resumed

_MOST_STARTS = 16  # random ones, on a model that is not proven convex
_ROUNDS = 8  # each solves again from the best point, in better scales
_AIM = 1e-10  # a squared violation is flat near zero, so the runs go far below the usual tolerance
_LEAST_UNIT_RATIO = 1e-6  # one round shrinks the unit of the squared violation by at most this factor
_CLEAR_VIOLATION = 0.1  # of that unit: the runs' tolerance is small beside so much, which therefore will not vanish


def least_violation(search: Search, starts: np.ndarray) -> tuple[np.ndarray, Infeasible | None]:
    """Returns the least infeasible x that is found, and an `Infeasible` if x is a minimum of a positive violation.

    Without that failure, x is feasible or the runs did not decide.
    """
    problem = search.problem
    n = problem.columns
    if problem.auxiliary_rows.all():
        return starts[0], None
    count = min(start_count(search), _MOST_STARTS)
    if count:
        starts = np.vstack([starts, evaluated(search, latin_hypercube(search, count)).x])
    elastic = _elastic_search(search)
    no_slack = np.zeros((len(starts), elastic.problem.columns - n))
    begin = elastic.fresh(np.hstack([starts, no_slack]))
    unit = 1.0
    for _ in range(_ROUNDS):
        found = elastic.runner.solve(elastic.jobs(begin, 0.0, unit, 1.0, aim=_AIM))
        violation = problem.excess(problem.functions.values(found.x[:, :n])[:, problem.objectives :]).max(axis=1)
        # In small units every point is within the tolerance, so the scaled violations must be too.
        violation = np.maximum(violation, np.abs(found.x[:, n:]).max(axis=1))
        if (violation <= search.options.feasibility_tol).any():
            return found.x[np.nanargmin(violation), :n], None
        best = found[np.lexsort([found.transformed[:, 0], ~found.solved])[:1]]
        x, y = best.x[0, :n], best.y[0]
        squared_violation = best.transformed[0, 0]
        if problem.convex and refutes(problem, x, y):
            return x, Infeasible(x, y)
        if best.status[0] == Status.DIVERGED:
            elastic.runner.rescale(rescaled(elastic.problem, elastic.scales, best.x))
        elif not best.solved[0]:
            break
        elif squared_violation <= _CLEAR_VIOLATION * unit:
            unit = max(squared_violation, _LEAST_UNIT_RATIO * unit)
        elif elastic.gate.verify(best, best.transformed[0], _CLEAR_VIOLATION)[0][0] <= _CLEAR_VIOLATION:
            return x, Infeasible(x, y)
        else:
            elastic.resize_for(best, best.transformed[0])
        begin = resumed(best)
    return x, None


def _elastic_search(search: Search) -> Search:
    """Returns a search of the problem that has a scaled slack in each constraint, and minimises their squares."""
    problem = search.problem.least_violation(search.scales.row)
    options = replace(search.options, max_iterations=None)
    elastic = Search.aside(problem, replace(search.session, options=options, workers=None))
    slack_sizes = np.ones(problem.columns - search.problem.columns)
    elastic.runner.rescale(search.scales.extended(slack_sizes, np.empty(0)))
    return elastic
