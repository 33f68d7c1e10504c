"""On seeded random models, no feasible point beats the selected point or contradicts what is said of it."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mal as mal
from tests.random_models import FAMILIES, build, false_claims, feasible_values

WITH_SHORTCUTS = ["knapsack", "wild_knapsack", "near_ties", "big_m", "schedule", "fixed_charge", "lp", "convex"]


def shortfall(own, values, select, prices):
    """By what share of its terms the best of these values is better under the rule's first step."""
    weights = prices if select == "priced" else np.eye(len(own))[-1 if isinstance(select, dict) else 0]
    if isinstance(select, dict):
        values = values[values[:, 0] <= select["f[0]"]]
    return (own @ weights - (values @ weights).min()) / max(np.abs(own) @ weights, 1e-2)


def trial(seed, family):
    """The solver has seen the model with other data. Gives what became of it, and the faults."""
    r = random.Random(seed)
    spec = FAMILIES[family](r)
    senses = np.ones(len(spec.objectives), int)
    m, values, solver = build(spec, senses.tolist()), feasible_values(spec), pyo.SolverFactory("mal")
    prices = np.array([r.randint(1, 5) for _ in senses])
    for j, f in m.f.items():
        mal.tag(f, price=int(prices[j]), priority=-j)
    wishes = [{"f[0]": float(np.median(values[:, 0]))}] if len(values) and len(senses) == 2 else []
    select = r.choice(["priced", "lexicographic", *wishes])
    for shift in (r.choice([-1, 0, 1]), 0):
        m.p.set_value(shift)
        results = solver.solve(m, front=False, select=select, timelimit=10, load_solutions=False)
    faults = list(false_claims(spec, senses, results, values, np.full(len(senses), np.inf), {}))
    if len(results.front) and len(values) and results.front.proven_global:
        missed = shortfall(results.front.objectives[0], values, select, prices)
        if missed > 2e-4:
            faults.append(f"{select}: a feasible point is better by {missed:.3g}")
    return "proven" if results.front.proven_global else str(results.solver.termination_condition), faults


@pytest.mark.parametrize("family", WITH_SHORTCUTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_selected_point_is_proven_and_no_point_beats_it(family, seed):
    assert trial(seed, family) == ("proven", [])
