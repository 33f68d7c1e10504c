"""The translated problem against Pyomo's own evaluation and differentiation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.modeling.translate import translate
from tests.solving import column, front_of

# Each keeps its argument inside the function's domain, whatever the value of u.
UNARY = [
    pyo.sin,
    pyo.cos,
    pyo.atan,
    lambda u: pyo.exp(pyo.sin(u)),
    lambda u: pyo.log(2 + pyo.sin(u)),
    lambda u: pyo.log10(3 + u**2),
    lambda u: pyo.sqrt(1 + u**2),
    lambda u: pyo.tan(0.5 * pyo.cos(u)),
    lambda u: pyo.asin(0.5 * pyo.sin(u)),
    lambda u: pyo.acos(0.5 * pyo.sin(u)),
    lambda u: (2 + pyo.cos(u)) ** -1.5,
    lambda u: 2 ** pyo.sin(u),
    lambda u: u**2,
    lambda u: pyo.sin(u) ** 3,
    lambda u: 0.3 - 1.7 * u,
]
BINARY = [
    lambda u, v: u + v,
    lambda u, v: u - v,
    lambda u, v: u * v,
    lambda u, v: u / (2 + pyo.sin(v)),
    lambda u, v: (2 + pyo.sin(u)) ** pyo.cos(v),
]


def random_expression(random, leaves, depth):
    if not depth:
        return leaves[random.integers(len(leaves))]
    if random.random() < 0.4:
        return UNARY[random.integers(len(UNARY))](random_expression(random, leaves, depth - 1))
    parts = (random_expression(random, leaves, depth - 1) for _ in range(2))
    return BINARY[random.integers(len(BINARY))](*parts)


def translated(model):
    return translate(model, choose_objectives(model, None))


def derivatives_of_row(translation, row, at):
    """Value, gradient and Hessian in the model's variables, through any variables that the translation added."""
    problem, own = translation.problem, translation.columns
    functions, size = problem.functions, problem.columns
    x = np.zeros((1, size))
    x[0, own] = at
    x = problem.completed(x)
    slopes, bends = functions.derivatives(x)
    rows = np.eye(len(problem.expansion))
    jacobian = functions.gradient(np.repeat(slopes, len(rows), axis=0), rows)
    defining, added = problem.objectives + np.flatnonzero(problem.auxiliary_rows), np.setdiff1d(np.arange(size), own)
    tangent, multipliers = np.eye(size)[:, own], rows[row]
    tangent[added] = -np.linalg.solve(jacobian[np.ix_(defining, added)], jacobian[np.ix_(defining, own)])
    multipliers[defining] = -np.linalg.solve(jacobian[np.ix_(defining, added)].T, jacobian[row, added])
    upper = np.zeros((size, size))
    upper[functions.hessian_rows, functions.hessian_columns] = functions.hessian(bends, multipliers[None])[0]
    hessian = upper + np.triu(upper, 1).T
    return functions.values(x)[0, row], jacobian[row] @ tangent, tangent.T @ hessian @ tangent


@pytest.mark.parametrize("seed", range(60))
def test_random_expressions_agree_with_pyomos_differentiation(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=lambda *_: random.uniform(-1, 1))
    m.x[4].fix()
    m.p = pyo.Param(initialize=0.7, mutable=True)
    m.shared = pyo.Expression(expr=m.x[0] * m.x[1] + m.p * m.x[2])
    body = m.x[0] + random_expression(random, [*m.x.values(), m.p, m.shared], 2 + seed % 4)
    m.f, m.c = pyo.Objective(expr=m.x[0] ** 2), pyo.Constraint(expr=body <= 5)
    translation = translated(m)
    variables = translation.variables
    value, gradient, hessian = derivatives_of_row(translation, 1, [v.value for v in variables])
    firsts = differentiate(body, wrt_list=variables, mode=Modes.reverse_symbolic)
    # Pyomo miscounts a root that is a bare leaf, so each first derivative is wrapped in a sum.
    seconds = [differentiate(2 * (first + m.x[4]), wrt_list=variables, mode=Modes.reverse_numeric) for first in firsts]
    assert value == pytest.approx(pyo.value(body), rel=1e-10, abs=1e-12)
    assert gradient == pytest.approx([pyo.value(first) for first in firsts], rel=1e-9, abs=1e-11)
    assert hessian == pytest.approx(np.array(seconds, float) / 2, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize(
    "function, at, slope, bend",
    [
        (pyo.sinh, np.log(2), 5 / 4, 3 / 4),
        (pyo.cosh, np.log(2), 3 / 4, 5 / 4),
        (pyo.tanh, np.log(2), 16 / 25, -96 / 125),
        (pyo.asinh, 3 / 4, 4 / 5, -48 / 125),
        (pyo.acosh, 5 / 4, 4 / 3, -80 / 27),
        (pyo.atanh, 1 / 2, 4 / 3, 16 / 9),
    ],
)
def test_hyperbolic_functions_which_pyomo_does_not_differentiate(function, at, slope, bend):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=at)
    m.f, m.c = pyo.Objective(expr=m.x), pyo.Constraint(expr=function(m.x) <= 9)
    value, gradient, hessian = derivatives_of_row(translated(m), 1, [at])
    assert (value, gradient[0], hessian[0, 0]) == pytest.approx((pyo.value(m.c.body), slope, bend))


def test_an_expression_far_deeper_than_the_recursion_limit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    chain, value, slope = m.x, 0.5, 1.0
    for _ in range(3000):
        chain, value, slope = pyo.sin(chain), np.sin(value), slope * np.cos(value)
    m.f, m.c = pyo.Objective(expr=m.x), pyo.Constraint(expr=chain <= 1)
    found, gradient, _ = derivatives_of_row(translated(m), 1, [0.5])
    assert (found, gradient[0]) == pytest.approx((value, slope))


def test_a_shared_expression_is_read_once():
    """Written out, the last expression would have 2⁶⁰ leaves."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.e = pyo.Expression(range(61))
    m.e[0], value = m.x, 0.5
    for k in range(60):
        m.e[k + 1], value = pyo.sin(m.e[k]) * pyo.cos(m.e[k]), np.sin(2 * value) / 2
    m.f, m.c = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.e[60] <= 1)
    assert derivatives_of_row(translated(m), 1, [0.5])[0] == pytest.approx(value)


def test_a_total_inside_a_square_keeps_the_hessian_sparse():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), bounds=(0, 1))
    m.miss = pyo.Objective(expr=(sum(m.x.values()) - 1500) ** 2)
    m.size = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert len(translated(m).problem.functions.hessian_rows) <= 3001
    front = front_of(m, points=5)
    level = column(front, "x[0]")
    assert front.objectives == pytest.approx(np.c_[(3000 * level - 1500) ** 2, 3000 * level**2], rel=1e-5, abs=1e-3)
