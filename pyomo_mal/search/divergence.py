"""Variables that go much farther than their typical sizes said, and those that go on for ever."""

import numpy as np

from pyomo_mal.engine.batch import Points, Status
from pyomo_mal.engine.scaling import enlarged, objective_sizes, rescaled
from pyomo_mal.search.diagnosis import Unbounded
from pyomo_mal.search.state import Search, Starts

_FAR = 1e3  # sizes of a variable
_ROUNDS = 4  # each takes a variable at least that much farther out


def solve_alone(search: Search, objective: int, starts: Starts) -> Points:
    sizes = objective_sizes(search.problem, search.scales.variable, starts.x[0])
    return search.solve(search.jobs(starts, 0.0, sizes, np.eye(len(sizes))[objective], aim=1e-8))


def ran_away(search: Search, points: Points) -> np.ndarray:
    """A slow fall, such as that of −log x, stalls before it counts as a divergence."""
    far = (np.abs(points.x) > _FAR * search.scales.variable).any(axis=1)
    feasible = points.violation <= search.options.feasibility_tol
    return (points.status == Status.DIVERGED) | (far & ~points.solved & feasible)


def follow(search: Search, objective: int, last: Points) -> bool:
    """Go on from a run that left the scales behind, until it converges or shows that it never will."""
    scales = search.scales
    for _ in range(_ROUNDS):
        search.runner.rescale(rescaled(search.problem, search.scales, last.x))
        before, last = last, solve_alone(search, objective, search.fresh(last.x, 0.01))
        if last.solved[0]:
            return True
        if not ran_away(search, last)[0] or last.inner[0, objective] >= before.inner[0, objective]:
            search.runner.rescale(scales)
            if last.inner[0, objective] > -1e50:
                return False
            break
    raise Unbounded(objective)


def _overlooked(search: Search, end: Points) -> np.ndarray:
    """The variables that the objective still pulls, unopposed, with far more room than their size."""
    problem, functions = search.problem, search.problem.functions
    slopes, bends = functions.derivatives(end.x)
    multipliers, size = np.hstack([end.weights, end.y]), np.maximum(search.scales.variable, np.abs(end.x[0]))
    own, left = (end.weights @ problem.objective_gradients(slopes))[0, 0], functions.gradient(slopes, multipliers)[0]
    on_diagonal = functions.hessian_rows == functions.hessian_columns
    bend = np.bincount(
        functions.hessian_rows, np.abs(functions.hessian(bends, multipliers)[0]) * on_diagonal, len(size)
    )
    room = np.where(left > 0, end.x[0] - problem.lower, problem.upper - end.x[0])
    return (left * own > 0.1 * own**2) & (np.abs(left) > 10 * size * bend) & (room > 10 * size)


def pursue(search: Search, objective: int, end: Points) -> Points:
    """A slope within the tolerance can still add up over a long way. Gives the last run along any such slope."""
    for _ in range(_ROUNDS + 1):
        is_close = end.stationarity[0] < 1e-2 and end.violation[0] <= search.options.feasibility_tol
        if not is_close or not (columns := _overlooked(search, end)).any():
            break
        search.runner.rescale(enlarged(search.problem, search.scales, columns, end.x))
        end = solve_alone(search, objective, search.fresh(end.x, 0.01))
    return end
