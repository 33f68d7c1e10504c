"""The choice of a plan for a subproblem, by a MILP."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.highs import Highs, ModelStatus
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.scaled_relaxation import scaled_relaxation
from pyomo_mal.mip.waiting import reporting_in
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import LinearModel, pose
from pyomo_mal.tolerances import SCORE_TOLERANCE

_SMALL = 3000  # rows: up to here HiGHS's heuristics cost more than they save, once there is a solution to begin with
_EARLY_SHARE, _EARLY_GAP = 0.3, 0.1  # the second is relative, for when no gap is known
_RECOMBINING_NODES, _RECOMBINING_SHARE = 30, 0.25  # the share is of the subproblem's tolerance
_DIAGNOSIS_NODES = 500  # the message needs a small violation, not the least


def best_plans(
    milp: Milp,
    model: LinearModel,
    asked: Scalarisation,
    known: tuple[float, np.ndarray | None],
    deadline: float,
    exact: bool = True,
    again: bool = False,
    bound: float = -math.inf,
) -> tuple[Result, Program, float]:
    """Solutions that beat the `known` score and point, with a bound on the score; their program, and its scale.

    A model that is not `exact` will change, so a hard one is solved only to a share of what the known `bound` leaves.
    """
    posed, (score, x) = pose(model, asked), known
    program, scale = posed.program, posed.scale
    if score < math.inf:
        fine, coarse = (scale * asked.margin(score, exactly) for exactly in (exact, False))
        start = None if x is None else posed.column_values(x)
        targets = Target(scale * score - fine, fine), Target(scale * score - coarse, coarse, start=start)
    else:
        rough = Target(gap=scale * asked.margin(0.0), relative_gap=asked.relative_tolerance)
        targets = Target() if exact else rough, rough
    if not exact:
        left = scale * _EARLY_SHARE * (score - bound)
        gap, relative = (max(left, targets[1].gap), 0.0) if left < math.inf else (targets[1].gap, _EARLY_GAP)
        targets = targets[0], replace(targets[1], gap=gap, relative_gap=relative)
    # Every solution is below the score of the caps. As a cutoff, that lets reduced costs fix integers.
    ceiling = scale * (asked.highest_score + SCORE_TOLERANCE)
    heuristics = len(program.row_lower) > _SMALL or (score == math.inf and ceiling == math.inf)
    fine_target, coarse_target = (replace(t, cutoff=min(t.cutoff, ceiling), heuristics=heuristics) for t in targets)
    with reporting_in(1 / scale):
        result = milp.solve(program, fine_target, coarse_target, deadline, again)
    result.bound = math.inf if result.bound >= ceiling - scale * SCORE_TOLERANCE / 2 else result.bound / scale
    return result, program, scale


def with_known_integers(model: LinearModel, x: np.ndarray) -> LinearModel:
    program = model.program
    whole = np.clip(np.pad(x, (0, program.columns - len(x))).round(), program.lower, program.upper)
    known = program.integer & ~np.isnan(whole)
    lower, upper = np.where(known, whole, program.lower), np.where(known, whole, program.upper)
    return replace(model, program=replace(program, lower=lower, upper=upper))


def recombined(milp: Milp, model: LinearModel, asked: Scalarisation, parents: np.ndarray, deadline: float) -> Result:
    """Good solutions among those that keep every integer on which the parents agree. It proves nothing."""
    shared = np.where((parents == parents[0]).all(axis=0), parents[0], np.nan)
    posed = pose(with_known_integers(model, shared), asked)
    target = Target(gap=posed.scale * asked.margin(0.0) * _RECOMBINING_SHARE, heuristics=False)
    return milp.sample(posed.program, target, deadline, _RECOMBINING_NODES)


def any_solution(milp: Milp, program: Program, deadline: float) -> Result:
    return milp.solve(replace(program, cost=np.zeros(program.columns)), Target(), Target(), deadline)


def has_ray(model: LinearModel, asked: Scalarisation, deadline: float) -> bool:
    """Whether the relaxation is unbounded. With rational data, so is the model if it is feasible (Meyer, 1974)."""
    program = pose(model, asked).program
    # In the cone of its rays no large limit can be taken for none, and no big-M is left.
    ends = {name: getattr(program, name) for name in ("row_lower", "row_upper", "lower", "upper")}
    ends = {name: np.where(np.isfinite(limits), 0.0, limits) for name, limits in ends.items()}
    cone = scaled_relaxation(replace(program, integer=np.zeros(program.columns, bool), **ends))
    if cone is None or cone.caveat:
        return False
    relaxation = Highs.of(cone.program)
    relaxation.set(presolve="off")
    return relaxation.run(deadline) == ModelStatus.kUnbounded


def least_violated(milp: Milp, program: Program, soft: np.ndarray, deadline: float) -> np.ndarray:
    """Whole integers with about the least sum of violations of the marked rows, each beside its own limit."""
    program = replace(program, upper=np.maximum(program.upper, program.lower))
    limits = np.abs(np.array([program.row_lower, program.row_upper]))
    sizes = np.maximum(np.where(np.isfinite(limits), limits, 0.0).max(axis=0), 1.0)
    for rows in (np.flatnonzero(soft), np.arange(len(soft))):
        slack = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(soft), len(rows)))
        elastic = program.with_columns(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
        prices = np.tile(sizes[rows].max(initial=1.0) / sizes[rows], 2)
        matrix, cost = sparse.hstack([program.matrix, slack, -slack], "csr"), np.append(0 * program.cost, prices)
        result = milp.sample(replace(elastic, matrix=matrix, cost=cost), Target(), deadline, _DIAGNOSIS_NODES)
        if result.solutions:
            x = result.solutions[0][: program.columns]
            return np.where(program.integer, x.round(), x)
    return np.clip(0.0, program.lower, program.upper)
