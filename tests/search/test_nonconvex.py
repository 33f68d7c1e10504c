"""Global bounds on models that are not proven convex. Expected values are closed forms or fine grids."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import create_autospec

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from models import design
from models.box import box, minimize
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.mip.spatial import Round
from pyomo_mal.mip.spatial_units import resolving_units
from pyomo_mal.options import Options
from pyomo_mal.records.points import Points
from pyomo_mal.relaxation.linear_rows import first_span
from pyomo_mal.running.session import Session
from pyomo_mal.search.recipes import convex, prover
from pyomo_mal.search.smooth.divergence import follow
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.stages.scalarisations import end
from pyomo_mal.subsolvers.plans import as_points
from pyomo_mal.subsolvers.protocol import Answer, Task
from pyomo_mal.subsolvers.spatial import SpatialSubsolver
from tests import solving
from tests.discrete import assert_gaps_hold

solve, front_of = (partial(each, proof="auto") for each in (solving.solve, solving.front_of))
GRID = np.linspace(0, 1, 4001)


def needle(whole=False):
    """The second objective has a well at y = 0.77 that is too narrow for any sample; with `whole`, so has a plan."""
    m, (x, y, n) = box((0, 1), (0, 1), (0, 2 * whole))
    n.domain = pyo.Integers if whole else pyo.Reals
    return minimize(m, [x + n, 1 - x + y * y - pyo.exp(-((3e4 * (y - 0.77)) ** 2)) - 0.5 * n * x])


NEEDLE = np.column_stack([GRID, 1 - GRID + 0.77**2 - 1])


def test_the_bounds_find_what_the_local_search_misses():
    local, front = (front_of(needle(), points=8, proof=proof) for proof in (False, "auto"))
    assert local.ideal[1] > -0.01 and np.isnan(local.gap) and not local.proven_global
    assert front.ideal[1] == pytest.approx(NEEDLE[-1, 1], abs=1e-6) and len(front) == 8 and front.proven_global
    assert front.gap < 0.15
    assert_gaps_hold(front, NEEDLE)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("options", [{"gap": 0.1}, {"points": 6, "proof": True}, {"points": 6, "workers": 2}])
def test_a_proof_goes_with_other_options(whole, options):
    front = front_of(needle(whole), **options)
    assert front.proven_global and front.gap <= options.get("gap", 0.3)
    assert_gaps_hold(front, np.vstack([NEEDLE + n * np.outer(GRID, [0, -0.5]) + [n, 0] for n in range(1 + 2 * whole)]))


def test_the_selected_point_is_the_global_one():
    front = front_of(needle(), points=1, select={"f[1]": 0.3})
    assert front.objectives[0] == pytest.approx([0.3, 0.7 + 0.77**2 - 1], abs=1e-5) and front.proven_global


def test_a_proof_is_taken_up_from_a_checkpoint(tmp_path):
    first, again = (front_of(needle(), points=6, checkpoint=tmp_path / "c") for _ in range(2))
    assert again.steps == 0 and again.proven_global and np.array_equal(again.objectives, first.objectives)


def test_a_checkpoint_of_the_heuristics_gives_no_proof(tmp_path):
    local = front_of(needle(True), points=4, proof=False, checkpoint=tmp_path / "c")
    front = front_of(needle(True), points=4, checkpoint=tmp_path / "c")
    assert not local.proven_global and front.proven_global and front.ideal[1] < local.ideal[1] - 0.3


def test_every_point_of_a_finite_front(monkeypatch):
    monkeypatch.setattr("pyomo_mal.subsolvers.enumeration.affordable_plans", lambda problem: 0)
    m, (a, b) = box((1, 9), (1, 9))
    a.domain = b.domain = pyo.Integers
    front = front_of(minimize(m, [a, b], [a * b >= 12]), points="all", executor=ThreadPoolExecutor(2))
    assert front.objectives.tolist() == [[2, 6], [3, 4], [4, 3], [6, 2]] and front.complete


def test_three_objectives():
    front = front_of(design.crashworthiness(), points=12)
    assert front.proven_global and front.gap < 0.5


FUNCTIONS = {
    **{name: (getattr(pyo, name), getattr(np, name)) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp"]},
    **{
        name: (getattr(pyo, name), getattr(np, f"arc{name[1:]}")) for name in ["asin", "acos", "atan", "asinh", "atanh"]
    },
    "acosh": (lambda u: pyo.acosh(u + 2), lambda u: np.arccosh(u + 2)),
    "log": (lambda u: pyo.log10(u + 1), lambda u: np.log10(u + 1)),
    "root": (lambda u: pyo.sqrt(u + 1), lambda u: np.sqrt(u + 1)),
    "abs": (abs, abs),
    "switch": (lambda u: pyo.Expr_if(u >= 0.3, u * u, 0.09), lambda u: np.where(u >= 0.3, u * u, 0.09)),
    **dict.fromkeys(["powers"], (lambda u: (u + 1) ** 1.7 + 2**u + 1 / (u + 2) + u**5,) * 2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_is_bounded(name):
    (ours, numpys), (m, (x,)) = FUNCTIONS[name], box((-0.9, 0.9))
    results = solve(minimize(m, [pyo.sin(9 * x) * ours(x) + 0.3 * x + 3]))
    u = 1.8 * GRID - 0.9
    least = (np.sin(9 * u) * numpys(u) + 0.3 * u + 3).min()
    assert results.front.proven_global and least - 1e-3 < results.problem.lower_bound <= least + 1e-9
    assert results.front.objectives[0, 0] == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(
    ("term", "bounds", "culprit"),
    [
        (lambda x, y: pyo.Expr_if(x >= 0.5, -pyo.sqrt(x - 0.5), 0) * pyo.cos(y), (0, 1), r"f\[1\]"),
        (lambda x, y: (x + y) ** 2 - x * (x + 2 * y) * pyo.cos(y) + pyo.sin(x), (None, None), r"x\[0\]"),
    ],
    ids=["function", "variable"],
)
def test_what_stands_in_the_way_of_a_proof_is_named(term, bounds, culprit):
    """On the second, SCIP also solves one LP again and again, where no work is counted."""
    m, (x, y) = box(bounds, (0, 1))
    results = solve(minimize(m, [term(x, y)]))
    assert results.solver.termination_condition == "optimal" and not results.front.proven_global
    assert culprit.replace("\\", "") in results.solver.message
    with pytest.raises(ValueError, match=f"needs a proof.*{culprit}"):
        solve(m, proof=True)


@pytest.mark.parametrize("whole", [False, True])
def test_an_infeasible_model_is_proven_so(whole):
    m, (x, y) = box((0, 3), (0, 3))
    x.domain = pyo.Integers if whole else pyo.Reals
    results = solve(minimize(m, [x, y], [x * y >= 3, x + y <= 3]))
    assert results.solver.termination_condition == "infeasible" and results.front.proven_global


def test_with_integers_a_search_that_gave_up_does_not_say_infeasible():
    m, (x, y) = box((0, 3), (0, 3))
    x.domain = pyo.Integers
    assert (
        solve(minimize(m, [x, y], [x * y >= 3, x + y <= 3]), proof=False).solver.termination_condition
        == "maxIterations"
    )


@pytest.mark.parametrize("whole", [False, True])
def test_the_effort_is_counted_and_its_end_is_no_failure(monkeypatch, whole):
    monkeypatch.setattr(prover, "PROOF_TICKS", 3e4)
    monkeypatch.setattr(prover, "ticks_per_step", lambda problem: 0)
    first, again = (front_of(needle(whole), points=20) for _ in range(2))
    assert len(first) == 20 and not first.proven_global
    assert np.array_equal(first.point_gaps, again.point_gaps, equal_nan=True)


def test_nothing_is_printed(capfd):
    assert math.isfinite(front_of(design.dtlz2(), points=4).gap) and capfd.readouterr() == ("", "")


def test_a_norm_at_its_tip_is_proven():
    front = front_of(design.kursawe(), points=12, proof=True)
    assert front.proven_global and front.ideal[0] == pytest.approx(-20, abs=1e-3)


@pytest.mark.parametrize("proof", ["auto", True])
def test_without_a_global_search_a_proof_must_be_asked_for(proof):
    assert front_of(needle(), points=4, starts=0, proof=proof).proven_global == (proof is True)


def test_a_plan_may_hold_an_entry_of_a_norm_at_its_least_value():
    m, (n, x, y) = box((1, 5), (1, 2), (-3, -2))
    n.domain = pyo.Integers
    norm = pyo.sqrt((0.3 * n + 0.3 * y - 3) ** 2 + (3 * n - 3) ** 2)
    first = 5 * n * pyo.log(n) - x - 2 * pyo.log(8 - MaxExpression([x, y]))
    front = front_of(minimize(m, [first, 2 * pyo.exp(0.3 * x + 2) + norm - y + x]), points=4, proof=False)
    assert front.ideal[1] == pytest.approx(2 * math.exp(2.3) + 3.3 + 3)


def seventh_powers(domain):
    """Convex and maximised, so the best point is a vertex: the four dearest are full, and the fifth is half full."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), domain=domain, bounds=(0, 9000))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 4.5 * 9000)
    m.gain = pyo.Objective(expr=sum((50 - i) * (x / 9000) ** 7 for i, x in m.x.items()), sense=pyo.maximize)
    return m


