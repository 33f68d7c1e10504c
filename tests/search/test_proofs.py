"""Seeded random LPs and convex QPs with two to six objectives, against HiGHS, Clarabel and enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_mal as mal
from models import design
from models.box import box, minimize
from pyomo_mal.mip.lp import Lp
from pyomo_mal.search.recipes import choosing
from tests.solving import front_of, parabolas, pyomo_violation, solve


class Polytope:
    """Objectives c·x + d·x² over A x ≤ b and x ≥ 0. Small whole numbers give it ties and weakly optimal faces."""

    def __init__(self, seed, objectives, curved=False, size=6):
        self.random = random = np.random.default_rng([seed, objectives])
        self.rows = np.vstack([random.integers(-1, 5, (4, size)), np.ones(size)]).astype(float)
        self.limits = random.integers(20, 60, len(self.rows)).astype(float)
        self.costs = random.integers(-4, 3, (objectives, size)) * (random.random((objectives, size)) < 0.7) * 1.0
        self.costs[np.arange(objectives), np.arange(objectives) % size] = -5.0
        self.squares = curved * random.integers(3, size=(objectives, size)) / 10

    def pyomo(self, disguise=None):
        random, n = self.random, self.costs.shape[1]
        unit = 10.0 ** random.integers(-5, 6, n) if disguise == "units" else np.ones(n)
        origin = random.uniform(-1e4, 1e4, n) * (disguise == "origin")
        order = random.permutation(n) if disguise == "order" else range(n)
        m = pyo.ConcreteModel()
        m.u = pyo.Var(range(n), bounds=lambda _, i: (origin[i], 1e9 if disguise == "loose" else None))
        x = [(m.u[i] - origin[i]) * unit[i] for i in range(n)]
        m.c, m.f = pyo.ConstraintList(), pyo.ObjectiveList()
        for k in random.permutation(len(self.rows)) if disguise == "order" else range(len(self.rows)):
            m.c.add(sum(self.rows[k, i] * x[i] for i in order) <= self.limits[k])
        for costs, squares in zip(self.costs, self.squares, strict=True):
            m.f.add(sum(costs[i] * x[i] + (squares[i] * x[i] ** 2 if squares[i] else 0) for i in order))
        return m

    def values(self, x):
        return x @ self.costs.T + x**2 @ self.squares.T

    def depths(self, tops, yard):
        """For each top, the largest t at which a feasible point is at or below top − t·yard."""
        x, t, top = cp.Variable(self.costs.shape[1], nonneg=True), cp.Variable(), cp.Parameter(len(yard))
        rows = [self.rows @ x <= self.limits, self.costs @ x + self.squares @ cp.square(x) <= top - t * yard]
        problem = cp.Problem(cp.Maximize(t), rows)
        return np.array([problem.solve(solver="CLARABEL") for top.value in tops])

    def samples(self, count):
        """Values of feasible points on the front or near it."""
        x, w = cp.Variable(self.costs.shape[1], nonneg=True), cp.Parameter(len(self.costs), nonneg=True)
        problem = cp.Problem(
            cp.Minimize(w @ (self.costs @ x + self.squares @ cp.square(x))), [self.rows @ x <= self.limits]
        )
        weights = np.vstack([np.eye(len(self.costs)), self.random.dirichlet(np.full(len(self.costs), 0.4), count)])
        found = np.array([(problem.solve(solver="CLARABEL"), x.value)[1] for w.value in weights])
        first, second = self.random.integers(len(found), size=(2, 2000))
        return self.values(found[first] + self.random.random((2000, 1)) ** 3 * (found[second] - found[first]))

    def gain(self, point):
        """By HiGHS: the most that the objectives can gain in all, with none of them worse."""
        rows, limits = np.vstack([self.rows, self.costs]), np.append(self.limits, point + 1e-10)
        return point.sum() - linprog(self.costs.sum(axis=0), rows, limits).fun

    def vertices(self):
        """The images of all basic solutions that no mixture of the others matches."""
        n = self.costs.shape[1]
        rows, limits = np.vstack([self.rows, -np.eye(n)]), np.append(self.limits, np.zeros(n))
        bases = [
            list(k) for k in itertools.combinations(range(len(rows)), n) if abs(np.linalg.det(rows[list(k)])) > 0.5
        ]
        x = np.array([np.linalg.solve(rows[k], limits[k]) for k in bases])
        values = np.unique(self.values(x[(x @ rows.T <= limits + 1e-9).all(axis=1)]).round(8), axis=0)

        def is_matched(k):
            others = np.delete(values, k, axis=0)
            return linprog(np.zeros(len(others)), others.T, values[k] + 1e-6, np.ones((1, len(others))), [1]).success

        return values[[not is_matched(k) for k in range(len(values))]]


def epsilon(front, values):
    return ((front.objectives[:, None] - values) / np.ptp(front.objectives, axis=0)).max(axis=2).min(axis=0).max()


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("objectives, seed", list(itertools.product(range(2, 7), range(3))))
def test_no_feasible_point_beats_a_stated_gap(objectives, seed, curved):
    case = Polytope(seed, objectives, curved)
    front = front_of(model := case.pyomo(), points=15)
    assert len(front) == 15 and front.proven_global and pyomo_violation(model, front) <= 1e-6
    assert front.point_gaps.max() < 1e-6
    assert (case.depths(front.objectives, np.ptp(front.objectives, axis=0)) <= front.point_gaps + 1e-7).all()
    seen = epsilon(front, case.samples(25))
    assert seen <= front.gap + 1e-7
    assert objectives > 3 or front.gap < 2 * seen + 0.02


@pytest.mark.parametrize("objectives, seed", list(itertools.product(range(2, 7), range(5))))
def test_no_point_of_an_lp_is_even_weakly_dominated(objectives, seed):
    case = Polytope(seed, objectives)
    assert max(map(case.gain, front_of(case.pyomo(), points=12).objectives)) < 1e-6


@pytest.mark.parametrize("disguise", ["units", "origin", "order", "loose"])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("objectives", range(2, 7))
def test_a_disguise_leaves_the_front_as_it_was(objectives, curved, disguise):
    """With more than two objectives the points may lie elsewhere on it."""
    case = Polytope(7, objectives, curved)
    plain, front = front_of(case.pyomo(), points=10), front_of(case.pyomo(disguise), points=10)
    span = np.ptp(plain.objectives, axis=0)
    assert len(front) == 10 and front.proven_global and np.abs((front.ideal - plain.ideal) / span).max() < 1e-6
    assert np.abs(case.depths(front.objectives, span)).max() < 1e-5
    assert epsilon(front, plain.objectives) <= front.gap + 1e-6
    assert objectives > 2 or np.abs((front.objectives - plain.objectives) / span).max() < 1e-3


@pytest.mark.parametrize("objectives, seed", list(itertools.product([2, 3, 4], range(5))))
def test_all_the_vertices(objectives, seed):
    case = Polytope(seed, objectives, size=5)
    front, expected = front_of(case.pyomo(), points="all"), case.vertices()
    assert front.complete and len(front) == len(expected)
    assert np.abs(front.objectives[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-6


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("objectives, gap, most", [(2, 0.1, 8), (2, 0.002, 300), (3, 0.05, 150), (4, 0.15, 100)])
def test_a_gap_is_met_with_few_points(objectives, gap, most, curved):
    case = Polytope(1, objectives, curved)
    front = front_of(case.pyomo(), gap=gap)
    assert epsilon(front, case.samples(25)) - 1e-7 <= front.gap <= gap and len(front) <= most


@pytest.mark.parametrize("curved", [False, True])
def test_points_are_a_ceiling_beside_a_gap(curved):
    results = solve(Polytope(1, 2, curved).pyomo(), gap=1e-3, points=9)
    assert len(results.front) == 9 and results.front.gap > 1e-3 and "is not met" in results.solver.message


@pytest.mark.parametrize("build", [design.tnk, parabolas])
def test_all_points_of_a_curved_front_are_refused(build):
    with pytest.raises(ValueError, match="not linear"):
        solve(build(), points="all")


def test_nothing_is_proven_without_convexity():
    front = front_of(design.tnk(), points=10)
    assert np.isnan([front.gap, *front.point_gaps]).all() and not front.proven_global and not front.complete


@pytest.mark.parametrize("curved", [False, True])
def test_a_callback_sees_the_front_grow_and_can_stop_it(curved):
    seen, case = [], Polytope(2, 3, curved)
    results = solve(case.pyomo(), points=200, callback=lambda front: seen.append(len(front)) or len(front) >= 10)
    front = results.front
    assert results.solver.termination_condition == "userInterrupt" and "callback" in results.solver.message
    assert len(seen) > 1 and 10 <= len(front) < 200 and epsilon(front, case.samples(25)) <= front.gap < 1


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("objectives", [2, 4])
def test_solving_twice_gives_the_same_front(objectives, curved):
    """The second solve starts from the point that the first one wrote back."""
    model = Polytope(3, objectives, curved).pyomo()
    first, again = front_of(model, points=10), front_of(model, points=10)
    assert np.abs((again.objectives - first.objectives) / np.ptp(first.objectives, axis=0)).max() < 1e-3


@pytest.mark.parametrize("objectives", [2, 3])
def test_an_lp_resumes_from_its_checkpoint(objectives, tmp_path):
    first, again, larger = (
        front_of(Polytope(0, objectives).pyomo(), points=n, checkpoint=tmp_path / "c") for n in (9, 9, 17)
    )
    assert again.steps == 0 and np.array_equal(again.objectives, first.objectives) and again.gap == first.gap
    assert len(larger) == 17


def test_an_infeasible_lp_names_the_whole_conflict():
    m, (a, b, c) = box((0, None), (0, None), (0, None))
    results = solve(minimize(m, [a, b], [a + b <= 4, a + c <= 90, b - c >= 1, c + a >= 5]))
    message = results.solver.message
    assert results.front.proven_global and message.startswith("The constraints cannot all hold")
    assert all(f"c[{k}]" in message for k in (1, 3, 4)) and "c[2]" not in message


def test_without_a_certificate_only_what_was_seen_is_said():
    m, (a, b) = box((-5, 5), (-5, 5))
    results = solve(minimize(m, [a, b], [pyo.sin(a * b) >= 2]))
    assert not results.front.proven_global and results.solver.message.startswith("No feasible point was found")


def test_a_limit_at_the_best_value_of_an_lp():
    m, (a, b) = box((0, 20), (0, 40))
    minimize(m, [-a, -3 * a - 4 * b], [5 * a + 4 * b <= 200])
    mal.tag(m.f[2], limit=-184)
    assert front_of(m).objectives == pytest.approx(np.array([[-8, -184]]))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_lp_whose_every_quantity_is_tiny_or_huge(unit):
    m, (a, b) = box((0, 20 * unit), (0, 40 * unit))
    front = front_of(minimize(m, [-a, -3 * a - 4 * b], [5 * a + 4 * b <= 200 * unit]), points=3)
    assert front.objectives / unit == pytest.approx(np.array([[-20, -160], [-14, -172], [-8, -184]]))


def test_a_vertex_that_misses_its_rows_is_solved_again_strictly(monkeypatch):
    least, set_strict, strict = Lp.least, Lp.set_strict, [False]

    def sloppy(self, weights, caps, deadline):
        found = least(self, weights, caps, deadline)
        found.x = found.x - 1e-4 * (np.isfinite(caps).any() and not strict[-1])
        return found

    monkeypatch.setattr(Lp, "set_strict", lambda self, is_on: (strict.append(is_on), set_strict(self, is_on)))
    monkeypatch.setattr(Lp, "least", sloppy)
    monkeypatch.setattr(choosing, "SmoothRecipe", None)  # the engine would give a second opinion
    m, (x, y) = box((0, 1), (0, 1))
    tangents = [np.cos(a) * (1 - x) + np.sin(a) * (1 - y) <= 1 for a in np.linspace(0, np.pi / 2, 60).tolist()]
    assert len(front_of(minimize(m, [x, y], tangents), points=7)) == 7
