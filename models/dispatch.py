"""Economic dispatch of thermal units: fuel cost against emissions, a convex nonlinear model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

MINIMUM_LOAD = 0.15  # of a unit's capacity
RAMP_PER_HOUR = 0.15  # of a unit's capacity


def dispatch(hours: int = 96, units: int = 20, seed: int = 3) -> pyo.ConcreteModel:
    """Meet a daily demand cycle within ramp limits. There are `hours * units` variables."""
    rng = np.random.RandomState(seed)
    capacity = rng.uniform(100, 500, units)
    cost_curvature, fuel_price = rng.uniform(0.002, 0.02, units), rng.uniform(15, 45, units)
    # Cheap fuel is dirty, which sets the objectives against each other.
    emission_rate = (60 - fuel_price) * rng.uniform(0.015, 0.025, units)
    demand = capacity.sum() * (0.6 + 0.2 * np.sin(np.arange(hours) * np.pi / 12) + rng.normal(0, 0.01, hours))

    m = pyo.ConcreteModel()
    m.units, m.hours = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, hours - 1)
    m.capacity = pyo.Param(m.units, initialize=dict(enumerate(capacity.tolist())))
    m.cost_curvature = pyo.Param(m.units, initialize=dict(enumerate(cost_curvature.tolist())))
    m.fuel_price = pyo.Param(m.units, initialize=dict(enumerate(fuel_price.tolist())))
    m.emission_rate = pyo.Param(m.units, initialize=dict(enumerate(emission_rate.tolist())))
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(demand.tolist())))

    m.power = pyo.Var(m.units, m.hours, bounds=lambda m, u, t: (MINIMUM_LOAD * m.capacity[u], m.capacity[u]))

    @m.Constraint(m.hours)
    def balance(m: pyo.ConcreteModel, t: int) -> Any:
        return sum(m.power[u, t] for u in m.units) == m.demand[t]

    @m.Constraint(m.units, range(1, hours))
    def ramp(m: pyo.ConcreteModel, u: int, t: int) -> Any:
        largest_change = RAMP_PER_HOUR * m.capacity[u]
        return -largest_change, m.power[u, t] - m.power[u, t - 1], largest_change

    m.cost = mal.Minimize(
        expr=sum(m.cost_curvature[u] * p**2 + m.fuel_price[u] * p for (u, _), p in m.power.items()), unit="EUR"
    )
    m.emissions = mal.Minimize(
        expr=sum(m.emission_rate[u] * p + 2 * pyo.exp(3 * p / m.capacity[u]) for (u, _), p in m.power.items()),
        unit="t",
    )
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/dispatch.py` builds the model."""
    return dispatch(**model_options)
