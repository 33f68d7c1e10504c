"""Ends and points before the judge. What it rejects is solved again, in sizes taken from the point itself."""

import numpy as np

from pyomo_mal.engine.batch import NEAR_BARRIER, VALLEY_BARRIER
from pyomo_mal.proof.gate import own_sizes
from pyomo_mal.records.points import Points, Status
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.smooth.divergence import ran_away, solve_alone
from pyomo_mal.search.smooth.ends import recover_end, sharpen_ends
from pyomo_mal.search.smooth.extremes import END_TOLERANCE
from pyomo_mal.search.smooth.state import Search, resumed

_RETRIALS = 6  # each may take a variable ten thousand times as far
_SLACK = 10.0  # tolerances: two points that are each right to one may differ by several
_BEATEN = 1e-3  # of a range: an end that a feasible point beats by more is not the best found
MOVED = 1e-4  # of a range: ends that moved more are sharpened again
_PASSES = 3
_ONWARD = 0.1  # of a variable's range on the front. On 1/x a Newton step is half of x


def review_ends(search: Search) -> None:
    """Leaves in `search.unsolved_ends` the objectives whose best value the judge does not confirm."""
    archive, q = search.archive, search.problem.objectives
    for _ in range(_PASSES if len(archive) else 0):
        before = archive.transformed_ranges
        minima = Points.join(search.extremes.minima)
        search.gate.verify(minima, _wanted_units(search, minima))  # together, which is quicker
        for j in range(q):
            if _is_beaten(search, j):
                recover_end(search, j, solve_alone(search, j, search.fresh(search.extremes.leads[j].x, VALLEY_BARRIER)))
            _retry_end(search, j)
        if q == 1:
            break
        if archive.ranges.varies.sum() < 2 and not _suits_all(search).all() and all(map(len, search.extremes.minima)):
            _reopen_conflict(search)
        elif search.extremes.lost_ends().any() or not archive.transformed_ranges.is_near(before, MOVED):
            sharpen_ends(search, rescale=True)
        else:
            break
    if len(archive):
        search.extremes.drop_weakly_optimal_ends()
    search.unsolved_ends = [j for j in range(q) if not len(archive) or not _is_confirmed(search, j)]


def _wanted_units(search: Search, points: Points) -> np.ndarray:
    frame = search.archive.transformed_ranges
    return own_sizes(points.transformed, np.where(frame.varies, frame.span, np.inf))


def _is_beaten(search: Search, objective: int) -> bool:
    archive, lead = search.archive, search.extremes.leads[objective]
    if search.problem.convex or not len(lead):
        return False
    return (
        archive.transformed_ranges.ideal[objective] - lead.transformed[0, objective] > _BEATEN * search.units[objective]
    )


def _suits_all(search: Search) -> np.ndarray:
    """Of a front that is one point: whether that is as good in each objective as the objective's own minimum."""
    point, tol = search.archive.points[search.best_in_all()], search.options.tol
    minima = np.array(
        [each.transformed[0, j] if len(each) else -np.inf for j, each in enumerate(search.extremes.minima)]
    )
    return point.transformed[0] - minima <= _SLACK * tol * own_sizes(point.transformed[0]) + search.archive.end_noise


def _reopen_conflict(search: Search) -> None:
    """The minima differ, though by less than the guessed sizes let a run be wrong. Their ranges replace those sizes."""
    archive, minima = search.archive, Points.join(search.extremes.minima)
    ranges = np.ptp(minima.transformed, axis=0)
    archive.keep(np.empty(0, int))
    archive.resize(np.where(ranges > 0, ranges, archive.sizes))
    if not len(_verified(search, minima, archive.sizes)):
        search.extremes.offer(minima)
    sharpen_ends(search)


def _is_confirmed(search: Search, objective: int) -> bool:
    archive, minimum = search.archive, search.extremes.minima[objective]
    if not len(minimum) or _is_beaten(search, objective) or not search.gate.is_kkt_point(minimum[:], search.units)[0]:
        return False
    return bool(
        not search.extremes.lost_ends()[objective] if archive.ranges.varies.sum() > 1 else _suits_all(search)[objective]
    )


