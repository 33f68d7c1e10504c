"""The master problems: MILPs that choose a plan for a subproblem, or show why there is none."""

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

_FEW_ROWS = 3000  # up to here HiGHS's heuristics cost more than they save, once there is a solution to begin with
_EARLY_SHARE = 0.3  # of a subproblem's gap, to which a hard MILP over tangents is solved
_EARLY_GAP = 0.1  # relative, in its place while that gap is unknown
_RECOMBINING_NODES = 30  # a heuristic must cost little beside the MILP that follows
_RECOMBINING_SHARE = 0.25  # of the subproblem's tolerance, as its gap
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
    """Seeks solutions that beat the `known` score and point.

    Returns the result, whose bound is on the score; the program; and the factor between its values and scores.
    A model that is not `exact` will change, so a hard one is solved only to a share of what the known `bound` leaves.
    `again` asks for a second opinion.
    """
    posed = pose(model, asked)
    program = posed.program
    scale = posed.scale
    score, x = known
    if score < math.inf:
        fine_gap = scale * asked.margin(score, exact)
        coarse_gap = scale * asked.margin(score, False)
        start = None if x is None else posed.column_values(x)
        fine = Target(scale * score - fine_gap, fine_gap)
        coarse = Target(scale * score - coarse_gap, coarse_gap, start=start)
    else:
        coarse = Target(gap=scale * asked.margin(0.0), relative_gap=asked.relative_tolerance)
        fine = Target() if exact else coarse
    if not exact:
        early_gap = scale * _EARLY_SHARE * (score - bound)
        if early_gap < math.inf:
            coarse = replace(coarse, gap=max(early_gap, coarse.gap), relative_gap=0.0)
        else:
            coarse = replace(coarse, relative_gap=_EARLY_GAP)
    # Every solution is below the score of the caps. As a cutoff, that lets reduced costs fix integers.
    ceiling = scale * (asked.highest_score + SCORE_TOLERANCE)
    heuristics = len(program.row_lower) > _FEW_ROWS or (score == math.inf and ceiling == math.inf)
    fine = replace(fine, cutoff=min(fine.cutoff, ceiling), heuristics=heuristics)
    coarse = replace(coarse, cutoff=min(coarse.cutoff, ceiling), heuristics=heuristics)
    with reporting_in(1 / scale):
        result = milp.solve(program, fine, coarse, deadline, again)
    result.bound = math.inf if result.bound >= ceiling - scale * SCORE_TOLERANCE / 2 else result.bound / scale
    return result, program, scale


def with_known_integers(model: LinearModel, x: np.ndarray) -> LinearModel:
    """Returns the model with its integers fixed at their values in x, except where x is NaN."""
    program = model.program
    values = np.clip(np.pad(x, (0, program.columns - len(x))).round(), program.lower, program.upper)
    known = program.integer & ~np.isnan(values)
    lower, upper = np.where(known, values, program.lower), np.where(known, values, program.upper)
    return replace(model, program=replace(program, lower=lower, upper=upper))


def recombined(milp: Milp, model: LinearModel, asked: Scalarisation, parents: np.ndarray, deadline: float) -> Result:
    """Seeks good solutions that keep every integer on which the parents agree: a crossover, which proves nothing."""
    shared = np.where((parents == parents[0]).all(axis=0), parents[0], np.nan)
    posed = pose(with_known_integers(model, shared), asked)
    target = Target(gap=posed.scale * asked.margin(0.0) * _RECOMBINING_SHARE, heuristics=False)
    return milp.sample(posed.program, target, deadline, _RECOMBINING_NODES)


def any_solution(milp: Milp, program: Program, deadline: float) -> Result:
    """Solves the program without its objective."""
    return milp.solve(replace(program, cost=np.zeros(program.columns)), Target(), Target(), deadline)


def has_ray(model: LinearModel, asked: Scalarisation, deadline: float) -> bool:
    """Returns whether the LP relaxation is unbounded. With rational data, so is a feasible model (Meyer, 1974)."""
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
    """Returns a point with integer values and about the least sum of violations, each relative to its row's limit.

    Only the `soft` rows may be violated. If that gives no solution, all may.
    """
    program = replace(program, upper=np.maximum(program.upper, program.lower))
    limits = np.abs(np.array([program.row_lower, program.row_upper]))
    sizes = np.maximum(np.where(np.isfinite(limits), limits, 0.0).max(axis=0), 1.0)
    for rows in (np.flatnonzero(soft), np.arange(len(soft))):
        slack = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(soft), len(rows)))
        elastic = program.with_columns(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
        prices = np.tile(sizes[rows].max(initial=1.0) / sizes[rows], 2)
        matrix = sparse.hstack([program.matrix, slack, -slack], "csr")
        cost = np.append(0 * program.cost, prices)
        result = milp.sample(replace(elastic, matrix=matrix, cost=cost), Target(), deadline, _DIAGNOSIS_NODES)
        if result.solutions:
            x = result.solutions[0][: program.columns]
            return np.where(program.integer, x.round(), x)
    return np.clip(0.0, program.lower, program.upper)
