"""The paper's method from model to front."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

from models import paper
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.steepest import Steepest, idleness
from pyomo_mal.search.smooth.cover.untargeted import later_budget
from tests.benchmarks.nlp import Nlp
from tests.solving import column, front_of, parabolas, pyomo_violation, solve


def distance_from_stationarity(model, front):
    """By KKT conditions that share nothing with the solver: the shortest mix of unit gradients and normals."""
    import casadi as ca

    nlp, worst = Nlp(model), 0.0
    rows, lower, upper = ca.vertcat(nlp.rows, nlp.x), np.r_[nlp.row_lower, nlp.lower], np.r_[nlp.row_upper, nlp.upper]
    function = ca.Function("kkt", [nlp.x], [ca.jacobian(nlp.objectives, nlp.x), rows, ca.jacobian(rows, nlp.x)])
    for x in np.column_stack([column(front, variable.name) for variable in nlp.variables]):
        gradients, values, normals = (part.full() for part in function(x))
        if not np.isfinite(gradients).all():  # the tip of a root, which is a minimum
            continue
        gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1.0)
        cone = np.vstack([-normals[values[:, 0] < lower + 1e-5], normals[values[:, 0] > upper - 1e-5]])
        system = np.block([[gradients.T, cone.T], [np.ones(len(gradients)), np.zeros(len(cone))]])
        worst = max(worst, nnls(system, np.eye(len(system))[-1])[1])
    return worst


@pytest.mark.parametrize("name", paper.PROBLEMS)
def test_feasible_stationary_points_on_each_problem_of_the_paper(name):
    model = paper.PROBLEMS[name]()
    front = front_of(model, method="steepest", weight_solver="auto", points=4, starts=8, max_iterations=2000)
    assert len(front) > 1
    assert pyomo_violation(model, front) <= 1e-6
    assert distance_from_stationarity(model, front) < 1e-4


def test_ten_points_of_bnh1_through_cvxpy(monkeypatch):
    import cvxpy

    solvers, solve = [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **how: solvers.append(how["solver"]) or solve(self, **how))
    front = front_of(paper.bnh1(), method="steepest", points=10)
    assert len(front) == 10 and set(solvers) == {"OSQP"}
    assert front.variables[:, 0] == pytest.approx(front.variables[:, 1], abs=1e-5)


@pytest.fixture
def runs_started(monkeypatch):
    """The runs of each batch as they begin. The default method must not be called."""
    batches, start = [], Steepest.start
    monkeypatch.setattr(Steepest, "start", lambda *given: batches.append(start(*given)[:]) or start(*given))
    monkeypatch.setattr(Newton, "start", lambda *given: pytest.fail("Newton ran"))
    return batches


def test_every_round_gets_the_steps_that_were_asked_for(runs_started):
    front_of(paper.bnh1(), method="steepest", weight_solver="auto", points=8, starts=4, max_iterations=1234)
    assert len(runs_started) > 1 and {budget for runs in runs_started for budget in runs.budget} == {1234}


def test_no_starts_means_one_run_from_the_models_values(runs_started):
    m = parabolas()
    m.x.value = 2.25
    front = solve(m, method="steepest", weight_solver="auto", starts=0).front
    assert [len(runs) for runs in runs_started] == [1] and front.variables.tolist() == [[2.25]]
    # At a stationary start only ε moves: 0.01 · 0.75 · 0.9^(k − 1) is last at least 1e-6 for k = 85.
    assert front.steps == 85


def test_the_first_violation_is_compared_with_that_of_the_start(runs_started):
    m = parabolas()
    m.x.value, m.y = 2, pyo.Var(initialize=5)
    m.c = pyo.Constraint(expr=m.x + m.y == 4)
    solve(m, method="steepest", weight_solver="auto", starts=0)
    assert runs_started[0].infeasibility.tolist() == [3]


def test_later_rounds_get_twice_the_usual_steps_of_a_solved_run():
    solved = np.array([True, True, True, False])
    assert later_budget(SimpleNamespace(steps=np.array([90, 400, 4000, 5000]), solved=solved)) == 800
    assert later_budget(SimpleNamespace(steps=np.full(4, 90), solved=solved)) == 300


def test_idle_steps_are_counted_until_one_moves():
    counts = idleness(np.full(3, 7.0), np.array([1, 1, 1e-12]), np.array([True, False, True]))
    assert counts.tolist() == [0, 8, 27]


def test_an_equality_whose_multiplier_is_negative():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.f, m.g = pyo.Objective(expr=m.x), pyo.Objective(expr=m.x + (m.y - 1) ** 2)
    m.c = pyo.Constraint(expr=m.x - m.y**2 == 1)
    front = front_of(m, method="steepest", points=5, starts=10)
    y = column(front, "y")
    assert len(front) == 5 and y.min() > -1e-5 and y.max() < 0.5 + 1e-5
    assert column(front, "x") == pytest.approx(1 + y**2, abs=1e-6)
    assert front.duals == pytest.approx(1, abs=1e-5)  # Pyomo's sign: λ = −1


@pytest.mark.parametrize("method", ["newton", "steepest"])
@pytest.mark.parametrize("weight_solver", ["auto", "osqp", "cvxpy"])
@pytest.mark.parametrize("objectives", [2, 3])
def test_every_weight_solver_works_with_both_methods(method, weight_solver, objectives):
    m = parabolas()
    if objectives == 3:
        m.middle = pyo.Objective(expr=(m.x - 2) ** 2)
    x = column(front_of(m, method=method, weight_solver=weight_solver, points=8), "x")
    assert len(x) == 8 and 1 - 1e-5 < x.min() < 1.3 and 2.7 < x.max() < 3 + 1e-5
