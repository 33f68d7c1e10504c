"""What the `pyomo.contrib.solver` interface does with several objectives. One objective is in test_conformance."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError, NoSolutionError


@pytest.fixture
def solver():
    return SolverFactory("mal")


def test_the_front_is_the_solution_pool(solver, model, capfd):
    results = solver.solve(model, points=5)
    pyo.assert_optimal_termination(results)
    front, loader = results.front, results.solution_loader
    compromise = model.x.value
    assert compromise == pytest.approx(2, abs=0.05)
    assert results.incumbent_objective == pytest.approx(pyo.value(model.near))
    assert results.extra_info.iteration_count == front.steps
    assert loader.get_solution_ids() == [0, 1, 2, 3, 4]
    for i in loader.get_solution_ids():
        loader.solution(i).load_solution()
        assert model.x.value == front.variables[i, 0]
    with loader.solution(0):
        assert loader.get_vars()[model.x] == pytest.approx(1, abs=1e-3)
    assert loader.get_vars([model.x])[model.x] == compromise
    assert loader.get_vars([model.unused])[model.unused] == 9
    with pytest.raises(ValueError, match="5 points"):
        loader.solution(5).load_vars()
    assert capfd.readouterr() == ("", "")


def test_precedence_of_the_sources_of_options(model):
    solver = SolverFactory("mal", points=2)
    assert len(solver.solve(model).front) == 2
    solver.config.solver_options["points"] = "3"
    assert len(solver.solve(model).front) == 3
    assert len(solver.solve(model, solver_options={"points": 4}).front) == 4
    results = solver.solve(model, solver_options={"points": 4}, points=5, select=4, objectives=[model.near, "far"])
    assert len(results.front) == results.solver_config.points == 5
    assert model.x.value == pytest.approx(3, abs=1e-3)
    assert len(solver.solve(model).front) == 3


@pytest.mark.parametrize("keywords", [{"pionts": 3}, {"solver_options": {"pionts": 3}}])
def test_an_unknown_option_suggests_the_nearest(solver, model, keywords):
    with pytest.raises(ValueError, match="Did you mean 'points'"):
        solver.solve(model, **keywords)


def test_a_bad_value_is_refused_when_it_is_set(solver):
    with pytest.raises(ValueError, match="from 1 to 100,000"):
        solver.config.points = 0


@pytest.mark.parametrize("name", ["time_limit", "timelimit"])
def test_both_spellings_of_the_time_limit(solver, model, name):
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **{name: 0})
    assert results.termination_condition == TerminationCondition.maxTimeLimit


def test_the_log_goes_to_each_stream(solver, model):
    stream, timer = io.StringIO(), HierarchicalTimer()
    results = solver.solve(model, points=3, tee=[stream], timer=timer)
    assert "stationarity" in results.solver_log
    assert stream.getvalue() == results.solver_log + "\n"
    assert timer.get_timers() == ["solve"]


def test_a_partial_front_survives_the_exception(solver, model, ending_with):
    ending_with("userInterrupt")
    with pytest.raises(NoOptimalSolutionError, match="interrupted") as raised:
        solver.solve(model, points=5)
    assert (len(raised.value.results.front), model.x.value) == (5, -4)
    results = solver.solve(model, points=5, raise_exception_on_nonoptimal_result=False)
    assert results.solution_status == SolutionStatus.feasible
    assert model.x.value == pytest.approx(2, abs=0.05)


def test_with_no_point_nothing_changes(solver, infeasible):
    solver.config.raise_exception_on_nonoptimal_result = False
    with pytest.raises(NoFeasibleSolutionError, match="low|high"):
        solver.solve(infeasible)
    results = solver.solve(infeasible, load_solutions=False)
    assert (len(results.front), results.solution_loader.get_solution_ids()) == (0, [])
    with pytest.raises(NoSolutionError):
        results.solution_loader.load_solution()
    assert (infeasible.x.value, infeasible.x.stale) == (-4, False)
