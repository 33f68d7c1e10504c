import math
import subprocess
import sys
import threading

import pytest

from pyomo_mal.mip import waiting
from pyomo_mal.mip.highs import branch_and_cut
from pyomo_mal.mip.program import Target
from pyomo_mal.mip.scip import Scip, quiet_model
from pyomo_mal.mip.waiting import StillRunning, wait_for, watching
from tests.mip.programs import market_split

SOLVERS = {"highs": branch_and_cut, "scip": lambda *arguments: Scip(lean=True).search(*arguments)}


def output_of(script):
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stderr) == (0, "")
    return ran.stdout.split()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_watcher_hears_of_progress_and_can_stop_the_search(solver, monkeypatch):
    monkeypatch.setattr("pyomo_mal.mip.waiting._REPORT_EVERY", 0.1)
    program, reports = market_split(), []
    with watching(lambda: any(best < math.inf and nodes for best, _, nodes in reports), lambda *r: reports.append(r)):
        result = SOLVERS[solver](program, Target(), math.inf)
    assert result.interrupted and reports[-1][1] <= program.cost @ result.solutions[0] <= reports[-1][0] + 1e-6


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("has_started", [False, True])
def test_ctrl_c_just_as_a_library_is_started(solver, has_started, monkeypatch):
    def start(*arguments, plain=waiting._start):
        if has_started:
            plain(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(waiting, "_start", start)
    result = SOLVERS[solver](market_split(), Target(), math.inf)
    assert result.interrupted and not result.finished and result.bound <= 1


def test_a_library_that_does_not_listen_is_left_behind(monkeypatch):
    monkeypatch.setattr("pyomo_mal.mip.waiting._PATIENCE", 0.1)
    began, released = threading.Event(), threading.Event()
    with watching(began.is_set, print), pytest.raises(StillRunning):
        wait_for(lambda: began.set() or released.wait(), lambda: None)
    released.set()


def test_a_thread_serves_solves_in_a_row_and_then_ends():
    threads = []
    for _ in range(50):
        wait_for(lambda: threads.append(threading.current_thread()), lambda: None)
    threads[-1].join(60)
    assert len(set(threads)) < 50 and not threads[-1].is_alive()


def test_a_request_to_stop_acts_once():
    solved = []
    with watching(lambda: True, print):
        with pytest.raises(KeyboardInterrupt):
            wait_for(lambda: solved.append("milp"), lambda: None)
        wait_for(lambda: solved.append("plan"), lambda: None)
    assert solved == ["plan"]


def test_ctrl_c_in_the_root_lp_keeps_the_incumbent_and_lets_the_program_end():
    script = """
import math, numpy as np
from scipy import sparse
from pyomo_mal.mip import waiting
from pyomo_mal.mip.highs import branch_and_cut
from pyomo_mal.mip.program import Program, Target
from pyomo_mal.mip.waiting import watching
random, n, values = np.random.default_rng(0), 20_000, []
rows = sparse.csr_array((np.ones(12 * n), (np.arange(12 * n) // 12, random.integers(0, n, 12 * n))))
one = np.ones(n)
cover = Program(rows, one, one * np.inf, 0 * one, one, one > 0, random.uniform(50, 100, n))
with watching(lambda: min(values, default=math.inf) < math.inf, lambda best, bound, nodes: values.append(best)):
    result = branch_and_cut(cover, Target(), math.inf)
print(result.interrupted, (rows @ result.solutions[0] > 0.99).all())
"""
    assert output_of(script) == ["True", "True"]


def test_a_solve_in_a_thread_that_outlives_the_main_one():
    script = """
import threading, concurrent.futures.thread, pyomo.environ as pyo, pyomo_mal.solve.pipeline
m = pyo.ConcreteModel()
m.x = pyo.Var([1, 2], bounds=(0, 1))
m.c = pyo.Constraint(expr=m.x[1] + m.x[2] >= 1)
m.f = pyo.Objective([1, 2], rule=lambda m, i: m.x[i])
def work():
    threading.main_thread().join()
    print(pyo.SolverFactory("mal").solve(m, points=3).solver.termination_condition)
threading.Thread(target=work).start()
"""
    assert output_of(script) == ["optimal"]


def test_scip_prints_no_error(capfd):
    api = quiet_model()
    with pytest.raises(ValueError, match="invalid"):
        api.setParam("limits/time", -1.0)
    assert capfd.readouterr() == ("", "")
