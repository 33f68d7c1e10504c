"""Batches on other processes, threads and a Dask cluster on loopback."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent import futures
from dataclasses import replace

import psutil
import pyomo.environ as pyo
import pytest

from models import design
from models.commitment import commitment
from models.dispatch import dispatch
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.running.jobs import JobQueue
from pyomo_mal.search.dispatch import Dispatcher
from pyomo_mal.search.driver import Driver
from tests.benchmarks.quality import measure
from tests.discrete import production
from tests.solving import front_of, solve


def assert_same_quality(front, alone):
    quality = measure(front.objectives, alone.objectives)
    assert quality.distinct == len(alone) and quality.off_front < 1e-5 and quality.end_miss < 1e-5
    assert quality.epsilon < 1 / len(alone)


@pytest.mark.parametrize("build", [design.zdt3, lambda: dispatch(24, 10)])
def test_local_processes_do_all_the_runs(build, monkeypatch):
    alone = front_of(build(), points=30)
    here = os.getpid()
    start = Newton.start
    monkeypatch.setattr(Newton, "start", lambda *given: start(*given) if os.getpid() != here else pytest.fail("here"))
    results = solve(build(), points=30, workers=2)
    assert pyo.check_optimal_termination(results) and "lost" not in results.solver.message
    assert_same_quality(results.front, alone)
    assert _soon(lambda: not multiprocessing.active_children())


def test_workers_inside_a_multiprocessing_pool():
    def task():
        results = solve(design.zdt3(), points=10, workers=2)
        answers.put((len(results.front), results.solver.message, multiprocessing.current_process().daemon))

    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    process = context.Process(target=task, daemon=True)  # as a Pool starts its processes
    process.start()
    process.join(60)
    assert process.exitcode == 0
    count, message, is_daemon = answers.get()
    assert count == 10 and "lost" not in message and is_daemon


BUSY_PARENT = """
import time
from pyomo_mal.options import Options
from pyomo_mal.running.workers import open_workers
with open_workers(Options(workers=2)) as workers:
    workers.executor.submit(time.sleep, 600)
    workers.executor.submit(abs, 1).result()
    print("busy", flush=True)
    time.sleep(600)
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_a_killed_parent(ending):
    with subprocess.Popen([sys.executable, "-c", BUSY_PARENT], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        workers = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(ending)
    ended = _soon(lambda: not any(map(_is_running, workers)))
    for worker in filter(_is_running, workers):
        worker.kill()
    assert len(workers) >= 2 and ended


def _soon(holds):
    deadline = time.monotonic() + 20
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


def _is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_model_of_lambdas_under_spawn():
    def build():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=lambda _, i: (0, i + 1))
        m.f = pyo.Objective(range(2), rule=lambda m, j: sum(pyo.exp((x - j) ** 2) for x in m.x.values()))
        return m

    with futures.ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_quality(front_of(build(), points=20, executor=pool), front_of(build(), points=20))
        assert pool.submit(abs, -1).result() == 1  # the user's executor is left running


def test_the_problem_travels_once_to_a_worker():
    class Counting(futures.ThreadPoolExecutor):
        problems = []

        def submit(self, runner, function, recipe, parcels, *arguments):
            self.problems.append(next((parcel for parcel in parcels.values() if b"Expansion" in parcel), None))
            return super().submit(runner, function, recipe, parcels, *arguments)

    with Counting(1) as pool:
        front_of(dispatch(24, 10), points=30, executor=pool)
    sent = [parcel for parcel in pool.problems if parcel is not None]
    assert len(sent) == 1 and len(pool.problems) > 5 and b"pyomo.core" not in sent[0]


@pytest.fixture
def in_mid_run(monkeypatch):
    """Runs an action once, as the first points between the ends arrive and other batches are still out."""

    def arrange(action):
        done = []

        def on_points(driver):
            if len(driver.archive) > 6 and not done:
                done.append(action())

        monkeypatch.setattr(Driver, "report", on_points)
        return done

    return arrange


def test_a_killed_process_loses_no_point(in_mid_run):
    alone = front_of(dispatch(24, 10), points=30)
    in_mid_run(lambda: multiprocessing.active_children()[0].kill())
    results = solve(dispatch(24, 10), points=30, workers=2)
    assert pyo.check_optimal_termination(results) and "workers were lost" in results.solver.message
    assert_same_quality(results.front, alone)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


def test_a_killed_dask_worker_loses_no_point(client, in_mid_run):
    alone, victim = front_of(dispatch(48, 10), points=40), min(client.run(os.getpid).values())
    done = in_mid_run(lambda: os.kill(victim, signal.SIGKILL))
    assert_same_quality(front_of(dispatch(48, 10), points=40, executor=client), alone)
    assert done


def test_a_closed_dask_client_loses_no_point(client):
    def close(front):
        if len(front) >= 3:
            client.close()

    assert len(front_of(production()[0], points=30, executor=client, callback=close)) == 30


def test_the_time_limit_holds_when_dask_workers_hang(client, in_mid_run):
    """One worker is killed and the other frozen, so that waiting for a batch would never end."""
    killed, frozen = client.run(os.getpid).values()
    front_of(dispatch(24, 10), points=4, executor=client)
    done = in_mid_run(lambda: (os.kill(killed, signal.SIGKILL), os.kill(frozen, signal.SIGSTOP)))
    began = time.monotonic()
    try:
        results = solve(dispatch(24, 10), points=200, executor=client, timelimit=5)
    finally:
        os.kill(frozen, signal.SIGCONT)
    assert done and results.solver.termination_condition == "maxTimeLimit" and len(results.front) >= 3
    assert time.monotonic() - began < 15


def test_an_external_function_is_refused_with_workers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.square = pyo.ExternalFunction(lambda x: x**2, gradient=lambda args, fixed: [2 * args[0]])
    m.f, m.g = pyo.Objective(expr=m.square(m.x)), pyo.Objective(expr=-m.x)
    with pytest.raises(ValueError, match="without workers"):
        solve(m, workers=2)


def test_no_job_waits_in_line_before_the_first_answers_have_shown_what_is_hard(monkeypatch):
    submit, waiting = JobQueue.submit, []
    monkeypatch.setattr(JobQueue, "submit", lambda queue, *job: (waiting.append(len(queue)), submit(queue, *job)))
    with futures.ThreadPoolExecutor(2) as pool:
        front_of(production()[0], points=30, executor=pool)
    assert max(waiting[:8]) < 2 <= max(waiting)


def test_many_workers_ask_little_more_than_one_where_subproblems_are_hard(monkeypatch):
    """Rays are asked until their answers show that sums are cheaper, and sums are aimed by the answers before them."""
    learn, asked = Dispatcher._learn, []

    def note(dispatcher, task, reply):
        asked.extend(task.scalarisations)
        learn(dispatcher, task, replace(reply, node_entries=10**9 * any(each.in_max.any() for each in asked)))

    monkeypatch.setattr(Dispatcher, "_learn", note)
    front_of(commitment(units=4, hours=6), points=20)
    alone = len(asked)
    asked.clear()
    with futures.ThreadPoolExecutor(8) as pool:
        front_of(commitment(units=4, hours=6), points=20, executor=pool)
    kinds = [bool(each.in_max.any()) for each in asked[4:]]
    sums = [each.weights.tobytes() for each in asked if each.probes and not each.in_max.any()]
    assert kinds.index(False) <= 2 and len(set(sums)) == len(sums) and len(asked) <= 1.3 * alone
