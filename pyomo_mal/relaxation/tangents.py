"""The outer approximation of a convex model: each nonlinear term is a column above some of its tangents."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program
from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.cuts import Cuts
from pyomo_mal.relaxation.linear_rows import LinearModel, linear_model, linear_part, straight_program
from pyomo_mal.relaxation.separating import separated

_UNITS = 1e3  # of a term's column in the range of its objective, or the size of its constraint
_ENTRIES = (1e-6, 1e7)  # a tangent's rise over a variable's size: a smaller one is bounded away, a larger drops it
_SPECK = 1e-7  # of a variable's size: a barrier leaves so much where zero is meant
_BARELY_ON = 1e-6  # a switch that is on by less gives no direction
_GRID = np.array([1.0, 0.5, 0.2, 0.0])  # shares of a variable's range at which its terms have tangents from the start
_INWARDS = (1e-4, 1e-2, 0.3)  # shares of the way to the inside, for a point at which a term has no usable slope
_SAMPLES = 5  # points at which the curvature of a definition is read
_OFF_BOUNDS = 0.1
_REACH = 2.0  # sizes of a variable, around the guess: its range where the bounds give none
_DENSE = 100_000  # entries of a matrix that is multiplied sooner as a dense one


def switches(program: Program) -> np.ndarray:
    """For each column, a binary at whose zero the column is zero too; else −1."""
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    pairs = np.flatnonzero(np.diff(program.matrix.indptr) == 2)
    at = program.matrix.indptr[pairs]
    below, above = np.full((2, program.columns), -1)
    for own, other in ((at, at + 1), (at + 1, at)):
        columns, switch, rises = (
            program.matrix.indices[own],
            program.matrix.indices[other],
            program.matrix.data[own] > 0,
        )
        at_most, at_least = program.row_upper[pairs] <= 0, program.row_lower[pairs] >= 0
        for side, holds in ((above, np.where(rises, at_most, at_least)), (below, np.where(rises, at_least, at_most))):
            side[columns[holds & is_binary[switch]]] = switch[holds & is_binary[switch]]
    found = np.select([program.lower >= 0, program.upper <= 0, below == above], [above, below, above], -1)
    return np.where(is_binary, np.arange(program.columns), found)


class Tangents:
    """The columns of its MILP are the problem's, then the sums of `Separated`, then the terms."""

    def __init__(self, problem: Problem, guess: np.ndarray, sizes: np.ndarray) -> None:
        """`sizes` are those of the variables."""
        self._problem, self._linear, self._sizes = problem, linear_part(problem), sizes
        program = straight_program(problem)[0]
        lower, upper = implied_bounds(program)
        self._bounds = (program.lower, program.upper) if (lower > upper).any() else (lower, upper)
        low, high = (np.clip(guess + side * _REACH * sizes, *self._bounds) for side in (-1, 1))
        self._grid, self._inside = low + _GRID[:, None] * (high - low), (low + high) / 2
        shares = np.random.default_rng(0).uniform(_OFF_BOUNDS, 1 - _OFF_BOUNDS, (_SAMPLES, problem.columns))
        switch = switches(program)
        self._parts = parts = separated(problem, switch >= 0, sizes, low + (high - low) * shares)
        self._sums = parts.sums.T.toarray() if np.prod(parts.sums.shape) < _DENSE else parts.sums.T
        terms, count, extra = parts.terms, len(parts.rows), parts.sums.shape[0]
        self._firsts = np.searchsorted(terms.slope_rows, np.arange(count))  # of each term's slopes
        self._is_single = np.bincount(terms.slope_rows, minlength=count) == 1
        self._column = terms.slope_columns[self._firsts]
        self._at_zero = parts.signs * terms.values(np.zeros((1, terms.columns)), 0.0)[0]
        own = np.append(switch, np.full(extra, -1))[self._column]
        self._switch = np.where(self._is_single & np.isfinite(self._at_zero), own, -1)
        self._slope_bounds = [np.append(bound, np.full(extra, np.nan))[terms.slope_columns] for bound in self._bounds]
        self._slope_sizes = np.append(sizes, np.ones(extra))[terms.slope_columns]
        # A cut's entries are its term's slopes, that of its switch, and that of the term's own column.
        owners = np.concatenate([terms.slope_rows, np.arange(count), np.arange(count)])
        self._order = np.argsort(owners, kind="stable")
        self._owners = owners[self._order]
        self._columns = np.concatenate([terms.slope_columns, self._switch, terms.columns + np.arange(count)])[
            self._order
        ]
        self._units = np.ones(count)
        self._constant = problem.expansion.constant
        if parts.is_affine.any():
            self._take_in_affine_terms()

    def _take_in_affine_terms(self) -> None:
        terms, rows, is_affine = self._parts.terms, self._parts.rows, self._parts.is_affine
        x = np.append(self._inside, self._inside @ self._sums)[None]
        own = is_affine[terms.slope_rows]
        slopes, places = terms.derivatives(x)[0][0, own], (rows[terms.slope_rows[own]], terms.slope_columns[own])
        matrix = sparse.csr_array((slopes, places), self._linear.shape)
        values = np.bincount(rows[is_affine], terms.values(x, 0.0)[0, is_affine], len(self._constant))
        self._linear, self._constant = self._linear + matrix, self._constant + values - matrix @ self._inside

    def model(self, span: np.ndarray, row_sizes: np.ndarray) -> LinearModel:
        """Without any tangent. It also sets the units of those that follow."""
        problem, parts, count = self._problem, self._parts, len(self._units)
        self._units = np.append(span, row_sizes)[parts.rows] / _UNITS
        entries = np.where(parts.signs != 0, parts.signs, 1.0 * ~parts.is_affine) * self._units
        terms = sparse.csr_array((entries, (parts.rows, np.arange(count))), (self._linear.shape[0], count))
        extra = parts.sums.shape[0]
        matrix = sparse.hstack([self._linear, sparse.csr_array((self._linear.shape[0], extra)), terms], "csr")
        model = linear_model(problem, matrix, self._constant)
        ties = sparse.hstack([parts.sums, -sparse.eye_array(extra), sparse.csr_array((extra, count))], "csr")
        program = model.program.with_rows(ties, np.zeros(extra))
        program.row_lower[problem.constraints :] = 0.0
        return replace(model, program=program)

    def first(self) -> Cuts:
        """Some tangents of each term in one variable, so that no plan is quite free of its cost."""
        return self.at(self._grid, self._is_single).distinct()

    def at(self, x: np.ndarray, of: np.ndarray | bool = True) -> Cuts:
        """The tangents of the marked terms at these points."""
        x = np.clip(x[:, : self._problem.columns], *self._bounds)
        x = np.where(np.abs(x) < _SPECK * self._sizes, np.clip(0.0, *self._bounds), x)
        wanted, found = np.tile((self._parts.signs != 0) & of, (len(x), 1)), []
        for share in (0.0, *_INWARDS):
            slopes, heights = self._lines(x + share * (self._inside - x))
            steepness = np.add.reduceat(np.abs(slopes) * self._slope_sizes, self._firsts, axis=1)
            usable = wanted & (steepness <= _ENTRIES[1]) & (np.abs(heights) <= _ENTRIES[1] * _UNITS)
            found.append(self._cuts(slopes, heights, usable))
            if not (wanted := wanted & ~usable).any():
                break
        return Cuts.join(found)

    def _lines(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of all terms' tangents, and their heights at the origin, in the units of the terms' columns."""
        terms, switched, count = self._parts.terms, self._switch >= 0, len(x)
        if switched.any():  # a perspective cut touches where the variable would be if its switch were fully on
            on, whole = x[:, self._switch[switched]], x.copy()
            whole[:, self._column[switched]] /= np.where(on > _BARELY_ON, on, 1.0)
            x = np.vstack([x, np.clip(whole, *self._bounds)])
        x, factors = np.hstack([x, x @ self._sums]), self._parts.signs / self._units
        slopes = terms.derivatives(x)[0] * factors[terms.slope_rows]
        heights = terms.values(x, 0.0) * factors - np.add.reduceat(
            slopes * x[:, terms.slope_columns], self._firsts, axis=1
        )
        slopes = np.where(switched[terms.slope_rows], slopes[-count:], slopes[:count])
        heights = np.where(switched, heights[-count:], heights[:count])
        least = slopes * np.where(slopes > 0, *self._slope_bounds)
        faint = (np.abs(slopes) * self._slope_sizes < _ENTRIES[0]) & (np.abs(least) < _ENTRIES[0] * _UNITS)
        return np.where(faint, 0.0, slopes), heights + np.add.reduceat(
            np.where(faint, least, 0.0), self._firsts, axis=1
        )

    def _cuts(self, slopes: np.ndarray, heights: np.ndarray, wanted: np.ndarray) -> Cuts:
        """With a switch z the cut is  slope·x + (height − f(0))·z + f(0) ≤ term: the tangent, where z is one."""
        lifts = np.where(self._switch >= 0, heights - self._at_zero / self._units, 0.0)
        lifts[np.abs(lifts) < _ENTRIES[0]] = 0.0
        own = np.flatnonzero((self._switch == self._column) & self._is_single)  # a term of a binary itself
        limits = lifts - heights
        slopes[:, self._firsts[own]] += lifts[:, own]
        lifts[:, own] = 0.0
        entries = np.hstack([slopes, lifts, -np.ones_like(lifts)])[:, self._order]
        used = wanted[:, self._owners] & (entries != 0)
        counts = np.add.reduceat(used, np.searchsorted(self._owners, np.arange(wanted.shape[1])), axis=1, dtype=int)
        return Cuts(counts[wanted], np.broadcast_to(self._columns, used.shape)[used], entries[used], limits[wanted])
