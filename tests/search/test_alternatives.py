"""Near-optimal alternatives and ranges, against enumeration, HiGHS and geometry."""

import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_mal as mal
from pyomo_mal.mip.lp import Lp
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.recipes import near_optimal
from tests.solving import column, pyomo_violation, solve


def alternatives_of(model, **options):
    results = solve(model, **({"points": 3} | options))
    assert pyo.check_optimal_termination(results), results.solver.message
    own, front = results.alternatives, results.front
    assert own is front.alternatives and own.point == front.selected
    assert (own.variables[0] == front.variables[front.selected]).all()
    worse_by = (own.objectives - own.objectives[0]) * front.senses
    assert (worse_by <= np.maximum((own.slack + 1e-6) * np.abs(own.objectives[0]), own.margin) + 1e-6).all()
    assert pyomo_violation(model, own) <= 1e-6
    return own


def covering(seed, n, integers, top, objectives=2, unit=1.0):
    """Least costs·x with rows·x ≥ need. The first `integers` variables are whole."""
    random = np.random.default_rng(seed)
    costs, rows = random.integers(5, 20, (objectives, n)) * unit, random.integers(1, 9, (2, n))
    need = (0.4 * top * rows.sum(axis=1)).round()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(0, top), within=lambda m, j: pyo.Integers if j < integers else pyo.Reals)
    m.cover = pyo.Constraint(range(2), rule=lambda m, i: sum(int(rows[i, j]) * m.x[j] for j in m.x) >= need[i])
    m.cost = pyo.Objective(range(objectives), rule=lambda m, i: sum(float(costs[i, j]) * m.x[j] for j in m.x))
    return m, costs, rows, need


def in_order(own, n):
    return own.variables[:, [own.variable_names.index(f"x[{j}]") for j in range(n)]]


@pytest.mark.parametrize(
    ("seed", "n", "top", "q", "slack"),
    [(0, 8, 1, 2, 0.2), (1, 9, 1, 1, 0.2), (2, 3, 6, 2, 0.1), (3, 3, 4, 1, 0.15), (4, 4, 5, 3, 0.06), (5, 7, 1, 1, 0)],
)
def test_every_near_optimal_plan_is_found(seed, n, top, q, slack):
    m, costs, rows, need = covering(seed, n, n, top, q)
    own = alternatives_of(m, alternatives=60, slack=slack, differ_in=m.x)
    plans = np.array(list(itertools.product(range(top + 1), repeat=n)))
    near = plans[
        (plans @ rows.T >= need).all(axis=1) & (plans @ costs.T <= own.objectives[0] * (1 + slack) + 1e-9).all(axis=1)
    ]
    found = in_order(own, n)
    assert sorted(found.tolist()) == near.tolist()
    assert own.ranges == {f"x[{j}]": (near[:, j].min(), near[:, j].max()) for j in range(n)}
    assert not own.unproven_ranges
    for k in range(1, len(found)) if top == 1 else ():
        distances = np.abs(near[:, None] - found[:k]).sum(axis=2).min(axis=1)
        assert np.abs(found[k] - found[:k]).sum(axis=1).min() == distances.max()


@pytest.mark.parametrize(
    ("seed", "integers", "unit"), [(0, 0, 1.0), (1, 0, 1e7), (2, 0, 1e-7), (3, 3, 1.0), (4, 2, 1e6)]
)
def test_ranges_agree_with_highs(seed, integers, unit):
    m, costs, rows, need = covering(seed, 6, integers, 5, unit=unit)
    own = alternatives_of(m, alternatives=8, slack="10%", differ_in="x")
    within = [LinearConstraint(rows, need), LinearConstraint(costs / unit, ub=1.1 * own.objectives[0] / unit)]
    for j, sign in itertools.product(range(6), (1, -1)):
        best = milp(sign * np.eye(6)[j], constraints=within, integrality=np.arange(6) < integers, bounds=Bounds(0, 5))
        assert own.ranges[f"x[{j}]"][sign < 0] == pytest.approx(sign * best.fun, abs=1e-5)
    assert not own.unproven_ranges
    assert len(np.unique(own.variables.round(3), axis=0)) == 9


