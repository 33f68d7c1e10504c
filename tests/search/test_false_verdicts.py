"""Models on which a guessed size once confirmed its own mistake. Each test says where its answer comes from."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_mal as mal
from models.box import box, minimize
from pyomo_mal.proof.recession import falls_without_limit
from pyomo_mal.search.smooth.extremes import is_negligible_loss
from tests import solving


def solve(m, points=20, **options):
    results = solving.solve(m, points=points, **options)
    return str(results.solver.termination_condition), results.front, str(results.solver.message)


def dot(a, x):
    return sum(float(p) * q for p, q in zip(a, x, strict=True))


def test_aspiration_is_met_when_an_objective_spans_many_decades():
    m = pyo.ConcreteModel()
    m.d = pyo.Var(bounds=(0.02, 1))
    m.cost = pyo.Objective(expr=1000 * m.d**1.5)
    m.loss = pyo.Objective(expr=2 / m.d**5)
    solve(m, select={"loss": 64})
    assert m.d.value == approx(0.5, rel=1e-2)  # 2 / 0.5**5 = 64, and cost rises with d


def test_aspiration_is_met_beside_a_large_shortage_penalty():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["coal", "gas", "short"], bounds=(0, 100))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.cost = pyo.Objective(expr=dot([20, 50, 1e9], m.x.values()))
    m.co2 = pyo.Objective(expr=dot([0.9, 0.4, 0], m.x.values()))
    solve(m, points=1, select={"cost": 3500})
    assert pyo.value(m.co2) == approx(65, rel=1e-2)  # 50 of coal and 50 of gas cost 3500


def test_lexicographic_gives_the_least_cost_beside_a_shortage_penalty():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["coal", "gas", "short"], bounds=(0, 100))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.cost = mal.Minimize(dot([20, 21, 1e5], m.x.values()), priority=2)
    m.co2 = mal.Minimize(dot([0.9, 0.4, 0], m.x.values()), priority=1)
    solve(m, select="lexicographic")
    assert pyo.value(m.cost) == approx(2000, rel=1e-3)  # coal is the cheapest, and alone meets the demand


def test_selecting_an_objective_writes_its_best_point():
    m = pyo.ConcreteModel()
    m.d = pyo.Var(bounds=(0.01, 2))
    m.cost = pyo.Objective(expr=1000 * m.d**1.5)
    m.loss = pyo.Objective(expr=2 / m.d**5)
    solve(m, points=100, select="loss")
    assert pyo.value(m.loss) == approx(0.0625, rel=0.1)  # loss falls with d: 2 / 2**5, which is also front.ideal


@pytest.mark.parametrize("most", [None, 1e6])
def test_saturating_benefit_keeps_the_cheap_end(most):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, most))
    m.benefit = pyo.Objective(expr=m.x / (1 + m.x), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=m.x)
    status, _, _ = solve(m, select="cost")
    assert status != "optimal" or m.x.value < 0.01  # cost is x >= 0, and every x is Pareto-optimal


def test_conflict_is_seen_far_from_the_origin():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.Objective(expr=(m.x - 1e7) ** 2)
    m.g = pyo.Objective(expr=(m.x - 1e7 - 600) ** 2)
    _, front, _ = solve(m)
    assert front.ideal == approx([0, 0], abs=1)  # each square is zero at its own centre


def test_no_point_of_a_three_objective_lp_is_dominated():
    c = np.array([[3, 0, 0, 2, 3], [4, 0, 2, 3, 1], [0, 5, 2, 0, 0]])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), domain=pyo.NonNegativeReals)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.f = pyo.Objective(range(3), rule=lambda m, j: dot(c[j], m.x.values()))
    _, front, _ = solve(m)
    gains = [p.sum() - linprog(c.sum(axis=0), c, p + 1e-7, np.ones((1, 5)), [100]).fun for p in front.objectives]
    assert max(gains) < 1  # HiGHS: (266.7, 166.7, 0) is feasible and beats the returned (266.7, 266.7, 0)


def test_a_pole_inside_the_bounds_is_not_optimal():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.f = pyo.Objective(expr=1 / m.x)
    m.g = pyo.Objective(expr=(m.x - 1) ** 2)
    status, front, _ = solve(m)
    assert status != "optimal" or front.ideal[0] <= -1  # f is below -1 on all of (-1, 0), a third of the box


def test_reactor_yield_is_not_unbounded():
    m = pyo.ConcreteModel()
    m.T, m.tau = pyo.Var(bounds=(300, 700)), pyo.Var(bounds=(0, 1e4))
    m.A, m.B = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.k1, m.k2 = pyo.Var(), pyo.Var()
    m.c = pyo.ConstraintList()
    m.c.add(m.k1 == 1e10 * pyo.exp(-9e4 / 8.314 / m.T))
    m.c.add(m.k2 == 1e14 * pyo.exp(-1.3e5 / 8.314 / m.T))
    m.c.add(m.k1 * m.tau * m.A == 1 - m.A)
    m.c.add(m.tau * (m.k1 * m.A - m.k2 * m.B) == m.B)
    m.y = pyo.Objective(expr=m.B, sense=pyo.maximize)
    m.v = pyo.Objective(expr=m.tau)
    status, front, _ = solve(m)
    assert status != "unbounded"
    assert front.ideal[0] == approx(0.79576, rel=1e-3)  # B = k1 t / (1 + k1 t) / (1 + k2 t) < 1; best on a grid of T


def test_a_positive_objective_is_not_said_to_fall_without_end():
    m = pyo.ConcreteModel()
    m.area = pyo.Var([1, 2], bounds=(0.1, None))
    m.weight = pyo.Objective(expr=2 * m.area[1] + 3 * m.area[2])
    m.sag = pyo.Objective(expr=4 / m.area[1] + 1 / m.area[2])
    _, _, message = solve(m)
    assert "The best value of sag is only approached" in message
    assert "sag falls without end" not in message  # sag > 0: it is the areas, and the weight, that grow without end


def test_infeasible_names_the_limit_that_causes_it():
    m = pyo.ConcreteModel()
    m.w = pyo.Var([1, 2], bounds=(0, 1))
    m.budget = pyo.Constraint(expr=m.w[1] + m.w[2] == 1)
    m.gain = mal.Maximize(0.1 * m.w[1] + 0.05 * m.w[2])
    m.risk = mal.Minimize(4e-4 * m.w[1] ** 2 + 1e-4 * m.w[2] ** 2, limit=7.92e-5)
    status, _, message = solve(m)
    assert status == "infeasible" and "risk" in message  # the least variance is 1 / (2500 + 10000) = 8e-5


def test_limit_taken_from_an_earlier_front():
    m = pyo.ConcreteModel()
    m.w = pyo.Var([1, 2], bounds=(0, 1))
    m.budget = pyo.Constraint(expr=m.w[1] + m.w[2] == 1)
    m.gain = mal.Maximize(0.1 * m.w[1] + 0.05 * m.w[2])
    m.risk = mal.Minimize(0.04 * m.w[1] ** 2 + 0.01 * m.w[2] ** 2)
    mal.tag(m.risk, limit=solve(m)[1].ideal[1])
    status, front, _ = solve(m)
    assert status == "optimal" and front.ideal[0] == approx(0.06, rel=1e-3)  # least variance at w = (0.2, 0.8)


def test_a_poor_scaling_factor_does_not_break_a_three_variable_lp():
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(3), bounds=(0, 70))
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 100)
    m.cost = pyo.Objective(expr=dot([20, 45, 60], m.p.values()))
    m.co2 = pyo.Objective(expr=dot([0.9, 0.4, 0], m.p.values()))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.p] = 1e4
    status, front, _ = solve(m)
    assert status == "optimal" and len(front) == 20  # scaling does not change a front; this one has it without


def least(m, objective):
    """By HiGHS, on a copy."""
    m = m.clone()
    for other in m.component_data_objects(pyo.Objective):
        if other.name != objective:
            other.deactivate()
    pyo.SolverFactory("appsi_highs").solve(m)
    return pyo.value(m.find_component(objective))


def capacity_plan(hours=6, backstop=1e9, price=1e6):
    m = pyo.ConcreteModel()
    H, year, plants = range(hours), 8760 / hours, ["coal", "solar", "backstop"]
    m.size = pyo.Var(["coal", "solar", "tank"], bounds=(0, None))
    m.out = pyo.Var(plants, H, bounds=(0, None))
    m.fuel = pyo.Var(["coal", "backstop"], H, bounds=(0, None))
    m.fill, m.draw, m.level = (pyo.Var(H, bounds=(0, None)) for _ in range(3))
    m.c = pyo.ConstraintList()
    for t in H:
        angle = 2 * math.pi * t / hours
        m.c.add(sum(m.out[p, t] for p in plants) + m.draw[t] - m.fill[t] == 4e4 + 1e4 * math.sin(angle))
        m.c.add(m.out["coal", t] <= m.size["coal"])
        m.c.add(m.out["backstop", t] <= backstop)
        m.c.add(m.out["solar", t] <= max(0, math.sin(angle - 1)) * m.size["solar"])
        m.c.add(m.out["coal", t] == 0.4 * m.fuel["coal", t])
        m.c.add(m.out["backstop", t] == m.fuel["backstop", t])
        m.c.add(m.level[t] == m.level[(t - 1) % hours] + 0.6 * m.fill[t] - m.draw[t] / 0.6)
        m.c.add(m.level[t] <= m.size["tank"])
    m.part = pyo.Var([0, 1])
    m.c.add(m.part[0] == 6e4 * m.size["coal"] + 6e4 * m.size["solar"] + 100.0 * m.size["tank"])
    m.c.add(m.part[1] == year * sum(4 * m.fuel["coal", t] + price * m.fuel["backstop", t] for t in H))
    m.cost = pyo.Objective(expr=m.part[0] + m.part[1])
    m.co2 = pyo.Objective(expr=0.4 * year * sum(m.fuel["coal", t] for t in H))
    m.c.add(m.co2.expr <= 1.5e8)
    return m


def test_a_dear_backstop_does_not_collapse_the_front():
    status, front, _ = solve(capacity_plan(), points=5)
    assert status == "optimal" and len(front) == 5
    assert front.ideal[0] == approx(least(capacity_plan(), "cost"), rel=1e-6)


def store(steps=48, weight=1e6):
    m = pyo.ConcreteModel()
    K = range(steps)
    m.q = pyo.Var(K, bounds=(1, 100), initialize=100)
    m.p = pyo.Var(K, bounds=(10, 100), initialize=50)
    m.d = pyo.Var(K, initialize=100)
    m.w = pyo.Var(K, bounds=(0, 3000), initialize=1000)
    m.level, m.tail = pyo.Var(initialize=100), pyo.Var(bounds=(0, None), initialize=100)
    m.c = pyo.ConstraintList()
    for k in K:
        m.c.add(m.p[k] == (m.p[k - 1] if k else 50) + 0.2 * (m.q[k] - m.d[k]))
        m.c.add(m.w[k] == 10 * m.q[k])
    cost = 1e-6 * sum(0.1 * m.w[k] + weight * (m.d[k] - (50 if k > steps // 2 else 42)) ** 2 for k in K)
    m.c.add(cost - m.level <= m.tail)  # a CVaR row whose weight in the objective is zero
    m.f = pyo.Objective(expr=cost)
    return m


def test_a_heavy_penalty_does_not_hide_the_small_cost_beside_it():
    assert solve(store())[1].ideal[0] == approx(0.002, rel=1e-4)  # 2,200 are needed, 200 are in store, each costs 1e-6


def test_a_limit_that_is_a_rounding_error():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.x - m.y == 0.1 + 0.2 - 0.3)
    m.total = pyo.Constraint(expr=m.y + m.z == 10)
    m.f = pyo.Objective(expr=m.x**2 + m.z**2)
    assert solve(m)[1].ideal[0] == approx(50)  # x = y = z = 5


def test_a_dear_backstop_beside_curved_costs():
    """A square too small to matter takes the same plan to the Newton method."""
    m = capacity_plan()
    m.cost.expr += 1e-9 * m.size["coal"] ** 2
    status, front, _ = solve(m, points=5)
    assert status == "optimal" and len(front) == 5 and front.proven_global
    assert front.ideal[0] == approx(least(capacity_plan(), "cost"), rel=1e-6)


def shortage(penalty, bend, **cost_tags):
    """With x of coal and the rest gas, the cost is 5000 − 30x + bend·x² and the CO2 40 + x/2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["coal", "gas", "short"], bounds=(0, 100))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.cost = mal.Minimize(dot([20, 50, penalty], m.x.values()) + bend * m.x["coal"] ** 2, priority=1, **cost_tags)
    m.co2 = mal.Minimize(dot([0.9, 0.4, 0], m.x.values()))
    return m


