"""`where`, `merge` and `compare`. What they claim is held against fronts that are known in closed form."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.front.comparison import compare
from pyomo_mal.front.solutions import Alternatives
from tests.front.fronts import make_front, parabolas, sphere


def curve():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.cost, m.reach = mal.Minimize(100 * m.x**2, unit="EUR"), mal.Maximize(-((1 - m.x) ** 2))
    return m


def solve(model, **options):
    return pyo.SolverFactory("mal").solve(model, **options).front


def test_where_keeps_the_points_that_are_at_least_that_good_in_each_sense():
    front = parabolas(recorded_names=["twice"], recorded=2 * np.linspace(0, 1, 11)[:, None], plans=np.arange(11) // 2)
    cut = front.where({"cost": 50, "reach": -0.5})
    assert cut.variables[:, 0] == pytest.approx([0.3, 0.4, 0.5, 0.6, 0.7]) and len(front) == 11
    assert cut.recorded == pytest.approx(2 * cut.variables) and cut.plans.tolist() == [0, 1, 1, 2, 2]
    assert cut.ideal == pytest.approx([9, -0.09]) and cut.nadir == pytest.approx([49, -0.49])
    assert cut.selected == 2 and front.where({"cost": 25}).selected == 5 and front.where({"cost": 24}).selected is None


def test_where_restates_the_gaps_in_its_own_ranges_and_claims_no_cover():
    front = parabolas(point_gaps=[5e-4] * 11, gap=0.05, complete=True, proven_global=True)
    cut = front.where({"cost": 25})
    assert cut.point_gaps == pytest.approx([5e-4 * 100 / 25] * 6) and not cut.proven_global
    assert np.isnan(cut.gap) and not cut.complete
    whole = front.where({"cost": 100})
    assert (whole.gap, whole.complete, whole.proven_global) == (0.05, True, True)


def test_an_empty_selection_is_no_proof_of_infeasibility(tmp_path):
    empty = parabolas(point_gaps=[0] * 11, proven_global=True).where({"cost": -1})
    empty.save(tmp_path / "empty")
    assert not len(mal.Front.read(tmp_path / "empty")) and not empty.proven_global and np.isnan(empty.ideal).all()
    assert "0 points" in str(empty) and empty.to_frame("x").shape == (0, 1) and len(empty.merge(parabolas())) == 11


def test_alternatives_follow_their_point():
    front = parabolas()
    front.alternatives = Alternatives.of(front, 5, front.objectives[5:7], front.variables[5:7], np.zeros(2), {}, [])
    assert front.where({"reach": -0.5}).alternatives.point == 2 and front.alternatives.point == 5
    assert front.where({"cost": 1}).alternatives is None


@pytest.mark.parametrize("limits", [{"cots": 1}, {"cost": "cheap"}, {"cost": np.nan}, [1, 2]])
def test_where_refuses_what_is_no_limit(limits):
    with pytest.raises(ValueError, match="cost"):
        parabolas().where(limits)


@pytest.mark.parametrize("is_rough_first", [True, False])
def test_a_close_up_joins_a_rough_front_and_the_gap_still_holds(is_rough_first):
    rough, close_up = solve(curve(), points=5), solve(curve(), points=20, limit={"cost": 10})
    front = rough.merge(close_up) if is_rough_first else close_up.merge(rough)
    x = np.linspace(0, 1, 2001)
    true = np.column_stack([x**2, (1 - x) ** 2])
    missed = (front.objectives * [0.01, -1] - true[:, None]).max(axis=2).min(axis=1).max()
    assert missed <= front.gap <= rough.gap * 1.001 and close_up.gap < missed and front.proven_global
    assert 24 <= len(front) <= 25 and (np.diff(front.objectives, axis=0) > 0).all()
    assert front.objectives[:, 0] == pytest.approx(100 * front.variables[:, 0] ** 2)
    assert "cost" not in front.origin["tags"].get("limit", {})


def test_merge_drops_repeated_and_dominated_points():
    first = make_front([[0, 4], [2, 3], [4, 0]], selected=1)
    second = make_front([[1e-12, 4 - 1e-12], [1, 2], [5, 0]])
    front = first.merge(second)
    assert front.objectives.tolist() == [[0, 4], [1, 2], [4, 0]] and front.selected is None
    assert first.merge(first).objectives.tolist() == first.objectives.tolist() and first.merge(first).selected == 1


def test_merge_keeps_no_bound_that_the_other_front_escapes():
    proven = {"point_gaps": [0, 0], "gap": 0.1, "proven_global": True}
    free, held = (
        make_front([[0, 4], [4, 0]], **proven),
        make_front([[1, 3], [3, 1]], constraint_names=["zoom"], **proven),
    )
    front = held.merge(free)
    assert np.isnan(front.point_gaps).tolist() == [False, True, True, False] and not front.proven_global
    assert front.constraint_names == ["zoom"] and front.duals.shape == (4, 1)
    refuted = free.merge(make_front([[3, -1]], point_gaps=[0.0]))
    assert np.isnan(refuted.point_gaps).tolist() == [True, False] and np.isnan(refuted.gap)


def test_a_variable_that_one_front_recorded_keeps_its_values_from_the_other():
    recording = parabolas(2, recorded_names=["x"], recorded=np.array([[0.0], [1]]))
    assert recording.merge(parabolas(3)).to_frame("x")["x"].tolist() == [0, 0.5, 1]


def test_merge_matches_columns_by_name_and_numbers_the_plans_anew():
    first = make_front([[0, 2]], variable_names=["a", "b"], variables=[[1.0, 0]], discrete=[True, True])
    second = make_front([[1, 1], [2, 0]], variable_names=["b", "a"], variables=[[1.0, 0], [0, 1]], plans=[0, 1])
    front = first.merge(dataclasses.replace(second, recorded_names=["r"], recorded=np.array([[7.0], [8]])))
    assert front.variables.tolist() == [[1, 0], [0, 1], [1, 0]] and front.plans.tolist() == [0, 1, 0]
    assert front.recorded[:, 0] == pytest.approx([np.nan, 7, 8], nan_ok=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"objective_names": ["cost", "other"]}, "same objectives"),
        ({"senses": [1, 1]}, "minimises reach"),
        ({"units": ["USD", "km"]}, "one unit"),
        ({"variable_names": ["y"]}, "compare"),
        ({"relaxed": True}, "relaxed"),
    ],
)
def test_merge_refuses_a_front_of_another_model(change, words):
    with pytest.raises(ValueError, match=words):
        parabolas().merge(parabolas(**change))


def test_the_table_of_a_comparison():
    base = make_front([[0, 0], [10, 10]], senses=[1, -1])
    dry = make_front([[10, 10], [5, 4], [0, 0]][::-1], senses=[1, -1])
    worse = make_front([[-1, 6], [5, 1]], senses=[-1, 1], objective_names=["f2", "f1"])
    table = compare({"base": base, "dry": dry, "worse": worse, "none": base.where({"f1": -1})}).to_frame()
    assert list(table) == ["points", "hypervolume", "undominated", "f1", "f2"]
    # The reference is (11, −2.1), and the point (1, 5) beats (5, 4).
    assert table.loc["base"].tolist() == pytest.approx([2, 11 * 2.1 + 10, 1, 0, 10])
    assert table.loc["dry"].tolist() == pytest.approx([3, 11 * 2.1 + 6 * 4 + 6, 2 / 3, 0, 10])
    assert table.loc["worse"].tolist() == pytest.approx([2, 10 * 7.1, 0.5, 1, 5])
    assert table.loc["none"].tolist() == pytest.approx([0, 0, np.nan, np.nan, np.nan], nan_ok=True)


def test_two_solves_of_one_model_do_not_beat_each_other():
    comparison = compare({"few": solve(curve(), points=4), "\x1bmany": solve(curve(), points=30)})
    assert comparison.to_frame()["undominated"].tolist() == [1, 1]
    assert "\\x1bmany" in str(comparison) and "100.0%" in str(comparison)


@pytest.mark.parametrize("width", [2, 3, 5])
def test_a_comparison_is_drawn_in_one_picture(width, tmp_path):
    base = sphere(width, 2)
    dry = make_front(2 * base.objectives)
    (axes,) = compare({"_base": base, "$dry^$": dry}).plot(tmp_path / "both.png").axes
    assert [entry.get_text() for entry in axes.get_legend().get_texts()] == ["_base", "$dry^$"]
    near, far = (each for each in axes.collections if each.get_label() in ("_base", "$dry^$"))
    assert (near.get_facecolor()[0, :3] != far.get_facecolor()[0, :3]).any()
    assert width == 3 or far.get_offsets()[:, 1].max() == 2 * near.get_offsets()[:, 1].max()


@pytest.mark.parametrize(
    "fronts", [{}, [parabolas()], {"a": parabolas(), "b": 1}, {"a": parabolas(), "b": sphere(2, 2)}]
)
def test_compare_refuses_what_cannot_be_compared(fronts):
    with pytest.raises((TypeError, ValueError), match="compare"):
        compare(fronts)
