"""Hard numbers, and models that have no front."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.benchmarks.discrete import reactors
from tests.discrete import assert_gaps_hold, assert_same_points, knapsack, minimised, non_dominated, production
from tests.solving import column, front_of, pyomo_violation, solve

Ending = pyo.TerminationCondition


def integers(count=2, bounds=(0, 10)):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(count), within=pyo.Integers, bounds=bounds)
    return m


@pytest.mark.parametrize(("big_m", "curved"), [(1e6, False), (1e9, False), (1e14, False), (1e9, True)])
def test_a_careless_big_m_gives_the_right_front(big_m, curved):
    model, expected = production(big_m, curved)
    front = front_of(model, points=10)
    assert len(front) == 10 and front.proven_global and pyomo_violation(model, front) < 1e-6
    assert minimised(front).min(axis=0) == pytest.approx(expected.min(axis=0), rel=1e-4)
    assert_gaps_hold(front, expected, 1e-7)


@pytest.mark.parametrize("shift", [0.0, np.pi / 10])
def test_a_penalty_hides_no_point(shift, monkeypatch):
    monkeypatch.setattr("pyomo_mal.search.stages.neighbours._MOST_PLANS", 0)
    random, m = np.random.default_rng(3), integers(9, (0, 1))
    cost, gain = np.append(random.integers(1, 30, 8) + shift, 1e9), np.append(random.integers(1, 30, 8), 500)
    m.cost = pyo.Objective(expr=sum(float(c) * m.n[k] for k, c in enumerate(cost)))
    m.gain = pyo.Objective(expr=sum(int(g) * m.n[k] for k, g in enumerate(gain)), sense=pyo.maximize)
    plans = (np.arange(2**9)[:, None] >> np.arange(9)) & 1
    front, expected = front_of(m, points="all"), non_dominated((plans @ np.array([cost, -gain]).T).round(5))
    assert front.complete
    assert_same_points(minimised(front), expected, 1e-13)


def test_a_function_around_a_linear_objective_keeps_the_front_and_its_gap():
    model, expected = knapsack()
    model.profit[0].set_value(pyo.exp(model.profit[0].expr / 100))
    expected[:, 0] = -np.exp(-expected[:, 0] / 100)
    assert_same_points(minimised(front_of(model)), expected)
    assert_gaps_hold(front_of(model, points=4), expected, 1e-7)


def test_one_objective_is_an_ordinary_solve():
    model, expected = knapsack()
    model.profit[1].deactivate()
    front = front_of(model)
    assert pyo.value(model.profit[0]) == -expected[:, 0].min() and front.gap == 0 and front.proven_global


def test_objectives_without_conflict_give_one_point():
    m = integers()
    m.x = pyo.Var(bounds=(-3, 3))
    m.first = pyo.Objective(expr=(m.n[0] - 2) ** 2 + (m.x - 1) ** 2)
    m.second = pyo.Objective(expr=(m.n[1] - 4.3) ** 2 + 2 * (m.x - 1) ** 2)
    front = front_of(m)
    assert front.objectives == pytest.approx(np.array([[0, 0.09]]), abs=1e-7) and front.proven_global


@pytest.mark.parametrize(
    "body",
    [
        lambda m: 2 * m.n[0] - 2 * m.n[1] == 1,
        lambda m: (m.n[0] - 2.5) ** 2 + (m.n[1] - 2.5) ** 2 <= 0.3,
        lambda m: (m.n[0] - 2.5) ** 2 + m.x**2 <= 0.2,
        lambda m: m.n[0] * m.n[1] == 23,
        lambda m: m.n[0] * pyo.sin(m.x) >= 11,
    ],
)
def test_an_infeasible_model_has_its_constraint_named(body):
    m = integers()
    m.x = pyo.Var(bounds=(-3, 3))
    m.culprit, m.innocent = pyo.Constraint(expr=body(m)), pyo.Constraint(expr=m.n[0] + m.n[1] <= 30)
    m.f = pyo.Objective([0, 1], rule=lambda m, j: m.n[j])
    results = solve(m, proof="auto")
    assert results.solver.termination_condition == Ending.infeasible
    assert "culprit" in results.solver.message and "innocent" not in results.solver.message
    assert "cannot all hold" in results.solver.message


def test_bounds_without_an_integer_between_them_are_infeasible():
    m = integers()
    m.low, m.high = pyo.Constraint(expr=m.n[0] >= 2.2), pyo.Constraint(expr=m.n[0] <= 2.8)
    m.f = pyo.Objective(expr=m.n[0] + m.n[1])
    results = solve(m)
    assert results.solver.termination_condition == Ending.infeasible and "high" in results.solver.message


@pytest.mark.parametrize(
    "falling",
    [lambda m: -m.n[0], lambda m: m.n[1] ** 2 - m.x, lambda m: m.n[1] * m.x - m.x**3, lambda m: -(m.n[0] ** 2)],
)
def test_an_unbounded_objective_is_named(falling):
    m = integers(bounds=(0, None))
    m.x = pyo.Var(bounds=(0, None))
    m.c = pyo.Constraint(expr=m.n[1] <= m.n[0])
    m.calm, m.wild = pyo.Objective(expr=m.n[0] + m.x), pyo.Objective(expr=falling(m))
    results = solve(m)
    assert results.solver.termination_condition == Ending.unbounded and "wild" in results.solver.message


def test_an_infeasible_model_with_an_unbounded_relaxation_is_not_called_unbounded():
    m = integers()
    m.x = pyo.Var()
    m.odd = pyo.Constraint(expr=2 * m.n[0] - 2 * m.n[1] == 1)
    m.f = pyo.Objective(expr=m.x)
    assert solve(m).solver.termination_condition == Ending.infeasible


@pytest.mark.parametrize("bowl", [lambda x: x**2, lambda x: x**2 + pyo.sin(3 * x)])
def test_runs_that_fail_do_not_make_a_model_infeasible(bowl):
    m = integers(1, (0, 1))
    m.x, m.y = pyo.Var(), pyo.Var()
    m.above, m.f = pyo.Constraint(expr=m.y >= bowl(m.x)), pyo.Objective(expr=m.n[0] - m.x)
    assert solve(m, max_iterations=20).solver.termination_condition in (Ending.maxIterations, Ending.unbounded)


def test_a_model_that_has_no_value_between_its_integers():
    m = integers(2, (0, 40))
    m.x = pyo.Var(bounds=(0, 1))
    sign = (-1) ** m.n[0]
    m.first = pyo.Objective(expr=(m.n[0] - 20.9) ** 2 + 3 * sign + (m.n[1] - 7) ** 2 + m.x**2)
    m.second = pyo.Objective(expr=(m.n[0] - 20.9) ** 2 + sign + (m.n[1] - 7) ** 2 + (m.x - 1) ** 2)
    front = front_of(m, points=6)
    assert len(front) == 6 and set(column(front, "n[0]")) == {21} and set(column(front, "n[1]")) == {7}


def test_trade_offs_are_the_plan_s_own_or_the_rate_to_the_neighbours():
    front = front_of(knapsack()[0])
    rates = np.abs(np.diff(front.objectives[[0, 2]], axis=0))[0]
    assert front.weights[1, 0] / front.weights[1, 1] == pytest.approx(rates[1] / rates[0])
    front = front_of(production()[0], points=12)
    mixed = (column(front, "make[0]") > 1) & (column(front, "make[1]") > 1)
    assert mixed.any()  # a unit moved from the first line to the second costs 2 and saves 0.4 of waste
    assert front.weights[mixed, 1] / front.weights[mixed, 0] == pytest.approx(5.0)
    need = front.duals[mixed, front.constraint_names.index("need")]
    assert need == pytest.approx(front.weights[mixed] @ [1.0, 0.9])


@pytest.mark.parametrize(
    "curve", [lambda m: m.x**2 + m.n[0] ** 2 <= 50, lambda m: m.x * m.n[0] <= 50, lambda m: m.x <= 50]
)
def test_a_best_value_of_zero_is_not_measured_against_its_own_noise(curve):
    m = integers()
    m.x, m.late = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(0, 1e4))
    m.curve, m.due = pyo.Constraint(expr=curve(m)), pyo.Constraint(expr=m.late >= 900 * (6 - m.x - m.n[0]))
    m.f = pyo.Objective(expr=30 * m.late)
    front = front_of(m)
    assert front.objectives[0, 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "curve", [lambda m: m.x**2 + m.n[0] ** 2 <= 50, lambda m: m.x * m.n[0] == 13, lambda m: m.x <= 5]
)
def test_a_model_without_an_objective_gets_a_feasible_plan(curve):
    m = integers()
    m.x = pyo.Var(bounds=(0, 10))
    m.curve, m.sum = pyo.Constraint(expr=curve(m)), pyo.Constraint(expr=3 * m.n[0] + 5 * m.n[1] == 22)
    assert pyomo_violation(m, front_of(m)) < 1e-6 and (m.n[0].value, m.n[1].value) == (4, 2)


def test_a_norm_is_approximated_from_outside_like_any_convex_term():
    m = integers(1, (0, 1))
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(-9, 9))
    m.disc = pyo.Constraint(expr=pyo.sqrt((m.x - 2) ** 2 + m.y**2) <= 1 + 12 * m.n[0])
    m.diamond = pyo.Constraint(expr=abs(m.x - 7) + abs(m.y) <= 1 + 15 * (1 - m.n[0]))
    m.f = pyo.Objective(expr=(m.x - 5.5) ** 2 + m.y**2)
    front = front_of(m)
    assert front.objectives[0, 0] == pytest.approx(0.25, abs=1e-6) and front.proven_global


def queues(delay):
    random, m = np.random.default_rng(1), pyo.ConcreteModel()
    travel, arrivals = random.uniform(0, 3, (4, 7)), random.uniform(1, 3, 7)
    m.goes = pyo.Var(range(4), range(7), within=pyo.Binary)
    m.flow = pyo.Var(range(4), bounds=(0, 9))
    m.once = pyo.Constraint(range(7), rule=lambda m, j: sum(m.goes[:, j]) == 1)
    m.sums = pyo.Constraint(range(4), rule=lambda m, i: m.flow[i] == sum(arrivals[j] * m.goes[i, j] for j in range(7)))
    m.travel = pyo.Objective(expr=sum(travel[k] * m.goes[k] for k in m.goes))
    m.waiting = pyo.Objective(expr=sum(delay(m.flow[i]) for i in m.flow))
    sites = np.stack(np.meshgrid(*[range(4)] * 7), axis=-1).reshape(-1, 7)
    loads = np.stack([(sites == i) @ arrivals for i in range(4)], axis=1)
    values = np.column_stack([travel[sites, range(7)].sum(axis=1), delay(loads).sum(axis=1)])
    return m, non_dominated(values[(loads <= 9).all(axis=1)])


def test_a_convex_model_that_the_rules_do_not_recognise_is_proven():
    model, expected = queues(lambda load: load / (10 - load))
    front = front_of(model, proof="auto")
    assert_same_points(minimised(front), expected, 1e-6)
    assert front.proven_global


def test_highs_is_not_misled_by_a_dear_backstop(monkeypatch):
    monkeypatch.setattr("pyomo_mal.mip.milp._FEWEST_NODES", 10**9)
    m = integers(1, (-2, 2))
    m.a, m.b, m.bought = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0, 1e6))
    m.disc = pyo.Constraint(expr=m.a**2 + m.b**2 - m.bought <= 1)
    m.first = pyo.Objective(expr=m.a + m.n[0] + 5e6 * m.bought)
    m.second = pyo.Objective(expr=m.b + pyo.exp(-m.n[0]) + 8.25e6 * m.bought)
    angle, n = (axis.ravel() for axis in np.meshgrid(np.linspace(0, np.pi / 2, 200), np.arange(-2, 3)))
    front = front_of(m, points=12)
    assert front.proven_global
    assert_gaps_hold(front, np.column_stack([n - np.cos(angle), np.exp(-n) - np.sin(angle)]), 1e-6)


def test_a_bound_that_was_found_in_the_units_of_a_dear_backstop_is_not_believed():
    plain, dear = reactors(), reactors()
    dear.bought = pyo.Var(range(2), bounds=(0, 1e6))
    dear.convert[0].set_value(dear.convert[0].body - dear.bought[0] <= 0)
    dear.exists[0].set_value(dear.exists[0].body - dear.bought[1] <= 0)
    for objective, price in ((dear.cost, 6.4e8), (dear.raw, 1.06e8)):
        objective.set_value(objective.expr + price * sum(dear.bought.values()))
    assert_gaps_hold(front_of(dear, points=2), minimised(front_of(plain, points=2)), 1e-6)


@pytest.mark.parametrize("curve", [1e-4, -1e-4])
def test_a_nearly_flat_stretch_is_not_followed_in_tiny_steps(curve):
    """The fourth plan beats the second by at most 1e-4 in g, over a length of 0.03 in f."""
    m, fronts = pyo.ConcreteModel(), []
    m.on, m.t = pyo.Var(range(4), within=pyo.Binary), pyo.Var(bounds=(0, 0.6))
    m.one, m.link = pyo.Constraint(expr=sum(m.on.values()) == 1), pyo.Constraint(expr=m.t <= m.on[3])
    m.f = pyo.Objective(expr=0.4 * m.on[1] + m.on[2] + 1.1 * m.on[3] - m.t)
    m.g = pyo.Objective(expr=m.on[0] + 0.5 * m.on[1] + 0.4996 * m.on[3] + 0.003 * m.t + curve * m.t**2)
    front = front_of(m, points=20, callback=lambda front: fronts.append(front) or len(fronts) > 50)
    assert front.objectives[[0, 1, -1]].ravel() == pytest.approx([0, 1, 0.4, 0.5, 1, 0], abs=1e-5)
    assert not front.complete and not front.gap > 2e-4
