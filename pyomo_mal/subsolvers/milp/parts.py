"""Branching outside the library, for a MILP's solution that is infeasible or worse once it is rounded.

Such a solution has used the library's tolerances. A cover cut or a branch on one integer rules it out exactly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mal.mip.program import Program, row_extremes
from pyomo_mal.mip.tightening import BIG_M
from pyomo_mal.relaxation.linear_rows import LinearModel
from pyomo_mal.tolerances import SUM_ROUNDING

_MIXED_ROW_TOLERANCE = 1e-9  # of its terms: a row with continuous columns that is missed by less is not to blame


class Part(NamedTuple):
    """A node of that branching: the model within narrower bounds on its integers, and with some cover cuts."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -math.inf
    covers: tuple[np.ndarray, ...] = ()  # of each, not all the binaries are one where it has +1 and zero where −1
    again: bool = False  # it needs a second opinion

    def of(self, model: LinearModel) -> LinearModel:
        """Returns the model restricted to this part."""
        program = replace(model.program, lower=self.lower, upper=self.upper)
        if self.covers:
            rows = np.array(self.covers)
            program = program.with_rows(rows, (rows > 0).sum(axis=1) - 1.0)
        return replace(model, program=program)

    def without(self, program: Program, x: np.ndarray) -> list["Part"]:
        """Returns parts in which the library cannot give this solution of `program` again.

        The last is to be tried first. If nothing is to blame, the part gets one second opinion.
        """
        rounded = np.where(program.integer, x.round(), x)
        is_free = program.lower < program.upper
        is_binary = program.is_binary
        sizes = abs(program.matrix)
        activity = program.matrix @ rounded
        is_mixed = sizes @ (is_free & ~program.integer) > 0
        excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
        is_missed = excess > np.where(is_mixed, _MIXED_ROW_TOLERANCE, SUM_ROUNDING) * (sizes @ np.abs(rounded))
        smallest, largest = row_extremes(sizes, sizes.data * is_free[sizes.indices])

        # A violated row in binaries alone gives a cover cut: one of those that push it over its limit must change.
        rows = np.flatnonzero(is_missed & (sizes @ (is_free & ~is_binary) == 0) & (largest > 0))
        if len(rows) and (largest <= BIG_M * smallest)[rows].all():
            signs = np.sign(program.matrix[rows[:1]].toarray()[0]) * np.sign(activity - program.row_upper)[rows[0]]
            cover = signs * (is_binary & ((signs > 0) == (rounded == 1)))
            return [self._replace(covers=(*self.covers, cover[: len(self.lower)]))]

        # Otherwise it branches on a fractional integer of a violated row, else on any fractional one, else on any
        # integer of a violated row.
        in_missed = (is_missed / np.where(largest > 0, largest, 1.0)) @ sizes
        off = np.abs(x - rounded)
        for blame in (off * in_missed, off * (sizes.sum(axis=0) + np.abs(program.cost)), in_missed):
            blame = blame * (program.integer & is_free)
            if blame.max(initial=0.0) > 0:
                column = int(blame.argmax())
                return self._around(column, rounded[column])
        return [] if self.again else [self._replace(again=True)]

    def _around(self, column: int, value: float) -> list["Part"]:
        """Returns the parts below, above and at this integer value. A fixed column is taken out, and cannot leak."""
        parts = []
        value = np.clip(value, self.lower[column], self.upper[column])
        for low, high in ((self.lower[column], value - 1), (value + 1, self.upper[column]), (value, value)):
            if low <= high:
                lower, upper = self.lower.copy(), self.upper.copy()
                lower[column], upper[column] = low, high
                parts.append(self._replace(lower=lower, upper=upper))
        return parts
