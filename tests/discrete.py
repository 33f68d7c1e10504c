"""Random models with integers, and their true fronts by enumeration."""

from dataclasses import dataclass
from itertools import product

import moocore
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog


def non_dominated(values):
    values = np.unique(np.round(values, 10), axis=0)
    return values[moocore.is_nondominated(values)]


def minimised(front):
    return front.objectives * front.senses


def ranges_of(values):
    return np.where(np.ptp(values, axis=0) > 1e-9, np.ptp(values, axis=0), np.abs(values).max(axis=0).clip(1e-9))


def assert_gaps_hold(front, feasible, slack=1e-9):
    """No one of these feasible values beats the front, or a point of it, by more than is stated."""
    values = minimised(front)
    worse = (values[:, None] - feasible) / ranges_of(values)
    assert worse.max(axis=2).min(axis=0).max() <= front.gap + slack
    assert (worse.min(axis=2).max(axis=1) <= front.point_gaps + slack).all()


def assert_same_points(values, expected, tolerance=1e-7):
    assert len(values) == len(expected)
    assert (np.abs(values[:, None] - expected) / ranges_of(expected)).max(axis=2).min(axis=0).max() <= tolerance


@dataclass
class RandomMilp:
    """Minimise costs·v subject to rows·v ≤ limits, with v = (integers, continuous) between 0 and `upper`."""

    costs: np.ndarray
    rows: np.ndarray
    limits: np.ndarray
    upper: np.ndarray
    integers: int
    senses: np.ndarray

    @classmethod
    def of(cls, seed, objectives, integers, continuous=0, whole_costs=True):
        random, count = np.random.default_rng(seed), integers + continuous
        costs = random.normal(0, 10, (objectives, count))
        costs -= costs.mean(axis=0) * 0.8  # so that the objectives conflict
        upper = np.append(random.choice([1, 1, 1, 2, 3], integers), random.uniform(1, 4, continuous))
        rows = random.integers(-4, 9, (3, count)) * 1.0
        limits = rows @ np.floor(upper * random.uniform(0.3, 1.0, count)) + random.integers(0, 6, 3)
        links = np.zeros((continuous, count))
        links[:, integers:], links[range(continuous), range(continuous)] = np.eye(continuous), -upper[integers:]
        rows, limits = np.vstack([rows, links]), np.append(limits.clip(0), np.zeros(continuous))
        return cls(
            costs.round() if whole_costs else costs, rows, limits, upper, integers, random.choice([1, -1], objectives)
        )

    def model(self, units=1.0, offsets=0.0):
        m, q = pyo.ConcreteModel(), len(self.costs)
        m.v = pyo.Var(range(len(self.upper)), bounds=lambda _, k: (0, float(self.upper[k])))
        for k in range(self.integers):
            m.v[k].domain = pyo.Integers
        m.c, m.f = pyo.ConstraintList(), pyo.ObjectiveList()
        for row, limit in zip(self.rows.tolist(), self.limits.tolist(), strict=True):
            m.c.add(sum(a * m.v[k] for k, a in enumerate(row)) <= limit)
        for row, sense, unit, offset in zip(
            self.costs, self.senses, np.ones(q) * units, np.zeros(q) + offsets, strict=True
        ):
            total = sum(float(sense * unit * c) * m.v[k] for k, c in enumerate(row)) + float(sense * offset)
            m.f.add(total, sense=pyo.minimize if sense > 0 else pyo.maximize)
        return m

    def plans(self):
        return np.array(list(product(*(range(int(top) + 1) for top in self.upper[: self.integers]))), float)

    def feasible_values(self):
        """Of a model in integers alone."""
        plans = self.plans()
        return plans[(plans @ self.rows.T <= self.limits).all(axis=1)] @ self.costs.T

    def deepest(self, top, unit):
        """The feasible values that are furthest below `top` in every objective at once, by one LP for each plan."""
        q, count = self.costs.shape
        rows = np.block([[self.rows, np.zeros((len(self.rows), 1))], [self.costs, unit[:, None]]])
        best, values = -np.inf, None
        for plan in self.plans():
            bounds = [*zip(plan, plan, strict=True), *((0, top) for top in self.upper[self.integers :]), (None, None)]
            found = linprog(-np.eye(count + 1)[-1], rows, np.append(self.limits, top), bounds=bounds)
            if found.status == 0 and -found.fun > best:
                best, values = -found.fun, self.costs @ found.x[:-1]
        return values


