"""A solver object that is used again and again, through both of Pyomo's interfaces."""

import gc
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from pyomo_mal.modeling.template_store import TemplateStore
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.solve import pipeline
from tests.modeling.edits import KINDS, Edited


def legacy():
    solver = pyo.SolverFactory("mal")

    def solve(model, **options):
        results = solver.solve(model, **options)
        return results.solver.termination_condition.name, results.front

    return solve


def contrib():
    solver = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory("mal")

    def solve(model, load_solutions=True, **options):
        results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options)
        if load_solutions and len(results.front):
            results.solution_loader.load_solution()
        return results.termination_condition.name, results.front

    return solve


def answer(solve, model, **options):
    """The status and the front, or the words of the refusal."""
    try:
        return solve(model, **options)
    except ValueError as error:
        return str(error), []


def assert_holds(model, front):
    """By Pyomo's own arithmetic, on the model as it is now."""
    objectives = [pyo.value(model.component(name)) for name in front.objective_names]
    assert objectives == pytest.approx(front.objectives[front.selected], rel=1e-5, abs=1e-5)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert min(row.lslack(), row.uslack()) > -1e-4, row.name


def score(model, front):
    prices = [pyo.value(model.first_price if name == "first" else model.reach) for name in front.objective_names]
    return front.objectives[front.selected] * front.senses @ prices


def follow(kind, seed, steps, interface):
    """Compares a used solver with a new one after each few edits, and gives how many optima were compared."""
    edited, solve, count = Edited(kind, seed, is_tame=True), interface(), 0
    model = edited.model
    model.first_price = pyo.Param(mutable=True, initialize=1.0)
    for _ in range(steps):
        model.first_price = edited.rng.choice([0.5, 1, 3])
        options = edited.options | {"price": {"first": model.first_price, "second": model.reach}}
        options |= edited.rng.choice([{"front": False}] * 5 + [{"points": 2}])
        new_status, new = answer(interface(), model, load_solutions=False, **options)
        status, used = answer(solve, model, **options)
        assert status == new_status
        assert bool(len(used)) == bool(len(new))
        if len(used):
            assert_holds(model, used)
        if len(used) and (used.proven_global or new.proven_global):
            assert score(model, used) == pytest.approx(score(model, new), rel=3e-4, abs=3e-4)
            count += 1
        if not len(used):
            edited.rewrite_rows()
        for _ in range(edited.rng.randint(1, 3)):
            edited.edit()
    return count


@pytest.mark.parametrize(("kind", "interface"), list(zip(KINDS, [legacy, contrib] * 3, strict=True)))
def test_a_used_solver_answers_as_a_new_one(kind, interface):
    assert follow(kind, 0, 10, interface) >= 4


def plant():
    """The cheaper of two machines makes 2 of the 3 that are needed, so the least cost is 2·min + max of the prices."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param([0, 1], mutable=True, initialize=1.0)
    m.x = pyo.Var([0, 1], bounds=(0, 2))
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 3)
    m.cost = mal.Minimize(m.price[0] * m.x[0] + m.price[1] * m.x[1], price=1)
    m.wear = mal.Minimize(m.x[0] + m.x[1], price=1)
    return m


def assert_solves(solve, model, first, second):
    model.price.store_values({0: first, 1: second})
    solve(model, select="priced", front=False)
    assert pyo.value(model.cost) == pytest.approx(2 * min(first, second) + max(first, second))


@pytest.mark.parametrize("interface", [legacy, contrib])
def test_a_refusal_or_a_verdict_leaves_the_solver_fit(interface):
    solve, m = interface(), plant()
    for step in range(3):
        m.price[0] = np.nan
        with pytest.raises(mal.ModelError, match=r"price\[0\] is NaN"):
            solve(m)
        assert_solves(solve, m, 1 + step, 2.5)
        m.x[0].fix(0)
        assert "infeasible" in solve(m, select="priced", front=False)[0].lower()
        m.x[0].unfix()
        assert_solves(solve, m, 2.5, 1 + step)
        assert not len(solve(m, timelimit=1e-9)[1])
        assert_solves(solve, m, 7, 4)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize(
    ("owner", "name", "step"),
    [
        (Walker, "constraint", 0),
        (Walker, "constraint", 1),
        (TemplateStore, "add", 1),
        (TemplateStore, "known_rows", 2),
        (pipeline.FirstPoint, "solve", 2),
    ],
)
def test_an_interrupt_or_an_error_leaves_the_solver_fit(monkeypatch, owner, name, step, error):
    solve, m, method, calls = legacy(), plant(), getattr(owner, name), []
    for k in range(step):
        assert_solves(solve, m, 1 + k, 5)

    def failing(*arguments):
        calls.append(method(*arguments))
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, failing)
        try:
            assert solve(m, select="priced", front=False)[0] == "userInterrupt"
        except MemoryError:
            assert error is MemoryError
    assert calls
    for k in range(3):
        assert_solves(solve, m, 9 - 3 * k, 5)


def test_it_holds_one_model_at_most():
    solve, first, second = legacy(), plant(), plant()
    for k in range(3):
        assert_solves(solve, first, 1 + k, 5)
    parts = [weakref.ref(each) for each in (first, first.x, first.x[0], first.need, first.price[0])]
    del first
    assert_solves(solve, second, 4, 3)
    gc.collect()
    assert [part() for part in parts] == [None] * len(parts)


def test_a_used_solver_can_be_pickled():
    solver, m = pyo.SolverFactory("mal"), plant()
    for k in range(3):
        assert_solves(solver.solve, m, 1 + k, 5)
    assert_solves(pickle.loads(pickle.dumps(solver)).solve, m, 6, 5)


def test_nothing_piles_up_in_a_loop_that_replaces_rows():
    solve, m, rows, fronts = legacy(), plant(), [], []
    for step in range(45):
        if step % 3 == 0:
            m.del_component("idle")
            m.idle = pyo.Constraint(range(100), rule=lambda m, k: m.price[0] * m.x[0] >= -k)
            rows.append([weakref.ref(m.idle), m.idle[0].expr])
        assert_solves(solve, m, 1 + step % 7, 5)
        fronts.append(weakref.ref(mal.front_of(m)))
    gc.collect()
    assert sum(front() is not None for front in fronts) == 1
    assert sum(component() is not None for component, _ in rows) <= 3
    assert sum(len(gc.get_referrers(row[1])) > 1 for row in rows) <= 5  # an expression takes no weak reference
