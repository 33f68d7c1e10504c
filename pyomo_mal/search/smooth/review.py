"""Runs the KKT check on the ends and on the chosen points. What fails is solved again, in scales from the point itself.

A run measures its error in guessed sizes, and the KKT check does not. So a failure usually means a wrong guess.
"""

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER, VALLEY_BARRIER
from pyomo_mal.proof.gate import own_sizes
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.smooth.divergence import ran_away, solve_alone
from pyomo_mal.search.smooth.ends import recover_end, sharpen_ends
from pyomo_mal.search.smooth.extremes import END_TOLERANCE
from pyomo_mal.search.smooth.state import Search, resumed

MOVED = 1e-4  # of a range: ends that moved more are sharpened again
_RETRIALS = 6  # of one end; each may take a variable ten thousand times as far
_REVIEW_ROUNDS = 3  # a round may move an end, and with it the ranges in which the others were solved
_TOLERANCE_MARGIN = 10.0  # times `tol`: two points that are each right to `tol` may differ by several times as much
_BEATING_MARGIN = 1e-3  # of a range: an end that a feasible point beats by more is not the best found
_UNATTAINED_STEP = 0.1  # of a variable's range on the front: see `unattained_ends`. On 1/x a Newton step is half of x


def review_ends(search: Search) -> None:
    """Checks and mends the ends. Sets `search.unsolved_ends` to the objectives whose best value stays in doubt."""
    archive = search.archive
    for _ in range(_REVIEW_ROUNDS if len(archive) else 0):
        before = archive.transformed_ranges
        _mend_minima(search)
        if search.problem.objectives == 1:
            break
        if _hides_a_conflict(search):
            _reopen_conflict(search)
        elif search.extremes.lost_ends().any() or not archive.transformed_ranges.is_near(before, MOVED):
            sharpen_ends(search, rescale=True)
        else:
            break
    if len(archive):
        search.extremes.drop_weakly_optimal_ends()
    search.unsolved_ends = [j for j in range(search.problem.objectives) if not _is_confirmed(search, j)]


def _mend_minima(search: Search) -> None:
    """Solves again each objective whose minimum is beaten by an unfinished run, or fails the KKT check."""
    minima = Points.join(search.extremes.minima)
    search.gate.verify(minima, _end_units(search, minima))  # in one batch, which is quicker; the gate keeps the results
    for j in range(search.problem.objectives):
        if _is_beaten(search, j):
            start = search.fresh(search.extremes.unfinished[j].x, VALLEY_BARRIER)
            recover_end(search, j, solve_alone(search, j, start))
        _retry_end(search, j)


def _end_units(search: Search, points: Points) -> np.ndarray:
    """Returns what the error of these ends is measured against: their own values, or the ranges if smaller."""
    ranges = search.archive.transformed_ranges
    return own_sizes(points.transformed, np.where(ranges.varies, ranges.span, np.inf))


def _is_beaten(search: Search, objective: int) -> bool:
    """Returns whether a feasible point at which a run gave up is clearly better than this objective's end."""
    unfinished = search.extremes.unfinished[objective]
    if search.problem.convex or not len(unfinished):
        return False
    gain = search.archive.transformed_ranges.ideal[objective] - unfinished.transformed[0, objective]
    return gain > _BEATING_MARGIN * search.units[objective]


def _attains_minima(search: Search) -> np.ndarray:
    """Marks the objectives in which a front of one point is as good as the objective's own minimum."""
    values = search.archive.points.transformed[search.best_in_all()[0]]
    minima = [each.transformed[0, j] if len(each) else -np.inf for j, each in enumerate(search.extremes.minima)]
    return values - minima <= _TOLERANCE_MARGIN * search.options.tol * own_sizes(values) + search.archive.end_noise


def _hides_a_conflict(search: Search) -> bool:
    """Returns whether the front seems to be one point, although the objectives' minima lie at different points."""
    if search.archive.ranges.varies.sum() > 1 or not all(map(len, search.extremes.minima)):
        return False
    return not _attains_minima(search).all()


def _reopen_conflict(search: Search) -> None:
    """Rebuilds the archive from the minima, with their ranges in place of the guessed sizes.

    The guessed sizes were so large that the differences between the minima passed for errors of the runs.
    """
    archive = search.archive
    minima = Points.join(search.extremes.minima)
    ranges = np.ptp(minima.transformed, axis=0)
    archive.keep(np.empty(0, int))
    archive.resize(np.where(ranges > 0, ranges, archive.sizes))
    if not len(_offer_kkt_points(search, minima, archive.sizes)):
        search.extremes.offer(minima)
    sharpen_ends(search)


def _is_confirmed(search: Search, objective: int) -> bool:
    """Returns whether this objective's minimum is unbeaten, passes the KKT check, and is reached by the front."""
    minimum = search.extremes.minima[objective]
    if not len(search.archive) or not len(minimum) or _is_beaten(search, objective):
        return False
    if not search.gate.is_kkt_point(minimum[:], search.units)[0]:
        return False
    if search.archive.ranges.varies.sum() > 1:
        return not search.extremes.lost_ends()[objective]
    return bool(_attains_minima(search)[objective])


