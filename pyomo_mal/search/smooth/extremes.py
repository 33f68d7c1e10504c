"""Keeps the best points that runs have reached in each objective, and decides whether the front reaches its ends.

Augmented runs give every objective a little weight, and the archive drops a point that gains only a third of that
weight for the loss of a whole range. Otherwise rounding errors would keep weakly optimal points. On a steep front
this cuts off the end. Where that costs more than `is_negligible_loss` allows, the augmentation is lowered.
"""

import numpy as np

from pyomo_mal.proof.checking import DOUBT
from pyomo_mal.records.points import Points
from pyomo_mal.search.driver import Driver
from pyomo_mal.tolerances import ZERO

AUGMENTATION_STEP = 1e3  # the factor by which the augmentation is lowered at a time
END_TOLERANCE = 1e-12  # the aim at an end, where the least weights are tiny and a root may magnify every error
_LEAST_AUGMENTATION = 1e-16  # a smaller weight is lost in rounding
_SHORT_PART = 0.1  # of the other objectives' ranges: a part of the front that may be given up for a loss of `tol`
_SAME_END = 0.01  # of the ranges: a cover needs no point between two that are so near
_SURELY_FEASIBLE = 1e-3  # of the tolerance: with more violation a point may owe its value to that


def is_negligible_loss(
    loss: float, gain: float, best: float, errors: tuple[float, float], span: float, tol: float
) -> bool:
    """Returns whether a point that is worse than an objective's `best` value by `loss` may stand for its end.

    The loss must be within `tol` of both the range and the value. A value of zero is no measure, so then the part
    that is given up decides: `gain` is its length in the other objectives' ranges. `errors` are those of the best
    value and of the point.
    """
    if abs(best) > errors[0] + ZERO * min(span, 1.0):
        return loss <= errors[0] + tol * min(span, abs(best))
    return loss <= sum(errors) + span * (tol if gain <= _SHORT_PART else END_TOLERANCE)


