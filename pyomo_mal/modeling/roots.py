"""A root limits its argument to values that are not negative. Taking it off an objective must not widen the model."""

import numpy as np

from pyomo_mal.modeling.forms import Form, as_form, expand, times
from pyomo_mal.modeling.structure import is_semidefinite, row_ranges
from pyomo_mal.problem.back_transform import BackTransform

_DATA_ROUNDING = 0.05  # as an eigenvalue of the correlations: a singular covariance that was rounded is within this
FLOOR = 2e-6  # twice the tolerance of a row, so that a variance which meets its row has a real root
_FLOOR_WEIGHT = 100.0  # puts the floor at 2e-8 of the largest variance, below what rounded data can resolve


def radicand(form: Form, back_transform: BackTransform) -> Form | None:
    """What is under the root, if one was taken off this objective."""
    layers = back_transform.layers
    return as_form(times(form, layers[0][1])) if len(layers) > 1 and layers[1][0] == "root" else None


def is_never_negative(form: Form, low: np.ndarray, high: np.ndarray) -> bool:
    return bool(row_ranges(expand([form]), low, high)[0][0] >= 0) or _is_variance(form)


def is_rounded_variance(form: Form) -> bool:
    """Left under its root, it would have a cusp at zero, where the least risk lies and no run converges."""
    return _is_variance(form, shift=_DATA_ROUNDING)


def _is_variance(form: Form, **tolerance: float) -> bool:
    terms = expand([form]).quadratic
    is_quadratic = len(terms) == len(form.parts) and form.constant >= 0
    return is_quadratic and is_semidefinite(terms.columns, terms.coefficients, **tolerance)


def floor_row(variance: Form, lower: np.ndarray, upper: np.ndarray) -> Form:
    """The multiple of the variance that is to be at least `FLOOR`."""
    reach = np.minimum(np.maximum(-lower, upper), 1.0)
    largest = max(c * float(reach[i]) ** 2 for (i, j), c in variance.parts.items() if i == j)
    return as_form(times(variance, _FLOOR_WEIGHT / (largest or 1.0)))
