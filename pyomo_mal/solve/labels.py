"""Labels by which a start is carried over to the next solve, though variables and constraints come and go."""

import numpy as np

from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.running.kept import Labels


def labels_of(translation: Translation, presolved: Presolved) -> Labels:
    """Labels the user's components by their ids, and the columns and rows that we added by -1, -2 and so on.

    A wrong match only makes a poorer start.
    """
    problem = presolved.original
    user_rows = len(translation.constraints)
    is_added = np.ones(problem.columns, bool)
    is_added[translation.columns] = False
    columns = -np.cumsum(is_added)
    columns[translation.columns] = np.fromiter(map(id, translation.variables), np.int64)
    rows = user_rows - np.arange(problem.constraints) - 1
    rows[:user_rows] = np.fromiter(map(id, translation.constraints), np.int64)
    return Labels(columns, rows[presolved.kept])
