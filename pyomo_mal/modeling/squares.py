"""Recognises a sum of squares, so that its root can be treated as a norm."""

import math

import numpy as np

from pyomo_mal.modeling.forms import Form, single

_MAX_FACTORED_COLUMNS = 1000  # beyond this a dense factorisation costs more than a smooth norm saves
_ZERO_EIGENVALUE = 1e-13  # of the largest: a singular covariance has such eigenvalues, of either sign, from rounding


def square_roots(form: Form) -> list[Form]:
    """Returns forms whose squares add up to this one, or an empty list if none are found."""
    if form.constant or any(type(part) is int for part in form.parts):
        return []
    if all(len(part) == 2 for part in form.parts) and any(i != j for i, j in form.parts):
        return _factor(form)
    roots = []
    for part, coefficient in form.parts.items():
        if coefficient < 0:
            return []
        if len(part) == 2 and part[0] == part[1]:
            root = part[0]
        elif len(part) == 3 and part[0].endswith(" ^2"):
            root = (part[0].removesuffix(" ^2"), *part[1:])
        else:
            return []
        roots.append(single(root, math.sqrt(coefficient)))
    return roots


def _factor(form: Form) -> list[Form]:
    """Returns the rows of L such that the form is xᵀLᵀLx, or an empty list if it is not semidefinite."""
    columns, places = np.unique(list(form.parts), return_inverse=True)
    if len(columns) > _MAX_FACTORED_COLUMNS:
        return []
    matrix = np.zeros((len(columns), len(columns)))
    matrix[tuple(places.reshape(-1, 2).T)] = list(form.parts.values())
    if not np.isfinite(matrix).all() or (matrix.diagonal() <= 0).any():
        return []
    size = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(size, size))
    if values[0] < -_ZERO_EIGENVALUE * values[-1]:
        return []
    factor = (vectors * np.sqrt(np.abs(values))).T
    rows = factor[values > _ZERO_EIGENVALUE * values[-1]] * size
    return [
        Form(0.0, {column: c for column, c in zip(columns.tolist(), row, strict=True) if c}) for row in rows.tolist()
    ]
