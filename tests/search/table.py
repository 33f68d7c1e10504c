"""A subsolver that answers from a table of values, and a driver around it."""

import numpy as np
import pyomo.environ as pyo

from pyomo_mal.options import Options
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.session import Session
from pyomo_mal.search.driver import Driver
from pyomo_mal.subsolvers.plans import as_points, checked
from pyomo_mal.subsolvers.protocol import Answer, Reply, Traits
from tests.solving import problem_of


def choice_among(table):
    """One row of the table is chosen."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(table)), within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.f = pyo.Objective(
        range(table.shape[1]), rule=lambda m, j: sum(float(v) * m.x[i] for i, v in enumerate(table[:, j]))
    )
    return m


class Table:
    """Each answer is the one row with the least score, the worst in its other objectives among those that tie."""

    def __init__(self, problem):
        self.points, self.asked = checked(problem, as_points(problem, np.eye(problem.columns)), 1e-9), []

    def best(self, asked):
        scores = asked.scores(self.points.transformed, asked.slack(False))
        rows = np.lexsort([-self.points.transformed.sum(axis=1), scores])[: int(scores.min() < np.inf)]
        point = self.points[rows]
        point.weights = point.weights * (asked.weights + 1 / asked.unit)
        return Answer(point, float(scores.min()))

    def answer(self, task, deadline):
        self.asked += task.scalarisations
        return Reply([self.best(asked) for asked in task.scalarisations], task.milp_settings)


def driven(table, **options):
    """A driver, and the subsolver that it asks. Each row of the table holds one point's objectives, all minimised."""
    problem = problem_of(choice_among(np.array(table, float)))[0]
    driver, subsolver = Driver(problem, Session(Options(**options))), Table(problem)
    driver.use(Kit(lambda: subsolver), Traits(proves=True))
    return driver, subsolver
