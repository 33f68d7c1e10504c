"""The point that is written back is solved exactly, however few points the front has."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from models import paper
from models.box import box, minimize
from pyomo_mal.search.smooth import targeting
from tests.solving import front_of, parabolas, solve


@pytest.mark.parametrize("points", [1, 4])
@pytest.mark.parametrize(
    "select, x",
    [
        ({"near": 0.49}, 1.7),
        ({"far": 0.01}, 2.9),
        ({"near": 0.25, "far": 2.25}, 1.5),
        ({"near": 0, "far": 2}, 1.5),  # out of reach, and missed by as much in both
        ({"near": 1.25, "far": 3.25}, 1.5),  # beaten by as much in both
        ({"near": -1}, 1),
        ({"near": 99}, 3),
        ("far", 3),
    ],
)
def test_aspirations(select, x, points):
    m = parabolas()
    assert len(front_of(m, select=select, points=points)) == points
    assert m.x.value == pytest.approx(x, abs=1e-4)


def test_an_aspiration_for_a_maximised_objective_behind_a_plateau():
    m = parabolas(second=lambda f: pyo.exp(-f), sense=pyo.maximize)
    front_of(m, select={"far": np.exp(-0.25)}, points=3)
    assert m.x.value == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("weight, x", [(1, 2), (4, 5 / 3)])
def test_the_single_compromise_follows_the_weights(weight, x):
    """weight·(x − 1)² = (x − 3)²."""
    m = parabolas()
    mal.tag(m.near, weight=weight)
    front = front_of(m, points=1)
    assert len(front) == 1 and m.x.value == pytest.approx(x, abs=1e-5)
    assert front.nadir == pytest.approx([4, 4], abs=1e-3)


def test_the_single_knee():
    """On f₂ = 1 − √f₁ the slope is −1 at f₁ = 1/4."""
    assert front_of(paper.zdt1(5), points=1, select="knee").objectives[0] == pytest.approx([0.25, 0.5], abs=1e-4)


@pytest.mark.parametrize("points", [1, 6])
@pytest.mark.parametrize(
    "priorities, expected", [((3, 2, 1), [0, 0.4, 0.6]), ((3, 1, 2), [0, 0.6, 0.4]), ((1, 2, 3), [0.6, 0.4, 0])]
)
def test_the_lexicographic_point(priorities, expected, points):
    m, x = box(*[(0, 0.6)] * 3)
    minimize(m, x, [sum(x) >= 1])
    for objective, priority in zip(m.f.values(), priorities, strict=True):
        mal.tag(objective, priority=priority)
    front_of(m, select="lexicographic", points=points)
    assert [v.value for v in x] == pytest.approx(expected, abs=1e-5)


def test_a_sample_that_stands_in_for_the_exact_point_is_owned_up_to(monkeypatch):
    assert targeting.NOT_EXACT not in solve(parabolas(), points=4, select={"near": 0.3}).solver.message
    monkeypatch.setattr(targeting.Targeter, "_runs", lambda self, starts, *_: starts[:0])
    assert targeting.NOT_EXACT in solve(parabolas(), points=4, select={"near": 0.3}).solver.message
