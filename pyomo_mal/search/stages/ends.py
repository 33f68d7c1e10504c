"""The stages for the ends, which make the payoff table: each objective's best value, with its ties broken.

The ends are solved first in guessed units, and then in those of the ranges that they give.
"""

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.settling import Ties
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.tolerances import FIRST_RELATIVE_GAP
from pyomo_mal.subsolvers.protocol import Answer

_MISSCALED_DEPTH = 0.5  # an end with this depth was solved in the wrong units, and its ties are not worth breaking


class FirstEnds(Stage):
    """Minimises each objective that has no lower bound, to a share of its own value: no range is known yet."""

    def __init__(self, backwards: bool = False, depth: float = np.inf) -> None:
        """With a finite `depth`, an objective whose best known value is that far above its bound is solved too."""
        super().__init__()
        self._depth = depth
        self._order = slice(None, None, -1 if backwards else 1)
        self.without_point: list[int] = []  # the objectives whose subproblem gave no point

    def next(self, known: Knowledge) -> Scalarisation | None:
        for j in np.flatnonzero(known.end_depths() >= self._depth).tolist()[self._order]:
            if j not in self._asked:
                tolerance, _ = known.tolerances.of_value
                return self._ask(scalarisations.end(j, known.archive.sizes, tolerance, relative=True), j)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        if not len(answer.points):
            self.without_point = sorted([*self.without_point, int(asked.weights.argmax())])


class ProvenEnds(Stage):
    """Minimises each objective whose best value may yet fall by too much, once for each size of its range."""

    def __init__(self, least_depth: float = 0.0) -> None:
        super().__init__()
        self._least_depth = least_depth

    def next(self, known: Knowledge) -> Scalarisation | None:
        if self._pending:
            return None
        tolerances = known.tolerances
        tolerance, enough = tolerances.of_value if known.objectives == 1 else (tolerances.subproblem, tolerances.point)
        frame = known.archive.frame
        best = known.archive.transformed.min(axis=0)
        for j in np.flatnonzero(known.end_depths() > max(enough, self._least_depth)).tolist():
            key = (j, np.log2(frame.span[j]).round(), tolerance)
            if key not in self._asked:
                return self._ask(scalarisations.end(j, frame.span_at(best, tolerance), tolerance, relative=False), key)
        return None


class PenaltyEnds(Stage):
    """Minimises an objective once more, in units of its own value, if a penalty sets its range."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        if self._pending or known.has_complete_front:
            return None
        frame = known.archive.frame
        best = known.archive.transformed.min(axis=0)
        for j in np.flatnonzero(frame.has_penalty_range).tolist():
            key = (j, np.log2(abs(best[j])).round())
            if key not in self._asked:
                span = np.where(np.arange(len(best)) == j, np.abs(best), frame.transformed_span)
                return self._ask(
                    scalarisations.end(j, span, known.options.gap or FIRST_RELATIVE_GAP, relative=False), key
                )
        return None


def sharp_ends() -> Stage:
    """Returns the stage that breaks the ends' ties, which gives the ranges, and proves each end in its range."""
    return InTurn(ProvenEnds(_MISSCALED_DEPTH), Ties(), ProvenEnds(), PenaltyEnds())