def test_a_plan_comes_with_the_best_of_its_continuous_part():
    m, costs, rows, need = covering(0, 6, 3, 3, objectives=1)
    own = alternatives_of(m, alternatives=4, slack=0.2)
    assert own.ranges == {} and len(np.unique(in_order(own, 6)[:, :3], axis=0)) == 5
    for x, (cost,) in zip(in_order(own, 6), own.objectives, strict=True):
        held = Bounds([*x[:3], 0, 0, 0], [*x[:3], 3, 3, 3])
        assert cost == pytest.approx(milp(costs[0], constraints=LinearConstraint(rows, need), bounds=held).fun)


def test_none_is_missed_among_many_binaries():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), within=pyo.Binary)
    m.two = pyo.Constraint(expr=sum(m.x.values()) == 2)
    m.cost = pyo.Objective(expr=sum((10 if j < 4 else 20) * m.x[j] for j in m.x))
    own = alternatives_of(m, alternatives=10)
    assert len(np.unique(own.variables, axis=0)) == len(own) == math.comb(4, 2)


def test_a_large_lp_goes_to_the_engine_with_the_same_ranges(monkeypatch):
    m = covering(0, 6, 0, 5)[0]
    by_simplex = alternatives_of(m, differ_in=m.x).ranges
    monkeypatch.setattr(near_optimal, "suits_the_engine", lambda *given, has_caps: True)
    monkeypatch.setattr(near_optimal, "LpSubsolver", None)
    own = alternatives_of(m, alternatives=3, differ_in=m.x)
    assert own.ranges == {name: pytest.approx(ends, abs=1e-5) for name, ends in by_simplex.items()}
    assert len(own) == 4 and not own.unproven_ranges


def test_an_lp_is_loaded_once(monkeypatch):
    loaded, load = [], Lp.__init__
    monkeypatch.setattr(Lp, "__init__", lambda self, *given: loaded.append(load(self, *given)))
    m = covering(0, 30, 0, 5, objectives=1)[0]
    assert len(alternatives_of(m, alternatives=10, differ_in=m.x)) == 11
    assert len(loaded) == 2  # for the optimum, and for all that is near it


