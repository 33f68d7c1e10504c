"""The points that the user gets are, to the bit, those that were checked."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_mal as mal
from pyomo_mal.solve.delivery import Delivery
from tests.solving import solve


def large_total():
    """The equality is near 1e11, so its total has to be settled."""
    m, prices = pyo.ConcreteModel(), np.random.default_rng(0).uniform(1e9, 9e9, 9)
    m.x, m.total = pyo.Var(range(9), bounds=(0.1, 3)), pyo.Var()
    m.need = pyo.Constraint(expr=sum(m.x.values()) >= 7.3)
    m.sum = pyo.Constraint(expr=m.total == sum(float(prices[k]) * m.x[k] for k in m.x))
    m.cost, m.harm = mal.Minimize(m.total), mal.Minimize(sum(1e10 / float(prices[k]) * m.x[k] for k in m.x))
    return m


def either_or():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 4))
    m.d = Disjunction(expr=[[m.x[0] + 2 * m.x[1] >= 4.1], [3 * m.x[0] + m.x[1] >= 5.3]])
    m.cost, m.harm = mal.Minimize(1 + m.x[0] ** 2), mal.Minimize(1 + m.x[1])
    return m


@pytest.mark.parametrize("build", [large_total, either_or])
def test_points_and_alternatives_are_those_that_were_checked(build, monkeypatch):
    checked, deliver = set(), Delivery.__call__

    def watched(self, points):
        delivered = deliver(self, points)
        holds = (delivered.violation <= 1e-6) & (delivered.culprits == "")
        checked.update(map(tuple, delivered.x[holds][:, self._translation.columns]))
        return delivered

    monkeypatch.setattr(Delivery, "__call__", watched)
    m = build()
    front = solve(m, points=4, alternatives=2, slack=0.2, differ_in=m.x).front
    assert len(front) == 4 and len(front.alternatives) == 3
    assert set(map(tuple, np.vstack([front.variables, front.alternatives.variables]))) <= checked
    assert [m.find_component(name).value for name in front.variable_names] == front.variables[front.selected].tolist()
