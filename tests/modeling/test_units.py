"""Prices and allowances, and attributes that carry Pyomo units."""

import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.modeling.units import in_units_of

pytest.importorskip("pint")
u = pyo.units


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.length, m.mass, m.energy, m.plain = pyo.Var(units=u.m), pyo.Var(units=u.kg), pyo.Var(units=u.MJ), pyo.Var()
    return m


def test_prices_and_allowances_are_read_at_each_solve(m):
    m.tax = pyo.Param(initialize=80, mutable=True)
    m.cost, m.co2, m.gain = mal.Minimize(m.plain), mal.Minimize(m.mass, price=m.tax), mal.Maximize(m.plain, price=2)
    mal.tag(m.cost, allowance=0.05)
    m.tax = 90
    assert [(goal.price, goal.allowance) for goal in choose_objectives(m, None)] == [(None, 0.05), (90, 0), (2, 0)]
    for name in ("price", "allowance"):
        with pytest.raises(ValueError, match=name):
            mal.tag(m.cost, **{name: -1})


def test_a_limit_is_converted_to_the_units_of_the_expression_or_else_of_the_label(m):
    m.most = pyo.Param(initialize=3, units=u.tonne, mutable=True)
    m.f = mal.Minimize(2 * m.length, limit=2 * u.km, allowance=5 * u.percent)
    m.g, m.h = mal.Minimize(m.mass, limit=m.most), mal.Minimize(m.plain, unit=u.cm, limit=2 * u.m)
    goals = choose_objectives(m, None)
    assert [goal.limit for goal in goals] + [goals[0].allowance] == pytest.approx([2000, 3000, 200, 0.05])
    assert (in_units_of(m.f, 5 * u.cm), in_units_of(m.f, 5)) == pytest.approx((0.05, 5))


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        (lambda m: m.mass, "cannot be converted"),
        (lambda m: m.plain, "has none"),
        (lambda m: m.length + m.mass, "consi"),
    ],
)
def test_a_limit_that_cannot_be_converted_is_refused(m, expression, reason):
    m.f = mal.Minimize(expression(m), limit=2 * u.km)
    with pytest.raises(mal.ModelError, match=f"objective f.*{reason}"):
        choose_objectives(m, None)


def test_prices_are_brought_to_one_unit(m):
    m.f = mal.Minimize(m.mass, price=50 * u.kJ / u.tonne)  # energy stands in for money, which Pint does not define
    m.g = mal.Minimize(m.length, price=3 * u.J / u.cm)
    assert [goal.price for goal in choose_objectives(m, None)] == pytest.approx([0.05, 0.3])
    m.h = mal.Minimize(m.energy, price=1)
    assert [goal.price for goal in choose_objectives(m, None)] == pytest.approx([5e-5, 3e-4, 1])
    mal.tag(m.g, price=3 * u.J / u.s)
    with pytest.raises(mal.ModelError, match="price of g"):
        choose_objectives(m, None)
