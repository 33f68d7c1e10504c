"""Labels by which a start is carried over to the next solve, though variables and constraints come and go."""

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.running.kept import Labels


def labels_of(translation: Translation, presolved: Presolved) -> Labels:
    """The user's components go by their ids, and ours by their order. A wrong match only makes a poorer start."""
    problem, constraints = presolved.original, translation.constraints
    is_ours = np.ones(problem.columns, bool)
    is_ours[translation.columns] = False
    columns, rows = -np.cumsum(is_ours), len(constraints) - np.arange(problem.constraints) - 1
    columns[translation.columns] = np.fromiter(map(id, translation.variables), np.int64)
    rows[: len(constraints)] = np.fromiter(map(id, constraints), np.int64)
    return Labels(columns, rows[presolved.kept])
