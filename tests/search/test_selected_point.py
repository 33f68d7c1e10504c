"""The selected point without a front, and before one."""

import itertools
import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_mal as mal
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.solve import pipeline

METHODS = ["newton", "steepest"]


def solve(model, **options):
    return pyo.SolverFactory("mal").solve(model, **options)


def point(model, **options):
    results = solve(model, front=False, **options)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return results.front.objectives[0]


def plant(domain=pyo.Reals, bend=0.0):
    """Own output costs 2 up to 100 units, and any amount can be bought at 5. At least 50 are needed."""
    m = pyo.ConcreteModel()
    m.own, m.bought = pyo.Var(within=domain, bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.own + m.bought >= 50)
    if bend:
        m.idle = pyo.Constraint(expr=bend * m.own**2 <= 1e5)
    m.cost = mal.Minimize(2 * m.own + 5 * m.bought, price=1, priority=1, allowance=0.1)
    m.output = mal.Maximize(m.own + m.bought, price=3)
    return m


def parabolas(domain=pyo.Reals):
    """The front runs from x = 0 to x = 4."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=domain, bounds=(-10, 10))
    m.near, m.far = mal.Minimize(m.x**2, price=3, priority=1), mal.Minimize((m.x - 4) ** 2, price=1)
    return m


def line():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.sum = pyo.Constraint(expr=m.x + m.y >= 1)
    m.cost, m.co2 = mal.Minimize(m.x), mal.Minimize(m.y)
    return m


@pytest.mark.parametrize("size", [{"points": 1}, {"front": False}], ids=str)
@pytest.mark.parametrize("kind", [{}, {"domain": pyo.Integers}, {"bend": 1.0}], ids=["lp", "milp", "nlp"])
@pytest.mark.parametrize("select, output", [("priced", 100), ("lexicographic", 55), ({"cost": 300}, 120), ("cost", 50)])
def test_a_bounded_choice_is_not_called_unbounded(select, output, kind, size):
    results = solve(m := plant(**kind), select=select, **size)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert pyo.value(m.output) == pytest.approx(output, abs=1e-3)
    if "points" in size:
        assert results.front.ideal == pytest.approx([100, math.inf])
        assert results.front.nadir == pytest.approx([math.inf, 50], abs=1e-3)
        assert "1 point" in str(results.front)


@pytest.mark.parametrize("options", [{"select": "output"}, {"price": {"output": 6}}, {"select": "compromise"}], ids=str)
def test_an_unbounded_choice_is_called_so(options):
    results = solve(plant(), front=False, **options)
    assert results.solver.termination_condition == "unbounded" and "output" in results.solver.message


@pytest.mark.parametrize("select", ["priced", "lexicographic", {"cost": 300}, "compromise"], ids=str)
def test_an_infeasible_model_is_called_so(select):
    m = plant()
    m.bought.setub(0)
    m.need.set_value(m.own + m.bought >= 200)
    results = solve(m, front=False, select=select)
    assert results.solver.termination_condition == "infeasible" and "need" in results.solver.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize(
    "options, x",
    [
        ({"select": "priced"}, 1),
        ({"select": "lexicographic"}, 0),
        ({"margin": {"near": 4}}, 2),
        ({"select": "far"}, 4),
        ({"select": {"far": 1}}, 3),
        ({"select": {"far": -1}}, 4),
        ({"select": "compromise"}, 2),
        ({"select": "knee"}, 2),
    ],
    ids=str,
)
def test_one_point_stands_on_its_own(options, x, domain, method):
    results = solve(m := parabolas(domain), front=False, method=method, **options)
    front = results.front
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert m.x.value == pytest.approx(x, abs=1e-3 if method == "steepest" else 2e-5)
    assert len(front) == 1 and math.isnan(front.gap) and front.proven_global
    assert (front.ideal == front.objectives[0]).all() and (front.nadir == front.objectives[0]).all()


@pytest.mark.parametrize("size", [{"points": 1}, {"points": 5}, {"front": False}], ids=str)
@pytest.mark.parametrize("margin, allowance, cost", [(30, 0.1, 130), (5, 0.1, 110), (5, 0, 105)])
def test_the_larger_of_margin_and_allowance_applies(margin, allowance, cost, size):
    m = plant()
    m.bought.setub(10)
    solve(m, margin={"cost": margin}, allowance={"cost": allowance}, **size)
    assert pyo.value(m.cost) == pytest.approx(cost)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("select", ["first", "priced", "lexicographic", {"second": 50}], ids=str)
def test_ties_are_broken(select, power, domain):
    """y is free as far as the first objective goes."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(1, 3)), pyo.Var(within=domain, bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    m.first = mal.Minimize(m.x**power, price=1, priority=1)
    m.second = mal.Minimize((6 - m.y) ** power + m.z - m.x)
    assert point(m, select=select) == pytest.approx([1, 0], abs=1e-4)


