"""Each stage, against a subsolver that answers from a table."""

import time
from dataclasses import replace

import numpy as np
import pytest

from pyomo_mal.search.archive import Archive
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.result import TIES_LEFT, found_by
from pyomo_mal.search.stages.boxes import Boxes, DuePoints
from pyomo_mal.search.stages.edges import EdgeWalk
from pyomo_mal.search.stages.ends import FirstEnds, PenaltyEnds, ProvenEnds, sharp_ends
from pyomo_mal.search.stages.faces import Faces
from pyomo_mal.search.stages.neighbours import LocalSearch
from pyomo_mal.search.stages.proving import Holes, PointProofs
from pyomo_mal.search.stages.rays import EvenRays
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.settling import Settling, Ties, may_tie
from pyomo_mal.search.stages.stage import InTurn, Scripted
from pyomo_mal.search.stages.vertices import all_vertices
from pyomo_mal.subsolvers.protocol import Answer, Reply, Traits
from tests.discrete import non_dominated
from tests.search.table import driven

LINE = [(k, 100 - k) for k in range(101)]
STAIRS = [(0, 9), (0, 12), (2, 7), (5, 6), (6, 6), (6, 2), (9, 1), (14, 1)]


def taken(driver):
    return sorted(map(tuple, driver.archive.transformed[driver.archive.taken].tolist()))


def with_ends(table, **options):
    driver, subsolver = driven(table, **options)
    for stage in (FirstEnds(), sharp_ends(), DuePoints()):
        driver.run(stage)
    subsolver.asked.clear()
    return driver, subsolver


def knowing(table, values, **options):
    """As after a local search that has found these values, and no bound."""
    driver, subsolver = driven(table, **options)
    driver.offer(
        subsolver.points[(subsolver.points.transformed[:, None] == values).all(axis=2).any(axis=1)], taken=True
    )
    return driver, subsolver


def test_first_ends_ask_once_for_each_objective_and_ties_are_broken_after():
    driver, subsolver = driven(STAIRS)
    assert driver.run(FirstEnds()) == 2 and sorted(driver.archive.transformed.tolist()) == [[0, 12], [14, 1]]
    assert driver.run(FirstEnds()) == 0
    driver.run(Ties())
    assert sorted(driver.archive.transformed.tolist()) == [[0, 9], [9, 1]]


def test_a_tie_is_not_asked_again_of_an_answer_that_passes_its_caps_by_noise():
    driver, _ = driven([(0.0, np.pi), (0.0, 4.0), (np.e, 0.0)])
    driver.archive.resolution = np.full(2, 5e-8)
    driver.run(FirstEnds())
    assert may_tie(driver.known, driver.archive.transformed, driver.archive.frame).all()
    driver.run(Ties())
    frame = driver.archive.frame
    assert not may_tie(driver.known, driver.archive.transformed + 2 * frame.rounding, frame).any()


def test_a_tie_that_outlasts_its_share_of_the_time_is_given_up_and_reported():
    driver, subsolver = driven(STAIRS)
    driver.run(FirstEnds())
    subsolver.best = lambda asked: Answer(driver.archive.none, finished=False)
    assert driver.run(Ties()) == 1 and not driver.dispatcher.cut_short
    assert TIES_LEFT in found_by(driver.known, driver.summary).notes


def test_an_end_without_a_bound_is_proven_or_replaced():
    driver, _ = knowing(STAIRS, [(2, 7), (6, 2)])
    driver.run(ProvenEnds())
    assert driver.archive.transformed.min(axis=0).tolist() == [0, 1] and driver.known.end_depths().max() <= 0


def test_an_end_beside_a_penalty_is_asked_in_units_of_its_own_value():
    driver, subsolver = knowing([(10, 5), (11, 4), (1e9, 0)], [(11, 4), (1e9, 0)])
    driver.run(PenaltyEnds())
    assert subsolver.asked[0].span[0] == 11 and driver.archive.transformed[:, 0].min() == 10


@pytest.mark.parametrize("is_hard", [False, True])
def test_rays_cover_a_line_evenly(is_hard):
    driver, subsolver = with_ends(LINE, points=6)
    driver.known.has_segment = True
    stage = EvenRays(6)
    driver.run(stage, lambda: setattr(driver.known, "is_hard", is_hard))
    assert [first for first, _ in taken(driver)] == [0, 20, 40, 60, 80, 100]
    assert is_hard or len(subsolver.asked) == 4


def test_one_ray_into_a_discontinuity_answers_for_its_neighbours():
    driver, subsolver = with_ends([*LINE[:6], *LINE[-6:]], points=41)
    driver.known.has_segment = True
    driver.run(EvenRays(41))
    assert {(5, 95), (95, 5)} <= set(taken(driver)) and len(subsolver.asked) < 39 / 4


@pytest.mark.parametrize(("objectives", "seed"), [(2, 0), (2, 1), (3, 2), (4, 3)])
def test_boxes_find_every_point_and_prove_that(objectives, seed):
    table = np.random.default_rng(seed).integers(1, 30, (40, objectives))
    driver, _ = with_ends(table, points=1000, all_points=True)
    driver.run(InTurn(DuePoints(), Boxes()))
    assert taken(driver) == sorted(map(tuple, non_dominated(table).tolist()))
    assert driver.gate.gaps(driver.archive.transformed, driver.archive.frame).complete


def test_each_point_of_a_long_finite_front_costs_little_more_than_one_subproblem():
    driver, subsolver = with_ends(LINE, points=1000, all_points=True)
    driver.run(InTurn(DuePoints(), Boxes()))
    assert taken(driver) == LINE and driver.gate.gaps(driver.archive.transformed, driver.archive.frame).complete
    assert not any(asked.in_max.any() for asked in subsolver.asked[32:]) and len(subsolver.asked) < 1.2 * len(LINE)


