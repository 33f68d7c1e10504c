"""`Minimize`, `Maximize` and `tag`, and the choice of objectives."""

import math
import pickle

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_mal as mal
from pyomo_mal.modeling.objectives import choose_objectives


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.budget = pyo.Param(initialize=3, mutable=True)
    return m


def described(model, *fields, selection=None):
    return [tuple(getattr(goal, field) for field in fields) for goal in choose_objectives(model, selection)]


def names(model, *selection):
    return [goal.name for goal in choose_objectives(model, selection or None)]


def square(model, centre=None):
    return (model.x - (centre or 0)) ** 2


def test_every_way_to_give_the_expression(m):
    m.variable = mal.Maximize(m.x)
    m.keyword = mal.Maximize(expr=2 * m.x, doc="twice")
    m.rule = mal.Minimize(rule=square)
    m.function = mal.Minimize(square)
    m.constant = mal.Minimize(5)
    m.indexed = mal.Maximize([1, 2], rule=square)
    m.positional = mal.Maximize(pyo.RangeSet(4, 4), square)
    m.x.value = 3
    goals = choose_objectives(m, None)
    assert [pyo.value(goal.component) for goal in goals] == [3, 6, 9, 9, 5, 4, 1, 1]
    assert [goal.sense for goal in goals] == [-1, -1, 1, 1, 1, -1, -1, -1]
    assert m.keyword.doc == "twice" and isinstance(m.indexed, pyo.Objective)


def test_the_sense_holds_for_expressions_assigned_later(m):
    m.scalar, m.indexed = mal.Maximize(), mal.Maximize([1, 2])
    m.scalar.expr = m.x
    other = m.clone()
    other.indexed[2] = other.x
    assert described(other, "name", "sense") == [("scalar", -1), ("indexed[2]", -1)]


def test_plain_objectives_count_wherever_they_are(m):
    m.first = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.several = pyo.ObjectiveList()
    m.several.add(m.x)
    m.several.add(m.x).deactivate()
    m.part = pyo.Block([1, 2], rule=lambda block, _: setattr(block, "f", pyo.Objective(expr=m.x)))
    m.part[2].deactivate()
    m.alias = pyo.Reference(m.part[1].f)
    assert sorted(names(m)) == ["first", "part[1].f", "several[1]"]
    assert described(m, "unit", "limit", "weight", "priority")[0] == ("", None, 1, 0)


@pytest.mark.parametrize("duplicate", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))])
def test_attributes_follow_a_copy_with_its_own_parameters(m, duplicate):
    m.cost = mal.Minimize(m.x, tags="money", unit="EUR", limit=2 * m.budget, weight=2, priority=1)
    other = duplicate(m)
    other.budget = 4
    assert described(other, "unit", "limit", "weight", "priority", selection=("money",)) == [("EUR", 8, 2, 1)]
    mal.tag(other.cost, unit="USD")
    assert described(m, "unit", "limit") == [("EUR", 6)]


def test_attributes_survive_create_instance():
    m = pyo.AbstractModel()
    m.sites = pyo.Set()
    m.reach = pyo.Param(m.sites)
    m.budget = pyo.Param()
    m.x = pyo.Var()
    m.distance = mal.Minimize(m.sites, rule=square, tags=["far", "wide"], limit=m.reach)
    m.gain = mal.Maximize(rule=square, limit=m.budget)
    instance = m.create_instance({None: {"sites": {None: [1, 2]}, "reach": {1: 7}, "budget": {None: 5}}})
    assert described(instance, "name", "sense", "limit") == [
        ("distance[1]", 1, 7),
        ("distance[2]", 1, None),
        ("gain", -1, 5),
    ]
    assert names(instance, "wide") == ["distance[1]", "distance[2]"]


def test_members_add_to_and_override_the_whole(m):
    m.f = mal.Minimize([1, 2, 3], rule=square, tags="all", unit="m", weight={1: 5})
    assert mal.tag(m.f[2], "middle", unit="km", limit=9) is m.f[2]
    assert described(m, "unit", "limit", "weight") == [("m", None, 5), ("km", 9, 1), ("m", None, 1)]
    assert (names(m, "middle"), len(names(m, "all"))) == (["f[2]"], 3)
    mal.tag(m.f, unit="mm", weight=None)
    assert described(m, "unit", "limit", "weight") == [("mm", None, 1), ("mm", 9, 1), ("mm", None, 1)]


def test_a_reference_tags_what_it_refers_to(m):
    m.part = pyo.Block([1, 2], rule=lambda block, _: setattr(block, "f", pyo.Objective(expr=m.x)))
    mal.tag(pyo.Reference(m.part[:].f), "local", limit={2: 8})
    assert described(m, "name", "limit", selection=("local",)) == [("part[1].f", None), ("part[2].f", 8)]


