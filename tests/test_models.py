"""The example models and test problems: their sizes, and their values at points worked out from the formulas."""

from itertools import accumulate, permutations
from math import cos, e, exp, pi, sin, sqrt

import numpy as np
import pyomo.environ as pyo
import pytest

from models import (
    commitment,
    control,
    depots,
    design,
    dispatch,
    energy,
    holdings,
    paper,
    portfolio,
    power_flow,
    schedule,
    transport,
)
from tests.solving import front_of

PROBLEMS = paper.PROBLEMS | design.PROBLEMS
ROOT_2 = sqrt(2)


def objective_values(model):
    return [pyo.value(objective) for objective in model.component_data_objects(pyo.Objective, active=True)]


def size(model):
    """The counts of variables and of constraints."""
    return tuple(len(list(model.component_data_objects(kind))) for kind in (pyo.Var, pyo.Constraint))


def violated(model, tolerance=1e-8):
    """The names of the constraints and variables that are outside their limits."""
    values = [(c, pyo.value(c.body)) for c in model.component_data_objects(pyo.Constraint)]
    values += [(v, v.value) for v in model.component_data_objects(pyo.Var)]
    return [
        component.name
        for component, value in values
        if (component.lb is not None and value < component.lb - tolerance)
        or (component.ub is not None and value > component.ub + tolerance)
    ]


def fill(variable, value):
    variable.set_values(dict.fromkeys(variable, value))


def problem_at(name, point):
    model = PROBLEMS[name]()
    assert len(model.x) == len(point)
    model.x.set_values(dict(enumerate(point)))
    return model


KNOWN_VALUES = [
    ("dgo1", [pi / 2], [1, cos(0.7)]),
    ("bnh1", [1, 2], [20, 25]),
    ("sch", [3], [9, 1]),
    ("zdt1", [0.25] + [0] * 29, [0.25, 0.5]),
    ("zdt1", [1] + [0.01] * 29, [1, 1.09 - sqrt(1.09)]),
    ("zdt2", [0.5] + [0] * 29, [0.5, 0.75]),
    ("zdt2", [1] + [0.01] * 29, [1, 1.09 - 1 / 1.09]),
    ("jos1", [0.5] * 50, [0.25, 2.25]),
    ("fon", [50**-0.5] * 50, [0, 1 - exp(-4)]),
    ("mlf1", [pi], [0, -1 - pi / 20]),
    ("mlf1", [pi / 2], [1 + pi / 40, 0]),
    ("le1", [0, 0], [0, 0.5**0.25]),
    ("le1", [3, 4], [5**0.25, 18.5**0.25]),
    ("ikk1", [5, 3], [25, 225, 9]),
    ("dd1", [1, 2, 3, 4, -6], [66, 16]),
    ("deb", [0.5, 0.2], [0.5, 2 - 1.6 / e]),
    ("deb", [1, 0.6], [1, 1.2]),
    ("fds", [0] * 10, [2208.25, 1, 2]),
    ("fds", [1] * 10, [1361.58, e + 10, 2 / e]),
    ("tridia", [1, -1, 1], [1, 18, 27]),
    ("tnk", [1, 0.5], [1, 0.5]),
    ("osy", [5, 1, 5, 0, 5, 0], [-274, 76]),
    ("zdt3", [0.25] + [0] * 29, [0.25, 0.25]),
    ("zdt3", [0.1] + [1] * 29, [0.1, 9]),
    ("kursawe", [0, 0, 0], [-20, 0]),
    ("kursawe", [-1, 0, 0], [-10 - 10 * exp(-0.2), 1 - 5 * sin(1)]),
    ("dtlz2", [0.5] * 12, [0.5, 0.5, ROOT_2 / 2]),
    ("dtlz2", [0] * 12, [3.5, 0, 0]),
    ("four_bar_truss", [1, 2, 2, 1], [600 + 600 * ROOT_2, 0.04]),
    ("crashworthiness", [1] * 5, [1661.7078225, 8.3046, 0.0708]),
    ("welded_beam", [1, 1, 2, 1], [2.54801, 0.2744]),
]


@pytest.mark.parametrize(("name", "point", "expected"), KNOWN_VALUES)
def test_objectives_at_known_points(name, point, expected):
    assert objective_values(problem_at(name, point)) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_every_problem_has_a_known_point():
    assert (len(paper.PROBLEMS), len(design.PROBLEMS)) == (14, 8)
    assert {name for name, _, _ in KNOWN_VALUES} == set(PROBLEMS)


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("bnh1", [1, 2], []),
        ("bnh1", [0, 1], ["c[1]"]),
        ("tnk", [1, 1], []),
        ("tnk", [0.5, 0.5], ["c[1]"]),
        ("tnk", [2, 2], ["c[2]"]),
        ("osy", [5, 1, 5, 0, 5, 0], []),
        ("osy", [5, 2, 5, 1, 3, 0], ["c[1]", "c[4]", "c[5]"]),
        ("welded_beam", [2, 5, 8, 2], []),
        ("welded_beam", [3, 10, 2, 2], ["c[2]", "c[3]"]),
    ],
)
def test_constraints_at_known_points(name, point, expected):
    assert violated(problem_at(name, point)) == expected


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "jos1", "fon", "fds", "dtlz2"])
def test_size_is_a_parameter(name):
    assert size(PROBLEMS[name](n=5)) == (5, 0)


