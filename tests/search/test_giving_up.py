"""Work that will not pay is given up: proofs that do not close, and tangents where branching is the work."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from models.box import box, minimize
from pyomo_mal.mip import spatial
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.search.recipes import convex, prover
from pyomo_mal.search.stages.scalarisations import end
from pyomo_mal.subsolvers.outlook import Outlook, TreeState
from pyomo_mal.subsolvers.plans import as_points
from pyomo_mal.subsolvers.protocol import Task
from pyomo_mal.subsolvers.spatial import SpatialSubsolver
from tests.solving import front_of, problem_of

INF = math.inf
TREES = {  # the bounds and incumbents of its rounds, its share of open nodes, and whether it is hopeless
    "resting": ([0.9, 0.9, 0.9], [1, 1, 1], 0.8, True),
    "too young to tell": ([0.9, 0.9], [1, 1], 0.8, False),
    "resting, but pruning": ([0.9, 0.9, 0.9], [1, 1, 1], 0.1, False),
    "resting, but finding points": ([0.9, 0.9, 0.9], [1.1, 1, 1], 0.8, False),
    "resting, two rounds after a point": ([0.9] * 4, [1.1, 1, 1, 1], 0.8, False),
    "resting, three rounds after a point": ([0.9] * 5, [1.1, 1, 1, 1, 1], 0.8, True),
    "resting, and polishing a point": ([0.9, 0.9, 0.9], [1.00001, 1, 1], 0.8, True),
    "creeping": ([0.5, 0.52, 0.54], [1, 1, 1], 0.8, True),
    "closing": ([0.5, 0.6, 0.7], [1, 1, 1], 0.8, False),
    "far, and halving": ([-24, -16, -11], [1, 1, 1], 0.8, True),
    "far, and collapsing": ([-24, -6, -1], [1, 1, 1], 0.8, False),
    "rising under a poor point": ([0.010, 0.011, 0.012], [1, 1, 1], 0.8, False),
    "without a bound": ([-INF, -INF], [1, 1], 0.8, True),
    "with its first bound": ([-INF, -INF, -50], [1, 1, 1], 0.8, False),
    "without a point": ([0.9, 0.9, 0.9], [INF, INF, INF], 0.8, False),
}


@pytest.mark.parametrize("name", TREES)
def test_the_outlook_of_a_tree(name):
    (bounds, bests, open_share, is_hopeless), outlook = TREES[name], Outlook()
    for k, (bound, best) in enumerate(zip(bounds, bests, strict=True)):
        outlook.add(TreeState(1e5 * 2.5**k, bound, best, open_share))
    assert outlook.is_hopeless(bests[-1], 1.0, 5e6) == is_hopeless
    assert not outlook.is_hopeless(bests[-1], 1.0, INF), "a proof was asked for"
    assert not outlook.is_hopeless(0.95, 1.0, 5e6), "a better point has come from elsewhere"


def test_the_bound_of_a_convex_model_may_rest_but_must_exist():
    for bound in (0.0, -INF):
        outlook = Outlook(may_rest=True)
        for k in range(3):
            outlook.add(TreeState(1e5 * 2.5**k, bound, 1.0, 0.8))
        assert outlook.is_hopeless(1.0, 1.0, 5e6) == (bound == -INF)


def test_cuts_that_change_nothing_count_as_work_and_a_hopeless_tree_is_not_taken_up(monkeypatch):
    """The prices have no upper bound, and SCIP never leaves its second node."""
    monkeypatch.setattr(spatial, "_SECONDS_PER_ROUND", 20.0)
    monkeypatch.setattr(spatial, "_SECONDS_PER_TICK", 0.0)
    monkeypatch.setattr(spatial._Watcher, "allow", noting(rounds := [], spatial._Watcher.allow))
    (m, prices), scales = box(*[(0, None)] * 3), [130.0, 70.0, 30.0]
    profit = sum((p - s / 2) * 1e4 * pyo.exp(-p / s) for p, s in zip(prices, scales, strict=True))
    problem = problem_of(minimize(m, [-profit]))[0]
    task = Task([end(0, np.array([1e6]), 1e-4, False)], as_points(problem, 1.5 * np.array([scales])), ticks=5e6)
    subsolver = SpatialSubsolver(problem, Options())
    with np.errstate(all="ignore"):
        answers = [subsolver.answer(task, INF).answers[0] for _ in range(2)]
    assert all(answer.gave_up for answer in answers) and len(rounds) == 2
    assert rounds[0][0].model.getStatus() == "userinterrupt", "the count has ended it, and not the clock"


def noting(calls, function):
    def noted(*arguments):
        calls.append(arguments)
        return function(*arguments)

    return noted


def test_points_that_are_too_costly_to_prove_are_left_after_the_first_few(monkeypatch):
    """Each subproblem costs 7,000 at least, so eighty are beyond these ticks."""
    monkeypatch.setattr(prover, "PROOF_TICKS", 2e5)
    monkeypatch.setattr(prover, "SUBPROBLEM_TICKS", 2e4)
    monkeypatch.setattr(prover, "ticks_per_step", lambda problem: 0)
    monkeypatch.setattr(SpatialSubsolver, "_search", noting(searches := [], SpatialSubsolver._search))
    m, (x, y) = box((0, 1), (0, 1))
    minimize(m, [x, y], [x * x + y * y >= 1])
    local, front = (front_of(m, points=80, proof=proof) for proof in (False, "auto"))
    assert len(searches) <= 8 and not front.proven_global and math.isfinite(front.gap)
    assert front.objectives == pytest.approx(local.objectives, abs=1e-6)


def fields(areas):
    """Rectangles of these areas, side by side within the least perimeter."""
    m, each = pyo.ConcreteModel(), range(len(areas))
    m.corner, m.size = (pyo.Var(each, [0, 1], bounds=(low, 20)) for low in (0, 1))
    m.extent = pyo.Var([0, 1], bounds=(0, 20))
    m.area = pyo.Constraint(each, rule=lambda m, i: areas[i] / m.size[i, 0] <= m.size[i, 1])
    m.inside = pyo.Constraint(each, [0, 1], rule=lambda m, i, k: m.corner[i, k] + m.size[i, k] <= m.extent[k])

    def apart(m, *pair):
        return [[m.corner[i, k] + m.size[i, k] <= m.corner[j, k]] for i, j in (pair, pair[::-1]) for k in (0, 1)]

    m.apart = Disjunction(list(itertools.combinations(each, 2)), rule=apart)
    m.perimeter = pyo.Objective(expr=2 * sum(m.extent.values()))
    return m


def nearest_whole_point():
    m, x = box(*[(0, 9)] * 4)
    for each in x:
        each.domain = pyo.Integers
    m.slack = pyo.Var(bounds=(0, 1))
    return minimize(m, [32 + m.slack + sum((each - 2.4) ** 2 for each in x)], [sum(x) + m.slack >= 8])


@pytest.mark.parametrize(
    ("build", "options", "optimum", "changes"),
    [
        (lambda: fields([16, 20, 28]), {}, 32, True),  # strips fill a square of side 8
        (lambda: fields([16, 20, 28]), {"mip_solver": "scip"}, 32, False),
        (nearest_whole_point, {}, 32 + 4 * 0.4**2, False),
    ],
    ids=["weak root", "named library", "strong root"],
)
def test_a_weak_root_sends_a_convex_model_to_one_tree(monkeypatch, build, options, optimum, changes):
    monkeypatch.setattr(convex, "LEAN_SEARCH_TICKS", 1.0)
    monkeypatch.setattr(Monitor, "route", noting(routes := [], Monitor.route))
    front = front_of(build(), **options)
    assert front.proven_global and front.objectives[0, 0] == pytest.approx(optimum, rel=1e-4)
    assert [name for _, name in routes] == ["outer approximation", prover.SPATIAL_ROUTE][: 1 + changes]


def test_tangents_return_when_the_one_tree_grows_too_large(monkeypatch):
    monkeypatch.setattr(convex, "LEAN_SEARCH_TICKS", 1.0)
    monkeypatch.setattr(convex, "_LARGE_TREE_TICKS", 1.0)
    monkeypatch.setattr(Monitor, "route", noting(routes := [], Monitor.route))
    front = front_of(fields([16, 20, 28]))
    assert front.proven_global and front.objectives[0, 0] == pytest.approx(32, rel=1e-4)
    assert [name for _, name in routes] == ["outer approximation", prover.SPATIAL_ROUTE, "outer approximation"]
