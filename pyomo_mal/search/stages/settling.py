"""Benson's efficiency test (1978): shows that no feasible point dominates a given one, or finds one that does.

A *tie* is a point that equals the given one in all objectives but one, and is clearly better in that.
"""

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
_STALE_RANGE_FACTOR = 4.0  # times the present ranges: a tie that was broken in wider ones was broken too roughly


def may_tie(known: Knowledge, values: np.ndarray, frame: Frame) -> np.ndarray:
    """Marks the points for which a tie has been ruled out neither by the bounds nor by an earlier test."""
    lowered = np.minimum(frame.lowered(values, known.tolerances.tie), values - frame.step)
    ties = (np.where(alone, lowered, values) for alone in np.eye(known.objectives, dtype=bool))
    is_ruled_out = np.all([known.bounds.covers(tie, frame) for tie in ties], axis=0)
    tested = known.tie_broken[(known.tie_broken_spans <= _STALE_RANGE_FACTOR * frame.transformed_span).all(axis=1)]
    is_tested = (np.abs(values[:, None] - tested) <= frame.noise).all(axis=2).any(axis=1)
    return ~is_tested & ~is_ruled_out


class Settling(Stage):
    """Tests each taken point that is not yet proven, or that may have a tie."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive = known.archive
        rows = np.flatnonzero(archive.taken)
        if not len(rows) or known.tolerances.is_rough:
            return None
        frame = archive.frame_of(rows)
        is_unproven = known.bounds.depths(archive.transformed[rows], frame) > known.tolerances.point
        return self._next_test(known, rows, frame, is_unproven)

    def _next_test(
        self, known: Knowledge, rows: np.ndarray, frame: Frame, is_unproven: np.ndarray
    ) -> Scalarisation | None:
        """Asks the test for the first of these rows that needs one, and has not had it in ranges of this size."""
        q = known.objectives
        most_tests = SOLVES_PER_POINT * (known.archive.taken.sum() + 2 * q)
        if known.has_complete_front or q == 1 or len(self._asked) > most_tests:
            return None
        values = known.archive.transformed[rows]
        tolerances = known.tolerances
        range_sizes = (np.log(frame.transformed_span) // np.log(_STALE_RANGE_FACTOR)).tobytes()
        needs_test = is_unproven if known.tie_breaking_timed_out else is_unproven | may_tie(known, values, frame)
        for k in np.flatnonzero(needs_test):
            key = (bool(is_unproven[k]), values[k].tobytes(), range_sizes)
            if key in self._asked:
                continue
            tolerance = min(tolerances.subproblem, tolerances.point) if is_unproven[k] else TIE_BREAK / q
            if tolerances.is_rough:
                tolerance = max(tolerance, tolerances.subproblem)
            asked = scalarisations.better_than(frame, values[k], tolerance)
            is_optional = not is_unproven[k] and not known.options.all_points
            return self._ask(replace(asked, optional=is_optional), key)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        if asked.optional and not answer.finished:
            known.tie_breaking_timed_out = True
        frame = known.archive.frame
        scores = asked.scores(known.archive.transformed, frame.noise)
        if answer.finished and scores.min() - answer.bound <= 2 * asked.tolerance:
            known.tie_broken = np.vstack([known.tie_broken, known.archive.transformed[scores.argmin()]])
            span = frame.transformed_span if frame.is_bent else asked.span
            known.tie_broken_spans = np.vstack([known.tie_broken_spans, span])


class Ties(Settling):
    """Tests the ends for ties, in the objectives that they were not solved for."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        rows = np.array(known.archive.ends())
        return self._next_test(known, rows, known.archive.frame, np.zeros(len(rows), bool))