EXAMPLES = [
    (dispatch, {"hours": 5, "units": 3}, (15, 5 + 3 * 4)),
    (portfolio, {"assets": 8, "factors": 2}, (10, 3)),
    (portfolio, {"assets": 8, "factors": 2, "dense": True}, (8, 1)),
    (control, {"elements": 4}, (5 * 9, 2 * 9 + 2 * 8)),
    (transport, {"plants": 3, "markets": 4}, (12, 7)),
    (energy, {"hours": 6}, (5 + 7 * 6, 8 * 6)),
    (power_flow, {"buses": 3}, (2 * 3 + 2 + 4 * 2, 7 * 2 + 2 * 3)),
]


@pytest.mark.parametrize(("module", "sizes", "expected"), EXAMPLES)
def test_pyomo_solve_hook_builds_the_size_asked_for(module, sizes, expected):
    assert size(module.pyomo_create_model(None, sizes)) == expected


@pytest.mark.parametrize(("module", "sizes"), [example[:2] for example in EXAMPLES])
def test_seed_decides_the_data(module, sizes, capsys):
    def printed(seed):
        module.pyomo_create_model(None, sizes | {"seed": seed}).pprint()
        return capsys.readouterr().out

    assert printed(1) == printed(1) != printed(2)


def test_dispatch_in_proportion_to_capacity_is_feasible():
    m = dispatch.dispatch()
    total = sum(m.capacity.values())
    m.power.set_values({(u, t): m.demand[t] * m.capacity[u] / total for u, t in m.power})
    assert size(m)[0] == 1920
    assert violated(m) == []


def test_dispatch_at_full_power():
    m = dispatch.dispatch(hours=2, units=1)
    full = m.capacity[0]
    fill(m.power, full)
    hourly = [m.cost_curvature[0] * full**2 + m.fuel_price[0] * full, m.emission_rate[0] * full + 2 * e**3]
    assert objective_values(m) == pytest.approx(2 * np.array(hourly))
    assert violated(m) == ["balance[0]", "balance[1]"]
    m.power[0, 1] = 0.8 * full
    assert "ramp[0,1]" in violated(m)


def test_both_portfolio_forms_give_the_factor_model_variance():
    sparse, dense = (portfolio.portfolio(assets=4, factors=2, dense=dense) for dense in (False, True))
    holding = np.array([0.1, 0.2, 0.3, 0.4])
    exposure = holding @ np.reshape(list(sparse.loading.values()), (4, 2))
    sparse.exposure.set_values(dict(enumerate(exposure)))
    risk = exposure @ exposure + holding**2 @ list(sparse.own_variance.values())
    for m in (sparse, dense):
        m.holding.set_values(dict(enumerate(holding)))
        assert violated(m) == []
        assert objective_values(m) == pytest.approx([risk, holding @ list(m.mean_return.values())])
        assert m.gain.sense == pyo.maximize


def test_transport_in_proportion_to_supply_is_feasible():
    m = transport.transport(plants=3, markets=4)
    supply, demand = np.array(list(m.supply.values())), np.array(list(m.demand.values()))
    flow = np.outer(supply, demand) / demand.sum()
    m.flow.set_values(dict(np.ndenumerate(flow)))
    assert violated(m) == []
    expected = [flow.ravel() @ list(rate.values()) for rate in (m.freight_rate, m.carbon_rate)]
    assert objective_values(m) == pytest.approx(expected)


def test_control_integrates_over_the_horizon_and_follows_van_der_pol():
    m = control.control(elements=5)
    for variable, value in (
        (m.position, 2),
        (m.speed, 1),
        (m.force, 0.5),
        (m.position_rate, 1),
        (m.acceleration, -4.5),
    ):
        fill(variable, value)
    assert objective_values(m) == pytest.approx([50, 2.5])
    # Constant states contradict their rates, but only in the collocation equations.
    assert {name.split("[")[0] for name in violated(m)} == {"position_rate_disc_eq", "acceleration_disc_eq"}


def test_energy_from_gas_alone():
    m = energy.energy(hours=24)
    demand = np.array(list(m.demand.values()))
    for variable in m.component_objects(pyo.Var):
        fill(variable, 0)
    m.capacity["gas"] = demand.max()
    m.output.set_values({("gas", t): demand[t] for t in m.hours})
    yearly = 365 * demand.sum()
    assert violated(m) == []
    assert objective_values(m) == pytest.approx([85 * demand.max() + 0.058 * yearly, 2 * demand.max() + 0.36 * yearly])


