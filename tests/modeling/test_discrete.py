"""Each discrete construct on a model whose optimum is worked out by hand."""

import math
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction

import pyomo_mal as mal
from pyomo_mal.modeling.discrete.ranges import net_difference
from pyomo_mal.modeling.discrete.sequencing import extents
from tests.modeling.milp import optimum
from tests.modeling.test_derivatives import translated


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var()
    return m


def minimum(m, expression, **keywords):
    m.del_component("f")
    m.f = pyo.Objective(expr=expression)
    return optimum(m, **keywords)


def assert_refused(m, expression, pattern):
    with pytest.raises(mal.ModelError, match=pattern):
        minimum(m, expression)


def test_the_bounds_of_an_integer_are_rounded_inwards_but_not_for_a_rounding_error(m):
    m.n = pyo.Var(domain=pyo.Integers, bounds=(-1.5, 0.3 / 0.1))
    m.f = pyo.Objective(expr=m.n)
    problem = translated(m).problem
    assert (problem.lower[0], problem.upper[0], problem.integers.tolist()) == (-1, 3, [0])
    m.n.bounds = (0.2, 0.8)
    assert_refused(m, m.n, r"n in \[0.2, 0.8\]")


def test_an_integer_that_an_equality_defines_is_not_substituted(m):
    m.n = pyo.Var(domain=pyo.Integers)
    m.c = pyo.Constraint(expr=m.n == m.x + 0.5)
    assert minimum(m, m.n) == 1 and translated(m).problem.objective_variables == ()


@pytest.mark.parametrize(
    ("domain", "least"),
    [
        (lambda: pyo.RangeSet(1, 9, 4), 5),
        (lambda: pyo.RangeSet(0.5, 8.5), 2.5),
        (lambda: pyo.Set(initialize=[0.1, 2.3, 7]), 2.3),
        (lambda: pyo.RangeSet(0, 1) | pyo.RangeSet(3, 5, 0), 3),
    ],
)
def test_a_domain_with_gaps(m, domain, least):
    m.sizes = domain()
    m.size = pyo.Var(domain=m.sizes)
    m.c = pyo.Constraint(expr=m.size >= 2.1)
    assert minimum(m, m.size) == least and m.size.value in m.sizes
    m.size.bounds = (2.1, 2.2)
    assert_refused(m, m.size, "No value of its domain .* size")


POINTS, HEIGHTS = [0, 2, 5, 7, 10], [0, 6, 3, 8, 9]


