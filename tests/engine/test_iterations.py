"""Single iterations of Algorithms 1 and 2 and of the Newton step, against values worked out by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.driver import run
from pyomo_mal.engine.line_search import backtrack
from pyomo_mal.engine.multipliers import next_penalty
from pyomo_mal.engine.newton.barrier import longest_step
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.engine.steepest.descent import Steepest
from pyomo_mal.engine.steepest.subproblem import best_level, merits
from pyomo_mal.engine.steepest.units import RunUnits
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from tests.modeling.test_derivatives import translated


def problem_of(objectives, constraints=lambda x, y: [], bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y, m.f, m.c = pyo.Var(bounds=bounds), pyo.Var(), pyo.ObjectiveList(), pyo.ConstraintList()
    for objective in objectives(m.x, m.y):
        m.f.add(objective)
    for constraint in constraints(m.x, m.y):
        m.c.add(constraint)
    return translated(m).problem


def one_job(problem, x, reference=(0.0, 0.0)):
    """One step from x."""
    ones, y = np.ones((1, 2)), np.zeros((1, problem.constraints))
    tables = np.array([x], float), y, ones / 2, np.array([reference]), ones, 0 * ones
    return Jobs(*tables, barrier=np.zeros(1), aim=np.ones(1), step_limit=np.ones(1), spare=np.zeros(1, bool))


def test_the_augmented_lagrangian():
    # τ = 2. h = 3 with λ = 1 adds 3 + 9. g = 1 with μ = 2 adds 2 + 1. g = −5 with μ = 4 is cut at −2: −8 + 4.
    arrays = [[10, 20]], [[3]], [[1, -5]], [[1]], [[2, 4]], [2]
    assert merits(*map(np.array, arrays)).tolist() == [[21, 31]]


def test_the_level_of_the_caps():
    # With φ = (1, 3, −9), no multipliers and a stiffness of 2, a price of 1 is met by 2·(3 − t) alone, and a price
    # of 8 by 2·(3 − t) + 2·(1 − t).
    offsets, stiffness = np.tile([1.0, 3, -9], (2, 1)), np.full((2, 3), 2.0)
    assert best_level(offsets, 0 * offsets, stiffness, np.array([1.0, 8])).tolist() == [2.5, 0]


@pytest.fixture
def as_printed(monkeypatch):
    """Starts one run in the model's own units, and with κ = 1, at which the objectives are the model's too."""
    monkeypatch.setattr(RunUnits, "of_constraints", lambda _, runs: (runs.h_unit, runs.g_unit))
    monkeypatch.setattr(RunUnits, "set_variables", lambda _, runs: setattr(runs, "x_unit", np.ones_like(runs.x)))
    monkeypatch.setattr(RunUnits, "set_first_length", lambda *_: None)

    def start(problem, x, **options):
        method = Steepest(problem, first_scales(problem), Options(**options))
        runs = method.start(one_job(problem, x))
        method.subproblem.set_spread(runs, np.ones(1))
        runs.memory[:] = runs.merit[:, None]
        return method, runs

    with np.errstate(all="ignore"):
        yield start


@pytest.mark.parametrize("weight_solver", ["auto", "osqp", "cvxpy"])
def test_one_step_of_algorithm_2(weight_solver, as_printed):
    # At (1, 1) the gradients are (2, 2) and (−6, 2). So w = (3/4, 1/4), d = (0, −2) and |θ| = 1. The whole step
    # leads to (1, −1), which is no better, and half of it to (1, 0). That point is critical.
    problem = problem_of(lambda x, y: [x**2 + y**2, (x - 4) ** 2 + y**2])
    method, runs = as_printed(problem, [1, 1], weight_solver=weight_solver)
    direction = method.direction(runs)
    assert np.r_[runs.w[0], direction.step[0], direction.slope[0]] == pytest.approx(
        [3 / 4, 1 / 4, 0, -2, -4, -4], abs=1e-6
    )
    length, _ = backtrack(direction.merit_at, runs.memory, direction.slope, method.options, 2)
    method.advance(runs, direction, length)
    assert runs.x[0] == pytest.approx([1, 0], abs=1e-6) and not runs.is_critical[0]
    assert not method.direction(runs).step.any() and runs.is_critical[0]


def test_the_step_is_made_of_the_weights_that_cvxpy_returns(as_printed, monkeypatch):
    """Even of wrong ones: (1/2, 1/2) in the example above gives d = (2, −2)."""
    import cvxpy

    def answer_wrongly(problem, **_):
        (weights,) = problem.variables()
        weights.value = np.full(weights.shape, 1 / 2)

    method, runs = as_printed(problem_of(lambda x, y: [x**2 + y**2, (x - 4) ** 2 + y**2]), [1, 1])
    monkeypatch.setattr(cvxpy.Problem, "solve", answer_wrongly)
    assert method.direction(runs).step[0] == pytest.approx([2, -2])


@pytest.mark.parametrize("least, expected", [(-1e12, -2), (0, 0)])
@pytest.mark.parametrize("before, penalty", [(1, 20), (2, 2)])
def test_one_update_of_algorithm_1(least, expected, before, penalty, as_printed):
    # At (3, 0) with τ = 2: h = −1, so λ = −2, or 0 in the printed range. The bounds 0 ≤ x ≤ 2 have g = (−3, 1), so
    # μ = (0, 2). The violation of 1 is below σ times an earlier 2, but after an earlier 1, τ grows tenfold.
    problem = problem_of(lambda x, y: [x, y], lambda x, y: [x + y == 3], bounds=(0, 2))
    method, runs = as_printed(problem, [1, 0], initial_penalty=2, equality_multiplier_min=least)
    sub, runs.x = method.subproblem, np.array([[3.0, 0]])
    sub.evaluate(runs)  # the functions are evaluated in the box, at (2, 0)
    sub.differentiate(runs)
    runs.is_critical[:], runs.last_h[:], runs.last_beta[:] = True, before, 0
    method.update_multipliers(runs)
    bounds = runs.mu[0, sub.lowers][0], runs.mu[0, sub.uppers][0]
    assert np.r_[runs.lam[0], bounds, runs.penalty].tolist() == [expected, 0, 2, penalty]


def test_the_penalty_grows_only_for_a_stalled_and_infeasible_run_and_has_a_cap():
    penalty, now, feasible = np.array([1, 1, 1, 5e11]), np.array([0.95, 0.85, 0.95, 1]), np.array([0, 0, 1, 0], bool)
    assert next_penalty(penalty, now, np.ones(4), feasible, Options()).tolist() == [10, 1, 1, 1e12]


@pytest.mark.parametrize("earlier, length", [((0, 0), 1 / 8), ((0, 3), 1 / 2), ((3, 0), 1 / 8), ((0, 13), 1)])
def test_every_objective_must_accept_the_step_against_its_own_largest_recent_value(earlier, length):
    def merit_at(_, lengths):
        return np.c_[-lengths, 16 * lengths**2 - 4 * lengths]

    memory = np.array([[earlier, (0, 0)]], float)
    assert backtrack(merit_at, memory, np.array([[-1.0, -4.0]]), Options(), 1)[0] == length


def test_a_trial_without_a_value_is_rejected():
    def merit_at(_, lengths):
        return np.where(lengths > 0.3, np.nan, -lengths)[:, None]

    assert backtrack(merit_at, np.zeros((1, 1, 1)), -np.ones((1, 1)), Options(), 1)[0] == 1 / 4


@np.errstate(all="ignore")
def test_one_newton_step_reaches_the_target_of_two_quadratics():
    # f₁ − f₂ = 8x − 16 is linear, so the target f₁ − f₂ = −8 is met at x = 1 at once. There y = 1 by the
    # constraint, whose multiplier is −2, and the weights (3/4, 1/4) balance the slopes 2 and −6.
    problem = problem_of(lambda x, y: [x**2 + y**2, (x - 4) ** 2 + y**2], lambda x, y: [y == 1])
    method = Newton(problem, first_scales(problem), Options())
    point = run(method, one_job(problem, [3, 2], reference=(-8.0, 0.0)), lambda: False, Monitor())
    assert np.r_[point.x[0], point.weights[0], point.y[0]] == pytest.approx([1, 1, 3 / 4, 1 / 4, -2], abs=1e-6)


def test_the_step_to_a_bound():
    assert longest_step(np.array([[0.5, -0.5], [-2, -4.5]]), 0.1) == pytest.approx([1, 0.2])
