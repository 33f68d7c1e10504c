"""Recognises the jumps that are fixed charges, such as Expr_if(x > 0, 100 + 2 * x, 0).

A model without integers stays continuous unless it has such a charge, which no continuous search would switch off.
"""

import math

import numpy as np

from pyomo_mal.modeling.discrete.builder import Builder, Jump
from pyomo_mal.modeling.discrete.cases import Box
from pyomo_mal.modeling.discrete.evaluation import Evaluator
from pyomo_mal.modeling.discrete.finishing import is_compared_exactly, raise_to
from pyomo_mal.modeling.discrete.ranges import form_range
from pyomo_mal.modeling.forms import Form, as_form, times

_SLIVER_SHARE = 0.01  # of the condition's range: a threshold this near its end, as in x >= 1e-6, stands for "not zero"
_JUMP_TOLERANCE = 1e-9  # relative: branches this close at the threshold differ by rounding alone
_LIMIT_STEP = 1e-14  # from a threshold, where a branch that has no value there is close to its limit


def can_take_binaries(jump: Jump, box: Box, integer_columns: set[int]) -> bool:
    """Returns whether a solver's point can be put on either side of the jump's condition exactly.

    A sum of continuous variables cannot be made to equal a number to the last bit, unless by its bounds.
    """
    margin = jump.margin
    return (
        jump.word != "if=="
        or is_compared_exactly(margin)
        or integer_columns >= margin.parts.keys()
        or 0 in form_range(margin, box)
    )


class Charges:
    """Classifies jumps by evaluating their branches near the threshold."""

    def __init__(self, builder: Builder, box: Box) -> None:
        self._evaluator = Evaluator(builder)
        self._box = box
        self._lower, self._upper = np.array([box[k] for k in range(len(builder.variables))]).T
        self._inside = np.where(
            np.isfinite(self._upper - self._lower),
            (self._lower + self._upper) / 2,
            np.clip(1.0, self._lower, self._upper),
        )
        self._is_free = np.ones(len(self._inside), bool)

    def is_fixed_charge(self, jump: Jump) -> bool:
        """Returns whether one branch holds only at a point or on a sliver, and the other differs from it there."""
        low, high = form_range(jump.margin, self._box)
        holds_at_one_value = (
            jump.word == "if==" or (low == 0 and jump.word == "if>") or (high == 0 and jump.word == "if>=")
        )
        if holds_at_one_value:
            return low <= 0 <= high and low < high and self._differs_at(jump, 0.0)
        end, branch = (low, jump.otherwise) if -low < high else (high, jump.then)
        width = high - low if math.isfinite(high - low) else 1.0
        is_sliver = low < 0 < high and abs(end) <= _SLIVER_SHARE * width
        if not is_sliver or isinstance(branch, Form):
            return False
        # The test at the end leaves alone a guard such as Expr_if(x <= 1e-8, 0, x * log(x)).
        return self._differs_at(jump, 0.0) and self._differs_at(jump, end)

    def is_step(self, jump: Jump) -> bool:
        """Returns whether one branch is constant, and the value jumps at a threshold inside the condition's range."""
        low, high = form_range(jump.margin, self._box)
        has_constant = not (isinstance(jump.then, Form) and isinstance(jump.otherwise, Form))
        return has_constant and low < 0 < high and self._differs_at(jump, 0.0)

    def _differs_at(self, jump: Jump, level: float) -> bool:
        """Returns whether the branches have different values at a point where the margin is at that level."""
        then, otherwise = self._branches_at(jump, level)
        size = max(abs(as_form(branch).constant) for branch in (jump.then, jump.otherwise))
        if math.isnan(then - otherwise):  # as x·log x at zero: its limit counts
            beside = (self._branches_at(jump, level + step) for step in (_LIMIT_STEP, -_LIMIT_STEP))
            return any(abs(then - otherwise) > math.sqrt(_LIMIT_STEP) * max(size, 1.0) for then, otherwise in beside)
        return abs(then - otherwise) > _JUMP_TOLERANCE * max(abs(then), abs(otherwise), size)

    def _branches_at(self, jump: Jump, level: float) -> tuple[float, float]:
        """Returns the values of both branches at a point of the box where the margin is at that level."""
        x = self._inside
        margin = jump.margin
        columns = list(margin.parts)
        before = x[columns]
        sign = 1.0 if margin.constant + before @ list(margin.parts.values()) < level else -1.0
        raise_to(as_form(times(margin, sign)), sign * level, x, self._lower, self._upper, self._is_free)

        def point(column: int) -> np.ndarray | None:
            return None if self._evaluator.is_derived(column) else x[column : column + 1]

        then, otherwise = (self._evaluator.value(branch, point, 1)[0] for branch in (jump.then, jump.otherwise))
        x[columns] = before
        return float(then), float(otherwise)
