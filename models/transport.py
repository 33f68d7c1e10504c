"""The transportation problem: freight cost against carbon, a degenerate linear model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal


def transport(plants: int = 30, markets: int = 60, seed: int = 1) -> pyo.ConcreteModel:
    """Ship all supply to the markets. Supply equals demand, so one balance follows from the others."""
    rng = np.random.RandomState(seed)
    demand = rng.randint(100, 900, markets).astype(float)
    supply = rng.dirichlet(np.full(plants, 8.0)) * demand.sum()
    freight_rate, carbon_rate = rng.uniform(5, 80, (plants, markets)), rng.uniform(0.01, 0.2, (plants, markets))

    m = pyo.ConcreteModel()
    m.plants, m.markets = pyo.RangeSet(0, plants - 1), pyo.RangeSet(0, markets - 1)
    m.supply = pyo.Param(m.plants, initialize=dict(enumerate(supply.tolist())))
    m.demand = pyo.Param(m.markets, initialize=dict(enumerate(demand.tolist())))
    m.freight_rate = pyo.Param(m.plants, m.markets, initialize=lambda _, i, j: float(freight_rate[i, j]))
    m.carbon_rate = pyo.Param(m.plants, m.markets, initialize=lambda _, i, j: float(carbon_rate[i, j]))

    m.flow = pyo.Var(m.plants, m.markets, within=pyo.NonNegativeReals)
    m.ship_supply = pyo.Constraint(m.plants, rule=lambda m, i: sum(m.flow[i, j] for j in m.markets) == m.supply[i])
    m.meet_demand = pyo.Constraint(m.markets, rule=lambda m, j: sum(m.flow[i, j] for i in m.plants) == m.demand[j])

    m.cost = mal.Minimize(expr=pyo.sum_product(m.freight_rate, m.flow), unit="EUR")
    m.carbon = mal.Minimize(expr=pyo.sum_product(m.carbon_rate, m.flow), unit="t")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/transport.py` builds the model."""
    return transport(**model_options)
