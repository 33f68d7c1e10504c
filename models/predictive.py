"""Predictive control of two tanks in series: the level of the lower one comes first, and then the pump's effort.

Each tank drains by Torricelli's law, so the model is not convex. The measured levels are fixed variables.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

INTERVAL = 1.0  # minutes
OUTLET = 0.3  # a tank at the level h loses OUTLET·√h metres a minute
TARGET = 1.0  # metres, in the lower tank
MOST_INFLOW, BRIM = 0.8, 2.0
MARGIN = 0.002  # of the sum of squared errors. No share of it would do, since at rest its best value is zero


def next_levels(upper: Any, lower: Any, inflow: Any) -> tuple[Any, Any]:
    """One step of Euler's method, in numbers or in variables."""
    between, out = OUTLET * upper**0.5, OUTLET * lower**0.5
    return upper + INTERVAL * (inflow - between), lower + INTERVAL * (between - out)


def tanks(horizon: int = 20) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.times, m.moves = pyo.RangeSet(0, horizon), pyo.RangeSet(0, horizon - 1)
    m.upper, m.lower = (pyo.Var(m.times, bounds=(0.01, BRIM), initialize=0.5) for _ in range(2))
    m.inflow = pyo.Var(m.moves, bounds=(0, MOST_INFLOW), initialize=0.2)
    m.dynamics = pyo.ConstraintList()
    for t in m.moves:
        upper, lower = next_levels(m.upper[t], m.lower[t], m.inflow[t])
        m.dynamics.add(m.upper[t + 1] == upper)
        m.dynamics.add(m.lower[t + 1] == lower)
    m.upper[0].fix()
    m.lower[0].fix()
    m.error = mal.Minimize(sum((m.lower[t + 1] - TARGET) ** 2 for t in m.moves), priority=1, margin=MARGIN)
    m.effort = mal.Minimize(sum(m.inflow[t] ** 2 for t in m.moves))
    return m


def regulate(m: pyo.ConcreteModel, minutes: int, noise: float = 0.005, seed: int = 0) -> Iterator[tuple[float, float]]:
    """Applies each plan's first move to tanks that are disturbed. Gives that move, and the lower level after it."""
    solver, rng = pyo.SolverFactory("mal"), np.random.RandomState(seed)
    for _ in range(minutes):
        results = solver.solve(m, select="lexicographic", front=False, starts=0, warmstart=True)
        pyo.assert_optimal_termination(results)
        inflow = m.inflow[0].value
        upper, lower = next_levels(m.upper[0].value, m.lower[0].value, inflow) + rng.normal(0, noise, 2)
        m.upper[0].fix(float(min(upper, BRIM)))
        m.lower[0].fix(float(min(lower, BRIM)))
        yield inflow, m.lower[0].value


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/predictive.py` builds the model."""
    return tanks(**model_options)


if __name__ == "__main__":
    for inflow, level in regulate(tanks(), minutes=25):
        print(f"inflow {inflow:.3f}  level {level:.3f}")
