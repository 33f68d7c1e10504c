"""The best that runs have reached in each objective, and the one rule by which a part of the front is given up.

The archive lets a gain of a whole range outweigh a loss of a third of the augmentation weight, or rounding errors would
keep points on an edge that is only weakly optimal. Where that costs an end more than `is_level` allows, those weights
come down until it does not.
"""

import numpy as np

from pyomo_mal.proof.checking import DOUBT
from pyomo_mal.records.points import Points
from pyomo_mal.search.driver import Driver
from pyomo_mal.tolerances import ZERO

AUGMENTATION_STEP = 1e3
END_TOLERANCE = 1e-12  # the aim at an end, where the least weights are tiny and a root may magnify every error
_LEAST_AUGMENTATION = 1e-16
_SHORT = 0.1  # of the other objectives' ranges
_TWIN = 0.01  # of the ranges: a cover needs no point between two that are so near
_SURELY_FEASIBLE = 1e-3  # of the tolerance: with more violation a point may owe its value to that


def is_level(loss: float, gain: float, best: float, errors: tuple[float, float], span: float, tol: float) -> bool:
    """Whether a point that is worse than an objective's best value by `loss` may stand for the end that has it.

    The loss must be within `tol` of both the range and the value. A value of zero is no measure, so then the part
    that is given up decides: `gain` is its length in the other objectives' ranges. `errors` are those of the best
    value and of the point.
    """
    if abs(best) > errors[0] + ZERO * min(span, 1.0):
        return loss <= errors[0] + tol * min(span, abs(best))
    return loss <= sum(errors) + span * (tol if gain <= _SHORT else END_TOLERANCE)


