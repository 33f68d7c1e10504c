"""Sizes of the objectives, which are their units until their ranges are known."""

import numpy as np

from pyomo_mal.problem.problem import Problem

# In sizes of a variable: how far from the point slopes are probed, since at a minimum they vanish.
_FAR_PROBE = 0.1
_NEAR_PROBE = 1e-3
_PROBE_MARGIN = 0.01  # of its size: a variable is probed no nearer to a bound, beside which a slope may explode
_AT_BOUND = 1e-3  # of its size: a variable this near the bound that an objective prefers is not in use
_NEGLIGIBLE_TERM = 1e-10  # of the largest term: a smaller one comes from a negligible coefficient
_NESTED_TOTALS = 4  # how many levels of totals within totals are expanded
_LEAST_SIZE = 1e-200  # a smaller size has all but underflowed, and is replaced by one


def _with_totals_expanded(
    problem: Problem, slopes: np.ndarray, gradients: np.ndarray, in_use: np.ndarray
) -> np.ndarray:
    """Returns the gradients with each variable that only holds a total replaced by the terms of that total.

    Such a variable is linear, lacks a bound, and lies in one equality. Its own size may come from a penalty term that
    is never paid, such as the cost of unserved demand.
    """
    functions = problem.functions
    q = problem.objectives
    n = problem.columns
    is_total = in_use & np.isinf(problem.upper - problem.lower)
    is_total[functions.slope_columns] = False
    if not (is_total & gradients.any(axis=(0, 1))).any():
        return gradients
    rows, columns, entries = functions.jacobian(slopes[:1])
    is_open_row = np.append(np.zeros(q, bool), problem.row_lower == problem.row_upper)
    for _ in range(_NESTED_TOTALS):
        open_entries = is_open_row[rows] & (entries[0] != 0)
        alone = is_total & gradients.any(axis=(0, 1)) & (np.bincount(columns[open_entries], minlength=n) == 1)
        chosen = np.flatnonzero(open_entries & alone[columns])
        chosen = chosen[np.bincount(rows[chosen])[rows[chosen]] == 1]
        if not len(chosen):
            break
        for j in range(q):
            multipliers = np.zeros((len(slopes), len(is_open_row)))
            multipliers[:, rows[chosen]] = gradients[:, j, columns[chosen]] / entries[0, chosen]
            gradients[:, j] -= functions.gradient(slopes, multipliers)
        gradients[:, :, columns[chosen]] = 0.0
        is_open_row[rows[chosen]] = False
    return gradients


def total_in_use(terms: np.ndarray, is_unused: np.ndarray) -> float:
    """Returns the sum of the terms, in which an unused term counts at most as much as all those in use.

    Otherwise a large penalty that is never paid would set the size, and every real cost would be within the tolerance.
    """
    cheapest = terms[terms > _NEGLIGIBLE_TERM * terms.max(initial=0.0)].min(initial=np.inf)
    in_use = terms[~is_unused].sum()
    most = max(in_use, cheapest)
    return float(in_use + np.minimum(terms[is_unused], most).sum())


def objective_sizes(problem: Problem, scale: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Returns how much each objective changes, to first order, when every variable moves by its size near the point."""
    reach = np.minimum(scale, problem.upper - problem.lower)
    direction = np.cos(np.arange(problem.columns))  # irregular, so that no symmetry of the model cancels it
    shifts = np.array([0.0, _FAR_PROBE, -_FAR_PROBE, _NEAR_PROBE])[:, None] * reach * direction
    margin = _PROBE_MARGIN * reach
    probes = np.clip(point + shifts, problem.lower + margin, problem.upper - margin)
    probes[-1] = probes[0] + shifts[-1]
    at_lower = point - problem.lower < _AT_BOUND * reach
    at_upper = problem.upper - point < _AT_BOUND * reach
    slopes = problem.functions.derivatives(probes)[0]
    gradients = _with_totals_expanded(problem, slopes, problem.objective_gradients(slopes), ~(at_lower | at_upper))
    is_unused = np.where(gradients[0] > 0, at_lower, at_upper)
    # The last row carries the near probe on to the far one in a straight line, which an exponential outruns.
    gradients[-1] = np.abs(gradients[0]) + np.abs(gradients[-1] - gradients[0]) * _FAR_PROBE / _NEAR_PROBE
    terms = np.nan_to_num(np.abs(gradients) * reach, nan=0.0, posinf=0.0)
    sizes = np.array([[total_in_use(*pair) for pair in zip(probe, is_unused, strict=True)] for probe in terms])
    ordered: np.ndarray = np.sort(sizes[:-1], axis=0)
    probed = np.where(ordered[1] > 0, ordered[1], ordered[2])  # the median of three probes, or else the largest
    probed = np.where(sizes[-1] > 0, np.minimum(probed, sizes[-1]), probed)
    return np.where(probed > _LEAST_SIZE, probed, 1.0)
