"""Puts the solver into Pyomo's two factories, and lets a front write into a model."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from pyomo_mal.front import loading
from pyomo_mal.plugin.contrib_solver import MalSolver
from pyomo_mal.plugin.legacy_solver import LegacyMalSolver
from pyomo_mal.plugin.loading import load_point
from pyomo_mal.solve.run import SOLVER_NAME

_SUMMARY = "The Pareto front of a model with several objectives, by an augmented Lagrangian method"


def register() -> None:
    loading.load_point = load_point
    SolverFactory.register(SOLVER_NAME, doc=_SUMMARY)(MalSolver, LegacyMalSolver)
    # Again, because the line above labels the legacy class "new interface" in `pyomo help --solvers`.
    LegacySolverFactory.register(SOLVER_NAME, doc=_SUMMARY)(LegacyMalSolver)
