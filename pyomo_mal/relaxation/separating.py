"""Splits a convex problem's nonlinear parts into small convex terms, for an extended formulation.

Tangents of each term apart are exponentially tighter than tangents of their sum (Tawarmalani and Sahinidis, 2005).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Functions
from pyomo_mal.problem.problem import Problem

_LARGEST_FORM = 600  # variables of a quadratic form that is taken apart, at a cost of their number cubed
_MOST_SQUARES = 40  # of one form. What is left of it stays one term
_SMALL_EIGENVALUE = 1e-5  # of a form with a unit diagonal: a smaller one is not worth a square of its own
_DROP_TOLERANCE = 1e-11  # for such a form's eigenvalues and eigenvectors: anything smaller is rounding
# The barrier method of `largest_diagonal`. Any feasible diagonal is valid, so it need not converge.
_BARRIERS = 10.0 ** -np.arange(1, 9)
_NEWTON_STEPS = 8  # for each barrier
_BACK_OFF = 0.9  # of a step that the boundary has cut short
_SHORTEST_STEP = 1e-11


@dataclass(frozen=True)
class Separated:
    """A problem's nonlinear terms, one by one. Row `rows[t]` holds `signs[t]` times term t.

    The terms' columns are x, and then the linear combinations sums·x, which are scaled to the size one.
    """

    terms: Functions
    rows: np.ndarray
    signs: np.ndarray  # zero for a term whose curvature is unknown: it has no tangents
    sums: sparse.csr_array
    is_affine: np.ndarray  # for each term, though its formula is not linear as written


def largest_diagonal(form: np.ndarray) -> np.ndarray:
    """Returns about the d ≥ 0 with the largest sum that leaves form − diag(d) semidefinite, by a barrier method.

    Perspective cuts work on this part of a form alone (Frangioni and Gentile, 2007).
    """
    d = np.full(len(form), np.linalg.eigvalsh(form)[0] / 2)
    if d[0] <= _SMALL_EIGENVALUE:
        return 0 * d
    for barrier in _BARRIERS:
        for _ in range(_NEWTON_STEPS):
            inverse = np.linalg.inv(form - np.diag(d))
            slope = 1 / barrier - inverse.diagonal() + 1 / d
            step = np.linalg.solve(inverse**2 + np.diag(d**-2), slope)
            decrement = np.sqrt(max(step @ slope, 0.0))
            length = 1.0
            while not _is_inside(form, d + length * step):
                length /= 2
                if length < _SHORTEST_STEP:
                    return d
            d = d + (length if length == 1 else length * _BACK_OFF) * step
            if decrement < 1:
                break
    return d


def _is_inside(form: np.ndarray, d: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(form - np.diag(d))
    except np.linalg.LinAlgError:
        return False
    return bool((d > 0).all())


class _Builder:
    """Collects the quadratic terms. `rows` has the problem's row for each term."""

    def __init__(self, problem: Problem, is_switched: np.ndarray, sizes: np.ndarray) -> None:
        self._n = problem.columns
        self._is_switched = is_switched
        self._sizes = sizes
        self.rows: list[int] = []
        self.products = [Terms.monomials([], [], [], [])]
        self.sums = [sparse.csr_array((0, self._n))]

    def add_squares(self, rows: np.ndarray, coefficients: np.ndarray, columns: np.ndarray) -> None:
        """Adds a term for each of these squares."""
        self.products.append(Terms.monomials(len(self.rows) + np.arange(len(rows)), coefficients, columns, columns))
        self.rows += rows.tolist()

    def add_unsplit(self, row: int, coefficients: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
        """Adds the sum of these products as one term."""
        self.products.append(Terms.monomials(np.full(len(first), len(self.rows)), coefficients, first, second))
        self.rows.append(row)

    def add_form(self, row: int, coefficients: np.ndarray, pairs: np.ndarray) -> None:
        """Adds a connected, semidefinite form of either sign as a diagonal, the squares of sums, and a remainder."""
        columns, places = np.unique(pairs, return_inverse=True)
        if len(columns) > _LARGEST_FORM:
            return self.add_unsplit(row, coefficients, *pairs)
        form = sparse.coo_array((coefficients / 2, tuple(places.reshape(2, -1))), (len(columns),) * 2).toarray()
        sign = np.sign(form.trace())
        sizes = np.sqrt(2 * np.abs(form.diagonal()))
        if not sizes.all():
            return self.add_unsplit(row, coefficients, *pairs)
        form = sign * (form + form.T) / np.outer(sizes, sizes)
        is_switched = self._is_switched[columns]
        d = largest_diagonal(form) * is_switched if is_switched.any() else np.zeros(len(columns))
        d[d < _SMALL_EIGENVALUE] = 0.0
        values, vectors = np.linalg.eigh(form - np.diag(d))
        self.add_squares(np.full((d > 0).sum(), row), (sign * d * sizes**2)[d > 0], columns[d > 0])
        large = (values > _SMALL_EIGENVALUE) & (np.arange(len(values)) >= len(values) - _MOST_SQUARES)
        sums = np.where(np.abs(vectors) > _DROP_TOLERANCE, vectors, 0.0).T * sizes
        largest = np.abs(sums * self._sizes[columns]).max(axis=1)
        first = self._n + sum(part.shape[0] for part in self.sums)  # the column of the first new sum
        self.add_squares(np.full(large.sum(), row), (sign * values * largest**2)[large], first + np.arange(large.sum()))
        placing = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), self._n))
        self.sums.append(sparse.csr_array((sums / largest[:, None])[large]) @ placing)
        small = ~large & (values > _DROP_TOLERANCE)
        if small.any():
            rest = sums[small].T * values[small] @ sums[small]
            i, j = np.triu_indices(len(columns))
            self.add_unsplit(row, sign * rest[i, j] * (1 + (i != j)), columns[i], columns[j])


