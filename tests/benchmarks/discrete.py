"""Generated models with integers, and the sweep that a user would run on them with HiGHS or SCIP."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import PowExpression, SumExpression, UnaryFunctionExpression

from tests.benchmarks.nlp import Nlp
from tests.benchmarks.peers import AUGMENTATION, Scalarised, ends_of, highs_solver, variables_of

_PAST = 2e-4  # of the range, and at most half a unit: how far below the last point the next cap of a whole front lies


def knapsack(items: int = 50, seed: int = 1) -> pyo.ConcreteModel:
    """Two capacities and two profits, drawn as by Zitzler and Thiele (1999)."""
    weights, profits = np.random.RandomState(seed).randint(10, 101, (2, 2, items)).tolist()
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(items), within=pyo.Binary)
    m.fits, m.profit = pyo.ConstraintList(), pyo.ObjectiveList()
    for weight, profit in zip(weights, profits, strict=True):
        m.fits.add(sum(w * m.take[i] for i, w in enumerate(weight)) <= sum(weight) // 2)
        m.profit.add(sum(p * m.take[i] for i, p in enumerate(profit)), sense=pyo.maximize)
    return m


def crew(flights: int = 30, pairings: int = 700, seed: int = 2) -> pyo.ConcreteModel:
    """Set partitioning: each flight is in exactly one of the chosen pairings."""
    rng = np.random.RandomState(seed)
    flown = [[k] for k in range(flights)]
    while len(flown) < pairings:
        legs = rng.randint(flights) + np.cumsum(rng.randint(1, 5, rng.randint(2, 6)))
        flown.append(sorted(set((legs % flights).tolist())))
    costs = (rng.randint(100, 1000, (2, pairings)) * np.sqrt([len(legs) for legs in flown])).round().tolist()
    m = pyo.ConcreteModel()
    m.pairing = pyo.Var(range(pairings), within=pyo.Binary)
    m.once = pyo.Constraint(
        range(flights), rule=lambda m, i: sum(m.pairing[j] for j in m.pairing if i in flown[j]) == 1
    )
    m.cost = pyo.Objective([0, 1], rule=lambda m, k: sum(costs[k][j] * m.pairing[j] for j in m.pairing))
    return m


def reactors(count: int = 10, seed: int = 22) -> pyo.ConcreteModel:
    """Which reactors to build, each with a logarithmic yield: cost against feed."""
    rng = np.random.RandomState(seed)
    gain, fixed, running = (rng.uniform(*between, count).tolist() for between in ((8, 25), (40, 160), (2, 6)))
    m = pyo.ConcreteModel()
    m.built = pyo.Var(range(count), within=pyo.Binary)
    m.feed, m.out = (pyo.Var(range(count), within=pyo.NonNegativeReals) for _ in range(2))
    m.convert = pyo.Constraint(range(count), rule=lambda m, i: m.out[i] <= gain[i] * pyo.log(1 + m.feed[i] / 15))
    m.exists = pyo.Constraint(range(count), rule=lambda m, i: m.feed[i] <= 120 * m.built[i])
    m.order = pyo.Constraint(expr=sum(m.out.values()) >= 110)
    m.cost = pyo.Objective(expr=sum(fixed[i] * m.built[i] + 0.2 * running[i] * m.feed[i] for i in m.feed))
    m.raw = pyo.Objective(expr=sum(m.feed.values()))
    return m


def pressure_vessel() -> pyo.ConcreteModel:
    """Sandgren's vessel, of plates in sixteenths of an inch: cost against volume. It is not convex."""
    m = pyo.ConcreteModel()
    m.sixteenths = pyo.Var(["shell", "head"], within=pyo.Integers, bounds=(1, 40))
    m.radius, m.length = pyo.Var(bounds=(10, 100)), pyo.Var(bounds=(10, 240))
    s, h, r, length = m.sixteenths["shell"] / 16, m.sixteenths["head"] / 16, m.radius, m.length
    volume = np.pi * r**2 * length + 4 / 3 * np.pi * r**3
    m.shell, m.head = pyo.Constraint(expr=s >= 0.0193 * r), pyo.Constraint(expr=h >= 0.00954 * r)
    m.holds = pyo.Constraint(expr=volume >= 1296000)
    m.cost = pyo.Objective(expr=0.6224 * s * r * length + 1.7781 * h * r**2 + 3.1661 * s**2 * length + 19.84 * s**2 * r)
    m.volume = pyo.Objective(expr=volume, sense=pyo.maximize)
    return m


