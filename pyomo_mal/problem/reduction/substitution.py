"""Substitutes out the variables that a linear equality defines, many at a time, where that causes no fill-in.

The equality's row then holds the variable's formula within its bounds. The other rules finish the job: of a doubleton
that row is a bound, and of a variable that is free or implied free it is redundant.
"""

import numpy as np
from scipy import sparse

from pyomo_mal.problem.reduction.postsolve import Substituted
from pyomo_mal.problem.reduction.tableau import Tableau
from pyomo_mal.tolerances import ROUNDING

# The range of the other entries of a pivot's row, as multiples of the pivot. Without it the factors would grow without
# end along x[t+1] = 2·x[t].
_LEAST_ENTRY_RATIO = 1e-6
_LARGEST_ENTRY_RATIO = 1e3


def substitute(tableau: Tableau) -> None:
    """Eliminates one set of independent pivots."""
    pivots = _independent(tableau, _candidates(tableau))
    pivots = _without_merged_terms(tableau, pivots)
    if len(pivots):
        _eliminate(tableau, pivots)


def _candidates(tableau: Tableau) -> np.ndarray:
    """Returns the best pivot of each equality that has one, as places among the entries, the cheapest first."""
    lengths = tableau.row_lengths()
    is_equality = tableau.is_plain & (tableau.row_lower == tableau.row_upper) & (lengths > 1)
    places = np.flatnonzero(is_equality[tableau.rows])
    rows = tableau.rows[places]
    columns = tableau.columns[places]
    sizes = np.abs(tableau.values[places])
    others = lengths[rows] - 1
    uses = np.bincount(tableau.columns[tableau.rows >= tableau.objectives], minlength=tableau.width)[columns] - 1
    is_free = _is_implied_free(tableau, places)
    # Any other bounded variable would only become a slack, and spread its cost, which may be a penalty, over the row.
    pays = (is_free | (others == 1)) & (others * uses <= others + uses + 1)
    least, most = np.full(tableau.height, np.inf), np.zeros(tableau.height)
    np.minimum.at(least, rows, sizes)
    np.maximum.at(most, rows, sizes)
    is_stable = (least[rows] >= _LEAST_ENTRY_RATIO * sizes) & (most[rows] <= _LARGEST_ENTRY_RATIO * sizes)
    is_stable |= is_free & (uses == 0)  # no constraint gains a multiple of the row
    # In a nonlinear term only another variable can stand.
    is_alias = (others == 1) & (tableau.row_sums(tableau.values)[rows] == 0)
    is_alias &= (tableau.constant == tableau.row_lower)[rows]
    is_alias &= tableau.row_sums(tableau.is_protected[tableau.columns])[rows] == 0
    allowed = pays & is_stable & ~tableau.is_protected[columns] & (is_alias | ~tableau.is_curved[columns])
    # Ties are broken at random: in order, a chain of equalities would lose one link a round.
    cost = (others * (uses + 1))[allowed] + np.random.default_rng(0).random(allowed.sum())
    places = places[allowed][np.argsort(cost)]
    return places[np.sort(np.unique(tableau.rows[places], return_index=True)[1])]


def _is_implied_free(tableau: Tableau, places: np.ndarray) -> np.ndarray:
    """Marks the entries whose row keeps their variable in its bounds. `places` has all entries of some equalities."""
    rows = tableau.rows[places]
    is_free = np.ones(len(places), bool)
    least, most = (terms[places] for terms in tableau.extreme_terms())
    for sign, own, opposite in ((1, least, most), (-1, most, least)):
        is_infinite = np.isinf(opposite)
        finite = np.where(is_infinite, 0.0, opposite)
        left = (tableau.row_lower - tableau.constant)[rows] - (np.bincount(rows, finite)[rows] - finite)
        is_limited = np.bincount(rows, is_infinite)[rows] == is_infinite
        is_free &= np.isinf(own) | (is_limited & (sign * left >= sign * own))
    return is_free


