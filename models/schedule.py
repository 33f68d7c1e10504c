"""The order of jobs on one machine, written with disjunctions: the worst lateness against the weighted flow time."""

from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_mal as mal


def schedule(jobs: int = 7, seed: int = 15) -> pyo.ConcreteModel:
    """Of every two jobs, one ends before the other starts. The model is solved as it stands, untransformed."""
    rng = np.random.RandomState(seed)
    length, weight = rng.randint(2, 20, jobs).tolist(), rng.randint(1, 10, jobs).tolist()
    due = rng.randint(5, sum(length), jobs).tolist()

    m = pyo.ConcreteModel()
    m.jobs = pyo.RangeSet(0, jobs - 1)
    m.pairs = pyo.Set(initialize=list(combinations(m.jobs, 2)))
    m.length = pyo.Param(m.jobs, initialize=dict(enumerate(length)))
    m.weight = pyo.Param(m.jobs, initialize=dict(enumerate(weight)))
    m.due = pyo.Param(m.jobs, initialize=dict(enumerate(due)))

    m.end = pyo.Var(m.jobs, bounds=lambda m, j: (m.length[j], sum(length)))
    m.late = pyo.Var(within=pyo.NonNegativeReals)
    m.lateness = pyo.Constraint(m.jobs, rule=lambda m, j: m.end[j] - m.due[j] <= m.late)
    m.order = Disjunction(
        m.pairs, rule=lambda m, i, j: [[m.end[i] + m.length[j] <= m.end[j]], [m.end[j] + m.length[i] <= m.end[i]]]
    )

    m.worst_lateness = mal.Minimize(m.late, unit="h")
    m.flow_time = mal.Minimize(pyo.sum_product(m.weight, m.end), unit="h")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/schedule.py` builds the model."""
    return schedule(**model_options)
