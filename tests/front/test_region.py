"""The region in which the true front must lie."""

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.path import Path

from pyomo_mal.front.region import outline
from tests.front.fronts import make_front, parabolas, sphere
from tests.solving import solve


def holds(corners, points):
    """For each point: within the polygon, or a hair from it."""
    unit, shape = np.ptp(corners, axis=0), Path(corners / np.ptp(corners, axis=0))
    nudges = 1e-5 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return np.any([shape.contains_points(np.array(points) / unit + nudge) for nudge in nudges], axis=0)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("options", [{"points": 7}, {"gap": 0.1}, {"points": 1}])
def test_a_disconnected_front_lies_inside(sense, options):
    m, x = pyo.ConcreteModel(), np.linspace(0, 1, 2001)
    m.x = pyo.Var(bounds=(0, 1))
    m.first = pyo.Objective(expr=1e4 * m.x)
    m.second = pyo.Objective(expr=sense * (1 - m.x + 0.12 * pyo.sin(14 * m.x)), sense=sense)
    second = 1 - x + 0.12 * np.sin(14 * x)
    true = np.column_stack([1e4 * x, sense * second])[second == np.minimum.accumulate(second)]
    front = solve(m, proof="auto", **options).front
    assert holds(outline(front), true).all()
    assert not holds(outline(front), front.objectives + 0.02 * np.array([1e4, sense])).any()


def test_it_leaves_out_what_either_gap_rules_out():
    corners = outline(make_front([[0, 10], [4, 4], [10, 0]], gap=0.3, point_gaps=[0, 0.1, np.nan]))
    assert holds(corners, [[3.1, 3.1], [1.5, 5], [8, -2], [-1, 10.5]]).all()
    assert not holds(corners, [[2.9, 2.9], [0.5, 5], [6, 0.5], [-1, 9], [5, 5]]).any()


def test_without_a_gap_only_the_points_rule_anything_out():
    corners = outline(make_front([[0, 10], [4, 4], [10, 0]], point_gaps=[0, 0, 0]))
    assert holds(corners, [[0.1, 4.1], [-5, 12], [12, -5]]).all() and not holds(corners, [[3, 3]]).any()


def test_the_plot_shades_it_or_says_why_not(tmp_path):
    front = parabolas(gap=0.1)
    assert not front.plot(tmp_path / "front.png").axes[0].patches
    (patch,) = front.plot(tmp_path / "front.png", region=True).axes[0].patches
    assert (patch.get_xy()[: len(outline(front))] == outline(front)).all()
    for other in (parabolas(), sphere(3, 2, gap=0.1)):
        assert "No region" in other.plot(tmp_path / "front.png", region=True).axes[0].get_title("left")
