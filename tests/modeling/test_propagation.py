"""The bounds that follow from rows, worked out by hand."""

import math

from pyomo_mal.modeling.discrete.cases import Box, Case, Row
from pyomo_mal.modeling.discrete.propagation import Propagation
from pyomo_mal.modeling.forms import Form


def narrowed(bounds, rows, integers=()):
    """None if the rows cannot hold. Each row is (lower, coefficients, upper)."""
    box = Box()
    box.update(enumerate(bounds))
    case = Case(1.0, None, [Row(Form(0.0, parts), lower, upper, None) for lower, parts, upper in rows])
    return list(box.values()) if Propagation(set(integers), lambda: None).narrow(case, box) else None


def test_a_bound_travels_against_the_order_of_the_rows():
    rows = [(-math.inf, {k: 1.0, k + 1: -2.0}, 0) for k in range(30)]
    assert narrowed([(0, math.inf)] * 30 + [(0, 1)], rows)[0] == (0, 2**30)


def test_a_small_term_is_not_lost_beside_a_huge_one():
    assert narrowed([(-1e18, 1e18), (1, 2)], [(0, {0: 1.0, 1: -1.0}, 0)])[0] == (1, 2)


def test_rounding_neither_cuts_off_an_integer_nor_empties_a_case():
    assert narrowed([(0, 9)], [(-math.inf, {0: 0.1}, 0.3)], integers=[0]) == [(0, 3)]
    assert narrowed([(0, 9)], [(-math.inf, {0: 0.1}, 0.29)], integers=[0]) == [(0, 2)]
    assert narrowed([(3, 9)], [(-math.inf, {0: 0.1}, 0.3 - 1e-12)]) == [(3, 3)]
    assert narrowed([(3, 9)], [(-math.inf, {0: 0.1}, 0.29)]) is None


def test_a_cycle_of_small_gains_is_not_followed():
    rows = [(-math.inf, {0: 1.0, 1: -0.999}, 0), (-math.inf, {1: 1.0, 0: -0.999}, 0)]
    assert narrowed([(0, 1), (0, 1)], rows) == [(0, 0.999), (0, 0.999**2)]
