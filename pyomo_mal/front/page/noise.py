"""Tells what a solver's tolerance leaves of a zero from a value that is small."""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_mal.front.page.binding import AT_BOUND
from pyomo_mal.tolerances import NEGLIGIBLE

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

_NOISE_SHARE = 1e-8  # of a quantity's size: what a solve leaves of a zero
_LARGEST_NOISE = 1e-6  # the default tolerance of a solve: beyond it a value counts, however large the others are
# A variable is pressed against its bound if reduced cost × size exceeds this share of the weighted ranges.
_PRESSED_SHARE = 1e-4


def without_noise(table: np.ndarray, bounds: np.ndarray | None = None) -> np.ndarray:
    """Returns the table with zeros for noise. `bounds` has a row for each of its columns, NaN where unknown."""
    magnitudes = np.abs(table)
    sizes = magnitudes.max(axis=0, initial=0.0, where=np.isfinite(table))
    lower, upper = np.full((2, len(sizes)), np.nan) if bounds is None else bounds.T
    unit = np.fmin(1.0, upper - lower)
    floors = np.maximum(_NOISE_SHARE * sizes, NEGLIGIBLE * unit)
    # A variable that never leaves a bound of zero shows no size, so the model's largest value stands in.
    beside_bound = _NOISE_SHARE * np.fmin(upper - lower, sizes.max(initial=0.0))
    floors = np.where((lower == 0) | (upper == 0), np.maximum(floors, beside_bound), floors)
    floors = np.where((lower > 0) | (upper < 0), 0.0, np.minimum(floors, _LARGEST_NOISE))
    return np.where(magnitudes <= floors, 0.0, table)


def recorded_without_noise(table: np.ndarray, variables: np.ndarray) -> np.ndarray:
    """Returns recorded quantities with zeros for noise, also in a total that is nothing but the variables' rounding."""
    table = without_noise(table)
    rounding = min(NEGLIGIBLE * np.abs(variables).max(initial=0.0), _LARGEST_NOISE)
    reaches_zero = (table <= 0).any(axis=0) & (table >= 0).any(axis=0)  # else it is a quantity in small units
    return np.where(reaches_zero & (np.abs(table) <= rounding), 0.0, table)


def variables_without_noise(front: "Front") -> np.ndarray:
    """Returns the front's variables with zeros for noise, also where their reduced costs show them to be at zero.

    In large units, a barrier method stops farther from a bound than the tolerance.
    """
    variables = without_noise(front.variables, front.variable_bounds)
    sizes = np.abs(variables).max(axis=0, initial=0.0)
    has_zero_bound = (front.variable_bounds == 0).any(axis=1) & ~front.discrete
    spans = np.abs(np.where(front.nadir == front.ideal, front.ideal, front.nadir - front.ideal))
    for values, reduced_costs, weights in zip(variables, front.reduced_costs, front.weights, strict=True):
        is_pressed = np.abs(reduced_costs) * sizes > _PRESSED_SHARE * (weights @ spans)
        values[has_zero_bound & is_pressed & (np.abs(values) <= AT_BOUND * sizes)] = 0.0
    return variables