def separated(problem: Problem, is_switched: np.ndarray, sizes: np.ndarray, inside: np.ndarray) -> Separated:
    """Splits the problem's nonlinear parts into terms.

    `is_switched` marks the columns that a binary can force to zero. `inside` are points within the bounds.
    """
    quadratic = problem.expansion.quadratic
    builder = _Builder(problem, is_switched, sizes)
    n = problem.columns
    # In each row, the products that share variables make up one form. A square that shares none is a term as it is.
    nodes, ends = np.unique(quadratic.rows * n + quadratic.columns, return_inverse=True)
    graph = sparse.coo_array((np.ones(len(quadratic)), tuple(ends.reshape(2, -1))), (len(nodes),) * 2)
    labels = connected_components(graph, directed=False)[1][ends.reshape(2, -1)[0]] if len(nodes) else np.empty(0, int)
    mixed = np.unique(labels[quadratic.columns[0] != quadratic.columns[1]])
    alone = ~np.isin(labels, mixed)
    builder.add_squares(quadratic.rows[alone], quadratic.coefficients[alone], quadratic.columns[0, alone])
    order = np.flatnonzero(~alone)[np.argsort(labels[~alone], kind="stable")]
    for part in np.split(order, np.searchsorted(labels[order], mixed[1:])) if len(mixed) else ():
        builder.add_form(int(quadratic.rows[part[0]]), quadratic.coefficients[part], quadratic.columns[:, part])
    groups = []
    for group in problem.expansion.nonlinear:
        groups.append(replace(group, rows=len(builder.rows) + np.arange(len(group))))
        builder.rows += group.rows.tolist()
    parts = [np.hstack([getattr(p, name) for p in builder.products]) for name in ("rows", "coefficients", "columns")]
    products = Terms.monomials(parts[0], parts[1], *parts[2])
    sums = sparse.vstack(builder.sums, "csr")
    expansion = Expansion(np.zeros(len(builder.rows)), Terms.monomials([], [], []), products, tuple(groups))
    terms = Functions(expansion, n + sums.shape[0])
    rows = np.array(builder.rows, np.intp)
    inside = np.hstack([inside, inside @ sums.T])
    is_affine = _affine_terms(terms, inside)
    return Separated(terms, rows, _curvatures(problem, terms, rows, inside) * ~is_affine, sums, is_affine)


def _affine_terms(terms: Functions, inside: np.ndarray) -> np.ndarray:
    """Marks the sums and multiples whose slopes are the same at random points, such as the entries of a norm."""
    is_plain = np.zeros(len(terms.expansion), bool)
    slopes = terms.derivatives(inside)[0]
    for group in terms.expansion.nonlinear:
        is_plain[group.rows] = set(str(group.shape and group.shape.formula).split()) <= set("vc+*/")
    return is_plain & (np.bincount(terms.slope_rows, (slopes != slopes[0]).any(axis=0), len(is_plain)) == 0)


def _curvatures(problem: Problem, terms: Functions, rows: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Returns +1 for each convex term, −1 for each concave one, and zero where neither shows.

    A row's one limit says which way its terms bend. In a definition, which has two, their slopes must show it.
    """
    q = problem.objectives
    signs = np.append(np.ones(q), 1.0 * (problem.row_upper < np.inf) - (problem.row_lower > -np.inf))[rows]
    slopes = terms.derivatives(inside)[0]
    turns = np.nan_to_num(np.diff(slopes, axis=0) * np.diff(inside, axis=0)[:, terms.slope_columns], posinf=0, neginf=0)
    seen = np.sign(np.bincount(terms.slope_rows, turns.sum(axis=0), len(rows)))
    return np.where(signs != 0, signs, seen)
