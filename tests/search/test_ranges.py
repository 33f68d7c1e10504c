"""Alternatives and their ranges: of sums, within a margin, and beside numbers that do not vary."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_mal as mal
from tests.search.test_alternatives import alternatives_of, bowl, covering, in_order
from tests.solving import solve


@pytest.mark.parametrize(("seed", "integers"), [(0, 0), (1, 3), (2, 6)])
def test_ranges_of_sums_agree_with_highs(seed, integers):
    m, costs, rows, need = covering(seed, 6, integers, 5)
    slopes = np.random.default_rng(seed).integers(-3, 4, (2, 6))
    m.total = pyo.Expression(range(2), rule=lambda m, k: 7 + sum(int(slopes[k, j]) * m.x[j] for j in m.x))
    own = alternatives_of(m, alternatives=3, slack=0.2, differ_in=["total", m.x[0]])
    within = [LinearConstraint(rows, need), LinearConstraint(costs, ub=1.2 * own.objectives[0])]
    for k, sign in itertools.product(range(2), (1, -1)):
        best = milp(sign * slopes[k], constraints=within, integrality=np.arange(6) < integers, bounds=Bounds(0, 5))
        assert own.ranges[f"total[{k}]"][sign < 0] == pytest.approx(7 + sign * best.fun, abs=1e-5)
    assert list(own.ranges) == ["x[0]", "total[0]", "total[1]"] and not own.unproven_ranges
    x = in_order(own, 6)
    assert len(np.unique(np.column_stack([x @ slopes.T, x[:, 0]]).round(3), axis=0)) == 4


def test_a_sum_may_hold_the_objective_and_variables_that_the_solve_lacks():
    m = bowl()
    m.held, m.unused = pyo.Var(initialize=2), pyo.Var(bounds=(1, None))
    m.held.fix()
    m.twice, m.open = pyo.Expression(expr=m.held * m.total), pyo.Expression(expr=m.y - m.unused)
    m.constant = pyo.Expression(expr=m.held + 1)
    own = alternatives_of(m, slack=0.25, differ_in=[m.twice, m.open, m.constant])
    expected = {"twice": (32, 40), "open": (-math.inf, 5), "constant": (3, 3)}
    assert own.ranges == {name: pytest.approx(ends, abs=1e-4) for name, ends in expected.items()}


def test_a_sum_that_is_not_linear_or_of_another_model_is_refused():
    m, other = bowl(), bowl()
    m.area, other.side = pyo.Expression(expr=m.x * m.y), pyo.Expression(expr=other.x)
    with pytest.raises(ValueError, match="area is not linear"):
        solve(m, differ_in=m.area, callback=pytest.fail)
    with pytest.raises(ValueError, match="not part of the model"):
        solve(m, differ_in=other.side)


def sources(sunk=0.0, domain=pyo.Reals, **tags):
    """The least cost is 4,060 more than the sunk one, at x = (80, 20, 0)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 80), within=domain)
    m.need = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.cost = mal.Minimize(sunk + 40 * m.x[0] + 43 * m.x[1] + 55 * m.x[2], **tags)
    return m


@pytest.mark.parametrize(("slack", "loss", "words"), [(0, 60, "within 60."), (0.01, 60, "60."), (0.03, 121.8, "3%")])
def test_the_larger_of_margin_and_slack_applies(slack, loss, words):
    own = alternatives_of(sources(margin=60), slack=slack, differ_in="x")
    assert own.ranges["x[2]"] == pytest.approx((0, loss / 12), abs=1e-5) and words in str(own)


def test_the_margin_of_a_maximised_objective_and_of_one_call():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 9))
    m.gain = mal.Maximize(pyo.sqrt(m.x), margin=0.1)
    assert alternatives_of(m, slack=0, margin={"gain": 1}, differ_in=m.x).ranges["x"] == pytest.approx((4, 9))


@pytest.mark.parametrize(
    ("kind", "sunk"), [("linear", 1e9), ("linear", -1e11), ("integer", 1e11), ("curved", 1e9), ("bound", 1e9)]
)
def test_a_sunk_cost_changes_neither_ties_nor_ranges(kind, sunk):
    m = sources(sunk * (kind != "bound"), pyo.Integers if kind == "integer" else pyo.Reals)
    if kind == "curved":
        m.round = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1e5)
    if kind == "bound":
        m.paid = pyo.Var(bounds=(sunk, sunk + 1))
        m.cost.expr += m.paid
    assert len(solve(m, alternatives=3, slack=0, differ_in=m.x).alternatives) == 1
    own = solve(m, slack=0, margin={"cost": 60}, differ_in=m.x).alternatives
    assert own.ranges["x[2]"] == pytest.approx((0, 5), abs=1e-3) and own.ranges["x[0]"][0] == pytest.approx(
        60, abs=1e-2
    )


@pytest.mark.parametrize("is_curved", [False, True])
def test_time_stamps_have_the_ranges_and_alternatives_of_plain_times(is_curved):
    """A job of 600 s, or 900 s on the slow machine, ends within the hour. Each second of waiting costs a cent."""
    m, now = pyo.ConcreteModel(), 1.7e9
    m.start, m.slow = pyo.Var(bounds=(now, now + 3600)), pyo.Var(within=pyo.Binary)
    m.due = pyo.Constraint(expr=m.start + 600 + 300 * m.slow <= now + 3600)
    m.cost = mal.Minimize(100 + 0.01 * (m.start - now) - 5 * m.slow + (pyo.exp(m.slow) if is_curved else 0))
    own = solve(m, alternatives=2, slack=0, margin={"cost": 10}, differ_in=m.start).alternatives
    assert np.array(own.ranges["start"]) - now == pytest.approx([0, 1000], abs=0.1) and len(own) == 3


def with_a_local_variable(rule, upper=10):
    """Only the first disjunct holds y. It costs 5 and the second 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, upper))
    m.d = Disjunction(expr=[[rule(m.y), m.x >= 5], [m.x >= 1]])
    m.cost, m.both = pyo.Objective(expr=m.x), pyo.Expression(expr=m.x + m.y)
    return m


@pytest.mark.parametrize(("rule", "upper"), [(lambda y: y >= 8, 10), (lambda y: y == 4, 10), (lambda y: y == 4, None)])
def test_a_variable_is_free_while_its_only_disjunct_is_off(rule, upper):
    own = solve(with_a_local_variable(rule, upper), differ_in=["y", "both"], slack=0.1).alternatives
    assert own.ranges["y"] == (0, upper or math.inf) and own.unproven_ranges == ["both"]


@pytest.mark.parametrize(("slack", "least"), [(0.1, 8), (0.6, 0)])
def test_it_is_held_where_no_alternative_has_that_disjunct_off(slack, least):
    m = with_a_local_variable(lambda y: y >= 8)
    m.cost.expr = 10 + m.x - 10 * m.d.disjuncts[0].binary_indicator_var + 5  # 10 with it, and 16 without
    own = solve(m, differ_in="y", slack=slack).alternatives
    assert own.ranges["y"] == pytest.approx((least, 10)) and not own.unproven_ranges
