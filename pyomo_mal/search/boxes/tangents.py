"""The outer approximation of a convex model: each nonlinear term is a column above some of its tangents."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program
from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.boxes.linear_rows import LinearModel, linear_model, linear_part, straight_program
from pyomo_mal.search.boxes.separating import separated

_UNITS = 1e3  # of a term's column in the range of its objective, or the size of its constraint
_ENTRIES = (1e-6, 1e6)  # of a tangent in those units: a smaller one is bounded away, and a larger one drops it
_SPECK = 1e-7  # of a variable's size: a barrier leaves so much where zero is meant
_BARELY_ON = 1e-6  # a switch that is on by less gives no direction
_GRID = np.array([1.0, 0.5, 0.2, 0.0])  # shares of a variable's range at which its terms have tangents from the start
_INWARDS = (1e-4, 1e-2, 0.3)  # shares of the way to the inside, for a point at which a term has no usable slope
_SAMPLES = 5


@dataclass(frozen=True)
class Cuts:
    """rows·(x, sums, terms) ≤ limits."""

    rows: sparse.csr_array
    limits: np.ndarray
    terms: np.ndarray  # the term that each one bounds

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, marks: np.ndarray) -> "Cuts":
        return Cuts(self.rows[marks], self.limits[marks], self.terms[marks])

    def __add__(self, other: "Cuts") -> "Cuts":
        rows = sparse.vstack([self.rows, other.rows], "csr")
        return Cuts(rows, np.append(self.limits, other.limits), np.append(self.terms, other.terms))

    def excess(self, x: np.ndarray) -> np.ndarray:
        return self.rows @ x - self.limits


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
    def __init__(self, problem: Problem, guess: np.ndarray, sizes: np.ndarray) -> None:
        """`sizes` are those of the variables."""
        self._problem, self._linear, n = problem, linear_part(problem), problem.columns
        program = straight_program(problem)[0]
        lower, upper = implied_bounds(program)
        self._bounds = (program.lower, program.upper) if (lower > upper).any() else (lower, upper)
        low, high = np.maximum(self._bounds[0], guess - 2 * sizes), np.minimum(self._bounds[1], guess + 2 * sizes)
        low, high = np.clip(low, *self._bounds), np.clip(high, *self._bounds)
        self._grid, self._inside, self._sizes = low + _GRID[:, None] * (high - low), (low + high) / 2, sizes
        samples = low + (high - low) * np.random.default_rng(0).uniform(0.1, 0.9, (_SAMPLES, n))
        switch = switches(program)
        self._parts = parts = separated(problem, switch >= 0, samples)
        terms, count = parts.terms, len(parts.rows)
        self._is_single = np.bincount(terms.slope_rows, minlength=count) == 1
        self._column = np.zeros(count, np.intp)
        self._column[terms.slope_rows] = terms.slope_columns
        self._at_zero = parts.signs * terms.values(np.zeros((1, terms.columns)), 0.0)[0]
        own = np.append(switch, np.full(parts.sums.shape[0], -1))[self._column]
        self._switch = np.where(self._is_single & np.isfinite(self._at_zero), own, -1)
        self._units = np.ones(count)

    def model(self, span: np.ndarray, row_sizes: np.ndarray) -> LinearModel:
        """Without any tangent. It also sets the units of those that follow."""
        problem, parts, count = self._problem, self._parts, len(self._units)
        self._units = np.append(span, row_sizes)[parts.rows] / _UNITS
        entries = np.where(parts.signs != 0, parts.signs, 1.0) * self._units
        terms = sparse.csr_array((entries, (parts.rows, np.arange(count))), (self._linear.shape[0], count))
        extra = parts.sums.shape[0]
        matrix = sparse.hstack([self._linear, sparse.csr_array((self._linear.shape[0], extra)), terms], "csr")
        model = linear_model(problem, matrix, problem.expansion.constant)
        ties = sparse.hstack([parts.sums, -sparse.eye_array(extra), sparse.csr_array((extra, count))], "csr")
        program = model.program.with_rows(ties, np.zeros(extra))
        program.row_lower[problem.constraints :] = 0.0
        return replace(model, program=program)

    def _extended(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x[:, : self._problem.columns], *self._bounds)
        x = np.where(np.abs(x) < _SPECK * self._sizes, np.clip(0.0, *self._bounds), x)
        return np.hstack([x, x @ self._parts.sums.T])

    def first(self) -> Cuts:
        cuts = self.at(self._grid)
        return cuts[self._is_single[cuts.terms]]

    def at(self, x: np.ndarray) -> Cuts:
        """The distinct tangents of all terms at these points."""
        points, usable = self._extended(x), np.zeros((len(x), len(self._units)), bool)
        switched = np.flatnonzero(self._switch >= 0)
        # A perspective cut touches where the variable would be if its switch were fully on.
        on, whole = points[:, self._switch[switched]], points.copy()
        whole[:, self._column[switched]] /= np.where(on > _BARELY_ON, on, 1.0)
        whole[:, : self._problem.columns] = np.clip(whole[:, : self._problem.columns], *self._bounds)
        found = []
        for share in (0.0, *_INWARDS):
            inside = self._extended(self._inside[None])
            for touch, kind in ((points, self._switch < 0), (whole, self._switch >= 0)):
                if (wanted := ~usable & kind & (self._parts.signs != 0)).any():
                    cuts, good = self._touching(touch + share * (inside - touch), wanted)
                    found.append(cuts)
                    usable |= good
            if usable[:, self._parts.signs != 0].all():
                break
        return sum(found[1:], found[0]) if found else self._touching(points, usable)[0]

    def _touching(self, points: np.ndarray, wanted: np.ndarray) -> tuple[Cuts, np.ndarray]:
        """The wanted tangents that can be used, and their marks by point and term."""
        terms, factors, count = self._parts.terms, self._parts.signs / self._units, len(self._units)
        owner, columns, n = terms.slope_rows, terms.slope_columns, self._problem.columns
        slopes = terms.derivatives(points)[0] * factors[owner]
        by_term = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)), (len(owner), count))
        heights = terms.values(points, 0.0) * factors - (slopes * points[:, columns]) @ by_term
        good = (
            wanted
            & np.isfinite(heights)
            & (np.abs(slopes) @ by_term <= _ENTRIES[1])
            & (np.abs(heights) <= _ENTRIES[1] * _UNITS)
        )
        lower, upper = (
            np.pad(bound, (0, terms.columns - n), constant_values=np.nan)[columns] for bound in self._bounds
        )
        least = slopes * np.where(slopes > 0, lower, upper)
        faint = (slopes != 0) & (np.abs(slopes) < _ENTRIES[0]) & (np.abs(least) < _ENTRIES[0] * _UNITS)
        heights += np.where(faint, least, 0.0) @ by_term
        slopes[faint] = 0.0
        place, term = np.nonzero(good)
        fingerprints = np.column_stack([term, heights[good], (slopes @ by_term)[good]]).astype(np.float32)
        distinct = np.sort(np.unique(fingerprints, axis=0, return_index=True)[1])
        place, term, height = place[distinct], term[distinct], heights[good][distinct]
        number = np.full(good.shape, -1)
        number[place, term] = np.arange(len(term))
        # With a switch z the cut is  slope·x + (height − f(0))·z + f(0) ≤ term, which is the tangent where z is one.
        lift = np.where(self._switch[term] >= 0, height - (self._at_zero / self._units)[term], 0.0)
        lift[np.abs(lift) < _ENTRIES[0]] = 0.0
        cut_of, lifted = number[:, owner], np.flatnonzero(lift)
        used = (cut_of >= 0) & (slopes != 0)
        rows = np.concatenate([cut_of[used], lifted, np.arange(len(term))])
        places = np.concatenate(
            [np.broadcast_to(columns, used.shape)[used], self._switch[term[lifted]], terms.columns + term]
        )
        entries = np.concatenate([slopes[used], lift[lifted], -np.ones(len(term))])
        matrix = sparse.csr_array((entries, (rows, places)), (len(term), terms.columns + count))
        return Cuts(matrix, lift - height, term), good
