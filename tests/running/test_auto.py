"""The default and workers="auto": the cores that a solve takes by itself, and what must hold then."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from models import design
from models.dispatch import dispatch
from models.portfolio import portfolio
from models.power_flow import power_flow
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.running import cores, forks, lanes, runner
from pyomo_mal.running.jobs import JobQueue, Kit
from pyomo_mal.running.threads import ThreadQueue, relayed
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.milp.outer_approximation import OuterApproximation
from tests.discrete import assert_gaps_hold, assert_same_points, knapsack, market_split, minimised, production
from tests.solving import front_of, solve

ROOT = Path(__file__).parents[2]
HERE = "MainThread"
PATIENCE = 20  # seconds


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(forks, "can_fork", lambda: False)
    yield
    for child in multiprocessing.active_children():
        child.join(PATIENCE)
    assert not multiprocessing.active_children()
    assert not [thread for thread in threading.enumerate() if thread.name == "mal-worker"]


@pytest.fixture(params=["mal-worker", "fork"])
def elsewhere(request, three_cores, monkeypatch):
    """The place that `places` shows for work outside the calling thread."""
    if request.param == "fork" and multiprocessing.get_all_start_methods()[0] != "fork":
        pytest.skip("processes are not forked here")
    monkeypatch.setattr(forks, "can_fork", lambda: request.param == "fork")
    return request.param


@pytest.fixture
def all_is_large(monkeypatch):
    monkeypatch.setattr(runner, "_PARALLEL_SIZE", 0)
    monkeypatch.setattr(runner, "_LARGEST_BATCH", 1)
    monkeypatch.setattr(lanes, "_PAYING_SIZE", 0)


@pytest.fixture
def places(monkeypatch):
    """The names of the threads that have begun a run or a MILP, and "fork" once one has answered."""
    seen = set()

    def noting(method):
        return lambda *given: (seen.add(threading.current_thread().name), method(*given))[1]

    collect = JobQueue._collect
    monkeypatch.setattr(JobQueue, "_collect", lambda queue: (collect(queue), queue._finished and seen.add("fork")))
    monkeypatch.setattr(Newton, "start", noting(Newton.start))
    for subsolver in (LinearSubsolver, OuterApproximation):
        monkeypatch.setattr(subsolver, "answer", noting(subsolver.answer))
    return seen


def assert_identical(front, other):
    assert np.array_equal(front.objectives, other.objectives) and np.array_equal(front.variables, other.variables)
    assert front.steps == other.steps and np.array_equal(front.gap, other.gap, equal_nan=True)


def test_a_large_model_gets_more_cores_and_the_front_of_one_worker(places, elsewhere):
    alone = front_of(dispatch(340), points=5, workers=1)
    assert places == {HERE}
    assert_identical(front_of(dispatch(340), points=5), alone)
    assert elsewhere in places


@pytest.mark.parametrize(("build", "starts"), [(partial(power_flow, 14), 0), (partial(design.dtlz2, 4), 0)])
def test_cores_change_neither_the_front_nor_what_the_callback_sees(build, starts, all_is_large, places, elsewhere):
    def solved(**options):
        seen = []

        def note(front):
            seen.append((threading.current_thread().name, front.objectives.tolist()))

        return front_of(build(), points=6, starts=starts, callback=note, **options), seen

    (alone, seen_alone), (front, seen) = solved(workers=1), solved()
    assert_identical(front, alone)
    assert seen == seen_alone and elsewhere in places


def test_the_log_shows_the_steps_of_one_worker(all_is_large, places, elsewhere, capsys):
    def steps_logged(**options):
        front_of(dispatch(24, 10), points=4, tee=True, **options)
        return [line for line in capsys.readouterr().out.splitlines() if line[:7].strip().isdecimal()]

    alone = steps_logged(workers=1)
    assert steps_logged() == alone and len(alone) > 20 and "mal-worker" in places


def test_the_default_leaves_integers_to_one_core(all_is_large, places):
    front_of(production()[0], points=5)
    assert places == {HERE}


@pytest.mark.parametrize("build", [partial(dispatch, 24, 10), lambda: production()[0]])
def test_a_small_model_takes_no_thread(build, places):
    front_of(build(), points=12, workers="auto")
    assert places == {HERE}


def test_one_point_stays_on_one_core(all_is_large, places, elsewhere):
    model = dispatch(24, 10)
    front_of(model, front=False, select=next(model.component_data_objects(pyo.Objective)).name, workers="auto")
    front_of(production()[0], front=False, workers="auto")
    assert places == {HERE}


def test_an_external_function_is_called_by_one_thread(all_is_large, places):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.square = pyo.ExternalFunction(lambda x: x**2, gradient=lambda args, fixed: [2 * args[0]])
    m.f, m.g = pyo.Objective(expr=m.square(m.x)), pyo.Objective(expr=-m.x)
    assert len(front_of(m, points=10, workers="auto")) == 10 and places == {HERE}


def test_milps_move_to_more_cores_once_they_are_worth_it(places, elsewhere, monkeypatch):
    monkeypatch.setattr(lanes, "_PAYING_NODE_ENTRIES", 1)
    monkeypatch.setattr("pyomo_mal.subsolvers.enumeration.affordable_plans", lambda problem: 0)
    model, expected = knapsack()
    assert_same_points(minimised(front_of(model, points="all", workers="auto")), expected)
    assert places == {HERE, elsewhere}


def test_auto_gives_the_same_integer_front_every_time(all_is_large, elsewhere):
    front, again = (front_of(production()[0], points=20, workers="auto") for _ in range(2))
    assert_identical(front, again)
    assert_gaps_hold(front, production()[1])


def test_a_licensed_library_stays_on_one_thread(all_is_large, places):
    pytest.importorskip("gurobipy")
    front_of(production()[0], points=5, workers="auto", mip_solver="gurobi")
    assert places == {HERE}


def test_nonlinear_subproblems_take_forks_but_no_threads(all_is_large, places, elsewhere):
    model, feasible = production(curved=True)
    assert_gaps_hold(front_of(model, points=4, workers="auto"), feasible, 1e-6)
    assert places - {HERE} == {elsewhere} - {"mal-worker"}


def test_a_dense_model_is_left_to_lapack(all_is_large, places):
    front_of(portfolio(assets=100, dense=True), points=3)
    assert places == {HERE}


def test_threads_stand_in_for_a_fork_that_fails(all_is_large, places, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(forks, "can_fork", lambda: True)
    monkeypatch.setattr(os, "fork", refuse)
    assert len(front_of(dispatch(24, 10), points=4)) == 4 and "mal-worker" in places


UNGUARDED = """
import multiprocessing, threading
from models.dispatch import dispatch
from pyomo_mal.running import cores, forks, runner
from tests.solving import front_of
cores.usable_cores, runner._PARALLEL_SIZE, runner._LARGEST_BATCH, children = lambda: 2, 0, 1, set()
front_of(dispatch(24, 10), points=4, callback=lambda _: children.update(multiprocessing.active_children()))
print(len(children))
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(forks.can_fork())
"""


def test_a_script_needs_no_guard_and_is_not_forked_beside_its_own_threads():
    done = subprocess.run([sys.executable, "-c", UNGUARDED], capture_output=True, text=True, cwd=ROOT, check=True)
    forked = 2 if multiprocessing.get_all_start_methods()[0] == "fork" else 0
    assert done.stdout.split() == [str(forked), "False"] and not done.stderr


def test_ctrl_c_ends_the_runs_and_the_checkpoint_goes_on(all_is_large, elsewhere, tmp_path):
    def press(front):
        if len(front) > 8 and not is_requested():
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        first = solve(dispatch(24, 10), points=24, checkpoint=tmp_path / "run", callback=press)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert first.solver.termination_condition == "userInterrupt" and 8 < len(first.front) < 24
    rest = front_of(dispatch(24, 10), points=24, checkpoint=tmp_path / "run")
    assert len(rest) == 24 and rest.steps < front_of(dispatch(24, 10), points=24).steps


def test_ctrl_c_and_the_time_limit_end_milps_on_threads(all_is_large, places, monkeypatch):
    model = market_split()
    model.second = pyo.Objective(expr=-next(model.component_data_objects(pyo.Var)))
    results = solve(model, workers="auto", timelimit=1.5)
    assert results.solver.termination_condition == "maxTimeLimit" and "mal-worker" in places
    answer, handler = LinearSubsolver.answer, signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    first = iter([timer.start])
    monkeypatch.setattr(LinearSubsolver, "answer", lambda *given: (next(first, int)(), answer(*given))[1])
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
