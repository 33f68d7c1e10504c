"""Covers evenly a continuous model's front on which three or more objectives vary.

Such a front has no order, and its dimension and outline are unknown. So a pool of points grows into its widest
holes and outwards, by rays along the diagonal, and the points returned are an even subset of the pool.
"""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, VALLEY_BARRIER
from pyomo_mal.search.smooth.basins.crossover import cross_over
from pyomo_mal.search.smooth.basins.rivals import try_to_beat
from pyomo_mal.search.smooth.cover.holes import Kind, across_diagonal, widest_holes
from pyomo_mal.search.smooth.state import Search, blend
from pyomo_mal.search.spacing import even_subset, filled_up, neighbours

_EXTRA_ROUNDS = 14  # beyond those in which the pool doubles: holes that no run can fill must not hold up the solve
_VETTING_ROUNDS = 8  # each tries to beat the points that have replaced beaten ones
_FAR_TARGET = 0.2  # of the ranges: a start this far from its target needs room at its bounds
_CELL_WIDTH = 5  # times `Search.apart`: points in one cell count once in the pool
_MOST_MEASURED = 300  # points whose spacing is measured: for more, finding it would cost more than it saves
_REPORTED_HOLE = 4  # spacings: a failed run that leaves a narrower hole is not reported
# A run that needs more steps is lost, and a later target takes its place.
_SMALL_MODEL_STEPS = 25
_LARGE_MODEL_STEPS = 75
# Further points to choose from: for each that is wanted, and in all. See `pool_size`.
_SMALL_MODEL_SPARE = 2.5
_LARGE_MODEL_SPARE = 0.5
_LEAST_SPARE = 10
_MOST_SPARE = 1000
# The runs in one round. See `round_size`.
_SMALL_MODEL_GROWTH = 3  # for each point at hand; a large model gets one
_SMALL_MODEL_FIRST_ROUND = 60
_LARGE_MODEL_FIRST_ROUND = 8
_WASTED_SHARE = 0.2  # of the runs give no new point


def pool_size(wanted: int, is_small: bool) -> int:
    """Returns how many points to solve. More give a more even subset, but on a large model each is expensive."""
    spare = min(_SMALL_MODEL_SPARE * wanted, _MOST_SPARE) if is_small else _LARGE_MODEL_SPARE * wanted
    return int(wanted + spare) + _LEAST_SPARE


