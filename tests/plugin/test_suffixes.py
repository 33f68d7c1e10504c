"""`dual`, `rc` and `scaling_factor`, and functions that Python supplies."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize

import pyomo_mal as mal


def priced_model(first_sense=1, second_sense=1):
    """Two costs of meeting a demand. The demand, the link and the lower bound of z bind all along the front."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(), pyo.Var(), pyo.Var()
    m.z = pyo.Var(bounds=(1, 9))
    m.a = pyo.Objective(expr=first_sense * (m.x**2 + 4 * m.y**2 + 2 * m.z + m.w), sense=first_sense)
    m.b = pyo.Objective(expr=second_sense * (30 * m.x**2 + 10 * m.y**2 + 5 * m.z - m.w), sense=second_sense)
    m.demand = pyo.Constraint(expr=m.x + m.y >= 4)
    m.link = pyo.Constraint(expr=m.w - m.z == 2)
    m.cap = pyo.Constraint(expr=m.x <= 50)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def least_weighted_cost(weights, demand=4.0, link=2.0, least_z=1.0):
    def cost(point):
        x, y, w, z = point
        return weights @ [x**2 + 4 * y**2 + 2 * z + w, 30 * x**2 + 10 * y**2 + 5 * z - w]

    constraints = [
        {"type": "ineq", "fun": lambda point: point[0] + point[1] - demand},
        {"type": "eq", "fun": lambda point: point[2] - point[3] - link},
    ]
    bounds = [(None, 50), (None, None), (None, None), (least_z, 9)]
    return minimize(cost, [2, 2, 3, 1], method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-13).fun


def rate(weights, name, level, change=0.01):
    above, below = (least_weighted_cost(weights, **{name: level + step}) for step in (change, -change))
    return (above - below) / (2 * change)


@pytest.mark.parametrize("second_sense", [1, -1])
@pytest.mark.parametrize("first_sense", [1, -1])
def test_suffixes_are_the_rates_of_the_weighted_sum_at_each_selected_point(solver, first_sense, second_sense):
    m = priced_model(first_sense, second_sense)
    front = solver.solve(m, points=5).front
    for i in [None, *range(5)]:
        if i is not None:
            m.solutions.select(i)
        weights = front.weights[front.selected if i is None else i]
        expected = [rate(weights, "demand", 4), rate(weights, "link", 2), rate(weights, "least_z", 1), 0, 0]
        found = [m.dual[m.demand], m.dual[m.link], m.rc[m.z], m.dual[m.cap], m.rc[m.x]]
        np.testing.assert_allclose(found, first_sense * np.array(expected), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_with_one_objective_the_suffixes_are_those_of_highs(solver, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 3))
    m.cost = pyo.Objective(expr=int(sense) * (m.x[1] + 2 * m.x[2] + 5 * m.x[3]), sense=sense)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) >= 4)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    peer = m.clone()
    solver.solve(m)
    pyo.SolverFactory("appsi_highs").solve(peer)
    assert m.dual[m.demand] == pytest.approx(peer.dual[peer.demand], abs=1e-5)
    assert [m.rc[x] for x in m.x.values()] == pytest.approx([peer.rc[x] for x in peer.x.values()], abs=1e-5)


def test_only_active_import_suffixes_are_overwritten(solver):
    m = priced_model()
    m.rc.deactivate()
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.note = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for suffix in (m.rc, m.ipopt_zL_out, m.note):
        suffix[m.x] = 8
    solver.solve(m, points=2)
    assert (len(m.dual), len(m.ipopt_zL_out), m.note[m.x], m.rc[m.x]) == (3, 0, 8, 8)


@pytest.mark.parametrize("into_clone", [False, True])
def test_load_from_fills_the_suffixes(solver, into_clone):
    m = priced_model()
    target = m.clone() if into_clone else m
    results = solver.solve(m, points=3, select="a", load_solutions=False)
    assert len(m.dual) == 0
    target.solutions.load_from(results)
    # With all the weight on a, the cost of the demand d is 0.8 d², and z costs 2 + 1.
    assert (target.dual[target.demand], target.rc[target.z]) == pytest.approx((6.4, 3), rel=1e-2)


def test_scaling_factors_change_neither_the_front_nor_the_units_of_the_results(solver):
    m = priced_model()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 10), (m.z, 0.1), (m.demand, 100), (m.link, 0.01), (m.b, 0.05)])
    results = solver.solve(m, points=5)
    pyo.assert_optimal_termination(results)
    front = results.front
    assert front.ideal == pytest.approx([0.8 * 16 + 2 + 3, 7.5 * 16 + 5 - 3], rel=1e-5)
    for i, weights in enumerate(front.weights):
        m.solutions.select(i)
        assert weights @ [pyo.value(m.a), pyo.value(m.b)] == pytest.approx(least_weighted_cost(weights), rel=1e-5)
        assert m.dual[m.demand] == pytest.approx(rate(weights, "demand", 4), rel=1e-3)


def squared_distance(x, centre):
    return (x - centre) ** 2


def squared_distance_gradient(arguments, fixed):
    slope = 2 * (arguments[0] - arguments[1])
    return [slope, -slope]


def squared_distance_hessian(arguments, fixed):
    return [2.0, -2.0, 2.0]


def squared_distance_all(arguments, order, fixed):
    derivatives = squared_distance_gradient(arguments, fixed), squared_distance_hessian(arguments, fixed)
    return squared_distance(*arguments), *derivatives


@pytest.mark.parametrize(
    "callbacks",
    [
        {"function": squared_distance, "gradient": squared_distance_gradient, "hessian": squared_distance_hessian},
        {"function": squared_distance, "gradient": squared_distance_gradient},
        {"fgh": squared_distance_all},
    ],
    ids=["hessian", "gradient", "fgh"],
)
def test_python_functions_with_derivatives(solver, callbacks):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.distance = pyo.ExternalFunction(**callbacks)
    m.near = mal.Minimize(m.distance(m.x, 1))
    m.far = mal.Minimize(m.distance(m.x, 3))
    m.reach = pyo.Constraint(expr=m.distance(2 * m.x, 0) <= 25)
    results = solver.solve(m, points=6)
    pyo.assert_optimal_termination(results)
    front = results.front
    assert (len(front), front.variables.min(), front.variables.max()) == pytest.approx((6, 1, 2.5), abs=1e-3)
    np.testing.assert_allclose(np.sqrt(front.objectives).sum(axis=1), 2, atol=2e-3)


def test_a_python_function_without_derivatives_is_refused(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.wave = pyo.ExternalFunction(math.cos)
    m.height = mal.Minimize(m.wave(m.x))
    with pytest.raises(mal.ModelError, match="wave"):
        solver.solve(m)