def test_a_sum_of_peeled_objectives_is_priced_as_it_is_written():
    """exp(x) + 4 exp(−x) is least at x = log 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.up, m.down = mal.Minimize(pyo.exp(m.x), price=1), mal.Minimize(pyo.exp(-m.x), price=4)
    assert point(m, select="priced") == pytest.approx([2, 0.5], rel=1e-5)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_global_minimum_of_a_priced_sum_is_found_and_proven(domain):
    """The start lies in the worse of two valleys."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(-2, 2), initialize=1), pyo.Var(within=domain, bounds=(0, 3))
    m.wells = mal.Minimize((m.x**2 - 1) ** 2 + (m.n - 2) ** 2, price=1)
    m.tilt = mal.Minimize(m.x, price=0.5)
    front = solve(m, front=False, select="priced").front
    assert m.x.value == pytest.approx(np.roots([4, 0, -4, 0.5]).min(), abs=1e-4) and front.proven_global


def random_rule(random, m, objectives):
    """Tags the objectives. Gives `select`, and the rule as a list of weights, each with the loss that it allows."""
    q, kind = len(objectives), random.integers(3)
    if kind == 0:
        prices = random.integers(0, 3, q) * random.uniform(0.5, 1, q) + np.eye(q)[0]
        for objective, price in zip(objectives, prices, strict=True):
            mal.tag(objective, price=float(price))
        return "priced", [(prices, 0.0), *((np.eye(q)[j], 0.0) for j in range(q))]
    order, margins = random.permutation(q), random.integers(0, 2, q) * random.integers(1, 9, q) + 0.0
    if kind == 1:
        return objectives[order[0]].name, [(np.eye(q)[j], 0.0) for j in (order[0], *range(q))]
    for rank, j in enumerate(order):
        mal.tag(objectives[j], priority=-rank, margin=float(margins[j]))
    steps = [(np.eye(q)[j], margins[j] * (j != order[-1])) for j in order]
    return "lexicographic", [*steps, *((np.eye(q)[j], 0.0) for j in order)]


@pytest.mark.parametrize("domain", [pyo.UnitInterval, pyo.Binary])
@pytest.mark.parametrize("seed", range(20))
def test_random_rules_agree_with_enumeration_and_another_lp_solver(seed, domain):
    random = np.random.default_rng(seed)
    costs, rows = random.integers(-4, 3, (random.integers(2, 4), 8)), random.integers(1, 6, (2, 8))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), within=domain)
    m.rows = pyo.Constraint(range(2), rule=lambda m, i: sum(int(a) * m.x[k] for k, a in enumerate(rows[i])) <= 12)
    m.f = mal.Minimize(range(len(costs)), rule=lambda m, j: sum(int(a) * m.x[k] for k, a in enumerate(costs[j])))
    select, steps = random_rule(random, m, list(m.f.values()))
    plans, limits = np.array(list(itertools.product((0, 1), repeat=8))), [12, 12]
    for weights, loss in steps:
        if domain is pyo.Binary:
            allowed = plans[(plans @ rows.T <= limits).all(axis=1)]
            x = allowed[(allowed @ (weights @ costs)).argmin()]
        else:
            x = linprog(weights @ costs, rows, limits, bounds=(0, 1)).x
        rows, limits = np.vstack([rows, weights @ costs]), [*limits, weights @ costs @ x + loss + 1e-9]
    assert point(m, select=select) == pytest.approx(costs @ x, abs=1e-5)


