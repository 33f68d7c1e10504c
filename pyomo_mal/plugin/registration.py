"""Puts the solver into Pyomo's two factories, and lets a front write into a model."""

from pyomo.opt import SolverFactory as LegacySolverFactory
from pyomo.version import version_info

from pyomo_mal.front import loading
from pyomo_mal.plugin.legacy_solver import LegacyMalSolver
from pyomo_mal.plugin.loading import load_point
from pyomo_mal.solve.run import SOLVER_NAME

NEWER_INTERFACE_SINCE = (6, 9, 2)  # before that it was a preview, with other modules and names
_SUMMARY = "The Pareto front of a model with several objectives, by an augmented Lagrangian method"


def register() -> None:
    """Registers the solver "mal", and gives `Front.load_into` its writer."""
    loading.load_point = load_point
    if version_info >= NEWER_INTERFACE_SINCE:
        from pyomo.contrib.solver.common.factory import SolverFactory

        from pyomo_mal.plugin.contrib_solver import MalSolver

        SolverFactory.register(SOLVER_NAME, doc=_SUMMARY)(MalSolver)
    # Last, because the newer factory enters a wrapper of its own here, which would drop all points but one.
    LegacySolverFactory.register(SOLVER_NAME, doc=_SUMMARY)(LegacyMalSolver)
