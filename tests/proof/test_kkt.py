"""The KKT check alone, on points and multipliers worked out by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models.box import box, minimize
from pyomo_mal.proof.certificates import refutes
from pyomo_mal.proof.correction import bearable
from pyomo_mal.proof.kkt import KktCheck
from pyomo_mal.proof.recession import is_ray
from tests.solving import problem_of

FREE = (None, None)


def assess(model, x, y=(), weights=(1,)):
    """`x` is in the order of the model's indices."""
    problem, order = problem_of(model)
    rows = (np.array([np.take(x, order)], float), np.array([weights], float), np.array([y], float))
    found = KktCheck(problem).assess(*rows, np.ones(1), 1e-6)
    return found.error[0], found.bound[0]


def two_squares(unit=1.0, origin=0.0, reach=None):
    """The least a² + b² with a + b = 10 is 50, at a = b = 5 with the multiplier −10."""
    m, u = box(*[FREE if reach is None else (-reach, reach)] * 2)
    a, b = ((v - origin) / unit for v in u)
    return minimize(m, [a**2 + b**2], [a + b == 10])


@pytest.mark.parametrize("reach", [None, 1e15])
@pytest.mark.parametrize("unit, origin", [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6), (1e-4, -1e2)])
@pytest.mark.parametrize("a, y", [(5, -10), (5, 0), (4, -10), (4, -8), (0, 0), (5.01, -10)])
def test_the_error_is_the_true_one_in_any_units_origin_and_loose_bounds(a, y, unit, origin, reach):
    error, bound = assess(two_squares(unit, origin, reach), origin + unit * np.array([a, 10 - a]), [y])
    assert error == pytest.approx(2 * (a - 5) ** 2, rel=1e-4, abs=1e-6)
    assert 50 - 1e-5 <= bound <= 50


def test_a_start_value_or_a_scaling_factor_changes_nothing():
    m = two_squares()
    m.x[0].value, m.scaling_factor = 1e12, pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1e16
    assert assess(m, [4, 6], [-8]) == assess(two_squares(), [4, 6], [-8])


def test_a_dear_backstop_does_not_hide_a_dearer_plant():
    m, (cheap, dear, backstop) = box((0, 100), (0, 100), (0, 1e9))
    minimize(m, [20 * cheap + 21 * dear + 1e12 * backstop], [cheap + dear + backstop == 100])
    assert assess(m, [100, 0, 0], [-20]) == pytest.approx((0, 2000))
    error, bound = assess(m, [0, 100, 0], [-21])
    assert error == pytest.approx(100, rel=1e-3) and bound == pytest.approx(2000, rel=1e-9)


@pytest.mark.parametrize("far", [1e9, 1e15])
def test_rounding_does_not_excuse_the_slope_far_along_a_recession_direction(far):
    m, (a, b) = box(FREE, FREE)
    problem = problem_of(minimize(m, [a + 1e15 / far * (a - b) ** 2]))[0]
    found = KktCheck(problem).assess(np.full((1, 2), -far), np.ones((1, 1)), np.empty((1, 0)), np.full(1, far), 1e-6)
    assert found.error[0] > 1e-6 * far and found.bound[0] == -np.inf


def test_a_heavy_penalty_does_not_hide_a_slope_along_its_valley():
    m, (a, b) = box((0, 1000), FREE)
    error, _ = assess(minimize(m, [1e7 * (a - b) ** 2 + 1e-3 * a]), [500, 500])
    assert error >= 0.5 * (1 - 1e-3)


@pytest.mark.parametrize("most, least_error", [(None, np.inf), (1e9, 1.0)])
def test_a_tiny_slope_counts_for_the_whole_way(most, least_error):
    m, (a,) = box((0, most))
    assert assess(minimize(m, [-1e-9 * a]), [0])[0] >= least_error * (1 - 1e-9)


def test_a_steep_term_elsewhere_does_not_excuse_a_slope():
    m, (a, b) = box((-100, 100), (-100, 100))
    assert assess(minimize(m, [pyo.exp(a) - a + pyo.sin(b)]), [0, 0.5])[0] > 0.1


def test_a_multiplier_on_a_constraint_with_room_is_no_evidence():
    m, (a, b) = box((0, 10), (0, 10))
    error, bound = assess(minimize(m, [-a - b], [a + b <= 8]), [1, 1], [1])
    assert error == pytest.approx(6) and bound == pytest.approx(-8)


def test_a_multiplier_of_the_wrong_sign_is_no_evidence():
    m, (a, b) = box((0, 10), (0, 10))
    error, bound = assess(minimize(m, [a + b], [a + b <= 8]), [4, 4], [-1])
    assert error == pytest.approx(8) and bound <= 0


def test_a_violation_counts_for_what_it_is_worth():
    m, (a, b) = box(FREE, (0, 0))
    assert assess(minimize(m, [a], [1e-9 * (a + b) >= 0]), [-100, 0], [-1e9])[0] == pytest.approx(100)


