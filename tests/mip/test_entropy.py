"""x·log x down to zero, where SCIP's own first secant is NaN and makes its LP solver write outside its arrays."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.mip import spatial


def least_with_a_ripple(low):
    """Returns the results for a concave entropy, and the least value on a grid."""

    def value(m, x):
        return 2 - np.e * x * m.log(x) + 0.3 * m.sin(11 * x + 1e-3)

    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(low, 0.99)), pyo.Var(within=pyo.Binary)
    m.f = pyo.Objective(expr=value(pyo, m.x) + m.z)
    return pyo.SolverFactory("mal").solve(m), value(np, np.linspace(max(low, 1e-300), 0.99, 100_001)).min()


@pytest.mark.parametrize("low", [0, 1e-15, 1e-10])
def test_scip_gets_no_row_with_nan(monkeypatch, low):
    numbers = []
    count = spatial._Watcher.heurexec

    def recording(watcher, *arguments):
        for row in watcher.model.getLPRowsData():
            numbers.extend([*row.getVals(), row.getLhs(), row.getRhs()])
        return count(watcher, *arguments)

    monkeypatch.setattr(spatial._Watcher, "heurexec", recording)
    results, least = least_with_a_ripple(low)
    assert numbers and not np.isnan(numbers).any()
    assert results.front.proven_global and results.front.objectives[0, 0] == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("factor", [1, 1e3, 1e6])
def test_a_share_that_is_switched_off_stays_feasible(sign, factor):
    """Switching on costs 1, and x·log x gains at most 1/e, so the least value is that of sin y alone."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 9)), pyo.Var(within=pyo.Binary)
    m.switch = pyo.Constraint(expr=factor * m.x <= factor * m.on + 1e-12 * pyo.sin(m.y) ** 2)
    m.f = pyo.Objective(expr=3 + sign * m.x * pyo.log(m.x) + m.on + pyo.sin(m.y))
    results = pyo.SolverFactory("mal").solve(m)
    assert results.problem.lower_bound <= 2 + 1e-9
    assert results.front.proven_global and results.front.objectives[0, 0] == pytest.approx(2, abs=1e-5)
