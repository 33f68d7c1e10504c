"""Certificates for a linear model without a front. Each is the solution of another LP, checked apart from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, matrix_of, settings_to_try
from pyomo_mal.mip.scaling import equilibrium
from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.certificates import refutes
from pyomo_mal.proof.recession import is_ray, straight_part
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.running.runner import OutOfTime, Session


def elastic(problem: Problem) -> Problem:
    """The least sum of the violations, each in units of its row's largest coefficient."""
    q, soft = problem.objectives, np.flatnonzero(~problem.auxiliary_rows)
    sizes = abs(matrix_of(problem)[q:]).max(axis=1).toarray().ravel()[soft] if problem.columns else np.zeros(len(soft))
    sizes, count = np.where(sizes > 0, sizes, 1.0), 2 * len(soft)
    rows, new = problem.expansion.select(q + np.arange(problem.constraints)), problem.columns + np.arange(count)
    rows = replace(rows, linear=rows.linear.joined(Terms.monomials(np.tile(soft, 2), np.append(sizes, -sizes), new)))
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
    for settings in settings_to_try(problem):
        yield (lp := Lp(problem, settings))
        lp.set_strict(True)
        yield lp


def least_violation(problem: Problem, session: Session) -> Infeasible | None:
    """Where the violation is least, with the best multipliers that can be had. None if no LP was solved."""
    relaxed, seen = elastic(problem), None
    for lp in _tries(relaxed):
        found = lp.least(np.ones(1), np.full(1, np.inf), session.deadline)
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if len(found):
            x = found.x[0, : problem.columns]
            seen = Infeasible(x, found.y[0])
            if refutes(problem, x, found.y[0]):
                break
    return seen


def find_ray(given: Problem, objective: int, session: Session) -> np.ndarray | None:
    """Finds a direction that every constraint allows and along which the objective falls without end, if any."""
    problem = straight_part(given, objective)

    def homogeneous(limits: np.ndarray, absent: np.ndarray | float) -> np.ndarray:
        return np.where(np.isfinite(limits), 0.0, absent)

    size = equilibrium(matrix_of(problem))[1]
    cone = replace(
        problem,
        expansion=replace(problem.expansion, constant=np.zeros(len(problem.expansion))),
        lower=homogeneous(problem.lower, -size),
        upper=homogeneous(problem.upper, size),
        row_lower=homogeneous(problem.row_lower, -np.inf),
        row_upper=homogeneous(problem.row_upper, np.inf),
    )
    weights, caps = np.eye(problem.objectives)[objective], np.full(problem.objectives, np.inf)
    for lp in _tries(cone):
        found = lp.least(weights, caps, session.deadline)
        if len(found) and is_ray(given, objective, found.x[0]):
            return found.x[0]
    return None
