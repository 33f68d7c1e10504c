"""What the linear constraints demand of a plan, whatever the continuous variables do; and a plan's neighbours."""

import math

import numpy as np
from scipy import sparse

from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.linear_rows import straight_program
from pyomo_mal.subsolvers.milp.master import least_violated

_ROOM = 1e-6  # relative, as in the test of a point: a plan is ruled out only if it fails by more
_STRIDES = 4.0 ** np.arange(16)  # of one integer, so that a wide range is crossed in few moves
_FIRST_REACH = 64  # the longest stride from a plan of small numbers
_DENSE = 4_000_000  # entries of a matrix that is kept dense
_MOST_CHECKS = 400_000  # pairs of moves times rows, for one plan


def least_violated_plan(problem: Problem, deadline: float) -> np.ndarray:
    program, rows = straight_program(problem)
    return least_violated(Milp(), program, ~problem.auxiliary_rows[rows], deadline)


class PlanRules:
    """row_lower ≤ matrix·plan ≤ row_upper, and lower ≤ plan ≤ upper."""

    def __init__(self, problem: Problem) -> None:
        program, whole = straight_program(problem)[0], problem.integers
        lower, upper = implied_bounds(program)
        self.lower, self.upper = lower[whole], upper[whole]
        rest = program.matrix[:, ~program.integer]
        rising, falling, low, high = rest.maximum(0), rest.minimum(0), lower[~program.integer], upper[~program.integer]
        for part in (rising, falling):
            part.eliminate_zeros()
        row_lower = (
            program.row_lower - _ROOM * np.maximum(np.abs(program.row_lower), 1) - (rising @ high + falling @ low)
        )
        row_upper = (
            program.row_upper + _ROOM * np.maximum(np.abs(program.row_upper), 1) - (rising @ low + falling @ high)
        )
        matrix = sparse.csr_array(program.matrix[:, whole])
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        can_fail = ~(rising @ self.lower + falling @ self.upper >= row_lower)
        can_fail |= ~(rising @ self.upper + falling @ self.lower <= row_upper)
        rows = np.flatnonzero(can_fail & (np.diff(matrix.indptr) > 0))
        self.matrix, self.row_lower, self.row_upper = matrix[rows], row_lower[rows], row_upper[rows]
        self._columns = self.matrix.T.toarray() if np.prod(self.matrix.shape) <= _DENSE else self.matrix.T.tocsr()

    def allows(self, plans: np.ndarray) -> np.ndarray:
        activity = plans @ self.matrix.T
        fits = ((self.row_lower <= activity) & (activity <= self.row_upper)).all(axis=1)
        return fits & ((self.lower <= plans) & (plans <= self.upper)).all(axis=1)

    def moves(self, plan: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The allowed changes of one integer, and then of two by one each: (moves, 2) columns and their steps."""
        rooms, sides = np.array([self.upper - plan, plan - self.lower]), np.array([1.0, -1.0])
        side, column, stride = np.nonzero(
            rooms[:, :, None]
            >= _STRIDES[: np.searchsorted(_STRIDES, max(np.abs(plan).max(), min(rooms.max(), _FIRST_REACH))) + 1]
        )
        steps, rows = sides[side] * _STRIDES[stride], max(len(self.row_lower), 1)
        if len(steps) * rows > _MOST_CHECKS:
            kept = np.sort(random.choice(len(steps), max(_MOST_CHECKS // rows, 1), replace=False))
            column, steps = column[kept], steps[kept]
        effects = self._columns[column]
        effects = (effects.toarray() if sparse.issparse(effects) else effects) * steps[:, None]
        activity = self.matrix @ plan
        below, above = self.row_lower - activity, self.row_upper - activity
        single = np.flatnonzero(((below <= effects) & (effects <= above)).all(axis=1))
        firsts = seconds = np.flatnonzero(np.abs(steps) == 1)
        is_whole = len(firsts) ** 2 * rows <= _MOST_CHECKS
        if not is_whole:  # exchanges alone, among as many as can be afforded
            firsts = random.permutation(firsts[steps[firsts] < 0])[: math.isqrt(_MOST_CHECKS // rows)]
            seconds = random.permutation(seconds[steps[seconds] > 0])[: _MOST_CHECKS // rows // max(len(firsts), 1)]
        fits = (np.less if is_whole else np.not_equal)(column[firsts, None], column[seconds])
        both = effects.T[:, firsts, None] + np.ascontiguousarray(effects.T[:, None, seconds])
        first, second = np.nonzero(fits & ((below[:, None, None] <= both) & (both <= above[:, None, None])).all(axis=0))
        pairs = np.column_stack([np.append(single, firsts[first]), np.append(single, seconds[second])])
        changes = steps[pairs]
        changes[: len(single), 1] = 0.0
        return column[pairs], changes


def moved(plan: np.ndarray, columns: np.ndarray, steps: np.ndarray) -> np.ndarray:
    plans, rows = np.tile(plan, (len(columns), 1)), np.arange(len(columns))
    for k in range(columns.shape[1]):
        plans[rows, columns[:, k]] += steps[:, k]
    return plans
