"""Constant folding: puts the values of fixed variables into an `Expansion` and drops its zeros, as `Walker` would.

Templates (`templates.py`) keep every variable as a column, since any may be fixed or freed before the next solve. Their
rows are folded here, all at once. A row for which that would not give the walk's result is left to the walk.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Shape, Terms
from pyomo_mal.problem.tape import tape_of

_SQUARED_DISTANCE = Shape("v c + ^2", (0,))  # (v + c)² in postfix: a tracking term, whose target is often zero


class Folded(NamedTuple):
    """The result of `folded`. Its `expansion` keeps the nonlinear terms that have a coefficient of zero."""

    expansion: Expansion
    # The rows to walk again: the walk would give one of their terms another shape, or find that it has no value.
    unfolded_rows: np.ndarray


def folded(expansion: Expansion, is_fixed: np.ndarray, values: np.ndarray) -> Folded:
    """Substitutes `values` for the fixed columns. `values` must be zero for a free column.

    A coefficient that is not finite makes its row's constant not finite either.
    """
    count = len(expansion)
    linear = expansion.linear
    quadratic = expansion.quadratic
    constant = expansion.constant + np.bincount(linear.rows, linear.coefficients * values[linear.columns[0]], count)
    linear = linear.taken(~is_fixed[linear.columns[0]])
    if len(quadratic):
        constant += np.bincount(quadratic.rows, quadratic.coefficients * values[quadratic.columns].prod(axis=0), count)
        linear = _sum(linear, _with_one_factor_fixed(quadratic, is_fixed, values))
        quadratic = quadratic.taken(~is_fixed[quadratic.columns].any(axis=0))
    nonlinear = []
    unfolded = [linear.rows[:0]]
    for terms in filter(len, expansion.nonlinear):
        is_constant = is_fixed[terms.columns].all(axis=0)
        if is_constant.any():
            constant += np.bincount(terms.rows[is_constant], _values(terms.taken(is_constant), values), count)
            terms = terms.taken(~is_constant)
        if terms.shape == _SQUARED_DISTANCE:
            is_square = terms.constants[0] == 0
            if is_square.any():
                squares = terms.taken(is_square)
                column = squares.columns[0]
                quadratic = _sum(quadratic, Terms.monomials(squares.rows, squares.coefficients, column, column))
                terms = terms.taken(~is_square)
        unfolded += [terms.rows[marked] for marked in _changes_of_shape(terms, is_fixed)]
        nonlinear.append(terms)
    linear = linear.taken(linear.coefficients != 0)
    return Folded(Expansion(constant, linear, quadratic, tuple(nonlinear)), np.concatenate(unfolded))


def _with_one_factor_fixed(quadratic: Terms, is_fixed: np.ndarray, values: np.ndarray) -> Terms:
    """Returns the products that have one fixed factor, as linear terms."""
    terms = quadratic.taken(is_fixed[quadratic.columns[0]] != is_fixed[quadratic.columns[1]])
    first, second = terms.columns
    free = np.where(is_fixed[first], second, first)
    fixed_value = values[first] + values[second]  # that of the free factor is zero
    return Terms.monomials(terms.rows, terms.coefficients * fixed_value, free)


def _sum(terms: Terms, more: Terms) -> Terms:
    """Joins two groups of monomials, and adds up like terms."""
    if not len(more):
        return terms
    both = terms.joined(more)
    places = np.vstack([both.rows, both.columns])
    keys = np.ravel_multi_index(tuple(places), places.max(axis=1) + 1)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return Terms.monomials(both.rows[firsts], np.bincount(which, both.coefficients), *both.columns[:, firsts])


def _values(terms: Terms, values: np.ndarray) -> np.ndarray:
    """Evaluates the terms. All are NaN if any step has no value, since a later one might hide that: exp(−1 / 0)."""
    try:
        with np.errstate(all="raise", under="ignore"):
            inputs = [*values[terms.columns], *terms.constants, np.float64(0.0)]
            hidden_faults = 0 * terms.constants.sum(axis=0)  # NaN where a constant is not finite
            return terms.coefficients * tape_of(terms.shape).value(inputs)[0] + hidden_faults
    except FloatingPointError:
        return np.full(len(terms), np.nan)


def _changes_of_shape(terms: Terms, is_fixed: np.ndarray) -> list[np.ndarray]:
    """Marks the terms with a fixed variable, with a zero inside, and with a number that is not finite."""
    return [
        is_fixed[terms.columns].any(axis=0),
        (terms.constants == 0).any(axis=0),
        ~np.isfinite(terms.coefficients + terms.constants.sum(axis=0)),
    ]
