"""Reduced problems are solved by SciPy, restored, and checked against the original and its KKT conditions."""

from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

from pyomo_mal.mip.program import linear_part
from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.problem import Problem
from pyomo_mal.problem.reduction.reduced import ReducedProblem, reduction_of
from pyomo_mal.search.recipes import choosing
from pyomo_mal.search.smooth import reduced_runner
from tests.modeling.test_derivatives import translated
from tests.solving import solve

INF = np.inf


def linear(costs, rows, limits, bounds, constant=0.0, **more):
    matrix, (m, n) = np.vstack([costs, rows]).astype(float), np.shape(rows)
    expansion, unknown = Expansion.affine(matrix, range(n), constant), np.full(len(matrix) + n, np.nan)
    limits, bounds = np.array(limits, float).T, np.array(bounds, float).T
    tables = *limits, *bounds, unknown[:n], unknown[:n], unknown[n:], np.zeros(m, bool)
    return Problem(expansion, (BackTransform(),) * len(costs), *tables, **more)


def random_lp(seed):
    """Feasible at a known point and bounded by known duals, with decimal data and much that is tight or repeated."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(6, 30), rng.integers(4, 24)
    x = rng.integers(-20, 20, n) / 10 * (rng.random(n) < 0.7)
    lower, upper = (x + sign * rng.choice([0, 0.3, 2, INF], n, p=[0.25, 0.2, 0.2, 0.35]) for sign in (-1, 1))
    rows = np.zeros((m, n))
    for i in range(m):
        used = rng.choice(n, rng.choice([1, 2, 2, 3, 3, 5]), replace=False)
        rows[i, used] = rng.choice([-2.5, -1, -0.1, 0.7, 1, 3], len(used))
        if i and rng.random() < 0.15:
            rows[i] = rows[rng.integers(i)] * rng.choice([-2, 0.3, 1])
    constant = rng.choice([0, 0.1, 20000.3], m + 2)
    room = rng.choice([0, 0.5, INF], (2, m), p=[0.3, 0.3, 0.4]) * (rng.random(m) < 0.65).astype(float).clip(1e-300)
    limits = rows @ x + constant[2:] + np.array([[-1], [1]]) * np.where(room < 1e-200, 0, room)

    def pulls(low, high):
        return rng.random((2, len(low))) * np.isfinite(low) - rng.random((2, len(low))) * np.isfinite(high)

    return linear(pulls(*limits) @ rows + pulls(lower, upper), rows, limits.T, np.c_[lower, upper], constant)


def by_scipy(problem, weights):
    """x, and the multipliers of the constraints."""
    matrix, q = linear_part(problem).toarray(), problem.objectives
    if not problem.columns:
        return np.empty(0), np.zeros(problem.constraints)
    limits = np.r_[problem.row_upper, -problem.row_lower] - np.outer([1, -1], problem.expansion.constant[q:]).ravel()
    rows, own, y = np.vstack([matrix[q:], -matrix[q:]]), limits < INF, np.zeros(len(limits))
    found = linprog(weights @ matrix[:q], rows[own], limits[own], bounds=np.c_[problem.lower, problem.upper])
    assert found.success
    y[own] = -found.ineqlin.marginals
    return found.x, np.subtract(*y.reshape(2, -1))


def assert_kkt(problem, weights, x, y):
    values = problem.functions.values(x[None])[0, len(weights) :]
    slopes = problem.functions.gradient(problem.functions.derivatives(x[None])[0], np.r_[weights, y][None])[0]
    levels, pulls = np.r_[x, values], np.r_[slopes, -y]
    below, above = levels - np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper] - levels
    assert min(below.min(), above.min()) > -1e-7
    assert np.abs(pulls) @ np.minimum(np.where(pulls > 0, below, above), 1.0) < 1e-5


def assert_priced(model, front):
    translation = translated(model)
    for x, weights, duals in zip(front.variables, front.weights, front.duals, strict=True):
        assert_kkt(translation.problem, weights, x[np.argsort(translation.columns)], -duals)


def test_restored_values_and_duals_are_optimal_for_any_weights():
    steps, sizes = Counter(), np.zeros(2)
    for seed in range(100):
        reduced = reduction_of(original := random_lp(seed))
        steps.update({type(step).__name__ for step in reduced._steps})
        sizes += [problem.columns + problem.constraints for problem in (original, reduced.problem)]
        for weights in np.array([[1, 0], [0.3, 0.7]]):
            x, y = by_scipy(reduced.problem, weights)
            restored = reduced.restored_values(x[None])
            duals = reduced.restored_multipliers(restored, weights[None], y[None])
            values = original.functions.values(np.vstack([restored, by_scipy(original, weights)[0]]))[:, :2] @ weights
            assert values[0] == approx(values[1], abs=1e-6), seed
            assert_kkt(original, weights, restored[0], duals[0])
            assert reduced.reduced_multipliers(weights[None], duals)[0] == approx(y, abs=1e-7), seed
    assert len(steps) == 5 and min(steps.values()) > 10 and sizes[1] < sizes[0] / 2


def test_rounding_is_no_contradiction_but_a_real_one_is_left_to_the_search():
    def reduced(limit):
        return reduction_of(linear([[1, 1]], [[0.1, 0.7]], [(-INF, limit)], [(1, 2), (1, 2)], [0, 20000.0]))

    assert reduced(20000.8).restored_values(np.empty((1, 0))).tolist() == [[1, 1]]
    assert reduced(20000.79) is None


def test_a_derived_bound_is_rounded_outwards():
    """20000.8 − 20000 is less than 0.8 in floating point."""
    bounds = [(20000, 20000), (0, INF)]
    reduced = reduction_of(linear([[0, 1], [0, -1]], [[1, 1]], [(-INF, 20000.8)], bounds))
    assert 0.8 <= reduced.problem.upper[0] < 0.8 + 1e-9


def test_a_point_on_a_widened_bound_still_meets_its_row():
    original = linear([[0, 1], [0, -1]], [[-1, 1]], [(-INF, 0)], [(1e10 + 0.1,) * 2, (0, INF)])
    assert reduction_of(original).problem.upper[0] == 1e10 + 0.1


def test_a_total_agrees_with_its_parts_as_they_are_restored():
    """The shortfall is 20000.8 − supply, which the widened bound on the supply takes below zero."""
    bounds = [(0, INF), (0, INF), (-INF, INF), (0, 1)]
    rows, limits = [[1, 1, 0, 0], [0, 1e7, -1, 1], [1, 0, 0, 1]], [(20000.8, 20000.8), (0, 0), (1, INF)]
    reduced = reduction_of(original := linear([[0, 0, 1, 0], [1, 0, 0, -1]], rows, limits, bounds))
    x = reduced.restored_values(by_scipy(reduced.problem, np.array([1.0, 0.0]))[0][None])
    assert original.excess(original.functions.values(x)[:, 2:]).max() < 1e-8


def test_factors_do_not_grow_along_a_chain():
    n = 200
    rows, ends = np.eye(n - 1, n) * 2 - np.eye(n - 1, n, 1), np.eye(n)[[0, -1]] * [[1], [-1]]
    reduced = reduction_of(linear(ends, rows, [(0.1, 0.1)] * (n - 1), [(-5, 5)] * n))
    x = reduced.restored_values(by_scipy(reduced.problem, np.array([0.0, 1.0]))[0][None])[0]
    assert reduced.problem.columns < n / 4 and x == approx(0.1 + 4.9 * 0.5 ** np.arange(n)[::-1])


def test_a_free_variable_stays_where_its_formula_would_fill_the_matrix():
    rng = np.random.default_rng(0)
    rows = np.block([[np.ones((1, 21)), np.zeros((1, 20))], [np.ones((20, 1)), np.zeros((20, 20)), np.eye(20)]])
    limits, bounds = [(3, 3)] + [(0, 1)] * 20, [(-INF, INF)] + [(0, 1)] * 40
    original = linear(np.outer([1, -1], rng.random(41)), rows, limits, bounds)
    assert 0 in (reduced := reduction_of(original)).columns
    assert len(reduced.problem.expansion.linear) <= len(original.expansion.linear)


def test_an_integer_keeps_its_column_and_its_bounds():
    rows, limits = [[1, -0.5, 0], [2, 0, 0], [1, 0, -2]], [(0, 0), (-INF, 5), (0, 0)]
    reduced = reduction_of(linear(np.outer([1, -1], [1, 1, 1]), rows, limits, [(0, 9)] * 3, integers=np.array([0, 2])))
    assert reduced.columns.tolist() == [0, 2] and reduced.problem.integers.tolist() == [0, 1]
    assert reduced.problem.upper.tolist() == [9, 9]


def flowsheet(units=6):
    """Each unit has its own inlet and outlet, and an arc equates them. The last arc is inside one nonlinear term."""
    m, k = pyo.ConcreteModel(), range(units)
    m.inlet, m.outlet, m.duty, m.bill = (pyo.Var(k, bounds=(0.1, 50), initialize=1) for _ in range(4))
    m.feed = pyo.Constraint(expr=m.inlet[0] == 1)
    m.unit = pyo.Constraint(k, rule=lambda m, i: m.outlet[i] <= pyo.log(m.inlet[i] + m.duty[i]) + m.inlet[i])
    m.arc = pyo.Constraint(k[1:], rule=lambda m, i: m.inlet[i] == m.outlet[i - 1])
    m.billed = pyo.Constraint(k, rule=lambda m, i: m.bill[i] == (1 + i / 10) * m.duty[i] + 0.5)
    m.twin = pyo.Var(bounds=(0.1, 50), initialize=1)
    m.same = pyo.Constraint(expr=m.twin == m.duty[0])
    m.cost = pyo.Objective(expr=sum(m.bill.values()) + pyo.exp((m.twin + m.duty[0]) / 20) + m.inlet[2] ** 2 / 9)
    m.loss = pyo.Objective(expr=-m.outlet[units - 1])
    return m


@pytest.fixture
def reduce_all(monkeypatch):
    return lambda: monkeypatch.setattr(reduced_runner, "_LEAST_SIZE", 0)


def test_the_linear_equalities_of_a_nonlinear_model_go_and_get_their_prices_back(reduce_all):
    original = translated(flowsheet()).problem
    assert (reduction_of(original).problem.constraints, original.constraints) == (7, 19)
    plain = solve(flowsheet(), points=4).front
    reduce_all()
    front = solve(flowsheet(), points=4).front
    assert front.proven_global and front.objectives == approx(plain.objectives, rel=1e-4)
    assert_priced(flowsheet(), front)


def test_a_point_that_misses_the_original_problem_is_mended_there(monkeypatch, reduce_all):
    plain, exact = solve(flowsheet(), points=3).front, ReducedProblem.restored_values
    reduce_all()
    monkeypatch.setattr(ReducedProblem, "restored_values", lambda self, x: exact(self, x) + 1e-4)
    front = solve(flowsheet(), points=3).front
    assert front.objectives == approx(plain.objectives, rel=1e-4) and front.violation.max() < 1e-6


def wordy_supply(hours=24):
    """Wind emits nothing, so the face of least carbon has no end."""
    m, t, rng = pyo.ConcreteModel(), range(hours), np.random.default_rng(1)
    m.need = pyo.Param(t, initialize=dict(enumerate(rng.uniform(3e4, 6e4, hours))), mutable=True)
    m.size, m.total = (pyo.Var(within=pyo.NonNegativeReals) for _ in "ab")
    m.wind, m.gas, m.fuel, m.co2 = (pyo.Var(t, within=pyo.NonNegativeReals) for _ in "abcd")
    m.built = pyo.Constraint(expr=m.total == m.size + 100)
    m.weather = pyo.Constraint(t, rule=lambda m, h: m.wind[h] <= rng.uniform(0.1, 1) * m.total)
    m.balance = pyo.Constraint(t, rule=lambda m, h: m.wind[h] + m.gas[h] == m.need[h])
    m.burnt = pyo.Constraint(t, rule=lambda m, h: m.fuel[h] == 2.5 * m.gas[h])
    m.emitted = pyo.Constraint(t, rule=lambda m, h: m.co2[h] == 0.2 * m.fuel[h])
    m.cost = pyo.Objective(expr=900 * m.size + 30 * sum(m.fuel.values()))
    m.carbon = pyo.Objective(expr=sum(m.co2.values()))
    return m


def test_a_reduced_lp_follows_changed_data_to_the_simplex_methods_front(monkeypatch, reduce_all):
    m = wordy_supply()
    for need in (4e4, 9e4):
        m.need[3] = need
        monkeypatch.undo()
        corners = solve(m.clone(), points="all").front.objectives
        reduce_all()
        monkeypatch.setattr(choosing, "suits_the_engine", lambda *_: True)
        monkeypatch.setattr(choosing, "LinearRecipe", lambda _: pytest.fail("simplex"))
        front = solve(m, points=5).front
        assert front.proven_global and front.objectives[:, 1] == approx(np.interp(front.objectives[:, 0], *corners.T))
        assert_priced(m, front)
