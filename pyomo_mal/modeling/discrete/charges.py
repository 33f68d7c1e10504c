"""Which Expr_if are fixed charges.

A model without integers stays one unless it has such a charge, which no continuous search would ever switch off.
"""

import math

import numpy as np

from pyomo_mal.modeling.discrete.builder import Builder, Jump
from pyomo_mal.modeling.discrete.cases import Box
from pyomo_mal.modeling.discrete.evaluation import Evaluator
from pyomo_mal.modeling.discrete.finishing import is_compared_exactly, raise_to
from pyomo_mal.modeling.discrete.ranges import form_range
from pyomo_mal.modeling.forms import Form, as_form, times

_SLIVER = 0.01  # of the condition's range: a threshold this near its end, as in x >= 1e-6, stands for "not zero"
_MEETING = 1e-9  # relative: branches this close at the threshold differ by rounding alone
_BESIDE = 1e-14  # from a threshold, where a branch that has no value there is close to its limit


def can_be_decided(jump: Jump, box: Box, whole: set[int]) -> bool:
    """A sum of continuous variables cannot be made to equal a number to the last bit, unless by its bounds."""
    margin = jump.margin
    return (
        jump.word != "if=="
        or is_compared_exactly(margin)
        or whole >= margin.parts.keys()
        or 0 in form_range(margin, box)
    )


class Charges:
    def __init__(self, builder: Builder, box: Box) -> None:
        self._evaluator, self._box = Evaluator(builder), box
        self._lower, self._upper = np.array([box[k] for k in range(len(builder.variables))]).T
        self._inside = np.where(
            np.isfinite(self._upper - self._lower),
            (self._lower + self._upper) / 2,
            np.clip(1.0, self._lower, self._upper),
        )
        self._is_free = np.ones(len(self._inside), bool)

    def is_hidden(self, jump: Jump) -> bool:
        """One branch holds at a single value or on a sliver, and the other does not come down to it there."""
        low, high = form_range(jump.margin, self._box)
        if jump.word == "if==" or (low == 0 and jump.word == "if>") or (high == 0 and jump.word == "if>="):
            return low <= 0 <= high and low < high and self._differs_at(jump, 0.0)
        end, branch = (low, jump.otherwise) if -low < high else (high, jump.then)
        is_sliver = low < 0 < high and abs(end) <= _SLIVER * (high - low if math.isfinite(high - low) else 1.0)
        # The test at the end leaves alone a guard such as Expr_if(x <= 1e-8, 0, x * log(x)).
        return (
            is_sliver and not isinstance(branch, Form) and self._differs_at(jump, 0.0) and self._differs_at(jump, end)
        )

    def is_step(self, jump: Jump) -> bool:
        """A constant up to a threshold, and a jump there."""
        low, high = form_range(jump.margin, self._box)
        has_constant = not (isinstance(jump.then, Form) and isinstance(jump.otherwise, Form))
        return has_constant and low < 0 < high and self._differs_at(jump, 0.0)

    def _differs_at(self, jump: Jump, level: float) -> bool:
        """Whether the branches have different values at a point where the margin is at that level."""
        then, otherwise = self._branches_at(jump, level)
        size = max(abs(as_form(branch).constant) for branch in (jump.then, jump.otherwise))
        if math.isnan(then - otherwise):  # as x·log x at zero: its limit counts
            beside = (self._branches_at(jump, level + step) for step in (_BESIDE, -_BESIDE))
            return any(abs(then - otherwise) > math.sqrt(_BESIDE) * max(size, 1.0) for then, otherwise in beside)
        return abs(then - otherwise) > _MEETING * max(abs(then), abs(otherwise), size)

    def _branches_at(self, jump: Jump, level: float) -> tuple[float, float]:
        x, margin = self._inside, jump.margin
        columns = list(margin.parts)
        before = x[columns]
        sign = 1.0 if margin.constant + before @ list(margin.parts.values()) < level else -1.0
        raise_to(as_form(times(margin, sign)), sign * level, x, self._lower, self._upper, self._is_free)

        def point(column: int) -> np.ndarray | None:
            return None if self._evaluator.is_derived(column) else x[column : column + 1]

        then, otherwise = (self._evaluator.value(branch, point, 1)[0] for branch in (jump.then, jump.otherwise))
        x[columns] = before
        return float(then), float(otherwise)
