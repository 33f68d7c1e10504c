"""The selected point of a MILP: when the small tree settles it, when a library does, and when either of them errs."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp
from pyomo_mal.search.selected import milp, sequence
from tests.solving import solve

GAINS, SIZES, ROOM = np.array([10, 13, 7]), np.array([4, 6, 5]), 9
BEST = max(GAINS @ plan for plan in itertools.product((0, 1), repeat=3) if SIZES @ plan <= ROOM)


def knapsack():
    """Its tree has empty nodes, and the first plan that it finds is not the best."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), within=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(int(a) * m.x[k] for k, a in enumerate(SIZES)) <= ROOM)
    m.gain = mal.Maximize(sum(int(a) * m.x[k] for k, a in enumerate(GAINS)))
    return m


def shop(jobs=60, machines=10):
    """The least cost is trivial. The least makespan alone is hard, and nobody asks for it."""
    rng = np.random.default_rng(3)
    takes = rng.integers(100, 1000, jobs)[:, None] + rng.integers(0, 60, (jobs, machines))
    fee = rng.integers(10, 200, (jobs, machines))
    m = pyo.ConcreteModel()
    m.x, m.end = pyo.Var(range(jobs), range(machines), within=pyo.Binary), pyo.Var(bounds=(0, None))
    m.once = pyo.Constraint(range(jobs), rule=lambda m, j: sum(m.x[j, :]) == 1)
    m.busy = pyo.Constraint(
        range(machines), rule=lambda m, k: sum(int(takes[j, k]) * m.x[j, k] for j in range(jobs)) <= m.end
    )
    m.cost = mal.Minimize(sum(int(fee[i]) * m.x[i] for i in m.x), price=1, priority=1, allowance=0.02)
    m.makespan = mal.Minimize(m.end, price=0.1)
    return m


def proven_values(model, **options):
    front = solve(model, front=False, **options).front
    assert front.proven_global
    return front.objectives[0]


def test_a_few_nodes_need_no_library(monkeypatch):
    monkeypatch.setattr(milp.MilpShortcut, "_by_library", lambda *_: pytest.fail("a library was asked"))
    assert proven_values(knapsack()) == [BEST]


@pytest.mark.parametrize("lie", ["infeasible", "optimal"])
def test_the_lps_word_closes_no_node(lie, monkeypatch):
    """Wherever the best plan is, the LP says that there is none, or that the empty knapsack is best."""
    least = Lp.least

    def lying(lp, *arguments):
        found = least(lp, *arguments)
        if not len(found) or found.transformed[0, 0] != -BEST:
            return found
        if lie == "optimal":
            return replace(found, x=0 * found.x, transformed=0 * found.transformed)
        lp.status = ModelStatus.kInfeasible
        lp.farkas_multipliers = lambda: replace(found, weights=0 * found.weights)
        return found[:0]

    monkeypatch.setattr(Lp, "least", lying)
    assert proven_values(knapsack()) == [BEST]


@pytest.mark.parametrize("library", ["auto", "highs", "scip"])
def test_each_library_settles_the_shop_without_a_recipe(library, monkeypatch):
    """The values are those of HiGHS, on the subproblems as a user would write them."""
    monkeypatch.setattr(sequence.SelectedPoint, "_reduce", lambda *_: pytest.fail("a recipe was asked"))
    assert proven_values(shop(), select="priced", mip_solver=library) @ [1, 0.1] == pytest.approx(1943.1, rel=1e-4)
    assert proven_values(shop(), select="lexicographic", mip_solver=library)[1] == pytest.approx(3532, rel=1e-4)


@pytest.mark.parametrize("select, weights, value", [("priced", [1, 0.1], 1943.1), ("lexicographic", [0, 1], 3532)])
def test_an_end_that_is_never_reached_does_not_cost_the_point(select, weights, value):
    results = solve(shop(), select=select, points=1, callback=lambda front: True)
    assert results.solver.termination_condition == "userInterrupt"
    assert results.front.objectives[0] @ weights == pytest.approx(value, rel=1e-4)
