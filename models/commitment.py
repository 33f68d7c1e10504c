"""Unit commitment: which power stations run in each hour, for low cost against little carbon."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

LEAST_LOAD = 0.3  # of its capacity, while a unit runs
LEAST_HOURS = 3  # that a unit runs once it has started
IDLE_POWER = 12  # MW whose fuel a running unit burns for itself


def commitment(units: int = 10, hours: int = 24, seed: int = 12, curved: bool = False) -> pyo.ConcreteModel:
    """Meet a daily load with units of which the cheap ones are dirty. All are off before the first hour.

    The model is linear with binaries. With `curved`, fuel costs have a quadratic term too.
    """
    rng = np.random.RandomState(seed)
    capacity, fuel = rng.uniform(80, 450, units), rng.uniform(16, 42, units)
    carbon_rate, idle = (58 - fuel) * rng.uniform(0.017, 0.026, units), rng.uniform(300, 900, units)
    start_cost, bend = rng.uniform(300, 3000, units), rng.uniform(0.002, 0.015, units)
    demand = capacity.sum() * (0.52 + 0.22 * np.sin(2 * np.pi * (np.arange(hours) / 24 - 0.3)))

    m = pyo.ConcreteModel()
    m.units, m.hours = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(demand.tolist())), doc="MW")
    m.capacity = pyo.Param(m.units, initialize=dict(enumerate(capacity.tolist())), doc="MW")
    m.fuel = pyo.Param(m.units, initialize=dict(enumerate(fuel.tolist())), doc="EUR per MWh")
    m.bend = pyo.Param(m.units, initialize=dict(enumerate(bend.tolist())), doc="EUR per MW² and hour")
    m.idle = pyo.Param(m.units, initialize=dict(enumerate(idle.tolist())), doc="EUR per hour")
    m.start_cost = pyo.Param(m.units, initialize=dict(enumerate(start_cost.tolist())), doc="EUR")
    m.carbon_rate = pyo.Param(m.units, initialize=dict(enumerate(carbon_rate.tolist())), doc="t per MWh")

    m.on = pyo.Var(m.units, m.hours, within=pyo.Binary)
    m.start = pyo.Var(m.units, m.hours, bounds=(0, 1))
    m.power = pyo.Var(m.units, m.hours, within=pyo.NonNegativeReals)

    m.balance = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.power[u, t] for u in m.units) == m.demand[t])

    @m.Constraint(m.units, m.hours)
    def most_power(m: pyo.ConcreteModel, u: int, t: int) -> Any:
        return m.power[u, t] <= m.capacity[u] * m.on[u, t]

    @m.Constraint(m.units, m.hours)
    def least_power(m: pyo.ConcreteModel, u: int, t: int) -> Any:
        return m.power[u, t] >= LEAST_LOAD * m.capacity[u] * m.on[u, t]

    @m.Constraint(m.units, m.hours)
    def starting(m: pyo.ConcreteModel, u: int, t: int) -> Any:
        return m.start[u, t] >= m.on[u, t] - (m.on[u, t - 1] if t else 0)

    @m.Constraint(m.units, m.hours)
    def staying_on(m: pyo.ConcreteModel, u: int, t: int) -> Any:
        return sum(m.start[u, s] for s in range(max(0, t - LEAST_HOURS + 1), t + 1)) <= m.on[u, t]

    cost = sum(m.fuel[u] * m.power[u, t] + m.idle[u] * m.on[u, t] + m.start_cost[u] * m.start[u, t] for u, t in m.on)
    m.cost = mal.Minimize(cost + (sum(m.bend[u] * m.power[u, t] ** 2 for u, t in m.on) if curved else 0), unit="EUR")
    carbon = sum(m.carbon_rate[u] * (m.power[u, t] + IDLE_POWER * m.on[u, t]) for u, t in m.on)
    m.carbon = mal.Minimize(carbon, unit="t")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/commitment.py` builds the model."""
    return commitment(**model_options)