def _retry_end(search: Search, objective: int) -> None:
    """Until the minimum is right to `tol` of its own value, which may be far less than its range."""
    archive, tol, alone = search.archive, search.options.tol, np.eye(search.problem.objectives)[objective]
    end, is_stuck = search.extremes.minima[objective], False
    for _ in range(_RETRIALS if len(end) else 0):
        unit = _wanted_units(search, end)[0]
        if (error := search.gate.verify(end, unit)[0][0]) <= tol:
            return
        # A small error is most likely a want of accuracy, unless a retrial has just failed to mend it.
        has_grown = search.resize_for(end, unit, may_grow=error > 1 or is_stuck)
        if has_grown and error > 1:
            found = solve_alone(search, objective, search.fresh(end.x, NEAR_BARRIER))
        else:  # what is left to gain is the natural unit, as far as the judge can tell it
            unit[objective] *= np.clip(error, 1.0, max(1.0, archive.sizes[objective] / unit[objective]))
            starts = search.fresh(end.x, NEAR_BARRIER) if is_stuck else resumed(end)
            found = search.solve(search.jobs(starts, 0.0, unit, alone, END_TOLERANCE))
        if ran_away(search, found, objective)[0]:
            recover_end(search, objective, found)
        elif len(found := _verified(search, found, _wanted_units(search, found))):
            search.extremes.prefer_as_minimum(objective, found, _SLACK * tol * _wanted_units(search, end)[0, objective])
        was_stuck, is_stuck = is_stuck, search.extremes.minima[objective] is end
        if was_stuck and is_stuck:
            return
        end = search.extremes.minima[objective]


def _verified(search: Search, found: Points, units: np.ndarray) -> Points:
    """Those that the judge accepts, whatever their runs made of them by the guessed sizes. They join the archive."""
    usable = np.isfinite(found.transformed.sum(axis=1)) & (found.violation <= search.options.feasibility_tol)
    found, units = found[usable], units[usable] if units.ndim == 2 else units
    found = found[search.gate.is_kkt_point(found, units)]
    found.stationarity, found.status[:] = found.stationarity * (found.weights * units).sum(axis=1), Status.SOLVED
    search.extremes.offer(found)
    return found


def unattained_ends(search: Search) -> list[int]:
    """Objectives such as 1/x, whose end is only where the gain fell below the tolerance: x would go on growing."""
    archive, problem, found = search.archive, search.problem, []
    if archive.augmentation.min() == AUGMENTATION:  # such a front is always a steep one
        return []
    is_open = np.isinf(problem.upper - problem.lower) & np.isin(
        np.arange(problem.columns), problem.functions.slope_columns
    )
    for j, end in enumerate(search.extremes.minima):
        if len(end):
            ways = search.gate.kkt.distances_to_go(
                end.x, end.weights, end.y, end.weights @ search.units, search.options.tol
            )
            found += (
                [j]
                if (ways > _ONWARD * np.ptp(archive.points.x, axis=0) + search.scales.variable * MOVED)[is_open].any()
                else []
            )
    return found


def rescue_ends(search: Search) -> None:
    """A run that gave up at a feasible point may have been held to sizes that no point can meet."""
    for j, lead in enumerate(search.extremes.leads):
        if len(lead) and not len(search.extremes.minima[j]) and np.flatnonzero(lead.weights[0]).tolist() == [j]:
            _verified(search, lead, own_sizes(lead.transformed))


def retry_points(search: Search, places: np.ndarray, last_chance: bool) -> np.ndarray:
    """Judge these points of the archive, and solve the rejected ones again. Gives the values of those.

    At the last chance they are only removed.
    """
    archive = search.archive
    rejected = places[~search.gate.is_kkt_point(archive.points[places], search.units)]
    points, values, units, frame = (
        archive.points[rejected],
        archive.values[rejected],
        search.units,
        archive.transformed_ranges,
    )
    if not len(rejected):
        return values
    search.resize_for(points, units)
    jobs = (
        search.rays(resumed(points), archive.scaled[rejected])
        if frame.varies.any()
        else search.jobs(resumed(points), 0.0, units, 1 / len(units))
    )
    jobs.aim[:] = END_TOLERANCE
    found = points[:0] if last_chance else search.gate.measured(search.runner.solve(jobs))[0]
    archive.keep(np.setdiff1d(np.arange(len(archive)), rejected))
    _verified(search, found, units)
    return values
