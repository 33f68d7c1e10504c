"""Why there is no front: the model is infeasible, unbounded, or nowhere defined."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mal.engine.batch import Points, Status
from pyomo_mal.engine.scaling import rescaled
from pyomo_mal.problem.functions import Values
from pyomo_mal.search.basins.multistart import start_count
from pyomo_mal.search.sampling import evaluated, latin_hypercube
from pyomo_mal.search.state import Search, resumed


@dataclass
class Infeasible(Exception):
    x: np.ndarray | None  # where the violation is least; None if that needs no search
    proven: bool = False


@dataclass
class Unbounded(Exception):
    objective: int
    proven: bool = False  # by a ray; otherwise feasible points were seen to fall without limit


@dataclass
class Undefined(Exception):
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))


def least_violation(search: Search, starts: np.ndarray) -> tuple[np.ndarray, bool]:
    """The least infeasible point that can be found, and whether it is infeasible and a minimum of the violation."""
    problem, n, tolerance = search.problem, search.problem.columns, search.options.feasibility_tol
    if not (~problem.auxiliary_rows).any():
        return starts[0], False
    if count := min(start_count(search), 16):
        starts = np.vstack([starts, evaluated(search, latin_hypercube(search, count)).x])
    relaxed = problem.least_violation(search.scales.row)
    options = replace(search.options, method="newton", weight_solver=None, max_iterations=None)
    helper = Search(relaxed, replace(search.session, options=options, workers=None))
    helper.runner.rescale(search.scales.extended(np.ones(relaxed.columns - n), np.empty(0)))
    begin, unit = helper.fresh(np.hstack([starts, np.zeros((len(starts), relaxed.columns - n))])), 1.0
    for _ in range(8):
        found = helper.runner.solve(helper.jobs(begin, 0.0, unit, 1.0, aim=1e-10))
        violation = problem.excess(problem.functions.values(found.x[:, :n])[:, problem.objectives :]).max(axis=1)
        if (violation <= tolerance).any():
            return found.x[np.nanargmin(violation), :n], False
        best = found[np.lexsort([found.inner[:, 0], ~found.solved])[:1]]
        if best.status[0] == Status.DIVERGED:
            helper.runner.rescale(rescaled(relaxed, helper.scales, best.x))
        elif not best.solved[0]:
            break
        elif best.inner[0, 0] > 0.1 * unit:  # the tolerance was small beside what is left, so that will not vanish
            return best.x[0, :n], True
        else:
            unit = max(best.inner[0, 0], 1e-6 * unit)
        begin = resumed(best)
    return best.x[0, :n], False


def falls_without_end(search: Search, last: Points, objective: int) -> bool:
    """Whether a run that did not converge was on its way to a bound at which the objective is minus infinity."""
    problem, x, near = search.problem, last.x[~last.solved], 1e-5 * search.scales.variable
    x = np.where(x - problem.lower < near, problem.lower, np.where(problem.upper - x < near, problem.upper, x))
    # Each part is evaluated apart from the other, in whose sums an infinity would turn into NaN.
    rows = (np.array([objective]), problem.objectives + np.arange(problem.constraints))
    f, g = (Values(problem.expansion.select(part), problem.columns).values(x, 0.0) for part in rows)
    feasible = problem.excess(g).max(axis=1, initial=0.0) <= search.options.feasibility_tol
    return bool((feasible & (f[:, 0] == -np.inf)).any())
