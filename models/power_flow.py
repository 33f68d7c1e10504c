"""AC optimal power flow in polar form: generation cost against losses, a non-convex model.

The constraints follow the formulation of PGLib-OPF, without transformers and shunts. Electrical quantities are per
unit on a base of 100 MVA.
"""

from dataclasses import dataclass
from math import ceil, radians, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pyomo_mal as mal

BASE_MVA = 100.0
BUSES_PER_GENERATOR = 4
LARGEST_ANGLE = radians(30)


@dataclass(frozen=True)
class Network:
    """A grid, and one operating point within all its limits. Complex powers are active + j reactive."""

    lines: list[tuple[int, int]]
    admittance: np.ndarray  # by line
    rating: np.ndarray  # by line
    demand: np.ndarray  # by bus
    capacity: dict[int, float]  # by generator's bus
    price: dict[int, float]  # EUR per MWh, by generator's bus
    voltage: np.ndarray  # by bus, at the operating point
    generation: np.ndarray  # by bus, at the operating point


def synthetic_network(buses: int, seed: int) -> Network:
    """A meshed planar grid. Its demands and limits are fitted around an operating point, so it is feasible."""
    rng = np.random.RandomState(seed)
    lines = _lattice_lines(buses, rng)
    start, end = np.array(lines).T
    reactance = rng.uniform(0.02, 0.08, len(lines))
    admittance = 1 / (reactance * (rng.uniform(0.1, 0.3, len(lines)) + 1j))
    generators = np.arange(0, buses, BUSES_PER_GENERATOR)

    # Each generator serves the next few buses, which keeps flows small at any size.
    planned_demand = rng.uniform(0.2, 0.8, buses) * (1 + 0.3j)
    planned_injection = -planned_demand
    planned_injection[generators] += np.add.reduceat(planned_demand, generators)
    voltage = _approximate_voltage(start, end, admittance, planned_injection)

    # The exact flows at that voltage define the demands, and so absorb the approximation's error.
    current = admittance * (voltage[start] - voltage[end])
    sent, returned = voltage[start] * current.conj(), -voltage[end] * current.conj()
    injection = np.zeros(buses, complex)
    np.add.at(injection, start, sent)
    np.add.at(injection, end, returned)
    generation = np.zeros(buses, complex)
    generation[generators] = injection[generators] + planned_demand[generators]
    return Network(
        lines=lines,
        admittance=admittance,
        rating=np.maximum(abs(sent), abs(returned)) + rng.uniform(0.3, 1.5, len(lines)),
        demand=generation - injection,
        capacity={int(bus): abs(generation[bus]) * rng.uniform(1.3, 2.5) for bus in generators},
        price={int(bus): rng.uniform(15, 60) for bus in generators},
        voltage=voltage,
        generation=generation,
    )


def _lattice_lines(buses: int, rng: np.random.RandomState) -> list[tuple[int, int]]:
    """A path that snakes through a square lattice, and about half of the rungs between its rows."""
    width = ceil(sqrt(buses))
    path = [(bus - 1, bus) for bus in range(1, buses)]
    rungs = [(bus - 2 * (bus % width) - 1, bus) for bus in range(width, buses) if bus % width]
    return path + [rung for rung in rungs if rng.rand() < 0.5]


def _approximate_voltage(
    start: np.ndarray, end: np.ndarray, admittance: np.ndarray, injection: np.ndarray
) -> np.ndarray:
    """The power flow linearised at a voltage of one, turned so that bus 0 has the angle zero."""
    identity = sparse.eye_array(len(injection), format="csr")
    incidence = identity[start] - identity[end]
    laplacian = sparse.csc_array(incidence.T @ sparse.diags_array(admittance) @ incidence)
    deviation = np.r_[0, spsolve(laplacian[1:, 1:], injection[1:].conj())]
    return np.clip(1 + deviation.real - deviation.real.mean(), 0.95, 1.05) * np.exp(1j * deviation.imag)