def spares(stages: int = 5, seed: int = 23) -> pyo.ConcreteModel:
    """Redundancy allocation: a product of powers, in integers only."""
    rng = np.random.RandomState(seed)
    fails, price = rng.uniform(0.1, 0.35, stages).tolist(), rng.randint(3, 12, stages).tolist()
    m = pyo.ConcreteModel()
    m.copies = pyo.Var(range(stages), within=pyo.Integers, bounds=(1, 5))
    m.works = pyo.Objective(expr=pyo.prod(1 - fails[i] ** m.copies[i] for i in m.copies), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=sum(price[i] * m.copies[i] for i in m.copies))
    return m


def best_subset(features: int = 12, samples: int = 60, seed: int = 2) -> pyo.ConcreteModel:
    """Regression: the residual against the number of features that are used."""
    rng = np.random.RandomState(seed)
    table = rng.randn(samples, features) + 0.5 * rng.randn(samples, 1)
    seen = table @ (rng.randn(features) * (rng.rand(features) < 0.5)) + rng.randn(samples)
    m = pyo.ConcreteModel()
    m.slope, m.used = pyo.Var(range(features), bounds=(-10, 10)), pyo.Var(range(features), within=pyo.Binary)
    m.link = pyo.Constraint(range(features), [1, -1], rule=lambda m, k, side: side * m.slope[k] <= 10 * m.used[k])
    fits = (sum(a * m.slope[k] for k, a in enumerate(row)) for row in table.tolist())
    m.residual = pyo.Objective(expr=sum((fit - value) ** 2 for fit, value in zip(fits, seen.tolist(), strict=True)))
    m.count = pyo.Objective(expr=sum(m.used.values()))
    return m


def highs_mip_sweep(nlp: Nlp, points: int, whole: bool = False) -> np.ndarray:
    return _skipping_sweep(highs_solver(nlp), nlp, points, whole)


def scip_sweep(nlp: Nlp, points: int, whole: bool = False) -> np.ndarray:
    return _skipping_sweep(_scip(nlp), nlp, points, whole)


def _skipping_sweep(solve: Scalarised, nlp: Nlp, points: int, whole: bool) -> np.ndarray:
    """AUGMECON2 for two objectives: caps that the last point meets are skipped. `whole` steps just past each point."""
    found = ends_of(solve, 2)
    payoff = nlp.evaluate(variables_of(found))[0]
    span, cap = np.ptp(payoff, axis=0), payoff[:, 1].max()
    step = min(0.5, _PAST * span[1]) if whole else span[1] / (points - 1)
    while cap > payoff[:, 1].min() and (
        last := solve(np.array([1, AUGMENTATION]) / span, np.array([np.inf, cap]), None)
    ):
        found.append(last)
        cap -= step * (1 + np.floor(max(0, cap - nlp.evaluate(last["x"][None])[0][0, 1]) / step))
    found = variables_of(found)
    return np.where([variable.is_integer() for variable in nlp.variables], found.round(), found)


def _scip(nlp: Nlp) -> Scalarised:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/gap", 1e-4)
    columns = {id(v): scip.addVar(lb=v.lb, ub=v.ub, vtype="I" if v.is_integer() else "C") for v in nlp.variables}

    def walk(node: Any) -> Any:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return float(pyo.value(node))
        if node.is_variable_type():
            return columns[id(node)]
        arguments = [walk(argument) for argument in node.args]
        if isinstance(node, SumExpression):
            return reduce(add, arguments)
        if isinstance(node, UnaryFunctionExpression):
            return getattr(pyscipopt, node.getname())(arguments[0])
        if isinstance(node, PowExpression) and isinstance(arguments[0], float):
            return pyscipopt.exp(float(np.log(arguments[0])) * arguments[1])
        return node._apply_operation(arguments)

    for constraint in nlp.model.component_data_objects(pyo.Constraint, active=True):
        scip.addCons(pyscipopt.ExprCons(walk(constraint.body) + 0, lhs=constraint.lb, rhs=constraint.ub))
    values = [scip.addVar(lb=None) for _ in nlp.signs]
    for value, objective in zip(values, nlp.model.component_data_objects(pyo.Objective, active=True), strict=True):
        scip.addCons(float(objective.sense) * walk(objective.expr) <= value)

    def solve(weights: np.ndarray, caps: np.ndarray, last: dict[str, Any] | None) -> dict[str, Any] | None:
        scip.freeTransform()
        for value, cap in zip(values, caps, strict=True):
            scip.chgVarUb(value, None if cap == np.inf else cap)
        scip.setObjective(sum(float(w) * value for w, value in zip(weights / weights.max(), values, strict=True)))
        scip.optimize()
        if not scip.getNSols():
            return None
        return {"x": np.array([scip.getVal(column) for column in columns.values()]), "f": scip.getObjVal()}

    return solve
