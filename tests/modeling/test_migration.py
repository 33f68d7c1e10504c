"""Checkpoints that the release with format 2 saved, of models that are translated otherwise today."""

import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.gdp import Disjunction

from pyomo_mal.front.storage import read_container
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.options import Options
from pyomo_mal.running.session import Session
from pyomo_mal.solve.migration import migrated_front
from tests.solving import front_of, solve


def depot(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.y, m.far = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9)), pyo.Var()
    m.room, m.way = pyo.Constraint(expr=m.x <= room - m.y), pyo.Constraint(expr=m.far == -price * m.x - m.y / 2)
    m.f, m.g = pyo.Objective(expr=pyo.sqrt(m.x**2 + (m.y - 1) ** 2) + m.y / 9), pyo.Objective(expr=m.far)
    return m


def gain(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.room = pyo.Constraint(expr=m.x - m.n / 4 <= room - 1)
    m.f = pyo.Objective(expr=-10 * pyo.tanh(MinExpression((m.n, m.x))) + m.n)
    m.g = pyo.Objective(expr=price * (m.n - m.x))
    return m


def curve(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.c, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 10))
    m.curve = PiecewiseLinearFunction(simplices=[(4, 6), (6, 10)], linear_functions=[lambda x: x, lambda x: 2 * x - 7])
    m.room = pyo.Constraint(expr=m.y - m.x / 9 <= room)
    m.mode = Disjunction(expr=[[m.x == 0, m.c == 0], [m.x >= 4, m.c == m.curve(m.x)]])
    m.f, m.g = pyo.Objective(expr=m.c), pyo.Objective(expr=price * m.x + m.y, sense=pyo.maximize)
    return m


def tariff(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.c, m.y = pyo.Var(within=pyo.Integers, bounds=(0, 1e6)), pyo.Var(), pyo.Var(bounds=(0, 10))
    m.most, m.room = pyo.Constraint(expr=m.x <= 6), pyo.Constraint(expr=m.y - m.x / 9 <= room)
    m.tariff = pyo.Piecewise(m.c, m.x, pw_pts=[0, 1, 4, 1e6], f_rule=[0, 3, 9, 5e5], pw_constr_type="EQ")
    m.f, m.g = pyo.Objective(expr=m.c), pyo.Objective(expr=price * m.x + m.y, sense=pyo.maximize)
    return m


def branch(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers, bounds=(4, 10)), pyo.Var(bounds=(0, 10))
    m.curve = PiecewiseLinearFunction(simplices=[(4, 6), (6, 10)], linear_functions=[lambda x: x, lambda x: 2 * x - 6])
    m.room = pyo.Constraint(expr=m.y - m.x / 9 <= room)
    m.f = pyo.Objective(expr=pyo.Expr_if(m.x >= 5, m.curve(m.x), 0))
    m.g = pyo.Objective(expr=price * m.x + m.y, sense=pyo.maximize)
    return m


def shared(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.c, m.y = pyo.Var(bounds=(4, 10)), pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 10))
    m.curve = PiecewiseLinearFunction(simplices=[(4, 6), (6, 10)], linear_functions=[lambda x: x, lambda x: 2 * x - 6])
    m.fuel, m.room = pyo.Expression(expr=m.curve(m.x)), pyo.Constraint(expr=m.y - m.x / 9 <= room)
    m.mode = Disjunction(expr=[[m.x <= 7, m.c == m.fuel], [m.x >= 7, m.c == m.fuel + 2]])
    m.f, m.g = pyo.Objective(expr=m.c), pyo.Objective(expr=price * m.x + m.y, sense=pyo.maximize)
    return m


def rooted(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 10))
    m.room = pyo.Constraint(expr=m.y - m.x / 9 <= room)
    m.f = pyo.Objective(expr=pyo.sqrt(abs(m.x) - 1) + (m.x - 3) ** 2)
    m.g = pyo.Objective(expr=price * m.x + m.y, sense=pyo.maximize)
    return m


def pairs(price=1.0, room=3.0):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(260), bounds=(0, 0.01))
    m.y, m.few = pyo.Var(bounds=(0, 10)), pyo.Constraint(expr=sum(m.a.values()) <= 2)
    m.room = pyo.Constraint(expr=m.y - m.a[0] / 9 <= room)
    m.f = pyo.Objective(expr=sum(m.a.values()) * sum(m.b.values()) + m.a[0])
    m.g = pyo.Objective(expr=price * (m.a[0] + sum(m.b.values())) + m.y, sense=pyo.maximize)
    return m


MODELS = [depot, gain, curve, tariff, branch, shared, rooted, pairs]


def saved_copy(build, folder):
    return Path(shutil.copy(Path(__file__).parent / "data" / f"version2-{build.__name__}.checkpoint", folder))


@pytest.mark.parametrize("build", MODELS)
def test_its_points_become_a_warm_start(tmp_path, build):
    path, model = saved_copy(build, tmp_path), build()
    saved = read_container(path, "checkpoint", 2)[1]["inner"]
    front = migrated_front(model, choose_objectives(model, None), Session(Options(checkpoint=str(path))))
    assert front.objectives * front.senses == pytest.approx(saved)
    resumed, fresh = front_of(model, points=5, checkpoint=path, proof="auto"), front_of(build(), points=5)
    assert resumed.proven_global and np.allclose(resumed.ideal, fresh.ideal, atol=1e-2)


@pytest.mark.parametrize("change", [{"price": 1.1}, {"room": 2.9}, {"room": 3.5}])
@pytest.mark.parametrize("build", MODELS)
def test_one_of_other_data_is_refused_and_left_intact(tmp_path, build, change):
    before = (path := saved_copy(build, tmp_path)).read_bytes()
    with pytest.raises(ValueError, match="different model"):
        solve(build(**change), checkpoint=path)
    assert path.read_bytes() == before
