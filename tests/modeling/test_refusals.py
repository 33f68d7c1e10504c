"""Models that solve() refuses, each with the component's name and a way out that works."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.cp import IntervalVar
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import pyomo_mal as mal
from pyomo_mal.modeling.domains import read_domains


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=-4)
    m.y = pyo.Var([1, 2], bounds=(0, 5))
    m.near = pyo.Objective(expr=(m.x - 1) ** 2)
    m.far = pyo.Objective(expr=(m.x - 3) ** 2)
    return m


def assert_refused(model, *phrases, **options):
    with pytest.raises(mal.ModelError) as refusal:
        pyo.SolverFactory("mal").solve(model, **options)
    assert [phrase for phrase in phrases if phrase not in str(refusal.value)] == [], str(refusal.value)


def assert_front_spans(model, least, most, **options):
    results = pyo.SolverFactory("mal").solve(model, points=4, **options)
    pyo.assert_optimal_termination(results)
    x = results.front.variables[:, results.front.variable_names.index("x")]
    assert (x.min(), x.max()) == pytest.approx((least, most), abs=2e-3)
    return results


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.RangeSet(0, 1), [0, 0.3, 1]], ids=["binary", "range", "irregular"])
def test_relaxed_variables(m, domain):
    m.switch = pyo.Var(domain=domain)
    m.cap = pyo.Constraint(expr=m.x <= 2 * m.switch)
    results = assert_front_spans(m, 1, 2, relax_integers=True)
    assert results.front.relaxed and results.solver.relaxed and not m.switch.is_continuous()
    m.switch.fix(1)
    assert not assert_front_spans(m, 1, 2, relax_integers=True).front.relaxed


def test_an_unused_integer_variable_is_no_obstacle(m):
    m.spare = pyo.Var(domain=pyo.Integers)
    assert_front_spans(m, 1, 3)


def test_complementarity(m):
    m.y[1].fix(1)
    m.exclusive = Complementarity(expr=complements(m.y[1] >= 0, m.y[2] >= 0))
    assert_refused(m, "exclusive", "mpec.simple_nonlinear")
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert_front_spans(m, 1, 3)


def test_arcs(m):
    m.y[1].setub(2)
    m.outlet, m.inlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y[1]})
    m.pipe = Arc(source=m.outlet, destination=m.inlet)
    assert_refused(m, "pipe", "network.expand_arcs")
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert_front_spans(m, 1, 2)


def test_an_undiscretised_dae(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, 2))
    m.rise = DerivativeVar(m.level)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.level[t])
    m.filling = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == m.x)
    assert_refused(m, "rise", "area", "dae.collocation")
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)
    assert_front_spans(m, 1, 2)


def test_a_component_that_means_more_than_it_holds(m):
    m.task = IntervalVar()
    assert_refused(m, "IntervalVar components: task", "deactivate")


def test_every_kind_is_reported_at_once_and_inside_disjuncts_too(m):
    m.task = IntervalVar()
    m.either = Disjunction(expr=[[m.x <= 2], [m.x >= 4]])
    m.either.disjuncts[0].exclusive = Complementarity(expr=complements(m.y[1] >= 0, m.y[2] >= 0))
    assert_refused(m, "task", "exclusive")


@pytest.mark.parametrize("function", [pyo.floor, pyo.ceil])
def test_floor_and_ceil(m, function):
    m.rounded = pyo.Constraint(expr=m.x <= function(m.y[1]))
    assert_refused(m, "rounded", function.__name__)
    m.y[1].fix(2)
    assert_front_spans(m, 1, 2)


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.x = pyo.Var()
    m.f = mal.Minimize([1, 3], rule=lambda m, centre: (m.x - centre) ** 2)
    assert_refused(m, "create_instance")
    assert_front_spans(m.create_instance(), 1, 3)


def test_something_that_is_no_model(m):
    m.parts = pyo.Block([1, 2])
    for given in ("model.nl", None, m.parts):
        assert_refused(given, "ConcreteModel", type(given).__name__)


def test_an_objective_is_named_in_a_model_that_has_none(m):
    del m.near, m.far
    assert_refused(m, "no objective", "near", objectives=["near"])


def test_an_objective_inside_a_disjunct(m):
    m.either = Disjunction(expr=[[m.x <= 2], [m.x >= 4]])
    m.either.disjuncts[0].own = pyo.Objective(expr=m.x)
    assert_refused(m, "own", "inside disjuncts")


def test_too_many_objectives(m):
    m.more = pyo.Objective(range(19), rule=lambda m, centre: (m.x - centre) ** 2)
    assert_refused(m, "21 objectives", "20", "objectives=")


def use_in_objective(m, data):
    m.culprit = pyo.Objective(expr=data * m.x)


def use_in_nonlinear_term(m, data):
    m.culprit = pyo.Constraint(expr=pyo.exp(data * m.x) <= 9)


def use_in_coefficient(m, data):
    m.culprit = pyo.Constraint(expr=data * m.x + m.y[1] <= 9)


def use_in_limit(m, data):
    m.culprit = pyo.Constraint(expr=m.x <= data)


def use_in_bound(m, data):
    m.culprit = pyo.Var(bounds=(0, data))
    m.link = pyo.Constraint(expr=m.x == m.culprit)


USES = [use_in_objective, use_in_nonlinear_term, use_in_coefficient, use_in_limit, use_in_bound]


@pytest.mark.parametrize("use", USES)
def test_a_parameter_without_a_value(m, use, caplog):
    m.price = pyo.Param(mutable=True)
    use(m, m.price)
    assert_refused(m, "price", "value")
    assert m.x.value == -4 and not caplog.records


@pytest.mark.parametrize("use", USES[:-1])
def test_a_fixed_variable_without_a_value(m, use):
    m.y[2].fix()
    use(m, m.y[2])
    assert_refused(m, "y[2]", "value")


@pytest.mark.parametrize("use", USES)
def test_nan_data(m, use):
    m.price = pyo.Param(mutable=True, initialize=1)
    use(m, m.price)
    m.price = math.nan
    with pytest.raises(mal.ModelError, match="(?is)(?=.*(culprit|price))(?=.*(nan|not a number))"):
        pyo.SolverFactory("mal").solve(m)


@pytest.mark.parametrize(
    "declaration",
    [{"bounds": (2, 1)}, {"bounds": (None, -1), "domain": pyo.NonNegativeReals}, {"bounds": (math.inf, None)}],
)
def test_crossed_bounds(m, declaration):
    m.gap = pyo.Var(**declaration)
    m.link = pyo.Constraint(expr=m.x == m.gap)
    assert_refused(m, "gap", "crossed")


def test_crossed_constraint_limits(m):
    m.least = pyo.Param(mutable=True, initialize=3)
    m.window = pyo.Constraint(expr=(m.least, m.x, 2))
    assert_refused(m, "window")


def test_a_hessian_too_large_to_hold():
    # Long sums get variables of their own, so it takes an opaque function to couple this many variables.
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7000), bounds=(0, 1))
    m.total = pyo.ExternalFunction(function=lambda *x: sum(x), gradient=lambda x, fixed: [1.0] * len(x))
    m.dense = pyo.Objective(expr=m.total(*m.x.values()))
    assert_refused(m, "Hessian", "dense", f"{7000 * 7001 // 2:,}")


def test_bounds_agree_with_pyomos(m):
    m.most = pyo.Param(mutable=True, initialize=7)
    m.v = pyo.VarList()
    domains = [pyo.Reals, pyo.Any, pyo.NonNegativeReals, pyo.UnitInterval, pyo.RangeSet(-2, 3, 0), pyo.Integers]
    for domain in domains:
        for bounds in [(None, None), (-1, m.most / 2), (np.float32(0.5), math.inf), (np.int64(1), 1)]:
            variable = m.v.add()
            variable.domain, variable.bounds = domain, bounds
    variables = list(m.v.values())
    lower, upper, _, _, relaxed = read_domains(variables, True)
    assert lower.tolist() == [-math.inf if variable.lb is None else variable.lb for variable in variables]
    assert upper.tolist() == [math.inf if variable.ub is None else variable.ub for variable in variables]
    assert relaxed and not read_domains(variables[:-4], True).relaxed
    assert read_domains([], False)[0].shape == (0,)
