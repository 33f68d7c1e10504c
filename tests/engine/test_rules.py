"""Each numerical rule of the Newton method, on values worked out by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.newton import barrier, measuring, merit, penalty
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix import regularisation
from pyomo_mal.engine.newton.progress import count_progress
from pyomo_mal.engine.newton.recovery import attempts, careful, filter, restoration
from pyomo_mal.engine.newton.starting import first_barrier
from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status
from tests.engine.problems import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def a(*values):
    return np.array(values, float)


def runs_with(**fields):
    """A number stands for the same value in every run."""
    arrays = np.broadcast_arrays(*map(np.atleast_1d, fields.values()))
    return SimpleNamespace(**dict(zip(fields, arrays, strict=True)))


def geometry_of(bounds, rows):
    problem = problem_of(bounds, rows)
    return Geometry(problem, first_scales(problem))


def test_the_first_barrier_is_the_largest_that_the_job_the_multipliers_or_the_target_ask_for():
    jobs = runs_with(barrier=[1, 0, 0, 0], aim=1e-6)
    assert first_barrier(jobs, a(0, 0.1, 0, 0), a(0, 0, 0.1, 0)) == approx([1, 0.03, 0.011, 1e-7])


def test_mehrotras_rule_cubes_the_share_of_complementarity_that_the_trial_leaves():
    assert barrier.mehrotra_barrier(a(2, 2, 2), a(1, 0, 4)) == approx([0.25, 2e-9, 2])


def test_a_curved_model_holds_its_barrier_while_other_errors_are_large():
    assert barrier.held_barrier(a(1, 1, 1), a(1001, 11, 1)) == approx([0.3, 0.1, 0])


def test_a_crawling_run_gets_a_larger_barrier_but_none_above_its_error():
    assert barrier.lifted_barrier(a(1, 1), a(100, 3)) == approx([10, 3])


def test_a_solved_subproblem_lowers_the_barrier_ever_faster_down_to_a_floor():
    assert barrier.lowered_barrier(a(1, 1e-2, 1e-6, 1e-9), a(1e-8)) == approx([0.2, 1e-3, 2e-8, 3e-10])


def test_at_the_floor_of_the_barrier_the_trial_step_corrects_nothing():
    geometry = geometry_of([(0, None)], lambda x: ([x], []))
    runs = SimpleNamespace(gap=a(1, 1e100)[None, :, None], z=a(3e-8, 0)[None, :, None], goal=a(1e-6), error=a(0))
    mu, force = barrier.predicted_forces(geometry, runs, a(-0.5)[None], np.zeros(1, bool))
    assert np.r_[mu, force.ravel()] == approx([3e-8, 3e-8, 0], rel=1e-9, abs=0)


def test_a_point_is_centred_when_each_product_and_slope_is_within_ten_times_mu():
    geometry = geometry_of([(0, 1)], lambda x: ([x], []))
    z = a(0.2, 0.2, 5, 5, 0.2, 0.2).reshape(3, 2, 1)
    runs = SimpleNamespace(
        gap=np.full((3, 2, 1), 0.5), z=z, gradient=a(0.5, 0, 2)[:, None], infeasibility=np.zeros(3), v=z[:, 0]
    )
    assert barrier.is_centred(geometry, runs, np.full(3, 0.2)).tolist() == [True, False, False]


def test_only_a_lone_or_nearer_bound_drags_and_less_so_far_out():
    geometry = geometry_of([(0, None), (None, 0), (0, 1), (0, 1e9)], lambda *x: ([sum(x)], []))
    assert geometry.drag(a(1, -1, 1, 1e5)) == approx([0.01, -0.01, 0, 1e-4])


def test_a_slack_follows_its_constraint_while_it_keeps_half_of_each_gap():
    geometry = geometry_of([(0, 1)], lambda x: ([x], [x**2 <= 1]))
    gap = np.tile(a(2, 4)[None, :, None], (4, 1, 1))
    assert geometry.slack_can_follow(gap, a(-1.1, -0.9, 1.9, 2.1)[:, None]).ravel().tolist() == [0, 1, 1, 0]


def test_only_a_product_that_is_held_to_one_side_of_zero_gives_way_with_the_barrier():
    def rows(x, y, z):
        return [x + y + z], [x * (x - y) <= 0, x * y - x >= 0, x * y <= 1, x * y - z <= 0, y * z <= 0]

    geometry = geometry_of([(0, 1), (-1, 1), (-1, 1)], rows)
    assert geometry.opening(a(geometry.count))[0] / geometry.scales.row == approx([3, -3, 0, 0, 0])


def test_a_defined_variable_takes_its_value_unless_that_is_out_of_its_bounds():
    geometry = geometry_of([(0, 9), (0, 20)], lambda x, k: ([x + k], [2 * k == x**2]))
    v = np.array([[2.0, 2], [2, 2]])
    move = Followers(geometry).followed(v, geometry.gaps(v), np.array([[2.0, 4], [6, 12]]), np.zeros((2, 1)))
    assert move.tolist() == [[2, 6], [6, 12]]


def test_the_goal_is_a_thousandth_of_the_smallest_weight_that_is_not_zero():
    assert measuring.goal_of(a(1e-6, 1e-6), np.array([[1, 1e-5], [1, 0]])) == approx([1e-8, 1e-6])


def test_each_kind_of_progress_ends_idleness_and_rounding_does_not():
    runs = runs_with(
        error=[0.5, 1, 1, 1], infeasibility=0.0, least_distance=1.0, least_infeasibility=1.0, least_value=0.0, idle=4.0
    )
    count_progress(runs, a(1, 0.8, 1, 0.95), a(0, 0, -0.1, -1e-9), 0.9, 0.01)
    assert runs.idle.tolist() == [0, 0, 0, 5]


def lagging(**changes):
    """After a whole step that left 0.8 of the infeasibility on purpose."""
    usual = {
        "length": 1.0,
        "left": 0.8,
        "infeasibility": 0.8,
        "last_infeasibility": 1.0,
        "unmet": 1e3,
        "worth": 1.0,
        "idle": 0,
    }
    usual |= {"stationarity": 1.0, "least_distance": 1.0, "penalty": 100.0, "refines": False, "shift": 0.0}
    return runs_with(**usual | changes)


@pytest.mark.parametrize("sigma, expected", [(0.9, 100), (0.7, 1000)])
def test_tau_grows_by_the_users_own_sigma(sigma, expected):
    penalty.update_penalty(runs := lagging(), Options(feasibility_progress=sigma))
    assert (runs.penalty[0], runs.refines[0]) == (expected, True)


@pytest.mark.parametrize("reason", [{"length": 0.4}, {"left": 0.1}, {"unmet": 0.01, "worth": 0.1}, {"shift": 1e-6}])
def test_tau_stays_where_it_is_not_what_holds_the_run_back(reason):
    penalty.update_penalty(runs := lagging(**reason), Options(feasibility_progress=0.5))
    assert runs.penalty[0] == 100


def test_a_whole_step_without_progress_near_a_solution_calls_for_refinement():
    runs = lagging(idle=[1, 0, 1], least_distance=[1e-3, 1e-3, 1])
    assert penalty.needs_refinement(runs, np.zeros(3, bool)).tolist() == [True, False, False]


def test_tau_is_eased_only_far_from_feasibility_and_comes_back_with_the_first_fair_step():
    assert penalty.eased_penalty(a(100, 100, 1e-5), a(1, 1e-4, 1), Options()) == approx([1, 100, 1e-6])
    penalty.update_penalty(runs := lagging(penalty=1.0, length=[0.2, 0.01]), Options())
    assert runs.penalty.tolist() == [10, 1]


def test_delta_begins_near_the_last_one_and_else_small_where_rounding_is_likely():
    least, error = np.full(3, 1e-8), a(1, 1, 1e-9)
    assert regularisation.first_shift(a(5, 0, 0), least, error, False) == approx([1, 1e-4, 3e-7])
    assert regularisation.first_shift(a(5, 0, 0), least, error, True) == approx([1, 1e-5, 1e-5])
    assert regularisation.next_shift(a(0, 2, 2), a(7, 7, 7), a(0, 1, 0)) == approx([7, 16, 60])
    assert regularisation.remembered_shift(a(2, 0, 0), a(3, 3, 1e-9)) == approx([2, 1, 0])


def test_delta_gives_way_to_a_variable_that_is_more_than_ten_sizes_out():
    assert regularisation.outgrowth(a(5, -400), a(2, 2)) == approx([1, 20])


def test_the_least_delta_falls_while_it_holds_the_run_back():
    relieved = regularisation.relieved_shift(a(3e-9, 3e-9, 2e-14), a(0.2, 0.05, 0.2), np.ones(3))
    assert relieved == approx([1e-10, 3e-9, 1e-14], rel=1e-9, abs=0)


def test_a_long_step_that_is_cut_short_is_damped_and_whole_ones_undo_that():
    damping = regularisation.next_damping(a(0, 0, 1, 1), np.full(4, 1e-8), a(1e-6, 1e-6, 1, 0.5), a(1e7, 0.5, 1, 1))
    assert damping == approx([1e-2, 0, 0.2, 1])


def test_the_merit_is_just_stiff_enough_to_fall_and_bounds_the_infeasibility():
    assert merit.stiffness_for(a(-5, 6, 1), a(1, 2, 0)) == approx([1, 6, 1e4])
    assert merit.worst_allowed(a(0, 3)) == approx([1, 6])


def test_the_filter_passes_a_point_that_is_better_than_each_entry_in_something():
    entries = filter.with_entry(
        filter.with_entry(np.full((3, 2, 4), np.inf), a(1, 1, 1), a(5, 5, 5)), a(3, 3, 3), a(0, 0, 0)
    )
    assert filter.passes(entries, a(2, 2, 1), a(2, 6, 5)).tolist() == [True, False, False]


def test_only_a_nearly_feasible_run_with_a_real_slope_must_descend():
    assert filter.must_descend(a(1e-6, 1e-2, 1e-6, 1e-6), a(1), a(-1, -1, 1, -1e-6), a(1)).tolist() == [1, 0, 0, 0]


def test_a_run_has_settled_when_a_fair_step_changes_its_objective_by_far_less_than_the_barrier():
    assert careful.has_settled(a(1e-4, 1e-2, 1e-4, 1e-4), a(1, 1, 0.1, 1), a(0, 0, 0, 2), a(1)).tolist() == [1, 0, 0, 0]


def test_the_barrier_of_restoration_follows_the_violation_down():
    assert restoration.restoring_barrier(a(0.5, 0.5, 0.5), a(1, 0.1, 1), a(1, 1, 0.1)) == approx([0.5, 0.1, 0.1])


def test_a_run_cycles_after_six_restorations_that_begin_no_nearer_than_an_earlier_one():
    runs = runs_with(theta=[1, 0.5, 1], least_entry=1.0, cycles=5)
    restoration.count_cycles(runs, np.array([True, True, False]))
    assert restoration.is_cycling(runs).tolist() == [True, False, False] and runs.least_entry.tolist() == [1, 0.5, 1]


def points_with(status, violation, stationarity=0.0, steps=10):
    runs = runs_with(status=status, violation=violation, stationarity=stationarity, steps=steps)
    table = runs.violation[:, None].astype(float)
    measures = (each.astype(float) for each in (runs.violation, runs.stationarity))
    return Points(table, table, table, table, *measures, runs.status.astype(int), runs.steps.copy())


def jobs_for(count):
    return Jobs(
        *np.full((6, count, 1), 7.0), np.zeros(count), np.ones(count), np.full(count, 50), np.zeros(count, bool)
    )


def test_which_runs_get_another_attempt():
    status = [Status.STALLED, Status.SOLVED, Status.DIVERGED, Status.DIVERGED, Status.INFEASIBLE, *[Status.STALLED] * 2]
    jobs, points = jobs_for(7), points_with(status, [1, 0, 1, 0, 1, 1, 1], steps=[10] * 6 + [50])
    jobs.spare[5] = True
    assert attempts.deserves_another(jobs, points, False).tolist() == [1, 0, 1, 0, 0, 0, 0]
    assert attempts.deserves_another(jobs, points, True)[4]


def test_a_resumed_run_gets_a_barrier_of_the_size_of_its_errors():
    again = attempts.resumed(jobs_for(2), points_with(Status.STALLED, [1e-5, 5]))
    assert np.r_[again.x.ravel(), again.barrier] == approx([1e-5, 5, 1e-5, 1])


def test_reheating_keeps_each_better_solution_and_stops_at_the_first_that_is_not():
    geometry, values = geometry_of([(0, 9)], lambda x: ([x], [])), iter([4.0, 3.0, 3.5])
    recovery = attempts.Recovery(geometry, SimpleNamespace(weight_solver=None), Options())
    points, jobs = points_with(Status.SOLVED, 5), replace(jobs_for(1), augmentation=np.ones((1, 1)))
    recovery._reheat(jobs, points, np.ones(1, bool), lambda *_: points_with(Status.SOLVED, next(values)))
    assert (points.inner[0, 0], points.steps[0]) == (3, 40)


def test_a_new_start_undoes_a_nudge_and_keeps_any_other_start():
    assert attempts.restarted(jobs_for(1), a(7.001), a(2)).x == 7.001
    assert attempts.restarted(jobs_for(1), a(7.1), a(2)).x == 7


def test_restoration_ends_once_it_has_gained_a_tenth_and_slows_down():
    runs = runs_with(
        theta=[0.95, 0.5, 0.5, 1e-4], last_theta=[0.96, 0.51, 0.8, 0.8], entry_theta=1, phi=0, infeasibility=1
    )
    runs.filter = np.full((4, 2, 1), np.inf)
    assert restoration.is_restored(runs).tolist() == [False, True, False, True]


def test_a_feasible_point_outlasts_a_later_attempt_that_got_lost_and_refutes_its_infeasibility():
    earlier = points_with(Status.STALLED, [0, 0, 3], stationarity=5.0)
    best = attempts.better_of(earlier, points_with([Status.OUT_OF_STEPS, Status.INFEASIBLE, Status.INFEASIBLE], 1))
    assert best.violation.tolist() == [0, 0, 1] and best.steps.tolist() == [20] * 3
    assert best.status.tolist() == [Status.OUT_OF_STEPS, Status.STALLED, Status.INFEASIBLE]
