"""A solver object that has seen a model before must take it as a new one would, whatever was done to it meanwhile."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal import ModelError
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.options import Options
from pyomo_mal.solve.memory import Memory
from tests.modeling.edits import DELICATE, KINDS, Edited, Shuffled


def translated(memory, model, **options):
    """The translation, or the words of the refusal."""
    options = Options(**options)
    try:
        return memory.translate(model, memory.goals(model, options), options, lambda: None)
    except (ModelError, TypeError) as error:
        return str(error)


def assert_same(used, new):
    if isinstance(used, str) or isinstance(new, str):
        assert used == new
        return
    assert used.component_names() == new.component_names()
    assert list(map(id, [*used.variables, *used.owners])) == list(map(id, [*new.variables, *new.owners]))
    assert (used.rewritten, used.relaxed, used.decisions) == (new.rewritten, new.relaxed, new.decisions)
    ours, theirs = used.problem, new.problem
    for name in ("convex", "is_linear", "objective_variables", "back_transforms"):
        assert getattr(ours, name) == getattr(theirs, name), name
    x = np.random.default_rng(0).uniform(0.1, 0.9, (2, theirs.columns))
    arrays = "row_lower", "row_upper", "lower", "upper", "start", "given_scale", "given_row_scale", "integers"
    with np.errstate(all="ignore"):
        for name in arrays:
            assert_close(getattr(ours, name), getattr(theirs, name))
        assert_close(ours.functions.values(x), theirs.functions.values(x))
    assert ours.expansion.linear.coefficients.all()


def assert_close(ours, theirs):
    assert ours.shape == theirs.shape
    assert np.allclose(ours, theirs, 1e-11, 1e-11, equal_nan=True)


def follow(edited, steps):
    """Compares the translations after each edit, and gives how many there were."""
    memory, count = Memory(), 0
    for _ in range(steps):
        used, new = (translated(each, edited.model, **edited.options) for each in (memory, Memory()))
        assert_same(used, new)
        count += not isinstance(new, str)
        if isinstance(new, str):
            edited.mend()
        edited.edit()
    return count


@pytest.mark.parametrize("kind", KINDS)
def test_a_used_solver_translates_as_a_new_one(kind):
    assert follow(Edited(kind, 0), 80) > 50


def follow_shuffled(relation):
    return sum(follow(Shuffled(relation, seed), 25) for seed in range(2))


@pytest.mark.parametrize("relation", DELICATE)
def test_so_it_does_where_data_change_the_shape_of_a_row(relation):
    assert follow_shuffled(relation) > 15


def controller():
    m, steps = pyo.ConcreteModel(), range(5)
    m.target, m.weight = (pyo.Param(steps, mutable=True, initialize=1.0) for _ in range(2))
    m.x, m.u, m.gain, m.heat = pyo.Var(range(6)), pyo.Var(steps), pyo.Var(steps), pyo.Var()
    m.heat.fix(300)
    m.rate = pyo.Expression(expr=pyo.exp(-100 / m.heat))
    m.moves = pyo.Constraint(steps, rule=lambda m, t: m.x[t + 1] == m.gain[t] * m.u[t] - m.rate * pyo.sin(m.x[t]))
    m.tracking = pyo.Objective(expr=sum(m.weight[t] * (m.x[t] - m.target[t]) ** 2 + m.u[t] ** 2 for t in steps))
    return m


def test_no_row_is_walked_for_new_data_fixing_or_switching_off(monkeypatch):
    m, memory, walks = controller(), Memory(), []
    walk = Walker.walk
    monkeypatch.setattr(Walker, "walk", lambda walker, root: walks.append(root) or walk(walker, root))
    for step in range(7):
        t = step % 5
        for variable in (m.x, m.u, m.gain):
            variable.unfix()
            variable[(t + len(variable.name)) % 5].fix(step / 4)
        m.heat.fix(300 + step)
        m.target[t], m.target[t - 1 if t else 4], m.weight[t] = 0, step, step % 2
        if step > 1:
            m.moves.activate()
            m.moves[t].deactivate()
        walks.clear()
        used = translated(memory, m)
        assert bool(walks) == (step < 2)
        assert_same(used, translated(Memory(), m))
