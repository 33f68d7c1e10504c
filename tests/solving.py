"""Models and checks that many tests share."""

import numpy as np
import pyomo.environ as pyo

import pyomo_mal  # noqa: F401 (registers the solver)
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.modeling.translate import translate
from tests.benchmarks.quality import even_epsilon, measure, normalised


def solve(model, proof=False, **options):
    """Without global bounds unless they are asked for: they would cover up a fault of the local search."""
    return pyo.SolverFactory("mal").solve(model, proof=proof, **options)


def front_of(model, **options):
    results = solve(model, **options)
    assert pyo.check_optimal_termination(results), results.solver.message
    return results.front


def parabolas(first=lambda f: f, second=lambda f: f, sense=pyo.minimize):
    """The Pareto set is 1 ≤ x ≤ 3, and the front √f₁ + √f₂ = 2. `first` and `second` rewrite the objectives."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.far_end = pyo.Param(initialize=3, mutable=True)
    m.near = pyo.Objective(expr=first((m.x - 1) ** 2))
    m.far = pyo.Objective(expr=second((m.x - m.far_end) ** 2), sense=sense)
    return m


def column(front, name):
    return front.variables[:, front.variable_names.index(name)]


def pyomo_violation(model, front):
    """The worst violation of any point by Pyomo's own evaluation, relative to limits larger than one."""
    worst = 0.0
    for i in range(len(front)):
        front.load_into(model, i)
        rows = [(pyo.value(c.body), c.lb, c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)]
        rows += [(v.value, v.lb, v.ub) for v in model.component_data_objects(pyo.Var) if v.value is not None]
        for value, lower, upper in rows:
            assert np.isfinite(value)
            below = 0.0 if lower is None else (lower - value) / max(1, abs(lower))
            worst = max(worst, below, 0.0 if upper is None else (value - upper) / max(1, abs(upper)))
    return worst


def assert_covers(found, reference, count):
    """`count` distinct points, none beaten by the dense `reference`, that cover it evenly and reach its ends."""
    quality = measure(found, reference)
    assert quality.distinct == len(found) == count
    assert quality.off_front < 1e-4
    assert quality.end_miss < 1e-3
    assert quality.epsilon <= max(1 / count, 1.5 * even_epsilon(reference, count))
    worse_by = normalised(found, reference)[:, None] - normalised(reference, reference)
    assert not ((worse_by.min(axis=2) >= -1e-6) & (worse_by.max(axis=2) > 0.05)).any(), "weakly dominated"


def problem_of(model):
    """A model from `models.box` as a Problem, and for each column the index of its variable."""
    translation = translate(model, choose_objectives(model, None))
    return translation.problem, [variable.index() for variable in translation.variables]
