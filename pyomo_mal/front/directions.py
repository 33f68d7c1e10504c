"""Sensitivity analysis at one point of a front, by LPs for small steps in the model's linearisation there.

At an end or a vertex of the front, the solver's own multipliers are one choice among many. The duals of these LPs are
the choice that belongs to a given step, and so give one-sided rates. A step is short but finite, so no tolerance has to
decide which limits are active.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_mal.front.linearisation import Linearisation

# The share of its size by which a nonlinear column may move. Farther, the point's own error would pass for a gain.
_TRUST_RADIUS = 1e-2
_SCALING_PASSES = 8  # of geometric scaling
# A run from an earlier basis can stall, and is begun afresh after this many pivots per row and column.
_PIVOTS_PER_ROW_AND_COLUMN = 2
_EXTRA_PIVOTS = 200  # so that the limit is not too tight for a small LP
_INFINITE_STEPS = 1e12  # a limit that is more steps away counts as none
# Values of HiGHS's option `simplex_strategy`.
_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4


class Directions:
    """The LPs at the point `place` of a linearisation.

    Objectives are minimised and in the user's units. `steps` holds a small change for each of them. The *paying*
    objective of an LP is the one that it minimises, and that may get worse for the sake of the others.
    """

    def __init__(self, linearisation: Linearisation, place: int, steps: np.ndarray) -> None:
        self._linearisation = linearisation
        self._place = place
        self._steps = steps
        self._jacobian = _jacobian(linearisation, place)
        columns = len(linearisation.sizes)
        self._free = np.flatnonzero(~linearisation.is_pinned[:columns])
        matrix = sparse.coo_array(self._jacobian[:, self._free])
        matrix.eliminate_zeros()
        self._row_units, column_units = _units(matrix, steps)
        matrix.data *= column_units[matrix.col] / self._row_units[matrix.row]
        self._matrix = sparse.csr_array(matrix)
        limits = _limits(linearisation, place)
        self._bounds = _without_distant_limits(limits[:, self._free] / column_units)
        row_limits = np.hstack([np.full((2, len(steps)), [[-np.inf], [np.inf]]), limits[:, columns:]])
        self._row_limits = _without_distant_limits(row_limits / self._row_units)
        self._highs = _loaded(self._matrix, self._bounds, self._row_limits)

    def start_from(self, other: "Directions") -> None:
        """Takes over the last basis of another point of the same solve. A neighbour's is a few pivots away."""
        if other._linearisation is not self._linearisation:
            return
        basis = other._highs.getBasis()
        if basis.valid:
            self._highs.setBasis(basis)

    def curved_columns(self, rows: np.ndarray) -> np.ndarray:
        """Returns a mask of the free columns in which the marked rows are nonlinear."""
        curved_rows, curved_columns = self._linearisation.curved_entries
        return np.isin(self._free, curved_columns[rows[curved_rows]])

    def row_contributions(self) -> np.ndarray:
        """Returns each row's multiplier times the size of its terms, in the units of the weighted sum."""
        multipliers = np.abs(self._linearisation.multipliers[self._place])
        return multipliers * (abs(self._jacobian) @ self._linearisation.sizes)

    def multipliers(self, paying: int, changes: np.ndarray, held: np.ndarray | None = None) -> np.ndarray | None:
        """Minimises `paying` while each other objective changes by at most its `changes`, counted in steps.

        `held` marks free columns that may not move. Returns the rows' multipliers, scaled so that the paying objective
        has 1. Returns None if there is no such step, and NaNs if HiGHS fails.
        """
        highs = self._highs
        count = len(self._free)
        if not count:
            return None if (np.delete(changes, paying) < 0).any() else np.eye(1, len(self._row_units), paying)[0]
        bounds = self._bounds if held is None else np.where(held, 0.0, self._bounds)
        highs.changeColsBounds(count, np.arange(count), *bounds)
        highs.changeColsCost(count, np.arange(count), self._matrix[[paying]].toarray()[0])
        for j in range(len(self._steps)):
            highs.changeRowBounds(j, -np.inf, np.inf if j == paying else changes[j])
        return self._solved_multipliers(paying)

    def steepest_prices(self, paying: int, is_held: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Returns the rate at which `paying` changes as each row's limits rise, while the held objectives get no worse.

        Each of `rows` is raised by a step, so its rate is exact, and infinite if there is no such step. Every other row
        gets a lower bound on its rate: the greatest that these LPs show, or −inf if none is solved.
        """
        highs = self._highs
        prices = np.full(len(self._row_units), -np.inf)
        if not len(self._free):
            return prices
        self.multipliers(paying, np.where(is_held, 0.0, np.inf))
        for row in rows:
            highs.changeRowBounds(row, *self._row_limits[:, row] + 1)
            multipliers = self._solved_multipliers(paying)
            if multipliers is None:
                prices[row] = np.inf
            else:
                prices = np.fmax(prices, -multipliers)
            highs.changeRowBounds(row, *self._row_limits[:, row])
        return prices

    def _solved_multipliers(self, paying: int) -> np.ndarray | None:
        """Solves the LP as it stands, and returns what `multipliers` does."""
        highs = self._highs
        q = len(self._steps)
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
        """Returns the gradient of the Lagrangian for these multipliers, in every column."""
        return multipliers @ self._jacobian


def _jacobian(linearisation: Linearisation, place: int) -> sparse.csr_array:
    """Returns the Jacobian of the original objectives and the constraints at one point."""
    rows, columns = np.hstack([linearisation.entries, linearisation.curved_entries])
    values = np.append(linearisation.coefficients, linearisation.slopes[place])
    q = linearisation.values.shape[1]
    width = len(linearisation.sizes)
    height = q + len(linearisation.is_pinned) - width
    factors = np.ones(height)
    factors[:q] = linearisation.outer_slopes[place]  # the chain rule, from transformed to original objectives
    return sparse.csr_array((values * factors[rows], (rows, columns)), (height, width))


def _limits(linearisation: Linearisation, place: int) -> np.ndarray:
    """Returns the least and the greatest change of each column, and then of each constraint."""
    room = linearisation.room[place].astype(float)
    is_lower = np.signbit(room)
    limits = np.array([np.where(is_lower, room, -np.inf), np.where(is_lower, np.inf, room)])
    curved = np.unique(linearisation.curved_entries[1])
    reach = _TRUST_RADIUS * linearisation.sizes[curved]
    limits[:, curved] = limits[:, curved].clip(-reach, reach)
    return np.where(linearisation.is_pinned, 0.0, limits)


def _without_distant_limits(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) > _INFINITE_STEPS, np.copysign(np.inf, limits), limits)


def _units(matrix: sparse.coo_array, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns units for the rows and the columns that bring the entries near 1, by geometric scaling.

    The objectives' units are fixed at their `steps`.
    """
    height, width = matrix.shape
    q = len(steps)
    logs = np.log(np.abs(matrix.data))
    per_row = np.bincount(matrix.row, minlength=height).clip(1)
    per_column = np.bincount(matrix.col, minlength=width).clip(1)
    row_logs, column_logs = np.zeros(height), np.zeros(width)
    row_logs[:q] = np.log(steps)
    # The first guess is from the objectives alone, since they set the scale of everything.
    in_objective = matrix.row < q
    if in_objective.any():
        wanted = (row_logs[matrix.row] - logs)[in_objective]
        counts = np.bincount(matrix.col[in_objective], minlength=width)
        means = np.bincount(matrix.col[in_objective], wanted, width) / counts.clip(1)
        column_logs = np.where(counts > 0, means, np.median(wanted))
    for _ in range(_SCALING_PASSES):
        row_logs[q:] = (np.bincount(matrix.row, logs + column_logs[matrix.col], height) / per_row)[q:]
        column_logs = np.bincount(matrix.col, row_logs[matrix.row] - logs, width) / per_column
    return np.exp(row_logs), np.exp(column_logs)


def _loaded(matrix: sparse.csr_array, bounds: np.ndarray, row_limits: np.ndarray) -> Any:
    """Returns a HiGHS instance that holds these columns and rows, and no objective yet."""
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_ROW_AND_COLUMN * sum(matrix.shape) + _EXTRA_PIVOTS)
    highs.addVars(matrix.shape[1], *bounds)
    highs.addRows(matrix.shape[0], *row_limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _solved(highs: Any) -> highspy.HighsModelStatus:
    """Solves from the last basis, and afresh if that gives no answer. Returns the status.

    The dual simplex method often ends undecided on a step that is barely infeasible, so the primal one has a last try.
    """
    for strategy in (_DUAL_SIMPLEX, _DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
        highs.setOptionValue("simplex_strategy", strategy)
        highs.run()
        status: highspy.HighsModelStatus = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
            break
        highs.clearSolver()
    return status
