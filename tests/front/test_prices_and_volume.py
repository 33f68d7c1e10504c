import numpy as np
import pytest

from tests.front.fronts import make_front, parabolas


def test_a_maximised_objective_is_income():
    assert parabolas().priced({"cost": 1, "reach": 400}) == 8  # 100x² + 400(1 − x)² is least at x = 0.8
    assert parabolas().priced({"reach": 1e-30}) == 10


def test_a_small_difference_beside_a_large_penalty_decides():
    assert make_front([[1e9, 3], [1e9 + 0.01, 2], [1e13, 0]]).priced({"f1": 1, "f2": 0.005}) == 0


def test_equal_totals_go_to_the_compromise():
    assert make_front([[0, 0.3], [0.1, 0.2], [0.3, 0]]).priced({"f1": 1, "f2": 1}) == 1


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ({}, "takes"),
        ({"cots": 1}, "Did you mean"),
        ({"reach": -1}, "income"),
        ({"cost": 0}, "all 0"),
        ({"cost": "x"}, "finite"),
    ],
)
def test_bad_prices_are_refused(prices, words):
    with pytest.raises(ValueError, match=words):
        parabolas().priced(prices)


def test_the_hypervolume_of_many_objectives_is_approximated_in_any_units():
    """Two objectives make a staircase of 100 steps, and the other eight a box."""
    steps, units = np.arange(100) / 100, 10.0 ** np.arange(-4, 6)
    front = make_front(np.column_stack([steps, steps[::-1], np.zeros((100, 8))]) * units)
    with pytest.warns(UserWarning, match="approximated"):
        assert front.hypervolume(units) == pytest.approx(0.505 * units.prod(), rel=0.01)
