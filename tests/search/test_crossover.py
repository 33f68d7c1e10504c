"""A better valley that one point has found reaches the other points."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models import paper
from models.box import box, minimize
from pyomo_mal.options import Options
from pyomo_mal.running.session import Session
from pyomo_mal.search.smooth.basins.crossover import cross_over, improving
from pyomo_mal.search.smooth.state import Search
from tests.modeling.test_derivatives import translated
from tests.solving import front_of


def test_each_parent_gets_its_best_child_that_loses_nothing():
    gains = np.array([[0, 0.1], [0, 0.3], [-0.01, 0.9], [0.001, 0], [0.2, -1e-9], [np.nan, 1]])
    assert improving(np.array([0, 0, 0, 1, 2, 3]), gains).tolist() == [1, 4]


def test_the_narrow_valley_of_one_point_reaches_the_others():
    """Deb's problem has a wide valley at x₂ = 0.6 and a deeper, narrow one at 0.2."""
    search = Search.aside(translated(paper.deb()).problem, Session(Options()))
    x = np.array([[0.1, 0.6], [0.2, 0.6], [0.3, 0.6], [1.0, 0.2]])
    search.solve(search.jobs(search.fresh(x, 1e-6), search.problem.functions.values(x)[:, :2], [1.0, 10.0], 1e-5))
    assert sorted(search.archive.points.x[:, 1].round(2)) == [0.2, 0.6, 0.6, 0.6]
    cross_over(search)
    assert search.archive.points.x[search.archive.points.x[:, 0] > 0.11, 1].round(2).tolist() == [0.2] * 3


@pytest.mark.parametrize("seed", [0, 2])
def test_narrow_valleys_do_not_have_the_front_covered_again_and_again(seed, monkeypatch):
    """Deb's problem with three such variables. Without the crossover each point takes about 20 runs."""
    m, (a, *rest) = box((0.1, 1), *[(0, 1)] * 3)
    h = sum(2 - pyo.exp(-(((b - 0.2) / 0.004) ** 2)) - 0.8 * pyo.exp(-(((b - 0.6) / 0.4) ** 2)) for b in rest)
    runs = []
    solve = Search.solve

    def counted(search, jobs):
        runs.append(len(jobs))
        return solve(search, jobs)

    monkeypatch.setattr(Search, "solve", counted)
    front = front_of(minimize(m, [a, h / a]), points=40, seed=seed)
    assert front.objectives.prod(axis=1) == pytest.approx(3 * (1 - 0.8 / np.e), rel=1e-3)
    assert sum(runs) < 8 * len(front)