def test_energy_battery_loses_on_the_way_in_and_out():
    m = energy.energy(hours=2)
    m.charge.set_values({0: 100, 1: 0})
    m.stored.set_values({0: 94, 1: 0})
    m.discharge.set_values({0: 0, 1: 88.36})
    assert [pyo.value(m.storage[t].body) for t in m.hours] == pytest.approx([0, 0])


@pytest.mark.parametrize(("buses", "seed"), [(2, 0), (5, 1), (30, 2), (120, 0), (1001, 3)])
def test_power_flow_is_feasible_at_the_network_operating_point(buses, seed):
    network, m = power_flow.synthetic_network(buses, seed), power_flow.power_flow(buses, seed)
    voltage, heat = network.voltage, 0.0
    m.voltage.set_values(dict(enumerate(abs(voltage))))
    m.angle.set_values(dict(enumerate(np.angle(voltage))))
    for i in m.generators:
        m.active_power[i], m.reactive_power[i] = network.generation[i].real, network.generation[i].imag
    for line, admittance in zip(network.lines, network.admittance, strict=True):
        for i, j in (line, line[::-1]):
            current = admittance * (voltage[i] - voltage[j])
            power = voltage[i] * current.conjugate()
            m.active_flow[i, j], m.reactive_flow[i, j] = power.real, power.imag
        heat += abs(current) ** 2 * (1 / admittance).real
    megawatts = 100 * network.generation.real
    cost = sum(price * megawatts[i] + 0.01 * megawatts[i] ** 2 for i, price in network.price.items())
    assert violated(m) == []
    assert objective_values(m) == pytest.approx([cost, 100 * heat])


def test_depots_with_one_site_serving_all_by_rail():
    m = depots.depots(sites=3, towns=4)
    assert size(m) == (3 + 3 * 4 * 2, 4 + 3)
    m.open.set_values({0: 1, 1: 0, 2: 0})
    m.ship.set_values({(i, j, k): m.demand[j] * (i == 0 and k == "rail") for i, j, k in m.ship})
    tonnes, tonne_km = sum(m.demand.values()), sum(m.demand[j] * m.distance[0, j] for j in m.towns)
    assert objective_values(m) == pytest.approx([m.rent[0] + 14 * tonnes + 0.09 * tonne_km, 3e-5 * tonne_km])
    assert violated(m) == ["hold[0]"]  # no site can take it all


def test_commitment_with_every_unit_at_the_same_load():
    m = commitment.commitment(units=3, hours=5)
    assert size(m) == (3 * 15, 4 * 15 + 5)
    fill(m.on, 1)
    m.start.set_values({(u, t): int(t == 0) for u, t in m.start})
    m.power.set_values({(u, t): m.capacity[u] * m.demand[t] / sum(m.capacity.values()) for u, t in m.power})
    assert violated(m) == []
    output = {u: sum(m.power[u, t].value for t in m.hours) for u in m.units}
    cost = sum(m.fuel[u] * output[u] + 5 * m.idle[u] + m.start_cost[u] for u in m.units)
    assert objective_values(m) == pytest.approx([cost, sum(m.carbon_rate[u] * (output[u] + 60) for u in m.units)])
    m.on[0, 2].value = 0
    assert violated(m) == ["most_power[0,2]", "starting[0,3]", "staying_on[0,2]"]


def test_the_front_of_the_schedule_is_that_of_all_orders():
    m, found = schedule.schedule(jobs=6), set()
    for order in permutations(m.jobs):
        ends = dict(zip(order, accumulate(m.length[j] for j in order), strict=True))
        found.add((max(0, *(ends[j] - m.due[j] for j in order)), sum(m.weight[j] * ends[j] for j in order)))
    best = sorted(p for p in found if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in found))
    assert len(best) > 1 and front_of(m).objectives == pytest.approx(np.array(best), abs=1e-5)
    assert all(sum(each.indicator_var.value for each in pair.disjuncts) == 1 for pair in m.order.values())


def test_holdings_of_two_assets():
    m = holdings.holdings(assets=4, most=2)
    m.share.set_values({0: 0.5, 1: 0.5, 2: 0, 3: 0})
    m.held.set_values({0: 1, 1: 1, 2: 0, 3: 0})
    risk = (m.covariance[0, 0] + 2 * m.covariance[0, 1] + m.covariance[1, 1]) / 4
    assert objective_values(m) == pytest.approx([risk, (m.mean_return[0] + m.mean_return[1]) / 2])
    assert violated(m) == []
    m.held[2].value = 1
    assert violated(m) == ["few", "no_token[2]"]
