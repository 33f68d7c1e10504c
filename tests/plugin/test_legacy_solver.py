"""`SolverFactory("mal")` keeps the conventions of Pyomo's own solvers."""

import copy
import gc
import io
import json
import pickle
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import yaml
from pyomo.opt import SolverResults

import pyomo_mal as mal
from pyomo_mal.monitor import Monitor

NEAR = 0.05  # to a point of the Pareto set, on a front that need not hold that very point


def written(results, **keywords):
    stream = io.StringIO()
    results.write(ostream=stream, **keywords)
    return stream.getvalue()


def test_import_registers_the_solver_and_loads_no_numerical_library():
    program = (
        "import sys, pyomo_mal, pyomo.environ as pyo; assert pyo.SolverFactory('mal').available();"
        "print([name for name in ('numpy', 'scipy', 'casadi', 'pandas', 'rich') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


def test_a_first_solve_skips_scipys_statistics_and_leaves_them_to_pyomo():
    program = """
import sys, pyomo.environ as pyo, pyomo_mal
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.f = pyo.Objective([1, 3], rule=lambda m, centre: (m.x - centre) ** 2)
finders = list(sys.meta_path)
pyo.SolverFactory("mal").solve(m, points=3)
print("scipy.stats" in sys.modules, all(finder in sys.meta_path for finder in finders))
from pyomo.common.dependencies import scipy_available
print(bool(scipy_available), "scipy.stats" in sys.modules)
"""
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert finished.stdout.split() == ["False", "True", "True", "True"], finished.stderr


def test_public_names(solver):
    assert set(mal.__all__) == {
        "Minimize",
        "Maximize",
        "tag",
        "set_options",
        "front_of",
        "compare",
        "Front",
        "ModelError",
        "__version__",
    }
    assert mal.Front.__name__ == "Front"
    assert mal.__version__ == version("pyomo-mal")
    assert ".".join(map(str, solver.version())).startswith(mal.__version__)
    with pytest.raises(AttributeError, match="Frontier"):
        mal.Frontier  # noqa: B018


def test_the_compromise_is_written_back_in_silence(solver, model, capfd, caplog):
    results = solver.solve(model, points=21)
    pyo.assert_optimal_termination(results)
    front = results.front
    assert len(front) == 21
    np.testing.assert_allclose(np.sqrt(front.objectives).sum(axis=1), 2, atol=5e-3)
    assert model.x.value == pytest.approx(2, abs=NEAR)
    assert [model.x.value, model.y.value] == front.variables[front.selected].tolist()
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_results_describe_the_solve(solver, model):
    results = solver.solve(model, points=5)
    problem = results.problem
    assert (problem.number_of_objectives, problem.number_of_variables, problem.number_of_constraints) == (2, 2, 1)
    assert problem.sense == pyo.minimize
    assert (results.solver.name, results.solver.number_of_points, results.solver.relaxed) == ("mal", 5, False)
    assert results.solver.iterations == results.front.steps > 0
    assert results.solver.message
    assert len(results.solution) == 0  # Pyomo moves loaded solutions into the model


def test_solution_i_is_point_i(solver, model):
    front = solver.solve(model, points=7).front
    assert (len(model.solutions), model.solutions.index) == (7, front.selected)
    for i in [*range(7), -1]:
        model.solutions.select(i)
        assert model.x.value == front.variables[i, 0]
    assert model.x.value == pytest.approx(3, abs=1e-3)
    with pytest.raises(IndexError, match="holds 7"):
        model.solutions.select(7)
    assert model.x.value == pytest.approx(3, abs=1e-3) and not model.x.stale


@pytest.mark.parametrize(("select", "x"), [(0, 1), (4, 3), (-1, 3), ("0", 1), ("far", 3), ({"near": 0, "far": 4}, 1)])
def test_select(solver, model, select, x):
    front = solver.solve(model, points=5, select=select).front
    assert model.x.value == front.variables[front.selected, 0] == pytest.approx(x, abs=1e-3)


def test_select_none_keeps_the_solutions_and_loads_none(solver, model):
    solver.solve(model, points=5, select=None)
    assert (model.x.value, len(model.solutions)) == (-4, 5)


def test_an_index_beyond_a_short_front_is_reported(solver, model, caplog):
    model.far.set_value(2 * model.near.expr)
    results = solver.solve(model, points=5, select=3)
    assert model.x.value == pytest.approx(1, abs=1e-3)
    assert "no point 3" in results.solver.message and "no point 3" in caplog.text


def test_stale_flags(solver, model):
    model.fixed = pyo.Var(initialize=0)
    model.fixed.fix()
    model.room.set_value(model.x + model.fixed <= 10)
    solver.solve(model, points=3)
    assert [variable.stale for variable in (model.x, model.y, model.unused, model.fixed)] == [False, False, True, True]
    assert (model.unused.value, model.fixed.value) == (9, 0)
    model.x.value = 0
    assert model.y.stale


def test_a_variable_fixed_since_the_solve_keeps_its_value(solver, model):
    solver.solve(model, points=3)
    model.x.fix(4)
    model.solutions.select(0)
    assert model.x.value == 4
    with pytest.raises(TypeError, match="fixed"):
        model.solutions.select(0, ignore_fixed_vars=False)


def test_load_from_loads_the_selected_point_and_keeps_the_fronts_order(solver, model):
    results = solver.solve(model, points=7, load_solutions=False)
    front = results.front
    assert (model.x.value, model.x.stale, len(model.solutions), len(results.solution)) == (-4, False, 0, 7)
    assert results.solution(0).variable["x"]["Value"] == front.variables[front.selected, 0]
    for _ in range(2):
        model.solutions.load_from(results)
        assert model.x.value == front.variables[front.selected, 0]
        for i in range(7):
            model.solutions.select(i)
            assert model.x.value == front.variables[i, 0]
    model.solutions.load_from(results, select=0)
    assert model.x.value == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda results: pickle.loads(pickle.dumps(results))])
