"""The parts of the two-objective cover, on values worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_mal.records.points import Points
from pyomo_mal.search.smooth.cover.curve import slack
from pyomo_mal.search.smooth.cover.interpolation import bent, cubic_shares
from pyomo_mal.search.smooth.cover.outline import Outline, share_out
from pyomo_mal.search.smooth.cover.probes import (
    BREAK,
    Finding,
    Misses,
    Outcomes,
    Persistence,
    classify,
    next_persistence,
)
from pyomo_mal.search.smooth.state import blend

CORNERS = np.array([[1, 0], [0, 1], [0.2, 0.6], [0.7, 0.5]])  # at the places 1, −1, −0.4 and 0.2


def outline(*misses, points=CORNERS):
    places, findings = np.array(misses, float).reshape(-1, 2).T
    return Outline.of(points, Misses(places, findings), least_weight=1e-4)


@pytest.mark.parametrize(
    ("persistence", "runs", "convex", "finding"),
    [
        (Persistence.FIRST, "hit", False, Finding.POINT),
        (Persistence.FIRST, "elsewhere", False, Finding.MISSED),
        (Persistence.FIRST, "elsewhere", True, Finding.EMPTY),
        (Persistence.FIRST, "cut", True, Finding.MISSED),
        (Persistence.WIDE, "elsewhere elsewhere elsewhere", False, Finding.EMPTY),
        (Persistence.WIDE, "elsewhere cut elsewhere", False, Finding.UNFINISHED),
        (Persistence.WIDE, "cut cut hit", False, Finding.POINT),
        (Persistence.IN_BREAK, "cut elsewhere cut", False, Finding.EMPTY),
        (Persistence.IN_BREAK, "promising elsewhere cut", False, Finding.UNFINISHED),
        (Persistence.LONG, "promising elsewhere cut", False, Finding.EMPTY),
        (Persistence.LONG, "cut cut cut", False, Finding.FAILED),
    ],
)
def test_what_the_runs_of_a_place_show(persistence, runs, convex, finding):
    converged = [run in ("hit", "elsewhere") for run in runs.split()]
    marks = np.array([["hit" in runs], [any(converged)], [all(converged)], ["promising" in runs]])
    assert classify(np.array([persistence]), Outcomes(*marks), convex).tolist() == [finding]


def tries_until_a_break(runs, is_small):
    """Returns how a lone place of a nonconvex front is tried while its runs end like these, and the last finding."""
    tries, finding = [], None
    while finding not in BREAK:
        assert len(tries) < len(Persistence), "the place would be tried for ever"
        suspect, unfinished = np.array([[finding == Finding.MISSED], [finding == Finding.UNFINISHED]])
        persistence = next_persistence(suspect, unfinished, np.array([False]), is_small)
        finding = classify(persistence, runs, convex=False)[0]
        tries.append(persistence[0])
    return tries, finding


@pytest.mark.parametrize("is_small", [False, True])
def test_runs_that_are_only_slow_get_all_their_steps_and_prove_no_break(is_small):
    tries, finding = tries_until_a_break(Outcomes(*np.zeros((4, 1), bool)), is_small)
    assert tries[-1] == Persistence.LONG and finding == Finding.FAILED


@pytest.mark.parametrize("is_small", [False, True])
def test_one_run_that_slips_into_another_basin_opens_no_break(is_small):
    elsewhere = Outcomes(*np.array([[False], [True], [True], [False]]))
    tries, finding = tries_until_a_break(elsewhere, is_small)
    assert len(tries) > 1 and finding == Finding.EMPTY


@pytest.mark.parametrize(
    ("miss", "expected"),
    [
        ((-0.1, Finding.EMPTY), [-0.4, -0.1]),  # the interval's corner (0.7, 0.6) is at the place 0.1
        ((0.15, Finding.EMPTY), [0.15, 0.2]),
        ((-0.1, Finding.FAILED), [-0.1, -0.1]),
        ((-0.1, Finding.UNFINISHED), [np.nan, np.nan]),
        ((-0.4 + 1e-8, Finding.EMPTY), [np.nan, np.nan]),
    ],
)
def test_an_empty_ray_opens_a_break_up_to_the_neighbour_that_shades_it(miss, expected):
    assert outline(miss).breaks[1] == pytest.approx(expected, nan_ok=True)


def test_a_level_step_is_a_break_unless_it_is_tiny():
    points = np.array([[0, 1], [1e-9, 1 - 1e-4], [0.2, 0.5], [0.7, 0.5 - 1e-5], [1, 0]])
    assert outline(points=points).has_break.tolist() == [False, False, True, False]


def test_pieces_and_the_places_that_narrow_a_break():
    front = outline((-0.1, Finding.EMPTY))
    assert front.pieces() == pytest.approx(np.array([[-1, -0.4], [0.2, 1]]))
    assert front.edge_places(spacing=0.1, most=2) == pytest.approx([0, 0.1])
    assert not len(front.edge_places(spacing=1.1, most=2))


def test_the_point_behind_another_is_on_the_same_piece():
    points, places = np.array([1, 2, 3, 0]), np.array([-0.3, 0.0, 1.1, -1.2])
    assert outline().behind(points, places).tolist() == [0, 3, 2, 1]
    assert outline((-0.1, Finding.EMPTY)).behind(np.array([2, 1]), np.array([0.3, -0.5])).tolist() == [2, 1]


def test_a_point_is_below_its_neighbours_only_where_neither_shades_it():
    points = np.array([[0.5, 0.55], [0.5, 0.6], [0.7, 0.55]])
    assert outline().is_below(points, np.full(3, -0.05), 1e-4).tolist() == [True, False, False]


def test_the_middle_place_of_each_interval():
    assert outline().middles(np.array([-0.9, -0.7, -0.5, 0.5]), 1).tolist() == [-0.7, 0.5]


def test_places_are_shared_out_by_length_and_a_short_piece_gets_one():
    places, spacing = share_out(np.array([[0, 4], [5, 5.01], [6, 8]]), 9)
    assert places == pytest.approx([0, 1, 2, 3, 4, 5, 6, 7, 8]) and spacing == pytest.approx(6.01 / 6)


def test_slack_grows_but_never_lets_two_places_claim_one_point():
    assert slack(1, True) == slack(1, False) < slack(4, True) < slack(4, False) < slack(99, True) < 0.5


def test_a_cubic_is_met_exactly_and_a_twin_is_passed_over():
    nodes, places = np.array([0, 1 - 1e-9, 1, 2, 4]), np.array([1.5, 3])
    numbers, shares = cubic_shares(nodes, places)
    assert numbers[0].tolist() == [2, 3, 0, 4] and shares[0] @ nodes[numbers[0]] ** 3 == pytest.approx(1.5**3)
    assert shares[1] @ nodes[numbers[1]] ** 2 == pytest.approx(9)  # nothing lies beyond 4, which leaves a parabola


@pytest.mark.parametrize(
    ("x", "lower", "expected"),
    [([0, 1, 4, 9], -np.inf, 2.25), ([0, 1, 4, 900], -np.inf, 2.5), ([0, 1, 4, 9], 2.4, 2.41)],
)
def test_a_start_bends_unless_it_crosses_a_bound_or_follows_another_basin(x, lower, expected):
    box = SimpleNamespace(lower=np.array([lower]), upper=np.array([np.inf]), is_linear=False)
    points = Points.none(1, 0, 1)
    points.x, points.y, points.weights = np.array(x, float)[:, None], np.empty((4, 0)), np.ones((4, 1))
    straight = blend(points, np.array([[1, 2]]), np.full((1, 2), 0.5), np.ones(1))
    start = bent(straight, box, points, *cubic_shares(np.arange(4.0), np.array([1.5])), np.ones(1))
    assert start.x[0, 0] == pytest.approx(expected)
