"""The rules of the global search, and landscapes that need them."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models import design
from models.box import box, minimize
from pyomo_mal.search.smooth.basins.challengers import in_new_part, is_rugged, onward, winners
from pyomo_mal.search.smooth.basins.landscape import above_chord, best_apart, is_jump, valley_bottoms
from pyomo_mal.search.smooth.basins.multistart import default_starts
from pyomo_mal.search.smooth.basins.opening import guessed_ranges, run_counts
from pyomo_mal.search.smooth.sampling import Samples
from tests.solving import assert_covers, front_of

LINE = np.linspace([0, 1], [1, 0], 11)


def test_the_default_starts_find_the_valley_that_the_users_start_misses():
    def best_cost(**options):
        m, (x, y) = box((0, 1), (-2, 2))
        y.value = 1
        return front_of(minimize(m, [x, 1 - x + (y**2 - 1) ** 2 + y / 2]), points=3, **options).ideal[1]

    assert best_cost() < -0.5 < 0 < best_cost(starts=0)


@pytest.mark.parametrize("objectives", [1, 2, 5])
def test_random_starts_do_not_multiply_the_time_of_a_large_model_and_leave_no_end_out(objectives):
    sizes = np.geomspace(1000, 1e6, 40).astype(int)
    starts = np.array([default_starts(objectives, size) for size in sizes])
    assert starts[0] > 0 and (starts * sizes <= starts[0] * sizes[0]).all()
    assert ((starts == 0) | (starts >= objectives)).all()


@pytest.mark.parametrize("objectives", [1, 2, 3, 7])
@pytest.mark.parametrize("count", [1, 2, 5, 48])
@pytest.mark.parametrize("can_choose", [False, True])
def test_every_start_has_one_strategy_and_the_ends_come_first(objectives, count, can_choose):
    runs = run_counts(count, objectives, can_choose)
    assert runs.to_end.sum() + runs.best_on_ray + runs.cool_on_ray + runs.cold_on_ray == count
    assert (runs.to_end > 0).sum() == min(count, objectives) and (runs.best_to_end <= runs.to_end).all()
    assert can_choose == bool(runs.best_to_end.any())


def test_the_ranges_are_guessed_from_feasible_samples_that_nothing_beats():
    transformed = np.array([[0, 8], [4, 2], [9, 9], [-50, -50.0]])
    ranges = guessed_ranges(Samples(np.empty((4, 0)), transformed, np.array([0, 0, 0, 1.0])), np.ones(2))
    assert (ranges.ideal.tolist(), ranges.span.tolist()) == ([0, 2], [4, 6])


def test_a_sample_beside_a_better_one_is_passed_over():
    assert best_apart(np.array([[0.5], [0.55], [0.9], [0.1]]), np.array([1, 0, 3, 2]), 2).tolist() == [1, 3]


def test_a_narrow_valley_gets_a_start_beside_a_wide_one():
    x = np.append(np.linspace(0, 0.6, 25), 0.9)[:, None]
    score = np.append((x[:-1, 0] - 0.3) ** 2, 0.08)
    assert valley_bottoms(x, score, 2).tolist() == [12, 25] and 25 not in best_apart(x, score, 2)


def test_a_sample_is_worth_a_run_unless_the_way_to_it_is_convex():
    merits = np.array([[0, 1, 4, 9], [0, 3.1, 6.1, 9], [0, 5, 2, 3], [0, 8, 9, 9], [0, np.nan, 4, 9], [0, -3, -4, -3]])
    assert above_chord(merits).tolist() == [False, False, True, True, True, True]


def test_a_jump_is_long_in_x_both_for_its_step_and_in_itself():
    in_x, on_front = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.9, 0.01]), np.array([0.1] * 6 + [0])
    assert np.flatnonzero(is_jump(in_x, on_front)).tolist() == [5]


def test_samples_go_on_until_the_leading_variables_are_at_the_box():
    x = onward(np.array([0.4, 0.9, 0.5]), np.array([0.1, 0.1, 1e-6]), np.zeros(3), np.ones(3), np.ones(3))
    assert x[[0, -1]] == pytest.approx(np.array([[0.425, 0.925, 0.5], [1, 1, 0.5]]), abs=1e-5)


def test_a_model_too_large_for_random_starts_still_gets_the_pieces_beyond_its_first_end():
    m, (x, *rest) = box(*[(0, 1)] * 2500)
    t = np.linspace(0, 1, 2001)
    front = front_of(minimize(m, [x, sum(rest) + 1 - x / 2 + 0.1 * pyo.cos(6 * np.pi * x)]), points=20)
    assert front.ideal[1] == pytest.approx((1 - t / 2 + 0.1 * np.cos(6 * np.pi * t)).min(), abs=1e-5)


def test_only_a_clear_gain_over_a_dropped_point_wins():
    after = LINE.copy()
    after[3] -= 1e-5
    after[6] -= [0, 0.01]
    assert np.flatnonzero(winners(LINE, after)).tolist() == [6]
    assert not winners(LINE, np.vstack([LINE, [1e-7, 0.999]])).any()


def test_a_point_far_from_the_front_is_a_new_part_of_it():
    assert in_new_part(LINE, np.array([[1.5, -0.1], [0.55, 0.45]]), 1e-4, is_curve=True).tolist() == [True, False]


def test_one_other_basin_is_not_a_rugged_landscape():
    assert not is_rugged(np.append(np.zeros(10), np.linspace(0.01, 0.1, 10)))
    assert is_rugged(np.array([0, 0.1, 0.3, 0.6, 1.2]))


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_400_basins_in_which_a_variable_rests_at_zero(seed):
    """ZDT4, in a box whose middle is not the best basin."""
    m, (x, *rest) = box((0, 1), (-5, 5.7), (-5, 5.7))
    g = 21 + sum(v**2 - 10 * pyo.cos(4 * np.pi * v) for v in rest)
    t = np.linspace(0, 1, 1001)
    assert_covers(
        front_of(minimize(m, [x, g - pyo.sqrt(x * g)]), seed=seed, points=30).objectives, np.c_[t**2, 1 - t], 30
    )


@pytest.mark.parametrize("seed", range(2))
def test_far_bounds_carry_no_run_out_of_its_valley(seed):
    m = design.kursawe()
    m.reach, m.box = pyo.Var(bounds=(0, 5)), pyo.ConstraintList()
    for x in m.x.values():
        x.bounds = -1e7, 1e7
        m.box.add(x <= m.reach), m.box.add(-x <= m.reach)
    f = front_of(m, points=40, seed=seed).objectives
    # The four pieces of Kursawe's front meet end to end in the second objective.
    assert np.abs(np.diff(f[:, 1])).max() < 0.1 * np.ptp(f[:, 1]) and f[:, 0].min() == pytest.approx(-20, abs=1e-3)