def _retry_end(search: Search, objective: int) -> None:
    """Solves a minimum again until it is right to `tol` of its own value, which may be far less than its range."""
    tol = search.options.tol
    end = search.extremes.minima[objective]
    if not len(end):
        return
    is_stuck = False  # the last retrial gave no better minimum
    for _ in range(_RETRIALS):
        unit = _end_units(search, end)[0]
        error = search.gate.verify(end, unit)[0][0]
        if error <= tol:
            return
        found = _solve_end_again(search, objective, unit, error, is_stuck)
        if ran_away(search, found, objective)[0]:
            recover_end(search, objective, found)
        else:
            found = _offer_kkt_points(search, found, _end_units(search, found))
            if len(found):
                margin = _TOLERANCE_MARGIN * tol * _end_units(search, end)[0, objective]
                search.extremes.prefer_as_minimum(objective, found, margin)
        is_unchanged = search.extremes.minima[objective] is end
        if is_stuck and is_unchanged:
            return
        is_stuck = is_unchanged
        end = search.extremes.minima[objective]


def _solve_end_again(search: Search, objective: int, unit: np.ndarray, error: float, is_stuck: bool) -> Points:
    """Makes one run from this objective's minimum, which the KKT check found to be off by `error` times `unit`."""
    end = search.extremes.minima[objective]
    # A small error is most likely a want of accuracy, unless a retrial has just failed to mend it.
    has_grown = search.resize_for(end, unit, may_grow=error > 1 or is_stuck)
    if has_grown and error > 1:
        return solve_alone(search, objective, search.fresh(end.x, NEAR_BARRIER))
    # What is left to gain is the natural unit, as far as the KKT check can tell it.
    unit = unit.copy()
    unit[objective] *= np.clip(error, 1.0, max(1.0, search.archive.sizes[objective] / unit[objective]))
    start = search.fresh(end.x, NEAR_BARRIER) if is_stuck else resumed(end)
    alone = np.eye(search.problem.objectives)[objective]
    return search.solve(search.jobs(start, 0.0, unit, alone, END_TOLERANCE))


def _offer_kkt_points(search: Search, found: Points, units: np.ndarray) -> Points:
    """Offers to the archive, and returns, the points that pass the KKT check, even if their runs did not converge."""
    usable = np.isfinite(found.transformed.sum(axis=1)) & (found.violation <= search.options.feasibility_tol)
    found = found[usable]
    if units.ndim == 2:
        units = units[usable]
    passes = search.gate.is_kkt_point(found, units)
    found = found[passes]
    found.stationarity = found.stationarity * (found.weights * units).sum(axis=1)
    found.status[:] = Status.SOLVED
    search.extremes.offer(found)
    return found


def unattained_ends(search: Search) -> list[int]:
    """Returns the objectives whose infimum is not attained, such as 1/x for x ≥ 1.

    Such an end is only where the gain fell below the tolerance. An unbounded variable would still take a long step.
    """
    archive = search.archive
    problem = search.problem
    if archive.augmentation.min() == AUGMENTATION:  # such a front is so steep that it lowers the augmentation
        return []
    is_nonlinear = np.isin(np.arange(problem.columns), problem.functions.slope_columns)
    may_run_off = is_nonlinear & np.isinf(problem.upper - problem.lower)
    long_step = _UNATTAINED_STEP * np.ptp(archive.points.x, axis=0) + search.scales.variable * MOVED
    unattained = []
    for j, end in enumerate(search.extremes.minima):
        if not len(end):
            continue
        scale = end.weights @ search.units
        distances = search.gate.kkt.distances_to_go(end.x, end.weights, end.y, scale, search.options.tol)
        if (distances > long_step)[may_run_off].any():
            unattained.append(j)
    return unattained


def rescue_ends(search: Search) -> None:
    """Accepts as a missing minimum the point at which its run gave up, if that passes the KKT check.

    The run may have been held to an accuracy, in guessed sizes, that no point can meet.
    """
    for j, point in enumerate(search.extremes.unfinished):
        if len(search.extremes.minima[j]) or not len(point):
            continue
        is_for_it_alone = np.flatnonzero(point.weights[0]).tolist() == [j]
        if is_for_it_alone:
            _offer_kkt_points(search, point, own_sizes(point.transformed))


def retry_points(search: Search, rows: np.ndarray, last_chance: bool, may_grow: bool) -> np.ndarray:
    """Runs the KKT check on these rows of the archive. Removes the points that fail it, and returns their values.

    They are also solved again, unless it is their `last_chance`, in sizes that are larger only if they `may_grow`.
    """
    archive = search.archive
    units = search.units
    rejected = rows[~search.gate.is_kkt_point(archive.points[rows], units)]
    values = archive.values[rejected]
    if not len(rejected):
        return values
    points = archive.points[rejected]
    search.resize_for(points, units, may_grow)
    if archive.transformed_ranges.varies.any():
        jobs = search.rays(resumed(points), archive.scaled[rejected])
    else:
        jobs = search.jobs(resumed(points), 0.0, units, 1 / len(units))
    jobs.aim[:] = END_TOLERANCE
    found = points[:0] if last_chance else search.gate.measured(search.runner.solve(jobs))[0]
    archive.keep(np.setdiff1d(np.arange(len(archive)), rejected))
    _offer_kkt_points(search, found, units)
    return values