def test_copied_results_load_into_a_model_that_was_never_solved(solver, model, duplicate):
    other = model.clone()
    results = duplicate(solver.solve(model, points=5, load_solutions=False))
    for target in (other, model):
        target.solutions.load_from(results)
        assert target.x.value == results.front.variables[results.front.selected, 0]
        assert len(target.solutions) == 5


def test_load_from_names_a_missing_variable(solver, model):
    results = solver.solve(model, points=3, load_solutions=False)
    model.del_component("y")
    with pytest.raises(ValueError, match="lacks: y"):
        model.solutions.load_from(results)
    assert model.x.value == -4
    model.solutions.load_from(results, ignore_invalid_labels=True)
    assert model.x.value == pytest.approx(2, abs=NEAR)


@pytest.mark.parametrize(("format", "parse"), [("yaml", yaml.safe_load), ("json", json.loads)])
def test_written_results_parse_and_load(solver, model, ending_with, tmp_path, format, parse):
    message = "c['a: b'] # is\n\x1b[2J ≥ 1"
    ending_with("optimal", message)
    model.name = "[plant]: #1"
    other = model.clone()
    results = pickle.loads(pickle.dumps(solver.solve(model, points=5, load_solutions=False)))
    text = written(results, format=format)
    document = parse(text)
    assert "\x1b" not in text + str(results)
    assert document["Solver"][0]["Message"] == message
    assert document["Solver"][0]["Termination condition"] == "optimal"
    assert document["Problem"][0]["Name"] == model.name
    assert document["Solution"][0]["number of solutions"] == 5

    results.write(filename=str(tmp_path / f"results.{format}"))
    read = SolverResults()
    read.read(filename=str(tmp_path / f"results.{format}"))
    assert read.solution(0).variable["x"]["Value"] == pytest.approx(2, abs=NEAR)

    # Writing JSON must not have removed the zeros.
    other.solutions.load_from(results)
    assert other.y.value == pytest.approx(0, abs=1e-5)


def test_store_to_gives_each_point_its_own_values(solver, model):
    results = solver.solve(model, points=5)
    model.solutions.select(0)
    model.solutions.store_to(results)
    stored = [solution.variable["x"]["Value"] for solution in results.solution]
    assert sorted(stored) == results.front.variables[:, 0].tolist()
    assert results.solution(0).variable["x"]["Value"] == model.x.value
    model.solutions.store_to(results, cuid=True)
    assert results.solution(0).variable[pyo.ComponentUID(model.x)]["Value"] == model.x.value


