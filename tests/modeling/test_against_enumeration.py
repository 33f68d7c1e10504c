"""Random small discrete models: the optimum of our reformulation is that of trying every combination."""

from itertools import combinations, permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog

from tests.modeling.milp import dot, holds, optimum
from tests.modeling.test_derivatives import translated

SEEDS = range(40)


def assert_same(found, values):
    assert (found is None) if not values else found == pytest.approx(min(values), abs=1e-6)


def add_disjunction(block, x, random, depth):
    """Gives each way to satisfy it, as a list of (coefficients, limit, is_equality)."""
    count, xor = int(random.integers(2, 4)), bool(random.random() < 0.7)
    block.d = Disjunct(range(count))
    block.either = Disjunction(expr=list(block.d.values()), xor=xor)
    ways = []
    for disjunct in block.d.values():
        disjunct.c, own = pyo.ConstraintList(), []
        for _ in range(random.integers(1, 3)):
            a = random.integers(-3, 4, 3) * (random.random(3) < 0.6)
            a[random.integers(3)] = random.choice([-2, 1])
            own.append((a, float(random.integers(-4, 5)), random.random() < 0.25))
            disjunct.c.add(dot(a, x) == own[-1][1] if own[-1][2] else dot(a, x) <= own[-1][1])
        inner = add_disjunction(disjunct, x, random, depth - 1) if depth and random.random() < 0.4 else [[]]
        if random.random() < 0.1:
            disjunct.deactivate()
        else:
            ways += [own + rest for rest in inner]
    return ways


def assert_disjunctions_hold(block):
    for disjunction in block.component_data_objects(Disjunction, active=True):
        chosen = [disjunct for disjunct in disjunction.disjuncts if disjunct.indicator_var.value]
        assert len(chosen) == 1 or (chosen and not disjunction.xor)
        for disjunct in chosen:
            assert all(map(holds, disjunct.c.values()))
            assert_disjunctions_hold(disjunct)


@pytest.mark.parametrize("seed", SEEDS)
def test_nested_disjunctions(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=lambda _, k: (-4, 5) if k else (None, None))
    x, cost = list(m.x.values()), random.normal(size=3)
    m.reach = pyo.Constraint(expr=(-3, x[0] - x[1], 3))
    m.part = pyo.Block(range(2))
    ways = [add_disjunction(block, x, random, 1) for block in m.part.values()]
    m.f = pyo.Objective(expr=dot(cost, x))
    values = []
    for first, second in product(*ways):
        rows = [([1, -1, 0], 3), ([-1, 1, 0], 3)] + [(a, b) for a, b, _ in first + second]
        rows += [(-a, -b) for a, b, is_equality in first + second if is_equality]
        best = linprog(cost, *zip(*rows, strict=True), bounds=[(None, None), (-4, 5), (-4, 5)])
        values += [best.fun] if best.success else []
    assert_same(optimum(m), values)
    if values:
        assert_disjunctions_hold(m)


def proposition(m, random, depth):
    if not depth:
        if random.random() < 0.75:
            return m.y[int(random.integers(4))]
        limit, total = int(random.integers(3)), m.n[0] - int(random.integers(-1, 2)) * m.n[1]
        return [total <= limit, total == limit, total > limit, pyo.all_different(m.n[0], m.n[1], limit)][
            random.integers(4)
        ]
    parts, k = [proposition(m, random, int(random.integers(depth))) for _ in range(3)], int(random.integers(4))
    return [
        lambda: pyo.land(*parts),
        lambda: pyo.lor(*parts),
        lambda: pyo.lnot(pyo.lor(*parts[:2])),
        lambda: pyo.implies(*parts[:2]),
        lambda: pyo.equivalent(*parts[:2]),
        lambda: pyo.xor(*parts[:2]),
        lambda: pyo.exactly(k, *parts),
        lambda: pyo.atleast(k, *parts),
        lambda: pyo.atmost(k, *parts),
        lambda: pyo.atleast(m.n[0], *parts),
    ][random.integers(10)]()


