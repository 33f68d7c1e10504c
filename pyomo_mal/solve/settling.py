"""Equalities among numbers so large that the order of a sum decides whether they hold.

`cost == sum(...)` near 1e10 is out by 1e-5 when it is added up in another order. So such a row is evaluated as
Pyomo will evaluate it, and its largest term takes up the difference.
"""

import numpy as np

from pyomo_mal.modeling.formulas import Formulas
from pyomo_mal.modeling.translate import Translation

_SWEEPS = 4


def settle(translation: Translation, x: np.ndarray, g: np.ndarray, tolerance: float) -> None:
    """Changes the points x by rounding errors, and their constraints' values g to match."""
    problem, count = translation.problem, len(translation.constraints)
    linear, q, size = problem.expansion.linear, problem.objectives, np.abs(x).max(axis=0)
    noise = problem.rounding(size[None])[0, :count] / np.maximum(1, np.abs(problem.row_lower[:count]))
    rows = np.flatnonzero(noise > tolerance / 2)
    if not len(rows):
        return
    terms = np.flatnonzero(np.isin(linear.rows, q + rows) & np.isin(linear.columns[0], translation.columns))
    # A variable that the row defines can take any value, where a product with a coefficient skips some.
    is_total = np.isin(linear.columns[0], [column for column, _ in problem.objective_variables])
    terms = terms[np.argsort((np.abs(linear.coefficients * size[linear.columns[0]]) * (1 + is_total))[terms])]
    largest = dict(zip((linear.rows[terms] - q).tolist(), terms, strict=True))
    bodies = {}
    for row in largest:
        formulas = Formulas(translation.column_of, to_the_bit=True)
        bodies[row] = formulas, formulas.add(translation.constraints[row].body)
    for sweep in range(_SWEEPS + 1):
        moved = False
        for row, term in largest.items():
            formulas, place = bodies[row]
            if np.isnan(values := formulas.table(x)[place]).any():
                continue
            g[:, row] = values
            miss, column = g[:, row] - problem.row_lower[row], linear.columns[0, term]
            off = np.abs(miss) > tolerance / 2 * max(1, abs(problem.row_lower[row]))
            if sweep < _SWEEPS and off.any():
                settled = x[:, column] - off * miss / linear.coefficients[term]
                x[:, column], moved = np.clip(settled, problem.lower[column], problem.upper[column]), True
        if not moved:
            return
