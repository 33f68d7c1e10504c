"""Trade-offs and prices against SciPy's solvers, which are asked for a small step from each point."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, minimize

import pyomo_mal as mal
from models.energy import energy
from pyomo_mal.front import rates
from tests.front.fronts import parabolas

STEP = 2e-5  # of a range


def solve(model, **options):
    results = pyo.SolverFactory("mal").solve(model, **options)
    pyo.assert_optimal_termination(results)
    return results.front


class Covering:
    """Minimise costs @ x with rows @ x ≥ needs and 0 ≤ x ≤ upper. The first `sites` are open only at a fixed cost."""

    def __init__(self, seed, objectives, sites=0):
        random = np.random.default_rng(seed)
        units = 10.0 ** random.integers(-2, 5, 8)
        self.costs = random.uniform(1, 9, (objectives, 8)) / units * 10.0 ** random.integers(-3, 6, (objectives, 1))
        self.rows = random.uniform(0, 3, (4, 8)) / units
        self.needs, self.upper = random.uniform(5, 9, 4), 2 * units
        self.charges = random.uniform(0, 1, sites) * (self.costs[0] * units)[:sites]
        self.senses = random.choice([1, -1], objectives)

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(8), bounds=lambda m, k: (0, self.upper[k]))
        m.open = pyo.Var(range(len(self.charges)), within=pyo.Binary)
        m.need = pyo.Constraint(range(4), rule=lambda m, r: self.rows[r] @ list(m.x.values()) >= self.needs[r])
        m.site = pyo.Constraint(m.open.index_set(), rule=lambda m, k: m.x[k] <= self.upper[k] * m.open[k])
        totals = [row @ list(m.x.values()) for row in self.costs]
        totals[0] += sum(charge * m.open[k] for k, charge in enumerate(self.charges))
        m.f = pyo.Objective(
            range(len(totals)), rule=lambda m, j: self.senses[j] * totals[j], sense=lambda m, j: int(self.senses[j])
        )
        return m

    def least(self, front, i, a, changes=0.0, needs=0.0):
        """The least change of objective a in the plan of point i, given those of the others and of the needs."""
        x, upper = front.to_frame("x").to_numpy()[i], self.upper.copy()
        if len(self.charges):
            upper[: len(self.charges)] *= front.to_frame("open").to_numpy()[i]
        spans, others = np.abs(front.nadir - front.ideal), np.arange(len(self.costs)) != a
        costs = self.costs * self.upper / spans[:, None]  # in steps, and in shares of the bounds
        rows = np.vstack([costs[others], -self.rows * self.upper])
        limits = np.append((changes / spans)[others], (self.rows @ x - self.needs).clip(0) - needs) / STEP
        found = linprog(costs[a], rows, limits, bounds=np.column_stack([-x, upper - x]) / self.upper[:, None] / STEP)
        return found.fun * STEP * spans[a] if found.success else np.inf


@pytest.mark.parametrize(
    ("seed", "objectives", "sites", "points"),
    [(0, 2, 0, "all"), (1, 2, 0, 9), (2, 3, 0, 15), (3, 4, 0, 10), (4, 2, 4, 15), (5, 3, 3, 10), (6, 3, 0, "all")],
)
def test_rates_of_linear_models_agree_with_scipy_at_ends_and_vertices(seed, objectives, sites, points):
    data = Covering(seed, objectives, sites)
    front = solve(data.model(), points=points)
    steps, finite = STEP * np.abs(front.nadir - front.ideal), []
    for i in range(len(front)):
        found = -front.tradeoffs(i) * np.outer(data.senses, data.senses)
        for a, b in itertools.permutations(range(objectives), 2):
            expected = data.least(front, i, a, -steps * (np.arange(objectives) == b)) / steps[b]
            assert found[a, b] == pytest.approx(expected, rel=5e-3, abs=1e-3 * steps[a] / steps[b]), (i, a, b)
            finite.append(np.isfinite(expected))
    assert any(finite) and not all(finite)


@pytest.mark.parametrize(("seed", "objectives", "sites"), [(0, 2, 0), (1, 2, 0), (2, 3, 0), (4, 2, 4)])
def test_a_price_lies_between_the_gain_from_less_and_the_cost_of_more(seed, objectives, sites):
    data = Covering(seed, objectives, sites)
    front = solve(data.model(), points=9)
    prices = rates.prices(front)
    assert np.isfinite(prices.divisors).any(axis=1).all() and np.isnan(prices.divisors).any()
    for (i, a), r in itertools.product(np.argwhere(np.isfinite(prices.divisors)), range(4)):
        price = prices.duals[i, r] / prices.divisors[i, a] * data.senses[a]
        less, more = (data.least(front, i, a, needs=change * np.eye(4)[r]) / change for change in (-1e-4, 1e-4))
        error = 2e-3 * abs(front.nadir - front.ideal)[a]
        assert less - error <= price <= more + error


@pytest.mark.parametrize(("seed", "objectives", "sites"), [(0, 2, 0), (1, 2, 0), (2, 3, 0), (4, 2, 4)])
def test_at_a_vertex_the_reported_price_is_the_cost_of_more(seed, objectives, sites):
    data = Covering(seed, objectives, sites)
    front = solve(data.model(), points=9 if sites else "all")
    prices, spans, misses = rates.prices(front), np.abs(front.nadir - front.ideal), 0
    raised = rates.raised_duals(front, prices, front.binding)
    for (i, a), r in itertools.product(np.argwhere(np.isfinite(prices.divisors))[:24], range(4)):
        more = data.least(front, i, a, np.where(prices.is_held[i], 0, spans), 1e-4 * np.eye(4)[r]) / 1e-4
        expected, divisor = pytest.approx(more, rel=1e-2, abs=2e-3 * spans[a]), abs(prices.divisors[i, a])
        assert raised[a][i, r] / divisor == expected, (i, a, r)
        misses += prices.duals[i, r] / divisor != expected
    assert misses or sites  # at the vertices, the solver's own multipliers would not do


@pytest.mark.parametrize(("seed", "objectives"), [(0, 2), (1, 2), (2, 3)])
def test_rates_and_prices_of_curved_models_agree_with_slsqp(seed, objectives):
    """Weighted squared distances, within a ball and above a plane."""
    random = np.random.default_rng(seed)
    centres, scales = random.uniform(-2, 2, (objectives, 4)), random.uniform(0.5, 2, (objectives, 4))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-1, 1))
    x = np.array(list(m.x.values()))
    m.ball, m.plane = pyo.Constraint(expr=x @ x <= 1.5), pyo.Constraint(expr=sum(x) >= 0.5)
    m.f = mal.Minimize(range(objectives), rule=lambda m, j: scales[j] @ (x - centres[j]) ** 2)
    front = solve(m, points=5 * objectives)
    prices, compared = rates.prices(front), 0

    def least(i, changes, raised=(0, 0)):
        """Of the first objective. It is infinite if SLSQP finds no point."""
        caps = front.objectives[i, 1:] + changes

        def room(x):
            return np.append(caps - (scales * (x - centres) ** 2).sum(axis=1)[1:], limits(x))

        def limits(x):
            return 1.5 + raised[0] - x @ x, x.sum() - 0.5 - raised[1]

        settings = {"method": "SLSQP", "bounds": [(-1, 1)] * 4, "constraints": {"type": "ineq", "fun": room}}
        found = minimize(lambda x: scales[0] @ (x - centres[0]) ** 2, front.variables[i], tol=1e-12, **settings)
        return found.fun if room(found.x).min() > -1e-7 else np.inf

    for i, b in itertools.product(range(len(front)), range(1, objectives)):
        rate, step = front.tradeoffs(i)[0, b], 1e-4 * np.eye(objectives)[b, 1:]
        if np.isfinite(rate):
            expected = (least(i, 0 * step) - least(i, -step)) / 1e-4
            assert rate == pytest.approx(expected, rel=2e-2, abs=1e-2), (i, b)
            compared += 1
        else:  # at an end SLSQP's tolerance buys its own root, so the step is longer
            assert least(i, -100 * step) == np.inf, (i, b)
        if np.isfinite(prices.divisors[i]).all():
            found = [(least(i, 0 * step, change) - least(i, 0 * step)) / 1e-5 for change in 1e-5 * np.eye(2)]
            assert prices.duals[i] / prices.divisors[i, 0] == pytest.approx(found, rel=2e-2, abs=1e-2), i
    assert compared >= len(front) / 2 and front.binding.any()


def two_sources():
    """A unit costs 2 and emits 3, or costs 5 and emits 1."""
    m = pyo.ConcreteModel()
    m.dirty, m.clean = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.dirty + m.clean >= 10)
    m.cost, m.co2 = mal.Minimize(2 * m.dirty + 5 * m.clean), mal.Minimize(3 * m.dirty + m.clean)
    return m


def test_a_step_that_is_barely_infeasible_has_an_infinite_rate_and_not_an_unknown_one():
    """On this model in raw units, the dual simplex method cannot decide whether the least cost can be lowered."""
    m = energy(24)
    m.capacity.setub(2e7)
    m.land = mal.Minimize(0.03 * m.capacity["wind"] + 0.002 * m.capacity["solar"] + 1e-4 * m.capacity["coal"])
    front = solve(m, points=50)
    assert not any(np.isnan(front.tradeoffs(i)).any() for i in range(3))
    assert np.isinf(front.tradeoffs(front.best("cost"))[1:, 0]).all()


def test_the_prices_at_an_end_are_those_of_its_own_objective_alone():
    prices = rates.prices(solve(two_sources(), points=3))
    per_unit = prices.duals / prices.divisors
    assert per_unit == pytest.approx(np.array([[2, np.nan], [6.5, 13 / 3], [np.nan, 1]]), nan_ok=True)
    assert prices.reduced_costs[0] / prices.divisors[0, 0] == pytest.approx([0, 3])


def test_rates_survive_saving_pickling_cutting_and_merging(tmp_path):
    front = solve(two_sources(), points=5)
    front.save(tmp_path / "front")
    close_up = solve(two_sources(), points=3, limit={"cost": 26})
    for each in (mal.Front.read(tmp_path / "front"), pickle.loads(pickle.dumps(front)), close_up.merge(front)):
        assert each.tradeoffs(0) == pytest.approx(np.array([[1, -1.5], [-np.inf, 1]]))
        assert each.tradeoffs(-1) == pytest.approx(np.array([[1, -np.inf], [-2 / 3, 1]]))
    assert front.where({"cost": 40}).tradeoffs(-1)[0, 1] == pytest.approx(-1.5)


def test_the_end_of_a_close_up_can_be_left_once_it_is_merged():
    merged = solve(two_sources(), points=3, limit={"cost": 26}).merge(solve(two_sources(), points=2))
    assert merged.objectives[2, 0] == pytest.approx(26) and merged.tradeoffs(2)[0, 1] == pytest.approx(-1.5)


def three_plans():
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(3), within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
    m.cost = mal.Minimize(10 * m.pick[0] + 20 * m.pick[1] + 50 * m.pick[2])
    m.co2 = mal.Minimize(9 * m.pick[0] + 4 * m.pick[1] + 3 * m.pick[2])
    return m


def test_among_isolated_points_a_rate_is_that_of_the_next_step():
    front = solve(three_plans())
    assert [front.tradeoffs(i)[0, 1] for i in range(3)] == [-2, -30, -np.inf]
    assert [front.tradeoffs(i)[1, 0] for i in range(3)] == [-np.inf, -0.5, -1 / 30]
    assert front.where({"cost": 20}).tradeoffs(1)[0, 1] == -30
    assert solve(three_plans(), points=1, select={"co2": 4}).tradeoffs(0)[0, 1] == -30


def test_with_five_objectives_a_rate_is_finite_just_where_the_trade_is_feasible():
    costs = [55, 45, 70, 40, 95, 60]
    harms = [[10, 40, 490, 820, 12, 24], [8, 20, 1, 2, 0.5, 30], [-3, -5, -1, -1.5, -1.2, -2], [1, 5, 20, 60, 90, 200]]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(0, 600))
    m.need = pyo.Constraint(expr=sum(m.x.values()) == 1000)
    m.cost = mal.Minimize(1000 * sum(costs[k] * x + 0.02 * x**2 for k, x in m.x.items()))
    m.harm = mal.Minimize(range(4), rule=lambda m, j: sum(harms[j][k] * m.x[k] for k in m.x))
    front = solve(m, points=40)
    ranges, gains = (front.nadir - front.ideal)[1:], {True: [], False: []}
    for i, values in enumerate(front.objectives[:, 1:]):
        for j, rate in enumerate(front.tradeoffs(i)[0, 1:]):
            least = linprog(harms[j], harms, values + 1e-10 * ranges, np.ones((1, 6)), [1000], (0, 600))
            gains[bool(np.isfinite(rate))].append((values[j] - least.fun) / ranges[j])
    assert min(gains[True]) > 1e-6 and max(gains[False]) < 1e-3


def test_on_the_rim_of_a_smooth_surface_no_rate_comes_from_a_tie_break():
    """The squared distances to three corners. The front is their triangle, and its weights are the coordinates."""
    m, corners = pyo.ConcreteModel(), np.array([[0, 0], [1, 0], [0, 1]])
    m.x = pyo.Var(range(2), bounds=(-2, 2))
    m.f = mal.Minimize(range(3), rule=lambda m, j: sum((m.x[k] - float(corners[j, k])) ** 2 for k in m.x))
    front = solve(m, points=30)
    weights = np.column_stack([1 - front.variables.sum(axis=1), front.variables])
    assert (weights < 1e-4).any() and (weights > 0.05).all(axis=1).any()
    for i, (a, b) in itertools.product(range(len(front)), itertools.permutations(range(3), 2)):
        if weights[i, a] < 1e-4:
            assert front.tradeoffs(i)[a, b] == -np.inf
        elif weights[i, a] > 0.02:
            assert front.tradeoffs(i)[a, b] == pytest.approx(-weights[i, b] / weights[i, a], rel=1e-3, abs=1e-3)


def test_a_penalty_does_not_make_the_other_weight_pass_for_a_tie_break():
    """Below x = 1, cost = x² and waste = 2 − x. Beyond it, each unit costs a million."""
    m = pyo.ConcreteModel()
    m.x, m.extra = pyo.Var(bounds=(0.1, 1)), pyo.Var(bounds=(0, 1))
    m.cost, m.waste = mal.Minimize(m.x**2 + 1e6 * m.extra), mal.Minimize(2 - m.x - m.extra + 0.01 * m.x**2)
    front = solve(m, points=21)
    x = front.variables[:, 0]
    inner = np.flatnonzero((x > 0.11) & (x < 0.99))
    found = np.array([[front.tradeoffs(i)[0, 1], 1 / front.tradeoffs(i)[1, 0]] for i in inner])
    assert len(inner) and pytest.approx(np.tile(-2 * x / (1 - 0.02 * x), (2, 1))[:, inner], rel=1e-2) == found.T


def test_a_front_without_derivatives_has_no_rate_from_a_tie_break():
    front = parabolas(5)
    front.weights[-1] = 1e-7, 1 - 1e-7
    assert front.tradeoffs(-1)[0, 1] == np.inf and np.isnan(rates.prices(front).divisors[-1, 0])
    assert front.where({"cost": 30}).tradeoffs(-1)[0, 1] == pytest.approx(100)


def test_on_a_large_model_only_the_ends_need_an_lp(monkeypatch):
    front = solve(two_sources(), points=5)
    expected = [front.tradeoffs(i) for i in range(5)]
    monkeypatch.setattr(rates, "_MANY_ENTRIES", 0)
    assert np.array([front.tradeoffs(i) for i in range(5)]) == pytest.approx(np.array(expected))
    known = front.objectives
    assert [rates._PointRates(front, i, known)._needs_lps for i in range(5)] == [True, False, False, False, True]
