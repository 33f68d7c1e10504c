"""Each objective's best value: first in guessed units, then in those of the ranges that the ends give."""

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.settling import Ties
from pyomo_mal.search.stages.stage import InTurn, Stage
from pyomo_mal.search.tolerances import FIRST
from pyomo_mal.subsolvers.protocol import Answer

_ASTRAY = 0.5  # an end with this depth was solved in the wrong units, and its ties are not worth breaking


class FirstEnds(Stage):
    """To a share of their own values, since no range is known yet."""

    def __init__(self, backwards: bool = False) -> None:
        super().__init__()
        self._order = slice(None, None, -1 if backwards else 1)
        self.without_point: list[int] = []

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive = known.archive
        for j in np.flatnonzero(known.end_depths() == np.inf).tolist()[self._order]:
            if j not in self._asked:
                return self._ask(scalarisations.end(j, archive.sizes, known.tolerances.of_value[0], relative=True), j)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        if not len(answer.points):
            self.without_point = sorted([*self.without_point, int(asked.weights.argmax())])


class ProvenEnds(Stage):
    """An objective whose best value may yet fall by too much, once for each size of its range."""

    def __init__(self, least_depth: float = 0.0) -> None:
        super().__init__()
        self._least_depth = least_depth

    def next(self, known: Knowledge) -> Scalarisation | None:
        tolerances, frame, best = known.tolerances, known.archive.frame, known.archive.transformed.min(axis=0)
        tolerance, enough = tolerances.of_value if known.objectives == 1 else (tolerances.subproblem, tolerances.point)
        deep = np.flatnonzero(known.end_depths() > max(enough, self._least_depth)).tolist()
        for j in () if self._pending else deep:
            if (key := (j, np.log2(frame.span[j]).round(), tolerance)) not in self._asked:
                return self._ask(scalarisations.end(j, frame.span_at(best, tolerance), tolerance, relative=False), key)
        return None


class PenaltyEnds(Stage):
    """Where a penalty sets an objective's range, its end is solved once more in units of its own value."""

    def next(self, known: Knowledge) -> Scalarisation | None:
        frame, best = known.archive.frame, known.archive.transformed.min(axis=0)
        for j in () if self._pending or known.has_everything else np.flatnonzero(frame.has_penalty_range).tolist():
            if (key := (j, np.log2(abs(best[j])).round())) not in self._asked:
                span = np.where(np.arange(len(best)) == j, np.abs(best), frame.transformed_span)
                return self._ask(scalarisations.end(j, span, known.options.gap or FIRST, relative=False), key)
        return None


def sharp_ends() -> Stage:
    """Ties at the ends are broken, which gives the ranges, and then each end is proven in units of its range."""
    return InTurn(ProvenEnds(_ASTRAY), Ties(), ProvenEnds(), PenaltyEnds())
