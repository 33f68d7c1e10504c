"""Optimal control of a Van der Pol oscillator by collocation: error against effort, with nonlinear equalities."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import pyomo_mal as mal

HORIZON = 10


def control(elements: int = 200, seed: int = 0) -> pyo.ConcreteModel:
    """Bring the oscillator to rest at the origin with a bounded force. The seed draws where it is released.

    Each of the `elements` intervals has two Radau points.
    """
    m = pyo.ConcreteModel()
    m.time = dae.ContinuousSet(bounds=(0, HORIZON))
    m.position = pyo.Var(m.time, bounds=(-5, 5))
    m.speed = pyo.Var(m.time, bounds=(-5, 5))
    m.force = pyo.Var(m.time, bounds=(-1, 1))
    m.position_rate = dae.DerivativeVar(m.position)
    m.acceleration = dae.DerivativeVar(m.speed)

    @m.Constraint(m.time)
    def kinematics(m: pyo.ConcreteModel, t: float) -> Any:
        return m.position_rate[t] == m.speed[t]

    @m.Constraint(m.time)
    def dynamics(m: pyo.ConcreteModel, t: float) -> Any:
        return m.acceleration[t] == (1 - m.position[t] ** 2) * m.speed[t] - m.position[t] + m.force[t]

    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=2)
    m.position[0].fix(np.random.RandomState(seed).uniform(0.8, 1.2))
    m.speed[0].fix(0)
    m.position[HORIZON].fix(0)
    m.speed[HORIZON].fix(0)

    duration = {end: end - start for start, end in pairwise(m.time)}
    m.error = mal.Minimize(
        expr=sum(dt * (m.position[t] ** 2 + m.speed[t] ** 2) for t, dt in duration.items()), unit="m² s"
    )
    m.effort = mal.Minimize(expr=sum(dt * m.force[t] ** 2 for t, dt in duration.items()), unit="N² s")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/control.py` builds the model."""
    return control(**model_options)
