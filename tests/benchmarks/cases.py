"""The models that are compared, and the peers that suit each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyomo.environ as pyo

from models import design, paper
from models.commitment import commitment
from models.control import control
from models.depots import depots
from models.dispatch import dispatch
from models.energy import energy
from models.holdings import holdings
from models.portfolio import portfolio
from models.power_flow import power_flow
from models.schedule import schedule
from models.transport import transport
from tests.benchmarks import discrete


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    build: Callable[[], pyo.ConcreteModel]
    points: int
    peers: tuple[str, ...]
    whole: bool = False  # its front is finite, with no more than `points` points


# NSGA-II is left out of the operations group: it finds no point that holds hundreds of equalities.
CASES = [
    *(Case(name, "paper", build, 100, ("IPOPT", "NSGA-II")) for name, build in paper.PROBLEMS.items()),
    *(Case(name, "design", build, 100, ("IPOPT", "NSGA-II")) for name, build in design.PROBLEMS.items()),
    Case("transport", "operations", transport, 50, ("IPOPT", "HiGHS")),
    Case("energy", "operations", energy, 50, ("IPOPT", "HiGHS")),
    Case("portfolio", "operations", portfolio, 50, ("IPOPT",)),
    Case("dispatch", "operations", dispatch, 50, ("IPOPT",)),
    Case("control", "operations", control, 50, ("IPOPT",)),
    Case("power_flow", "operations", power_flow, 50, ("IPOPT",)),
    Case("power_flow_500", "operations", partial(power_flow, buses=500), 50, ("IPOPT",)),
    Case("knapsack_50", "integer", discrete.knapsack, 100, ("HiGHS MIP",), whole=True),
    Case("knapsack_100", "integer", partial(discrete.knapsack, 100), 200, ("HiGHS MIP",), whole=True),
    Case("crew", "integer", discrete.crew, 100, ("HiGHS MIP",), whole=True),
    Case("schedule", "integer", schedule, 100, ("HiGHS MIP",), whole=True),
    Case("depots", "integer", depots, 40, ("HiGHS MIP",)),
    Case("commitment", "integer", commitment, 20, ("HiGHS MIP",)),
    Case("holdings", "integer_nonlinear", holdings, 50, ("SCIP",)),
    Case("reactors", "integer_nonlinear", discrete.reactors, 50, ("SCIP",)),
    Case("commitment_curved", "integer_nonlinear", partial(commitment, 6, 12, curved=True), 20, ("SCIP",)),
    Case("pressure_vessel", "integer_nonlinear", discrete.pressure_vessel, 100, ("SCIP",)),
    Case("spares", "integer_nonlinear", discrete.spares, 100, ("SCIP",), whole=True),
    Case("best_subset", "integer_nonlinear", discrete.best_subset, 100, ("SCIP",), whole=True),
]
