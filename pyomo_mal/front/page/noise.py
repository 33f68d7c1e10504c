"""Tells what a solver's tolerance leaves of a zero from a value that is small."""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_mal.tolerances import NEGLIGIBLE

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

_SHARE = 1e-8  # of a quantity's size: what a solve leaves of a zero
_LARGEST = 1e-6  # the default tolerance of a solve: beyond it a value counts, however large the others are
_SHORT_OF_BOUND = 1e-6  # of a variable's size: a barrier method stops about this far from a bound
_PRESSING = 1e-4  # of the objectives' weighted ranges: a variable that is free to move costs less over its whole size


def without_noise(table: np.ndarray, bounds: np.ndarray | None = None) -> np.ndarray:
    """The table with zeros for noise. `bounds` has a row for each of its columns, NaN where unknown."""
    magnitudes = np.abs(table)
    sizes = magnitudes.max(axis=0, initial=0.0, where=np.isfinite(table))
    lower, upper = np.full((2, len(sizes)), np.nan) if bounds is None else bounds.T
    unit = np.fmin(1.0, upper - lower)
    floors = np.maximum(_SHARE * sizes, NEGLIGIBLE * unit)
    # A variable that never leaves a bound of zero shows no size, so the model's largest value stands in.
    beside_bound = _SHARE * np.fmin(upper - lower, sizes.max(initial=0.0))
    floors = np.where((lower == 0) | (upper == 0), np.maximum(floors, beside_bound), floors)
    floors = np.where((lower > 0) | (upper < 0), 0.0, np.minimum(floors, _LARGEST))
    return np.where(magnitudes <= floors, 0.0, table)


def variables_without_noise(front: "Front") -> np.ndarray:
    """In large units a barrier leaves more than the tolerance. The reduced cost tells that from a small value."""
    variables = without_noise(front.variables, front.variable_bounds)
    sizes = np.abs(variables).max(axis=0, initial=0.0)
    has_zero_bound = (front.variable_bounds == 0).any(axis=1) & ~front.discrete
    spans = np.abs(np.where(front.nadir == front.ideal, front.ideal, front.nadir - front.ideal))
    for values, reduced_costs, weights in zip(variables, front.reduced_costs, front.weights, strict=True):
        is_pressed = np.abs(reduced_costs) * sizes > _PRESSING * (weights @ spans)
        values[has_zero_bound & is_pressed & (np.abs(values) <= _SHORT_OF_BOUND * sizes)] = 0.0
    return variables
