"""The paper's method from model to front."""

import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

from models import paper
from models.box import box, minimize
from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import run
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.engine.steepest.descent import Steepest
from pyomo_mal.front.storage import read_container
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.records.points import Status
from pyomo_mal.running.checkpoint import VERSION
from pyomo_mal.search.recipes.linear import LinearRecipe
from tests.benchmarks.nlp import Nlp
from tests.engine.problems import problem_of
from tests.solving import assert_covers, column, front_of, parabolas, pyomo_violation, solve


def distance_from_stationarity(model, front):
    """By KKT conditions that share nothing with the solver: the shortest mix of unit gradients and normals."""
    import casadi as ca

    nlp, worst = Nlp(model), 0.0
    rows, lower, upper = ca.vertcat(nlp.rows, nlp.x), np.r_[nlp.row_lower, nlp.lower], np.r_[nlp.row_upper, nlp.upper]
    function = ca.Function("kkt", [nlp.x], [ca.jacobian(nlp.objectives, nlp.x), rows, ca.jacobian(rows, nlp.x)])
    for x in np.column_stack([column(front, variable.name) for variable in nlp.variables]):
        gradients, values, normals = (part.full() for part in function(x))
        if not np.abs(gradients).max() < 1e6:  # the tip of a root, which is a minimum
            continue
        gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1.0)
        cone = np.vstack([-normals[values[:, 0] < lower + 1e-5], normals[values[:, 0] > upper - 1e-5]])
        system = np.block([[gradients.T, cone.T], [np.ones(len(gradients)), np.zeros(len(cone))]])
        worst = max(worst, nnls(system, np.eye(len(system))[-1])[1])
    return worst


@pytest.fixture(autouse=True)
def without_newton(request, monkeypatch):
    if "both_methods" not in request.node.name:
        monkeypatch.setattr(Newton, "__init__", lambda *given: pytest.fail("Newton's method was called"))


@pytest.mark.parametrize("name", paper.PROBLEMS)
def test_a_front_of_stationary_points_on_each_problem_of_the_paper(name):
    model = paper.PROBLEMS[name]()
    front = front_of(model, method="steepest", weight_solver="auto", points=8)
    assert len(front) == 8
    assert pyomo_violation(model, front) <= 1e-6
    assert distance_from_stationarity(model, front) < 1e-4


_SHARES = np.linspace(0, 1, 2001)
_DEB = 0.1 + 0.9 * _SHARES


@pytest.mark.parametrize(
    "name, reference",
    [
        ("zdt1", [_SHARES**2, 1 - _SHARES]),
        ("zdt2", [_SHARES, 1 - _SHARES**2]),
        ("deb", [_DEB, (1 - 0.8 / np.e) / _DEB]),  # in the narrow valley. The broad one has 1.2 / f₁
    ],
)
def test_the_whole_front_is_covered_evenly(name, reference):
    front = front_of(paper.PROBLEMS[name](), method="steepest", points=12)
    assert_covers(front.objectives, np.column_stack(reference), 12)


def test_ten_proven_points_of_bnh1_through_cvxpy(monkeypatch):
    import cvxpy

    solvers, real = [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **how: solvers.append(how["solver"]) or real(self, **how))
    model = paper.bnh1()
    model.c[2].deactivate()  # it never binds, and is not convex
    front = front_of(model, method="steepest", points=10)
    assert len(front) == 10 and set(solvers) == {"OSQP"} and front.proven_global
    assert front.variables[:, 0] == pytest.approx(front.variables[:, 1], abs=1e-5)


def test_a_solve_does_not_depend_on_the_one_before():
    first, second = (front_of(paper.fds(3), method="steepest", points=5).objectives for _ in range(2))
    assert (first == second).all()


def test_an_aspiration_is_met_exactly_and_a_gap_is_closed():
    m = parabolas()
    front_of(m, method="steepest", points=3, select={"near": 0.25})
    assert m.x.value == pytest.approx(1.5, abs=1e-6)
    assert front_of(parabolas(), method="steepest", gap=0.05).gap <= 0.05


def test_a_linear_model_is_not_left_to_the_simplex_method(monkeypatch):
    monkeypatch.setattr(LinearRecipe, "__init__", lambda *given: pytest.fail("The simplex method was called"))
    m, (x, y) = box((0, None), (0, None))
    front = front_of(minimize(m, [x, y], [x + 2 * y >= 3, 2 * x + y >= 3]), method="steepest", points=5)
    expected = [[0, 3], [0.5, 2], [1, 1], [2, 0.5], [3, 0]]
    assert front.proven_global and front.objectives == pytest.approx(np.array(expected), abs=0.1)


def test_infeasibility_is_diagnosed_by_the_same_method():
    m, (x, y) = box((None, None), (None, None))
    results = solve(minimize(m, [x, y], [x**2 + y**2 <= 1, x + y >= 3]), method="steepest")
    assert results.solver.termination_condition == "infeasible"


