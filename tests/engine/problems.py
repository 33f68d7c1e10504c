"""Small problems, and single runs on them."""

import numpy as np
import pyomo.environ as pyo

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import run
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.scaling import first_scales, middle, objective_sizes
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from tests.modeling.test_derivatives import translated


def problem_of(bounds, rows, start=None):
    """`rows` takes the variables and gives objectives and constraints. Columns are in order of first use."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, k: bounds[k], initialize=start and dict(enumerate(start)))
    m.f, m.c = pyo.ObjectiveList(), pyo.ConstraintList()
    for parts, component in zip(rows(*m.x.values()), (m.f, m.c), strict=True):
        for part in parts:
            component.add(part)
    return translated(m).problem


@np.errstate(all="ignore")
def minimised(problem, x=None, aim=1e-8, step_limit=300, **options):
    """Cold runs for the one objective, from the rows of x or else from the problem's start."""
    scales = first_scales(problem)
    if x is None:
        x = np.where(np.isnan(problem.start), middle(problem, scales.variable), problem.start)[None]
    ones, unit = np.ones((len(x), 1)), objective_sizes(problem, scales.variable, x[0])
    tables = x, np.zeros((len(x), problem.constraints)), ones / unit, 0 * ones, ones * unit, ones
    jobs = Jobs(*tables, ones[:, 0], aim * ones[:, 0], step_limit * ones[:, 0], np.zeros(len(x), bool))
    return run(Newton(problem, scales, Options(**options)), jobs, lambda: False, Monitor())
