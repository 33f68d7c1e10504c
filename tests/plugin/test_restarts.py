"""A solve starts again when the gate rejects a claim of infeasibility."""

import pyomo.environ as pyo
import pytest

from tests.solving import solve


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_model_that_is_feasible_only_within_the_tolerance_is_solved(domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.n = pyo.Var(bounds=(0, 3), domain=domain)
    m.demand = pyo.Constraint(expr=m.x[1] + m.x[2] >= 1.0002)
    m.supply = pyo.Constraint(expr=m.x[1] + m.x[2] <= 1)
    m.f = pyo.Objective([1, 2], rule=lambda m, j: m.x[j] + (-1) ** j * m.n)
    results = solve(m, points=3, feasibility_tol=1e-3)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert len(results.front) == 3 and results.front.violation.max() <= 1e-3