def test_integers():
    """With n = 0, 1, 2 the fronts are one parabola, moved by (n, −2n). Each is the best somewhere."""
    m = parabolas()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    m.near.expr, m.far.expr = m.near.expr + m.n, m.far.expr - 2 * m.n
    front = front_of(m, method="steepest", points=6)
    assert front.proven_global and front.ideal == pytest.approx([0, -4], abs=1e-5) and len(front) == 6


def test_a_checkpoint_of_scattered_points_is_kept_and_completed(tmp_path):
    """It has x = 1, 1.835, 2.263, 2.602 and 3. The even five are 0.5 apart."""
    path = shutil.copy(Path(__file__).parents[1] / "search" / "data" / "version2-steepest.checkpoint", tmp_path)
    front = front_of(parabolas(), method="steepest", points=5, checkpoint=path)
    assert front.proven_global and column(front, "x") == pytest.approx([1, 1.5, 2, 2.5, 3], abs=0.05)
    saved = read_container(path, "checkpoint", VERSION)[1]["x"]
    assert np.abs(saved - [1.83531221, 2.26267716, 2.60159977]).min(axis=0).max() < 1e-8


@np.errstate(all="ignore")
def runs_from(problem, x, reference, augmentation, step_limit=300, **options):
    x, ones = np.array(x, float), np.ones((len(x), problem.objectives))
    tables = x, np.zeros((len(x), problem.constraints)), ones, reference * ones, ones, augmentation * ones
    jobs = Jobs(*tables, ones[:, 0], 1e-9 * ones[:, 0], step_limit * ones[:, 0], np.zeros(len(x), bool))
    method = Steepest(problem, first_scales(problem), Options(weight_solver="auto", **options))
    return run(method, jobs, lambda: False, Monitor())


@pytest.mark.parametrize(
    "reference, augmentation, x, weights",
    [
        ([0, 0], [0, 0], [2, 1], [1 / 2, 1 / 2]),  # the ray f₁ = f₂
        ([0, 8], [0, 0], [1, 1], [3 / 4, 1 / 4]),  # the ray f₁ = f₂ − 8
        ([0, 1e3], [0, 0], [0, 1], [1, 0]),  # a ray that passes the front ends at its end
        ([0, 0], [1 / 4, 3 / 4], [3, 1], [1 / 4, 3 / 4]),  # a weighted sum
        ([0, 0], [0, 1], [4, 1], [0, 1]),  # one objective alone
    ],
)
def test_a_run_lands_where_it_is_aimed_from_any_start(reference, augmentation, x, weights):
    problem = problem_of([(-9, 9)] * 2, lambda x, y: ([x**2 + y**2, (x - 4) ** 2 + y**2], [pyo.exp(y - 1) >= 1]))
    points = runs_from(problem, [[-5, 3], [8, 1], [2, 9]], np.array(reference), np.array(augmentation))
    assert points.solved.all()
    # The constraint's slope of 1 balances the objectives' slope of 2.
    assert np.hstack([points.x, points.weights, points.y]) == pytest.approx(
        np.tile([*x, *weights, -2], (3, 1)), abs=1e-6
    )


def test_a_valley_that_is_a_hundred_thousand_times_longer_than_wide_is_followed_to_its_bound():
    """At the least of TRIDIA's third objective c = 2b. The others, with their least weights, then want c = 2."""
    problem = problem_of([(-1, 1)] * 3, lambda a, b, c: ([(2 * a - 1) ** 2, (2 * a - b) ** 2, (2 * b - c) ** 2], []))
    starts = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    points = runs_from(problem, starts, np.array([9, 9, 0]), 3e-5, step_limit=30)
    assert points.solved.all() and points.x == pytest.approx(np.tile([3 / 8, 1 / 2, 1], (20, 1)), abs=1e-3)


@pytest.mark.parametrize("max_iterations, steps", [(None, 20), (7, 7)])
def test_a_limit_in_newton_steps_is_multiplied_but_not_the_users_limit(max_iterations, steps):
    problem = problem_of([(-2, 2)] * 2, lambda x, y: ([100 * (y - x**2) ** 2 + (1 - x) ** 2], []))
    points = runs_from(problem, [[-1.2, 1]], 0, 1, step_limit=2, max_iterations=max_iterations)
    assert (points.status[0], points.steps[0]) == (Status.OUT_OF_STEPS, steps)


def test_a_subproblem_that_falls_without_end_is_begun_again_with_a_larger_penalty():
    """Off the constraint, −exp(u) outruns any square. On it, u is at most zero."""
    problem = problem_of([(None, None)] * 2, lambda u, x: ([x**2 - pyo.exp(u)], [u == -(x**2)]))
    points = runs_from(problem, [[-1, 1]], 0, 1, initial_penalty=1)
    assert points.solved[0] and points.x[0] == pytest.approx(0, abs=1e-6)


def test_an_infeasible_run_is_given_up_early():
    problem = problem_of([(None, None)] * 2, lambda x, y: ([x], [x**2 + y**2 <= 1, x + y >= 3]))
    points = runs_from(problem, [[0, 0]], 0, 1)
    assert points.status[0] == Status.STALLED and points.steps[0] < 200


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
