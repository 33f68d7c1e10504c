"""A portfolio with few holdings: variance against expected return, a convex quadratic model with binaries."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

SMALLEST_HOLDING = 0.05


def holdings(assets: int = 30, most: int = 5, seed: int = 21) -> pyo.ConcreteModel:
    """Invest a budget of one in at most `most` assets, none of them with a token share."""
    rng = np.random.RandomState(seed)
    loading = rng.normal(0.08, 0.07, (assets, 4))
    covariance = loading @ loading.T + np.diag(rng.uniform(0.01, 0.06, assets))
    mean_return = 0.02 + 0.25 * np.sqrt(covariance.diagonal()) + rng.normal(0, 0.02, assets)

    m = pyo.ConcreteModel()
    m.assets = pyo.RangeSet(0, assets - 1)
    m.covariance = pyo.Param(m.assets, m.assets, initialize=lambda _, i, j: float(covariance[i, j]))
    m.mean_return = pyo.Param(m.assets, initialize=dict(enumerate(mean_return.tolist())))

    m.share = pyo.Var(m.assets, bounds=(0, 1))
    m.held = pyo.Var(m.assets, within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= most)
    m.only_if_held = pyo.Constraint(m.assets, rule=lambda m, i: m.share[i] <= m.held[i])
    m.no_token = pyo.Constraint(m.assets, rule=lambda m, i: m.share[i] >= SMALLEST_HOLDING * m.held[i])

    m.risk = mal.Minimize(sum(m.covariance[i, j] * m.share[i] * m.share[j] for i, j in m.covariance), unit="1/year")
    m.gain = mal.Maximize(pyo.sum_product(m.mean_return, m.share), unit="1/year")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/holdings.py` builds the model."""
    return holdings(**model_options)
