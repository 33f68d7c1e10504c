"""Integers, Booleans and a missing objective on every route from the results to the model."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction


@pytest.fixture
def plant():
    """A large plant makes 4 to 6 and needs a permit, a small one up to 1. The front has n = 0, 1, 4, 5 and 6."""
    m = pyo.ConcreteModel()
    m.n, m.permit = pyo.Var(domain=pyo.Integers, bounds=(0, 6)), pyo.BooleanVar()
    m.size = Disjunction(expr=[[m.n <= 1], [m.n >= 4]])
    m.law = pyo.LogicalConstraint(expr=m.permit.equivalent_to(m.size.disjuncts[1].indicator_var))
    m.cost, m.output = pyo.Objective(expr=3 * m.n), pyo.Objective(expr=m.n, sense=pyo.maximize)
    return m


def state(m):
    return repr([m.n.value, m.permit.value, *(each.indicator_var.value for each in m.size.disjuncts)])


SMALL, LARGE = "[1.0, False, True, False]", "[4.0, True, False, True]"


def test_every_legacy_route_writes_integers_and_booleans(solver, plant):
    twin, results = plant.clone(), solver.solve(plant, select=1)
    assert state(plant) == SMALL
    plant.solutions.select(2)
    results.front.load_into(twin, 2)
    assert state(plant) == state(twin) == LARGE
    plant.solutions.load_from(solver.solve(plant, select=1, load_solutions=False))
    assert state(plant) == SMALL
    problem = results.problem
    counts = problem.number_of_binary_variables, problem.number_of_integer_variables
    assert (*counts, problem.number_of_continuous_variables) == (3, 1, 0)
    assert all(map(solver.has_capability, ("integer", "sos1", "sos2")))


def test_the_newer_interface_gives_booleans_as_booleans(plant, newer_solver):
    loader = newer_solver.solve(plant, select=1).solution_loader
    assert state(plant) == SMALL and loader.solution(2).get_vars()[plant.permit] is True
    loader.solution(2).load_vars()
    assert state(plant) == LARGE


def test_one_objective_has_both_bounds(solver, plant, newer_solver):
    plant.cost.deactivate()
    problem = solver.solve(plant).problem
    assert problem.lower_bound == 6 <= problem.upper_bound < 6.001
    assert 6 <= newer_solver.solve(plant).objective_bound < 6.001


def test_a_model_without_an_objective(solver, model, tmp_path, newer_solver):
    del model.near, model.far
    model.sum, model.dual = pyo.Constraint(expr=model.x + 2 * model.y == 3), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(model, load_solutions=False)
    results.write(filename=str(tmp_path / "results.json"))
    model.solutions.load_from(results)
    assert pyo.value(model.sum.body) == pytest.approx(3) and model.dual[model.sum] == pytest.approx(0, abs=1e-6)
    assert results.problem.number_of_objectives == 0 and newer_solver.solve(model).incumbent_objective is None
