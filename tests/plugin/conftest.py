import pyomo.environ as pyo
import pytest

import pyomo_mal  # noqa: F401 (registers the solver)


@pytest.fixture
def solver():
    return pyo.SolverFactory("mal")


@pytest.fixture
def newer_solver():
    """The solver of `pyomo.contrib.solver`, where Pyomo has that interface."""
    return pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory("mal")


@pytest.fixture
def model():
    """The Pareto set is 1 ≤ x ≤ 3 with y = 0, and by symmetry the compromise is x = 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=-4)
    m.y = pyo.Var(bounds=(0, None), initialize=7)
    m.unused = pyo.Var(initialize=9)
    m.near = pyo.Objective(expr=(m.x - 1) ** 2 + m.y)
    m.far = pyo.Objective(expr=(m.x - 3) ** 2 + m.y)
    m.room = pyo.Constraint(expr=m.x + m.y <= 10)
    return m


@pytest.fixture
def infeasible(model):
    model.low = pyo.Constraint(expr=model.x <= 1)
    model.high = pyo.Constraint(expr=model.x >= 2)
    return model


@pytest.fixture
def ending_with(monkeypatch):
    """Makes solves end with a given status and message, after they have found their points."""
    from dataclasses import replace

    from pyomo_mal.solve import pipeline

    def arrange(status, message="Stopped."):
        compute = pipeline.compute
        monkeypatch.setattr(pipeline, "compute", lambda *args: replace(compute(*args), status=status, message=message))

    return arrange
