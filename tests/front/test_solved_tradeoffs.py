"""The trade-offs of real solves against the slopes of closed-form fronts."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal


def solve(model, points):
    results = pyo.SolverFactory("mal").solve(model, points=points)
    pyo.assert_optimal_termination(results)
    return results.front


def test_mixed_senses_in_very_different_units():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 2))
    model.cost = mal.Minimize(1e4 * model.x**2)
    model.reach = mal.Maximize(-0.01 * (1 - model.x) ** 2)
    front = solve(model, 9)
    x = front.variables[1:-1, 0]
    slopes = [front.tradeoffs(i)[0, 1] for i in range(1, len(front) - 1)]
    assert len(slopes) == 7 and slopes == pytest.approx(1e6 * x / (1 - x), rel=1e-3)


@pytest.mark.parametrize("width", [2, 3])
def test_a_concave_front_made_by_a_constraint(width):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(width), bounds=(0, 1), initialize=1)
    model.outside = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) >= 1)
    model.f = mal.Minimize(range(width), rule=lambda m, j: m.x[j])
    front = solve(model, 15)
    inner = np.flatnonzero(front.objectives.min(axis=1) > 0.05)
    assert len(inner) >= 1
    for i in inner:
        f = front.objectives[i]
        assert front.tradeoffs(i)[0, 1:] == pytest.approx(-f[1:] / f[0], rel=1e-3)
