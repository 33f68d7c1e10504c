"""Follows runs that go far beyond the typical sizes, to tell a distant minimum from an unbounded objective."""

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.proof.recession import UNBOUNDED_VALUE, falls_without_limit, is_feasible_far_out, values_apart
from pyomo_mal.records.diagnosis import Unbounded
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.starts import Starts

FIRST_AIM = 1e-8  # the stationarity to aim for at an end, before its range is known
_RUNAWAY_DISTANCE = 1e3  # sizes of a variable: the scales no longer suit a run that has gone so far
_ROUNDS = 4  # each takes a variable at least that much farther out
_AT_BOUND = 1e-5  # of a variable's size: an unfinished run so near a bound was heading for it


def solve_alone(search: Search, objective: int, starts: Starts) -> Points:
    """Minimises one objective from these starts, in units of its size at the first of them."""
    sizes = objective_sizes(search.problem, search.scales.variable, starts.x[0])
    return search.solve(search.jobs(starts, 0.0, sizes, np.eye(len(sizes))[objective], aim=FIRST_AIM))


def ran_away(search: Search, points: Points, objective: int) -> np.ndarray:
    """Marks the runs that diverged, or gave up far out at a feasible point.

    A slow fall, such as that of −log x, stalls before it counts as a divergence.
    """
    is_far = (np.abs(points.x) > _RUNAWAY_DISTANCE * search.scales.variable).any(axis=1)
    is_feasible = points.violation <= search.options.feasibility_tol
    stalled_far_out = is_far & is_feasible & ~points.solved
    return (points.status == Status.DIVERGED) | stalled_far_out | (points.transformed[:, objective] < UNBOUNDED_VALUE)


def follow(search: Search, objective: int, last: Points) -> bool:
    """Continues a run that ran away, in ever larger scales. Returns whether it converges.

    Raises `Unbounded` if its feasible points fall without slowing down.
    """
    first_scales = search.scales
    path = []
    values = []
    for done in range(_ROUNDS + 1):
        if is_feasible_far_out(search.problem, last.x[0], search.options.feasibility_tol):
            path.append(last.x[0])
            values.append(float(last.transformed[0, objective]))
        has_slowed = len(values) > 2 and not falls_without_limit(values)
        if done == _ROUNDS or has_slowed or min(values, default=0.0) < UNBOUNDED_VALUE:
            break
        value_before = last.transformed[0, objective]
        search.runner.rescale(rescaled(search.problem, search.scales, last.x))
        last = solve_alone(search, objective, search.fresh(last.x, NEAR_BARRIER))
        if last.solved[0]:  # the run may have come back from far outside the constraints
            search.runner.rescale(rescaled(search.problem, first_scales, last.x))
            return True
        keeps_falling = ran_away(search, last, objective)[0] and last.transformed[0, objective] < value_before
        if not keeps_falling:
            values = []
            break
    if falls_without_limit(values):
        reached = float(search.problem.back_transforms[objective].value(np.array(values[-1])))
        raise Unbounded(objective, np.array(path), reached=reached)
    search.runner.rescale(first_scales)
    return False


def poles_ahead(search: Search, last: Points, objective: int) -> np.ndarray:
    """Returns the feasible x on a bound, with a value of minus infinity, for which unfinished runs headed."""
    problem = search.problem
    near = _AT_BOUND * search.scales.variable
    x = last.x[~last.solved]
    x = np.select([x - problem.lower < near, problem.upper - x < near], [problem.lower, problem.upper], x)

    f = values_apart(problem, np.array([objective]), x)[:, 0]
    g = values_apart(problem, problem.objectives + np.arange(problem.constraints), x)
    feasible = problem.excess(g).max(axis=1, initial=0.0) <= search.options.feasibility_tol
    return x[feasible & (f == -np.inf)]
