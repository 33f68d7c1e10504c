"""Solves for the single points of a continuous model's front that the rules of `choice.py` ask for.

The subproblems are weighted sums and Chebyshev distances, with ε-constraints for caps. `stages/selection.py` does the
same job through a subsolver.
"""

from collections.abc import Callable

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.records.points import Points
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.smooth.extremes import END_TOLERANCE
from pyomo_mal.search.smooth.state import FAR_AWAY, Search, resumed
from pyomo_mal.search.starts import Starts
from pyomo_mal.tolerances import RESOLUTION, ZERO

_AIM = 1e-10  # the stationarity to go on to: this point is written back to the model
_CAP_ROOM = 1e-7  # of an objective's unit: a cap at its best value would leave the barrier no interior
_LEAST_GAIN_AT_CAP = 1e-3  # of a range: a smaller gain is only that room, traded where the front is steep
_NONCONVEX_STARTS = 3  # the best points of the archive may lie in different basins
_ROUNDS = 6  # a run is aimed again from where it lands, if it followed a tangent or its units are ten times off
NOT_EXACT = "No run converged for the point that select asks for, so the best of the other points stands in for it."

Score = Callable[[np.ndarray], np.ndarray]  # of each row of values; less is better
JobsFrom = Callable[[Starts, Points], Jobs]  # makes the jobs for these starts, aimed from near this point


class Targeter:
    """A `Scalariser` that runs the engine from the archive's best points."""

    def __init__(self, search: Search) -> None:
        self.problem = search.problem
        self._search = search
        self._archive = search.archive

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least weights·values within the caps, or no point."""
        ranges = self._archive.ranges
        weights = weights * ranges.varies
        if not weights.any():
            return self._archive.points[:0]

        def score(values: np.ndarray) -> np.ndarray:
            return (values - ranges.ideal) @ weights / (ranges.span @ weights)

        def jobs_from(starts: Starts, near: Points) -> Jobs:
            unit = self._local_units(near.transformed[0])
            shares = weights * self.problem.original_slopes(near.transformed)[0] * unit
            shares = np.where(shares > 0, shares / shares.sum(), AUGMENTATION)
            return self._search.jobs(starts, 0.0, unit, shares / shares.sum())

        return self._best(score, jobs_from, caps)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least max (values − reference)/unit within the caps, or no point."""
        ranges = self._archive.ranges
        in_max = np.isfinite(unit) & ranges.varies
        if in_max.sum() < 2:
            return self.least(in_max.astype(float), caps)
        target = ranges.scaled(reference)
        slant = np.where(in_max, unit / ranges.span, 1.0)
        slant[in_max] /= slant[in_max].min()

        def excess(values: np.ndarray) -> np.ndarray:
            return ((ranges.scaled(values) - target) / slant)[:, in_max]

        def jobs_from(starts: Starts, near: Points) -> Jobs:
            values = self.problem.original_objectives(near.transformed)
            through = np.where(in_max, target + excess(values).mean() * slant, ranges.scaled(values)[0])
            jobs = self._search.rays(starts, np.tile(through, (len(starts), 1)), slant=slant)
            jobs.reference[:, ~in_max] += FAR_AWAY * jobs.unit[:, ~in_max]
            return jobs

        return self._best(lambda values: excess(values).max(axis=1), jobs_from, caps)

    def _local_units(self, transformed: np.ndarray) -> np.ndarray:
        """Returns the units in which to solve near these values.

        They are the ranges, unless the front is so steep that the augmentation was lowered. Then they are the
        distances from the best values, or the sizes of those.
        """
        ranges = self._archive.transformed_ranges
        if self._archive.augmentation.min() == AUGMENTATION:
            return ranges.span
        distance = np.maximum(np.abs(transformed - ranges.ideal), np.abs(ranges.ideal))
        is_nonzero = distance > ZERO * np.minimum(ranges.span, 1.0)
        return np.where(is_nonzero, np.clip(distance, END_TOLERANCE * ranges.span, ranges.span), ranges.span)

    def _best(self, score: Score, jobs_from: JobsFrom, caps: np.ndarray) -> Points:
        """Runs from the archive's best points within the caps. Returns the result, or the best of those if better."""
        archive = self._archive
        problem = self.problem
        caps = problem.transformed_caps(caps)
        ideal = archive.transformed_ranges.ideal
        unit = self._local_units(np.where(caps < np.inf, caps, ideal))
        room = _CAP_ROOM * unit
        beyond_caps = np.maximum(archive.points.transformed - caps - room, 0.0) @ (1 / unit)
        order = np.lexsort([archive.scaled.sum(axis=1), score(archive.values), beyond_caps])
        starts = archive.points[order[: 1 if problem.convex else _NONCONVEX_STARTS]]
        known = starts[:1] if beyond_caps[order[0]] == 0 else starts[:0]

        is_at_end = caps < ideal + room
        has_room = bool(is_at_end.any())
        found = self._runs(starts, score, jobs_from, np.where(is_at_end, caps + room, caps), unit)
        if not len(found) and (caps < np.inf).any():  # several caps together may leave no interior either
            has_room = True
            found = self._runs(starts, score, jobs_from, caps + room, unit)
        if not len(found):
            if len(known) and not is_at_end.any():
                self._search.gate.caveats[NOT_EXACT] = None
            return known

        values = problem.original_objectives(found.transformed)
        excess = (archive.scaled - archive.ranges.scaled(values))[:, archive.ranges.varies]
        is_dominated = excess.max(axis=1).min() < -RESOLUTION
        gain = score(problem.original_objectives(known.transformed)).min(initial=np.inf) - score(values)[0]
        least_gain = _LEAST_GAIN_AT_CAP if has_room else 0.0
        return known if is_dominated or gain <= least_gain else found

    def _runs(self, starts: Points, score: Score, jobs_from: JobsFrom, caps: np.ndarray, unit: np.ndarray) -> Points:
        """Solves within these transformed caps. Returns the best point that passes the KKT check, or no point."""
        search = self._search
        is_capped = caps < np.inf
        capped = search
        if is_capped.any():
            capped = Search.aside(self.problem.with_caps(caps), search.session)
            capped.runner.rescale(search.scales.extended(np.empty(0), unit[is_capped]))
        begin = resumed(starts, VALLEY_BARRIER)
        begin.y = np.hstack([begin.y, np.zeros((len(begin), int(is_capped.sum())))])
        has_transforms = any(back_transform.layers for back_transform in self.problem.back_transforms)
        best = starts[:0]
        last_unit = None
        for _ in range(_ROUNDS):
            jobs = jobs_from(begin, best if len(best) else starts[:1])
            has_same_units = last_unit is not None and (np.abs(np.log10(jobs.unit[0] / last_unit)) < 1).all()
            if has_same_units and not has_transforms:
                break
            last_unit = jobs.unit[0]
            jobs.aim[:] = _AIM
            found, holds = capped.gate.measured(capped.runner.solve(jobs))
            found = found[holds]
            uncapped = search.gate.measured(found.without_caps(caps))[0]
            passing = np.flatnonzero(search.gate.is_kkt_point(uncapped, search.units))
            if not len(passing):
                break
            scores = score(self.problem.original_objectives(uncapped.transformed[passing]))
            row = passing[[scores.argmin()]]
            best = uncapped[row]
            begin = resumed(found[row])
        return best
