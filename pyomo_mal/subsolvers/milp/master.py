"""The choice of a plan for a subproblem, by a MILP."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.highs import Highs, ModelStatus, branch_and_cut
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.tightening import has_big_m, tightened
from pyomo_mal.mip.waiting import reporting_in
from pyomo_mal.records.scalarisation import EXACT, Scalarisation
from pyomo_mal.relaxation.linear_rows import LinearModel, pose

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
    careful: bool = False,
    bound: float = -math.inf,
) -> tuple[Result, float]:
    """Solutions that beat the `known` score and point, with a bound on the score; and the best one's own score.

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
    ceiling = scale * (asked.highest_score + EXACT)
    heuristics = len(program.row_lower) > _SMALL or (score == math.inf and ceiling == math.inf)
    fine_target, coarse_target = (replace(t, cutoff=min(t.cutoff, ceiling), heuristics=heuristics) for t in targets)
    if has_big_m(model.program):
        program = tightened(program, scale * score)
    with reporting_in(lambda value: value / scale):
        result = milp.solve(program, fine_target, coarse_target, deadline, careful)
    if result.bound >= ceiling - scale * EXACT / 2:
        result.bound = math.inf
    claimed = (program.cost @ result.solutions[0] + program.offset) / scale if result.solutions else math.inf
    solutions = [x[: model.program.columns] for x in result.solutions]
    return replace(result, solutions=solutions, bound=result.bound / scale), claimed


def is_careless(model: LinearModel, asked: Scalarisation, score: float) -> bool:
    """Whether a known score shows that some big-M is far too large. A bound that was found with it may be wrong."""
    if not has_big_m(model.program):
        return False
    posed = pose(model, asked)
    return tightened(posed.program, posed.scale * score) is not posed.program


def leaking_column(model: LinearModel, x: np.ndarray) -> int | None:
    """The integer to blame when a solution does not hold, or is not as good, once it is rounded."""
    program = model.program
    free, whole = program.integer & (program.lower < program.upper), np.where(program.integer, x.round(), x)
    sizes, activity = abs(program.matrix), program.matrix @ whole
    excess = np.maximum(np.maximum(program.row_lower - activity, activity - program.row_upper), 0.0)
    reach = sizes.sum(axis=0) + np.abs(model.costs).T @ (1 / model.typical_costs)
    for blame in (np.abs(x - whole) * (excess @ sizes), np.abs(x - whole) * reach, excess @ sizes):
        if (blame * free).max(initial=0.0) > 0:
            return int((blame * free).argmax())
    return None


def branches(model: LinearModel, column: int, value: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Bounds with the column below, above and at this whole value. Once fixed, it is taken out and cannot leak."""
    program, parts = model.program, []
    for low, high in ((program.lower[column], value - 1), (value + 1, program.upper[column]), (value, value)):
        if low <= high:
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[column], upper[column] = low, high
            parts.append((lower, upper))
    return parts


def with_known_integers(model: LinearModel, x: np.ndarray) -> LinearModel:
    program = model.program
    whole = np.clip(np.pad(x, (0, program.columns - len(x))).round(), program.lower, program.upper)
    known = program.integer & ~np.isnan(whole)
    lower, upper = np.where(known, whole, program.lower), np.where(known, whole, program.upper)
    return replace(model, program=replace(program, lower=lower, upper=upper))


def recombined(model: LinearModel, asked: Scalarisation, parents: np.ndarray, deadline: float) -> Result:
    """Good solutions among those that keep every integer on which the parents agree. It proves nothing."""
    shared = np.where((parents == parents[0]).all(axis=0), parents[0], np.nan)
    posed = pose(with_known_integers(model, shared), asked)
    target = Target(gap=posed.scale * asked.margin(0.0) * _RECOMBINING_SHARE, heuristics=False)
    result = branch_and_cut(posed.program, target, deadline, _RECOMBINING_NODES)
    return Result([x[: model.program.columns] for x in result.solutions], interrupted=result.interrupted)


def any_solution(program: Program, deadline: float) -> Result:
    return branch_and_cut(replace(program, cost=np.zeros(program.columns)), Target(), deadline)


def has_ray(model: LinearModel, asked: Scalarisation, deadline: float) -> bool:
    """Whether the relaxation is unbounded. With rational data, so is the model if it is feasible (Meyer, 1974)."""
    relaxation = Highs.of(pose(model, asked).program, relaxed=True)
    relaxation.set(presolve="off")
    return relaxation.run(deadline) == ModelStatus.kUnbounded


def least_violated(program: Program, soft: np.ndarray, deadline: float) -> np.ndarray:
    """Whole integers with about the least sum of violations of the marked rows, each beside its own limit."""
    program = replace(program, upper=np.maximum(program.upper, program.lower))
    limits = np.abs(np.array([program.row_lower, program.row_upper]))
    sizes = np.maximum(np.where(np.isfinite(limits), limits, 0.0).max(axis=0), 1.0)
    for rows in (np.flatnonzero(soft), np.arange(len(soft))):
        slack = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(soft), len(rows)))
        elastic = program.with_columns(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
        prices = np.tile(sizes[rows].max(initial=1.0) / sizes[rows], 2)
        matrix, cost = sparse.hstack([program.matrix, slack, -slack], "csr"), np.append(0 * program.cost, prices)
        result = branch_and_cut(replace(elastic, matrix=matrix, cost=cost), Target(), deadline, _DIAGNOSIS_NODES)
        if result.solutions:
            x = result.solutions[0][: program.columns]
            return np.where(program.integer, x.round(), x)
    return np.clip(0.0, program.lower, program.upper)
