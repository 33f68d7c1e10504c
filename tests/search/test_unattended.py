"""Inputs that break solvers, and runs that end early."""

import itertools
import time

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from models import design
from models.box import box, minimize
from models.energy import energy
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.records.points import Status
from pyomo_mal.running import runner
from pyomo_mal.solve.assembly import Assembly
from tests.solving import column, front_of, parabolas, pyomo_violation, solve

EVEN_X = np.linspace(1, 3, 11)  # f₁ − f₂ is linear in x, so points that are even on the front are even in x


def verdict(model, **options):
    results = solve(model, **options)
    return results.solver.termination_condition, results.solver.message, results.front


def assert_is_the_plain_front(model):
    front = front_of(model, points=11)
    assert np.sort(column(front, "x")) == pytest.approx(EVEN_X, abs=1e-4)
    return front


def test_a_maximised_objective_keeps_its_sign():
    front = assert_is_the_plain_front(parabolas(second=lambda f: -f, sense=pyo.maximize))
    assert front.objectives == pytest.approx(np.c_[(EVEN_X - 1) ** 2, -((EVEN_X - 3) ** 2)], abs=1e-4)


@pytest.mark.parametrize(
    "first, second",
    [
        (lambda f: f + 1e6, lambda f: f),
        (lambda f: 1e-6 * f, lambda f: 1e6 * f),
        (lambda f: 1e12 * f, lambda f: 1e-12 * f),
    ],
)
def test_offsets_and_units_of_objectives(first, second):
    assert_is_the_plain_front(parabolas(first, second))


def test_a_constant_objective():
    m = parabolas()
    m.third = pyo.Objective(expr=7)
    assert (assert_is_the_plain_front(m).objectives[:, 2] == 7).all()


@pytest.mark.parametrize("objectives, bounds", [(lambda x, y: [x, y], (0, 1)), (lambda x, y: [x**2, x**4], (-1, 2))])
def test_objectives_that_do_not_conflict(objectives, bounds):
    m, (x, y) = box(bounds, bounds)
    front = front_of(minimize(m, objectives(x, y)))
    assert len(front) == 1 and front.variables == pytest.approx(0, abs=1e-6)


def test_a_changed_parameter():
    m, solver = parabolas(), pyo.SolverFactory("mal")
    for m.far_end, total in ((3, 2), (4, 3)):
        assert np.sqrt(solver.solve(m).front.objectives).sum(axis=1) == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(
    "objectives, bounds, named",
    [
        (lambda x: [x, -x], (None, None), "f[1]"),
        (lambda x: [x, -x], (0, None), "f[2]"),
        (lambda x: [x**2, -(x**2) + x], (None, None), "f[2]"),
        (lambda x: [pyo.log(x), (x - 1) ** 2], (0, 5), "f[1]"),
        (lambda x: [x, -pyo.log(x)], (1, None), "f[2]"),
    ],
)
def test_unbounded(objectives, bounds, named):
    m, (x,) = box(bounds)
    status, message, front = verdict(minimize(m, objectives(x)))
    assert status == "unbounded" and named in message and not len(front) and x.value is None


@pytest.mark.parametrize("second", [[], [1]])
@pytest.mark.parametrize(
    "wall", [lambda u: u**2, lambda u: 1e9 * u**2, lambda u: pyo.exp(u) + pyo.exp(-u), lambda u: (u * u - 1) ** 2]
)
def test_a_recession_direction_is_unbounded(wall, second):
    m, (x, y, z) = box(*[(None, None)] * 3)
    status, message, _ = verdict(minimize(m, [x + wall(x - 3 * y) + z**2, *((z - a) ** 2 for a in second)]))
    assert status == "unbounded" and "along a direction" in message


@pytest.mark.parametrize("wall", [lambda x, y: (x - y) ** 2, lambda x, y: x * x - 2 * x * y + y * y])
def test_a_valley_that_rises_again_far_out_is_not_unbounded(wall):
    m, (x, y) = box(*[(None, None)] * 2)
    assert verdict(minimize(m, [x + wall(x, y) + 1e-10 * x**2]), max_iterations=100)[0] != "unbounded"


@pytest.mark.parametrize("place", [1e-9, 1e5, 1e12])
def test_an_optimum_far_from_the_start_is_not_unbounded(place):
    m, (x,) = box((0, None))
    assert front_of(minimize(m, [x / place - pyo.log(x)])).variables[0, 0] == pytest.approx(place, rel=1e-4)


@pytest.mark.parametrize("method", ["newton", "steepest"])
@pytest.mark.parametrize("constraints", [lambda x, y: (x >= 2, x <= 1), lambda x, y: (x**2 + y**2 <= 1, x + y >= 3)])
def test_infeasible(constraints, method):
    m = parabolas()
    m.x.value, m.y = 4, pyo.Var()
    m.one, m.other = (pyo.Constraint(expr=relation) for relation in constraints(m.x, m.y))
    m.harmless = pyo.Constraint(expr=m.x - m.y <= 50)
    status, message, front = verdict(m, method=method)
    assert status == "infeasible" and "one by " in message and "other by " in message and "harmless" not in message
    assert not len(front) and (m.x.value, m.y.value) == (4, None)