@pytest.mark.parametrize("form", ["SOS2", "BIGM_BIN", "BIGM_SOS1", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
def test_every_form_of_piecewise(m, form):
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=POINTS, f_rule=HEIGHTS, pw_constr_type="EQ", pw_repn=form)
    m.c = pyo.Constraint(expr=m.x == 3.5)
    assert minimum(m, m.y) == pytest.approx(4.5)
    assert form.startswith("BIGM") or minimum(m, -m.y) == pytest.approx(-4.5)  # Pyomo warns that those are too loose


@pytest.mark.parametrize("form", ["sos2", "dcc", "cc", "mc", "inc", "dlog", "log"])
def test_every_form_of_piecewise_in_a_kernel_model(form):
    k = pmo.block()
    k.x, k.y = pmo.variable(lb=3.5, ub=3.5), pmo.variable()
    k.curve = pmo.piecewise(POINTS, HEIGHTS, input=k.x, output=k.y, repn=form, require_bounded_input_variable=False)
    k.f = pmo.objective(k.y)
    assert optimum(k) == pytest.approx(4.5)


def test_a_piecewise_linear_function(m):
    m.curve = PiecewiseLinearFunction(tabular_data=dict(zip(POINTS, HEIGHTS, strict=True)))
    m.c = pyo.Constraint(expr=m.x >= 1.5)
    assert (minimum(m, m.curve(m.x)), m.x.value) == pytest.approx((3, 5))


def test_sets_declared_by_suffixes(m):
    m.v = pyo.Var(range(3), bounds=(0, 1))
    m.sosno, m.ref = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    gain = 4 * m.v[0] + 2 * m.v[1] + 3 * m.v[2]
    m.sosno[m.v] = 1
    assert minimum(m, -gain) == -4
    m.sosno[m.v] = -1
    assert_refused(m, -gain, "v.0. in an SOS2.* ref")
    m.ref.update({0: (m.v[0], 1), 1: (m.v[1], 3), 2: (m.v[2], 2)}.values())
    assert minimum(m, -gain) == -7


def test_a_set_with_a_fixed_member_and_one_without_a_bound(m):
    m.v = pyo.Var(range(4), bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.v, sos=2)
    m.v[0].fix(0.5)
    assert minimum(m, -m.v[1] - 5 * m.v[2]) == -1
    m.v[3].setub(None)
    assert_refused(m, -m.v[3], r"sos .* v\[3\] \(upper\)")


def test_a_bound_too_large_for_a_big_m_is_named(m):
    m.y.bounds = (0, 1e16)
    m.either = Disjunction(expr=[[m.x == m.y], [m.x <= 1]])
    assert_refused(m, m.y, "needs a bound on y")


def test_a_huge_function_of_a_variable_with_one_bound_gets_a_big_m(m):
    """A copy of y, which would avoid the large big-M, needs both of its bounds."""
    m.y.setub(15)
    m.either = Disjunction(expr=[[pyo.exp(m.y) <= 5], [m.x >= 10]])
    m.f = mal.Maximize(m.y - 2 * m.x)
    pyo.SolverFactory("mal").solve(m)
    assert m.y.value == pytest.approx(math.log(5), abs=1e-4)


def test_bounds_come_from_constraints_and_from_the_disjuncts_themselves(m):
    m.either = Disjunction(expr=[[m.y >= 4 + m.x], [m.y >= 6 - m.x, m.x <= 1]])
    assert minimum(m, m.y - m.x) == pytest.approx(4)
    m.z = pyo.Var()
    m.other = Disjunction(expr=[[m.z <= 1], [m.z >= 2]])
    assert_refused(m, m.y + m.z, r"other_disjuncts.* z \(upper\), z \(lower\)")
    m.c = pyo.Constraint(expr=(-3, m.z - m.x, 3))
    assert minimum(m, m.y + m.z) == pytest.approx(1)


@pytest.mark.parametrize("limit", [lambda y: y**2, lambda y: (y - 1) ** 4, lambda y: pyo.exp(y) + pyo.exp(-y)])
def test_bounds_come_from_nonlinear_constraints(m, limit):
    m.either = Disjunction(expr=[[m.y <= -1], [m.y >= 1]])
    m.c, m.f = pyo.Constraint(expr=limit(m.y) <= 30), pyo.Objective(expr=m.y)
    linear = translated(m).problem.expansion.linear
    assert 2.3 < np.abs(linear.coefficients).max() < 10  # the true bounds lie between 1.3 and 5.5 from zero


def test_rows_that_raise_each_other_for_ever_end(m):
    m.z, m.c = pyo.Var(bounds=(1, None)), pyo.ConstraintList()
    m.c.add(m.y >= 1.5 * m.z)
    m.c.add(m.z >= 1.5 * m.y)
    m.either = Disjunction(expr=[[m.x <= 1], [m.x >= 2]])
    assert minimum(m, m.x) is None


def test_a_contradiction_is_not_reported_as_a_missing_bound(m):
    m.wrong, m.link = pyo.Constraint(expr=m.x >= 11), pyo.Constraint(expr=m.y == 2 * m.x)
    m.either = Disjunction(expr=[[m.y <= 1], [m.y >= 2]])
    assert minimum(m, m.y) is None


def test_a_piecewise_inside_a_disjunct(m):
    m.built, m.bought = Disjunct(), Disjunct()
    m.built.curve = pyo.Piecewise(m.y, m.x, pw_pts=POINTS, f_rule=HEIGHTS, pw_constr_type="EQ")
    m.bought.price = pyo.Constraint(expr=m.y == 1.5 * m.x)
    m.either = Disjunction(expr=[m.built, m.bought])
    for m.x.bounds, least in (((1, 1), 1.5), ((3.5, 3.5), 4.5)):
        assert minimum(m, m.y) == pytest.approx(least)


def test_a_choice_between_bounds_is_as_tight_as_its_convex_hull(m):
    m.either = Disjunction(expr=[[m.x <= 2, m.y == 1], [m.x <= 5, m.y == 2], [m.x <= 9, m.y == 6]])
    assert minimum(m, m.y - 0.8 * m.x, relaxed=True) == pytest.approx(2 - 0.8 * 5)


def test_tasks_on_one_machine_cannot_all_overlap_in_the_relaxation(m):
    m.end = pyo.Var(range(4), bounds=(2, 100))
    m.order = Disjunction(
        list(combinations(range(4), 2)), rule=lambda m, i, j: [m.end[i] + 2 <= m.end[j], m.end[j] + 2 <= m.end[i]]
    )
    assert minimum(m, sum(m.end.values()), relaxed=True) == pytest.approx(2 + 4 + 6 + 8)


def test_the_lengths_of_tasks_are_read_from_starts_or_from_ends():
    lengths = np.array([1.0, 5, 3])
    from_starts = np.where(np.eye(3), np.inf, lengths[:, None])
    assert np.array_equal(extents(from_starts), [[0, 0, 0], lengths])
    assert np.array_equal(extents(from_starts.T), [lengths, [0, 0, 0]])


def test_fixed_and_deactivated_disjuncts(m):
    m.either = Disjunction(expr=[[m.x >= 1], [m.x >= 2, m.y <= 0], [m.x >= 3]])
    first, second, third = m.either.disjuncts
    third.indicator_var.fix(True)  # the bound that y lacks is not needed then
    assert minimum(m, m.x + 0.5 * second.binary_indicator_var) == 3 and first.indicator_var.value is False
    third.indicator_var.unfix()
    first.deactivate()
    m.y.bounds = (-1, 1)
    assert minimum(m, m.x) == 2 and second.indicator_var.value is True
    first.indicator_var.unfix()
    assert_refused(m, m.x, "deactivated, but its indicator_var is not fixed")


def test_a_disjunct_outside_every_disjunction(m):
    m.lone = Disjunct()
    m.lone.c = pyo.Constraint(expr=m.x >= 4)
    assert_refused(m, m.x, "lone is in no Disjunction")
    assert minimum(m, m.x - 5 * m.lone.binary_indicator_var) == -1


def test_an_inner_indicator_means_nothing_while_its_outer_disjunct_is_off(m):
    m.outer, m.other = Disjunct(), Disjunct()
    m.outer.choice = Disjunction(expr=[[m.x >= 4], [m.x >= 6]])
    m.other.c = pyo.Constraint(expr=m.x >= 1)
    m.either = Disjunction(expr=[m.outer, m.other])
    low, high = m.outer.choice.disjuncts
    assert minimum(m, m.x) == 1 and (low.indicator_var.value, high.indicator_var.value) == (False, False)
    assert minimum(m, m.x - high.binary_indicator_var) == 0  # as under gdp.bigm and gdp.hull
    high.indicator_var.fix(True)
    assert minimum(m, m.x) == 1
    assert minimum(m, m.x + 9 * m.other.binary_indicator_var) == 6


def test_a_boolean_that_is_associated_with_an_indicator_gets_its_value(m):
    m.either, m.is_low = Disjunction(expr=[[m.x <= 2], [m.x >= 4]]), pyo.BooleanVar()
    m.is_low.associate_binary_var(m.either.disjuncts[0].binary_indicator_var)
    m.rule = pyo.LogicalConstraint(expr=~m.is_low)
    assert minimum(m, m.x) == 4 and m.is_low.value is False


def test_the_model_is_left_as_it_was(m):
    m.on = pyo.BooleanVar()
    m.either = Disjunction(expr=[[m.x <= 2], [pyo.log(m.x) >= 1]])
    m.rule = pyo.LogicalConstraint(expr=m.on.equivalent_to(m.either.disjuncts[0].indicator_var))
    m.f = pyo.Objective(expr=m.x)

    def state():
        return [(each.name, each.active) for each in m.component_objects(descend_into=(pyo.Block, Disjunct))]

    before = state()
    translation = translated(m)
    assert state() == before and m.on.get_associated_binary() is None and m.x.bounds == (0, 10)
    assert {owner.name for owner in translation.owners} >= {"rule", "either", "either_disjuncts[1].constraint[1]"}
    assert not translation.problem.auxiliary_rows.any()


def test_a_boolean_as_the_condition_of_an_expr_if(m):
    m.on = pyo.BooleanVar()
    assert minimum(m, pyo.Expr_if(m.on & (m.x >= 4), m.x - 5, m.x)) == pytest.approx(-1) == pyo.value(m.f)


@pytest.mark.parametrize(
    ("inside", "is_convex"),
    [
        (lambda x, y: (x - 1) ** 2 + y**2 <= 1, True),
        (lambda x, y: y <= pyo.log(x - 5), True),
        (lambda x, y: pyo.exp(9 * x) <= y, True),
        (lambda x, y: 1 / x <= y, True),
        (lambda x, y: y >= pyo.log(x), False),
    ],
)
def test_a_convex_constraint_stays_convex_in_a_disjunct(m, inside, is_convex):
    m.y.bounds = (-5, 5)
    m.either, m.f = Disjunction(expr=[[m.x <= 1], [inside(m.x, m.y)]]), pyo.Objective(expr=m.x + m.y)
    problem = translated(m).problem
    assert problem.convex == is_convex and np.abs(problem.expansion.linear.coefficients).max() < 1e6


@pytest.mark.parametrize("curve", [lambda x: pyo.log(x - 5), lambda x: -abs(pyo.log(x - 5)), lambda x: (x - 6) ** 0.5])
def test_a_function_is_not_evaluated_outside_its_disjunct(m, curve):
    m.y.bounds = (-5, 5)
    m.either, m.f = Disjunction(expr=[[m.x <= 1], [m.y <= curve(m.x)]]), pyo.Objective(expr=m.x + m.y)
    translation = translated(m)
    problem = translation.problem
    for x, y, first, holds in ((0, 5, 1, True), (7, -1, 0, True), (7, 1.1, 0, False)):
        point = np.zeros((1, problem.columns))
        point[0, translation.columns] = x, y, first, 1 - first
        rows = problem.functions.values(translation.exact(point), 0.0)[0, 1:]
        assert np.isfinite(rows).all() and (problem.excess(rows).max() < 1e-9) == holds


def test_a_binary_times_a_convex_cost_is_convex(m):
    m.on = pyo.Var(domain=pyo.Binary)
    m.f = pyo.Objective(expr=m.on * (5 + m.x + m.x**2))
    assert translated(m).problem.convex


def test_squared_binaries_stay_squares_where_that_is_convex(m):
    m.b = pyo.Var(range(3), domain=pyo.Binary)
    m.c = pyo.Constraint(expr=pyo.sqrt(sum((k + 1) * m.b[k] ** 2 for k in m.b)) <= m.x)
    m.f = pyo.Objective(expr=m.x)
    assert translated(m).problem.convex


def test_a_product_or_a_kink_without_bounds_stays_a_formula(m):
    m.on = pyo.Var(domain=pyo.Binary)
    m.f = pyo.Objective(expr=m.on * m.y - abs(m.y))
    problem = translated(m).problem
    assert len(problem.expansion.quadratic) == len(problem.expansion.nonlinear) == len(problem.integers) == 1


def test_a_fixed_charge_is_as_tight_as_the_textbook_form(m):
    m.c = pyo.Constraint(expr=m.x + m.y >= 4)
    m.y.bounds = (0, None)
    cost = pyo.Expr_if(m.x <= 0, 0, 20 + m.x) + 100 * m.y
    assert (minimum(m, cost), minimum(m, cost, relaxed=True)) == pytest.approx((24, 20 * 0.4 + 4))


def test_a_charge_cannot_be_collected_at_zero(m):
    assert minimum(m, pyo.Expr_if(m.x > 0, m.x - 5, 0)) == pytest.approx(-5, abs=1e-4)
    assert pyo.value(m.f) == pytest.approx(-5, abs=1e-4)
    m.c = pyo.Constraint(expr=m.x <= m.y)
    m.d = pyo.Constraint(expr=2 * m.x >= 3 * m.y)
    assert minimum(m, pyo.Expr_if(m.x > 0, m.x - 5, 0)) == 0


@pytest.mark.parametrize(
    ("condition", "point"),
    [
        (lambda x, y: x <= 0, (1e-13, 1)),
        (lambda x, y: x + y <= 0, (1e-13, 1e-15)),
        (lambda x, y: 0.1 * x + 0.2 * y <= 0.3, (1, 1)),
    ],
)
def test_a_rounding_error_does_not_put_pyomo_on_the_other_branch(m, condition, point):
    m.y.bounds = (0, 10)
    m.f = pyo.Objective(expr=m.x - m.y + pyo.Expr_if(condition(m.x, m.y), 0, 100))
    m.x.value, m.y.value = point
    assert pyo.value(m.f) > 90
    translation = translated(m)
    x = np.zeros((1, translation.problem.columns))
    x[0, translation.columns], x[0, translation.problem.integers] = point, 1
    m.x.value, m.y.value = translation.exact(x)[0, translation.columns].tolist()
    assert pyo.value(m.f) < 10 and math.dist(point, (m.x.value, m.y.value)) < 1e-12


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: pyo.Expr_if(x <= 1, x**2 / 2, x - 0.5),
        lambda x: pyo.Expr_if(x <= 0, 0, x**0.6),
        lambda x: pyo.Expr_if(x == 0, 1, pyo.sin(x) / x),
        lambda x: pyo.Expr_if(x <= 1e-8, 0, x * pyo.log(x)),
        lambda x: pyo.Expr_if(x <= 1e-8, 0, pyo.sqrt(x)),
        lambda x: pyo.Expr_if(x <= 5, 2 * x, 3 * x),
        lambda x: pyo.Expr_if(x <= 5, 0, 1) + x**2,
    ],
)
def test_a_continuous_model_without_a_fixed_charge_gets_no_integers(m, formula):
    m.f = pyo.Objective(expr=formula(m.x))
    problem = translated(m).problem
    assert (problem.columns, len(problem.integers)) == (1, 0)


def test_what_cancels_to_a_rounding_error_is_zero():
    assert net_difference(0.1 + 0.2, 0.3) == 0
    assert net_difference(1e-20, 0) == 1e-20
    assert net_difference(math.inf, 1) == math.inf


def test_a_fixed_charge_on_a_variable_without_a_bound_still_gets_a_binary(m):
    m.y.setlb(0)
    m.f = pyo.Objective(expr=pyo.Expr_if(m.y > 0, 5 + m.y, 0))
    assert len(translated(m).problem.integers) == 1


def test_a_fixed_charge_is_seen_where_its_branch_has_only_a_limit_at_the_threshold(m):
    m.f = pyo.Objective(expr=pyo.Expr_if(m.x <= 0, 0, 5 + m.x * pyo.log(m.x)))
    assert len(translated(m).problem.integers) == 1


def test_a_function_with_values_only_near_a_corner_of_its_box_is_not_refused(m):
    m.v = pyo.Var(range(6), bounds=(0, 1))
    m.either = Disjunction(expr=[[pyo.log(sum(m.v.values()) - 5) >= -1], [m.x >= 5]])
    m.f = pyo.Objective(expr=m.x + m.v[0])
    assert translated(m).problem.convex
