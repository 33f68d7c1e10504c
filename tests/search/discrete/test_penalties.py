"""A shortage penalty stretches the range of the cost far beyond the plans that anyone would choose."""

import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from tests.solving import front_of


def lines(penalty, curved):
    """One line makes all 800: at a cost of 1300, 2700 or 4800, and a waste of 720, 400 or 80."""
    setup, unit_cost, waste = [500, 300, 800], [1, 3, 5], [0.9, 0.5, 0.1]
    m = pyo.ConcreteModel()
    m.used, m.make = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(3), bounds=(0, 1000))
    m.short, m.idle = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    m.link = pyo.Constraint(range(3), rule=lambda m, i: m.make[i] <= 1000 * m.used[i])
    m.need = pyo.Constraint(expr=sum(m.make.values()) + m.short >= 800)
    running = sum(setup[i] * m.used[i] + unit_cost[i] * m.make[i] for i in m.make)
    m.cost = mal.Minimize(running + penalty * m.short + (m.idle**2 if curved else 0), priority=1)
    m.waste = mal.Minimize(sum(waste[i] * m.make[i] for i in m.make))
    return m


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("penalty", [1e6, 1e9])
@pytest.mark.parametrize("select", ["cost", "lexicographic"])
def test_the_cheapest_plan_is_an_end_and_can_be_chosen(select, penalty, curved):
    front = front_of(m := lines(penalty, curved), points=8, select=select)
    assert front.ideal[0] == pytest.approx(1300, rel=1e-3) and pyo.value(m.cost) == pytest.approx(1300, rel=1e-3)


@pytest.mark.parametrize("penalty", [1e6, 1e9])
def test_aspirations_among_the_ordinary_plans(penalty):
    """For 2700 the second line alone wastes 400; so does the first with 400 from the third, for 3700."""
    front_of(m := lines(penalty, False), points=8, select={"cost": 2700})
    assert pyo.value(m.cost) <= 2700.1 and pyo.value(m.waste) == pytest.approx(400, rel=1e-3)
    front_of(m := lines(penalty, False), points=8, select={"waste": 400})
    assert pyo.value(m.cost) == pytest.approx(2700, rel=1e-3)
