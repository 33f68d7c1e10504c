"""Whole fronts against closed forms, and against grids on which the model is evaluated without the solver."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import pyomo_mal as mal
from models import design, paper
from models.box import box, minimize
from tests.benchmarks.nlp import Nlp
from tests.benchmarks.quality import feasible_front, measure, non_dominated
from tests.solving import assert_covers, column, front_of, parabolas, pyomo_violation, solve

T = np.linspace(0, 1, 2001)
CLOSED_FORMS = {
    "zdt1": np.c_[T**2, 1 - T],
    "zdt2": np.c_[T, 1 - T**2],
    "jos1": np.c_[4 * T**2, 4 * (1 - T) ** 2],
    "fon": 1 - np.exp(-4 * np.c_[T**2, (1 - T) ** 2]),
    "sch": np.c_[4 * T**2, 4 * (1 - T) ** 2],
    "bnh1": np.c_[200 * T**2, 50 * (1 - T) ** 2],
    "le1": np.c_[(np.r_[T**4, 1 - T**2] ** 2 / 2) ** 0.125, (np.r_[1 - T**4, T**2] ** 2 / 2) ** 0.25],
    "ikk1": np.c_[400 * T**2, 400 * (1 - T) ** 2, 0 * T],
    "deb": np.c_[0.1 + 0.9 * T, (1 - 0.8 / np.e) / (0.1 + 0.9 * T)],
    "zdt3": non_dominated(np.c_[T, 1 - T**0.5 - T * np.sin(10 * np.pi * T)]),
}
PROBLEMS = paper.PROBLEMS | design.PROBLEMS


def grid_front(model, *axes):
    """`axes` are in the order of the variables' names."""
    nlp, grid = Nlp(model), np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    return feasible_front(nlp, grid[:, [variable.index() for variable in nlp.variables]])


@pytest.mark.parametrize(
    "name, size",
    [(name, size) for name in ("zdt1", "zdt2") for size in (5, 10, 15, 20, 25, 30)]
    + [(name, size) for name in ("jos1", "fon") for size in (20, 25, 30, 35, 40, 45, 50)],
)
def test_table_1_at_every_size(name, size):
    assert_covers(front_of(PROBLEMS[name](size)).objectives, CLOSED_FORMS[name], 100)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["sch", "bnh1", "le1", "ikk1", "deb", "zdt3"])
def test_closed_forms(name, seed):
    assert_covers(front_of(PROBLEMS[name](), seed=seed).objectives, CLOSED_FORMS[name], 100)


@pytest.mark.parametrize(
    "name, axes",
    [
        ("mlf1", [np.linspace(0, 20, 20001)]),
        ("dgo1", [np.linspace(-10, 13, 20001)]),
        ("tnk", [np.linspace(0, 1.1, 500), np.linspace(1e-9, 1.1, 500)]),
        ("kursawe", [np.linspace(-1.2, 0, 61)] * 3),
        ("tridia", [np.linspace(-1, 1, 25)] * 3),
        ("crashworthiness", [np.linspace(1, 3, 7)] * 5),
    ],
)
def test_no_point_of_a_grid_is_better_or_left_uncovered(name, axes):
    model = PROBLEMS[name]()
    front = front_of(model)
    quality = measure(front.objectives, grid_front(model, *axes))
    assert quality.distinct == 100 and quality.off_front < 1e-3 and quality.end_miss < 1e-3
    assert quality.epsilon < (0.01 if len(front.objective_names) == 2 else 0.06)
    assert pyomo_violation(model, front) <= 1e-6


@pytest.mark.parametrize("objectives, cover", [(3, 0.1), (4, 0.2), (6, 0.35)])
def test_a_sphere_with_many_objectives(objectives, cover):
    m, x = box(*[(0, 1)] * objectives)
    front = front_of(minimize(m, x, [sum((v - 1) ** 2 for v in x) <= 1]))
    directions = np.abs(np.random.default_rng(0).normal(size=(2000, objectives)))
    quality = measure(front.objectives, 1 - directions / np.linalg.norm(directions, axis=1, keepdims=True))
    assert np.linalg.norm(front.objectives - 1, axis=1) == pytest.approx(1, abs=1e-6)
    assert quality.distinct == 100 and quality.epsilon < cover and front.ideal == pytest.approx(0, abs=1e-6)


def test_the_points_of_a_curve_are_evenly_spaced():
    steps = np.abs(np.diff(front_of(parabolas(), points=21).objectives / 4, axis=0)).sum(axis=1)
    assert steps == pytest.approx(2 / 20, rel=1e-4)


def test_the_end_of_a_linear_front_is_not_weakly_dominated():
    m, (a, b) = box((0, 20), (0, 40))
    front = front_of(minimize(m, [-a, -3 * a - 4 * b], [5 * a + 4 * b <= 200]), points=5)
    assert front.objectives[[0, -1]] == pytest.approx(np.array([[-20, -160], [-8, -184]]))


