"""Typical sizes, on models written in the ways that mislead a guess."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models.box import box, minimize
from pyomo_mal.engine.scaling import first_scales, middle, objective_sizes, rescaled, sized_by
from pyomo_mal.engine.scaling.objectives import total_in_use
from pyomo_mal.engine.scaling.variables import typical_of
from tests.engine.problems import problem_of
from tests.solving import problem_of as problem_of_model

FREE, POSITIVE = (None, None), (0, None)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_limit_that_is_a_rounding_error_counts_as_zero():
    problem = problem_of([FREE] * 3, lambda x, y, z: ([x + y + z], [x - y == 0.1 + 0.2 - 0.3, y + z == 10]))
    assert first_scales(problem).variable == pytest.approx([10, 10, 10])


def test_a_box_that_is_a_rounding_error_is_not_passed_on():
    problem = problem_of([(0, 1e-16), FREE], lambda x, y: ([x + y], [x - y <= 0]))
    assert first_scales(problem).variable[1] == 1


def test_a_lower_bound_that_is_a_rounding_error_does_not_put_the_start_on_it():
    assert middle(problem_of([(-1e-16, None)], lambda x: ([x], [])), np.ones(1)) == pytest.approx([1])


def test_an_outlying_coefficient_does_not_count():
    assert typical_of(np.array([0, 0, 0]), np.array([2.0, 8.0, 1e20]), 2) == pytest.approx([4, 0])


@pytest.mark.parametrize("use", [lambda x: x[2] - x[1] == 0, lambda x: x[2] ** 3 - x[1] == 0])
def test_no_size_comes_through_a_negligible_entry(use):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(3), bounds=(-1e9, 1e9))
    m.known, m.used = pyo.Constraint(expr=x[0] + 1e-16 * x[2] == 5), pyo.Constraint(expr=use(x))
    m.f = pyo.Objective(expr=sum(x[k] ** 2 for k in x))
    assert first_scales(problem_of_model(m)[0]).variable.max() <= 10


def test_a_tiny_coefficient_does_not_swamp_a_sum_of_squares():
    problem = problem_of([POSITIVE] * 3, lambda x, y, z: ([x**2 + y**2 + z**2], [x + y + 1e-20 * z == 1]))
    assert first_scales(problem).variable[2] < 1e3


def test_a_penalised_slack_gets_the_size_of_what_it_replaces():
    problem = problem_of([(0, 2), (0, 3), (0, 1e6)], lambda x, y, short: ([x + y + 1e9 * short], [x + short == y]))
    assert first_scales(problem).variable == pytest.approx([2, 3, 5])


def test_a_size_that_came_through_a_tiny_limit_is_raised_to_what_the_other_equalities_ask_for():
    def rows(x, y, z, big):
        return [x + y + z + big], [x - y == 1e-5, x + z == big, y - z == big]

    assert first_scales(problem_of([POSITIVE] * 3 + [(0, 1e3)], rows)).variable.min() > 1e-2


def test_a_limit_on_a_sum_of_squares_gives_the_sizes():
    problem = problem_of([FREE] * 2, lambda p, q: ([p + q], [p**2 + 4 * q**2 <= 36, p + q == 1e-3]))
    assert first_scales(problem).variable == pytest.approx([6, 3])


def test_a_bound_of_1e9_is_no_size():
    problem = problem_of([(0, 1e9), (-1e9, 1e9)], lambda x, y: ([x + y], [x + 2 * y == 10]))
    assert first_scales(problem).variable == pytest.approx([10, 5])


def test_a_far_origin_changes_no_size():
    def sizes(a):
        problem = problem_of(
            [(a, a + 2)] * 2, lambda x, y: ([x + y], [(x - a) * (x - a) + (y - a) <= 3, x + y - 2 * a >= 1])
        )
        scales = first_scales(problem)
        return np.r_[scales.variable, scales.row, rescaled(problem, scales, np.full((1, 2), a + 1.0)).variable]

    assert sizes(1e4) == pytest.approx(sizes(0))


def test_a_free_variable_far_from_zero_is_as_large_as_its_changes_once_a_point_is_known():
    problem = problem_of([FREE, (0, 2)], lambda year, x: ([year + x], [year == 2000 + 3 * x]))
    assert rescaled(problem, first_scales(problem), np.array([[2003.0, 1.0]])).variable == pytest.approx([6, 2])


@pytest.mark.parametrize("factor, least, most", [(1e4, 10, 70), (1e-6, 70, 70), (0.1, 10, 10)])
def test_a_scaling_factor_is_followed_unless_the_model_contradicts_it(factor, least, most):
    problem = problem_of([(0, 70)] * 3, lambda *x: ([sum(x)], [sum(x) == 100]))
    problem.given_scale[:] = 1 / factor
    assert least <= first_scales(problem).variable[0] <= most


def test_a_term_that_is_not_in_use_counts_no_more_than_those_that_are():
    assert total_in_use(np.array([3.0, 4.0, 2.0, 1e9]), np.array([False, False, True, True])) == 7 + 2 + 7
    assert total_in_use(np.array([3.0, 1e9]), np.array([True, True])) == 3 + 3


def test_the_size_of_a_cost_is_seen_through_the_variable_that_keeps_it():
    problem = problem_of([FREE, (0, 1), (0, 1)], lambda cost, x, short: ([cost], [cost == 5 * x + 1e9 * short]))
    assert objective_sizes(problem, np.array([1e9, 1, 1]), np.array([2.5, 0.5, 0])) == pytest.approx([10])


def test_an_exponential_in_a_wide_box_is_sized_by_its_slope_at_the_point():
    problem = problem_of([(-100, 100)] * 4, lambda *x: ([sum(map(pyo.exp, x))], []))
    assert objective_sizes(problem, np.full(4, 200.0), np.zeros(4))[0] < 100 * 800  # 800 at the point itself


def test_a_point_that_is_all_but_solved_overrules_loose_bounds():
    m, (flow, share, bypass) = box((0, 1e6), (0, 1e6), (0, 1e6))
    problem = problem_of_model(minimize(m, [flow + bypass], [flow * share + bypass * share >= 200]))[0]
    scales, x = first_scales(problem), np.array([[100.0, 2.0, 0.0]])
    assert rescaled(problem, scales, x).variable.max() > 1e4
    assert sized_by(problem, scales, x).variable.tolist() == [100, 51, 51]  # none is below the median
