"""A rolling horizon: a site with a battery and a generator plans a day ahead, and carries out the first hour.

The model is built once. Each hour only its Params change. The data are illustrative.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

EFFICIENCY = 0.95  # of the battery, each way
CAPACITY, RATE = 200, 50  # of the battery, in kWh and kW
LEAST_POWER, MOST_POWER = 30, 80  # of the generator while it runs, in kW
FUEL_PRICE, FUEL_CARBON, START_COST = 0.2, 0.45, 3.0  # EUR and kg per kWh, and EUR
CARBON_PRICE = 0.1  # EUR per kg


class Forecast(NamedTuple):
    tariff: np.ndarray  # EUR per kWh
    carbon_rate: np.ndarray  # kg per kWh
    demand: np.ndarray  # kW


class Hour(NamedTuple):
    """What was carried out."""

    bought: float
    generated: float
    stored: float


def forecast(hours: int, seed: int = 0) -> Forecast:
    rng, angle = np.random.RandomState(seed), np.arange(hours) * np.pi / 12
    return Forecast(
        0.2 + 0.08 * np.sin(angle) + rng.normal(0, 0.01, hours),
        0.4 + 0.15 * np.cos(angle) + rng.normal(0, 0.02, hours),
        100 + 30 * np.sin(angle + 1) + rng.normal(0, 4, hours),
    )


def site(horizon: int = 24) -> pyo.ConcreteModel:
    """With the first day of `forecast`, a battery that is half full, and the generator off."""
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, horizon - 1)
    m.tariff, m.carbon_rate, m.demand = (pyo.Param(m.hours, mutable=True) for _ in Forecast._fields)
    m.stored_before = pyo.Param(mutable=True, initialize=CAPACITY / 2)
    m.was_on = pyo.Param(mutable=True, initialize=0)
    look_ahead(m, forecast(horizon), now=0)
    m.buy, m.generate, m.start = (pyo.Var(m.hours, within=pyo.NonNegativeReals) for _ in range(3))
    m.charge, m.discharge = (pyo.Var(m.hours, bounds=(0, RATE)) for _ in range(2))
    m.stored = pyo.Var(m.hours, bounds=(0, CAPACITY))
    m.on = pyo.Var(m.hours, within=pyo.Binary)

    @m.Constraint(m.hours)
    def balance(m: pyo.ConcreteModel, t: int) -> Any:
        return m.buy[t] + m.generate[t] + m.discharge[t] == m.demand[t] + m.charge[t]

    @m.Constraint(m.hours)
    def battery(m: pyo.ConcreteModel, t: int) -> Any:
        before = m.stored[t - 1] if t else m.stored_before
        return m.stored[t] == before + EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY

    @m.Constraint(m.hours)
    def starting(m: pyo.ConcreteModel, t: int) -> Any:
        return m.start[t] >= m.on[t] - (m.on[t - 1] if t else m.was_on)

    m.least_power = pyo.Constraint(m.hours, rule=lambda m, t: m.generate[t] >= LEAST_POWER * m.on[t])
    m.most_power = pyo.Constraint(m.hours, rule=lambda m, t: m.generate[t] <= MOST_POWER * m.on[t])
    cost = sum(m.tariff[t] * m.buy[t] + FUEL_PRICE * m.generate[t] + START_COST * m.start[t] for t in m.hours)
    carbon = sum(m.carbon_rate[t] * m.buy[t] + FUEL_CARBON * m.generate[t] for t in m.hours)
    m.cost = mal.Minimize(cost, unit="EUR", price=1)
    m.carbon = mal.Minimize(carbon, unit="kg", price=CARBON_PRICE)
    return m


def look_ahead(m: pyo.ConcreteModel, data: Forecast, now: int) -> None:
    for name, series in data._asdict().items():
        m.component(name).store_values({t: float(series[now + t]) for t in m.hours})


def operate(m: pyo.ConcreteModel, data: Forecast) -> Iterator[Hour]:
    """Plans and carries out one hour after another, as far as the forecast reaches."""
    solver = pyo.SolverFactory("mal")
    for now in range(len(data.demand) - len(m.hours) + 1):
        look_ahead(m, data, now)
        pyo.assert_optimal_termination(solver.solve(m, select="priced", front=False))
        yield Hour(m.buy[0].value, m.generate[0].value, m.stored[0].value)
        m.stored_before, m.was_on = m.stored[0].value, m.on[0].value


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/rolling.py` builds the model."""
    return site(**model_options)


if __name__ == "__main__":
    for hour in operate(site(), forecast(48)):
        print("bought {:5.1f}  generated {:5.1f}  stored {:5.1f}".format(*hour))
