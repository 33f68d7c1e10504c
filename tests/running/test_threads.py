"""The default and workers="auto": the cores that a solve takes by itself, and what must hold then."""

import multiprocessing
import os
import signal
import threading
import time
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from models import design
from models.dispatch import dispatch
from models.power_flow import power_flow
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.running import cores, lanes, runner
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.threads import ThreadQueue, relayed
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.milp.base import MilpSubsolver
from tests.discrete import assert_gaps_hold, assert_same_points, knapsack, market_split, minimised, production
from tests.solving import front_of, solve

HERE = "MainThread"
PATIENCE = 20  # seconds


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    yield
    assert not [thread for thread in threading.enumerate() if thread.name == "mal-worker"]


@pytest.fixture
def all_is_large(monkeypatch):
    monkeypatch.setattr(runner, "_THREADED_SIZE", 0)
    monkeypatch.setattr(runner, "_LARGEST_BATCH", 3)
    monkeypatch.setattr(runner, "_LONG_WAIT", 0)  # so that points are shown before their batch ends
    monkeypatch.setattr(lanes, "_PAYING_SIZE", 0)


@pytest.fixture
def places(monkeypatch):
    """The names of the threads of this process that have begun a batch of runs or a MILP."""
    seen = set()

    def noting(method):
        return lambda *given: (seen.add(threading.current_thread().name), method(*given))[1]

    monkeypatch.setattr(Newton, "start", noting(Newton.start))
    monkeypatch.setattr(MilpSubsolver, "answer", noting(MilpSubsolver.answer))
    return seen


def assert_identical(front, other):
    assert np.array_equal(front.objectives, other.objectives) and np.array_equal(front.variables, other.variables)
    assert front.steps == other.steps and np.array_equal(front.gap, other.gap, equal_nan=True)


def test_a_large_model_gets_threads_and_the_front_of_one_worker(places):
    alone = front_of(dispatch(340), points=5, workers=1)
    assert places == {HERE}
    assert_identical(front_of(dispatch(340), points=5), alone)
    assert "mal-worker" in places


@pytest.mark.parametrize(
    ("build", "starts"), [(partial(power_flow, 14), 0), (partial(design.dtlz2, 4), 0), (design.tnk, 2)]
)
def test_threads_change_neither_the_front_nor_what_the_callback_sees(build, starts, all_is_large, places):
    def solved(**options):
        seen = []

        def note(front):
            seen.append((threading.current_thread().name, front.objectives.tolist()))

        return front_of(build(), points=10, starts=starts, callback=note, **options), seen

    (alone, seen_alone), (front, seen) = solved(workers=1), solved()
    assert_identical(front, alone)
    assert seen == seen_alone and "mal-worker" in places


def test_the_default_leaves_integers_to_one_core(all_is_large, places):
    front_of(production()[0], points=5)
    assert places == {HERE}


@pytest.mark.parametrize("build", [partial(dispatch, 24, 10), lambda: production()[0]])
def test_a_small_model_takes_no_thread(build, places):
    front_of(build(), points=12, workers="auto")
    assert places == {HERE}


@pytest.mark.parametrize("build", [partial(dispatch, 24, 10), lambda: production()[0]])
def test_one_point_takes_no_thread(build, all_is_large, places):
    model = build()
    first = next(model.component_data_objects(pyo.Objective))
    front_of(model, front=False, select=first.name, workers="auto")
    assert "mal-worker" not in places


def test_an_external_function_is_called_by_one_thread(all_is_large, places):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.square = pyo.ExternalFunction(lambda x: x**2, gradient=lambda args, fixed: [2 * args[0]])
    m.f, m.g = pyo.Objective(expr=m.square(m.x)), pyo.Objective(expr=-m.x)
    assert len(front_of(m, points=10, workers="auto")) == 10 and places == {HERE}


def test_milps_move_to_threads_once_they_are_worth_it(places, monkeypatch):
    monkeypatch.setattr(lanes, "_PAYING_WORK", 1)
    monkeypatch.setattr("pyomo_mal.subsolvers.enumeration.affordable_plans", lambda problem: 0)
    model, expected = knapsack()
    assert_same_points(minimised(front_of(model, points="all", workers="auto")), expected)
    assert places == {HERE, "mal-worker"}


