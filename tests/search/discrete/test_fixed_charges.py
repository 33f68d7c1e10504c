"""Fixed charges that are written with Expr_if, in models without integers."""

import math
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.front.storage import read_container
from tests.solving import column, front_of, parabolas, pyomo_violation, solve

DATA = Path(__file__).parents[1] / "data"


def two_lines(upper=10, running=lambda x: x**2 / 10):
    """The clean line x costs 30 to start. Without it the cost is 20; with it alone there is no waste."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, upper)), pyo.Var(bounds=(0, upper))
    m.need = pyo.Constraint(expr=m.x + m.y >= 10)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x <= 0, 0, 30 + running(m.x)) + 2 * m.y + 3 * m.x)
    m.waste = pyo.Objective(expr=m.y)
    return m


@pytest.mark.parametrize(
    ("upper", "running", "dearest"),
    [(None, lambda x: x**2 / 10, 70), (None, lambda x: x, 70), (10, lambda x: x * pyo.log(x), 60 + 10 * math.log(10))],
    ids=["no bound", "no bound, linear", "no value at zero"],
)
def test_the_charge_is_switched_off(upper, running, dearest):
    front = front_of(m := two_lines(upper, running), points=6)
    assert front.objectives[[0, -1]].ravel() == pytest.approx([20, 10, dearest, 0], abs=1e-3)
    assert column(front, "x")[0] == 0 and pyomo_violation(m, front) < 1e-6


def test_a_guard_around_a_logarithm_is_no_charge():
    m = two_lines()
    m.cost.set_value(pyo.Expr_if(m.x <= 0, 0, m.x * pyo.log(m.x)))
    assert not front_of(m, points=4).plans.any()


def test_steepest_descent_decides_on_the_charge_too():
    m = parabolas()
    m.near.set_value(m.near.expr + pyo.Expr_if(m.x <= -5, 0, 100))
    x = column(front_of(m, points=3, method="steepest"), "x")
    assert np.sort(x)[[0, -1]] == pytest.approx([-5, 3], abs=1e-3)


def test_a_version_1_checkpoint_that_always_paid_becomes_a_warm_start(tmp_path):
    path = shutil.copy(DATA / "version1-charge.checkpoint", tmp_path)
    saved = read_container(path, "checkpoint", 1)[1]["inner"]
    front = front_of(two_lines(), points=6, checkpoint=path)
    assert saved[:, 0].min() == pytest.approx(50)
    assert front.ideal == pytest.approx([20, 0], abs=1e-4) and front.proven_global
    assert front_of(two_lines(), points=6, checkpoint=path).objectives == pytest.approx(front.objectives)


def test_a_version_1_checkpoint_of_another_charge_is_refused_and_left_intact(tmp_path):
    path = Path(shutil.copy(DATA / "version1-charge.checkpoint", tmp_path))
    with pytest.raises(ValueError, match="different model"):
        solve(two_lines(upper=11), checkpoint=path)
    assert path.read_bytes() == (DATA / "version1-charge.checkpoint").read_bytes()
