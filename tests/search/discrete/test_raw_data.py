"""Rounding noise in the coefficients, and variables that count in billions, leave a mixed front as it is."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from tests.benchmarks.compare import run
from tests.discrete import assert_gaps_hold
from tests.modeling.milp import dot
from tests.solving import front_of, pyomo_violation, solve


def network(unit=1.0):
    """Which arcs to build. The flows count in `unit`, and the totals are kept in variables of a handy size."""
    random, m = np.random.RandomState(6), pyo.ConcreteModel()
    arcs = [(i, j) for i in range(9) for j in range(9) if i != j and random.rand() < 0.55]
    m.built, m.flow = pyo.Var(arcs, within=pyo.Binary), pyo.Var(arcs, bounds=(0, None))
    demand, m.rows = random.randint(1000, 9000, 9), pyo.ConstraintList()
    demand[0] = -demand[1:].sum()
    for k in range(9):
        m.rows.add(1e3 * unit * dot([(j == k) - (i == k) for i, j in arcs], m.flow.values()) == 1e3 * demand[k])
    for arc in arcs:
        m.rows.add(1e3 * unit * m.flow[arc] <= 2.5e7 * m.built[arc])
    fixed, running, waste = (random.uniform(*ends, len(arcs)) for ends in ((0.1, 0.9), (5e-6, 3e-5), (1e-7, 3e-6)))
    m.total = pyo.Var(range(2))
    m.rows.add(m.total[0] == dot(fixed, m.built.values()) + dot(running * unit, m.flow.values()))
    m.rows.add(m.total[1] == dot(waste * unit, m.flow.values()))
    m.cost, m.waste = pyo.Objective(expr=m.total[0]), pyo.Objective(expr=m.total[1])
    return m


def island(hours=48):
    """Whole numbers of panels, turbines, engines and batteries. The sun at dusk is sin(π), which is 1e-16."""
    random, t, m = np.random.RandomState(9), np.arange(hours), pyo.ConcreteModel()
    sun, wind = np.maximum(0, np.sin((t % 24 - 6) / 12 * np.pi)), random.rand(hours)
    load = 800 + 300 * np.sin(t / 3.8) + 50 * random.rand(hours)
    m.n, m.rows = pyo.Var(range(4), within=pyo.Integers, bounds=(0, 60)), pyo.ConstraintList()
    m.fuel, m.level, m.stored, m.drawn = (pyo.Var(range(hours), bounds=(0, None)) for _ in range(4))
    for k in range(hours):
        made = dot([100 * sun[k], 500 * wind[k]], [m.n[0], m.n[1]]) + m.fuel[k]
        m.rows.add(made + m.drawn[k] - m.stored[k] >= load[k])
        m.rows.add(m.fuel[k] <= 400 * m.n[2])
        m.rows.add(m.level[k] <= 250 * m.n[3])
        m.rows.add(m.level[k] == m.level[(k - 1) % hours] + 0.92 * m.stored[k] - m.drawn[k] / 0.92)
    m.cost = pyo.Objective(expr=dot([2.1e4, 2.6e5, 3e4, 3.3e4], m.n.values()) + 20 * sum(m.fuel.values()))
    m.waste = pyo.Objective(expr=dot([4, 15, 2, 6], m.n.values()) + 0.13 * sum(m.fuel.values()))
    return m


@cache
def swept(build):
    return run("HiGHS MIP", build(), 40)[1]


def assert_right(model, build):
    front, expected = front_of(model, points=12, timelimit=60), swept(build)
    widest = 1.7 / 11  # `EvenRays` leaves up to 1.7 spacings between two points, and a box is no deeper than that
    assert front.proven_global and front.gap < widest and pyomo_violation(model, front) < 1e-6
    assert_gaps_hold(front, expected, 1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_negligible_entries_in_the_constraints(seed):
    m, random = network(), np.random.RandomState(seed)
    variables = [*m.built.values(), *m.flow.values()]
    for row in list(m.rows.values())[::3]:
        speck = 10.0 ** random.randint(-18, -14) * variables[random.randint(len(variables))]
        row.set_value((row.lb, row.body + speck, row.ub))
    assert_right(m, network)


@pytest.mark.parametrize("seed", range(2))
def test_negligible_entries_in_the_objectives(seed):
    m, random = island(), np.random.RandomState(seed)
    variables = list(m.component_data_objects(pyo.Var))[::2]
    for objective, size in ((m.cost, 1e6), (m.waste, 1e3)):
        objective.set_value(objective.expr + dot(size * 10.0 ** random.randint(-20, -13, len(variables)), variables))
    assert_right(m, island)


@pytest.mark.parametrize("unit", [1e-6, 1e-8])
def test_flows_in_billions(unit):
    assert_right(network(unit), network)


def test_a_plan_that_gives_no_point_is_reported(monkeypatch):
    solve_plans, values = PlanLp.solve, swept(network)[:, 0]
    low, high = np.sort(values)[[1, -2]]

    def losing_the_middle(*arguments):
        points = solve_plans(*arguments)
        return points[(points.transformed[:, 0] < low - 1e-3) | (points.transformed[:, 0] > high + 1e-3)]

    monkeypatch.setattr(PlanLp, "solve", losing_the_middle)
    monkeypatch.setattr("pyomo_mal.subsolvers.milp.plan_search._MOST_ROUNDS", 2)
    results = solve(network(), points=12)
    assert results.solver.termination_condition == "maxIterations" and "the front near cost" in results.solver.message
