"""Seeded random convex models, against Clarabel through CVXPY, and the example models against IPOPT."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from models.control import control
from models.dispatch import dispatch
from models.energy import energy
from models.portfolio import portfolio
from models.power_flow import power_flow
from models.transport import transport
from tests.benchmarks.nlp import Nlp
from tests.benchmarks.peers import highs_sweep, ipopt_sweep
from tests.benchmarks.quality import measure
from tests.solving import front_of, pyomo_violation


class RandomModel:
    """Linear or quadratic objectives over equalities, inequalities, a ball and a box that all hold at one point."""

    def __init__(self, seed, objectives=2):
        self.random = random = np.random.default_rng(seed)
        self.size = n = int(random.integers(4, 12))
        inside = random.uniform(-0.5, 0.5, n)
        self.equal, self.below = random.normal(size=(n // 4, n)), random.normal(size=(n, n))
        self.equal_to, self.below_of = self.equal @ inside, self.below @ inside + random.uniform(0.1, 1, n)
        self.roots = [random.normal(size=(random.integers(3), n)) for _ in range(objectives)]
        self.costs = random.normal(size=(objectives, n))

    def pyomo(self, disguised=False):
        """Disguised, it has other units for everything, the reverse order, and maximises its last objective."""
        random, n, q = self.random, self.size, len(self.costs)
        unit, row_unit, self.factors = (10.0 ** (disguised * random.uniform(-3, 6, k)) for k in (n, 2 * n, q))
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(n), bounds=lambda _, i: (-unit[i], unit[i] if i % 2 else None))
        x = [m.x[i] / unit[i] for i in range(n)]

        def dot(row):
            return sum(float(a) * v for a, v in zip(row, x, strict=True))

        m.c, m.f, order = pyo.ConstraintList(), pyo.ObjectiveList(), -1 if disguised else 1
        rows = [k * dot(a) == k * b for k, a, b in zip(row_unit, self.equal, self.equal_to, strict=False)]
        rows += [k * dot(a) <= k * b for k, a, b in zip(row_unit[n:], self.below, self.below_of, strict=True)]
        for row in [*rows, sum(v**2 for v in x) <= n / 2][::order]:
            m.c.add(row)
        self.factors[0] *= order
        for k, root, cost in list(zip(self.factors, self.roots, self.costs, strict=True))[::order]:
            m.f.add(k * (dot(cost) + sum(dot(row) ** 2 for row in root)), sense=pyo.minimize if k > 0 else pyo.maximize)
        return m

    def least(self, weights):
        """The least weighted sum of the objectives, for each row of weights."""
        x, w = cp.Variable(self.size), cp.Parameter(len(self.costs), nonneg=True)
        parts = [
            cost @ x + sum(cp.square(row @ x) for row in root)
            for root, cost in zip(self.roots, self.costs, strict=True)
        ]
        rows = [self.equal @ x == self.equal_to, self.below @ x <= self.below_of, cp.sum_squares(x) <= self.size / 2]
        problem = cp.Problem(cp.Minimize(w @ cp.hstack(parts)), [*rows, x >= -1, x[1::2] <= 1])
        return np.array([problem.solve(solver="CLARABEL") for w.value in weights])


@pytest.mark.parametrize("seed", range(24))
def test_every_point_is_feasible_and_optimal(seed):
    case = RandomModel(seed, objectives=2 + seed % 3)
    model = case.pyomo()
    front = front_of(model, points=12)
    assert len(front) == 12 and front.proven_global and pyomo_violation(model, front) <= 1e-6
    assert (front.weights * front.objectives).sum(axis=1) == pytest.approx(case.least(front.weights), abs=1e-5)
    assert front.ideal == pytest.approx(case.least(np.eye(len(case.costs))), abs=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_the_front_does_not_depend_on_units_sense_or_order(seed):
    case = RandomModel(seed)
    plain, model = front_of(case.pyomo(), points=9).objectives, case.pyomo(disguised=True)
    front = front_of(model, points=9)
    restored = front.objectives[:, ::-1] / case.factors
    assert pyomo_violation(model, front) <= 1e-6
    assert np.abs((restored[restored[:, 0].argsort()] - plain) / np.ptp(plain, axis=0)).max() < 2e-3


@pytest.mark.parametrize(
    "build, peer",
    [
        (lambda: transport(8, 15, seed=5), highs_sweep),
        (lambda: energy(hours=48, seed=5), highs_sweep),
        (lambda: dispatch(12, 6, seed=5), ipopt_sweep),
        (lambda: portfolio(80, 4, seed=5), ipopt_sweep),
        (lambda: portfolio(90, 4, seed=5, dense=True), ipopt_sweep),
        (lambda: control(40, seed=5), ipopt_sweep),
        (lambda: power_flow(30, seed=5), ipopt_sweep),
    ],
)
def test_the_examples_match_an_independent_sweep(build, peer):
    model = build()
    nlp = Nlp(model)
    reference = nlp.evaluate(peer(nlp, 40))[0]
    front = front_of(model, points=20)
    quality = measure(front.objectives * nlp.signs, reference)
    assert quality.distinct == 20 and quality.off_front < 1e-4 and quality.end_miss < 1e-3 and quality.epsilon < 0.04
    assert pyomo_violation(model, front) <= 1e-6
