"""Single points of a discrete model's front, for the rules of `choice.py`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.search.boxes import questions
from pyomo_mal.search.boxes.planner import Planner

_AIMS = 4  # a subproblem through a peeled function is a tangent, so it is aimed again from where it lands
_TOLERANCE = 1e-5  # of a hard subproblem: only one point depends on it


class BoxScalariser:
    def __init__(self, planner: Planner, ask: Callable[[Scalarisation], None]) -> None:
        self._planner, self._ask, self.problem = planner, ask, planner.pool.problem

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        weights = weights / max(weights @ self._planner.pool.frame.span, np.finfo(float).tiny)

        def asked(_: np.ndarray, slopes: np.ndarray, span: np.ndarray) -> Scalarisation:
            return weighted(weights * slopes, span)

        return self._best(lambda values: values @ weights, asked, caps)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        part = np.isfinite(unit)
        if not part.any():
            return self.least(1 / self._planner.pool.frame.span, caps)
        unit = unit / (unit / self._planner.pool.frame.span).min()

        def asked(inner: np.ndarray, slopes: np.ndarray, span: np.ndarray) -> Scalarisation:
            through = inner + (reference - self.problem.outer_values(inner)) / slopes
            return replace(weighted(0 * span, span), reference=np.where(part, through, 0.0), unit=unit / slopes)

        return self._best(lambda values: ((values - reference) / unit)[:, part].max(axis=1), asked, caps)

    def _best(
        self, score: Callable[[np.ndarray], np.ndarray], asked: Callable[..., Scalarisation], caps: np.ndarray
    ) -> Points:
        """`subproblem` makes one from a point's values, the slopes of the peeled functions there, and the ranges."""
        planner, problem, frame = self._planner, self.problem, self._planner.pool.frame
        inner_caps = problem.inner_caps(caps) + frame.rounding
        if (inner_caps == -np.inf).any():
            return planner.pool.points[:0]

        def best_known() -> tuple[int, bool]:
            pool = planner.pool
            excess = ((pool.values - inner_caps - pool.noise).clip(0) / frame.inner_span).max(axis=1)
            row = int(np.lexsort([score(problem.outer_values(pool.values)), excess])[0])
            return row, excess[row] == 0

        for _ in range(_AIMS if frame.is_bent else 1):
            at = planner.pool.values[best_known()[0]]
            span = frame.span_at(at, _TOLERANCE)
            # A cap is met to a share of its span, which must not be one that a penalty has stretched.
            own = np.where(frame.has_penalty_range, np.minimum(span, np.abs(inner_caps)), span)
            self._ask(replace(asked(at, frame.span / span, span), caps=inner_caps, span=own, tolerance=_TOLERANCE))
        row, meets_caps = best_known()
        if not meets_caps:
            return planner.pool.points[:0]
        self._ask(questions.better_than(frame, planner.pool.values[row], planner.tolerance))
        return planner.pool.points[np.array([best_known()[0]])]
