"""The shape that all the test problems share: a vector `x` in a box, objectives `f` and constraints `c`."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo


def box(*bounds: tuple[float, float]) -> tuple[pyo.ConcreteModel, list[Any]]:
    """A model with a variable `x[i]` for each (lower, upper) pair, and those variables as a list.

    They have no start values, so that a solver gets no hint.
    """
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, i: bounds[i])
    return m, list(m.x.values())


def minimize(m: pyo.ConcreteModel, objectives: Iterable[Any], subject_to: Iterable[Any] = ()) -> pyo.ConcreteModel:
    """Add the objectives `f[1]`, `f[2]`, ... and the constraints `c[1]`, `c[2]`, ... to `m`, and return it."""
    m.f = pyo.ObjectiveList()
    for objective in objectives:
        m.f.add(objective)
    m.c = pyo.ConstraintList()
    for relation in subject_to:
        m.c.add(relation)
    return m