def test_specks_of_multipliers_on_an_idle_part_do_no_harm():
    m, (a, level, tail) = box((1, 2), FREE, (0, None))
    error, bound = assess(minimize(m, [a], [a - level <= tail]), [1, 7, 3], [1e-13])
    assert error < 1e-9 and bound == pytest.approx(1)


def test_specks_go_though_a_variable_among_real_multipliers_is_a_little_off():
    """Among the thousands of specks of an hourly model, no correction makes up for that."""
    m, (floor, shared, level, tail, *costs) = box((1, 2), FREE, FREE, FREE, *[FREE] * 6)
    minimize(m, [sum(costs)], [*(shared - cost <= 0 for cost in costs), floor - shared <= 0, level - tail <= 0])
    problem, order = problem_of(m)
    x, y = np.take([1, 1, 3, 7, *[1] * 6], order)[None] * 1.0, np.array([[*[1] * 6, 6 + 1e-7, 1e-27]])
    kkt = KktCheck(problem)
    with np.errstate(all="ignore"):
        at = kkt._without_idle_multipliers(kkt._lagrangian.tangent(x, np.insert(y, 0, 1, axis=1)), np.full(1, 1e-6))
    assert at.multipliers[0, 1:].tolist() == [*y[0, :-1], 0]


def test_the_cost_of_a_capacity_bounds_a_flow_whose_slope_is_a_little_off(monkeypatch):
    monkeypatch.setattr("pyomo_mal.proof.kkt._PROOF_CORRECTIONS", 0)
    m, (bought, size, flow, spilt) = box(*[(0, None)] * 4)
    minimize(m, [3 * bought], [size - bought == 0, flow - size <= 0, spilt - flow == -5])
    error, bound = assess(m, [5, 5, 5, 0], [3, 3, 3 + 3e-8])
    assert error < 1e-6 and 15 - 1e-6 < bound <= 15
    assert assess(m, [6, 6, 6, 1], [3, 3, 3 + 3e-8])[0] == pytest.approx(3, abs=1e-6)


def test_the_exact_minimum_of_a_chain_of_free_variables():
    """Most slopes there are exactly zero, and so are the terms that they would be measured against."""
    m, x = box(*[FREE] * 30)
    minimize(m, [sum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in zip(x, x[1:], strict=False))])
    assert assess(m, [1 + 2e-16, *[1] * 29])[0] < 1e-20


def test_multipliers_that_decay_to_nothing_along_a_chain():
    m, x = box(*[FREE] * 60)
    minimize(m, [pyo.sin(x[0])], [b == 0.5 * pyo.sin(a) for a, b in zip(x, x[1:], strict=False)])
    point = [-np.pi / 2]
    while len(point) < 60:
        point.append(0.5 * np.sin(point[-1]))
    assert assess(m, point, 1e-12 * 1e-3 ** np.arange(59))[0] < 1e-9


def test_a_minimum_without_curvature_or_bounds_is_proven():
    m, (a,) = box(FREE)
    error, bound = assess(minimize(m, [a**4]), [1e-3])
    assert error < 1e-11 and -1e-11 < bound < 1e-13


def test_nothing_is_proven_of_a_local_minimum():
    m, (a,) = box((-2, 2))
    assert assess(minimize(m, [a**3 - 3 * a]), [1]) == (0, -np.inf)


def test_the_violation_counts_bounds_constraints_and_missing_values():
    m, (a, b) = box((-1, 1), FREE)
    kkt = KktCheck(problem_of(minimize(m, [pyo.log(a) + b], [a + b <= 4]))[0])
    with np.errstate(all="ignore"):
        assert kkt.violation(np.array([[1, 3], [1, 5], [1.25, 0], [-1, 0.0]])).tolist() == [0, 0.5, 0.25, np.inf]


@pytest.mark.parametrize("total, y, proven", [(3, [1, -1], True), (3, [0, -1], False), (1, [1, -1], False)])
def test_farkas(total, y, proven):
    m, (a, b) = box(FREE, FREE)
    problem, _ = problem_of(minimize(m, [a + b], [a + b <= 2, a + b >= total]))
    assert refutes(problem, np.array([1.0, 1.5]), np.array(y, float)) == proven


@pytest.mark.parametrize("direction, holds", [([1, 1], True), ([1, 0.999], False), ([-1, -1], False), ([0, 1], False)])
def test_rays(direction, holds):
    m, (a, b) = box((0, None), FREE)
    assert is_ray(problem_of(minimize(m, [-a], [a - b <= 5]))[0], 0, np.array(direction, float)) == holds


def test_what_a_variable_can_bear():
    """Beside its lower bound a positive pull may stay; a negative one must turn."""
    pull, below, above = np.array([[2.0, -2.0, 2.0]]), np.array([[1e-9, 1e-9, 1.0]]), np.full((1, 3), np.inf)
    target, leeway = bearable(pull, below, above, np.array([[1e-6]]), 0.0)
    assert target[0] == pytest.approx([2, 2, 1e-6]) and leeway[0] == pytest.approx([2, 2e-3, 1e-6])