def test_a_pyomo_unit_becomes_its_label(m):
    m.mass = mal.Minimize(m.x, unit=pyo.units.kg)
    assert described(m, "unit") == [("kg",)]


def test_another_solver_takes_a_tagged_objective(m):
    m.low = mal.Minimize(m.x, tags="a", limit=m.budget)
    m.high = mal.Maximize(m.x, tags="b", unit="m", weight=2)
    m.low.deactivate()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert m.x.value == 4


def test_selection_keeps_declaration_order_and_reaches_inactive_objectives(m):
    m.a = mal.Minimize(m.x, tags="odd")
    m.b = mal.Minimize([(1, "n"), (2, "s")], rule=lambda m, *_: m.x)
    m.c = mal.Minimize(m.x, tags="odd")
    m.b.deactivate()
    assert names(m, m.c, "a", "odd") == ["a", "c"]
    assert names(m, "c", m.b) == names(m, "c", "b") == ["b[1,n]", "b[2,s]", "c"]
    assert names(m, "b[2,s]") == names(m, "b[2, 's']") == names(m, m.b[2, "s"]) == ["b[2,s]"]
    assert not m.b.active


def test_a_bad_selection_says_what_there_is(m):
    m.cost = mal.Minimize(m.x, tags="money")
    for entry, message in [
        ("mony", "Did you mean 'money'"),
        ("x", "has cost, money"),
        ("][ ?", "has cost, money"),
        ("", "has cost, money"),
        (m.x, "x is not an objective"),
        (m.clone().cost, "name as text"),
    ]:
        with pytest.raises(ValueError, match=message):
            names(m, entry)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"weight": 0}, "positive"),
        ({"weight": math.inf}, "finite"),
        ({"priority": "high"}, "number or a Param"),
        ({"limit": math.nan}, "finite"),
        ({"limit": True}, "number or a Param"),
        ({"limit": {1: 2}}, "not indexed"),
        ({"unit": 3}, "text"),
        ({"tags": 3}, "word"),
        ({"tags": ["fine", ""]}, "word"),
    ],
)
def test_a_bad_attribute_is_refused_when_declared(m, attributes, message):
    with pytest.raises(ValueError, match=message):
        mal.Minimize(m.x, **attributes)


def test_a_refused_tag_changes_nothing(m):
    m.f = mal.Minimize([1], rule=square, unit="m")
    with pytest.raises(ValueError, match="number or a Param"):
        mal.tag(m.f, unit="km", limit=m.x)
    with pytest.raises(ValueError, match="7 is not an index"):
        mal.tag(m.f, unit="km", limit={7: 1})
    with pytest.raises(TypeError, match="Objective"):
        mal.tag(m.x, "a")
    with pytest.raises(TypeError, match="sense"):
        mal.Minimize(m.x, sense=pyo.maximize)
    assert described(m, "unit") == [("m",)]


def test_a_table_with_a_wrong_index_is_refused_at_the_solve(m):
    m.f = mal.Minimize([1], rule=square, limit={7: 1})
    with pytest.raises(mal.ModelError, match="7 is not an index"):
        names(m)


def test_parameters_are_checked_when_read(m):
    m.cost = mal.Minimize(m.x, limit=m.budget)
    m.budget = math.inf
    assert described(m, "limit") == [(None,)]
    m.budget = -math.inf
    with pytest.raises(mal.ModelError, match="cost meets its limit"):
        names(m)
    m.unset = pyo.Param(mutable=True)
    mal.tag(m.cost, limit=m.unset)
    with pytest.raises(mal.ModelError, match="cost, limit is unset, which has no value"):
        names(m)


def test_kernel_objectives_take_tags_and_keep_them_in_a_copy():
    block = pmo.block()
    block.x, block.most = pmo.variable(lb=0, ub=4), pmo.parameter(3)
    block.goals = pmo.objective_list([pmo.objective(block.x), pmo.objective(-block.x)])
    mal.tag(mal.tag(block.goals[0], "money", limit=block.most), unit="EUR")
    for copy in (block, block.clone(), pickle.loads(pickle.dumps(block))):
        front = pyo.SolverFactory("mal").solve(copy, points=2).front
        assert front.objectives[:, 0] == pytest.approx([0, 3]) and front.units == ["EUR", ""]
        assert [goal.name for goal in choose_objectives(copy, ("money",))] == ["goals[0]"]
    with pytest.raises(mal.ModelError, match="on a block"):
        mal.tag(pmo.objective(block.x), limit=1)
