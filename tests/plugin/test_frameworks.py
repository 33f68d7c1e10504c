"""What frameworks rely on: they call `solve` themselves, and treat this solver like Pyomo's own."""

import gc
import pickle
import random
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import pyomo_mal as mal
from pyomo_mal.cli import main
from pyomo_mal.solve import pipeline


@pytest.fixture
def block():
    b = pmo.block()
    b.x = pmo.variable(lb=0)
    b.y = pmo.variable(lb=0, ub=1)
    b.need = pmo.constraint(b.x + b.y >= 3)
    b.cost = pmo.objective(2 * b.x + b.y)
    return b


def test_kept_options_add_up_and_yield_to_every_other_source(solver, model):
    mal.set_options(model, points=9)
    mal.set_options(model, points="5", select="far")
    assert len(solver.solve(model).front) == 5 and model.x.value == pytest.approx(3, abs=1e-3)
    assert len(solver.solve(model, points=3).front) == 3
    solver.options["points"] = 4
    assert len(solver.solve(model).front) == 4 and model.x.value == pytest.approx(3, abs=1e-3)
    mal.set_options(model, select=None)
    assert len(pyo.SolverFactory("mal").solve(model).front) == 5 and model.x.value == pytest.approx(2, abs=0.05)


def test_kept_options_in_the_newer_interface(model, newer_solver):
    mal.set_options(model, points=5, timelimit=600, load_solutions="false")
    results = newer_solver.solve(model)
    assert len(results.front) == 5 and results.solver_config.time_limit == 600 and model.x.value == -4
    newer_solver.config.points, newer_solver.config.load_solutions = 3, True
    assert newer_solver.solve(model).front is mal.front_of(model)
    assert len(mal.front_of(model)) == 3 and model.x.value == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"piont": 3}, "Did you mean 'points'"),
        ({"seed": 1, "points": 0}, "points must be"),
        ({"select": 7}, "5 points"),
    ],
)
def test_a_bad_option_is_refused_at_once_and_changes_nothing(solver, model, options, message):
    mal.set_options(model, points=5)
    with pytest.raises(ValueError, match=message):
        mal.set_options(model, **options)
    assert len(solver.solve(model).front) == 5


def test_options_follow_the_model_into_its_copies(solver, model):
    mal.set_options(model, objectives=(objective for objective in [model.far]))
    pickled = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(1) as executor:  # which cannot be copied
        mal.set_options(model, executor=executor)
        for copy in (pickled, model.clone()):
            assert solver.solve(copy).front.objective_names == ["far"]
            assert copy.x.value == pytest.approx(3, abs=1e-3)


def test_an_instance_has_the_options_of_its_abstract_model(solver):
    abstract = pyo.AbstractModel()
    abstract.x = pyo.Var()
    abstract.f = pyo.Objective([1, 3], rule=lambda m, a: (m.x - a) ** 2)
    mal.set_options(abstract, points=4)
    assert len(solver.solve(abstract.create_instance()).front) == 4


def test_front_of_is_that_of_the_last_solve(solver, model):
    with pytest.raises(LookupError, match="has not solved"):
        mal.front_of(model)
    solver.solve(model, points=3)
    assert solver.solve(model, points=4, load_solutions=False).front is mal.front_of(model)
    with pytest.raises(LookupError, match="not a copy"):
        mal.front_of(model.clone())
    model.never = pyo.Constraint(expr=model.x >= 6)
    solver.solve(model)
    assert len(mal.front_of(model)) == 0


def test_a_front_does_not_keep_its_model_alive(solver, model):
    copy = model.clone()
    solver.solve(copy, points=3)
    front, copy = weakref.ref(mal.front_of(copy)), None
    gc.collect()
    assert front() is None


@pytest.mark.parametrize("function", [mal.front_of, mal.set_options])
def test_a_frameworks_own_object_is_no_model(function):
    with pytest.raises(TypeError, match="takes a Pyomo model, not dict"):
        function({})


def test_a_kernel_solve_loads_its_solution_and_leaves_it_in_the_results(solver, block, tmp_path):
    block.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    block.size = pmo.objective(block.x + 3 * block.y)
    mal.set_options(block, points=3, select="cost")
    results = solver.solve(block)
    assert (block.x.value, block.y.value) == pytest.approx((2, 1)) and len(results.solution) == 1
    price = block.dual[block.need]
    block.x.value = block.y.value = None
    block.load_solution(results.solution[0])
    assert (block.x.value, block.y.value, block.dual[block.need]) == pytest.approx((2, 1, price))
    assert mal.front_of(block) is results.front and len(solver.solve(block.clone()).front) == 3
    block.rule = lambda: None  # the results must travel without their block
    assert len(pickle.loads(pickle.dumps(results)).front) == 3
    results.write(filename=str(tmp_path / "results.json"))


@pytest.mark.parametrize(
    "ending, proven, integer, expected",
    [
        ("optimal", True, True, "optimal"),
        ("optimal", False, False, "locallyOptimal"),
        ("optimal", False, True, "feasible"),
        ("maxTimeLimit", False, True, "stoppedByLimit"),
        ("userInterrupt", False, False, "stoppedByLimit"),
    ],
)
def test_a_solution_is_called_no_better_than_is_known(
    solver, model, block, monkeypatch, ending, proven, integer, expected
):
    def compute(*arguments, original=pipeline.compute):
        outcome = original(*arguments)
        return replace(outcome, status=ending, front=replace(outcome.front, proven_global=proven))

    monkeypatch.setattr(pipeline, "compute", compute)
    if integer:
        model.x.domain, block.x.domain_type = pyo.Integers, pmo.IntegerSet
    results = pickle.loads(pickle.dumps(solver.solve(model, points=2, load_solutions=False)))
    statuses = [results.solution(0).status, solver.solve(block).solution(0).status]
    model.solutions.load_from(results)
    statuses.append(model.solutions[0].status)
    results = solver.solve(model, points=2)
    model.solutions.store_to(results)
    statuses += [model.solutions[0].status, results.solution(0).status]
    assert set(map(str, statuses)) == {expected}


def test_an_unproven_incumbent_is_not_called_optimal(solver):
    """A market split: solutions come at once, and a proof never."""
    rng, m = random.Random(1), pyo.ConcreteModel()
    m.x, m.off = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(6), [1, -1], within=pyo.NonNegativeReals)
    m.split = pyo.ConstraintList()
    for i in range(6):
        sizes = [rng.randrange(100) for _ in m.x]
        m.split.add(sum(sizes[j] * m.x[j] for j in m.x) + m.off[i, 1] - m.off[i, -1] == sum(sizes) // 2)
    m.miss = pyo.Objective(expr=sum(m.off.values()))
    for seconds in (2, 20):  # the first is enough unless the machine is busy
        results = solver.solve(m, timelimit=seconds, load_solutions=False)
        if len(results.front):
            break
    assert results.solver.termination_condition == "maxTimeLimit"
    assert results.solution(0).status == "stoppedByLimit"


def test_the_command_takes_the_options_of_the_model_below_its_flags(tmp_path, capsys):
    (tmp_path / "kept.py").write_text(
        "import pyomo.environ as pyo, pyomo_mal as mal\n"
        "m = pyo.ConcreteModel()\n"
        "m.x = pyo.Var()\n"
        "m.f = pyo.Objective([1, 3], rule=lambda m, a: (m.x - a) ** 2)\n"
        "mal.set_options(m, points=4, tee=True)\n"
    )
    assert main(["solve", str(tmp_path / "kept.py"), "--points", "3"]) == 0
    assert "3 of 3 points" in capsys.readouterr().out
