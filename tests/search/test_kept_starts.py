"""A solver object that is given the same model again begins from its last solve, and ends where a new one would."""

import gc
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal

HOURS = range(12)
REQUESTS = ["priced", "lexicographic", "cost", {"co2": 170.0}, "compromise"]


def store(kind):
    """A store beside a grid. Whole tariffs make ties common."""
    m = pyo.ConcreteModel()
    m.tariff, m.carbon, m.need = (pyo.Param(HOURS, mutable=True, initialize=1.0) for _ in range(3))
    m.kept = pyo.Param(mutable=True, initialize=0.9)
    m.buy, m.own = pyo.Var(HOURS, bounds=(0, 50)), pyo.Var(HOURS, bounds=(0, 8))
    m.level = pyo.Var(HOURS, bounds=(0, 20))
    m.balance = pyo.Constraint(
        HOURS, rule=lambda m, t: m.level[t] == (m.kept * m.level[t - 1] if t else 0) + m.buy[t] + m.own[t] - m.need[t]
    )
    m.ramp = pyo.Constraint(HOURS[1:], rule=lambda m, t: m.own[t] - m.own[t - 1] <= 3)
    extra = 0.1 * sum(x**2 for x in m.buy.values()) if kind == "convex" else 0
    if kind == "integer":
        m.on = pyo.Var(HOURS, within=pyo.Binary)
        m.only_if_on = pyo.Constraint(HOURS, rule=lambda m, t: m.own[t] <= 8 * m.on[t])
        extra = 4 * sum(m.on.values())
    cost = extra + sum(m.tariff[t] * m.buy[t] + 4 * m.own[t] for t in HOURS)
    m.cost = mal.Minimize(cost, price=1, priority=1, allowance=0.02)
    m.co2 = mal.Minimize(sum(m.carbon[t] * m.buy[t] + m.own[t] for t in HOURS), price=1)
    return m


def new_data(m, random, size=1.0):
    for t in HOURS:
        m.tariff[t], m.carbon[t] = int(random.integers(1, 6)), int(random.integers(1, 4))
        m.need[t] = 10 + size * random.uniform(-3, 3)


def new_structure(m, random):
    t = int(random.integers(1, len(HOURS)))
    m.own[t].unfix() if m.own[t].fixed else m.own[t].fix(2)
    m.ramp[t].deactivate() if m.ramp[t].active else m.ramp[t].activate()
    m.kept = random.choice([0.9, 1.0, 0.0])


@pytest.mark.parametrize("size", [{"front": False}, {"points": 4}], ids=str)
@pytest.mark.parametrize("kind", ["linear", "convex", "integer"])
def test_a_used_solver_agrees_with_a_new_one(kind, size):
    m, random, used = store(kind), np.random.default_rng(len(kind)), pyo.SolverFactory("mal")
    for step in range(20 if "front" in size else 5):
        new_data(m, random)
        if step % 2:
            new_structure(m, random)
        options = size | {"select": REQUESTS[step // 4 % len(REQUESTS)]}
        new = pyo.SolverFactory("mal").solve(m, load_solutions=False, **options)
        again = used.solve(m, **options)
        assert again.solver.termination_condition == new.solver.termination_condition == "optimal"
        assert again.front.objectives == pytest.approx(new.front.objectives, rel=1e-5), step
        assert again.front.proven_global


@pytest.mark.parametrize("select", REQUESTS, ids=str)
@pytest.mark.parametrize(
    "changes", [lambda m: None, lambda m: m.ramp[5].deactivate(), lambda m: m.kept.set_value(0.89)]
)
def test_the_basis_is_kept(changes, select):
    m, solver = store("linear"), pyo.SolverFactory("mal")
    new_data(m, np.random.default_rng(0))
    first = solver.solve(m, front=False, select=select).front.steps
    m.need[3] = m.need[3].value + 0.01
    changes(m)
    assert solver.solve(m, front=False, select=select).front.steps < 0.7 * first


@pytest.mark.parametrize("select", ["priced", "lexicographic"])
def test_the_point_and_its_multipliers_are_kept(select):
    m, solver = store("convex"), pyo.SolverFactory("mal")
    new_data(m, np.random.default_rng(0))
    first = solver.solve(m, front=False, select=select).front.steps
    m.need[3] = m.need[3].value + 0.01
    assert solver.solve(m, front=False, select=select).front.steps < 0.7 * first


def wells():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2), initialize=0.9), pyo.Var(bounds=(-2, 2), initialize=0.5)
    m.bend = pyo.Param(mutable=True, initialize=1.0)
    m.shape = mal.Minimize(m.x**4 + m.bend * m.x**2, price=1)
    m.other = mal.Minimize(-pyo.cos(m.y), price=1)
    return m


LOCAL = {"front": False, "select": "priced", "starts": 0, "warmstart": True}


def test_a_minimum_that_has_become_a_saddle_is_left():
    m, solver = wells(), pyo.SolverFactory("mal")
    solver.solve(m, **LOCAL)
    m.bend = -2.0
    solver.solve(m, **LOCAL)
    assert abs(m.x.value) == pytest.approx(1, abs=1e-5)


def test_the_users_own_start_overrules_the_last_point():
    m, solver = wells(), pyo.SolverFactory("mal")
    m.bend = -2.0
    solver.solve(m, **LOCAL)
    assert m.x.value == pytest.approx(1, abs=1e-5)
    m.x.value = -0.9
    solver.solve(m, **LOCAL)
    assert m.x.value == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("kind", ["linear", "convex", "integer"])
def test_a_step_without_a_point_leaves_the_solver_fit_for_the_next(kind):
    m, solver = store(kind), pyo.SolverFactory("mal")
    new_data(m, np.random.default_rng(0))
    before = solver.solve(m, front=False, select="lexicographic").front.objectives
    need, m.need[0] = m.need[0].value, 1000
    assert solver.solve(m, front=False, select="lexicographic").solver.termination_condition == "infeasible"
    m.need[0] = need
    assert solver.solve(m, front=False, select="lexicographic").front.objectives == pytest.approx(before, rel=1e-6)


def test_memory_is_level_over_2000_steps():
    """Each step has new data, and every third has other columns and rows. A leak would hold an object for each."""
    m, solver, random = store("linear"), pyo.SolverFactory("mal"), np.random.default_rng(0)
    blocks = []
    for step in range(1, 2001):
        new_data(m, random)
        if step % 3 == 0:
            new_structure(m, random)
        pyo.assert_optimal_termination(solver.solve(m, front=False, select="priced"))
        if step in (500, 2000):
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 1000
