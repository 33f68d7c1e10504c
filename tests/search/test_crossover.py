import numpy as np

from models import paper
from pyomo_mal.options import Options
from pyomo_mal.running.runner import Session
from pyomo_mal.search.smooth.basins.crossover import cross_over, improving
from pyomo_mal.search.smooth.state import Search
from tests.modeling.test_derivatives import translated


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