def test_near_the_deadline_a_subproblem_gets_the_time_that_the_others_took():
    driver, subsolver = with_ends(LINE, points=20)
    driver.session.deadline, shares = time.monotonic() + 100, []

    def answer(task, deadline):
        shares.append(task.seconds)
        return Reply(
            [replace(subsolver.best(asked), seconds=30.0) for asked in task.scalarisations], task.milp_settings
        )

    subsolver.answer = answer
    driver.run(InTurn(DuePoints(), Boxes()))
    assert shares[0] < 30 < min(shares[1:])


@pytest.mark.parametrize("is_exact", [True, False])
def test_a_box_within_the_tolerance_of_a_segment_is_left_to_an_exact_subsolver(is_exact, monkeypatch):
    monkeypatch.setattr(Archive, "has_segment", True)
    driver, subsolver = with_ends([(0, 1e4), (5, 9995), (6, 6), (1e4, 0)], points=20)
    driver.known.traits = Traits(proves=True, is_exact=is_exact)
    driver.run(InTurn(DuePoints(), Boxes()))
    assert ((5, 9995) in taken(driver)) == is_exact
    assert driver.gate.gaps(driver.archive.transformed, driver.archive.frame).of_front < 1e-3


def test_boxes_stop_at_the_gap():
    driver, subsolver = with_ends(LINE, points=1000, gap=0.13)
    driver.run(InTurn(DuePoints(), Boxes()))
    assert np.diff([first for first, _ in taken(driver)]).max() / 2 <= 13 and len(subsolver.asked) < 2 / 0.13


@pytest.mark.parametrize("stage", [Settling, PointProofs])
def test_a_taken_point_is_proven_or_gives_way_to_its_better(stage):
    driver, _ = knowing([(0, 9), (5, 5), (4, 4), (9, 0)], [(0, 9), (5, 5), (9, 0)])
    driver.run(stage())
    assert taken(driver) == [(0, 9), (4, 4), (9, 0)]
    assert driver.gate.gaps(driver.archive.transformed, driver.archive.frame).of_points.max() < 1e-6


def test_a_hole_is_opened_though_the_front_is_full():
    driver, _ = knowing([(0, 9), (1, 8), (4, 4), (9, 0)], [(0, 9), (1, 8), (9, 0)], points=3)
    driver.run(Holes())
    assert [4, 4] in driver.archive.transformed.tolist()


def test_a_rule_gets_its_point_though_no_other_stage_has_met_it():
    driver, _ = with_ends(STAIRS, points=2)
    ones, levels = np.ones(2), np.array([5.5, np.nan])
    choice = Choice("aspiration", ones, 0 * ones, levels, 0 * ones, 0 * ones)
    point = exact_point(Selection(driver.known, driver.ask), choice, driver.archive.values, False)
    assert point.transformed.tolist() == [[5, 6]]


def test_neighbours_of_known_plans_need_no_subproblem():
    driver, subsolver = with_ends(STAIRS)
    local = LocalSearch(driver.problem, 10, 0, 1e-6)
    while (points := local.explore(driver.archive)) is not None:
        driver.offer(points)
    assert (
        sorted(driver.archive.transformed.tolist()) == non_dominated(np.array(STAIRS)).tolist() and not subsolver.asked
    )


def test_the_dichotomy_finds_the_vertices_of_the_hull():
    driver, subsolver = with_ends([(0, 10), (1, 6), (3, 5), (4, 2), (7, 1.5), (10, 0)], points=2)
    driver.run(Scripted(EdgeWalk(driver.archive, driver.offer).vertices(100)))
    assert taken(driver) == [(0, 10), (1, 6), (4, 2), (10, 0)] and len(subsolver.asked) <= 5


def test_benson_finds_the_vertices_of_the_hull():
    vertices = [(0, 9, 9), (3, 3, 3), (9, 0, 9), (9, 9, 0)]
    driver, _ = with_ends([*vertices, (2, 8, 8)], points=3)
    driver.run(Scripted(all_vertices(driver.archive, 100)))
    assert taken(driver) == vertices


def test_a_face_is_filled_evenly():
    table = np.array([(a, b, 12 - a - b) for a in range(13) for b in range(13 - a)])
    driver, _ = with_ends(table, points=20)
    driver.run(Scripted(Faces(driver.known, lambda: None).cover(20)))
    chosen = np.array(taken(driver))
    assert len(chosen) >= 20 and (chosen[:, None] - table).max(axis=2).min(axis=0).max() <= 3


def test_nothing_is_asked_again_once_the_gap_is_met():
    driver, subsolver = driven(LINE, gap=0.2)
    best, ends = subsolver.best, []

    def cut_short_at_an_end(asked):
        ends.append(asked.lone_objective)
        assert len(ends) < 30
        return replace(best(asked), finished=asked.lone_objective is None)

    subsolver.best, rounds = cut_short_at_an_end, []
    recipe = DiscreteRecipe(driver)
    recipe._run_stages = lambda *stages, plain=recipe._run_stages: rounds.append(plain(*stages))
    recipe.search()
    assert len(rounds) == 1 and not driver.dispatcher.cut_short


def test_a_repeat_leaves_the_places_that_are_proven():
    driver, subsolver = with_ends(LINE, points=6)
    driver.known.has_segment = True
    driver.run(EvenRays(6))
    driver.archive.take_only(driver.archive.ends())
    driver.archive.answered[:] = False
    subsolver.asked.clear()
    driver.run(EvenRays(6, is_repeat=True))
    assert [first for first, _ in taken(driver)] == [0, 20, 40, 60, 80, 100] and not subsolver.asked