@pytest.mark.parametrize("duplicate", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_solved_model_has_its_own_solutions(solver, model, duplicate):
    solver.solve(model, points=5)
    loaded = model.x.value
    other = duplicate(model)
    other.solutions.select(0)
    assert other.x.value == pytest.approx(1, abs=1e-3)
    assert model.x.value == loaded


def test_components_deleted_since_the_solve_do_not_spoil_a_clone(solver, model):
    model.z = pyo.Var([1], bounds=(0, 1))
    model.link = pyo.Constraint([1], rule=lambda m, i: m.z[i] <= m.x)
    solver.solve(model, points=3)
    del model.z, model.link
    gc.collect()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.solutions.select(2)
    other = model.clone()
    other.solutions.select(0)
    assert other.x.value == pytest.approx(1, abs=1e-3)
    assert list(other.dual) == [other.room]


def test_a_solved_model_costs_no_more_than_the_fronts_arrays(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(0, 2))
    m.a = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    m.b = pyo.Objective(expr=sum((x - 2) ** 2 for x in m.x.values()))
    before = len(pickle.dumps(m))
    front = solver.solve(m, points=30).front
    assert len(pickle.dumps(m)) - before < 1.2 * len(pickle.dumps(front))


def test_another_solver_can_follow(solver, model):
    solver.solve(model, points=3)
    model.near.deactivate()
    model.far.set_value(model.x + model.y)
    results = pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
    model.solutions.load_from(results)
    assert (model.x.value, len(model.solutions)) == (-5, 1)


@pytest.mark.parametrize("status", ["maxTimeLimit", "maxIterations", "userInterrupt"])
def test_a_partial_front_is_loaded_with_a_warning(solver, model, ending_with, caplog, status):
    ending_with(status, "Only \x1b[2J some.")
    results = solver.solve(model, points=5)
    assert str(results.solver.termination_condition) == status
    assert not pyo.check_optimal_termination(results)
    assert model.x.value == pytest.approx(2, abs=NEAR)
    assert caplog.messages == [f"The solver mal ended with {status}. Only \\x1b[2J some."]


def test_with_no_point_nothing_changes(solver, infeasible):
    infeasible.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    infeasible.dual[infeasible.room] = 8
    kind = type(infeasible.solutions)
    results = solver.solve(infeasible)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert (len(results.front), infeasible.x.value, infeasible.x.stale) == (0, -4, False)
    assert infeasible.dual[infeasible.room] == 8
    assert type(infeasible.solutions) is kind
    assert yaml.safe_load(written(results))["Solver"][0]["Message"] == results.solver.message
    assert json.loads(written(results, format="json"))["Solver"][0]["Status"] == "warning"


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_the_write_back_is_all_or_nothing(solver, model, monkeypatch, error):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual[model.room] = 8
    set_value = type(model.y).set_value

    def fail_on_y(variable, *args, **keywords):
        if variable is model.y:
            raise error
        set_value(variable, *args, **keywords)

    monkeypatch.setattr(type(model.y), "set_value", fail_on_y)
    with pytest.raises(error):
        solver.solve(model, points=3)
    assert (model.x.value, model.y.value, model.dual[model.room], len(model.solutions)) == (-4, 7, 8, 0)
    assert not model.x.stale


def test_habitual_keywords(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pyo.SolverFactory("mal", solver_io=None, options={"points": 3}) as solver:
        results = solver.solve(
            model,
            keepfiles=True,
            symbolic_solver_labels=True,
            warmstart=True,
            logfile="solve.log",
            report_timing=True,
            suffixes=["dual"],
            options_string="seed=4",
            file_determinism=1,
            timelimit=None,
            load_solutions=False,
        )
    assert len(results.front) == 3
    assert results.solution(0).constraint["room"]["Dual"] == pytest.approx(0, abs=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["solve.log"]
    assert "3 points" in (tmp_path / "solve.log").read_text()
    assert "seconds required for solver" in capsys.readouterr().out


def test_an_unknown_suffix_is_reported(solver, model, caplog):
    solver.solve(model, points=2, suffixes=["dual", "slack"])
    assert "slack" in caplog.text


def test_tee_prints_the_log(solver, model, capsys):
    solver.solve(model, points=3, tee=True)
    assert "stationarity" in capsys.readouterr().out


def test_a_given_monitor_replaces_the_log(solver, model, capsys):
    counts = []

    class Counter(Monitor):
        def points(self, found, wanted):
            counts.append((found, wanted))

    solver.solve(model, points=3, tee=True, _monitor=Counter())
    assert counts[-1] == (3, 3)
    assert capsys.readouterr().out == ""


def test_a_block_with_a_variable_outside_it(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.ignored = pyo.Constraint(expr=m.x == 100)
    m.part = pyo.Block([1])
    m.part[1].f = pyo.Objective([1, 3], rule=lambda block, centre: (m.x - centre) ** 2)
    results = solver.solve(m.part[1], points=3, load_solutions=False)
    m.part[1].solutions.load_from(results)
    assert m.x.value == pytest.approx(2, abs=NEAR)
    solver.solve(m.part[1], points=3)
    m.part[1].solutions.select(2)
    assert m.x.value == pytest.approx(3, abs=1e-3)


def test_a_blocks_own_component_named_solutions_is_left_alone(solver):
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.solutions = pyo.Var()
    m.part.f = pyo.Objective(expr=(m.part.solutions - 2) ** 2)
    solver.solve(m.part)
    assert m.part.solutions.value == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("load_solutions", [True, False])
def test_a_kernel_model(solver, load_solutions):
    m = pmo.block()
    m.x, m.y = pmo.variable(lb=-5, ub=5), pmo.variable()
    m.centre = pmo.parameter(3)
    m.near = pmo.objective((m.x - 1) ** 2 + m.y)
    m.far = pmo.objective(-((m.x - m.centre) ** 2) - m.y, sense=pmo.maximize)
    m.floor = pmo.constraint(m.y >= 1)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = solver.solve(m, points=5, load_solutions=load_solutions)
    if not load_solutions:
        assert m.x.value is None
        m.load_solution(results.solution(0))
    assert (m.x.value, m.y.value) == pytest.approx((2, 1), abs=NEAR)
    assert m.dual[m.floor] == pytest.approx(1, abs=1e-4)
