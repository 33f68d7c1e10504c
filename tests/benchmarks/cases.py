"""The models that are compared, and the peers that suit each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyomo.environ as pyo

from models import design, paper
from models.control import control
from models.dispatch import dispatch
from models.energy import energy
from models.portfolio import portfolio
from models.power_flow import power_flow
from models.transport import transport


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    build: Callable[[], pyo.ConcreteModel]
    points: int
    peers: tuple[str, ...]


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
]
