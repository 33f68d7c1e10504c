"""The sandwich, on half-spaces and points worked out by hand."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from models.box import box, minimize
from pyomo_mal.proof.frame import Frame, Grain, yardstick
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.proof.lower_bounds import LowerBounds
from tests.solving import problem_of

TRIANGLE = LowerBounds.half_spaces(np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([0.0, 0, 1]))


def plain(wrap=lambda v: v):
    m, (a, b) = box((0, 1), (0, 1))
    return problem_of(minimize(m, [wrap(a), b]))[0]


def gaps_of(problem, bounds, values):
    frame = Frame(problem, Grain.of(problem), np.eye(2), np.zeros(2))
    return bounds.depths(values, frame), bounds.gap(values, frame)[0]


def test_points_on_a_line_leave_half_their_spacing():
    each, gap = gaps_of(plain(), TRIANGLE, np.array([[0, 1], [0.5, 0.5], [0.8, 0.4], [1, 0]]))
    assert each == pytest.approx([0, 0, 0.1, 0]) and gap == pytest.approx(0.25)


def test_a_missing_end_counts():
    assert gaps_of(plain(), TRIANGLE, np.array([[0.0, 1], [0.1, 0.9]]))[1] == pytest.approx(0.9)


def test_without_a_bound_on_each_objective_alone_there_is_no_gap():
    each, gap = gaps_of(plain(), TRIANGLE[2:], np.eye(2))
    assert each.tolist() == [0, 0] and np.isnan(gap)


def test_the_gap_is_in_the_users_values_under_a_root():
    """With f = √a, the local upper bound (1, 1) comes down until (1 − t)² + (1 − t) = 1."""
    assert 1 <= gaps_of(plain(pyo.sqrt), TRIANGLE, np.eye(2))[1] / ((3 - 5**0.5) / 2) < 1.005


@pytest.mark.parametrize("objectives, seed", list(itertools.product([2, 3, 4], range(4))))
def test_below_the_local_upper_bounds_lies_just_what_no_point_matches(objectives, seed):
    points = np.random.default_rng(seed).integers(5, size=(8, objectives)).astype(float)
    grid = np.array(list(itertools.product(np.arange(-0.5, 5, 0.5), repeat=objectives)))
    matched = (points <= grid[:, None]).all(axis=2).any(axis=1)
    assert np.array_equal((grid[:, None] < local_upper_bounds(points)).all(axis=2).any(axis=1), ~matched)


def test_the_yardstick():
    values = np.array([[1, -7, 0, 1e-14, 3e-8, 1e-12], [4, -7, 0, 2e-14, 1e-8, 3e-12]])
    assert yardstick(values, np.array([1, 1, 1, 0, 0, 1], bool)) == pytest.approx(
        [3, 7, 1, 1, 1, 2e-12], rel=1e-9, abs=0
    )