class Extremes:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._archive, self._problem = driver, driver.archive, driver.problem
        self._twin = 0.0 if driver.problem.is_linear else _TWIN  # an LP often has a whole face of minimisers
        # For each objective, no point or one:
        self.minima = [self._archive.none] * self._problem.objectives  # of the runs for it alone, even if dominated
        self._reached = self.minima.copy()  # the best of the augmented runs
        self.leads = self.minima.copy()  # the best feasible point at which a run gave up

    def offer(self, points: Points) -> tuple[Points, np.ndarray]:
        """To the driver, as `Driver.offer`. A feasible point that is not solved may yet be evidence against an end."""
        points, holds = self._driver.offer(points)
        self._note(points if holds.all() else points[holds])
        is_feasible = points.violation <= _SURELY_FEASIBLE * self._driver.options.feasibility_tol
        if (usable := ~holds & is_feasible & np.isfinite(points.transformed.sum(axis=1))).any():
            self.leads = [_least_in(j, lead, points[usable]) for j, lead in enumerate(self.leads)]
        return points, holds

    def _note(self, points: Points) -> None:
        if (alone := (points.weights > 0).sum(axis=1) == 1).any():
            self.minima = [
                self._better_minimum(j, minimum, points[alone & (points.weights[:, j] > 0)])
                for j, minimum in enumerate(self.minima)
            ]
        augmented = np.where((points.weights > 0).all(axis=1, keepdims=True), points.transformed, np.inf)
        for j, k in enumerate(augmented.argmin(axis=0) if len(points) else ()):
            if augmented[k, j] < self._reached[j].transformed[:, j].min(initial=np.inf):
                self._reached[j] = points[np.array([k])]

    def _doubt(self, j: int, point: Points) -> float:
        return float(self._archive.end_noise[j] + DOUBT * point.stationarity[0] / point.weights[0, j])

    def _better_minimum(self, j: int, holder: Points, rivals: Points) -> Points:
        """A tie within the runs' errors goes to a rival that is better in the rest: the holder's basin is outdone."""
        least, rival = _least_in(j, holder, rivals), _least_in(j, holder[:0], rivals)
        if least is not holder or not len(rival) or len(self.minima) == 1 or self._problem.convex:
            return least
        excess = rival.transformed[0] - holder.transformed[0]
        return rival if excess[j] <= self._doubt(j, rival) and (np.delete(excess, j) < 0).all() else holder

    def replace_all(self, points: Points) -> None:
        self._archive.keep(np.empty(0, int))
        self.offer(points)

    def prefer_as_minimum(self, objective: int, point: Points, margin: float) -> None:
        """A point that the judge accepts replaces one that it does not, unless that is better by the margin."""
        if point.transformed[0, objective] <= self.minima[objective].transformed[0, objective] + margin:
            if self._problem.objectives == 1:
                self.replace_all(point)
            self.minima[objective] = point

    def leading_weights(self, share: float = 1.0) -> np.ndarray:
        """For each objective, the most weight on it that this share of the others' augmentation leaves."""
        augmentation = share * self._archive.augmentation
        return augmentation + np.eye(len(augmentation)) * (1 - augmentation.sum())

    def lost_ends(self) -> np.ndarray:
        """Marks the objectives whose minimum the augmented runs do not reach, nor any point that is level with it."""
        archive, lost = self._archive, np.zeros(len(self.minima), bool)
        for j, (minimum, reached) in enumerate(zip(self.minima, self._reached, strict=True)):
            if len(minimum) and archive.ranges.varies[j]:
                end = archive.points[archive.values[:, j].argmin(axis=0, keepdims=True)]
                is_short = self._problem.convex and len(reached) and reached.transformed[0, j] > end.transformed[0, j]
                is_short = (
                    is_short
                    and (np.abs(reached.transformed - end.transformed) / archive.transformed_ranges.span).max()
                    > self._twin
                )
                if is_short or end.transformed[0, j] > minimum.transformed[0, j]:
                    lost[j] = not self._is_level(j, minimum, reached if is_short else end)
        return lost

    def _is_level(self, j: int, minimum: Points, end: Points) -> bool:
        archive, (best, values) = (
            self._archive,
            self._problem.original_objectives(np.vstack([minimum.transformed, end.transformed])),
        )
        span = archive.ranges.span
        error = (
            float(self._problem.back_transforms[j].value(minimum.transformed[:, j] + self._doubt(j, minimum))[0])
            - best[j]
        )
        errors = error, DOUBT * end.stationarity[0] / (end.weights[0] @ archive.transformed_ranges.span) * span[j]
        gain = ((best - values) / span)[archive.ranges.varies].max()
        return is_level(values[j] - best[j], gain, best[j], errors, span[j], self._driver.options.tol)

    def drop_weakly_optimal_ends(self) -> None:
        """A run for one objective alone ends anywhere among its minimisers. A level, augmented run replaces it."""
        archive = self._archive
        for j, (minimum, reached) in enumerate(zip(self.minima, self._reached, strict=True)):
            alone = ((archive.points.weights > 0) == (np.arange(len(self.minima)) == j)).all(axis=1)
            if alone.any() and len(reached) and len(minimum) and archive.ranges.varies.any():
                apart = np.abs(archive.points.transformed - reached.transformed) / archive.transformed_ranges.span
                if (idle := alone & (apart.max(axis=1) >= self._twin)).any() and self._is_level(j, minimum, reached):
                    archive.keep(~idle)
                    self.offer(reached)

    def lower_augmentation(self, lost: np.ndarray) -> bool:
        """That of the other objectives, to bring these ends back. False if it can go no lower."""
        augmentation = self._archive.augmentation
        others = (lost.sum() - lost > 0) & (augmentation > _LEAST_AUGMENTATION * AUGMENTATION_STEP)
        if others.any():
            self._archive.augmentation = np.where(others, augmentation / AUGMENTATION_STEP, augmentation)
            self.offer(Points.join(self.minima))
        return bool(others.any())


def _least_in(objective: int, holder: Points, rivals: Points) -> Points:
    if not len(rivals) or (len(holder) and holder.transformed[0, objective] < rivals.transformed[:, objective].min()):
        return holder
    return rivals[rivals.transformed[:, objective].argmin(axis=0, keepdims=True)]