def bowl(domain=pyo.Reals):
    """Within 25% of the optimum lies the ellipse (x − 3)² + 4(y − 5)² ≤ 4."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.total = pyo.Var(within=domain, bounds=(-20, 20)), pyo.Var(), pyo.Var()
    m.books = pyo.Constraint(expr=m.total == 16 + (m.x - 3) ** 2 + 4 * (m.y - 5) ** 2)
    m.cost = pyo.Objective(expr=m.total)
    return m


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_ranges_of_a_convex_model(domain):
    m = bowl(domain)
    own = alternatives_of(m, alternatives=4, slack=0.3, differ_in=[m.x, "y"])
    half = math.sqrt(4.8) if domain is pyo.Reals else 2
    assert own.ranges["x"] == pytest.approx((3 - half, 3 + half), abs=1e-4)
    assert own.ranges["y"] == pytest.approx((5 - math.sqrt(1.2), 5 + math.sqrt(1.2)), abs=1e-4)
    assert len(own) == 5 and not own.unproven_ranges


def test_the_variable_that_is_the_objective_has_a_range_too():
    own = alternatives_of(bowl(), slack=0.25, differ_in="total")
    assert own.ranges["total"] == pytest.approx((16, 20), abs=1e-4) and len(own) == 1


@pytest.mark.parametrize("model", [bowl, lambda: covering(0, 6, 0, 5)[0]])
def test_a_strict_optimum_has_no_ties(model):
    results = solve(model(), points=3, alternatives=3, slack=0)
    assert len(results.alternatives) == 1 and "No more alternatives were found" in results.solver.message


@pytest.mark.parametrize("seed", range(3))
def test_the_ranges_of_a_lone_vertex_are_exact_beside_zero_too(seed):
    own = alternatives_of(covering(seed, 6, 0, 5)[0], slack=0, differ_in="x")
    assert not own.unproven_ranges and np.ptp(list(own.ranges.values()), axis=1).max() < 1e-5


@pytest.mark.parametrize("proof", ["auto", False])
def test_the_other_valley_of_a_non_convex_model_is_found(proof):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.cost = pyo.Objective(expr=1 + (m.x**2 - 4) ** 2)
    own = alternatives_of(m, alternatives=2, slack=0.25, differ_in=m.x, proof=proof)
    assert own.ranges["x"] == pytest.approx((-math.sqrt(4.5), math.sqrt(4.5)), abs=1e-4)
    assert np.ptp(np.sign(own.variables)) == 2
    assert bool(own.unproven_ranges) == ("may be wider" in repr(own)) == (not proof)


def test_a_disjunction_stands_for_its_disjuncts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.site = Disjunction(expr=[[m.x == 1], [m.x >= 2, m.x <= 3], [m.x >= 8]])
    m.cost = pyo.Objective(expr=10 + m.x)
    own = solve(m, alternatives=5, slack=0.2, differ_in=m.site).alternatives
    assert column(own, "x") == pytest.approx([1, 2])
    assert list(own.ranges.values()) == [(0, 1), (0, 1), (0, 0)]


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_ranges_without_end_and_of_variables_that_the_solve_lacks(domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), within=domain)
    m.x[2].fix(7)
    m.enough = pyo.ConstraintList(rule=[m.x[0] >= 10, m.x[1] >= m.x[0]])
    m.profit = pyo.Objective(expr=-m.x[0], sense=pyo.maximize)
    own = alternatives_of(m, alternatives=5, slack=0.2, differ_in=m.x[:])
    expected = {"x[0]": (10, 12), "x[1]": (10, math.inf), "x[2]": (7, 7), "x[3]": (0, math.inf)}
    assert own.ranges == {name: pytest.approx(ends) for name, ends in expected.items()}
    assert len(own) == 6 and not own.unproven_ranges


def test_each_objective_has_its_own_slack_around_the_point_of_an_index():
    m = covering(0, 6, 0, 5)[0]
    own = alternatives_of(m, alternatives=4, slack={"cost[1]": "10%"}, select=-1)
    assert own.point == 2 and own.slack.tolist() == [0, 0.1] and len(own) == 5


def test_a_model_without_an_objective_has_all_its_solutions_as_alternatives():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(domain=pmo.Binary) for _ in range(4))
    m.two = pmo.constraint(sum(m.x) == 2)
    assert len(np.unique(solve(m, alternatives=9, differ_in=m.x).alternatives.variables, axis=0)) == math.comb(4, 2)


@pytest.mark.parametrize(("stop", "status"), [(OutOfTime, "maxTimeLimit"), (KeyboardInterrupt, "userInterrupt")])
def test_a_stop_keeps_the_front_and_the_alternatives_so_far(monkeypatch, stop, status):
    calls, search = itertools.count(1), near_optimal.search

    def stopping(*given):
        search(*given)
        if next(calls) == 1:
            raise stop

    monkeypatch.setattr(near_optimal, "search", stopping)
    m = covering(0, 4, 4, 9)[0]
    results = solve(m, points="all", alternatives=5, slack=0.1, differ_in=m.x, timelimit=100)
    assert results.solver.termination_condition.name == status and results.front.complete
    assert len(results.alternatives) == 2 and results.alternatives.unproven_ranges


def test_a_solution_that_the_gate_rejects_is_left_out(monkeypatch):
    caps = near_optimal.Problem.with_objective

    def without_the_caps(problem, pieces):
        return caps(near_optimal.replace(problem, row_upper=problem.row_upper + np.inf), pieces)

    monkeypatch.setattr(near_optimal.Problem, "with_objective", without_the_caps)
    own = alternatives_of(covering(0, 30, 0, 5)[0], alternatives=3, differ_in="x")
    assert len(own) == 1 and own.unproven_ranges


def test_both_interfaces_give_them_and_they_pickle():
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
    m = covering(0, 8, 8, 1)[0]
    assert solve(m, points=2).alternatives is None and factory("mal").solve(m, points=2).alternatives is None
    mal.set_options(m, points=2, differ_in=m.x)
    both = solve(m, options="alternatives=2 slack=30%"), factory("mal").solve(m, alternatives=2, slack=0.3)
    first, second = (pickle.loads(pickle.dumps(results)).alternatives for results in both)
    assert len(first) == 3 and first.to_frame().equals(second.to_frame()) and first.ranges == second.ranges


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alternatives": -1}, "whole number"),
        ({"slack": "-5%"}, "share of 0 or more"),
        ({"slack": {"cost": None}}, "share of 0 or more"),
        ({"alternatives": 1, "slack": "costs=1"}, "'costs' is not an objective"),
        ({"differ_in": "z"}, "'z' is no variable.*x, y"),
        ({"differ_in": "books"}, "'books' is no variable"),
        ({"differ_in": []}, "is empty"),
        ({"differ_in": [1]}, "must list variables"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        solve(bowl(), **options)