def test_auto_gives_the_same_integer_front_every_time(all_is_large):
    front, again = (front_of(production()[0], points=20, workers="auto") for _ in range(2))
    assert_identical(front, again)
    assert_gaps_hold(front, production()[1])


def test_a_licensed_library_stays_on_one_thread(all_is_large, places):
    pytest.importorskip("gurobipy")
    front_of(production()[0], points=5, workers="auto", mip_solver="gurobi")
    assert places == {HERE}


@pytest.mark.parametrize("forks", [True, False])
def test_nonlinear_subproblems_take_processes_only_where_no_guard_is_needed(forks, all_is_large, monkeypatch):
    if forks and not lanes.forks_by_default():
        pytest.skip("processes are not forked here")
    monkeypatch.setattr(lanes, "forks_by_default", lambda: forks)
    (model, feasible), children = production(curved=True), set()
    front = front_of(
        model, points=6, workers="auto", callback=lambda _: children.update(multiprocessing.active_children())
    )
    assert_gaps_hold(front, feasible, 1e-6)
    assert len(children) == (3 if forks else 0)
    for child in children:
        child.join(PATIENCE)
    assert not multiprocessing.active_children()


def test_ctrl_c_ends_the_runs_and_the_checkpoint_goes_on(all_is_large, tmp_path):
    def press(front):
        if len(front) > 8 and not is_requested():
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        first = solve(dispatch(24, 10), points=60, checkpoint=tmp_path / "run", callback=press)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert first.solver.termination_condition == "userInterrupt" and 8 < len(first.front) < 60
    rest = front_of(dispatch(24, 10), points=60, checkpoint=tmp_path / "run")
    assert len(rest) == 60 and rest.steps < front_of(dispatch(24, 10), points=60).steps


def test_ctrl_c_and_the_time_limit_end_milps_on_threads(all_is_large, places, monkeypatch):
    model = market_split()
    model.second = pyo.Objective(expr=-next(model.component_data_objects(pyo.Var)))
    results = solve(model, workers="auto", timelimit=1.5)
    assert results.solver.termination_condition == "maxTimeLimit" and "mal-worker" in places
    answer, handler = MilpSubsolver.answer, signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    first = iter([timer.start])
    monkeypatch.setattr(MilpSubsolver, "answer", lambda *given: (next(first, int)(), answer(*given))[1])
    began = time.monotonic()
    try:
        results = solve(model, workers="auto", timelimit=4 * PATIENCE)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert results.solver.termination_condition == "userInterrupt" and time.monotonic() - began < PATIENCE


def test_jobs_run_at_once_on_tools_of_their_own_and_answer_in_order():
    meeting, told = threading.Barrier(3, timeout=PATIENCE), []
    tell = relayed(lambda number: told.append((number, threading.current_thread().name)))

    def job(tool, number, deadline):
        meeting.wait()
        time.sleep(0.01 * (6 - number))
        tell(number)
        return tool

    kit = Kit(object)
    with ThreadQueue(3) as queue:
        for number in range(6):
            queue.submit(number, job, kit, number)
        numbers, tools = zip(*queue, strict=True)
    assert numbers == tuple(range(6)) and told == [(number, HERE) for number in range(6)]
    assert len(set(tools[:3])) == len(set(tools)) == 3 and kit.tool not in tools


def test_an_error_reaches_the_caller_and_stops_the_other_jobs():
    meeting, stopped = threading.Barrier(2, timeout=PATIENCE), []

    def endless(tool, argument, deadline):
        meeting.wait()
        while not is_requested() and time.monotonic() < deadline:
            time.sleep(0.01)
        stopped.append(is_requested())

    with pytest.raises(ZeroDivisionError), ThreadQueue(2, time.monotonic() + PATIENCE) as queue:
        queue.submit(0, lambda *_: (meeting.wait(), 1 / 0), Kit(object), None)
        queue.submit(1, endless, Kit(object), None)
        list(queue)
    assert stopped == [True]


def test_no_job_begins_after_the_deadline():
    with ThreadQueue(2, time.monotonic()) as queue:
        queue.submit(0, lambda *_: 1 / 0, Kit(object), None)
        assert list(queue) == [] and len(queue) == 1


def test_the_solve_goes_on_where_no_thread_can_be_started(all_is_large, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    alone = front_of(dispatch(24, 10), points=10, workers=1)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_identical(front_of(dispatch(24, 10), points=10), alone)
