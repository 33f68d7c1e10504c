"""The stages that seek global bounds for a front from a local search: at its points, at its ends and in its holes."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.boxes import Boxes
from pyomo_mal.search.stages.rays import coarse_to_fine
from pyomo_mal.search.stages.settling import SOLVES_PER_POINT
from pyomo_mal.search.stages.stage import Stage
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION
from pyomo_mal.subsolvers.protocol import Answer


class PointProofs(Stage):
    """Solves the ray through each unproven taken point, coarse to fine, so that a better basin shows early."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: list[np.ndarray] = []

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, tolerances = known.archive, known.tolerances
        rows = np.flatnonzero(archive.taken)
        if known.objectives == 1 or len(self._asked) > SOLVES_PER_POINT * len(rows):
            return None
        frame = archive.frame_of(rows) if known.options.points > 1 else archive.frame
        if not self._waiting and not self._pending:
            values = archive.transformed[rows[np.argsort(archive.transformed[rows, 0])]]
            values = values[list(dict.fromkeys([*coarse_to_fine(len(rows)), 0, len(rows) - 1]))]
            self._waiting = list(values[known.bounds.depths(values, frame) > tolerances.point])
        while self._waiting:
            value = self._waiting.pop(0)
            if value.tobytes() not in self._asked and (archive.transformed == value).all(axis=1).any():
                asked = scalarisations.ray(frame, value, LEAST_AUGMENTATION, tolerances.subproblem)
                return self._ask(asked, value.tobytes())
        return None


class ClearTies(Stage):
    """Asks for a point that equals an end in its own objective, and is clearly better in another.

    Unlike `Ties` it excludes the end's own neighbourhood, where a capped run would replace it by a less exact point.
    """

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, frame = known.archive, known.archive.frame
        for own, other in permutations(np.flatnonzero(archive.ranges.varies).tolist(), 2):
            end = archive.transformed[archive.transformed[:, own].argmin()]
            tie = end.copy()
            tie[other] = frame.lowered(end[None], known.tolerances.tie)[0, other]
            if (own, other) not in self._asked and not known.bounds.covers(tie[None], frame)[0]:
                asked = scalarisations.better_than(frame, tie, known.tolerances.subproblem)
                return self._ask(replace(asked, optional=True), (own, other))
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        known.tie_breaking_timed_out |= answer.gave_up or not answer.finished


class Holes(Boxes):
    """Searches the boxes that are deeper than an even front would leave, even if the front has all its points."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        points = known.options.points
        q = known.objectives
        if q == 1 or len(self._asked) >= points + 2 * q:
            return None
        even_spacing = points ** (-1 / (q - 1))
        asked, key, _ = self._deepest(known, self._boxes(known), even_spacing)
        return None if asked is None else self._ask(asked, key)
