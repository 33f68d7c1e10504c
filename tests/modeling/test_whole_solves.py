"""Discrete constructs through `solve`, with every point evaluated by Pyomo."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from tests.solving import front_of, pyomo_violation, solve


def pyomos_values(m, front):
    values = []
    for i in range(len(front)):
        front.load_into(m, i)
        values.append([pyo.value(each) for each in m.component_data_objects(pyo.Objective)])
    return np.array(values)


@pytest.mark.parametrize("bend", [0, 0.1])
def test_a_fixed_charge_is_switched_off_where_that_pays(bend):
    m = pyo.ConcreteModel()
    m.clean, m.dirty = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.clean + m.dirty == 10)
    m.cost = pyo.Objective(expr=m.dirty + pyo.Expr_if(m.clean <= 0, 0, 30 + 2 * m.clean + bend * m.clean**2))
    m.waste = pyo.Objective(expr=m.dirty)
    front = front_of(m, points=8)
    clean = 10 - front.objectives[1:, 1]
    assert front.proven_global and front.objectives[0] == pytest.approx([10, 10]) and clean.max() == pytest.approx(10)
    assert front.objectives[1:, 0] == pytest.approx(40 + clean + bend * clean**2)
    assert pyomos_values(m, front) == pytest.approx(front.objectives, rel=1e-9, abs=1e-9)


def test_a_function_that_is_undefined_outside_its_disjunct():
    m = pyo.ConcreteModel()
    m.feed, m.product = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.plant = Disjunction(expr=[[m.feed == 0, m.product == 0], [m.feed >= 3, m.product <= pyo.log(m.feed - 1)]])
    m.cost, m.gain = pyo.Objective(expr=m.feed), pyo.Objective(expr=m.product, sense=pyo.maximize)
    front = front_of(m, points=8)
    assert front.proven_global and front.objectives[0] == pytest.approx([0, 0], abs=1e-6)
    assert front.objectives[1:, 1] == pytest.approx(np.log(front.objectives[1:, 0] - 1), abs=1e-5)
    assert front.ideal[1] == pytest.approx(math.log(8), abs=1e-5)


def test_binaries_times_quadratic_costs():
    m = pyo.ConcreteModel()
    m.on, m.power = pyo.Var([1, 2], domain=pyo.Binary), pyo.Var([1, 2], bounds=(2, 10))
    m.cost = pyo.Objective(expr=sum(m.on[k] * (8 + m.power[k] ** 2) for k in m.on))
    m.output = pyo.Objective(expr=sum(m.on[k] * m.power[k] for k in m.on), sense=pyo.maximize)
    front = front_of(m, points=10)
    cost, output = front.objectives[1:].T
    assert front.proven_global and cost == pytest.approx(np.minimum(8 + output**2, 16 + output**2 / 2), rel=1e-4)
    assert pyomos_values(m, front) == pytest.approx(front.objectives, rel=1e-9, abs=1e-9)


def test_booleans_and_members_of_a_set_are_written_exactly():
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[0.1, 0.3, 0.7])
    m.size, m.is_large = pyo.Var(domain=m.sizes), pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.is_large.equivalent_to(m.size >= 0.5))
    m.small, m.large = pyo.Objective(expr=m.size), pyo.Objective(expr=m.size, sense=pyo.maximize)
    front = front_of(m, select="large")
    assert (m.size.value, m.is_large.value) == (0.7, True) and front.complete
    front.load_into(m, 1)
    assert (m.size.value, m.is_large.value, len(front), pyomo_violation(m, front)) == (0.3, False, 3, 0)


def test_an_infeasible_disjunction_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(3, 4))
    m.either, m.f = Disjunction(expr=[[m.x <= 2], [m.x >= 6]]), pyo.Objective(expr=m.x)
    results = solve(m)
    assert str(results.solver.termination_condition) == "infeasible" and "either" in results.solver.message


def test_relaxing_the_integers_relaxes_a_disjunction():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.either, m.f = Disjunction(expr=[[m.x <= 2], [m.x >= 7]]), pyo.Objective(expr=(m.x - 4) ** 2)
    assert front_of(m).ideal == pytest.approx([4], abs=1e-5)
    relaxed = front_of(m, relax_integers=True)
    assert relaxed.relaxed and relaxed.ideal == pytest.approx([0], abs=1e-5)
