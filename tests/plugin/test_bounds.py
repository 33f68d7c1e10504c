import math

import pytest

from pyomo_mal.plugin.bounds import objective_bound
from tests.front.fronts import make_front


@pytest.mark.parametrize(
    ("objectives", "given", "bound"),
    [
        ([[200]], {"point_gaps": [0.01]}, 198),
        ([[-200]], {"gap": 0.01, "senses": [-1]}, -198),
        ([[0]], {"gap": 0.01}, -0.01),
        ([[200]], {}, -math.inf),
        ([[10, 5], [30, 1]], {"gap": 0.1, "point_gaps": [0, 0]}, 8),
        ([[10, 1], [30, 5]], {"point_gaps": [0, 0], "senses": [-1, 1]}, math.inf),
    ],
)
def test_the_gap_bounds_the_first_objective(objectives, given, bound):
    assert objective_bound(make_front(objectives, **given)) == pytest.approx(bound)
