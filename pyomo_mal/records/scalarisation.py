"""The single-objective subproblem that a stage asks of a subsolver. Values are in the transformed objectives.

One form covers the weighted sum, the ε-constraint method and the augmented Chebyshev (min-max) scalarisation.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mal.tolerances import SCORE_TOLERANCE, SUM_ROUNDING

_CAP_ERROR = 1e-8  # share of the range by which a solver's feasibility tolerance lets a point exceed a cap
_EXACT_RELATIVE_GAP = 1e-9  # share of the score within which a subproblem counts as solved exactly


@dataclass(frozen=True, eq=False)
class Scalarisation:
    """The task to minimise the score  weights·y + max (y − reference)/unit  over the feasible y ≤ caps.

    An objective whose unit is infinite takes no part in the max. Scores are in shares of the ranges.
    """

    weights: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    caps: np.ndarray
    span: np.ndarray  # the objectives' ranges near the answer, as far as they are known
    tolerance: float = 0.0  # of the score, if the subproblem is hard
    relative_tolerance: float = 0.0  # replaces `tolerance` while no range is known
    caps_bind: bool = True  # if not, a plan's best point can be found without them
    heuristic: bool = False  # a good point will do, without a bound
    optional: bool = False  # no gap rests on it, so it is given up when its share of the time is over
    probes: tuple["Scalarisation", ...] = ()  # further subproblems, to be solved within the answer's plan

    @property
    def in_max(self) -> np.ndarray:
        """A mask of the objectives that take part in the max."""
        return np.isfinite(self.unit)

    @property
    def lone_objective(self) -> int | None:
        """The objective that is minimised alone and without caps, or None."""
        is_lone = np.count_nonzero(self.weights) == 1 and not self.in_max.any() and (self.caps == np.inf).all()
        return int(self.weights.argmax()) if is_lone else None

    @property
    def highest_score(self) -> float:
        """The highest score that values within the caps can have."""
        if (self.caps == np.inf)[self.in_max | (self.weights > 0)].any():
            return math.inf
        return float(self.scores(np.nan_to_num(self.caps, posinf=0.0)[None])[0])

    def margin(self, score: float, exact: bool = False) -> float:
        """Returns the amount by which an answer with this score may miss the best score."""
        if self.relative_tolerance:
            return max(abs(score) * (_EXACT_RELATIVE_GAP if exact else self.relative_tolerance), self.tolerance)
        if exact and not self.in_max.any():  # a penalty can stretch a range far beyond the values that matter
            return min(SCORE_TOLERANCE, abs(score) * _EXACT_RELATIVE_GAP)
        return SCORE_TOLERANCE if exact else max(self.tolerance, SCORE_TOLERANCE)

    def slack(self, has_continuous_variables: bool) -> np.ndarray:
        """Returns the amount by which a point may exceed each cap: rounding, and a continuous solver's error."""
        rounding = SUM_ROUNDING * np.abs(np.nan_to_num(self.caps, posinf=0.0))
        if has_continuous_variables:
            return rounding + _CAP_ERROR * self.span
        return rounding

    def scores(self, values: np.ndarray, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Returns the score of each row of values, or infinity if it exceeds a cap by more than `slack`."""
        scores = values @ self.weights
        part = self.in_max
        if part.any():
            scores = scores + ((values[:, part] - self.reference[part]) / self.unit[part]).max(axis=1)
        return np.where((values <= self.caps + slack).all(axis=1), scores, np.inf)

    def distances(self, values: np.ndarray) -> np.ndarray:
        """Returns scores with a finite penalty for exceeding the caps, to rank points as starts."""
        beyond = np.maximum(values - self.caps, 0.0)
        return self.scores(values, np.inf) + (beyond / self.span).sum(axis=1) * (1 + self.weights @ self.span)


def weighted(
    weights: np.ndarray, span: np.ndarray, caps: np.ndarray | None = None, tolerance: float = 0.0
) -> Scalarisation:
    """Returns the scalarisation that minimises a weighted sum within optional caps."""
    none = np.full(len(weights), np.inf)
    return Scalarisation(weights, np.zeros(len(weights)), none, none if caps is None else caps, span, tolerance)
