import numpy as np
import pytest

from pyomo_mal.front.text import format_column
from tests.front.fronts import make_front, parabolas


def test_a_long_front_prints_as_a_short_table():
    lines = [line.split() for line in str(parabolas(1001, selected=200)).splitlines()]
    assert len(lines) < 15
    assert " ".join(lines[0]) == "Pareto front: 1,001 points, 2 objectives, 1 variable"
    assert " ".join(lines[1]) == "point cost (EUR, min) reach (km, max)"
    assert ["200", "4.00", "-0.6400", "selected"] in lines
    assert ["1000", "100.00", "0.0000", "best", "reach"] in lines


def test_caveats_are_printed_only_when_they_apply():
    assert "continuous" in str(parabolas(relaxed=True)) and "convex" in str(parabolas())
    assert not {"continuous.", "convex,"} & set(str(parabolas(proven_global=True)).split())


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
