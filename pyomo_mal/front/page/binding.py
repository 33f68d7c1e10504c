"""Which constraints and bounds hold each point back, and on which side."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

SLACK, LOWER, UPPER, EQUALITY, EITHER = map(np.uint8, range(5))  # `lookup.js` has their words, in this order
AT_BOUND = 1e-6  # of a variable's size on the front: a barrier method stops about this far short of a bound
_AT_ZERO_BOUND = 1e-8  # the same for a variable that never leaves a bound of zero, and so shows no size
_NEGLIGIBLE_MULTIPLIER = 1e-6  # of a point's largest one: a barrier method leaves less on a slack inequality


def constraint_sides(front: "Front", duals: np.ndarray) -> np.ndarray:
    """Returns an array (points, constraints) of the side on which each constraint binds.

    Where both limits are finite or unknown, the multiplier's sign tells the side.
    """
    lower, upper = front.constraint_bounds.T
    by_sign = np.where(duals > 0, LOWER, np.where(duals < 0, UPPER, EITHER))
    sides = np.where(np.isinf(upper), LOWER, np.where(np.isinf(lower), UPPER, by_sign))
    is_equality = lower == upper
    if np.isnan(lower).any():
        is_equality |= np.isnan(lower) & _priced_but_never_binding(front)
    return np.where(is_equality, EQUALITY, np.where(front.binding, sides, SLACK))


def _priced_but_never_binding(front: "Front") -> np.ndarray:
    """Returns a mask of the evident equalities, for a front that was saved without its constraints' limits."""
    sizes = np.abs(front.duals)
    is_priced = sizes > _NEGLIGIBLE_MULTIPLIER * np.maximum(sizes.max(axis=1, keepdims=True), 1.0)
    return is_priced.any(axis=0) & ~front.binding.any(axis=0)


def bound_sides(front: "Front") -> np.ndarray:
    """Returns an array (points, variables) of the bound that each is at. Discrete and fixed ones count as slack."""
    lower, upper = front.variable_bounds.T
    size = np.abs(front.variables).max(axis=0, initial=0.0)
    near = np.maximum(AT_BOUND * np.minimum(size, upper - lower), _AT_ZERO_BOUND * np.minimum(1.0, upper - lower))
    sides = np.where(front.variables <= lower + near, LOWER, np.where(front.variables >= upper - near, UPPER, SLACK))
    return np.where((lower < upper) & ~front.discrete, sides, SLACK)