@dataclass
class RandomCurved:
    """Objectives of some integers and one continuous variable, so that a fine grid stands for all feasible points."""

    centres: np.ndarray
    tilts: np.ndarray
    ripple: float
    top: int

    @classmethod
    def of(cls, seed, objectives, integers=2, top=3, ripple=0.0):
        random = np.random.default_rng(seed)
        return cls(
            random.uniform(0, top, (objectives, integers + 1)),
            random.uniform(-1, 1, (objectives, integers + 1)),
            ripple,
            top,
        )

    def _functions(self, v, library):
        values = [
            sum((x - c) ** 2 for x, c in zip(v, centre, strict=True))
            + library.exp(0.4 * sum(t * x for x, t in zip(v, tilt, strict=True)))
            + (self.ripple * library.sin(3 * v[-1] + j * v[0]) if self.ripple else 0)
            for j, (centre, tilt) in enumerate(zip(self.centres.tolist(), self.tilts.tolist(), strict=True))
        ]
        return values, sum(x**2 for x in v) - 0.55 * len(v) * self.top**2

    def model(self):
        m, count = pyo.ConcreteModel(), self.centres.shape[1]
        m.v = pyo.Var(range(count), bounds=(0, self.top), within=pyo.Integers)
        m.v[count - 1].domain = pyo.Reals
        values, excess = self._functions(list(m.v.values()), pyo)
        m.f = pyo.Objective(range(len(values)), rule=lambda _, j: values[j])
        m.ball = pyo.Constraint(expr=excess <= 0)
        return m

    def feasible_values(self, steps=600):
        axes = [np.arange(self.top + 1.0)] * (self.centres.shape[1] - 1) + [np.linspace(0, self.top, steps)]
        values, excess = self._functions([axis.ravel() for axis in np.meshgrid(*axes)], np)
        return non_dominated(np.array(values).T[excess <= 0])


def knapsack(items=14, objectives=2, seed=0):
    """The model, and its front."""
    random = np.random.default_rng(seed)
    weights, profits = random.integers(10, 100, items), random.integers(10, 100, (objectives, items))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(items), within=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(int(w) * m.take[i] for i, w in enumerate(weights)) <= int(weights.sum()) // 2)
    m.profit = pyo.Objective(
        range(objectives),
        rule=lambda m, j: sum(int(p) * m.take[i] for i, p in enumerate(profits[j])),
        sense=pyo.maximize,
    )
    if items > 18:
        return m, None
    plans = (np.arange(2**items)[:, None] >> np.arange(items)) & 1
    return m, non_dominated(-1.0 * plans[plans @ weights <= weights.sum() // 2] @ profits.T)


def market_split(rows=6):
    """Solutions come at once, and a proof never."""
    table, m = np.random.default_rng(0).integers(0, 100, (rows, 9 * rows)).tolist(), pyo.ConcreteModel()
    m.x, m.off = pyo.Var(range(9 * rows), within=pyo.Binary), pyo.Var(range(rows), [1, -1], bounds=(0, None))
    shares = [sum(a * m.x[j] for j, a in enumerate(row)) - sum(row) // 2 for row in table]
    m.halves = pyo.Constraint(range(rows), rule=lambda m, i: shares[i] == m.off[i, 1] - m.off[i, -1])
    m.miss = pyo.Objective(expr=sum(m.off.values()))
    return m


def production(big_m=800.0, curved=False):
    """Three lines with set-up costs make 800 units. The model, and many of its non-dominated values."""
    setup, unit, waste = np.array([500.0, 300, 800]), np.array([1.0, 3, 5]), np.array([0.9, 0.5, 0.1])
    m = pyo.ConcreteModel()
    m.used, m.make = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(3), within=pyo.NonNegativeReals)
    m.link = pyo.Constraint(range(3), rule=lambda m, i: m.make[i] <= big_m * m.used[i])
    m.need = pyo.Constraint(expr=sum(m.make.values()) >= 800)
    bend = sum(1e-3 * m.make[i] ** 2 for i in m.make) if curved else 0
    m.cost = pyo.Objective(expr=sum(float(setup[i]) * m.used[i] + float(unit[i]) * m.make[i] for i in m.make) + bend)
    m.waste = pyo.Objective(expr=sum(float(waste[i]) * m.make[i] for i in m.make))
    make = np.array([(a, b, 800 - a - b) for a in range(0, 801, 4) for b in range(0, 801 - a, 4)], float)
    cost = (make > 0) @ setup + make @ unit + curved * 1e-3 * (make**2).sum(axis=1)
    return m, non_dominated(np.column_stack([cost, make @ waste]))
