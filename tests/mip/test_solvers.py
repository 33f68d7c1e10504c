import math
import os
import signal
import threading
import time

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_mal.mip.highs import branch_and_cut
from pyomo_mal.mip.milp import Milp, Tactic, core_rooms, fixed_by_reduced_costs
from pyomo_mal.mip.program import Target
from pyomo_mal.mip.scip import Scip
from pyomo_mal.mip.tightening import implied_bounds
from tests.mip.programs import market_split, program_of

SOLVERS = {"highs": branch_and_cut, "scip": lambda *arguments: Scip(plain=True).search(*arguments)}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_stops_a_running_search(solver):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    began = time.monotonic()
    result = SOLVERS[solver](market_split(), Target(), began + 60)
    assert result.interrupted and not result.finished and time.monotonic() < began + 20
    assert result.bound <= 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_deadline_leaves_a_solution_and_a_bound(solver):
    program = market_split()
    result = SOLVERS[solver](program, Target(), time.monotonic() + 0.7)
    assert not result.finished and not result.interrupted
    assert 0 <= result.bound + 1e-9 < program.cost @ result.solutions[0]


@pytest.mark.parametrize("seed", range(3))
def test_cores_of_a_wide_program_give_its_optimum(seed):
    random = np.random.default_rng(seed)
    rows = random.random((12, 900)) < 0.2
    program = program_of(rows, 1, 1, 1, np.ones(900, bool), random.uniform(1, 2, 900) * (1 + rows.sum(axis=0)))
    best = milp(
        program.cost,
        constraints=LinearConstraint(rows, 1, 1),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    ).fun
    result = Milp().solve(program, Target(), Target(), math.inf)
    assert program.cost @ result.solutions[0] == pytest.approx(best) == result.bound
    below = Target(cutoff=best - 1e-4)
    assert below.cutoff <= Milp().solve(program, below, below, math.inf).bound <= best + 1e-9


def test_cores_double_until_they_are_no_saving():
    assert list(core_rooms(np.arange(1000.0), 700.5, rows=10)) == [150, 300, 700.5]


def test_reduced_costs_fix_only_integers_that_cannot_afford_a_step():
    program = program_of([[1, 1, 1, 1]], 0, 9, 5, [True, True, True, False], [0, 0, 0, 0])
    fixed = fixed_by_reduced_costs(program, np.array([4.0, -1.5, 0.0, 9.0]), room=3.5)
    assert fixed.lower.tolist() == [0, 3, 0, 0] and fixed.upper.tolist() == [0, 5, 5, 5]


def test_plain_branching_earns_more_nodes_only_where_cuts_did_no_better():
    first = Tactic()
    assert first.after_giving_up(1000, closed=0.9, cut_nodes=300).allowance > first.allowance
    assert first.after_giving_up(1000, closed=0.0, cut_nodes=9000).allowance > first.allowance
    assert first.after_giving_up(1000, closed=0.1, cut_nodes=300).rest > 0
    assert first.defeated().defeated().rest > first.defeated().rest == first.defeated().aged().rest + 1


def test_implied_bounds_pass_along_a_chain_and_round():
    program = program_of([[2, 0, 0], [-1, 1, 0], [0, -1, 2]], -np.inf, [7, 0, 0], np.inf, [True, False, False], [0] * 3)
    assert implied_bounds(program)[1] == pytest.approx([3, 3, 1.5])