def test_a_limit_that_cannot_be_met():
    m = parabolas()
    mal.tag(m.near, limit=-1)
    status, message, _ = verdict(m)
    assert status == "infeasible" and "the least near is 0, and its limit is -1" in message


def test_repeated_constraints():
    m = parabolas()
    m.y, m.c = pyo.Var(), pyo.ConstraintList()
    for relation in [m.y == 2 * m.x, m.y == 2 * m.x, m.x**2 + m.y <= 40, m.x**2 + m.y <= 40]:
        m.c.add(relation)
    assert_is_the_plain_front(m)


def test_a_constraint_on_fixed_variables():
    m = parabolas()
    m.y = pyo.Var()
    m.c = pyo.Constraint(expr=m.y**2 <= 4)
    m.y.fix(1)
    assert_is_the_plain_front(m)
    m.y.fix(3)
    status, message, _ = verdict(m)
    assert status == "infeasible" and "c by 5" in message


def test_a_model_whose_variables_are_all_fixed():
    m = parabolas()
    m.x.fix(0)
    assert front_of(m).objectives.tolist() == [[1, 9]]


@pytest.mark.parametrize("start", [-70, -4, 0, 1e30])
def test_a_start_outside_the_bounds_or_a_logarithms_domain(start):
    m = parabolas()
    m.x.set_value(start, skip_validation=True)
    m.c = pyo.Constraint(expr=pyo.log(m.x) >= -3)
    assert_is_the_plain_front(m)


def test_an_expression_that_is_nowhere_defined_is_named():
    m = parabolas()
    m.impossible = pyo.Constraint(expr=pyo.log(m.x - 6) <= 1)
    status, message, front = verdict(m)
    assert status == "infeasible" and "impossible" in message and not len(front)


def test_logarithms_of_variables_that_are_bounded_by_zero():
    """For a total s, the product of x is largest where x_i = s/3."""
    m, x = box(*[(0, None)] * 3)
    front = front_of(minimize(m, [-sum(pyo.log(v) for v in x), sum(x)], [(1, sum(x), 1e4)]), points=10)
    assert front.objectives[:, 0] == pytest.approx(-3 * np.log(front.objectives[:, 1] / 3), abs=1e-5)
    assert front.objectives[[0, -1], 1] == pytest.approx([1e4, 1])


@pytest.mark.parametrize("written", [lambda total, terms: total == terms, lambda total, terms: terms - total == 0])
def test_objectives_defined_by_equalities_among_huge_numbers(written):
    m = energy(hours=24)
    objectives = list(m.component_data_objects(pyo.Objective))
    plain = front_of(m, points=8)
    m.total, m.definitions, m.goals = pyo.Var(range(2)), pyo.ConstraintList(), pyo.ObjectiveList()
    for objective, total, size in zip(objectives, m.total.values(), plain.nadir, strict=True):
        objective.deactivate()
        m.definitions.add(written(total, 3e10 / size * objective.expr))
        m.goals.add(total)
    front = front_of(m, points=8)
    assert pyomo_violation(m, front) <= 1e-6
    assert front.objectives / 3e10 == pytest.approx(plain.objectives / plain.nadir, abs=1e-4)


@pytest.mark.parametrize("method, build", [("newton", design.welded_beam), ("steepest", design.tnk)])
def test_too_few_steps_are_reported(method, build):
    model = build()
    status, message, front = verdict(model, max_iterations=1, method=method)
    assert status == "maxIterations" and "max_iterations" in message
    assert len(front) == 0 and all(variable.stale for variable in model.component_data_objects(pyo.Var))


def test_a_time_limit_of_zero():
    m = parabolas()
    status, _, front = verdict(m, timelimit=0)
    assert status == "maxTimeLimit" and not len(front) and m.x.value is None


@pytest.fixture
def after_steps(monkeypatch):
    """Calls an action in place of a given step of the solver. Gives the steps taken so far."""

    def arrange(count, action):
        advance, steps = Newton.advance, itertools.count()
        monkeypatch.setattr(Newton, "advance", lambda *args: action() if next(steps) == count else advance(*args))
        return steps

    return arrange


@pytest.mark.parametrize("count", [0, 6, 18, 30])
def test_no_step_is_taken_after_the_time_limit(monkeypatch, after_steps, count):
    clock = time.monotonic
    steps, m = after_steps(count, lambda: monkeypatch.setattr(time, "monotonic", lambda: clock() + 100)), design.osy()
    status, _, front = verdict(m, timelimit=100)
    assert status == "maxTimeLimit" and next(steps) == count + 1
    assert pyomo_violation(m, front) <= 1e-6 and (len(front) > 0 or count < 18)


