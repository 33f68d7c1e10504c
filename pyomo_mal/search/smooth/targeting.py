"""Single points of a smooth model's front, for the rules of `choice.py` and for closing a gap."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.records.points import Points
from pyomo_mal.search.archive import AUGMENTATION
from pyomo_mal.search.openings import widest_upper_bounds
from pyomo_mal.search.smooth.extremes import END_TOLERANCE
from pyomo_mal.search.smooth.state import FAR_AWAY, Search, resumed
from pyomo_mal.search.spacing import neighbours
from pyomo_mal.search.starts import Starts
from pyomo_mal.tolerances import FAR, ZERO

_AIM = 1e-10
_ROOM = 1e-7  # of an objective's unit: a cap at its best value would leave the barrier no interior
_TRADED = 1e-3  # of a range: a smaller gain is only that room, traded where the front is steep
_STARTS = 3  # on a model that is not convex
_AIMS = 6  # a run is aimed again from where it lands, if it followed a tangent or its units are ten times off
_BEATEN = 1e-6  # of the ranges
_FRUITLESS_ROUNDS = 3
NOT_EXACT = "No run converged for the point that select asks for, so the best of the other points stands in for it."

Score = Callable[[np.ndarray], np.ndarray]  # of each row of values; less is better
JobsFrom = Callable[[Starts, Points], Jobs]  # for these starts, aimed from near this point


class Targeter:
    """A `Scalariser` that starts from the archive's best points."""

    def __init__(self, search: Search) -> None:
        self._search, self._archive, self.problem = search, search.archive, search.problem

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        archive, frame = self._archive, self._archive.ranges
        weights = weights * frame.varies
        if not weights.any():
            return archive.points[:0]

        def jobs_from(starts: Starts, near: Points) -> Jobs:
            unit = self._local_units(near.transformed[0])
            shares = weights * self.problem.original_slopes(near.transformed)[0] * unit
            shares = np.where(shares > 0, shares / shares.sum(), AUGMENTATION)
            return self._search.jobs(starts, 0.0, unit, shares / shares.sum())

        return self._best(lambda values: (values - frame.ideal) @ weights / (frame.span @ weights), jobs_from, caps)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        search, frame = self._search, self._archive.ranges
        counts = np.isfinite(unit) & frame.varies
        if counts.sum() < 2:
            return self.least(counts * 1.0, caps)
        target, slant = frame.scaled(reference), np.where(counts, unit / frame.span, 1.0)
        slant[counts] /= slant[counts].min()

        def excess(values: np.ndarray) -> np.ndarray:
            return ((frame.scaled(values) - target) / slant)[:, counts]

        def jobs_from(starts: Starts, near: Points) -> Jobs:
            values = self.problem.original_objectives(near.transformed)
            through = np.where(counts, target + excess(values).mean() * slant, frame.scaled(values)[0])
            jobs = search.rays(starts, np.tile(through, (len(starts), 1)), slant=slant)
            jobs.reference[:, ~counts] += FAR_AWAY * jobs.unit[:, ~counts]
            return jobs

        return self._best(lambda values: excess(values).max(axis=1), jobs_from, caps)

    def _local_units(self, transformed: np.ndarray) -> np.ndarray:
        """The ranges; but on a front so steep that the augmentation fell, how far these values are from the best."""
        frame, least = (
            self._archive.transformed_ranges,
            1.0 if self._archive.augmentation.min() == AUGMENTATION else END_TOLERANCE,
        )
        distance = np.maximum(np.abs(transformed - frame.ideal), np.abs(frame.ideal))
        return np.where(
            distance > ZERO * np.minimum(frame.span, 1.0), np.clip(distance, least * frame.span, frame.span), frame.span
        )

    def _best(self, score: Score, jobs_from: JobsFrom, caps: np.ndarray) -> Points:
        """The best by the score among the archive's points within the caps, and the runs from those."""
        archive, problem = self._archive, self.problem
        transformed_caps, ideal = problem.transformed_caps(caps), archive.transformed_ranges.ideal
        unit = self._local_units(np.where(transformed_caps < np.inf, transformed_caps, ideal))
        beyond = np.maximum(archive.points.transformed - transformed_caps - _ROOM * unit, 0.0) @ (1 / unit)
        order = np.lexsort([archive.scaled.sum(axis=1), score(archive.values), beyond])
        starts, is_tight = (
            archive.points[order[: 1 if problem.convex else _STARTS]],
            transformed_caps < ideal + _ROOM * unit,
        )
        sample, is_an_end = starts[: int(beyond[order[0]] == 0)], is_tight.any()
        found = self._runs(starts, score, jobs_from, transformed_caps + is_tight * _ROOM * unit, unit)
        if not len(found) and (transformed_caps < np.inf).any():  # several caps together may leave no interior either
            found, is_tight = self._runs(starts, score, jobs_from, transformed_caps + _ROOM * unit, unit), np.True_
        if not len(found):
            self._search.gate.caveats |= {NOT_EXACT: None} if len(sample) and not is_an_end else {}
            return sample
        values = problem.original_objectives(found.transformed)
        is_beaten = (archive.scaled - archive.ranges.scaled(values))[:, archive.ranges.varies].max(
            axis=1
        ).min() < -_BEATEN
        gain = score(problem.original_objectives(sample.transformed)).min(initial=np.inf) - score(values)[0]
        return sample if is_beaten or gain <= _TRADED * is_tight.any() else found

    def _runs(self, starts: Points, score: Score, jobs_from: JobsFrom, caps: np.ndarray, unit: np.ndarray) -> Points:
        search, solver, capped = self._search, self._search, caps < np.inf
        if capped.any():
            solver = Search.aside(self.problem.with_caps(caps), search.session)
            solver.runner.rescale(search.scales.extended(np.empty(0), unit[capped]))
        best, near, begin = starts[:0], starts[:1], resumed(starts, VALLEY_BARRIER)
        begin.y = np.hstack([begin.y, np.zeros((len(begin), int(capped.sum())))])
        has_transforms, last_unit = any(back_transform.layers for back_transform in self.problem.back_transforms), None
        for _ in range(_AIMS):
            jobs = jobs_from(begin, near)
            if last_unit is not None and not has_transforms and (np.abs(np.log10(jobs.unit[0] / last_unit)) < 1).all():
                break
            last_unit = jobs.unit[0]
            jobs.aim[:] = _AIM
            found, holds = solver.gate.measured(solver.runner.solve(jobs))
            plain = search.gate.measured(found[holds].without_caps(caps))[0]
            if not (verified := search.gate.is_kkt_point(plain, search.units)).any():
                break
            k = np.flatnonzero(verified)[
                [score(self.problem.original_objectives(plain.transformed[verified])).argmin()]
            ]
            best = near = plain[k]
            begin = resumed(found[holds][k])
        return best


def close_gap(search: Search, gap: float, most: int) -> None:
    """Aim at the corners that set the gap, until it is met or there are `most` points."""
    archive, fruitless = search.archive, 0
    while len(archive) < most and fruitless < _FRUITLESS_ROUNDS:
        search.gate.verify_with_faces(archive.points, search.units, archive.ranges.varies)
        corners = widest_upper_bounds(search.gate.bounds, archive.frame, gap, most - len(archive))
        if corners is None or not len(corners):
            return
        targets = np.minimum(archive.frame.scaled(corners.clip(max=FAR)), FAR_AWAY)
        before = len(search.distinct())
        nearest = neighbours(np.minimum(targets, 1.0) * archive.ranges.varies, archive.scaled, 1)[1][:, 0]
        search.solve(search.rays(resumed(archive.points[nearest], VALLEY_BARRIER), targets))
        fruitless = fruitless + 1 if len(search.distinct()) <= before else 0
