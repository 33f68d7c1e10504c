"""Each rewriting holds only somewhere. These models lie at the edges of those places."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

import pyomo_mal as mal
from tests.modeling.test_derivatives import translated
from tests.solving import solve


def points_of(results):
    return sorted(map(tuple, (results.front.objectives.round(3) + 0.0).tolist()))


def test_saturating_gain_from_the_scarcer_input():
    """With an integer, -10·tanh(min(n, x)) + n + x is least at n = x = 2, and no bound lies above that."""
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.f = pyo.Objective(expr=-10 * pyo.tanh(MinExpression((m.n, m.x))) + m.n + m.x)
    results, feasible = solve(m), 4 - 10 * math.tanh(2)
    assert results.problem.lower_bound <= feasible
    assert results.front.objectives[0, 0] <= feasible + 1e-3


def test_limit_that_atan_never_reaches():
    """atan is always below 2, so a limit of 2 on it excludes nothing."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.angle, m.reach = mal.Minimize(pyo.atan(m.x), limit=2), mal.Maximize(m.x)
    results = solve(m, points=4)
    assert results.solver.termination_condition == "optimal"
    assert results.front.objectives[:, 1].max() == pytest.approx(5, abs=1e-3)


def test_site_on_the_customer_itself():
    """On a grid, 3·distance to (1, 2) + x + y is least at (1, 2) itself, where the distance is zero and the value 3."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(within=pyo.Integers, bounds=(0, 4)) for _ in "xy")
    m.f = pyo.Objective(expr=3 * pyo.sqrt((m.x - 1) ** 2 + (m.y - 2) ** 2) + m.x + m.y)
    results = solve(m)
    assert results.problem.lower_bound <= 3 + 1e-6
    assert results.front.objectives[0, 0] == pytest.approx(3)


def test_piecewise_function_binds_only_in_its_disjunct():
    """A cost curve on [4, 10] in the 'on' disjunct leaves the 'off' point (0, 0) on the front."""
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 50))
    m.curve = PiecewiseLinearFunction(points=[4, 6, 10], function=lambda x: x * x / 4)
    m.mode = Disjunction(expr=[[m.x == 0, m.c == 0], [m.x >= 4, m.c == m.curve(m.x)]])
    m.cost, m.output = pyo.Objective(expr=m.c), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert points_of(solve(m, points=6))[0] == (0, 0)


def test_disjunctive_model_with_fixed_values_off_by_a_rounding_error():
    """A balance of fixed variables that is off by 1e-10, as after an earlier solve, holds; the rest is solved."""
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0, 1], bounds=(0, 100))
    m.past = pyo.Constraint(expr=m.p[0] == 40)
    m.mode = Disjunction(expr=[[m.p[1] == 0], [m.p[1] == 30]])
    m.cost, m.output = pyo.Objective(expr=2 * m.p[1]), pyo.Objective(expr=m.p[1], sense=pyo.maximize)
    m.p[0].fix(40 + 1e-10)
    assert points_of(solve(m)) == [(0, 0), (60, 30)]


def test_far_last_breakpoint_loses_no_point():
    """A tariff whose last breakpoint is 1e12 gives all 13 integer quantities from 0 to 12."""
    far = 1e12
    breaks, costs = [0, 1, 4, far], [0, 3, 9, 9 + 0.5 * (far - 4)]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers, bounds=(0, far)), pyo.Var()
    m.room = pyo.Constraint(expr=m.x <= 12)
    m.tariff = pyo.Piecewise(m.y, m.x, pw_pts=breaks, f_rule=costs, pw_constr_type="EQ")
    m.cost, m.amount = pyo.Objective(expr=m.y), pyo.Objective(expr=m.x, sense=pyo.maximize)
    results = solve(m)
    assert [x for _, x in points_of(results)] == list(range(13)), results.solver.message


def test_feasibility_tol_admits_a_binary_fixed_by_another_solver():
    """A binary fixed at 0.9999995 misses its row by 5e-7, which feasibility_tol=1e-4 allows."""
    m = pyo.ConcreteModel()
    m.site, m.extra = pyo.Var(range(3), within=pyo.Binary), pyo.Var(within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.site.values()) == 1)
    m.cost = pyo.Objective(expr=sum((i + 1) * m.site[i] for i in m.site) + m.extra)
    m.service = pyo.Objective(expr=m.extra, sense=pyo.maximize)
    m.site[0].fix(0.9999995, skip_validation=True)
    results = solve(m, feasibility_tol=1e-4)
    assert points_of(results) == [(1, 0), (2, 1)], results.solver.message


def test_fixed_boolean_holds_its_associated_binary():
    """A Boolean fixed at True keeps its associated binary at 1, also where no logical constraint names it."""
    m = pyo.ConcreteModel()
    m.Open, m.open = pyo.BooleanVar([0, 1]), pyo.Var([0, 1], within=pyo.Binary)
    for i in (0, 1):
        m.Open[i].associate_binary_var(m.open[i])
    m.Open[0].fix(True)
    m.cost = pyo.Objective(expr=m.open[0] + 2 * m.open[1])
    m.sites = pyo.Objective(expr=m.open[0] + m.open[1], sense=pyo.maximize)
    assert points_of(solve(m)) == [(1, 1), (3, 2)]


def test_disjunct_with_an_empty_range_is_just_never_chosen():
    """A mode whose least load exceeds its greatest cannot be on, and the other modes give the front."""
    m = pyo.ConcreteModel()
    m.x, m.available = pyo.Var(bounds=(0, 10)), pyo.Param(initialize=3, mutable=True)
    m.mode = Disjunction(expr=[[pyo.inequality(5, m.x, m.available)], [m.x == 4], [m.x == 6]])
    m.cost, m.output = pyo.Objective(expr=2 * m.x), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert points_of(solve(m)) == [(8, 4), (12, 6)]


def test_exponential_that_is_huge_only_in_the_other_disjunct():
    """A term that is e^40 at the 'off' temperature does not count there, so both modes are on the front."""
    m = pyo.ConcreteModel()
    m.T, m.power = pyo.Var(bounds=(0, 450)), pyo.Var(bounds=(0, 50))
    running = [m.T >= 390, m.power >= 5 + pyo.exp(0.1 * (400 - m.T))]
    m.mode = Disjunction(expr=[[m.T == 0, m.power == 0], running])
    m.cost, m.heat = pyo.Objective(expr=m.power), pyo.Objective(expr=m.T, sense=pyo.maximize)
    front = solve(m, points=5).front
    assert np.allclose(front.objectives[[0, -1]], [[0, 0], [5 + np.exp(-5), 450]], atol=0.02)


def test_a_piecewise_function_with_a_jump_has_pyomos_value():
    """The front's objective is what Pyomo evaluates at the point that is written back."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.f = PiecewiseLinearFunction(simplices=[(0, 4), (4, 10)], linear_functions=[lambda x: 10 - x, lambda x: x - 3])
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m).front.objectives[0, 0] == pytest.approx(pyo.value(m.cost), abs=1e-3)


