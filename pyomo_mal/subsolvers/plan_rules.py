"""What the linear constraints demand of a plan, whatever the continuous variables do, and the moves that keep to it."""

import math

import numpy as np
from scipy import sparse

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.linear_rows import linear_constraints
from pyomo_mal.subsolvers.milp.master import least_violated

_ROW_TOLERANCE = 1e-6  # relative, as in the test of a point: a plan is ruled out only if it fails by more
_STRIDES = 4.0 ** np.arange(16)  # of one integer, so that a wide range is crossed in few moves
_FIRST_REACH = 64  # the longest stride from a plan of small numbers
_DENSE_ENTRIES = 4_000_000  # a smaller matrix is kept dense, since its rows are picked faster
_MOST_CHECKS = 400_000  # pairs of moves times rows, for one plan


def least_violated_plan(problem: Problem, deadline: float) -> np.ndarray:
    """Returns a point with integer values that violates the linear constraints about as little as possible."""
    program, rows = linear_constraints(problem)
    return least_violated(Milp(), program, ~problem.auxiliary_rows[rows], deadline)


class PlanRules:
    """The necessary conditions row_lower ≤ matrix·plan ≤ row_upper and lower ≤ plan ≤ upper."""

    def __init__(self, problem: Problem) -> None:
        program = linear_constraints(problem)[0]
        integers = problem.integers
        lower, upper = implied_bounds(program)
        self.lower, self.upper = lower[integers], upper[integers]
        # Each row is widened by the least and the most that its continuous columns can add.
        rest = program.matrix[:, ~program.integer]
        rising, falling = rest.maximum(0), rest.minimum(0)
        for part in (rising, falling):
            part.eliminate_zeros()
        low, high = lower[~program.integer], upper[~program.integer]
        least = rising @ low + falling @ high
        most = rising @ high + falling @ low
        row_lower = program.row_lower - _ROW_TOLERANCE * np.maximum(np.abs(program.row_lower), 1) - most
        row_upper = program.row_upper + _ROW_TOLERANCE * np.maximum(np.abs(program.row_upper), 1) - least
        # Only the rows that some plan can violate are kept.
        matrix = sparse.csr_array(program.matrix[:, integers])
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        can_fail = ~(rising @ self.lower + falling @ self.upper >= row_lower)
        can_fail |= ~(rising @ self.upper + falling @ self.lower <= row_upper)
        rows = np.flatnonzero(can_fail & (np.diff(matrix.indptr) > 0))
        self.matrix = matrix[rows]
        self.row_lower, self.row_upper = row_lower[rows], row_upper[rows]
        self._columns = (
            self.matrix.T.toarray() if np.prod(self.matrix.shape) <= _DENSE_ENTRIES else self.matrix.T.tocsr()
        )

    def allows(self, plans: np.ndarray) -> np.ndarray:
        """Marks the plans that meet the conditions."""
        activity = plans @ self.matrix.T
        fits = ((self.row_lower <= activity) & (activity <= self.row_upper)).all(axis=1)
        return fits & ((self.lower <= plans) & (plans <= self.upper)).all(axis=1)

    def moves(self, plan: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Returns the allowed changes of one integer, and then those of two integers by one each.

        The result is their columns and their steps, each of shape (moves, 2). Where there are too many, it is a sample.
        """
        rooms = np.array([self.upper - plan, plan - self.lower])
        longest = max(np.abs(plan).max(), min(rooms.max(), _FIRST_REACH))
        strides = _STRIDES[: np.searchsorted(_STRIDES, longest) + 1]
        side, column, stride = np.nonzero(rooms[:, :, None] >= strides)
        steps = np.array([1.0, -1.0])[side] * _STRIDES[stride]
        rows = max(len(self.row_lower), 1)
        if len(steps) * rows > _MOST_CHECKS:
            kept = np.sort(random.choice(len(steps), max(_MOST_CHECKS // rows, 1), replace=False))
            column, steps = column[kept], steps[kept]
        effects = self._columns[column]
        effects = (effects.toarray() if sparse.issparse(effects) else effects) * steps[:, None]
        activity = self.matrix @ plan
        below, above = self.row_lower - activity, self.row_upper - activity
        single = np.flatnonzero(((below <= effects) & (effects <= above)).all(axis=1))
        firsts = seconds = np.flatnonzero(np.abs(steps) == 1)
        if len(firsts) ** 2 * rows <= _MOST_CHECKS:
            fits = column[firsts, None] < column[seconds]
        else:  # only exchanges, one down and one up, among as many as can be afforded
            firsts = random.permutation(firsts[steps[firsts] < 0])[: math.isqrt(_MOST_CHECKS // rows)]
            seconds = random.permutation(seconds[steps[seconds] > 0])[: _MOST_CHECKS // rows // max(len(firsts), 1)]
            fits = column[firsts, None] != column[seconds]
        both = effects.T[:, firsts, None] + np.ascontiguousarray(effects.T[:, None, seconds])
        first, second = np.nonzero(fits & ((below[:, None, None] <= both) & (both <= above[:, None, None])).all(axis=0))
        pairs = np.column_stack([np.append(single, firsts[first]), np.append(single, seconds[second])])
        changes = steps[pairs]
        changes[: len(single), 1] = 0.0
        return column[pairs], changes


def moved(plan: np.ndarray, columns: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Returns the plans that these results of `PlanRules.moves` lead to."""
    plans = np.tile(plan, (len(columns), 1))
    rows = np.arange(len(columns))
    for k in range(columns.shape[1]):
        plans[rows, columns[:, k]] += steps[:, k]
    return plans
