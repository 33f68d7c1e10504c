import re

import numpy as np
import pytest

from pyomo_mal.front.text import format_column, percent, proof
from tests.front.fronts import make_front, parabolas


def test_a_long_front_prints_as_a_short_table():
    lines = [line.split() for line in str(parabolas(1001, selected=200)).splitlines()]
    assert len(lines) < 15
    assert " ".join(lines[0]) == "Pareto front: 1,001 points, 2 objectives, 1 variable"
    assert " ".join(lines[1]) == "point cost (EUR, min) reach (km, max)"
    assert ["200", "4.00", "-0.6400", "selected"] in lines
    assert ["1000", "100.00", "0.0000", "best", "reach"] in lines


def test_caveats_are_printed_only_when_they_apply():
    assert "continuous" in str(parabolas(relaxed=True)) and "best found" in str(parabolas())
    assert not {"continuous.", "found:"} & set(str(parabolas(proven_global=True)).split())


@pytest.mark.parametrize(
    ("share", "words"),
    [(0.01, "1%"), (0.01234, "1.3%"), (0.07, "7%"), (1.5, "150%"), (3e-6, "0.0003%"), (1e-16, "0.000001%")],
)
def test_a_bound_is_rounded_up(share, words):
    assert percent(share) == words


@pytest.mark.parametrize(
    ("given", "words", "absent"),
    [
        ({"point_gaps": [0, 1e-5, 0], "gap": 0.02}, ["more than 0.001% of", "The gap is 2%"], "complete"),
        ({"point_gaps": [0, 0, 0]}, ["none of these points can be beaten in every objective at once. It is not"], "%"),
        ({"point_gaps": [0, np.nan, 0.5]}, ["of 3 points, 2 have a bound", "50%"], "none of these"),
        ({"gap": 0.0, "complete": True, "plans": [0, 1, 2]}, ["no non-dominated point is missing"], "vertex"),
        ({"gap": 0.3, "complete": True}, ["no vertex is missing", "30%"], "non-dominated"),
        ({"point_gaps": [np.inf] * 3, "gap": np.inf}, ["Only the best found: no bound"], "%"),
    ],
)
def test_the_table_says_what_is_proven_and_no_more(given, words, absent):
    front = parabolas(3, **given)
    assert all(part in proof(front) for part in words) and absent not in proof(front)
    assert proof(front) in str(front)


@pytest.mark.parametrize("objectives", [[[7]], [[1, 2], [2, 1]]])
@pytest.mark.parametrize(
    ("gap", "opening"),
    [(1e-4, "Proven"), (0.02, "Proven to a wider gap"), (40.0, "Only the best found"), (np.nan, "Only the best found")],
)
def test_the_first_words_say_how_much_is_proven(objectives, gap, opening):
    front = make_front(objectives, point_gaps=[gap] * len(objectives), proven_global=gap <= 1e-3)
    for shown in (str(front).splitlines()[-1], front._repr_html_().rpartition("<p>")[2]):
        assert re.split("[.:]", shown)[0] == opening


def test_one_objective_is_measured_against_its_value():
    assert "more than 0.5% of this value" in proof(make_front([[7]], point_gaps=[0.005]))
    assert proof(make_front([[7]], point_gaps=[0.0], proven_global=True)) == "Proven: no feasible point is better."


def test_the_table_has_the_plans():
    lines = [" ".join(line.split()) for line in str(parabolas(3, plans=[0, 1, 1])).splitlines()]
    assert "3 points, 2 plans" in lines[0] and lines[1].endswith("plan") and lines[3].endswith(" 1 selected")


def test_a_front_without_objectives_is_one_feasible_point():
    front = make_front([[]], variable_names=["x"], variables=[[3.0]], selected=0)
    assert str(front) == "Feasible point: 1 point, 0 objectives, 1 variable" and "Feasible" in front._repr_html_()
    assert (front.compromise(), front.knee(), front.hypervolume(), front.tradeoffs(0).shape) == (0, 0, 0, (0, 0))
    assert front.to_frame().to_dict("list") == {"x": [3]}


def test_an_empty_front_prints():
    front = make_front(np.empty((0, 2)))
    assert "0 points" in str(front) and "0 points" in front._repr_html_()


@pytest.mark.parametrize("values", [[1e9, 1e9 + 0.5], [1e-9, 2e-9], [-3e15, 4e15], [0, 0], [5e-324, 0], [1, np.inf]])
def test_printed_values_keep_their_differences(values):
    assert [float(cell.replace(",", "")) for cell in format_column(np.array(values, float))] == values


def test_names_stay_text():
    front = parabolas(objective_names=["a\x1b[2J\nb", "<img src=x>"])
    assert "a\\x1b[2J\\nb" in str(front) and "\x1b" not in str(front)
    assert "&lt;img src=x&gt;" in front._repr_html_() and "<img" not in front._repr_html_()
