"""Models on which a library's tolerances, or our own rounding, would give a false claim or cost the front.

Each expected value is a closed form, or that of a point that Pyomo evaluates.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, log10, sin
from pyomo.gdp import Disjunction

import pyomo_mal as mal

BINARY = (0, 1, int)


def model(**variables):
    """Each variable is (lower, upper), or (lower, upper, int)."""
    m = pyo.ConcreteModel()
    for name, spec in variables.items():
        m.add_component(name, pyo.Var(bounds=spec[:2], within=pyo.Integers if len(spec) > 2 else pyo.Reals))
    m.c, m.f = pyo.ConstraintList(), pyo.ObjectiveList()
    return m


def witness(m, **point):
    """The objectives at a point that meets every bound and constraint exactly."""
    for name, value in point.items():
        x = m.component(name)
        x.set_value(value)
        assert (x.lb is None or x.lb <= value) and (x.ub is None or value <= x.ub)
    assert all(pyo.value(row.expr) for row in m.c.values())
    values = np.array([pyo.value(f) for f in m.f.values()])
    for name in point:
        m.component(name).set_value(None)
    return values


def solve(m, **options):
    return pyo.SolverFactory("mal").solve(m, load_solutions=False, timelimit=30, **options)


def assert_no_false_claim(results, values):
    """A weak proof, or none, passes. Only a claim that this feasible point contradicts fails."""
    front = results.front
    assert results.solver.termination_condition != "infeasible", results.solver.message
    assert len(front), results.solver.message
    ranges, size = np.abs(front.nadir - front.ideal), np.abs(front.objectives).max(axis=0)
    missed = ((front.objectives - values) / np.where(ranges > 0, ranges, size)).max(axis=1).min()
    assert not missed > front.gap + 1e-4, f"gap {front.gap:.3g}, but {values} is missed by {missed:.3g}"


# A row's constant is moved to its limit, with a rounding error


@pytest.mark.parametrize(
    ("overhead", "first", "second", "budget"), [(20000, 0.1, 0.7, 20000.8), (10000, 19.99, 5.49, 10025.48)]
)
def test_a_budget_that_is_met_to_the_cent_beside_a_big_m(overhead, first, second, budget):
    m = model(a=BINARY, b=BINARY, on=BINARY, x=(0, None))
    m.c.add(m.x <= 1e7 * m.on)
    m.c.add(m.x >= 5)
    m.c.add(overhead + first * m.a + second * m.b <= budget)
    m.f.add(m.x + m.on - 10 * m.a - 10 * m.b)
    assert_no_false_claim(solve(m), witness(m, a=1, b=1, on=1, x=5))


def test_a_limit_that_is_the_value_of_a_plan():
    m = model(a=BINARY, b=BINARY, on=BINARY, x=(0, None))
    m.c.add(m.x <= 1e7 * m.on)
    m.c.add(m.x >= 5)
    m.f.add(20000 + 0.1 * m.a + 0.7 * m.b)
    m.f.add(m.x + m.on - 10 * m.a - 10 * m.b)
    values = witness(m, a=1, b=1, on=1, x=5)
    mal.tag(m.f[1], limit=float(values[0]))
    assert solve(m, points=1, select="f[2]").front.objectives[0, 1] == pytest.approx(values[1])


def test_a_limit_that_many_points_meet_by_rounding_beside_a_large_constant():
    m = model(x=(-3, -2))
    m.f.add(1e6 + 1e-8 * pyo.atan(0.06 * m.x + 0.03))
    m.f.add(-m.x)
    values = witness(m, x=-2.2)
    mal.tag(m.f[1], limit=float(values[0]))
    assert solve(m, points=4).front.ideal[1] <= values[1]


def test_an_lp_whose_trade_off_is_lost_in_rounding_is_not_complete():
    m = model(a=(-3, 1), b=(0, 5))
    m.c.add(16 * m.a + 10 * m.b <= -1.5)
    m.f.add(2e9 * m.a + 1e9 * m.b)
    m.f.add(1e7 - 1.2e-7 * m.a - 7e-8 * m.b)
    mal.tag(m.f[2], limit=1e7 + 2.2e-8)
    assert not solve(m, points=4).front.complete


def test_a_flat_end_of_a_continuous_front_is_tested_for_ties():
    """Only t = 1 minimises the second objective. The well at x = 3 appears there alone, and beats no other point."""
    m = model(x=(-1, 4), t=(0, 1))
    m.f.add(m.t + 0.01 * m.x**2 - 0.3 * m.t**40 * pyo.exp(-20 * (m.x - 3) ** 2))
    m.f.add((1 - m.t) ** 2)
    front = solve(m, points=4, starts=0, proof=True).front
    assert front.objectives[:, 0].max() <= witness(m, x=3, t=1)[0] + 1e-3


# SCIP takes a lower bound below 1e-9 for zero, and fixes the variable at the pole there


def test_a_divisor_with_a_lower_bound_of_1e_10_is_not_infeasible():
    m = model(v=(1e-10, 10), q=(0, 3), on=BINARY)
    m.c.add((1 + m.q) / m.v >= 2)
    m.c.add(m.q <= 3 * m.on)
    m.c.add(m.q * m.q >= 1)
    m.f.add(m.q + m.on)
    m.f.add(-m.v)
    assert_no_false_claim(solve(m, points=3), witness(m, v=1, q=1, on=1))


def test_a_logarithm_with_a_lower_bound_of_1e_10():
    m = model(y=(1e-10, 1), n=(0, 5, int))
    m.f.add(log10(m.y) + (m.n - 2) ** 2)
    assert_no_false_claim(solve(m), witness(m, y=1e-5, n=2))


# SCIP keeps the argument of a logarithm above 1e-9


def test_a_failure_probability_of_1e_10_is_not_infeasible():
    m = model(n=(1, 8, int), p=(0.01, 0.1))
    m.c.add(log10(m.p**m.n) <= -10)
    m.f.add(m.n + 0.02 / m.p)
    assert_no_false_claim(solve(m), witness(m, n=6, p=0.02))


# SCIP takes an exponential above 1e20 for infinity


def test_a_sharp_softplus():
    m = model(x=(0, 1), y=(0, 3), z=BINARY)
    m.f.add(-log(1 + exp(80 * m.x)) / 8 + sin(20 * m.x) * m.y + m.z)
    assert_no_false_claim(solve(m), witness(m, x=0.87, y=3, z=0))


# A proof must never cost the answer


def test_a_refuted_verdict_does_not_cost_the_solution():
    m = model(p=(1e-4, 0.1), q=(1e-4, 0.1), r=(1e-4, 0.1))
    m.c.add(log10(m.p * m.q * m.r) <= -10)
    m.f.add(1 / m.p + 1 / m.q + 1 / m.r)
    assert solve(m).front.ideal[0] == pytest.approx(3 * 10 ** (10 / 3), rel=1e-4)  # as with proof=False


# A tie that was broken in ranges a million times too wide must be broken again


@pytest.mark.parametrize("mip_solver", ["auto", "highs"])
def test_a_globally_pareto_optimal_point_is_not_dominated(mip_solver):
    tops = [1e9, 1e9, None, 1e9, 7, 7, None, 1e9, 1e9]
    m = model(**{f"x{k}": (0, top) if k in (3, 8) else (0, top, int) for k, top in enumerate(tops)})
    x = [m.component(f"x{k}") for k in range(9)]

    def bowls(*pairs):
        return sum(exp((x[k] - centre) / 4) - (x[k] - centre) / 4 for k, centre in pairs)

    m.f.add(
        bowls((6, 1), (7, 7), (3, 2), (5, 0)) + x[0] - 3 * x[2] + 3 * x[4] + 6 * x[5] - 3 * x[6] - 3 * x[7] + 9 * x[8]
    )
    m.f.add(bowls((3, 0), (4, 0), (6, 1), (7, 1)) + 3 * x[0] - 5 * x[1] - x[2] + 6 * x[3] + 14 * x[4] + 2 * x[5])
    m.f.add(bowls((4, 1), (8, 1), (5, 2), (1, 0)) + 5 * x[1] - 3 * x[4] - 15 * x[8] + 1e6)
    m.c.add(5 * x[0] + x[2] + x[7] <= 42)
    m.c.add(-12288 * x[2] + 4096 * x[5] - 12288 * x[6] + 8192 * x[7] <= 45056)
    m.c.add(0.078125 * x[8] + 0.015625 * x[4] <= 0.09375)
    m.c.add(-x[0] - 3 * x[4] - x[5] <= -7)
    m.c.add(5 * x[8] + 5 * x[5] + 2 * x[7] <= 19)
    m.c.add(-x[8] + 5 * x[6] + 2 * x[7] <= 18)
    m.c.add(-0.046875 * x[8] + 0.015625 * x[2] + 0.015625 * x[6] + 0.015625 * x[7] <= 0.078125)
    m.c.add(5 * x[1] + x[2] - x[3] + x[5] <= 36)
    m.c.add(x[0] + 2 * x[4] + 5 * x[7] <= 42)
    best = witness(m, **{f"x{k}": value for k, value in enumerate([2, 0, 2, 7, 1, 2, 1, 2, 1])})  # the least f[3]
    front = solve(m, points=3, mip_solver=mip_solver).front
    assert front.objectives[:, 2].min() == pytest.approx(best[2], abs=0.05)
    is_dominated = (front.objectives >= best - 1e-6).all(axis=1) & (front.objectives > 2 * best).any(axis=1)
    assert not is_dominated.any(), f"{front.objectives[is_dominated]} is dominated by {best}"


# In a disjunct, a variable and its gated copy differ by 1e-10, which a root at its foot makes 1e-5


@pytest.mark.parametrize(
    ("term", "least"),
    [(lambda x, y: pyo.acos(y) * x, -1.5 * np.pi), (lambda x, y: 3 * pyo.sqrt(1 + y) * (2 + x) + x * y, -1.5)],
    ids=["acos", "sqrt"],
)
def test_a_disjunct_whose_optimum_is_at_the_edge_of_a_domain(term, least):
    m = model(x=(-1.5, 1.5), y=(-1, 1), cost=(-9, 19))
    m.d = Disjunction(expr=[[term(m.x, m.y) <= m.cost], [m.cost >= 5, m.x == -1.5]])
    m.f.add(m.cost)
    results = solve(m)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert results.front.ideal[0] == pytest.approx(least, abs=1e-3)  # at y = -1


# Plateaus, and the edges of domains


def test_a_saturating_benefit_has_a_whole_front():
    m = model(x=(0, 1e6))
    m.f.add(exp(-m.x) - 1)
    m.f.add(m.x)
    assert len(solve(m, points=20).front) == 20  # as it has with a bound of 1e5


@pytest.mark.parametrize("curve", [lambda x: exp(-x), lambda x: -pyo.tanh(x), lambda x: -pyo.atan(x)])
@pytest.mark.parametrize("top", [1e6, 1e9])
def test_other_plateaus(curve, top):
    m = model(x=(0, top))
    m.f.add(curve(m.x))
    m.f.add(m.x)
    results = solve(m, points=10)
    assert results.solver.termination_condition == "optimal" and len(results.front) == 10


@pytest.mark.parametrize(
    ("objectives", "ideal"),
    [
        (lambda x, y: (x, x**1.5 - 3 * x + y * y), (0, -4)),
        (lambda x, y: (x, x - 2 * pyo.sqrt(2 * x - 6) + y * y), (3, 1)),
        (lambda x, y: (x + y + (x - y) ** 2, (x + y) ** 2.5 - 2.5 * (x + y) + (x - y) ** 2), (0, -1.5)),
        (lambda x, y: (x, pyo.acos(x / 2) + y * y), (-2, 0)),
        (lambda x, y: (x, y * y - pyo.sqrt(4 - x * x)), (-2, -2)),
    ],
    ids=["power", "shifted root", "sum", "acos", "circle"],
)
def test_an_end_at_the_edge_of_a_domain_that_no_bound_marks(objectives, ideal):
    m = model(x=(None, None), y=(None, None))
    for objective in objectives(m.x, m.y):
        m.f.add(objective)
    results = solve(m, points=3)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert results.front.ideal == pytest.approx(ideal, abs=2e-3)


# What is brought into SCIP's range gets a true proof


def proven(m, **options):
    results = solve(m, **options)
    assert results.front.proven_global, results.solver.message
    return results.front


def test_each_number_of_redundant_pumps_is_on_the_front():
    m = model(n=(1, 6, int), chance=(1e-15, 1e-2))
    m.c.add(log(m.chance) == m.n * np.log(0.004))
    m.f.add(m.n)
    m.f.add(log10(m.chance))
    assert sorted(proven(m, points=10).objectives[:, 0].round()) == [1, 2, 3, 4, 5, 6]


def test_a_ph_near_twelve():
    m = model(h=(1e-14, 1), z=BINARY)
    m.f.add(5 + (-log10(m.h) - 12) ** 2 * (1 + m.z) + m.z)
    assert proven(m).objectives[0, 0] == pytest.approx(5, rel=1e-3)


def test_a_level_in_decibels():
    m = model(power=(1e-13, 1), z=BINARY)
    m.f.add(200 + 10 * log10(m.power) + 3 * sin(log10(m.power)) + m.z)
    assert proven(m).objectives[0, 0] == pytest.approx(70 + 3 * np.sin(-13), rel=1e-3)


@pytest.mark.parametrize("least", [1e-10, 1e-13, 1e-20])
def test_the_engine_follows_a_logarithm_down_to_a_tiny_bound(least):
    m = model(p=(least, 1))
    m.f.add(10 * log10(m.p) + 3 * sin(log10(m.p)))
    assert solve(m, proof=False).front.variables[0, 0] == pytest.approx(least, rel=1e-6, abs=0)


def test_a_reliability_target_of_1e_12():
    m = model(p=(1e-6, 0.1), q=(1e-6, 0.1), r=(1e-6, 0.1))
    m.c.add(log10(m.p * m.q * m.r) <= -12)
    m.f.add(1 / m.p + 1 / m.q + 1 / m.r)
    assert proven(m).objectives[0, 0] == pytest.approx(3e4, rel=1e-4)


def test_a_bound_covers_a_negative_power_near_zero():
    m = model(x=(1e-10, 1))
    m.f.add(-1e-4 / pyo.sqrt(m.x) - 8 * m.x**2)
    assert solve(m).problem.lower_bound <= -10 + 1e-6


def test_an_integer_in_the_tens_of_millions():
    m = model(a=(-1e12, 1e12, int), b=(0, 1))
    m.f.add(exp((m.a - 2801565) / 1e8) - m.a / 1e8)
    m.f.add(((m.a + 40527856) / 1e8) ** 2 + 2 * m.b)
    results = solve(m, points=6)
    assert results.front.proven_global and "whole number" not in results.solver.message
    for a in range(-40_000_000, 2_000_000, 3_000_000):
        assert_no_false_claim(results, witness(m, a=a, b=0))


def test_an_equality_holds_to_the_rounding_error_of_its_terms():
    """The totals are near 1e12, where the next number is 1e-4 away."""
    flows = {f"x{k}": (1e9 * (k + 1) / 3, 1e11) for k in range(40)}
    m = model(total=(None, None), **flows)
    x = [m.component(name) for name in flows]
    m.c.add(m.total - sum((1 + k / 7) * flow for k, flow in enumerate(x)) == 0)
    m.f.add(m.total)
    m.f.add(-sum(x))
    results = solve(m, points=5)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert results.front.ideal[0] == pytest.approx(sum((1 + k / 7) * 1e9 * (k + 1) / 3 for k in range(40)))
