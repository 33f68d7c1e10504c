"""The linear terms of a problem while it is being reduced. What is removed leaves an empty row or column."""

import numpy as np
from scipy import sparse

from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import NO_BOUND, Definitions, Problem
from pyomo_mal.problem.reduction.postsolve import ReductionStep
from pyomo_mal.tolerances import ROUNDING, SUM_ROUNDING


class Contradiction(Exception):
    """The rows cannot all hold, or only within the tolerance. That is left to the search on the original problem."""


def _with_huge_as_infinite(limits: np.ndarray) -> np.ndarray:
    """Returns the limits with infinity for those that the engine ignores, so that no rule relies on them."""
    return np.where(np.abs(limits) < NO_BOUND, limits, np.copysign(np.inf, limits))


def _needed_definitions(problem: Problem) -> list[Definitions]:
    """Returns the definitions that are still in use. That of a total such as `cost` has been presolved away."""
    levels = []
    for level in problem.definitions:
        is_used = (problem.lower < problem.upper)[level.columns]
        if is_used.any():
            counts = np.diff(level.first_piece, append=len(level.pieces.expansion))
            pieces = Values(level.pieces.expansion.select(np.flatnonzero(np.repeat(is_used, counts))), problem.columns)
            first_piece = np.cumsum(counts[is_used]) - counts[is_used]
            levels.append(Definitions(level.columns[is_used], first_piece, level.is_root[is_used], pieces))
    return levels


class Tableau:
    """The state of a reduction.

    Row i is constant[i] + its entries + any nonlinear terms. The entries are sorted by row, then by column.
    """

    def __init__(self, problem: Problem) -> None:
        expansion = problem.expansion
        linear = problem.expansion.linear
        q = problem.objectives
        n = problem.columns
        self.objectives = q
        self.height = len(expansion)
        self.width = n
        self.set_entries(linear.rows, linear.columns[0], linear.coefficients)
        self.constant = expansion.constant.astype(float)
        self.row_lower = _with_huge_as_infinite(np.append(np.full(q, -np.inf), problem.row_lower))
        self.row_upper = _with_huge_as_infinite(np.append(np.full(q, np.inf), problem.row_upper))
        self.lower, self.upper = _with_huge_as_infinite(problem.lower), _with_huge_as_infinite(problem.upper)
        # The most that rounding has moved each row against its limits, and each column's bounds.
        self.error = rounding_of(self.constant, self.row_lower, self.row_upper)
        self.bound_error = np.zeros(n)
        self.has_row = np.ones(self.height, bool)
        self.has_column = np.ones(n, bool)
        self.is_plain = np.append(np.zeros(q, bool), ~problem.auxiliary_rows)  # a linear constraint, open to the rules
        self.is_curved = np.zeros(n, bool)
        for terms in (expansion.quadratic, *expansion.nonlinear):
            self.is_plain[terms.rows] = False
            self.is_curved[terms.columns] = True
        self.is_protected = np.zeros(n, bool)  # no rule removes it or changes its bounds
        self.is_protected[problem.integers] = True
        self.definitions = _needed_definitions(problem) if self.is_curved.any() else []
        for level in self.definitions:
            pieces = level.pieces.expansion
            self.is_protected[level.columns] = True
            for terms in (pieces.linear, pieces.quadratic, *pieces.nonlinear):
                self.is_protected[terms.columns] = True
        self.term_columns = [terms.columns for terms in expansion.nonlinear if len(terms.columns) > 1]
        self.stand_in = np.arange(n)  # the column that takes each one's place in nonlinear terms
        self.aliases: list[tuple[np.ndarray, np.ndarray]] = []  # those columns and their stand-ins, step by step
        self.steps: list[ReductionStep] = []

    def set_entries(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Sets the entries, adding up those in one place and dropping the sums that cancel."""
        # The imaginary part adds up the sizes of the terms in the same pass.
        sums = sparse.csr_array((values + 1j * np.abs(values), (rows, columns)), (self.height, self.width)).tocoo()
        self.rows = sums.row.astype(np.intp)
        self.columns = sums.col.astype(np.intp)
        self.values = sums.data.real
        self.keep_entries(np.abs(sums.data.real) > SUM_ROUNDING * sums.data.imag)

    def keep_entries(self, marked: np.ndarray) -> None:
        self.rows = self.rows[marked]
        self.columns = self.columns[marked]
        self.values = self.values[marked]

    def remove_rows(self, rows: np.ndarray) -> None:
        if len(rows):
            self.has_row[rows] = self.is_plain[rows] = False
            self.keep_entries(self.has_row[self.rows])

    def row_sums(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, terms, self.height)

    def row_lengths(self) -> np.ndarray:
        return np.bincount(self.rows, minlength=self.height)

    def extreme_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the least and the most that each entry can add to its row."""
        at_lower, at_upper = self.values * self.lower[self.columns], self.values * self.upper[self.columns]
        return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)

    def rows_matrix(self, rows: np.ndarray) -> sparse.csr_array:
        """Returns the entries of these rows as a matrix."""
        return _gathered(rows, self.rows, self.columns, self.values, (self.height, self.width))

    def columns_matrix(self, columns: np.ndarray) -> sparse.csr_array:
        """Returns the entries of these columns as a matrix with a row for each."""
        return _gathered(columns, self.columns, self.rows, self.values, (self.width, self.height))

    def add_to_constants(self, entries: sparse.csr_array, values: np.ndarray, errors: np.ndarray) -> None:
        """Moves columns with these entries and values into the rows' constants. The values may be off by `errors`."""
        sizes = abs(entries).T
        added = sizes @ np.abs(values)
        self.error += ROUNDING * np.where(added > 0, added + np.abs(self.constant), 0.0)
        self.error += sizes @ errors
        self.constant += entries.T @ values


def _gathered(
    chosen: np.ndarray, major: np.ndarray, minor: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Returns a matrix with a row for each chosen major index, which holds that index's entries."""
    place = np.full(shape[0], -1)
    place[chosen] = np.arange(len(chosen))
    own = np.flatnonzero(place[major] >= 0)
    return sparse.csr_array((values[own], (place[major[own]], minor[own])), (len(chosen), shape[1]))
