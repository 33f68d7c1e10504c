"""Global bounds for a front that a local search has laid out: at its points, and in its holes."""

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.boxes import Boxes
from pyomo_mal.search.stages.rays import coarse_to_fine
from pyomo_mal.search.stages.settling import SOLVES_PER_POINT
from pyomo_mal.search.stages.stage import Stage
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION


class PointProofs(Stage):
    """The diagonal through each taken point, coarse to fine, so that a worse basin shows early wherever it lies."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: list[np.ndarray] = []

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, rows = known.archive, np.flatnonzero(known.archive.taken)
        if known.objectives == 1 or len(self._asked) > SOLVES_PER_POINT * len(rows):
            return None
        frame, tolerances = archive.frame_of(rows) if known.options.points > 1 else archive.frame, known.tolerances
        if not self._waiting and not self._pending:
            values = archive.transformed[rows[np.argsort(archive.transformed[rows, 0])]]
            values = values[list(dict.fromkeys([*coarse_to_fine(len(rows)), 0, len(rows) - 1]))]
            self._waiting = list(values[known.bounds.depths(values, frame) > tolerances.point])
        while self._waiting:
            value = self._waiting.pop(0)
            if value.tobytes() not in self._asked and (archive.transformed == value).all(axis=1).any():
                return self._ask(
                    scalarisations.ray(frame, value, LEAST_AUGMENTATION, tolerances.subproblem), value.tobytes()
                )
        return None


class Holes(Boxes):
    """The boxes that are deeper than an even front would leave, though there is no room for what they may hold."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        points, q = known.options.points, known.objectives
        if q == 1 or len(self._asked) >= points + 2 * q:
            return None
        asked, key, _ = self._deepest(known, self._boxes(known), points ** (-1 / (q - 1)))
        return asked and self._ask(asked, key)
