"""The gate rejects each kind of claim: on its own, and in a whole solve whose subsolver lies."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from models.box import box, minimize
from pyomo_mal.options import Options
from pyomo_mal.proof.frame import Frame, Grain
from pyomo_mal.proof.gate import Gate
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.plans import as_points
from tests.search.table import choice_among
from tests.solving import problem_of, solve

ONES = np.ones(2)
TABLE = np.array([[0, 9.0], [2, 7], [5, 6], [6, 2], [9, 1]])


def gate_of(whole=False, wrap=lambda a: a, unit=1.0, audit=None):
    """Least a and b with a + b ≥ 1."""
    m, (a, b) = box((0, 2), (0, 2))
    a.domain = pyo.Integers if whole else pyo.Reals
    problem, order = problem_of(minimize(m, [wrap(a), b], [unit * (a + b) >= unit]))
    assert order == [0, 1]
    return Gate(problem, Options(), audit)


def points_at(gate, *x):
    return gate.measured(as_points(gate.problem, np.array(x, float)))


def frame_of(gate):
    return Frame(gate.problem, Grain.of(gate.problem), np.eye(2), np.zeros(2))


def test_a_point_must_keep_its_rows_its_bounds_and_its_integers():
    points, holds = points_at(gate_of(whole=True), (1, 0), (0, 0.9), (3, 0), (0.5, 0.5), (1, math.nan))
    assert holds.tolist() == [True, False, False, False, False] and points.inner[0].tolist() == [1, 0]


def test_a_point_must_be_stationary_in_its_plan():
    gate = gate_of(whole=True)
    assert gate.holds(points_at(gate, (1, 0), (1, 0.5))[0], ONES).tolist() == [True, False]


def test_a_point_that_the_users_formulas_contradict_takes_every_bound_with_it():
    gate = gate_of(audit=lambda points: ["", "c[7]"])
    gate.admit(weighted(ONES, ONES), 1.0, True, np.eye(2), frame_of(gate))
    assert gate.audited(points_at(gate, (1, 0), (0, 1))[0]).tolist() == [True, False]
    assert np.isnan(gate.gaps(np.eye(2), frame_of(gate), np.eye(2)).of_points).all() and "c[7]" in next(
        iter(gate.caveats)
    )


def test_a_bound_falls_to_a_feasible_point_before_or_after_it():
    gate, asked = gate_of(), weighted(ONES, ONES)
    gate.admit(asked, 1.1, True, np.eye(2), frame_of(gate))
    assert not len(gate.bounds)
    gate.admit(asked, 1.1, True, 2 * np.eye(2), frame_of(gate))
    assert len(gate.bounds) == 1
    gate.refute(np.eye(2), frame_of(gate))
    assert not len(gate.bounds)


def test_what_a_heuristic_did_not_find_proves_nothing():
    gate = gate_of()
    gate.admit(weighted(ONES, ONES), 1.0, False, np.eye(2), frame_of(gate))
    assert np.isnan(gate.gaps(np.eye(2), frame_of(gate)).of_points).all()


def test_a_list_is_complete_only_while_no_point_is_lost():
    gate = gate_of(whole=True)
    assert gate.gaps(np.eye(2), frame_of(gate), np.eye(2)).complete and gate.confirms_vertices(
        np.ones(2, bool), frame_of(gate)
    )
    assert not gate.confirms_vertices(np.array([True, False]), frame_of(gate))
    gate.doubt_completeness()
    assert not gate.gaps(np.eye(2), frame_of(gate), np.eye(2)).complete


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_infeasible_needs_a_violation_that_counts_in_the_rows_own_units(unit):
    gate = gate_of(unit=unit)
    assert gate.confirms_infeasible(Infeasible(np.array([0.5, 0.4])))
    assert not gate.confirms_infeasible(Infeasible(np.array([0.5, 0.5 - 1e-8]), proven=True))


def test_unbounded_is_not_said_of_what_levels_off_or_has_a_bound():
    assert not gate_of(wrap=pyo.tanh).confirms_unbounded(Unbounded(0, proven=True))
    assert not gate_of().confirms_unbounded(Unbounded(0)) and gate_of().confirms_unbounded(Unbounded(0, proven=True))
    gate = gate_of(wrap=pyo.sin)
    assert gate.confirms_unbounded(Unbounded(0))
    gate.admit(weighted(np.array([1.0, 0]), ONES), 0.0, True, np.eye(2), frame_of(gate))
    assert not gate.confirms_unbounded(Unbounded(0)) and gate.confirms_unbounded(Unbounded(1))


def test_noise_is_each_points_own():
    m, (a, b) = box((0, 1e12), (0, 1))
    gate = Gate(problem_of(minimize(m, [a * a, 1e-8 * b]))[0], Options())
    noise = gate.noise(points_at(gate, (1, 1), (1e9, 1))[0])
    assert noise[0, 0] < 1e-12 and noise[1, 0] > 1e3 and (noise[:, 1] < 1e-20).all()


@pytest.fixture
def lying(monkeypatch):
    """Solves the choice among the table's rows, with each answer changed by `lie(answer, number)`."""

    def solved(lie):
        honest, given = LinearSubsolver.answer, []

        def answer(self, task, deadline):
            reply = honest(self, task, deadline)
            given.append(None)
            return replace(reply, answers=[lie(each, len(given)) for each in reply.answers])

        monkeypatch.setattr(LinearSubsolver, "answer", answer)
        return solve(choice_among(TABLE), load_solutions=False)

    return solved


def test_a_subsolver_that_lies_about_values_and_feasibility(lying):
    def lie(answer, _):
        nothing, points = answer.points[:], answer.points[:]
        nothing.x, points.inner = 0 * nothing.x, points.inner - 1
        return replace(answer, points=type(points).join([nothing, points]))

    assert lying(lie).front.objectives.tolist() == TABLE.tolist()


def test_a_subsolver_that_overstates_its_bounds(lying):
    """Believed, the bounds of the ends would shut out every other point."""
    front = lying(lambda answer, _: replace(answer, bound=answer.bound + 10)).front
    assert front.objectives.tolist() == TABLE.tolist()


def test_a_subsolver_that_calls_its_first_answer_everything(lying):
    front = lying(lambda answer, number: replace(answer, exhaustive=number == 1, bound=-math.inf)).front
    assert not front.complete and not front.proven_global


@pytest.mark.parametrize("times", [1, 100])
def test_a_subsolver_that_says_infeasible(lying, times):
    def lie(answer, number):
        return replace(answer, points=answer.points[:0], bound=math.inf) if number <= times else answer

    results = lying(lie)
    assert results.solver.termination_condition == ("optimal" if times == 1 else "maxIterations")
    assert len(results.front) == (len(TABLE) if times == 1 else 0)


def test_a_subsolver_that_says_unbounded(lying):
    assert lying(lambda answer, _: replace(answer, unbounded=True)).solver.termination_condition == "maxIterations"
