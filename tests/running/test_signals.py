"""Ctrl-C as a real signal from another process, which no library may take for itself."""

import os
import signal
import subprocess
import sys
import time
from concurrent import futures
from contextlib import contextmanager, suppress

import numpy as np
import pyomo.environ as pyo
import pytest

from models import paper
from models.box import minimize
from pyomo_mal.engine.qp_libraries import Cvxpy, Osqp
from pyomo_mal.solve.interrupts import noting_ctrl_c
from pyomo_mal.stopping import is_requested
from tests.discrete import market_split, production
from tests.solving import solve

SENDER = """
import os, signal, sys, time
for delay in sys.stdin:
    time.sleep(float(delay))
    os.kill(os.getppid(), signal.SIGINT)
    print(flush=True)
"""
PATIENCE = 20  # seconds


@pytest.fixture(scope="module")
def sender():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    with subprocess.Popen([sys.executable, "-S", "-c", SENDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        yield child
    signal.signal(signal.SIGINT, earlier)


@contextmanager
def ctrl_c(sender):
    """Gives a function that asks for one signal after a delay. Only its first call counts."""
    asked = []

    def ask(delay):
        if not asked:
            asked.append(delay)
            os.write(sender.stdin.fileno(), f"{delay}\n".encode())

    try:
        yield ask
    finally:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # a late one must not end the test run
        if asked:
            sender.stdout.readline()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("library", [Osqp, Cvxpy])
def test_osqp_passes_on_every_signal(library, sender):
    random = np.random.default_rng(0)
    problems = [(random.normal(size=(32, 12, 12)), random.normal(size=(32, 12))) for _ in range(2)]
    solver = library(12)
    solver(*problems[0])
    for delay in random.uniform(0, 0.02, 14):
        with ctrl_c(sender) as ask, noting_ctrl_c():
            ask(delay)
            deadline = time.monotonic() + PATIENCE
            while time.monotonic() < deadline and not is_requested():
                for problem in problems:
                    solver(*problem)
            assert is_requested()


@pytest.mark.parametrize("options", [{"method": "steepest"}, {"weight_solver": "osqp"}, {"workers": 2}])
@pytest.mark.parametrize("delay", [0.01, 0.03])
def test_an_interrupted_solve_keeps_its_front(options, delay, sender):
    with ctrl_c(sender) as ask:
        results = solve(
            paper.ikk1(), points=3000, starts=5, callback=lambda _: ask(delay), timelimit=PATIENCE, **options
        )
    assert results.solver.termination_condition == "userInterrupt" and len(results.front) > 0


def test_an_interrupt_that_a_library_swallows_still_ends_the_solve(sender):
    def swallow(front):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    results = solve(paper.ikk1(), callback=swallow)
    assert results.solver.termination_condition == "userInterrupt" and len(results.front) > 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(("domain", "size"), [(pyo.Binary, 300), (pyo.UnitInterval, 600)])
@pytest.mark.parametrize("delay", [0.02, 0.3])
def test_an_interrupted_linear_solve_keeps_its_front(domain, size, delay, sender):
    """A knapsack with many sides, on which nearly all the time is the LP or MILP library's."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x = pyo.Var(range(size), domain=domain)
    sums = [pyo.quicksum(a * m.x[i] for i, a in enumerate(row)) for row in random.integers(1, 99, (13, size)).tolist()]
    minimize(m, [-each for each in sums[:3]], [each <= 12 * size for each in sums[3:]])
    with ctrl_c(sender) as ask:
        results = solve(m, points=5000, callback=lambda _: ask(delay), timelimit=PATIENCE)
    assert results.solver.termination_condition == "userInterrupt" and len(results.front) > 0


def test_workers_hand_in_their_incumbents(sender):
    solve(production()[0], points=2)  # so that loading the libraries takes none of the delay
    with ctrl_c(sender) as ask:
        ask(8)
        results = solve(market_split(), workers=2, timelimit=3 * PATIENCE)
    assert results.solver.termination_condition == "userInterrupt" and len(results.front) == 1


def test_no_job_goes_on_in_the_users_executor(sender):
    solve(production()[0], points=2)
    with futures.ThreadPoolExecutor(1) as pool:
        with ctrl_c(sender) as ask:
            ask(2)
            results = solve(market_split(), executor=pool, timelimit=3 * PATIENCE)
        assert results.solver.termination_condition == "userInterrupt"
        assert futures.wait([pool.submit(int)], PATIENCE).done


@pytest.mark.parametrize("calls", [30, 3000, 10_000])
def test_a_signal_inside_numpy_raises_nothing_there(calls, sender):
    """NumPy would turn some into other errors."""
    model, left = production()[0], [calls]

    def count(frame, event, _):
        if event == "call" and "numpy" in frame.f_code.co_filename:
            left[0] -= 1
            if not left[0]:
                signal.raise_signal(signal.SIGINT)

    sys.setprofile(count)
    try:
        results = solve(model, points=200)
    finally:
        sys.setprofile(None)
    assert results.solver.termination_condition == "userInterrupt"
