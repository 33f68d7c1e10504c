"""Each library that `mip_solver` can name. One whose package or licence is missing is skipped."""

import itertools
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.mip.highs import Highs
from pyomo_mal.mip.libraries import library_named
from pyomo_mal.mip.program import Target
from pyomo_mal.mip.waiting import watching
from tests.discrete import assert_same_points, minimised, non_dominated
from tests.mip.programs import PACKAGES, SMALL, market_split, program_of
from tests.modeling.milp import dot
from tests.solving import front_of, solve

LICENSED = ["gurobi", "cplex", "xpress"]


def test_an_optimum_a_cutoff_and_no_solution(name, capfd):
    """Only (1, 2) meets both ranged rows of `SMALL`."""
    search = library_named(name)
    result = search(SMALL, Target(start=np.array([1, 2, 0.25])), math.inf)
    assert result.finished and result.solutions[0] == pytest.approx([1, 2, 0]) and result.bound == pytest.approx(11)
    result = search(SMALL, Target(cutoff=10.5), math.inf)
    assert result.finished and 10.5 <= result.bound <= 11
    assert search(program_of([[2, 4]], 7, 7, 5, [True, True], [1, 1]), Target(), math.inf).bound == math.inf
    result = search(program_of([[1, -1]], 0, 3, np.inf, [True, False], [-1, 0]), Target(), math.inf)
    assert result.unbounded and result.bound == -math.inf
    assert capfd.readouterr() == ("", "")


def test_a_rough_search_has_a_true_bound(name):
    random = np.random.default_rng(0)
    weights, gains = random.integers(100, 999, (2, 16))
    plans = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    best = -(plans @ (gains + weights))[plans @ weights <= 3000].max()
    program = program_of([weights], -np.inf, 3000, 1, np.ones(16, bool), -gains - weights)
    for target in (Target(relative_gap=0.2), Target(gap=900.0)):
        result = library_named(name)(program, target, math.inf)
        assert result.finished and result.bound <= best + 1e-6 and program.cost @ result.solutions[0] < best + 1700


def test_limits_and_a_request_to_stop_leave_a_solution_and_a_bound(name):
    search, program = library_named(name), market_split()
    limited = [search(program, Target(), math.inf, 200), search(program, Target(), time.monotonic() + 0.5)]
    soon = time.monotonic() + 0.5
    with watching(lambda: time.monotonic() > soon, print):
        limited.append(search(program, Target(), math.inf))
    assert [(result.finished, result.interrupted) for result in limited] == [(False, False)] * 2 + [(False, True)]
    assert -1e-6 <= limited[0].bound < program.cost @ limited[0].solutions[0]
    assert all(result.bound <= 1 for result in limited) and limited[2].solutions


def test_a_finite_front(name):
    random, m = np.random.default_rng(1), pyo.ConcreteModel()
    weights, *gains = random.integers(10, 99, (3, 12))
    m.x = pyo.Var(range(12), within=pyo.Binary)
    m.room = pyo.Constraint(expr=dot(weights, m.x.values()) <= 300)
    m.f = pyo.Objective([0, 1], rule=lambda m, j: -dot(gains[j], m.x.values()))
    plans = np.array(list(itertools.product((0, 1), repeat=12)))
    front = front_of(m, points="all", mip_solver=name)
    assert_same_points(minimised(front), non_dominated(-plans[plans @ weights <= 300] @ np.transpose(gains)), 1e-12)
    assert front.complete


def test_a_linear_front_has_its_vertices_and_duals(name, monkeypatch):
    """The vertices of x + 2y ≥ 4, 3x + y ≥ 7 within the box."""
    if name != "highs":
        monkeypatch.delattr(Highs, "run")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.a, m.b = pyo.Constraint(expr=m.x + 2 * m.y >= 4), pyo.Constraint(expr=pyo.inequality(7, 3 * m.x + m.y, 30))
    m.f, m.g = pyo.Objective(expr=m.x), pyo.Objective(expr=m.y)
    front = front_of(m, points="all", mip_solver=name)
    assert front.objectives.ravel() == pytest.approx([0, 7, 2, 1, 4, 0]) and front.proven_global
    assert front_of(m, points=7, mip_solver=name).proven_global


@pytest.mark.parametrize("name", LICENSED)
def test_a_missing_package_is_named(name, monkeypatch):
    monkeypatch.setitem(sys.modules, PACKAGES[name], None)
    with pytest.raises(ValueError, match=f"{PACKAGES[name]} is not installed"):
        solve(pyo.ConcreteModel(), mip_solver=name)


@pytest.mark.parametrize("domain", [pyo.UnitInterval, pyo.Binary])
@pytest.mark.parametrize("name", LICENSED, indirect=True)
def test_a_size_limit_is_named(name, domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), within=domain)
    m.c = pyo.Constraint(range(2999), rule=lambda m, i: m.x[i] + m.x[i + 1] >= 1)
    m.f = pyo.Objective(expr=sum(m.x.values()))
    try:
        assert front_of(m, mip_solver=name).objectives[0, 0] == pytest.approx(1500)  # with a full licence
    except ValueError as error:
        assert "size limit" in str(error)


@pytest.mark.parametrize("name", ["gurobi", "xpress"], indirect=True)
def test_a_missing_licence_is_named(name, tmp_path):
    """In a new process, since Xpress reads its licence once."""
    (path := tmp_path / "xpauth.xpr").write_text("none")
    script = f"import tests.mip.test_libraries as t; t.library_named({name!r})(t.SMALL, t.Target(), 1e30)"
    environment = os.environ | {"GRB_LICENSE_FILE": str(path), "XPAUTH_PATH": str(path)}
    root = Path(__file__).parents[2]
    ran = subprocess.run([sys.executable, "-c", script], env=environment, cwd=root, capture_output=True, text=True)
    assert "ValueError" in ran.stderr and "no valid licence" in ran.stderr


INTERRUPTED = """
import os, signal, sys, threading
from tests.discrete import market_split
from tests.solving import solve
from pyomo_mal.mip.libraries import library_named

adapter, sent = type(library_named(sys.argv[1]).__self__), []
optimise = adapter._optimise

def interrupted(self, model):
    timer = threading.Timer(0.3, lambda: sent or sent.append(os.kill(os.getpid(), signal.SIGINT)))
    timer.start()
    optimise(self, model)
    timer.cancel()

adapter._optimise = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
results = solve(market_split(), mip_solver=sys.argv[1], timelimit=30)
print(results.solver.termination_condition, len(results.front) > 0)
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("name", LICENSED, indirect=True)
def test_ctrl_c_within_a_licensed_library_keeps_the_points(name):
    """In a new process, which the signal would kill under Xpress."""
    command = [sys.executable, "-c", INTERRUPTED, name]
    ran = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ran.stdout.split() == ["userInterrupt", "True"], ran.stderr
