"""Runs that go much farther than the typical sizes said, and objectives that fall without end."""

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.proof.recession import UNBOUNDED_VALUE, falls_without_limit, is_feasible_far_out, values_apart
from pyomo_mal.records.diagnosis import Unbounded
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.starts import Starts

FIRST_AIM = 1e-8  # at an end, before its range is known
_FAR = 1e3  # sizes of a variable
_ROUNDS = 4  # each takes a variable at least that much farther out
_AT_BOUND = 1e-5  # of a variable's size


def solve_alone(search: Search, objective: int, starts: Starts) -> Points:
    sizes = objective_sizes(search.problem, search.scales.variable, starts.x[0])
    return search.solve(search.jobs(starts, 0.0, sizes, np.eye(len(sizes))[objective], aim=FIRST_AIM))


def ran_away(search: Search, points: Points, objective: int) -> np.ndarray:
    """A slow fall, such as that of −log x, stalls before it counts as a divergence."""
    far = (np.abs(points.x) > _FAR * search.scales.variable).any(axis=1)
    feasible = points.violation <= search.options.feasibility_tol
    return (
        (points.status == Status.DIVERGED)
        | (far & ~points.solved & feasible)
        | (points.transformed[:, objective] < UNBOUNDED_VALUE)
    )


def follow(search: Search, objective: int, last: Points) -> bool:
    """Go on from a run that left the scales behind. True if it converges; raises if it shows that it never will."""
    scales, values, path = search.scales, [], []
    for done in range(_ROUNDS + 1):
        if is_feasible_far_out(search.problem, last.x[0], search.options.feasibility_tol):
            path.append(last.x[0])
            values.append(float(last.transformed[0, objective]))
        if (
            done == _ROUNDS
            or min(values, default=0.0) < UNBOUNDED_VALUE
            or (len(values) > 2 and not falls_without_limit(values))
        ):
            break
        search.runner.rescale(rescaled(search.problem, search.scales, last.x))
        before, last = last, solve_alone(search, objective, search.fresh(last.x, NEAR_BARRIER))
        if last.solved[0]:  # the run may have come back from far outside the constraints
            search.runner.rescale(rescaled(search.problem, scales, last.x))
            return True
        if not (
            ran_away(search, last, objective)[0] and last.transformed[0, objective] < before.transformed[0, objective]
        ):
            values = []
            break
    if falls_without_limit(values):
        reached = float(search.problem.back_transforms[objective].value(np.array(values[-1])))
        raise Unbounded(objective, np.array(path), reached=reached)
    search.runner.rescale(scales)
    return False


def poles_ahead(search: Search, last: Points, objective: int) -> np.ndarray:
    """The feasible points on a bound, with an objective of minus infinity, to which unfinished runs were heading."""
    problem, x, near = search.problem, last.x[~last.solved], _AT_BOUND * search.scales.variable
    x = np.where(x - problem.lower < near, problem.lower, np.where(problem.upper - x < near, problem.upper, x))
    f = values_apart(problem, np.array([objective]), x)[:, 0]
    g = values_apart(problem, problem.objectives + np.arange(problem.constraints), x)
    feasible = problem.excess(g).max(axis=1, initial=0.0) <= search.options.feasibility_tol
    return x[feasible & (f == -np.inf)]
