"""The gate rejects each kind of claim: on its own, and in a MILP whose subsolver lies."""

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
from pyomo_mal.records.points import Delivered
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.plans import as_points
from tests.search.table import choice_among
from tests.solving import problem_of, solve

ONES = np.ones(2)
TABLE = np.array([[0, 9.0], [2, 7], [5, 6], [6, 2], [9, 1]])


def gate_of(integer=False, wrap=lambda a: a, unit=1.0, audit=None):
    """Least a and b with a + b ≥ 1."""
    m, (a, b) = box((0, 2), (0, 2))
    a.domain = pyo.Integers if integer else pyo.Reals
    problem, order = problem_of(minimize(m, [wrap(a), b], [unit * (a + b) >= unit]))
    assert order == [0, 1]
    return Gate(problem, Options(), audit)


def points_at(gate, *x):
    return gate.measured(as_points(gate.problem, np.array(x, float)))


def frame_of(gate):
    return Frame(gate.problem, Grain.of(gate.problem), np.eye(2), np.zeros(2))


def test_a_point_must_keep_its_rows_its_bounds_and_its_integers():
    points, holds = points_at(gate_of(integer=True), (1, 0), (0, 0.9), (3, 0), (0.5, 0.5), (1, math.nan))
    assert holds.tolist() == [True, False, False, False, False] and points.transformed[0].tolist() == [1, 0]


def test_a_point_must_be_stationary_in_its_plan():
    gate = gate_of(integer=True)
    assert gate.is_kkt_point(points_at(gate, (1, 0), (1, 0.5))[0], ONES).tolist() == [True, False]


def test_a_point_that_the_users_formulas_contradict_takes_every_bound_with_it():
    culprits = np.array(["", "c[7]"], object)
    gate = gate_of(audit=lambda points: Delivered(points.x, points.transformed, points.y, points.violation, culprits))
    gate.admit(weighted(ONES, ONES), 1.0, True, np.eye(2), frame_of(gate))
    assert gate.delivered(points_at(gate, (1, 0), (0, 1))[0])[1].tolist() == [True, False]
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
    gate = gate_of(integer=True)
    assert gate.gaps(np.eye(2), frame_of(gate), np.eye(2)).complete and gate.confirms_vertices(
        np.ones(2, bool), frame_of(gate), 0.5
    )
    assert not gate.confirms_vertices(np.array([True, False]), frame_of(gate), 0.5)
    gate.doubt_completeness()
    assert not gate.gaps(np.eye(2), frame_of(gate), np.eye(2)).complete


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_infeasible_needs_a_violation_that_counts_in_the_rows_own_units(unit):
    gate = gate_of(unit=unit)
    assert gate.confirms_infeasible(Infeasible(np.array([0.5, 0.4])))
    assert not gate.confirms_infeasible(Infeasible(np.array([0.5, 0.5 - 1e-8]), is_exhaustive=True))


def open_gate(wrap):
    """Least wrap(a) and b, with a ≤ b and 0 ≤ b ≤ 2."""
    m, (a, b) = box((None, None), (0, 2))
    return Gate(problem_of(minimize(m, [wrap(a, b), b], [a <= b]))[0], Options())


def test_unbounded_needs_a_feasible_point_and_a_true_ray():
    gate, inside, down = open_gate(lambda a, b: a), np.array([[0.0, 1]]), np.array([-1.0, 0])
    assert gate.confirms_unbounded(Unbounded(0, inside, down))
    assert not gate.confirms_unbounded(Unbounded(0, inside))
    assert not gate.confirms_unbounded(Unbounded(0, inside[:0], down))
    assert not gate.confirms_unbounded(Unbounded(0, np.array([[2.0, 1]]), down))
    assert not gate.confirms_unbounded(Unbounded(0, inside, -down))
    assert not gate.confirms_unbounded(Unbounded(1, inside, np.array([-1.0, -1])))
    assert not open_gate(lambda a, b: pyo.tanh(a)).confirms_unbounded(Unbounded(0, inside, down))


def test_without_a_ray_unbounded_needs_a_fall_that_does_not_slow_and_no_bound():
    path = np.array([[-1.0, 1], [-1e3, 1], [-1e6, 1]])
    assert not open_gate(lambda a, b: 1 / (3 - a) + pyo.sin(b)).confirms_unbounded(Unbounded(0, path))
    gate = open_gate(lambda a, b: a + pyo.sin(b))
    assert gate.confirms_unbounded(Unbounded(0, path))
    gate.admit(weighted(np.array([1.0, 0]), ONES), 0.0, True, np.eye(2), frame_of(gate))
    assert not gate.confirms_unbounded(Unbounded(0, path))


def test_infeasible_is_proven_only_by_evidence():
    gate, x = gate_of(integer=True), np.zeros(2)
    assert not gate.proves_infeasible(Infeasible(x)) and not gate.proves_infeasible(Infeasible(x, -np.ones(1)))
    assert gate.proves_infeasible(Infeasible(x, is_exhaustive=True))
    gate.distrust_libraries()
    assert not gate.proves_infeasible(Infeasible(x, is_exhaustive=True))


def test_one_contradiction_voids_every_bound_of_a_library():
    gate, first = gate_of(integer=True), weighted(np.array([1.0, 0]), ONES)
    gate.admit(first, 0.0, True, np.eye(2), frame_of(gate))
    gate.admit(weighted(ONES, ONES), 1.0001, True, np.eye(2), frame_of(gate))  # as a tolerance can explain
    assert gate.bounds.proven.tolist() == [True]
    gate.admit(weighted(ONES, ONES), 1.1, True, np.eye(2), frame_of(gate))
    gate.admit(first, 0.0, True, np.eye(2), frame_of(gate))
    assert not gate.bounds.proven.any()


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
        nothing.x, points.transformed = 0 * nothing.x, points.transformed - 1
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