def raising(error):
    def action():
        raise error

    return action


def test_an_interrupt_keeps_the_points_so_far(after_steps):
    m = design.osy()
    after_steps(25, raising(KeyboardInterrupt))
    status, _, front = verdict(m)
    assert status == "userInterrupt" and len(front) > 1 and pyomo_violation(m, front) <= 1e-6


def test_after_an_exception_the_model_is_as_it_was(after_steps):
    m = design.osy()
    m.x[0].value, m.dual = 3, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    after_steps(25, raising(RuntimeError("in mid-run")))
    with pytest.raises(RuntimeError, match="in mid-run"):
        solve(m)
    assert [v.value for v in m.x.values()] == [3] + [None] * 5 and not len(m.dual) and not len(m.solutions)


def test_a_front_too_large_to_hold_is_refused():
    m, x = box(*[(0, 1)] * 3000)
    with pytest.raises(mal.ModelError, match="at most points=66666"):
        solve(minimize(m, [sum(x), -sum(x)]), points=100_000)


@pytest.mark.parametrize("most", [None, 1e9])
def test_a_slope_within_the_tolerance_adds_up_over_a_long_way(most):
    m, (x, y) = box((0, 5), (0, most))
    status, _, front = verdict(minimize(m, [1e4 * x - 1e-4 * y, -x], [x <= y]), points=3)
    assert status == ("optimal" if most else "unbounded")
    assert front.objectives[:, 0] == pytest.approx([-1e5, -7.5e4, -5e4] if most else [], rel=1e-4)


def test_a_front_over_many_decades_keeps_its_ends():
    m, (width, height) = box((1e-3, 1), (1e-3, 1))
    front = front_of(minimize(m, [width * height, 1 / (width * height**3)]), points=20)
    assert len(front) == 20 and np.r_[front.ideal, front.nadir] == pytest.approx([1e-6, 1, 1, 1e12], rel=1e-3)


def test_a_large_penalty_does_not_hide_the_cheapest_point():
    m, (coal, gas, unserved) = box((0, 1000), (0, 600), (0, None))
    minimize(m, [0.03 * coal + 0.05 * gas + 1e6 * unserved, 0.9 * coal + 0.1 * gas], [coal + gas + unserved >= 1000])
    assert front_of(m, points=10).objectives[0] == pytest.approx([30, 900], rel=1e-4)


def test_parameters_whose_magnitudes_the_start_does_not_give():
    """Near the start every predicted rate is a plateau. Each objective is zero at the parameters of its own data."""
    m, (factor, energy) = box((0, 1e9), (0, 1e5))

    def misfit(a, e):
        return sum((factor * pyo.exp(-energy / t) - a * np.exp(-e / t)) ** 2 for t in range(2500, 3200, 150))

    front = front_of(minimize(m, [misfit(1e7, 5e4), misfit(3e6, 4.5e4)]), points=10)
    assert front.variables[[0, -1]] == pytest.approx(np.array([[1e7, 5e4], [3e6, 4.5e4]]), rel=0.02)


def test_a_single_point_is_not_optimal_while_its_ends_are_in_doubt(monkeypatch):
    """The first runs cannot tell these two minimisers apart, and the runs that would are cut short."""
    monkeypatch.setattr("pyomo_mal.search.smooth.ends._SHARPENING_STEPS", 1)
    monkeypatch.setattr("pyomo_mal.search.smooth.review._RETRIALS", 0)
    m, (x,) = box((-1, 2))
    status, message, _ = verdict(minimize(m, [1e16 * x**4, 1e16 * (x - 1e-4) ** 4]))
    assert status == "maxIterations" and "the best value of" in message


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_while_the_front_is_put_together(monkeypatch, presses):
    front_for, calls = Assembly.front, itertools.count()
    interrupt = raising(KeyboardInterrupt)
    monkeypatch.setattr(Assembly, "front", lambda *args: interrupt() if next(calls) < presses else front_for(*args))
    status, _, front = verdict(parabolas(), points=7)
    assert status == "userInterrupt" and len(front) == 7


def test_a_point_is_reported_while_the_slow_runs_of_its_batch_go_on(monkeypatch):
    """The run for the first end is kept from ending, so that only the second can give the callback a point."""
    status_of = Newton.status_of

    def never_the_first(self, runs):
        return np.where(runs.task.augmentation[:, 0] == 1, Status.RUNNING, status_of(self, runs))

    monkeypatch.setattr(Newton, "status_of", never_the_first)
    monkeypatch.setattr(runner, "_PREVIEW_AFTER", 5000)
    status, _, front = verdict(parabolas(), callback=len, max_iterations=10**9, timelimit=20)
    assert status == "userInterrupt" and front.objectives == pytest.approx(np.array([[4, 0]]), abs=1e-3)
