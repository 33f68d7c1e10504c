"""Takes out the variables that a linear equality defines, many at a time, where that adds no entries to the matrix.

The equality's row then holds the variable's formula within its bounds. The other rules finish the job: of a doubleton
that row is a bound, and of a variable that is free or implied free it is redundant.
"""

import numpy as np
from scipy import sparse

from pyomo_mal.problem.reduction.postsolve import Substituted
from pyomo_mal.problem.reduction.tableau import Tableau
from pyomo_mal.tolerances import ROUNDING

# Of the pivot: the range of the other entries of its row. Along x[t+1] = 2·x[t] the factors would grow without end.
_STABLE = (1e-6, 1e3)


def substitute(tableau: Tableau) -> None:
    pivots = _independent(tableau, _candidates(tableau))
    if len(pivots := _without_merged_terms(tableau, pivots)):
        _eliminate(tableau, pivots)


def _candidates(tableau: Tableau) -> np.ndarray:
    """The best pivot of each equality that has one, as places among the entries, the cheapest first."""
    lengths = tableau.row_lengths()
    is_equality = tableau.is_plain & (tableau.row_lower == tableau.row_upper) & (lengths > 1)
    places = np.flatnonzero(is_equality[tableau.rows])
    rows, columns, sizes = tableau.rows[places], tableau.columns[places], np.abs(tableau.values[places])
    others = lengths[rows] - 1
    uses = np.bincount(tableau.columns[tableau.rows >= tableau.objectives], minlength=tableau.width)[columns] - 1
    is_free = _is_implied_free(tableau, places)
    # Any other bounded variable would only become a slack, and spread its cost, which may be a penalty, over the row.
    pays = (is_free | (others == 1)) & (others * uses <= others + uses + 1)
    least, most = np.full(tableau.height, np.inf), np.zeros(tableau.height)
    np.minimum.at(least, rows, sizes)
    np.maximum.at(most, rows, sizes)
    is_stable = (least[rows] >= _STABLE[0] * sizes) & (most[rows] <= _STABLE[1] * sizes)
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
    """For these entries, which are all those of some equalities: whether the row keeps the variable in its bounds."""
    rows, is_free = tableau.rows[places], np.ones(len(places), bool)
    least, most = (terms[places] for terms in tableau.extreme_terms())
    for sign, own, opposite in ((1, least, most), (-1, most, least)):
        is_endless = np.isinf(opposite)
        finite = np.where(is_endless, 0.0, opposite)
        left = (tableau.row_lower - tableau.constant)[rows] - (np.bincount(rows, finite)[rows] - finite)
        is_limited = np.bincount(rows, is_endless)[rows] == is_endless
        is_free &= np.isinf(own) | (is_limited & (sign * left >= sign * own))
    return is_free


def _independent(tableau: Tableau, pivots: np.ndarray) -> np.ndarray:
    """Those whose row shares no pivot's column with the row of an earlier one, so that no formula needs another."""
    count, rows, columns = len(pivots), tableau.rows[pivots], tableau.columns[pivots]
    rank = np.full(tableau.height, count)
    rank[rows] = np.arange(count)
    first_use, first_pivot = np.full((2, tableau.width), count)
    np.minimum.at(first_use, tableau.columns, rank[tableau.rows])
    np.minimum.at(first_pivot, columns, rank[rows])
    uses_earlier = tableau.row_sums(first_pivot[tableau.columns] < rank[tableau.rows]) > 0
    return pivots[(first_use[columns] == rank[rows]) & ~uses_earlier[rows]]


def _aliases(tableau: Tableau, pivots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pivots' columns that are in nonlinear terms, and for each the other column of its row."""
    pivots = pivots[tableau.is_curved[tableau.columns[pivots]]]
    is_second = tableau.rows[pivots - 1] == tableau.rows[pivots]
    is_second &= pivots > 0
    return tableau.columns[pivots], tableau.columns[np.where(is_second, pivots - 1, pivots + 1)]


def _without_merged_terms(tableau: Tableau, pivots: np.ndarray) -> np.ndarray:
    """A nonlinear term is differentiated for distinct variables, so no two of them may become one."""
    columns, stand_ins = _aliases(tableau, pivots)
    new, would_merge = np.arange(tableau.width), np.zeros(tableau.width, bool)
    new[columns] = stand_ins
    for original in tableau.term_columns if len(columns) else ():
        now = tableau.stand_in[original]
        would_merge[now[:, (np.diff(np.sort(new[now], axis=0), axis=0) == 0).any(axis=0)]] = True
    return pivots[~would_merge[tableau.columns[pivots]]]


def _eliminate(tableau: Tableau, places: np.ndarray) -> None:
    rows, columns, pivots = tableau.rows[places], tableau.columns[places], tableau.values[places]
    _rename_in_terms(tableau, *_aliases(tableau, places))
    tableau.keep_entries(np.bincount(places, minlength=len(tableau.rows)) == 0)
    formulas, entries = tableau.rows_matrix(rows), tableau.columns_matrix(columns)
    formulas.data /= -np.repeat(pivots, np.diff(formulas.indptr))
    constants = (tableau.row_lower[rows] - tableau.constant[rows]) / pivots
    errors = tableau.error[rows] / np.abs(pivots) + ROUNDING * np.abs(constants)
    tableau.steps.append(Substituted(rows, columns, pivots, formulas, constants, entries))

    tableau.add_to_constants(entries, constants, errors)
    tableau.constant[rows], tableau.error[rows] = constants, errors + tableau.bound_error[columns]
    tableau.row_lower[rows], tableau.row_upper[rows] = tableau.lower[columns], tableau.upper[columns]
    tableau.has_column[columns] = False
    tableau.keep_entries(tableau.has_column[tableau.columns] & ~np.isin(tableau.rows, rows))
    own = formulas.tocoo()
    parts = (tableau.rows, tableau.columns, tableau.values), (rows[own.row], own.col, own.data)
    tableau.set_entries(*map(np.concatenate, zip(*parts, _products(entries, formulas), strict=True)))


def _products(entries: sparse.csr_array, formulas: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of entriesᵀ·formulas, not yet added up, so that a cancellation can be told from a small sum."""
    uses = entries.tocoo()
    copies = formulas[uses.row].tocoo()
    return uses.col[copies.row], copies.col, uses.data[copies.row] * copies.data


def _rename_in_terms(tableau: Tableau, columns: np.ndarray, stand_ins: np.ndarray) -> None:
    if len(columns):
        new = np.arange(tableau.width)
        new[columns] = stand_ins
        tableau.stand_in, tableau.is_curved[stand_ins] = new[tableau.stand_in], True
        tableau.aliases.append((columns, stand_ins))
