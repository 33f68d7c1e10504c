"""The tags as options for one call, and after Pyomo's scaling. The front of `line` is cost + co2 = 10."""

import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.modeling.declarations import attributes_of
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.solve.request import read_request


def line(**tags):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 9)), pyo.Var(bounds=(1, 9))
    m.need = pyo.Constraint(expr=m.x + m.y >= 10)
    m.cost = mal.Minimize(m.x, **tags)
    m.co2 = mal.Minimize(m.y)
    return m


@pytest.fixture(params=["solver", "newer_solver"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    "options, cost",
    [
        ({"price": {"cost": 1, "co2": 2}}, 9),
        ({"price": "cost=2,co2=1"}, 1),
        ({"options": {"price": '{"cost": 1, "co2": 2}'}}, 9),
        ({"priority": {"co2": 1}}, 9),
        ({"allowance": "cost=50%"}, 1.5),
        ({"limit": {"cost": 4}, "select": "co2"}, 4),
        ({"price": {"cost": 1, "co2": 2}, "select": "cost"}, 1),
        ({"weight": {"cost": 3}}, 1),  # of three points, the middle one is now 3 × 0.5 from the ideal
    ],
)
def test_a_tag_holds_for_one_call(either, options, cost):
    m = line()
    either.solve(m, points=3, **options)
    assert m.x.value == pytest.approx(cost, abs=1e-4)
    assert attributes_of(m.cost) == attributes_of(m.co2) == {"tags": ()}
    either.solve(m, points=3)
    assert m.x.value == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize("lifted", [{"cost": None}, "cost=None", '{"cost": null}'])
def test_none_lifts_a_tag(either, lifted):
    m = line(limit=4)
    either.solve(m, points=2, select="co2", limit=lifted)
    assert m.x.value == pytest.approx(9)


def test_a_component_names_itself_alone_and_a_param_is_read(either):
    m = line()
    m.most = pyo.Param(initialize=3, mutable=True)
    mal.tag(m.co2, "cost")
    either.solve(m, points=2, select="co2", limit=pyo.ComponentMap([(m.cost, m.most)]))
    assert m.x.value == pytest.approx(3)


def test_margin_is_a_tag_and_an_option():
    m = line(margin=2)
    assert [goal.margin for goal in choose_objectives(m, None)] == [2, 0]
    options = read_request({"margin": "cost=None,co2=3"}).options
    assert [goal.margin for goal in choose_objectives(m, None, options.tags)] == [0, 3]
    assert options.select == "lexicographic"


@pytest.mark.parametrize(
    "options, words",
    [
        ({"price": 3}, "price must map objectives"),
        ({"price": {"cots": 3}}, "price: no objective .* Did you mean 'cost'"),
        ({"margin": {"cost": -1}}, "margin cannot be used for cost"),
        ({"limit": "cost=lots"}, "limit cannot be used for cost"),
        ({"weight": {1: 1}}, "objectives or their names"),
    ],
)
def test_a_bad_tag_is_refused(solver, options, words):
    with pytest.raises(ValueError, match=words):
        solver.solve(line(), **options)


def test_the_limit_of_an_objective_that_is_left_out_is_mentioned(solver):
    m = line(limit=4)
    assert "the limit of cost" in solver.solve(m, objectives=["co2"]).solver.message
    assert "cost" not in solver.solve(m, objectives=["co2"], limit={"cost": None}).solver.message
    assert "the weight of co2" in solver.solve(m, objectives=["cost"], weight={"co2": 2}).solver.message


def scaled(m, factor):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = factor
    return pyo.TransformationFactory("core.scale_model").create_using(m)


def test_tags_with_units_follow_the_scaling():
    m = scaled(line(limit=4, price=3, margin=2, allowance=0.1, unit="EUR"), 0.01).clone()
    goal = choose_objectives(m, None)[0]
    assert (goal.limit, goal.price, goal.margin, goal.allowance) == pytest.approx((0.04, 300, 0.02, 0.1))
    assert goal.unit == "100 EUR"


def test_a_limit_holds_in_a_scaled_model(solver):
    front = solver.solve(scaled(line(limit=4), 1e-5), points=2).front
    assert front.objectives[:, 0].max() == pytest.approx(4e-5)


def test_tags_given_after_the_scaling_are_in_its_units():
    m = scaled(line(limit=4, price=3, margin=2), 0.01)
    mal.tag(m.scaled_cost, limit=0.05)
    goal = choose_objectives(m, None, {"margin": {"scaled_cost": 0.03}})[0]
    assert (goal.limit, goal.price, goal.margin) == pytest.approx((0.05, 300, 0.03))


@pytest.mark.parametrize("name, given", [("limit", {"money": 4}), ("price", "money=3"), ("select", "cost=4,co2=1")])
def test_numbers_kept_as_options_before_the_scaling_are_refused(name, given, solver):
    m = line(tags="money")
    mal.set_options(m, points=2, **{name: given})
    m = scaled(m, 0.01)
    with pytest.raises(mal.ModelError, match=f"option {name} was set before core.scale_model"):
        solver.solve(m)
    mal.set_options(m, **{name: None} | {"limit": {"money": 0.04}})
    assert solver.solve(m).front.objectives[:, 0].max() == pytest.approx(0.04)


def test_a_limit_cannot_follow_a_negative_factor(solver):
    with pytest.raises(mal.ModelError, match="scaled by -1"):
        solver.solve(scaled(line(limit=4), -1))


def test_a_function_without_derivatives_is_not_blamed_on_data(solver):
    m = line()
    m.simulator = pyo.ExternalFunction(lambda x: (x - 1) ** 2)
    m.co2.expr = m.simulator(m.x)
    with pytest.raises(mal.ModelError, match="^The ExternalFunction simulator has no derivatives"):
        solver.solve(m)
