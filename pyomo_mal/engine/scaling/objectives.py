"""Sizes of the objectives, which are their units until their ranges are known."""

import numpy as np

from pyomo_mal.problem.problem import Problem

_FAR, _NEAR = 0.1, 1e-3  # in sizes: where slopes are probed, since at a minimum they vanish
_MARGIN = 0.01  # of its size: probes stay this far from a bound, beside which a slope may explode
_RESTING = 1e-3  # of its size: a variable this near the bound that an objective prefers is not in use
_STRAY = 1e-10  # of the largest term: a smaller one comes from a stray coefficient
_LEVELS = 4  # of accounts within accounts
_VANISHED = 1e-200


def _through_accounts(problem: Problem, slopes: np.ndarray, gradients: np.ndarray, in_use: np.ndarray) -> np.ndarray:
    """The gradients with each variable that only keeps a total replaced by the terms of that total.

    Such a variable is linear, has no box, and lies in one equality. Its own size may be that of a dear backstop.
    """
    functions, q, n = problem.functions, problem.objectives, problem.columns
    is_total = in_use & np.isinf(problem.upper - problem.lower)
    is_total[functions.slope_columns] = False
    if not (is_total & gradients.any(axis=(0, 1))).any():
        return gradients
    rows, columns, entries = functions.jacobian(slopes[:1])
    unused = np.append(np.zeros(q, bool), problem.row_lower == problem.row_upper)
    for _ in range(_LEVELS):
        open_entries = unused[rows] & (entries[0] != 0)
        alone = is_total & gradients.any(axis=(0, 1)) & (np.bincount(columns[open_entries], minlength=n) == 1)
        chosen = np.flatnonzero(open_entries & alone[columns])
        chosen = chosen[np.bincount(rows[chosen])[rows[chosen]] == 1]
        if not len(chosen):
            break
        for j in range(q):
            multipliers = np.zeros((len(slopes), len(unused)))
            multipliers[:, rows[chosen]] = gradients[:, j, columns[chosen]] / entries[0, chosen]
            gradients[:, j] -= functions.gradient(slopes, multipliers)
        gradients[:, :, columns[chosen]], unused[rows[chosen]] = 0.0, False
    return gradients


def total_in_use(terms: np.ndarray, resting: np.ndarray) -> float:
    """The sum of the terms, where one that is not in use counts at most as much as those that are.

    Otherwise a dear backstop would set the size, and every real cost would be within the tolerance.
    """
    cheapest = terms[terms > _STRAY * terms.max(initial=0.0)].min(initial=np.inf)
    in_use = terms[~resting].sum()
    most = max(in_use, cheapest)
    return float(in_use + np.minimum(terms[resting], most).sum())


def objective_sizes(problem: Problem, scale: np.ndarray, point: np.ndarray) -> np.ndarray:
    """How much each objective changes, to first order, when every variable moves by its size near this point."""
    reach = np.minimum(scale, problem.upper - problem.lower)
    shifts = np.array([0.0, _FAR, -_FAR, _NEAR])[:, None] * reach * np.cos(np.arange(problem.columns))
    margin = _MARGIN * reach
    probes = np.clip(point + shifts, problem.lower + margin, problem.upper - margin)
    probes[-1] = probes[0] + shifts[-1]
    low, high = point - problem.lower < _RESTING * reach, problem.upper - point < _RESTING * reach
    slopes = problem.functions.derivatives(probes)[0]
    gradients = _through_accounts(problem, slopes, problem.objective_gradients(slopes), ~(low | high))
    resting = np.where(gradients[0] > 0, low, high)
    # The last row carries the near probe on to the far one in a straight line, which an exponential outruns.
    gradients[-1] = np.abs(gradients[0]) + np.abs(gradients[-1] - gradients[0]) * _FAR / _NEAR
    terms = np.nan_to_num(np.abs(gradients) * reach, nan=0.0, posinf=0.0)
    sizes = np.array([[total_in_use(*pair) for pair in zip(probe, resting, strict=True)] for probe in terms])
    ordered: np.ndarray = np.sort(sizes[:-1], axis=0)
    probed = np.where(ordered[1] > 0, ordered[1], ordered[2])
    probed = np.where(sizes[-1] > 0, np.minimum(probed, sizes[-1]), probed)
    return np.where(probed > _VANISHED, probed, 1.0)
