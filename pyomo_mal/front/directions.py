"""Small steps from one point, as linear programs in the model's first derivatives there.

The solver's own multipliers are one choice among many at an end or a corner. The duals of these programs are the choice
that belongs to a given step. A step is short but finite, so no tolerance has to decide which limits are active.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_mal.front.linearisation import Linearisation

_TRUSTED = 1e-2  # of its size, a curved column may move: farther, the point's own error would pass for a gain
_SCALING_PASSES = 8
_PIVOTS = 2  # for each row and column: a run from an earlier basis can stall, and is then begun afresh
_NO_LIMIT = 1e12  # in steps


class Directions:
    """Objectives are minimised and in the user's units. `steps` has a small change for each of them."""

    def __init__(self, linearisation: Linearisation, place: int, steps: np.ndarray) -> None:
        self._linearisation, self._place, self._steps = linearisation, place, steps
        self._jacobian = _jacobian(linearisation, place)
        columns = len(linearisation.sizes)
        self._free = np.flatnonzero(~linearisation.is_pinned[:columns])
        matrix = sparse.coo_array(self._jacobian[:, self._free])
        matrix.eliminate_zeros()
        self._row_units, column_units = _units(matrix, steps)
        matrix.data *= column_units[matrix.col] / self._row_units[matrix.row]
        self._matrix = sparse.csr_array(matrix)
        limits = _limits(linearisation, place)
        self._bounds = _unlimited_beyond(limits[:, self._free] / column_units)
        row_limits = np.hstack([np.full((2, len(steps)), [[-np.inf], [np.inf]]), limits[:, columns:]])
        self._row_limits = _unlimited_beyond(row_limits / self._row_units)
        self._highs = _loaded(self._matrix, self._bounds, self._row_limits)

    def start_from(self, other: "Directions") -> None:
        """Begin with the last basis of another point of the same solve. A neighbour's is a few pivots away."""
        if other._linearisation is self._linearisation and (basis := other._highs.getBasis()).valid:
            self._highs.setBasis(basis)

    def curved_columns(self, rows: np.ndarray) -> np.ndarray:
        """Marks the free columns in which the marked rows are not linear."""
        curved_rows, curved_columns = self._linearisation.curved_entries
        return np.isin(self._free, curved_columns[rows[curved_rows]])

    def row_worths(self) -> np.ndarray:
        """For each row, the solver's multiplier times the size of its terms, in the units of the weighted sum."""
        multipliers = np.abs(self._linearisation.multipliers[self._place])
        return multipliers * (abs(self._jacobian) @ self._linearisation.sizes)

    def multipliers(self, paying: int, changes: np.ndarray, held: np.ndarray | None = None) -> np.ndarray | None:
        """Those of the rows where `paying` is least, while each other objective changes by at most so many steps.

        The paying objective has 1. `held` marks free columns that may not move. None if there is no such step, and
        NaN if HiGHS fails.
        """
        highs, q, count = self._highs, len(self._steps), len(self._free)
        if not count:
            return None if (np.delete(changes, paying) < 0).any() else np.eye(1, len(self._row_units), paying)[0]
        bounds = self._bounds if held is None else np.where(held, 0.0, self._bounds)
        highs.changeColsBounds(count, np.arange(count), *bounds)
        highs.changeColsCost(count, np.arange(count), self._matrix[[paying]].toarray()[0])
        for j in range(q):
            highs.changeRowBounds(j, -np.inf, np.inf if j == paying else changes[j])
        return self._solved_multipliers(paying)

    def steepest_prices(self, paying: int, is_held: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The rate at which `paying` changes as a row's limits are raised, while the marked objectives get no worse.

        Each of `rows` is raised by a step, so its rate is exact, and infinite if there is no such step. Every other
        row gets the greatest rate that these programs show, which its own is at least. Else it gets −inf.
        """
        highs, prices = self._highs, np.full(len(self._row_units), -np.inf)
        if not len(self._free):
            return prices
        self.multipliers(paying, np.where(is_held, 0.0, np.inf))
        for row in rows:
            highs.changeRowBounds(row, *self._row_limits[:, row] + 1)
            if (multipliers := self._solved_multipliers(paying)) is None:
                prices[row] = np.inf
            else:
                prices = np.fmax(prices, -multipliers)
            highs.changeRowBounds(row, *self._row_limits[:, row])
        return prices

    def _solved_multipliers(self, paying: int) -> np.ndarray | None:
        highs, q = self._highs, len(self._steps)
        status = _solved(highs)
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            return np.full(len(self._row_units), np.nan)
        multipliers = -np.array(highs.getSolution().row_dual) * self._steps[paying] / self._row_units
        multipliers[:q] = multipliers[:q].clip(0)
        multipliers[paying] = 1.0
        return multipliers

    def gradient(self, multipliers: np.ndarray) -> np.ndarray:
        """Of the Lagrangian, in every column."""
        return multipliers @ self._jacobian


def _jacobian(linearisation: Linearisation, place: int) -> sparse.csr_array:
    rows, columns = np.hstack([linearisation.entries, linearisation.curved_entries])
    values = np.append(linearisation.coefficients, linearisation.slopes[place])
    factors = np.ones(linearisation.values.shape[1] + len(linearisation.is_pinned) - len(linearisation.sizes))
    factors[: linearisation.values.shape[1]] = linearisation.outer_slopes[place]
    return sparse.csr_array((values * factors[rows], (rows, columns)), (len(factors), len(linearisation.sizes)))


def _limits(linearisation: Linearisation, place: int) -> np.ndarray:
    """The least and the greatest change of each column, and then of each constraint."""
    room = linearisation.room[place].astype(float)
    limits = np.where(np.signbit(room), [room, np.full(len(room), np.inf)], [np.full(len(room), -np.inf), room])
    curved = np.unique(linearisation.curved_entries[1])
    reach = _TRUSTED * linearisation.sizes[curved]
    limits[:, curved] = limits[:, curved].clip(-reach, reach)
    return np.where(linearisation.is_pinned, 0.0, limits)


def _unlimited_beyond(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) > _NO_LIMIT, np.copysign(np.inf, limits), limits)


def _units(matrix: sparse.coo_array, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows and the columns, such that the entries are near 1 where the objectives are counted in steps."""
    (height, width), logs = matrix.shape, np.log(np.abs(matrix.data))
    per_row = np.bincount(matrix.row, minlength=height).clip(1)
    per_column = np.bincount(matrix.col, minlength=width).clip(1)
    rows, columns = np.zeros(height), np.zeros(width)
    # The first guess is from the objectives alone, since they set the scale of everything.
    rows[: len(steps)], own = np.log(steps), matrix.row < len(steps)
    if own.any():
        wanted, counts = (rows[matrix.row] - logs)[own], np.bincount(matrix.col[own], minlength=width)
        columns = np.where(counts > 0, np.bincount(matrix.col[own], wanted, width) / counts.clip(1), np.median(wanted))
    for _ in range(_SCALING_PASSES):
        rows[len(steps) :] = (np.bincount(matrix.row, logs + columns[matrix.col], height) / per_row)[len(steps) :]
        columns = np.bincount(matrix.col, rows[matrix.row] - logs, width) / per_column
    return np.exp(rows), np.exp(columns)


def _loaded(matrix: sparse.csr_array, bounds: np.ndarray, row_limits: np.ndarray) -> Any:
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS * (sum(matrix.shape) + 100))
    highs.addVars(matrix.shape[1], *bounds)
    highs.addRows(matrix.shape[0], *row_limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _solved(highs: Any) -> highspy.HighsModelStatus:
    """From the last basis, and afresh if that gives no answer."""
    highs.run()
    if highs.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
        highs.clearSolver()
        highs.run()
    return highs.getModelStatus()