@pytest.mark.parametrize("points", [1, 10])
@pytest.mark.parametrize("bend", [0, 0.1])
@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9])
def test_choices_beside_a_penalty(penalty, bend, points):
    def coal(m, **options):
        status, front, message = solve(m, points, **options)
        assert status == "optimal" and len(front) == points, message
        return m.x["coal"].value

    def cost(x):
        return 5000 - 30 * x + bend * x**2

    assert coal(shortage(penalty, bend), select="cost") == approx(100, abs=1e-3)
    assert coal(shortage(penalty, bend), select="lexicographic") == approx(100, abs=1e-3)
    assert coal(shortage(penalty, bend), select={"cost": cost(50)}) == approx(50, abs=1e-3)
    assert coal(shortage(penalty, bend), select={"co2": 55}) == approx(30, abs=1e-3)
    assert coal(shortage(penalty, bend), select={"cost": cost(20) + 1, "co2": 50}) == approx(20, abs=0.05)
    assert coal(shortage(penalty, bend, limit=cost(40)), select="co2") == approx(40, abs=1e-3)
    allowed = shortage(penalty, bend, allowance=cost(60) / cost(100) - 1)
    assert coal(allowed, select="lexicographic") == approx(60, abs=1e-2)
    priced = shortage(penalty, bend, price=1)
    mal.tag(priced.co2, price=40)
    assert coal(priced, select="priced") == approx(50 if bend else 100, abs=1e-3)  # −30 + 2·bend·x + 20 = 0


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize("penalty", [1e4, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_random_plans_with_a_backstop_reach_every_best_value(seed, penalty, objectives):
    random = np.random.default_rng(seed)
    uses, needs = np.hstack([random.integers(1, 4, (4, 8)), np.eye(4)]), random.integers(5, 90, 4)
    costs = np.hstack([random.integers(1, 9, (objectives, 8)), penalty * np.eye(objectives, 1) * np.ones(4)])
    best = [linprog(cost, -uses, -needs).fun for cost in costs]
    for bend in (0, 1e-12):
        m, x = box(*[(0, None)] * 12)
        rows = [dot(use, x) >= need for use, need in zip(uses, needs, strict=True)]
        status, front, _ = solve(minimize(m, [dot(cost, x) + bend * x[0] ** 2 for cost in costs], rows), points=8)
        assert status == "optimal" and front.ideal == approx(best, rel=1e-5, abs=1e-6)


def test_a_slow_fall_is_followed_though_no_run_would_see_it():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 1e12))
    m.c = pyo.Constraint(expr=m.x <= m.y)
    m.f = pyo.Objective(expr=1e4 * (m.x - 1) ** 2 - 1e-7 * m.y)
    status, front, _ = solve(m)
    assert status == "optimal" and front.ideal[0] == approx(-1e5)


