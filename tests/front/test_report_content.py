"""What the report is told of a front."""

import ast

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.front.page import binding, content, solving
from pyomo_mal.front.page.noise import recorded_without_noise, variables_without_noise, without_noise
from pyomo_mal.front.solutions import Alternatives
from tests.front.fronts import parabolas

INF, NAN = np.inf, np.nan


def test_a_bound_is_active_whatever_the_unit():
    bounds = [[0, 1e-9], [0, 1e12], [0, INF], [3, 3], [0, 1], [NAN, NAN]]
    variables = [[5e-10, 1e-3, 1e-10, 3, 1, 0], [1e-9, 2.0, 1e-10, 3, 0, 0]]
    discrete = [False] * 4 + [True, False]
    front = parabolas(2, variable_names=list("abcdef"), variables=variables, variable_bounds=bounds, discrete=discrete)
    assert binding.bound_sides(front).tolist() == [[0, 0, binding.LOWER, 0, 0, 0], [binding.UPPER, 0, 1, 0, 0, 0]]


def test_a_constraints_limits_tell_its_side_where_it_has_no_price():
    front = parabolas(
        2,
        constraint_names=list("abcde"),
        constraint_bounds=np.array([[0, INF], [-INF, 0], [2, 2], [0, 1], [0, 1]]),
        binding=[[True, True, False, True, False]] * 2,
    )
    sides = [binding.LOWER, binding.UPPER, binding.EQUALITY, binding.EITHER, binding.SLACK]
    assert binding.constraint_sides(front, front.duals).tolist() == [sides, sides]


@pytest.mark.parametrize(
    "values, bounds, shown",
    [
        ([-8.5e-15, 1e-14], (-INF, INF), [0, 0]),
        ([3e-9, 1], (NAN, NAN), [0, 1]),
        ([3e-9, 5e-9], (-INF, INF), [3e-9, 5e-9]),
        ([3e-9, 5e-9], (0, INF), [3e-9, 5e-9]),  # nothing in this model is larger
        ([1e-13, 1], (1e-14, 1), [1e-13, 1]),
        ([0.5, 1e9], (0, INF), [0.5, 1e9]),
        ([NAN, INF], (NAN, NAN), [NAN, INF]),
    ],
)
def test_noise_is_zero_and_a_small_value_is_not(values, bounds, shown):
    np.testing.assert_array_equal(without_noise(np.array([values]).T, np.array([bounds], float)).ravel(), shown)


def test_what_a_barrier_leaves_in_large_units_is_zero():
    front = parabolas(
        2,
        variable_names=["pressed", "free", "never used"],
        variables=[[0.02, 0.02, 3e-7], [1e7, 1e7, 2e-7]],
        variable_bounds=[[0, INF]] * 3,
        reduced_costs=[[1e-5, 1e-13, 1], [0, 0, 1]],
    )
    assert variables_without_noise(front).tolist() == [[0, 0.02, 0], [1e7, 1e7, 0]]


@pytest.mark.parametrize(
    "selected, options, rule",
    [(5, {}, "compromise"), (0, {}, "best"), (3, {}, "given"), (3, {"select": "lexicographic"}, "lexicographic")],
)
def test_only_the_compromise_is_called_the_best_balance(selected, options, rule):
    assert solving.reason(parabolas(selected=selected, origin={"options": options}))["rule"] == rule


@pytest.mark.parametrize(
    "select, rule, point",
    [
        ("cost", "best", 0),
        ("priced", "priced", 2),
        ({"cost": 10}, "aspirations", 3),
        ({"reach": -0.1}, "aspirations", 7),
    ],
)
def test_the_rule_of_the_solve_is_not_claimed_for_another_point(select, rule, point):
    origin = {"options": {"select": select}, "tags": {"price": {"cost": 1, "reach": 25}}}
    assert solving.reason(parabolas(selected=point, origin=origin))["rule"] == rule
    for other in (1, 8):
        assert solving.reason(parabolas(selected=other, origin=origin))["rule"] == "given"


def test_a_total_that_is_only_rounding_is_zero_and_one_in_small_units_is_not():
    recorded = np.array([[0, 2e-7], [3e-7, 3e-7]])
    assert recorded_without_noise(recorded, np.full((2, 1), 1e7)).tolist() == [[0, 2e-7], [0, 3e-7]]
    assert recorded_without_noise(recorded, np.ones((2, 1))).tolist() == recorded.tolist()


def test_alternatives_have_the_columns_and_the_noise_of_their_front_also_after_a_merge():
    front = parabolas(3, recorded_names=["own"], recorded=np.array([[0.0], [3e-10], [5000]]))
    rows = (front.objectives[[1, 1]], np.array([[0.5], [0.6]]))
    recorded = {"recorded_names": ["own"], "recorded": np.array([[3e-10], [0]])}
    front.alternatives = Alternatives.of(front, 1, *rows, np.zeros(2), {}, [], **recorded)
    merged = front.merge(parabolas(4, recorded_names=["other"], recorded=np.ones((4, 1))))
    np.testing.assert_array_equal(dict(content.tables(merged))["alternative-values"], [[0, NAN, 0.5], [0, NAN, 0.6]])


MODEL = """
import pyomo.environ as pyo, pyomo_mal as mal
model = m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1, 2], bounds=(0, 1))
m.built = pyo.Var(within=pyo.Binary)
m.need = pyo.Constraint(expr=sum(m.x.values()) == 1)
m.plant = pyo.Constraint(expr=m.x[2] <= m.built)
m.cost = mal.Minimize(1e6 * (m.x[0] + 2 * m.x[1] + 3 * m.x[2] + m.built))
m.good = mal.Maximize(["it's", "b c"], rule=lambda m, k: m.x[1] + 4 * m.x[2] if k == "b c" else m.x[1] - m.x[2])
m.bend = mal.Minimize((m.x[0] - 0.3) ** 2 + m.x[1] ** 2 + m.x[2] ** 2)
"""


def build():
    scope = {}
    exec(MODEL, scope)
    return scope["model"]


@pytest.mark.parametrize(
    "options",
    [
        {"objectives": ["cost", "good"]},
        {"objectives": ["cost", "bend"], "relax_integers": True},
    ],
    ids=["plans", "curve"],
)
def test_the_copied_options_solve_that_point(options):
    front = pyo.SolverFactory("mal").solve(build(), points=6, **options).front
    room = 1e-4 * np.abs(front.nadir - front.ideal)
    assert len(front) > 4
    for i, values in enumerate(front.objectives):
        call = ast.parse(f"solve({solving.as_keywords(solving.exact_options(front, i))})", mode="eval").body
        copied = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        alone = pyo.SolverFactory("mal").solve(build(), **copied).front
        assert len(alone) == 1 and (np.abs(alone.objectives[0] - values) <= room).all()


def test_the_copied_options_lift_a_limit_that_the_solve_overrode():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.cost, m.waste = mal.Minimize(m.x, limit=0.2), mal.Minimize(1 - m.x)
    solve = pyo.SolverFactory("mal").solve
    wider = solve(m, points=3, limit={"cost": 0.8}).front
    for front in (wider, solve(m, points=2).front.merge(wider)):
        options = solving.exact_options(front, len(front) - 1)
        assert solve(m, **options).front.objectives[0] == pytest.approx([0.8, 0.2])
