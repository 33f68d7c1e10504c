"""Single runs on models that defeat plain Newton steps."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_mal.records.points import Status
from tests.engine.problems import minimised, problem_of
from tests.modeling.test_derivatives import translated

FREE, POSITIVE = (None, None), (0, None)


def least(problem, **options):
    point = minimised(problem, step_limit=3000, **options)
    assert point.status[0] == Status.SOLVED
    return point.transformed[0, 0]


def valley(n=120):
    def rows(*x):
        return [sum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in zip(x, x[1:], strict=False))], []

    return problem_of([FREE] * n, rows, start=[1 / (n + 1)] * n)


def test_a_run_goes_on_while_only_its_objective_improves_and_the_step_limit_ends_it():
    assert least(valley()) == approx(0, abs=1e-9)
    short = minimised(valley(), step_limit=60)
    assert (short.status[0], short.steps[0]) == (Status.OUT_OF_STEPS, 60)


def test_a_linear_objective_on_spheres_from_a_start_with_dependent_gradients():
    def rows(x, y, z):
        return [-x - y - z], [x**2 + y**2 + z**2 == 9, (x - 1) ** 2 + y**2 + z**2 == 9]

    assert least(problem_of([FREE] * 3, rows, start=[5, 1e-4, -1e-4])) == approx(-0.5 - np.sqrt(17.5))


def test_the_example_on_which_line_search_barrier_methods_need_restoration():
    """Wächter and Biegler (2000): x = 1 is the least with x² ≥ 1 and x ≥ 1/2."""
    problem = problem_of([FREE, POSITIVE, POSITIVE], lambda x, s, t: ([x], [x**2 - s == 1, x - t == 0.5]), [-2, 3, 1])
    assert least(problem) == approx(1)


def test_a_hanging_chain():
    """Between (0, 0) and (1, 0) with the length 2a·sinh(1/2a), it hangs a·(cosh(1/2a) − 1) deep."""
    n, a, m = 60, 0.3, pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(n + 1), initialize=lambda _, k: k / n), pyo.Var(range(n + 1), initialize=0)
    for end in (0, n):
        m.x[end].fix(), m.y[end].fix()
    link = 2 * a * np.sinh(0.5 / a) / n
    m.f = pyo.Objective(expr=sum(m.y.values()))
    m.c = pyo.Constraint(range(n), rule=lambda m, k: (m.x[k + 1] - m.x[k]) ** 2 + (m.y[k + 1] - m.y[k]) ** 2 == link**2)
    point = minimised(translated(m).problem, step_limit=3000)
    assert point.solved[0] and point.x.min() == approx(-a * (np.cosh(0.5 / a) - 1), rel=1e-3)


def lane_change(steps=30):
    """A car at rest moves 4 sideways in a free time T. No variable has a start, and at rest it cannot steer."""
    m, times, h = pyo.ConcreteModel(), range(steps + 1), 1 / steps
    m.T, m.east, m.north = pyo.Var(bounds=POSITIVE), pyo.Var(times, bounds=POSITIVE), pyo.Var(times, bounds=POSITIVE)
    m.head, m.speed, m.push, m.steer = (
        pyo.Var(times),
        pyo.Var(times),
        pyo.Var(times),
        pyo.Var(times, bounds=(-0.7, 0.7)),
    )
    m.c, side = pyo.ConstraintList(), {k: m.speed[k] ** 2 * pyo.sin(m.steer[k]) for k in times}
    for k in times[1:]:
        m.c.add(m.east[k] - m.east[k - 1] == h * m.speed[k] * pyo.cos(m.head[k]))
        m.c.add(m.north[k] - m.north[k - 1] == h * m.speed[k] * pyo.sin(m.head[k]))
        m.c.add(m.head[k] - m.head[k - 1] == h * m.speed[k] * pyo.tan(m.steer[k]) / 5)
        m.c.add(m.speed[k] - m.speed[k - 1] == h * m.push[k])
        m.c.add(m.speed[k] <= 6 * m.T), m.c.add(m.speed[k] >= -0.8 * m.T)
        for force in (m.push[k], side[k]):
            m.c.add(force <= 0.56 * m.T**2), m.c.add(force >= -0.56 * m.T**2)
    for state in (m.east, m.north, m.head, m.speed):
        state[0].fix(0), state[steps].fix(0)
    m.north[steps].fix(4)
    m.f = pyo.Objective(expr=m.T + 25 * h * sum(m.push[k] ** 2 + side[k] ** 2 for k in times[1:]) / m.T**3)
    return m


@pytest.mark.parametrize("seed", [0, 1])
def test_a_free_final_time_without_start_values(seed):
    """IPOPT reaches 48.984. Changing gear a step earlier or later gives other local minima, within 2%."""
    results = pyo.SolverFactory("mal").solve(lane_change(), seed=seed, starts=0)
    assert pyo.check_optimal_termination(results) and results.front.ideal[0] == approx(48.984, rel=0.02)


def test_a_solution_a_million_sizes_away_is_not_held_back_by_the_regularisation():
    problem = problem_of([POSITIVE] * 2, lambda x, y: ([-y + 1e-6 * y**2], [x - y <= 1]))
    point = minimised(problem)
    assert point.solved[0] and point.x[0, 0] == approx(5e5) and point.steps[0] < 40


def test_a_rate_that_spans_decades_stays_on_its_definition_in_every_step():
    def rows(rate, temperature):
        return [(rate - 3) ** 2], [rate == 1e10 * pyo.exp(-1e4 / temperature)]

    problem = problem_of([FREE, (300, 700)], rows)
    assert minimised(problem, step_limit=2).violation[0] < 1e-9
    assert minimised(problem, aim=1e-15).x[0] == approx([3, 1e4 / np.log(1e10 / 3)], rel=1e-3)


def test_a_fall_that_flattens_out_ends_in_a_few_steps():
    point = minimised(problem_of([(0.1, None)] * 2, lambda a, b: ([4 / a + 1 / b], [])), step_limit=3000)
    assert point.steps[0] < 60 and point.transformed[0, 0] < 1e-5


def test_a_long_chain_of_second_differences_takes_few_steps():
    """u″ = 2 with u(0) = 0 and u(1) = 1 is u = t². The least singular value is 1e-6, far below what τ can bear."""
    n = 3000

    def rows(*u):
        return [u[0]], [u[0] == 0, u[n] == 1, *(u[k - 1] - 2 * u[k] + u[k + 1] == 2 / n**2 for k in range(1, n))]

    point = minimised(problem_of([FREE] * (n + 1), rows, start=[1] * (n + 1)), feasibility_tol=1e-13)
    assert point.solved[0] and point.steps[0] < 10
    assert np.sort(point.x[0]) == approx(np.linspace(0, 1, n + 1) ** 2, abs=1e-6)


@pytest.mark.parametrize("curve", [lambda w: w, lambda w: w**2, lambda w: pyo.sin(w) + w])
def test_each_run_keeps_its_own_plan_and_says_if_that_is_infeasible(curve):
    """Closing a site leaves 0 ≤ w ≤ 0, with no interior. With both closed the demand cannot be met."""

    def rows(a, b, v, w):
        return [a + b + v**2 + 3 * w**2], [v <= 4 * a, w <= 4 * b, v + w == 2, curve(w) <= 9]

    problem = replace(problem_of([(0, 1)] * 2 + [POSITIVE] * 2, rows), integers=np.arange(2))
    plans = np.array([[1.0, 1], [1, 0], [0, 1], [0, 0]])
    points = minimised(problem, np.c_[plans, np.ones((4, 2))])
    assert points.status.tolist() == [Status.SOLVED] * 3 + [Status.INFEASIBLE] and points.steps.max() < 80
    assert (points.x[:, :2] == plans).all() and points.transformed[:3, 0] == approx([5, 5, 13])


def test_a_plan_far_beyond_its_typical_size_is_no_divergence():
    problem = replace(problem_of([POSITIVE] * 2, lambda n, x: ([n + (x - 1) ** 2], [])), integers=np.arange(1))
    assert minimised(problem, np.array([[1e9, 3.0]])).solved[0]


def test_an_infeasible_run_on_a_curved_model_ends_where_the_violation_is_least():
    point = minimised(problem_of([FREE] * 2, lambda x, y: ([x + y], [x**2 + y**2 == -1]), [1, 2]))
    assert point.status[0] == Status.INFEASIBLE and point.violation[0] == approx(1)


def test_a_small_aim_gives_multipliers_to_rounding_level():
    point = minimised(problem_of([FREE] * 2, lambda x, y: ([x + y], [x**2 + y**2 == 2]), [-2, -1]), aim=1e-15)
    assert np.r_[point.x[0], point.y[0] / point.weights[0]] == approx([-1, -1, 0.5], rel=1e-13)
