"""Rules of the Newton method that no whole run shows alone, on values worked out by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.newton import barrier, penalty
from pyomo_mal.engine.newton.defined_variables import DefinedVariables
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.factors import BROKEN, Factors
from pyomo_mal.engine.newton.progress import Gain, next_progress
from pyomo_mal.engine.newton.recovery import attempts, filter, restoration
from pyomo_mal.engine.newton.runs import Progress
from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points, Status
from tests.engine.problems import minimised, problem_of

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


def test_a_run_whose_matrix_has_no_factors_ends_at_once_where_it_is(monkeypatch):
    monkeypatch.setattr(Factors, "factor", lambda _, entries, trust_inertia=False: np.full(len(entries), BROKEN))
    monkeypatch.setattr(Factors, "solve", lambda _, right: right)
    point = minimised(problem_of([(None, None)], lambda x: ([(x - 1) ** 2], []), start=[3]))
    assert (point.status[0], point.x[0, 0]) == (Status.STALLED, 3) and point.steps[0] <= 4  # one for each attempt


def test_at_the_floor_of_the_barrier_the_trial_step_corrects_nothing():
    geometry, now = geometry_of([(0, None)], lambda x: ([x], [])), runs_with(goal=1e-6, error=0)
    at = SimpleNamespace(distance=a(1, 1e100)[None, :, None], z=a(3e-8, 0)[None, :, None])
    mu, force = barrier.predicted_forces(geometry, at, now, a(-0.5)[None], np.zeros(1, bool))
    assert force.ravel() == approx([mu[0], 0], rel=1e-9, abs=0)


def test_only_a_lone_or_nearer_bound_is_damped_and_less_so_far_out():
    geometry = geometry_of([(0, None), (None, 0), (0, 1), (0, 1e9)], lambda *x: ([sum(x)], []))
    assert geometry.bound_damping(a(1, -1, 1, 1e5)) == approx([0.01, -0.01, 0, 1e-4])


def test_only_a_product_that_is_held_to_one_side_of_zero_is_relaxed_with_the_barrier():
    def rows(x, y, z):
        return [x + y + z], [x * (x - y) <= 0, x * y - x >= 0, x * y <= 1, x * y - z <= 0, y * z <= 0]

    geometry = geometry_of([(0, 1), (-1, 1), (-1, 1)], rows)
    assert geometry.relaxation(a(geometry.count))[0] / geometry.scales.row == approx([3, -3, 0, 0, 0])


def test_a_defined_variable_takes_its_value_unless_that_is_out_of_its_bounds():
    geometry = geometry_of([(0, 9), (0, 20)], lambda x, k: ([x + k], [2 * k == x**2]))
    v = np.array([[2.0, 2], [2, 2]])
    move = DefinedVariables(geometry).followed(
        v, geometry.distances(v), np.array([[2.0, 4], [6, 12]]), np.zeros((2, 1))
    )
    assert move.tolist() == [[2, 6], [6, 12]]


def test_each_kind_of_progress_ends_idleness_and_rounding_does_not():
    now, ones = runs_with(error=[0.5, 1, 1, 1], infeasibility=0.0, unmet=0.0), np.ones(4)
    least = Progress(ones, ones, ones, value=0 * ones, idle=4 * ones, extra=0 * ones)
    found = next_progress(least, now, a(1, 0.8, 1, 0.95), a(0, 0, -0.1, -1e-9), Gain(0.9, 0.01), 1e-6)
    assert found.idle.tolist() == [0, 0, 0, 5]


def penalty_after(sigma=0.5, tau=100.0, length=1.0, bias=0.8, unmet=1e3, residual_cost=1.0, shift=0.0, error=1.0):
    """A step that left 0.8 of the infeasibility."""
    runs = SimpleNamespace(
        measures=runs_with(infeasibility=0.8, unmet=unmet, residual_cost=residual_cost, stationarity=1.0, error=error),
        last=runs_with(length=length, penalty_bias=bias, infeasibility=1.0),
        progress=runs_with(idle=0, kkt_error=1.0),
        shifts=runs_with(inertia=shift),
        penalty=a(tau),
        refines=np.zeros(1, bool),
    )
    return penalty.penalty_and_refinement(runs, np.zeros(1, bool), Options(feasibility_progress=sigma))[0][0]


def test_tau_grows_by_the_users_own_sigma():
    assert (penalty_after(sigma=0.9), penalty_after(sigma=0.7)) == (100, 1000)


@pytest.mark.parametrize(
    "reason", [{"length": 0.4}, {"bias": 0.1}, {"unmet": 0.01, "residual_cost": 0.1}, {"shift": 1e-6}, {"error": 1e5}]
)
def test_tau_stays_where_it_is_not_what_holds_the_run_back(reason):
    assert penalty_after(**reason) == 100


def test_an_eased_tau_comes_back_with_the_first_fair_step():
    assert (penalty_after(tau=1.0, length=0.2), penalty_after(tau=1.0, length=0.01)) == (10, 1)


def test_the_filter_passes_a_point_that_is_better_than_each_entry_in_something():
    entries = filter.with_entry(
        filter.with_entry(np.full((3, 2, 4), np.inf), a(1, 1, 1), a(5, 5, 5)), a(3, 3, 3), a(0, 0, 0)
    )
    assert filter.passes(entries, a(2, 2, 1), a(2, 6, 5)).tolist() == [True, False, False]


def test_only_a_nearly_feasible_run_with_a_real_slope_must_descend():
    assert filter.must_descend(a(1e-6, 1e-2, 1e-6, 1e-6), a(1), a(-1, -1, 1, -1e-6), a(1)).tolist() == [1, 0, 0, 0]


def points_with(status, violation, stationarity=0.0, steps=10):
    runs = runs_with(status=status, violation=violation, stationarity=stationarity, steps=steps)
    table = runs.violation[:, None].astype(float)
    measures = (each.astype(float) for each in (runs.violation, runs.stationarity))
    return Points(*np.array([table] * 4), *measures, runs.status.astype(int), runs.steps.copy())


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


def test_retries_with_a_large_barrier_keep_each_better_solution_and_stop_at_the_first_that_is_not():
    geometry, values = geometry_of([(0, 9)], lambda x: ([x], [])), iter([4.0, 3.0, 3.5])
    recovery = attempts.Recovery(geometry, SimpleNamespace(weight_solver=None), Options())
    points, jobs = points_with(Status.SOLVED, 5), replace(jobs_for(1), augmentation=np.ones((1, 1)))
    recovery._retry_with_large_barrier(
        jobs, points, np.ones(1, bool), lambda *_: points_with(Status.SOLVED, next(values))
    )
    assert (points.transformed[0, 0], points.steps[0]) == (3, 40)


def test_an_attempt_that_stalls_near_a_solution_goes_on_in_the_sizes_of_its_point():
    geometry, seen = geometry_of([(None, None)], lambda x: ([x**2], [])), []
    answers = iter([points_with(Status.STALLED, 0, stationarity=1e-4), points_with(Status.SOLVED, 0)])

    def attempt(descent, jobs):
        seen.append((descent.geometry.size[0], jobs.x[0, 0]))
        return replace(next(answers), x=np.full((1, 1), 5e3))

    recovery = attempts.Recovery(geometry, SimpleNamespace(weight_solver=None), Options())
    assert recovery.recover(None, jobs_for(1), points_with(Status.STALLED, 0, stationarity=1e3), attempt).solved[0]
    assert seen == [(1, 7), (5e3, 5e3)]


@pytest.mark.parametrize(
    "succeeds",
    [
        pytest.param(lambda descent, x: x == 0, id="where it stopped"),
        pytest.param(lambda descent, x: descent == "first" and x == 7.001, id="the exact start"),
        pytest.param(lambda descent, x: descent != "first" and x == 7.001, id="the model's units"),
        pytest.param(lambda descent, x: x == 7, id="the nudged start"),
    ],
)
def test_a_run_is_recovered_if_only_one_kind_of_attempt_can_solve_it(succeeds):
    problem = problem_of([(0, 9)], lambda x: ([x], []), start=[7.001])
    recovery = attempts.Recovery(
        Geometry(problem, first_scales(problem)), SimpleNamespace(weight_solver=None), Options()
    )

    def attempt(descent, jobs):
        status = Status.SOLVED if succeeds(descent, jobs.x[0, 0]) else Status.STALLED
        return points_with(status, 0, stationarity=1.0, steps=1)

    assert recovery.recover("first", jobs_for(1), points_with(Status.STALLED, 0, stationarity=1.0), attempt).solved[0]


def test_a_new_start_undoes_a_nudge_and_keeps_any_other_start():
    assert attempts.restarted(jobs_for(1), a(7.001), a(2)).x == 7.001
    assert attempts.restarted(jobs_for(1), a(7.1), a(2)).x == 7


def test_restoration_ends_once_it_has_gained_a_tenth_and_slows_down():
    runs = SimpleNamespace(theta=a(0.95, 0.5, 0.5, 1e-4), restoration=runs_with(entry_theta=1))
    runs.measures, runs.filter = runs_with(infeasibility=1), runs_with(last_theta=[0.96, 0.51, 0.8, 0.8], phi=0)
    runs.filter.entries = np.full((4, 2, 1), np.inf)
    assert restoration.is_restored(runs).tolist() == [False, True, False, True]


def test_a_feasible_point_outlasts_a_later_attempt_that_got_lost_and_refutes_its_infeasibility():
    earlier = points_with(Status.STALLED, [0, 0, 3], stationarity=5.0)
    best = attempts.better_of(earlier, points_with([Status.OUT_OF_STEPS, Status.INFEASIBLE, Status.INFEASIBLE], 1))
    assert best.violation.tolist() == [0, 0, 1] and best.steps.tolist() == [20] * 3
    assert best.status.tolist() == [Status.OUT_OF_STEPS, Status.STALLED, Status.INFEASIBLE]
