"""The polyhedral outer approximation of a convex model: each nonlinear term is a column above some of its tangents.

A term in one variable that a binary switches off gets the tighter perspective cuts (Frangioni and Gentile, 2006).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program, linear_part
from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.cuts import Cuts
from pyomo_mal.relaxation.linear_rows import LinearModel, linear_constraints, linear_model
from pyomo_mal.relaxation.separating import separated

_TERM_UNITS = 1e3  # of a term's column in the range of its objective, or the size of its constraint
_LEAST_RISE = 1e-6  # of a tangent over a variable's size: a smaller entry is replaced by its bound
_LARGEST_RISE = 1e7  # a steeper tangent is not used
_NEAR_ZERO = 1e-7  # of a variable's size: a barrier leaves so much where zero is meant
_BARELY_ON = 1e-6  # a switch that is on by less gives no direction
_GRID = np.array([1.0, 0.5, 0.2, 0.0])  # shares of a variable's range at which its terms have tangents from the start
_INWARDS = (1e-4, 1e-2, 0.3)  # shares of the way to the inside, for a point at which a term has no usable slope
_CURVATURE_SAMPLES = 5  # points at which the curvature of a definition is read
_SAMPLE_MARGIN = 0.1  # of a variable's range: those points keep off its bounds, where slopes may be infinite
_REACH = 2.0  # sizes of a variable, around the guess: its range where the bounds give none
_DENSE_ENTRIES = 100_000  # a smaller matrix is multiplied faster as a dense one


def switches(program: Program) -> np.ndarray:
    """Returns for each column a binary that forces it to zero when it is zero itself, or −1 if there is none."""
    is_binary = program.is_binary
    matrix = program.matrix
    pairs = np.flatnonzero(np.diff(matrix.indptr) == 2)  # the rows with two entries
    at = matrix.indptr[pairs]
    below, above = np.full((2, program.columns), -1)  # the binary that keeps a column from falling, and from rising
    for own, other in ((at, at + 1), (at + 1, at)):
        columns = matrix.indices[own]
        switch = matrix.indices[other]
        rises = matrix.data[own] > 0
        at_most, at_least = program.row_upper[pairs] <= 0, program.row_lower[pairs] >= 0
        for side, holds in ((above, np.where(rises, at_most, at_least)), (below, np.where(rises, at_least, at_most))):
            side[columns[holds & is_binary[switch]]] = switch[holds & is_binary[switch]]
    found = np.select([program.lower >= 0, program.upper <= 0, below == above], [above, below, above], -1)
    return np.where(is_binary, np.arange(program.columns), found)


class Tangents:
    """Makes the MILP of a convex model, and its cuts.

    The MILP's columns are the problem's, then the sums of `Separated`, then one for each term.
    """

    def __init__(self, problem: Problem, guess: np.ndarray, sizes: np.ndarray) -> None:
        """`guess` is a point within the bounds, and `sizes` are those of the variables."""
        self._problem = problem
        self._linear = linear_part(problem)
        self._sizes = sizes
        program = linear_constraints(problem)[0]
        lower, upper = implied_bounds(program)
        self._bounds = (program.lower, program.upper) if (lower > upper).any() else (lower, upper)
        low, high = (np.clip(guess + side * _REACH * sizes, *self._bounds) for side in (-1, 1))
        self._grid = low + _GRID[:, None] * (high - low)
        self._inside = (low + high) / 2

        random = np.random.default_rng(0)
        shares = random.uniform(_SAMPLE_MARGIN, 1 - _SAMPLE_MARGIN, (_CURVATURE_SAMPLES, problem.columns))
        switch = switches(program)
        self._parts = parts = separated(problem, switch >= 0, sizes, low + (high - low) * shares)
        self._sums = parts.sums.T.toarray() if np.prod(parts.sums.shape) < _DENSE_ENTRIES else parts.sums.T
        terms = parts.terms
        count = len(parts.rows)
        extra = parts.sums.shape[0]

        # For each term: the place of its first slope, whether it has only one, and that slope's column.
        self._firsts = np.searchsorted(terms.slope_rows, np.arange(count))
        self._is_single = np.bincount(terms.slope_rows, minlength=count) == 1
        self._column = terms.slope_columns[self._firsts]
        # A term gets perspective cuts if its one variable has a switch, and it has a value at zero.
        self._at_zero = parts.signs * terms.values(np.zeros((1, terms.columns)), 0.0)[0]
        column_switch = np.append(switch, np.full(extra, -1))[self._column]
        self._switch = np.where(self._is_single & np.isfinite(self._at_zero), column_switch, -1)
        self._slope_bounds = [np.append(bound, np.full(extra, np.nan))[terms.slope_columns] for bound in self._bounds]
        self._slope_sizes = np.append(sizes, np.ones(extra))[terms.slope_columns]

        # A cut's entries are its term's slopes, that of its switch, and that of the term's own column.
        owners = np.concatenate([terms.slope_rows, np.arange(count), np.arange(count)])
        columns = np.concatenate([terms.slope_columns, self._switch, terms.columns + np.arange(count)])
        self._order = np.argsort(owners, kind="stable")
        self._owners = owners[self._order]
        self._columns = columns[self._order]
        self._units = np.ones(count)
        self._constant = problem.expansion.constant
        if parts.is_affine.any():
            self._take_in_affine_terms()

    def _take_in_affine_terms(self) -> None:
        """Moves the affine terms into the linear part, where they are exact."""
        terms = self._parts.terms
        rows = self._parts.rows
        is_affine = self._parts.is_affine
        x = np.append(self._inside, self._inside @ self._sums)[None]
        own = is_affine[terms.slope_rows]
        slopes = terms.derivatives(x)[0][0, own]
        places = rows[terms.slope_rows[own]], terms.slope_columns[own]
        matrix = sparse.csr_array((slopes, places), self._linear.shape)
        values = np.bincount(rows[is_affine], terms.values(x, 0.0)[0, is_affine], len(self._constant))
        self._linear = self._linear + matrix
        self._constant = self._constant + values - matrix @ self._inside

    def model(self, span: np.ndarray, row_sizes: np.ndarray) -> LinearModel:
        """Returns the MILP without any tangent, and sets the units of the tangents that are made from now on."""
        problem = self._problem
        parts = self._parts
        count = len(self._units)
        self._units = np.append(span, row_sizes)[parts.rows] / _TERM_UNITS
        entries = np.where(parts.signs != 0, parts.signs, 1.0 * ~parts.is_affine) * self._units
        terms = sparse.csr_array((entries, (parts.rows, np.arange(count))), (self._linear.shape[0], count))
        extra = parts.sums.shape[0]
        matrix = sparse.hstack([self._linear, sparse.csr_array((self._linear.shape[0], extra)), terms], "csr")
        model = linear_model(problem, matrix, self._constant)
        sum_rows = sparse.hstack([parts.sums, -sparse.eye_array(extra), sparse.csr_array((extra, count))], "csr")
        program = model.program.with_rows(sum_rows, np.zeros(extra))
        program.row_lower[problem.constraints :] = 0.0
        return replace(model, program=program)

    def first(self) -> Cuts:
        """Returns a few tangents of each term in one variable, so that no plan is quite free of its cost."""
        return self.at(self._grid, self._is_single).distinct()

    def at(self, x: np.ndarray, of: np.ndarray | bool = True) -> Cuts:
        """Returns the tangents at these points, of the terms that `of` marks."""
        x = np.clip(x[:, : self._problem.columns], *self._bounds)
        x = np.where(np.abs(x) < _NEAR_ZERO * self._sizes, np.clip(0.0, *self._bounds), x)
        wanted = np.tile((self._parts.signs != 0) & of, (len(x), 1))
        found = []
        for share in (0.0, *_INWARDS):
            slopes, heights = self._lines(x + share * (self._inside - x))
            steepness = np.add.reduceat(np.abs(slopes) * self._slope_sizes, self._firsts, axis=1)
            usable = wanted & (steepness <= _LARGEST_RISE) & (np.abs(heights) <= _LARGEST_RISE * _TERM_UNITS)
            found.append(self._cuts(slopes, heights, usable))
            wanted = wanted & ~usable
            if not wanted.any():
                break
        return Cuts.join(found)

    def _lines(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the slopes of all terms' tangents and their heights at the origin, in the units of the terms."""
        terms = self._parts.terms
        switched = self._switch >= 0
        count = len(x)
        if switched.any():  # a perspective cut touches where the variable would be if its switch were fully on
            on = x[:, self._switch[switched]]
            fully_on = x.copy()
            fully_on[:, self._column[switched]] /= np.where(on > _BARELY_ON, on, 1.0)
            x = np.vstack([x, np.clip(fully_on, *self._bounds)])
        x = np.hstack([x, x @ self._sums])
        factors = self._parts.signs / self._units
        slopes = terms.derivatives(x)[0] * factors[terms.slope_rows]
        rises = np.add.reduceat(slopes * x[:, terms.slope_columns], self._firsts, axis=1)
        heights = terms.values(x, 0.0) * factors - rises
        slopes = np.where(switched[terms.slope_rows], slopes[-count:], slopes[:count])
        heights = np.where(switched, heights[-count:], heights[:count])
        # A negligible entry is replaced by the least that it can add, so the cut stays valid.
        least = slopes * np.where(slopes > 0, *self._slope_bounds)
        negligible = (np.abs(slopes) * self._slope_sizes < _LEAST_RISE) & (np.abs(least) < _LEAST_RISE * _TERM_UNITS)
        heights = heights + np.add.reduceat(np.where(negligible, least, 0.0), self._firsts, axis=1)
        return np.where(negligible, 0.0, slopes), heights

    def _cuts(self, slopes: np.ndarray, heights: np.ndarray, wanted: np.ndarray) -> Cuts:
        """Returns the wanted lines as cuts.

        With a switch z the cut is  slope·x + (height − f(0))·z + f(0) ≤ term, which is the tangent where z is one.
        """
        lifts = np.where(self._switch >= 0, heights - self._at_zero / self._units, 0.0)
        lifts[np.abs(lifts) < _LEAST_RISE] = 0.0
        own = np.flatnonzero((self._switch == self._column) & self._is_single)  # a term of a binary itself
        limits = lifts - heights
        slopes[:, self._firsts[own]] += lifts[:, own]
        lifts[:, own] = 0.0
        entries = np.hstack([slopes, lifts, -np.ones_like(lifts)])[:, self._order]
        used = wanted[:, self._owners] & (entries != 0)
        counts = np.add.reduceat(used, np.searchsorted(self._owners, np.arange(wanted.shape[1])), axis=1, dtype=int)
        return Cuts(counts[wanted], np.broadcast_to(self._columns, used.shape)[used], entries[used], limits[wanted])
