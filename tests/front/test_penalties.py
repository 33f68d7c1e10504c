"""The note on a front that is mostly a penalty."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from models import paper
from pyomo_mal.front.penalties import penalty_note
from tests.front.fronts import make_front

PLANTS = {"coal": (20, 1.0, 100), "gas": (35, 0.4, 60), "wind": (60, 0.0, 30)}  # price, emissions, size
CLEANEST_FULL_SUPPLY = 10 * 20 + 60 * 35 + 30 * 60


def supply(penalty, power=1, sense=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(PLANTS, bounds=lambda m, plant: (0, PLANTS[plant][2]))
    m.unmet = pyo.Var(bounds=(0, None))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) + m.unmet == 100)
    cost = sum(PLANTS[plant][0] * m.x[plant] for plant in PLANTS) + penalty * m.unmet**power
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m.co2 = pyo.Objective(expr=sum(PLANTS[plant][1] * m.x[plant] for plant in PLANTS))
    return m


def limit_in(message):
    return float(re.search(r"limit=(\S+),", message)[1])


@pytest.mark.parametrize(
    "given",
    [{"penalty": 1e4}, {"penalty": 1e9}, {"penalty": 1e6, "sense": -1}, {"penalty": 1e5, "power": 2}],
    ids=str,
)
def test_the_limit_in_the_message_cuts_the_penalty_off(given):
    m, solver = supply(**given), pyo.SolverFactory("mal")
    message = solver.solve(m, points=30).solver.message
    assert "of the 30 points seem to pay a penalty: once unmet comes into use, cost" in message
    assert abs(limit_in(message)) == pytest.approx(CLEANEST_FULL_SUPPLY, rel=0.1)
    mal.tag(m.cost, limit=limit_in(message))
    results = solver.solve(m, points=30)
    assert results.front.to_frame()["unmet"].max() < 0.1 and "penalty" not in results.solver.message


def merit_order(prices, sizes, amounts, fixed=0.0, credit=0.0):
    """The least cost of each amount of abatement, with the reduced costs where none is bought."""
    used = np.clip(np.array(amounts, float)[:, None] - np.cumsum([0, *sizes[:-1]]), 0, sizes)
    return make_front(
        np.column_stack([fixed + used @ prices, -used.sum(axis=1)]),
        variable_names=[f"x{k}" for k in range(len(prices))],
        variables=used,
        weights=np.tile([1.0, credit], (len(used), 1)),
        reduced_costs=np.tile(np.array(prices) - credit, (len(used), 1)),
    )


def curve(f, x):
    return make_front(np.column_stack([f(x), -x]), variable_names=["x"], variables=x[:, None])


def test_the_knee_is_found_between_two_points():
    note = penalty_note(merit_order([1, 2, 500], [10, 10, 30], [0, 6, 12, 18, 30, 40, 50]))
    assert note.startswith("3 of the 7 points") and "x2 comes into use" in note
    assert limit_in(note) == pytest.approx(30, abs=0.2)


def test_a_dear_plan_just_before_the_knee_is_not_cut_off():
    front = merit_order([1, 10, 100, 1e6], [10, 10, 10, 50], [0, 5, 10, 29, 40, 50, 65, 80])
    assert limit_in(penalty_note(front)) == pytest.approx(10 + 100 + 1000, rel=0.1)


def test_reduced_costs_tell_the_limit_where_only_the_cheapest_point_pays_no_penalty():
    note = penalty_note(merit_order([1, 2, 1e6], [5, 5, 90], np.linspace(0, 100, 6), fixed=400))
    assert note.startswith("5 of the 6 points") and limit_in(note) == pytest.approx(415, abs=0.2)


def test_a_third_objective_does_not_hide_the_knee():
    front = merit_order([1, 2, 500], [10, 10, 30], np.linspace(0, 50, 11))
    three = np.column_stack([np.ones(11), front.objectives])
    note = penalty_note(make_front(three, variable_names=front.variable_names, variables=front.variables))
    assert "give f2 limit=30" in note


ORDINARY = {
    "a small jump": merit_order([1, 2, 30], [10, 10, 60], np.linspace(0, 80, 17)),
    "steps between two points": merit_order(4.0 ** np.arange(8), [1] * 8, [0, 5.2, 7.1, 8]),
    "steps between three points": merit_order([1, 10, 100], [1, 1, 1], [0, 1, 2.1, 2.4, 2.7, 3]),
    "two points beyond": merit_order([1, 100, 300, 900], [10, 1, 1, 1], [0, 3, 6, 10, 12, 13]),
    "a short dear stretch": merit_order([1, 500], [10, 0.1], [0, 3, 6, 10, 10.03, 10.06, 10.1]),
    "little beside a fixed cost": merit_order([1, 500], [100, 100], np.linspace(0, 200, 11), fixed=6e4),
    "a cheap crumb": merit_order([1, 1e6], [0.1, 100], np.linspace(0, 100, 6)),
    "a sliver of the cost": merit_order([1e-3, 1e3], [10, 90], np.linspace(0, 100, 6), fixed=400),
    "a free measure and rounding": merit_order([1e-15, 1], [10, 90], np.linspace(0, 100, 6)),
    "a free measure and a weight": merit_order([0, 1], [10, 90], np.linspace(0, 100, 6), credit=1e-6),
    "a power": curve(lambda x: x**20, np.linspace(0, 1, 10)),
    "an exponential": curve(lambda x: np.exp(30 * x), np.linspace(0, 1, 100)),
    "a hyperbola": make_front(
        [[x, 1 / x] for x in (1e-4, 1.3e-4, 2e-4, 4e-4, 0.2, 0.4, 0.6)],
        variable_names=["x"],
        variables=[[x] for x in (1e-4, 1.3e-4, 2e-4, 4e-4, 0.2, 0.4, 0.6)],
    ),
}


@pytest.mark.parametrize("case", ORDINARY)
def test_a_front_that_is_only_steep_gets_no_note(case):
    assert penalty_note(ORDINARY[case]) == ""


@pytest.mark.parametrize("name", ["deb", "tridia", "le1", "zdt1"])
def test_the_papers_steep_fronts_get_no_note(name):
    assert "penalty" not in pyo.SolverFactory("mal").solve(paper.PROBLEMS[name](), points=20).solver.message


def test_a_partial_front_gets_the_note():
    results = pyo.SolverFactory("mal").solve(supply(1e6), points=40, callback=lambda front: len(front) >= 20)
    assert results.solver.termination_condition == "userInterrupt" and "pay a penalty" in results.solver.message