@pytest.mark.parametrize("seed", SEEDS)
def test_logical_constraints(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.y, m.n = pyo.BooleanVar(range(4)), pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 2))
    m.rule = pyo.LogicalConstraint(expr=proposition(m, random, 3))
    counted = [*m.y.values(), proposition(m, random, 2)]
    m.f = pyo.Objective(expr=dot(random.normal(size=7), [*map(pyo.count_if, counted), *m.n.values()]))
    values = []
    for truths in product([False, True], repeat=4):
        m.y.set_values(dict(enumerate(truths)))
        for m.n[0].value, m.n[1].value in product(range(3), repeat=2):
            values += [pyo.value(m.f)] if pyo.value(m.rule.expr) else []
    assert_same(optimum(m), values)
    assert not values or (pyo.value(m.rule.expr) and pyo.value(m.f) == pytest.approx(min(values)))


def formula(m, random, depth):
    """Piecewise linear in the integers, with jumps."""
    if not depth:
        return dot(random.integers(1, 4, 2) * random.choice([-1, 1], 2), m.n.values()) + int(random.integers(-3, 4))
    a, b, c = (formula(m, random, level) for level in (depth - 1, int(random.integers(depth)), 0))
    on, other = (m.b[int(k)] for k in random.permutation(3)[:2])
    return [
        lambda: abs(a),
        lambda: MaxExpression([a, b, 1]),
        lambda: MinExpression([a, b]),
        lambda: a - b + on**2,
        lambda: on * a,
        lambda: a * (1 - on),
        lambda: on * other * a + (on - 2 * other) * b,
        lambda: pyo.Expr_if(c <= 0, a, b + 0.5),
        lambda: pyo.Expr_if(c == 1, a, 2.5),
        lambda: pyo.Expr_if(pyo.inequality(-2, c, 2, strict=True), 0.5, a),
    ][random.integers(10)]()


@pytest.mark.parametrize("seed", SEEDS)
def test_kinks_jumps_and_products(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.b, m.n = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(2), domain=pyo.Integers, bounds=(-2, 2))
    m.c = pyo.Constraint(expr=(-1, formula(m, random, 2), 4))
    m.f = pyo.Objective(expr=formula(m, random, 3) + dot(random.normal(size=5), [*m.b.values(), *m.n.values()]))
    values = []
    for bits in product([0, 1], repeat=3):
        m.b.set_values(dict(enumerate(bits)))
        for m.n[0].value, m.n[1].value in product(range(-2, 3), repeat=2):
            values += [pyo.value(m.f)] if holds(m.c) else []
    assert_same(optimum(m), values)
    assert not values or (holds(m.c) and pyo.value(m.f) == pytest.approx(min(values)))


@pytest.mark.parametrize("seed", range(24))
def test_ordered_sets(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    count, level, are_shares = [3, 6, 21][seed % 3], [1, 2, 2, 3][seed % 4], seed % 8 < 4
    bounds = (0, None) if are_shares else (-1, 2)
    m.x = pyo.Var(range(count), bounds=bounds)
    order, cost, size = random.permutation(count), random.normal(size=count), random.normal(size=count)
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights={int(k): place + 1 for place, k in enumerate(order)})
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1.5)
    m.fits = pyo.Constraint(expr=dot(size, m.x.values()) <= 0)
    m.f = pyo.Objective(expr=dot(cost, m.x.values()))
    windows = [order[k : k + level] for k in range(count - level + 1)]
    results = [linprog(cost[w], [size[w]], [0], [np.ones(level)], [1.5], bounds) for w in windows]
    assert_same(optimum(m), [best.fun for best in results if best.success])