@pytest.mark.parametrize(
    "values, falls",
    [([-7, -14, -21], True), ([1, -1e60], True), ([1e-3, 1e-6, 1e-9], False), ([-1, -100], False), ([], False)],
)
def test_only_a_fall_that_does_not_slow_is_without_limit(values, falls):
    assert falls_without_limit(values) == falls


@pytest.mark.parametrize(
    "loss, gain, best, span, level",
    [
        (1e-7, 0.5, 1e3, 1, True),
        (1e-5, 0.01, 1e3, 1, False),  # beyond the tolerance of the range
        (10, 0.5, 2000, 1e11, False),  # and of the value, beside a penalty
        (1e-7, 0.05, 0, 1, True),  # the short, flat tail of x⁴
        (1e-7, 0.5, 0, 1, False),  # half of the front
        (1e-13, 0.5, 0, 1, True),
    ],
)
def test_what_an_end_may_lose(loss, gain, best, span, level):
    assert is_negligible_loss(loss, gain, best, (0.0, 0.0), span, 1e-6) == level


def test_an_unstable_chain_gets_a_point_of_ordinary_size():
    """At its two vertices x[0] = ±1, and the last x is near 3⁶⁰. All x = −1/21 holds as well."""
    m, x = box((-1, 1), *[(None, None)] * 60)
    status, front, _ = solve(minimize(m, [0 * x[0]], [b == 3.1 * a + 0.1 for a, b in zip(x, x[1:], strict=False)]))
    assert status == "optimal" and solving.pyomo_violation(m, front) <= 1e-6
