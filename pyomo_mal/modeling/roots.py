"""Keeps the domain of a root that `monotone.py` has taken off an objective.

A root confines its argument to values that are not negative, and taking it off must not widen the model. Either the
argument is proven never to be negative, or a row keeps it above a small floor, or the root stays in place.
"""

import numpy as np

from pyomo_mal.modeling.forms import Form, as_form, expand, times
from pyomo_mal.modeling.structure import is_semidefinite, row_ranges
from pyomo_mal.problem.back_transform import BackTransform

_ROUNDED_EIGENVALUE = 0.05  # rounding a singular covariance leaves its correlations' eigenvalues above minus this
FLOOR = 2e-6  # twice the tolerance of a row, so that a variance which meets its row has a real root
_FLOOR_WEIGHT = 100.0  # puts the floor at 2e-8 of the largest variance, below what rounded data can resolve


def radicand(form: Form, back_transform: BackTransform) -> Form | None:
    """Returns the argument of the root that was taken off this objective, or None if none was."""
    layers = back_transform.layers
    if len(layers) < 2 or layers[1][0] != "root":
        return None
    _, sign = layers[0]
    return as_form(times(form, sign))


def is_never_negative(form: Form, low: np.ndarray, high: np.ndarray) -> bool:
    """Returns whether interval arithmetic or semidefiniteness proves that the form is at least zero."""
    lowest, _ = row_ranges(expand([form]), low, high)
    return bool(lowest[0] >= 0) or _is_variance(form)


def is_rounded_variance(form: Form) -> bool:
    """Returns whether the form is a variance that may be slightly indefinite, because its data were rounded.

    Left under its root, it would have a cusp at zero, where the least risk lies and no run converges.
    """
    return _is_variance(form, shift=_ROUNDED_EIGENVALUE)


def _is_variance(form: Form, **tolerance: float) -> bool:
    terms = expand([form]).quadratic
    is_quadratic = len(terms) == len(form.parts) and form.constant >= 0
    return is_quadratic and is_semidefinite(terms.columns, terms.coefficients, **tolerance)


def floor_row(variance: Form, lower: np.ndarray, upper: np.ndarray) -> Form:
    """Returns the multiple of the variance that must be at least `FLOOR`."""
    size = np.minimum(np.maximum(-lower, upper), 1.0)
    largest = max(c * float(size[i]) ** 2 for (i, j), c in variance.parts.items() if i == j)
    return as_form(times(variance, _FLOOR_WEIGHT / (largest or 1.0)))
