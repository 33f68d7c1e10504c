"""Capacitated depot location: which sites to open, for low cost against little carbon. Linear, with binaries."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

# For each tonne: EUR for handling, EUR per km, and tonnes of CO2 per km.
MODES = {"road": (0.0, 0.11, 9e-5), "rail": (14.0, 0.09, 3e-5)}


def depots(sites: int = 12, towns: int = 40, seed: int = 11) -> pyo.ConcreteModel:
    """Serve each town's demand from open sites, by road or by rail. More sites cost more and shorten the trips."""
    rng = np.random.RandomState(seed)
    distance = 900 * np.linalg.norm(rng.rand(sites, 1, 2) - rng.rand(towns, 2), axis=2)
    demand, rent = rng.randint(200, 2000, towns), rng.uniform(2e5, 6e5, sites)
    capacity = rng.uniform(0.2, 0.45, sites) * demand.sum() * max(1, 6 / sites)

    m = pyo.ConcreteModel()
    m.sites, m.towns, m.modes = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, towns - 1), pyo.Set(initialize=list(MODES))
    m.distance = pyo.Param(m.sites, m.towns, initialize=lambda _, i, j: float(distance[i, j]))
    m.demand = pyo.Param(m.towns, initialize=dict(enumerate(demand.tolist())))
    m.rent = pyo.Param(m.sites, initialize=dict(enumerate(rent.tolist())))
    m.capacity = pyo.Param(m.sites, initialize=dict(enumerate(capacity.tolist())))

    m.open = pyo.Var(m.sites, within=pyo.Binary)
    m.ship = pyo.Var(m.sites, m.towns, m.modes, within=pyo.NonNegativeReals)
    m.serve = pyo.Constraint(m.towns, rule=lambda m, j: sum(m.ship[:, j, :]) == m.demand[j])
    m.hold = pyo.Constraint(m.sites, rule=lambda m, i: sum(m.ship[i, :, :]) <= m.capacity[i] * m.open[i])

    freight = sum((MODES[k][0] + MODES[k][1] * m.distance[i, j]) * m.ship[i, j, k] for i, j, k in m.ship)
    m.cost = mal.Minimize(pyo.sum_product(m.rent, m.open) + freight, unit="EUR")
    m.carbon = mal.Minimize(sum(MODES[k][2] * m.distance[i, j] * m.ship[i, j, k] for i, j, k in m.ship), unit="t")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/depots.py` builds the model."""
    return depots(**model_options)
