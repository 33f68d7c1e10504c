"""Makes of the solver's points those that the user gets, and measures them on the model as written.

The gate checks what this gives, and nothing moves a point afterwards.
"""

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.running.runner import size_of
from pyomo_mal.solve.settling import settle

CHUNK_ENTRIES = 500_000  # of the points that are evaluated together
_AGREEMENT = 1e-5  # of an objective's size: the tolerance of the rows that stand for its formula explains so much
_AUDIT_ROOM = 2.0  # tolerances: a constraint has its own, and that of the row which defines a term of it


class Delivery:
    def __init__(self, translation: Translation, presolved: Presolved, tolerance: float) -> None:
        self._translation, self._problem, self._tolerance = translation, presolved.original, tolerance
        is_unchanged = presolved.problem is presolved.original
        self._functions = presolved.problem.functions if is_unchanged else presolved.original_values

    def __call__(self, points: Points) -> Delivered:
        step = max(1, CHUNK_ENTRIES // size_of(self._problem))
        spread = np.ptp(self._problem.original_objectives(points.transformed), axis=0)
        return Delivered.join([self._best(points[k : k + step], spread) for k in range(0, len(points), step)])

    def _best(self, points: Points, spread: np.ndarray) -> Delivered:
        """At the foot of a root, the 1e-10 between a variable and its copy in a disjunct is worth 1e-5."""
        x, finishing = self._problem.completed(points.x), self._translation.finishing
        delivered = self._measured(points, x, spread)
        misses = np.flatnonzero((delivered.violation > self._tolerance) | (delivered.culprits != ""))
        if finishing is not None and len(misses):
            second = self._measured(points[misses], finishing.at_copies(x[misses]), spread)
            holds = (second.violation <= self._tolerance) & (second.culprits == "")
            delivered[misses[holds]] = second[holds]
        return delivered

    def _measured(self, points: Points, x: np.ndarray, spread: np.ndarray) -> Delivered:
        translation, problem = self._translation, self._problem
        x = translation.exact(x)
        transformed, g = np.hsplit(self._functions.values(x, 0.0), [problem.objectives])
        settle(translation, x, g, self._tolerance)
        excess = problem.excess(g, problem.rounding(x))
        violation = excess[:, ~problem.auxiliary_rows].max(axis=1, initial=0.0)
        transformed = points.transformed if translation.finishing is None else transformed
        return Delivered(x, transformed, g, violation, self._culprits(points, x, spread))

    def _culprits(self, points: Points, x: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """For each point, the component on which the user's own formulas disagree with the solver, or ""."""
        translation, culprits = self._translation, np.full(len(x), "", object)
        if not translation.rewritten and translation.components is None:
            return culprits
        audit = translation.audit(x)
        values = self._problem.original_objectives(points.transformed) * [goal.sense for goal in translation.goals]
        room = _AGREEMENT * np.maximum(np.maximum(np.abs(values), spread), 1.0)
        differs = ~(np.abs(audit.objectives - values) <= room)
        for k in np.flatnonzero(differs.any(axis=1)):
            culprits[k] = translation.goals[differs[k].argmax()].name
        for k in np.flatnonzero(audit.violation > _AUDIT_ROOM * translation.tolerance):
            culprits[k] = audit.culprits[k]
        return culprits
