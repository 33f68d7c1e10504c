"""Less common ways to write a model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base import constraint, objective
from pyomo.core.base.block import BlockData, declare_custom_block

from tests.modeling.milp import dot
from tests.solving import front_of, parabolas, solve


def test_a_model_without_an_active_objective_is_solved_for_a_feasible_point():
    m = parabolas()
    m.near.deactivate()
    m.far.deactivate()
    m.balance = pyo.Constraint(expr=m.x**3 == 8)
    pyo.assert_optimal_termination(solve(m))
    assert m.x.value == pytest.approx(2)


def test_an_objective_that_a_parameter_switches():
    m = parabolas()
    m.on = pyo.Param(initialize=1, mutable=True)
    m.near.set_value(pyo.Expr_if(m.on >= 1, (m.x - 1) ** 2, (m.x - 2) ** 2))
    assert front_of(m, points=3).nadir == pytest.approx([4, 4], rel=1e-3)
    m.on = 0
    assert front_of(m, points=3).nadir == pytest.approx([1, 1], rel=1e-3)


def test_templatized_constraints_and_objectives(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(3)
    m.least = pyo.Param(m.I, initialize={1: 1, 2: 4, 3: 2})
    m.x = pyo.Var(m.I)
    m.each = pyo.Constraint(m.I, rule=lambda m, i: m.x[i] >= m.least[i])
    m.total = pyo.Constraint(rule=lambda m: sum(m.x[i] for i in m.I) >= 9)
    m.f = pyo.Objective(rule=lambda m: sum(m.least[i] * m.x[i] for i in m.I))
    assert hasattr(m.each[1], "template_expr")
    assert front_of(m).ideal == pytest.approx([3 + 16 + 4])


@declare_custom_block("Gadget", new_ctype=True)
class GadgetData(BlockData):
    pass


def test_a_block_of_a_custom_type():
    m = parabolas()
    m.far.deactivate()
    m.gadget = Gadget([1, 2])  # noqa: F821 (the decorator defines it)
    m.gadget[1].inner = pyo.Block()
    m.gadget[1].inner.cap = pyo.Constraint(expr=m.x <= 2)
    m.gadget[1].far = pyo.Objective(expr=(m.x - 3) ** 2)
    m.gadget[2].cap = pyo.Constraint(expr=m.x <= 0)
    m.gadget[2].deactivate()
    assert front_of(m, points=3).ideal == pytest.approx([0, 1], abs=1e-5)


def test_an_external_function_gets_an_integer_as_an_integer():
    centres, m = [0.0, 2.5, 4.0], pyo.ConcreteModel()
    m.x, m.which = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.miss = pyo.ExternalFunction(
        function=lambda x, k: (x - centres[k]) ** 2, gradient=lambda a, fixed: [2 * (a[0] - centres[a[1]]), 0.0]
    )
    m.f = pyo.Objective(expr=m.miss(m.x, m.which) + m.miss(m.x, 2) + m.miss(m.which, 0))
    assert front_of(m).ideal == pytest.approx([2 * 0.75**2 + 1])


def test_a_complex_result_is_outside_the_domain():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 9), initialize=-1)
    m.root = pyo.ExternalFunction(function=lambda x: x**0.5, gradient=lambda a, fixed: [0.5 * a[0] ** -0.5])
    m.f = pyo.Objective(expr=m.x - m.root(m.x))
    assert front_of(m).ideal == pytest.approx([-0.25])


@pytest.mark.parametrize("seed", [3, 4])
def test_the_root_of_a_singular_covariance_that_was_rounded(seed):
    returns, m = np.random.default_rng(seed).normal(0.01, 0.05, (6, 15)), pyo.ConcreteModel()
    covariance = np.round(np.cov(returns.T), 6)
    assert np.linalg.eigvalsh(covariance)[0] < 0
    m.w = pyo.Var(range(15), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.gain = pyo.Objective(expr=dot(returns.mean(axis=0), m.w.values()), sense=pyo.maximize)
    m.risk = pyo.Objective(expr=pyo.sqrt(sum(covariance[i, j] * m.w[i] * m.w[j] for i in m.w for j in m.w)))
    front = front_of(m, points=10, select="risk")
    # Fifteen assets over six periods have a riskless mix, to which rounding adds at most √5e-7.
    assert len(front) == 10 and 0 <= pyo.value(m.risk) < 5e-7**0.5
