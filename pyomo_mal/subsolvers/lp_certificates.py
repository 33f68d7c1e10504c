"""Certificates for a linear model without a front. Each is the solution of another LP, checked apart from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, matrix_of, settings_to_try
from pyomo_mal.mip.scaling import equilibrium
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.outer import Outer
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.certificates import is_ray, refutes
from pyomo_mal.proof.judge import CANCELLED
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
    return replace(problem, expansion=total.stack(rows), outers=(Outer(),), lower=lower, upper=upper, definitions=())


def _tries(problem: Problem) -> Iterator[Lp]:
    for settings in settings_to_try(problem):
        yield (lp := Lp(problem, settings))
        lp.set_strict(True)
        yield lp


def least_violation(problem: Problem, session: Session) -> Infeasible | None:
    """Where the violation is least, and whether that proves that it is never zero. None if no LP was solved."""
    relaxed, seen = elastic(problem), None
    for lp in _tries(relaxed):
        found = lp.least(np.ones(1), np.full(1, np.inf), session.deadline)
        if lp.status == ModelStatus.kTimeLimit:
            raise OutOfTime
        if len(found):
            x = found.x[0, : problem.columns]
            seen = Infeasible(x, refutes(problem, x, found.y[0]), found.y[0])
            if seen.proven:
                break
    return seen


def has_ray(problem: Problem, objective: int, session: Session, cancelled: float = CANCELLED) -> bool:
    """Whether the objective falls without end along some direction that every constraint allows."""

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
    tries = (lp.least(weights, caps, session.deadline) for lp in _tries(cone))
    return any(len(found) and is_ray(problem, objective, found.x[0], cancelled) for found in tries)
