"""On each of the eight routes, whatever the subsolver or the engine says, the user is told nothing false."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from models.box import box, minimize
from pyomo_mal.monitor import Monitor
from pyomo_mal.records.points import Points, Status
from pyomo_mal.running.runner import Runner
from pyomo_mal.search.recipes import choosing, nonconvex_discrete
from pyomo_mal.subsolvers.enumeration import EnumerationSubsolver
from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver
from pyomo_mal.subsolvers.lp import LpSubsolver
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.milp.outer_approximation import OuterApproximation
from pyomo_mal.subsolvers.spatial import SpatialSubsolver
from tests.solving import pyomo_violation, solve

SHAPES = {"linear": lambda a: 4 - a, "convex": lambda a: (4 - a) ** 2, "wavy": lambda a: 4 - a + (a - 2) ** 3 / 20}
ROUTES = {  # the liar; the least b for each a; which of a and b are integers
    "simplex": (LpSubsolver, "linear", 0),
    "interior point": (Runner, "linear", 0),
    "local search": (Runner, "convex", 0),
    "local search, then global bounds": (SpatialSubsolver, "wavy", 0),
    "enumeration": (EnumerationSubsolver, "convex", 2),
    "branch and bound": (LinearSubsolver, "linear", 1),
    "outer approximation": (OuterApproximation, "convex", 1),
    nonconvex_discrete.SPATIAL_ROUTE: (SpatialSubsolver, "wavy", 1),
    "heuristics": (ExploringSubsolver, "wavy", 1),
}


def false_points(points):
    """Each with better values than it has, and an infeasible twin."""
    flattered, twins = points[:], points[:]
    flattered.transformed, twins.x = points.transformed - 1, 0 * points.x
    return Points.join([twins, flattered])


LIES = {
    "values": lambda answer: replace(answer, points=false_points(answer.points)),
    "bounds": lambda answer: replace(answer, bound=answer.bound + 10, library_bound=answer.library_bound + 10),
    "infeasible": lambda answer: replace(answer, points=answer.points[:0], bound=math.inf),
    "unbounded": lambda answer: replace(answer, unbounded=True),
}


def misreported(points, lie):
    """The same lies, as a run of the engine can tell them."""
    points = points[:]
    if lie == "values":
        points.transformed, points.x = points.transformed - 1, points.x * (np.arange(len(points)) % 2)[:, None]
    elif lie == "bounds":
        points.x, points.transformed, points.y = points.x + [0, 0.5], points.transformed + [0, 0.5], 3 * points.y
    else:
        points.status = np.full(len(points), Status.DIVERGED if lie == "unbounded" else Status.STALLED)
        points.violation = points.violation + (lie == "infeasible")
    return points


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("route", ROUTES)
def test_a_lie_reaches_no_user(route, lie, monkeypatch):
    (liar, shape, integers), told, taken = ROUTES[route], [], []
    m, (a, b) = box((0, 4), (0, 20))
    for variable in (a, b)[:integers]:
        variable.domain = pyo.Integers
    minimize(m, [a, b], [b >= SHAPES[shape](a)])

    honest = liar.batches if liar is Runner else liar.answer

    def answer(self, task, deadline):
        reply = honest(self, task, deadline)
        told.append(lie)
        return replace(reply, answers=list(map(LIES[lie], reply.answers)))

    def batches(self, *arguments):
        for place, points in honest(self, *arguments):
            told.append(lie)
            yield place, misreported(points, lie) if points.x.shape[1] == 2 else points

    monkeypatch.setattr(liar, *(("batches", batches) if liar is Runner else ("answer", answer)))
    monkeypatch.setattr(Monitor, "route", lambda _, name: taken.append(name))
    monkeypatch.setattr(choosing, "suits_the_engine", lambda *_: route == "interior point")
    results = solve(m, proof=False if route == "heuristics" else "auto", points=5, load_solutions=False, timelimit=20)
    front, status = results.front, str(results.solver.termination_condition)
    assert told and route in taken
    assert status != "unbounded" and "cannot all hold" not in results.solver.message
    if not len(front):
        assert status != "optimal" and not front.proven_global
        return
    assert pyomo_violation(m, front) <= 1e-6 and front.objectives == pytest.approx(front.variables)
    if status == "optimal":
        assert front.objectives[:, 1] == pytest.approx(SHAPES[shape](front.objectives[:, 0]), abs=1e-4)
    grid = np.arange(5.0) if integers else np.linspace(0, 4, 101)
    ranges = np.where(front.nadir > front.ideal, front.nadir - front.ideal, np.abs(front.objectives).max(axis=0))
    leads = (front.objectives[:, None] - np.column_stack([grid, SHAPES[shape](grid)])) / ranges.clip(1e-9)
    assert not leads.max(axis=2).min(axis=0).max() > front.gap + 1e-4
