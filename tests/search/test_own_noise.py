"""Loose bounds, small units and large constants lose no point, and what holds within the tolerance is feasible."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from models.box import box, minimize
from pyomo_mal.mip import scaling
from pyomo_mal.mip.program import linear_part
from pyomo_mal.options import Options
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.relaxation.linear_rows import linear_model
from pyomo_mal.running.session import Session
from pyomo_mal.search.driver import Driver
from pyomo_mal.subsolvers.milp.plan_lp import PlanLp
from pyomo_mal.subsolvers.plans import as_points
from tests.discrete import non_dominated
from tests.solving import column, front_of, problem_of, solve


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("curve", "loose"), [(lambda x: x**2, 1e6), (lambda x: x**2, 1e12), (pyo.exp, 200)])
def test_a_loose_bound_under_a_steep_term(curve, loose, whole):
    m, (x, cost, on) = box((0, loose), (None, None), (0, 1))
    on.domain = pyo.Binary if whole else pyo.Reals
    front = front_of(minimize(m, [cost, -x], [x <= 5 * on, cost >= 5 * on + curve(x)]), points=5)
    assert len(front) == 5 and front.proven_global
    assert front.objectives[[0, -1]] == pytest.approx(np.array([[curve(0), 0], [5 + curve(5), -5]]), abs=0.1)


@pytest.mark.parametrize("unit", [1e-8, 1e-12])
def test_an_objective_in_tiny_units_keeps_its_trade_off(unit):
    m, (n, x) = box((1, 4), (0, 1))
    n.domain = pyo.Integers
    front = front_of(minimize(m, [3 * n + pyo.exp(x) - 2 * x, 5 * unit / n]), points=8)
    assert sorted(column(front, "x[0]")) == [1, 2, 3, 4]


def test_a_limit_near_a_large_value_keeps_the_front():
    m = pyo.ConcreteModel()
    m.b, m.x = pyo.Var(range(3), within=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.cost = mal.Minimize(1e7 + 3 * m.b[0] + 2 * m.b[1] + 4 * m.b[2] + m.x, limit=1e7 + 8)
    m.gain = mal.Maximize(5 * m.b[0] + 3 * m.b[1] + 6 * m.b[2])
    assert front_of(m, points=20).objectives[:, 1].tolist() == [0, 3, 5, 6, 8, 9, 11]


@pytest.mark.parametrize("origin", [0, 1e6])
def test_a_limit_keeps_the_front_of_a_variable_far_from_zero(origin):
    """The limit leaves t from 0 to 0.2, and with n = 2 both objectives are least."""
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(bounds=(1, 2), within=pyo.Integers), pyo.Var(bounds=(origin, origin + 4))
    t = m.x - origin
    m.miss = mal.Minimize(3 * (9 - 2 * t) ** 2 - m.n)
    m.cost = mal.Minimize(1e6 + 3 * t**1.5 + t - 2 * m.n, limit=1e6 + 3 * 0.2**1.5 + 0.2 - 4)
    front = front_of(m, points=8)
    assert len(front) == 8 and not front.complete
    assert column(front, "x")[[0, -1]] - origin == pytest.approx([0.2, 0], abs=0.01)


@pytest.mark.parametrize("decay", [lambda x: pyo.exp(-0.3 * x), lambda x: -pyo.tanh(x)])
def test_an_objective_that_is_bounded_below_is_not_unbounded(decay):
    m, (x,) = box((0, None))
    assert len(front_of(minimize(m, [decay(x), x]), points=4)) == 4


def test_an_integer_without_a_bound_makes_a_convex_model_unbounded():
    m, (x, n) = box((0, None), (0, None))
    n.domain = pyo.Integers
    assert solve(minimize(m, [100 * n + 0.1 * x**2, -x], [x <= 40 * n])).solver.termination_condition == "unbounded"


def test_an_amount_in_whole_cents_is_feasible():
    m, (cents, fee) = box((0, None), (0, 1))
    cents.domain = fee.domain = pyo.Integers
    assert column(front_of(minimize(m, [cents + fee], [0.01 * cents == 1234567.89])), "x[0]") == [123456789]


def test_the_gap_of_one_point_is_that_points():
    m, (x,) = box((0, 1))
    assert front_of(minimize(m, [x, 1 - x]), points=1, select="f[2]").gap == pytest.approx(1)


@pytest.mark.parametrize("whole", [False, True])
def test_rows_that_miss_each_other_by_less_than_the_tolerance_are_feasible(whole):
    m, (a, b, n) = box((0, 9), (0, 9), (0, 1))
    n.domain = pyo.Binary if whole else pyo.Reals
    minimize(m, [a + n, b - n], [a + b >= 4 + 2e-5, 2 * a + 2 * b <= 8])
    assert solve(m).solver.termination_condition == "infeasible"
    front = front_of(m, feasibility_tol=1e-4, points=5)
    assert front.ideal == pytest.approx([0, -1], abs=1e-4) and front.violation.max() <= 1e-4


def test_a_bound_of_minus_zero_does_not_crash_the_heuristics():
    m, (inlet, outlet, x, n) = box((0, 0), (0, None), (0, 6), (0, 3))
    inlet.fix(0)
    n.domain = pyo.Integers
    minimize(m, [pyo.sin(x) + (n - 1.8) ** 2 + outlet], [inlet - outlet >= 0])
    assert front_of(m, proof=False).objectives[0, 0] == pytest.approx(-0.96, abs=1e-6)


def test_the_foot_of_a_root_is_no_noise():
    m, (n, x) = box((-3, 1), (0, 1))
    n.domain = pyo.Integers
    front = front_of(minimize(m, [6 * pyo.sqrt(n + 3) + 0.1 + (x - 0.5) ** 2, -n]), points=8, proof=True)
    assert front.objectives[:, 0] == pytest.approx(6 * np.sqrt(np.arange(5)) + 0.1, abs=1e-4)


def test_a_complete_front_of_large_integer_values_is_optimal():
    random, m = np.random.default_rng(3), pyo.ConcreteModel()
    values, weights = random.integers(10**9, 3 * 10**10, (2, 9)), random.integers(1, 30, 9)
    m.x = pyo.Var(range(9), within=pyo.Binary)
    *gains, load = (sum(a * m.x[i] for i, a in enumerate(row)) for row in [*values.tolist(), weights.tolist()])
    front = front_of(minimize(m, [-gain for gain in gains], [load <= 70]), points="all")
    plans = np.array(list(itertools.product((0, 1), repeat=9)))
    assert sorted(front.objectives.tolist()) == sorted(non_dominated(-plans[plans @ weights <= 70] @ values.T).tolist())


def test_one_point_without_conflict_has_no_range():
    m, (n, x, y) = box((0, 6), (0, 4), (0, 4))
    n.domain = pyo.Integers
    goals = [1e-8 * (8 * x**1.5 - pyo.atan(y) + n + 3), 1e-8 * (7 * pyo.exp(0.3 * n - 2) - 2 * y) + 100]
    front = front_of(minimize(m, goals, [(0.3 * n - y - 2) ** 2 + 3 * x <= 9]), points=1, select="f[1]")
    assert front.complete and front.ideal.tolist() == front.nadir.tolist()


def test_a_cost_that_cancels_along_a_straight_front_does_not_set_the_scale(monkeypatch):
    """Lifted for the sake of what rounding leaves of it, the other costs would reach 1e9, where HiGHS fails."""
    m, (n, x, y) = box((0, 3), (0, 3), (0, 3))
    n.domain, smallest, cost_factor = pyo.Integers, [], scaling.cost_factor

    def watched(costs):
        smallest.append(np.abs(costs[costs != 0]).min() / np.abs(costs).max())
        return cost_factor(costs)

    problem = problem_of(minimize(m, [0.1 * x + y + n, y - 0.3 * x]))[0]
    plans = PlanLp(problem, linear_model(problem, linear_part(problem), problem.expansion.constant), 1e-6)
    monkeypatch.setattr(scaling, "cost_factor", watched)
    assert len(plans.solve(np.zeros((1, 3)), [weighted(np.array([3.0, 1.0]), np.ones(2))], np.inf)) == 1
    assert min(smallest) > 1e-6


@pytest.mark.parametrize("objectives", [2, 3])  # by MILPs, and by enumeration
@pytest.mark.parametrize(("constant", "step"), [(0, 1e-8), (1e7, 1e-8), (1e9, 1e-6)])
def test_a_front_is_complete_only_if_its_constant_hides_no_step(constant, step, objectives):
    m, (n,) = box((0, 20))
    n.domain = pyo.Integers
    front = front_of(minimize(m, [constant + step * n, -n, -2 * n][:objectives]), points=30)
    assert front.complete == (len(front) == 21) == (constant == 0)


@pytest.mark.parametrize("constant", [0, 1e7])
def test_nor_are_vertices_complete_in_the_last_digits_of_a_constant(constant):
    m, (x, y) = box((0, 1), (0, 1))
    assert front_of(minimize(m, [-x - y, x + 2 * y, constant + 3e-7 * x]), points="all").complete == (constant == 0)


def test_runs_for_one_objective_that_differ_in_their_last_digits_give_one_point():
    """Their difference would be taken for the ranges, in which no point can be confirmed."""
    m, (x, y, n) = box((0, 1e4), (0, 1e4), (0, 1))
    n.domain = pyo.Binary
    problem, order = problem_of(minimize(m, [x + n, -y], [x * y <= 2e7 + n]))
    points = as_points(problem, np.array([[4000 + 5e-8, 5000 - 1e-7, 0], [4000, 5000 - 1e-6, 0]])[:, order])
    points.weights, points.stationarity = np.array([[3e-7, 0]] * 2), np.full(2, 3e-11)
    driver = Driver(problem, Session(Options()))
    with np.errstate(all="ignore"):
        assert driver.offer(points)[1].all() and len(driver.archive) == 1
