"""The option `record`. Expected values are Pyomo's own, at each point loaded into the model."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_mal as mal


def plant():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(["a", "b"], bounds=(0, 10)), pyo.Var(within=pyo.Binary)
    m.unused, m.held = pyo.Var(), pyo.Var([1, 2], initialize=4)
    m.held.fix()
    m.price, m.tax = pyo.Param(["a", "b"], initialize={"a": 2}, default=5), pyo.Param(initialize=3, mutable=True)
    m.colour = pyo.Param(initialize="red", within=pyo.Any)
    m.need = pyo.Constraint(expr=m.x["a"] + m.x["b"] >= 10)
    m.switch = pyo.Constraint(expr=m.x["b"] <= 10 * m.on)
    m.bill = pyo.Expression(["a", "b"], rule=lambda m, k: m.price[k] * m.x[k] * m.tax)
    m.odd = pyo.Expression(expr=pyo.exp(m.x["a"] / 10) * m.held[1] + pyo.Expr_if(m.on >= 1, 1, 0))
    m.ratio, m.loose = pyo.Expression(expr=pyo.log(m.on)), pyo.Expression(expr=m.unused + m.on)
    m.unit = pyo.Block([1, 2])
    for k, block in m.unit.items():
        block.duty = pyo.Expression(expr=k * m.x["a"])
    m.duties = pyo.Reference(m.unit[:].duty)
    m.cost, m.co2 = mal.Minimize(sum(m.bill.values()) + m.on), mal.Minimize(3 * m.x["a"] + m.x["b"])
    m.jobs = mal.Maximize(m.x["b"] ** 2)
    m.jobs.deactivate()
    return m


def solve(model, **options):
    return pyo.SolverFactory("mal").solve(model, **{"points": 5} | options)


def test_each_kind_of_quantity_has_pyomos_value_at_each_point_and_alternative(tmp_path):
    m, seen = plant(), []
    record = [m.bill, "odd", m.price, m.tax, m.held, m.on, m.jobs, m.cost, "bill[a]", m.duties]
    solve(m, record=record, alternatives=2, differ_in=m.x, callback=seen.append).front.save(tmp_path / "front")
    front = mal.Front.read(tmp_path / "front")
    names = [
        "bill[a]",
        "bill[b]",
        "odd",
        "price[a]",
        "price[b]",
        "tax",
        "held[1]",
        "held[2]",
        "on",
        "jobs",
        "duties[1]",
        "duties[2]",
    ]
    for solutions in (front, front.alternatives, seen[0]):
        assert solutions.recorded_names == names and len(solutions)
        for i, row in enumerate(solutions.recorded):
            solutions.load_into(m, i)
            assert row == pytest.approx([pyo.value(m.find_component(name)) for name in names])
    front.to_csv(tmp_path / "front.csv")
    assert (
        list(pd.read_csv(tmp_path / "front.csv")) == list(front.to_frame()) == ["cost", "co2", *names, "x[a]", "x[b]"]
    )
    assert front.to_frame(m.bill)["b"].tolist() == pytest.approx(15 * front.to_frame(m.x)["b"])
    assert list(front.to_frame(m.price)) == ["a", "b"] and list(front.to_frame(m.duties)) == [1, 2]


@pytest.mark.parametrize("entry", ["unit[*].duty", lambda m: m.unit[:].duty, lambda m: pyo.Reference(m.unit[:].duty)])
def test_a_slice_records_its_members(entry):
    m = plant()
    front = solve(m, record=entry if isinstance(entry, str) else entry(m)).front
    assert front.recorded_names == ["unit[1].duty", "unit[2].duty"] and front.recorded[0] == pytest.approx([10, 20])


def test_a_quantity_without_a_value_costs_no_point():
    front = solve(plant(), record="ratio, loose, price[b]").front
    assert front.recorded[[0, -1]] == pytest.approx(np.array([[-np.inf, np.nan, 5], [0, np.nan, 5]]), nan_ok=True)


def test_one_point_again_and_again_records_the_data_of_each_solve():
    m, solver = plant(), pyo.SolverFactory("mal")
    for tax in (1, 7):
        m.tax = tax
        front = solver.solve(m, front=False, select="cost", record=[m.tax, m.bill]).front
        assert front.recorded == pytest.approx(np.array([[tax, 20 * tax, 0]]), abs=1e-6)


def test_an_empty_front_has_the_names():
    front = solve(plant(), record="odd", limit={"co2": 1}).front
    assert front.recorded.shape == (0, 1) and list(front.to_frame())[2] == "odd"


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("bil", "Did you mean 'bill'"),
        ("bill[c]", "no component named"),
        ("need", "is a Constraint"),
        ("unit", "is a Block"),
        ("colour", "'red', which is no number"),
        ("nothing[*].duty", "record: "),
        (plant().odd, "not part of the model"),
    ],
)
def test_bad_input_is_refused_before_the_solve(entry, words):
    with pytest.raises(ValueError, match=words):
        solve(plant(), record=[entry], callback=pytest.fail)


def test_a_kernel_model_records_too():
    m = pmo.block()
    m.x, m.p = pmo.variable(lb=1, ub=2), pmo.parameter(3)
    m.e, m.f = pmo.expression_dict({"k": pmo.expression(m.p * m.x)}), pmo.objective(m.x)
    front = solve(m, record=[m.e, "p"]).front
    assert front.recorded_names == ["e[k]", "p"] and front.recorded[0] == pytest.approx([3, 3])
