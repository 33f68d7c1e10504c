"""What is left to search when a MILP's solution does not hold, or is not as good, once it is rounded."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mal.mip.program import Program, row_extremes
from pyomo_mal.mip.tightening import BIG_M
from pyomo_mal.relaxation.linear_rows import LinearModel
from pyomo_mal.tolerances import SUM_ROUNDING

_SOLVED = 1e-9  # of its terms: a row with continuous columns that is missed by less is not to blame


class Part(NamedTuple):
    """The model within narrower bounds on its integers, and without some settings of its binaries."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -math.inf
    covers: tuple[np.ndarray, ...] = ()  # of each, not all the binaries are one where it has +1 and zero where −1
    again: bool = False  # it needs a second opinion

    def of(self, model: LinearModel) -> LinearModel:
        program = replace(model.program, lower=self.lower, upper=self.upper)
        if self.covers:
            rows = np.array(self.covers)
            program = program.with_rows(rows, (rows > 0).sum(axis=1) - 1.0)
        return replace(model, program=program)

    def without(self, program: Program, x: np.ndarray) -> list["Part"]:
        """Parts in which the library cannot give this solution of `program` again. The last is to be tried first."""
        whole, is_free = np.where(program.integer, x.round(), x), program.lower < program.upper
        sizes, activity = abs(program.matrix), program.matrix @ whole
        is_mixed = sizes @ (is_free & ~program.integer) > 0
        excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
        is_missed = excess > np.where(is_mixed, _SOLVED, SUM_ROUNDING) * (sizes @ np.abs(whole))
        is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
        smallest, largest = row_extremes(sizes, sizes.data * is_free[sizes.indices])
        is_covered = is_missed & (sizes @ (is_free & ~is_binary) == 0) & (largest > 0)
        if len(rows := np.flatnonzero(is_covered)) and (largest <= BIG_M * smallest)[rows].all():
            signs = np.sign(program.matrix[rows[:1]].toarray()[0]) * np.sign(activity - program.row_upper)[rows[0]]
            cover = signs * (is_binary & ((signs > 0) == (whole == 1)))
            return [self._replace(covers=(*self.covers, cover[: len(self.lower)]))]
        in_missed, off = (is_missed / np.where(largest > 0, largest, 1.0)) @ sizes, np.abs(x - whole)
        for blame in (off * in_missed, off * (sizes.sum(axis=0) + np.abs(program.cost)), in_missed):
            if (blame := blame * (program.integer & is_free)).max(initial=0.0) > 0:
                return self._around(column := int(blame.argmax()), whole[column])
        return [] if self.again else [self._replace(again=True)]

    def _around(self, column: int, value: float) -> list["Part"]:
        """Below, above and at this whole value. Once fixed, the column is taken out and cannot leak."""
        parts, value = [], np.clip(value, self.lower[column], self.upper[column])
        for low, high in ((self.lower[column], value - 1), (value + 1, self.upper[column]), (value, value)):
            if low <= high:
                lower, upper = self.lower.copy(), self.upper.copy()
                lower[column], upper[column] = low, high
                parts.append(self._replace(lower=lower, upper=upper))
        return parts