def test_no_end_is_solved_for_a_point_that_needs_none(monkeypatch):
    monkeypatch.setattr(pipeline._Solve, "_search", lambda self: pytest.fail("the ends were sought"))
    for select in ("priced", "lexicographic", "cost", {"cost": 300}):
        assert np.isfinite(point(plant(pyo.Integers), select=select)).all()


@pytest.mark.parametrize("points", [1, 20])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_time_limit_does_not_cost_the_selected_point(domain, points):
    """Time runs out as soon as the search for the front has its first point."""

    def run_out(front):
        raise OutOfTime

    results = solve(m := parabolas(domain), select="priced", points=points, callback=run_out, timelimit=100)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert m.x.value == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("size", [{"points": 1}, {"points": 5}, {"front": False}], ids=str)
def test_a_missed_aspiration_is_said(size):
    message = solve(line(), select={"cost": 0.2, "co2": 0.2}, **size).solver.message
    assert "cost is 0.5 where 0.2 was wanted; co2 is 0.5 where 0.2 was wanted" in message
    assert "wanted" not in solve(line(), select={"cost": 0.2}, **size).solver.message


def sources(domain=pyo.NonNegativeReals):
    """Each of 200 units comes from a cheap, dirty source or a dear, clean one, so cost + co2 is 800."""
    m = pyo.ConcreteModel()
    m.dirty, m.clean = pyo.Var(range(20), within=domain), pyo.Var(range(20), within=domain)
    m.need = pyo.Constraint(range(20), rule=lambda m, p: m.dirty[p] + m.clean[p] == 10)
    m.water = mal.Minimize(sum(m.dirty.values()), limit=150)
    m.cost = mal.Minimize(sum(m.dirty[p] + 3 * m.clean[p] for p in range(20)), limit=390)
    m.saved = mal.Maximize(-sum(3 * m.dirty[p] + m.clean[p] for p in range(20)), limit=-390)
    return m


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("size", [{}, {"front": False, "select": "cost"}], ids=str)
def test_limits_that_conflict_are_named_first_with_what_can_be_had(size, domain):
    results = solve(sources(domain), **size)
    assert results.solver.termination_condition == "infeasible"
    assert results.solver.message.startswith(
        "The limits of cost and saved cannot hold together: with cost ≤ 390, the most saved is -410; "
        "with saved ≥ -390, the least cost is 410."
    )


def test_a_limit_that_fails_alone_is_named_alone():
    message = solve(sources(), limit={"cost": 199.99999, "water": None}, feasibility_tol=1e-9).solver.message
    assert message.startswith("The limit of cost cannot be met: the least cost is 200, and its limit is 199.99999.")


def test_limits_are_not_blamed_for_the_constraints():
    m = sources()
    m.short = pyo.Constraint(expr=m.dirty[0] + m.clean[0] <= 5)
    message = solve(m).solver.message
    assert message.startswith("The constraints cannot all hold.") and "short" in message


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("size", [1e-3, 1, 1e6])
def test_what_a_message_offers_can_be_had(sense, size):
    """With 3x ≥ 4, the least x is 4/3. The nearest decimal, 1.33333, would be an infeasible limit too."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.need = pyo.Constraint(expr=3 * m.x >= 4)
    m.cost = pyo.Objective(expr=sense * size * m.x, sense=sense)
    m.output = mal.Maximize(m.x)
    message = solve(m, front=False, limit={"cost": sense * size}).solver.message
    offer = float(re.search(r"cost is (\S+),", message)[1])
    assert 4 / 3 <= sense * offer / size <= 4 / 3 + 1e-5
    pyo.assert_optimal_termination(solve(m, front=False, limit={"cost": offer}))
