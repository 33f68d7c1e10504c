"""Finds certificates for a linear model without a front: Farkas multipliers, or a ray.

Each is the solution of an auxiliary LP, and is checked without the library.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, settings_to_try
from pyomo_mal.mip.program import linear_part
from pyomo_mal.mip.scaling import equilibrium
from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.certificates import refutes
from pyomo_mal.proof.recession import is_ray, straight_part
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.running.session import OutOfTime, Session


def elastic(problem: Problem) -> Problem:
    """Returns the elastic LP: the least sum of the violations, each in units of its row's largest coefficient."""
    q = problem.objectives
    soft = np.flatnonzero(~problem.auxiliary_rows)
    sizes = np.zeros(len(soft))
    if problem.columns:
        sizes = abs(linear_part(problem)[q:]).max(axis=1).toarray().ravel()[soft]
    sizes = np.where(sizes > 0, sizes, 1.0)
    count = 2 * len(soft)  # a slack column for either side of each row
    new = problem.columns + np.arange(count)
    slacks = Terms.monomials(np.tile(soft, 2), np.append(sizes, -sizes), new)
    rows = problem.expansion.select(q + np.arange(problem.constraints))
    rows = replace(rows, linear=rows.linear.joined(slacks))
    total = Expansion(np.zeros(1), Terms.monomials(np.zeros(count), np.ones(count), new), rows.quadratic, ())
    lower, upper = np.append(problem.lower, np.zeros(count)), np.append(problem.upper, np.full(count, np.inf))
    return replace(
        problem,
        expansion=total.stack(rows),
        back_transforms=(BackTransform(),),
        lower=lower,
        upper=upper,
        definitions=(),
    )


def _tries(problem: Problem) -> Iterator[Lp]:
    """Yields the LP in each of the settings, first with the usual tolerances and then with strict ones."""
    for settings in settings_to_try(problem):
        lp = Lp(problem, settings)
        yield lp
        lp.set_strict(True)
        yield lp


def least_violation(problem: Problem, session: Session) -> Infeasible | None:
    """Returns the point of least violation with the best multipliers that can be had, or None if no LP was solved."""
    diagnosis = None
    for lp in _tries(elastic(problem)):
        found = lp.least(np.ones(1), np.full(1, np.inf), session.deadline)
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if len(found):
            x = found.x[0, : problem.columns]
            diagnosis = Infeasible(x, found.y[0])
            if refutes(problem, x, found.y[0]):
                break
    return diagnosis


def find_ray(given: Problem, objective: int, session: Session) -> np.ndarray | None:
    """Finds a direction that every constraint allows and along which the objective falls without end, if any."""
    problem = straight_part(given, objective)

    def homogeneous(limits: np.ndarray, absent: np.ndarray | float) -> np.ndarray:
        return np.where(np.isfinite(limits), 0.0, absent)

    size = equilibrium(linear_part(problem))[1]
    cone = replace(
        problem,
        expansion=replace(problem.expansion, constant=np.zeros(len(problem.expansion))),
        lower=homogeneous(problem.lower, -size),
        upper=homogeneous(problem.upper, size),
        row_lower=homogeneous(problem.row_lower, -np.inf),
        row_upper=homogeneous(problem.row_upper, np.inf),
    )
    weights = np.eye(problem.objectives)[objective]
    caps = np.full(problem.objectives, np.inf)
    for lp in _tries(cone):
        found = lp.least(weights, caps, session.deadline)
        if len(found) and is_ray(given, objective, found.x[0]):
            return found.x[0]
    return None