def test_a_high_power_in_raw_units_is_rescaled_for_its_proof():
    front = front_of(seventh_powers(pyo.Reals), proof=True)
    assert front.objectives[0, 0] == pytest.approx(50 + 49 + 48 + 47 + 46 / 2**7) and front.proven_global


def test_a_high_power_of_large_integers_gets_no_bound():
    results = solve(seventh_powers(pyo.Integers), starts=1)
    assert not results.front.proven_global and "beyond what SCIP resolves" in results.solver.message


def test_an_arrhenius_rate_is_proven():
    """The rate is convex in the heat and maximised, so the best point is a vertex: the better reactor gets all."""
    m, (first, second) = box((300, 400), (300, 400))
    m.heat = pyo.Constraint(expr=first + second <= 700)
    rates = [factor * math.exp(30) * pyo.exp(-12000 / each) for factor, each in ((2, first), (3, second))]
    front = front_of(minimize(m, [-sum(rates)]))
    assert front.objectives[0, 0] == pytest.approx(-3 - 2 * math.exp(-10)) and front.proven_global


@pytest.mark.parametrize(("variable", "row"), [(1.0, 1e-11), (1e30, 1.0)])
def test_a_wild_guess_at_a_size_does_not_cost_the_proof(variable, row):
    """A row whose terms vanish at the known points seems tiny, and a variable that a run let go seems vast."""
    m, (x, y) = box((0, 200), (0, None))
    problem = solving.problem_of(minimize(m, [x - y], [x * y <= 1]))[0]
    guesses = np.array([200.0, variable]), np.array([row])
    units = resolving_units(problem, Scales(*guesses, *guesses), np.ones(1))
    assert 1e-9 < units.unit.prod() / units.row[1] < 1e9


