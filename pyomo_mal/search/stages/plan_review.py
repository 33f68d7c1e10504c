"""Gives a plan a continuous search of its own if its point fails the KKT check, or its end was not reached."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.tolerances import PROVEN

_MOST_PLANS = 12  # searches in all, since each costs about as much as the front of a continuous model
_POINTS_PER_REJECTION = 8  # are sought in the plan, so that one of them is likely to lie near the rejected point


class PlanReview:
    """Keeps track of the plans that have been searched, and of the points that have been rejected."""

    def __init__(self, known: Knowledge, search_plan: Callable[[np.ndarray, int], None]) -> None:
        """`search_plan(x, count)` must add that many points in the plan of x to the archive."""
        self._known = known
        self._search_plan = search_plan
        self._searched: set[tuple[bytes, int]] = set()  # plans, and how many of their points were sought
        self._dropped = known.archive.transformed[:0]

    def _search(self, x: np.ndarray, count: int) -> None:
        key = x[self._known.archive.problem.integers].tobytes(), count
        if key not in self._searched and len(self._searched) < _MOST_PLANS:
            self._searched.add(key)
            self._search_plan(x, count)

    def follow_ends(self) -> None:
        """Searches the plans whose end the engine did not reach. They may be better, or unbounded."""
        while self._known.doubtful:
            self._search(self._known.doubtful.pop(), self._known.objectives)

    def revises_points(self) -> bool:
        """Drops the taken points that newly fail the KKT check, and searches their plans. Returns whether any did."""
        archive = self._known.archive
        rows = np.flatnonzero(archive.taken)
        rejected = rows[~self._known.gate.is_kkt_point(archive.points[rows], archive.units)]
        was_dropped = (archive.transformed[rejected, None] == self._dropped).all(axis=2).any(axis=1)
        rejected = rejected[~was_dropped]
        if not len(rejected):
            return False
        self._dropped = np.vstack([self._dropped, archive.transformed[rejected]])
        starts = archive.points.x[rejected]
        plans = archive.plans[rejected]
        archive.keep(np.setdiff1d(np.arange(len(archive)), rejected))
        for x, plan in zip(starts, plans, strict=True):
            rejections = int((plans == plan).sum())
            self._search(x, max(_POINTS_PER_REJECTION * rejections, self._known.objectives))
        return True

    def unsolved(self) -> list[np.ndarray]:
        """Returns the values of the rejected points for which no point has been found that is nearly as good."""
        archive = self._known.archive
        frame = archive.frame
        shortfall = (frame.scaled(archive.transformed) - frame.scaled(self._dropped)[:, None]).max(axis=2).min(axis=1)
        spacing = 2 / max(archive.taken.sum(), 1)
        return list(archive.problem.original_objectives(self._dropped[shortfall > max(PROVEN, spacing)]))
