"""Samples of the box, points that are far apart, and the growth of a surface."""

import numpy as np
import pytest

from models.box import box, minimize
from pyomo_mal.options import Options
from pyomo_mal.running.session import Session
from pyomo_mal.search.smooth import sampling
from pyomo_mal.search.smooth.cover.holes import across_diagonal, widest_holes
from pyomo_mal.search.smooth.cover.surface import in_holes, pool_size, round_size
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.spacing import ends_of, even_subset, farthest_first, filled_up
from tests.front.fronts import simplex
from tests.modeling.test_derivatives import translated


@pytest.fixture
def search():
    """A box, a loose box and no box."""
    m, (a, b, c) = box((2, 6), (-1e9, 1e9), (0, None))
    return Search.aside(translated(minimize(m, [a + (b - 1) ** 2, (c - 1) ** 2 - a])).problem, Session(Options()))


def test_a_loose_box_is_sampled_near_the_start(search):
    low, high = sampling.sampling_box(search)
    assert (low[0], high[0], sampling.extent(search)[0]) == (2, 6, 4)
    assert -1e3 < low[1] < 0 < high[1] < 1e3 and 0 <= low[2] < high[2] < 1e3


def test_a_latin_hypercube_has_one_point_in_each_slice(search):
    assert sorted(sampling.latin_hypercube(search, 8)[:, 0] // 0.5) == list(range(4, 12))


def test_extremes_reach_the_corners_and_every_magnitude_within_the_bounds(search):
    plain = sampling.latin_hypercube(search, 1000)
    x = sampling.with_extremes(search, plain)
    assert sampling.plain_count(1000) == 700 and (x[:700] == plain[:700]).all()
    assert set(x[900:, 0].round(6)) == {2.004, 5.996}
    assert set(range(-2, 8)) <= set(np.floor(np.log10(x[700:900, 2]))) and x[:, 1].min() < -1e6
    assert ((search.problem.lower < x) & (x < search.problem.upper)).all()


def test_more_starts_bring_more_samples(search):
    assert sampling.affordable(Search.aside(search.problem, Session(Options(starts=200)))) == 4 * sampling.affordable(
        search
    )


def test_the_farthest_points_come_first_and_twins_never():
    points = np.array([[0.0], [1], [0.5], [0.9], [1 + 1e-6]])
    assert farthest_first(points, 9, np.full(5, np.inf), apart=1e-3) == [0, 4, 2, 3]
    assert filled_up(points, [2], 2, apart=1e-3) == [2, 4]


def test_an_end_is_the_best_of_the_points_that_tie_in_its_objective():
    assert ends_of(np.array([[0, 1, 1], [0, 0, 1], [1, 1, 0]]), apart=1e-3) == [1, 2]


def test_an_even_subset_halves_a_line_and_keeps_what_is_taken():
    points = np.linspace([0, 1], [1, 0], 9)
    assert sorted(even_subset(points, 5, 1e-3)) == [0, 2, 4, 6, 8] and even_subset(points, 4, 1e-3, [2]) == [0, 8, 2, 5]


def test_distances_along_the_diagonal_count_less():
    across = across_diagonal(np.array([True, True, False]))
    assert np.array([[1, 1, 5], [1, -1, 0]]) @ across == pytest.approx(np.array([[0.3, 0.3, 0], [1, -1, 0]]))


def test_a_target_goes_into_the_widest_hole():
    points, centre = simplex(3, 12), np.full(3, 1 / 3)
    in_hole = np.linalg.norm(points - centre, axis=1) < 0.35
    targets = widest_holes(points[~in_hole], points[:0], np.ones(3, bool), 20, 1e-3, np.random.default_rng(0))
    assert np.linalg.norm(targets.places - centre, axis=1).min() < 0.12


def test_a_failed_target_matters_only_in_a_wide_hole_within_the_ranges():
    failed = np.array([[0.7] * 3, [0.9] * 3, [1.1] * 3, [0.5, 0.5, 0]])
    assert in_holes(failed, simplex(3, 12)).tolist() == [False, True, False, False]


@pytest.mark.parametrize("wanted", [3, 100, 10_000])
@pytest.mark.parametrize("is_small", [False, True])
def test_the_pool_fills_in_a_few_rounds_and_leaves_points_to_choose_from(wanted, is_small):
    size, have, rounds = pool_size(wanted, is_small), 3, 0
    while have < size:
        have += round_size(have, size, is_small)
        rounds += 1
        assert rounds <= np.log2(size)
    assert rounds > 1 and wanted < size <= have < 1.5 * size