def power_flow(buses: int = 120, seed: int = 0) -> pyo.ConcreteModel:
    """Serve the demand of a synthetic network within its voltage, angle and thermal limits, from a flat start."""
    network = synthetic_network(buses, seed)
    # An arc is a line seen from one of its ends.
    line_of = {arc: line for line, (i, j) in enumerate(network.lines) for arc in ((i, j), (j, i))}
    arcs_from: dict[int, list[tuple[int, int]]] = {bus: [] for bus in range(buses)}
    for arc in line_of:
        arcs_from[arc[0]].append(arc)

    m = pyo.ConcreteModel()
    m.buses = pyo.RangeSet(0, buses - 1)
    m.generators = pyo.Set(initialize=list(network.capacity))
    m.lines, m.arcs = pyo.Set(initialize=network.lines), pyo.Set(initialize=list(line_of))

    m.voltage = pyo.Var(m.buses, bounds=(0.94, 1.06), initialize=1)
    m.angle = pyo.Var(m.buses, initialize=0)
    m.angle[0].fix(0)
    m.active_power = pyo.Var(m.generators, bounds=lambda _, i: (0, network.capacity[i]))
    m.reactive_power = pyo.Var(m.generators, bounds=lambda _, i: (-network.capacity[i], network.capacity[i]))
    m.active_flow = pyo.Var(m.arcs, initialize=0)
    m.reactive_flow = pyo.Var(m.arcs, initialize=0)

    m.ohms_law = pyo.ConstraintList()
    for (i, j), line in line_of.items():
        conductance, susceptance = network.admittance[line].real, network.admittance[line].imag
        in_phase = m.voltage[i] ** 2 - m.voltage[i] * m.voltage[j] * pyo.cos(m.angle[i] - m.angle[j])
        in_quadrature = m.voltage[i] * m.voltage[j] * pyo.sin(m.angle[i] - m.angle[j])
        m.ohms_law.add(m.active_flow[i, j] == conductance * in_phase - susceptance * in_quadrature)
        m.ohms_law.add(m.reactive_flow[i, j] == -susceptance * in_phase - conductance * in_quadrature)

    @m.Constraint(m.arcs)
    def thermal_limit(m: pyo.ConcreteModel, i: int, j: int) -> Any:
        return m.active_flow[i, j] ** 2 + m.reactive_flow[i, j] ** 2 <= network.rating[line_of[i, j]] ** 2

    @m.Constraint(m.lines)
    def angle_limit(m: pyo.ConcreteModel, i: int, j: int) -> Any:
        return -LARGEST_ANGLE, m.angle[i] - m.angle[j], LARGEST_ANGLE

    @m.Constraint(m.buses)
    def active_balance(m: pyo.ConcreteModel, i: int) -> Any:
        generated = m.active_power[i] if i in m.generators else 0
        return generated - sum(m.active_flow[arc] for arc in arcs_from[i]) == network.demand[i].real

    @m.Constraint(m.buses)
    def reactive_balance(m: pyo.ConcreteModel, i: int) -> Any:
        generated = m.reactive_power[i] if i in m.generators else 0
        return generated - sum(m.reactive_flow[arc] for arc in arcs_from[i]) == network.demand[i].imag

    megawatts = {i: BASE_MVA * m.active_power[i] for i in m.generators}
    m.cost = mal.Minimize(expr=sum(network.price[i] * p + 0.01 * p**2 for i, p in megawatts.items()), unit="EUR/h")
    m.losses = mal.Minimize(expr=sum(megawatts.values()) - BASE_MVA * network.demand.real.sum(), unit="MW")
    return m


def pyomo_create_model(options: Any, model_options: dict[str, Any]) -> pyo.ConcreteModel:
    """The hook by which `pyomo solve --solver=mal models/power_flow.py` builds the model."""
    return power_flow(**model_options)
