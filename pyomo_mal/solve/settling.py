"""Equalities among numbers so large that the order of a sum decides whether they hold.

`cost == sum(...)` near 1e10 is out by 1e-5 when it is added up in another order. So such a row is evaluated as
Pyomo will evaluate it, and its largest term takes up the difference.
"""

import numpy as np

from pyomo_mal.modeling.formulas import Formulas
from pyomo_mal.modeling.translate import Translation

_SWEEPS = 4  # over the rows, since moving a variable for one row may upset another


class Settler:
    """Settles the equalities of one translation. It reads each row's formula once."""

    def __init__(self, translation: Translation, tolerance: float) -> None:
        self._translation = translation
        self._tolerance = tolerance
        self._bodies: dict[int, tuple[Formulas, int]] = {}

    def settle(self, x: np.ndarray, g: np.ndarray) -> None:
        """Moves the points x by rounding errors, in place, and updates their constraints' values g to match."""
        problem = self._translation.problem
        linear = problem.expansion.linear
        largest = _largest_terms(self._translation, np.abs(x).max(axis=0), self._tolerance)
        for sweep in range(_SWEEPS + 1):
            moved = False
            for row, term in largest.items():
                values = self._values(row, x)
                if np.isnan(values).any():
                    continue
                g[:, row] = values
                miss = values - problem.row_lower[row]
                is_off = np.abs(miss) > self._tolerance / 2 * max(1, abs(problem.row_lower[row]))
                if sweep < _SWEEPS and is_off.any():  # the last sweep only measures
                    column = linear.columns[0, term]
                    settled = x[:, column] - is_off * miss / linear.coefficients[term]
                    x[:, column] = np.clip(settled, problem.lower[column], problem.upper[column])
                    moved = True
            if not moved:
                return

    def _values(self, row: int, x: np.ndarray) -> np.ndarray:
        """Returns the row's body at each point, as Pyomo will evaluate it."""
        if row not in self._bodies:
            formulas = Formulas(self._translation.column_of, to_the_bit=True)
            self._bodies[row] = formulas, formulas.add(self._translation.constraints[row].body)
        formulas, place = self._bodies[row]
        return formulas.table(x)[place]


def _largest_terms(translation: Translation, size: np.ndarray, tolerance: float) -> dict[int, int]:
    """Returns the largest linear term of each equality whose rounding error nears the tolerance, by row.

    `size` holds the largest absolute value of each column.
    """
    problem = translation.problem
    user_rows = len(translation.constraints)
    noise = problem.rounding(size[None])[0, :user_rows] / np.maximum(1, np.abs(problem.row_lower[:user_rows]))
    rows = np.flatnonzero(noise > tolerance / 2)
    if not len(rows):
        return {}
    linear = problem.expansion.linear
    columns = linear.columns[0]
    terms = np.flatnonzero(np.isin(linear.rows, problem.objectives + rows) & np.isin(columns, translation.columns))
    magnitudes = np.abs(linear.coefficients * size[columns])
    # Prefer a variable that the row defines: it can take any value, whereas a product with a coefficient skips some.
    magnitudes[np.isin(columns, [column for column, _ in problem.objective_variables])] *= 2
    terms = terms[np.argsort(magnitudes[terms])]
    return dict(zip((linear.rows[terms] - problem.objectives).tolist(), terms, strict=True))  # the last of a row stays
