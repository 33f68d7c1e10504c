"""Runs that go much farther than the typical sizes said, and objectives that fall without end."""

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER
from pyomo_mal.engine.scaling import objective_sizes, rescaled
from pyomo_mal.problem.functions import Values
from pyomo_mal.records.diagnosis import Unbounded
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.starts import Starts

FIRST_AIM = 1e-8  # at an end, before its range is known
_FAR = 1e3  # sizes of a variable
_ROUNDS = 4  # each takes a variable at least that much farther out
_ABYSS = -1e50  # no model's data lead to such a value
_UNSLOWED = 0.5  # of one fall: if the next is at least this, the falls add up to no limit in sight
_AT_BOUND = 1e-5  # of a variable's size


def solve_alone(search: Search, objective: int, starts: Starts) -> Points:
    sizes = objective_sizes(search.problem, search.scales.variable, starts.x[0])
    return search.solve(search.jobs(starts, 0.0, sizes, np.eye(len(sizes))[objective], aim=FIRST_AIM))


def ran_away(search: Search, points: Points, objective: int) -> np.ndarray:
    """A slow fall, such as that of −log x, stalls before it counts as a divergence."""
    far = (np.abs(points.x) > _FAR * search.scales.variable).any(axis=1)
    feasible = points.violation <= search.options.feasibility_tol
    return (
        (points.status == Status.DIVERGED) | (far & ~points.solved & feasible) | (points.inner[:, objective] < _ABYSS)
    )


def falls_without_limit(values: list[float]) -> bool:
    """Whether these values, of feasible points ever farther out, show a fall that does not slow down."""
    falls = -np.diff(values)
    return min(values, default=0.0) < _ABYSS or (len(falls) > 1 and falls[-1] >= _UNSLOWED * falls[-2] > 0)


def _is_feasible_far_out(search: Search, x: np.ndarray) -> bool:
    """Among huge numbers a constraint can hold only relative to its terms."""
    problem, functions = search.problem, search.problem.functions
    rows, columns, entries = functions.jacobian(functions.derivatives(x)[0])
    terms = np.bincount(rows, np.abs(entries[0] * x[0, columns]), len(problem.expansion))[problem.objectives :]
    tolerance, g = search.options.feasibility_tol, functions.values(x, 0.0)[0, problem.objectives :]
    return bool((problem.excess(g, tolerance * terms) <= tolerance).all())


def follow(search: Search, objective: int, last: Points) -> bool:
    """Go on from a run that left the scales behind. True if it converges; raises if it shows that it never will."""
    scales, values = search.scales, []
    for done in range(_ROUNDS + 1):
        if _is_feasible_far_out(search, last.x):
            values.append(float(last.inner[0, objective]))
        if (
            done == _ROUNDS
            or min(values, default=0.0) < _ABYSS
            or (len(values) > 2 and not falls_without_limit(values))
        ):
            break
        search.runner.rescale(rescaled(search.problem, search.scales, last.x))
        before, last = last, solve_alone(search, objective, search.fresh(last.x, NEAR_BARRIER))
        if last.solved[0]:  # the run may have come back from far outside the constraints
            search.runner.rescale(rescaled(search.problem, scales, last.x))
            return True
        if not (ran_away(search, last, objective)[0] and last.inner[0, objective] < before.inner[0, objective]):
            values = []
            break
    if falls_without_limit(values):
        raise Unbounded(objective, reached=float(search.problem.outers[objective].value(np.array(values[-1]))))
    search.runner.rescale(scales)
    return False


def ends_at_a_pole(search: Search, last: Points, objective: int) -> bool:
    """Whether a run that did not converge was on its way to a bound at which the objective is minus infinity."""
    problem, x, near = search.problem, last.x[~last.solved], _AT_BOUND * search.scales.variable
    x = np.where(x - problem.lower < near, problem.lower, np.where(problem.upper - x < near, problem.upper, x))
    # Each part is evaluated apart from the other, in whose sums an infinity would turn into NaN.
    rows = (np.array([objective]), problem.objectives + np.arange(problem.constraints))
    f, g = (Values(problem.expansion.select(part), problem.columns).values(x, 0.0) for part in rows)
    feasible = problem.excess(g).max(axis=1, initial=0.0) <= search.options.feasibility_tol
    return bool((feasible & (f[:, 0] == -np.inf)).any())
