"""The audit of points on the user's own components, against Pyomo's evaluation and by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mal.modeling.formulas import Formulas
from tests.modeling.test_derivatives import random_expression, translated


def audit_at(model, *points):
    """Each point gives values by name. Our own columns hold nonsense, which the audit must not read."""
    translation = translated(model)
    x = np.full((len(points), translation.problem.columns), 77.0)
    for row, point in zip(x, points, strict=True):
        row[translation.columns] = [point.get(variable.name, 0.0) for variable in translation.variables]
    return translation.audit(x)


def plane():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 9), initialize=1), pyo.Var(bounds=(-9, 9), initialize=2)
    m.f = pyo.Objective(expr=m.x + m.y)
    return m


@pytest.mark.parametrize("to_the_bit", [False, True])
def test_formulas_have_pyomos_values(to_the_bit):
    m, random = plane(), np.random.default_rng(0)
    m.p, m.e = pyo.Param(initialize=0.3, mutable=True), pyo.Expression(expr=m.x * m.y)
    m.curve = PiecewiseLinearFunction(points=[-9, 0, 9], function=abs)
    a, b, c = m.x >= 0, m.y < m.x, pyo.inequality(-1, m.y, 1)
    expressions = [random_expression(random, [m.x, m.y, m.p, m.e], 4) for _ in range(20)]
    expressions += [
        MaxExpression((m.x, m.y, 0)),
        MinExpression((m.x, m.e)),
        pyo.Expr_if(c, m.x, abs(m.y)),
        m.curve(m.x),
    ]
    expressions += [word(a, b) for word in (pyo.land, pyo.lor, pyo.xor, pyo.implies, pyo.equivalent)] + [pyo.lnot(a)]
    expressions += [word(2, a, b, c) for word in (pyo.atleast, pyo.atmost, pyo.exactly)] + [pyo.count_if(a, b, c)]
    formulas, x = Formulas({id(m.x): 0, id(m.y): 1}, to_the_bit=to_the_bit), random.uniform(-2, 2, (30, 2))
    places = [formulas.add(each) for each in expressions]
    for point, values in zip(x.tolist(), formulas.table(x)[places].T, strict=True):
        m.x.value, m.y.value = point
        expected = [float(pyo.value(each)) for each in expressions]
        assert values.tolist() == (expected if to_the_bit else pytest.approx(expected))


def test_objectives_come_in_the_users_sense_and_the_model_stays_as_it_was():
    m = plane()
    m.g = pyo.Objective(expr=5 - abs(m.x - m.y), sense=pyo.maximize)
    m.h = pyo.Objective(expr=pyo.exp(m.y), sense=pyo.maximize)
    m.i = pyo.Objective(expr=m.x**2, sense=pyo.maximize)
    audit = audit_at(m, {"x": 3, "y": 0}, {"x": -1, "y": 1})
    assert audit.objectives == pytest.approx(np.array([[3, 2, 1, 9], [0, 3, np.e, 1]]))
    assert not audit.violation.any() and audit.culprits == ["", ""] and (m.x.value, m.y.value) == (1, 2)


def test_a_kink_is_audited_and_a_plain_row_is_left_to_the_problem():
    m = plane()
    m.plain, m.near = pyo.Constraint(expr=m.y <= 0), pyo.Constraint(expr=abs(m.x) <= 4)
    audit = audit_at(m, {"x": -4, "y": 5}, {"x": -6})
    assert audit.violation == pytest.approx([0, 0.5]) and audit.culprits == ["", "near"]


def test_only_the_chosen_disjuncts_count():
    m = plane()
    m.a, m.b = Disjunct(), Disjunct()
    m.a.low, m.b.high = pyo.Constraint(expr=m.x <= 0), pyo.Constraint(expr=pyo.log(m.x) >= 1)
    m.a.c, m.a.d = Disjunct(), Disjunct()
    m.a.c.up, m.a.inner = pyo.Constraint(expr=m.y >= 1), Disjunction(expr=[m.a.c, m.a.d])
    m.either = Disjunction(expr=[m.a, m.b])
    a, b, c, d = ({each.binary_indicator_var.name: 1} for each in (m.a, m.b, m.a.c, m.a.d))
    audit = audit_at(m, a | d | {"x": -1}, a | d | {"x": 2}, a | c, a, b | c | {"x": 3}, b | {"x": -1}, {})
    assert audit.violation == pytest.approx([0, 2, 1, 1, 0, np.inf, 1])
    assert audit.culprits == ["", "a.low", "a.c.up", "a.inner", "", "b.high", "either"]


def test_a_comparison_in_a_statement_has_the_tolerance_of_a_row():
    m = plane()
    m.On = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.On.implies(m.x + m.y == 3))
    audit = audit_at(m, {"On": 1, "x": 3 + 1e-9}, {"On": 1, "x": 3.001}, {"x": 5})
    assert audit.violation.tolist() == [0, 1, 0] and audit.culprits[1] == "rule"


@pytest.mark.parametrize(("level", "expected"), [(1, [0, 2, 1]), (2, [0, 0, 1])])
def test_an_ordered_set_is_violated_by_its_smaller_stray_member(level, expected):
    m = plane()
    m.z = pyo.Var(range(4), bounds=(-5, 5))
    m.few = pyo.SOSConstraint(var=m.z, sos=level)
    audit = audit_at(m, {"z[2]": 4}, {"z[1]": -2, "z[2]": 4}, {"z[0]": 1, "z[3]": 4})
    assert audit.violation.tolist() == expected


def test_a_piecewise_function_has_no_value_outside_its_points():
    m = plane()
    m.curve = PiecewiseLinearFunction(points=[0, 2, 4], function=lambda x: x * x)
    m.g = pyo.Objective(expr=m.curve(m.x))
    audit = audit_at(m, {"x": 3}, {"x": 4 + 1e-9}, {"x": 5})
    assert audit.objectives[:2, 1] == pytest.approx([10, 16]) and audit.violation.tolist() == [0, 0, np.inf]


def test_the_rounding_of_a_sum_of_huge_terms_is_no_violation():
    m = plane()
    m.cost, m.on = pyo.Var(), pyo.Var(within=pyo.Binary)
    m.total = pyo.Constraint(expr=m.cost == 1e11 * m.x + m.on * m.y)
    audit = audit_at(m, {"x": 1, "cost": np.nextafter(1e11, 2e11)}, {"x": 1, "cost": 1e11 + 1})
    assert audit.violation == pytest.approx([0, 1], abs=0.01) and not audit.violation[0]
