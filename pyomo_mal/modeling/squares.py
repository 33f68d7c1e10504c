"""Recognises a sum of squares, so that its root can be treated as a norm."""

import math

import numpy as np

from pyomo_mal.modeling.forms import Form, single

_LARGEST_FORM = 1000  # variables: beyond this a dense factor would cost more than the norm's tip is worth
_ZERO_EIGENVALUE = 1e-13  # of the largest: a singular covariance has such eigenvalues, of either sign, from rounding


def square_roots(form: Form) -> list[Form]:
    """Forms whose squares add up to this one, or none if there are no such forms in sight."""
    if form.constant or any(type(part) is int for part in form.parts):
        return []
    if all(len(part) == 2 for part in form.parts) and any(i != j for i, j in form.parts):
        return _factor(form)
    roots = []
    for part, coefficient in form.parts.items():
        if coefficient < 0 or not (part[0] == part[1] if len(part) == 2 else part[0].endswith(" ^2")):
            return []
        roots.append(
            single(part[0] if len(part) == 2 else (part[0].removesuffix(" ^2"), *part[1:]), math.sqrt(coefficient))
        )
    return roots


def _factor(form: Form) -> list[Form]:
    """The rows of L, where the form is xᵀLᵀLx: a variance, say."""
    columns, places = np.unique(list(form.parts), return_inverse=True)
    if len(columns) > _LARGEST_FORM:
        return []
    matrix = np.zeros((len(columns), len(columns)))
    matrix[tuple(places.reshape(-1, 2).T)] = list(form.parts.values())
    if not np.isfinite(matrix).all() or (matrix.diagonal() <= 0).any():
        return []
    size = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(size, size))
    if values[0] < -_ZERO_EIGENVALUE * values[-1]:
        return []
    rows = (vectors * np.sqrt(np.abs(values))).T[values > _ZERO_EIGENVALUE * values[-1]] * size
    return [
        Form(0.0, {column: c for column, c in zip(columns.tolist(), row, strict=True) if c}) for row in rows.tolist()
    ]
