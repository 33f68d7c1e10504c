"""Every option of a continuous solve, on models with integers."""

import time
from concurrent import futures

import numpy as np
import pyomo.environ as pyo
import pytest

from models.depots import depots
from models.holdings import holdings
from pyomo_mal import tag
from pyomo_mal.mip import milp
from pyomo_mal.search.driver import Driver
from tests.discrete import RandomCurved, assert_gaps_hold, assert_same_points, knapsack, minimised, production
from tests.solving import front_of, solve


def written(model):
    return np.array([o.sense * pyo.value(o) for o in model.component_data_objects(pyo.Objective, active=True)])


def counted_answers(monkeypatch):
    answers, absorb = [], Driver._absorb
    monkeypatch.setattr(Driver, "_absorb", lambda *arguments: answers.append(absorb(*arguments)))
    return answers


def market_split(rows=5, seed=0):
    """Cornuéjols and Dawande's programs, in which branching cannot raise the bound. Any plan is feasible."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    table, price = random.integers(0, 100, (rows, 10 * rows)), random.integers(1, 100, 10 * rows)
    m.x, m.miss = pyo.Var(range(10 * rows), within=pyo.Binary), pyo.Var(range(rows), [1, -1], bounds=(0, None))
    m.split = pyo.ConstraintList()
    for i, row in enumerate(table.tolist()):
        m.split.add(sum(a * m.x[k] for k, a in enumerate(row)) + m.miss[i, 1] - m.miss[i, -1] == sum(row) // 2)
    m.missed = pyo.Objective(expr=sum(m.miss.values()))
    m.cost = pyo.Objective(expr=sum(int(p) * m.x[k] for k, p in enumerate(price)))
    return m


def test_one_point_is_the_best_compromise_of_the_whole_front():
    model, expected = knapsack()
    front = front_of(model, points=1)
    shares = (expected - expected.min(axis=0)) / np.ptp(expected, axis=0)
    assert len(front) == 1 and written(model) == pytest.approx(expected[shares.max(axis=1).argmin()])
    assert ((written(model) - expected) / np.ptp(expected, axis=0)).max() <= front.gap + 1e-9


@pytest.mark.parametrize("points", [1, 3])
def test_an_aspiration_is_met_by_the_best_point_that_meets_it(points):
    model, expected = knapsack()
    wanted = expected[len(expected) // 2]
    front = front_of(model, points=points, select={"profit[0]": -wanted[0] - 0.5})
    assert len(front) == points and written(model) == pytest.approx(wanted)


@pytest.mark.parametrize("curved", [False, True])
def test_prices_and_allowances_are_solved_exactly(curved):
    model, expected = production(curved=curved)
    tag(model.cost, price=1.0)
    tag(model.waste, price=5.5)
    front_of(model, points=3, select="priced")
    assert written(model) @ [1, 5.5] == pytest.approx((expected @ [1, 5.5]).min(), rel=1e-5)
    tag(model.cost, priority=2, allowance=0.8)
    front_of(model, points=3, select="lexicographic")
    allowed = expected[expected[:, 0] <= 1.8 * expected[:, 0].min()]
    assert written(model)[0] <= 1.8 * expected[:, 0].min() * (1 + 1e-7)
    assert allowed[:, 1].min() - 4 <= written(model)[1] <= allowed[:, 1].min() + 1e-4  # the grid has steps of 4


def test_a_limit_cuts_the_front():
    model, expected = knapsack()
    tag(model.profit[0], limit=float(-expected[2, 0]))
    assert_same_points(minimised(front_of(model)), expected[:3])


@pytest.mark.parametrize("curved", [False, True])
def test_a_gap_ends_the_search_early(curved, monkeypatch):
    model, expected = production(curved=curved)
    answers, front = counted_answers(monkeypatch), front_of(model, gap=0.1)
    assert front.gap <= 0.1 and len(front) < 12 and len(answers) < 25
    assert_gaps_hold(front, expected, 1e-7)


@pytest.mark.parametrize("options", [{"gap": 0.2}, {"points": 6}])
def test_the_gap_of_a_front_that_is_known_in_full_is_exact(options):
    model, expected = knapsack(12, objectives=3)
    front = front_of(model, **options)
    worse = (minimised(front)[:, None] - expected) / np.ptp(front.objectives, axis=0)
    assert front.gap == pytest.approx(worse.max(axis=2).min(axis=0).max()) and not front.complete
    assert front.gap <= options.get("gap", 1) and len(front) == options.get("points", len(front)) < len(expected)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (lambda: production()[0], {"points": "all"}, "continuous stretch"),
        (lambda: production(curved=True)[0], {"points": "all"}, "continuous stretch"),
        (lambda: RandomCurved.of(0, 2, ripple=1.0).model(), {"points": "all"}, "continuous stretch"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_the_reason(model, options, reason):
    with pytest.raises(ValueError, match=reason):
        solve(model(), **options)


def test_a_callback_sees_the_front_grow_and_can_end_the_solve():
    (model, expected), sizes = production(), []
    results = solve(model, points=30, callback=lambda front: sizes.append(len(front)) or len(front) >= 10)
    assert results.solver.termination_condition == pyo.TerminationCondition.userInterrupt
    assert len(sizes) > 3 and 10 <= len(results.front) < 30
    assert_gaps_hold(results.front, expected)


def test_a_checkpoint_spares_the_subproblems_that_were_solved(tmp_path, monkeypatch):
    (model, expected), path = production(), str(tmp_path / "state")
    answers = counted_answers(monkeypatch)
    whole, needed = front_of(model, points=20), len(answers)
    solve(model, points=20, checkpoint=path, callback=lambda front: len(answers) >= needed + 12)
    before = len(answers)
    resumed = front_of(model, points=20, checkpoint=path)
    assert len(resumed) == 20 and resumed.gap <= 1.2 * whole.gap
    assert len(answers) - before <= needed - 10
    assert_gaps_hold(resumed, expected)
    before = len(answers)
    assert front_of(model, points=20, checkpoint=path).objectives == pytest.approx(resumed.objectives, rel=1e-12)
    assert len(answers) == before


@pytest.mark.parametrize("build", [knapsack, production, lambda: production(curved=True)])
def test_a_warm_start_brings_its_plans_before_the_first_subproblem(build):
    model, expected = build()
    cold, warm = [], []
    front = front_of(model, points=12, warmstart=front_of(model, points=12, callback=cold.append), callback=warm.append)
    assert len(set(warm[0].plans)) > len(set(cold[0].plans))
    assert_gaps_hold(front, expected, 1e-7)


@pytest.mark.parametrize("build", [knapsack, production, lambda: production(curved=True)])
def test_workers_give_a_true_front_and_the_same_one_twice(build):
    expected = build()[1]
    with futures.ThreadPoolExecutor(2) as executor:
        first, second = (front_of(build()[0], points=12, executor=executor) for _ in range(2))
    assert np.array_equal(first.objectives, second.objectives) and len(first) == min(12, len(expected))
    assert_gaps_hold(first, expected, 1e-7)


def test_processes_solve_the_subproblems():
    model, expected = knapsack()
    results = solve(model, workers=2)
    assert "lost" not in results.solver.message
    assert_same_points(minimised(results.front), expected)


def test_a_subproblem_that_is_too_hard_does_not_cost_the_front():
    began = time.monotonic()
    results = solve(market_split(), points=8, timelimit=4)
    front = results.front
    assert time.monotonic() - began < 10
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    places = np.sort((front.objectives / np.ptp(front.objectives, axis=0)) @ [1, -1])
    assert len(front) == 8 and np.diff(places).max() < 0.7 and 0 < front.gap < 0.5


@pytest.mark.parametrize("curved", [False, True])
def test_sums_and_cuts_give_a_true_front_too(curved, monkeypatch):
    monkeypatch.setattr(milp, "_FEWEST_NODES", 10**9)  # as on a model that is too large for plain branching
    model, expected = production(curved=curved)
    front = front_of(model, points=15)
    assert len(front) == 15 and front.proven_global and front.gap < 0.12
    assert_gaps_hold(front, expected, 1e-7)


def test_a_limit_at_the_best_value_leaves_one_point():
    ends, model = front_of(depots(), points=2), depots()
    tag(model.carbon, limit=float(ends.ideal[1]))
    front = front_of(model, points=5)
    assert len(front) == 1 and front.objectives[0] == pytest.approx([ends.nadir[0], ends.ideal[1]], rel=1e-4)


def test_a_limit_may_be_a_best_value_that_the_engine_has_overshot():
    model = holdings()
    best = max(pyo.value(mean) for mean in model.mean_return.values())
    tag(model.gain, limit=best * (1 + 1e-9))
    assert front_of(model, points=5).objectives[:, 1] == pytest.approx([best])
