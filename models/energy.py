"""Capacity planning for a power system with a battery: yearly cost against carbon, a linear model in raw units.

Everything is in kW, kWh, EUR and kg, so values run from 1e-3 to beyond 1e9. No variable has an upper bound or a
start value, and each capacity appears in a row for every hour. The data are illustrative.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal


class Technology(NamedTuple):
    capacity_cost: float  # EUR per kW and year
    running_cost: float  # EUR per kWh
    carbon_rate: float  # kg per kWh


TECHNOLOGIES = {
    "coal": Technology(160, 0.028, 0.95),
    "gas": Technology(85, 0.058, 0.36),
    "wind": Technology(135, 0.002, 0.011),
    "solar": Technology(58, 0.001, 0.035),
}
MEAN_DEMAND = 4e6  # kW
BATTERY_COST = 20  # EUR per kWh and year
BATTERY_HOURS = 4  # to fill or empty at full power
EFFICIENCY = 0.94  # each way
# Without the carbon of construction, the cleanest system would be one of any size.
PLANT_CARBON = 2  # kg per kW and year
BATTERY_CARBON = 6  # kg per kWh and year


def energy(hours: int = 168, seed: int = 0) -> pyo.ConcreteModel:
    """Size the plants and the battery for a cycle of `hours` hours that repeats all year."""
    rng, clock = np.random.RandomState(seed), np.arange(hours)
    demand = MEAN_DEMAND * (1 + 0.25 * np.sin((clock - 9) * np.pi / 12) + rng.normal(0, 0.03, hours))
    weather = {
        "wind": np.clip(0.35 + 0.3 * np.sin(clock / 11) + rng.normal(0, 0.08, hours), 0.001, 1),
        "solar": np.maximum(0, np.sin((clock - 6) * np.pi / 12)) * rng.uniform(0.4, 0.9, hours),
    }

    m = pyo.ConcreteModel()
    m.plants, m.hours = pyo.Set(initialize=list(TECHNOLOGIES)), pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(demand.tolist())))
    m.availability = pyo.Param(
        m.plants, m.hours, initialize=lambda _, p, t: round(float(weather[p][t]), 3) if p in weather else 1.0
    )

    m.capacity = pyo.Var(m.plants, within=pyo.NonNegativeReals)
    m.output = pyo.Var(m.plants, m.hours, within=pyo.NonNegativeReals)
    m.battery_size = pyo.Var(within=pyo.NonNegativeReals)
    m.stored = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.charge = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    m.discharge = pyo.Var(m.hours, within=pyo.NonNegativeReals)

    @m.Constraint(m.hours)
    def balance(m: pyo.ConcreteModel, t: int) -> Any:
        return sum(m.output[p, t] for p in m.plants) + m.discharge[t] - m.charge[t] == m.demand[t]

    @m.Constraint(m.plants, m.hours)
    def output_limit(m: pyo.ConcreteModel, p: str, t: int) -> Any:
        return m.output[p, t] <= m.availability[p, t] * m.capacity[p]

    @m.Constraint(m.hours)
    def storage(m: pyo.ConcreteModel, t: int) -> Any:
        return m.stored[t] == m.stored[m.hours.prevw(t)] + EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY

    @m.Constraint(m.hours)
    def storage_limit(m: pyo.ConcreteModel, t: int) -> Any:
        return m.stored[t] <= m.battery_size

    @m.Constraint(m.hours)
    def battery_power_limit(m: pyo.ConcreteModel, t: int) -> Any:
        return m.charge[t] + m.discharge[t] <= m.battery_size / BATTERY_HOURS

    yearly_output = {p: 8760 / hours * sum(m.output[p, t] for t in m.hours) for p in m.plants}
    m.cost = mal.Minimize(
        expr=BATTERY_COST * m.battery_size
        + sum(
            data.capacity_cost * m.capacity[p] + data.running_cost * yearly_output[p]
            for p, data in TECHNOLOGIES.items()
        ),
        unit="EUR/year",
    )
    m.carbon = mal.Minimize(
        expr=BATTERY_CARBON * m.battery_size
        + sum(PLANT_CARBON * m.capacity[p] + data.carbon_rate * yearly_output[p] for p, data in TECHNOLOGIES.items()),
        unit="kg/year",
    )
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/energy.py` builds the model."""
    return energy(**model_options)
