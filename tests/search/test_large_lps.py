"""LPs by the engine: which get it, that they keep what the simplex method gives, and that this takes over."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from models.energy import energy
from models.transport import transport
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.options import Options
from pyomo_mal.proof.gate import Gate
from pyomo_mal.proof.kkt import KktCheck
from pyomo_mal.records.points import Status
from pyomo_mal.search.recipes import choosing
from pyomo_mal.search.recipes.large_lp import LargeLpRecipe, suits_the_engine
from tests.modeling.test_derivatives import translated
from tests.solving import solve


def solved(model, **options):
    return solve(model, **{"points": 6} | options)


@pytest.fixture
def engine_first(monkeypatch):
    return lambda: monkeypatch.setattr(choosing, "suits_the_engine", lambda *_: True)


@pytest.fixture
def engine_alone(monkeypatch, engine_first):
    return lambda: (engine_first(), monkeypatch.setattr(choosing, "LinearRecipe", lambda _: pytest.fail("simplex")))


def scattered(size):
    """Rows of random columns, whose factors are full."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x = pyo.Var(range(size), bounds=(0, 1))
    m.c = pyo.Constraint(range(size), rule=lambda m, _: sum(m.x[j] for j in rng.choice(size, 4, replace=False)) >= 1)
    m.f, m.g = (pyo.Objective(expr=sum(rng.uniform() * x for x in m.x.values())) for _ in "fg")
    return m


def copied(size):
    """Equalities that only pass a value on, as frameworks write many."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size + 1), bounds=(0, 1))
    m.c = pyo.Constraint(range(size), rule=lambda m, k: m.x[k] == m.x[k + 1])
    m.f, m.g = pyo.Objective(expr=m.x[0]), pyo.Objective(expr=-m.x[size])
    return m


def test_only_many_constraints_with_sparse_factors_suit_the_engine():
    hourly, options = translated(energy(720)).problem, Options(points=10)
    assert suits_the_engine(hourly, options) and not suits_the_engine(hourly, replace(options, all_points=True))
    for model in (energy(96), transport(60, 120), scattered(hourly.constraints), copied(hourly.constraints)):
        assert not suits_the_engine(translated(model).problem, options)


@pytest.mark.parametrize("select", ["compromise", "lexicographic", "knee"])
def test_the_engines_front_is_the_simplex_methods(engine_alone, select):
    vertices, theirs = solved(energy(48), points="all").front, solved(energy(48), select=select).front
    engine_alone()
    results = solved(energy(48), select=select)
    front, corners = results.front, vertices.objectives
    assert pyo.check_optimal_termination(results) and front.proven_global and len(front) == 6
    assert np.r_[front.ideal, front.nadir] == approx(np.r_[theirs.ideal, theirs.nadir], rel=1e-6)
    assert front.objectives[:, 1] == approx(np.interp(front.objectives[:, 0], *corners.T), rel=1e-9)
    assert front.objectives[front.selected] == approx(theirs.objectives[theirs.selected], rel=0.02)
    assert ((front.variables == 0) | (front.variables > 1e-6)).all() and (front.weights > 0).all()
    assert (front.reduced_costs * front.variables).sum() == approx(0, abs=1e-9 * front.ideal.max())


def ties(third=False):
    """f = 0 for any y from 0.999 to 1, of which only 1 is efficient. Along w the front then falls steeply."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.w = (pyo.Var(bounds=(0, 1)) for _ in "xyzw")
    m.c, m.d = pyo.Constraint(expr=m.x + m.y >= 0.999), pyo.Constraint(expr=m.x + m.z <= 1)
    m.f, m.g = pyo.Objective(expr=m.x + 1e-7 * m.w), pyo.Objective(expr=-m.x - m.y - 0.005 * m.w)
    if third:
        m.h = pyo.Objective(expr=-m.z + m.y)
    return m


def test_no_end_is_weakly_dominated(engine_alone):
    engine_alone()
    f, g = solved(ties()).front.objectives[0]
    assert f == approx(0, abs=1e-6) and g <= -1


def test_three_objectives_and_a_gap(engine_alone):
    engine_alone()
    front = solved(ties(third=True), gap=0.2, points=100).front
    assert front.proven_global and front.gap <= 0.2 and front.ideal == approx([0, -2.005, -0.001], abs=1e-6)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_verdicts(engine_first, status):
    engine_first()
    m = energy(24)
    if status == "infeasible":
        m.none = pyo.Constraint(expr=sum(m.output.values()) <= 1)
    else:
        m.most = pyo.Objective(expr=m.battery_size, sense=pyo.maximize)
    assert solved(m).solver.termination_condition == status


@pytest.mark.parametrize("sound_batches", [0, 3])
def test_the_simplex_method_takes_over_from_an_engine_that_fails(monkeypatch, engine_first, sound_batches):
    theirs, points, calls = solved(energy(24)).front, Newton.points, []

    def failing(self, runs, status, steps):
        calls.append(steps)
        found = points(self, runs, status, steps)
        if len(calls) > sound_batches:
            found.status, found.steps = np.full_like(status, Status.OUT_OF_STEPS), found.steps + 250
            found.x = found.x * 0.5
        return found

    engine_first()
    monkeypatch.setattr(Newton, "points", failing)
    results = solved(energy(24))
    assert pyo.check_optimal_termination(results) and results.front.proven_global
    assert results.front.objectives == approx(theirs.objectives, rel=1e-5) and sound_batches < len(calls) < 20


def test_a_warm_start_saves_steps_and_a_checkpoint_all_of_them(engine_alone, tmp_path):
    engine_alone()
    first = solved(energy(48), checkpoint=tmp_path / "run").front
    assert solved(energy(48), warmstart=first).front.steps < first.steps / 2
    resumed = solved(energy(48), checkpoint=tmp_path / "run").front
    assert resumed.steps == 0 and resumed.proven_global and (resumed.objectives == first.objectives).all()


def test_the_simplex_method_solves_an_end_whose_bound_alone_it_is_handed(monkeypatch, engine_first):
    expected, settles = solved(energy(12)).front, LargeLpRecipe.settles

    def loses_an_end(self, choice):
        settles(self, choice)
        archive = self._driver.archive
        archive.keep(archive.scaled[:, 1] > 0.01)
        return False

    engine_first()
    monkeypatch.setattr(LargeLpRecipe, "settles", loses_an_end)
    assert solved(energy(12)).front.ideal == approx(expected.ideal, rel=1e-6, abs=1e-6)


def test_a_point_that_fails_its_check_once_does_not_blow_up_the_sizes(monkeypatch, engine_alone):
    is_kkt_point, asked = Gate.is_kkt_point, []

    def doubts_once(self, points, *arguments):
        holds = is_kkt_point(self, points, *arguments)
        if len(points) == 6 and not asked:
            asked.append(True)
            holds[2] = False
        return holds

    engine_alone()
    monkeypatch.setattr(Gate, "is_kkt_point", doubts_once)
    monkeypatch.setattr(KktCheck, "distances_to_go", lambda *_: pytest.fail("the sizes were to grow"))
    assert len(solved(energy(12)).front) == 6 and asked