def two_variables(x):
    """x has these bounds."""
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(bounds=x), pyo.Var(bounds=(0, 50))
    return m


def test_a_kink_beside_a_pole_stays_on_its_side():
    """1/(8 − max(x, y)) falls as the maximum does, but only below 8. Beyond, it would be negative."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 7)), pyo.Var(within=pyo.Integers, bounds=(0, 7))
    m.f = pyo.Objective(expr=9 / (8 - MaxExpression((m.x, m.y))) - (m.x + m.y) / 2)
    problem = translated(m).problem
    assert problem.convex and 7 < problem.upper[-1] <= 8 and problem.lower[-1] == -np.inf
    assert solve(m).front.objectives[0, 0] == pytest.approx(-2, abs=1e-3)


def test_a_kink_whose_range_no_proof_uses_gets_no_bound():
    m = two_variables((1, 2))
    m.f = pyo.Objective(expr=pyo.exp(MaxExpression((m.x, m.c))) + m.x)
    problem = translated(m).problem
    assert problem.convex and (problem.lower[-1], problem.upper[-1]) == (-np.inf, np.inf)


def test_a_long_sum_is_kept_where_its_cube_is_convex():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), bounds=(0, 1))
    m.f = pyo.Objective(expr=sum(m.x.values()) ** 3)
    problem = translated(m).problem
    assert problem.convex and (problem.lower[-1], problem.upper[-1]) == (0, np.inf)


def test_the_domain_of_a_power_down_locks_a_kink():
    """(|x| − 1)^1.5 needs |x| ≥ 1, which is no convex set, and which a relaxed |x| would meet at x = 0."""
    m = two_variables((-3, 3))
    m.f = pyo.Objective(expr=(abs(m.x) - 1) ** 1.5 + (m.x - 0.2) ** 2)
    m.x.value = 2
    assert not translated(m).problem.convex
    assert solve(m).front.objectives[0, 0] == pytest.approx(0.64, abs=1e-3)


def test_one_call_of_a_piecewise_function_binds_in_each_disjunct_that_uses_it():
    m = two_variables((0, 10))
    m.curve = PiecewiseLinearFunction(points=[4, 6, 10], function=lambda x: x * x / 4)
    cost = m.curve(m.x)
    m.mode = Disjunction(expr=[[m.x == 0, m.c == 0], [m.x == 6, m.c == cost], [m.x == 10, m.c == 2 * cost]])
    m.cost, m.output = pyo.Objective(expr=m.c), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert points_of(solve(m)) == [(0, 0), (9, 6), (50, 10)]


def test_a_piecewise_function_binds_only_in_its_branch():
    m = two_variables((0, 10))
    m.x.domain = pyo.Integers
    m.curve = PiecewiseLinearFunction(points=[8, 9, 10], function=lambda x: x * x)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 8, m.curve(m.x), 1))
    m.output = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert points_of(solve(m)) == [(1, 7), (64, 8), (81, 9), (100, 10)]


@pytest.mark.parametrize(("order", "least"), [(1, 2), (-1, 1)])
def test_a_jump_belongs_to_the_piece_that_is_listed_first(order, least):
    m = two_variables((0, 10))
    m.x.domain = pyo.Integers
    pieces = [lambda x: 10 - x, lambda x: x - 3]
    m.f = PiecewiseLinearFunction(simplices=[(0, 4), (4, 10)][::order], linear_functions=pieces[::order])
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m).front.objectives[0, 0] == pytest.approx(least) == pyo.value(m.cost)


def test_a_jump_between_triangles_has_pyomos_value():
    m = two_variables((0, 1))
    triangles = [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]]
    m.f = PiecewiseLinearFunction(simplices=triangles, linear_functions=[lambda x, y: 5, lambda x, y: y - x])
    m.cost = pyo.Objective(expr=m.f(m.x, m.c))
    assert solve(m).front.objectives[0, 0] == pytest.approx(pyo.value(m.cost)) == pytest.approx(0, abs=1e-3)


def test_a_far_corner_of_a_piecewise_function_loses_no_point():
    m = two_variables((0, 12))
    m.x.domain = pyo.Integers
    m.tariff = PiecewiseLinearFunction(points=[0, 1, 4, 1e12], function=lambda x: min(3 * x, 2 * x + 1, x / 2 + 7))
    m.cost, m.amount = pyo.Objective(expr=m.tariff(m.x)), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert [x for _, x in points_of(solve(m))] == list(range(13))


@pytest.mark.parametrize("error", [0, 1e-10, -3e-7])
@pytest.mark.parametrize("past", [0, 30])
def test_fixed_values_choose_their_disjunct_to_the_tolerance(past, error):
    """The first period is fixed but for its indicators. At zero, the logarithm and the curve have no value."""
    m = pyo.ConcreteModel()
    m.p, m.c = pyo.Var([0, 1], bounds=(-1, 100)), pyo.Var([0, 1], bounds=(0, 100))
    m.curve = PiecewiseLinearFunction(points=[20, 30], function=lambda p: 2 * p)

    @m.Disjunction([0, 1])
    def mode(m, t):
        return [[m.p[t] == 0, m.c[t] == 0], [m.p[t] == 30, pyo.log(m.p[t]) >= 1, m.c[t] == m.curve(m.p[t])]]

    m.cost, m.output = pyo.Objective(expr=m.c[0] + m.c[1]), pyo.Objective(expr=m.p[1], sense=pyo.maximize)
    m.p[0].fix(past + error)
    assert points_of(solve(m)) == [(2 * past, 0), (2 * past + 60, 30)]


def test_a_fixed_flow_of_a_rounding_error_does_not_open_its_site():
    m = two_variables((0, 1))
    m.open = pyo.Var(within=pyo.Binary)
    m.link, m.cost = pyo.Constraint(expr=m.x <= m.open), pyo.Objective(expr=m.open)
    m.x.fix(5e-7)
    assert points_of(solve(m)) == [(0,)] and points_of(solve(m, feasibility_tol=1e-8)) == [(1,)]


def test_a_product_of_two_long_sums_of_binaries_has_no_column_for_each_pair():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(500), within=pyo.Binary)
    m.f = pyo.Objective(expr=sum((1 + i % 7) * x for i, x in m.x.items()) * sum(m.x.values()))
    translation = translated(m)
    x = np.zeros((1, translation.problem.columns))
    x[0, translation.columns[:7]] = 1
    x = translation.exact(translation.problem.completed(x))
    assert translation.problem.columns < 2000 and translation.problem.functions.values(x, 0.0)[0, 0] == 28 * 7


def test_a_loose_bound_inside_a_formula_gives_no_large_big_m():
    m = two_variables((0, 1e9))
    m.room, m.f = pyo.Constraint(expr=pyo.exp(m.x / 10) <= m.c), pyo.Objective(expr=m.x)
    m.mode = Disjunction(expr=[[m.x <= 1], [m.x >= 2]])
    assert np.abs(translated(m).problem.expansion.linear.coefficients).max() < 100


@pytest.mark.parametrize(("reach", "most"), [(-1, 1), (0.01, 10)])
def test_a_logarithm_with_little_or_no_domain_only_limits_its_disjunct(reach, most):
    m = two_variables((0, 10))
    m.mode = Disjunction(expr=[[m.x <= 1], [pyo.log(m.x + m.c - 60 + reach) >= -6]])
    m.f = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert points_of(solve(m)) == [(most,)]


def test_an_infeasible_model_with_such_a_logarithm_is_not_refused():
    m = two_variables((0, 10))
    m.mode, m.f = Disjunction(expr=[[m.x >= 11], [pyo.log(m.x - 12) >= m.c]]), pyo.Objective(expr=m.x)
    assert solve(m).solver.termination_condition == "infeasible"


def test_a_disjunctive_model_can_be_fixed_altogether_at_its_own_solution():
    m = two_variables((0, 10))
    m.mode, m.f = Disjunction(expr=[[m.x >= 3, m.c == m.x / 7], [m.c >= 9]]), pyo.Objective(expr=m.c)
    solve(m)
    for variable in m.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
        variable.fix()
    assert points_of(solve(m)) == [(0.429,)]
