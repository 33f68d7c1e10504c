"""The sources of options, their conversion from text, and their ranges."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_mal as mal
from pyomo_mal.options import Options
from pyomo_mal.solve.option_values import OPTIONS, TAG_RULES
from pyomo_mal.solve.request import read_request


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=-4)
    m.f = mal.Minimize([1, 3, 5], rule=lambda m, centre: (m.x - centre) ** 2)
    m.f[5].deactivate()
    return m


def solve(model, **keywords):
    return pyo.SolverFactory("mal").solve(model, **keywords)


def read(**given):
    return read_request(given).options


def test_every_option_is_converted_and_documented():
    page = (Path(__file__).parents[1] / "docs/reference/options.md").read_text(encoding="utf-8")
    assert {*OPTIONS} - {*TAG_RULES} == {field.name for field in fields(Options)} - {"all_points", "tags"}
    assert [name for name in OPTIONS if f"| `{name}` |" not in page] == []


def test_the_defaults_pass_their_own_checks_as_values_and_as_text():
    defaults = {name: getattr(Options, name, None) for name in OPTIONS}
    assert read() == read(**defaults) == read(**{name: str(value) for name, value in defaults.items()}) == Options()


def test_precedence_and_that_a_calls_options_do_not_persist(model):
    solver = pyo.SolverFactory("mal", options={"points": 2})
    routes = {}
    for points, route in enumerate([{"options": {"points": "3"}}, {"options_string": "points=4"}, {"points": 5}], 3):
        routes |= route
        assert len(solver.solve(model, **routes).front) == points
    assert len(solver.solve(model).front) == 2
    solver.options["points"] = "6"
    assert len(solver.solve(model).front) == 6
    assert dict(solver.options) == {"points": "6"}


def test_options_given_to_the_factory_or_as_one_string(model):
    assert len(pyo.SolverFactory("mal", points=3).solve(model).front) == 3
    solve(model, options="""points=3 objectives=f[3],f[5] select='{"f[3]": 4, "f[5]": 0}'""")
    assert model.x.value == pytest.approx(5, abs=1e-3)


def test_a_keyword_of_none_does_not_undo_an_option(model):
    results = solve(model, options={"timelimit": 0}, timelimit=None)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("points", "100000", 100_000),
        ("points", "1e3", 1000),
        ("points", np.int64(7), 7),
        ("seed", str(2**70 + 1), 2**70 + 1),
        ("tol", "1e-8", 1e-8),
        ("gap", "0.02", 0.02),
        ("gap", "2 %", 0.02),
        ("callback", "builtins:print", print),
        ("method", "Steepest", "steepest"),
        ("tee", "false", False),
        ("tee", 1, True),
        ("relax_integers", np.True_, True),
        ("timelimit", "0", 0.0),
        ("timelimit", "inf", None),
        ("objectives", "cost", ("cost",)),
        ("objectives", "cost, f[1,2],co2", ("cost", "f[1,2]", "co2")),
        ("objectives", '["cost", "f[1,2]"]', ("cost", "f[1,2]")),
        ("objectives", ["a,b"], ("a,b",)),
        ("select", "f[1,2]", "f[1,2]"),
        ("select", "f['a=b']", "f['a=b']"),
        ("select", '{"cost": 3}', {"cost": 3.0}),
        ("select", "{cost:3, 'co2': -5}", {"cost": 3.0, "co2": -5.0}),
        ("select", "cost=3,f[1,2]=5e3", {"cost": 3.0, "f[1,2]": 5000.0}),
        ("select", {"cost": "3"}, {"cost": 3.0}),
        ("checkpoint", Path("run.npz"), "run.npz"),
        ("warmstart", "True", True),
        ("warmstart", False, None),
    ],
)
def test_conversion(name, given, expected):
    value = getattr(read(**{name: given}), name)
    assert value == expected and type(value) is type(expected)


@pytest.mark.parametrize(
    ("given", "points", "all_points"),
    [({"points": " All"}, 100_000, True), ({"gap": 0.1}, 100_000, False), ({"gap": 0.1, "points": 100}, 100, False)],
)
def test_points_is_a_ceiling_only_where_it_is_given(given, points, all_points, model, monkeypatch):
    def record(model, options, *rest):
        raise LookupError(options.points, options.all_points)

    monkeypatch.setattr("pyomo_mal.solve.pipeline.compute", record)
    text, configured = " ".join(f"{name}={str(value).strip()}" for name, value in given.items()), NewFactory("mal")
    configured.config.set_value(given)
    for route in (
        lambda: solve(model, **given),
        lambda: solve(model, options=given),
        lambda: solve(model, options_string=text),
        lambda: NewFactory("mal").solve(model, **given),
        lambda: NewFactory("mal").solve(model, solver_options=given),
        lambda: NewFactory("mal", **given).solve(model),
        lambda: configured.solve(model),
    ):
        with pytest.raises(LookupError) as raised:
            route()
        assert raised.value.args == (points, all_points)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_the_callback_is_the_users_own_object(factory, model):
    seen = []
    factory("mal", callback=seen.append).solve(model, points=5)
    assert seen and all(isinstance(front, mal.Front) for front in seen)


def test_an_aspiration_with_units_is_converted_or_refused():
    m = pyo.ConcreteModel()
    m.x, m.wanted = pyo.Var(bounds=(0, 5000), units=pyo.units.m), pyo.Param(initialize=3, units=pyo.units.km)
    m.length, m.rest = mal.Minimize(m.x), mal.Maximize(m.x)
    for level, metres in ((2 * pyo.units.km, 2000), (m.wanted, 3000), (40, 40)):
        solve(m, points=3, select={"length": level})
        assert m.x.value == pytest.approx(metres)
    with pytest.raises(ValueError, match="aspiration for length.*cannot be converted"):
        NewFactory("mal").solve(m, select={"length": 2 * pyo.units.kg})
    with pytest.raises(ValueError, match="own unit"):
        solve(m, points=3).front.closest({"length": 2 * pyo.units.km})


def test_components_stand_for_their_names(model):
    assert read(select=model.f[1]).select == "f[1]"
    assert read(select=pyo.ComponentMap([(model.f[1], 2)])).select == {"f[1]": 2}
    assert read(objectives=model.f).objectives[0] is model.f


@pytest.mark.parametrize(
    ("name", "given"),
    [
        *[("points", given) for given in (0, 100_001, 2.5, "many", True, float("inf"), 10**400, [3])],
        *[("tol", given) for given in (0, -1, "nan", "inf")],
        *[("select", given) for given in ("", {}, "cost=", "cost=3,co2", {"cost": float("nan")}, 1.5, 100, ["knee"])],
        *[("objectives", given) for given in ([], "", 3, [None])],
        *[("checkpoint", given) for given in (True, "", ".", "no/such/folder/run.npz")],
        *[("warmstart", given) for given in ("no such file", 3.5, np.zeros(3))],
        *[("executor", given) for given in (4, "dask", ThreadPoolExecutor)],
        *[("gap", given) for given in (0, -1, "%", "nan", True)],
        *[("callback", given) for given in (3, "print", "no_such_module:log", "math:pi", "a b:c")],
        ("method", "bfgs"),
        ("weight_solver", "gurobi"),
        ("tee", "maybe"),
        ("timelimit", -1),
        ("seed", -1),
        ("workers", 0),
        ("max_iterations", 0),
        ("sufficient_decrease", 1),
        ("step_shrink", 0),
        ("search_memory", -1),
        ("penalty_growth", 1),
        ("initial_penalty", 1e13),
        ("equality_multiplier_min", 1),
        ("inequality_multiplier_max", -1),
        ("logfile", "no/such/folder/solve.log"),
    ],
    ids=lambda given: repr(given)[:20],
)
def test_a_bad_value_is_refused_by_name(model, name, given):
    with pytest.raises(ValueError, match=f"The option {name} "):
        solve(model, **{name: given})
    assert model.x.value == -4


@pytest.mark.parametrize(
    ("given", "nearest"),
    [("pionts", "points"), ("time_limit", "timelimit"), ("max_iter", "max_iterations"), ("TOL", "tol")],
)
def test_an_unknown_name_suggests_the_nearest_from_every_source(model, given, nearest):
    for route in ({given: 3}, {"options": {given: 3}}, {"options_string": f"{given}=3"}):
        with pytest.raises(ValueError, match=f"no option '{given}'. Did you mean '{nearest}'"):
            solve(model, **route)
    with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
        pyo.SolverFactory("mal", **{given: 3}).solve(model)


def test_a_name_like_no_other_lists_the_options(model):
    with pytest.raises(ValueError, match="The options are points, front"):
        solve(model, zzz=1)


def test_options_must_be_a_dictionary(model):
    with pytest.raises(ValueError, match="dictionary"):
        solve(model, options=[("points", 3)])


def test_warmstart_reads_a_saved_front(model, tmp_path):
    front, path = solve(model, points=3).front, tmp_path / "front.npz"
    front.save(path)
    np.testing.assert_array_equal(read(warmstart=str(path)).warmstart.variables, front.variables)
    assert read(warmstart=front).warmstart is front
    path.write_bytes(b"something else")
    with pytest.raises(ValueError, match=f"warmstart cannot be read.*{re.escape(path.name)}"):
        read(warmstart=path)


def test_a_logfile_may_not_overwrite_a_checkpoint(model, tmp_path):
    path = tmp_path / "run"
    path.write_text("hours of work")
    with pytest.raises(ValueError, match="same file as checkpoint"):
        solve(model, checkpoint=path, logfile=str(path))
    assert path.read_text() == "hours of work"


def test_an_executor_by_the_address_of_its_scheduler(model):
    from distributed import LocalCluster

    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        front = solve(model, points=5, executor=cluster.scheduler_address).front
    assert (len(front), front.variables.min(), front.variables.max()) == pytest.approx((5, 1, 3), abs=1e-3)
