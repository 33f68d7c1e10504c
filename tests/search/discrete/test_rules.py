"""The small rules of the box search, on values worked out by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.proof.frame import Frame, Grain, grid_of
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.relaxation.linear_rows import integer_bounds, linear_constraints
from pyomo_mal.relaxation.separating import largest_diagonal
from pyomo_mal.relaxation.tangents import Tangents, switches
from pyomo_mal.search.archive import merged
from pyomo_mal.search.rates import neighbour_weights
from pyomo_mal.search.stages.rays import aimed_share, coarse_to_fine, evenly_spaced
from pyomo_mal.subsolvers.enumeration import all_plans
from pyomo_mal.subsolvers.plan_rules import PlanRules, moved
from pyomo_mal.subsolvers.plans import nondominated
from pyomo_mal.tolerances import FAR
from tests.discrete import knapsack
from tests.modeling.test_derivatives import translated

SPAN, NO_CAPS = np.array([10.0, 100.0]), np.full(2, np.inf)


def frame_with(grid):
    grain = Grain(np.array(grid, float), NO_CAPS)
    return Frame(translated(knapsack(4)[0]).problem, grain, np.array([[0, 100.0], [10, 0]]), np.zeros(2))


def switched(term):
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(bounds=(0, 4)), pyo.Var(within=pyo.Binary)
    m.link, m.f = pyo.Constraint(expr=m.x <= 4 * m.on), pyo.Objective(expr=term(m.x))
    return translated(m).problem


@pytest.mark.parametrize(
    ("coefficients", "grid"), [([6, -9, 15], 3), ([0.1, 0.25, 7], 0.05), ([1, np.pi], 0), ([1, 1e14], 0)]
)
def test_grids(coefficients, grid):
    assert grid_of(np.array(coefficients, float)) == pytest.approx(grid)


def test_a_sum_bounds_depths_by_its_half_space_and_not_where_a_box_has_no_side():
    known = LowerBounds.of(weighted(0.5 / SPAN, SPAN), 0.4)
    assert known.depths(np.array([[5, 50.0], [2, 20], [5, FAR]]), frame_with([0, 0])) == pytest.approx(
        [0.1, -0.2, np.inf]
    )


def test_a_ray_bounds_depths_by_its_cone():
    known = LowerBounds.of(Scalarisation(np.zeros(2), np.array([5, 50.0]), SPAN, NO_CAPS, SPAN), -0.1)
    assert known.depths(np.array([[7, 45.0], [4.5, 90]]), frame_with([0, 0])) == pytest.approx([0.3, 0.5])
    assert known.refuted_by(np.array([[4, 10.0]]), frame_with([0, 0])).tolist() == [False]
    assert known.refuted_by(np.array([[3.9, 10.0]]), frame_with([0, 0])).tolist() == [True]


def test_an_empty_box_has_no_depth_only_where_the_values_lie_on_a_grid():
    known, corner = LowerBounds.of(weighted(1 / SPAN, SPAN, np.array([4.01, 49.01])), np.inf), np.array([[5, 50.0]])
    assert known.depths(corner, frame_with([1, 1])) == [0] and known.closes(corner, frame_with([1, 1]))
    assert known.depths(corner, frame_with([1, 0])) == pytest.approx([0.099])


def test_noise_keeps_no_weakly_dominated_point():
    values = np.array([[1.0, 9], [1 + 1e-9, 5], [2, 4], [2, 4]])
    assert nondominated(values).tolist() == [True, True, True, False]
    assert nondominated(merged(values, np.full((4, 2), 1e-8))).tolist() == [False, True, True, False]


def test_places_are_visited_from_coarse_to_fine_and_chosen_evenly():
    assert list(coarse_to_fine(9)) == [4, 2, 6, 1, 3, 5, 7]
    assert sorted(evenly_spaced(np.array([0, 0.1, 0.45, 0.5, 0.6, 1.0, 0.95]), 3)) == [0, 3, 5]
    assert aimed_share(0.5, (0.7, 0.3), 0.25) == pytest.approx(0.6)


def test_the_weights_of_points_on_a_plane_are_its_normal():
    values = np.random.default_rng(0).dirichlet(np.ones(3), 30) / [1, 2, 5]
    weights = neighbour_weights(values, np.ptp(values, axis=0))
    assert weights / weights[:, :1] == pytest.approx(np.tile([1, 2, 5], (30, 1)), rel=0.02)


def test_the_diagonal_of_a_factor_model_is_recovered():
    random = np.random.default_rng(0)
    loadings, own = random.normal(size=(20, 2)), random.uniform(0.1, 1, 20)
    assert largest_diagonal(loadings @ loadings.T + np.diag(own)) == pytest.approx(own, abs=1e-4)


def test_a_switched_term_gets_its_perspective_cut():
    problem = switched(lambda x: x**2)
    x, on = (int(np.flatnonzero(problem.upper == top)[0]) for top in (4, 1))
    assert switches(linear_constraints(problem)[0])[x] == on
    tangents, point = Tangents(problem, np.ones(2), np.ones(2)), np.zeros((1, 2))
    point[0, [x, on]] = 1.5, 0.5  # so it touches at x = 3, where the cut is 6·x − 9·on ≤ term
    cuts = tangents.at(point)
    assert cuts.matrix(3).toarray()[0, [x, on, 2]] == pytest.approx([6, -9, -1]) and cuts.limits == [0]


def test_plans_and_their_neighbours_keep_the_linear_constraints():
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(30), within=pyo.Binary)
    m.two, m.f = pyo.Constraint(expr=sum(m.z.values()) == 2), pyo.Objective(expr=pyo.sin(sum(m.z.values())))
    problem = translated(m).problem
    plans = all_plans(problem, 1000)
    assert len(np.unique(plans, axis=0)) == 435 and (plans.sum(axis=1) == 2).all() and all_plans(problem, 400) is None
    around = moved(plans[0], *PlanRules(problem).moves(plans[0], np.random.default_rng(0)))
    assert len(np.unique(around, axis=0)) == 2 * 28 and (around.sum(axis=1) == 2).all()


def test_a_bound_that_is_integer_but_for_rounding_keeps_its_value():
    problem = translated(knapsack(2)[0]).problem
    problem.upper[:] = 0.3 / 0.1, 2.9
    assert integer_bounds(problem)[1].tolist() == [3, 2]
