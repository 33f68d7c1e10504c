"""Showing that no feasible point beats a point of the front, or finding the one that does."""

from dataclasses import replace

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.stage import Stage
from pyomo_mal.search.tolerances import TIE_BREAK
from pyomo_mal.subsolvers.protocol import Answer

SOLVES_PER_POINT = 3  # a search without bounds may find a better point every time
_STALE = 4.0  # times the present ranges: a tie that was broken in wider ones was broken too roughly


def may_tie(known: Knowledge, values: np.ndarray, frame: Frame) -> np.ndarray:
    """Marks the points that another may equal in all objectives but one, and clearly beat in that."""
    lowered = np.minimum(frame.lowered(values, known.tolerances.tie), values - frame.step)
    places = (np.where(alone, lowered, values) for alone in np.eye(known.objectives, dtype=bool))
    untied = known.untied[(known.untied_spans <= _STALE * frame.transformed_span).all(axis=1)]
    is_untied = (np.abs(values[:, None] - untied) <= frame.noise).all(axis=2).any(axis=1)
    return ~is_untied & ~np.all([known.bounds.covers(place, frame) for place in places], axis=0)


class Settling(Stage):
    """The taken points."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, rows = known.archive, np.flatnonzero(known.archive.taken)
        if not len(rows) or known.tolerances.is_rough:
            return None
        frame = archive.frame_of(rows)
        return self._first(
            known, rows, frame, known.bounds.depths(archive.transformed[rows], frame) > known.tolerances.point
        )

    def _first(self, known: Knowledge, rows: np.ndarray, frame: Frame, is_open: np.ndarray) -> Scalarisation | None:
        q, values, tolerances = known.objectives, known.archive.transformed[rows], known.tolerances
        if known.has_everything or q == 1 or len(self._asked) > SOLVES_PER_POINT * (known.archive.taken.sum() + 2 * q):
            return None
        scale = (np.log(frame.transformed_span) // np.log(_STALE)).tobytes()
        for k in np.flatnonzero(is_open if known.are_ties_dear else is_open | may_tie(known, values, frame)):
            if (key := (bool(is_open[k]), values[k].tobytes(), scale)) not in self._asked:
                tolerance = min(tolerances.subproblem, tolerances.point) if is_open[k] else TIE_BREAK / q
                tolerance = max(tolerance, tolerances.subproblem * tolerances.is_rough)
                asked = scalarisations.better_than(frame, values[k], tolerance)
                return self._ask(replace(asked, optional=not is_open[k] and not known.options.all_points), key)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        known.are_ties_dear |= asked.optional and not answer.finished
        frame = known.archive.frame
        scores = asked.scores(known.archive.transformed, frame.noise)
        if answer.finished and scores.min() - answer.bound <= 2 * asked.tolerance:
            known.untied = np.vstack([known.untied, known.archive.transformed[scores.argmin()]])
            known.untied_spans = np.vstack(
                [known.untied_spans, np.where(frame.is_bent, frame.transformed_span, asked.span)]
            )


class Ties(Settling):
    """The ends, in the objectives that they were not solved for."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        rows = np.array(known.archive.ends())
        return self._first(known, rows, known.archive.frame, np.zeros(len(rows), bool))
