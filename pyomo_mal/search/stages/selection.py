"""Single points of a front, for the rules of `choice.py`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.subsolvers.plans import continuous_columns

_AIMS = 4  # a scalarisation through a peeled function is a tangent, so it is aimed again from where it lands
_TOLERANCE = 1e-5  # of a hard subproblem: only one point depends on it

Aim = Callable[[np.ndarray, np.ndarray, np.ndarray], Scalarisation]  # from a point's values, slopes there, the ranges


class Selection:
    """A `Scalariser` that asks the subsolver."""

    def __init__(self, known: Knowledge, ask: Callable[[Scalarisation], object]) -> None:
        self._known, self._archive, self._ask, self.problem = known, known.archive, ask, known.archive.problem
        self._has_continuous_variables = bool(continuous_columns(self.problem).any())

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        weights = weights / max(weights @ self._archive.frame.span, np.finfo(float).tiny)
        return self._best(
            lambda values: values @ weights, lambda _, slopes, span: weighted(weights * slopes, span), caps
        )

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        part, ranges = np.isfinite(unit), self._archive.frame.span
        if not part.any():
            return self.least(1 / ranges, caps)
        unit = unit / (unit / ranges).min()

        def aim(transformed: np.ndarray, slopes: np.ndarray, span: np.ndarray) -> Scalarisation:
            through = transformed + (reference - self.problem.original_objectives(transformed)) / slopes
            return replace(weighted(0 * span, span), reference=np.where(part, through, 0.0), unit=unit / slopes)

        return self._best(lambda values: ((values - reference) / unit)[:, part].max(axis=1), aim, caps)

    def _best(self, score: Callable[[np.ndarray], np.ndarray], aim: Aim, caps: np.ndarray) -> Points:
        archive, frame, tolerances = self._archive, self._archive.frame, self._known.tolerances
        transformed_caps = self.problem.transformed_caps(caps) + frame.rounding
        if (transformed_caps == -np.inf).any():
            return archive.none
        # A cap is met to a share of its span, which must not be one that a penalty has widened.
        widest = np.where(frame.has_penalty_range, np.abs(transformed_caps), np.inf)
        slack = (
            weighted(caps, np.minimum(frame.transformed_span, widest), transformed_caps).slack(
                self._has_continuous_variables
            )
            + frame.noise
        )

        def best_known() -> tuple[int, bool]:
            beyond = archive.transformed - transformed_caps - archive.noise - slack
            excess = (beyond.clip(0) / frame.transformed_span).max(axis=1)
            row = int(np.lexsort([score(archive.values), excess])[0])
            return row, excess[row] == 0

        tolerance = tolerances.subproblem if tolerances.is_rough else _TOLERANCE
        for _ in range(_AIMS if frame.is_bent else 1):
            at = archive.transformed[best_known()[0]]
            span = frame.span_at(at, _TOLERANCE)
            own = np.minimum(span, widest)
            self._ask(replace(aim(at, frame.span / span, span), caps=transformed_caps, span=own, tolerance=tolerance))
        row, meets_caps = best_known()
        if not meets_caps:
            return archive.none
        if self._known.traits.branches:
            self._ask(
                scalarisations.better_than(
                    frame, archive.transformed[row], min(tolerances.subproblem, tolerances.point)
                )
            )
        return archive.points[np.array([best_known()[0]])]