class Extremes:
    """The best points in each objective. The smooth stages offer all their points through it."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._archive = driver.archive
        self._problem = driver.problem
        self._same_end = 0.0 if driver.problem.is_linear else _SAME_END  # an LP often has a whole face of minimisers
        # Each list has, for each objective, no point or one.
        self.minima = [self._archive.none] * self._problem.objectives  # of the runs for it alone, even if dominated
        self._augmented = self.minima.copy()  # the best of the augmented runs
        self.unfinished = self.minima.copy()  # the best feasible point at which a run gave up

    def offer(self, points: Points) -> tuple[Points, np.ndarray]:
        """Calls `Driver.offer`, and keeps the best points. An unsolved one may yet be evidence against an end."""
        points, holds = self._driver.offer(points)
        self._keep_best(points if holds.all() else points[holds])
        is_feasible = points.violation <= _SURELY_FEASIBLE * self._driver.options.feasibility_tol
        usable = ~holds & is_feasible & np.isfinite(points.transformed.sum(axis=1))
        if usable.any():
            self.unfinished = [_least_in(j, holder, points[usable]) for j, holder in enumerate(self.unfinished)]
        return points, holds

    def _keep_best(self, points: Points) -> None:
        """Updates `minima` and `_augmented` from these solved points."""
        if not len(points):
            return
        has_weight = points.weights > 0
        is_alone = has_weight.sum(axis=1) == 1
        if is_alone.any():
            self.minima = [
                self._better_minimum(j, minimum, points[is_alone & has_weight[:, j]])
                for j, minimum in enumerate(self.minima)
            ]
        values = np.where(has_weight.all(axis=1, keepdims=True), points.transformed, np.inf)
        for j, row in enumerate(values.argmin(axis=0)):
            if values[row, j] < self._augmented[j].transformed[:, j].min(initial=np.inf):
                self._augmented[j] = points[np.array([row])]

    def _error_of(self, j: int, point: Points) -> float:
        """Returns by how much this point's transformed objective j may be off."""
        return float(self._archive.end_noise[j] + DOUBT * point.stationarity[0] / point.weights[0, j])

    def _better_minimum(self, j: int, holder: Points, rivals: Points) -> Points:
        """Returns the point that is least in objective j.

        On a nonconvex model, a tie within the run's error goes to a rival that is better in all other objectives.
        """
        least = _least_in(j, holder, rivals)
        if least is not holder or not len(rivals) or len(self.minima) == 1 or self._problem.convex:
            return least
        rival = _least_in(j, holder[:0], rivals)
        excess = rival.transformed[0] - holder.transformed[0]
        is_tied = excess[j] <= self._error_of(j, rival)
        return rival if is_tied and (np.delete(excess, j) < 0).all() else holder

    def replace_all(self, points: Points) -> None:
        """Empties the archive, and offers it these points."""
        self._archive.keep(np.empty(0, int))
        self.offer(points)

    def prefer_as_minimum(self, objective: int, point: Points, margin: float) -> None:
        """Replaces a minimum that failed the KKT check by a point that passed, unless that is worse by `margin`."""
        if point.transformed[0, objective] <= self.minima[objective].transformed[0, objective] + margin:
            if self._problem.objectives == 1:
                self.replace_all(point)
            self.minima[objective] = point

    def leading_weights(self, share: float = 1.0) -> np.ndarray:
        """Returns a row of weights for each objective: `share` of their augmentation on the others, the rest on it."""
        augmentation = share * self._archive.augmentation
        return augmentation + np.eye(len(augmentation)) * (1 - augmentation.sum())

    def lost_ends(self) -> np.ndarray:
        """Marks the objectives whose minimum the front misses by more than a negligible loss."""
        return np.array([self._is_lost(j) for j in range(len(self.minima))], bool)

    def _is_lost(self, j: int) -> bool:
        archive = self._archive
        minimum = self.minima[j]
        if not len(minimum) or not archive.ranges.varies[j]:
            return False
        end = archive.points[archive.values[:, j].argmin(axis=0, keepdims=True)]
        augmented = self._augmented[j]
        # A convex front is connected. If the augmented runs stop short of its end, the cover cannot fill the rest.
        if self._problem.convex and len(augmented) and augmented.transformed[0, j] > end.transformed[0, j]:
            distance = (np.abs(augmented.transformed - end.transformed) / archive.transformed_ranges.span).max()
            if distance > self._same_end:
                return not self._stands_for_minimum(j, minimum, augmented)
        return end.transformed[0, j] > minimum.transformed[0, j] and not self._stands_for_minimum(j, minimum, end)

    def _stands_for_minimum(self, j: int, minimum: Points, end: Points) -> bool:
        """Returns whether `end` loses only a negligible amount of objective j against its minimum."""
        archive = self._archive
        span = archive.ranges.span
        best, values = self._problem.original_objectives(np.vstack([minimum.transformed, end.transformed]))
        at_worst = self._problem.back_transforms[j].value(minimum.transformed[:, j] + self._error_of(j, minimum))
        minimum_error = float(at_worst[0]) - best[j]
        end_error = DOUBT * end.stationarity[0] / (end.weights[0] @ archive.transformed_ranges.span) * span[j]
        loss = values[j] - best[j]
        gain = ((best - values) / span)[archive.ranges.varies].max()
        return is_negligible_loss(loss, gain, best[j], (minimum_error, end_error), span[j], self._driver.options.tol)

    def drop_weakly_optimal_ends(self) -> None:
        """Replaces points of runs for one objective alone by an augmented run's point that is as good in it.

        A run for one objective ends anywhere among its minimisers, and so may be needlessly bad in the others.
        """
        archive = self._archive
        for j, (minimum, augmented) in enumerate(zip(self.minima, self._augmented, strict=True)):
            is_alone = ((archive.points.weights > 0) == (np.arange(len(self.minima)) == j)).all(axis=1)
            if not (is_alone.any() and len(augmented) and len(minimum) and archive.ranges.varies.any()):
                continue
            distances = np.abs(archive.points.transformed - augmented.transformed) / archive.transformed_ranges.span
            is_dropped = is_alone & (distances.max(axis=1) >= self._same_end)
            if is_dropped.any() and self._stands_for_minimum(j, minimum, augmented):
                archive.keep(~is_dropped)
                self.offer(augmented)

    def lower_augmentation(self, lost: np.ndarray) -> bool:
        """Lowers the other objectives' augmentation, to regain the `lost` ends. Returns whether any went down."""
        augmentation = self._archive.augmentation
        another_is_lost = lost.sum() - lost > 0
        others = another_is_lost & (augmentation > _LEAST_AUGMENTATION * AUGMENTATION_STEP)
        if others.any():
            self._archive.augmentation = np.where(others, augmentation / AUGMENTATION_STEP, augmentation)
            self.offer(Points.join(self.minima))
        return bool(others.any())


def _least_in(objective: int, holder: Points, rivals: Points) -> Points:
    """Returns the rival that is least in this objective, or the `holder` itself if that is better."""
    if not len(rivals) or (len(holder) and holder.transformed[0, objective] < rivals.transformed[:, objective].min()):
        return holder
    return rivals[rivals.transformed[:, objective].argmin(axis=0, keepdims=True)]