def round_size(have: int, size: int, is_small: bool) -> int:
    """Returns the number of runs in the next round, for a pool that has `have` of its `size` points.

    The pool grows in rounds, since each shows where the next should aim and gives it nearer starts.
    """
    if is_small:
        growth = max(_SMALL_MODEL_GROWTH * have, _SMALL_MODEL_FIRST_ROUND)
    else:
        growth = max(have, _LARGE_MODEL_FIRST_ROUND)
    lacking = max(size - have, _WASTED_SHARE * size)
    return min(growth, int(lacking * (1 + _WASTED_SHARE)), size // 2)


def _spacing(points: np.ndarray) -> float:
    """Returns the median distance from a point to its nearest neighbour."""
    return float(np.median(neighbours(points, points, 2)[0][:, -1]))


def in_holes(failed: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Marks the failed targets that lie within the ranges, far from every chosen point, and behind one of them."""
    excess = failed[:, None] - chosen
    inside = ((failed >= 0) & (failed <= 1)).all(axis=1)
    is_far = np.abs(excess).max(axis=2).min(axis=1) > _REPORTED_HOLE * _spacing(chosen)
    return inside & is_far & (excess.min(axis=2).max(axis=1) > 0)


class Surface:
    """The cover of a front of three or more objectives, with the targets that it has tried."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried = np.empty((0, search.problem.objectives))  # targets, in the model's units
        self.vetted = self._tried  # the points that rivals have tried to beat, likewise

    def _grow(self, count: int) -> np.ndarray | None:
        """Aims at the widest holes. Returns the targets where no run converged, or None if there is no hole."""
        search = self._search
        archive = search.archive
        ranges = archive.ranges
        distinct = search.distinct(_CELL_WIDTH)
        pool = archive.scaled[distinct]
        targets = widest_holes(pool, ranges.scaled(self._tried), ranges.varies, count, search.apart, search.random)
        if not len(targets.places):
            return None
        aimed_at = ranges.ideal + targets.places * ranges.span
        self._tried = np.vstack([self._tried, aimed_at])

        if not search.problem.convex:
            # Between basins a mixture is no better than a random point, so every other run starts on the front.
            across = across_diagonal(ranges.varies)
            targets.rows[::2] = neighbours(targets.places[::2] @ across, pool @ across, 1)[1]
        starts = blend(archive.points, distinct[targets.rows], targets.shares, archive.transformed_ranges.span)
        starts.barrier[targets.distance > _FAR_TARGET] = VALLEY_BARRIER
        jobs = search.rays(starts, targets.places, _SMALL_MODEL_STEPS if search.is_small else _LARGE_MODEL_STEPS)
        if not search.problem.convex:
            jobs.spare[:] = targets.kinds != Kind.NEAR
        failed = np.flatnonzero(~search.solve(jobs).solved)
        if len(failed) and search.problem.convex:  # there a cold start is the safer one
            jobs.barrier[:] = COLD_BARRIER
            jobs.step_limit[:] = search.max_steps
            failed = failed[~search.solve(jobs[failed]).solved]
        return aimed_at[failed]

    def _found_new_part(self, before: np.ndarray) -> bool:
        """Returns whether a new point is as far from all those `before` as the chosen points are from each other."""
        search = self._search
        archive = search.archive
        if len(before) < search.options.points:
            return True
        chosen = archive.scaled[filled_up(archive.scaled, [], min(search.options.points, _MOST_MEASURED), search.apart)]
        distances = neighbours(archive.scaled, archive.ranges.scaled(before) * archive.ranges.varies, 1)[0]
        return distances.max() > _spacing(chosen)

    def cover(self) -> None:
        """Grows the pool to its size, and on a small model further while that finds new parts of the front."""
        search = self._search
        size = pool_size(search.options.points, search.is_small)
        failures = [np.empty((0, search.problem.objectives))]
        has_holes = len(self._tried) > 0  # called again, the pool has new points with nothing around them
        for _ in range(_EXTRA_ROUNDS + int(np.log2(size))):
            cross_over(search)
            have = len(search.distinct(_CELL_WIDTH))
            if search.archive.ranges.varies.sum() <= 2 or (have >= size and not has_holes):
                break
            before = search.archive.values
            failed = self._grow(round_size(have, size, search.is_small))
            if failed is None:
                break
            failures.append(failed)
            has_holes = search.is_small and self._found_new_part(before)
        self._report_holes(np.vstack(failures))

    def _report_holes(self, failed: np.ndarray) -> None:
        """Sets `search.unsolved` to the failed targets if points are lacking, or to those in a convex front's holes."""
        if not len(failed):
            return
        search = self._search
        archive = search.archive
        chosen = archive.scaled[filled_up(archive.scaled, [], search.options.points, search.apart)]
        if len(chosen) < search.options.points:
            search.unsolved = failed
        elif search.problem.convex:
            search.unsolved = failed[in_holes(archive.ranges.scaled(failed) * archive.ranges.varies, chosen)]

    def vet(self) -> None:
        """Tries to beat each point that will be returned, and then those that replace the beaten ones."""
        archive = self._search.archive
        for _ in range(_VETTING_ROUNDS):
            if archive.ranges.varies.sum() <= 2:
                return
            chosen = self.chosen()
            new = np.setdiff1d(chosen, self._still_vetted())
            if not len(new):
                return
            self.vetted = archive.values[chosen]
            try_to_beat(self._search, new)

    def _still_vetted(self) -> list[int]:
        """Returns the archive's rows that are vetted points, or duplicates of them."""
        archive = self._search.archive
        if not 0 < len(self.vetted) <= self._search.options.points:  # more come from a checkpoint of a larger front
            return []
        distance, nearest = neighbours(archive.ranges.scaled(self.vetted) * archive.ranges.varies, archive.scaled, 1)
        return np.unique(nearest[distance < self._search.apart / 2]).tolist()

    def chosen(self) -> list[int]:
        """Returns the archive's rows of an even subset, which keeps the vetted points."""
        search = self._search
        return even_subset(search.archive.scaled, search.options.points, search.apart, self._still_vetted())
