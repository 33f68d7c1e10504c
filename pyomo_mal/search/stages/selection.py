"""Solves for the single points of a front that the rules of `choice.py` ask for, through any subsolver.

The subproblems are weighted sums and Chebyshev distances, with ε-constraints for caps. `smooth/targeting.py` does the
same job by runs of the engine.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.subsolvers.plans import continuous_columns

_ROUNDS = 4  # a scalarisation through a back-transform is a tangent, so it is aimed again from where it lands
_TOLERANCE = 1e-5  # of the ranges: tight even for a hard subproblem, since only one point is solved so

# Makes the subproblem from a point's transformed values, the back-transforms' slopes there, and the ranges.
Aim = Callable[[np.ndarray, np.ndarray, np.ndarray], Scalarisation]


class Selection:
    """A `Scalariser` that asks the subsolver."""

    def __init__(self, known: Knowledge, ask: Callable[[Scalarisation], object]) -> None:
        self.problem = known.archive.problem
        self._known = known
        self._archive = known.archive
        self._ask = ask
        self._has_continuous_variables = bool(continuous_columns(self.problem).any())

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least weights·values within the caps, or no point."""
        weights = weights / max(weights @ self._archive.frame.span, np.finfo(float).tiny)

        def aim(_: np.ndarray, slopes: np.ndarray, span: np.ndarray) -> Scalarisation:
            return weighted(weights * slopes, span)

        return self._best(lambda values: values @ weights, aim, caps)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        """Returns the point with the least max (values − reference)/unit within the caps, or no point."""
        in_max = np.isfinite(unit)
        ranges = self._archive.frame.span
        if not in_max.any():
            return self.least(1 / ranges, caps)
        unit = unit / (unit / ranges).min()

        def aim(transformed: np.ndarray, slopes: np.ndarray, span: np.ndarray) -> Scalarisation:
            through = transformed + (reference - self.problem.original_objectives(transformed)) / slopes
            return replace(weighted(0 * span, span), reference=np.where(in_max, through, 0.0), unit=unit / slopes)

        return self._best(lambda values: ((values - reference) / unit)[:, in_max].max(axis=1), aim, caps)

    def _best(self, score: Callable[[np.ndarray], np.ndarray], aim: Aim, caps: np.ndarray) -> Points:
        """Asks for the subproblem within the caps. Returns the archive's best point by the score, or no point."""
        archive = self._archive
        frame = archive.frame
        tolerances = self._known.tolerances
        transformed_caps = self.problem.transformed_caps(caps) + frame.rounding
        if (transformed_caps == -np.inf).any():
            return archive.none
        # A cap is met to a share of its span, which must not be one that a penalty has widened.
        widest = np.where(frame.has_penalty_range, np.abs(transformed_caps), np.inf)
        capped = weighted(caps, np.minimum(frame.transformed_span, widest), transformed_caps)
        slack = capped.slack(self._has_continuous_variables) + frame.noise

        def best_known() -> tuple[int, bool]:
            """Returns the archive's best row, by the caps first and then by the score, and whether it meets them."""
            beyond = archive.transformed - transformed_caps - archive.noise - slack
            excess = (beyond.clip(0) / frame.transformed_span).max(axis=1)
            row = int(np.lexsort([score(archive.values), excess])[0])
            return row, excess[row] == 0

        tolerance = tolerances.subproblem if tolerances.is_rough else _TOLERANCE
        for _ in range(_ROUNDS if frame.is_bent else 1):
            at = archive.transformed[best_known()[0]]
            span = frame.span_at(at, _TOLERANCE)
            asked = aim(at, frame.span / span, span)
            self._ask(replace(asked, caps=transformed_caps, span=np.minimum(span, widest), tolerance=tolerance))
        row, meets_caps = best_known()
        if not meets_caps:
            return archive.none
        if self._known.traits.branches:  # the answer may be only weakly optimal, so a point that beats it is sought
            tolerance = min(tolerances.subproblem, tolerances.point)
            self._ask(scalarisations.better_than(frame, archive.transformed[row], tolerance))
        return archive.points[np.array([best_known()[0]])]
