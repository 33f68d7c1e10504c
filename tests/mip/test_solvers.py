import math
import os
import signal
import threading
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_mal.mip.highs import branch_and_cut
from pyomo_mal.mip.milp import Milp, core_rooms, fixed_by_reduced_costs
from pyomo_mal.mip.milp_settings import MilpSettings
from pyomo_mal.mip.program import Program, Target
from pyomo_mal.mip.scip import Scip
from pyomo_mal.mip.tightening import implied_bounds
from tests.mip.programs import market_split, program_of

SOLVERS = {"highs": branch_and_cut, "scip": lambda *arguments: Scip(lean=True).search(*arguments)}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_stops_a_running_search(solver, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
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


def test_each_core_but_the_last_fixes_most_integers_and_the_last_loses_no_solution():
    reduced, room = np.arange(5000.0), 4000.5
    *guesses, last = core_rooms(reduced, room, rows=10)
    assert last == room
    assert 0 < len(guesses) <= math.log2(len(reduced)), "few searches are spent on wrong guesses"
    assert all((reduced < guess).sum() <= (reduced < room).sum() / 2 for guess in guesses)


def test_reduced_costs_fix_only_integers_that_cannot_afford_a_step():
    program = program_of([[1, 1, 1, 1]], 0, 9, 5, [True, True, True, False], [0, 0, 0, 0])
    fixed = fixed_by_reduced_costs(program, np.array([4.0, -1.5, 0.0, 9.0]), room=3.5)
    assert fixed.lower.tolist() == [0, 3, 0, 0] and fixed.upper.tolist() == [0, 5, 5, 5]


def test_the_lean_search_earns_more_nodes_only_where_the_full_one_did_no_better():
    first = MilpSettings()
    assert first.after_giving_up(1000, closed=0.9, full_nodes=300).node_limit > first.node_limit
    assert first.after_giving_up(1000, closed=0.0, full_nodes=9000).node_limit > first.node_limit
    once = first.after_giving_up(1000, closed=0.1, full_nodes=300)
    assert (
        once.is_hard
        and not once.tasks_to_skip
        and once.after_giving_up(1000, closed=0.1, full_nodes=300).tasks_to_skip > 0
    )
    assert (
        first.defeated().defeated().tasks_to_skip
        > first.defeated().tasks_to_skip
        == first.defeated().after_task().tasks_to_skip + 1
    )


def lot_sizing(periods=40):
    """Columns: what is made, what is stored, and the setups. Branching alone takes thousands of nodes."""
    random, eye = np.random.default_rng(0), np.eye(periods)
    demand = random.integers(20, 99, periods)
    rows = np.block([[eye, np.eye(periods, k=-1) - eye, 0 * eye], [eye, 0 * eye, -demand.sum() * eye]])
    lower, upper = np.append(demand, np.full(periods, -np.inf)), np.append(demand, np.zeros(periods))
    is_setup, cost = np.arange(3 * periods) >= 2 * periods, np.repeat([0.0, 1.0, 300.0], periods)
    return program_of(rows, lower, upper, np.where(is_setup, 1, np.inf), is_setup, cost)


@pytest.mark.parametrize(
    ("program", "pays"),
    [(lot_sizing(), True), (program_of([[3, 5, 7, 8]], 11, np.inf, 1, [True] * 4, [4, 6, 9, 11]), False)],
)
def test_cuts_are_kept_only_where_they_pay(program, pays):
    solver = Milp()
    solver.milp_settings = MilpSettings(until_trial_solve=1)
    assert solver.solve(program, Target(), Target(), math.inf).finished
    assert (solver.milp_settings.until_trial_solve, solver.milp_settings.has_cuts) == (0, pays)


def capped_assignment(size=15):
    costs = np.random.default_rng(0).integers(1, 21, (3, size * size))
    rows = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size)), costs[1:]])
    lower, upper = (np.append(np.ones(2 * size), [cap, cap]) for cap in (-np.inf, 5 * size))
    return program_of(rows, lower, upper, 1, [True] * size**2, costs[0])


@pytest.mark.parametrize(("program", "pays"), [(lot_sizing(), True), (capped_assignment(), False)])
def test_strong_branching_is_kept_only_where_it_pays(program, pays):
    solver = Milp()
    solver.milp_settings = MilpSettings(until_trial_solve=1)
    first, second = (solver.solve(program, Target(), Target(), math.inf) for _ in range(2))
    assert solver.milp_settings.branches_strongly == pays and (pays or second.pivots[1] == 0 < first.pivots[1])
    assert first.finished and second.bound == pytest.approx(first.bound)


def test_implied_bounds_pass_along_a_chain_and_round():
    program = program_of([[2, 0, 0], [-1, 1, 0], [0, -1, 2]], -np.inf, [7, 0, 0], np.inf, [True, False, False], [0] * 3)
    assert implied_bounds(program)[1] == pytest.approx([3, 3, 1.5])


@pytest.mark.parametrize("reach", [9, np.inf])
@pytest.mark.parametrize("lean", [True, False])
def test_an_equality_in_two_integers_keeps_its_solutions(lean, reach):
    random, scip = np.random.default_rng(0), Scip(lean)
    for _ in range(40):
        factors, x = random.integers(1, 30, 2) * random.uniform(0.1, 3), random.integers(-5, 6, 2)
        limits = np.array([[factors @ x, -12, -12], [factors @ x, 12, 12]])
        matrix, bounds = sparse.csr_array(np.array([factors, [1, 1], [1, -1]])), np.full(2, float(reach))
        program = Program(matrix, *limits, -bounds, bounds, np.ones(2, bool), random.normal(size=2))
        assert scip.search(program, Target(), math.inf).bound <= program.cost @ x + 1e-6


def test_presolving_ends_when_an_integer_has_two_values_left():
    """The cutoff leaves x = 2 and x = 3 for the least t ≥ |x - 2.4|."""
    program = program_of([[1, -1], [-1, -1]], -np.inf, [2.4, -2.4], [9, np.inf], [True, False], [0, 1])
    result = Scip(lean=True).search(program, Target(cutoff=0.9), time.monotonic() + 10)
    assert result.finished and result.bound == pytest.approx(0.4)
