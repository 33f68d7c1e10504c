"""Single runs on linear models: the correctors, and the last step onto the optimal face."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from models.energy import energy
from pyomo_mal.engine.newton import barrier, crossover, descent, measuring
from pyomo_mal.engine.newton.matrix import factors
from tests.engine.problems import minimised, problem_of
from tests.modeling.test_derivatives import translated


def least_cost(hours):
    problem = translated(energy(hours)).problem
    rows = np.delete(np.arange(len(problem.expansion)), np.arange(1, problem.objectives))
    one = {"back_transforms": problem.back_transforms[:1], "given_row_scale": problem.given_row_scale[rows]}
    return replace(problem, expansion=problem.expansion.select(rows), **one)


@pytest.mark.parametrize("seed", range(5))
def test_a_run_ends_on_the_vertex_and_at_the_duals_of_the_simplex_method(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(0, 1, (12, 20)), rng.uniform(1e3, 2e3, 12), rng.uniform(-1, 0.2, 20)
    problem = problem_of([(0, 300)] * 20, lambda *x: ([c @ x], [row @ x <= top for row, top in zip(a, b, strict=True)]))
    point, vertex = (
        minimised(problem, np.array([[1.0] * 20, [200.0] * 20]), aim=1e-6),
        linprog(c, a, b, bounds=(0, 300)),
    )
    at_bound, duals = np.isin(vertex.x, (0, 300)), -vertex.ineqlin.marginals
    assert (point.x[:, at_bound] == vertex.x[at_bound]).all() and (point.y[:, duals == 0] == 0).all()
    assert np.hstack([point.x, point.y / point.weights]) == approx(np.tile(np.r_[vertex.x, duals], (2, 1)), rel=1e-11)


def test_among_many_minimisers_only_the_bounds_that_they_share_are_reached():
    x = minimised(problem_of([(0, None)] * 3, lambda x, y, z: ([x + y + 2 * z], [x + y + z == 1]))).x[0]
    assert x[2] == 0 and x[0] + x[1] == approx(1, abs=1e-15) and x[:2].min() > 0.1


@pytest.mark.parametrize("guesses, is_on_face", [(8, True), (1, False)])
def test_a_wrong_guess_at_the_face_is_mended_or_leaves_the_point_where_it_is(monkeypatch, guesses, is_on_face):
    monkeypatch.setattr(crossover, "_ACTIVE_SHARE", -1.0)  # every bound
    monkeypatch.setattr(crossover, "_FARTHEST_ACTIVE", np.inf)
    monkeypatch.setattr(crossover, "_GUESSES", guesses)
    point = minimised(problem_of([(0, None)] * 2, lambda x, y: ([x + 2 * y], [x + y == 1])))
    assert point.solved[0] and point.x[0] == approx([1, 0], abs=1e-7) and (point.x[0, 1] == 0) == is_on_face


def test_a_wild_last_step_does_not_carry_the_point_along_an_edge(monkeypatch):
    monkeypatch.setattr(crossover, "_ACTIVE_SHARE", -1.0)  # as if the step met every bound
    x = minimised(problem_of([(0, 1)] * 3, lambda x, y, z: ([x + 0 * y + z], [x + y + z <= 2]))).x[0]
    assert x[0] == x[2] == 0 and 0.1 < x[1] < 0.9


def test_a_slow_run_near_its_goal_is_finished_by_the_step_onto_the_face(monkeypatch):
    monkeypatch.setattr(barrier, "_KEPT_DISTANCE_RANGE", (0.62, 0.62))  # each step leaves so much of the error
    problem = problem_of([(0, None)] * 2, lambda x, y: ([x + 2 * y], [x + y == 1]))
    point = minimised(problem)
    monkeypatch.setattr(measuring, "_NEAR_GOAL", 0.0)
    assert point.x[0].tolist() == [1, 0] and point.steps[0] < minimised(problem).steps[0]


def test_a_run_with_a_loose_aim_goes_on_until_a_small_price_shows():
    problem = problem_of([(0, 1)] * 2, lambda x, y: ([x + 1e-8 * y], [x + y <= 2]), start=[0.5, 0.5])
    assert minimised(problem, aim=1e-6).x.tolist() == [[0, 0]]


def test_a_wrong_inertia_softens_the_constraints_and_leaves_delta_alone(monkeypatch):
    factor, diagonals = factors._SparseBlocks.factor, []

    def miscounting(self, entries):
        diagonals.append(entries[0, [0, -1]].copy())
        return factor(self, entries) + (len(diagonals) == 1)

    monkeypatch.setattr(factors._SparseBlocks, "factor", miscounting)
    assert minimised(problem_of([(0, None)] * 2, lambda x, y: ([x + 2 * y], [x + y == 1]))).solved[0]
    assert diagonals[1][0] == diagonals[0][0] and diagonals[1][1] < 10 * diagonals[0][1] < 0


def test_an_hourly_model_ends_exactly_on_its_active_bounds():
    point = minimised(least_cost(500))
    assert point.solved[0] and point.violation[0] < 1e-9 and ((point.x == 0) | (point.x > 1e-3)).all()


def test_correctors_lengthen_steps_and_never_shorten_one(monkeypatch):
    direction, gains = descent.Newton.direction, []

    def compared(self, runs):
        with monkeypatch.context() as patch:
            patch.setattr(descent, "_CORRECTORS", 0)
            plain = direction(self, runs).bounds
        found = direction(self, runs)
        gains.append(found.bounds.primal + found.bounds.dual - plain.primal - plain.dual)
        return found

    monkeypatch.setattr(descent.Newton, "direction", compared)
    assert minimised(least_cost(200)).solved[0] and min(gains) > -1e-12 and max(gains) > 0.1
