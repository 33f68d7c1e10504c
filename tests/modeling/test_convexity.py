"""A model is called convex only if it is."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from pyomo_mal import ModelError
from tests.modeling.test_derivatives import translated

CONVEX = [
    lambda x, y: x**2 + x * y + y**2,
    lambda x, y: pyo.exp(x - 2 * y) + (x + y) ** 4,
    lambda x, y: -pyo.log(y) - pyo.sqrt(y) + 1 / y,
    lambda x, y: y * pyo.log(y) + x,
    lambda x, y: abs(x - y) + pyo.sqrt(x**2 + y**2),
    lambda x, y: y**3 + y**1.5,
]
NOT_CONVEX = [
    lambda x, y: x**2 + 3 * x * y + y**2,
    lambda x, y: x**3 + y,
    lambda x, y: (x**2 - 1) ** 2 + y,
    lambda x, y: pyo.log(y) + x,
    lambda x, y: y - abs(x),
    lambda x, y: abs(x**2 - 1) + y,
    lambda x, y: abs(x) ** 0.5 + y,
    lambda x, y: pyo.Expr_if(x <= 0, 1 - x, x) + y,
]


def is_proven(objective=lambda x, y: x + y, constraint=None):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0.1, 3))
    m.f = pyo.Objective(expr=objective(m.x, m.y))
    if constraint is not None:
        m.c = pyo.Constraint(expr=constraint(m.x, m.y))
    return translated(m).problem.convex


@pytest.mark.parametrize("function", CONVEX)
def test_a_convex_function_may_be_minimised_or_limited_from_above(function):
    assert is_proven(function)
    assert is_proven(constraint=lambda x, y: function(x, y) <= 5)
    assert not is_proven(constraint=lambda x, y: function(x, y) >= 1)
    assert not is_proven(constraint=lambda x, y: function(x, y) == 2)


@pytest.mark.parametrize("function", NOT_CONVEX)
def test_other_functions_are_not_proven(function):
    assert not is_proven(function)


def test_every_proof_among_random_formulas_holds_at_random_midpoints():
    random, proofs = np.random.default_rng(0), 0
    steps = [abs, pyo.exp, lambda u: u**2, lambda u: u**3, lambda u: -u, lambda u: u - 1, lambda u: 1 / (9 + abs(u))]

    def formula(depth, x, y):
        if not depth:
            return (x, y, 0.5 * (x - y))[random.integers(3)]
        inner = formula(depth - 1, x, y)
        return inner + formula(0, x, y) if random.random() < 0.25 else steps[random.integers(len(steps))](inner)

    for _ in range(300):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(0, 1))
        m.f, m.c = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=formula(3, m.x, m.y) <= 1)
        if not translated(m).problem.convex:
            continue
        proofs += 1
        for a, b in random.uniform((-1, 0), (1, 1), (20, 2, 2)):
            values = []
            for m.x.value, m.y.value in (a.tolist(), b.tolist(), ((a + b) / 2).tolist()):
                values.append(pyo.value(m.c.body))
            assert values[2] <= (values[0] + values[1]) / 2 + 1e-9, str(m.c.body)
    assert proofs > 50


def is_midpoint_convex(m, box, random):
    """Of the constraint's body, counted as infinite where it has no value: its domain must be convex too."""

    def body(point):
        m.x.value, m.y.value = point.tolist()
        try:
            value = m.c.body()
        except (ArithmeticError, TypeError, ValueError):
            return np.inf
        return np.inf if isinstance(value, complex) else value

    for a, b in random.uniform(*np.transpose(box), (40, 2, 2)):
        mean = (body(a) + body(b)) / 2
        if abs(mean) < 1e100 and body((a + b) / 2) > mean + 1e-9 * (1 + abs(mean)):
            return False
    return True


def test_proofs_hold_across_poles_signs_and_the_ends_of_domains():
    random, proofs, count = np.random.default_rng(1), 0, 600
    unary = [abs, pyo.exp, pyo.log, pyo.sqrt, pyo.tanh, pyo.atan, pyo.sinh, pyo.cosh, pyo.asinh, lambda u: 1 / u]
    unary += [lambda u, k=k: u**k for k in (-3, -2, -0.5, 0.3, 1.5, 2, 3, 4)] + [lambda u: u * pyo.log(u)]
    unary += [lambda u: -u, lambda u: -u, lambda u: u - 1, lambda u: 1 - 2 * u, lambda u: 0.5**u]
    binary = [lambda u, v: u + v, lambda u, v: u - v, lambda u, v: u * v, lambda u, v: u / v]
    binary += [lambda u, v: pyo.sqrt(u**2 + v**2), lambda u, v: MaxExpression([u, v]), lambda u, v: u * pyo.log(v)]
    intervals = [(-2, 2), (0, 2), (-2, 0), (0.5, 3), (-3, -0.5), (-1, 3)]

    def formula(m, depth):
        if not depth:
            return (m.x, m.y)[random.integers(2)]
        if random.random() < 0.3:
            return binary[random.integers(len(binary))](formula(m, depth - 1), formula(m, random.integers(depth)))
        return unary[random.integers(len(unary))](formula(m, depth - 1))

    for _ in range(count):
        m, box = pyo.ConcreteModel(), [intervals[k] for k in random.integers(len(intervals), size=2)]
        m.x, m.y = pyo.Var(bounds=box[0]), pyo.Var(bounds=box[1])
        m.f = pyo.Objective(expr=m.x + m.y)
        m.c = pyo.Constraint(expr=random.choice([-1, 1]).item() * formula(m, random.integers(1, 4)) <= 1)
        try:
            is_claimed = translated(m).problem.convex
        except ModelError:  # a constant part without a value, as in 1 / (x - x)
            continue
        proofs += is_claimed
        assert not is_claimed or is_midpoint_convex(m, box, random), f"{m.c.body} on {box}"
    assert proofs > count / 5


def test_rounding_does_not_hide_a_singular_variance_or_a_kink():
    assert is_proven(lambda x, y: 0.01 * x**2 + 0.1 * 0.6 * x * y + 0.09 * y**2)
    assert not is_proven(lambda x, y: 0.01 * x**2 + 0.060001 * x * y + 0.09 * y**2)
    assert is_proven(constraint=lambda x, y: pyo.sqrt(0.01 * x**2 + 0.1 * 0.6 * x * y + 0.09 * y**2) <= 1)
    assert is_proven(lambda x, y: pyo.Expr_if(x >= 0.3, 3 * x - 0.9, 0) + y**2)
