import gc
import weakref

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunct

from pyomo_mal import ModelError
from tests.front.fronts import make_front


def build():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, "1", "a,b"], initialize=0)
    model.plant = pyo.Block([1, 2])
    model.plant[2].units = pyo.Var(domain=pyo.Integers, bounds=(0, 1), initialize=0)
    model.unused = pyo.Var(initialize=9)
    return model


def used(model):
    return [*model.x.values(), model.plant[2].units]


def values(model):
    return [variable.value for variable in used(model)]


def front_of(variables):
    rows = [[i + 0.5 + 10 * point for i in range(len(variables))] for point in range(2)]
    return make_front([[0, 1], [1, 0]], variable_names=[variable.name for variable in variables], variables=rows)


def test_points_go_by_name_into_the_model_a_clone_and_a_rebuilt_model(caplog):
    model = build()
    front, others = front_of(used(model)), [model.clone(), build()]
    front.load_into(model, 0)
    for other in others:
        front.load_into(other, 1)
        assert values(other) == [10.5, 11.5, 12.5, 13.5]
    assert values(model) == [0.5, 1.5, 2.5, 3.5]
    assert not caplog.records  # although 3.5 is no integer


def test_only_the_loaded_variables_are_fresh():
    model = build()
    front_of(used(model)).load_into(model, 0)
    assert not any(variable.stale for variable in used(model))
    assert model.unused.stale and model.unused.value == 9


def test_variables_may_lie_outside_the_block():
    model = build()
    front_of(used(model)).load_into(model.plant[1], 0)
    assert values(model) == [0.5, 1.5, 2.5, 3.5]


def test_variables_of_disjuncts_and_of_other_models_are_found():
    model, other = pyo.ConcreteModel(), pyo.ConcreteModel()
    model.choice = Disjunct()
    other.y = pyo.Var()
    model.cost = pyo.Objective(expr=other.y)
    front_of([model.choice.binary_indicator_var, other.y]).load_into(model, 0)
    assert (model.choice.binary_indicator_var.value, other.y.value) == (0.5, 1.5)


def test_integers_are_exact_and_booleans_are_true_or_false():
    model = pyo.ConcreteModel()
    model.n, model.choice = pyo.Var(domain=pyo.Integers), Disjunct()
    model.choice.late = pyo.BooleanVar()
    names = ["n", "choice.binary_indicator_var", "choice.late"]
    variables = [[2.9999999, 1 - 1e-9, 1e-9], [-1e-9, 0, 1]]
    front = make_front([[0, 1], [1, 0]], variable_names=names, variables=variables, discrete=[True] * 3)
    for point, expected in enumerate(["[3.0, True, False]", "[0.0, False, True]"]):
        front.load_into(model, point)
        assert repr([model.n.value, model.choice.indicator_var.value, model.choice.late.value]) == expected


def test_an_interrupted_load_changes_nothing(monkeypatch):
    model = build()
    front, slot = front_of(used(model)), type(model.x[1])._value

    def interrupted(variable, number):
        if number == 2.5:
            raise KeyboardInterrupt
        slot.__set__(variable, number)

    monkeypatch.setattr(type(model.x[1]), "_value", property(slot.__get__, interrupted))
    with pytest.raises(KeyboardInterrupt):
        front.load_into(model, 0)
    assert values(model) == [0, 0, 0, 0]


def test_kernel_blocks_are_loaded():
    block = pmo.block()
    block.inner = pmo.block()
    block.x = pmo.variable_list([pmo.variable(), pmo.variable()])
    front_of(list(block.x)).load_into(block.inner, 1)
    assert [variable.value for variable in block.x] == [10.5, 11.5]


def test_a_missing_variable_stops_the_whole_load():
    model = build()
    front = front_of(used(model))
    front.load_into(model, 0)
    del model.x["a,b"]
    with pytest.raises(ModelError, match="a,b"):
        front.load_into(model, 1)
    assert values(model) == [0.5, 1.5, 3.5]


def test_a_replaced_variable_gets_the_next_point():
    model = build()
    front = front_of([model.unused])
    front.load_into(model, 0)
    model.del_component("unused")
    model.unused = pyo.Var()
    front.load_into(model, 1)
    assert model.unused.value == 10.5


def test_a_fixed_variable_is_never_moved():
    model = build()
    front = front_of(used(model))
    model.plant[2].units.fix(3.5, skip_validation=True)
    front.load_into(model, 0)
    with pytest.raises(ModelError, match=r"fixed: plant\[2\].units"):
        front.load_into(model, 1)
    assert values(model) == [0.5, 1.5, 2.5, 3.5]


def test_a_name_shared_by_two_columns_is_refused():
    model = build()
    with pytest.raises(ModelError, match="Several variables"):
        front_of([model.unused, model.unused]).load_into(model, 0)


def test_what_is_no_built_model_is_refused():
    front = front_of([])
    with pytest.raises(ModelError, match="create_instance"):
        front.load_into(pyo.AbstractModel(), 0)
    with pytest.raises(TypeError, match="Pyomo model"):
        front.load_into("model.py", 0)


def test_a_front_does_not_keep_a_model_alive():
    model = build()
    front, watcher = front_of(used(model)), weakref.ref(model)
    front.load_into(model, 0)
    del model
    gc.collect()
    assert watcher() is None