def _independent(tableau: Tableau, pivots: np.ndarray) -> np.ndarray:
    """Returns the pivots whose row shares no pivot's column with an earlier one's, so no formula needs another."""
    count = len(pivots)
    rows = tableau.rows[pivots]
    columns = tableau.columns[pivots]
    rank = np.full(tableau.height, count)
    rank[rows] = np.arange(count)
    first_use, first_pivot = np.full((2, tableau.width), count)
    np.minimum.at(first_use, tableau.columns, rank[tableau.rows])
    np.minimum.at(first_pivot, columns, rank[rows])
    uses_earlier = tableau.row_sums(first_pivot[tableau.columns] < rank[tableau.rows]) > 0
    return pivots[(first_use[columns] == rank[rows]) & ~uses_earlier[rows]]


def _aliases(tableau: Tableau, pivots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the pivots' columns that are in nonlinear terms, and for each the other column of its row."""
    pivots = pivots[tableau.is_curved[tableau.columns[pivots]]]
    is_second = tableau.rows[pivots - 1] == tableau.rows[pivots]
    is_second &= pivots > 0
    return tableau.columns[pivots], tableau.columns[np.where(is_second, pivots - 1, pivots + 1)]


def _without_merged_terms(tableau: Tableau, pivots: np.ndarray) -> np.ndarray:
    """Drops the pivots that would make two variables of a nonlinear term one. Its tape takes them as distinct."""
    columns, stand_ins = _aliases(tableau, pivots)
    new = np.arange(tableau.width)
    would_merge = np.zeros(tableau.width, bool)
    new[columns] = stand_ins
    for original in tableau.term_columns if len(columns) else ():
        now = tableau.stand_in[original]
        would_merge[now[:, (np.diff(np.sort(new[now], axis=0), axis=0) == 0).any(axis=0)]] = True
    return pivots[~would_merge[tableau.columns[pivots]]]


def _eliminate(tableau: Tableau, places: np.ndarray) -> None:
    """Replaces each pivot's variable by its formula in all rows, and records the step."""
    rows = tableau.rows[places]
    columns = tableau.columns[places]
    pivots = tableau.values[places]
    _rename_in_terms(tableau, *_aliases(tableau, places))
    tableau.keep_entries(np.bincount(places, minlength=len(tableau.rows)) == 0)
    formulas = tableau.rows_matrix(rows)
    entries = tableau.columns_matrix(columns)
    formulas.data /= -np.repeat(pivots, np.diff(formulas.indptr))
    constants = (tableau.row_lower[rows] - tableau.constant[rows]) / pivots
    errors = tableau.error[rows] / np.abs(pivots) + ROUNDING * np.abs(constants)
    tableau.steps.append(Substituted(rows, columns, pivots, formulas, constants, entries))

    tableau.add_to_constants(entries, constants, errors)
    tableau.constant[rows] = constants
    tableau.error[rows] = errors + tableau.bound_error[columns]
    tableau.row_lower[rows] = tableau.lower[columns]
    tableau.row_upper[rows] = tableau.upper[columns]
    tableau.has_column[columns] = False
    tableau.keep_entries(tableau.has_column[tableau.columns] & ~np.isin(tableau.rows, rows))
    own = formulas.tocoo()
    new_rows, new_columns, new_values = _products(entries, formulas)
    tableau.set_entries(
        np.concatenate([tableau.rows, rows[own.row], new_rows]),
        np.concatenate([tableau.columns, own.col, new_columns]),
        np.concatenate([tableau.values, own.data, new_values]),
    )


def _products(entries: sparse.csr_array, formulas: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the terms of entriesᵀ·formulas, not yet added up, so that a cancellation differs from a small sum."""
    uses = entries.tocoo()
    copies = formulas[uses.row].tocoo()
    return uses.col[copies.row], copies.col, uses.data[copies.row] * copies.data


def _rename_in_terms(tableau: Tableau, columns: np.ndarray, stand_ins: np.ndarray) -> None:
    """Records that the stand-ins take the place of these columns in the nonlinear terms."""
    if len(columns):
        new = np.arange(tableau.width)
        new[columns] = stand_ins
        tableau.stand_in = new[tableau.stand_in]
        tableau.is_curved[stand_ins] = True
        tableau.aliases.append((columns, stand_ins))