@pytest.mark.parametrize("seed", range(20))
def test_fixed_charges(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    charge, rate, most = random.uniform(5, 50, 4), random.uniform(1, 3, 4), random.uniform(5, 20, 4)
    m.x = pyo.Var(range(4), bounds=lambda _, k: (0, most[k]))
    spellings = [
        lambda x, paid: pyo.Expr_if(x <= 0, 0, paid),
        lambda x, paid: pyo.Expr_if(x > 0, paid, 0),
        lambda x, paid: pyo.Expr_if(x == 0, 0, paid),
        lambda x, paid: pyo.Expr_if(3 * x >= 1e-9, paid, 0),
    ]
    m.f = pyo.Objective(expr=sum(spellings[(k + seed) % 4](x, charge[k] + rate[k] * x) for k, x in m.x.items()))
    m.need = pyo.Constraint(expr=sum(m.x.values()) == (need := random.uniform(0.1, 0.9) * most.sum()))
    values = []
    for used in product([0, 1], repeat=4):
        best = linprog(rate, A_eq=[np.ones(4)], b_eq=[need], bounds=[(0, top) for top in most * used])
        values += [best.fun + charge @ used] if best.success else []
    assert_same(optimum(m), values)
    assert pyo.value(m.f) == pytest.approx(min(values))


@pytest.mark.parametrize("seed", range(12))
def test_one_machine(seed):
    """With setup times between the tasks, release dates, and columns that are starts or ends."""
    random, m, tasks = np.random.default_rng(seed), pyo.ConcreteModel(), range(5)
    length, release, weight = random.integers(1, 9, 5), random.integers(0, 9, 5), random.uniform(1, 3, 5)
    delay = (length[:, None] if seed % 2 else length) + random.integers(0, 3, (5, 5)) * (seed % 3 > 0)
    m.t = pyo.Var(tasks, bounds=lambda _, j: (int(release[j]), 45))
    pairs = list(combinations(tasks, 2))
    m.order = Disjunction(pairs, rule=lambda m, i, j: [m.t[i] + delay[i, j] <= m.t[j], m.t[i] - m.t[j] >= delay[j, i]])
    m.f = pyo.Objective(expr=dot(weight, m.t.values()))
    values = []
    for order in permutations(tasks):
        t = {}
        for j in order:
            t[j] = max([release[j], *(t[i] + delay[i, j] for i in t)])
        values += [sum(weight[j] * t[j] for j in tasks)] if max(t.values()) <= 45 else []
    assert_same(optimum(m), values)


CURVES = [pyo.log, pyo.sqrt, pyo.exp, abs, lambda u: u**2, lambda u: 1 / u, lambda u: u**0.6, lambda u: pyo.exp(6 * u)]


@pytest.mark.parametrize("seed", range(20))
def test_nonlinear_cases_admit_just_the_points_that_pyomo_does(seed):
    """At random points, some setting of our binaries meets our rows exactly where the model holds, at Pyomo's value."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(2), bounds=(-2, 3)), pyo.Var(domain=pyo.Binary)
    x, y = m.x.values()

    def curve(choices=CURVES):
        return choices[random.integers(len(choices))]([x, y, x + 0.5 * y][random.integers(3)])

    m.either = Disjunction(expr=[[curve() + y <= 1], [curve() >= 0.5 * x, y >= 0.5], [x <= 1, curve() - curve() <= x]])
    total = CURVES[2:5:2]
    m.f = pyo.Objective(expr=m.b * (1 + x + curve(total)) + pyo.Expr_if(x + y <= 1, curve(total), 3 + y + curve(total)))
    translation = translated(m)
    problem, column = translation.problem, dict(zip(map(id, translation.variables), translation.columns, strict=True))
    points = np.zeros((2 ** len(problem.integers), problem.columns))
    points[:, problem.integers] = list(product([0, 1], repeat=len(problem.integers)))
    for x.value, y.value in random.uniform(-2, 3, (8, 2)).tolist():
        points[:, [column[id(x)], column[id(y)]]] = x.value, y.value
        with np.errstate(all="ignore"):
            settings = [translation.exact(point[None])[0] for point in points]
            rows = np.array([problem.functions.values(point[None], 0.0)[0] for point in settings])
        is_met = (problem.excess(rows[:, 1:]) <= 1e-7).all(axis=1)
        is_met &= ((problem.lower <= settings) & (settings <= problem.upper)).all(axis=1)
        is_met &= (np.array(settings) == points)[:, translation.columns].all(axis=1)
        for disjunct in m.either.disjuncts:
            is_chosen = points[:, column[id(disjunct.binary_indicator_var)]] == 1
            assert (is_met & is_chosen).any() == all(map(has_value_and_holds, disjunct.constraint.values()))
        for point, value in zip(points[is_met], rows[is_met, 0], strict=True):
            m.b.value = point[column[id(m.b)]]
            assert value == pytest.approx(pyo.value(m.f))


def has_value_and_holds(constraint):
    try:
        return holds(constraint, 0)
    except (TypeError, ValueError):
        return False
