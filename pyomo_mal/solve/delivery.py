"""Turns the solver's points into those that the user gets, and measures them on the model as written.

The gate checks these points, and nothing moves a point afterwards.
"""

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.running.runner import size_of
from pyomo_mal.solve.settling import Settler

CHUNK_ENTRIES = 500_000  # points × the problem's size that are evaluated together, to limit memory
# Relative. The rows that stand for an objective's formula hold only to a tolerance, which explains this much.
_OBJECTIVE_TOLERANCE = 1e-5
# A constraint may miss by its own tolerance, plus that of the row which defines a term of it.
_TOLERANCE_FACTOR = 2.0


class Delivery:
    """The gate's `Audit` for one model: called with the solver's points, it returns them as `Delivered`."""

    def __init__(self, translation: Translation, presolved: Presolved, tolerance: float) -> None:
        self._translation = translation
        self._problem = presolved.original
        self._tolerance = tolerance
        self._settler = Settler(translation, tolerance)
        is_unchanged = presolved.problem is presolved.original
        self._functions = presolved.problem.functions if is_unchanged else presolved.original_values

    def __call__(self, points: Points) -> Delivered:
        step = max(1, CHUNK_ENTRIES // size_of(self._problem))
        spread = np.ptp(self._problem.original_objectives(points.transformed), axis=0)
        return Delivered.join([self._deliver(points[k : k + step], spread) for k in range(0, len(points), step)])

    def _deliver(self, points: Points, spread: np.ndarray) -> Delivered:
        """Measures the points. One that fails is tried again with its variables set to their copies in the disjuncts.

        This matters near the zero of a square root, where a difference of 1e-10 from the copy is worth 1e-5.
        """
        x = self._problem.completed(points.x)
        finishing = self._translation.finishing
        delivered = self._measured(points, x, spread)
        misses = np.flatnonzero((delivered.violation > self._tolerance) | (delivered.culprits != ""))
        if finishing is not None and len(misses):
            second = self._measured(points[misses], finishing.at_copies(x[misses]), spread)
            holds = (second.violation <= self._tolerance) & (second.culprits == "")
            delivered[misses[holds]] = second[holds]
        return delivered

    def _measured(self, points: Points, x: np.ndarray, spread: np.ndarray) -> Delivered:
        """Removes rounding errors from x, and evaluates it. `spread` is each objective's range over all the points."""
        translation = self._translation
        problem = self._problem
        x = translation.exact(x)
        transformed, g = np.hsplit(self._functions.values(x, 0.0), [problem.objectives])
        self._settler.settle(x, g)
        excess = problem.excess(g, problem.rounding(x))
        violation = excess[:, ~problem.auxiliary_rows].max(axis=1, initial=0.0)
        transformed = points.transformed if translation.finishing is None else transformed
        return Delivered(x, transformed, g, violation, self._culprits(points, x, spread))

    def _culprits(self, points: Points, x: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Returns for each point the name of a component whose own formula disagrees with the solver, or ""."""
        translation = self._translation
        culprits = np.full(len(x), "", object)
        if not translation.rewritten and translation.components is None:
            return culprits
        audit = translation.audit(x)
        values = self._problem.original_objectives(points.transformed) * [goal.sense for goal in translation.goals]
        allowed = _OBJECTIVE_TOLERANCE * np.maximum(np.maximum(np.abs(values), spread), 1.0)
        differs = ~(np.abs(audit.objectives - values) <= allowed)
        for k in np.flatnonzero(differs.any(axis=1)):
            culprits[k] = translation.goals[differs[k].argmax()].name
        for k in np.flatnonzero(audit.violation > _TOLERANCE_FACTOR * translation.tolerance):
            culprits[k] = audit.culprits[k]
        return culprits
