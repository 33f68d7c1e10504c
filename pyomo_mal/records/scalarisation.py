"""What a stage asks of a subsolver. Values are those of the solver's own objectives."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mal.tolerances import SCORE_TOLERANCE, SUM_ROUNDING

_CAP_ERROR = 1e-8  # of the range
_EXACT_SHARE = 1e-9  # the same, of an objective's value


@dataclass(frozen=True, eq=False)
class Scalarisation:
    """Find the least score  weights·y + max (y − reference)/unit  among the feasible y ≤ caps.

    An objective whose unit is infinite takes no part in the max. Scores are in shares of the ranges.
    """

    weights: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    caps: np.ndarray
    span: np.ndarray  # the objectives' ranges near the answer, as far as they are known
    tolerance: float = 0.0  # of the score, if the subproblem is hard
    relative_tolerance: float = 0.0  # takes its place while no range is known
    caps_bind: bool = True  # if not, a plan's best point can be found without them
    heuristic: bool = False  # a good point will do, without a bound
    optional: bool = False  # no gap rests on it, so it is given up when its share of the time is over
    probes: tuple["Scalarisation", ...] = ()  # for which the answer's plan is to be solved too

    @property
    def in_max(self) -> np.ndarray:
        return np.isfinite(self.unit)

    @property
    def lone_objective(self) -> int | None:
        """The one that it minimises, if it is free in all the others."""
        is_lone = np.count_nonzero(self.weights) == 1 and not self.in_max.any() and (self.caps == np.inf).all()
        return int(self.weights.argmax()) if is_lone else None

    @property
    def highest_score(self) -> float:
        """Of any values within the caps."""
        if (self.caps == np.inf)[self.in_max | (self.weights > 0)].any():
            return math.inf
        return float(self.scores(np.nan_to_num(self.caps, posinf=0.0)[None])[0])

    def margin(self, score: float, exact: bool = False) -> float:
        """By how much an answer with this score may miss the best."""
        if self.relative_tolerance:
            return max(abs(score) * (_EXACT_SHARE if exact else self.relative_tolerance), self.tolerance)
        if exact and not self.in_max.any():  # a penalty can stretch a range far beyond the values that matter
            return min(SCORE_TOLERANCE, abs(score) * _EXACT_SHARE)
        return SCORE_TOLERANCE if exact else max(self.tolerance, SCORE_TOLERANCE)

    def slack(self, has_continuous_variables: bool) -> np.ndarray:
        """By how much a point may miss a cap: by rounding, and by a solver's error where one had a say."""
        return (
            SUM_ROUNDING * np.abs(np.nan_to_num(self.caps, posinf=0.0))
            + has_continuous_variables * _CAP_ERROR * self.span
        )

    def scores(self, values: np.ndarray, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Infinite for values that are more than `slack` beyond a cap."""
        scores, part = values @ self.weights, self.in_max
        if part.any():
            scores = scores + ((values[:, part] - self.reference[part]) / self.unit[part]).max(axis=1)
        return np.where((values <= self.caps + slack).all(axis=1), scores, np.inf)

    def distances(self, values: np.ndarray) -> np.ndarray:
        """Scores by which points beyond the caps can be ranked too, as the source of a start."""
        beyond = np.maximum(values - self.caps, 0.0)
        return self.scores(values, np.inf) + (beyond / self.span).sum(axis=1) * (1 + self.weights @ self.span)


def weighted(
    weights: np.ndarray, span: np.ndarray, caps: np.ndarray | None = None, tolerance: float = 0.0
) -> Scalarisation:
    none = np.full(len(weights), np.inf)
    return Scalarisation(weights, np.zeros(len(weights)), none, none if caps is None else caps, span, tolerance)
