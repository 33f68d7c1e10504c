import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.front.fronts import make_front, parabolas, simplex, sphere

EMPTY = np.empty((0, 2))


def test_best_respects_each_sense():
    front = parabolas()
    assert (front.best("cost"), front.best("reach")) == (0, 10)


def test_best_takes_a_component():
    model = pyo.ConcreteModel()
    model.reach = pyo.Objective(expr=0)
    assert parabolas().best(model.reach) == 10


def test_best_breaks_ties_by_the_others():
    assert make_front([[0, 0, 1], [1e-13, 0.4, 0.4], [0, 1, 0], [1, 0, 0]]).best("f1") == 1


def test_compromise_balances_the_scaled_objectives():
    assert parabolas().compromise() == 5  # x² = (1 − x)²
    assert parabolas(13, importance=[4, 1]).compromise() == 4  # 4x² = (1 − x)² at x = 1/3
    assert parabolas(13, importance=[4e-12, 1e-12]).compromise() == 4


def test_compromise_breaks_ties_by_the_sum():
    assert make_front([[0, 1, 1], [0.5, 0.4, 0.3], [0.5, 0.45, 0.1], [1, 0, 0]]).compromise() == 2


def test_a_flat_objective_counts_nothing():
    rounding = [7, 7 + 1e-15, 7]
    front = make_front(np.column_stack([[0, 0.3, 1], [1, 0.3, 0], rounding]))
    assert (front.compromise(), front.knee(), front.closest({"f3": 99})) == (1, 1, 1)


def test_knee_has_the_least_sum():
    x = np.linspace(0, 1, 101)
    assert make_front(np.column_stack([x, 1 - np.sqrt(x)])).knee() == 25  # the slope is −1 at x = 1/4


@pytest.mark.parametrize("front", [sphere(2, 10), sphere(3, 6), make_front(simplex(2, 10)), make_front(simplex(3, 6))])
def test_knee_of_a_concave_or_straight_front_is_its_middle(front):
    assert np.ptp(front.objectives[front.knee()]) == pytest.approx(0)


def test_closest_measures_in_ranges():
    front = parabolas()
    assert front.closest({"cost": 10}) == 3
    assert front.closest({"reach": -0.05}) == 8
    assert front.closest({"cost": 1e6}) == 10
    assert front.closest({"cost": 0, "reach": 0}) == 5


def test_closest_breaks_ties_by_the_compromise():
    assert make_front([[0, 1], [0.4, 0.3], [1, 0]]).closest({"f1": 0.2}) == 1


@pytest.mark.parametrize("aspirations", [{}, "cost", {"cost": np.nan}, {"cost": "cheap"}, {"cost": None}])
def test_closest_refuses_what_is_no_aspiration(aspirations):
    with pytest.raises(ValueError, match="cost"):
        parabolas().closest(aspirations)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'cost'"):
        parabolas().best("cots")


def test_tradeoffs_are_the_slopes():
    slope = 200 * 0.2 / (2 * 0.8)  # d(100x²) / d(−(1 − x)²) at x = 0.2
    np.testing.assert_allclose(parabolas().tradeoffs(2), [[1, slope], [1 / slope, 1]])


@pytest.mark.filterwarnings("error")
def test_tradeoffs_at_an_end_are_infinite_or_undefined():
    assert parabolas().tradeoffs(0)[1, 0] == np.inf
    assert np.isnan(sphere(3, 2).tradeoffs(0)[0, 1])


@pytest.mark.parametrize(
    ("index", "error"), [(11, IndexError), (-12, IndexError), (1.0, TypeError), (True, TypeError), ("cost", TypeError)]
)
def test_a_bad_index_is_refused(index, error):
    with pytest.raises(error, match="point"):
        parabolas().tradeoffs(index)


def test_hypervolume_of_a_staircase():
    front = make_front([[1, 10], [2, 30]], senses=[1, -1])
    assert front.hypervolume([4, 0]) == pytest.approx(1 * 10 + 2 * 30)
    assert front.hypervolume({"f2": 0, "f1": 4}) == pytest.approx(70)
    assert front.hypervolume([1.5, 0]) == pytest.approx(5)
    assert front.hypervolume([0, 0]) == 0
    assert front.hypervolume() == pytest.approx(1 * 2 + 0.1 * 22)  # up to (2.1, 8)


@pytest.mark.parametrize("reference", [[1], 3, {"cost": 1}, [1, np.inf]])
def test_hypervolume_refuses_a_bad_reference(reference):
    with pytest.raises(ValueError, match="reach"):
        parabolas().hypervolume(reference)


def test_one_point_of_one_objective():
    front = make_front([[3.0]])
    assert [front.best("f1"), front.compromise(), front.knee(), front.closest({"f1": 0})] == [0, 0, 0, 0]
    assert (front.hypervolume([5]), front.tradeoffs(-1).tolist()) == (2, [[1]])


@pytest.mark.parametrize(
    ("method", "arguments"),
    [("best", ["f1"]), ("compromise", []), ("knee", []), ("closest", [{"f1": 0}]), ("tradeoffs", [None]), ("plot", [])],
)
def test_an_empty_front_has_no_point_to_give(method, arguments):
    with pytest.raises(ValueError, match="empty"):
        getattr(make_front(EMPTY), method)(*arguments)


def test_an_empty_front_has_no_volume():
    assert (len(make_front(EMPTY)), make_front(EMPTY).hypervolume()) == (0, 0)


def test_an_unpickled_front_needs_no_heavy_library():
    script = (
        "import pickle, sys; front = pickle.load(sys.stdin.buffer); str(front); "
        "print(front.compromise(), {'pandas', 'matplotlib', 'plotly', 'moocore', 'rich', 'casadi'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(parabolas()), capture_output=True)
    assert done.stdout.split() == [b"5", b"set()"]
