"""Random small models. The expected fronts come from trying every plan."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression

from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.search.stages.neighbours import LocalSearch
from pyomo_mal.subsolvers import enumeration as listing
from tests.discrete import (
    RandomCurved,
    RandomMilp,
    assert_gaps_hold,
    assert_same_points,
    minimised,
    non_dominated,
    ranges_of,
)
from tests.solving import front_of, pyomo_violation


@pytest.fixture(autouse=True)
def without_listing(monkeypatch):
    """Or the solver would try every plan of these small linear models too."""
    monkeypatch.setattr(listing, "_MOST_LINEAR_PLANS", 0)


@pytest.mark.parametrize("seed", range(12))
def test_a_finite_front_comes_back_complete(seed, monkeypatch):
    if seed >= 9:
        monkeypatch.undo()
    case = RandomMilp.of(seed, 2 + seed % 3, 7 - seed % 3, whole_costs=seed % 2 == 0)
    expected = non_dominated(case.feasible_values())
    front = front_of(case.model(), points=max(len(expected), 2) if seed % 4 else "all")
    assert_same_points(minimised(front), expected)
    assert front.complete and front.proven_global and front.gap <= 2e-6
    assert (front.variables == front.variables.round()).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_long_finite_front_is_covered_by_true_points(seed):
    case = RandomMilp.of(100 + seed, 2 + seed % 3, 10, whole_costs=seed % 2 == 0)
    expected = non_dominated(case.feasible_values())
    count = min(8, len(expected) - 1)
    front = front_of(case.model(), points=count)
    assert len(front) == count and not front.complete
    assert np.abs(minimised(front)[:, None] - expected).max(axis=2).min(axis=1).max() < 1e-7
    assert minimised(front).min(axis=0) == pytest.approx(expected.min(axis=0))
    assert_gaps_hold(front, expected)


def test_the_local_search_explores_a_plan_once_whatever_the_rounding_of_its_values(monkeypatch):
    explored, neighbours = [], LocalSearch._neighbours

    def counted(search, plan, values):
        explored.append(tuple(plan))
        return neighbours(search, plan, values)

    monkeypatch.setattr(LocalSearch, "_neighbours", counted)
    front_of(RandomMilp.of(7, 3, 6, whole_costs=False).model(), points=10)
    assert len(explored) == len(set(explored)) > 0


@pytest.mark.parametrize("seed", range(4))
def test_units_and_origins_of_the_objectives_change_nothing(seed):
    case, random = RandomMilp.of(200 + seed, 2 + seed % 2, 6 - 2 * (seed % 2)), np.random.default_rng(seed)
    units = 10.0 ** random.uniform(-8, 8, len(case.costs))
    offsets = units * 10.0 ** random.integers(0, 7, len(units))
    front = front_of(case.model(units, offsets), points="all")
    assert_same_points((minimised(front) - offsets) / units, non_dominated(case.feasible_values()))


@pytest.mark.parametrize("seed", range(3))
def test_no_plan_of_a_mixed_model_beats_a_stated_gap(seed):
    case = RandomMilp.of(300 + seed, 2 + seed % 3, 2, continuous=2, whole_costs=False)
    front = front_of(model := case.model(), points=6)
    values = minimised(front)
    tops = np.vstack([values, np.minimum(local_upper_bounds(values), values.max(axis=0) + 100 * ranges_of(values))])
    assert_gaps_hold(front, np.array([case.deepest(top, ranges_of(values)) for top in tops]), 1e-7)
    assert front.proven_global and pyomo_violation(model, front) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_convex_front_is_proven(seed):
    case = RandomCurved.of(seed, 2 + seed % 3)
    front = front_of(model := case.model(), points=10)
    assert_gaps_hold(front, case.feasible_values(), 1e-6)
    assert front.proven_global and pyomo_violation(model, front) < 1e-6
    assert len(front) == 10


@pytest.mark.parametrize("seed", [0, 2])
def test_a_non_convex_front_is_found_and_not_called_proven(seed):
    case = RandomCurved.of(seed, 2 + seed % 2, integers=2 + seed // 2, top=3 + 4 * (seed // 2), ripple=0.7)
    front = front_of(model := case.model(), points=12)
    values, feasible = minimised(front), case.feasible_values()
    assert ((values[:, None] - feasible) / ranges_of(feasible)).min(axis=2).max() < 1e-3
    assert ((values.min(axis=0) - feasible.min(axis=0)) / ranges_of(feasible)).max() < 2e-3
    assert pyomo_violation(model, front) < 1e-6
    assert not front.proven_global and not front.complete and np.isnan([front.gap, *front.point_gaps]).all()


@pytest.mark.parametrize("ripple", [0.0, 0.7])
@pytest.mark.parametrize("listed", [True, False])
def test_a_nonlinear_model_in_integers_alone(ripple, listed, monkeypatch):
    case = RandomCurved.of(5, 2, integers=3, top=5, ripple=ripple)
    model = case.model()
    model.v[3].domain = pyo.Integers
    if not listed:
        monkeypatch.setattr(listing, "affordable_plans", lambda problem: 1)
    front = front_of(model)
    assert_same_points(minimised(front), case.feasible_values(steps=6))
    assert front.complete == front.proven_global == (listed or not ripple)


def test_all_six_million_gear_trains_are_tried():
    """The gear train of Tanabe and Ishibuchi's suite, with its third objective kept as a constraint."""
    m = pyo.ConcreteModel()
    m.teeth = x = pyo.Var(range(4), bounds=(12, 60), within=pyo.Integers)
    error = 6.931 - x[2] * x[3] / (x[0] * x[1])
    m.error, m.size = pyo.Objective(expr=abs(error)), pyo.Objective(expr=MaxExpression(list(x.values())))
    m.near = pyo.Constraint(expr=(-3.4655, error, 3.4655))
    expected = []
    for size in range(12, 61):
        products = np.unique(np.outer(*[np.arange(12, size + 1)] * 2))
        expected.append([np.abs(6.931 - products[:, None] / products).min(), size])
    front = front_of(m)
    assert front.complete
    assert_same_points(front.objectives, non_dominated(np.array([row for row in expected if row[0] <= 3.4655])))
