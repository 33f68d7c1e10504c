"""Markowitz's long-only portfolio: variance against expected return, a convex quadratic model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal

LARGEST_HOLDING = 0.05


def portfolio(assets: int = 1000, factors: int = 10, seed: int = 2, dense: bool = False) -> pyo.ConcreteModel:
    """Invest a budget of one in assets whose returns follow a factor model.

    With `dense`, the same variance is written as a double sum over the full covariance matrix, which has
    `assets**2` terms. Otherwise it goes through one exposure variable per factor and stays sparse.
    """
    rng = np.random.RandomState(seed)
    loading = rng.normal(0.02, 0.05, (assets, factors))
    own_variance, mean_return = rng.uniform(0.01, 0.09, assets), rng.normal(0.07, 0.03, assets)

    m = pyo.ConcreteModel()
    m.assets, m.factors = pyo.RangeSet(0, assets - 1), pyo.RangeSet(0, factors - 1)
    m.loading = pyo.Param(m.assets, m.factors, initialize=lambda _, i, k: float(loading[i, k]))
    m.own_variance = pyo.Param(m.assets, initialize=dict(enumerate(own_variance.tolist())))
    m.mean_return = pyo.Param(m.assets, initialize=dict(enumerate(mean_return.tolist())))

    # With few assets the usual cap would leave the budget unspent, or no choice.
    m.holding = pyo.Var(m.assets, bounds=(0, max(LARGEST_HOLDING, 2 / assets)))
    m.budget = pyo.Constraint(expr=sum(m.holding.values()) == 1)

    if dense:
        covariance = (loading @ loading.T + np.diag(own_variance)).tolist()
        variance = sum(covariance[i][j] * m.holding[i] * m.holding[j] for i in m.assets for j in m.assets)
    else:
        m.exposure = pyo.Var(m.factors)

        @m.Constraint(m.factors)
        def exposure_definition(m: pyo.ConcreteModel, k: int) -> Any:
            return m.exposure[k] == sum(m.loading[i, k] * m.holding[i] for i in m.assets)

        variance = sum(m.exposure[k] ** 2 for k in m.factors)
        variance += sum(m.own_variance[i] * m.holding[i] ** 2 for i in m.assets)

    m.risk = mal.Minimize(expr=variance, unit="1/year")
    m.gain = mal.Maximize(expr=sum(m.mean_return[i] * m.holding[i] for i in m.assets), unit="1/year")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/portfolio.py` builds the model."""
    return portfolio(**model_options)
