"""Even cover of a front on which three or more objectives vary.

Such a front has no order, and its dimension and outline are unknown. So a pool of points grows into its widest
holes and outwards, and the points returned are an even subset of the pool.
"""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, VALLEY_BARRIER
from pyomo_mal.search.smooth.basins.crossover import cross_over
from pyomo_mal.search.smooth.basins.rivals import try_to_beat
from pyomo_mal.search.smooth.cover.holes import Kind, across_diagonal, widest_holes
from pyomo_mal.search.smooth.state import Search, blend
from pyomo_mal.search.spacing import even_subset, filled_up, neighbours

_ROUNDS = 14  # beyond those in which the pool doubles: holes that no run can fill must not hold up the solve
_STEPS, _LARGE_STEPS = 25, 75  # a run that needs more is lost, and a later target takes its place
_VETTINGS = 8
_FAR = 0.2  # of the ranges: a start this far from its target needs room at its bounds
_CELL = 5  # times `Search.apart`: points in one cell count once in the pool
_MOST_MEASURED = 300  # points whose spacing is measured: for more, finding it would cost more than it saves
_HOLE = 4  # spacings: a failed run that leaves a narrower hole is not reported
_SPARE, _MOST_SPARE, _LARGE_SPARE = 2.5, 1000, 0.5  # further points to choose from, for each that is wanted
_LEAST_SPARE = 10
_GROWTH, _FIRST_ROUND, _LARGE_FIRST_ROUND = 3, 60, 8  # a round's runs for each point at hand, and the fewest
_WASTED = 0.2  # the share of runs that give no new point


def pool_size(wanted: int, is_small: bool) -> int:
    """A subset is the more even the more there is to choose from, but on a large model each point is dear."""
    return int(wanted + (min(_SPARE * wanted, _MOST_SPARE) if is_small else _LARGE_SPARE * wanted)) + _LEAST_SPARE


def round_size(have: int, size: int, is_small: bool) -> int:
    """The pool grows by stages, since each shows where the next should aim and gives it nearer starts."""
    stage = max(_GROWTH * have, _FIRST_ROUND) if is_small else max(have, _LARGE_FIRST_ROUND)
    return min(stage, int(max(size - have, _WASTED * size) * (1 + _WASTED)), size // 2)


def _spacing(points: np.ndarray) -> float:
    return float(np.median(neighbours(points, points, 2)[0][:, -1]))


def in_holes(failed: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Marks the failed targets that lie within the ranges, far from every chosen point, and behind one of them."""
    excess, inside = failed[:, None] - chosen, ((failed >= 0) & (failed <= 1)).all(axis=1)
    is_far = np.abs(excess).max(axis=2).min(axis=1) > _HOLE * _spacing(chosen)
    return inside & is_far & (excess.min(axis=2).max(axis=1) > 0)


class Surface:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried = np.empty((0, search.problem.objectives))  # targets, in the model's units
        self.vetted = self._tried  # the points that rivals have tried to beat, likewise

    def _grow(self, count: int) -> np.ndarray | None:
        """Aim at the widest holes. Gives the targets where no run converged, or None if there is no hole."""
        search, archive, convex = self._search, self._search.archive, self._search.problem.convex
        frame, distinct, span = archive.ranges, self._distinct(), archive.transformed_ranges.span
        pool = archive.scaled[distinct]
        targets = widest_holes(pool, frame.scaled(self._tried), frame.varies, count, search.apart, search.random)
        if not len(targets.places):
            return None
        if not convex:
            # Between basins a mixture is no better than a random point, so every other run starts on the front.
            across = across_diagonal(frame.varies)
            targets.numbers[::2] = neighbours(targets.places[::2] @ across, pool @ across, 1)[1]
        starts = blend(archive.points, distinct[targets.numbers], targets.shares, span)
        starts.barrier[targets.distance > _FAR] = VALLEY_BARRIER
        aimed_at = frame.ideal + targets.places * frame.span
        self._tried = np.vstack([self._tried, aimed_at])
        jobs = search.rays(starts, targets.places, _STEPS if search.is_small else _LARGE_STEPS)
        jobs.spare[:] = (targets.kinds != Kind.NEAR) & (not convex)
        failed = np.flatnonzero(~search.solve(jobs).solved)
        if len(failed) and convex:  # there a start that knows nothing is the safer one
            jobs.barrier[:], jobs.step_limit[:] = COLD_BARRIER, search.max_steps
            failed = failed[~search.solve(jobs[failed]).solved]
        return aimed_at[failed]

    def _distinct(self) -> np.ndarray:
        cells = np.round(self._search.archive.scaled / (_CELL * self._search.apart))
        return np.sort(np.unique(cells, axis=0, return_index=True)[1])

    def _found_new_ground(self, before: np.ndarray) -> bool:
        """Whether a new point is as far from all the earlier ones as the points to be returned are from each other."""
        search, archive = self._search, self._search.archive
        if len(before) < search.options.points:
            return True
        chosen = archive.scaled[filled_up(archive.scaled, [], min(search.options.points, _MOST_MEASURED), search.apart)]
        spacing = _spacing(chosen)
        return neighbours(archive.scaled, archive.ranges.scaled(before) * archive.ranges.varies, 1)[0].max() > spacing

    def cover(self) -> None:
        search, wanted = self._search, self._search.options.points
        size = pool_size(wanted, search.is_small)
        failures = [np.empty((0, search.problem.objectives))]
        has_holes = len(self._tried) > 0  # called again, the pool has new points with nothing around them
        for _ in range(_ROUNDS + int(np.log2(size))):
            cross_over(search)
            have, before = len(self._distinct()), search.archive.values
            if search.archive.ranges.varies.sum() <= 2 or (have >= size and not has_holes):
                break
            failed = self._grow(round_size(have, size, search.is_small))
            if failed is None:
                break
            failures.append(failed)
            has_holes = search.is_small and self._found_new_ground(before)
        # A failed run matters only if it leaves a hole wider than the spacing of the points.
        archive, lost = search.archive, np.vstack(failures)
        chosen = archive.scaled[filled_up(archive.scaled, [], wanted, search.apart)] if len(lost) else None
        if chosen is not None and len(chosen) < wanted:
            search.unsolved = lost
        elif chosen is not None and search.problem.convex:
            search.unsolved = lost[in_holes(archive.ranges.scaled(lost) * archive.ranges.varies, chosen)]

    def vet(self) -> None:
        """Try to beat each point that will be returned, and then those that take the places of the beaten ones."""
        search, archive = self._search, self._search.archive
        for _ in range(_VETTINGS):
            if archive.ranges.varies.sum() <= 2:
                return
            vetted, chosen = self._standing(), self.chosen()
            new = np.setdiff1d(chosen, vetted)
            if not len(new):
                return
            self.vetted = archive.values[chosen]
            try_to_beat(search, new)

    def _standing(self) -> list[int]:
        """The vetted points that are still in the archive, or whose twins are."""
        archive = self._search.archive
        if not 0 < len(self.vetted) <= self._search.options.points:  # more come from a checkpoint of a larger front
            return []
        distance, nearest = neighbours(archive.ranges.scaled(self.vetted) * archive.ranges.varies, archive.scaled, 1)
        return np.unique(nearest[distance < self._search.apart / 2]).tolist()

    def chosen(self) -> list[int]:
        search, scaled = self._search, self._search.archive.scaled
        return even_subset(scaled, search.options.points, search.apart, self._standing())
