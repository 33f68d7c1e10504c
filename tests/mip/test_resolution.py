"""Numbers that a library cannot resolve. Each expected value follows from its model by hand, or by enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

import pyomo_mal as mal
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Result, Target
from pyomo_mal.mip.scaled_relaxation import scaled_relaxation
from pyomo_mal.mip.scip import Scip
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.protocol import Task
from tests.discrete import market_split
from tests.mip.programs import program_of
from tests.modeling.milp import dot
from tests.solving import front_of, problem_of, solve


def assert_optimum(model, value, **options):
    results = solve(model, **options)
    assert pyo.check_optimal_termination(results) and results.front.proven_global, results.solver.message
    assert results.problem.lower_bound <= value + 1e-9 * abs(value)
    assert results.front.objectives[0, 0] == pytest.approx(value, rel=1e-7)


def test_an_ordinary_program_is_left_as_it_is():
    program = program_of([[1, -800], [3, 0.5]], [-np.inf, 7], [0, np.inf], [np.inf, 1], [False, True], [2, 5])
    seen = scaled_relaxation(program, 100.0)
    assert (seen.program.matrix != program.matrix).nnz == 0 and seen.factor == 1 and not seen.caveat


def test_a_big_m_shrinks_to_what_the_cutoff_allows_and_is_an_indicator_until_then():
    program = program_of([[1, -1e9, 0], [-1, 0, -1]], -np.inf, [0, -3], [np.inf, 1, 9], [False, True, False], [2, 5, 9])
    assert scaled_relaxation(program).indicators.rows.toarray().tolist() == [[1, 0, 0]]
    seen = scaled_relaxation(program, cutoff=100.0)
    assert seen.indicators is None and 50 <= -seen.program.matrix.toarray()[0, 1] <= 60 and not seen.caveat


def test_a_big_m_that_frees_its_row_at_zero_shrinks_with_its_limit():
    seen = scaled_relaxation(program_of([[1, 1e9]], -np.inf, 1e9 + 3, [10, 1], [False, True], [0, 0])).program
    entry = seen.matrix.toarray()[0, 1]
    assert 7 <= entry <= 8 and seen.row_upper[0] - entry == pytest.approx(3)


@pytest.mark.parametrize("big", [1e9, 1e12, 1e20])
def test_a_careless_big_m_gives_no_false_bound(big):
    m = pyo.ConcreteModel()
    m.used, m.make = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.link = pyo.Constraint(range(2), rule=lambda m, i: m.make[i] <= big * m.used[i])
    m.need = pyo.Constraint(expr=m.make[0] + m.make[1] + 0.2 * m.used[2] >= 1)
    m.cost = pyo.Objective(expr=dot([13, 20, 28], m.used.values()))
    assert_optimum(m, 13)


def test_a_big_m_of_1e20_with_two_objectives(capfd):
    m = pyo.ConcreteModel()
    m.b, m.x = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.link = pyo.Constraint(range(2), rule=lambda m, i: m.x[i] <= 1e20 * m.b[i])
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] + 7 * m.b[2] >= 10)
    m.cost = pyo.Objective(expr=dot([26, 6, 28, 0.01, 1], [*m.b.values(), *m.x.values()]))
    m.harm = pyo.Objective(expr=dot([6, 6, 20, 0.01, 3], [*m.b.values(), *m.x.values()]))
    assert front_of(m, points=4).objectives.ravel() == pytest.approx([16, 36, 26.1, 6.1])
    assert capfd.readouterr() == ("", "")


def test_many_big_ms_that_no_bound_cuts_down():
    """Flow may circle without end and for free. The cheapest arcs that reach every node are a spanning tree."""
    lengths, m = np.triu(np.random.default_rng(0).integers(1, 99, (6, 6)), 1), pyo.ConcreteModel()
    arcs = list(itertools.permutations(range(6), 2))
    m.built, m.flow = pyo.Var(arcs, within=pyo.Binary), pyo.Var(arcs, bounds=(0, None))
    m.link = pyo.Constraint(arcs, rule=lambda m, i, j: m.flow[i, j] <= 1e12 * m.built[i, j])
    m.need = pyo.Constraint(range(1, 6), rule=lambda m, k: sum(m.flow[:, k]) - sum(m.flow[k, :]) == 1)
    m.cost = pyo.Objective(expr=dot([(lengths + lengths.T)[arc] for arc in arcs], m.built.values()))
    assert_optimum(m, minimum_spanning_tree(lengths).sum())


def test_a_big_m_that_is_really_used():
    m = pyo.ConcreteModel()
    m.open, m.sold = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.NonNegativeReals)
    m.link, m.need = pyo.Constraint(expr=m.sold <= 1e13 * m.open), pyo.Constraint(expr=m.sold + 3 * m.open >= 5)
    m.cost = pyo.Objective(expr=50 * m.open - m.sold)
    assert_optimum(m, 50 - 1e13)


def test_a_small_price_on_a_large_count():
    m = pyo.ConcreteModel()
    m.open, m.pieces = pyo.Var(range(6), within=pyo.Binary), pyo.Var(within=pyo.NonNegativeIntegers)
    m.link = pyo.Constraint(expr=m.pieces <= 1e7 * (m.open[0] + m.open[1]))
    m.two = pyo.Constraint(expr=sum(m.open.values()) >= 2)
    m.cost = pyo.Objective(expr=dot([50, 51, 49.5, 49.7, 80, 90], m.open.values()) - 1e-7 * m.pieces)
    assert_optimum(m, 98.5)


def test_an_amount_in_whole_cents():
    m = pyo.ConcreteModel()
    m.cents, m.fee = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.Binary)
    m.total = pyo.Constraint(expr=0.01 * m.cents == 1234567.89)
    m.f = pyo.Objective(expr=m.cents + m.fee)
    assert_optimum(m, 123456789)
    assert m.cents.value == 123456789


def test_an_integer_in_bytes():
    m = pyo.ConcreteModel()
    m.size, m.extra = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 1e10)), pyo.Var(within=pyo.Binary)
    m.need = pyo.Constraint(expr=m.size / 1e9 + m.extra >= 7)
    m.cost = pyo.Objective(expr=m.size / 1e9 + 0.5 * m.extra)
    assert_optimum(m, 6.5)


def test_many_vast_integers_that_must_each_be_rounded_up():
    m, needs = pyo.ConcreteModel(), np.random.default_rng(0).integers(10**10, 10**11, 300).tolist()
    m.n = pyo.Var(range(300), [0, 1], within=pyo.NonNegativeIntegers)
    m.need = pyo.Constraint(range(300), rule=lambda m, i: 7 * m.n[i, 0] + 3 * m.n[i, 1] >= needs[i])
    m.cost = pyo.Objective(expr=sum(m.n.values()))
    assert_optimum(m, sum(math.ceil(need / 7) for need in needs))


@pytest.mark.parametrize(("unit", "need"), [(2.0**-30, 7.0), (1.0, 1e12)])
def test_a_straight_front_along_a_vast_integer(unit, need):
    m = pyo.ConcreteModel()
    m.size, m.rented = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.NonNegativeReals)
    m.need = pyo.Constraint(expr=unit * m.size + m.rented >= need)
    m.cost, m.rent = pyo.Objective(expr=unit * m.size + 0.5 * m.rented), pyo.Objective(expr=m.rented)
    front = front_of(m, points=5)
    assert len(front) == 5 and front.proven_global and not front.complete
    assert front.objectives @ [1, 0.5] == pytest.approx(need) and front.ideal == pytest.approx([need / 2, 0], abs=1e-6)


@pytest.mark.parametrize("size", [10**6, 10**9])
def test_an_integer_budget_is_kept_to_the_last_unit(size):
    random, m = np.random.default_rng(size), pyo.ConcreteModel()
    prices, gains = size + random.integers(0, 9, 7), random.integers(50, 99, 7)
    m.x, m.spare = pyo.Var(range(7), within=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.budget = pyo.Constraint(expr=dot(prices, m.x.values()) <= 3 * size + 9)
    m.loss = pyo.Objective(expr=m.spare - dot(gains, m.x.values()))
    plans = np.array(list(itertools.product((0, 1), repeat=7)))
    assert_optimum(m, -(plans @ gains)[plans @ prices <= 3 * size + 9].max())


def test_one_verdict_of_infeasible_is_not_enough(monkeypatch):
    monkeypatch.setattr(Milp, "_by_cores", lambda *arguments: Result(bound=math.inf, finished=True))
    program = program_of([[2, 3]], 7, 7, 5, [True, True], [1, 1])
    assert Milp().solve(program, Target(), Target(), math.inf).bound == pytest.approx(3)
    program = program_of([[2, 4]], 7, 7, 5, [True, True], [1, 1])
    assert Milp().solve(program, Target(), Target(), math.inf).bound == math.inf


def test_a_library_that_fails_leaves_no_bound_and_says_so(monkeypatch):
    monkeypatch.setattr(Milp, "_by_cores", lambda *arguments: Result())
    monkeypatch.setattr(Milp, "_full_search", lambda *arguments: Result())
    m = pyo.ConcreteModel()
    m.n = pyo.Var([0, 1], within=pyo.Integers, bounds=(0, 5))
    m.c, m.f = pyo.Constraint(expr=2 * m.n[0] + 3 * m.n[1] >= 7), pyo.Objective(expr=m.n[0] + m.n[1])
    problem, one = problem_of(m)[0], np.ones(1)
    task = Task([weighted(one, one)], Points.none(problem.columns, problem.constraints, 1))
    (answer,) = LinearSubsolver(problem, Options()).answer(task, math.inf).answers
    assert answer.bound == -math.inf and "failed" in answer.caveat


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_a_plan_between_the_ends_is_not_lost_to_propagation(solver):
    """Each of three lines can make all 1e9, and none beats another."""
    m = pyo.ConcreteModel()
    m.used, m.make = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(2), bounds=(0, None))
    made, variables = [*m.make.values(), 1e9 - sum(m.make.values())], [*m.used.values(), *m.make.values()]
    m.link = pyo.Constraint(range(3), rule=lambda m, i: made[i] <= 1e10 * m.used[i])
    m.need = pyo.Constraint(expr=sum(m.make.values()) <= 1e9)
    m.cost = mal.Minimize(dot([26.89, 4.87, 28.62, 12.9e-12, -1.1e-12], variables), limit=33.48908)
    m.harm = mal.Minimize(dot([18, 29, 0, 18.838e-12, 1.9e-12], variables))
    assert front_of(m, points=4, mip_solver=solver).objectives[:, 0] == pytest.approx([4.8689, 26.9029, 28.62])


def test_a_loose_gap_ends_a_hard_search_that_has_indicators(monkeypatch):
    m, search, limits = market_split(), Scip.search, []
    m.on, m.make = pyo.Var([0, 1], within=pyo.Binary), pyo.Var([0, 1], bounds=(0, None))
    m.link = pyo.Constraint([0, 1], rule=lambda m, i: m.make[i] <= 1e12 * m.on[i])
    m.need = pyo.Constraint(expr=m.make[0] - m.make[1] + 0.2 * m.x[0] == 1)
    m.miss.set_value(m.miss.expr + 1000 * m.on[0] + m.on[1])

    def watched(self, program, target, deadline, nodes=None, indicators=None, **settings):
        limits.extend([(nodes, target.gap + target.relative_gap)] * (indicators is not None))
        return search(self, program, target, deadline, nodes, indicators, **settings)

    monkeypatch.setattr(Scip, "search", watched)
    assert front_of(m, gap=0.2, timelimit=10).objectives[0, 0] <= 1000 / 0.8
    assert limits and all(nodes is not None or gap > 0.1 for nodes, gap in limits)
