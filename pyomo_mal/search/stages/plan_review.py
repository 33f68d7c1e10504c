"""A plan whose point the judge rejects, or whose end the engine did not reach, gets a search of its own."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.tolerances import PROVEN

_MOST_PLANS = 12
_POINTS_PER_REJECTION = 8


class PlanReview:
    def __init__(self, known: Knowledge, search_plan: Callable[[np.ndarray, int], None]) -> None:
        """`search_plan` adds so many points of the plan of x to the archive, with the care for continuous models."""
        self._known, self._search_plan = known, search_plan
        self._searched: set[tuple[bytes, int]] = set()  # plans, and how many of their points were sought
        self._dropped = known.archive.transformed[:0]

    def _search(self, x: np.ndarray, count: int) -> None:
        key = x[self._known.archive.problem.integers].tobytes(), count
        if key not in self._searched and len(self._searched) < _MOST_PLANS:
            self._searched.add(key)
            self._search_plan(x, count)

    def follow_ends(self) -> None:
        """A plan that the engine did not finish may hold a better end, or none."""
        while self._known.doubtful:
            self._search(self._known.doubtful.pop(), self._known.objectives)

    def revises_points(self) -> bool:
        """Has the taken points judged. Those that fail give way to better ones."""
        archive, rows = self._known.archive, np.flatnonzero(self._known.archive.taken)
        rejected = rows[~self._known.gate.is_kkt_point(archive.points[rows], archive.units)]
        rejected = rejected[~(archive.transformed[rejected, None] == self._dropped).all(axis=2).any(axis=1)]
        if not len(rejected):
            return False
        self._dropped = np.vstack([self._dropped, archive.transformed[rejected]])
        starts, plans = archive.points.x[rejected], archive.plans[rejected]
        archive.keep(np.setdiff1d(np.arange(len(archive)), rejected))
        for x, plan in zip(starts, plans, strict=True):
            self._search(x, max(_POINTS_PER_REJECTION * int((plans == plan).sum()), self._known.objectives))
        return True

    def unsolved(self) -> list[np.ndarray]:
        """The values of the rejected points for which none has been found that is nearly as good."""
        archive, frame = self._known.archive, self._known.archive.frame
        shortfall = (frame.scaled(archive.transformed) - frame.scaled(self._dropped)[:, None]).max(axis=2).min(axis=1)
        return list(
            archive.problem.original_objectives(self._dropped[shortfall > max(PROVEN, 2 / max(archive.taken.sum(), 1))])
        )