@pytest.mark.parametrize(
    "first",
    [
        lambda x, y: abs(x) + abs(y),
        lambda x, y: pyo.sqrt(x**2 + y**2) + 0.5 * abs(y),
        lambda x, y: MaxExpression([x + y, x - y, -x + y, -x - y]),
        lambda x, y: -MinExpression([x, -x]) + pyo.Expr_if(y >= 0, y, -2 * y),
        lambda x, y: abs(x) + abs(y) ** 0.5,
        lambda x, y: pyo.Expr_if(x <= 3, abs(x), 9 - x) + pyo.Expr_if(y <= 0, y**2 - y, 2 * y),
    ],
)
def test_kinks_along_the_whole_pareto_set(first):
    """Each first objective is |x| at y = 0, with a kink there."""
    m, (x, y) = box((-4, 5), (-2, 3))
    front = front_of(minimize(m, [first(x, y), (x - 2) ** 2]), points=30)
    assert_covers(front.objectives, np.c_[2 * T, 4 * (1 - T) ** 2], 30)


def test_a_kink_that_has_no_exact_reformulation():
    m, (x,) = box((-5, 10))
    saw = pyo.Expr_if(x <= 1, -x, pyo.Expr_if(x <= 3, x - 2, pyo.Expr_if(x <= 4, 4 - x, x - 4)))
    front = front_of(minimize(m, [saw, (x - 5) ** 2]))
    assert_covers(front.objectives, np.r_[np.c_[T - 1, (4 - T) ** 2][:-1], np.c_[T, (1 - T) ** 2]], 100)


def test_facilities_that_lie_on_their_customers():
    """The heavy customer at the origin holds the first facility for all weights; the second moves along a line."""
    m, (a, b, c, d) = box(*[(-10, 10)] * 4)

    def distance(u, v):
        return pyo.sqrt((u[0] - v[0]) ** 2 + (u[1] - v[1]) ** 2)

    first = 9 * distance((a, b), (0, 0)) + distance((a, b), (c, d))
    front = front_of(minimize(m, [first, 9 * distance((a, b), (0, 0)) + distance((c, d), (3, 4)) ** 2]), points=20)
    assert_covers(front.objectives, np.c_[5 * T, 25 * (1 - T) ** 2], 20)


def test_a_standard_deviation_whose_tip_is_an_end():
    """With unit variances and a correlation of 1/2, the least deviation of a total s is s·√3/2."""
    m, (a, b, risk) = box((0, None), (0, None), (None, None))
    front = front_of(minimize(m, [risk, -a - b], [pyo.sqrt(a**2 + a * b + b**2) <= risk, a + b <= 1e6]), points=10)
    assert front.proven_global
    assert_covers(front.objectives, 1e6 * np.c_[T * 3**0.5 / 2, -T], 10)


def test_a_root_of_a_sum_that_is_zero_on_the_front():
    m, x = box(*[(0, 1)] * 6)
    g = 1 + 9 * (sum(x[1:]) / 5) ** 0.25
    assert_covers(front_of(minimize(m, [x[0], g - x[0] ** 2 / g]), points=20).objectives, CLOSED_FORMS["zdt2"], 20)


def test_a_limit_concentrates_all_the_points():
    m = parabolas(second=lambda f: -f, sense=pyo.maximize)
    mal.tag(m.near, limit=1)
    mal.tag(m.far, limit=-2.25)
    front = front_of(m, points=30)
    assert_covers(front.objectives * [1, -1], np.c_[(0.5 + T / 2) ** 2, (1.5 - T / 2) ** 2], 30)
    assert column(front, "x")[[0, -1]] == pytest.approx([1.5, 2])


def test_a_limit_on_an_objective_with_a_plateau():
    m = paper.fon(5)
    mal.tag(m.f[1], limit=0.5)
    assert front_of(m, points=10).objectives[[0, -1], 0] == pytest.approx([0, 0.5], abs=1e-6)


def test_the_same_seed_gives_the_same_front():
    first, again, other = (front_of(design.dtlz2(5), seed=seed, points=20).variables for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_effort_follows_the_model():
    plain, more = (front_of(parabolas(), starts=starts) for starts in (None, 500))
    assert plain.proven_global and plain.steps == more.steps
    none, plain, more = (front_of(paper.dd1(), starts=starts) for starts in (0, None, 500))
    assert not plain.proven_global and none.steps < plain.steps < more.steps


def test_starts_on_a_model_too_large_for_many_samples():
    m, x = box(*[(0, 1)] * 15_000)
    front = front_of(minimize(m, [x[0], 1 - x[0] ** 2 + sum(v**2 for v in x[1:])]), points=3, starts=8)
    assert front.objectives[:, 1] == pytest.approx(1 - front.objectives[:, 0] ** 2, abs=1e-5) and len(front) == 3


def test_one_objective_is_an_ordinary_nlp():
    """Hock and Schittkowski's problem 71, with its published solution."""
    m, (a, b, c, d) = box(*[(1, 5)] * 4)
    front = front_of(minimize(m, [a * d * (a + b + c) + c], [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40]))
    assert front.objectives == pytest.approx(np.array([[17.0140173]]))
    assert [v.value for v in (a, b, c, d)] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-5)


def test_a_gap_that_needs_more_points_than_allowed_uses_them_all():
    m, x = box(*[(-2, 2)] * 3)
    distances = [sum((x[k] - (k == j)) ** 2 for k in range(3)) for j in range(3)]
    results = solve(minimize(m, distances), gap=0.1, points=30)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert len(results.front) == 30 or results.front.gap <= 0.1