def test_an_integer_step_is_the_least_guess_at_a_range():
    m, (x, n) = box((0, 1e-9), (0, 1))
    n.domain = pyo.Binary
    assert first_span(solving.problem_of(minimize(m, [pyo.sin(x) + 7 * n], [n <= 0.001 + x]))[0])[0] >= 7


def test_the_tree_of_an_end_outlasts_other_subproblems():
    problem = solving.problem_of(minimize(*rugged_pair()))[0]
    first, second = (end(j, np.ones(2), 1e-4, relative=True) for j in range(2))
    none = Points.none(problem.columns, problem.constraints, 2)

    def bound_after(*asked):
        subsolver = SpatialSubsolver(problem, Options())
        return [subsolver.answer(Task([each], none, ticks=1e5), math.inf).answers[0] for each in asked][-1].bound

    assert bound_after(first, second, first) == bound_after(first, first) > bound_after(first)


def rugged_pair():
    m, x = box(*[(-1, 1)] * 25)
    products = np.random.default_rng(0).normal(size=(25, 25))
    return m, [sum(products[i, j] * x[i] * x[j] for i in range(25) for j in range(i)), sum(x)]


@pytest.mark.parametrize("ticks", [1.0, prover.SUBPROBLEM_TICKS])
def test_a_convex_model_may_change_to_one_tree_and_back(monkeypatch, ticks):
    monkeypatch.setattr(convex, "_FEW_TREES", 0)
    monkeypatch.setattr(convex, "SUBPROBLEM_TICKS", ticks)
    monkeypatch.setattr(SpatialSubsolver, "answer", spy := create_autospec(solved := SpatialSubsolver.answer))
    spy.side_effect = solved
    m, (x, n) = box((0, 1), (0, 3))
    n.domain = pyo.Integers
    front = front_of(minimize(m, [(x + n) ** 2, (x + 2 * n - 7) ** 2]), points=8)
    assert spy.called and front.proven_global and len(front) == 8 and front.gap < 0.15
    assert_gaps_hold(front, np.vstack([np.column_stack([GRID + n, GRID + 2 * n - 7]) ** 2 for n in range(4)]))


def test_sizes_do_not_follow_a_run_that_has_come_back():
    """The objective is concave, so a run can go far outside the constraint."""
    m, x = box(*[(0, None)] * 3)
    problem = solving.problem_of(minimize(m, [-sum((k + 1) * (x[k] - 2) ** 2 for k in range(3))], [sum(x) <= 40]))[0]
    search = Search.aside(problem, Session(Options()))
    with np.errstate(all="ignore"):
        assert follow(search, 0, as_points(problem, np.array([[1e7, 1.0, 1.0]])))
    assert search.scales.variable.max() <= 1e3


def test_many_candidates_that_the_quick_steps_lose_get_a_longer_try(monkeypatch):
    monkeypatch.setattr("pyomo_mal.subsolvers.nlp._TRIAL_STEPS", 1)
    m, (x, y) = box((0, 4), (0, 4))
    problem = solving.problem_of(minimize(m, [x + y], [x * y >= 1]))[0]
    answer, found = Answer(Points.none(2, 1, 1)), Round(candidates=list(np.linspace([0.1, 3], [3, 0.1], 20)))
    with np.errstate(all="ignore"):
        SpatialSubsolver(problem, Options())._polish(answer, end(0, np.ones(1), 1e-4, True), found, math.inf)
    assert answer.points.transformed.min() == pytest.approx(2)


@pytest.mark.parametrize(("nearest", "is_proven"), [(1e-6, False), (1e-2, True)])
def test_a_quotient_beyond_what_scip_resolves_leaves_no_bound(nearest, is_proven):
    m, (x, z) = box((0, 50), (0, 1))
    z.domain = pyo.Binary
    results = solve(minimize(m, [z - x], [(x / (z + nearest)) ** 2 * (z + nearest) <= 900 * z]))
    assert results.front.objectives[0, 0] == pytest.approx(1 - 30 * math.sqrt(1 + nearest))
    assert results.front.proven_global == is_proven == ("are not trusted" not in results.solver.message)
